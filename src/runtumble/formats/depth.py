"""Telling a z column that holds no depth from one that does."""

from dataclasses import replace

import numpy as np

from runtumble.aliases import Ints
from runtumble.formats.points import Points
from runtumble.formats.steps import PointSteps
from runtumble.formats.units import MICRONS_IN

_FLAT = 0.02  # µm or slices; Imaris gives the spots of a 2D image a z that varies by nanometres
_FLAT_SHARE = 1e-3  # of the extent in x or y
_ENOUGH_STEPS = 30
_SAMPLE = 1000


def without_flat_z(points: Points) -> Points:
    """Without z if it varies by no more than rounding."""
    if len(points.axes) == 2 or len(z := points.axes[2]) == 0:
        return points
    low, high = np.fmin.reduce(z), np.fmax.reduce(z)
    if low < high and not _is_negligible(high - low, points):
        return points
    if low == high and low in (0, 1):  # the first slice
        return _in_2d(points)
    state = "empty" if np.isnan(low) else "constant" if low == high else "all but constant"
    return _in_2d(points).noting(f"z is {state}, so the tracks are 2D.")


def without_counting_z(points: Points, offsets: Ints, frame: Ints) -> Points:
    """Without z if it only counts the frames, as when ImageJ takes a film for a z stack."""
    if len(points.axes) == 2:
        return points
    z, steps = points.axes[2], PointSteps(points, offsets)
    sampled = steps.first(_SAMPLE)
    if len(sampled) < _ENOUGH_STEPS:
        return points
    rises = (z[sampled + 1] - z[sampled]) / (frame[sampled + 1] - frame[sampled])
    rise = float(np.median(rises))
    if rise <= 0 or np.abs(rises - rise).max() > 0.05 * rise:
        return points
    if np.abs(steps.of(z) / steps.of(frame) - rise).max() > 0.05 * rise:
        return points
    # A drawn line or helix may rise evenly too. A filmed path is rough in x and y.
    kinks = np.diff(points.axes[0][:_SAMPLE], 2)
    is_rough = np.mean(kinks[1:] * kinks[:-1] < -1e-18) > 0.2
    if not is_rough or (len(offsets) <= 3 and np.any(z != np.rint(z))):
        return points
    return _in_2d(points).noting(
        "z counts the frames, as when a film is taken for a stack of slices, so the tracks were "
        "read as 2D. --columns z=none confirms this."
    )


def _is_negligible(depth: float, points: Points) -> bool:
    microns = [MICRONS_IN.get(unit, 1.0) for unit in points.length_units]
    if depth * microns[2] > _FLAT:
        return False
    extents = [np.fmax.reduce(axis) - np.fmin.reduce(axis) for axis in points.axes[:2]]
    return bool(depth * microns[2] <= _FLAT_SHARE * max(extents) * microns[0])


def _in_2d(points: Points) -> Points:
    return replace(points, axes=points.axes[:2], length_units=points.length_units[:2])
