"""Runs, tumbles and turn angles of swimming bacteria: measured, modelled and simulated.

The names in ``__all__`` are the public interface. The subpackages are internal.
Lengths are in µm, times in s and angles in radians.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from runtumble.version import __version__

if TYPE_CHECKING:
    from runtumble import paper
    from runtumble.errors import InputError
    from runtumble.formats.read import read_tracks
    from runtumble.infer.turn_fit.fit import fit_turns
    from runtumble.infer.turn_fit.result import TurnFit
    from runtumble.report.fit_figure import plot_turn_fit
    from runtumble.results.comparison import Comparison, compare
    from runtumble.results.result import Result, analyze, load
    from runtumble.swim.batch.files import simulate_to_file
    from runtumble.swim.batch.statistics import simulate_statistics
    from runtumble.swim.batch.sweep import sweep
    from runtumble.swim.scenario.scenario import Scenario
    from runtumble.swim.simulation import Simulation, simulate
    from runtumble.swim.surroundings.fields.base import ConcentrationField
    from runtumble.swim.surroundings.sensing.base import SensingModel
    from runtumble.swim.theory.closed_forms import closed_forms
    from runtumble.tracking.track import track
    from runtumble.tracks.correlations import msd, velocity_correlation
    from runtumble.tracks.table import Tracks
    from runtumble.tracks.transport import diffusion_coefficient, drift_velocity
    from runtumble.turns.laws import TurnLaw
    from runtumble.turns.model import TurnModel
    from runtumble.turns.sampling import simulate_turns

# Names load on first use, so that `runtumble --help` does not wait for NumPy and Numba.
_HOMES = {
    "analyze": "results.result",
    "load": "results.result",
    "compare": "results.comparison",
    "Comparison": "results.comparison",
    "Result": "results.result",
    "fit_turns": "infer.turn_fit.fit",
    "TurnFit": "infer.turn_fit.result",
    "TurnLaw": "turns.laws",
    "plot_turn_fit": "report.fit_figure",
    "Scenario": "swim.scenario.scenario",
    "Simulation": "swim.simulation",
    "simulate": "swim.simulation",
    "SensingModel": "swim.surroundings.sensing.base",
    "ConcentrationField": "swim.surroundings.fields.base",
    "InputError": "errors",
    "Tracks": "tracks.table",
    "TurnModel": "turns.model",
    "simulate_turns": "turns.sampling",
    "read_tracks": "formats.read",
    "track": "tracking.track",
    "msd": "tracks.correlations",
    "velocity_correlation": "tracks.correlations",
    "diffusion_coefficient": "tracks.transport",
    "drift_velocity": "tracks.transport",
    "closed_forms": "swim.theory.closed_forms",
    "simulate_to_file": "swim.batch.files",
    "simulate_statistics": "swim.batch.statistics",
    "sweep": "swim.batch.sweep",
}

__all__ = [
    "Comparison",
    "ConcentrationField",
    "InputError",
    "Result",
    "Scenario",
    "SensingModel",
    "Simulation",
    "Tracks",
    "TurnFit",
    "TurnLaw",
    "TurnModel",
    "__version__",
    "analyze",
    "closed_forms",
    "compare",
    "diffusion_coefficient",
    "drift_velocity",
    "fit_turns",
    "load",
    "msd",
    "paper",
    "plot_turn_fit",
    "read_tracks",
    "simulate",
    "simulate_statistics",
    "simulate_to_file",
    "simulate_turns",
    "sweep",
    "track",
    "velocity_correlation",
]


def __getattr__(name: str) -> Any:
    if name == "paper":
        return import_module("runtumble.paper")
    if name not in _HOMES:
        raise AttributeError(f"module 'runtumble' has no attribute {name!r}")
    return getattr(import_module(f"runtumble.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
