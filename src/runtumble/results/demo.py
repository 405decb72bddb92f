"""A simulated film of E. coli whose truth is known, analysed as if it were a real one."""

from functools import partial
from pathlib import Path

from runtumble.aliases import Progress
from runtumble.formats.outputs import check_targets
from runtumble.formats.write import write_tracks
from runtumble.infer.calibration.truth import Truth
from runtumble.infer.quantities.registry import QUANTITIES
from runtumble.results.folder import check_folder, write_findings
from runtumble.results.result import Result, analyze
from runtumble.swim.scenario.scenario import Scenario
from runtumble.swim.simulation import simulate
from runtumble.turns.model import TurnModel

TRACKS = "simulated-tracks.csv"

# The run and tumble times are those of Berg and Brown, Nature 239 (1972).
_SPEED, _RUN_TIME, _TUMBLE_TIME = 20.0, 0.86, 0.14
_TURNS = TurnModel.preset("tumble")


def run_demo(folder: Path, *, quick: bool, seed: int, force: bool, progress: Progress) -> Result:
    """Write the results, with the truth in their summary and the film beside them."""
    check_folder(folder, force=force)
    check_targets([folder / TRACKS], force=force)
    progress("Simulating and filming E. coli", 0, None)
    film = simulate(_scenario(), seed=seed).tracks
    result = analyze(film, quick=quick, seed=seed, progress=progress)
    result = result._amended(truth=true_values(_scenario()))
    beside = {folder / TRACKS: partial(write_tracks, film)}
    write_findings(result._findings, folder, force=force, progress=progress, beside=beside)
    return result


def true_values(scenario: Scenario) -> dict[str, float]:
    truth = Truth(scenario)
    return {key: round(q.of_swimmer(truth), 9) for key, q in QUANTITIES.items() if q.of_swimmer}


def _scenario() -> Scenario:
    turn = {"law": "turn-model", "gamma": _TURNS.gamma, "delta": _TURNS.delta}
    swimmer = {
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
    return Scenario(cells=120, seconds=10, swimmer=swimmer, space=space, camera=camera)
