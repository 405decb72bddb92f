"""The folder of results, a stored format that every later release must be able to open.

Tables are CSV files that a spreadsheet opens safely and that read back exactly. What the folders of
earlier versions lack is made from what they hold. The page and the figures are made elsewhere, and
only stored here.
"""

import hashlib
import json
import tomllib
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import compute, csv
from pydantic import ValidationError

from runtumble.aliases import Progress
from runtumble.analysis.result_data import GROUP_COLUMNS, ResultData
from runtumble.analysis.schema import (
    FORMAT,
    ColumnType,
    Details,
    Pooling,
    Summary,
    TableLayout,
    Topics,
    describe_invalid,
    validate,
)
from runtumble.analysis.wording import shorten
from runtumble.errors import InputError
from runtumble.io.inputs import read_bytes, stream_of_file
from runtumble.io.outputs import as_text, check_kind, check_targets, from_text, json_bytes, publish
from runtumble.io.units import PIXEL
from runtumble.quantities.registry import pooling_of
from runtumble.simulation.scenario import Scenario
from runtumble.tracks.ratios import Sums

REPORT, SUMMARY, DETAILS, SWIMMER = "report.html", "summary.json", "details.json", "swimmer.toml"
TRACKS = "tracks.csv"  # only from a movie
FIGURES = (
    "tracks",
    "turn_fit",
    "turn_angle",
    "run_time",
    "tumble_time",
    "msd",
    "velocity_correlation",
    "tumble_rate",
    "turn_kinds",
    "cell_speed",
    "cell_tumble_bias",
)
GROUP_FIGURES = ("populations", "walls", "turn_course", "speed_course")  # only where they apply
FIGURE_FORMATS = ("svg", "png")

_TABLES = ("events", "cells", "frames")
_MOST_JSON_BYTES = 2**28
_ARROW_TYPES = {
    "integer": pa.int64(),
    "number": pa.float64(),
    "boolean": pa.bool_(),
    "text": pa.large_string(),
}
_COLUMN_TYPES: dict[str, ColumnType] = {"i": "integer", "f": "number", "b": "boolean"}
_BATCH_ROWS = 250_000
_OLD_CORRECTED_FIT_PREFIX = "For the true turns"  # how version 0.2.0 began such a note

Files = Mapping[Path, bytes | Callable[[Path], None]]  # the contents, or a function to write them
Figures = dict[str, dict[str, bytes]]  # by name, then by format


class Report(NamedTuple):
    """A finished page and its figures, ready to be stored."""

    page: str
    figures: Figures


def paths_in(folder: Path) -> list[Path]:
    """Return what every analysis writes, so that a second run leaves no result of the first."""
    names = [REPORT, SUMMARY, DETAILS, SWIMMER, *(f"{name}.csv" for name in _TABLES)]
    return [*(folder / name for name in names), *figure_paths(folder, FIGURES)]


def figure_paths(folder: Path, names: Iterable[str]) -> dict[Path, tuple[str, str]]:
    """Return where each figure is saved, with its name and format."""
    return {
        folder / "figures" / f"{name}.{kind}": (name, kind)
        for name in names
        for kind in FIGURE_FORMATS
    }


def figure_files(folder: Path, figures: Figures) -> dict[Path, bytes]:
    """Return the contents of each figure's file, by its path."""
    return {
        path: figures[name][kind] for path, (name, kind) in figure_paths(folder, figures).items()
    }


def check_folder(
    folder: Path, *, inputs: Iterable[Path] = (), force: bool = False, movie: bool = False
) -> None:
    """Raise if results may not be written there, so that no analysis is made in vain."""
    targets = paths_in(folder)
    if movie:
        targets.append(folder / TRACKS)
    check_targets(targets, inputs=inputs, force=force)
    check_kind(folder, "an analysis")


def write_folder(
    data: ResultData,
    folder: Path,
    make_report: Callable[[], Report],
    *,
    force: bool = False,
    progress: Progress | None = None,
    beside: Files | None = None,
) -> None:
    """Write the whole folder, with any files that go `beside` the results, or write nothing.

    `make_report` is slow, so it is called only once the folder is known to be free.
    """
    inputs = _inputs_in(folder, data)
    movie = bool(data.movies)
    check_folder(folder, inputs=inputs, force=force, movie=movie)
    report = make_report()
    if progress:
        progress("Writing the results", 0, None)
    tables = {name: getattr(data, name) for name in _TABLES}
    layouts = {name: _layout_of(table) for name, table in tables.items()}
    details: Details = {
        "format": FORMAT,
        "tables": layouts,
        "curves": data.curves,
        "pooling": data.pooling,
        "topics": data.topics,
        "groups": list(data.group_details),
    }
    files: Files = {
        folder / REPORT: report.page.encode(),
        folder / SUMMARY: json_bytes(data.summary),
        folder / DETAILS: json_bytes(details, indent=None),
        folder / SWIMMER: data.swimmer.to_toml().encode(),
        **{folder / f"{name}.csv": partial(_write_table, table) for name, table in tables.items()},
        **figure_files(folder, report.figures),
        **({folder / TRACKS: partial(_write_table, _as_tracked(data))} if movie else {}),
    }
    publish({**files, **(beside or {})}, inputs=inputs, force=force)


def read_folder(folder: Path, *, frames: bool = True) -> ResultData:
    """Read a folder of results. Without `frames`, that large table is left empty."""
    summary, details = _read_json_files(folder)
    events, cells = (_stored_table(folder, name, details) for name in ("events", "cells"))
    points = _stored_table(folder, "frames", details) if frames else pd.DataFrame()
    with _reading(folder / SWIMMER) as path:
        swimmer = Scenario.read(path)
    pooling = details["pooling"] if "pooling" in details else _pooling_of_old_folder(summary, cells)
    topics = details["topics"] if "topics" in details else _topics_of_old_folder(summary, details)
    groups, curves = details.get("groups", []), details["curves"]
    with _reading(folder / DETAILS):
        if len(groups) != len(summary.get("groups", [])):
            raise ValueError(f"its groups are not those of {SUMMARY}")
        for group, own in zip(summary.get("groups", []), groups, strict=True):
            if GROUP_COLUMNS[group["by"]] not in events:
                raise ValueError("the columns of events.csv are not all listed")
            Scenario(**tomllib.loads(own["swimmer"]))
    return ResultData(summary, curves, pooling, topics, events, cells, points, swimmer, groups)


def _as_tracked(data: ResultData) -> pd.DataFrame:
    """Return a plain table of tracks, which is in µm unless it says otherwise."""
    columns = [name for name in ("track", "t", "x", "y", "file") if name in data.frames]
    tracks = data.frames[columns]
    return tracks.assign(unit=PIXEL) if data.unit == PIXEL else tracks


def _inputs_in(folder: Path, data: ResultData) -> list[Path]:
    """Return the folder's tables that this analysis was made from, known by their checksums."""
    checksums = {file["sha256"] for file in data.summary["input"]["files"]} - {None}

    def is_input(path: Path) -> bool:
        try:
            with path.open("rb") as file:
                return hashlib.file_digest(file, "sha256").hexdigest() in checksums
        except OSError:
            return False

    tables = (folder / f"{name}.csv" for name in _TABLES)
    return [path for path in tables if checksums and path.is_file() and is_input(path)]


def _read_json_files(folder: Path) -> tuple[Summary, Details]:
    """Return summary.json and details.json, or say why this is not a folder of results."""
    try:
        is_folder, is_result = folder.is_dir(), (folder / SUMMARY).exists()
    except OSError as error:
        raise InputError(f"Cannot read {folder}: {error.strerror}. Check the path.") from None
    if not is_result:
        cause = f"it has no {SUMMARY}" if is_folder else "there is no such folder"
        cause = "it is a file" if folder.is_file() else cause
        raise InputError(
            f"{folder} is not a folder of results: {cause}. "
            "Give the --out folder of `runtumble analyze`."
        )
    return _read_json(folder / SUMMARY, Summary), _read_json(folder / DETAILS, Details)


def _read_json(path: Path, shape: type) -> Any:
    """Return the whole of a JSON file, once its format and its shape have been checked."""
    with _reading(path):
        content = json.loads(read_bytes(path, _MOST_JSON_BYTES))
        stated = content.get("format") if isinstance(content, dict) else None
        if not isinstance(stated, int) or stated < 1:
            raise ValueError("it states no format")
    if stated > FORMAT:
        raise InputError(
            f"{path} has format {stated}, but this version reads only up to format {FORMAT}. "
            "Upgrade runtumble."
        )
    with _reading(path):
        validate(content, shape)
    return content


def _stored_table(folder: Path, name: str, details: Details) -> pd.DataFrame:
    with _reading(folder / f"{name}.csv") as path:
        return _read_table(path, details["tables"][name])


@contextmanager
def _reading(path: Path) -> Iterator[Path]:
    """Turn any error in reading a stored file into one InputError that names the file."""
    try:
        if not path.is_file():
            raise ValueError("the file is missing")
        yield path
    except (OSError, ValueError, KeyError, RecursionError) as error:
        cause = describe_invalid(error) if isinstance(error, ValidationError) else str(error)
        raise InputError(
            f"{path} is damaged, or is not from `runtumble analyze`: "
            f"{shorten(cause.rstrip('.'), 300)}. Restore the file, or analyse the tracks again."
        ) from None


def _layout_of(table: pd.DataFrame) -> TableLayout:
    """Return what is needed to read a table back from CSV exactly."""
    columns: dict[str, ColumnType | list[str]] = {
        name: list(dtype.categories)
        if isinstance(dtype, pd.CategoricalDtype)
        else _COLUMN_TYPES.get(dtype.kind, "text")
        for name, dtype in table.dtypes.items()
    }
    return {"rows": len(table), "columns": columns}


def _write_table(table: pd.DataFrame, path: Path) -> None:
    """Write in batches, with Arrow: pandas would take a minute over 1e7 rows."""
    options = csv.WriteOptions(include_header=False)
    with path.open("wb") as file:
        file.write(",".join(table.columns).encode() + b"\n")  # Arrow would quote these
        for start in range(0, len(table), _BATCH_ROWS):
            batch = pa.Table.from_pandas(
                table.iloc[start : start + _BATCH_ROWS], preserve_index=False
            )
            columns = [_map_text(as_text, column) for column in batch.columns]
            csv.write_csv(pa.table(columns, names=batch.column_names), file, options)


def _read_table(path: Path, layout: TableLayout) -> pd.DataFrame:
    """Read the table that `layout` describes. Raise ValueError or KeyError if the file differs."""
    kinds = layout["columns"]
    types = {name: _ARROW_TYPES["text" if isinstance(k, list) else k] for name, k in kinds.items()}
    with stream_of_file(path) as file:
        stored = csv.read_csv(
            file,
            parse_options=csv.ParseOptions(newlines_in_values=True),
            convert_options=csv.ConvertOptions(column_types=types, include_columns=list(types)),
        )
    if len(stored) != layout["rows"]:
        raise ValueError(f"it has {len(stored):,} rows instead of {layout['rows']:,}")
    return pd.DataFrame({name: _column(name, stored[name], kind) for name, kind in kinds.items()})


def _column(name: str, stored: pa.ChunkedArray, kind: str | list[str]) -> Any:
    """Return a stored column in its own type, with the guard against formulas undone."""
    column = _map_text(from_text, stored)
    if isinstance(kind, list):
        column = compute.index_in(column, pa.array(kind, _ARROW_TYPES["text"]))
    if column.null_count and kind != "number":
        raise ValueError(f"its column {name!r} has a missing or unknown value")
    if isinstance(kind, list):
        return pd.Categorical.from_codes(column.to_numpy(), kind)
    return column.to_pandas()


def _map_text(change: Callable[[str], str], column: pa.ChunkedArray) -> pa.ChunkedArray:
    """Apply `change` once to each distinct text. Numbers pass as they are."""
    if pa.types.is_primitive(column.type):
        return column
    texts = column.cast(_ARROW_TYPES["text"])
    distinct = texts.unique()
    changed = pa.array([change(text) for text in distinct.to_pylist()], _ARROW_TYPES["text"])
    return changed.take(compute.index_in(texts, distinct))


def _pooling_of_old_folder(summary: Summary, cells: pd.DataFrame) -> dict[str, Pooling]:
    """Rebuild the `pooling` that version 0.1.0 did not store, for the four means that it had."""
    columns = {
        "speed": (cells["speed"] * cells["run_seconds"], cells["run_seconds"]),
        "run_time": (cells["run_seconds"], cells["runs_ended"]),
        "tumble_time": (cells["tumble_seconds"], cells["tumbles_ended"]),
        "turn_angle_deg": (cells["turn_angle_deg"] * cells["turns"], cells["turns"]),
    }
    names = [file["name"] for file in summary["input"]["files"]]
    source = np.zeros(len(cells), dtype=np.int64)
    if "file" in cells:
        # Its categories are in the order of the files.
        source = pd.Categorical(cells["file"]).codes.astype(np.int64)
    sources = max(len(names), source.max(initial=0) + 1)
    return {
        key: pooling_of(
            Sums(top.fillna(0).to_numpy(float), bottom.to_numpy(float)), source, sources
        )
        for key, (top, bottom) in columns.items()
        if summary["observed"][key]
    }


def _topics_of_old_folder(summary: Summary, details: Details) -> Topics:
    """Sort the notes of versions 0.1.0 and 0.2.0, which stored no topics."""
    turn_fit, notes = details["curves"].get("turn_fit") or {}, summary.get("notes", [])
    topics = {
        "corrected_fit": [note for note in notes if note.startswith(_OLD_CORRECTED_FIT_PREFIX)],
        "fit": turn_fit.get("warnings", []),
    }
    return {topic: sentences for topic, sentences in topics.items() if sentences}
