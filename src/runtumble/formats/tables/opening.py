"""Opening a file as a table, by what it holds and not by its extension."""

import os
from dataclasses import replace
from pathlib import Path

from runtumble.errors import InputError
from runtumble.formats import limits
from runtumble.formats.tables.delimited import open_delimited
from runtumble.formats.tables.spreadsheet import open_spreadsheet
from runtumble.formats.tables.table import Table, Wanted
from runtumble.formats.tables.typed import open_parquet, parquet_parts
from runtumble.formats.text import is_unicode, read_bytes, read_start, read_utf8

_SPREADSHEET = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_EXPORT = "Export the table as CSV or Parquet."
_TRACK_FIRST = "Track the cells first, with `runtumble track`."
_NOT_TABLES = {
    (b"\x1f\x8b", b"BZh9", b"\xfd7zXZ", b"7z\xbc\xaf"): "is compressed. Unpack it first.",
    (
        b"\x80\x02",
        b"\x80\x03",
        b"\x80\x04",
        b"\x80\x05",
    ): f"is a pickle, which is unsafe to open. {_EXPORT}",
    (
        b"\x89HDF",
        b"MATLAB 5",
        b"MATLAB 7",
        b"\x93NUMPY",
    ): f"is an HDF5, MATLAB or NumPy file, not a table. {_EXPORT}",
    (
        b"II*\0",
        b"MM\0*",
        b"\x89PNG",
        b"\xff\xd8\xff",
        b"RIFF",
    ): f"is an image or a film. {_TRACK_FIRST}",
}


def open_table(path: Path, wanted: Wanted, sheet: str | None = None) -> Table:
    """The table in a file, or in a folder of Parquet parts. `wanted` recognises its header."""
    name = str(path)
    if os.path.isdir(path):
        return open_parquet(parquet_parts(path), name)
    start = read_start(path)
    if start.startswith(b"PAR1"):
        return open_parquet([path], name)
    if start.startswith(_SPREADSHEET):
        return open_spreadsheet(read_bytes(path, limits.SPREADSHEET_BYTES), name, wanted, sheet)
    for marks, problem in _NOT_TABLES.items():
        if start.startswith(marks):
            raise InputError(f"{name} {problem}")
    table = open_delimited(read_utf8(path), name, wanted)
    return replace(table, is_unicode=lambda: is_unicode(path))
