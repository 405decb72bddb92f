"""Laws of a phase's duration, as tables that a compiled loop draws from.

A table holds the logarithm of the quantile function against the log-odds of its level. That is
close to a straight line in both tails, so a short table reaches to one draw in 10^9.
"""

from functools import cache, lru_cache

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander
from scipy.special import betaincinv, expit, gammainccinv, ndtri

from runtumble.aliases import Floats, Singles
from runtumble.kernels.compiled import inlined
from runtumble.kernels.elementary import exp, f32, fma, log

NODES = 512
_SPARSE_NODES = 100
_LOWEST, _HIGHEST = -23.0, 17.0  # Just beyond the log-odds of any uniform that is drawn.
_SURVIVAL = expit(np.linspace(_LOWEST, _HIGHEST, NODES))
_DENSITY = (NODES - 1) / (_HIGHEST - _LOWEST)
_NORMAL_SCORES = ndtri(_SURVIVAL).astype(f32)


@lru_cache(maxsize=64)
def duration_tables(law: str, shape: float | None, exponent: float | None) -> tuple[Floats, Floats]:
    """Tables of a law with mean 1: for any phase, and for the phase under way at a given moment.

    The second is weighted by length, since a long phase is the more likely to be under way.
    """
    if law == "fixed":
        return np.zeros(NODES), np.zeros(NODES)
    if exponent is None:
        if shape is None:
            return np.log(gammainccinv(1, _SURVIVAL)), np.log(gammainccinv(2, _SURVIVAL))
        # A calibration tries hundreds of shapes, so a few exact values are interpolated.
        survival, weights = _sparse_nodes()
        plain, weighted = np.log(gammainccinv([[shape], [shape + 1]], survival) / shape)
        return weights @ plain, weights @ weighted
    # Lomax's law: the density goes as (1 + t/scale)^−exponent.
    scale = exponent - 2
    plain = scale * np.expm1(-np.log(_SURVIVAL) / (exponent - 1))
    share = np.maximum(betaincinv(scale, 2, _SURVIVAL), 1e-30)
    return np.log(plain), np.log(scale * (1 - share) / share)


@cache
def _sparse_nodes() -> tuple[Floats, Floats]:
    """Chebyshev's points among the levels, and the weights that give the table from them."""
    points = chebpts1(_SPARSE_NODES)
    dense, sparse = (chebvander(x, _SPARSE_NODES - 1) for x in (np.linspace(-1, 1, NODES), points))
    survival = expit(_LOWEST + (_HIGHEST - _LOWEST) * (points + 1) / 2)
    return survival, dense @ np.linalg.inv(sparse)


@inlined
def interpolate(table: Singles, place: f32) -> f32:
    """A table's value at a fractional index, which must lie below its last."""
    below = np.uint32(place)
    return fma(place - f32(below), table[below + 1] - table[below], table[below])


@inlined
def draw_duration(table: Singles, u: f32) -> f32:
    """The duration, in means, that the share `u` of phases outlast."""
    return exp(_look_up(table, u))


@inlined
def correlated(outlasting: f32, u: f32, correlation: f32) -> f32:
    """A uniform number made of `u` that rises with a duration, by the Gaussian copula."""
    longer, own = -_look_up(_NORMAL_SCORES, outlasting), _look_up(_NORMAL_SCORES, u)
    z = fma(correlation, longer, np.sqrt(fma(-correlation, correlation, 1.0)) * own)
    # The normal distribution function to 1.4e-4 (Bowling and others 2009).
    return min(f32(1) / (f32(1) + exp(-z * fma(z * z, 0.07056, 1.5976))), f32(1 - 2.0**-23))


@inlined
def _look_up(table: Singles, u: f32) -> f32:
    return interpolate(table, fma(log(u / (f32(1) - u)), _DENSITY, -_LOWEST * _DENSITY))
