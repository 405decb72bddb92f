"""The swimmer that the film seems to show, built from the observed means and the fitted law."""

import math
from typing import Any

import numpy as np

from runtumble.infer.observation import Observation
from runtumble.infer.observed import Motility, totals
from runtumble.swim.scenario.scenario import Scenario
from runtumble.tracks.correlations import msd
from runtumble.tracks.geometry import bends, frames_in, ratio, room
from runtumble.tracks.table import Tracks
from runtumble.turns.laws import TabulatedLaw, TurnLaw

_CHORD = 0.15  # s
_ASTRAY = 0.1


def apparent_swimmer(seen: Observation, observed: Motility, law: TurnLaw | None) -> Scenario:
    """It swims in the film's own dimensions, and its camera is perfect.

    It turns by the fitted `law`, or else by the observed angles. With no run time it never tumbles.
    """
    tracks, events = seen.tracks, seen.events
    top, bottom = totals(events, events.track, tracks.n_tracks)
    speed = float(top[:, 0].sum() / max(bottom[:, 0].sum(), 1e-9)) or 1e-9
    deviation = np.nan_to_num(ratio(top[:, 0], bottom[:, 0]) / speed - 1)
    spread = math.sqrt(np.average(deviation**2, weights=bottom[:, 0] + 1e-9))
    run = {"kind": "run", "duration": math.inf, "rotational_diffusion": _wander(seen)}
    phases: list[dict[str, Any]] = [run]
    if observed.run_time and observed.tumble_time and events.turns.any():
        angles = events.angle[events.turns]
        # Below its floor a fitted law is a guess, which may pile up turns that nobody saw.
        if law is None or abs(law.mean / angles.mean() - 1) > _ASTRAY:
            counts, edges = np.histogram(angles, 18, (0, np.pi))
            law = TabulatedLaw(tuple(edges), tuple(counts.astype(float)))
        pace = np.average(events.speed[events.turns], weights=events.duration[events.turns])
        tumble = {
            "kind": "tumble",
            "duration": observed.tumble_time.value,
            "speed_factor": min(float(pace) / speed, 2),
            "turn": law,
        }
        phases = [run | {"duration": observed.run_time.value}, tumble]
    swimmer = {"speed": speed, "speed_cv": min(spread, 2), "phases": phases}
    return _filmed_like(tracks, swimmer)


def passive_cell(film: Tracks) -> Scenario:
    """For a film in which nothing swims: a cell that only diffuses, as fast as those filmed."""
    curve = msd(film, frames_in(0.5, film)).dropna(subset="msd")
    slope = np.polyfit(curve["t"], curve["msd"], 1)[0] if len(curve) > 1 else 0
    swimmer = {
        "speed": 0,
        "diffusion": float(np.clip(slope / (2 * film.dims), 0, 1e9)),
        "phases": [{"kind": "run", "duration": math.inf}],
    }
    return _filmed_like(film, swimmer)


def _filmed_like(film: Tracks, swimmer: dict[str, Any]) -> Scenario:
    # The usual duration and step are stretched for a time-lapse film.
    slowness = max(1.0, 1 / film.fps)
    return Scenario(
        seconds=10 * slowness,
        max_step=0.01 * slowness,
        dims=film.dims,
        swimmer=swimmer,
        camera={"fps": film.fps},
    )


def _wander(seen: Observation) -> float:
    """Rotational diffusion in runs, from how the bend grows as two chords move apart.

    Noise adds the same to both bends, and so drops out.
    """
    tracks, reach = seen.tracks, frames_in(_CHORD, seen.tracks)
    clear = ~seen.detection.tumbling & (np.minimum(*room(seen.events.offsets)) > 2 * reach)
    if not clear.any():
        return 0.0
    near, far = (bends(tracks, reach, skip).cosine[clear].mean() for skip in (1, reach + 1))
    if not 0 < far < near:
        return 0.0
    return math.log(near / far) / ((tracks.dims - 1) * 2 * reach / tracks.fps)
