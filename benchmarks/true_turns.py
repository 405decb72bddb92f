"""The turn model's parameters, fitted through the camera to simulated recordings of 400 cells.

Prints the table of docs/validation/corrected-values.md. Arguments: [repeats [part of a row's
name]].
"""

import sys

import numpy as np

import runtumble as rt

MODEL = rt.TurnModel.preset("tumble")
TRUE = {"rho": MODEL.rho, "x_s": MODEL.x_s, "delta": MODEL.delta, "D": MODEL.D}
RECORDINGS = {
    "`ecoli`, 3D, 20 frames/s": ("ecoli", {"fps": 20, "noise": 0.1}),
    "`ecoli`, 2D, 20 frames/s": ("ecoli", {"fps": 20, "noise": 0.1, "project": True}),
    "`ecoli-langevin`, 3D, 50 frames/s": ("ecoli-langevin", {"fps": 50, "noise": 0.05}),
}


def column(fits: list[dict], key: str) -> str:
    found = [fit[key] for fit in fits if fit.get(key)]
    if not found:
        return "not told"
    values = [estimate["value"] for estimate in found]
    held = sum(estimate["low"] <= TRUE[key] <= estimate["high"] for estimate in found)
    return f"{np.min(values):.2f} to {np.max(values):.2f} ({held}/{len(found)})"


def main(repeats: int = 4, only: str = "") -> None:
    titles = " | ".join(f"{key} = {true:.2f}" for key, true in TRUE.items())
    print(f"| Recording | Observed rho | {titles} | Better mechanism |", "|---" * 7 + "|", sep="\n")
    for name, (preset, camera) in RECORDINGS.items():
        if only not in name:
            continue
        scenario = rt.Scenario.preset(preset).replace(cells=400, camera=camera)
        summaries = [
            rt.analyze(rt.simulate(scenario, seed=seed).tracks, seed=seed).summary()
            for seed in range(repeats)
        ]
        fits = [summary["corrected_fit"] or {} for summary in summaries]
        better = [(fit.get("mechanism") or {}).get("better") for fit in fits]
        cells = [column([s["fit"] for s in summaries], "rho"), *(column(fits, k) for k in TRUE)]
        print(f"| {name} | {' | '.join(cells)} | {better} |", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:2]), *sys.argv[2:])
