"""From the film as it was read to the tracks that are screened."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from runtumble.aliases import Floats
from runtumble.errors import InputError
from runtumble.formats.notices import merged
from runtumble.infer.cautions import ASSUMED_BULK, Cautions, Level
from runtumble.infer.findings import STATES, States
from runtumble.infer.settings import Settings
from runtumble.infer.window import within
from runtumble.tracks.faults.examination import MARKS, Examination, examine
from runtumble.tracks.table import Tracks

PENDING = -1  # the state of a point that has not been set aside


@dataclass(frozen=True, eq=False)
class Prepared:
    tracks: Tracks
    states: States  # for each point of the film: why it is not in `tracks`, or PENDING
    gradient: Floats | None
    faults: list[dict[str, Any]]  # as summary.json lists them
    marks: pd.Categorical | None  # the fault that touched each point of the film, if any did

    @property
    def flow(self) -> bool:
        """Whether a flow was found, and not removed."""
        return any(fault["kind"] == "flow" for fault in self.faults)


def prepare(film: Tracks, settings: Settings, said: Cautions) -> Prepared:
    if not film.n_tracks:
        raise InputError("There are no tracks to analyse. Was every cell out of the camera's view?")
    if settings.gradient is not None and settings.remove_drift:
        raise InputError(
            "--remove-drift takes away part of the drift that --gradient measures. Leave one out."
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
    found = examine(tracks, settings.remove_drift)
    _say(found, said)
    marks = np.full(film.n_points, -1, dtype=np.int8)
    marks[states == PENDING] = found.marks
    aside = np.flatnonzero(states == PENDING)[~found.kept]
    states[aside] = STATES.index(MARKS[0]) + marks[aside]
    named = pd.Categorical.from_codes(marks + 1, ["none", *MARKS]) if marks.max() >= 0 else None
    faults = [{"kind": f.kind, "file": f.file, "points": f.points} for f in found.faults]
    return Prepared(found.tracks, states, gradient, faults, named)


def _say(found: Examination, said: Cautions) -> None:
    """Once for all the films that share a fault. A removal that was asked for is no warning."""
    sources = found.tracks.sources
    for level in (Level.WRONG, Level.NOTE):
        by_file: dict[str, list[str]] = {source.name: [] for source in sources}
        for fault in found.faults:
            if (fault.kind == "drift_removed") == (level == Level.NOTE):
                by_file[fault.file].append(fault.warning)
        alone = by_file[sources[0].name]
        said.add(level, *(merged(list(by_file.items())) if len(sources) > 1 else alone))
