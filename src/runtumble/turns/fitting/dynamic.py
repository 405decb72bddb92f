"""Fits of each angle given its tumble's duration: the Langevin equation and rotational diffusion.

The dynamic fit maximises the likelihood p(x, t | x = 1), and is the only fit that can estimate D.
In the paper's model a run turns too, mostly in its first moments, and in a recording that looks
like a part of the tumble before it. So a fit through a recording's distortion has one more
coordinate: the spread of a sudden turn.

The two mechanisms differ in how turns grow with their durations. Near the start the Langevin
equation gives an angle that grows as t^¼, and rotational diffusion one that grows as t^½.
"""

import math
from dataclasses import dataclass
from functools import partial
from itertools import product

import numpy as np
from numpy.polynomial.legendre import legvander
from numpy.random import Generator
from scipy.special import logsumexp

from runtumble.aliases import Floats
from runtumble.turns.fitting.binning import BinnedAngles, resampled_sums
from runtumble.turns.fitting.estimates import (
    BAND_DRAWS,
    HALF_CHI_SQUARE,
    Band,
    Bounds,
    FittedModel,
    model_at,
    profile,
)
from runtumble.turns.fitting.likelihood import (
    LogShares,
    by_differences,
    maximise,
    newton_step,
    slopes,
)
from runtumble.turns.fokker_planck import COARSE, solve

_MODES = 200  # of the series for rotational diffusion
_LEAST_SPREAD = 10 / _MODES**2  # rad²; the series resolves no less
_OUTLIER_DENSITY = 1e-4  # per radian; keeps a likelihood finite

# The search starts from a grid of ρ, δ, x_s and D times the typical duration.
_STARTS = np.log(list(product([1, 6], [2, 10], [0.3, 0.65, 2], [0.003, 0.02, 0.1, 0.5, 2])))
_SCALED_TIME_LIMITS = np.log([1e-5, 100])
_SUDDEN_SPREADS = np.log([1e-3, 0.03, 0.3])  # rad²: lowest, first and highest
_SEARCHES = 2  # from the best points of that grid
_LOOSE_ERROR, _FLAT_ERROR = 0.15, 1.0  # standard errors of a coordinate

LANGEVIN, DIFFUSION = "Langevin equation", "rotational diffusion"
_TUMBLE_SPREADS = np.log([1e-3, 0.3, 30])  # rad², over a typical tumble: lowest, first and highest


@dataclass(frozen=True)
class Mechanism:
    """Whether the Langevin equation or rotational diffusion better explains angles from durations.

    Attributes
    ----------
    better : str or None
        The better mechanism, or None if chance could explain the difference.
    advantage, error : float
        The Langevin equation's lead in log-likelihood per angle, and its standard error.
    rotational_diffusion : float
        The rotational diffusion within a tumble under that rival, in rad²/s.
    """

    better: str | None
    advantage: float
    error: float
    rotational_diffusion: float


def fit_dynamic(
    sample: BinnedAngles, durations: Floats, bounds: Bounds, resamples: int, rng: Generator
) -> FittedModel:
    """Maximise the likelihood of the angles, given the duration of each class of the model.

    Every evaluation solves the Fokker-Planck equation, so a resample is not refitted: it moves the
    estimate by one Newton step.
    """
    counts = sample.counts
    sizes = (sample.distortion.true if sample.distortion else counts).sum(axis=1)
    log_time = np.average(np.log(durations), weights=sizes)
    slowest, fastest = _SCALED_TIME_LIMITS - log_time
    bounds = Bounds(np.append(bounds.low, slowest), np.append(bounds.high, fastest))
    grid = np.unique(np.clip(_STARTS - [0, 0, 0, log_time], bounds.low, bounds.high), axis=0)
    model_bounds, model_shares = bounds, partial(_log_shares, sample.model_edges, durations)
    log_shares: LogShares = model_shares
    if sample.distortion:
        diffusion = _BinnedDiffusion(sample.model_edges, sample.distortion.planar)
        log_shares = partial(_with_sudden_turn, model_shares, diffusion)
        bounds = Bounds(
            np.append(bounds.low, _SUDDEN_SPREADS[0]), np.append(bounds.high, _SUDDEN_SPREADS[2])
        )
        grid = np.column_stack([grid, np.full(len(grid), _SUDDEN_SPREADS[1])])
    family = sample.as_observed(by_differences(log_shares))

    starts = grid[np.argsort(-sample.log_likelihoods(log_shares, grid))[:_SEARCHES]]
    peaks = maximise(family, counts, starts, bounds.low, bounds.high, steps=40)
    best = peaks.parameters[peaks.log_likelihood.argmax()]

    fitted, scores = family(best[None])
    information = slopes(counts[None], fitted, scores)[1][0]
    unit_scores = sample.unit_sums(scores[0])
    gradients = np.vstack(
        list(resampled_sums(unit_scores - unit_scores.mean(axis=0), resamples, rng))
    )
    steps = newton_step(gradients, information, bounds.free)
    draws = np.clip(best + steps, bounds.low, bounds.high)

    # One Newton step is a poor guide where the likelihood is flat, so look farther out there.
    errors = np.sqrt(np.diag(newton_step(np.eye(len(best)), information, bounds.free)))
    slices = [(k, limit) for k, limit in model_bounds.faces() if errors[k] > _LOOSE_ERROR]
    slices += [(k, value) for k, value in bounds.slices(2) if errors[k] > _FLAT_ERROR]
    likely = np.empty((0, len(best)))
    if slices:
        far = profile(family, counts, bounds, slices, peaks.parameters)
        likely = far.parameters[far.log_likelihood > peaks.log_likelihood.max() - HALF_CHI_SQUARE]
    n = len(model_bounds.low)
    (own,), (own_scores,) = by_differences(model_shares)(best[None, :n])
    band = _band(sample.model_edges, sizes, own, own_scores, steps[:BAND_DRAWS, :n])

    def held(coordinates: Floats) -> tuple[Floats, Floats]:
        """Evaluate the family with any sudden turn held at its best."""
        shares, scores = family(np.hstack([coordinates, np.tile(best[n:], (len(coordinates), 1))]))
        return shares, scores[:, :n]

    return FittedModel(sample, held, model_bounds, best[:n], draws[:, :n], likely[:, :n], band)


def compare_mechanisms(langevin: FittedModel, durations: Floats) -> Mechanism:
    """Fit rotational diffusion to the same sample, and compare it with the Langevin equation.

    `durations` are those of the classes over which a model is stated.
    """
    sample, typical = langevin.sample, float(np.median(durations))
    diffusion = _BinnedDiffusion(
        sample.model_edges, bool(sample.distortion and sample.distortion.planar)
    )

    def log_shares(coordinates: Floats) -> Floats:
        spread, *sudden = np.exp(coordinates.T)[..., None]
        return diffusion.from_zero(spread * durations / typical + sum(sudden))

    # Like the Langevin equation, it may have a sudden part if it is fitted through a distortion.
    ranges = [_TUMBLE_SPREADS, _SUDDEN_SPREADS] if sample.distortion else [_TUMBLE_SPREADS]
    low, first, high = np.array(ranges).T
    family = sample.as_observed(by_differences(log_shares))
    rival = maximise(family, sample.counts, first[None], low, high)

    own = langevin.family(langevin.best[None])[0]
    leads = sample.unit_sums(own - rival.log_shares)[:, 0]
    # Akaike's allowance for the Langevin equation's further parameters.
    advantage = float(leads.sum() - (langevin.bounds.free.sum() - 1)) / sample.size
    error = sample.standard_error(leads, advantage)
    favoured = LANGEVIN if advantage > 0 else DIFFUSION
    better = None if abs(advantage) < 2 * error else favoured
    return Mechanism(better, advantage, error, math.exp(rival.parameters[0, 0]) / typical)


class _BinnedDiffusion:
    """Rotational diffusion over bins of angle, by the series in the modes of a circle or a sphere.

    A `spread` is the rotational diffusion times the duration, in rad².
    """

    def __init__(self, edges: Floats, planar: bool) -> None:
        orders, centres = np.arange(1, _MODES), (edges[1:] + edges[:-1]) / 2
        self._outliers = _OUTLIER_DENSITY * np.diff(edges)
        if planar:
            self._rates, self._at_centres = orders**2, np.cos(np.outer(centres, orders))
            even, modes = edges / np.pi, 2 / np.pi * np.sin(np.outer(edges, orders)) / orders
        else:
            legendre = legvander(np.cos(edges), _MODES)
            self._rates = orders * (orders + 1)
            self._at_centres = legvander(np.cos(centres), _MODES - 1)[:, 1:]
            even, modes = (1 - legendre[:, 1]) / 2, (legendre[:, :-2] - legendre[:, 2:]) / 2
        self._even, self._modes = np.diff(even), np.diff(modes.T)

    def from_zero(self, spreads: Floats) -> Floats:
        """Return ln of each bin's share, along a new last axis, for turns that start at 0."""
        return self._log_shares(self._decay(spreads))

    def from_shares(self, log_shares: Floats, spreads: Floats) -> Floats:
        """Return ln of each bin's share after diffusing from these, with a spread for each row."""
        start = np.exp(log_shares) @ self._at_centres
        return self._log_shares(start * self._decay(spreads)[:, None])

    def _decay(self, spreads: Floats) -> Floats:
        return np.exp(-np.minimum((spreads[..., None] + _LEAST_SPREAD) * self._rates, 50))

    def _log_shares(self, amplitudes: Floats) -> Floats:
        masses = (self._even + amplitudes @ self._modes).clip(0) + self._outliers
        return np.log(masses / masses.sum(axis=-1, keepdims=True))


def _with_sudden_turn(
    log_shares: LogShares, diffusion: _BinnedDiffusion, coordinates: Floats
) -> Floats:
    """Add a sudden turn, whose ln spread is the last coordinate, to the shares of a model."""
    return diffusion.from_shares(log_shares(coordinates[:, :-1]), np.exp(coordinates[:, -1]))


def _log_shares(edges: Floats, durations: Floats, coordinates: Floats) -> Floats:
    """Return ln of each bin's share: the density at its middle in x = cos ψ, times its width."""
    x = np.cos(edges)
    middles, times = (a.ravel() for a in np.meshgrid((x[1:] + x[:-1]) / 2, durations))
    solutions = (solve(model_at(row), durations, resolution=COARSE) for row in coordinates)
    log_density = np.array([solution.log_density(middles, times) for solution in solutions])
    log_masses = log_density.reshape(len(coordinates), len(durations), -1) + np.log(-np.diff(x))
    return log_masses - logsumexp(log_masses, axis=2, keepdims=True)


def _band(edges: Floats, sizes: Floats, log_shares: Floats, scores: Floats, steps: Floats) -> Band:
    """Return the angle's density over classes of these sizes, with a band from the `steps`."""
    densities = sizes[:, None] * np.exp(log_shares) / (sizes.sum() * np.diff(edges))
    density = densities.sum(axis=0)
    resampled = density + steps @ (scores * densities).sum(axis=1)
    return Band.around((edges[1:] + edges[:-1]) / 2, density, resampled.clip(0))
