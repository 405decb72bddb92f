"""Cells to numbers, however people and spreadsheets spell them."""

from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import compute as pc

from runtumble.aliases import Floats
from runtumble.formats import limits
from runtumble.formats.tables.columns import Column
from runtumble.formats.tables.table import MISSING, grouped

_PLAIN_NUMBER = r"^-?((\d+\.?\d*|\.\d+)([eE][+-]?\d+)?|(?i:inf|infinity))$"
_DATE_AND_TIME = r"^\s*\d{4}-\d\d-\d\d[T\p{Zs}]\d\d?:\d\d"
# Digit groups that cannot be decimals: a cell's pattern, and the mark to remove from it.
_GROUPED = (
    (r"^-?\d{1,3}(,\d{3})+\.\d+$", ","),
    (r"^-?\d{1,3}(\.\d{3})+,\d+$", r"\."),
    (r"^-?\d{1,3}([\p{Zs}'’]\d{3})+([.,]\d+)?$", r"[\p{Zs}'’]"),
)
_AMBIGUOUS = (
    "is ambiguous: the {} may mark decimals or thousands. "
    "Save the file with decimal points and no thousands separators."
)


def coordinates(column: Column) -> Floats:
    """Like `numbers`, but infinity counts as empty: some trackers write it for a lost cell."""
    return numbers(column, infinite_is_empty=True)


def numbers(column: Column, *, whole: bool = False, infinite_is_empty: bool = False) -> Floats:
    """The column as finite numbers, with NaN for empty cells."""
    if column.table.decimal == "," and column.is_text:
        points = _matches(pc.utf8_trim_whitespace(column.values), grouped("."))
        column.refuse(points, _AMBIGUOUS.format("point"))
    try:
        floats = pc.cast(column.values, pa.float64(), safe=False)
    except pa.ArrowException:
        floats = pc.cast(_plain_numbers(column, whole), pa.float64())
    result = _writable(floats)
    low, high = np.fmin.reduce(result, initial=0), np.fmax.reduce(result, initial=0)
    if max(-low, high) > limits.MAGNITUDE:
        if infinite_is_empty:
            result[np.isinf(result)] = np.nan
        column.refuse(np.abs(result) > limits.MAGNITUDE, "is out of range. Mend or empty the cell.")
    if whole and not np.array_equal(result, np.rint(result)):
        column.refuse(
            np.abs(result - np.rint(result)) > 1e-6,
            "is not a whole number. Check that this is the right column, and remove any "
            "thousands separators.",
        )
        return np.rint(result)
    return result


def seconds(column: Column) -> Floats | None:
    """A column of durations or of dates in s, or None if it has another type."""
    kind = column.values.type
    if column.is_text and _matches(column.values[:100], _DATE_AND_TIME).any():
        return _since_the_first(column)
    if not (pa.types.is_duration(kind) or pa.types.is_timestamp(kind)):
        return None
    ticks = pc.cast(pc.cast(column.values, pa.int64()), pa.float64(), safe=False).to_numpy()
    return ticks / {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}[kind.unit]


def _since_the_first(column: Column) -> Floats:
    """Dates with times, written as in ISO 8601."""
    text = pc.utf8_trim_whitespace(column.values)
    text = pc.replace_substring_regex(pc.replace_substring(text, ",", "."), r"\p{Zs}", " ")
    times = pd.to_datetime(text.to_pandas(), format="ISO8601", errors="coerce", utc=True)
    empty = pc.is_in(pc.utf8_lower(text.fill_null("")), pa.array([*MISSING, "nat"])).to_numpy()
    column.refuse(
        (times.isna().to_numpy() | ~_matches(text, _DATE_AND_TIME)) & ~empty,
        "is not a date and time like the others in its column. Mend or empty the cell.",
    )
    return ((times - times.min()) / pd.Timedelta(seconds=1)).to_numpy(float, na_value=np.nan)


def _plain_numbers(column: Column, whole: bool) -> pa.ChunkedArray:
    """Numbers as people and spreadsheets write them, respelt as a program would."""
    if not column.is_text:
        raise column.wrong_type("numbers")
    text = pc.utf8_trim_whitespace(column.values)
    if column.heading.name:
        column.refuse(
            pc.equal(text, column.heading.text).fill_null(False).to_numpy(),
            "repeats the header, so two exports seem to have been joined. Save each film as a "
            "file of its own, and give them all. If they are parts of one film, remove this row.",
        )
    text = pc.if_else(pc.is_in(pc.utf8_lower(text), pa.array(MISSING)), None, text)
    text = pc.utf8_ltrim(pc.replace_substring(text, "−", "-"), "+")
    if _matches(text, r"[\p{Zs}'’]|,.*\.|\..*,").any():
        for pattern, mark in _GROUPED:
            ungrouped = pc.replace_substring_regex(text, mark, "")
            text = pc.if_else(_matches(text, pattern), ungrouped, text)
    text = _without_commas(column, text, whole)
    column.refuse(
        _matches(text, r"^-?\d{1,3}(\.\d{3}){2,}$"),
        "is not a number. A spreadsheet may have lost its decimal point: use the original export.",
    )
    column.refuse(
        _matches(text, r"(^|\s)\d+:\d\d"),
        "is a clock time. Give seconds or dates like 2024-05-01 10:00:00.050, "
        "or go by the frame numbers with --columns t=none.",
    )
    column.refuse(
        ~_matches(text, _PLAIN_NUMBER) & text.is_valid().to_numpy(),
        "is not a number. Mend or empty the cell; a unit belongs in the header.",
    )
    return text


def _without_commas(column: Column, text: pa.ChunkedArray, whole: bool) -> pa.ChunkedArray:
    commas = _matches(text, r"^-?\d*,\d")
    if not commas.any():
        return text
    if _matches(text, r"^-?\d*\.\d").any():
        column.refuse(commas, "has a comma, but its column has decimal points too. Use only one.")
    if _matches(text, grouped(","))[commas].all():
        if whole and not _matches(text, ",000$")[text.is_valid().to_numpy()].all():
            return pc.replace_substring(text, ",", "")
        if column.table.decimal != ",":
            column.refuse(commas, _AMBIGUOUS.format("comma"))
    return pc.replace_substring(text, ",", ".")


def _writable(floats: pa.ChunkedArray) -> Floats:
    chunks = [chunk.to_numpy(zero_copy_only=False) for chunk in floats.chunks]
    return np.concatenate(chunks) if chunks else np.zeros(0)


def _matches(text: pa.ChunkedArray, pattern: str) -> Any:
    return pc.match_substring_regex(text, pattern).fill_null(False).to_numpy()
