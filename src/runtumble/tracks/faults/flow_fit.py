"""Measuring the flow of the liquid from the cells that it carries.

The mean velocity will not do, since a few straight runs give a large one by chance. But a cell
swims as fast in one direction as in another. So if its velocity is v before a turn and w after it,
the flow u has |v − u| = |w − u|, which is (w − v)·((v + w)/2 − u) = 0. Least squares over many
such pairs gives u. A cell that does not swim has v = w = u but for noise, and so fits too.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from runtumble.aliases import Bools, Floats, Ints
from runtumble.tracks.faults.passive import CHORD, courses_of
from runtumble.tracks.faults.steps import Steps
from runtumble.tracks.geometry import frames_in, group_sums

LEAST_TRACKS = 3
_LAGS = 0.3, 1.0, 2.5  # s. Short ones follow a flow that changes; long ones see cells turn farther
_PAIRS = 12_000  # for each lag
_GROUPS = 16  # of tracks, each of which in turn tests a fit to the others
_KNOTS = (2, 3, 5, 9, 17, 33)
_BINS = 64
_BRIEFEST = 0.45  # s between knots


@dataclass(frozen=True, eq=False)
class Flow:
    velocity: Floats  # in each slot of `Steps.slots`, in length a second
    doubt: float  # the chance of so good a fit with no flow
    swimming_speed: float  # of the faster cells, relative to the liquid
    may_be_chemotaxis: bool


@dataclass(frozen=True, eq=False)
class _Pairs:
    """Velocities of one cell at two times."""

    track: Ints
    bins: Ints  # of time, shape (2, pairs)
    change: Floats
    middle: Floats

    def less(self, flow: Floats) -> "_Pairs":
        early, late = flow.take(self.bins, axis=0)
        return replace(
            self, change=self.change - late + early, middle=self.middle - (early + late) / 2
        )


def fit_flow(steps: Steps) -> Flow | None:
    """The flow over time, as simple as the tracks allow. None if they are too few to tell."""
    tracks, frames = steps.tracks, int(steps.slots.max()) + 1
    moving = ~courses_of(steps, 3 * _PAIRS).resting
    close = _pairs(steps, moving, _LAGS[:1], 2 * _PAIRS)
    if len(np.unique(close.track)) < LEAST_TRACKS:
        return None
    knots = [k for k in _KNOTS if frames / tracks.fps / (k - 1) >= _BRIEFEST]
    flow, doubt = _reweighted_fit(close, knots)
    if not np.ptp(flow, axis=0).any():
        flow, doubt = 0 * flow, 1.0
    steady, steady_doubt = _reweighted_fit(_pairs(steps, moving, _LAGS, _PAIRS).less(flow), [])
    flow += steady
    at = (np.arange(frames) - 0.5) / frames * _BINS - 0.5  # a step ends in its frame
    velocity = np.column_stack([np.interp(at, np.arange(_BINS), axis) for axis in flow.T])
    own = close.less(flow)
    speed = float(np.quantile(np.linalg.norm(own.middle + own.change / 2, axis=1), 0.9))
    doubt = min(doubt, steady_doubt)
    biased = doubt > 0.2 or _may_be_chemotaxis(_pairs(steps, moving, (CHORD,), 2 * _PAIRS), flow)
    return Flow(velocity, doubt, speed, biased)


def _pairs(steps: Steps, moving: Bools, lags: tuple[float, ...], most: int) -> _Pairs:
    tracks, chord = steps.tracks, frames_in(CHORD, steps.tracks)
    parts = []
    for lag in sorted({max(frames_in(seconds, tracks), chord) for seconds in lags}):
        first = steps.starts(lag + chord, most)
        parts.append(first[moving[tracks.track_index[first]]] + np.array([[0], [lag]]))
    at = np.hstack(parts)
    ends, starts = (tracks.positions.take(points, axis=0) for points in (at + chord, at))
    early, late = (ends - starts) * (tracks.fps / chord)
    sizes = _dot(late - early, late - early)
    # False links give changes far beyond those of any turn.
    largest = 16 * np.quantile(sizes, 0.95) if len(sizes) else 0
    used = np.flatnonzero((sizes > 0) & (sizes <= largest))
    when = (steps.slots[at[:, used]] + chord / 2) / (steps.slots.max() + 1)
    bins = np.minimum(when * _BINS, _BINS - 1).astype(np.int64)
    track = tracks.track_index[at[0, used]]
    return _Pairs(track, bins, (late - early).take(used, 0), (late + early).take(used, 0) / 2)


def _may_be_chemotaxis(pairs: _Pairs, flow: Floats) -> bool:
    """Chemotaxis lengthens some runs, but runs end as often as they begin, in any direction.

    So the sharpest changes of velocity show a third of such a drift at most, but all of a flow.
    """
    if not len(pairs.track):
        return False
    mean, usual = pairs.middle.mean(axis=0), flow[pairs.bins[0]].mean(axis=0)
    if 2 * usual @ usual < np.mean(np.sum(flow[pairs.bins[0]] ** 2, axis=1)):
        return False  # it goes to and fro
    steady = pairs.less(flow - usual)
    sizes = _dot(steady.change, steady.change)
    sharp = sizes >= np.quantile(sizes, 0.85)
    change, middle = steady.change[sharp], steady.middle[sharp]
    in_turns = np.linalg.lstsq(change, _dot(change, middle))[0]
    return bool(in_turns @ usual < 0.55 * mean @ usual)


def _reweighted_fit(pairs: _Pairs, knots: list[int]) -> tuple[Floats, float]:
    flow, doubt = _best_fit(pairs, np.ones(len(pairs.track)), knots)
    for _ in range(2 * (doubt < 0.5)):
        flow, doubt = _best_fit(pairs, _weights(pairs.less(flow)), knots)
    return flow, doubt


def _weights(pairs: _Pairs) -> Floats:
    """A track counts for more if it fits well, as a cell does that only drifts."""
    sizes = _dot(pairs.change, pairs.change)
    misses = _dot(pairs.change, pairs.middle) ** 2
    counts, turning, missed = (np.bincount(pairs.track, of) for of in (None, sizes, misses))
    # A short track may fit well by luck, so each starts out with a few ordinary pairs.
    share = 5 / (np.maximum(counts, 1) + 5) ** 2
    usual = misses.sum() / sizes.sum()
    scatter = missed / np.maximum(turning, 1e-300) + usual * (share + 0.01)
    # Swimmers all count alike, or those that agree with a chance drift would confirm it.
    scatter = np.minimum(scatter, 0.25 * usual)
    return (1 / (scatter * (turning / np.maximum(counts, 1) + sizes.mean()) + 1e-300))[pairs.track]


def _best_fit(pairs: _Pairs, weights: Floats, knots: list[int]) -> tuple[Floats, float]:
    """The flow in each bin, and its doubt. More knots must clearly predict unseen tracks better."""
    matrices, targets = _normal_equations(pairs, weights / weights.max())
    flow, loss = _cross_validated(matrices, targets, np.ones((_BINS, 1)))
    centres = (np.arange(_BINS) + 0.5) / _BINS
    for count in knots:
        hats = np.maximum(1 - np.abs(centres[:, None] * (count - 1) - np.arange(count)), 0)
        finer, finer_loss = _cross_validated(matrices, targets, hats)
        if _doubt(finer_loss - loss) < 0.07:
            flow, loss = finer, finer_loss
    return flow, _doubt(loss)


def _normal_equations(pairs: _Pairs, weights: Floats) -> tuple[Floats, Floats]:
    """Their two sides, for each group of tracks and bin of time."""
    information = np.bincount(pairs.track, weights * _dot(pairs.change, pairs.change))
    groups = min(_GROUPS, int(np.count_nonzero(information)))
    group = np.argsort(np.argsort(-information)) % groups
    cell, dims = group[pairs.track] * _BINS + pairs.bins.sum(axis=0) // 2, pairs.change.shape[1]
    along = _dot(pairs.change, pairs.middle)
    sums = np.array(
        [
            [
                group_sums(cell, weights * axis * by, groups * _BINS)
                for by in (*pairs.change.T, along)
            ]
            for axis in pairs.change.T
        ]
    )
    sums = sums.transpose(2, 0, 1).reshape(groups, _BINS, dims, dims + 1)
    return sums[..., :dims], sums[..., dims]


def _cross_validated(matrices: Floats, targets: Floats, basis: Floats) -> tuple[Floats, Floats]:
    """The fit to all groups; and each group's loss under a fit to the others, less with no flow."""
    groups, _, dims = targets.shape
    count = basis.shape[1]
    size = count * dims
    products = (basis[:, :, None] * basis[:, None, :]).reshape(_BINS, -1)
    left = (products.T @ matrices.reshape(groups, _BINS, -1)).reshape(
        groups, count, count, dims, dims
    )
    left = left.transpose(0, 1, 3, 2, 4).reshape(groups, size, size)
    right = (basis.T @ targets).reshape(groups, size)
    # Where no cell is seen, the flow goes on as it was.
    slopes = np.diff(np.eye(count), axis=0)
    stiffness = np.kron(0.02 * slopes.T @ slopes + 1e-9 * np.eye(count), np.eye(dims))
    total = left.sum(axis=0)
    total += stiffness * np.trace(total) / size
    others = np.linalg.solve(total - left, (right.sum(axis=0) - right)[..., None])[..., 0]
    loss = np.einsum("gi,gij,gj->g", others, left, others) - 2 * _dot(others, right)
    return basis @ np.linalg.solve(total, right.sum(axis=0)).reshape(count, dims), loss


def _dot(a: Floats, b: Floats) -> Floats:
    return np.einsum("ij,ij->i", a, b)


def _doubt(losses: Floats) -> float:
    """The one-sided p value of a t test that the losses are below zero."""
    error = losses.std(ddof=1) / np.sqrt(len(losses))
    return float(special.stdtr(len(losses) - 1, losses.mean() / error)) if error > 0 else 1.0
