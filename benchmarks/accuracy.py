"""Detection and correction on recordings from other simulators, whose truth is known.

Takes the data folder, and optionally the number of seeds. Prints tables of
docs/validation/corrected-values.md.
"""

import json
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import pandas as pd

import runtumble as rt
from runtumble.tracks.detectors.choices import DETECTORS
from runtumble.tracks.observation import observe

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from truth import f1_score, named_events

TEXTBOOK = ("3d-30fps", "3d-15fps", "2d-30fps", "2d-10fps")
STATED = {"speed": 20, "run_time": 0.86, "tumble_time": 0.14, "turn_angle_deg": 67.5}
OPTIONS = {"planar": {"geometry": "planar"}, "gradient": {"gradient": "x"}}


class Known(NamedTuple):
    path: Path
    options: dict[str, str]
    truth: dict[str, float]


def known_recordings(data: Path) -> Iterator[Known]:
    motors = json.loads((data / "motors" / "truth.json").read_text())
    for name in ("motors-3d", "motors-2d"):
        truth = {key: x for key, x in motors[name]["all"].items() if key != "share_of_time"}
        yield Known(data / "motors" / f"{name}.csv", {}, truth)
    for name, truth in json.loads((data / "lifelike" / "truth.json").read_text()).items():
        yield Known(data / "lifelike" / f"{name}.csv", OPTIONS.get(name, {}), truth)
    for name in TEXTBOOK:
        angles = pd.read_csv(data / "known" / f"{name}.tumbles.csv")["angle_deg"]
        large = angles[angles >= 35]
        cycle = STATED["run_time"] + STATED["tumble_time"]
        truth = STATED | {
            "large_turn_frequency": len(large) / len(angles) / cycle,
            "large_turn_angle_deg": large.mean(),
            "tumble_bias": STATED["tumble_time"] / cycle,
        }
        yield Known(data / "known" / f"{name}.csv", {}, truth)


def errors(known: Known, seeds: int) -> dict[str, str]:
    """Return each corrected value's error at its worst seed, in degrees or in percent."""
    tracks = rt.read_tracks(known.path)
    summaries = [rt.analyze(tracks, seed=seed, **known.options).summary() for seed in range(seeds)]
    runs, worst, held = [summary["corrected"] for summary in summaries], {}, []
    for key, true in known.truth.items():
        held += [run[key]["low"] <= true <= run[key]["high"] for run in runs if run[key]]
        if not all(run[key] for run in runs):
            worst[key] = "none"
        elif not true:
            worst[key] = f"under {max(run[key]['high'] for run in runs):.2g}"
        else:
            unit = 1 if key.endswith("_deg") else true / 100
            worst[key] = f"{max(((run[key]['value'] - true) / unit for run in runs), key=abs):+.1f}"
    failed = {k for s in summaries for k, check in s["checks"].items() if not check["agrees"]}
    return {"held": f"{sum(held)}/{len(held)}", "failed checks": " ".join(sorted(failed))} | worst


def detection(path: Path) -> dict[str, str]:
    tracks, true = rt.read_tracks(path), pd.read_csv(path.with_suffix(".tumbles.csv"))
    scores = {}
    for detector, detect in DETECTORS.items():
        found = named_events(observe(tracks, detect, tracks.dims == 2)).query("kind == 'tumble'")
        scores[f"F1 of {detector}"] = f"{f1_score(found, true, 1 / tracks.fps):.2f}"
    return scores


def main(data: Path, seeds: int = 3) -> None:
    table = {known.path.stem: errors(known, seeds) for known in known_recordings(data)}
    for name in TEXTBOOK:
        table[name] |= detection(data / "known" / f"{name}.csv")
    print(pd.DataFrame(table).fillna("").to_string())


if __name__ == "__main__":
    main(Path(sys.argv[1]), *map(int, sys.argv[2:]))
