"""The law of a turn that stops at a random time: a mixture of p(x, t) over t."""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammaincinv

from runtumble.aliases import Floats
from runtumble.turns.arguments import numbers
from runtumble.turns.fokker_planck import Solution, cubic_stencil, solve
from runtumble.turns.laws import EDGES, TurnLaw
from runtumble.turns.stationary import AngleMoments, weighted_moments
from runtumble.turns.transitions import LEVELS, SCORE_WEIGHTS
from runtumble.turns.well import Well

_NODES = 300


@dataclass(frozen=True, eq=False)
class StoppedTurn(TurnLaw):
    """The turn that `model` has made when it stops, after one of `times` (s) by `weights`."""

    model: Well
    times: Floats = field(repr=False)
    weights: Floats = field(repr=False)

    def density(self, x: ArrayLike) -> Floats:
        """The density of the final deflection. It is zero outside [−1, 1]."""
        x = numbers("x", x)
        inside = np.clip(x, -1, 1).ravel()
        total = np.zeros(inside.shape)
        for t, weight in zip(self.times, self.weights, strict=True):
            total += weight * np.exp(self._solution.log_density(inside, np.full(inside.shape, t)))
        return np.maximum(total, 0).reshape(x.shape) * (np.abs(x) <= 1)

    def angle_pdf(self, psi: ArrayLike) -> Floats:
        """The density of the final angle, per radian. It is zero outside [0, π]."""
        psi = numbers("psi", psi)
        return self.density(np.cos(psi)) * np.sin(np.clip(psi, 0, math.pi)) * (psi <= math.pi)

    def angle_moments(self) -> AngleMoments:
        """The mean and standard deviation of the final angle in radians, and its mean cosine."""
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
    """Times and weights that average over a gamma law of mean 1: the trapezium rule in ln t."""
    shortest, longest = gammaincinv(shape, [1e-12, 1 - 1e-12])
    scaled = np.geomspace(shortest, longest, _NODES)
    log_weights = shape * np.log(scaled) - scaled
    weights = np.exp(log_weights - log_weights.max())
    return scaled / shape, weights / weights.sum()


def sample_quadrature(durations: Floats) -> tuple[Floats, Floats]:
    """Times and weights that average over a sample. A large one is spread onto a grid in ln t."""
    times, counts = np.unique(durations, return_counts=True)
    if len(times) <= _NODES:
        return times, counts / counts.sum()
    position = np.log(times / times[0]) / np.log(times[-1] / times[0]) * (_NODES - 1)
    nodes, shares = cubic_stencil(position, _NODES)
    weights = np.bincount(nodes.ravel(), (shares * counts).ravel(), _NODES)
    return np.geomspace(times[0], times[-1], _NODES), weights / counts.sum()
