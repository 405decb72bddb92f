"""YSMR's lists of tracks. They borrow TrackMate's titles, but POSITION_T is the frame number."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from runtumble.formats.points import Points
from runtumble.formats.tables.columns import Column
from runtumble.formats.tables.numbers import numbers
from runtumble.formats.trackers.dialect import Dialect
from runtumble.formats.units import PIXEL
from runtumble.words import count_of


def _without_placeholders(points: Points, columns: Mapping[str, Column]) -> Points:
    """While it has lost a cell, YSMR goes on writing a position, with a size of zero."""
    if "width" not in columns or "height" not in columns:
        return points
    lost = (numbers(columns["width"]) == 0) & (numbers(columns["height"]) == 0)
    if not lost.any():
        return points
    unseen = replace(points, axes=tuple(np.where(lost, np.nan, axis) for axis in points.axes))
    return unseen.noting(
        f"YSMR did not see the cell in {count_of(int(lost.sum()), 'row')} of size zero, "
        "which count as empty."
    )


TABLE = Dialect(
    "YSMR",
    signatures=[{"trackid", "positiont", "positionx", "width", "height", "degreesangle"}],
    names={"frame": ["positiont"], "t": [], "width": ["width"], "height": ["height"]},
    length_unit=PIXEL,
    adjust=_without_placeholders,
)
