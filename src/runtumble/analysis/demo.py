"""The demo: simulated E. coli whose truth is known, analysed as if they were real."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from runtumble.aliases import Progress
from runtumble.analysis.result import Result, analyze
from runtumble.analysis.storage import check_folder
from runtumble.io.outputs import check_targets, plain
from runtumble.io.write_tracks import write_tracks
from runtumble.quantities.ground_truth import GroundTruth
from runtumble.quantities.registry import true_values
from runtumble.simulation.render import Microscope, render
from runtumble.simulation.scenario import Scenario
from runtumble.simulation.simulate import simulate
from runtumble.tracking.scales import TrackingOptions
from runtumble.tracks.table import Tracks
from runtumble.turns.model import TurnModel

TRACKS, MOVIE = "simulated-tracks.csv", "simulated-movie.tif"

# The run and tumble times are those of Berg and Brown, Nature 239 (1972).
_SPEED, _RUN_TIME, _TUMBLE_TIME = 20.0, 0.86, 0.14
_MOVIE_FPS = 20.0
_TURNS = TurnModel.preset("tumble")


def run_demo(
    folder: Path, *, movie: bool, quick: bool, seed: int, force: bool, progress: Progress
) -> Result:
    """Write the results, with the truth in their summary and the tracks or the movie beside."""
    saved = folder / (MOVIE if movie else TRACKS)
    check_folder(folder, force=force)
    check_targets([saved], force=force)
    progress("Simulating a recording of E. coli", 0, None)
    if movie:
        tracks, write = _tracked_movie(seed, progress)
    else:
        tracks = simulate(demo_scenario(), seed=seed).tracks
        write = partial(write_tracks, tracks)
    geometry = "bulk" if movie else None
    result = analyze(tracks, geometry=geometry, quick=quick, seed=seed, progress=progress)
    summary = result._data.summary.copy()
    summary["truth"] = plain(_truth(result))
    result = Result(replace(result._data, summary=summary))
    result._save(folder, force, progress, beside={saved: write})
    return result


def _tracked_movie(seed: int, progress: Progress) -> tuple[Tracks, Callable[[Path], None]]:
    """Return the tracks found in a simulated movie, and a function that saves that movie."""
    from runtumble.io.movies.tiff import write_stack
    from runtumble.tracking.track_movie import opened_movie, track_movie

    microscope = Microscope()
    options = TrackingOptions(fps=_MOVIE_FPS, pixel_size=microscope.pixel_size)
    scenario = demo_scenario().replace(cells=180, seconds=12, camera={"fps": _MOVIE_FPS})
    positions = simulate(scenario, seed=seed).tracks.positions.reshape(scenario.cells, -1, 3)
    frames = np.array(list(render(positions, _MOVIE_FPS, microscope, seed)))
    source = replace(opened_movie(frames, options, MOVIE), format="simulated")
    write = partial(write_stack, frames, _MOVIE_FPS, microscope.pixel_size)
    return track_movie(source, options, progress), write


def _truth(result: Result) -> dict[str, float]:
    """Return the true value of each quantity that the analysis observed."""
    keys = [key for key, value in result.summary()["observed"].items() if value]
    # The scenario states these exactly, whereas a simulation would only estimate them.
    bias = _TUMBLE_TIME / (_RUN_TIME + _TUMBLE_TIME)
    stated = {"run_time": _RUN_TIME, "tumble_time": _TUMBLE_TIME, "tumble_bias": bias}
    values = true_values(GroundTruth(demo_scenario().replace(space={})), keys) | stated
    return {key: round(value, 9) for key, value in values.items()}


def demo_scenario() -> Scenario:
    """Return the demo's cells, their space and their camera."""
    turn = {"law": "turn-model", "gamma": _TURNS.gamma, "delta": _TURNS.delta}
    cell = {
        "speed": _SPEED,
        "speed_cv": 0.2,
        "speed_noise": 0.1,
        "speed_lag": 0.03,
        "diffusion": 0.2,
        "phases": [
            {"kind": "run", "duration": _RUN_TIME, "rotational_diffusion": 0.062},
            {"kind": "tumble", "duration": _TUMBLE_TIME, "speed_factor": 0.3, "turn": turn},
        ],
    }
    space, camera = {"size": [600, 600, 600]}, {"fps": 15, "noise": 0.1}
    return Scenario(cells=120, seconds=10, swimmer=cell, space=space, camera=camera)
