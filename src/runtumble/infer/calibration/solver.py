"""Finding the parameters at which noisy simulated statistics match a target.

This is the method of simulated moments. Each round perturbs all parameters at once along an
orthogonal design, in mirrored pairs that share their random numbers, and regresses the statistics
on them. Gauss-Newton steps, held by wide priors, then follow that local linear model.
The perturbations scale with the current uncertainty, so that every direction is felt equally
against the noise of simulation.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import count

import numpy as np

from runtumble.aliases import Floats
from runtumble.infer.calibration.moments import Moments

# Simulates each (parameters, seed) at one size, and gives the statistics of each.
Simulate = Callable[[Sequence[tuple[Floats, int]]], list[Moments]]

_LEAST_ROUNDS = 5
_MOST_ROUNDS = 6
_MEMORY = 0.7
_FINAL_FILMS = 16
_PROBE_SIGMAS = 2.5
_WIDEST_PROBE = 2  # along a ridge, where the parameters offset each other
_LONGEST_STEP = 3  # in probes
_OUTLIER = 2.5  # a statistic this many errors off is one that the swimmer cannot imitate
_SHRINK = 0.1  # of the correlations, which are themselves estimates


@dataclass(frozen=True, eq=False)
class Problem:
    """Parameters live on scales, such as logarithms, on which they act about linearly."""

    target: Moments
    prior: Floats  # also the starting point
    prior_sd: Floats
    probe: Floats  # the largest perturbation over which the statistics are near linear
    low: Floats
    high: Floats
    size_ratio: float  # points in one simulated film over points in the data


@dataclass(frozen=True, eq=False)
class Optimum:
    parameters: Floats
    covariance: Floats  # from the data's sampling, the simulation's, the tolerances and the priors
    last_step: Floats  # small against the uncertainty if the search has converged
    misfit: Floats  # for each statistic, data minus swimmer in standard errors; NaN if unused


def solve(problem: Problem, simulate: Simulate) -> Optimum:
    seeds = count()
    parameters, covariance = problem.prior, np.diag(problem.probe**2)
    tried, felt = np.empty((0, len(parameters))), np.empty((0, len(problem.target.terms)))

    def step_with(films: int) -> Optimum:
        simulated = Moments.join(simulate([(parameters, next(seeds)) for _ in range(films)]))
        return _step(problem, parameters, (np.linalg.pinv(tried) @ felt).T, simulated, films)

    for round_ in range(1, _MOST_ROUNDS + 1):
        probes = _probes(covariance, problem.probe, round_)
        pairs = [(probe, next(seeds)) for probe in probes]
        films = simulate([(parameters + s * probe, seed) for probe, seed in pairs for s in (1, -1)])
        values = np.array([film.values for film in films])
        # Earlier rounds still steady the slopes, but were made elsewhere and so count for less.
        tried = np.vstack([_MEMORY * tried, probes])
        felt = np.vstack([_MEMORY * felt, (values[::2] - values[1::2]) / 2])
        before = parameters
        for size in (2, 4):
            solution = step_with(size)
            parameters, covariance = solution.parameters, solution.covariance
        reach = np.maximum(problem.probe, np.sqrt(np.diag(covariance)))
        if round_ >= _LEAST_ROUNDS and (np.abs(parameters - before) < 1.5 * reach).all():
            break
    return step_with(_FINAL_FILMS)


def _probes(covariance: Floats, longest: Floats, round_: int) -> Floats:
    """Orthogonal perturbations, one a row: a few standard errors, limited by `longest`."""
    n = len(longest)
    variances, axes = np.linalg.eigh(covariance / np.outer(longest, longest))
    lengths = np.clip(
        _PROBE_SIGMAS * np.sqrt(np.abs(variances)), 0.2, _WIDEST_PROBE if round_ > 1 else 1
    )
    # The symmetric root varies smoothly with the covariance, where single axes would flip.
    root = axes * lengths @ axes.T
    # A cosine transform's rows are orthogonal, and none has a large entry.
    design = np.sqrt(2) * np.cos(np.pi / n * np.outer(np.arange(n) + 0.5, np.arange(n) + 0.5))
    return design[:, np.random.default_rng(round_).permutation(n)] @ root * longest


def _step(
    problem: Problem, parameters: Floats, slopes: Floats, simulated: Moments, films: int
) -> Optimum:
    gap = problem.target.values - simulated.values
    used = np.isfinite(gap) & np.isfinite(slopes).all(axis=1)
    noise = _noise(problem, simulated, films)[np.ix_(used, used)]
    error = np.sqrt(np.diag(noise))
    gap, slopes = gap[used], slopes[used]

    precision = problem.prior_sd**-2.0
    excess = np.zeros(len(gap))
    for _ in range(8):
        weighted = np.linalg.solve(noise + np.diag(excess), slopes).T
        curvature = weighted @ slopes + np.diag(precision)
        pull = weighted @ gap + precision * (problem.prior - parameters)
        step = _bounded(curvature, pull, problem.low - parameters, problem.high - parameters)
        left = gap - slopes @ step
        # Widen the error of what cannot be matched, so that it does not drag the rest.
        excess = np.maximum((left / _OUTLIER) ** 2 - error**2, 0)

    chi_square = left @ np.linalg.solve(noise + np.diag(excess), left)
    doubt = max(1.0, chi_square / max(len(gap) - len(step), 1))
    covariance = np.linalg.inv(weighted @ slopes / doubt + np.diag(precision))
    misfit = np.full(len(used), np.nan)
    misfit[used] = left / error
    taken = step / max(1.0, np.abs(step / problem.probe).max() / _LONGEST_STEP)
    return Optimum(parameters + taken, covariance, step, misfit)


def _noise(problem: Problem, simulated: Moments, films: int) -> Floats:
    """The covariance of the gap between the data's statistics and the simulation's."""
    own = simulated.covariance
    spread = np.sqrt(np.diag(own))
    unit = np.where(spread > 0, spread, 1)
    correlation = (1 - _SHRINK) * own / np.outer(unit, unit) + _SHRINK * np.eye(len(unit))
    # Few real tracks give poor errors, and real cells vary more than simulated: take the larger.
    data = np.maximum(np.diag(problem.target.covariance), spread**2 * films * problem.size_ratio)
    error = np.sqrt(data + spread**2)
    return correlation * np.outer(error, error) + np.diag(problem.target.tolerances**2)


def _bounded(curvature: Floats, pull: Floats, low: Floats, high: Floats) -> Floats:
    """Solve curvature @ step = pull, pinning to its bound each part that would pass it."""
    step, free = np.zeros(len(pull)), np.ones(len(pull), dtype=bool)
    while True:
        rest = pull[free] - curvature[np.ix_(free, ~free)] @ step[~free]
        step[free] = np.linalg.solve(curvature[np.ix_(free, free)], rest)
        outside = (step < low) | (step > high)
        if not outside.any():
            return step
        step, free = np.clip(step, low, high), free & ~outside
