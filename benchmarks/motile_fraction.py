"""How well screening tells swimming cells from stuck, Brownian and carried objects.

    python benchmarks/motile_fraction.py [mixtures] [flows] [measured]

The simulated objects are those of tests/mixtures.py. The measured ones need RUNTUMBLE_DATA.
"""

import os
import sys
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

import runtumble as rt
from runtumble.aliases import Bools
from runtumble.tracks.artifacts.search import examine
from runtumble.tracks.detectors.choices import DETECTORS
from runtumble.tracks.observation import observe

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from mixtures import FLOWS, mixture

FRACTIONS = (0, 0.1, 0.5, 0.9, 1)
CAMERAS = ((5, 0.1), (10, 0.05), (10, 0.3), (30, 0.1), (100, 0.1))  # frames/s, and noise in µm
TARGET = 0.05


def mixtures() -> None:
    """Print the error of the motile fraction, in recordings of 200 objects."""
    print("| Speed, µm/s | Run, s | Within 0.05 | Worst error | Misses with a warning |")
    print("|---|---|---|---|---|")
    seeds, worst_control = iter(range(1000, 10**6)), 0.0
    for speed, run in product((3, 6, 10, 20, 100), (0.2, 1.0)):
        errors, warned = [], []
        for (fps, noise), seconds, fraction in product(CAMERAS, (1.5, 6), FRACTIONS):
            seed = next(seeds)
            optics = {"fps": fps, "noise": noise, "blur": seed % 3 == 0}
            cells = {"speed": speed, "run": run, "diffusion": (0.15, 0.4)[seed % 2]}
            tracks, _ = mixture(fraction, seconds=seconds, seed=seed, **optics, **cells)
            result = rt.analyze(tracks, quick=True)
            errors.append(result.observed.swimming_share.value - fraction)
            warned.append(any("motile fraction" in warning for warning in result.warnings))
            worst_control = max(worst_control, 0 if fraction else errors[-1])
        missed = np.abs(errors) > TARGET
        print(
            f"| {speed} | {run:g} | {np.sum(~missed)}/{len(missed)} | {max(errors, key=abs):+.2f} "
            f"| {np.sum(missed & warned)}/{missed.sum()} |",
            flush=True,
        )
    print(f"\nWhere nothing swims, the motile fraction is at most {worst_control:.3f}.\n")


def kept(tracks: rt.Tracks, remove_drift: bool = False) -> Bools:
    """Return which of the tracks are analysed."""
    found = examine(tracks, remove_drift)
    keep = observe(found.tracks, DETECTORS["berg-brown"], True, found.probabilities)
    analysed = keep.screening.keep[keep.bridged.measured]
    return np.bincount(tracks.track_index[found.kept], analysed, tracks.n_tracks) > 0


def flows() -> None:
    """Print the shares of tracks that are kept, over five flows and three seeds."""
    print("| Recording | Swimming cells kept | Others kept |\n|---|---|---|")
    recordings = {
        "60 objects for 8 s, 30% swimming": {"fraction": 0.3, "objects": 60, "seconds": 8},
        "12 objects for 12 s, 30% swimming": {"fraction": 0.3, "objects": 12, "seconds": 12},
        "200 objects for 1.5 s, 80% swimming": {"fraction": 0.8, "seconds": 1.5},
        "40 objects for 8 s, half swimming smoothly at 6 µm/s": {"fraction": 0.5, "objects": 40}
        | {"seconds": 8, "speed": 6, "run": 5},
    }
    for name, changes in recordings.items():
        made = [
            mixture(fps=15, flow=flow, seed=1000 + seed, **changes)
            for seed, flow in enumerate(3 * FLOWS)
        ]
        found = np.concatenate([kept(tracks) for tracks, _ in made])
        swims = np.concatenate([truth for _, truth in made])
        print(f"| {name} | {found[swims].mean():.0%} | {found[~swims].mean():.0%} |", flush=True)
    print()


def measured() -> None:
    """Print how many measured tracks are kept, by their authors' labels."""
    path = Path(os.environ["RUNTUMBLE_DATA"]) / "measured/labelled-motility.csv"
    tables = [table for _, table in pd.read_csv(path).groupby("file")]
    for remove_drift in (False, True):
        found, motile = [], []
        for table in tables:
            tracks = rt.read_tracks(table[["track", "t", "x", "y"]])
            found += list(kept(tracks, remove_drift))
            motile += list(table.groupby("track").motile.first()[tracks.ids] == 1)
        print(f"With remove_drift={remove_drift}:")
        print(pd.crosstab(pd.Series(motile, name="motile"), pd.Series(found, name="kept")))


if __name__ == "__main__":
    studies = {study.__name__: study for study in (mixtures, flows, measured)}
    for chosen in sys.argv[1:] or studies:
        studies[chosen]()
