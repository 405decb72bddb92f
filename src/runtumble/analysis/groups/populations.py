"""Whether a recording mixes populations, judged by each track's speed and count of tumbles.

Every cell has a speed and a tumble rate of its own. A track shows the first with an error that
falls with its length, and the second as a Poisson count. Within one population both vary smoothly
from cell to cell, by a generalised gamma distribution of any usual skew, and they may be
correlated. That is set against a mixture of two populations, fitted by expectation maximisation.
The mixture is accepted if it is far likelier, and if its two parts are separate peaks. Each part
is then tested again.
"""

import math
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from runtumble.aliases import Bools, Floats, Ints
from runtumble.quantities.sample import Sample
from runtumble.tracks.geometry import group_sums

_CHORD = 0.2  # s, over which a speed is taken
_TOP_SPEED = 0.85  # the quantile at which a projected cell shows nearly its whole speed
_SPEED_ERROR = 0.1  # of the logarithm of a speed, from one second of track
_WANDER_TIME = 4  # s, in which a running cell takes a new heading
_GRID = 48  # values of each trait
_RATES = (-5.5, 2.5)  # the range of the logarithm of a cell's tumble rate, about the mean
# The powers of speed and rate that may be gamma distributed. Near zero, that is log-normal.
_SKEWS = tuple(product((-2.0, 0.05, 2.0, 5.0), (0.05, 1.0)))
_MIXTURE_SKEW = (0.5, 0.5)
_STEPS = 30  # of expectation maximisation
_MOST_TRACKS = 1500  # to which a model is fitted

_LEAST_TRACKS = 8  # in a population
_LEAST_SHARE = 0.05  # of the time
_LEAST_EVIDENCE = 6.0  # the logarithm of the likelihood ratio
_SHALLOWEST_DIP = 0.8  # the density between two peaks, over that of the lower peak
_SPEED_RATIO, _RATE_RATIO = 1.4, 2.5  # populations differ by one of these factors at least
_NEVER = 0.1  # of the other population's rate, below which cells count as smooth swimmers
_MOST_SPLITS = 2  # one after another, so four populations at most


@dataclass(frozen=True, eq=False)
class Population:
    """One population. Its arrays have a value for each track."""

    name: str
    probability: Floats
    drawn: Bools  # by that probability, so that the tracks are a fair sample of the population


class _Traits(NamedTuple):
    """What each track shows of its cell."""

    log_speed: Floats
    headings: Floats | None  # how many independent ones a projected track has
    tumbles: Floats
    run_seconds: Floats  # the exposure to tumbling
    seconds: Floats
    source: Ints


class _Trait(NamedTuple):
    """A grid of the logarithm of a trait, and each track's likelihood at each of its values."""

    grid: Floats
    likelihood: Floats


class _Models(NamedTuple):
    """Several fitted models. Each has components, with a distribution of each trait."""

    weights: Floats  # (models, components)
    densities: list[Floats]  # for each trait: (models, components, grid)

    def joint(self, traits: list[_Trait]) -> Floats:
        """Return the probability of each track and component, as (models, components, tracks)."""
        speed, rate = (p @ x.likelihood.T for p, x in zip(self.densities, traits, strict=True))
        return self.weights[..., None] * speed * rate + 1e-300


def find_populations(
    sample: Sample, sure: Bools, seed: int, speed_course: Floats, rate_course: Floats
) -> list[Population]:
    """Return the populations, largest first, or none if the cells are all of one.

    `sure` marks the events that count as tumbles. The courses give each point's usual speed and
    tumble rate relative to the recording's, so that a change in time does not pass for a mixture.
    """
    count = sample.tracks.n_tracks
    if count < 3 * _LEAST_TRACKS:
        return []
    traits = _traits(sample, sure, speed_course, rate_course)
    everyone = Population("", np.ones(count), np.ones(count, dtype=bool))
    rng, independence = np.random.default_rng(seed), _independence(sample)

    def divided(parent: Population, splits: int) -> list[Population]:
        found = _split(traits, parent.probability, independence) if splits else None
        if not found:
            return [parent]
        first, names = found
        drawn = _drawn(first, parent.drawn, traits.log_speed, rng)
        sides = zip(names, (first, 1 - first), (drawn, parent.drawn & ~drawn), strict=True)
        parts = (
            Population(_joined(parent.name, name, names), parent.probability * chance, tracks)
            for name, chance, tracks in sides
        )
        return [each for part in parts for each in divided(part, splits - 1)]

    populations = divided(everyone, _MOST_SPLITS)
    populations.sort(key=lambda each: -each.probability @ traits.seconds)
    return populations if len(populations) > 1 else []


def _traits(sample: Sample, sure: Bools, speed_course: Floats, rate_course: Floats) -> _Traits:
    """Measure each track's speed, its tumbles, and the time in which it could have tumbled."""
    tracks, (speeds, clear) = sample.tracks, sample.run_speeds(_CHORD)
    log_speeds = np.log(speeds / speed_course + 1e-30)
    # A track that has no clear run is judged by all its points.
    clear |= (sample.sum_points(clear) == 0)[tracks.track_index]
    sizes = np.bincount(tracks.track_index[clear])
    # An offset for each track lets one sort give every track's quantile.
    ranked = np.sort(log_speeds[clear] + 200.0 * tracks.track_index[clear])
    rank = np.cumsum(sizes) - sizes + (sizes - 1) * (_TOP_SPEED if sample.projected else 0.5)
    log_speed = ranked[np.rint(rank).astype(np.int64)] - 200.0 * np.arange(tracks.n_tracks)
    tumbles = sample.sum_events(sure & sample.events.began)
    seconds = sample.sum_events(sample.events.duration)
    exposure = sample.sum_points(sample.seconds * sample.running * rate_course) + 1 / tracks.fps
    # A cell's tilt out of the image changes as it wanders or turns, but not when it reverses.
    turned = sample.sum_events(sure * np.sin(np.nan_to_num(sample.events.angle)) ** 2)
    headings = 1 + turned + seconds / _WANDER_TIME if sample.projected else None
    return _Traits(log_speed, headings, tumbles, exposure, seconds, tracks.source_index)


def _independence(sample: Sample) -> float:
    """Return the number of cells per track, since one cell may leave several tracks.

    The cells are no fewer than are seen at once, and no more than the tracks. The geometric mean
    of the two is taken.
    """
    at_once = 0
    for tracks in sample.tracks.recordings():
        starts, ends = np.sort(tracks.t[tracks.offsets[:-1]]), tracks.t[tracks.offsets[1:] - 1]
        at_once += (np.arange(len(starts)) + 1 - np.searchsorted(np.sort(ends), starts)).max()
    return math.sqrt(at_once / sample.tracks.n_tracks)


def _split(
    traits: _Traits, weight: Floats, independence: float
) -> tuple[Floats, tuple[str, str]] | None:
    """Return each track's probability of the first of two populations, and the names of both.

    Each track counts by its `weight`. Return None if one population explains the tracks.
    """
    speed, rate = _speed_trait(traits), _rate_trait(traits, traits.run_seconds)
    order = np.lexsort((traits.log_speed, traits.seconds))
    used = order[:: math.ceil(len(order) / _MOST_TRACKS)]

    def fitted(both: list[_Trait], skews: Floats, start: Floats) -> tuple[Floats, _Models, float]:
        """Return the best model's joint probabilities, the model, and its log-likelihood."""
        few = [_Trait(x.grid, x.likelihood[used]) for x in both]
        models = _fit(few, weight[used], skews, start[..., used])
        scores = np.log(models.joint(few).sum(axis=1)) @ weight[used]
        best = [int(np.argmax(scores))]
        model = _Models(models.weights[best], [p[best] for p in models.densities])
        return model.joint(both)[0], model, float(scores.max())

    starts = _first_splits(traits, weight)
    joint, mixture, score = fitted([speed, rate], np.tile(_MIXTURE_SKEW, (len(starts), 1)), starts)
    chances = joint / joint.sum(axis=0)
    # Populations must occur together in a file. A difference between files is one of replicates.
    time = [group_sums(traits.source, x * weight * traits.seconds, 0) for x in chances]
    if (chances @ weight).min() < _LEAST_TRACKS or (
        np.minimum(*time).sum() < _LEAST_SHARE * traits.seconds.sum()
    ):
        return None
    if not (names := _names_if_distinct(mixture, [speed.grid, rate.grid])):
        return None
    correlated = _rate_trait(traits, _exposure_by_speed(traits, weight))
    alone = np.ones((len(_SKEWS), 1, len(weight)))
    evidence = score - fitted([speed, correlated], np.array(_SKEWS), alone)[2]
    # Scale the evidence down to the number of cells, counting those that the fit left out.
    evidence *= min(independence * len(order) / len(used), 1)
    return (chances[0], names) if evidence > _LEAST_EVIDENCE else None


def _speed_trait(traits: _Traits) -> _Trait:
    """Return the likelihood of each track's speed, which projection can only lower."""
    low, high = np.quantile(traits.log_speed, [0.005, 0.995])
    grid, step = np.linspace(low - 0.2, high + 0.3, _GRID, retstep=True)
    error = np.hypot(_SPEED_ERROR / np.sqrt(traits.seconds + 0.25), 0.6 * step)
    seen = np.clip(traits.log_speed, low, high)
    likelihood = np.exp(-(((seen[:, None] - grid) / error[:, None]) ** 2) / 2)
    if traits.headings is not None:
        # A heading at random shows under a share u of the speed with probability 1 − √(1 − u²).
        shares = np.minimum(np.exp(step * (0.5 - np.arange(_GRID + 1))), 1)
        lowered = -np.diff((1 - np.sqrt(1 - shares**2)) ** traits.headings[:, None])
        blurred, likelihood = likelihood, np.zeros_like(likelihood)
        for k in range(_GRID):
            likelihood[:, k:] += lowered[:, k, None] * blurred[:, : _GRID - k]
    return _Trait(grid, likelihood + 1e-4 * likelihood.max(axis=1, keepdims=True))


def _rate_trait(traits: _Traits, exposure: Floats) -> _Trait:
    """Return the Poisson likelihood of each track's count of tumbles, relative to its maximum."""
    count = traits.tumbles[:, None]
    grid = np.linspace(*_RATES, _GRID) + math.log((count.sum() + 1) / exposure.sum())
    expected = exposure[:, None] * np.exp(grid)
    logs = count * np.log(expected / np.maximum(count, 1)) - expected + count
    return _Trait(grid, np.exp(logs) + 1e-6)


def _exposure_by_speed(traits: _Traits, weight: Floats) -> Floats:
    """Return each track's running time, scaled by the power of speed that best predicts tumbles."""
    x = np.clip(traits.log_speed - np.median(traits.log_speed), -1, 1)
    exposures = traits.run_seconds * np.exp(np.linspace(-3, 3, 25)[:, None] * x)
    tumbles = weight * traits.tumbles
    scores = np.log(exposures) @ tumbles - tumbles.sum() * np.log(exposures @ weight)
    return exposures[np.argmax(scores)]


def _first_splits(traits: _Traits, weight: Floats) -> Floats:
    """Return some first splits of the tracks by speed or tumble rate, as (splits, 2, tracks)."""
    rate = (traits.tumbles + 0.1) / traits.run_seconds
    slow = (traits.log_speed <= x for x in np.quantile(traits.log_speed[weight > 0.3], [0.2, 0.8]))
    calm = (rate <= x for x in np.quantile(rate[weight > 0.3], [0.25, 0.75]))
    sides = np.clip(np.array([*slow, *calm], dtype=float), 1e-3, 1 - 1e-3)
    return np.stack([sides, 1 - sides], axis=1)


def _fit(traits: list[_Trait], weight: Floats, skews: Floats, chances: Floats) -> _Models:
    """Fit several models at once, from first `chances` of shape (models, components, tracks).

    `skews` holds each model's power for each trait. A model's components share their widths.
    """
    densities = [np.full((*chances.shape[:2], _GRID), 1 / _GRID) for _ in traits]
    for _ in range(_STEPS):
        counted = chances * weight
        weights = counted.sum(axis=2) / weight.sum() + 1e-12
        for k, (grid, likelihood) in enumerate(traits):
            cells = densities[k] * ((counted / (densities[k] @ likelihood.T)) @ likelihood) + 1e-30
            cells /= cells.sum(axis=2, keepdims=True)
            densities[k] = _gamma_like(cells, weights, grid, skews[:, k, None, None])
        joint = _Models(weights, densities).joint(traits)
        chances = joint / joint.sum(axis=1, keepdims=True)
    return _Models(weights, densities)


def _gamma_like(cells: Floats, weights: Floats, grid: Floats, power: Floats) -> Floats:
    """Fit to `cells` the distributions in which a `power` of the trait is gamma distributed."""
    logs = power * (grid - grid.mean())
    mean = (cells * np.exp(logs)).sum(axis=2, keepdims=True)
    gap = np.log(mean) - (cells * logs).sum(axis=2, keepdims=True)
    gap = (weights[..., None] * gap).sum(axis=1, keepdims=True)
    gap = np.maximum(gap, (power * (grid[1] - grid[0])) ** 2 / 4)
    # This is the usual approximation to the shape of greatest likelihood.
    shape = (3 - gap + np.sqrt((gap - 3) ** 2 + 24 * gap)) / (12 * gap)
    return softmax(shape * (logs - np.exp(logs) / mean), axis=2)


def _names_if_distinct(mixture: _Models, grids: list[Floats]) -> tuple[str, str] | None:
    """Name two components by how they differ most, if they differ much and are separate peaks."""
    weights, gaps, distances = mixture.weights[0], [], []
    for grid, (density,) in zip(grids, mixture.densities, strict=True):
        means = density @ grid
        gaps.append(means[1] - means[0])
        distances.append(abs(gaps[-1]) / math.sqrt(weights @ (density @ grid**2 - means**2)))
    large = np.abs(gaps) > np.log([_SPEED_RATIO, _RATE_RATIO])
    x = np.linspace(0, math.hypot(*distances), 50)
    between = weights @ np.exp(-(np.array([x, x[::-1]]) ** 2) / 2)
    peaks = np.minimum(np.maximum.accumulate(between), np.maximum.accumulate(between[::-1])[::-1])
    if not large.any() or (between / peaks).min() > _SHALLOWEST_DIP:
        return None
    trait = int(np.argmax(large * distances))
    rates = ("smooth", "tumbling") if abs(gaps[1]) > -math.log(_NEVER) else ("calm", "tumbly")
    lower, higher = rates if trait else ("slow", "fast")
    return (lower, higher) if gaps[trait] > 0 else (higher, lower)


def _joined(parent: str, name: str, pair: tuple[str, str]) -> str:
    """Name a part of a population, as in "slow smooth", or in "fast" beside "less fast"."""
    if parent in pair:
        return parent if name == parent else f"less {parent}"
    return f"{parent} {name}".strip()


def _drawn(chance: Floats, among: Bools, ties: Floats, rng: np.random.Generator) -> Bools:
    """Draw each track by its chance. Systematic sampling keeps the count near its expectation."""
    order = np.lexsort((ties, chance.round(6)))
    passed = np.floor(np.cumsum((chance * among)[order]) + rng.random())
    drawn = np.zeros(len(chance), dtype=bool)
    drawn[order] = np.diff(passed, prepend=0) > 0
    return drawn
