"""From simulated movies to corrected values, against what their cells truly did.

python benchmarks/tracking_accuracy.py [SEEDS] [NAME...]
"""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

import numpy as np
from movies import score, simulated_movie

import runtumble as rt

BRIGHT = {"contrast": 0.3, "light": 0.05, "noise": 0.008, "bits": 16}
MOVIES = {
    "dark, sparse": {"cells": 80, "frames": 900},
    "bright, sparse": {"cells": 80, "frames": 900, "fps": 30, **BRIGHT},
    "dark, crowded": {"cells": 500, "frames": 300},
    "bright, crowded": {"cells": 400, "frames": 300, **BRIGHT},
    "halos, planar": {"cells": 100, "frames": 300, "halo": 0.6, "swimming": {"dims": 2}},
    "faint": {"cells": 200, "frames": 500, "contrast": -0.12},
}


def study(name: str, seed: int) -> None:
    movie = simulated_movie(seed=seed, shape=(256, 320), **MOVIES[name])
    pixel_size, events = movie.microscope.pixel_size, movie.simulation.events
    tracks = rt.track(movie.frames, fps=movie.fps, pixel_size=pixel_size)
    steps = score(tracks, movie.cells, pixel_size)
    geometry = "planar" if movie.simulation.scenario.dims == 2 else "bulk"
    corrected = rt.analyze(tracks, geometry=geometry, seed=seed).corrected
    seconds, run = events["end"] - events["start"], events["kind"] == "run"
    truth = {
        "speed": np.average(events["speed"][run].fillna(0), weights=seconds[run]),
        "large_turn_frequency": (events["angle_deg"][~run] >= 35).sum() / seconds.sum(),
    }
    misses = [
        f"{key} {found.value / true - 1:+.1%}"
        if (found := getattr(corrected, key))
        else f"no {key}"
        for key, true in truth.items()
    ]
    print(
        f"{name}, seed {seed}: {steps.found:.1%} of clear steps, {steps.false:.2%} false, "
        f"{steps.error:.2f} pixels; {', '.join(misses)}",
        flush=True,
    )


if __name__ == "__main__":
    for name in sys.argv[2:] or MOVIES:
        for seed in range(int(sys.argv[1]) if sys.argv[1:] else 2):
            study(name, seed)
