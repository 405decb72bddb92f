"""A constant, such as (0, 0), that stands in wherever a cell was not seen."""

import numpy as np

from runtumble.tracks.faults.mend import Mend, amount
from runtumble.tracks.faults.steps import Steps, in_blocks

_LEAP = 5  # times a fast cell's step
_LEAST_POINTS = 3


def find_padding(steps: Steps) -> Mend | None:
    """A cell leaps to a filler and leaps back, and the filler is the same every time."""
    tracks, positions = steps.tracks, steps.tracks.positions
    new = np.append(steps.lengths > 0, True)
    new[tracks.offsets] = True
    # Stays at one place: of several points, or of one whose x and y are the same number.
    suspect = ~new[1:] | (positions[:, 0] == positions[:, 1])
    first = np.flatnonzero(new[:-1] & suspect)
    if not len(first):
        return None
    bounds = np.flatnonzero(new)
    last = bounds[np.searchsorted(bounds, first) + 1] - 1
    stays = in_blocks(first, last, tracks.n_points)
    others = steps.lengths[1:][steps.joined[1:] & ~stays[1:] & ~stays[:-1]]
    if not len(others):
        return None
    leap = _LEAP * np.quantile(others[:: len(others) // 20_000 + 1], 0.9)
    # A step of zero is the start or the end of the track.
    at = np.array([first, (last + 1) % tracks.n_points])
    ends = steps.lengths[at] / np.maximum(tracks.frame[at] - tracks.frame[at - 1], 1)
    by_leaps = ((ends > leap) | (ends == 0)).all(axis=0) & ends.any(axis=0)
    if not by_leaps.any():
        return None
    values, value = np.unique(positions[first, :2], axis=0, return_inverse=True)
    value, sizes = value.ravel(), last - first + 1
    visits, points = (np.bincount(value, weights * by_leaps) for weights in (1, sizes))
    is_filler = (points >= _LEAST_POINTS) & ((visits > 2) | (values[:, 0] == values[:, 1]))
    if not is_filler.any():
        return None
    # A simulated cell may really start at (0, 0).
    padded = is_filler[value] & (by_leaps | ((sizes > 1) & (ends[0] > 0)))
    touched = in_blocks(first[padded], last[padded], tracks.n_points)
    x, y = values[np.argmax(points * is_filler)]
    warning = (
        f"Padding: {amount(touched, tracks)} hold the filler ({x:g}, {y:g}) in place of a "
        "position, and were set aside. Export empty cells or NaN where a cell is not seen."
    )
    return Mend("padding", warning, touched, set_aside=True)
