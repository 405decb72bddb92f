"""Tables whose columns already have types: Parquet files and DataFrames."""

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
from runtumble.formats import limits
from runtumble.formats.arrow import stream_of_file
from runtumble.formats.tables.table import Heading, Table, cell_text, parse_heading, with_units
from runtumble.formats.units import known_unit

_QUOTED = re.compile(r"'([^']*)'")


def parquet_parts(folder: Path) -> list[Path]:
    """The Parquet files that together hold one table."""
    parts = sorted(path for path in folder.glob("*.parquet") if path.name[0] not in "._")
    if not parts:
        raise InputError(f"{folder} is a folder with no Parquet files. Give the path of a file.")
    return parts


def open_parquet(parts: Sequence[Path], name: str) -> Table:
    rows = 0
    for part in parts:
        with _parquet(part) as file:
            rows += file.metadata.num_rows
            titles = file.schema_arrow.names
    limits.refuse_over(limits.ROWS, rows, "rows", name)
    limits.refuse_over(limits.COLUMNS, len(titles), "columns", name)

    def fetch(columns: Sequence[int], numeric: Collection[int]) -> list[pa.ChunkedArray]:
        chosen = list(dict.fromkeys(titles[i] for i in columns))
        tables = []
        for part in parts:
            with _parquet(part) as file:
                tables.append(file.read(chosen).select(chosen))
                tables[-1].validate(full=True)
        if any(table.schema.types != tables[0].schema.types for table in tables):
            raise InputError(f"The Parquet files in {name} hold different tables. Read them apart.")
        whole = pa.concat_tables(tables)
        return [whole[titles[i]][start:] for i in columns]

    # pandas stores a title of several levels as the text of a tuple.
    levels = [tuple(_QUOTED.findall(t)) if t.startswith("('") else t for t in titles]
    headings, start = with_units(_headings(levels), _text_rows(parts[0]), 0)
    return Table(name, headings, fetch, lambda row: f"row {start + row + 1:,}", typed=start == 0)


def _text_rows(part: Path) -> list[list[str]]:
    """The first rows of a table that is mostly text, as TrackMate's is once pandas has read it."""
    with _parquet(part) as file:
        is_text = [kind in (pa.string(), pa.large_string()) for kind in file.schema_arrow.types]
        first = next(file.iter_batches(4), None) if sum(is_text) > 3 else None
        columns = [] if first is None else [column.to_pylist() for column in first.columns]
    return [[_text(cell) or "" for cell in row] for row in zip(*columns, strict=True)]


def _headings(titles: Sequence[object]) -> list[Heading]:
    """Of a title with several levels, the others give the unit, or else tell the tracks apart."""
    levels = [
        [str(part) for part in title if str(part) and not str(part).startswith("Unnamed:")] or [""]
        if isinstance(title, tuple)
        else [str(title)]
        for title in titles
    ]
    firsts = Counter(parts[0] for parts in levels)
    headings = []
    for first, *others in levels:
        heading = parse_heading(" ".join([first, *others]) if firsts[first] > 1 else first)
        units = (known_unit(other) or parse_heading(other).unit for other in others)
        headings.append(replace(heading, unit=heading.unit or next(filter(None, units), None)))
    return headings


def open_frame(frame: pd.DataFrame, name: str) -> Table:
    """A DataFrame's columns, and those named levels of its index that are not columns too."""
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


def _to_arrow(column: pd.Series | pd.Index) -> pa.ChunkedArray:
    try:
        values = pa.array(column, from_pandas=True)
    except (pa.ArrowException, OverflowError, TypeError):  # cells of several types
        values = pa.array([_text(cell) for cell in column], pa.string())
    return values if isinstance(values, pa.ChunkedArray) else pa.chunked_array([values])


def _text(cell: object) -> str | None:
    return None if pd.isna(cell) is True else cell_text(cell)


@contextmanager
def _parquet(path: Path) -> Iterator[parquet.ParquetFile]:
    try:
        with stream_of_file(path) as stream:
            yield parquet.ParquetFile(stream)
    except (pa.ArrowException, OSError, ValueError, KeyError) as error:
        raise InputError(
            f"{path} is not a readable Parquet file ({str(error).strip()}). "
            "It may be damaged or cut short: export it again."
        ) from None
