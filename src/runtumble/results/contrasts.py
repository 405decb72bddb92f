"""Differences and ratios of two conditions' means, with intervals that hold for few replicates.

Replicates are resampled by leaving out one at a time (the jackknife), and the interval is
Student's. A percentile bootstrap of three replicates would call identical conditions different
several times too often. A condition of one film keeps the variance that its tracks gave.
"""

import math
from typing import Any

import numpy as np
from scipy.special import ndtri, stdtrit

from runtumble.aliases import Floats
from runtumble.estimate import Estimate
from runtumble.infer.findings import Findings
from runtumble.infer.quantities.quantity import Quantity
from runtumble.infer.quantities.sums import Mean

Pooling = dict[str, Any]  # one quantity's, as `pooling_of` gives it


def replicates_in(findings: Findings) -> int:
    """How many of the files hold a swimming cell."""
    return int(np.count_nonzero(findings.pooling.get("speed", {}).get("bottom", [])))


def observed_mean(pooling: Pooling) -> Mean | None:
    """The mean over all cells. Its variance is that between replicates, if there are any."""
    if np.count_nonzero(pooling["bottom"]) > 1:
        return jackknife(np.array(pooling["top"]), np.array(pooling["bottom"]))
    return Mean(*pooling["tracks"]) if pooling["tracks"] else None


def corrected_mean(quantity: Quantity, pooling: Pooling, corrected: Estimate) -> Mean | None:
    """The calibration's estimate, with the spread between replicates for that between tracks."""
    observed = observed_mean(pooling)
    if not observed or not pooling["tracks"]:
        return None
    value = corrected.value
    if quantity.scale == "log" and corrected.low > 0 and observed.value > 0:
        reach, stretch = value * math.log(value / corrected.low), value / observed.value
    else:
        reach, stretch = max(value - corrected.low, corrected.high - value), 1
    sampling = observed.variance * stretch**2
    over_tracks = Mean(*pooling["tracks"]).variance * stretch**2
    total = sampling + max(float(reach / ndtri(0.975)) ** 2 - over_tracks, 0)
    # Satterthwaite's rule, with the calibration's own part taken as well known.
    freedom = observed.freedom * (total / sampling) ** 2 if sampling else math.inf
    return Mean(value, total, freedom)


def jackknife(top: Floats, bottom: Floats) -> Mean | None:
    """Σtop/Σbottom over a few replicates. None unless two or more of them count."""
    counts = (top != 0) | (bottom > 0)
    top, bottom = top[counts], bottom[counts]
    if np.count_nonzero(bottom) < 2:
        return None
    without = (top.sum() - top) / (bottom.sum() - bottom)
    freedom = len(top) - 1
    return Mean(float(top.sum() / bottom.sum()), float(freedom * without.var()), freedom)


def contrast(first: Mean, other: Mean) -> tuple[Estimate, Estimate | None]:
    """The difference and the ratio of `other` to `first`. They exclude 0 and 1 together.

    The ratio's interval is Fieller's, which has no bound if `first` cannot be told from zero.
    """
    t = float(stdtrit(_freedom(first, other), 0.975))
    gap, reach = other.value - first.value, t * math.sqrt(first.variance + other.variance)
    difference = Estimate(gap, gap - reach, gap + reach)

    if min(first.value, other.value) <= 0 or (shrink := 1 - t**2 * first.relative_variance) <= 0:
        return difference, None
    ratio = other.value / first.value
    reach = t * ratio * math.sqrt(first.relative_variance + shrink * other.relative_variance)
    return difference, Estimate(ratio, max(ratio - reach, 0) / shrink, (ratio + reach) / shrink)


def _freedom(*means: Mean) -> float:
    """Welch's (1947) degrees of freedom. Satterthwaite's are too few for two or three units.

    A few replicates may agree by chance and so seem not to matter. The limit guards against that.
    """
    most = 2 * min(mean.freedom for mean in means)
    spread = sum(mean.variance**2 / (mean.freedom + 2) for mean in means)
    total = sum(mean.variance for mean in means)
    return min(total**2 / spread - 2, most) if spread else most
