"""The table of tracked positions that every analysis starts from."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from runtumble.aliases import Bools, Floats, Ints
from runtumble.errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class TrackingMetadata:
    """The record of one movie's tracking. Both parts are plain data, ready for JSON."""

    settings: dict[str, Any]  # the movie's name, and what was given or found
    still: dict[str, Any]  # one frame with the tracks that pass through it, and a short clip


@dataclass(frozen=True)
class Source:
    """The origin of one recording's tracks. Several sources are replicates."""

    name: str
    format: str
    sha256: str | None = None
    # In the tracks' unit, by track id, where they were measured in a movie.
    cell_lengths: Mapping[Any, float] | None = field(default=None, compare=False, repr=False)


@dataclass(frozen=True, eq=False, repr=False)
class Tracks:
    """The positions of tracked cells, at a regular frame rate.

    Make one with `read_tracks`, `track` or `simulate`. Only the attributes below, `to_frame` and
    `plot` are public.

    Attributes
    ----------
    fps : float
        The frame rate, in frames/s.
    dims : int
        The number of dimensions, 2 or 3.
    length_unit : str
        The unit of the positions, "µm" or "pixel".
    n_tracks, n_points : int
        The numbers of tracks, and of points in all of them.
    notices : tuple of str
        What the reader assumed or changed.

    Examples
    --------
    >>> import pandas as pd
    >>> import runtumble as rt
    >>> table = pd.DataFrame({"track": 1, "t": [0, 0.1, 0.2, 0.3], "x": [0, 2, 4, 6], "y": 0})
    >>> tracks = rt.read_tracks(table)
    >>> tracks
    Tracks(1 tracks, 4 points, 2D, 10 frames/s, in µm)
    >>> list(tracks.to_frame())
    ['track', 't', 'x', 'y']
    """

    # Points are stored track after track, by rising frame. Track i holds points
    # offsets[i] to offsets[i + 1], and a gap is a jump in `frame`.
    ids: NDArray[Any]  # per track: the input's own id, integer or text
    offsets: Ints
    frame: Ints
    t: Floats  # s, on the input's clock
    positions: Floats  # shape (points, 2 or 3), in `length_unit`
    fps: float
    sources: tuple[Source, ...]
    source_index: Ints  # per track: which of `sources` it came from
    length_unit: str = "µm"  # or "pixel"
    notices: tuple[str, ...] = ()
    rows: NDArray[Any] | None = None  # per point: the input's spot id or DataFrame index label
    movies: tuple[TrackingMetadata, ...] = ()  # one for each source that was a movie
    options: Mapping[str, float | str] = field(default_factory=dict)  # given to the reader
    interpolated: Bools | None = None  # per point: whether it was put in to bridge a gap

    @property
    def n_tracks(self) -> int:
        """The number of tracks."""
        return len(self.ids)

    @property
    def n_points(self) -> int:
        """The number of points in all tracks."""
        return len(self.frame)

    @property
    def dims(self) -> int:
        """The number of dimensions, 2 or 3."""
        return self.positions.shape[1]

    @property
    def description(self) -> str:
        """The dimensions, frame rate and length unit, in words."""
        return f"{self.dims}D, {self.fps:g} frames/s, in {self.length_unit}"

    @property
    def measured(self) -> Bools:
        """For each point, whether it was measured, and not put in to bridge a gap."""
        return np.ones(self.n_points, bool) if self.interpolated is None else ~self.interpolated

    @cached_property
    def track_index(self) -> Ints:
        """For each point, the number of its track."""
        return np.repeat(np.arange(self.n_tracks), np.diff(self.offsets))

    @cached_property
    def segment_offsets(self) -> Ints:
        """The offsets of the segments, which are the parts of tracks between gaps."""
        starts = np.ones(self.n_points + 1, dtype=bool)
        starts[1:-1] = np.diff(self.frame) != 1
        starts[self.offsets] = True
        return np.flatnonzero(starts)

    def select(self, keep: Bools) -> "Tracks":
        """Return the points where `keep` is true. Tracks left empty are dropped."""
        counts = np.bincount(self.track_index[keep], minlength=self.n_tracks)
        return self._part(counts > 0, keep, counts[counts > 0])

    def batches(self, points: int) -> Iterator["Tracks"]:
        """Yield tables of whole tracks, of about so many points, that share this one's memory."""
        firsts = np.unique(self.offsets[:-1] // points, return_index=True)[1]
        for first, last in pairwise([*firsts, self.n_tracks]):
            yield self._between(first, last)

    def recordings(self) -> Iterator["Tracks"]:
        """Yield the tracks of each source, as tables that share this one's memory.

        Yields
        ------
        Tracks
            One recording's tracks. This method is not part of the public interface.
        """
        if len(self.sources) == 1:
            yield self
            return
        bounds = np.flatnonzero(np.diff(self.source_index, prepend=-1, append=-1))
        for first, last in pairwise(bounds.tolist()):
            part, source = self._between(first, last), self.sources[self.source_index[first]]
            yield replace(part, sources=(source,), source_index=np.zeros_like(part.source_index))

    def _between(self, first: int, last: int) -> "Tracks":
        """Return the tracks from number `first` up to, but without, number `last`."""
        span = slice(self.offsets[first], self.offsets[last])
        return self._part(slice(first, last), span, np.diff(self.offsets[first : last + 1]))

    def _part(self, tracks: Bools | slice, points: Bools | slice, counts: Ints) -> "Tracks":
        """Return the chosen tracks and points, given how many points each of the tracks keeps."""
        return replace(
            self,
            ids=self.ids[tracks],
            source_index=self.source_index[tracks],
            offsets=offsets_of(counts),
            frame=self.frame[points],
            t=self.t[points],
            # Rows are copied several times faster by `compress` than by a mask.
            positions=self.positions[points]
            if isinstance(points, slice)
            else self.positions.compress(points, axis=0),
            rows=None if self.rows is None else self.rows[points],
            interpolated=None if self.interpolated is None else self.interpolated[points],
        )

    def labels(self, track_index: Ints) -> dict[str, NDArray[Any]]:
        """Return the columns that name tracks: `track`, and `file` where there are several."""
        columns = {"track": self.ids[track_index]}
        if len(self.sources) > 1:
            names = np.array([source.name for source in self.sources], dtype=object)
            columns["file"] = names[self.source_index[track_index]]
        return columns

    def cell_lengths(self) -> dict[str, Floats]:
        """Return the column `cell_length`, with a value for each track, if any length is known."""
        known = [source.cell_lengths or {} for source in self.sources]
        if not any(known):
            return {}
        tracks = zip(self.source_index.tolist(), self.ids.tolist(), strict=True)
        return {"cell_length": np.array([known[i].get(track, np.nan) for i, track in tracks])}

    def to_frame(self) -> pd.DataFrame:
        """Return the tracks as a table with one row for each point.

        Returns
        -------
        pandas.DataFrame
            The columns are `track`, `t` (s), `x`, `y` and, in 3D, `z` (in `length_unit`),
            `file` where there are several sources, and `cell_length` for tracks from a movie.
        """
        labels = self.labels(self.track_index)
        axes = dict(zip("xyz", self.positions.T, strict=False))
        labels |= {name: each[self.track_index] for name, each in self.cell_lengths().items()}
        return pd.DataFrame({"track": labels.pop("track"), "t": self.t, **axes, **labels})

    def plot(self, ax: "Axes | None" = None, *, count: int = 50, plane: str = "xy") -> "Axes":
        """Draw some of the tracks, each from a dot at its start.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default, new pyplot axes are made.
        count : int, default 50
            The most tracks to draw. They are chosen evenly from the first to the last.
        plane : {"xy", "xz", "yz"}, default "xy"
            The plane on which 3D tracks are projected.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Raises
        ------
        InputError
            If the tracks have no such plane, or `count` is not a whole number from 1 to a million.
        """
        from runtumble.plotting.style import new_axes
        from runtumble.plotting.track_plots import draw_sample_of_tracks

        ax = ax or new_axes()
        simulated = any(source.format == "simulated" for source in self.sources)
        draw_sample_of_tracks(
            ax,
            self.positions,
            self.frame,
            self.offsets,
            count=count,
            plane=plane,
            unit=self.length_unit,
            simulated=simulated,
            as_in_image=bool(self.movies) or not simulated,
        )
        return ax

    def __repr__(self) -> str:
        return f"Tracks({self.n_tracks:,} tracks, {self.n_points:,} points, {self.description})"


def offsets_of(counts: Ints) -> Ints:
    """Return where each of several consecutive blocks starts, and where the last one ends."""
    return np.concatenate([[0], np.cumsum(counts)]).astype(np.int64)


def from_array(positions: Floats, fps: float, *, first_id: int = 0) -> Tracks:
    """Make simulated tracks from an array of (cells, frames, dims). NaN marks a missing frame."""
    cells, frames, dims = positions.shape
    frame = np.tile(np.arange(frames), cells)
    tracks = Tracks(
        ids=np.arange(first_id, first_id + cells),
        offsets=np.arange(cells + 1) * frames,
        frame=frame,
        t=frame / fps,
        positions=positions.reshape(-1, dims),
        fps=fps,
        sources=(Source("simulated", "simulated"),),
        source_index=np.zeros(cells, dtype=np.int64),
    )
    present = ~np.isnan(tracks.positions[:, 0])
    return tracks if present.all() else tracks.select(present)


def pool(recordings: Sequence[Tracks]) -> Tracks:
    """Join replicates into one table. Tracks stay apart even where their ids repeat."""
    first = recordings[0]
    if len(recordings) == 1:
        return first
    for recording in recordings[1:]:
        alike = (recording.dims, recording.length_unit) == (first.dims, first.length_unit)
        if not alike or abs(recording.fps / first.fps - 1) > 0.01:
            raise InputError(
                f"{first.sources[0].name} and {recording.sources[0].name} were recorded "
                f"differently ({first.description}, against {recording.description}), so they "
                "cannot be replicates. Analyse them apart, or with `runtumble experiment`."
            )
    before = offsets_of(np.array([len(each.sources) for each in recordings]))
    rows = [each.rows for each in recordings if each.rows is not None]
    return replace(
        first,
        ids=_join_labels([each.ids for each in recordings]),
        offsets=offsets_of(np.concatenate([np.diff(each.offsets) for each in recordings])),
        frame=np.concatenate([each.frame for each in recordings]),
        t=np.concatenate([each.t for each in recordings]),
        positions=np.concatenate([each.positions for each in recordings]),
        sources=tuple(source for each in recordings for source in each.sources),
        source_index=np.concatenate([x.source_index + before[i] for i, x in enumerate(recordings)]),
        notices=tuple(dict.fromkeys(notice for each in recordings for notice in each.notices)),
        rows=_join_labels(rows) if len(rows) == len(recordings) else None,
        movies=tuple(movie for each in recordings for movie in each.movies),
    )


def _join_labels(parts: list[NDArray[Any]]) -> NDArray[Any]:
    """Concatenate ids, without turning numbers into text where the parts differ in type."""
    same_kind = len({part.dtype.kind for part in parts}) == 1
    return np.concatenate(parts, dtype=None if same_kind else object)


def require_tracks(tracks: object) -> None:
    """Raise InputError unless the argument is a `Tracks`."""
    if not isinstance(tracks, Tracks):
        raise InputError(
            f"Expected Tracks, not {type(tracks).__name__}. "
            "Pass a file or a DataFrame through `read_tracks` first."
        )
