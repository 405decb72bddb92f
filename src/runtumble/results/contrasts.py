"""Differences and ratios of two conditions' means, with intervals that hold for few replicates.

Replicates are resampled by leaving out one at a time (the jackknife), and the interval is
Student's. A percentile bootstrap of three replicates would call identical conditions different
several times too often. A condition of one film keeps the variance that its tracks gave.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import ndtri, stdtrit

from runtumble.aliases import Floats
from runtumble.estimate import Estimate
from runtumble.infer.findings import Findings
from runtumble.infer.quantities.quantity import Quantity
from runtumble.infer.quantities.sums import Mean

Pooling = dict[str, Any]  # one quantity's, as `pooling_of` gives it
_NORMAL = float(ndtri(0.975))


@dataclass(frozen=True, eq=False)
class Side:
    """One condition's value of one quantity."""

    mean: Mean
    estimate: Estimate
    # How far each replicate pulls the mean, if all of them count. Their squares add to a variance.
    pulls: Floats | None = None


def replicates_in(findings: Findings) -> int:
    """How many of the files hold a swimming cell."""
    return int(np.count_nonzero(findings.pooling.get("speed", {}).get("bottom", [])))


def observed_side(quantity: Quantity, pooling: Pooling, stated: Estimate) -> Side | None:
    """The mean over all cells. Its variance is that between replicates, if there are any."""
    if quantity.is_bound(stated):
        return Side(Mean(stated.value, (_arm(stated) / _NORMAL) ** 2, math.inf), stated)
    mean, pulls = jackknife(np.array(pooling["top"]), np.array(pooling["bottom"]))
    mean = mean or (Mean(*pooling["tracks"]) if pooling["tracks"] else None)
    if not mean or not (estimate := quantity.estimate(mean)):
        return None
    if quantity.power == 1 and quantity.scale != "share":
        return Side(mean, estimate, pulls)
    # The interval is lopsided, or wider than the variance says. Its longer arm stands for both.
    variance = float(_arm(estimate) / stdtrit(mean.freedom, 0.975)) ** 2
    pulls = (
        pulls * math.sqrt(variance / mean.variance) if pulls is not None and mean.variance else None
    )
    return Side(Mean(estimate.value, variance, mean.freedom), estimate, pulls)


def corrected_side(
    quantity: Quantity, corrected: Estimate, observed: Side | None, over_tracks: Estimate | None
) -> Side:
    """The calibration's estimate, with the spread between replicates for that between tracks.

    `observed` is given only if there are replicates.
    """
    value = corrected.value
    in_logs = quantity.scale == "log" and corrected.low > 0
    if not observed or not over_tracks or quantity.is_bound(corrected):
        reach = value * math.log(value / corrected.low) if in_logs else _arm(corrected)
        return Side(Mean(value, (reach / _NORMAL) ** 2, math.inf), corrected)
    if in_logs := in_logs and over_tracks.low > 0:
        stretch = value / observed.mean.value
        whole, part = (value * math.log(e.value / e.low) for e in (corrected, over_tracks))
    else:
        stretch, whole, part = 1, _arm(corrected), _arm(over_tracks)
    sampling = observed.mean.variance * stretch**2
    total = sampling + max(whole**2 - part**2, 0) / _NORMAL**2
    # Satterthwaite's rule, with the calibration's own part taken as well known.
    freedom = observed.mean.freedom * (total / sampling) ** 2 if sampling else math.inf
    mean = Mean(value, total, freedom)
    estimate = replace(quantity, power=1).estimate(mean) if in_logs else None
    pulls = None if observed.pulls is None else observed.pulls * stretch
    return Side(mean, estimate or quantity.bounded(mean.estimate), pulls)


def _arm(estimate: Estimate) -> float:
    return max(estimate.value - estimate.low, estimate.high - estimate.value)


def jackknife(top: Floats, bottom: Floats) -> tuple[Mean | None, Floats | None]:
    """Σtop/Σbottom over a few replicates, and their pulls. Two or more of them must count."""
    counts = (top != 0) | (bottom > 0)
    top, bottom = top[counts], bottom[counts]
    if np.count_nonzero(bottom) < 2:
        return None, None
    without, freedom = (top.sum() - top) / (bottom.sum() - bottom), len(top) - 1
    pulls = (without.mean() - without) * math.sqrt(freedom / len(top))
    mean = Mean(float(top.sum() / bottom.sum()), float(pulls @ pulls), freedom)
    return mean, pulls if counts.all() else None


def contrast(first: Side, other: Side, paired: bool = False) -> tuple[Estimate, Estimate | None]:
    """The difference and the ratio of `other` to `first`. They exclude 0 and 1 together.

    The ratio's interval is Fieller's, which has no bound if `first` cannot be told from zero.
    """
    a, b = first.mean, other.mean
    covariance, freedom = 0.0, _freedom(a, b)
    if paired and first.pulls is not None and other.pulls is not None:
        covariance = float(first.pulls @ other.pulls)
        sampling = float(((other.pulls - first.pulls) ** 2).sum())
        total = a.variance + b.variance - 2 * covariance
        freedom = (len(first.pulls) - 1) * (min(total / sampling, 2) ** 2 if sampling else 1)
    difference = Mean(b.value - a.value, max(a.variance + b.variance - 2 * covariance, 0), freedom)

    square = float(stdtrit(freedom, 0.975)) ** 2
    lead, middle = a.value**2 - square * a.variance, a.value * b.value - square * covariance
    if lead <= 0 or a.value < 0 or b.value < 0:
        return difference.estimate, None
    reach = math.sqrt(max(middle**2 - lead * (b.value**2 - square * b.variance), 0))
    low = max(middle - reach, 0) / lead if other.estimate.low else 0.0
    return difference.estimate, Estimate(b.value / a.value, low, (middle + reach) / lead)


def _freedom(*means: Mean) -> float:
    """Welch's (1947) degrees of freedom. Satterthwaite's are too few for two or three units.

    A few replicates may agree by chance and so seem not to matter. The limit guards against that.
    """
    most = 2 * min(mean.freedom for mean in means)
    spread = sum(mean.variance**2 / (mean.freedom + 2) for mean in means)
    total = sum(mean.variance for mean in means)
    return min(total**2 / spread - 2, most) if spread else most
