"""Cells that swim for part of a track and are stuck to a surface for the rest of it."""

import numpy as np

from runtumble._jit.compiler import kernel
from runtumble.aliases import Bools, Floats, Ints
from runtumble.tracks.artifacts.steps import Correction, Steps, extent, in_blocks
from runtumble.tracks.geometry import frames_in

_NOISE_PER_KINK = 1 / (0.6745 * 6**0.5)
# The radius of a halt, and the spread of a stuck cell: in sds of noise, or in seconds of swimming.
_RADIUS_SDS, _RADIUS_SECONDS = 4.0, 0.05
_SPREAD_SDS, _SPREAD_SECONDS = 1.3, 0.02
_SHORTEST_HALT, _SHORTEST_STICKING = 0.25, 1.5  # s, of a halt and of sticking
_CUT_SHORT = 0.35  # of the longest pause
_REACH = 0.5  # s, over which a cell must show that it swims
_LEEWAY, _FULL_LEEWAY = 0.35, 4.0  # µm and s; a free cell hardly ever stays so near for so long
_LEAST_FRAMES, _TO_SEE_NOISE = 5, 10
_CHANCE = 0.003  # that a recording's own pauses include a longer one
_HABITUAL_RATE = 1 / 8  # halts a second, from which they are a part of how these cells swim
_LEAST_SECONDS, _LEAST_SHARE = 3.0, 0.005  # of all sticking, in s and of the motile cells' time
_SLOWEST = 5.0  # µm/s


def find_sticking(steps: Steps) -> Correction | None:
    """Set aside halts that are too long for a tumble, and too still for a cell that diffuses."""
    tracks, fps = steps.tracks, steps.tracks.fps
    # At a low frame rate, most kinks are turns and tell nothing of the noise.
    noise = _NOISE_PER_KINK * steps.usual_kinks if steps.is_noisy else np.zeros(tracks.dims)
    if steps.is_coarse:
        noise = np.maximum(noise, steps.grid / 2)
    radius = np.maximum(_RADIUS_SDS * noise, _RADIUS_SECONDS * steps.speed)
    if not radius.all():
        return None
    positions = np.ascontiguousarray(tracks.positions)
    least = max(frames_in(_SHORTEST_HALT, tracks), 2)
    halts, reach = _halts(positions, tracks.offsets, radius, least, frames_in(_REACH, tracks))
    first, last = halts[:, :2].T.astype(np.int64)
    spread, jitter = np.sqrt(halts[:, 2:].T)
    track = tracks.track_index[first]
    fast = reach * fps / frames_in(_REACH, tracks)
    in_pixels = tracks.length_unit == "pixel"
    slowest = max(0.15 * steps.speed, 0.0 if in_pixels else _SLOWEST)
    swims = (fast > slowest) & (reach > 5 * _RADIUS_SDS * noise[:2].max())
    # Noise alone may give a still object such a reach, but it leaves no time outside its halts.
    halted = np.bincount(track, last - first + 1, tracks.n_tracks)
    swims &= np.diff(tracks.offsets) - halted > least
    seconds = (tracks.frame[last] - tracks.frame[first]) / fps
    swimming_time = np.diff(tracks.offsets)[swims].sum() / fps
    inner = (first > tracks.offsets[track]) & (last + 1 < tracks.offsets[track + 1])
    longest = _longest_pause(seconds[swims[track] & inner], least / fps, swimming_time)
    stuck: Bools = swims[track] & (seconds >= longest) & (last - first >= _LEAST_FRAMES)
    leeway = min(_SPREAD_SECONDS * steps.speed, np.inf if in_pixels else _LEEWAY)
    stuck &= (spread <= leeway * np.minimum(seconds / _FULL_LEEWAY, 1)) | (
        (spread <= _SPREAD_SDS * jitter) & (last - first >= _TO_SEE_NOISE)
    )
    if seconds[stuck].sum() < max(_LEAST_SECONDS, _LEAST_SHARE * swimming_time):
        return None
    # Once cells are known to stick, a still halt that the track's end cuts short is taken for it.
    is_cut_short = swims[track] & ~inner & (seconds >= _CUT_SHORT * longest)
    stuck |= is_cut_short & (last - first >= _LEAST_FRAMES) & (spread <= _SPREAD_SDS * jitter)
    touched = in_blocks(first[stuck], last[stuck], tracks.n_points)
    warning = (
        f"Sticking: {extent(touched, tracks)} show a swimming cell stuck in one place for "
        f"{seconds[stuck].min():.2g} s or more. They were set aside, and do not count as tumbles. "
        "Record farther from the glass or coat it, unless the tracker has mistaken one cell for "
        "another."
    )
    return Correction("sticking", warning, touched, set_aside=True)


def _longest_pause(seconds: Floats, shortest: float, swimming_time: float) -> float:
    """Return the longest halt that the cells' own pauses explain, given an exponential tail."""
    if len(seconds) <= max(_HABITUAL_RATE * swimming_time, 4):
        return _SHORTEST_STICKING
    mean_excess = (np.median(seconds) - shortest) / np.log(2)
    return max(_SHORTEST_STICKING, shortest + mean_excess * np.log(len(seconds) / _CHANCE))


@kernel
def _halts(
    positions: Floats, offsets: Ints, radius: Floats, least: int, span: int
) -> tuple[Floats, Floats]:
    """Find the stretches of `least` steps or more that stay within `radius` of their centre.

    Each row has a halt's first and last point, its variance in x and y, and the part of that which
    is noise. The second array holds the farthest that each track gets in `span` points, in
    x and y, since z may be far noisier.
    """
    dims = positions.shape[1]
    halts, found = np.empty((len(positions) // least + 1, 4)), 0
    reach, centre = np.zeros(len(offsets) - 1), np.zeros(dims)
    for track in range(len(offsets) - 1):
        first, stop = offsets[track], offsets[track + 1]
        for i in range(first + span, stop):
            squared = 0.0
            for axis in range(2):
                squared += (positions[i, axis] - positions[i - span, axis]) ** 2
            reach[track] = max(reach[track], squared)
        while first < stop:
            last, count = first, 1
            for axis in range(dims):
                centre[axis] = positions[first, axis]
            i = first + 1
            while i < stop and i - last <= 1 + (count > least):  # one stray point ends no halt
                squared = 0.0
                for axis in range(dims):
                    squared += ((positions[i, axis] - centre[axis]) / radius[axis]) ** 2
                if squared <= 1:
                    last, count = i, count + 1
                    for axis in range(dims):
                        centre[axis] += (positions[i, axis] - centre[axis]) / count
                i += 1
            if last - first >= least:
                variance = noise = 0.0
                margin = 1 + (last - first) // 10  # the cell arrives and leaves within the radius
                for i in range(first + margin, last + 1 - margin):
                    for axis in range(2):
                        variance += (positions[i, axis] - centre[axis]) ** 2
                        noise += (positions[i + 1, axis] - positions[i, axis]) ** 2 / 2
                halts[found, 0], halts[found, 1] = first, last
                halts[found, 2] = variance / (last - first + 1 - 2 * margin)
                halts[found, 3] = noise / (last - first + 1 - 2 * margin)
                found += 1
            first = last + 1
    return halts[:found], np.sqrt(reach)
