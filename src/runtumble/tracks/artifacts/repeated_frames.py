"""Frames that show the same image as the frame before.

A repeat either replaced a frame that was lost, and the cells then make up the lost way; or it was
inserted, and they go on as if no time had passed. The first leaves a gap, and the second is taken
out of the clock. Neither says anything of the rest of the recording, so the stated frame rate
stands, unless repeats were inserted regularly from start to end. The movie was then stored at a
higher rate than it was taken.
"""

from dataclasses import replace

import numpy as np

from runtumble.aliases import Bools, Floats, Ints
from runtumble.messages import count_of
from runtumble.tracks.artifacts.steps import Correction, Steps, blocks_of, in_blocks
from runtumble.tracks.geometry import group_sums, ratio, track_means

_STILL = 0.15  # of the usual step. Compression lets a copy differ a little from its original
_CHANCE = 1e-4  # that a recording shows such a frame by chance
_FALSE_SHARE = 0.01  # of the repeats, once some are sure
_ROUNDS = 4
_CATCHING_UP = 0.4  # the share of one lost step that the cells must make up
_LEAST_REGULAR = 4  # standstills, to show a period
_THROUGHOUT = 0.9  # the share of the moving cells' steps that lie within a period of a repeat
_SAME_STRETCH = 5  # frames; repeats with no more between them are judged together
_LEAST_REFERENCE = 0.05  # the share of the steps that must lie outside such stretches
_SIGMAS = 4  # by which one stretch must differ from the rest, to be treated differently


def find_repeated_frames(steps: Steps) -> Correction | None:
    """Set repeated frames aside, and put the times of the others right."""
    tracks, still = steps.tracks, _still_frames(steps)
    if still.any():
        copies = still[steps.slots] & steps.joined
        period = _period(steps, copies, steps.slots)
        if period and not _catch_up(steps, copies):
            return _at_true_rate(
                steps, copies, np.cumsum(still, dtype=np.int64)[steps.slots], period
            )
        inserted = np.zeros_like(still) if period else _inserted(steps, still)
        return _at_stated_rate(steps, still, inserted)

    # In tracks that are alone, or each on its own clock, only their regularity tells repeated
    # frames from positions that a tracker held.
    copies = steps.repeats
    if copies.sum() < 2 * _LEAST_REGULAR - 1 or steps.is_coarse or not steps.is_noisy:
        return None
    period = _period(steps, copies, np.arange(tracks.n_points))
    if not period:
        return None
    if _catch_up(steps, copies):
        return Correction("repeated_frame", _gaps_warning(steps, copies), copies, set_aside=True)
    earlier = np.cumsum(copies, dtype=np.int64)
    shift = earlier - earlier[tracks.offsets[tracks.track_index]]
    return _at_true_rate(steps, copies, shift, period)


def _at_true_rate(steps: Steps, copies: Bools, shift: Ints, period: float) -> Correction:
    """Take out one frame in each `period`, and lower the frame rate to match."""
    tracks = steps.tracks
    fps = float(f"{tracks.fps * (1 - 1 / period):.4g}")
    frame, start = tracks.frame - shift, tracks.frame.argmin()
    t = tracks.t[start] + (frame - frame[start]) / fps
    warning = (
        f"{_found(steps, copies)} The movie seems to have been taken at {fps:g} frames/s and "
        f"stored at {tracks.fps:g}, so they were taken out and {fps:g} frames/s was used. Check "
        "the camera's true rate, and track the original movie."
    )
    corrected = replace(tracks, frame=frame, t=t, fps=fps)
    return Correction("repeated_frame", warning, copies, set_aside=True, tracks=corrected)


def _at_stated_rate(steps: Steps, still: Bools, inserted: Bools) -> Correction:
    """Take the `inserted` frames out of the clock, and leave gaps for the other still ones."""
    tracks, copies = steps.tracks, still[steps.slots] & steps.joined
    if not inserted.any():
        return Correction("repeated_frame", _gaps_warning(steps, copies), copies, set_aside=True)
    if (replaced := int(np.sum(still & ~inserted))) > 0:
        outcome = (
            f"During {replaced:,} of them time went on, so those were set aside as "
            "gaps. The rest were taken out"
        )
    else:
        outcome = "They then go on as before, so these frames were taken out"
    warning = (
        f"{_found(steps, copies)} {outcome}, and the stated {tracks.fps:g} frames/s was kept. "
        "Track the original recording, if this is a copy."
    )
    shift = np.cumsum(inserted)[steps.slots]
    corrected = replace(tracks, frame=tracks.frame - shift, t=tracks.t - shift / tracks.fps)
    return Correction("repeated_frame", warning, copies, set_aside=True, tracks=corrected)


def _found(steps: Steps, copies: Bools) -> str:
    """Return the sentence with which every warning of repeated frames starts."""
    share = np.count_nonzero(copies) / np.count_nonzero(steps.joined)
    frames = count_of(len(np.unique(steps.slots[copies])), "frame")
    return f"Repeated frames: in {frames} ({share:.1%} of all steps) the cells do not move at all."


def _gaps_warning(steps: Steps, copies: Bools) -> str:
    """Return the warning for repeats that all replaced lost frames."""
    return (
        f"{_found(steps, copies)} Time went on meanwhile, so the camera missed these frames or "
        "compression froze the cells, and they were set aside as gaps. Record at a rate that the "
        "camera and the disk can keep up, and compress less."
    )


def _still_frames(steps: Steps) -> Bools:
    """Flag the frames in which every cell is still, numbered as in `Steps.slots`."""
    tracks, slots, joined = steps.tracks, steps.slots, steps.joined
    none = np.zeros(slots.max() + 1, dtype=bool)
    moved, step_counts = group_sums(slots, steps.lengths * joined, 0), group_sums(slots, joined, 0)
    if not np.any(moved * step_counts.sum() < 0.5 * step_counts * moved.sum()):
        return none
    usual = np.nan_to_num(track_means(tracks, steps.lengths, joined))[tracks.track_index] * joined
    still = ratio(moved, group_sums(slots, usual, 0)) < _STILL
    # A filter's first step is zero, and simulated cells may start at rest.
    still[:2] &= steps.is_noisy or bool(still[2:].any())
    # A standstill that never ends is a tracker's padding.
    end = blocks_of(still)[0][-1] if still[-3:].all() else len(still)
    still[end:] = False
    if not still.any():
        return none
    sure = still & (_surprise(steps, still, usual) > np.log(len(still) / _CHANCE))
    # Simulated cells may all pause at once. A frame stands still for less long, or in noise.
    first, last = blocks_of(still)
    if not sure.any() or (not steps.is_noisy and np.median(last - first) > 1 and len(first) < 8):
        return none
    if not steps.is_coarse:  # once it is sure that frames repeat, one still cell is enough
        sure |= still & (moved == 0)
    elif sure.sum() > 0.5 * still.sum():
        sure = still
    # The repeats lowered the usual step. And the commoner they are, the less evidence one needs.
    for _ in range(_ROUNDS):
        usual = np.nan_to_num(track_means(tracks, steps.lengths, joined & ~sure[slots]))
        usual = usual[tracks.track_index] * joined
        nearly = ratio(moved, group_sums(slots, usual, 0)) < 2 * _STILL
        nearly[:2] &= steps.is_noisy
        nearly[end:] = False
        nearly &= _surprise(steps, nearly, usual) > -np.log(_FALSE_SHARE * sure.mean())
        if not (nearly & ~sure).any():
            break
        sure = sure | nearly
    return sure


def _surprise(steps: Steps, suspect: Bools, usual: Floats) -> Floats:
    """Return, for each frame, −ln of the chance that so many moving cells are still at once.

    That chance comes from the frames that are not `suspect`. A frame with one cell gets zero.
    """
    slots, moving = steps.slots, usual > 0
    others, surprise = moving & ~suspect[slots], np.zeros(len(suspect))
    for sign in (steps.lengths < 2 * _STILL * usual, steps.repeats):
        chance = (np.sum(sign & others) + 1) / (np.sum(others) + 2)
        surprise = np.maximum(surprise, -np.log(chance) * np.bincount(slots, sign & moving))
    return np.where(np.bincount(slots, moving) > 1, surprise, 0)


def _period(steps: Steps, copies: Bools, clock: Ints) -> float | None:
    """Return the mean number of frames from one copy to the next, if they come evenly throughout.

    `clock` numbers the points so that those of one image have the same number.
    """
    tracks, points = steps.tracks, np.flatnonzero(copies)
    ticks = np.unique(clock[points])
    if np.count_nonzero(np.diff(ticks) > 1) + 1 < _LEAST_REGULAR:
        return None
    segment = np.searchsorted(tracks.segment_offsets, points, side="right")
    spacings: Floats = np.diff(points)[np.diff(segment) == 0].astype(float)
    frames = np.unique(tracks.frame[points])
    if len(spacings) < len(frames) - 1:  # the tracks are too short to show it
        spacings = np.diff(frames).astype(float)
    even = np.abs(spacings - np.median(spacings)) <= 1 if len(spacings) else np.zeros(1, bool)
    period = float(spacings[even].mean()) if even.mean() > 0.8 else 0.0
    if period < 1.1:  # Long standstills are not periodic.
        return None
    around = ticks.take(np.searchsorted(ticks, clock) - np.array([[1], [0]]), mode="clip")
    is_near = np.abs(around - clock).min(axis=0) <= period + 1
    moved = steps.lengths * steps.joined
    return period if moved[is_near].sum() >= _THROUGHOUT * moved.sum() else None


def _inserted(steps: Steps, still: Bools) -> Bools:
    """Tell which of the still frames were inserted, by the cells' pace around them.

    A stretch runs from a repeat to the first frame that moves again, or on through further repeats
    that follow closely. If its repeats replaced frames, its other steps are longer than the cells'
    steps elsewhere, by as much as was lost.
    """
    tracks, slots = steps.tracks, steps.slots
    moving = steps.joined & ~still[slots]
    for reach in (_SAME_STRETCH, 0):
        first, last = blocks_of(still)
        apart = first[1:] - last[:-1] - 1 > reach
        first, last = first[np.append(True, apart)], last[np.append(apart, True)]
        inside = in_blocks(first, np.minimum(last + 1, len(still) - 1), len(still))
        ordinary = moving & ~inside[slots]
        if ordinary.sum() > _LEAST_REFERENCE * moving.sum():
            break
    judged = np.flatnonzero(moving & inside[slots])
    if not ordinary.any() or not len(judged):
        return np.zeros_like(still)
    usual = track_means(tracks, steps.lengths, ordinary)
    usual = np.nan_to_num(usual, nan=steps.lengths[ordinary].mean())[tracks.track_index]
    scatter = np.sqrt(np.mean((steps.lengths - usual)[ordinary] ** 2))

    stretch = np.maximum(np.searchsorted(first, np.arange(len(still)), side="right") - 1, 0)
    lost = group_sums(stretch, still, len(first))
    lost_per_step = np.minimum(lost / (last + 2 - first - lost), 1)
    # Weighted by speed, since a cell that only jitters has no way to make up.
    usual, lengths, owner = usual[judged], steps.lengths[judged], stretch[slots[judged]]
    weights = group_sums(owner, usual**2, len(first)) * lost_per_step**2
    excess = group_sums(owner, (lengths - usual) * usual, len(first)) * lost_per_step
    # This is 1 where the cells make up the lost way, and 0 where they go on as before.
    made_up, error = ratio(excess, weights), ratio(np.full(len(first), scatter), np.sqrt(weights))
    # A few cells tell little about one stretch, so it follows the others unless it clearly differs.
    # Cells that are far slower than usual were frozen, and tell nothing against the clock.
    if abs(excess.sum()) >= _CATCHING_UP * weights.sum():
        # A step that is twice as long scatters twice as much.
        is_inserted = np.abs(made_up) < np.minimum(_CATCHING_UP, 1 - _SIGMAS * 2 * error)
    else:
        is_inserted = ~(np.abs(made_up) > np.maximum(_CATCHING_UP, _SIGMAS * error))
    return still & is_inserted[stretch]


def _catch_up(steps: Steps, copies: Bools) -> bool:
    """Return whether the step after a copy is long enough to make up the lost way."""
    _, last = blocks_of(copies)
    last = last[last + 1 < len(copies)]
    resumed = last[steps.joined[last + 1]] + 1
    ordinary = steps.joined & ~copies
    ordinary[resumed] = False
    track = steps.tracks.track_index[resumed]
    usual = track_means(steps.tracks, steps.lengths, ordinary)[track]
    known = np.isfinite(usual)
    # Weighted by speed, since a cell that only jitters has no way to make up.
    usual, lengths = usual[known], steps.lengths[resumed][known]
    return bool(lengths @ usual > (1 + _CATCHING_UP) * (usual @ usual))
