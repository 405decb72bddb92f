"""The likelihood fit of the turn model's stationary distribution to angles alone."""

from functools import partial

import numpy as np
from numpy.random import Generator

from runtumble.aliases import Floats, Progress
from runtumble.turns.fitting.binning import BinnedAngles, resampled_sums
from runtumble.turns.fitting.estimates import (
    BAND_DRAWS,
    DELTA,
    FARTHEST_BARRIER,
    GRID,
    HALF_CHI_SQUARE,
    Band,
    Bounds,
    FittedModel,
    profile,
    without_idle_barriers,
)
from runtumble.turns.fitting.likelihood import Family, Maxima, log_likelihood, maximise

_PILOT_RESAMPLES = 8


def fit_stationary(
    sample: BinnedAngles,
    measure: str,
    bounds: Bounds,
    resamples: int,
    rng: Generator,
    progress: Progress | None = None,
) -> FittedModel:
    """Maximise the likelihood of the sample, and that of each resample of whole units."""
    family = sample.as_observed(stationary_family(sample.model_edges, measure))
    pilots = np.vstack([sample.counts[None], *resampled_sums(sample.table, _PILOT_RESAMPLES, rng)])
    peaks = _local_maxima(family, pilots, bounds)
    own = peaks.parameters[:: len(pilots)]
    faces = profile(family, sample.counts, bounds, bounds.faces(), own)
    known = Maxima(*map(np.concatenate, zip(peaks, faces, strict=True)))
    top = _maximise_from_known(family, sample.counts[None], known, bounds)

    draws, gains = [], []
    for counts in resampled_sums(sample.table, resamples, rng):
        refit = _maximise_from_known(family, counts, known, bounds)
        draws.append(refit.parameters)
        gains.append(refit.log_likelihood - log_likelihood(counts, top.log_shares))
        if progress:
            progress("Resampling the angles", sum(map(len, draws)), resamples)

    # A refit gains ½ for each free parameter, on average. It gains more where a track's angles are
    # alike or the model is wrong, and the likelihood then overstates its evidence by that factor.
    inflation = max(2 * np.concatenate(gains).mean() / bounds.free.sum(), 1)
    cutoff = top.log_likelihood - HALF_CHI_SQUARE * inflation
    likely = faces.parameters[faces.log_likelihood > cutoff]
    if len(likely):
        likely = _likely_far_points(family, sample.counts, bounds, likely, own, cutoff)
    best, drawn = top.parameters[0], without_idle_barriers(np.vstack(draws))
    band = stationary_band(best, drawn, sample.edges[0], measure)
    return FittedModel(sample, family, bounds, best, drawn, likely, band)


def stationary_family(edges: Floats, measure: str) -> Family:
    """Return the family that gives the bins' shares, by Gauss-Legendre quadrature."""
    return partial(_log_shares, *_quadrature(edges, measure))


def stationary_band(best: Floats, draws: Floats, floor: float, measure: str) -> Band:
    """Return the density at the `best` coordinates, with the band that the `draws` give."""
    edges = np.linspace(floor, np.pi, 181)
    x, log_volumes = _quadrature(edges, measure)
    # This is `_log_shares` without the derivatives, which would take most of the time.
    rho, delta, x_s = np.exp(np.vstack([best, draws[:BAND_DRAWS]]).T)[..., None, None]
    strength = rho / (delta * np.sinh(np.minimum(delta * x_s, FARTHEST_BARRIER)))
    logs = rho * x - strength * (np.cosh(delta * x) - 1) + log_volumes
    masses = np.exp(np.maximum(logs - logs.max(axis=(1, 2), keepdims=True), -200)).sum(axis=1)
    density = masses / (masses.sum(axis=1, keepdims=True) * np.diff(edges))
    return Band.around((edges[1:] + edges[:-1]) / 2, density[0], density[1:])


def _quadrature(edges: Floats, measure: str) -> tuple[Floats, Floats]:
    """Return cos ψ at each bin's nodes, and ln of their weights, both as (nodes, bins)."""
    widths = np.diff(edges)
    order = int(np.clip(np.ceil(np.degrees(widths.max()) / 2), 2, 12))
    nodes, weights = np.polynomial.legendre.leggauss(order)
    psi = edges[:-1] + widths * (nodes[:, None] + 1) / 2
    volumes = weights[:, None] * widths * (np.sin(psi) if measure == "sphere" else 1)
    return np.cos(psi), np.log(volumes)


def _log_shares(x: Floats, log_volumes: Floats, coordinates: Floats) -> tuple[Floats, Floats]:
    """Return ln of each bin's share, and its derivatives by the coordinates.

    `x` and `log_volumes` are (nodes, bins). Here −U = ρx − (ργ/δ)(cosh δx − 1).
    """
    rho, delta, x_s = np.exp(coordinates.T)[..., None, None]
    reach = np.minimum(delta * x_s, FARTHEST_BARRIER)
    strength = rho / (delta * np.sinh(reach))
    growth = np.exp(delta * x)
    barrier = (growth + 1 / growth - 2) * (strength / 2)
    exponent = rho * x - barrier
    by_x_s = barrier * (reach / np.tanh(reach))
    by_delta = barrier + by_x_s - (growth - 1 / growth) * x * (strength * delta / 2)

    logs = exponent + log_volumes
    tallest = logs.max(axis=1, keepdims=True)
    weights = np.exp(np.maximum(logs - tallest, -50))
    within = weights.sum(axis=1, keepdims=True)
    log_masses = tallest + np.log(within)
    log_masses -= log_masses.max(axis=2, keepdims=True)
    masses = np.exp(np.maximum(log_masses, -200))
    total = masses.sum(axis=2, keepdims=True)

    terms = [np.einsum("rnb,rnb->rb", weights, term) for term in (exponent, by_delta, by_x_s)]
    scores = np.stack(terms, axis=1) / within
    log_shares = log_masses - np.log(total)
    scores -= (scores * np.exp(log_shares)).sum(axis=2, keepdims=True)
    return log_shares, scores[:, :, None]


def _local_maxima(family: Family, pilots: Floats, bounds: Bounds) -> Maxima:
    """Return local maxima for a few sets of counts, searching from the best grid point at each δ.

    The likelihood has plateaus on which a search would stall, and at times two peaks.
    """
    grid = np.clip(np.stack(np.meshgrid(*GRID), axis=-1), bounds.low, bounds.high)
    grid = grid.reshape(len(GRID[DELTA]), -1, 3)  # meshgrid puts its second axis first
    heights = family(grid.reshape(-1, 3))[0][:, 0] @ pilots[:, 0].T
    picks = heights.reshape(*grid.shape[:2], len(pilots)).argmax(axis=1)
    starts = np.take_along_axis(grid, picks[..., None], axis=1).reshape(-1, 3)
    return maximise(family, np.tile(pilots, (len(grid), 1, 1)), starts, bounds.low, bounds.high)


def _maximise_from_known(family: Family, counts: Floats, known: Maxima, bounds: Bounds) -> Maxima:
    """Return the maximum for each row of counts, from the known point that suits it best."""
    picks = (counts[:, 0] @ known.log_shares[:, 0].T).argmax(axis=1)
    return maximise(family, counts, known.parameters[picks], bounds.low, bounds.high)


def _likely_far_points(
    family: Family, counts: Floats, bounds: Bounds, limits: Floats, peaks: Floats, cutoff: Floats
) -> Floats:
    """Return more points above the `cutoff`, in a likelihood that is flat out to these `limits`."""
    regions = [bounds]
    if (limits[:, DELTA] == bounds.low[DELTA]).any():  # τ is longest in a parabolic well.
        regions.append(bounds.holding(DELTA, bounds.low[DELTA]))
    known = np.vstack([peaks, limits])
    found = [profile(family, counts, region, region.slices(0.5), known) for region in regions]
    return np.vstack([limits, *(far.parameters[far.log_likelihood > cutoff] for far in found)])
