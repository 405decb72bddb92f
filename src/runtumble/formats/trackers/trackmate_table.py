"""TrackMate's table of spots.

From version 7 it has three more header rows, the last with units. Earlier versions state no units.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from runtumble.errors import InputError
from runtumble.formats.points import Points
from runtumble.formats.tables.columns import Column
from runtumble.formats.tables.numbers import numbers
from runtumble.formats.trackers.dialect import Dialect
from runtumble.formats.units import FRAME, PIXEL
from runtumble.words import count_of


def _with_assumed_unit(points: Points, columns: Mapping[str, Column]) -> Points:
    """An image with no time calibration seldom has a pixel size."""
    time, frame = points.time, points.frame
    timed = time is not None and not (frame is not None and np.array_equal(time, frame, True))
    if columns["x"].heading.unit or "unit" in columns:
        # A script leaves the units as pixels and frames, even where the image has others.
        scripted = timed and (points.length_units[0], points.time_unit) == (PIXEL, FRAME)
        return replace(points, unit_basis="doubted") if scripted else points
    if timed:
        return replace(points, unit_basis="guessed")
    return replace(points, length_units=(PIXEL,) * len(points.axes))


def _without_hidden_tracks(points: Points, columns: Mapping[str, Column]) -> Points:
    """A script's export may include the tracks that failed the filters."""
    if "visible" not in columns:
        return points
    hidden = numbers(columns["visible"]) == 0
    tracks = np.unique(points.track[hidden & (points.track >= 0)])
    if not len(tracks):
        return points
    if hidden.all():
        raise InputError(
            f"{points.name} has no tracks that pass TrackMate's filters. Loosen them there."
        )
    # With no track, time or position, a row counts as empty.
    gone = hidden & (points.track >= 0)
    shown = replace(
        points,
        track=np.where(gone, -1, points.track),
        axes=tuple(np.where(gone, np.nan, axis) for axis in points.axes),
        frame=None if points.frame is None else np.where(gone, np.nan, points.frame),
        time=None if points.time is None else np.where(gone, np.nan, points.time),
    )
    return shown.noting(f"Left out {count_of(len(tracks), 'track')} that TrackMate filtered out.")


def _adjusted(points: Points, columns: Mapping[str, Column]) -> Points:
    return _without_hidden_tracks(_with_assumed_unit(points, columns), columns)


TABLE = Dialect(
    "TrackMate table",
    signatures=[
        {"positionx", "positiony", "positiont"},
        {"positionx", "positiony", "frame", "trackid"},
        {"spotid", "trackid", "x", "y", "frame"},
    ],
    names={
        "track": ["trackid", "track", "trackname"],
        "spot": ["id", "spotid"],
        "visible": ["trackvisible", "trackvisibility"],
    },
    may_branch=True,
    adjust=_adjusted,
)
