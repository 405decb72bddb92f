"""The default detector: a network trained on simulated films, with no threshold to set."""

import math
from dataclasses import replace

import numpy as np

from runtumble.aliases import Bools, Singles
from runtumble.tracks.detectors.detection import Detection
from runtumble.tracks.detectors.inference import chances
from runtumble.tracks.geometry import room, stretches
from runtumble.tracks.table import Tracks

_FASTEST = 130  # frames/s that training saw
_SUSPECT = 0.2
_SOME, _SEVERAL = 0.4, 1.5  # tumbles expected to begin in a stretch


def learned(tracks: Tracks, projected: bool) -> Detection:
    slow = thinned(tracks)
    touched, onset = chances(slow, projected, "detector")
    tumbling = verdict(slow, touched, onset)
    if slow is tracks:
        return Detection(tumbling, touched.copy())
    # Each frame that was left out takes the verdict of the nearest that was judged.
    stride, (behind, ahead) = round(tracks.fps / slow.fps), room(tracks.segment_offsets)
    past = behind % stride
    nearest = np.cumsum(past == 0) - 1 + ((past > stride / 2) & (past + ahead >= stride))
    return Detection(tumbling[nearest], touched[nearest])


def verdict(tracks: Tracks, touched: Singles, onset: Singles) -> Bools:
    """Judge each suspect stretch as a whole: a tumble can be sure though its frame is not."""
    suspect = touched > _SUSPECT
    offsets = stretches(tracks, suspect)
    starts, sizes = offsets[:-1], np.diff(offsets)
    peak = np.maximum.reduceat(touched, starts)
    expected = np.add.reduceat(onset, starts)
    level = np.where((peak > 0.5) | (expected > _SOME), np.minimum(0.5, 0.8 * peak), np.inf)
    likely = suspect & (touched >= np.repeat(level, sizes))
    # Where the stretch holds one tumble only, a dip in the probability does not split it.
    so_far = np.cumsum(likely)
    after_first = so_far > np.repeat(so_far[starts] - likely[starts], sizes)
    before_last = so_far < np.repeat(so_far[offsets[1:] - 1], sizes)
    return likely | (after_first & before_last & np.repeat(expected < _SEVERAL, sizes))


def thinned(tracks: Tracks) -> Tracks:
    """Every second, third or later frame of a film that is faster than any in training."""
    if tracks.fps <= _FASTEST:
        return tracks
    stride, (behind, _) = math.ceil(tracks.fps / _FASTEST), room(tracks.segment_offsets)
    kept = behind % stride == 0
    # Frames are numbered anew, with a jump between segments.
    frame = np.cumsum(1 + (behind[kept] == 0))
    return replace(tracks.select(kept), frame=frame, fps=tracks.fps / stride)
