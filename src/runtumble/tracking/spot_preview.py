"""The spots of any one frame, found quickly enough to follow a setting as it is changed."""

from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from runtumble.aliases import Floats, Progress
from runtumble.io.movies.movie import Frame, Frames
from runtumble.io.movies.random_access import LazyFrames
from runtumble.tracking.appearance import Appearance, appearance_of
from runtumble.tracking.background import Stretch, stretch_length, stretches
from runtumble.tracking.detect import THRESHOLD, SpotDetector, first_detector, given_appearance
from runtumble.tracking.labels import label_centres
from runtumble.tracking.scales import TrackingOptions
from runtumble.tracking.spots import WIDTH_PER_SD


class FrameSpots(NamedTuple):
    """The spots of one frame, and the settings that found them, whether given or automatic."""

    xy: Floats  # pixels
    cells: str | None = None  # None for labels, or if nothing moves
    cell_size: float | None = None
    threshold: float | None = None


class SpotPreview:
    """The tracker's detector, which keeps its backgrounds so that a new setting is quick to try.

    It reads only the movie's first stretch, which gives the automatic settings, and the frame's.
    """

    def __init__(self, frames: LazyFrames) -> None:
        self.frames = frames
        self._progress: Progress = lambda stage, done, total: None
        self._stretch = lru_cache(3)(self._read_stretch)
        self._automatic = lru_cache(8)(self._estimate)
        self._found = lru_cache(2)(self._make_detector)

    def spots(
        self, number: int, fps: float, options: TrackingOptions, progress: Progress | None = None
    ) -> FrameSpots:
        """Return the moving spots of a frame. Call it from one thread at a time."""
        pixels = self.frames.frame(number)
        if options.labels:
            return FrameSpots(label_centres(pixels))
        self._progress = progress or self._progress
        length = stretch_length(fps)
        # A short last stretch is filled up with frames from before it.
        start = max(min(number // length * length, len(self.frames) - length), 0)
        if not (found := self._found(start, fps, options)):
            return FrameSpots(np.zeros((0, 2)))
        detector, appearance = found
        ((_, shown),) = detector.detections([Frame(number, detector.stretch.repair(pixels))])
        levels = detector.levels
        return FrameSpots(
            shown.spots.xy,
            "dark" if appearance.sign < 0 else "bright",
            WIDTH_PER_SD * appearance.sd,
            options.threshold or max(THRESHOLD, levels.marks / levels.overall),
        )

    def _read_stretch(self, start: int, fps: float) -> Stretch:
        movie, length = self.frames.movie, min(stretch_length(fps), len(self.frames))

        def decode(_: int) -> Frames:
            for frame in movie.frames_from(start):
                self._progress("Measuring the background", max(frame.number - start, 0), length)
                if frame.number >= start:
                    yield frame

        part = replace(movie, decode=decode, stamps=None, colour=None, notices=[])
        return next(stretches(part, fps))._replace(frames=iter(()))

    def _estimate(self, start: int, fps: float, cells: str | None) -> Appearance | None:
        return appearance_of(
            self._stretch(start, fps), *given_appearance(TrackingOptions(cells=cells))
        )

    def _make_detector(
        self, start: int, fps: float, options: TrackingOptions
    ) -> tuple[SpotDetector, Appearance] | None:
        stretch = self._stretch(start, fps)
        if start and (first := self._found(0, fps, options)):
            return SpotDetector(stretch, first[1], options, first[0].usual), first[1]
        sign, sd = given_appearance(options)
        if sign and sd:
            return first_detector(stretch, sign, sd, options)
        if not (automatic := self._automatic(start, fps, options.cells)):
            return None
        if sd:
            return first_detector(stretch, automatic.sign, sd, options)
        return first_detector(stretch, sign, None, options, automatic)
