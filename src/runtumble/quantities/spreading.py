"""Quantities of transport: effective diffusion, persistence, run length and motile fraction."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from runtumble.aliases import Floats
from runtumble.quantities.ground_truth import GroundTruth, durations, per_ending, quotient
from runtumble.quantities.quantity import Quantity
from runtumble.quantities.sample import Sample
from runtumble.tracks.gaps import cut_at_leaps
from runtumble.tracks.geometry import frames_in, group_sums, ratio, room
from runtumble.tracks.patterns import LARGE_TURN
from runtumble.tracks.ratios import Sums, linearised

_CHORD = 0.1  # s, over which a velocity is taken
_LAG_IN_TURNS = 3  # the lag spans so many large turns, if the tracks allow
_TRUE_LAG_IN_TURNS = 5  # the same for the true value
_LEAST_REACHING = 0.25  # the least share of the points that have the lag ahead of them
_MOST_CORRELATION = 0.7  # of the velocity at that lag; with more, its tail is unknown
_LEAST_LAGS = 20  # in the whole recording; with fewer, its own spreading would pass for a drift
_MOST_STARTS = 150_000  # more add nothing, since they overlap

_Formula = Callable[[float, float, float], float]


def _products(positions: Floats, dt: float) -> list[Floats]:
    """Return half the MSD's slope, the correlation and the squared speed, from two chords.

    That slope is the integral of the velocity's correlation up to the lag.
    """
    start, next_, later, last = positions
    dot = partial(np.einsum, "...i,...i")
    early, late = next_ - start, last - later
    square = (dot(early, early) + dot(late, late)) / 2
    slope = (dot(last - start, early + late) - square) / 2
    return [slope / dt, dot(early, late) / dt**2, square / dt**2]


def _persistence(integral: float, correlation: float, square: float) -> float:
    """Return the persistence time, with the correlation continued as an exponential decay."""
    return (
        integral / (square - correlation) if correlation < _MOST_CORRELATION * square else math.nan
    )


def _diffusion(dims: int, integral: float, correlation: float, square: float) -> float:
    """Return the diffusion coefficient: squared speed × persistence time / dimensions."""
    return square * _persistence(integral, correlation, square) / dims


def _from_chord_pairs(formula: _Formula, sample: Sample) -> Sums:
    """Apply a formula to the means of `_products` over pairs of chords a few turns apart.

    The mean drift is removed first.
    """
    tracks, reach = sample.tracks, frames_in(_CHORD, sample.tracks)
    behind, ahead = room(cut_at_leaps(tracks).offsets)
    points = np.arange(tracks.n_points)
    elapsed = tracks.frame - tracks.frame[points - behind]
    left = tracks.frame[points + ahead] - tracks.frame
    turns = int(np.count_nonzero(sample.large_turns))
    wanted = _LAG_IN_TURNS * tracks.n_points / max(turns, 1)
    lag = max(int(min(wanted, np.quantile(left, 1 - _LEAST_REACHING) - reach)), reach + 1)

    # One clock for all the paths in turn, on which a later point can be looked up.
    clock = np.cumsum(np.where(behind == 0, 1, np.diff(tracks.frame, prepend=0)))
    stride = math.ceil(tracks.n_points / _MOST_STARTS)
    first = np.flatnonzero((left >= lag + reach) & (elapsed % stride == 0))
    first = first if tracks.n_points >= _LEAST_LAGS * lag else first[:0]
    times = clock[first] + np.array([[0], [reach], [lag], [lag + reach]])
    indices = np.searchsorted(clock, times)
    indices = indices[:, (clock[indices] == times).all(axis=0)]

    positions = tracks.positions[indices]
    if indices.size:
        drift = (positions[-1] - positions[0]).mean(axis=0) / (lag + reach)
        positions -= np.multiply.outer([0, reach, lag, lag + reach], drift)[:, None]
    unit = sample.unit_of_point[indices[0]]
    columns = [*_products(positions, reach / tracks.fps), np.ones(len(unit))]
    sums = [group_sums(unit, column, sample.units) for column in columns]
    return linearised(lambda a, b, c, n: formula(a / n, b / n, c / n), sums, sums[-1])


def _true_diffusion(truth: GroundTruth) -> float:
    """Return the simulated cells' effective diffusion, by the formula that is used on tracks."""
    events, (cells, frames, dims) = truth.events, truth.positions.shape
    turns = int(np.count_nonzero(~events["is_run"] & (events["angle"] >= LARGE_TURN)))
    lag = max(int(min(_TRUE_LAG_IN_TURNS * cells * frames / max(turns, 1), frames / 2)), 2)
    drift = (truth.positions[:, -1] - truth.positions[:, 0]).mean(axis=0) / (frames - 1)
    first = np.arange(0, frames - lag - 1, math.ceil(lag / 8))
    positions = np.array([truth.positions[:, first + k] - k * drift for k in (0, 1, lag, lag + 1)])
    return _diffusion(dims, *(float(x.mean()) for x in _products(positions, 1 / truth.fps)))


def _true_persistence(truth: GroundTruth) -> float:
    """Return the persistence time that goes with that diffusion and the mean squared speed."""
    seconds = durations(truth)
    square = np.nansum(ratio(truth.events["distance"] ** 2, seconds)) / seconds.sum()
    return quotient(truth.positions.shape[2] * _true_diffusion(truth), square)


def _run_length(sample: Sample) -> Sums:
    """Measure the distance swum in runs, over the number of runs that were seen to end."""
    events, runs = sample.events, ~sample.events.tumble
    lengths = np.nan_to_num(events.speed) * events.duration
    return sample.over_events(runs * lengths, runs & events.ended)


def _motile_fraction(sample: Sample) -> Sums:
    assert sample.motile_time
    return sample.motile_time


TRANSPORT = (
    Quantity(
        key="effective_diffusion",
        label="Effective diffusion",
        unit="{length}²/s",
        meaning="How quickly the population spreads out over long times, not counting any drift.",
        measure=lambda sample: _from_chord_pairs(partial(_diffusion, sample.tracks.dims), sample),
        read_true_value=_true_diffusion,
        without_tumbles="value",
    ),
    Quantity(
        key="persistence_time",
        label="Persistence time",
        unit="s",
        meaning="The time over which a cell keeps roughly the same direction, despite its tumbles.",
        measure=partial(_from_chord_pairs, _persistence),
        read_true_value=_true_persistence,
        without_tumbles="value",
    ),
    Quantity(
        key="run_length",
        label="Run length",
        unit="{length}",
        meaning="The mean distance that a cell swims in one run.",
        measure=_run_length,
        read_true_value=lambda truth: per_ending(
            truth, truth.events["is_run"], truth.events["distance"]
        ),
    ),
    Quantity(
        key="swimming_share",
        label="Motile fraction",
        unit="",
        meaning="The fraction of the cells in view that swim. It assumes that every tracked object "
        "is a cell, and that still cells were tracked as completely as swimming ones.",
        measure=_motile_fraction,
        read_true_value=None,
        applies=lambda sample: sample.motile_time is not None,
        scale="share",
        most=1,
        without_tumbles="value",
    ),
)
