"""A film's statistics as the solver sees them.

Each is a ratio of two sums over tracks, so their sampling covariance follows from the spread
between tracks.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from runtumble.aliases import Floats


class Term(NamedTuple):
    """A statistic's two sums for each track.

    No simple swimmer is a real cell, and `tolerance` is about how far one may miss. It is relative
    for a statistic that is compared in logarithms, and absolute for the others.
    """

    name: str
    top: Floats
    bottom: Floats
    tolerance: float
    log: bool = False


@dataclass(frozen=True, eq=False)
class Moments:
    names: tuple[str, ...]
    means: Floats  # NaN where there is no data
    values: Floats  # the same, on the scales on which they are compared
    covariance: Floats  # of `values`, by sampling
    tolerances: Floats
    points: int
    tracks: int

    @classmethod
    def of(cls, terms: Iterable[Term], points: int) -> "Moments":
        names, tops, bottoms, tolerances, logs = zip(*terms, strict=True)
        top, bottom, log = np.array(tops, float), np.array(bottoms, float), np.array(logs)
        total = np.where(bottom.sum(axis=1) > 0, bottom.sum(axis=1), np.nan)
        means = top.sum(axis=1) / total
        unit = np.where(log, np.where(means > 0, means, np.nan), 1)
        influence = np.nan_to_num((top - means[:, None] * bottom) / (total * unit)[:, None])
        values = np.where(log, np.log(unit), means)
        covariance = influence @ influence.T
        return cls(names, means, values, covariance, np.array(tolerances), points, top.shape[1])

    def __getitem__(self, name: str) -> float:
        """One statistic, on its natural scale."""
        return float(self.means[self.names.index(name)])
