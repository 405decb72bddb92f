"""Finding the cells in each frame, in one pass that keeps only a movie's spots and a few frames."""

import threading
from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter, median_filter

from runtumble._jit.threads import thread_count
from runtumble.aliases import Floats, Ints, Progress, Singles
from runtumble.io.limits import refuse_over
from runtumble.io.movies.movie import Frame, Movie
from runtumble.tracking.appearance import (
    Appearance,
    appearance_of,
    passing_objects,
    surveyed_samples,
    typical_contrast,
)
from runtumble.tracking.background import Stretch, stretches
from runtumble.tracking.image_filters import (
    BandpassFilter,
    frame_noise,
    local_maxima,
    noise_of,
    tile_samples,
)
from runtumble.tracking.scales import SIGNS, TrackingOptions
from runtumble.tracking.spots import (
    WIDTH_PER_SD,
    XX,
    Spots,
    X,
    concatenated,
    edge_distance,
    principal_sds,
)
from runtumble.tracking.still_objects import StillObjects, shifts_of, without_lingering_cells

THRESHOLD = 4.5  # times the noise
_THRESHOLD_BOUNDS = 0.1, 0.4  # on a raised threshold, as shares of a typical cell's contrast
_FALSE_PEAK_AREA = 40_000  # in squared smoothings: noise may pass the threshold once in this
_RING = 0.15  # a peak with this share of a neighbour's height is the ring outside that one's halo
_RIM = 0.7  # and one with this share of a hollow's depth is that hollow's rim
_TILE = 48  # pixels along the side of a tile that has a noise of its own
_LEAST_SAMPLES = 5  # by which a lingering cell is told from a still one
_MUCH_LINGERING = 0.15  # the strength of traces from which they mislead the estimates
_MOST_STILL = 5000  # objects in one stretch
# Cells have changed polarity if none reaches this share of the usual height, while hollows that are
# twice as deep as any peak reach this share of it, and no more than that multiple.
_FADED, _FLIPPED = 0.6, (0.25, 2.5)

_THREADED_PIXELS = 200_000  # in a smaller frame, threads only wait for each other
_MOST_THREADS = 4

MAX_SPOTS = 50_000_000


class _NoiseLevels(NamedTuple):
    """The noise, the threshold and the cells' contrast in a stretch's filtered frames."""

    noise: Floats  # per tile
    threshold: Floats  # per tile
    overall: float  # the noise of a whole frame
    cell: float  # the height of a typical cell in focus
    marks: float  # the height that noise or the marks of compression hardly reach


class _FrameDetections(NamedTuple):
    """The spots of one frame, and where its still objects lie."""

    spots: Spots
    shifts: Floats  # of the still objects
    sign: int  # the cells' polarity


class SpotDetections(NamedTuple):
    """The spots of a whole movie, and what else was learnt in the pass that found them."""

    spots: Spots
    appearance: Appearance
    contrast: float  # of a swimming cell in focus, times the noise
    shown: Frame  # in the report
    still: tuple[StillObjects, ...] = ()  # for each stretch
    flipped: tuple[int, ...] = ()  # the frames in which the cells had the other polarity
    hot_pixels: int = 0


class SpotDetector:
    """A detector for the frames of one stretch, which share a background and a threshold.

    `usual` is the height of a cell earlier in the movie.
    """

    def __init__(
        self,
        stretch: Stretch,
        appearance: Appearance,
        options: TrackingOptions,
        usual: float | None = None,
    ) -> None:
        self.stretch, self._appearance, self._local = stretch, appearance, threading.local()
        self._follows_flips = not options.cells
        samples = self._filtered_samples()
        if usual and sum(self._has_flipped(each, usual) for each in samples) > len(samples) / 2:
            self._appearance = appearance._replace(sign=-appearance.sign)
            self._local = threading.local()
            samples = [-each for each in samples]
        self.levels = self._levels(samples, options.threshold)
        noise = max(self.levels.overall, self.levels.marks / THRESHOLD)
        cleared, self.lingering = without_lingering_cells(self._bandpass, samples, noise)
        self.stretch, self._local = stretch._replace(background=cleared), threading.local()
        if self.lingering > _MUCH_LINGERING:
            self.levels = self._levels(self._filtered_samples(), options.threshold)
        self.usual = usual or self.levels.cell
        self._fixed = self._bandpass.of_background()
        still, peaks, noises = self._spots_in(self._fixed, 1.0, 0)
        strongest = np.sort(np.argsort(-still.contrast)[:_MOST_STILL])
        self._still = still.take(strongest)
        self._still_peaks, self._still_noise = peaks[strongest], noises[strongest]

    def detections(self, frames: Iterable[Frame]) -> Iterator[tuple[Frame, _FrameDetections]]:
        """Yield each frame with what it shows, in order. Large frames are searched in parallel."""
        threads = min(thread_count(), _MOST_THREADS)
        if threads == 1 or self.stretch.background.size < _THREADED_PIXELS:
            yield from ((frame, self._find(frame)) for frame in frames)
            return
        pending: deque[tuple[Frame, Future[_FrameDetections]]] = deque()
        with ThreadPoolExecutor(threads) as pool:
            for frame in frames:
                pending.append((frame, pool.submit(self._find, frame)))
                if len(pending) > 2 * threads:
                    frame, found = pending.popleft()
                    yield frame, found.result()
            yield from ((frame, found.result()) for frame, found in pending)

    def still_objects(self, found: dict[int, _FrameDetections]) -> StillObjects:
        """Return the still objects, given what each frame showed."""
        shifts = np.array([each.shifts for each in found.values()], dtype=np.float16)
        return StillObjects(self._still, np.array(list(found)), shifts)

    @property
    def _bandpass(self) -> BandpassFilter:
        """The calling thread's own filter, since a filter reuses its arrays."""
        if not hasattr(self._local, "bandpass"):
            sign, sd, aspect, *_ = self._appearance
            self._local.bandpass = BandpassFilter(self.stretch.background, sign, sd, aspect)
        return self._local.bandpass

    def _filtered_samples(self) -> list[Singles]:
        chosen = surveyed_samples(self.stretch, _LEAST_SAMPLES)
        return [self._bandpass(self.stretch.samples[index]).copy() for index in chosen]

    def _levels(self, samples: list[Singles], threshold: float | None) -> _NoiseLevels:
        chosen = surveyed_samples(self.stretch, _LEAST_SAMPLES)
        count = len(surveyed_samples(self.stretch))
        few = {chosen[k]: samples[k] for k in np.linspace(0, len(chosen) - 1, count).astype(int)}
        return _noise_levels(self.stretch, few, self._bandpass, threshold, self._appearance.moving)

    def _has_flipped(self, filtered: Singles, usual: float, highest: float | None = None) -> bool:
        """Return whether the cells are hollows in this frame, as when the focus has drifted."""
        highest = filtered.max() if highest is None else highest
        if not self._follows_flips or highest > _FADED * usual:
            return False
        lowest, most = max(2 * highest, _FLIPPED[0] * usual), _FLIPPED[1] * usual
        return bool(max(lowest, 8 * frame_noise(filtered)) < -filtered.min() < most)

    def _find(self, frame: Frame) -> _FrameDetections:
        bandpass = self._bandpass
        filtered, sign = bandpass(frame.pixels), bandpass.sign
        # A jolt or a coarsely compressed frame has more noise than the others.
        noise_ratio = max(frame_noise(filtered) / self.levels.overall / 1.1, 1)
        noise = noise_ratio * self._still_noise
        shifts = shifts_of(self._fixed, self._still_peaks, filtered, noise, bandpass)
        spots, peaks, _ = self._spots_in(filtered, noise_ratio, frame.number)
        if self._has_flipped(filtered, self.usual, filtered.ravel()[peaks].max(initial=0)):
            spots, sign = self._spots_in(-filtered, noise_ratio, frame.number)[0], -sign
        return _FrameDetections(spots, shifts, sign)

    def _spots_in(
        self, filtered: Singles, noise_ratio: float, number: int
    ) -> tuple[Spots, Ints, Floats]:
        """Return the peaks that are cells, and not noise, halos or cut by the edge.

        They are given as spots, as flat indices, and by the noise at each.
        """
        bandpass, (noise, threshold, *_) = self._bandpass, self.levels
        peaks = local_maxima(filtered, np.float32(noise_ratio * threshold.min()))
        row, column = np.divmod(peaks, bandpass.shape[1])
        tile = row * len(noise) // bandpass.shape[0], column * noise.shape[1] // bandpass.shape[1]
        height, noise = filtered.ravel()[peaks], noise_ratio * noise[tile]
        keep = np.flatnonzero(height > noise_ratio * threshold[tile])
        keep = keep[height[keep] > _RIM * -bandpass.extremes(filtered, peaks[keep], 4)[0]]
        # A ring is faint beside the frame's strongest cell, so the others need no search.
        faint = np.flatnonzero(height[keep] < _RING * height.max(initial=0))
        if len(faint):
            beside = bandpass.extremes(filtered, peaks[keep[faint]], 9)[1]
            keep = np.delete(keep, faint[height[keep[faint]] < _RING * beside])
        moments = bandpass.patches(filtered, peaks[keep], 1.5 * noise[keep])
        # The centre of a cell that the edge cuts moves too little.
        margin = 1.5 * bandpass.smoothing * bandpass.factor - 0.5
        inside = edge_distance(moments[0, :, X:XX], self.stretch.background.shape) >= margin
        keep, (patch, body) = keep[inside], moments[:, inside]
        xy = patch[:, X:XX].copy()
        body[:, X:XX] -= xy
        sds, body = principal_sds(patch).astype(np.float32), body.astype(np.float32)
        spots = Spots(np.full(len(keep), number), xy, height[keep] / noise[keep], sds, body)
        return spots, peaks[keep], noise[keep]


def first_detector(
    stretch: Stretch,
    sign: int | None,
    sd: float | None,
    options: TrackingOptions,
    estimate: Appearance | None = None,
) -> tuple[SpotDetector, Appearance] | None:
    """Estimate the cells' appearance in a stretch, and make its detector, if it has cells."""
    appearance = estimate or appearance_of(stretch, sign, sd)
    if not appearance:
        return None
    detector = SpotDetector(stretch, appearance, options)
    # Where cells linger, only their ends showed at first.
    lingers = detector.lingering > _MUCH_LINGERING
    if lingers and (whole := appearance_of(detector.stretch, appearance.sign, sd)):
        appearance = whole._replace(doubtful=appearance.doubtful)
        detector = SpotDetector(stretch, appearance, options)
    return detector, appearance


def given_appearance(options: TrackingOptions) -> tuple[int | None, float | None]:
    """Return the cells' polarity and sd as the user gave them, with None for either left out."""
    sd = options.cell_size / WIDTH_PER_SD if options.cell_size else None
    return SIGNS.get(options.cells or ""), sd


def detect_spots(
    movie: Movie,
    fps: float,
    options: TrackingOptions,
    progress: Progress,
    appearance: Appearance | None = None,
) -> SpotDetections | None:
    """Find the spots in every frame, or return None if nothing moves and no appearance is given."""
    stage, total, hot_pixels = f"Finding the cells in {movie.name}", 0, 0
    parts, still, flipped, contrasts = [], [], [], []
    usual, shown = None, None
    show_at = min(max(2 * fps, 64), (movie.length or 128) / 2)
    progress(stage, 0, movie.length)
    for stretch in stretches(movie, fps):
        detector = None
        if appearance:
            detector = SpotDetector(stretch, appearance, options, usual)
        # Until something moves, the appearance is estimated afresh in each stretch.
        elif first := first_detector(stretch, *given_appearance(options), options):
            detector, appearance = first
        searched = (
            detector.detections(stretch.frames) if detector else ((f, None) for f in stretch.frames)
        )
        found = {}
        for frame, content in searched:
            if content:
                found[frame.number] = content
                total += len(content.spots.frame)
                refuse_over(MAX_SPOTS, total, "spots", movie.name)
                if not shown or frame.number <= show_at:
                    shown = frame
            frames = frame.number + 1
            progress(stage, frames, max(movie.length, frames) if movie.length else movie.length)
        if detector and appearance:
            parts.append(concatenated([each.spots for each in found.values()]))
            still.append(detector.still_objects(found))
            flipped += [number for number, each in found.items() if each.sign != appearance.sign]
            contrasts.append(detector.levels.cell / detector.levels.overall)
            usual, hot_pixels = detector.usual, stretch.hot_pixels
    if not (appearance and shown):
        return None
    contrast = float(np.median(contrasts))
    return SpotDetections(
        concatenated(parts), appearance, contrast, shown, (*still,), (*flipped,), hot_pixels
    )


def _noise_levels(
    stretch: Stretch,
    samples: dict[int, Singles],
    bandpass: BandpassFilter,
    threshold: float | None,
    moving: bool,
) -> _NoiseLevels:
    """Measure the levels on a few filtered samples. A given `threshold` is times the noise."""
    tiles = [max(size // _TILE, 1) for size in bandpass.shape]
    probes, overall, heights, depths = [], [], [], []
    for index, filtered in samples.items():
        probes.append(tile_samples(filtered, tiles))
        overall.append(noise := frame_noise(filtered))
        heights.append(passing_objects(stretch, index, bandpass.clear_cells(filtered, noise))[:, 3])
        depths.append(_hollow_depths(filtered, bandpass, 3 * noise))
    if not moving:
        heights = [bandpass.clear_cells(bandpass.of_background(), noise)[:, 3]]
    cell = typical_contrast(np.concatenate(heights))
    # Compression, or a background clipped to black, may leave no noise to measure.
    least = max(0.005 * cell, 1e-6 * frame_noise(stretch.background), 1e-30)
    by_tile = median_filter(noise_of(np.concatenate(probes, axis=2)), 3).astype(float)
    # A tile that is half in a black border has the noise of its neighbours in the other half.
    by_tile = np.maximum(by_tile, np.maximum(0.85 * maximum_filter(by_tile, 3), least))
    whole = max(float(np.median(overall)), least)
    # Compression makes rare, strong marks. As many are hollows as peaks, and hollows are no cells.
    hollows = np.sort(np.concatenate(depths))[::-1]
    allowed = 2 + int(
        len(probes) * np.prod(bandpass.shape) / bandpass.smoothing**2 / _FALSE_PEAK_AREA
    )
    lowest, highest = _THRESHOLD_BOUNDS
    marks = np.clip(hollows[allowed:].max(initial=0), lowest * cell, highest * cell)
    return _NoiseLevels(
        by_tile,
        threshold * by_tile if threshold else np.maximum(THRESHOLD * by_tile, marks),
        whole,
        cell,
        float(marks),
    )


def _hollow_depths(filtered: Singles, bandpass: BandpassFilter, least: float) -> Singles:
    """Return the depths of the hollows that are not the halo of a cell."""
    pits = local_maxima(-filtered, np.float32(least))
    depth = -filtered.ravel()[pits]
    beside = bandpass.extremes(filtered, pits, 3 * bandpass.surround / bandpass.smoothing)[1]
    return depth[beside < 1.5 * depth]
