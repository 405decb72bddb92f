"""The search for groups: its false alarms, its accuracy and its cost.

python benchmarks/groups.py uniform [COUNT [FIRST_SEED]]   uniform recordings that get a finding
python benchmarks/groups.py uneven [SEEDS]                 simulated uneven ones, against truth
python benchmarks/groups.py motors FOLDER [SEEDS]          the motor cells, against their truth
python benchmarks/groups.py alike                          identical cells' observed spreads
python benchmarks/groups.py data FOLDER                    what is found in the sample data
python benchmarks/groups.py cost                           the search's share of the CPU time
"""

import json
import sys
import time
from collections.abc import Callable, Iterator
from functools import partial
from itertools import product
from pathlib import Path
from unittest.mock import patch

import numpy as np
from measured import measured_recordings
from threadpoolctl import threadpool_limits
from trial_cells import draw_cells, populate, spread
from uneven_cells import Cells, chamber, fading, film, mixture, response, step, swim

import runtumble as rt
from runtumble.analysis import pipeline
from runtumble.analysis.diagnostics import Diagnostics, doubt_about_tumbles
from runtumble.analysis.groups.splitting import Heterogeneity, search
from runtumble.analysis.options import AnalysisOptions
from runtumble.analysis.preparation import prepare
from runtumble.quantities.sample import Sample
from runtumble.tracks.detectors.network import learned
from runtumble.tracks.observation import observe

LONG = {"cells": 100, "seconds": 45}
UNEVEN: dict[str, tuple[Callable[[int], Cells], str]] = {
    "35% smooth": (lambda k: mixture(k, 0.35, 1, 0), "2D"),
    "15% smooth, 30 frames/s": (lambda k: mixture(k, 0.15, 1, 0, fps=30), "3D"),
    "70% smooth": (lambda k: mixture(k, 0.7, 1, 0), "2D"),
    "40% smooth, thin focus": (lambda k: mixture(k, 0.4, 1, 0, seconds=20), "focus"),
    "40% at half speed": (lambda k: mixture(k, 0.4, 0.5, 1.5), "2D"),
    "20% at twice the speed": (lambda k: mixture(k, 0.2, 2, 1, fps=25), "3D"),
    "50% at 0.55 of the speed": (lambda k: mixture(k, 0.5, 0.55, 1, fps=10), "3D"),
    "40% at half speed, thin focus": (lambda k: mixture(k, 0.4, 0.5, 1), "focus"),
    "30% tumble 6 times as often": (lambda k: mixture(k, 0.3, 1, 6, rate=0.4), "3D"),
    "two walls": (chamber, "3D"),
    "one wall": (partial(chamber, depth=150, sticky=(True, False), fps=25), "3D"),
    "two walls and 40% slow": (lambda k: mixture(k, 0.4, 0.5, 1, depth=120), "3D"),
    "two walls, in 2D": (chamber, "2D"),
    "step down": (lambda k: response(k, 10, 0.2, 9, **LONG), "2D"),
    "step up": (lambda k: response(k, 22, 2.5, 5, **LONG), "3D"),
    "lasting step, thin focus": (lambda k: response(k, 20, 0.4, np.inf, **LONG), "focus"),
    "step and 35% smooth": (
        lambda k: mixture(k, 0.35, 1, 0, rate_course=step(15, 0.2, 8), **LONG),
        "2D",
    ),
    "fading to 0.6": (lambda k: fading(k, 0.6, cells=80), "2D"),
    "fading to 0.4, thin focus": (lambda k: fading(k, 0.4, cells=80), "focus"),
}
# For each recording of motor cells, the key in truth.json of each group. Stretches need none.
MOTOR_GROUPS = {
    "with-smooth": {"smooth": "tracks 0 to 83", "tumbling": "tracks from 84"},
    "with-slow": {"slow": "tracks 0 to 95", "fast": "tracks from 96"},
    "chamber-3d": {"free": "free", "surface": "surface"},
    "stimulus": {},
}


def searched(tracks: rt.Tracks, geometry: str = "bulk") -> Heterogeneity:
    """Search a recording as `analyze` does, without the rest of the analysis."""
    prepared = prepare(tracks, AnalysisOptions(geometry), Diagnostics())
    planar = geometry == "planar"
    projected = tracks.dims == 2 and not planar
    found = observe(prepared.tracks, learned, projected, prepared.probabilities)
    sample = Sample(found.tracks, found.events, planar=planar)
    if not found.tracks.n_tracks:
        return Heterogeneity(0.0)
    sure = found.events.tumble & found.sure & (not doubt_about_tumbles(found))
    return search(sample, sample.at_points(sure), np.zeros(len(tracks.sources)), None, 0)


def findings(found: Heterogeneity, geometry: str = "bulk") -> list[str]:
    """Return in a few words each thing that the search found."""
    return [
        *(f"{part.name} {part.share.value:.2f}" for part in found.parts),
        *(f"{x.key} {x.shape} {x.size.value:+.2f}" for x in found.changes),
        *([f"circling {found.circling}"] if found.circling and geometry == "bulk" else []),
        *(["held in a plane"] if found.held_in_plane else []),
    ]


def uniform_recording(seed: int) -> tuple[rt.Tracks, str]:
    """Draw a recording of one population. Three in four are of the randomised trial's cells."""
    rng = np.random.default_rng([24, seed])
    fps, seconds, noise = spread(rng, 8, 50), spread(rng, 4, 60), spread(rng, 0.03, 0.25)
    cells = int(np.clip(spread(rng, 15_000, 90_000) / fps / seconds, 15, 800))
    view = str(rng.choice(["3D", "2D", "focus"]))
    if seed % 4 == 0:
        spreads = {"speed_cv": rng.uniform(0.05, 0.45), "rate_cv": rng.uniform(0, 1)}
        size = {"cells": cells, "seconds": seconds, "fps": fps}
        paths = swim(seed, rate=spread(rng, 0.2, 3), **size, **spreads).paths
        return film(paths, fps, view, noise), "bulk"
    case = draw_cells(rng) | {"fps": fps, "speed": spread(rng, 8, 80)}
    case["motile"] = max(case["motile"], 0.5)
    paths = populate(rng, case, cells, round(seconds * fps)).paths
    paths += rng.uniform(0, 400, paths[:, :1].shape)
    return film(paths, fps, "2D" if paths.shape[2] == 2 else view, noise), case["geometry"]


def uniform(count: str = "200", first: str = "0") -> None:
    alarms = 0
    for seed in range(int(first), int(first) + int(count)):
        tracks, geometry = uniform_recording(seed)
        if found := findings(searched(tracks, geometry), geometry):
            alarms += 1
            print(seed, tracks, geometry, found, flush=True)
    print(f"{alarms} of {count} uniform recordings got a group or a warning.")


def uneven(seeds: str = "1", only: str = "") -> None:
    for name, (make, view) in UNEVEN.items():
        for seed in range(int(seeds) * (only in name)):
            cells = make(seed)
            every = 5 if cells.turn.shape[1] > 30 * cells.fps else None
            tracks = film(cells.paths, cells.fps, view)
            result = rt.analyze(tracks, geometry="bulk", seed=seed, every=every)
            print(f"{name}, {view}", *_errors(cells, result), sep="\n    ", flush=True)


def _errors(cells: Cells, result: rt.Result) -> Iterator[str]:
    """Yield the errors of the groups' corrected values, and what else was found."""
    keys, course = ("speed", "large_turn_frequency"), []
    for group in result.groups:
        values = [x.value if (x := getattr(group.corrected, key)) else np.nan for key in keys]
        if group.by == "time":
            true = cells.between(group.start, group.end)
            course.append([values, [true[key] for key in keys]])
            continue
        names = {"surface": [group.name], "population": ["usual", "other"]}[group.by]
        truths = [cells.truth(name) for name in names if name in cells.groups] or [cells.truth()]
        true = min(truths, key=lambda x: np.nansum(_scaled([x[k] for k in keys], values) ** 2))
        yield (
            f"{group.name}: share {group.share.value - true['share']:+.3f}, speed "
            f"{values[0] / true['speed'] - 1:+.1%}, large turns {values[1]:.3f} for "
            f"{true['large_turn_frequency']:.3f}"
        )
    if course:
        found, true = np.moveaxis(course, 1, 0)
        speed, turns = np.sqrt(np.mean((found - true) ** 2, axis=0)) / true.max(axis=0)
        yield f"course, rms over the peak: speed {speed:.1%}, large turns {turns:.1%}"
    yield from (warning.partition(" The pooled")[0][:150] for warning in result.warnings)


def _scaled(true: list[float], found: list[float]) -> np.ndarray:
    return (np.array(true) - found) / [20, 1]


def motors(folder: str, seeds: str = "3") -> None:
    """Print the errors of the groups of the motor cells, with ! if an interval misses the truth."""
    truths = json.loads((Path(folder) / "motors" / "truth.json").read_bytes())
    for name, groups in MOTOR_GROUPS.items():
        tracks = rt.read_tracks(Path(folder) / "motors" / f"{name}.csv")
        for seed in range(int(seeds)):
            result = rt.analyze(tracks, geometry="bulk", seed=seed, every=None if groups else 5)
            for group in result.groups:
                key = groups[group.name] if groups else f"t {group.start:.0f} to {group.end:.0f}"
                print(name, seed, group.name, *_motor_errors(group, truths[name][key]), sep=" | ")
            print(*(f"    {warning}" for warning in result.warnings), sep="\n", flush=True)
    table = rt.read_tracks(Path(folder) / "motors" / "with-smooth.csv").to_frame()
    alone = rt.analyze(rt.read_tracks(table[table["track"].astype(int) >= 84]), geometry="bulk")
    true = truths["with-smooth"]["tracks from 84"]
    print("with-smooth, the tumbling cells alone", *_motor_errors(alone, true), sep=" | ")


def _motor_errors(result: rt.Result, true: dict[str, float]) -> Iterator[str]:
    if isinstance(result, rt.Group):
        yield f"share {result.share.value:.3f} for {true['share_of_time']:.3f}"
    for key in ("speed", "large_turn_frequency"):
        found, grade = getattr(result.corrected, key), result.summary()["grades"][key]["grade"]
        error = f" {found.value / true[key] - 1:+.1%}" if true[key] else ""
        missed = "" if found.low <= true[key] <= found.high else " !"
        yield f"{key} {found} for {true[key]:.3f}{error}{missed} {grade}"


def alike() -> None:
    """Print the spread of tumble bias that is observed in cells that have none."""
    for view, seconds in product(("3D", "2D"), (10, 2)):
        cells = swim(0, cells=3000 // seconds, seconds=seconds, speed_cv=0, rate_cv=0)
        result = rt.analyze(film(cells.paths, cells.fps, view), geometry="bulk", quick=True)
        print(f"{view}, tracks of {seconds} s: {result.observed.tumble_bias_cv}")


def data(folder: str) -> None:
    recordings = measured_recordings(Path(folder))
    for kind in ("motors", "lifelike"):
        for path in sorted((Path(folder) / kind).glob("*.csv")):
            geometry = "planar" if path.stem == "planar" else "bulk"
            recordings[f"{kind}/{path.stem}"] = rt.read_tracks(path), geometry
    for name, (tracks, geometry) in recordings.items():
        print(f"{name}: {', '.join(findings(searched(tracks, geometry), geometry)) or 'uniform'}")


def cost() -> None:
    def timed(*arguments: object) -> object:
        start = time.process_time()
        result = with_groups(*arguments)
        spent.append(time.process_time() - start)
        return result

    with_groups, spent = pipeline.with_groups, []
    for view in ("3D", "2D", "focus"):
        tracks, shares = film(swim(0).paths, 15, view), []
        for quick in (False, False, False, True, True):
            start = time.process_time()
            with patch.object(pipeline, "with_groups", timed):
                rt.analyze(tracks, geometry="bulk", quick=quick)
            shares.append(spent[-1] / (time.process_time() - start - spent[-1]))
        print(f"{view}: {shares[2]:.1%} more CPU time, and {shares[4]:.1%} with --quick")


if __name__ == "__main__":
    threadpool_limits(1, user_api="blas")  # as in an analysis
    studies = {x.__name__: x for x in (uniform, uneven, motors, alike, data, cost)}
    studies[sys.argv[1]](*sys.argv[2:])
