"""The steps from point to point within tracks. A step has the number of the point it leaves."""

import numpy as np

from runtumble.aliases import Floats, Ints
from runtumble.formats.points import Points

_BLOCK = 2**17  # steps at a time, so that a large film needs no large scratch arrays


class PointSteps:
    """`points` are sorted, and `offsets` says where each track starts."""

    def __init__(self, points: Points, offsets: Ints) -> None:
        self.points, self.offsets = points, offsets
        self.count = int(offsets[-1]) - (len(offsets) - 1)
        self.inside = np.ones(offsets[-1] - 1, dtype=bool)
        self.inside[offsets[1:-1] - 1] = False

    def first(self, most: int) -> Ints:
        """The first steps, as a sample of them all."""
        return np.flatnonzero(self.inside[: most + len(self.offsets)])[:most]

    def of(self, values: Floats | Ints) -> Floats:
        """By how much `values` change in each step."""
        return np.diff(values)[self.inside].astype(float, copy=False)

    def outside(self, values: Floats, low: float, high: float) -> Ints:
        """The steps in which `values` change by less than `low` or by more than `high`."""
        found = self.inside.copy()
        for start in range(0, len(found), _BLOCK):
            change = np.diff(values[start : start + _BLOCK + 1])
            found[start : start + _BLOCK] &= (change < low) | (change > high)
        return np.flatnonzero(found)

    def spans(self, values: Floats | Ints) -> Floats:
        """By how much `values` change from each track's first point to its last."""
        return (values[self.offsets[1:] - 1] - values[self.offsets[:-1]]).astype(float)

    def where(self, step: int) -> str:
        """The start of a message about the point at which a step arrives."""
        return self.points.where(int(step) + 1)
