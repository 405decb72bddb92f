"""The demos of an experiment: simulated strains on several days, whose true ratios are known."""

import codecs
from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from runtumble.aliases import Progress
from runtumble.analysis.demo import demo_scenario
from runtumble.experiments.draft import SHEET
from runtumble.io.outputs import csv_bytes, publish
from runtumble.io.write_tracks import write_tracks
from runtumble.simulation.render import Microscope, render
from runtumble.simulation.scenario import Scenario
from runtumble.simulation.simulate import simulate

# Each strain's speed and run time, as multiples of those of the wild type.
_STRAINS = {"wild type": (1.0, 1.0), "slow": (0.7, 1.0), "long runs": (1.0, 1.8)}
_DAYS, _RECORDINGS = 4, 2
_MOVIE_STRAINS = {"wt": (1.0, 1.0), "mutant": (1.0, 2.0)}
_MOVIE_DAYS, _MOVIE_FPS = 3, 20
_MICROSCOPE = Microscope(shape=(240, 240), debris=6)
# The standard deviations of the logarithms of speed and of run time.
_BETWEEN_DAYS, _BETWEEN_CULTURES = 0.1, 0.03

TRUTH = (
    f"In truth the slow strain swims at {_STRAINS['slow'][0]:g} times the wild type's speed. The "
    f"other strain's runs last {_STRAINS['long runs'][1]:g} times as long, which also lowers its "
    "large-turn frequency and its tumble bias. Nothing else differs."
)
ABOUT_MOVIES = (
    f"These movies are simulated. They show a wild type (wt) and a mutant on {_MOVIE_DAYS} days, "
    f"in a thin chamber, at {_MOVIE_FPS} frames/s and {_MICROSCOPE.pixel_size:g} µm per pixel. In "
    f"truth the mutant's runs last {_MOVIE_STRAINS['mutant'][1]:g} times as long as the wild "
    "type's, and it swims just as fast."
)
MOVIE_FLAGS = f"--fps {_MOVIE_FPS} --pixel-size {_MICROSCOPE.pixel_size} --geometry planar".split()


def write_demo_experiment(folder: Path, seed: int, force: bool) -> Path:
    """Write simulated tracks and their sample sheet, and return the sheet's path."""
    rng, usual = np.random.default_rng(seed), demo_scenario().replace(cells=50, seconds=8)
    rows, files = [], {}
    for strain, day, culture in _cultures(usual, _STRAINS, _DAYS, rng):
        for number in range(1, _RECORDINGS + 1):
            file = f"simulated/simulated-{strain.replace(' ', '-')}_day{day}_{number}.csv"
            tracks = simulate(culture, seed=int(rng.integers(2**62))).tracks
            files[folder / file] = partial(write_tracks, tracks)
            rows.append((file, f"simulated {strain}", f"day {day}"))
    sheet = codecs.BOM_UTF8 + csv_bytes(pd.DataFrame(rows, columns=["file", "condition", "day"]))
    publish({**files, folder / SHEET: sheet}, force=force)
    return folder / SHEET


def write_practice_movies(folder: Path, seed: int, force: bool, progress: Progress) -> int:
    """Write simulated movies that, like many real ones, state no scales. Return their number."""
    import tifffile  # The demo of tracks need not wait for it.

    def write(culture: Scenario, own_seed: int, done: int, path: Path) -> None:
        progress("Simulating the movies", done, len(files))
        positions = simulate(culture, seed=own_seed).tracks.positions.reshape(culture.cells, -1, 2)
        frames = np.array(list(render(positions, _MOVIE_FPS, _MICROSCOPE, own_seed)))
        tifffile.imwrite(path, frames, software="Simulated by runtumble")

    rng, camera = np.random.default_rng(seed), {"fps": _MOVIE_FPS}
    usual = demo_scenario().replace(cells=40, seconds=12, dims=2, space={}, camera=camera)
    cultures = enumerate(_cultures(usual, _MOVIE_STRAINS, _MOVIE_DAYS, rng))
    files = {
        folder / f"{strain}_day{day}.tif": partial(write, culture, int(rng.integers(2**62)), done)
        for done, (strain, day, culture) in cultures
    }
    publish({**files, folder / "README.md": f"{ABOUT_MOVIES}\n".encode()}, force=force)
    return len(files)


def _cultures(
    usual: Scenario, strains: Mapping[str, tuple[float, float]], days: int, rng: np.random.Generator
) -> Iterator[tuple[str, int, Scenario]]:
    """Yield each strain's culture on each day. Days differ, and so do the cultures of a day."""
    shifts = rng.normal(0, _BETWEEN_DAYS, (days, 2))
    for strain, factors in strains.items():
        for day, shift in enumerate(shifts, 1):
            speed, run = factors * np.exp(shift + rng.normal(0, _BETWEEN_CULTURES, 2))
            changes = {
                "swimmer.speed": float(speed * usual.swimmer.speed),
                "swimmer.phases.0.duration": float(run * usual.swimmer.phases[0].duration),
            }
            yield strain, day, usual.replace(changes)
