"""A quantity as a ratio of two sums over independent units, and the one way to pool those."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from runtumble.aliases import Floats, Ints
from runtumble.tracks.pooling import PooledMeans

_NUDGE = 1e-5


@dataclass(frozen=True)
class Mean:
    """A mean, its variance, and the degrees of freedom behind that variance."""

    value: float
    variance: float
    freedom: float

    @property
    def relative_variance(self) -> float:
        return self.variance / self.value**2

    @property
    def reach(self) -> float:
        """Half the width of Student's 95% interval."""
        return float(stdtrit(self.freedom, 0.975)) * math.sqrt(self.variance)


@dataclass(frozen=True, eq=False)
class Sums:
    """Each unit's part of the numerator and of the denominator. A unit is usually a track."""

    top: Floats
    bottom: Floats
    source: Ints | None = None  # each unit's replicate, if the units are not the sample's own

    def pooled(self) -> Mean | None:
        """Σtop/Σbottom, with the variance of a ratio. None unless two or more units count."""
        pooled = PooledMeans(1)
        pooled.add(self.top[:, None], self.bottom[:, None])
        if not np.isfinite(pooled.error[0]):
            return None
        return Mean(float(pooled.mean[0]), float(pooled.error[0] ** 2), float(pooled.tracks[0] - 1))

    def select(self, chosen: Ints) -> "Sums":
        return Sums(self.top[chosen], self.bottom[chosen])


def linearised(formula: Callable[..., float], columns: Sequence[Floats], weight: Floats) -> Sums:
    """A smooth function of several sums, as a ratio with the same value and the same error.

    `formula` takes the total of each column, and must not change if all are scaled alike. It gives
    NaN where it has no value. `weight` is how much each unit shows, such as its time in view.
    """
    totals = np.array([column.sum() for column in columns])
    with np.errstate(all="ignore"):
        value, influence = formula(*totals), np.zeros(len(weight))
        for k, column in enumerate(columns):
            if size := np.abs(column).sum():
                nudge = _NUDGE * size * np.eye(len(totals))[k]
                rise = formula(*(totals + nudge)) - formula(*(totals - nudge))
                influence += column * rise / (2 * nudge[k])
    top = value * weight + influence * weight.sum()
    return Sums(top, weight) if np.isfinite(top).all() else Sums(0 * weight, 0 * weight)
