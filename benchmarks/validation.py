"""Error and interval coverage of the corrected values, on simulated recordings.

Each holds 120 cells for 12 s. Their turns follow distributions that no model cell uses. Prints the
tables of docs/validation/corrected-values.md, at about 2 s of one core for each recording.
Arguments: [repeats [part of a row's name]].
"""

import os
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

LIFELIKE = {
    "swimmer.phases.1": TUMBLE
    | {"turn": None, "rotational_diffusion": 3, "duration_law": "gamma", "shape": 2},
    **{"swimmer.run_time_cv": 0.4, "swimmer.run_time_noise": 0.5, "swimmer.speed_lag": 0},
    **{"swimmer.recovery_lag": 0.15, "camera.noise_spread": 0.4, "camera.wobble": 0.15},
    "camera.wobble_frequency": 17,
}
SLIGHT = {"law": "narrow", "centre_deg": 0, "width_deg": 35}
TWO_KINDS = [
    *(RUN, TUMBLE | {"duration": 0.08, "speed_factor": 0.5, "turn": SLIGHT}),
    *(RUN, TUMBLE | {"duration": 0.25, "speed_factor": 0, "turn": FLICK}),
]
COLUMNS = {
    "speed": "Speed, %",
    "large_turn_frequency": "Large turns, %",
    "large_turn_angle_deg": "Their angle, °",
    "tumble_bias": "Tumble bias, %",
    "run_time": "Run time, %",
    "tumble_time": "Tumble time, %",
    "turn_angle_deg": "Angle, °",
    "rotational_diffusion": "Rotational diffusion, %",
}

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
        # The rest are not the textbook's cell.
        "3D, gamma run times": {"swimmer.phases.0": RUN | {"duration_law": "gamma", "shape": 3}},
        "3D, gamma tumble times": {
            "swimmer.phases.1": TUMBLE | {"duration_law": "gamma", "shape": 3}
        },
        **{f"2D, depth of field {depth} µm": thin_focus(depth) for depth in (30, 8)},
        "3D, lifelike": LIFELIKE,
        "2D, lifelike": LIFELIKE | {"camera.project": True},
        # No model cell can be quite like these.
        "3D, power-law run times": {
            "swimmer.phases.0": RUN | {"duration_law": "power-law", "exponent": 4}
        },
        "2D, two kinds of tumble": {"swimmer.phases": TWO_KINDS, "camera.project": True},
    }


def truth_of(scenario: rt.Scenario) -> np.ndarray:
    """From the true events of many cells, in the order of COLUMNS."""
    events = rt.simulate(scenario.replace({"cells": 20_000, "camera": {"fps": 1}})).events
    seconds = (events["end"] - events["start"]).groupby(events["kind"], observed=True).sum()
    begun = events[events["start"] > 0]["kind"].value_counts()
    angles = events.query("kind == 'tumble' and complete")["angle_deg"]
    large = angles[angles >= 35]
    true = {
        "speed": scenario.swimmer.speed,
        "large_turn_frequency": begun["tumble"] / seconds.sum() * len(large) / len(angles),
        "large_turn_angle_deg": large.mean(),
        "tumble_bias": seconds["tumble"] / seconds.sum(),
        "run_time": seconds["run"] / begun["run"],
        "tumble_time": seconds["tumble"] / begun["tumble"],
        "turn_angle_deg": angles.mean(),
        "rotational_diffusion": RUN["rotational_diffusion"],
    }
    return np.array([true[key] for key in COLUMNS])


def study(name: str, repeats: int) -> tuple[str, np.ndarray]:
    """A row of the table, and for each recording whether each interval held the truth."""
    scenario = ECOLI.replace(conditions()[name])
    truth, geometry = truth_of(scenario), "planar" if scenario.dims == 2 else "bulk"
    found = np.full((3, 2, repeats, len(COLUMNS)), np.nan)
    for recording in range(repeats):
        seed = 100 * list(conditions()).index(name) + recording
        tracks = rt.simulate(scenario, seed=seed).tracks
        summary = rt.analyze(tracks, geometry=geometry, seed=seed).summary()
        for stage, kind in enumerate(("observed", "corrected")):
            for k, key in enumerate(COLUMNS):
                if estimate := summary[kind][key]:
                    found[:, stage, recording, k] = [
                        estimate[end] for end in ("value", "low", "high")
                    ]
    value, low, high = np.ma.masked_invalid(found)
    in_degrees = [key.endswith("_deg") for key in COLUMNS]
    observed, corrected = (value - truth) * np.where(in_degrees, 1, 100 / truth)
    covered = (low[1] < truth) & (truth < high[1])
    cells = [name, f"{corrected[:, 0].count()}/{repeats}", *map(cell, observed.T, corrected.T)]
    cells.append(f"{covered.filled(False).sum()}/{covered.count()}")
    return f"| {' | '.join(cells)} |".replace("| -", "| −").replace(" -", " −"), covered


def cell(observed: np.ma.MaskedArray, corrected: np.ma.MaskedArray) -> str:
    before, after = (
        f"{round(x.mean()):+d}" if x.count() else "none" for x in (observed, corrected)
    )
    spread = f" ± {corrected.std(ddof=1):.0f}" if corrected.count() > 1 else ""
    return f"{before} → {after}{spread}".replace("+0", "0")


def main(repeats: int = 2, only: str = "") -> None:
    print(f"| Recording | Answered | {' | '.join(COLUMNS.values())} | Covered |")
    print("|---" * (len(COLUMNS) + 3) + "|")
    names, covered = [name for name in conditions() if only in name], []
    os.environ["NUMBA_NUM_THREADS"] = "1"  # in each worker, since there is one for each core
    with ProcessPoolExecutor() as pool:
        for row, held in pool.map(study, names, repeat(repeats)):
            print(row, flush=True)
            covered.append(held)
    held = np.ma.vstack(covered)
    print(f"Coverage: {held.sum()} of {held.count()}, and by column {held.mean(axis=0).round(2)}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:2]), *sys.argv[2:])
