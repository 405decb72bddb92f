"""Laplace transforms over a phase's duration T, for each distribution that a scenario offers."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import expm1, log1p

from runtumble.aliases import Floats
from runtumble.simulation.cell import Phase

Complexes = NDArray[np.complex128]

_LOG_STEP = 0.2
_CLOSE = 1e-5  # Rates that differ by a smaller share would lose their difference to rounding.


class Durations(NamedTuple):
    """The distribution of a phase's duration in one cell. Rates are in 1/s, and may be complex."""

    phase: Phase  # which states the distribution's shape
    mean: float  # s

    def passage(self, rate: ArrayLike) -> Complexes:
        """Return the mean of e^(−rate·T)."""
        return 1 - np.asarray(rate) * self.survival(rate)

    def survival(self, rate: ArrayLike) -> Complexes:
        """Return the mean of ∫ e^(−rate·t) dt from 0 to T."""
        x = np.asarray(rate, complex) * self.mean
        if exponent := self.phase.exponent:
            return self.mean * _power_tail(x, exponent - 2, exponent - 1)
        return self.mean * _gamma(x, self._shape)[0]

    def within(self, rate: ArrayLike) -> Complexes:
        """Return the mean of ∫ (T − t) e^(−rate·t) dt from 0 to T. It may be infinite at 0."""
        x = np.asarray(rate, complex) * self.mean
        if exponent := self.phase.exponent:
            return self.mean**2 * _power_tail(x, exponent - 2, exponent - 2)
        return self.mean**2 * _gamma(x, self._shape)[1]

    def pairs(self, first: ArrayLike, second: ArrayLike) -> Complexes:
        """Return the mean of ∫∫ e^(−first·t − second·u) dt du over t + u < T, for `first` > 0."""
        first, second = np.asarray(first), np.asarray(second)
        gap = second - first
        close = np.abs(gap) < _CLOSE * first
        values = (self.survival(first) - self.survival(second)) / np.where(close, 1, gap)
        if close.any():
            middle, step = (first + second)[close] / 2, _CLOSE * np.abs(first + second)[close] / 2
            values[close] = (self.survival(middle - step) - self.survival(middle + step)) / 2 / step
        return values

    def summed_pairs(self, first: Floats, weights: Floats, second: Complexes) -> Complexes:
        """Return Σ weights[j, k] · pairs(first[j], second[n, k]) over k, with the shape (n, j)."""
        if self.phase.duration_law == "exponential":  # Without memory, the two times factorise.
            return self.survival(first) * (self.survival(second) @ weights.T)
        return np.asarray(
            np.einsum("njk,jk->nj", self.pairs(first[:, None], second[:, None]), weights)
        )

    @property
    def _shape(self) -> float:
        return math.inf if self.phase.duration_law == "fixed" else self.phase.shape or 1.0


def _gamma(x: Complexes, shape: float) -> tuple[Complexes, Complexes]:
    """Return `survival` and `within` of a gamma distribution with mean 1.

    An infinite shape stands for a fixed duration.
    """
    if shape == 1:
        return (1 / (1 + x),) * 2
    tiny = np.abs(x) < 1e-8
    x = np.where(tiny, 1, x)
    survival = -expm1(-x if shape == math.inf else -shape * log1p(x / shape)) / x
    return np.where(tiny, 1, survival), np.where(tiny, (1 + 1 / shape) / 2, (1 - survival) / x)


def _power_tail(x: Complexes, scale: float, power: float) -> Complexes:
    """Return ∫ (1 + t/scale)^−power e^(−xt) dt, along a ray on which neither oscillates much."""
    zero = x == 0
    x = np.where(zero, 1, x)[..., None]
    nearest = -30 + min(0.0, math.log(np.abs(x).min() * min(scale, 1)))
    t = np.exp(np.arange(nearest, 4, _LOG_STEP)) / np.sqrt(x * np.abs(x))
    integral = _LOG_STEP * np.sum(t * np.exp(-power * log1p(t / scale) - x * t), axis=-1)
    return np.where(zero, scale / (power - 1) if power > 1 else math.inf, integral)
