"""The simulator against the closed forms: the MSD from 0.01 s to 50 s, and drift up a gradient.

Prints the tables of docs/validation/models.md. Takes the number of cells, optionally.
"""

import sys

import pandas as pd

import runtumble as rt

PRESETS = ("ecoli", "vibrio", "putida", "rhodobacter", "ecoli-langevin")
LANGEVIN = rt.Scenario.preset("ecoli-langevin")
MOVING = {"swimmer.phases.1.speed_factor": 0.3}
LAGGING = {"swimmer.speed_lag": 0.05, "swimmer.recovery_lag": 0.3}
VARIANTS = {
    "tumbles at 0.3 of the speed, in 2D": MOVING | {"dims": 2},
    "a speed that falls in 0.05 s and recovers in 0.3 s": LAGGING,
    "both, in 3D, and `speed_noise` = 0.2": MOVING | LAGGING | {"swimmer.speed_noise": 0.2},
    "cells that differ by 20% in speed and 50% in run time": {
        "swimmer.speed_cv": 0.2,
        "swimmer.run_time_cv": 0.5,
    },
    "D = 10/s in both phases": {f"swimmer.phases.{number}.turn.D": 10 for number in (0, 1)},
}
RECORDINGS = ((100, 30, 100), (1, 500, 50))  # frames/s, seconds, and the longest lag in frames
STEEPNESSES = (0.00005, 0.0001, 0.0002, 0.0005, 0.001)  # 1/µm


def print_row(*cells: str) -> None:
    print(f"| {' | '.join(cells)} |", flush=True)


def print_titles(*titles: str) -> None:
    print(f"\n| {' | '.join(titles)} |", "|---" * len(titles) + "|", sep="\n")


def compare_msd(cells: int) -> None:
    print_titles("Cell", "Persistence time (s)", "Diffusion (µm²/s)", "Worst difference", "Lag (s)")
    scenarios = {f"`{name}`": rt.Scenario.preset(name) for name in PRESETS}
    scenarios |= {f"with {name}": LANGEVIN.replace(changes) for name, changes in VARIANTS.items()}
    for name, scenario in scenarios.items():
        msd = pd.concat(
            rt.simulate_statistics(
                scenario.replace({"camera.fps": fps}, cells=cells, seconds=seconds),
                max_lag=lags,
                seed=1,
            ).msd
            for fps, seconds, lags in RECORDINGS
        ).reset_index()
        forms = rt.closed_forms(scenario)
        excess = msd["msd"] / forms.msd(msd["t"]) - 1
        at = excess.abs().idxmax()
        print_row(
            name,
            f"{forms.persistence_time:.3f}",
            f"{forms.diffusion_coefficient:.1f}",
            f"{excess[at]:+.2%} ± {msd['error'][at] / msd['msd'][at]:.2%}",
            f"{msd['t'][at]:g}",
        )


def compare_drift(cells: int) -> None:
    print_titles("Steepness (1/µm)", "Drift: theory", "simulated", "Diffusion", "Theory warns")
    for steepness in STEEPNESSES:
        scenario = rt.Scenario.preset("ecoli-chemotaxis").replace(
            {"field.steepness.0": steepness}, cells=2 * cells
        )
        found, forms = rt.simulate_statistics(scenario, seed=1), rt.closed_forms(scenario)
        assert found.drift_velocity
        print_row(
            f"{steepness:.5f}".rstrip("0"),
            f"{forms.drift_velocity[0]:.2f}",
            str(found.drift_velocity[0]),
            str(found.diffusion_coefficient or "none"),
            "yes" if forms.warnings else "no",
        )


def main(cells: int = 10_000) -> None:
    compare_msd(cells)
    compare_drift(cells)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
