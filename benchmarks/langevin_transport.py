"""The MSD of the paper's cell and its variants: theory against simulation, from 0.01 s to 50 s.

Prints the table of docs/methods/turn-model.md. Takes the number of cells, optionally.
"""

import sys
import time

import pandas as pd

import runtumble as rt

MOVING = {"swimmer.phases.1.speed_factor": 0.3}
LAGGING = {"swimmer.speed_lag": 0.05, "swimmer.recovery_lag": 0.3}
VARIANTS = {
    "`ecoli-langevin`": {},
    "Tumbles at 0.3 of the speed, in 2D": MOVING | {"dims": 2},
    "Speed falls in 0.05 s and recovers in 0.3 s": LAGGING,
    "Both, in 3D, with `speed_noise` = 0.2": MOVING | LAGGING | {"swimmer.speed_noise": 0.2},
}
RECORDINGS = ((100, 30, 100), (1, 500, 50))  # frames/s, seconds, and the longest lag in frames


def main(cells: int = 10_000) -> None:
    titles = "Cell | Persistence time (s) | D (µm²/s) | Worst difference | Theory's CPU time (s)"
    print(f"| {titles} |", "|---" * 5 + "|", sep="\n")
    rt.TurnModel.preset("tumble").moments(0.1)  # This loads the solver.
    for name, changes in VARIANTS.items():
        scenario = rt.Scenario.preset("ecoli-langevin").replace(changes, cells=cells)
        msd = pd.concat(
            rt.simulate_statistics(
                scenario.replace({"camera.fps": fps}, seconds=seconds), max_lag=lags, seed=1
            ).msd
            for fps, seconds, lags in RECORDINGS
        ).reset_index()
        start, forms = time.process_time(), rt.closed_forms(scenario)
        excess = msd["msd"] / forms.msd(msd["t"]) - 1
        spent, at = time.process_time() - start, excess.abs().idxmax()
        worst = f"{excess[at]:+.2%} ± {msd['error'][at] / msd['msd'][at]:.2%} at {msd['t'][at]:g} s"
        values = f"{forms.persistence_time:.3f} | {forms.diffusion_coefficient:.1f}"
        print(f"| {name} | {values} | {worst} | {spent:.2f} |", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
