"""What every search for artifacts shares: a recording's steps, and the correction handed back."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from runtumble.aliases import Bools, Floats, Ints
from runtumble.messages import count_of
from runtumble.tracks.geometry import frames_in
from runtumble.tracks.table import Tracks

_SAMPLE_POINTS = 20_000  # that are enough for a median or a correlation
# Localisation noise gives successive kinks a correlation of −2/3, and Brownian motion −1/2.
NOISY_CORRELATION = -0.25
_COARSE_GRID = 0.1  # of the usual kink: on a finer grid, hardly a position repeats by chance


@dataclass(frozen=True, eq=False)
class Correction:
    """What a search found of one kind of artifact, and how to correct it."""

    kind: str
    warning: str  # names the artifact, says how much it touched, and gives the remedy
    touched: Bools  # per point
    set_aside: bool = False  # whether the touched points are left out
    tracks: Tracks | None = None  # the same points, if their positions or frames were put right


class Steps:
    """The steps of one recording, and what a sample of them tells of its noise.

    A step has the index of the point at which it arrives. A kink is the change from one step to the
    next, which is the second difference of the positions.
    """

    def __init__(self, tracks: Tracks) -> None:
        self.tracks = tracks

    @cached_property
    def joined(self) -> Bools:
        """Whether each point comes one frame after the point before it, in the same track."""
        joined = np.ones(self.tracks.n_points, dtype=bool)
        joined[self.tracks.segment_offsets[:-1]] = False
        return joined

    @cached_property
    def vectors(self) -> Floats:
        """The displacement from the point before, even across a gap, or 0 at a track's start."""
        positions = self.tracks.positions
        vectors = np.empty(positions.shape)
        np.subtract(positions[1:], positions[:-1], out=vectors[1:])
        vectors[self.tracks.offsets[:-1]] = 0
        return vectors

    @cached_property
    def lengths(self) -> Floats:
        """The length of each step."""
        return np.sqrt(np.einsum("ij,ij->i", self.vectors, self.vectors))

    @cached_property
    def repeats(self) -> Bools:
        """Whether each point is exactly where it was one frame before."""
        return self.joined & (self.lengths == 0)

    @cached_property
    def slots(self) -> Ints:
        """Each point's frame, numbered from 0 without long stretches that have no points."""
        frame = self.tracks.frame - self.tracks.frame.min()
        is_sparse = frame.max() > 2 * len(frame) + 10_000
        return np.unique(frame, return_inverse=True)[1] if is_sparse else frame

    def starts(self, span: int, most: int = _SAMPLE_POINTS) -> Ints:
        """Return at most `most` evenly spread points that `span` frames follow without a gap."""
        tracks = self.tracks
        count = max(tracks.n_points - span, 0)
        first = np.linspace(0, count - 1, min(count, most)).astype(np.int64)
        whole = tracks.frame[first + span] - tracks.frame[first] == span
        return first[whole & (tracks.track_index[first + span] == tracks.track_index[first])]

    @cached_property
    def _moving(self) -> Floats:
        """A sample of four successive steps, none of them zero, of shape (4, sample, dims)."""
        four = self.starts(4) + np.arange(1, 5)[:, None]
        return self.vectors[four[:, (self.lengths[four] > 0).all(axis=0)]]

    @cached_property
    def usual_kinks(self) -> Floats:
        """The median size of a kink, for each axis."""
        kinks = np.abs(self._moving[1] - self._moving[0])
        return np.median(kinks, axis=0) if len(kinks) else np.zeros(self.tracks.dims)

    def kink_correlation(self, lag: int) -> float:
        """Return the correlation, in x and y, of kinks that are `lag` (1 or 2) frames apart."""
        kinks = np.diff(self._moving[..., :2], axis=0)
        return clipped_correlation(kinks[0], kinks[lag])

    @property
    def is_smoothed(self) -> bool:
        """Whether successive kinks are alike, or most are far below their mean, as by a filter."""
        sizes = np.abs(self._moving[1, :, :2] - self._moving[0, :, :2])
        return (
            self.kink_correlation(1) > 0.1
            or np.sum(sizes < 0.25 * sizes.sum() / max(sizes.size, 1)) > sizes.size / 2
        )

    @cached_property
    def is_noisy(self) -> bool:
        """Whether the positions surely have noise of their own: unsmoothed, and not simulated."""
        return self._moving.shape[1] >= 20 and self.kink_correlation(1) < NOISY_CORRELATION

    @cached_property
    def grid(self) -> float:
        """The length to which x and y were rounded, however finely, or a little more than it."""
        sizes = np.abs(self.vectors[self.starts(1) + 1, :2]).ravel()
        sizes = sizes[sizes > 0]
        if not len(sizes):
            return 0.0
        # Whole pixels remain the grid even if a few positions were filled in between them.
        low = float(np.quantile(sizes, 0.1, method="lower"))
        for pixel in low / np.arange(1, 5):
            if np.mean(np.abs(sizes / pixel - np.rint(sizes / pixel)) < 0.05) > 0.75:
                return float(pixel)
        return float(sizes.min())

    @property
    def is_coarse(self) -> bool:
        """Whether positions repeat by chance, as whole pixels do."""
        return self.grid > _COARSE_GRID * self.usual_kinks[:2].max()

    @cached_property
    def speed(self) -> float:
        """The speed of the faster cells, in length units per second."""
        reach = frames_in(0.3, self.tracks)
        first, positions = self.starts(reach), self.tracks.positions
        chords = np.linalg.norm(positions[first + reach] - positions[first], axis=1)
        return float(np.quantile(chords, 0.9)) * self.tracks.fps / reach if len(first) else 0.0


def sample_of(values: Floats) -> Floats:
    """Return evenly spread rows of a long array, which are enough to take a quantile from."""
    return values[:: len(values) // _SAMPLE_POINTS + 1]


def extent(touched: Bools, tracks: Tracks) -> str:
    """Describe the touched points for a warning, as in "1,200 points (12%) in 15 tracks"."""
    points, cells = int(touched.sum()), len(set(tracks.track_index[touched].tolist()))
    percent = 100 * points / tracks.n_points
    share = f"{percent:.0f}%" if percent >= 1 else "under 1%"
    return f"{count_of(points, 'point')} ({share}) in {count_of(cells, 'track')}"


def clipped_correlation(first: Floats, second: Floats) -> float:
    """Return the correlation of clipped values, so that a few tumbles do not decide it."""
    limit = 2 * np.abs(first).mean() if first.size else 0.0
    first, second = np.clip(first, -limit, limit), np.clip(second, -limit, limit)
    return float(np.sum(first * second) / (np.sum(first * first) or 1))


def blocks_of(chosen: Bools) -> tuple[Ints, Ints]:
    """Return the first and the last point of each block of chosen points."""
    points = np.flatnonzero(chosen)
    breaks = np.diff(points, prepend=-2, append=len(chosen) + 2) > 1
    return points[breaks[:-1]], points[breaks[1:]]


def in_blocks(first: Ints, last: Ints, size: int) -> Bools:
    """Return which of `size` points lie in the blocks. This reverses `blocks_of`."""
    change = np.bincount(first, minlength=size + 1) - np.bincount(last + 1, minlength=size + 1)
    return np.cumsum(change[:-1]) > 0
