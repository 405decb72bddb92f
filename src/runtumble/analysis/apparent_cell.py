"""The model cell of a result, built from the observed values when there is no calibrated one."""

import math
from typing import Any

import numpy as np

from runtumble.quantities.registry import QUANTITIES, Estimates
from runtumble.quantities.sample import Sample
from runtumble.simulation.scenario import Scenario
from runtumble.tracks.correlations import msd
from runtumble.tracks.geometry import frames_in, ratio
from runtumble.tracks.table import Tracks
from runtumble.turns.distributions import TabulatedLaw, TurnLaw
from runtumble.turns.fitting.turn_fit import TurnFit

_MOST_MEAN_ERROR = 0.1  # relative, between a fitted distribution's mean and the angles' own


def best_model_cell(
    recording: Tracks,
    sample: Sample,
    observed: Estimates,
    fit: TurnFit | None,
    calibrated: Scenario | None,
) -> Scenario:
    """Return the best model cell there is for a recording, described as what kind it is."""
    if calibrated:
        cell = calibrated
        description = "A simulated cell, calibrated so that its tracks match the analysed ones."
    elif sample.tracks.n_tracks:
        cell = _apparent_cell(sample, observed, fit.best.law if fit else None)
        description = "A simulated cell with the observed means and turns. It is not calibrated."
    else:
        cell = _passive_cell(recording)
        description = "A simulated cell that only diffuses: none of the analysed tracks swam."
    if recording.length_unit == "pixel":
        description += " Its lengths are in pixels, not µm."
    return cell.replace(description=description)


def _apparent_cell(sample: Sample, observed: Estimates, distribution: TurnLaw | None) -> Scenario:
    """Return a cell with the observed means, in the tracks' dimensions, with a perfect camera.

    It turns by the fitted `distribution`, or else by the observed angles. With no run time it never
    tumbles.
    """
    tracks, events = sample.tracks, sample.events
    speeds = QUANTITIES["speed"].measure(sample)
    speed = float(speeds.top.sum() / max(speeds.bottom.sum(), 1e-9)) or 1e-9
    deviation = np.nan_to_num(ratio(speeds.top, speeds.bottom) / speed - 1)
    spread = math.sqrt(np.average(deviation**2, weights=speeds.bottom + 1e-9))
    rotational_diffusion = (
        observed["rotational_diffusion"].value if "rotational_diffusion" in observed else 0
    )
    run = {"kind": "run", "duration": math.inf, "rotational_diffusion": rotational_diffusion}
    phases: list[dict[str, Any]] = [run]
    if "run_time" in observed and "tumble_time" in observed and events.turns.any():
        angles = events.angle[events.turns]
        # Below its floor a fit is an extrapolation, which may pile up turns that nobody saw.
        if distribution is None or abs(distribution.mean / angles.mean() - 1) > _MOST_MEAN_ERROR:
            counts, edges = np.histogram(angles, 18, (0, np.pi))
            distribution = TabulatedLaw(tuple(edges), tuple(counts.astype(float)))
        tumble_speed = np.average(events.speed[events.turns], weights=events.duration[events.turns])
        tumble = {
            "kind": "tumble",
            "duration": observed["tumble_time"].value,
            "speed_factor": min(float(tumble_speed) / speed, 2),
            "turn": distribution,
        }
        phases = [run | {"duration": observed["run_time"].value}, tumble]
    cell = {"speed": speed, "speed_cv": min(spread, 2), "phases": phases}
    return _recorded_like(tracks, cell)


def _passive_cell(recording: Tracks) -> Scenario:
    """Return a cell that only diffuses, as fast as those of a recording in which none swims."""
    curve = msd(recording, frames_in(0.5, recording)).dropna(subset="msd")
    slope = np.polyfit(curve["t"], curve["msd"], 1)[0] if len(curve) > 1 else 0
    cell = {
        "speed": 0,
        "diffusion": float(np.clip(slope / (2 * recording.dims), 0, 1e9)),
        "phases": [{"kind": "run", "duration": math.inf}],
    }
    return _recorded_like(recording, cell)


def _recorded_like(recording: Tracks, cell: dict[str, Any]) -> Scenario:
    """Return a scenario for this cell, with the recording's dimensions and frame rate."""
    # The usual duration and step are stretched for a time-lapse recording.
    slowness = max(1.0, 1 / recording.fps)
    return Scenario(
        seconds=10 * slowness,
        max_step=0.01 * slowness,
        dims=recording.dims,
        swimmer=cell,
        camera={"fps": recording.fps},
    )
