"""Pearson's test of a fitted law, with the statistic's distribution taken from resampling.

Tables of χ² hold neither for parameters fitted to finer bins, nor for angles that are alike within
a track. Here each resample's residuals lose what a refit would absorb, and are centred on those of
the data, which is what the law being true would do.
"""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from runtumble.aliases import Floats, Ints
from runtumble.infer.turn_fit.sample import BinnedAngles, resampled_sums
from runtumble.infer.turn_fit.scoring import Family, newton_step, slopes

_RESAMPLES = 999
_MOST_CELLS = 20
_ANGLES_PER_CELL = 6
_STRATA = 4  # of duration


@dataclass(frozen=True)
class GoodnessOfFit:
    """Pearson's χ² over `cells` of near-equal probability. The p-value is at least 0.001."""

    chi_square: float
    cells: int
    p_value: float


def goodness_of_fit(
    sample: BinnedAngles,
    family: Family,
    best: Floats,
    limits: tuple[Floats, Floats],
    rng: Generator,
) -> GoodnessOfFit | None:
    """Test the law at `best`. None if it has as many parameters as the data have to offer."""
    counts = sample.counts
    log_shares, scores = family(best[None])
    information = slopes(counts[None], log_shares, scores)[1][0]
    shares, scores = np.exp(log_shares[0]), scores[0]
    expected = counts.sum(axis=1, keepdims=True) * shares
    free = (best > limits[0]) & (best < limits[1])

    labels = _cells(counts, expected)
    member = labels == np.unique(labels)[:, None, None]  # (cells, classes, bins)
    if len(member) <= free.sum() + 1:
        return None
    # What one angle adds to each cell's residual, and how the expected counts follow a refit.
    residuals = sample.unit_sums(member - (member * shares).sum(axis=2, keepdims=True))
    response = np.einsum("kcb,pcb->pk", member * expected, scores)
    refitted = residuals - newton_step(sample.unit_sums(scores), information, free) @ response

    scale = np.maximum((member * expected).sum(axis=(1, 2)), 1)
    chi_square = (residuals.sum(axis=0) ** 2 / scale).sum()
    chance = np.vstack(list(resampled_sums(refitted - refitted.mean(axis=0), _RESAMPLES, rng)))
    larger = np.count_nonzero((chance**2 / scale).sum(axis=1) >= chi_square)
    return GoodnessOfFit(float(chi_square), len(member), (int(larger) + 1) / (_RESAMPLES + 1))


def _cells(counts: Floats, expected: Floats) -> Ints:
    """For each class and bin, its cell: a stratum of durations and a range of their quantiles."""
    strata = min(len(counts), _STRATA)
    across = int(np.clip(counts.sum() / (_ANGLES_PER_CELL * strata), 2, _MOST_CELLS))
    stratum = _equal_parts(counts.sum(axis=1), strata)
    return stratum[:, None] * across + _equal_parts(expected, across)


def _equal_parts(weights: Floats, parts: int) -> Ints:
    """Labels that cut the last axis into runs of near-equal weight."""
    middle = (weights.cumsum(axis=-1) - weights / 2) / weights.sum(axis=-1, keepdims=True)
    return np.minimum(middle * parts, parts - 1).astype(np.int64)
