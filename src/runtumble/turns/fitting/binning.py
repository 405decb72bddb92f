"""Checking the angles that are handed to a fit, and counting them in bins.

The counts are split into independent units that can be resampled or held out. The likelihood of
counts is bounded, also for angles of exactly 0 or π, and its cost does not grow with the number of
angles.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from runtumble.aliases import Floats, Ints
from runtumble.errors import InputError
from runtumble.turns.arguments import numbers
from runtumble.turns.fitting.distortion import Distortion
from runtumble.turns.fitting.likelihood import Family, LogShares, log_likelihood

FOLDS = 5  # of the cross-validation
_MOST_UNITS = 1000
_FINE_BINS = 90
_DURATION_CLASSES = 40
_RESAMPLES_AT_ONCE = 250

_FEWEST_ANGLES = 30
_FEWEST_TRACKS = 10  # Resampling fewer would say little about how tracks differ.
_FEWEST_BINS = 4
_MOST_GIVEN_BINS = 3600
_ANGLE_TOLERANCE = 1e-6  # π in float32, or a floor converted from degrees, is off by less.
_PAPER_BIN = np.radians(10)


@dataclass(frozen=True, eq=False)
class Histogram:
    """Counts of angles in bins.

    Attributes
    ----------
    edges : ndarray
        The edges of the bins, in radians.
    counts : ndarray
        The number of angles in each bin.
    """

    edges: Floats
    counts: Floats

    @property
    def centres(self) -> Floats:
        """The bins' centres, in radians."""
        return (self.edges[1:] + self.edges[:-1]) / 2

    @property
    def density(self) -> Floats:
        """The bins' heights, per radian."""
        return self.counts / (self.counts.sum() * np.diff(self.edges))


@dataclass(frozen=True, eq=False)
class BinnedAngles:
    """Angles counted by unit, class of duration and bin of angle, in `table[unit, class, bin]`.

    A unit is a track, or a random bundle of tracks or of single angles. Without durations there is
    one class. The bins run from the detection floor to π. With a `distortion`, the fitted
    distributions are those of the true turns, and have bins and classes of their own.
    """

    edges: Floats
    table: Floats
    durations: Floats | None = None  # the mean of each class, in s
    distortion: Distortion | None = None

    @property
    def model_edges(self) -> Floats:
        """The edges of the bins over which a fitted distribution is stated."""
        return self.distortion.edges if self.distortion else self.edges

    def as_observed(self, family: Family) -> Family:
        """Return what a family of distributions over `model_edges` predicts of this sample."""
        return self.distortion.fold(family) if self.distortion else family

    def log_likelihoods(self, log_shares: LogShares, points: Floats) -> Floats:
        """Return this sample's log-likelihood at each point, without the cost of derivatives."""

        def without_scores(at: Floats) -> tuple[Floats, Floats]:
            shares = log_shares(at)
            return shares, shares[:, None][:, :0]

        return log_likelihood(self.counts, self.as_observed(without_scores)(points)[0])

    @cached_property
    def counts(self) -> Floats:
        """The counts of all units together: (classes, bins)."""
        return self.table.sum(axis=0)

    @property
    def size(self) -> int:
        return round(self.counts.sum())

    def without_durations(self) -> "BinnedAngles":
        """Return the same sample with all classes of duration joined."""
        distortion = self.distortion.without_durations() if self.distortion else None
        return BinnedAngles(self.edges, self.table.sum(axis=1, keepdims=True), None, distortion)

    def unit_sums(self, values: Floats) -> Floats:
        """Return each unit's sum, over its angles, of `values[k, class, bin]`: (units, k)."""
        return self.table.reshape(len(self.table), -1) @ values.reshape(len(values), -1).T

    def standard_error(self, sums: Floats, mean: float) -> float:
        """Return the standard error of a `mean` per angle, given each unit's sum of the values."""
        residuals = sums - mean * self.table.sum(axis=(1, 2))
        return float(np.std(residuals, ddof=1)) * math.sqrt(len(sums)) / self.size

    @property
    def folds(self) -> Ints:
        """The fold in which each unit is held out."""
        return np.arange(len(self.table)) % FOLDS

    @cached_property
    def training_counts(self) -> Floats:
        """The counts that are left when each fold is held out: (folds, classes, bins)."""
        return np.stack([self.counts - self.table[k::FOLDS].sum(axis=0) for k in range(FOLDS)])


@dataclass(frozen=True)
class Usable:
    """The checked input of a fit, with warnings about what was left out."""

    sample: BinnedAngles
    histogram: Histogram  # coarse, to be drawn or fitted by least squares
    unit: str  # what is resampled: "tracks" or "angles"
    warnings: tuple[str, ...]


def usable_angles(
    angles: ArrayLike,
    durations: ArrayLike | None,
    groups: ArrayLike | None,
    floor: float,
    rng: Generator,
) -> Usable:
    """Check raw angles, their durations and their tracks, and bin those that can be fitted."""
    psi = _checked_angles(angles)
    warnings = []
    keep = psi >= floor - _ANGLE_TOLERANCE
    if not keep.all():
        warnings.append(_below_floor_warning(int(np.sum(~keep)), floor))
    times = None
    if durations is not None:
        times = _one_per_angle("durations", numbers("durations", durations, 0, 1e6), psi)
        instant = np.count_nonzero(keep & (times < 1e-9))
        if instant > keep.sum() / 2:
            warnings.append("Most turns have a duration of 0, so the angles were fitted alone.")
            times = None
        else:
            if instant:
                warnings.append(f"{instant:,} turns with a duration of 0 were left out of the fit.")
            keep &= times >= 1e-9
            times = times[keep]
    _require_enough(int(keep.sum()), warnings)

    tracks = None
    if groups is not None:
        tracks = _numbered(_one_per_angle("groups", np.asarray(groups), psi)[keep])
    if tracks is not None and tracks.max() + 1 < _FEWEST_TRACKS:
        warnings.append(
            f"The turns come from fewer than {_FEWEST_TRACKS} tracks, too few to resample. The "
            "turn fit treats each angle as independent, so its intervals may be too narrow."
        )
        tracks = None
    psi = np.maximum(psi[keep], floor)
    sample = from_angles(psi, times, tracks, floor, rng)
    _require_spread(sample)
    unit = "angles" if tracks is None else "tracks"
    return Usable(sample, _coarse_histogram(psi, floor), unit, tuple(warnings))


def usable_histogram(edges: ArrayLike, counts: ArrayLike, floor: float, rng: Generator) -> Usable:
    """Check a histogram, and keep its bins that lie wholly above the floor."""
    edges, counts = _checked_angles(edges), numbers("counts", counts, 0, 1e12)
    if counts.shape != (len(edges) - 1,) or (np.diff(edges) < _ANGLE_TOLERANCE).any():
        raise InputError(
            "With counts, the angles are the bins' edges: rising, and one more than the counts. "
            f"There are {len(edges)} angles and {counts.size} counts."
        )
    if len(counts) > _MOST_GIVEN_BINS:
        raise InputError(
            f"A histogram may have {_MOST_GIVEN_BINS} bins, not {len(counts):,}. Merge some."
        )
    if (counts % 1).any():
        raise InputError(
            f"Counts must be whole numbers, not {counts[counts % 1 > 0][0]:g}. Intervals depend "
            "on how many turns were seen, so multiply frequencies by that number and round them."
        )
    first = int(np.searchsorted(edges, floor - _ANGLE_TOLERANCE))
    warnings = []
    if floor > edges[0] + _ANGLE_TOLERANCE and first < len(counts):
        floor = float(edges[first])  # Part of a bin cannot be kept.
    if dropped := int(counts[:first].sum()):
        warnings.append(_below_floor_warning(dropped, floor))
    _require_enough(int(counts[first:].sum()), warnings)
    histogram = Histogram(edges[first:], counts[first:])
    sample = from_histogram(histogram, min(floor, edges[first]), rng)
    _require_spread(sample)
    return Usable(sample, histogram, "angles", tuple(warnings))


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
    if tracks is None:
        counts = np.bincount(cells, minlength=math.prod(shape)).reshape(shape)
        return BinnedAngles(edges, _deal_into_units(counts, rng), means)
    return BinnedAngles(edges, of_tracks(cells, tracks, shape, rng), means)


def from_histogram(histogram: Histogram, floor: float, rng: Generator) -> BinnedAngles:
    """Bin a histogram that lies above the floor. What it leaves of [floor, π] counts as empty."""
    # Bins much finer than those made from raw angles would only slow the fit.
    stride = math.ceil(len(histogram.counts) / (2 * _FINE_BINS))
    kept = np.arange(0, len(histogram.counts), stride)
    edges = np.append(histogram.edges[kept], histogram.edges[-1])
    counts = np.add.reduceat(histogram.counts, kept)
    width = np.median(np.diff(edges))
    below = _even_edges(floor, edges[0], width)[:-1]
    above = _even_edges(edges[-1], np.pi, width)[1:]
    padded = np.pad(counts, (len(below), len(above))).astype(np.int64)
    return BinnedAngles(np.concatenate([below, edges, above]), _deal_into_units(padded[None], rng))


def of_tracks(cells: Ints, tracks: Ints, shape: tuple[int, int], rng: Generator) -> Floats:
    """Return a sample's table, given each angle's flat index of class and bin, and its track."""
    unit_of, width = rng.permutation(tracks.max() + 1) % _MOST_UNITS, shape[0] * shape[1]
    table = np.bincount(unit_of[tracks] * width + cells, minlength=(unit_of.max() + 1) * width)
    return table.reshape(-1, *shape).astype(float)


def resampled_sums(values: Floats, resamples: int, rng: Generator) -> Iterator[Floats]:
    """Yield sums of `values[unit, ...]` over units drawn with replacement, a block at a time."""
    units = len(values)
    for done in range(0, resamples, _RESAMPLES_AT_ONCE):
        rows = min(_RESAMPLES_AT_ONCE, resamples - done)
        picks = rng.integers(units, size=(rows, units)) + units * np.arange(rows)[:, None]
        weights = np.bincount(picks.ravel(), minlength=rows * units).reshape(rows, units)
        yield np.tensordot(weights.astype(float), values, axes=1)


def _even_edges(start: float, stop: float, width: float) -> Floats:
    """Return even edges from `start` to `stop`, about `width` apart but not needlessly fine."""
    count = np.ceil((stop - start) / max(width, np.pi / _FINE_BINS) - 1e-6)
    return np.linspace(start, stop, int(count) + 1)


def _deal_into_units(counts: Ints, rng: Generator) -> Floats:
    """Deal independent angles into units at random, in a way that their order cannot affect."""
    table = np.zeros((_MOST_UNITS, *counts.shape))
    chances = np.full(_MOST_UNITS, 1 / _MOST_UNITS)
    table[:, counts > 0] = rng.multinomial(counts[counts > 0], chances).T
    return table[table.any(axis=(1, 2))]


def _fine_edges(angles: Floats, floor: float) -> Floats:
    """Return the edges of bins under 4° wide, and narrower where the angles crowd."""
    levels = np.linspace(0, 1, _FINE_BINS // 2 + 1)
    even, crowded = floor + (np.pi - floor) * levels, np.quantile(angles, levels)
    grid = np.linspace(floor, np.pi, 1801)
    rank = np.interp(grid, even, levels) + np.interp(grid, crowded, levels)
    inner = np.interp(np.linspace(0, 2, _FINE_BINS + 1)[1:-1], rank, grid)
    # Edges midway between the values of rounded angles make the rounding harmless.
    origin, step = _lattice(angles)
    inner = np.unique(origin + step * (np.floor((inner - origin) / step) + 0.5))
    margin = step / 4
    return np.concatenate(
        [[floor], inner[(inner > floor + margin) & (inner < np.pi - margin)], [np.pi]]
    )


def _lattice(angles: Floats) -> tuple[float, float]:
    """Return the origin and step of the lattice that the angles were rounded to, else of 0.1°."""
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
    """Label classes of nearly equal duration, which are narrowest where most durations lie."""
    logs = np.log(durations)
    middle = np.median(logs)
    scale = np.arcsinh(logs - middle)
    steps = np.round((scale - scale.min()) / max(np.ptp(scale), 1e-9) * (_DURATION_CLASSES - 1))
    return np.unique(steps, return_inverse=True)[1]


def _checked_angles(given: ArrayLike) -> Floats:
    """Return the angles as a flat array of radians from 0 to π."""
    try:
        psi = numbers("angles", given)
    except InputError as error:
        raise InputError(f"{error} Leave out the turns that have no angle.") from None
    if psi.ndim != 1:
        raise InputError(f"angles must be a flat list, not an array of shape {psi.shape}.")
    if len(outside := psi[(psi < -_ANGLE_TOLERANCE) | (psi > np.pi + _ANGLE_TOLERANCE)]):
        raise InputError(
            f"angles must be radians from 0 to π, not {outside[0]:g}. "
            "Convert degrees with numpy.radians, and take the absolute value of signed angles."
        )
    return np.clip(psi, 0, np.pi)


def _one_per_angle(name: str, values: np.ndarray, psi: Floats) -> np.ndarray:
    if values.shape != psi.shape:
        raise InputError(
            f"{name} needs one value for each of {len(psi):,} angles, but has shape {values.shape}."
        )
    return values


def _numbered(labels: np.ndarray) -> Ints:
    """Number the distinct labels from 0."""
    if labels.dtype == object:
        labels = labels.astype(str)
    return np.unique(labels, return_inverse=True)[1]


def _below_floor_warning(count: int, floor: float) -> str:
    return f"{count:,} angles below the floor of {np.degrees(floor):.3g}° were left out of the fit."


def _require_enough(count: int, warnings: list[str]) -> None:
    if count < _FEWEST_ANGLES:
        problem = f"Too few turns to fit: {count}, where at least {_FEWEST_ANGLES} are needed."
        raise InputError(" ".join([problem, *warnings, "Use more or longer tracks."]))


def _require_spread(sample: BinnedAngles) -> None:
    if np.count_nonzero(sample.counts.sum(axis=0)) < _FEWEST_BINS:
        raise InputError(
            f"The angles fall into fewer than {_FEWEST_BINS} bins, too few for a fit. "
            "Give the raw angles or finer bins, and check their unit."
        )


def _coarse_histogram(psi: Floats, floor: float) -> Histogram:
    """Count in bins of about 10°, as in the paper; finer if half of the angles would fit in two."""
    lower, upper = np.quantile(psi, [0.25, 0.75])
    width = next(
        (w for w in _PAPER_BIN / np.array([1, 2, 5]) if upper - lower > 2 * w), _PAPER_BIN / 10
    )
    edges = np.linspace(floor, np.pi, max(round((np.pi - floor) / width), _FEWEST_BINS) + 1)
    # The tolerance puts every rounded angle that lies on an edge into the bin above.
    bins = np.searchsorted(edges[1:-1], psi + _ANGLE_TOLERANCE)
    return Histogram(edges, np.bincount(bins, minlength=len(edges) - 1).astype(float))
