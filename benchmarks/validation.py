"""Error and interval coverage of the corrected values, on simulated films. About 20 minutes.

Each film holds 120 cells for 12 s. Their turns follow laws that the calibration's own swimmer
does not use. Prints the table of docs/validation.md. Arguments: [repeats [part of a row's name]].
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from itertools import repeat
from typing import Any

import numpy as np

import runtumble as rt

RUN = {"kind": "run", "duration": 0.86, "rotational_diffusion": 0.06}
TUMBLE = {"kind": "tumble", "duration": 0.14, "speed_factor": 0.2, "turn": {"law": "shifted-gamma"}}
MOTION = {"speed": 20, "speed_cv": 0.2, "speed_noise": 0.08, "speed_lag": 0.03, "diffusion": 0.2}
ECOLI = rt.Scenario(
    cells=120,
    seconds=12,
    swimmer=MOTION | {"phases": [RUN, TUMBLE]},
    camera={"fps": 20, "noise": 0.08, "axial_noise": 0.16},
)
REVERSAL = {"law": "narrow", "centre_deg": 180, "width_deg": 12}
FLICK = {"law": "narrow", "centre_deg": 90, "width_deg": 25}

KEYS = ("speed", "run_time", "tumble_time", "turn_angle_deg")

Changes = dict[str, Any]


def swimmer(speed: float, run: float, tumble: float, *turns: dict[str, Any]) -> Changes:
    cycle = [(RUN | {"duration": run}, TUMBLE | {"duration": tumble, "turn": t}) for t in turns]
    return {"swimmer.speed": speed, "swimmer.phases": [phase for pair in cycle for phase in pair]}


def thin_focus(depth: float) -> Changes:
    slab = {"boundary": "periodic", "size": [np.inf, np.inf, 2 * depth], "wrap": True}
    return {"space": slab, "camera.depth_of_field": depth, "camera.project": True, "cells": 240}


def conditions() -> dict[str, Changes]:
    either_view: dict[str, Changes] = {
        **{f"{fps} frames/s": {"camera.fps": fps} for fps in (3, 5, 10, 30, 100)},
        **{
            f"noise {sd} µm": {"camera.noise": sd, "camera.axial_noise": 2 * sd}
            for sd in (0.25, 0.6)
        },
        "slow": swimmer(12, 2.0, 0.3, {"law": "shifted-gamma", "scale_deg": 12}),
        "fast": swimmer(40, 0.45, 0.08, {"law": "von-mises-fisher", "kappa": -0.6}),
        "run-reverse": swimmer(35, 1.2, 0.06, REVERSAL),
        "run-reverse-flick": swimmer(45, 0.5, 0.05, REVERSAL, FLICK),
    }
    return {
        **{f"3D, {name}": changes for name, changes in either_view.items()},
        "3D, Gaussian smoothing 0.05 s": {"camera.smoothing": 0.05},
        "3D, trend filter 0.3 µm": {"camera.trend_filter": 0.3},
        **{f"2D, {name}": c | {"camera.project": True} for name, c in either_view.items()},
        "Planar, circling": {"dims": 2, "swimmer.circling_deg": -40, "swimmer.circling_sd_deg": 15},
        "3D, no drop in speed": {"swimmer.phases.1.speed_factor": 1},
        # The rest break the calibration's assumptions.
        "3D, gamma run times": {"swimmer.phases.0": RUN | {"duration_law": "gamma", "shape": 3}},
        "3D, gamma tumble times": {
            "swimmer.phases.1": TUMBLE | {"duration_law": "gamma", "shape": 3}
        },
        **{f"2D, depth of field {depth} µm": thin_focus(depth) for depth in (30, 8)},
    }


def study(name: str, repeats: int) -> tuple[str, np.ndarray]:
    """A row of the table, and for each film whether each interval held the truth."""
    scenario = ECOLI.replace(conditions()[name])
    run, tumble, *_ = phases = scenario.swimmer.phases
    angle = np.degrees(np.mean([phase.turn.to_law().mean for phase in phases if phase.turn]))
    truth = np.array([scenario.swimmer.speed, run.duration, tumble.duration, angle])
    geometry = "planar" if scenario.dims == 2 else "bulk"
    found = np.full((3, 2, repeats, 4), np.nan)
    for film in range(repeats):
        seed = 100 * list(conditions()).index(name) + film
        result = rt.analyze(rt.simulate(scenario, seed=seed).tracks, geometry=geometry, seed=seed)
        for stage, motility in enumerate((result.observed, result.corrected)):
            for k, key in enumerate(KEYS):
                if estimate := getattr(motility, key):
                    found[:, stage, film, k] = estimate.value, estimate.low, estimate.high
    value, low, high = np.ma.masked_invalid(found)
    observed, corrected = (value - truth) * [*100 / truth[:3], 1]
    covered = (low[1] < truth) & (truth < high[1])
    cells = [name, f"{corrected[:, 1].count()}/{repeats}", *map(cell, observed.T, corrected.T)]
    cells.append(f"{covered.filled(False).sum()}/{covered.count()}")
    return f"| {' | '.join(cells)} |", covered


def cell(observed: np.ma.MaskedArray, corrected: np.ma.MaskedArray) -> str:
    before = f"{round(observed.mean()):+d}" if observed.count() else "none"
    after = f"{round(corrected.mean()):+d}" if corrected.count() else "none"
    spread = f" ± {corrected.std(ddof=1):.0f}" if corrected.count() > 1 else ""
    return f"{before} → {after}{spread}"


def main(repeats: int = 8, only: str = "") -> None:
    print("| Film | Answered | Speed, % | Run time, % | Tumble time, % | Angle, ° | Covered |")
    print("|---" * 7 + "|")
    names, covered = [name for name in conditions() if only in name], []
    with ProcessPoolExecutor() as pool:
        for name, (row, held) in zip(names, pool.map(study, names, repeat(repeats)), strict=True):
            print(row, flush=True)
            if "gamma" not in name and "depth" not in name:
                covered.append(held)
    if covered:
        print("Coverage where the assumptions hold:", np.ma.vstack(covered).mean(axis=0))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:2]), *sys.argv[2:])
