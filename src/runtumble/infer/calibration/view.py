"""A film as the calibration looks at it: through the networks, whatever detector is reported."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from runtumble.aliases import Bools, Floats, Ints, Singles
from runtumble.infer.calibration.moments import Term
from runtumble.infer.calibration.setting import Setting
from runtumble.kernels.compiled import kernel
from runtumble.tracks.detectors.inference import chances
from runtumble.tracks.detectors.learned import verdict
from runtumble.tracks.events import find_events
from runtumble.tracks.geometry import Bends, bends, frames_in, group_sums, room
from runtumble.tracks.table import Tracks

_BEAT = 0.06  # s, the finest scale on which a tumble is followed
_CHORD = 0.1  # s
_LANES = 32


class View:
    """Screened tracks with what every statistic needs. Arrays over points are float32.

    If z is distorted, it is left out of `tracks`, and only `whole` has it.
    """

    def __init__(self, tracks: Tracks, setting: Setting) -> None:
        self.whole, self.setting = tracks, setting
        if setting.distorted:
            tracks = replace(tracks, positions=tracks.positions[:, :2].copy())
        self.tracks = tracks
        self.beat, self.reach = frames_in(_BEAT, tracks), frames_in(_CHORD, tracks)
        self.step = np.float32(setting.speed / tracks.fps)  # a usual one
        outputs = chances(tracks, setting.projected or setting.distorted, "detector", "calibration")
        # `found` is the detector's chance of an onset, and `onset` the second network's.
        self.touched, self.found = outputs[:2]
        self.onset, self.share, self.large_onset, self.angle = outputs[3:]
        tumbling = verdict(tracks, self.touched, self.found)
        self.events = find_events(tracks, tumbling)
        self.behind, self.ahead = np.array(room(tracks.segment_offsets), np.int32)
        self.margin = np.minimum(self.behind, self.ahead)
        # A chord of this many frames either side of a point stays within its run.
        self.clear = np.where(tumbling, -1, np.minimum(*room(self.events.offsets))).astype(np.int32)
        self._bends: dict[tuple[int, int], Bends] = {}

    def bends(self, reach: int, skip: int = 0) -> Bends:
        if (reach, skip) not in self._bends:
            self._bends[reach, skip] = bends(self.tracks, reach, skip)
        return self._bends[reach, skip]

    @cached_property
    def cell_speed(self) -> Singles:
        """At each point, its track's mean step in runs, or the film's if the track shows none."""
        running = 1 - self.touched
        steps = self.sums(self.bends(self.reach).ahead * running) + self.step
        return self.at_points(steps / (self.sums(running) + 1))

    def at_points(self, of_tracks: Floats) -> Singles:
        return np.repeat(of_tracks.astype(np.float32), np.diff(self.tracks.offsets))

    def sums(self, values: Any) -> Floats:
        """Over each track's points."""
        return _weighted_sums(np.asarray(values, np.float32), None, self.tracks.offsets)

    def event_sums(self, values: Floats | Bools) -> Floats:
        return group_sums(self.events.track, values, self.tracks.n_tracks)

    def means(
        self, weights: Any, tolerance: float, values: dict[str, Any], log: bool = False
    ) -> Iterator[Term]:
        """Weighted means over points, by name."""
        weights = np.asarray(weights, np.float32)
        bottom = self.sums(weights)
        for name, value in values.items():
            top = _weighted_sums(np.asarray(value, np.float32), weights, self.tracks.offsets)
            yield Term(name, top, bottom, tolerance, log)


@kernel
def _weighted_sums(values: Singles, weights: Singles | None, offsets: Ints) -> Floats:
    """Compiled, since NumPy would hold the GIL for this, and keep the other films waiting."""
    sums, lanes = np.zeros(len(offsets) - 1), np.empty(_LANES, np.float32)
    for track in range(len(sums)):
        lanes[:] = 0
        for first in range(offsets[track], offsets[track + 1], _LANES):
            for k in range(min(_LANES, offsets[track + 1] - first)):
                i = np.uint64(first + k)
                lanes[k] += values[i] if weights is None else values[i] * weights[i]
        sums[track] = lanes.sum()
    return sums


def later(values: Any, frames: int) -> Any:
    """For each point, the value so many points on. Mind the ends of tracks."""
    split = frames % values.shape[-1]
    return np.concatenate([values[..., split:], values[..., :split]], axis=-1)


@kernel
def above(values: Singles, level: float, width: float) -> Singles:
    """Whether values lie above a level, with a soft edge so that the mean changes smoothly."""
    shares = (values - np.float32(level - width)) * np.float32(0.5 / width)
    return np.minimum(np.maximum(shares, np.float32(0)), np.float32(1))
