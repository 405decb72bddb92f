"""Cells to labels, such as track ids, which stay as the file wrote them."""

import re
import unicodedata
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from pyarrow import compute as pc

from runtumble.aliases import Ints
from runtumble.formats.outputs import from_text
from runtumble.formats.tables.columns import Column
from runtumble.formats.tables.table import MISSING

_INTEGER = re.compile(r"(0|-?[1-9][0-9]{0,17})(\.0+)?")
_EXPONENT = re.compile(r"-?\d[.,]\d{3,}[eE]\+0*\d")
_SUMMARIES = ("total", "totals", "sum", "mean", "average")


def labels(column: Column) -> tuple[NDArray[Any], Ints]:
    """The distinct labels in their natural order, and each row's place among them (-1 if none).

    Labels are integers if every one is written as an integer, and otherwise text.
    """
    if integers := _integer_labels(column):
        return integers
    try:
        encoded = pc.dictionary_encode(column.values).combine_chunks()
        names = _names(column, encoded.dictionary.to_pylist())
    except (pa.ArrowException, ValueError, OverflowError):
        raise column.wrong_type("names") from None
    distinct = sorted({name for name in names if name is not None}, key=natural_key)
    place = {name: i for i, name in enumerate(distinct)}
    places = np.array([place.get(name, -1) for name in [*names, None]])
    codes = places[encoded.indices.fill_null(len(names)).to_numpy()]
    if all(isinstance(name, int) for name in distinct):
        return np.array(distinct, dtype=np.int64), codes
    for code, name in enumerate(distinct):
        if name.lower() in _SUMMARIES and np.count_nonzero(codes == code) == 1:
            column.refuse(codes == code, "looks like a row of totals. Remove it.")
    return np.array(distinct, dtype=object), codes


def spot_ids(column: Column) -> NDArray[Any]:
    """A label for each row: integers if all are, else the cells as they stand."""
    try:
        return pc.cast(column.values, pa.int64()).to_numpy()
    except pa.ArrowException:
        return column.values.to_numpy()


def natural_key(name: int | str) -> Any:
    """Sorts "cell 2" before "cell 10"."""
    if isinstance(name, int):
        return name
    return re.sub("[0-9]+", lambda digits: digits[0].zfill(20), name), name


def _integer_labels(column: Column) -> tuple[Ints, Ints] | None:
    """`labels` without hashing, if every row has a small plain integer, as most large files do."""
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


def _names(column: Column, cells: list[Any]) -> list[Any]:
    texts = ["" if cell != cell else str(cell) for cell in cells]
    if column.table.typed and column.is_text:
        # Text stays text, unless it is numbers that a word for "no track" has turned into text.
        if not any(text.lower() in MISSING for text in texts):
            return texts
    else:
        texts = [_without_exponent(from_text(_tidied(text))) for text in texts]
    if column.table.decimal == ",":
        texts = [re.sub(r"^(-?\d+),0+$", r"\1", text) for text in texts]
    matches = [_INTEGER.fullmatch(text) for text in texts if text.lower() not in MISSING]
    integers = {match[0]: int(match[1]) for match in matches if match}
    if all(matches) and len(set(integers.values())) == len(integers):
        return [integers.get(text) for text in texts]
    return [text or None for text in texts]


def _without_exponent(text: str) -> str:
    """NumPy and MATLAB save the id 7 as 7.000000e+00."""
    if _EXPONENT.fullmatch(text) and (number := float(text.replace(",", "."))).is_integer():
        return str(int(number))
    return text


def _tidied(text: str) -> str:
    """One spelling for names that look the same."""
    return unicodedata.normalize("NFC", text).replace("\N{NO-BREAK SPACE}", " ").strip()
