"""Simulate and fully analyse the recordings that benchmarks/experiment_study.py draws from.

Arguments: a folder, which keeps them, and the number of days (24). A larger pool adds to a smaller
one. Days and cultures differ in the simulated cells' true speed, run time and tumble time, and
every recording has its own cells.
"""

import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import runtumble as rt
from runtumble.analysis.storage import Report, write_folder
from runtumble.tracks.table import pool

DAYS, CULTURES, RECORDINGS = 24, 6, 2  # cultures a day, and recordings of each
JOINT = 2  # analyses a day of three cultures at once, as `compare` takes them
USUAL = {"swimmer.speed": 20.0, "swimmer.phases.0.duration": 0.86}
USUAL |= {"swimmer.phases.1.duration": 0.14}
# The standard deviations of the logarithms of those three.
BETWEEN_DAYS, BETWEEN_CULTURES = np.array([0.10, 0.15, 0.08]), np.array([0.04, 0.06, 0.03])
LONGER_RUNS = 1.7  # of the mutant
FPS, OTHER_FPS = 20, 12
SCENARIO = rt.Scenario.preset("ecoli").replace(
    {
        "swimmer.speed_cv": 0.2,
        "swimmer.run_time_cv": 0.3,
        "camera.noise": 0.1,
        "camera.project": True,
    },
    seconds=8,
)


def plan(days: int) -> Iterator[tuple[str, list[rt.Scenario]]]:
    """Yield each analysis's name, with the scenario of each of its recordings."""
    rng = np.random.default_rng(0)

    def recording(logs: np.ndarray, fps: float = FPS) -> rt.Scenario:
        changes = dict(zip(USUAL, (np.exp(logs) * list(USUAL.values())).tolist(), strict=True))
        return SCENARIO.replace(changes | {"camera.fps": fps}, cells=int(rng.integers(40, 121)))

    def culture(day: np.ndarray | float) -> np.ndarray:
        return day + BETWEEN_CULTURES * rng.normal(size=3)

    for d in range(days):
        day = BETWEEN_DAYS * rng.normal(size=3)
        for c in range(CULTURES):
            logs = culture(day)
            for r in range(RECORDINGS):
                yield f"usual-{d}-{c}-{r}", [recording(logs)]
        yield f"mutant-{d}-0-0", [recording(culture(day) + np.log([1, LONGER_RUNS, 1]))]
        yield f"slower-{d}-0-0", [recording(culture(day), OTHER_FPS)]
        for k in range(JOINT):
            others = BETWEEN_DAYS * rng.normal(size=(3, 3))
            yield f"joint-{d}-{k}", [recording(culture(other)) for other in others]


def make(folder: Path, days: int = DAYS) -> None:
    for number, (name, scenarios) in enumerate(plan(days)):
        if not (folder / name / "cells.csv").exists():
            tracks = [rt.simulate(s, seed=3 * number + k).tracks for k, s in enumerate(scenarios)]
            data = rt.analyze(pool(tracks), geometry="bulk")._data
            write_folder(data, folder / name, lambda: Report("", {}))


if __name__ == "__main__":
    make(Path(sys.argv[1]), *map(int, sys.argv[2:]))
