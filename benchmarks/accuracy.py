"""Detection and calibration on the labelled and measured tracks. Takes the data folder.

Prints the figures of docs/validation.md that do not come from our own simulator.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

import runtumble as rt
from runtumble.infer.observation import observe
from runtumble.tracks.detectors.registry import DETECTORS

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from truth import f1_score, named_events

KEYS = ("speed", "run_time", "tumble_time", "turn_angle_deg")


def corrected(name: str, table: pd.DataFrame) -> rt.Result:
    analysis = rt.analyze(rt.read_tracks(table))
    print(f"| {name} |", " | ".join(str(getattr(analysis.corrected, key)) for key in KEYS), "|")
    return analysis


def known(folder: Path) -> None:
    for name in ("3d-30fps", "3d-15fps", "2d-30fps", "2d-10fps"):
        table = pd.read_csv(folder / f"{name}.csv")
        true, tracks = pd.read_csv(folder / f"{name}.tumbles.csv"), rt.read_tracks(table)
        for detector, detect in DETECTORS.items():
            seen = observe(tracks, detect, tracks.dims == 2)
            found = named_events(seen).query("kind == 'tumble'")
            print(f"  F1 of {detector}: {f1_score(found, true, 1 / tracks.fps):.3f}")
        corrected(name, table)
        corrected(f"{name} with 30% diffusing cells", with_diffusing_cells(table, tracks))


def with_diffusing_cells(table: pd.DataFrame, tracks: rt.Tracks) -> pd.DataFrame:
    passive = rt.Scenario(
        cells=round(tracks.n_tracks * 3 / 7),
        seconds=table["t"].max(),
        swimmer={"speed": 0, "diffusion": 0.3, "phases": [{"kind": "run", "duration": np.inf}]},
        camera={"fps": tracks.fps, "noise": 0.08, "project": tracks.dims == 2},
    )
    extra = rt.simulate(passive).tracks.to_frame()
    return pd.concat([table, extra.assign(track=-1 - extra["track"])], ignore_index=True)


def measured(path: Path) -> None:
    table = pd.read_csv(path)
    corrected("as measured", table)
    corrected("without z", table.drop(columns="z"))
    for start in (0, 1):
        corrected(f"every second frame from {start}", table[np.round(table["t"] * 15) % 2 == start])
    halves = [table[table["track"] % 2 == half] for half in (0, 1)]
    for taught, other in (halves, halves[::-1]):
        swimmer = corrected("half of the tracks", taught).swimmer.replace(cells=5000)
        made, *real = (
            rt.msd(tracks, 45)["msd"]
            for tracks in (
                rt.simulate(swimmer).tracks,
                rt.read_tracks(other),
                rt.read_tracks(taught),
            )
        )
        print(
            f"  its MSD up to 3 s is within {(made / real[0] - 1).abs().max():.1%} of the other's"
        )
        print(f"  the halves themselves differ by {(real[1] / real[0] - 1).abs().max():.1%}")


if __name__ == "__main__":
    known(Path(sys.argv[1]) / "known")
    measured(Path(sys.argv[1]) / "measured" / "ecoli-3d.csv")
