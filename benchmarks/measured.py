"""The corrected values of measured E. coli, over views of one film and over seeds.

Takes the data folder, and optionally the number of seeds. The truth is not known, but the answer
should not change when the film is made worse.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

import runtumble as rt

KEYS = (
    *("speed", "large_turn_frequency", "large_turn_angle_deg", "tumble_bias"),
    *("run_time", "tumble_time", "turn_angle_deg", "rotational_diffusion", "effective_diffusion"),
)


def measured_films(data: Path) -> dict[str, tuple[rt.Tracks, str]]:
    """Each film's tracks and geometry."""
    table = pd.read_csv(data / "measured" / "ecoli-3d.csv")
    replicates = sorted((data / "measured").glob("ecoli-2d-rep*.csv"))
    return {
        "3D": (rt.read_tracks(table), "bulk"),
        "3D without z": (rt.read_tracks(table.drop(columns="z")), "bulk"),
        "3D, half the frames": (rt.read_tracks(table[np.round(table["t"] * 15) % 2 == 0]), "bulk"),
        "planar": (rt.read_tracks(replicates, fps=20, pixel_size=0.656), "planar"),
    }


def main(data: Path, seeds: int = 3) -> None:
    rows = {}
    for name, (tracks, geometry) in measured_films(data).items():
        for seed in range(seeds):
            result = rt.analyze(tracks, geometry=geometry, seed=seed)
            summary = result.summary()
            rows[name, seed] = {key: (summary["corrected"][key] or {}).get("value") for key in KEYS}
            if seed == 0:
                print(name, {key: str(getattr(result.corrected, key)) for key in KEYS})
                print(summary["calibration"], result.warnings, flush=True)
    values = pd.DataFrame(rows, dtype=float).T
    by_film, by_seed = values.groupby(level=0), values.drop("planar").groupby(level=1)
    tables = {
        "Values": values,
        "Span over the 3D film's views, in %": 100 * (by_seed.max() / by_seed.min() - 1),
        "Span over the seeds, in %": 100 * (by_film.max() / by_film.min() - 1),
    }
    for title, table in tables.items():
        print(title, table.to_string(float_format="{:.3g}".format), sep="\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]), *map(int, sys.argv[2:]))
