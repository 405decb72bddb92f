"""Tables with a row of x and a row of y for each track, and a column for each frame.

Rows may be ragged or padded, and may start with labels, as in `7,x,...` or `cell 7 x,...`. Without
labels, the layout is accepted only if the numbers show it.
"""

import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np
import pyarrow as pa

from runtumble.aliases import Floats
from runtumble.errors import InputError, require_choice
from runtumble.io.points import Points
from runtumble.io.tables.columns import Column
from runtumble.io.tables.header import (
    HEAD_ROWS,
    MISSING,
    Heading,
    Table,
    decimal_mark,
    is_number,
    parse_heading,
)
from runtumble.io.tables.values import coordinates
from runtumble.io.trackers.dialect import COMMON_NAMES
from runtumble.io.trackers.matrices import as_track_ids, join_tracks, without_padding
from runtumble.io.trackers.wide_tables import role_and_track
from runtumble.io.units import PIXEL
from runtumble.tracks.table import offsets_of

_ROLE_OF_NAME = {name: role for role in ("t", "frame", *"xyz") for name in COMMON_NAMES[role]}
_ORDERS = ("xy", "yx", "xyz", "zyx", "txy", "txyz")
_MAX_LABELS = 4  # cells at the start of a row
_MIN_POINTS = 8  # in the longest of unlabelled rows, which might otherwise be points
# Unlabelled rows must differ from each other by this many times the steps along them.
_ROW_SPACING_RATIO = 3
_PADDING_VALUES = (0, -1)
_COMMENT = re.compile(r"\s*[#%](?!N/[AD]|NV|[A-Z/0]+[!?])")  # and not a spreadsheet's error value


@dataclass(frozen=True)
class _Row:
    """One row of a table, split into its labels and its numbers."""

    line: int
    labels: list[str]
    values: Floats  # with NaN for an empty cell
    role: str | None = None
    unit: str | None = None


def looks_like_coordinate_rows(cells: Sequence[list[str]]) -> bool:
    """Return whether a table's first rows have labels for x and y, or numbers that form paths."""
    head = [row for row in cells[:HEAD_ROWS] if any(map(is_number, row[1:]))]
    roles = {_role_of(cell)[0] for row in head for cell in row[:_MAX_LABELS]}
    if {"x", "y"} <= roles:
        return True
    numbers = [
        np.array([_rough_number(cell) for cell in row[1:HEAD_ROWS] if is_number(cell)])
        for row in head
    ]
    numbers = [row[~np.isin(row, _PADDING_VALUES)] for row in numbers]
    numbers = [row for row in numbers if len(row) > 1]
    if len(numbers) < 2 or max(map(len, numbers)) < _MIN_POINTS - 1:
        return False
    along = np.median(np.abs(np.concatenate([np.diff(row) for row in numbers])))
    across = np.median(np.abs(np.diff([row[-1] for row in numbers])))
    return bool(_ROW_SPACING_RATIO * along < across)


def read_coordinate_rows(cells: Sequence[list[str]], name: str, order: str | None) -> Points:
    """Read the rows as one recording. `order`, such as "xyz", says what unlabelled rows hold."""
    rows = _parsed(cells, name)
    notices = []
    if not order and {"x", "y"} <= {row.role for row in rows}:
        shared, tracks = _tracks_by_label(rows, name)
    else:
        shared, tracks = _tracks_by_order(rows, name, order)
        if not order:
            notices.append(
                f"The rows do not say what they hold, and were read as {', '.join(tracks[0])} of "
                "each track in turn. If that is wrong, say so, as in --columns rows=xyz."
            )
    ids, tracks = _without_numeric_labels(tracks)
    parts = [_points(shared | track, name) for track in tracks]
    if not {"t", "frame"} & {*shared, *tracks[0]}:
        notices.append(
            "There are no times or frames, so each column was taken for one frame, and the first "
            "for the start of the recording."
        )
    recording = join_tracks(parts, ids, name)
    return replace(recording, format="a row for each coordinate", notices=tuple(notices))


def _rough_number(cell: str) -> float:
    """Parse a number well enough to judge a layout by."""
    try:
        return float(cell.replace(",", ".").replace("−", "-"))
    except ValueError:
        return 0.0


def _role_of(cell: str) -> tuple[str | None, str, str | None]:
    """Return the role that a label names, what else it says, such as a track, and its unit."""
    if is_number(cell):
        return None, cell, None
    heading = parse_heading(cell)
    role, rest = role_and_track(heading) or (None, cell.strip())
    if heading.name in _ROLE_OF_NAME:
        role, rest = _ROLE_OF_NAME[heading.name], ""
    return role, rest, heading.unit


def _is_text(cell: str) -> bool:
    word = cell.strip().lower()
    return bool(re.search(r"[^\W\d]", word)) and not is_number(word) and word not in MISSING


def _parsed(cells: Sequence[list[str]], name: str) -> list[_Row]:
    """Return the rows that have numbers, from the first with several. Titles are left out."""
    numbered = [
        (line, row)
        for line, row in enumerate(cells, start=1)
        if any(map(is_number, row)) and not _COMMENT.match(row[0])
    ]
    first = next((i for i, (_, row) in enumerate(numbered) if sum(map(is_number, row)) > 1), None)
    if first is None:
        raise InputError(f"{name} has no rows of numbers. Check the export.")
    numbered = numbered[first:]
    text_columns = Counter(
        i for _, row in numbered for i, cell in enumerate(row[:_MAX_LABELS]) if _is_text(cell)
    )
    # Text among fractions is a mistake in the positions, and no label.
    fractions = Counter(
        i
        for _, row in numbered
        for i, cell in enumerate(row[:_MAX_LABELS])
        if is_number(cell) and _rough_number(cell) % 1
    )
    labelled = (i for i, n in text_columns.items() if 4 * n >= len(numbered) and n > fractions[i])
    lead = max(labelled, default=-1) + 1
    bodies = [row[lead:] for _, row in numbered]
    offsets = offsets_of(np.array([len(body) for body in bodies]))

    def place(cell: int) -> str:
        i = int(np.searchsorted(offsets, cell, side="right")) - 1
        return f"line {numbered[i][0]:,}, column {lead + cell - offsets[i] + 1:,}"

    decimal = decimal_mark(bodies[:HEAD_ROWS])
    table = Table(name, [], lambda columns, numeric: [], place, decimal=decimal)
    # The corner above an index, or beside a row of frame numbers, may have a title.
    if _rises_evenly(np.array([_rough_number(cell) for cell in bodies[0] if is_number(cell)])):
        bodies[0] = ["" if i < 2 and _is_text(cell) else cell for i, cell in enumerate(bodies[0])]
    text = pa.chunked_array([[cell for body in bodies for cell in body]], pa.string())
    values = np.split(coordinates(Column(table, Heading("", ""), text)), offsets[1:-1])
    rows = []
    for (line, row), numbers in zip(numbered, values, strict=True):
        labels = [_role_of(cell) for cell in row[:lead]]
        role, unit = next(((role, unit) for role, _, unit in labels if role), (None, None))
        rows.append(_Row(line, [rest for _, rest, _ in labels], numbers, role, unit))
    return rows


def _rises_evenly(values: Floats) -> bool:
    steps = np.diff(values)
    return len(steps) > 1 and bool(steps.min() > 0 and steps.max() < 1.1 * steps.min())


def _clock_of(row: _Row) -> dict[str, _Row]:
    """Return an unlabelled row by its role, if it rises evenly as frames or times do."""
    values = row.values[np.isfinite(row.values)]
    if not _rises_evenly(values):
        return {}
    return {"frame" if np.all(np.diff(values) == 1) else "t": row}


def _tracks_by_label(rows: list[_Row], name: str) -> tuple[dict[str, _Row], list[dict[str, _Row]]]:
    """Return the rows of times or frames that all tracks share, and each track's rows by role."""
    shared = {}
    if not rows[0].role:
        shared, rows = _clock_of(rows[0]), rows[1:]
    counts = Counter(row.role for row in rows)
    by_role: dict[str, list[_Row]] = {}
    for row in rows:
        if row.role in ("t", "frame") and counts[row.role] == 1 < counts["x"]:
            shared[row.role] = row
        elif row.role:  # any other is of something else, such as an area
            by_role.setdefault(row.role, []).append(row)
    for role in by_role:
        if counts[role] != counts["x"]:
            raise InputError(
                f"{name} has {counts['x']:,} rows of x but {counts[role]:,} of {role}. It may be "
                "cut short: give each track one row of each, or export it again."
            )
    # Rows belong together by their labels where those pair them, and else by their order.
    places = {tuple(row.labels): i for i, row in enumerate(by_role["x"])}
    for role, group in by_role.items():
        if len(places) == len(group) and {tuple(row.labels) for row in group} == places.keys():
            by_role[role] = sorted(group, key=lambda row: places[tuple(row.labels)])
    groups = zip(*by_role.values(), strict=True)
    return shared, [dict(zip(by_role, group, strict=True)) for group in groups]


def _tracks_by_order(
    rows: list[_Row], name: str, order: str | None
) -> tuple[dict[str, _Row], list[dict[str, _Row]]]:
    """Return a first row of times or frames, if any, and the other rows in groups for a track."""
    shared = {}
    if not _clock_of(rows[min(1, len(rows) - 1)]) and not any(map(_clock_of, rows[3:5])):
        is_frames = "frame" in _clock_of(rows[0])
        has_spare_row = _group_size(rows[1:]) > _group_size(rows) == 1 or len(rows) % 2 == 1
        if is_frames or (has_spare_row and "t" not in (order or "")):
            shared = _clock_of(rows[0])
    rows = rows[len(shared) :]
    if order:
        require_choice("order of rows in --columns:", order.lower(), _ORDERS)
        order = order.lower()
    else:
        size = _group_size(rows)
        is_timed = size > 2 and all(map(_clock_of, rows[:: 3 if size % 3 == 0 else 4]))
        if is_timed:
            order = "txy" if size % 3 == 0 else "txyz"
        else:
            order = "xyz" if size % 2 and size % 3 == 0 else "xy"
    if len(rows) % len(order):
        raise InputError(
            f"{name} has {len(rows):,} rows of numbers, which is not a row each of "
            f"{', '.join(order)} for every track. It may be cut short; if not, say what the rows "
            "are, as in --columns rows=xyz."
        )
    groups = (rows[i : i + len(order)] for i in range(0, len(rows), len(order)))
    return shared, [dict(zip(order, group, strict=True)) for group in groups]


def _length(row: _Row) -> int:
    """Return the number of a row's cells up to the last that cannot be padding."""
    filled = np.flatnonzero(np.isfinite(row.values) & ~np.isin(row.values, _PADDING_VALUES))
    return int(filled[-1]) + 1 if len(filled) else 0


def _group_size(rows: list[_Row]) -> int:
    """Return the largest number of rows that a track could have, going by the rows' lengths."""
    return math.gcd(*(len(list(run)) for _, run in groupby(map(_length, rows))))


def _without_numeric_labels(
    tracks: list[dict[str, _Row]],
) -> tuple[list[int | str], list[dict[str, _Row]]]:
    """Return the tracks' ids, and their rows with any first columns of ids or row numbers blank."""
    names = [" ".join(filter(None, track["x"].labels)) for track in tracks]
    if not all(names):  # an id may stand only beside the first of a track's rows
        firsts = (min(track.values(), key=lambda row: row.line) for track in tracks)
        names = [" ".join(filter(None, row.labels)) for row in firsts]
    for column in range(_MAX_LABELS if len(tracks) > 1 else 0):
        cells = [[track[axis].values[column : column + 1] for axis in "xy"] for track in tracks]
        if any(len(x) + len(y) < 2 for x, y in cells):
            break
        x, y = np.array(cells)[..., 0].T
        is_whole = np.all(x == np.rint(x))
        is_id = is_whole and len(set(x)) == len(x) and (np.all(x == y) or np.isnan(y).all())
        counts_rows = is_whole and np.all(y == x + 1) and len(set(np.diff(x))) == 1
        if not (is_id or counts_rows):
            break
        if is_id:
            names = [str(int(number)) for number in x]
        for track in tracks:
            for row in track.values():
                row.values[column : column + 1] = np.nan
    if not all(names) or len(set(names)) < len(names):
        return list(range(1, len(tracks) + 1)), tracks
    return as_track_ids(names), tracks


def _points(rows: dict[str, _Row], name: str) -> Points:
    """Return one track's points, without the padding before and after them."""
    axes = [rows[axis] for axis in "xyz" if axis in rows]
    size = max(len(row.values) for row in rows.values())
    values = {
        role: np.pad(row.values, (0, size - len(row.values)), constant_values=np.nan)
        for role, row in rows.items()
    }
    x, y = values["x"], values["y"]
    ends = [np.flatnonzero(np.isfinite(axis)).max(initial=-1) for axis in (x, y)]
    if ends[0] != ends[1]:
        raise InputError(
            f"{name}: line {rows['x'].line:,} has x up to its number {ends[0] + 1:,}, but line "
            f"{rows['y'].line:,} has y up to number {ends[1] + 1:,}. A row may be missing or cut "
            "short. Give each track a row of x and a row of y of one length."
        )
    is_padding = np.isnan(x) | ((x == y) & np.isin(x, _PADDING_VALUES))
    before = np.logical_and.accumulate(is_padding)
    if np.count_nonzero(before & np.isfinite(x)) == 1:  # a track may start at the origin
        before[:] = False
    outside = before | np.logical_and.accumulate(is_padding[::-1])[::-1]
    x[outside] = y[outside] = np.nan
    is_timed = "t" in rows
    usual_unit = axes[0].unit or axes[1].unit or ("µm" if is_timed else PIXEL)
    points = Points(
        name=name,
        format="",
        ids=np.array([0]),
        track=np.zeros(size, dtype=np.int64),
        axes=tuple(values[axis] for axis in "xyz" if axis in rows),
        length_units=tuple(row.unit or usual_unit for row in axes),
        unit_basis="stated" if axes[0].unit else "usual",
        frame=values.get("frame", None if is_timed else np.arange(size, dtype=float)),
        time=values.get("t"),
        time_unit=rows["t"].unit if is_timed else None,
        place=lambda point: f"line {rows['x'].line:,}, number {point + 1:,}",
    )
    return without_padding(points)
