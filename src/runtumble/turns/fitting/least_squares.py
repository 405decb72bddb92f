"""The paper's method: least squares on a histogram, repeated with Poisson counts.

The curve N·exp(−U(cos ψ)), with N free, is fitted without weights to the bins' heights.
"""

import math
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from runtumble._jit.compiler import inlined, kernel
from runtumble._jit.threads import map_blocks
from runtumble.aliases import Bools, Floats, Progress
from runtumble.errors import InputError
from runtumble.turns.fitting.binning import Histogram
from runtumble.turns.fitting.estimates import FARTHEST_BARRIER, Bounds, FittedModel
from runtumble.turns.fitting.stationary import stationary_band

_REFITS_PER_TASK = 2000
_MOST_STEPS = 200
_TOLERANCE = 1e-7  # of the sum of squares


def fit_least_squares(
    histogram: Histogram,
    measure: str,
    likelihood_fit: FittedModel,
    resamples: int,
    rng: Generator,
    progress: Progress | None = None,
) -> FittedModel:
    """Fit by least squares, from the maximum of the likelihood. Refits that fail are left out."""
    found, converged = refit(
        histogram.centres[None],
        histogram.density[None],
        measure,
        likelihood_fit.best,
        likelihood_fit.bounds,
    )
    best = found[0]
    streams = rng.spawn(math.ceil(resamples / _REFITS_PER_TASK))

    def work(start: int, stop: int) -> Floats:
        angles, heights = redraw(histogram, stop - start, streams[start // _REFITS_PER_TASK])
        draws, done = refit(angles, heights, measure, best, likelihood_fit.bounds)
        return draws[done]

    draws = np.vstack(
        map_blocks(work, resamples, _REFITS_PER_TASK, progress=progress, stage="Refitting")
    )
    if not converged[0] or not len(draws):
        raise InputError(
            f"Least squares does not converge on these {len(histogram.counts)} bins. "
            "Use the method 'likelihood'."
        )
    band = stationary_band(best, draws, likelihood_fit.sample.edges[0], measure)
    return replace(likelihood_fit, best=best, draws=draws, band=band)


def redraw(histogram: Histogram, rows: int, rng: Generator) -> tuple[Floats, Floats]:
    """Draw histograms as they might have been: each bin's mean angle and its height, (rows, bins).

    Counts are Poisson. The n angles of a bin are uniform within it, so their mean is off its centre
    by 1/√n of what one angle would be.
    """
    widths = np.diff(histogram.edges)
    counts = rng.poisson(histogram.counts, (rows, len(widths)))
    offsets = (rng.random(counts.shape) - 0.5) * widths / np.sqrt(np.maximum(counts, 1))
    return histogram.centres + offsets, counts / (histogram.counts.sum() * widths)


def refit(
    angles: Floats, heights: Floats, measure: str, start: Floats, bounds: Bounds
) -> tuple[Floats, Bools]:
    """Return the coordinates that fit each row best, and whether its fit converged."""
    volumes = np.sin(angles) if measure == "sphere" else np.ones_like(angles)
    found, converged = np.tile(start, (len(angles), 1)), np.zeros(len(angles), dtype=bool)
    _fit_rows(np.cos(angles), volumes, heights, bounds.low, bounds.high, found, converged)
    return found, converged


@kernel
def _fit_rows(
    x: Floats,
    volumes: Floats,
    heights: Floats,
    low: Floats,
    high: Floats,
    found: Floats,
    converged: Bools,
) -> None:
    """Fit each row by Levenberg's method. `found` holds the starts, and then the results."""
    terms = np.empty((4, x.shape[1]))
    normal, trial_normal, system = np.empty((3, 4)), np.empty((3, 4)), np.empty((3, 4))
    trial = np.empty(3)
    for row in range(len(x)):
        at = found[row]
        cost = _linearise(at, x[row], volumes[row], heights[row], terms, normal)
        damping = 1e-2 * cost
        for _ in range(_MOST_STEPS):
            # Stop only when even an all but undamped step predicts no gain.
            undamped = _damped_step(normal, at, low, high, min(damping, 1e-3 * cost), system)
            if undamped <= _TOLERANCE * cost:
                converged[row] = True
                break
            predicted = _damped_step(normal, at, low, high, damping, system)
            longest = max(abs(system[0, 3]), abs(system[1, 3]), abs(system[2, 3]), 1.0)
            for k in range(3):
                trial[k] = min(max(at[k] + system[k, 3] / longest, low[k]), high[k])
            new = _linearise(trial, x[row], volumes[row], heights[row], terms, trial_normal)
            damping *= 0.25 if cost - new > 0.3 * predicted / longest else 5.0
            if new < cost:
                cost, normal, trial_normal = new, trial_normal, normal
                at[0], at[1], at[2] = trial[0], trial[1], trial[2]
            elif predicted < 1e-12 * cost:  # Rounding hides whatever is left to gain.
                converged[row] = True
                break


@inlined
def _linearise(
    at: Floats, x: Floats, volumes: Floats, heights: Floats, terms: Floats, normal: Floats
) -> float:
    """Return the sum of squares at the best N, and fill `normal` with a step's [JᵀJ | Jᵀr]."""
    rho, delta = math.exp(at[0]), math.exp(at[1])
    reach = min(delta * math.exp(at[2]), FARTHEST_BARRIER)
    strength, steepness = rho / (2 * delta * math.sinh(reach)), reach / math.tanh(reach)
    tallest = -np.inf
    for i in range(len(x)):  # −U, which is its own derivative by ln ρ, and the other two
        growth = math.exp(delta * x[i])
        shrink = 1 / growth
        barrier = strength * (growth + shrink - 2)
        terms[0, i] = rho * x[i] - barrier
        terms[1, i] = barrier * (1 + steepness) - strength * delta * x[i] * (growth - shrink)
        terms[2, i] = barrier * steepness
        tallest = max(tallest, terms[0, i])

    square = overlap = mean0 = mean1 = mean2 = 0.0
    for i in range(len(x)):
        curve = terms[3, i] = volumes[i] * math.exp(max(terms[0, i] - tallest, -300.0))
        square += curve * curve
        overlap += curve * heights[i]
        mean0 += curve * curve * terms[0, i]
        mean1 += curve * curve * terms[1, i]
        mean2 += curve * curve * terms[2, i]

    # N follows the other parameters, so a change along the curve itself is no change at all.
    cost = 0.0
    normal[:] = 0.0
    for i in range(len(x)):
        curve = terms[3, i] * (overlap / square)
        columns = (
            curve * (terms[0, i] - mean0 / square),
            curve * (terms[1, i] - mean1 / square),
            curve * (terms[2, i] - mean2 / square),
            heights[i] - curve,
        )
        cost += columns[3] ** 2
        for j in range(3):
            for k in range(4):
                normal[j, k] += columns[j] * columns[k]
    return cost


@inlined
def _damped_step(
    normal: Floats, at: Floats, low: Floats, high: Floats, damping: float, system: Floats
) -> float:
    """Leave the damped step in `system[:, 3]`, and return the fall in cost that it predicts."""
    for j in range(3):
        held = at[j] <= low[j] if normal[j, 3] < 0 else at[j] >= high[j]
        for k in range(4):
            system[j, k] = 0.0 if held else normal[j, k]
        system[j, j] += damping + 1e-30
    for j in range(3):  # Gauss-Jordan. The matrix is positive definite, so it needs no pivoting.
        inverse = 1 / system[j, j]
        for k in range(4):
            system[j, k] *= inverse
        for other in ((j + 1) % 3, (j + 2) % 3):
            factor = system[other, j]
            for k in range(4):
                system[other, k] -= factor * system[j, k]
    return normal[0, 3] * system[0, 3] + normal[1, 3] * system[1, 3] + normal[2, 3] * system[2, 3]
