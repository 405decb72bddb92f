"""Statistics in which a replicate is the unit: pooling, a condition's mean, and contrasts.

Replicates count equally, and positive quantities are taken in logarithms. A contrast uses only its
own two conditions, so a noisy third cannot spoil it, and adding one changes nothing.

An end of an interval is NaN where the replicates are too few to place it.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from statistics import fmean
from typing import Literal, NamedTuple

import numpy as np
from scipy.special import ndtri, stdtr

from runtumble.estimate import Estimate
from runtumble.quantities.quantity import Quantity
from runtumble.tracks.ratios import Mean

Basis = Literal["within days", "across days", "replicates", "tracks", "none"]

_Z_95 = float(ndtri(0.975))
# This share of a calibration's variance differs between two recordings of the very same cells.
# benchmarks/experiment_study.py estimates it, roughly.
_OWN_SHARE = 0.5
_WIDEST = 5  # An interval that reaches so many times its value is too wide to report.


@dataclass(frozen=True, slots=True)
class Measurement:
    """One quantity in one recording or replicate, with the two parts of its 95% half-width."""

    estimate: Estimate
    sampling: float  # from which cells were recorded, in the quantity's unit
    calibration: float = 0.0  # from the correction, in the same unit
    weight: float = 1.0  # how much was seen: the seconds or the events behind the mean
    day: str = ""
    joint: bool = False  # if one correction served several replicates, so that they share its error


class Contrast(NamedTuple):
    """How one condition differs from another. Both intervals exclude no change if p < 0.05."""

    difference: Estimate
    ratio: Estimate | None
    p_value: float
    freedom: float
    basis: Basis


class _Change(NamedTuple):
    """A difference of means, with its errors."""

    mean: Mean  # with the variance between replicates
    basis: Basis
    known: float = 0.0  # a further 95% half-width, which the replicates' spread does not show
    least: float = 0.0  # the least half-width that the tracks allow, however well replicates agree

    @property
    def reach(self) -> float:
        return max(math.hypot(self.mean.reach, self.known), self.least)

    @property
    def p_value(self) -> float:
        """The significance level at which the interval would just reach zero."""
        size, error = abs(self.mean.value), math.sqrt(self.mean.variance)

        def normal(reach: float) -> float:
            return Mean(size, (reach / _Z_95) ** 2, math.inf).chance

        def shortfall(t: float) -> float:
            z = -ndtri(max(stdtr(self.mean.freedom, -t), 1e-300))
            return size - math.hypot(t * error, z * self.known / _Z_95)

        if self.known and error and size:
            chance = Mean(_root(shortfall, 0, size / error), 1, self.mean.freedom).chance
        else:
            chance = max(self.mean.chance, normal(self.known))
        return max(chance, normal(self.least))


def half_width(quantity: Quantity, estimate: Estimate) -> float:
    """Return an interval's half-width in the quantity's unit, or its longer arm if lopsided."""
    if quantity.scale == "log" and estimate.low > 0:
        return estimate.value * math.log(estimate.high / estimate.low) / 2
    return max(estimate.value - estimate.low, estimate.high - estimate.value)


def pooled(quantity: Quantity, recordings: Sequence[Measurement]) -> Measurement:
    """Pool one culture's recordings, as if all their cells had been in one."""
    if len(recordings) == 1:
        return recordings[0]
    weights = np.array([each.weight for each in recordings])
    shares = weights / weights.sum()
    value = float(shares @ [each.estimate.value for each in recordings])
    sampling = math.hypot(*shares * [each.sampling for each in recordings])
    calibration = float(shares @ [each.calibration for each in recordings])
    mean = Mean(value, (sampling / _Z_95) ** 2, math.inf)
    estimate = interval_of(quantity, mean, calibration, recordings)
    return Measurement(estimate, sampling, calibration, weights.sum(), recordings[0].day)


def condition_mean(quantity: Quantity, replicates: Sequence[Measurement]) -> Estimate:
    """Return a condition's mean, with an interval from its days, its replicates or its tracks."""
    if len(replicates) == 1:
        return replicates[0].estimate
    logs = in_logs(quantity, replicates)
    days = _by_day(replicates, math.log if logs else float)
    # Cultures of one day are alike, so they are no independent evidence of another day.
    mean = _mean_of(_day_means(days) if len(days) > 1 else next(iter(days.values())))
    if logs:
        value = math.exp(mean.value)
        mean = Mean(value, mean.variance * value**2, mean.freedom)
    calibration = fmean(each.calibration for each in replicates)
    estimate = interval_of(quantity, mean, calibration, replicates)
    return (
        _without_interval(mean.value) if logs and estimate.high > _WIDEST * mean.value else estimate
    )


def contrast(
    quantity: Quantity,
    first: Sequence[Measurement],
    other: Sequence[Measurement],
    *,
    unshared: float = 0.0,
    tracks_suffice: bool = False,
) -> Contrast:
    """Compare the replicates of `other` with those of `first`, within days if they share any.

    `unshared` is the share of the calibration's variance that the two do not have in common. With
    `tracks_suffice`, a condition with one replicate is judged by its tracks, and else not at all.
    """
    logs = in_logs(quantity, [*first, *other])
    scaled = math.log if logs else float
    a, b = _by_day(first, scaled), _by_day(other, scaled)
    known_a, known_b = (_unseen_error(side, logs, unshared) for side in (first, other))
    least_a, least_b = (_least_error(quantity, side) for side in (first, other))

    def change(factor: float = 1.0) -> _Change:
        """Return the difference between `other` and so many times `first`."""
        times = {day: [factor * y for y in values] for day, values in a.items()}
        known, least = math.hypot(factor * known_a, known_b), math.hypot(factor * least_a, least_b)
        return _Change(*_difference_of_means(times, b, tracks_suffice), known, least)

    found = change()
    value, testable = found.mean.value, found.basis != "none"
    ends = (value - found.reach, value + found.reach) if testable else (math.nan, math.nan)
    p_value = found.p_value if testable else math.nan
    if logs:
        if not p_value < 0.05 and not found.reach < math.log(_WIDEST):
            ends = (math.nan, math.nan)
        # The difference is what each ratio amounts to, about the level midway between the two.
        # It cannot take away more than the first has.
        level = math.exp(fmean(fmean(_day_means(side)) for side in (a, b)))
        sizes = 2 * level * np.sinh(np.array([value, *ends]) / 2)
        difference = Estimate(*np.maximum(sizes, -level * math.exp(-value / 2)).tolist())
        ratio: Estimate | None = Estimate(*map(math.exp, (value, *ends)))
    else:
        difference = Estimate(value, *ends)
        if quantity.scale == "share" and testable:
            difference = replace(quantity, least=-1).bounded(difference)
        # A ratio means nothing for what may have either sign.
        ratio = _fieller(change) if quantity.least >= 0 else None
        if ratio and ratio.high < 1 and not any(each.estimate.low for each in other):
            ratio = replace(ratio, low=0.0)
    return Contrast(difference, ratio, p_value, found.mean.freedom, found.basis)


def holm(p_values: Sequence[float]) -> list[float]:
    """Adjust p-values by Holm's method, so that the chance of any false claim stays at their level.

    A NaN stands for no test, and stays NaN.
    """
    order = sorted((p, k) for k, p in enumerate(p_values) if not math.isnan(p))
    adjusted, largest = [math.nan] * len(p_values), 0.0
    for rank, (p, k) in enumerate(order):
        adjusted[k] = largest = max(largest, min(p * (len(order) - rank), 1.0))
    return adjusted


def in_logs(quantity: Quantity, measurements: Sequence[Measurement]) -> bool:
    """Tell whether values are averaged in logarithms, which they cannot be if one may be zero."""
    return quantity.scale == "log" and all(each.estimate.low > 0 for each in measurements)


_Days = dict[str, list[float]]  # the replicates' values on each day


def _by_day(replicates: Sequence[Measurement], scaled: Callable[[float], float]) -> _Days:
    days: _Days = defaultdict(list)
    for each in replicates:
        days[each.day].append(scaled(each.estimate.value))
    return dict(days)


def _day_means(days: _Days) -> list[float]:
    return [fmean(values) for values in days.values()]


def _squares(values: Sequence[float]) -> float:
    centre = fmean(values)
    return sum((y - centre) ** 2 for y in values)


def _mean_of(values: Sequence[float]) -> Mean:
    """Return the mean of independent values. One alone shows no variance."""
    n = len(values)
    if n == 1:
        return Mean(values[0], 0.0, math.inf)
    return Mean(fmean(values), _squares(values) / (n * (n - 1)), n - 1)


def _difference_of_means(a: _Days, b: _Days, tracks_suffice: bool) -> tuple[Mean, Basis]:
    """Return the mean of `b` less that of `a`, and what its variance rests on."""
    first, other = ([y for values in side.values() for y in values] for side in (a, b))
    basis: Basis = "replicates"
    within = _within_days(a, b) if len(a | b) > 1 else None
    if within and within.freedom and min(len(first), len(other)) > 1:
        return within, "within days"
    if len(a | b) > 1:
        first, other, basis = _day_means(a), _day_means(b), "across days"
    x, y = _mean_of(first), _mean_of(other)
    if min(len(first), len(other)) == 1:
        if not tracks_suffice:
            return Mean(within.value if within else y.value - x.value, 0.0, math.inf), "none"
        basis = "tracks"
    return Mean(y.value - x.value, x.variance + y.variance, _welch_freedom(x, y)), basis


def _within_days(a: _Days, b: _Days) -> Mean | None:
    """Fit a level for each day and one difference by least squares, or return None.

    With one replicate of each on every day, this is Student's paired comparison.
    """
    if not (shared := [day for day in a if day in b]):
        return None
    weights = np.array([1 / (1 / len(a[day]) + 1 / len(b[day])) for day in shared])
    changes = np.array([fmean(b[day]) - fmean(a[day]) for day in shared])
    value, cells = float(weights @ changes / weights.sum()), [*a.values(), *b.values()]
    squares = weights @ (changes - value) ** 2 + sum(map(_squares, cells))
    freedom = sum(map(len, cells)) - len(a | b) - 1
    return Mean(value, float(squares / weights.sum() / max(freedom, 1)), freedom)


def _welch_freedom(*means: Mean) -> float:
    """Return Welch's (1947) degrees of freedom. Satterthwaite's are too few for 2 or 3 units.

    They are capped, because a few replicates may agree by chance and understate their variance.
    """
    freedoms = [mean.freedom for mean in means]
    most = min(2 * min(freedoms) + 1, sum(freedoms))
    spread = sum(mean.variance**2 / (mean.freedom + 2) for mean in means)
    total = sum(mean.variance for mean in means)
    return min(total**2 / spread - 2, most) if spread else most


def _unseen_error(replicates: Sequence[Measurement], logs: bool, unshared: float) -> float:
    """Return the half-width that a condition adds to a contrast, beyond its replicates' spread."""
    units = [each.estimate.value if logs else 1.0 for each in replicates]
    calibration = fmean(x.calibration / unit for x, unit in zip(replicates, units, strict=True))
    first, alone = replicates[0], len(replicates) == 1
    own = _OWN_SHARE if alone or first.joint else 0.0
    share = own + (1 - _OWN_SHARE) * unshared
    return math.hypot(calibration * math.sqrt(share), alone * first.sampling / units[0])


def _least_error(quantity: Quantity, replicates: Sequence[Measurement]) -> float:
    """Return the least half-width of a mean whose replicates may all sit at a limit, such as 0."""
    if quantity.scale == "share":
        value = fmean(each.estimate.value for each in replicates)
        return half_width(quantity, interval_of(quantity, Mean(value, 0, math.inf), 0, replicates))
    return fmean(each.sampling * quantity.is_bound(each.estimate) for each in replicates)


def interval_of(
    quantity: Quantity, mean: Mean, calibration: float, parts: Sequence[Measurement]
) -> Estimate:
    """Return the interval of a mean of `parts`, widened by the calibration's half-width."""
    value, reach = mean.value, math.hypot(mean.reach, calibration)
    if quantity.scale == "share":
        cells = sum(_cells_behind(each.estimate) for each in parts)
        return quantity.estimate(mean, Mean(value, 0, cells - 1)) or _without_interval(value)
    if all(quantity.is_bound(each.estimate) for each in parts):
        return Estimate(value, 0.0, max(value + reach, fmean(each.estimate.high for each in parts)))
    if in_logs(quantity, parts):
        factor = math.exp(min(reach / value, 100))
        return quantity.bounded(Estimate(value, value / factor, value * factor))
    return quantity.bounded(Estimate(value, value - reach, value + reach))


def _cells_behind(share: Estimate) -> float:
    """Return the number of cells for which a fraction would have this Wilson interval."""
    end = share.low if share.value > 0.5 else share.high
    return max(_Z_95**2 * end * (1 - end) / max((end - share.value) ** 2, 1e-12), 1.0)


def _fieller(change: Callable[[float], _Change]) -> Estimate | None:
    """Return the ratio of two means with Fieller's interval: all ratios that pass the test."""
    other, found = change(0).mean.value, change(1)
    first = other - found.mean.value
    if first <= 1e-9 * other or other < 0:
        return None

    def excess(factor: float) -> float:
        tried = change(factor)
        return abs(tried.mean.value) - tried.reach

    value = other / first
    most = _WIDEST * max(value, 1)
    if found.basis == "none" or excess(most) <= 0:
        # If the first may be zero, even the ratio's value says nothing.
        return _without_interval(value) if found.basis == "none" else None
    low = _root(excess, 0, value) if excess(0) > 0 else 0.0
    return Estimate(value, low, _root(excess, most, value))


def _root(function: Callable[[float], float], positive: float, other: float) -> float:
    """Find by bisection where a function stops being positive."""
    for _ in range(36):
        middle = (positive + other) / 2
        positive, other = (middle, other) if function(middle) > 0 else (positive, middle)
    return other


def _without_interval(value: float) -> Estimate:
    return Estimate(value, math.nan, math.nan)
