"""Whether the cells go one way, and whether they swim there or are carried.

Chemotaxis lengthens the runs in one direction. But each tumble ends one run and starts another,
so tumbles face every way alike, and a tumbling cell makes no headway. A flow carries it along.
Cells that steer look as if in a flow, since their tumbles too face one way.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import fdtrc

from runtumble.aliases import Floats
from runtumble.analysis.schema import BiasCause
from runtumble.estimate import Estimate
from runtumble.quantities.chemotaxis import velocity_along
from runtumble.quantities.sample import Sample
from runtumble.tracks.detectors.network import learned
from runtumble.tracks.geometry import room
from runtumble.tracks.ratios import Sums, linearised

_LEAST_TRACKS = 10
# The p-values for a drift. One that nobody asked about needs more evidence, since every recording
# is searched for it, and since a cell that leaves the view and returns counts as several tracks.
_P_WITH_GRADIENT, _P_WITHOUT_GRADIENT = 0.05, 0.001
_P_CARRIED = 0.01  # for the drift of tumbling cells
# In a flow, the detector finds more tumbles in cells that swim upstream. They then show only half
# to three quarters of the flow, so these shares of the drift count for a flow and against one.
_LEAST_FLOW_SHARE, _MOST_SWIMMING_SHARE = 0.25, 0.35


@dataclass(frozen=True)
class Bias:
    """The cells' mean velocity and its cause, along the gradient or else along that velocity."""

    cause: BiasCause
    direction: Floats
    velocity: Estimate
    tumbling_velocity: Estimate | None


def find_bias(sample: Sample, in_flow: bool = False, flow_removed: bool = False) -> Bias | None:
    """Return the cells' bias, or None if there are too few tracks to tell.

    `in_flow` says that a flow has already been found, and `flow_removed` that one was subtracted.
    A drift that is left may then be the error of that flow, and is not put down to swimming.
    """
    if sample.tracks.n_tracks < _LEAST_TRACKS:
        return None
    direction = sample.gradient
    if direction is None:
        velocity, chance = _mean_velocity(sample)
        direction = velocity / (np.linalg.norm(velocity) or 1)
    whole = velocity_along(sample, direction)
    if not (drift := whole.pooled()):
        return None
    if sample.gradient is None:
        moves = chance < _P_WITHOUT_GRADIENT
    else:
        moves = drift.chance < _P_WITH_GRADIENT
    cause: BiasCause = "flow" if in_flow else "unknown" if moves else "none"
    if not sample.pattern or (not moves and sample.gradient is None):
        return Bias(cause, direction, drift.estimate, None)
    in_tumbles = _velocity_in_tumbles(sample, direction)
    carried = in_tumbles.pooled()
    if cause == "unknown" and carried:
        shortfall = linearised(
            lambda moved, seconds, a, b: _MOST_SWIMMING_SHARE * moved / seconds - a / b,
            [whole.top, whole.bottom, in_tumbles.top, in_tumbles.bottom],
            whole.bottom,
        ).pooled()
        if carried.chance < _P_CARRIED and carried.value / drift.value > _LEAST_FLOW_SHARE:
            cause = "flow"
        elif (
            shortfall and shortfall.chance < _P_WITH_GRADIENT and shortfall.value * drift.value > 0
        ):
            cause = "unknown" if flow_removed else "swimming"
    return Bias(cause, direction, drift.estimate, carried.estimate if carried else None)


def _mean_velocity(sample: Sample) -> tuple[Floats, float]:
    """Return the mean velocity, and its p-value among unbiased cells by Hotelling's test."""
    axes = [velocity_along(sample, axis) for axis in np.eye(sample.tracks.dims)]
    moved, seconds = np.array([axis.top for axis in axes]), axes[0].bottom
    velocity = moved.sum(axis=1) / seconds.sum()
    influence = (moved - np.outer(velocity, seconds)) / seconds.sum()
    dims, tracks = moved.shape
    distance = velocity @ np.linalg.pinv(influence @ influence.T) @ velocity
    return velocity, float(fdtrc(dims, tracks - dims, distance * (tracks - dims) / (dims * tracks)))


def _velocity_in_tumbles(sample: Sample, direction: Floats) -> Sums:
    """Return the sums for the velocity of tumbling cells along a direction.

    They come from the learned detector, whichever was chosen. A rule on angles finds so many more
    tumbles upstream that they seem to stand still in a flow.
    """
    tracks = sample.tracks
    tumbling = learned(tracks, sample.projected).tumbling
    inside = tumbling & (np.minimum(*room(tracks.segment_offsets)) > 0)
    along = tracks.positions @ direction
    return sample.over_points(
        (np.roll(along, -1) - np.roll(along, 1)) * inside, 2 * inside / tracks.fps
    )
