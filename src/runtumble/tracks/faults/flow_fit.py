"""Measuring the flow of the liquid from the cells that it carries.

The mean velocity will not do, since a few straight runs give a large one by chance. But a cell
swims as fast in one direction as in another. So if its velocity is v before a turn and w after it,
the flow u has |v − u| = |w − u|, which is (w − v)·((v + w)/2 − u) = 0. Least squares over many
such pairs gives u. A cell that does not swim has v = w = u but for noise, and so fits too.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from runtumble.aliases import Floats
from runtumble.tracks.faults.passive import CHORD, courses_of, shared_velocity
from runtumble.tracks.faults.steps import Steps
from runtumble.tracks.faults.velocity_pairs import (
    BINS,
    Pairs,
    groups_of,
    mixed_pairs,
    own_pairs,
    pairs_at,
)
from runtumble.tracks.geometry import group_sums

LEAST_TRACKS = 3
_LAGS = 0.3, 1.0, 2.5  # s. Short ones follow a flow that changes; long ones see cells turn farther
_PAIRS = 8_000  # of each kind
_KNOTS = (2, 3, 5, 9, 17, 33)
_BRIEFEST = 0.45  # s between knots
_CHANGES = 0.005  # the doubt below which a flow is taken to change with time


@dataclass(frozen=True, eq=False)
class FittedFlow:
    velocity: Floats  # in each slot of `Steps.slots`, in length a second
    doubt: float  # the chance of so good a fit with no flow
    swimming_speed: float  # of the faster cells, relative to the liquid
    is_chemotaxis: bool
    has_dead_cells: bool


def fit_flow(steps: Steps) -> FittedFlow | None:
    """The flow over time, as simple as the tracks allow. None if they are too few to tell."""
    frames, courses = int(steps.slots.max()) + 1, courses_of(steps, 4 * _PAIRS)
    groups = groups_of(steps, ~courses.resting)
    close = pairs_at(steps, groups, own_pairs(steps, groups, _LAGS[0], 2 * _PAIRS))
    if len(np.unique(close.group)) < LEAST_TRACKS:
        return None
    knots = [k for k in _KNOTS if frames / steps.tracks.fps / (k - 1) >= _BRIEFEST]
    flow, doubt = _changing_flow(close, knots)
    changes = doubt < _CHANGES
    starts = [own_pairs(steps, groups, lag, _PAIRS) for lag in _LAGS]
    if changes:
        rest = pairs_at(steps, groups, np.hstack(starts)).less(flow)
        flow += _with_covariance(rest, _weights(rest))[0]
    else:
        starts.append(mixed_pairs(steps, groups, 2 * _PAIRS))
        steady, doubt = _steady_flow(pairs_at(steps, groups, np.hstack(starts)))
        flow = np.tile(steady, (BINS, 1))
    drifting = None if changes else shared_velocity(courses)
    # Dead cells know best, unless they lag far behind the swimmers, as they do on the glass.
    if drifting is not None and (
        doubt > 1e-3 or 4 * np.sum((flow[0] - drifting) ** 2) < drifting @ drifting
    ):
        flow, doubt = np.tile(drifting, (BINS, 1)), 0.0
    is_chemotaxis = False
    if doubt < 0.05 and drifting is None:
        turns = pairs_at(steps, groups, own_pairs(steps, groups, CHORD, 3 * _PAIRS))
        is_chemotaxis = _is_chemotaxis(turns, flow)
    at = (np.arange(frames) - 0.5) / frames * BINS - 0.5  # a step ends in its frame
    velocity = np.column_stack([np.interp(at, np.arange(BINS), axis) for axis in flow.T])
    own = close.less(flow)
    speed = float(np.quantile(np.linalg.norm(own.middle + own.change / 2, axis=1), 0.9))
    return FittedFlow(velocity, doubt, speed, is_chemotaxis, drifting is not None)


def _steady_flow(pairs: Pairs) -> tuple[Floats, float]:
    """With its doubt, from the jackknife over the groups."""
    flow, covariance, groups = _with_covariance(pairs, np.ones(len(pairs.track)))
    dims, variance = len(flow), np.trace(covariance)
    ratio = flow @ flow / variance if variance > 0 else 0.0
    return flow, float(special.fdtrc(dims, groups - 1, ratio))


def _with_covariance(pairs: Pairs, weights: Floats) -> tuple[Floats, Floats, int]:
    flow, others, _ = _cross_validated(*_normal_equations(pairs, weights), np.ones((BINS, 1)))
    return flow[0], np.cov(others.T, ddof=0) * (len(others) - 1), len(others)


def _is_chemotaxis(pairs: Pairs, flow: Floats) -> bool:
    """Chemotaxis lengthens some runs, but runs end as often as they begin, in any direction.

    So the sharpest changes of velocity show a third of such a drift at most, but all of a flow.
    """
    met = flow[pairs.bins[0]]
    if len(np.unique(pairs.group)) < LEAST_TRACKS:
        return False
    usual = met.mean(axis=0)
    if 2 * usual @ usual < np.mean(np.sum(met**2, axis=1)):
        return False  # it goes to and fro
    steady = pairs.less(flow - usual)
    sharp = steady.sizes >= np.quantile(steady.sizes, 0.85)
    in_turns, covariance, _ = _with_covariance(steady, np.where(sharp, 1.0, 1e-9))
    mean, error = pairs.middle.mean(axis=0) @ usual, np.sqrt(usual @ covariance @ usual)
    return bool(in_turns @ usual < min(0.7 * mean, mean - error))


def _changing_flow(pairs: Pairs, knots: list[int]) -> tuple[Floats, float]:
    """The flow in each bin, and the doubt that it changes at all."""
    flow, doubt = _best_course(pairs, np.ones(len(pairs.track)), knots)
    for _ in range(2 * (doubt < 0.5)):
        flow, doubt = _best_course(pairs, _weights(pairs.less(flow)), knots)
    return flow, doubt


def _weights(pairs: Pairs) -> Floats:
    """A track counts for more if it fits well, as a cell does that only drifts."""
    sizes, misses = pairs.sizes, pairs.misses**2
    counts, turning, missed = (np.bincount(pairs.track, of) for of in (None, sizes, misses))
    usual = misses.sum() / sizes.sum() or 1.0
    # A short track may fit well by luck, so each starts out with a few ordinary pairs.
    scatter = missed / np.maximum(turning, 1e-300) + usual * (5 / (counts + 5) ** 2 + 0.003)
    # Swimmers all count alike, or those that agree with a chance drift would confirm it.
    scatter = np.minimum(scatter, 0.25 * usual)
    return (1 / (scatter * (turning / np.maximum(counts, 1) + sizes.mean())))[pairs.track]


def _best_course(pairs: Pairs, weights: Floats, knots: list[int]) -> tuple[Floats, float]:
    """The broken line that best predicts unseen tracks, and the doubt that any beats a constant."""
    equations = _normal_equations(pairs, weights)
    flow, _, constant = _cross_validated(*equations, np.ones((BINS, 1)))
    centres, doubt, least = (np.arange(BINS) + 0.5) / BINS, 1.0, 0.0
    for count in knots:
        hats = np.maximum(1 - np.abs(centres[:, None] * (count - 1) - np.arange(count)), 0)
        finer, _, losses = _cross_validated(*equations, hats)
        gains = constant - losses
        # An effect of z standard errors gains z², give or take 2z.
        z = 2 * gains.mean() * np.sqrt(len(gains)) / (gains.std(ddof=1) or np.inf)
        doubt = min(doubt, float(special.stdtr(len(gains) - 1, -z)) * len(knots))
        if gains.sum() > least:
            flow, least = finer, gains.sum()
    return flow, doubt


def _normal_equations(pairs: Pairs, weights: Floats) -> tuple[Floats, Floats]:
    """Their two sides, for each group of tracks and bin of time."""
    groups, dims = int(pairs.group.max()) + 1, pairs.change.shape[1]
    cell = pairs.group * BINS + (pairs.bins[0] + pairs.bins[1]) // 2
    factors = [*pairs.change.T, pairs.misses]
    weighted = pairs.change.T * (weights / weights.max())
    sums = np.array([[group_sums(cell, a * b, groups * BINS) for b in factors] for a in weighted])
    sums = sums.transpose(2, 0, 1).reshape(groups, BINS, dims, dims + 1)
    sums = sums[np.bincount(pairs.group) > 0]
    return sums[..., :dims], sums[..., dims]


def _cross_validated(
    matrices: Floats, targets: Floats, basis: Floats
) -> tuple[Floats, Floats, Floats]:
    """The flow in each bin; the coefficients without each group; and each group's loss by those."""
    groups, _, dims = targets.shape
    count = basis.shape[1]
    size = count * dims
    products = (basis[:, :, None] * basis[:, None, :]).reshape(BINS, -1)
    left = products.T @ matrices.reshape(groups, BINS, -1)
    left = left.reshape(groups, count, count, dims, dims).swapaxes(2, 3).reshape(groups, size, size)
    right = (basis.T @ targets).reshape(groups, size)
    # Where no cell is seen, the flow goes on as it was.
    slopes = np.diff(np.eye(count), axis=0)
    stiffness = np.kron(0.005 * slopes.T @ slopes + 1e-9 * np.eye(count), np.eye(dims))
    total = left.sum(axis=0)
    total += stiffness * np.trace(total) / size
    others = np.linalg.solve(total - left, (right.sum(axis=0) - right)[..., None])[..., 0]
    losses = np.einsum("gi,gij,gj->g", others, left, others) - 2 * np.sum(others * right, axis=1)
    return basis @ np.linalg.solve(total, right.sum(axis=0)).reshape(count, dims), others, losses
