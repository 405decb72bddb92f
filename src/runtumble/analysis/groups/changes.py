"""Whether speed or tumbling changes during a recording, and how.

A quantity is taken to be constant, to drift, or to make a step from which it recovers
exponentially or not at all. The best of these courses is found by least squares. It counts as a
change if it is large, and far beyond the scatter between tracks.
"""

import math
from dataclasses import dataclass
from itertools import combinations
from typing import Literal, NamedTuple

import numpy as np
from scipy import sparse

from runtumble.aliases import Bools, Floats, Ints
from runtumble.estimate import Estimate, from_resamples
from runtumble.quantities.sample import Sample
from runtumble.tracks.geometry import group_sums, ratio, room
from runtumble.tracks.ratios import Mean, Sums

Shape = Literal["step", "drift", "irregular"]

_NARROWEST_BIN, _MOST_BINS = 0.25, 480  # s, and the number of time bins
_SHORTEST = 4.0  # s, of a recording that is searched
_BASELINE = 1.5  # s before a step and after it, at least
_LEAST_TIME = 0.03  # the same, as a share of the tracked time
_BRIEFEST_RESPONSE = 1.0  # s
_CHORD = 0.1  # s, over which a speed is taken
_LEAST_TRACKS, _LEAST_TURNS = 8, 40
_P_VALUE = 2e-5  # It is so small because about a hundred independent courses are tried.
_LEAST_CHANGE = {"large_turn_frequency": 0.25, "speed": 0.1}
_STEP_PENALTY = 6  # by which a step must lower χ² more than a drift does
_BLOCKS = 20  # in which a course is drawn
_RESAMPLES = 200
_MOST_UNITS = 2000  # that are resampled; more tracks are bundled


@dataclass(frozen=True, eq=False)
class Change:
    """How one quantity changes. Times are counted from the start of the recording."""

    key: str
    shape: Shape
    size: Estimate  # relative: just after a step to before it, or a drift's end to its start
    onset: Estimate | None  # of a step
    adaptation_time: Estimate | None  # if it is seen to recover
    times: Floats
    course: Floats  # the fitted values at those times, over the recording's mean

    def at(self, times: Floats) -> Floats:
        """Return the fitted course at any times."""
        return np.maximum(np.interp(times, self.times, self.course), 0.05)


class Series(NamedTuple):
    """The numerator and denominator of a quantity, as sparse arrays of (tracks, bins)."""

    top: sparse.csr_array
    bottom: sparse.csr_array
    width: float  # of a bin, in s
    counted: bool  # whether the numerator is a count of events
    mean: float  # in the quantity's unit; the denominator is scaled so that the ratio is about 1


class _Fits(NamedTuple):
    """The best step, or the best drift, for each resample. Its course is level + rise × shape."""

    gain: Floats  # the fall in the weighted sum of squares
    level: Floats
    rise: Floats
    choice: Ints  # the shape's index among those that were tried


def time_series(sample: Sample, elapsed: Floats, tumbles: bool) -> dict[str, Series]:
    """Return by their keys the speed, and the large turns if the `tumbles` can be trusted.

    `elapsed` is each point's time since the start of its recording. A quantity is left out if the
    recording has too few tracks, seconds or turns to show its course.
    """
    tracks, events = sample.tracks, sample.events
    if tracks.n_tracks < _LEAST_TRACKS:
        return {}
    used = _comparable(sample, elapsed)
    span = elapsed[used].max()
    if span < _SHORTEST:
        return {}
    width = math.ceil(max(_NARROWEST_BIN, span / _MOST_BINS) * tracks.fps - 0.01) / tracks.fps
    bins = ((elapsed[used] + 0.5 / tracks.fps) / width).astype(np.int64)

    def series(top: Floats, bottom: Floats, counted: bool) -> Series:
        # Files may differ in level and in length, which is no change in time.
        source = tracks.source_index[tracks.track_index[used]]
        level = ratio(group_sums(source, top[used], 0), group_sums(source, bottom[used], 0))
        parts = top[used], bottom[used] * np.nan_to_num(level)[source]
        places = tracks.track_index[used], bins
        top_sums, bottom_sums = (sparse.csr_array((x, places)) for x in parts)
        mean = tracks.fps * top[used].sum() / max(bottom[used].sum(), 1)
        return Series(top_sums, bottom_sums, width, counted, float(mean))

    speeds, in_run = sample.run_speeds(_CHORD)
    weights, large = in_run.astype(float), sample.large_turns
    found = {"speed": series(speeds * weights, weights, False)}
    if tumbles and large.sum() >= _LEAST_TURNS:
        onsets = np.zeros(tracks.n_points)
        onsets[events.offsets[:-1][large]] = 1
        # A turn is counted only if it ends before its track does.
        behind = room(events.offsets)[0]
        ahead = sample.at_points(events.time_left) * tracks.fps - behind
        fits = np.searchsorted(np.sort(np.diff(events.offsets)[large]), ahead - 0.25) / large.sum()
        fits *= room(tracks.segment_offsets)[0] > 1
        found["large_turn_frequency"] = series(onsets * (fits > 0), fits, True)
    return found


def observed_course(series: Series) -> tuple[Floats, list[Estimate | None]]:
    """Return the edges of some equal spans of time, and the observed value in each."""
    blocks = _blocks(series)
    top, bottom = (x @ np.eye(blocks[-1] + 1)[blocks] for x in (series.top, series.bottom))
    means = (Sums(a * series.mean, b).pooled() for a, b in zip(top.T, bottom.T, strict=True))
    edges = np.flatnonzero(np.diff(blocks, prepend=-1, append=-1)).astype(float)
    return edges * series.width, [mean.estimate if mean else None for mean in means]


def _blocks(series: Series) -> Ints:
    """Return for each bin its number among some longer spans of time."""
    bins = series.top.shape[1]
    return np.arange(bins) * int(np.clip(bins * series.width, 2, min(_BLOCKS, bins))) // bins


def _comparable(sample: Sample, elapsed: Floats) -> Bools:
    """Return the points by which times can be compared.

    If no track starts late, as when each has a clock of its own, later times show only the cells
    that stay in view. The longer half of the tracks is then followed for as long as they all last.
    """
    tracks = sample.tracks
    starts, ends = elapsed[tracks.offsets[:-1]], elapsed[tracks.offsets[1:] - 1]
    median = np.sort(ends)[len(ends) // 2]
    if np.mean(starts > 0.25 * median) > 0.1:
        return np.ones(tracks.n_points, dtype=bool)
    return (ends >= median)[tracks.track_index] & (elapsed <= median)


def find_change(key: str, series: Series, seed: int) -> Change | None:
    """Return the course that describes a series best, if it is beyond chance and large."""
    if not (best := _best_course(series, _LEAST_CHANGE[key])):
        return None
    shape, course = best
    top, bottom = _resampled(series, seed)
    times = (np.arange(top.shape[1]) + 0.5) * series.width
    fits = _fit_steps(top, bottom, series.width) if shape == "step" else _fit_drifts(top, bottom)
    size = np.maximum(ratio(fits.rise, fits.level), -1)
    # If the residuals still show a change, neither a step nor a drift describes it.
    rest = series._replace(bottom=sparse.csr_array(series.bottom * np.maximum(course, 0.05)))
    if _best_course(rest, _LEAST_CHANGE[key]) or not np.isfinite(size[0]):
        block = _blocks(series)
        in_block = np.eye(block[-1] + 1)[block]
        levels = ratio(top @ in_block, bottom @ in_block)
        size = np.nanmax(levels, axis=1) - np.nanmin(levels, axis=1)
        course = np.nan_to_num(levels[0], nan=1)[block]
        return Change(key, "irregular", from_resamples(size[0], size), None, None, times, course)
    onset = adaptation = None
    if shape == "step":
        which, start = np.divmod(fits.choice, len(times))
        onset = from_resamples(start[0] * series.width, start * series.width)
        onset = Estimate(onset.value, onset.low - series.width / 2, onset.high + series.width / 2)
        decays = _decay_times(len(times) * series.width)
        lasting = np.minimum(decays[which], decays[-2])
        adaptation = from_resamples(lasting[0], lasting)
        adaptation = adaptation if adaptation.high < decays[-2] else None
    return Change(key, shape, from_resamples(size[0], size), onset, adaptation, times, course)


def _best_course(series: Series, least: float) -> tuple[Shape, Floats] | None:
    """Return the shape and the values of the best course, or None if a constant will do."""
    top, bottom = series.top.sum(axis=0)[None], series.bottom.sum(axis=0)[None]
    if not bottom.any():
        return None
    bins = top.shape[1]
    step, drift = _fit_steps(top, bottom, series.width), _fit_drifts(top, bottom)
    which, start = divmod(int(step.choice[0]), bins)
    since = (np.arange(bins) - start) * series.width
    decay = np.exp(-np.abs(since) / _decay_times(bins * series.width)[which]) * (since >= 0)
    ramp = _drifts(bins)[drift.choice[0]]
    tests = [_slope(series, decay), _slope(series, ramp)]
    # A fit's gain divided by its χ² gives the residual variance, in which the penalty is counted.
    both = zip((step, drift), tests, strict=True)
    scatter = max(
        (f.gain[0] * t.variance / t.value**2 for f, t in both if t and t.value), default=0
    )
    is_step = step.gain[0] > drift.gain[0] + _STEP_PENALTY * scatter
    fit, shape, test = (step, decay, tests[0]) if is_step else (drift, ramp, tests[1])
    large = abs(fit.rise[0]) > least * max(fit.level[0], fit.level[0] + fit.rise[0])
    if not (large and test and test.chance < _P_VALUE):
        return None
    return "step" if is_step else "drift", fit.level[0] + fit.rise[0] * shape


def _slope(series: Series, shape: Floats) -> Mean | None:
    """Return the regression of a series on a shape, with its variance from the tracks' scatter."""
    bottom = series.bottom.sum(axis=0)
    centred, mean = shape - shape @ bottom / bottom.sum(), series.top.sum() / bottom.sum()
    sums = Sums(series.top @ centred - mean * (series.bottom @ centred), series.bottom @ centred**2)
    if not (slope := sums.pooled()):
        return None
    # A few tracks may carry nearly all the weight, and a few counts may agree by chance.
    freedom = max(sums.bottom.sum() ** 2 / (sums.bottom**2).sum() - 1, 1)
    least = series.counted * max(mean + slope.value * centred.max(), mean) / sums.bottom.sum()
    return Mean(slope.value, max(slope.variance, least), freedom)


def _decay_times(span: float) -> Floats:
    """Return the adaptation times that are tried. The last is that of a step that lasts."""
    return np.append(np.geomspace(_BRIEFEST_RESPONSE, 2 * span, 40), np.inf)


def _fit_steps(top: Floats, bottom: Floats, width: float) -> _Fits:
    """Fit a step at every bin, with every adaptation time, to each row."""
    rows, bins = top.shape
    kept = np.exp(-width / _decay_times(bins * width))
    factors = np.array([kept, kept, kept**2])[:, None]
    values, sums = np.array([top, bottom, bottom]), np.zeros((bins + 1, 3, rows, len(kept)))
    for k in reversed(range(bins)):
        sums[k] = values[:, :, k, None] + factors * sums[k + 1]
    share, place = np.cumsum(bottom[0]) / bottom[0].sum(), np.arange(bins) * width
    allowed = np.minimum(share - bottom[0] / bottom[0].sum(), 1 - share) > _LEAST_TIME
    allowed &= np.minimum(place, place[::-1]) >= _BASELINE
    products = np.moveaxis(sums[:-1], 0, -1) * allowed
    return _regress(top, bottom, *products.reshape(3, rows, -1))


def _drifts(bins: int) -> Floats:
    """Return gradual courses from 0 to 1: ramps over a third of the time or more, and decays."""
    x = np.linspace(0, 1, bins)
    ramps = [
        np.clip((6 * x - a) / (b - a), 0, 1) for a, b in combinations(range(7), 2) if b > a + 1
    ]
    return np.array([*ramps, *(np.expm1(-k * x) / np.expm1(-k) for k in (1, 2, 4))])


def _fit_drifts(top: Floats, bottom: Floats) -> _Fits:
    """Fit every gradual course to each row."""
    shapes = _drifts(top.shape[1]).T
    return _regress(top, bottom, top @ shapes, bottom @ shapes, bottom @ shapes**2)


def _regress(top: Floats, bottom: Floats, with_top: Floats, first: Floats, second: Floats) -> _Fits:
    """Choose each row's best shape, from its products with `top` and its moments over `bottom`."""
    total = bottom.sum(axis=1, keepdims=True) + 1e-300
    mean = top.sum(axis=1, keepdims=True) / total
    covariance, variance = with_top - mean * first, second - first**2 / total
    rise = covariance / np.where(variance > 1e-9 * total, variance, np.inf)
    choice = np.argmax(rise * covariance, axis=1)
    fits = (rise * covariance, mean - rise * first / total, rise)
    gain, level, rise = (x[np.arange(len(top)), choice] for x in fits)
    return _Fits(gain, level, rise, choice)


def _resampled(series: Series, seed: int) -> tuple[Floats, Floats]:
    """Return the sums in each bin: first those of the data, then those of resampled tracks."""
    tracks = series.top.shape[0]
    units = min(tracks, _MOST_UNITS)
    weights = np.random.default_rng(seed).exponential(size=(_RESAMPLES + 1, units))
    weights[0] = 1
    bundles = sparse.csr_array((np.ones(tracks), (np.arange(tracks) % units, np.arange(tracks))))
    return weights @ (bundles @ series.top), weights @ (bundles @ series.bottom)
