"""Checks what a caller hands to the fit, and keeps the angles that can be used."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from runtumble.aliases import Floats, Ints
from runtumble.errors import InputError
from runtumble.infer.turn_fit.sample import BinnedAngles, Histogram, from_angles, from_histogram
from runtumble.turns.arguments import numbers

FEWEST_ANGLES = 30
FEWEST_TRACKS = 10  # Resampling fewer would say little about how tracks differ.
_FEWEST_BINS = 4
_MOST_BINS = 3600
_SLACK = 1e-6  # π in float32, or a floor converted from degrees, is off by less.
_PAPER_BIN = np.radians(10)


@dataclass(frozen=True)
class Usable:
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
    psi = _angles(angles)
    warnings = []
    keep = psi >= floor - _SLACK
    if not keep.all():
        warnings.append(_below_floor(int(np.sum(~keep)), floor))
    times = None
    if durations is not None:
        times = _one_each("durations", numbers("durations", durations, 0, 1e6), psi)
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

    tracks = (
        None if groups is None else _numbered(_one_each("groups", np.asarray(groups), psi)[keep])
    )
    if tracks is not None and tracks.max() + 1 < FEWEST_TRACKS:
        warnings.append(
            f"The turns come from fewer than {FEWEST_TRACKS} tracks, too few to resample. The turn "
            "fit treats each angle as independent, so its intervals may be too narrow."
        )
        tracks = None
    psi = np.maximum(psi[keep], floor)
    sample = from_angles(psi, times, tracks, floor, rng)
    _require_spread(sample)
    unit = "angles" if tracks is None else "tracks"
    return Usable(sample, _coarse_histogram(psi, floor), unit, tuple(warnings))


def usable_histogram(edges: ArrayLike, counts: ArrayLike, floor: float, rng: Generator) -> Usable:
    edges, counts = _angles(edges), numbers("counts", counts, 0, 1e12)
    if counts.shape != (len(edges) - 1,) or (np.diff(edges) < _SLACK).any():
        raise InputError(
            "With counts, the angles are the bins' edges: rising, and one more than the counts. "
            f"There are {len(edges)} angles and {counts.size} counts."
        )
    if len(counts) > _MOST_BINS:
        raise InputError(
            f"A histogram may have {_MOST_BINS} bins, not {len(counts):,}. Merge some."
        )
    if (counts % 1).any():
        raise InputError(
            f"Counts must be whole numbers, not {counts[counts % 1 > 0][0]:g}. Intervals depend "
            "on how many turns were seen, so multiply frequencies by that number and round them."
        )
    first = int(np.searchsorted(edges, floor - _SLACK))
    warnings = []
    if floor > edges[0] + _SLACK and first < len(counts):
        floor = float(edges[first])  # Part of a bin cannot be kept.
    if dropped := int(counts[:first].sum()):
        warnings.append(_below_floor(dropped, floor))
    _require_enough(int(counts[first:].sum()), warnings)
    histogram = Histogram(edges[first:], counts[first:])
    sample = from_histogram(histogram, min(floor, edges[first]), rng)
    _require_spread(sample)
    return Usable(sample, histogram, "angles", tuple(warnings))


def _angles(given: ArrayLike) -> Floats:
    try:
        psi = numbers("angles", given)
    except InputError as error:
        raise InputError(f"{error} Leave out the turns that have no angle.") from None
    if psi.ndim != 1:
        raise InputError(f"angles must be a flat list, not an array of shape {psi.shape}.")
    if len(outside := psi[(psi < -_SLACK) | (psi > np.pi + _SLACK)]):
        raise InputError(
            f"angles must be radians from 0 to π, not {outside[0]:g}. "
            "Convert degrees with numpy.radians, and take the absolute value of signed angles."
        )
    return np.clip(psi, 0, np.pi)


def _one_each(name: str, values: np.ndarray, psi: Floats) -> np.ndarray:
    if values.shape != psi.shape:
        raise InputError(
            f"{name} needs one value for each of {len(psi):,} angles, but has shape {values.shape}."
        )
    return values


def _numbered(labels: np.ndarray) -> Ints:
    return np.unique(labels.astype(str) if labels.dtype == object else labels, return_inverse=True)[
        1
    ]


def _below_floor(count: int, floor: float) -> str:
    return f"{count:,} angles below the floor of {np.degrees(floor):.3g}° were left out of the fit."


def _require_enough(count: int, warnings: list[str]) -> None:
    if count < FEWEST_ANGLES:
        problem = f"Too few turns to fit: {count}, where at least {FEWEST_ANGLES} are needed."
        raise InputError(" ".join([problem, *warnings, "Use more or longer tracks."]))


def _require_spread(sample: BinnedAngles) -> None:
    if np.count_nonzero(sample.counts.sum(axis=0)) < _FEWEST_BINS:
        raise InputError(
            f"The angles fall into fewer than {_FEWEST_BINS} bins, too few to fit a law to. "
            "Give the raw angles or finer bins, and check their unit."
        )


def _coarse_histogram(psi: Floats, floor: float) -> Histogram:
    """Bins of about 10°, as in the paper; finer if half of the angles would fit into two."""
    lower, upper = np.quantile(psi, [0.25, 0.75])
    width = next(
        (w for w in _PAPER_BIN / np.array([1, 2, 5]) if upper - lower > 2 * w), _PAPER_BIN / 10
    )
    edges = np.linspace(floor, np.pi, max(round((np.pi - floor) / width), _FEWEST_BINS) + 1)
    # The slack puts every rounded angle that lies on an edge into the bin above.
    bins = np.searchsorted(edges[1:-1], psi + _SLACK)
    return Histogram(edges, np.bincount(bins, minlength=len(edges) - 1).astype(float))
