"""Telling from a file's content which tracker wrote it."""

from collections.abc import Sequence
from pathlib import Path

from runtumble.errors import InputError
from runtumble.formats.layouts.matlab_files import is_matlab_file, matlab_variables
from runtumble.formats.layouts.numpy_files import is_numpy_file, numpy_variables
from runtumble.formats.layouts.variables import points_of_variables
from runtumble.formats.layouts.wide import read_wide, track_columns
from runtumble.formats.points import Points
from runtumble.formats.tables.opening import open_table
from runtumble.formats.tables.roles import Choices
from runtumble.formats.tables.table import Heading, Table
from runtumble.formats.text import marked_encoding, read_start, read_utf8
from runtumble.formats.trackers import (
    imaris,
    manual_tracking,
    mosaic,
    mtrackj,
    particles_xml,
    trackmate_table,
    trackmate_xml,
    trackpy,
    ysmr,
)
from runtumble.formats.trackers.dialect import PLAIN, Dialect

# The first that recognises a header reads the table. YSMR's header would pass for TrackMate's.
_DIALECTS = (
    ysmr.TABLE,
    trackmate_table.TABLE,
    imaris.TABLE,
    mtrackj.TABLE,
    manual_tracking.TABLE,
    mosaic.TABLE,
    trackpy.TABLE,
)
_EXPORT_SPOTS = "which has no positions of spots. Export the Spots table instead."
_NOT_TRACKS = {
    ("spotsourceid", "spottargetid"): f"is TrackMate's table of edges, {_EXPORT_SPOTS}",
    ("numberspots", "trackduration"): f"is TrackMate's table of tracks, {_EXPORT_SPOTS}",
}


def points_of_file(path: Path, choices: Choices, lone: bool = False) -> list[Points]:
    """The points of each film in a file. A `lone` track needs no column of ids."""
    first_bytes = read_start(path)
    if is_numpy_file(first_bytes):
        return points_of_variables(numpy_variables(path), str(path), choices, lone)
    if is_matlab_file(first_bytes):
        with matlab_variables(path) as variables:
            return points_of_variables(variables, str(path), choices, lone)
    start = first_bytes.decode(marked_encoding(first_bytes) or "utf-8", errors="replace").lstrip()
    if start.startswith("<"):
        return [_points_of_xml(path, start, choices)]
    if mtrackj.is_data_file(start):
        table = mtrackj.data_file_table(read_utf8(path), str(path))
    elif mosaic.is_report(start):
        table = mosaic.report_table(read_utf8(path), str(path))
    else:
        least = {"track": None, **choices} if lone else choices
        table = open_table(path, lambda row: _is_header(row, least), choices.get("sheet"))
    if lone and not has_track_column(table.headings, choices):
        choices = {"track": None, **choices}
    return points_of_table(table, choices)


def has_track_column(headings: Sequence[Heading], choices: Choices) -> bool:
    return "track" in _dialect(headings).candidates(headings, choices)


def _is_header(row: Sequence[Heading], choices: Choices) -> bool:
    return _dialect(row).finds_tracks(row, choices) or bool(track_columns(row, choices))


def points_of_table(table: Table, choices: Choices) -> list[Points]:
    """The points of each film in a table."""
    names = {heading.name for heading in table.headings}
    for signature, problem in _NOT_TRACKS.items():
        if names.issuperset(signature) and not {"x", "positionx"} & names:
            raise InputError(f"{table.name} {problem}")
    if not has_track_column(table.headings, choices) and (
        groups := track_columns(table.headings, choices)
    ):
        return [read_wide(table, groups, choices)]
    return _dialect(table.headings).read(table, choices)


def _dialect(headings: Sequence[Heading]) -> Dialect:
    return next((dialect for dialect in _DIALECTS if dialect.recognises(headings)), PLAIN)


def _points_of_xml(path: Path, start: str, choices: Choices) -> Points:
    if choices:
        raise InputError(f"{path} is XML, which has no columns. Leave out --columns.")
    if trackmate_xml.recognises(start):
        return trackmate_xml.read(path)
    if particles_xml.recognises(start):
        return particles_xml.read(path)
    raise InputError(
        f"{path} is XML or HTML, but not a TrackMate or ISBI file of tracks. "
        "Export the tracks in one of those formats, or as CSV."
    )
