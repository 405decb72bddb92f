"""How often a bias is reported in simulated recordings with no gradient, a flow, or chemotaxis.

python benchmarks/chemotaxis_study.py [TRIALS]   that study, which takes some minutes
python benchmarks/chemotaxis_study.py FILE       the drift of measured 3D tracks along each axis

The recordings of the study go through the real search for artifacts, screening and detector. The
fit, calibration and report play no part.
"""

import sys
from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np

import runtumble as rt
from runtumble.analysis.bias import find_bias
from runtumble.analysis.diagnostics import Diagnostics
from runtumble.analysis.options import AnalysisOptions
from runtumble.analysis.preparation import prepare
from runtumble.quantities.sample import Sample
from runtumble.tracks.detectors.choices import DETECTORS
from runtumble.tracks.observation import observe

CELLS = {
    "swimmer.speed_cv": 0.2,
    "swimmer.run_time_cv": 0.3,
    "swimmer.speed_lag": 0.05,
    "swimmer.phases.1.speed_factor": 0.3,
    "camera.fps": 15,
    "camera.noise": 0.1,
    "cells": 150,
    "seconds": 10,
}
FLAT = {"camera.project": True}
PLAIN = rt.Scenario.preset("ecoli").replace(CELLS)
CLIMBING = rt.Scenario.preset("ecoli-chemotaxis").replace(CELLS | {"field.steepness": [1e-3, 0, 0]})
VIBRIO = rt.Scenario.preset("vibrio").replace(
    {"camera.fps": 40, "camera.noise": 0.1, "cells": 100, "seconds": 4}
)
CAUSES = ("swimming", "flow", "unknown")

# Each row's scenario, its flow along x in µm/s, and its detector.
ROWS: dict[str, tuple[Any, float, str]] = {
    "No gradient, 3D": (PLAIN, 0, "learned"),
    "No gradient, 2D": (PLAIN.replace(FLAT), 0, "learned"),
    "No gradient, 2D, 20 cells": (PLAIN.replace(FLAT, cells=20), 0, "learned"),
    **{f"Flow of {u} µm/s, 2D": (PLAIN.replace(FLAT), u, "learned") for u in (0.5, 1, 2, 20)},
    "Flow of 2 µm/s, 3D": (PLAIN, 2, "learned"),
    "Flow of 5 µm/s, 2D, berg-brown": (PLAIN.replace(FLAT), 5, "berg-brown"),
    "Flow of 5 µm/s, 2D, cells that flick": (VIBRIO.replace(FLAT), 5, "learned"),
    "Chemotaxis, 3D": (CLIMBING, 0, "learned"),
    "Chemotaxis, 2D": (CLIMBING.replace(FLAT), 0, "learned"),
    "Strong chemotaxis, 2D": (
        CLIMBING.replace(FLAT | {"field.steepness": [4e-3, 0, 0]}),
        0,
        "learned",
    ),
}


def causes(scenario: rt.Scenario, flow: float, detector: str, seed: int) -> tuple[str, str, float]:
    """Return the cause found with --gradient x and without it, and the velocity along x."""
    tracks = rt.simulate(scenario, seed=seed, threads=1).tracks
    along = np.eye(tracks.dims)[0]
    tracks = replace(tracks, positions=tracks.positions + np.outer(tracks.t, flow * along))
    prepared = prepare(tracks, AnalysisOptions(), Diagnostics())
    seen = observe(prepared.tracks, DETECTORS[detector], tracks.dims == 2)
    sample = Sample(seen.tracks, seen.events, "run-tumble")
    asked, unasked = (find_bias(replace(sample, gradient=g), prepared.flow) for g in (along, None))
    return asked.cause, unasked.cause, asked.velocity.value


def main(trials: int = 300) -> None:
    print(f"| Recording | Velocity | {' | '.join(CAUSES)} | Any, without --gradient |")
    for row, (name, recording) in enumerate(ROWS.items()):
        found = [causes(*recording, seed=row * trials + k) for k in range(trials)]
        asked, unasked, velocity = zip(*found, strict=True)
        shares = [Counter(asked)[cause] / trials for cause in CAUSES]
        shares.append(1 - unasked.count("none") / trials)
        cells = " | ".join(f"{share:.1%}" for share in shares)
        print(f"| {name} | {np.mean(velocity):.1f} | {cells} |", flush=True)


def measured(path: str) -> None:
    tracks = rt.read_tracks(path)
    print(f"{tracks.n_tracks} tracks, {tracks.n_points / tracks.fps / 60:.0f} minutes in all")
    for axis in "xyz":
        found = rt.analyze(tracks, gradient=axis, quick=True).observed
        print(f"| {axis} | {found.drift} | {found.run_time_up} | {found.run_time_down} |")


if __name__ == "__main__":
    given = sys.argv[1] if len(sys.argv) > 1 else "300"
    main(int(given)) if given.isdigit() else measured(given)
