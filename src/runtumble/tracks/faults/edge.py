"""Positions that the tracker pinned to the image's edge, where a cell is partly out of view."""

import numpy as np

from runtumble.tracks.faults.mend import Mend, amount
from runtumble.tracks.faults.steps import Steps

_LEAST_POINTS = 4
_PILE = 3  # times the points in a row of pixels just inside
_ROWS = 4
_MOST_SHARE = 0.3  # beyond it, the cells keep to a line or to a wall


def find_edge(steps: Steps) -> Mend | None:
    """Many points share the very lowest or highest x or y, which chance does not give."""
    tracks = steps.tracks
    if tracks.sources[0].format == "simulated":  # its edges are walls
        return None
    touched = np.zeros(tracks.n_points, dtype=bool)
    for axis in np.ascontiguousarray(tracks.positions.T[:2]):
        for edge in (axis.min(), axis.max()):
            on_edge = axis == edge
            # Cells that start at one point, or that never move, are no sign of an edge.
            arrivals = np.flatnonzero(on_edge & steps.joined & ~steps.repeats)
            if len(arrivals) < _LEAST_POINTS:
                continue
            inside = ~on_edge & ~steps.repeats & (np.abs(axis - edge) < (_ROWS + 0.5) * steps.grid)
            chance = _PILE * inside.sum() / _ROWS
            cells = len(np.unique(tracks.track_index[arrivals]))
            if len(arrivals) >= chance + _LEAST_POINTS and (cells > 2 or not steps.is_coarse):
                touched |= on_edge
    if not 0 < touched.mean() < _MOST_SHARE or not steps.usual_kinks[:2].all():
        return None
    warning = (
        f"Image edge: {amount(touched, tracks)} lie exactly on the edge, where the tracker sees "
        "only part of a cell, and were set aside. Have the tracker leave out a margin."
    )
    return Mend("edge", warning, touched, set_aside=True)
