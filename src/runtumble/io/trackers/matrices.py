"""Reading arrays of numbers as points, and joining tracks that were read one by one.

Arrays have no titles, so only what their numbers show is assumed.
"""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from runtumble.aliases import Floats
from runtumble.errors import InputError
from runtumble.io import limits
from runtumble.io.points import Points
from runtumble.io.tables.columns import Choices
from runtumble.io.tables.header import Heading, Table
from runtumble.io.tables.open_table import open_frame
from runtumble.io.tables.values import natural_key
from runtumble.io.trackers.dialect import PLAIN
from runtumble.tracks.table import offsets_of

# The distances between tracks must be this many times the steps along a track.
_TRACK_SPACING_RATIO = 3
# Of three axes, one is the depth if the others extend this many times as far.
_DEPTH_RATIO = 3
_SAMPLE_ROWS = 2000  # rows from which a layout is judged


def read_matrix(
    matrix: NDArray[Any], name: str, choices: Choices, roles: Sequence[str]
) -> list[Points]:
    """Read a row for each point. The columns have `roles`, unless `choices` name x and y."""
    limits.refuse_over(limits.COLUMNS, matrix.shape[1], "columns", name)
    columns = {str(i + 1): column for i, column in enumerate(matrix.T)}
    chosen = {role: str(i + 1) for i, role in enumerate(roles)} | dict(choices)
    if not (chosen.get("t") or chosen.get("frame")) and not chosen.get("track"):
        columns["row"], chosen["frame"] = np.arange(len(matrix)), "row"
    table = table_of(columns, name)
    blank = replace(table, headings=[Heading("", "")] * len(columns))
    numbered = {role: str(len(columns)) if i == "row" else i for role, i in chosen.items()}
    recordings = PLAIN.read(blank, {"track": None, **numbered})
    if not roles:
        return recordings
    notice = (
        f"The columns have no titles, and were read as {', '.join(roles)}. If that is wrong, "
        "say which is which with --columns."
    )
    if list(roles) == ["track", "t", "x", "y"]:
        notice += " napari's order is 'track=1,frame=2,y=3,x=4'."
    return [points.noting(notice) for points in recordings]


def read_grid(
    axes: Mapping[str, NDArray[Any]], clocks: Mapping[str, NDArray[Any]], name: str
) -> Points:
    """Read a matrix for each axis, of tracks by frames or the reverse.

    `clocks` has the times or the frame numbers, if the file has any.
    """
    x = next(iter(axes.values()))
    lengths = {clock.size for clock in clocks.values() if clock.shape != x.shape}
    fitting = [axis for axis in (0, 1) if lengths == {x.shape[axis]}]
    along = fitting[0] if len(fitting) == 1 else _axis_of_time(x.astype(float), name)
    frames, tracks = x.shape[along], x.shape[1 - along]
    limits.refuse_over(limits.ROWS, x.size, "points", name)
    columns = {"track": np.repeat(np.arange(tracks), frames)}
    for title, values in ({**axes, **clocks} if clocks else {**axes, "frame": None}).items():
        if values is None or values.shape != x.shape:
            values = np.tile(np.arange(frames) if values is None else values.ravel(), (tracks, 1))
        elif along == 0:
            values = values.T
        if values.size != x.size:
            raise InputError(
                f"{name}: {title} does not fit positions of {size_of(x)}. Save one for each frame."
            )
        columns[title] = values.ravel()
    return without_padding(PLAIN.read(table_of(columns, name), {})[0])


def read_block(block: NDArray[Any], clocks: Mapping[str, NDArray[Any]], name: str) -> Points:
    """Read an array whose three axes are tracks, frames and the coordinates."""
    short = [axis for axis in range(3) if block.shape[axis] in (2, 3)]
    if block.ndim != 3 or not short or (len(short) > 1 and short[-1] != 2):
        raise InputError(
            f"{name} is an array of {size_of(block)} numbers, in which the coordinates cannot be "
            "told from the tracks. Save it as tracks × frames × (x, y[, z]), or as a table."
        )
    planes = np.moveaxis(block, short[-1], 0)
    if len(planes) == 3 and any(_counts_up(planes[0].astype(float), axis) for axis in (0, 1)):
        return read_grid(dict(zip("xy", planes[1:], strict=True)), {"t": planes[0]}, name)
    return read_grid(dict(zip("xyz", planes, strict=False)), clocks, name)


def evident_roles(
    matrix: NDArray[Any], name: str, choices: Choices, single_track: bool
) -> list[str]:
    """Return the columns' roles if they plainly come in the order track, t, x, y, z, or else raise.

    `single_track` says that the matrix is known to be one track. No roles are needed, and none are
    returned, if `choices` has them.
    """
    if choices.get("x") and choices.get("y"):
        return []
    columns = list(matrix[:_SAMPLE_ROWS].astype(float).T)
    roles = []
    within = np.ones(max(len(columns[0]) - 1, 0), dtype=bool)
    if len(columns) >= 4 and np.all(columns[0] == np.rint(columns[0])):
        order = np.lexsort((columns[1], columns[0]))
        if np.mean(same := np.diff(columns[0][order]) == 0) > 0.5:
            roles, within, columns = ["track"], same, [c[order] for c in columns[1:]]
    if len(columns) >= 3 and _is_clock(columns[0], within):
        roles, columns = [*roles, "t"], columns[1:]
    is_path = len(columns) in (2, 3) and all(_is_coordinate(c, within) for c in columns)
    if is_path and (
        roles in (["track", "t"], ["t"]) or (not roles and (single_track or len(columns) == 2))
    ):
        return [*roles, *"xyz"[: len(columns)]]
    first = ", ".join(f"{value:.6g}" for value in matrix[0, :8].astype(float))
    example = "t=1,x=2,y=3" if single_track or matrix.shape[1] < 4 else "track=1,t=2,x=3,y=4"
    raise InputError(
        f"{name} is a matrix of {size_of(matrix)} numbers without titles, which starts with "
        f"{first}. Say which column is which, by number, as in --columns '{example}'."
    )


def roles_with_depth(matrix: NDArray[Any], name: str) -> list[str]:
    """Return the roles of five columns that end in x, y, z or, as napari's do, in z, y, x.

    The depth is at the end whose values extend far less than the other two. Failing that, times
    that are not frame numbers rule out napari, and anything else is an error.
    """
    time, *axes = matrix[:, 1:].astype(float).T
    first, middle, last = (np.fmax.reduce(axis) - np.fmin.reduce(axis) for axis in axes)
    if _DEPTH_RATIO * first < min(middle, last):
        return ["track", "t", "z", "y", "x"]
    if _DEPTH_RATIO * last < min(first, middle) or np.any(time % 1 > 0):
        return ["track", "t", "x", "y", "z"]
    raise InputError(
        f"{name} has no titles, and its last three columns could be x, y, z or, in napari's "
        "order, z, y, x. Give --columns 'track=1,frame=2,x=3,y=4,z=5', or for napari "
        "--columns 'track=1,frame=2,z=3,y=4,x=5'."
    )


def join_tracks(parts: Sequence[Points], ids: Sequence[int | str], name: str) -> Points:
    """Join parts that are one track each into one recording, with the track ids `ids`."""
    if not all(isinstance(one, int) for one in ids):
        ids = [str(one) for one in ids]
    order = sorted(range(len(parts)), key=lambda i: natural_key(ids[i]))
    parts, ids = [parts[i] for i in order], [ids[i] for i in order]
    first = parts[0]
    for part, one in zip(parts, ids, strict=True):
        if _layout(part) != _layout(first):
            raise InputError(
                f"{name}: track {ids[0]} has {_layout(first)}, but track {one} has "
                f"{_layout(part)}. The tracks of one recording need the same columns and units."
            )
    sizes = np.array([len(part.track) for part in parts])
    limits.refuse_over(limits.ROWS, int(sizes.sum()), "rows", name)
    offsets = offsets_of(sizes)

    def place(point: int) -> str:
        i = int(np.searchsorted(offsets, point, side="right")) - 1
        part, row = parts[i], point - int(offsets[i])
        where = part.place(row) if part.place else f"point {row + 1:,}"
        return where if part.name == name else f"{part.name.removeprefix(name)[1:]}, {where}"

    def joined(columns: list[Floats | None]) -> Floats | None:
        present = [column for column in columns if column is not None]
        return np.concatenate(present) if len(present) == len(parts) else None

    linked = np.concatenate([part.track >= 0 for part in parts])
    return replace(
        first,
        name=name,
        ids=np.array(ids, dtype=np.int64 if isinstance(ids[0], int) else object),
        track=np.where(linked, np.repeat(np.arange(len(parts)), sizes), -1),
        axes=tuple(np.concatenate(axis) for axis in zip(*(p.axes for p in parts), strict=True)),
        frame=joined([part.frame for part in parts]),
        time=joined([part.time for part in parts]),
        cell_length=joined([part.cell_length for part in parts]),
        rows=None,
        links=None,
        notices=tuple(dict.fromkeys(notice for part in parts for notice in part.notices)),
        place=place,
    )


def as_track_ids(names: Collection[str]) -> list[int | str]:
    """Return the names as integers if all are written as such, and else as they are."""
    is_numbered = all(re.fullmatch("0|[1-9][0-9]{0,17}", name) for name in names)
    return [int(name) if is_numbered else name for name in names]


def without_padding(points: Points) -> Points:
    """Drop the rows that have no position, which only pad the tracks to one length."""
    is_padding = np.isnan(points.axes[0]) & np.isnan(points.axes[1])
    return points.take(np.flatnonzero(~is_padding)) if is_padding.any() else points


def table_of(columns: Mapping[str, NDArray[Any]], name: str) -> Table:
    """Return named vectors as a table, whose rows are numbered from 1 in messages."""
    native = {
        title: values.astype(str if values.dtype.kind == "S" else values.dtype.newbyteorder("="))
        for title, values in columns.items()
    }
    table = open_frame(pd.DataFrame(native, copy=False), name)
    return replace(table, index=None, place=lambda row: f"row {row + 1:,}")


def size_of(array: NDArray[Any]) -> str:
    """Return an array's shape as text, such as "1,000 × 3"."""
    return " × ".join(f"{n:,}" for n in array.shape)


def with_points_as_rows(matrix: NDArray[Any]) -> NDArray[Any]:
    """Return the matrix, transposed if it plainly has a column for each point."""
    rows, columns = matrix.shape
    return matrix.T if rows <= 5 and columns > 12 else matrix


def _layout(points: Points) -> str:
    """List the columns and units that the points have, to compare them and for a message."""
    columns = [f"{axis} ({unit})" for axis, unit in zip("xyz", points.length_units, strict=False)]
    if points.frame is not None:
        columns.append("frame")
    if points.time is not None:
        columns.append(f"t ({points.time_unit or 's'})")
    return ", ".join(columns)


def _counts_up(plane: Floats, axis: int) -> bool:
    """Return whether the values rise in even steps along an axis, as times do."""
    steps = np.diff(plane, axis=axis)
    steps = steps[np.isfinite(steps)]
    return len(steps) > 2 and bool(steps.min() > 0 and steps.max() < 1.05 * steps.min())


def _axis_of_time(x: Floats, name: str) -> int:
    """Return the axis of a grid along which positions change least, and raise if unclear."""
    if 1 in x.shape:
        return int(x.shape[0] == 1)
    down, across = (
        _median_step(np.diff(x[:_SAMPLE_ROWS, :_SAMPLE_ROWS], axis=axis)) for axis in (0, 1)
    )
    if _TRACK_SPACING_RATIO * min(down, across) < max(down, across):
        return int(across < down)
    raise InputError(
        f"{name} has positions in a grid of {size_of(x)}, and either side could be the frames. "
        "Save a vector t with a time for each frame beside them, or a table of track, t, x, y."
    )


def _median_step(steps: Floats) -> float:
    """Return the median size of the steps that are finite and not zero."""
    sizes = np.abs(steps[np.isfinite(steps) & (steps != 0)])
    return float(np.median(sizes)) if len(sizes) else np.inf


def _is_clock(column: Floats, within: NDArray[np.bool_]) -> bool:
    """Return whether a column rises in mostly even steps. `within` marks steps inside tracks."""
    steps = np.diff(column)[within]
    if not len(steps) or not np.all(steps > 0):
        return False
    return bool(np.mean(np.abs(steps / np.median(steps) - 1) < 0.05) > 0.7)


def _is_coordinate(column: Floats, within: NDArray[np.bool_]) -> bool:
    """Return whether a column takes small steps, unlike a brightness, an id or a second clock."""
    steps, finite = np.diff(column)[within], column[np.isfinite(column)]
    if not len(finite) or np.all(finite == finite[0]):
        return bool(len(finite))
    if _is_clock(column, within) and len(steps) > 30:
        return False
    return _median_step(steps) < (0.6 if len(finite) > 30 else 2) * float(np.std(finite))
