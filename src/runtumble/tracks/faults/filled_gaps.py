"""Positions that the tracker made up while it had lost a cell: the last one held, or a line."""

import numpy as np

from runtumble.aliases import Bools, Floats, Ints
from runtumble.tracks.faults.mend import Mend, amount
from runtumble.tracks.faults.steps import NOISY, Steps, blocks_of, clipped_correlation, in_blocks

_CATCHING_UP = 1.4  # times the longest of the steps around
_ODDS = 3  # times as many as chance gives
_MOST_INTERPOLATED = 0.15  # of the points, unless the film is surely noisy


def find_held(steps: Steps) -> Mend | None:
    """Positions repeat in earnest too: in whole pixels, and in a simulated pause with no noise."""
    tracks, lengths = steps.tracks, steps.lengths
    first, last = blocks_of(steps.repeats)
    joined = np.append(steps.joined, False)
    entered, left = joined[first - 1], joined[last + 1]
    # A cell that never moves is the screen's to count.
    first, last, entered, left = (part[entered | left] for part in (first, last, entered, left))
    if not len(first):
        return None
    sizes = last - first + 1
    rounding = 2 * steps.grid
    before, entry, exit_, after = (
        _step(steps, at) for at in (first - 2, first - 1, last + 1, last + 2)
    )
    catches_up = exit_ > _CATCHING_UP * np.maximum(entry, after) + rounding
    control = entry > _CATCHING_UP * np.maximum(exit_, before) + rounding  # the same, backwards
    inner = entered & left
    is_habit = np.sum(catches_up & inner) > _ODDS * (np.sum(control & inner) + 1)
    if not steps.is_coarse and (is_habit or steps.is_noisy):
        # Rounded to a few digits, a slow cell repeats now and then, as often as it nearly does.
        near = np.count_nonzero((lengths > 0) & (lengths < 2.3 * steps.grid))
        held = (sizes > 1) | (np.sum(sizes == 1) > _ODDS * near / 20 + 3 * (near > 1))
        held |= catches_up & (exit_ > 2 * np.maximum(entry, after)) & (near < 20)
    else:
        held = catches_up & inner & is_habit
        longest = sizes[inner & ~held].max(initial=0)
        held |= ~inner & (sizes > 2 * longest + max(4, tracks.fps / 2))
    if not held.any():
        return None
    # At a track's start, it is the last of the repeated positions that was seen.
    first, last = first[held] - ~entered[held], last[held] - ~entered[held]
    touched = in_blocks(first, last, tracks.n_points)
    warning = (
        f"Held positions: {amount(touched, tracks)} repeat the position before, as a tracker pads "
        "a track while it has lost the cell. They were set aside as gaps. Turn off the filling "
        "of gaps in the tracker."
    )
    return Mend("held", warning, touched, set_aside=True)


def _step(steps: Steps, points: Ints) -> Floats:
    points = np.clip(points, 0, steps.tracks.n_points - 1)
    return steps.lengths[points] * steps.joined[points]


def find_interpolated(steps: Steps) -> Mend | None:
    """With noise, three points are never evenly spaced on a line, except within their rounding."""
    tracks = steps.tracks
    if steps.is_coarse or steps.is_smoothed or not steps.usual_kinks[:2].all():
        return None
    # Positions may have passed through single precision.
    tolerance = (
        2.01 * steps.grid + 3e-7 * np.abs(tracks.positions[:: tracks.n_points // 999 + 1]).max()
    )
    across = np.abs(np.diff(steps.vectors[:, 0]))
    points = np.flatnonzero(across <= 3 * tolerance)
    points = points[steps.joined[points] & steps.joined[points + 1] & ~steps.repeats[points]]
    kinks = np.abs(steps.vectors[points + 1] - steps.vectors[points])
    size = kinks[:, :2].max(axis=1, initial=0)
    straight = size <= tolerance
    # Chance fills the ring around that tolerance as densely as its inside.
    chance = np.sum(~straight & (size <= 3 * tolerance)) / 5
    if straight.sum() < _ODDS * chance + 4:
        return None
    touched: Bools = np.zeros(tracks.n_points, dtype=bool)
    touched[points[straight]] = True
    if not _is_rough_around(steps, touched):
        return None
    warning = (
        f"Interpolated positions: {amount(touched, tracks)} lie exactly between their neighbours, "
        "as when a tracker fills a gap with a line. They were set aside as gaps. Turn off the "
        "filling of gaps in the tracker."
    )
    return Mend("interpolated", warning, touched, set_aside=True)


def _is_rough_around(steps: Steps, straight: Bools) -> bool:
    """A trend filter, or a simulation with no noise, leaves straight pieces too, but no noise."""
    first, last = blocks_of(straight)
    beside = np.concatenate([first - 4, last + 2]) + np.arange(3)[:, None]
    beside = beside[:, (beside[0] >= 0) & (beside[2] < len(straight))]
    kinks = np.diff(steps.vectors[beside[:, steps.joined[beside].all(axis=0)], :2], axis=0)
    tracks = steps.tracks
    points = np.diff(tracks.offsets)[np.unique(tracks.track_index[first])].sum()
    is_rare = straight.sum() < _MOST_INTERPOLATED * points
    return clipped_correlation(*kinks) < (0 if is_rare else NOISY)
