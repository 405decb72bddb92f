"""The errors of trackers: positions that were made up, and tracks that join different objects."""

import numpy as np

from runtumble.aliases import Bools, Floats, Ints
from runtumble.messages import count_of
from runtumble.tracks.artifacts.steps import (
    NOISY_CORRELATION,
    Correction,
    Steps,
    blocks_of,
    clipped_correlation,
    extent,
    in_blocks,
    sample_of,
)
from runtumble.tracks.gaps import cut_at
from runtumble.tracks.geometry import frames_in, group_sums
from runtumble.tracks.motion_model import JUMP, SWIMMING, MotionModel
from runtumble.tracks.table import Tracks

_LEAP = 5  # times a fast cell's step, to or from a filler
_LEAST_PADDED = 3
_FEW_APART = 0.2  # the share of the steps that neither begin nor end at a repeated position

_CATCHING_UP = 1.4  # times the longest of the steps around
_TIMES_CHANCE = 3  # times as many as chance gives
_APPROACH = 0.3  # s, over which a cell must be seen to swim into a held position
_LEAST_PACE = 0.25  # of a fast cell's speed, to count as swimming there
_MOST_INTERPOLATED = 0.15  # of the points, unless the tracks are surely noisy

_LEAST_AT_EDGE = 4
_EDGE_EXCESS = 3  # times the points in a row of pixels just inside
_EDGE_ROWS = 4
_MOST_AT_EDGE = 0.3  # of the points; beyond it, the cells keep to a line or to a wall

_LEAST_FILTERED_TRACKS = 5

_LONE_LEAP = 2  # times the longest of the two steps before and the two after
_BEYOND_SWIMMING = 1.4  # times a fast cell's step
_SURE = 0.95  # the probability at which a piece of a track surely swims, or surely does not
_SHORTEST_PIECE, _LEAST_SWAPPED = 1.0, 3.0  # s without swimming, in one piece and in all together


def find_padding(steps: Steps) -> Correction | None:
    """Set aside a constant, such as (0, 0), that stands in wherever a cell was not seen.

    A cell leaps to such a filler and leaps back, and the filler is the same every time.
    """
    tracks, positions = steps.tracks, steps.tracks.positions
    new = np.append(steps.lengths > 0, True)
    new[tracks.offsets] = True
    # Stays at one place: of several points, or of one whose x and y are the same number.
    suspect = ~new[1:] | (positions[:, 0] == positions[:, 1])
    first = np.flatnonzero(new[:-1] & suspect)
    if not len(first):
        return None
    bounds = np.flatnonzero(new)
    last = bounds[np.searchsorted(bounds, first) + 1] - 1
    stays = in_blocks(first, last, tracks.n_points)
    moves = steps.joined[1:] & ~steps.repeats[1:]
    apart = moves & ~stays[1:] & ~stays[:-1]
    # Where frames are repeated, nearly every step begins or ends at a stay.
    others = steps.lengths[1:][apart if apart.sum() > _FEW_APART * moves.sum() else moves]
    if not len(others):
        return None
    leap = _LEAP * np.quantile(sample_of(others), 0.9)
    # A step of zero is the start or the end of the track.
    at = np.array([first, (last + 1) % tracks.n_points])
    ends = steps.lengths[at] / np.maximum(tracks.frame[at] - tracks.frame[at - 1], 1)
    by_leaps = ((ends > leap) | (ends == 0)).all(axis=0) & ends.any(axis=0)
    if not by_leaps.any():
        return None
    values, value = np.unique(positions[first, :2], axis=0, return_inverse=True)
    value, sizes = value.ravel(), last - first + 1
    visits, points = (np.bincount(value, weights * by_leaps) for weights in (1, sizes))
    is_filler = (points >= _LEAST_PADDED) & ((visits > 2) | (values[:, 0] == values[:, 1]))
    if not is_filler.any():
        return None
    # A simulated cell may really start at (0, 0).
    padded = is_filler[value] & (by_leaps | ((sizes > 1) & (ends[0] > 0)))
    touched = in_blocks(first[padded], last[padded], tracks.n_points)
    x, y = values[np.argmax(points * is_filler)]
    warning = (
        f"Padding: {extent(touched, tracks)} hold the filler ({x:g}, {y:g}) in place of a "
        "position, and were set aside. Export empty cells or NaN where a cell is not seen."
    )
    return Correction("padding", warning, touched, set_aside=True)


def find_held(steps: Steps) -> Correction | None:
    """Set aside positions that the tracker held while it had lost a cell.

    Measured positions can repeat too: in whole pixels, and in a simulated pause with no noise.
    """
    tracks, lengths = steps.tracks, steps.lengths
    first, last = blocks_of(steps.repeats)
    joined = np.append(steps.joined, False)
    entered, left = joined[first - 1], joined[last + 1]
    # A cell that never moves is left for screening to count.
    first, last, entered, left = (part[entered | left] for part in (first, last, entered, left))
    if not len(first):
        return None
    sizes = last - first + 1
    rounding = 2 * steps.grid
    before, entry, exit_, after = (
        _step_length(steps, at) for at in (first - 2, first - 1, last + 1, last + 2)
    )
    catches_up = exit_ > _CATCHING_UP * np.maximum(entry, after) + rounding
    control = entry > _CATCHING_UP * np.maximum(exit_, before) + rounding  # the same, backwards
    inner = entered & left
    is_systematic = np.sum(catches_up & inner) > _TIMES_CHANCE * (np.sum(control & inner) + 1)
    if not steps.is_coarse and (is_systematic or steps.is_noisy):
        # Rounded to a few digits, a slow cell repeats now and then, as often as it nearly does.
        near = np.count_nonzero((lengths > 0) & (lengths < 2.3 * steps.grid))
        held = (sizes > 1) | (np.sum(sizes == 1) > _TIMES_CHANCE * near / 20 + 3 * (near > 1))
        held |= catches_up & (exit_ > 2 * np.maximum(entry, after)) & (near < 20)
    else:
        held = catches_up & inner & is_systematic
        longest = sizes[inner & ~held].max(initial=0)
        to_the_end = ~inner & (sizes > 2 * longest + max(4, tracks.fps / 2))
        # In whole pixels a still object repeats for as long. So some cells must swim into such a
        # stay or out of it, and not leap there by a false link.
        swam = to_the_end & ~catches_up & ~control
        swam &= _swims_beside(steps, np.where(entered, first - 2, last + 1), entered)
        held |= to_the_end if swam.sum() > _TIMES_CHANCE or not steps.is_coarse else swam
    if not held.any():
        return None
    # At a track's start, it is the last of the repeated positions that was seen.
    first, last = first[held] - ~entered[held], last[held] - ~entered[held]
    touched = in_blocks(first, last, tracks.n_points)
    warning = (
        f"Held positions: {extent(touched, tracks)} repeat the position before, "
        + _cause_and_remedy(tracks, "as a tracker pads a track while it has lost the cell")
    )
    return Correction("held", warning, touched, set_aside=True)


def find_interpolated(steps: Steps) -> Correction | None:
    """Set aside positions with which the tracker filled a gap along a line.

    With noise, three points are never evenly spaced on a line, except within their rounding.
    """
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
    if straight.sum() < _TIMES_CHANCE * chance + 4:
        return None
    touched: Bools = np.zeros(tracks.n_points, dtype=bool)
    touched[points[straight]] = True
    if not _is_rough_around(steps, touched):
        return None
    warning = (
        f"Interpolated positions: {extent(touched, tracks)} lie exactly between their neighbours, "
        + _cause_and_remedy(tracks, "as when a tracker fills a gap with a line")
    )
    return Correction("interpolated", warning, touched, set_aside=True)


def find_edge(steps: Steps) -> Correction | None:
    """Set aside positions pinned to the image's edge, where a cell is partly out of view.

    Many points then share the very lowest or highest x or y, which chance does not give.
    """
    tracks = steps.tracks
    if tracks.sources[0].format == "simulated":  # its edges are walls
        return None
    touched = np.zeros(tracks.n_points, dtype=bool)
    for axis in np.ascontiguousarray(tracks.positions.T[:2]):
        for edge in (axis.min(), axis.max()):
            on_edge = axis == edge
            # Cells that start at one point, or that never move, are no sign of an edge.
            arrivals = np.flatnonzero(on_edge & steps.joined & ~steps.repeats)
            if len(arrivals) < _LEAST_AT_EDGE:
                continue
            inside = (
                ~on_edge & ~steps.repeats & (np.abs(axis - edge) < (_EDGE_ROWS + 0.5) * steps.grid)
            )
            chance = _EDGE_EXCESS * inside.sum() / _EDGE_ROWS
            cells = len(np.unique(tracks.track_index[arrivals]))
            if len(arrivals) >= chance + _LEAST_AT_EDGE and (cells > 2 or not steps.is_coarse):
                touched |= on_edge
    if not 0 < touched.mean() < _MOST_AT_EDGE or not steps.usual_kinks[:2].all():
        return None
    warning = (
        f"Image edge: {extent(touched, tracks)} lie exactly on the edge, where the tracker sees "
        "only part of a cell, and were set aside. Have the tracker leave out a margin."
    )
    return Correction("edge", warning, touched, set_aside=True)


def find_filter(steps: Steps) -> Correction | None:
    """Warn of tracks that are a filter's predictions, which lag behind each turn and overshoot.

    Such a filter leaves no noise, and its first prediction is that the cell stays where it is.
    Smoothing that looks both ways is no artifact, since the calibration imitates it.
    """
    tracks = steps.tracks
    if steps.is_noisy or steps.is_coarse:
        return None
    second = tracks.offsets[:-1][np.diff(tracks.offsets) > 2] + 1
    starts_late = steps.repeats[second] & ~steps.repeats[second + 1]
    from_ysmr = tracks.sources[0].format.startswith("YSMR")
    enough = len(second) >= (1 if from_ysmr else _LEAST_FILTERED_TRACKS)
    is_smooth = steps.kink_correlation(1) > 0 and steps.kink_correlation(2) > 0.1
    if not ((enough and starts_late.mean() > 0.8) or (from_ysmr and is_smooth)):
        return None
    remedy = (
        "YSMR does this by default: set 'disable gsff = True' in its tracking.ini, and track again."
        if from_ysmr
        else "Turn off the tracker's filter (in YSMR, 'disable gsff = True'), and track again."
    )
    warning = (
        f"Filtered tracks: the positions of all {count_of(tracks.n_tracks, 'track')} seem to be a "
        "filter's predictions, which overshoot every turn. This cannot be undone, so turn angles "
        f"and tumble times are unreliable. {remedy}"
    )
    return Correction("filtered", warning, np.ones(tracks.n_points, dtype=bool))


def find_false_links(steps: Steps) -> Correction | None:
    """Set aside the pieces of a swimming cell's track that follow an object which does not swim.

    Screening judges a track as a whole, and would count all of it as swimming. So the tracks that
    have a sudden leap are cut there, and their pieces are judged one by one.
    """
    tracks = steps.tracks
    lengths = steps.lengths / np.maximum(np.diff(tracks.frame, prepend=0), 1)
    usual = max(np.quantile(sample_of(lengths), 0.75), steps.grid)
    # A run of one frame between two stops is a lone step too, but no longer than a fast cell's.
    leaps = np.flatnonzero(lengths > max(JUMP * usual, _BEYOND_SWIMMING * steps.speed / tracks.fps))
    around = lengths.take(leaps + np.array([[-2], [-1], [1], [2]]), mode="clip")
    leaps = leaps[lengths[leaps] > _LONE_LEAP * around.max(axis=0)]
    if not len(leaps):
        return None
    suspect = np.isin(tracks.track_index, tracks.track_index[leaps])
    pieces = cut_at(tracks, leaps).select(suspect)
    probabilities, sizes = MotionModel(pieces).judge(), np.diff(pieces.offsets)
    track = tracks.track_index[suspect][pieces.offsets[:-1]]
    has_swum = group_sums(track, probabilities[:, SWIMMING] > _SURE, 0)[track] > 0
    is_passive = probabilities[:, :SWIMMING].sum(axis=1) > _SURE
    touched = np.zeros(tracks.n_points, dtype=bool)
    touched[suspect] = np.repeat(
        has_swum & is_passive & (sizes >= _SHORTEST_PIECE * tracks.fps), sizes
    )
    if touched.sum() < _LEAST_SWAPPED * tracks.fps:
        return None
    warning = (
        f"Swapped cells: {extent(touched, tracks)} follow an object that does not swim, and are "
        "joined to a swimming cell's track by false links. They were set aside, and count as not "
        "swimming. Lower the tracker's linking distance, or dilute the cells."
    )
    return Correction("false_link", warning, touched, set_aside=True)


def _swims_beside(steps: Steps, points: Ints, backwards: Bools) -> Bools:
    """Tell whether each cell swims just before these points if `backwards`, or else just after."""
    tracks = steps.tracks
    track = tracks.track_index[np.where(backwards, points + 1, points - 1)]
    reach = frames_in(_APPROACH, tracks) * np.where(backwards, -1, 1)
    near, far = np.clip(
        [points, points + reach], tracks.offsets[track], tracks.offsets[track + 1] - 1
    )
    distance = np.linalg.norm(tracks.positions[far] - tracks.positions[near], axis=1)
    return distance > max(_LEAST_PACE * steps.speed * _APPROACH, 2 * steps.grid)


def _step_length(steps: Steps, points: Ints) -> Floats:
    """Return the length of the step that arrives at each point, or 0 after a gap."""
    points = np.clip(points, 0, steps.tracks.n_points - 1)
    return steps.lengths[points] * steps.joined[points]


def _is_rough_around(steps: Steps, straight: Bools) -> bool:
    """Return whether the positions beside the straight stretches are noisy.

    A trend filter, or a simulation with no noise, leaves straight stretches too, but no noise.
    """
    first, last = blocks_of(straight)
    beside = np.concatenate([first - 4, last + 2]) + np.arange(3)[:, None]
    beside = beside[:, (beside[0] >= 0) & (beside[2] < len(straight))]
    kinks = np.diff(steps.vectors[beside[:, steps.joined[beside].all(axis=0)], :2], axis=0)
    tracks = steps.tracks
    points = np.diff(tracks.offsets)[np.unique(tracks.track_index[first])].sum()
    is_rare = straight.sum() < _MOST_INTERPOLATED * points
    return clipped_correlation(*kinks) < (0 if is_rare else NOISY_CORRELATION)


def _cause_and_remedy(tracks: Tracks, in_a_tracker: str) -> str:
    """End a warning of made-up positions. In a movie that was tracked here, no gap is filled."""
    if tracks.movies:
        return (
            "as when compression copies a faint cell from another frame. They were set aside as "
            "gaps. Save the movie with less compression."
        )
    return (
        f"{in_a_tracker}. They were set aside as gaps. Turn off the filling of gaps in the tracker."
    )
