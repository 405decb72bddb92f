"""The deflection in time: transition tables, moments, and turns that stop at a random time.

A transition table says where x goes in a given time, for each normal score z. A draw is
x' = Q(z; x, gap), the quantile at probability Φ(z). Q is smooth in all three arguments even where
the density is a narrow moving peak, so it interpolates well.

Densities, moments and covariances take arrays of times of any shape, 0 included. The distribution
of a turn that stops at a random time is a mixture of p(x, t) over t.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammaincinv, ndtr

from runtumble._jit.compiler import inlined, kernel
from runtumble._jit.threads import map_blocks
from runtumble.aliases import Floats, Ints, Singles
from runtumble.turns.arguments import numbers
from runtumble.turns.distributions import EDGES, TurnLaw
from runtumble.turns.fokker_planck import Resolution, Solution, cubic_stencil, scaled_times, solve
from runtumble.turns.potential import AngleMoments, Well, weighted_moments

_LAST_SCORE = 6.0  # One draw in 5e8 lies beyond it, and is moved onto it.
_COLUMNS_PER_SCORE = 32
SCORES = np.linspace(-_LAST_SCORE, _LAST_SCORE, round(2 * _LAST_SCORE * _COLUMNS_PER_SCORE) + 1)
LEVELS = ndtr(SCORES)
# With these, a sum over the quantiles is an expectation.
SCORE_WEIGHTS = np.exp(-(SCORES**2) / 2) / np.exp(-(SCORES**2) / 2).sum()

_GAP_STEP = 0.15  # in ln(gap), between tables
_MOST_STARTS = 500
# Each of these is the rougher of the two resolutions from which a result is extrapolated.
_TABLE_RESOLUTION = Resolution(160, 0.04)
_ANGLE_RESOLUTION = Resolution(64, 0.08)
_ANGLE_SIGMA = 1e-3  # Starts crowd to within this of an end.

_PAIRS_AT_ONCE = 2**16  # Each pair of x and t needs about 0.5 kB.

_DURATION_NODES = 300


@dataclass(frozen=True, repr=False, eq=False)
class Transitions:
    """The transition distribution over each of a list of gaps, from anywhere in a range of x."""

    starts: Floats
    quantiles: Floats  # (anchors, starts, scores), at gaps that are even in the logarithm
    anchors: Ints  # (gaps, 4): the four anchors around each gap
    weights: Floats  # (gaps, 4)

    def table(self, gap: int) -> Floats:
        """Return the quantiles (starts, scores) for the gap with this index."""
        first = self.anchors[gap, 0]
        return np.einsum("a,asz->sz", self.weights[gap], self.quantiles[first : first + 4])


def transitions(
    well: Well, gaps: Floats, span: tuple[float, float], threads: int | None = None
) -> Transitions:
    """Tabulate the distribution after each of `gaps` (s), from any x within `span`."""
    scaled = scaled_times(well.D, gaps)
    position = np.log(scaled / scaled.min()) / _GAP_STEP
    stencil, weights = cubic_stencil(position, max(math.ceil(position.max()) + 2, 4))
    needed, anchors = np.unique(stencil.T, return_inverse=True)
    times = scaled.min() / well.D * np.exp(_GAP_STEP * needed)
    starts = _start_nodes(well, span, math.sqrt(2 * scaled.min()))
    quantiles = np.empty((len(times), len(starts), len(SCORES)))

    def fill(first: int, last: int) -> None:
        for i in range(first, last):
            # The errors of many short gaps add up, so a single solution would not do.
            rough, fine = _rough_and_fine_quantiles(well, times, starts[i], _TABLE_RESOLUTION)
            quantiles[:, i] = (4 * fine - rough) / 3

    map_blocks(fill, len(starts), 8, threads=threads)
    return Transitions(starts, quantiles, anchors.reshape(-1, 4), weights.T)


def visited(solution: Solution, times: Floats) -> tuple[float, float]:
    """Return the range that x keeps to from the first of the positive `times` to the last."""
    ends = solution.quantiles(np.geomspace(times.min(), times.max(), 64), LEVELS[[0, -1]])
    return float(ends.min()), float(ends.max())


@kernel
def draw_first(quantiles: Floats, scores: Singles, out: Floats) -> None:
    """Turn normal scores into draws from the one distribution that has these `quantiles`."""
    for i in range(len(out)):
        k, fraction = _score_column(scores[i])
        out[i] = quantiles[k] + fraction * (quantiles[k + 1] - quantiles[k])


@kernel
def draw_next(starts: Floats, table: Floats, x: Floats, scores: Singles, out: Floats) -> None:
    """Turn normal scores into draws of where each `x` goes: cubic in x, linear in the score."""
    for i in range(len(out)):
        here = min(max(x[i], starts[0]), starts[-1])
        row, rows = 0, len(starts) - 3
        while rows > 1:  # A binary search for the first of four rows, without a branch.
            half = rows // 2
            row += half * (starts[row + half + 1] <= here)
            rows -= half
        k, fraction = _score_column(scores[i])
        x0, x1, x2, x3 = starts[row], starts[row + 1], starts[row + 2], starts[row + 3]
        q0, q1 = (
            _interpolate_row(table, row, k, fraction),
            _interpolate_row(table, row + 1, k, fraction),
        )
        q2, q3 = (
            _interpolate_row(table, row + 2, k, fraction),
            _interpolate_row(table, row + 3, k, fraction),
        )
        # Newton's divided differences.
        d01, d12, d23 = (q1 - q0) / (x1 - x0), (q2 - q1) / (x2 - x1), (q3 - q2) / (x3 - x2)
        d012, d123 = (d12 - d01) / (x2 - x0), (d23 - d12) / (x3 - x1)
        bend = d012 + (here - x2) * (d123 - d012) / (x3 - x0)
        out[i] = min(max(q0 + (here - x0) * (d01 + (here - x1) * bend), -1.0), 1.0)


def moments(well: Well, times: Floats, start: float) -> tuple[Floats, Floats]:
    """Return the mean and the variance of x at each time, from x(0) = `start`."""
    mean, variance = np.full(times.shape, start), np.zeros(times.shape)
    later = times > 0
    if later.any():
        mean[later], variance[later] = solve(well, times[later], start).moments(times[later])
    return mean[()], variance[()]


def density(well: Well, x: Floats, t: Floats, start: float) -> Floats:
    """Return p(x, t) for each pair of x and t > 0."""
    logs = np.full(x.shape, -np.inf)
    return np.exp(_evaluate(Solution.log_density, well, x, t, start, logs))


def cdf(well: Well, x: Floats, t: Floats, start: float) -> Floats:
    """Return P(x(t) ≤ x) for each pair of x and t."""
    certain = np.where(t > 0, x >= 1, x >= start).astype(np.float64)
    return _evaluate(Solution.cdf, well, x, t, start, certain)


def covariance(well: Well, earlier: Floats, gaps: Floats, start: float) -> Floats:
    """Return the covariance of x(earlier) and x(earlier + gap), by summing over quantiles."""
    out = np.array(moments(well, earlier, start)[1])
    apart = (earlier > 0) & (gaps > 0)
    if not apart.any():
        return out[()]
    earlier = earlier[apart]
    solution = solve(well, earlier, start)
    tables = transitions(well, gaps[apart], visited(solution, earlier))
    thinned = slice(None, None, 4)
    weights = SCORE_WEIGHTS[thinned] / SCORE_WEIGHTS[thinned].sum()
    scores = np.tile(SCORES[thinned], len(weights)).astype(np.float32)
    values, after = np.empty(len(earlier)), np.empty(len(scores))
    for i in range(len(earlier)):
        x = solution.quantiles(earlier[i : i + 1], LEVELS)[0, thinned]
        draw_next(tables.starts, tables.table(i), np.repeat(x, len(x)), scores, after)
        values[i] = (weights * (x - weights @ x)) @ after.reshape(len(x), -1) @ weights
    out[apart] = values
    return out[()]


def mean_cos_between(well: Well, times: Floats) -> Floats:
    """Return ⟨cos(ψ(t + u) − ψ(t))⟩ from ψ(0) = 0, for t at 0 and `times`, and u at `times`."""
    from scipy.interpolate import CubicSpline  # It is slow to load, and seldom needed.

    solution = solve(well, times)
    angles = np.arccos(solution.quantiles(times, LEVELS))
    # The change of angle varies smoothly with the starting angle, even where that is near 0.
    starts = np.arccos(_start_nodes(well, visited(solution, times), _ANGLE_SIGMA, 0.5))[::-1]

    cells = _ANGLE_RESOLUTION.cells + round(2 * well.delta)  # The barrier is 1/δ wide.
    resolution = _ANGLE_RESOLUTION._replace(cells=cells)

    def mean_cos(start: float) -> Floats:
        reached = _rough_and_fine_quantiles(well, times, math.cos(start), resolution)
        rough, fine = (np.cos(np.arccos(x) - start) @ SCORE_WEIGHTS for x in reached)
        return (4 * fine - rough) / 3

    from_angle = CubicSpline(starts, [mean_cos(start) for start in starts])
    later = [SCORE_WEIGHTS @ from_angle(row) for row in angles]
    return np.vstack([np.cos(angles) @ SCORE_WEIGHTS, later])


@dataclass(frozen=True, eq=False)
class StoppedTurn(TurnLaw):
    """The distribution of the turn that a model has made when it stops at a random time.

    `TurnModel.stopped` and `TurnModel.stopped_at` return one.

    Attributes
    ----------
    model : TurnModel
        The turn model.
    times, weights : ndarray
        The durations in s, and the weight of each in the mixture.
    """

    model: Well
    times: Floats = field(repr=False)
    weights: Floats = field(repr=False)

    def density(self, x: ArrayLike) -> Floats:
        """Return the density of the final deflection.

        Parameters
        ----------
        x : array_like
            Deflections, x = cos ψ.

        Returns
        -------
        ndarray
            The density. It is zero outside [−1, 1].

        Raises
        ------
        InputError
            If a deflection is not finite.
        """
        x = numbers("x", x)
        inside = np.clip(x, -1, 1).ravel()
        total = np.zeros(inside.shape)
        for t, weight in zip(self.times, self.weights, strict=True):
            total += weight * np.exp(self._solution.log_density(inside, np.full(inside.shape, t)))
        return np.maximum(total, 0).reshape(x.shape) * (np.abs(x) <= 1)

    def angle_pdf(self, psi: ArrayLike) -> Floats:
        """Return the density of the final angle.

        Parameters
        ----------
        psi : array_like
            Turn angles, in radians.

        Returns
        -------
        ndarray
            The density per radian. It is zero outside [0, π].

        Raises
        ------
        InputError
            If an angle is not finite.
        """
        psi = numbers("psi", psi)
        return self.density(np.cos(psi)) * np.sin(np.clip(psi, 0, math.pi)) * (psi <= math.pi)

    def angle_moments(self) -> AngleMoments:
        """Return the moments of the final angle.

        Returns
        -------
        AngleMoments
            The `mean` and `sd` in radians, and `mean_cos`.
        """
        psi = np.arccos(self._solution.quantiles(self.times, LEVELS))
        return weighted_moments(psi, np.outer(self.weights, SCORE_WEIGHTS))

    def _shape(self, psi: Floats) -> Floats:
        return self.angle_pdf(psi)

    def _area(self) -> Floats:
        # The briefest turns are far narrower than a cell of the table.
        angles = np.arccos(self._solution.quantiles(self.times, LEVELS))[:, ::-1]
        return self.weights @ [np.interp(EDGES, row, 1 - LEVELS[::-1], 0, 1) for row in angles]

    @cached_property
    def _solution(self) -> Solution:
        return solve(self.model, self.times)


def gamma_quadrature(shape: float) -> tuple[Floats, Floats]:
    """Return times and weights that average over a gamma distribution of mean 1.

    They are those of the trapezium rule in ln t.
    """
    shortest, longest = gammaincinv(shape, [1e-12, 1 - 1e-12])
    scaled = np.geomspace(shortest, longest, _DURATION_NODES)
    log_weights = shape * np.log(scaled) - scaled
    weights = np.exp(log_weights - log_weights.max())
    return scaled / shape, weights / weights.sum()


def sample_quadrature(durations: Floats) -> tuple[Floats, Floats]:
    """Return times and weights that average over a sample of durations.

    A large sample is spread onto a grid in ln t.
    """
    times, counts = np.unique(durations, return_counts=True)
    if len(times) <= _DURATION_NODES:
        return times, counts / counts.sum()
    position = np.log(times / times[0]) / np.log(times[-1] / times[0]) * (_DURATION_NODES - 1)
    nodes, shares = cubic_stencil(position, _DURATION_NODES)
    weights = np.bincount(nodes.ravel(), (shares * counts).ravel(), _DURATION_NODES)
    return np.geomspace(times[0], times[-1], _DURATION_NODES), weights / counts.sum()


def _rough_and_fine_quantiles(
    well: Well, times: Floats, start: float, rough: Resolution
) -> list[Floats]:
    """Return the quantiles at two resolutions, for Richardson's extrapolation.

    The second has a quarter of the error of the first, in space and in time alike.
    """
    fine = Resolution(2 * rough.cells, rough.step / 4 ** (1 / 3))
    return [solve(well, times, start, each).quantiles(times, LEVELS) for each in (rough, fine)]


def _start_nodes(well: Well, span: tuple[float, float], sigma: float, share: float = 1) -> Floats:
    """Return nodes in x, closer wherever Q bends: on the barrier, and within reach of an end."""
    low, high = span
    near_end = 1 - np.geomspace(sigma / 10, 2, 400)
    x = np.unique(np.clip(np.r_[np.linspace(low, high, 2000), near_end, -near_end], low, high))
    on_barrier = np.minimum(well.gamma * np.cosh(well.delta * x), 1) ** 0.25
    per_unit = 24 / (high - low) + 3 * well.delta * on_barrier + 10 / (1 - np.abs(x) + sigma)
    # A peak that the drift has carried as far as the barrier has this inverse width.
    per_unit += np.sqrt(well.rho / (high - x + 1 / well.rho))
    count = share * np.r_[0, np.cumsum(np.diff(x) * (per_unit[1:] + per_unit[:-1]) / 2)]
    return np.interp(np.linspace(0, count[-1], min(math.ceil(count[-1]), _MOST_STARTS)), count, x)


@inlined
def _score_column(score: float) -> tuple[int, float]:
    """Return the column below a score, and the fraction of the way to the next."""
    position = (
        min(max(score, -_LAST_SCORE), _LAST_SCORE - 1e-9) + _LAST_SCORE
    ) * _COLUMNS_PER_SCORE
    column = int(position)
    return column, position - column


@inlined
def _interpolate_row(table: Floats, row: int, column: int, fraction: float) -> float:
    return table[row, column] + fraction * (table[row, column + 1] - table[row, column])


def _evaluate(
    method: Callable[[Solution, Floats, Floats], Floats],
    well: Well,
    x: Floats,
    t: Floats,
    start: float,
    out: Floats,
) -> Floats:
    """Overwrite `out` by a method of the solution, wherever |x| ≤ 1 and t > 0."""
    wanted = (np.abs(x) <= 1) & (t > 0)
    x, t = x[wanted], t[wanted]
    if x.size:
        solution = solve(well, t, start)
        chunks = [
            slice(first, first + _PAIRS_AT_ONCE) for first in range(0, x.size, _PAIRS_AT_ONCE)
        ]
        out[wanted] = np.concatenate([method(solution, x[chunk], t[chunk]) for chunk in chunks])
    return out[()]
