"""Maximum likelihood for many sets of counts at once, by damped Fisher scoring within bounds."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from runtumble.aliases import Bools, Floats

# From parameters (rows, p) to ln of each bin's share of its class (rows, classes, bins).
LogShares = Callable[[Floats], Floats]
# The same, together with its derivatives (rows, p, classes, bins).
Family = Callable[[Floats], tuple[Floats, Floats]]

_TOLERANCE = 2e-3  # of twice the log-likelihood: parameters end within 0.05 standard errors
_RIDGE = 0.02  # Keeps a direction that the data do not constrain from being a singular one.
_DIFFERENCE_STEP = 1e-4


class Maxima(NamedTuple):
    """The result of a search, with one row for each start."""

    parameters: Floats  # (rows, p)
    log_likelihood: Floats  # (rows,)
    log_shares: Floats  # (rows, classes, bins)


def maximise(
    family: Family, counts: Floats, start: Floats, low: Floats, high: Floats, steps: int = 60
) -> Maxima:
    """Maximise the likelihood from each row of `start`, for that row of `counts` (or its only one).

    Parameters should be scaled so that 1 is a large change. Equal bounds hold one fixed.
    """
    low, high = np.broadcast_to(low, start.shape), np.broadcast_to(high, start.shape)
    counts = np.broadcast_to(counts, (len(start), *counts.shape[-2:]))
    sizes = counts.sum(axis=(1, 2))
    at = np.clip(start, low, high)
    log_shares, scores = family(at)
    height = log_likelihood(counts, log_shares)
    gradient, information = slopes(counts, log_shares, scores)
    damping = 1e-3 * sizes
    rows = np.arange(len(at))
    for _ in range(steps):
        free = ~np.where(gradient < 0, at <= low, at >= high)
        expected_gain = (gradient * newton_step(gradient, information, free)).sum(axis=1)
        rows = rows[((expected_gain > _TOLERANCE) & (damping < 1e3 * sizes))[rows]]
        if not len(rows):
            break
        step = newton_step(gradient[rows], information[rows], free[rows], damping[rows])
        step /= np.maximum(np.abs(step).max(axis=1, keepdims=True), 1)
        trial = np.clip(at[rows] + step, low[rows], high[rows])
        trial_shares, scores = family(trial)
        trial_height = log_likelihood(counts[rows], trial_shares)
        gain = trial_height - height[rows]
        # Where the model is wrong, the information misjudges the curvature and steps overshoot.
        good = gain > 0.15 * (gradient[rows] * (trial - at[rows])).sum(axis=1).clip(0)
        damping[rows] = np.where(good, damping[rows] / 5, 6 * damping[rows] + 1e-4 * sizes[rows])
        up = gain > 0
        moved = rows[up]
        at[moved], log_shares[moved], height[moved] = trial[up], trial_shares[up], trial_height[up]
        gradient[moved], information[moved] = slopes(counts[moved], trial_shares[up], scores[up])
        rows = rows[~up | (gain > _TOLERANCE / 100)]
    return Maxima(at, height, log_shares)


def log_likelihood(counts: Floats, log_shares: Floats) -> Floats:
    """Return the multinomial log-likelihood, summed over classes and bins."""
    return (counts * log_shares).sum(axis=(-2, -1))


def slopes(counts: Floats, log_shares: Floats, scores: Floats) -> tuple[Floats, Floats]:
    """Return the log-likelihood's gradient (rows, p) and Fisher's information (rows, p, p)."""
    expected = counts.sum(axis=-1, keepdims=True) * np.exp(log_shares)
    gradient = np.einsum("rpcb,rcb->rp", scores, counts)
    return gradient, np.einsum("rpcb,rqcb->rpq", scores * expected[:, None], scores)


def newton_step(
    gradient: Floats, information: Floats, free: Bools, damping: Floats | float = 0.0
) -> Floats:
    """Return the step in the free parameters towards the top of the local parabola."""
    information = information * (free[..., None] & free[..., None, :])
    ridge = damping + _RIDGE + 1e-12 * np.trace(information, axis1=-2, axis2=-1)
    matrix = information + ridge[..., None, None] * np.eye(free.shape[-1])
    return np.linalg.solve(matrix, (gradient * free)[..., None])[..., 0]


def by_differences(log_shares: LogShares) -> Family:
    """Return a family with forward differences as derivatives. They may pass its bounds."""

    def family(parameters: Floats) -> tuple[Floats, Floats]:
        parameters, rows = np.unique(parameters, axis=0, return_inverse=True)  # Folds start alike.
        centre = log_shares(parameters)
        shifted = [
            log_shares(parameters + shift)
            for shift in _DIFFERENCE_STEP * np.eye(parameters.shape[1])
        ]
        scores = (np.stack(shifted, axis=1) - centre[:, None]) / _DIFFERENCE_STEP
        return centre[rows.ravel()], scores[rows.ravel()]

    return family
