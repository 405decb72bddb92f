"""Reading a table's cells as numbers, times or labels, however people and spreadsheets spell them.

Labels, such as track ids, stay as the file wrote them.
"""

import re
import unicodedata
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray
from pyarrow import compute as pc

from runtumble.aliases import Floats, Ints
from runtumble.io import limits
from runtumble.io.outputs import from_text
from runtumble.io.tables.columns import Column
from runtumble.io.tables.header import MISSING, grouped

_PLAIN_NUMBER = r"^-?((\d+\.?\d*|\.\d+)([eE][+-]?\d+)?|(?i:inf|infinity))$"
_DATE_AND_TIME = r"^\s*\d{4}-\d\d-\d\d[T\p{Zs}]\d\d?:\d\d"
# Digit groups that cannot be decimals: a cell's pattern, and the mark to remove from it.
_GROUPED_DIGITS = (
    (r"^-?\d{1,3}(,\d{3})+\.\d+$", ","),
    (r"^-?\d{1,3}(\.\d{3})+,\d+$", r"\."),
    (r"^-?\d{1,3}([\p{Zs}'’]\d{3})+([.,]\d+)?$", r"[\p{Zs}'’]"),
)
_AMBIGUOUS_MARK = (
    "is ambiguous: the {} may mark decimals or thousands. "
    "Save the file with decimal points and no thousands separators."
)

_INTEGER_LABEL = re.compile(r"(0|-?[1-9][0-9]{0,17})(\.0+)?")
_EXPONENT_LABEL = re.compile(r"-?\d[.,]\d{3,}[eE]\+0*\d")
_TOTALS_LABELS = ("total", "totals", "sum", "mean", "average")


def numbers(column: Column, *, whole: bool = False, infinite_is_empty: bool = False) -> Floats:
    """Return the column as finite numbers, with NaN for empty cells."""
    if column.table.decimal == "," and column.is_text:
        points = _matches(pc.utf8_trim_whitespace(column.values), grouped("."))
        column.refuse(points, _AMBIGUOUS_MARK.format("point"))
    try:
        floats = pc.cast(column.values, pa.float64(), safe=False)
    except pa.ArrowException:
        floats = pc.cast(_plain_numbers(column, whole), pa.float64())
    result = _writable(floats)
    low, high = np.fmin.reduce(result, initial=0), np.fmax.reduce(result, initial=0)
    if max(-low, high) > limits.MAGNITUDE:
        if infinite_is_empty:
            result[np.isinf(result)] = np.nan
        too_large = np.abs(result) > limits.MAGNITUDE
        column.refuse(too_large, "is out of range. Correct or clear the entry.")
    if whole and not np.array_equal(result, np.rint(result)):
        column.refuse(
            np.abs(result - np.rint(result)) > 1e-6,
            "is not a whole number. Check that this is the right column, and remove any "
            "thousands separators.",
        )
        return np.rint(result)
    return result


def coordinates(column: Column) -> Floats:
    """Return the column as numbers, with NaN for infinity, which some trackers give a lost cell."""
    return numbers(column, infinite_is_empty=True)


def seconds(column: Column) -> Floats | None:
    """Return a column of durations or of dates in s, or None if it has another type."""
    kind = column.values.type
    if column.is_text and _matches(column.values[:100], _DATE_AND_TIME).any():
        return _seconds_since_earliest(column)
    if not (pa.types.is_duration(kind) or pa.types.is_timestamp(kind)):
        return None
    ticks = pc.cast(pc.cast(column.values, pa.int64()), pa.float64(), safe=False).to_numpy()
    return ticks / {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}[kind.unit]


def labels(column: Column) -> tuple[NDArray[Any], Ints]:
    """Return the distinct labels in natural order, and each row's place among them (-1 if none).

    Labels are integers if every one is written as an integer, and otherwise text.
    """
    if integers := _integer_labels(column):
        return integers
    try:
        encoded = pc.dictionary_encode(column.values).combine_chunks()
        names = _parse_labels(column, encoded.dictionary.to_pylist())
    except (pa.ArrowException, ValueError, OverflowError):
        raise column.wrong_type("names") from None
    distinct = sorted({name for name in names if name is not None}, key=natural_key)
    place = {name: i for i, name in enumerate(distinct)}
    places = np.array([place.get(name, -1) for name in [*names, None]])
    codes = places[encoded.indices.fill_null(len(names)).to_numpy()]
    if all(isinstance(name, int) for name in distinct):
        return np.array(distinct, dtype=np.int64), codes
    for code, name in enumerate(distinct):
        if name.lower() in _TOTALS_LABELS and np.count_nonzero(codes == code) == 1:
            column.refuse(codes == code, "looks like a row of totals. Remove it.")
    return np.array(distinct, dtype=object), codes


def spot_ids(column: Column) -> NDArray[Any]:
    """Return a label for each row: integers if all are, else the cells as they stand."""
    try:
        return pc.cast(column.values, pa.int64()).to_numpy()
    except pa.ArrowException:
        return column.values.to_numpy()


def natural_key(name: int | str) -> Any:
    """Return a key that sorts "cell 2" before "cell 10"."""
    if isinstance(name, int):
        return name
    return re.sub("[0-9]+", lambda digits: digits[0].zfill(20), name), name


def _seconds_since_earliest(column: Column) -> Floats:
    """Convert ISO 8601 dates with times to the seconds since the earliest of them."""
    text = pc.utf8_trim_whitespace(column.values)
    text = pc.replace_substring_regex(pc.replace_substring(text, ",", "."), r"\p{Zs}", " ")
    times = pd.to_datetime(text.to_pandas(), format="ISO8601", errors="coerce", utc=True)
    empty = pc.is_in(pc.utf8_lower(text.fill_null("")), pa.array([*MISSING, "nat"])).to_numpy()
    column.refuse(
        (times.isna().to_numpy() | ~_matches(text, _DATE_AND_TIME)) & ~empty,
        "is not a date and time like the others in its column. Correct or clear the entry.",
    )
    return ((times - times.min()) / pd.Timedelta(seconds=1)).to_numpy(float, na_value=np.nan)


def _plain_numbers(column: Column, whole: bool) -> pa.ChunkedArray:
    """Respell numbers as a program would write them, and raise about any cell that is not one."""
    if not column.is_text:
        raise column.wrong_type("numbers")
    text = pc.utf8_trim_whitespace(column.values)
    if column.heading.name:
        column.refuse(
            pc.equal(text, column.heading.text).fill_null(False).to_numpy(),
            "repeats the header, so two exports seem to have been joined. Save each recording "
            "as a file of its own, and give them all. If they are one recording, remove this row.",
        )
    text = pc.if_else(pc.is_in(pc.utf8_lower(text), pa.array(MISSING)), None, text)
    text = pc.utf8_ltrim(pc.replace_substring(text, "−", "-"), "+")
    if _matches(text, r"[\p{Zs}'’]|,.*\.|\..*,").any():
        for pattern, mark in _GROUPED_DIGITS:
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
        "is not a number. Correct or clear the entry; a unit belongs in the header.",
    )
    return text


def _without_commas(column: Column, text: pa.ChunkedArray, whole: bool) -> pa.ChunkedArray:
    """Remove thousands commas or turn decimal commas into points, and raise if unclear."""
    commas = _matches(text, r"^-?\d*,\d")
    if not commas.any():
        return text
    if _matches(text, r"^-?\d*\.\d").any():
        column.refuse(commas, "has a comma, but its column has decimal points too. Use only one.")
    if _matches(text, grouped(","))[commas].all():
        if whole and not _matches(text, ",000$")[text.is_valid().to_numpy()].all():
            return pc.replace_substring(text, ",", "")
        if column.table.decimal != ",":
            column.refuse(commas, _AMBIGUOUS_MARK.format("comma"))
    return pc.replace_substring(text, ",", ".")


def _writable(floats: pa.ChunkedArray) -> Floats:
    """Copy a column to a writable NumPy array, with NaN for nulls."""
    chunks = [chunk.to_numpy(zero_copy_only=False) for chunk in floats.chunks]
    return np.concatenate(chunks) if chunks else np.zeros(0)


def _matches(text: pa.ChunkedArray, pattern: str) -> Any:
    """Return a boolean array that marks the cells in which the pattern occurs."""
    return pc.match_substring_regex(text, pattern).fill_null(False).to_numpy()


def _integer_labels(column: Column) -> tuple[Ints, Ints] | None:
    """Do the work of `labels` without hashing if every row has a small plain integer."""
    values, is_text = column.values, column.is_text
    if len(values) == 0 or values.null_count or (is_text and column.table.typed):
        return None
    integers, start = np.empty(len(values), dtype=np.int64), 0
    try:
        for chunk in values.chunks:  # casting all at once would take a second large array
            integers[start : start + len(chunk)] = chunk.cast(pa.int64()).to_numpy()
            start += len(chunk)
    except pa.ArrowException:
        return None
    if integers.min() < 0 or integers.max() > len(integers):
        return None
    counts = np.bincount(integers)
    distinct = np.flatnonzero(counts)
    digits = np.strings.str_len(distinct.astype(str)) @ counts[distinct]
    if is_text and pc.sum(pc.binary_length(values)).as_py() != digits:  # such as "007"
        return None
    return distinct, np.take(np.cumsum(counts > 0) - 1, integers, out=integers, mode="clip")


def _parse_labels(column: Column, cells: list[Any]) -> list[Any]:
    """Convert a column's distinct cells to all integers or all text, with None for no label."""
    texts = ["" if cell != cell else str(cell) for cell in cells]
    if column.table.typed and column.is_text:
        # Text stays text, unless it is numbers that a word for "no track" has turned into text.
        if not any(text.lower() in MISSING for text in texts):
            return texts
    else:
        texts = [_without_exponent(from_text(_normalised(text))) for text in texts]
    if column.table.decimal == ",":
        texts = [re.sub(r"^(-?\d+),0+$", r"\1", text) for text in texts]
    matches = [_INTEGER_LABEL.fullmatch(text) for text in texts if text.lower() not in MISSING]
    integers = {match[0]: int(match[1]) for match in matches if match}
    if all(matches) and len(set(integers.values())) == len(integers):
        return [integers.get(text) for text in texts]
    return [text or None for text in texts]


def _without_exponent(text: str) -> str:
    """Respell an id such as 7.000000e+00, which is how NumPy and MATLAB save 7."""
    if _EXPONENT_LABEL.fullmatch(text) and (number := float(text.replace(",", "."))).is_integer():
        return str(int(number))
    return text


def _normalised(text: str) -> str:
    """Return one spelling for names that look the same."""
    return unicodedata.normalize("NFC", text).replace("\N{NO-BREAK SPACE}", " ").strip()
