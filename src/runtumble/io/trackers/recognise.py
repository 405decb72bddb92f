"""Telling from its content which tracker wrote a file, and reading its points.

A folder with one file for each track is read as one recording.
"""

import os
import re
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from runtumble.errors import InputError
from runtumble.io import limits
from runtumble.io.inputs import marked_encoding, read_start, read_utf8
from runtumble.io.libraries import is_zarr
from runtumble.io.points import Points
from runtumble.io.tables.columns import Choices
from runtumble.io.tables.header import HEAD_ROWS, Heading, Table, is_number, parse_heading
from runtumble.io.tables.open_table import open_parquet, open_table, parquet_parts, rows_of
from runtumble.io.trackers import table_exports, trackmate
from runtumble.io.trackers.array_files import (
    is_matlab_file,
    is_numpy_file,
    matlab_variables,
    numpy_variables,
)
from runtumble.io.trackers.coordinate_rows import looks_like_coordinate_rows, read_coordinate_rows
from runtumble.io.trackers.dialect import PLAIN, Dialect
from runtumble.io.trackers.geff_graphs import geff_in, read_geff
from runtumble.io.trackers.matrices import join_tracks
from runtumble.io.trackers.variables import points_of_variables
from runtumble.io.trackers.wide_tables import read_wide, track_columns
from runtumble.messages import count_of

# The first that recognises a header reads the table. YSMR's header would pass for TrackMate's.
_DIALECTS = (
    table_exports.YSMR,
    trackmate.SPOTS_TABLE,
    table_exports.IMARIS,
    table_exports.MTRACKJ,
    table_exports.MANUAL_TRACKING,
    table_exports.MOSAIC,
    table_exports.TRACKPY,
)
_EXPORT_SPOTS = "which has no positions of spots. Export the Spots table instead."
_NOT_TRACKS = {
    ("spotsourceid", "spottargetid"): f"is TrackMate's table of edges, {_EXPORT_SPOTS}",
    ("numberspots", "trackduration"): f"is TrackMate's table of tracks, {_EXPORT_SPOTS}",
}

# The files of a folder that may hold tracks, and the names of those that do not.
TRACK_SUFFIXES = (
    *(".csv", ".tsv", ".txt", ".dat", ".xls", ".xlsx", ".ods", ".xml"),
    *(".npy", ".npz", ".mat", ".parquet"),
)
_NOT_DATA = re.compile(r"[._]|~\$|read.?me|licen[cs]e", re.IGNORECASE)


def points_of_file(path: Path, choices: Choices, single_track: bool = False) -> list[Points]:
    """Return the points of each recording in a file. A `single_track` needs no column of ids."""
    first_bytes = read_start(path)
    if is_numpy_file(first_bytes):
        arrays = numpy_variables(path)
        return points_of_variables(arrays, str(path), choices, single_track, from_python=True)
    if is_matlab_file(first_bytes):
        with matlab_variables(path) as variables:
            return points_of_variables(variables, str(path), choices, single_track)
    start = first_bytes.decode(marked_encoding(first_bytes) or "utf-8", errors="replace").lstrip()
    if start.startswith("<"):
        return [_points_of_xml(path, start, choices)]
    sheet, order = choices.get("sheet"), choices.get("rows")
    choices = {role: title for role, title in choices.items() if role != "rows"}
    if not order:
        try:
            return _points_of_columns(path, start, choices, single_track)
        except InputError:
            if "x" in choices or not _has_coordinate_rows(path, sheet):
                raise
    return [read_coordinate_rows(rows_of(path, sheet), str(path), order)]


def points_of_table(table: Table, choices: Choices) -> list[Points]:
    """Return the points of each recording in a table."""
    names = {heading.name for heading in table.headings}
    for signature, problem in _NOT_TRACKS.items():
        if names.issuperset(signature) and not {"x", "positionx"} & names:
            raise InputError(f"{table.name} {problem}")
    if not _has_track_column(table.headings, choices) and (
        groups := track_columns(table.headings, choices)
    ):
        return [read_wide(table, groups, choices)]
    return _dialect(table.headings).read(table, choices)


def files_of(folder: Path) -> list[Path]:
    """Return the files of a folder that may hold tracks."""
    if graph := geff_in(folder):
        return sorted(path for path in graph.rglob("*") if path.is_file())
    if is_zarr(folder):
        raise InputError(
            f"{folder} is a Zarr store with no GEFF tracks. If it holds a movie, track the cells "
            "first, with `runtumble track`."
        )
    try:
        paths = sorted(p for p in folder.iterdir() if not _NOT_DATA.match(p.name))
    except OSError as error:
        raise InputError(f"Cannot read {folder}: {error.strerror}. Check the path.") from None
    if any(path.suffix == ".parquet" for path in paths):
        return parquet_parts(folder)
    files = [p for p in paths if p.suffix.lower() in TRACK_SUFFIXES and os.path.isfile(p)]
    if not files:
        raise InputError(
            f"{folder} is a folder with no tables in it. Give the path of a file, or of a folder "
            "that has one file for each track."
        )
    limits.refuse_over(limits.FILES, len(files), "files", folder)
    limits.refuse_over(limits.FILE_BYTES, sum(map(os.path.getsize, files)), "bytes", folder)
    return files


def points_of_folder(folder: Path, choices: Choices) -> list[Points]:
    """Return the recordings in a GEFF or in Parquet parts, or the one whose tracks are files."""
    if graph := geff_in(folder):
        return read_geff(graph, choices)
    files = files_of(folder)
    if files[0].suffix == ".parquet":
        table = open_parquet(files, str(folder))
        if len(files) == 1 or "track" in choices or _has_track_column(table.headings, choices):
            return points_of_table(table, choices)
    found, others = _read_each(files, lambda path: points_of_file(path, choices, single_track=True))
    parts = [_one_track(recordings, folder) for recordings in found.values()]
    recording = join_tracks(parts, _ids(parts, list(found)), str(folder))
    recording = replace(recording, format=f"{recording.format}, one file for each track")
    if others:
        count = count_of(len(others), "file")
        recording = recording.noting(
            f"Left out {count} with no readable track, such as {others[0].name}."
        )
    return [recording]


def _has_coordinate_rows(path: Path, sheet: str | None) -> bool:
    """Return whether a file that is no table of columns has a row for each coordinate instead."""
    with suppress(InputError):
        rows = rows_of(path, sheet, HEAD_ROWS)
        headers = ([*map(parse_heading, row)] for row in rows if not any(map(is_number, row)))
        has_header = any(_is_header(headings, {"track": None}) for headings in headers)
        return not has_header and looks_like_coordinate_rows(rows)
    return False


def _points_of_columns(
    path: Path, start: str, choices: Choices, single_track: bool
) -> list[Points]:
    """Read a table that has a column for each role. `start` is the file's first characters."""
    if table_exports.is_mtrackj_file(start):
        table = table_exports.mtrackj_file_table(read_utf8(path), str(path))
    elif table_exports.is_mosaic_report(start):
        table = table_exports.mosaic_report_table(read_utf8(path), str(path))
    else:
        header_choices = {"track": None, **choices} if single_track else choices
        table = open_table(path, lambda row: _is_header(row, header_choices), choices.get("sheet"))
    if single_track and not _has_track_column(table.headings, choices):
        choices = {"track": None, **choices}
    return points_of_table(table, choices)


def _has_track_column(headings: Sequence[Heading], choices: Choices) -> bool:
    return "track" in _dialect(headings).candidates(headings, choices)


def _is_header(row: Sequence[Heading], choices: Choices) -> bool:
    """Return whether a row is the header of a long or a wide table of tracks."""
    return _dialect(row).finds_tracks(row, choices) or bool(track_columns(row, choices))


def _dialect(headings: Sequence[Heading]) -> Dialect:
    return next((dialect for dialect in _DIALECTS if dialect.recognises(headings)), PLAIN)


def _points_of_xml(path: Path, start: str, choices: Choices) -> Points:
    """Read an XML file in the format that its first characters, `start`, show."""
    if choices:
        raise InputError(f"{path} is XML, which has no columns. Leave out --columns.")
    if trackmate.is_trackmate_xml(start):
        return trackmate.read_trackmate_xml(path)
    if trackmate.is_particles_xml(start):
        return trackmate.read_particles_xml(path)
    raise InputError(
        f"{path} is XML or HTML, but not a TrackMate or ISBI file of tracks. "
        "Export the tracks in one of those formats, or as CSV."
    )


def _read_each(
    files: list[Path], read: Callable[[Path], list[Points]]
) -> tuple[dict[Path, list[Points]], list[Path]]:
    """Return what each file holds, and the files of another kind, such as notes, with no track."""
    usual = Counter(path.suffix.lower() for path in files).most_common(1)[0][0]
    found, others = {}, []
    for path in files:
        try:
            found[path] = read(path)
        except InputError as error:
            if path.suffix.lower() == usual:
                hint = " If this file is not a track, move it out of the folder." if found else ""
                raise InputError(f"{error}{hint}") from None
            others.append(path)
    return found, others


def _one_track(recordings: list[Points], folder: Path) -> Points:
    """Return the points of one of a folder's files, and raise if they are several tracks."""
    points = recordings[0]
    if len(recordings) == 1 and len(points.ids) == len(points.track) > 1:  # the ids count the spots
        return replace(points, ids=points.ids[:0], track=np.zeros_like(points.track))
    if len(recordings) > 1 or len(points.ids) > 1:
        example = folder / f"*{Path(points.name.partition(', sheet')[0]).suffix}"
        raise InputError(
            f"{points.name} holds several tracks, but a folder is read as one recording with one "
            f"file for each track. If each file is a recording, give them one by one: {example}"
        )
    return points


def _ids(parts: list[Points], files: list[Path]) -> list[int | str]:
    """Return the files' own track ids if these tell them apart, else the files' names."""
    own = [one for part in parts for one in part.ids.tolist()]
    stems = [path.stem for path in files]
    distinct = (ids for ids in (own, stems) if len(set(map(str, ids))) == len(files))
    return list(next(distinct, [path.name for path in files]))
