"""Does the turn model describe other species? It and its rivals, fitted to measured turns.

Takes the data folder, and optionally the number of seeds. Prints the figures of
docs/validation/species.md.
"""

import sys
from pathlib import Path

import pandas as pd
from measured import measured_recordings

import runtumble as rt

SETS = {
    "3D": "*E. coli*, 3D",
    "3D without z": "The same, projected",
    "planar": "*E. coli*, thin chamber",
    "rhodobacter": "*R. sphaeroides*, projected",
    "zoospores-stopping": "*B. emersonii* zoospores, planar",
    "zoospores-circling": "Circling zoospores, planar",
    "jagged-2d": "Unnamed bacteria, jagged, projected",
    "noisy-2d": "Unnamed bacteria, noisy, projected",
}
ASSUMED_SCALES = ("rhodobacter", "zoospores-stopping")
DETECTORS = ("learned", "threshold", "extrema")


def controls() -> dict[str, tuple[rt.Tracks, str]]:
    """Return simulated cells that do turn by the model, and cells that do not."""
    camera = {"fps": 30, "noise": 0.1, "project": True}
    return {
        f"Simulated `{name}`, projected": (
            rt.simulate(rt.Scenario.preset(name).replace(camera=camera, cells=100)).tracks,
            "bulk",
        )
        for name in ("ecoli", "putida")
    }


def fit_of(tracks: rt.Tracks, geometry: str, **options: object) -> dict | None:
    fit = rt.analyze(tracks, geometry=geometry, quick=True, **options).summary()["fit"]
    return fit if fit.get("laws") else None


def describe(fits: list[dict | None]) -> str:
    """Return the range of the model's p-value, and which rivals won how often."""
    found = [fit for fit in fits if fit and fit["goodness_of_fit"]]
    if not found:
        return "too few turns"
    p = [fit["goodness_of_fit"]["p_value"] for fit in found]
    winners = (
        pd.Series([fit["best_law"] for fit in found])
        .value_counts()
        .drop("turn model", errors="ignore")
    )
    wins = "".join(f"; {name} {count}/{len(found)}" for name, count in winners.items())
    return f"{found[0]['angles']} turns, p {min(p):.3f} to {max(p):.3f}{wins}"


def parameters(fit: dict | None) -> str:
    """Return the fitted ρ and x_s, and the held-out lead of the best rival."""
    if not fit:
        return ""
    values = [
        f"{key} {fit[key]['value']:.2f} ({fit[key]['low']:.2f} to {fit[key]['high']:.2f})"
        for key in ("rho", "x_s")
        if fit[key]
    ]
    rival = next(law for law in fit["laws"] if law["name"] != "turn model")
    lead = f"{rival['name']} leads by {rival['advantage']:.3f} ± {rival['error']:.3f}"
    return "; ".join([*values, f"open: {', '.join(fit['unbounded']) or 'none'}", lead])


def rescaled(tracks: rt.Tracks, time: float, length: float) -> rt.Tracks:
    table = tracks.to_frame()
    return rt.read_tracks(table.assign(t=table.t * time, x=table.x * length, y=table.y * length))


def main(data: Path, seeds: int = 3) -> None:
    recordings = measured_recordings(data)
    named = {title: recordings[name] for name, title in SETS.items()} | controls()
    print(f"| Cells | {' | '.join(DETECTORS)} | Fit, learned |", "|---" * 5 + "|", sep="\n")
    for title, recording in named.items():
        fits = [
            [fit_of(*recording, detector=detector, seed=seed) for seed in range(seeds)]
            for detector in DETECTORS
        ]
        columns = [title, *map(describe, fits), parameters(fits[0][0])]
        print(f"| {' | '.join(columns)} |", flush=True)

    print("\n| Cells | Times × | Lengths × | Verdict | Fit |", "|---" * 5 + "|", sep="\n")
    for name in ASSUMED_SCALES:
        tracks, geometry = recordings[name]
        for time, length in ((0.5, 1), (2, 1), (1, 0.5), (1, 2)):
            fit = fit_of(rescaled(tracks, time, length), geometry)
            print(f"| {SETS[name]} | {time} | {length} | {describe([fit])} | {parameters(fit)} |")

    print("\n| Cells | Through the camera | Fit | Langevin equation |", "|---" * 4 + "|", sep="\n")
    for title, (tracks, geometry) in named.items():
        summary = rt.analyze(tracks, geometry=geometry).summary()
        fit, verdict = summary["corrected_fit"], (summary["mechanism"] or {}).get("langevin_fits")
        corrected = f"{describe([fit])} | {parameters(fit)}" if fit else "no model cell fits |"
        print(f"| {title} | {corrected} | {verdict} |", flush=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]), *map(int, sys.argv[2:]))
