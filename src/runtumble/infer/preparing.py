"""From the film as it was read to the tracks that are screened."""

from dataclasses import dataclass, replace

import numpy as np

from runtumble.aliases import Floats
from runtumble.errors import InputError
from runtumble.infer.cautions import ASSUMED_BULK, Cautions, Level
from runtumble.infer.findings import STATES, States
from runtumble.infer.settings import Settings
from runtumble.infer.window import within
from runtumble.tracks.drift import remove_drift
from runtumble.tracks.table import Tracks

PENDING = -1  # the state of a point that has not been set aside


@dataclass(frozen=True, eq=False)
class Prepared:
    tracks: Tracks
    states: States  # for each point of the film: why it is not in `tracks`, or PENDING
    gradient: Floats | None


def prepare(film: Tracks, settings: Settings, said: Cautions) -> Prepared:
    if not film.n_tracks:
        raise InputError("There are no tracks to analyse. Was every cell out of the camera's view?")
    if settings.gradient is not None and settings.remove_drift:
        raise InputError(
            "--remove-drift would erase the drift that --gradient measures. Leave out one of them."
        )
    gradient = settings.direction(2 if settings.geometry == "planar" else film.dims)
    tracks, states = film, np.full(film.n_points, PENDING, dtype=np.int8)
    said.add(Level.WRONG, *film.notices)
    if settings.window:
        inside = within(film, settings.window)
        tracks, states[~inside] = film.select(inside), STATES.index("outside")
    if film.dims == 3 and settings.geometry == "planar":
        tracks = replace(tracks, positions=tracks.positions[:, :2].copy())
        said.add(Level.NOTE, "The geometry is planar, so z is ignored.")
    if film.dims == 2 and not settings.geometry:
        said.add(Level.ASKS, ASSUMED_BULK)
    if settings.remove_drift:
        tracks, velocities = remove_drift(tracks)
        fastest = np.linalg.norm(velocities, axis=1).max()
        said.add(
            Level.NOTE,
            f"A drift of up to {fastest:.2g} {film.length_unit}/s was removed, and any "
            "chemotaxis with it.",
        )
    return Prepared(tracks, states, gradient)
