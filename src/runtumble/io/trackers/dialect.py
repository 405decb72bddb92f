"""Reading points from a table, given what one tracker calls its columns."""

from collections.abc import Callable, Collection, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from runtumble.aliases import Floats, Ints
from runtumble.errors import InputError
from runtumble.io.points import Points
from runtumble.io.tables.columns import Choices, Column, Names, assign, candidates, fetch_columns
from runtumble.io.tables.header import Heading, Table
from runtumble.io.tables.values import coordinates, labels, numbers, seconds, spot_ids
from runtumble.io.units import MICRONS_IN, PIXEL, stated_unit

# The words beside x, y or z in a title, in either order, the likeliest first.
_POSITION_WORDS = (
    *("position", "pos", "centroid", "coordinate", "coordinates", "coord", "coords"),
    *("center", "centre", "location"),
)

# The roles that a user can give to columns, and the names that any table may use for them.
COMMON_NAMES: Names = {
    "track": [
        *("track", "trackid", "trackno", "tracknr", "tracknumber", "trackname", "trackindex"),
        *("particle", "particleid", "trajectory", "trajectoryid", "traj", "trajid"),
        *("cell", "cellid", "id", "bacterium", "bacteriumid", "bacteriaid"),
    ],
    "t": ["t", "time", "positiont", "timestamp", "timepoint", "seconds"],
    "frame": ["frame", "frames", "frameno", "framenr", "framenumber", "frameindex", "frameid"],
    **{
        axis: [axis, *(name for word in _POSITION_WORDS for name in (word + axis, axis + word))]
        for axis in "xyz"
    },
    "unit": ["unit", "lengthunit"],
    "file": ["file"],
}


@dataclass(frozen=True)
class Dialect:
    """The conventions of one tracker's tables.

    A heading's name is its title in lower case, without signs or unit.
    """

    format: str
    signatures: Sequence[Collection[str]]  # a header with all names of one of these is its own
    names: Names = field(default_factory=dict)  # where they differ from the common names
    length_unit: str | None = None  # if the file states none
    may_branch: bool = False
    # Applies what else is known about this tracker, given the columns by role.
    adjust: Callable[[Points, Mapping[str, Column]], Points] = lambda points, columns: points

    def recognises(self, headings: Sequence[Heading]) -> bool:
        """Return whether these headings are those of this tracker."""
        present = {heading.name for heading in headings}
        return any(present.issuperset(signature) for signature in self.signatures)

    def finds_tracks(self, headings: Sequence[Heading], choices: Choices) -> bool:
        """Return whether these headings hold every role that tracks need."""
        return not _missing_roles(self.candidates(headings, choices), choices)

    def candidates(self, headings: Sequence[Heading], choices: Choices) -> dict[str, list[int]]:
        """Return the columns that fit each role best, by this tracker's names."""
        return candidates(headings, {**COMMON_NAMES, **self.names}, choices)

    def read(self, table: Table, choices: Choices) -> list[Points]:
        """Return the points of each recording. Only a `file` column can make several."""
        chosen = assign(table, {**COMMON_NAMES, **self.names}, choices)
        if missing := _missing_roles(chosen, choices):
            example = ",".join(f"{role}=TITLE" for role in missing)
            roles = ", ".join("time or frame" if role == "t" else role for role in missing)
            hint = " If it is all one track, give track=none." if missing == ["track"] else ""
            raise InputError(
                f"{table.name} has no column for {roles}. {table.listing()}. Say which is which, "
                f"by title or by number, with --columns '{example}'.{hint}"
            )
        recordings = self.read_columns(table, chosen)
        if "x" not in choices and (notice := _notice_on_original_positions(table)):
            return [points.noting(notice) for points in recordings]
        return recordings

    def read_columns(self, table: Table, chosen: dict[str, int]) -> list[Points]:
        """Return the points of each recording, given the column in each role."""
        columns = fetch_columns(table, chosen, numeric=("t", "frame", "x", "y", "z"))
        points = self.adjust(self._points(table, columns), columns)
        has_non_ascii_ids = points.ids.dtype == object and not "".join(points.ids).isascii()
        if has_non_ascii_ids and not table.is_unicode():
            points = points.noting(
                "The file is not Unicode, so its track names were read as Western European. "
                "If they look wrong, save it as UTF-8."
            )
        return _split_by_recording(points, columns["file"]) if "file" in columns else [points]

    def _points(self, table: Table, columns: Mapping[str, Column]) -> Points:
        """Convert the fetched columns to points, before any adjustment for this tracker."""
        with ThreadPoolExecutor(1) as background:
            track_labels = background.submit(_track_labels, columns)
            axes = tuple(coordinates(columns[axis]) for axis in "xyz" if axis in columns)
            time, time_unit = _times(columns["t"]) if "t" in columns else (None, None)
            ids, track = track_labels.result()
        rows = table.index
        if rows is None and "spot" in columns:
            rows = spot_ids(columns["spot"])
        # A table that has only frame numbers comes straight from the images, so it is in pixels.
        usual_unit = self.length_unit or ("µm" if "t" in columns else PIXEL)
        stated_units = _stated_units(columns)
        return Points(
            name=table.name,
            format=self.format,
            ids=ids,
            track=track,
            axes=axes,
            length_units=tuple(unit or usual_unit for unit in stated_units),
            unit_basis="stated" if stated_units[0] or self.length_unit else "usual",
            frame=numbers(columns["frame"], whole=True) if "frame" in columns else None,
            time=time,
            time_unit=time_unit,
            rows=rows,
            cell_length=_cell_lengths(table),
            may_branch=self.may_branch,
            place=table.place,
        )


PLAIN = Dialect("plain table", signatures=[])


def _notice_on_original_positions(table: Table) -> str | None:
    """Return a notice if x and y may be filtered, with the measured positions kept beside them."""
    titles = {heading.name: heading.text for heading in table.headings}
    for word in ("old", "raw", "orig", "original"):
        for x, y in ((f"{word}x", f"{word}y"), (f"x{word}", f"y{word}")):
            if x in titles and y in titles:
                return (
                    f"Beside x and y there are {titles[x]} and {titles[y]}, so x and y may have "
                    "been filtered. If the others are the positions as measured, give "
                    f"--columns 'x={titles[x]},y={titles[y]}'."
                )
    return None


def _cell_lengths(table: Table) -> Floats | None:
    """Return the column of cells' lengths that `runtumble track` writes, if it holds numbers."""
    titles = [heading.text for heading in table.headings]
    if "cell_length" not in titles:
        return None
    try:
        return numbers(fetch_columns(table, {"length": titles.index("cell_length")})["length"])
    except InputError:  # it is somebody's own column, and the tracks do not need it
        return None


def _missing_roles(found: Collection[str], choices: Collection[str]) -> list[str]:
    """Return the required roles that have no column. Frames may stand in for times."""
    has = set(found)
    if "frame" in found:
        has.add("t")
    if "track" in choices:  # track=none says that the table is one track
        has.add("track")
    return [role for role in ("track", "t", "x", "y") if role not in has]


def _track_labels(columns: Mapping[str, Column]) -> tuple[NDArray[Any], Ints]:
    """Return the track ids and each row's place among them. With no column there is one track."""
    if "track" in columns:
        return labels(columns["track"])
    return np.array([0]), np.zeros(len(columns["x"].values), dtype=np.int64)


def _times(column: Column) -> tuple[Floats, str | None]:
    """Return the times, and their unit if it is known."""
    if (typed := seconds(column)) is not None:
        return typed, "s"
    return numbers(column), column.heading.unit


def _stated_units(columns: Mapping[str, Column]) -> tuple[str | None, ...]:
    """Return each axis's unit: from its heading, else a column of units, else another axis."""
    stated = [columns[axis].heading.unit for axis in "xyz" if axis in columns]
    shared = _unit_of_rows(columns["unit"]) if "unit" in columns else None
    return tuple(unit or shared or stated[0] or stated[1] for unit in stated)


def _unit_of_rows(column: Column) -> str | None:
    """Return the length unit that a column gives for every row, or None if it has none."""
    names, codes = labels(column)
    units = [stated_unit(str(name)) for name in names]
    if not any(unit == PIXEL or unit in MICRONS_IN for unit in units):
        return None  # a column of that name about something else
    first = units[codes[codes >= 0][0]]
    differs = np.array([unit != first for unit in units] + [False])
    column.refuse(differs[codes], f"differs from the unit above, {first}. Use one unit throughout.")
    return first


def _split_by_recording(points: Points, column: Column) -> list[Points]:
    """Split the points by the recording that `column` names for each."""
    names, recording = labels(column)
    order = np.argsort(recording, kind="stable")
    same_recording = np.diff(recording[order]) == 0
    if len(names) < 2 or not np.any(same_recording & (np.abs(np.diff(points.clock[order])) > 0)):
        return [points]  # one recording, or a column that names each frame's image
    column.refuse((recording < 0) & (points.track >= 0), "names no recording. Fill in every row.")
    bounds = np.searchsorted(recording[order], np.arange(len(names) + 1))
    return [
        replace(points.take(order[start:stop]), recording=str(name))
        for name, start, stop in zip(names, bounds, bounds[1:], strict=False)
    ]
