"""Speeds and changes of direction along tracks, and sums over their points.

A chord is the straight line between two points of a track that are some frames apart. A segment is
a part of a track between gaps. No chord reaches across a gap.
"""

from typing import NamedTuple

import numpy as np

from runtumble._jit.compiler import kernel
from runtumble.aliases import Bools, Floats, Ints, Singles
from runtumble.tracks.table import Tracks


class Bends(NamedTuple):
    """The mean step behind each point and the mean step ahead of it, in length per frame."""

    behind: Singles
    ahead: Singles
    cosine: Singles
    lateral: Singles  # size of the change of step in the image plane
    axial: Singles  # and along z

    @property
    def angle(self) -> Singles:
        """The change of direction at each point, in radians."""
        return np.arccos(self.cosine)


def bends(tracks: Tracks, reach: int, skip: int = 0) -> Bends:
    """Compare the chords that span `reach` frames, starting `skip` frames either side of a point.

    Near a segment's end the chords are shorter, and at the end itself the path counts as straight.
    """
    return Bends(*_bends(chords(tracks, reach, skip)))


def chords(tracks: Tracks, reach: int, skip: int = 0) -> Singles:
    """Return the chords that `bends` compares, in length per frame.

    The shape is (behind or ahead, 3 axes, points).
    """
    return _chords(np.ascontiguousarray(tracks.positions), tracks.segment_offsets, reach, skip)


def frames_in(seconds: float, tracks: Tracks) -> int:
    """Return the whole number of frames that is nearest to a duration, and at least one."""
    # The nudge keeps a frame rate that was rounded in the file from deciding a tie.
    return max(1, round(seconds * tracks.fps - 0.01))


def room(offsets: Ints) -> tuple[Ints, Ints]:
    """Count, for each point, the points of its block that lie behind it and ahead of it."""
    sizes = np.diff(offsets)
    behind = np.arange(offsets[-1]) - np.repeat(offsets[:-1], sizes)
    return behind, np.repeat(sizes, sizes) - 1 - behind


def stretches(tracks: Tracks, label: Bools) -> Ints:
    """Return the offsets of the stretches of points that share a segment and a label."""
    starts = np.ones(tracks.n_points + 1, dtype=bool)
    starts[1:-1] = label[1:] != label[:-1]
    starts[tracks.segment_offsets] = True
    return np.flatnonzero(starts)


def angle_between(u: Floats, v: Floats) -> Floats:
    """Return the angle between each pair of rows, in radians, or NaN where one has no length."""
    lengths = np.linalg.norm(u, axis=1) * np.linalg.norm(v, axis=1)
    return np.arccos(np.clip(ratio(np.einsum("ij,ij->i", u, v), lengths), -1, 1))


def ratio(top: Floats, bottom: Floats) -> Floats:
    """Return top / bottom, or NaN where bottom is not positive."""
    return top / np.where(bottom > 0, bottom, np.nan)


def group_sums(group: Ints, values: Floats | Bools, groups: int) -> Floats:
    """Sum the values in each of the groups 0 to `groups` − 1."""
    return np.bincount(group, values, groups).astype(np.float64, copy=False)


def track_sums(tracks: Tracks, values: Floats | Singles | Bools) -> Floats:
    """Sum over each track's points, along the last axis."""
    return np.add.reduceat(values, tracks.offsets[:-1], axis=-1, dtype=np.float64)


def track_means(tracks: Tracks, values: Floats | Singles, where: Bools) -> Floats:
    """Return the mean over each track's chosen points, or NaN for a track with none."""
    return ratio(track_sums(tracks, values * where), track_sums(tracks, where))


def track_quantiles(tracks: Tracks, values: Floats | Singles, where: Bools, q: float) -> Floats:
    """Return a quantile over each track's chosen points, or NaN for a track with none."""
    chosen, quantiles, start = values[where], np.full(tracks.n_tracks, np.nan), 0
    for track, count in enumerate(track_sums(tracks, where).astype(np.int64).tolist()):
        if count:
            rank = int(q * (count - 1))
            quantiles[track] = np.partition(chosen[start : start + count], rank)[rank]
        start += count
    return quantiles


@kernel
def _chords(positions: Floats, segments: Ints, reach: int, skip: int) -> Singles:
    """Compute the chord behind and the chord ahead of every point."""
    points, dims = positions.shape
    out = np.zeros((2, 3, points), np.float32)
    # Nearly all chords are whole, so a loop without cases fills them all, and the ends are redone.
    span, flat, per_frame = reach + skip, positions.reshape(-1), 1 / reach
    whole = max(points - span, 0)
    for axis in range(dims):
        behind, ahead = out[0, axis, span:], out[1, axis]
        tail, head = flat[axis:], flat[axis + reach * dims :]
        for i in range(whole):
            behind[i] = (head[np.uint64(i * dims)] - tail[np.uint64(i * dims)]) * per_frame
        later = behind[skip:]
        for i in range(max(whole - skip, 0)):
            ahead[i] = later[i]
    for segment in range(len(segments) - 1):
        first, last = segments[segment], segments[segment + 1] - 1
        i = first
        while i <= last:
            a, b = max(i - span, first), max(i - skip, first)
            c, d = min(i + skip, last), min(i + span, last)
            if a == b:
                a, b = c, d
            elif c == d:
                c, d = a, b
            per_behind, per_ahead = 1 / max(b - a, 1), 1 / max(d - c, 1)
            for axis in range(dims):
                out[0, axis, i] = (positions[b, axis] - positions[a, axis]) * per_behind
                out[1, axis, i] = (positions[d, axis] - positions[c, axis]) * per_ahead
            if i == first + span - 1:  # Skip the middle, whose chords are whole.
                i = max(i + 1, last - span - skip + 1)
            else:
                i += 1
    return out


@kernel
def _bends(both: Singles) -> Singles:
    """Compute the fields of `Bends`, one a row, from the chords."""
    out = np.empty((5, both.shape[2]), np.float32)
    ux, uy, uz, vx, vy, vz = both[0, 0], both[0, 1], both[0, 2], both[1, 0], both[1, 1], both[1, 2]
    behind, ahead, cosine, lateral, axial = out[0], out[1], out[2], out[3], out[4]
    # One output to a loop: with more, the compiler does not vectorise.
    for i in range(len(ux)):
        behind[i] = np.sqrt(ux[i] * ux[i] + uy[i] * uy[i] + uz[i] * uz[i])
    for i in range(len(ux)):
        ahead[i] = np.sqrt(vx[i] * vx[i] + vy[i] * vy[i] + vz[i] * vz[i])
    for i in range(len(ux)):
        cosine[i] = ux[i] * vx[i] + uy[i] * vy[i] + uz[i] * vz[i]
    for i in range(len(ux)):
        # A cell at rest has no direction: call it neither straight nor reversed.
        lengths = max(behind[i] * ahead[i], np.float32(1e-36))
        cosine[i] = min(max(cosine[i] / lengths, np.float32(-1)), np.float32(1))
    for i in range(len(ux)):
        lateral[i] = np.sqrt((vx[i] - ux[i]) * (vx[i] - ux[i]) + (vy[i] - uy[i]) * (vy[i] - uy[i]))
    for i in range(len(ux)):
        axial[i] = abs(vz[i] - uz[i])
    return out


def rounded_step(tracks: Tracks) -> float:
    """Return the step of one pixel, if positions are so coarse that many steps are 0, or else 0.

    A slow cell then moves in lone steps of that size, which must not be taken for false links.
    `Steps.grid` answers another question: how finely positions were rounded, even if none repeats.
    """
    first = np.arange(0, tracks.n_points - 1, tracks.n_points // 20_000 + 1)
    frame, measured = tracks.frame, tracks.measured
    first = first[measured[first] & measured[first + 1] & (frame[first + 1] - frame[first] == 1)]
    steps = np.abs(tracks.positions[first + 1, :2] - tracks.positions[first, :2]).max(1, initial=0)
    moves = steps[steps > 0]
    return float(np.quantile(moves, 0.1)) if 0 < len(moves) < 0.9 * len(steps) else 0.0
