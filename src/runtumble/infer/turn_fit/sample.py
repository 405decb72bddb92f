"""Angles as counts in bins, split into independent units that can be resampled or held out.

The likelihood of counts is bounded, also for angles of exactly 0 or π, and its cost does not grow
with the number of angles.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.random import Generator

from runtumble.aliases import Floats, Ints
from runtumble.infer.turn_fit.distortion import Distortion
from runtumble.infer.turn_fit.scoring import Family

FOLDS = 5
_MOST_UNITS = 1000
_BINS = 90
_DURATION_CLASSES = 40
_BLOCK = 250


@dataclass(frozen=True, eq=False)
class Histogram:
    """Counts of angles in bins, with edges in radians."""

    edges: Floats
    counts: Floats

    @property
    def centres(self) -> Floats:
        return (self.edges[1:] + self.edges[:-1]) / 2

    @property
    def density(self) -> Floats:
        """The bins' heights, per radian."""
        return self.counts / (self.counts.sum() * np.diff(self.edges))


@dataclass(frozen=True, eq=False)
class BinnedAngles:
    """`table[unit, class, bin]` counts the angles by unit, class of duration and bin of angle.

    A unit is a track, or a random bundle of tracks or of single angles. Without durations there is
    one class. The bins run from the detection floor to π. With a `distortion`, laws are those of
    the true turns, and have bins and classes of their own.
    """

    edges: Floats
    table: Floats
    durations: Floats | None = None  # the mean of each class, in s
    distortion: Distortion | None = None

    @property
    def law_edges(self) -> Floats:
        return self.distortion.edges if self.distortion else self.edges

    def through(self, family: Family) -> Family:
        """What a family of laws, stated over `law_edges`, predicts of this sample."""
        return self.distortion.fold(family) if self.distortion else family

    @cached_property
    def counts(self) -> Floats:
        """The counts of all units together: (classes, bins)."""
        return self.table.sum(axis=0)

    @property
    def size(self) -> int:
        return round(self.counts.sum())

    def without_durations(self) -> "BinnedAngles":
        distortion = self.distortion.without_durations() if self.distortion else None
        return BinnedAngles(self.edges, self.table.sum(axis=1, keepdims=True), None, distortion)

    def unit_sums(self, values: Floats) -> Floats:
        """Each unit's sum, over its angles, of `values[k, class, bin]`: (units, k)."""
        return self.table.reshape(len(self.table), -1) @ values.reshape(len(values), -1).T

    @property
    def folds(self) -> Ints:
        """The fold in which each unit is held out."""
        return np.arange(len(self.table)) % FOLDS

    @cached_property
    def training_counts(self) -> Floats:
        """The counts that are left when each fold is held out: (folds, classes, bins)."""
        return np.stack([self.counts - self.table[k::FOLDS].sum(axis=0) for k in range(FOLDS)])


def resampled_sums(values: Floats, resamples: int, rng: Generator) -> Iterator[Floats]:
    """Sums of `values[unit, ...]` over units drawn with replacement, a block of them at a time."""
    units = len(values)
    for done in range(0, resamples, _BLOCK):
        rows = min(_BLOCK, resamples - done)
        picks = rng.integers(units, size=(rows, units)) + units * np.arange(rows)[:, None]
        weights = np.bincount(picks.ravel(), minlength=rows * units).reshape(rows, units)
        yield np.tensordot(weights.astype(float), values, axes=1)


def from_angles(
    angles: Floats, durations: Floats | None, tracks: Ints | None, floor: float, rng: Generator
) -> BinnedAngles:
    """Bin angles that are all at or above the floor. `tracks` numbers their tracks from 0."""
    edges = _fine_edges(angles, floor)
    bins = len(edges) - 1
    cells = np.searchsorted(edges[1:-1], angles, side="right")
    means = None
    if durations is not None:
        classes = _duration_classes(durations)
        means = np.bincount(classes, durations) / np.bincount(classes)
        cells += bins * classes
    shape = (1 if means is None else len(means), bins)
    width = shape[0] * bins
    if tracks is None:
        return BinnedAngles(
            edges, _bundle(np.bincount(cells, minlength=width).reshape(shape), rng), means
        )
    return BinnedAngles(edges, of_tracks(cells, tracks, shape, rng), means)


def of_tracks(cells: Ints, tracks: Ints, shape: tuple[int, int], rng: Generator) -> Floats:
    """A sample's table, from each angle's place among the classes and bins, and its track."""
    unit_of, width = rng.permutation(tracks.max() + 1) % _MOST_UNITS, shape[0] * shape[1]
    table = np.bincount(unit_of[tracks] * width + cells, minlength=(unit_of.max() + 1) * width)
    return table.reshape(-1, *shape).astype(float)


def from_histogram(histogram: Histogram, floor: float, rng: Generator) -> BinnedAngles:
    """Take bins that are all above the floor. What they leave of [floor, π] counts as empty."""
    # Bins much finer than those made from raw angles would only slow the fit.
    kept = np.arange(0, len(histogram.counts), -(-len(histogram.counts) // (2 * _BINS)))
    edges = np.append(histogram.edges[kept], histogram.edges[-1])
    counts = np.add.reduceat(histogram.counts, kept)
    width = np.median(np.diff(edges))
    below, above = _steps(floor, edges[0], width)[:-1], _steps(edges[-1], np.pi, width)[1:]
    padded = np.pad(counts, (len(below), len(above))).astype(np.int64)
    return BinnedAngles(np.concatenate([below, edges, above]), _bundle(padded[None], rng))


def _steps(start: float, stop: float, width: float) -> Floats:
    count = np.ceil((stop - start) / max(width, np.pi / _BINS) - 1e-6)
    return np.linspace(start, stop, int(count) + 1)


def _bundle(counts: Ints, rng: Generator) -> Floats:
    """Deal independent angles into units at random, in a way that their order cannot affect."""
    table = np.zeros((_MOST_UNITS, *counts.shape))
    chances = np.full(_MOST_UNITS, 1 / _MOST_UNITS)
    table[:, counts > 0] = rng.multinomial(counts[counts > 0], chances).T
    return table[table.any(axis=(1, 2))]


def _fine_edges(angles: Floats, floor: float) -> Floats:
    """Bins under 4° wide, and narrower where the angles crowd."""
    levels = np.linspace(0, 1, _BINS // 2 + 1)
    even, crowded = floor + (np.pi - floor) * levels, np.quantile(angles, levels)
    grid = np.linspace(floor, np.pi, 1801)
    rank = np.interp(grid, even, levels) + np.interp(grid, crowded, levels)
    inner = np.interp(np.linspace(0, 2, _BINS + 1)[1:-1], rank, grid)
    # Edges midway between the values of rounded angles make the rounding harmless.
    origin, step = _lattice(angles)
    inner = np.unique(origin + step * (np.floor((inner - origin) / step) + 0.5))
    margin = step / 4
    return np.concatenate(
        [[floor], inner[(inner > floor + margin) & (inner < np.pi - margin)], [np.pi]]
    )


def _lattice(angles: Floats) -> tuple[float, float]:
    """The origin and step of the lattice that the angles were rounded to; else that of 0.1°."""
    finest = np.radians(0.1)
    values = np.unique(angles.round(9))
    values = values[(values > 0) & (values < np.pi - 1e-6)]  # These may have been clipped.
    if len(values) > 4:
        step = np.diff(values).min()
        places = (values - values[0]) / step
        if step > finest and np.abs(places - places.round()).max() < 0.05:
            return values[0], (values[-1] - values[0]) / round(places[-1])
    return 0.0, finest


def _duration_classes(durations: Floats) -> Ints:
    """Classes of nearly equal duration. They are narrowest where most durations lie."""
    logs = np.log(durations)
    middle = np.median(logs)
    scale = np.arcsinh(logs - middle)
    steps = np.round((scale - scale.min()) / max(np.ptp(scale), 1e-9) * (_DURATION_CLASSES - 1))
    return np.unique(steps, return_inverse=True)[1]
