"""Bridging the short gaps that missed frames leave in tracks, and cutting tracks at other gaps.

A tumble that touches a gap could be neither timed nor given an angle, while the runs around it
would still count, so gaps would make cells seem to tumble less. The detector is trained on tracks
that were bridged in the same way, and the calibration imitates both the gaps and the bridging.
"""

from dataclasses import replace

import numpy as np

from runtumble.aliases import Ints
from runtumble.tracks.geometry import frames_in, track_quantiles
from runtumble.tracks.motion_model import JUMP
from runtumble.tracks.table import Tracks, offsets_of

_LONGEST = 0.13  # s of missed frames; a longer gap could hide a whole tumble
_LONG_GAP = 0.5  # s
_LEAP = 1.5  # times the distance that a fast cell swims during the gap


def longest_bridged(tracks: Tracks) -> int:
    """Return how many frames in a row may be missed. It is at least one."""
    return frames_in(_LONGEST, tracks)


def bridge_gaps(tracks: Tracks) -> Tracks:
    """Put points on the straight line across each short gap, and mark them as `interpolated`."""
    steps = np.diff(tracks.frame, append=0)
    steps[tracks.offsets[1:] - 1] = 1
    steps[(steps < 1) | (steps > longest_bridged(tracks) + 1)] = 1
    if not (steps > 1).any():
        return tracks
    starts = offsets_of(steps)
    before = np.repeat(np.arange(tracks.n_points), steps)
    after = np.minimum(before + 1, tracks.n_points - 1)
    elapsed = np.arange(starts[-1]) - starts[before]
    share = elapsed / steps[before]
    positions = tracks.positions[before]
    return replace(
        tracks,
        offsets=starts[tracks.offsets],
        frame=tracks.frame[before] + elapsed,
        t=tracks.t[before] + share * (tracks.t[after] - tracks.t[before]),
        positions=positions + share[:, None] * (tracks.positions[after] - positions),
        rows=None if tracks.rows is None else tracks.rows[before],
        interpolated=(elapsed > 0) | ~tracks.measured[before],
    )


def without_jumps_bridged(tracks: Tracks) -> Tracks:
    """Open again each bridged gap across which the cell went further than it could have swum.

    A bridge spreads a false link over several steps, where screening would not see it. So a gap is
    allowed the usual step for each missed frame, and beyond that what screening allows one step.
    """
    if tracks.interpolated is None or not tracks.interpolated.any():
        return tracks
    steps = np.zeros(tracks.n_points)
    steps[1:] = np.linalg.norm(np.diff(tracks.positions, axis=0), axis=1)
    # Only steps that end on a measured point are taken, so that a bridge counts once.
    counted = tracks.measured
    counted[tracks.segment_offsets[:-1]] = False
    usual = track_quantiles(tracks, steps, counted, 0.75)
    usual = np.fmax(usual, np.nanmedian(usual)) if counted.any() else usual

    points = np.flatnonzero(tracks.interpolated)
    bridge = np.cumsum(np.diff(points, prepend=-2) > 1) - 1
    missed = np.bincount(bridge)[bridge]
    jumps = steps[points] * (missed + 1) > (missed + JUMP) * usual[tracks.track_index[points]]
    keep = np.ones(tracks.n_points, dtype=bool)
    keep[points[jumps]] = False
    return tracks.select(keep) if jumps.any() else tracks


def cut_at_long_gaps(tracks: Tracks) -> Tracks:
    """Cut tracks where a cell is lost for so long that it has left the focus."""
    is_long = np.diff(tracks.frame) > max(_LONG_GAP * tracks.fps, 4)
    return cut_at(tracks, np.flatnonzero(is_long) + 1)


def cut_at_leaps(tracks: Tracks) -> Tracks:
    """Cut tracks at each gap that hides a false link, so that every piece is one cell's path."""
    if len(tracks.segment_offsets) == len(tracks.offsets):  # There is no gap.
        return tracks
    starts = tracks.segment_offsets[1:-1]
    steps = np.linalg.norm(np.diff(tracks.positions, axis=0), axis=1)
    frames = np.diff(tracks.frame)
    usual = np.quantile(steps[frames == 1], 0.9) if (frames == 1).any() else 0
    return cut_at(tracks, starts[steps[starts - 1] > _LEAP * usual * frames[starts - 1]])


def cut_at(tracks: Tracks, starts: Ints) -> Tracks:
    """Begin a new track at each of these points. The pieces keep their track's name."""
    offsets = np.union1d(tracks.offsets, starts)
    parent = tracks.track_index[offsets[:-1]]
    return replace(
        tracks, offsets=offsets, ids=tracks.ids[parent], source_index=tracks.source_index[parent]
    )
