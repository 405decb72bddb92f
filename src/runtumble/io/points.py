"""The points that a reader finds in a file, before they are sorted, checked and calibrated."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from runtumble.aliases import Bools, Floats, Ints


@dataclass(frozen=True, eq=False, repr=False)
class Points:
    """One recording's points, in the file's own order and units. NaN marks an empty cell."""

    name: str  # for messages
    format: str
    ids: NDArray[Any]  # the distinct track ids, in their natural order
    track: Ints  # per point: its place in `ids`, or -1 if it has no track
    axes: tuple[Floats, ...]  # x, y and perhaps z
    length_units: tuple[str, ...]  # per axis
    frame: Floats | None = None
    time: Floats | None = None
    time_unit: str | None = None  # None if the file does not say
    rows: NDArray[Any] | None = None  # per point: the tracker's spot id or an index label
    cell_length: Floats | None = None  # per point, in the unit of x, as `runtumble track` writes it
    may_branch: bool = False  # the tracker gives all branches of a dividing track one id
    links: Ints | None = None  # pairs of points that the tracker joined, where the file has them
    voxel: tuple[float, float] | None = None  # its width and depth in the file's unit, if known
    # Why `length_units` are what they are: the file or its format says so; they are usual for such
    # a table; they were guessed; or the file says pixels, but its writer may have calibrated them.
    unit_basis: Literal["stated", "usual", "guessed", "doubted"] = "stated"
    notices: tuple[str, ...] = ()
    place: Callable[[int], str] | None = None  # where a point is in the file: "line 12"
    recording: str | None = None  # its name, where one table holds several recordings

    @property
    def clock(self) -> Floats:
        """The values that order a track's points, which are frame numbers or else times."""
        clock = self.time if self.frame is None else self.frame
        assert clock is not None
        return clock

    def where(self, point: int) -> str:
        """Return the file, place and track of one point, as the start of a message."""
        place = f", {self.place(point)}" if self.place else ""
        return f"{self.name}{place}, track {self.ids[self.track[point]]}"

    def noting(self, notice: str) -> "Points":
        """Return a copy with one more notice."""
        return replace(self, notices=(*self.notices, notice))

    def take(self, chosen: Ints) -> "Points":
        """Return the chosen points in the given order, with the links among them."""
        links, place = self.links, self.place
        if links is not None:
            moved_to = np.full(len(self.track), -1)
            moved_to[chosen] = np.arange(len(chosen))
            links = moved_to[links]
            links = links[(links >= 0).all(axis=1)]
        return replace(
            self,
            track=self.track[chosen],
            axes=tuple(axis[chosen] for axis in self.axes),
            frame=None if self.frame is None else self.frame[chosen],
            time=None if self.time is None else self.time[chosen],
            rows=None if self.rows is None else self.rows[chosen],
            cell_length=None if self.cell_length is None else self.cell_length[chosen],
            links=links,
            place=None if place is None else lambda point: place(int(chosen[point])),
        )


class PointSteps:
    """The steps from point to point within tracks. A step has the number of the point it leaves.

    The points must be sorted, and `offsets` says where each track starts.
    """

    def __init__(self, offsets: Ints) -> None:
        self.offsets = offsets
        self.inside = np.ones(offsets[-1] - 1, dtype=bool)
        self.inside[offsets[1:-1] - 1] = False

    def first(self, most: int) -> Ints:
        """Return the numbers of the first steps, as a sample of them all."""
        return np.flatnonzero(self.inside[: most + len(self.offsets)])[:most]

    def of(self, values: Floats | Ints) -> Floats:
        """Return the change in `values` over each step."""
        return np.diff(values)[self.inside].astype(float, copy=False)

    def spans(self, values: Floats | Ints) -> Floats:
        """Return the change in `values` from each track's first point to its last."""
        return (values[self.offsets[1:] - 1] - values[self.offsets[:-1]]).astype(float)

    @property
    def starts_track(self) -> Bools:
        """Whether each step is the first of its track."""
        return np.append(True, ~self.inside[:-1])[self.inside]
