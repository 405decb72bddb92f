"""Opening any file as a table, by what it holds and not by its extension.

Tables whose columns already have types, Parquet files and DataFrames, are read here. Text and
workbooks are passed on to `delimited` and `spreadsheet`.
"""

import os
import re
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pyarrow as pa
from pyarrow import parquet

from runtumble.errors import InputError
from runtumble.io import limits
from runtumble.io.inputs import is_unicode, read_bytes, read_start, read_utf8, stream_of_file
from runtumble.io.tables.delimited import delimited_rows, open_delimited
from runtumble.io.tables.header import Heading, Table, Wanted, cell_text, parse_heading, with_units
from runtumble.io.tables.spreadsheet import open_spreadsheet, spreadsheet_rows
from runtumble.io.units import known_unit

_QUOTED_LEVEL = re.compile(r"'([^']*)'")

SPREADSHEET_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_EXPORT_ADVICE = "Export the table as CSV or Parquet."
_TRACKING_ADVICE = "Track the cells first, with `runtumble track`."
# The first bytes of files that are not tables, and what is said of each kind.
_ARCHIVES = (b"\x1f\x8b", b"BZh9", b"\xfd7zXZ", b"7z\xbc\xaf")
_PICKLES = (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05")
_ARRAYS = (b"\x89HDF", b"MATLAB 5", b"MATLAB 7", b"\x93NUMPY")
_IMAGES = (b"II*\0", b"MM\0*", b"\x89PNG", b"\xff\xd8\xff", b"RIFF")
_NOT_TABLES = {
    _ARCHIVES: "is compressed. Unpack it first.",
    _PICKLES: f"is a pickle, which is unsafe to open. {_EXPORT_ADVICE}",
    _ARRAYS: f"is an HDF5, MATLAB or NumPy file, not a table. {_EXPORT_ADVICE}",
    _IMAGES: f"is an image or a movie. {_TRACKING_ADVICE}",
}


def open_table(path: Path, wanted: Wanted, sheet: str | None = None) -> Table:
    """Open the table in a file or a folder of Parquet parts. `wanted` recognises its header."""
    name = str(path)
    if os.path.isdir(path):
        return open_parquet(parquet_parts(path), name)
    start = read_start(path)
    if start.startswith(b"PAR1"):
        return open_parquet([path], name)
    if start.startswith(SPREADSHEET_SIGNATURES):
        return open_spreadsheet(read_bytes(path, limits.SPREADSHEET_BYTES), name, wanted, sheet)
    for marks, problem in _NOT_TABLES.items():
        if start.startswith(marks):
            raise InputError(f"{name} {problem}")
    table = open_delimited(read_utf8(path), name, wanted)
    return replace(table, is_unicode=lambda: is_unicode(path))


def rows_of(path: Path, sheet: str | None, most: int | None = None) -> list[list[str]]:
    """Return the cells of a text file or a sheet row by row, at least as far as row `most`."""
    if read_start(path).startswith(SPREADSHEET_SIGNATURES):
        return spreadsheet_rows(read_bytes(path, limits.SPREADSHEET_BYTES), str(path), sheet)
    return delimited_rows(read_utf8(path), most)


def open_frame(frame: pd.DataFrame, name: str) -> Table:
    """Open a DataFrame's columns, and the named levels of its index that are not columns too."""
    limits.refuse_over(limits.ROWS, len(frame), "rows", name)
    columns = [column for _, column in frame.items()]
    columns += [
        frame.index.get_level_values(i)
        for i, level in enumerate(frame.index.names)
        if level is not None and level not in frame.columns.get_level_values(0)
    ]
    # A DataFrame read from TrackMate's CSV starts with the rest of its header.
    head = [[_text(cell) or "" for cell in row] for row in frame.iloc[:4].itertuples(index=False)]
    headings, start = with_units(_headings([column.name for column in columns]), head, 0)
    return Table(
        name,
        headings,
        fetch=lambda chosen, numeric: [_to_arrow(columns[i])[start:] for i in chosen],
        place=lambda row: f"index {frame.index[start + row]}",
        typed=start == 0,
        index=frame.index.to_numpy()[start:],
    )


def open_parquet(parts: Sequence[Path], name: str) -> Table:
    """Open one or more Parquet files with the same columns as one table."""
    rows = 0
    for part in parts:
        with _parquet_file(part) as file:
            rows += file.metadata.num_rows
            titles = file.schema_arrow.names
    limits.refuse_over(limits.ROWS, rows, "rows", name)
    limits.refuse_over(limits.COLUMNS, len(titles), "columns", name)

    def fetch(columns: Sequence[int], numeric: Collection[int]) -> list[pa.ChunkedArray]:
        chosen = list(dict.fromkeys(titles[i] for i in columns))
        tables = []
        for part in parts:
            with _parquet_file(part) as file:
                tables.append(file.read(chosen).select(chosen))
                tables[-1].validate(full=True)
        if any(table.schema.types != tables[0].schema.types for table in tables):
            raise InputError(f"The Parquet files in {name} hold different tables. Read them apart.")
        whole = pa.concat_tables(tables)
        return [whole[titles[i]][start:] for i in columns]

    # pandas stores a title of several levels as the text of a tuple.
    levels = [tuple(_QUOTED_LEVEL.findall(t)) if t.startswith("('") else t for t in titles]
    headings, start = with_units(_headings(levels), _text_rows(parts[0]), 0)
    return Table(name, headings, fetch, lambda row: f"row {start + row + 1:,}", typed=start == 0)


def parquet_parts(folder: Path) -> list[Path]:
    """Return the Parquet files in a folder, which together hold one table."""
    parts = sorted(path for path in folder.glob("*.parquet") if path.name[0] not in "._")
    if not parts:
        raise InputError(f"{folder} is a folder with no Parquet files. Give the path of a file.")
    return parts


def _text_rows(part: Path) -> list[list[str]]:
    """Return the first rows of a mostly textual table, such as TrackMate's saved by pandas."""
    with _parquet_file(part) as file:
        is_text = [kind in (pa.string(), pa.large_string()) for kind in file.schema_arrow.types]
        first = next(file.iter_batches(4), None) if sum(is_text) > 3 else None
        columns = [] if first is None else [column.to_pylist() for column in first.columns]
    return [[_text(cell) or "" for cell in row] for row in zip(*columns, strict=True)]


def _headings(titles: Sequence[object]) -> list[Heading]:
    """Parse the titles. A title's further levels give the unit, or else tell the tracks apart."""
    levels = [_levels(title) for title in titles]
    firsts = Counter(parts[0] for parts in levels)
    headings = []
    for first, *others in levels:
        heading = parse_heading(" ".join([first, *others]) if firsts[first] > 1 else first)
        units = (known_unit(other) or parse_heading(other).unit for other in others)
        headings.append(replace(heading, unit=heading.unit or next(filter(None, units), None)))
    return headings


def _levels(title: object) -> list[str]:
    """Return the levels of a title as text, without those that pandas left unnamed."""
    if not isinstance(title, tuple):
        return [str(title)]
    return [part for part in map(str, title) if part and not part.startswith("Unnamed:")] or [""]


def _to_arrow(column: pd.Series | pd.Index) -> pa.ChunkedArray:
    """Convert a pandas column to Arrow, as text if its cells have several types."""
    try:
        values = pa.array(column, from_pandas=True)
    except (pa.ArrowException, OverflowError, TypeError):  # cells of several types
        values = pa.array([_text(cell) for cell in column], pa.string())
    return values if isinstance(values, pa.ChunkedArray) else pa.chunked_array([values])


def _text(cell: object) -> str | None:
    return None if pd.isna(cell) is True else cell_text(cell)


@contextmanager
def _parquet_file(path: Path) -> Iterator[parquet.ParquetFile]:
    """Open a Parquet file, and turn any failure to read it into an InputError."""
    try:
        with stream_of_file(path) as stream:
            yield parquet.ParquetFile(stream)
    except (pa.ArrowException, OSError, ValueError, KeyError) as error:
        raise InputError(
            f"{path} is not a readable Parquet file ({str(error).strip()}). "
            "It may be damaged or cut short: export it again."
        ) from None
