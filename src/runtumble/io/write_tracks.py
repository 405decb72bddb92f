"""Writing tracks as a plain table or as GEFF, which `read_tracks` reads back unchanged."""

from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from pyarrow import csv, parquet

from runtumble.errors import InputError
from runtumble.io.libraries import require_extra
from runtumble.io.outputs import as_text
from runtumble.io.trackers.geff_graphs import write_geff
from runtumble.io.units import PIXEL
from runtumble.messages import valid_text
from runtumble.tracks.table import Tracks

_TABLE_SUFFIXES = (".csv", ".parquet")


def write_tracks(tracks: Tracks, path: Path) -> None:
    """Write the tracks as CSV, Parquet or GEFF, according to the extension of `path`.

    This writes `path` directly: hand it to `publish`, as `partial(write_tracks, tracks)`.
    """
    check_suffix(path)
    if path.suffix.lower() == ".geff":
        write_geff(tracks, path)
        return
    table = _table(tracks, formula_safe=is_csv(path))
    with path.open("wb") as file:
        if is_csv(path):
            file.write(",".join(table.column_names).encode() + b"\n")  # Arrow would quote these
            csv.write_csv(table, file, csv.WriteOptions(include_header=False))
        else:
            parquet.write_table(table, file, use_dictionary=["track", "t"])


def check_suffix(path: Path) -> None:
    """Raise unless the extension of `path` names a format that tracks can be written in."""
    if path.suffix.lower() == ".geff":
        require_extra("geff", f"{path} would be GEFF")
    elif path.suffix.lower() not in _TABLE_SUFFIXES:
        raise InputError(f"Cannot tell the format of {path}. End --out in .csv, .parquet or .geff.")


def check_table_suffix(path: Path) -> None:
    """Raise unless the extension of `path` names a table, which can be written in parts."""
    if path.suffix.lower() not in _TABLE_SUFFIXES:
        raise InputError(f"Cannot tell the format of {path}. End --out in .csv or .parquet.")


def is_csv(path: Path) -> bool:
    """Return whether the extension of `path` asks for CSV."""
    return path.suffix.lower() == ".csv"


def _table(tracks: Tracks, formula_safe: bool) -> pa.Table:
    """Return the columns to write. With `formula_safe`, no label runs as a spreadsheet formula."""
    labels = {
        name: _labels(values, formula_safe).take(tracks.track_index)
        for name, values in tracks.labels(np.arange(tracks.n_tracks)).items()
    }
    axes = dict(zip("xyz", tracks.positions.T, strict=False))
    columns = {"track": labels.pop("track"), "t": tracks.t, **axes, **labels}
    columns |= {name: each[tracks.track_index] for name, each in tracks.cell_lengths().items()}
    if tracks.length_unit == PIXEL:  # without this column, a plain table is in µm
        columns["unit"] = pa.repeat(PIXEL, tracks.n_points)
    return pa.table(columns)


def _labels(values: NDArray[Any], formula_safe: bool) -> pa.Array:
    """Return the labels as an Arrow array of integers, or else of valid text."""
    if values.dtype.kind in "iu":
        return pa.array(values)
    texts = map(valid_text, values)
    return pa.array([as_text(text) if formula_safe else text for text in texts], pa.string())
