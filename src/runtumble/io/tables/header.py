"""A table with named columns, and how its header is found among a file's first rows."""

import re
import unicodedata
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any

import pyarrow as pa
from numpy.typing import NDArray

from runtumble.errors import InputError
from runtumble.io import limits
from runtumble.io.units import known_unit, stated_unit

HEAD_ROWS = 300  # how far down a header is looked for
MISSING = (
    *("", "nan", "na", "n/a", "#n/a", "#nv", "#n/d", "<na>", "none", "null", "-"),
    *("ø", "ã¸"),  # TrackMate's sign, and what a wrong code page makes of it
)

_NUMBER = re.compile(r"[+\-−]?(?:\d[\d.,．]*|[.,]\d+)(?:[eE][+-]?\d+)?")
_BRACKETED = re.compile(r"(.*?)[(\[{（]([^()\[\]]*)[)\]}）]")
_SUFFIXED = re.compile(r"(.+?)(?:[\s_]in)?[\s_/,.\-]+([^\s_/,.\-]+)\.?")
_AXIS_MINIMUM = re.compile(r"(?i)[xyz].min")  # not minutes


@dataclass(frozen=True)
class Heading:
    """A column's title: "Position X [nm]" has the name "positionx" and the unit "nm"."""

    text: str
    name: str
    unit: str | None = None


@dataclass(frozen=True)
class Table:
    """A table's headings, and a way to fetch the columns that turn out to be needed."""

    name: str
    headings: Sequence[Heading]
    # Given the columns to fetch, and which of them should hold numbers: text may be parsed at once.
    fetch: Callable[[Sequence[int], Collection[int]], list[pa.ChunkedArray]]
    place: Callable[[int], str]  # where a data row is, in the user's terms: "line 12"
    typed: bool = False  # text was stored as text, so "7" is not the number 7
    decimal: str | None = None  # the decimal mark, if the first rows show which it is
    is_unicode: Callable[[], bool] = lambda: True  # else its text was read in a guessed code page
    index: NDArray[Any] | None = None  # a DataFrame's row labels

    def listing(self) -> str:
        """Return a sentence that lists the headings, for a message."""
        titles = [repr(heading.text[:40]) for heading in self.headings if heading.text]
        if not titles:
            return "It has no header"
        return f"Its columns are {', '.join(titles[:12])}{', ...' if len(titles) > 12 else ''}"


# Whether a row of headings is the header that a reader is looking for.
Wanted = Callable[[Sequence[Heading]], bool]


def parse_heading(cell: object) -> Heading:
    """Split a header's cell into a normalised name and a unit."""
    text = str(cell).strip()[:200]
    title, unit = split_title(text)
    name = re.sub("[^a-z0-9α-ω]", "", unicodedata.normalize("NFKC", title).lower())
    return Heading(text, name, unit)


def split_title(text: str) -> tuple[str, str | None]:
    """Return a column's title without its unit, and that unit."""
    if (bracketed := _BRACKETED.fullmatch(text)) and not bracketed[2].isdigit():
        return bracketed[1], stated_unit(bracketed[2].removeprefix("in "))
    suffixed = None if _AXIS_MINIMUM.fullmatch(text) else _SUFFIXED.fullmatch(text)
    if suffixed and (unit := known_unit(suffixed[2])):
        return suffixed[1], unit
    return text, None


def cell_text(cell: object) -> str:
    """Return a cell of any type as text, in which 7.0 and 7 are the same."""
    return str(cell).removesuffix(".0") if isinstance(cell, float) else str(cell)


def is_number(cell: str) -> bool:
    """Return whether a cell looks like a number, with either decimal mark."""
    return _NUMBER.fullmatch(cell.strip()) is not None


def decimal_mark(rows: Sequence[list[str]], likeliest: str | None = None) -> str | None:
    """Return the one mark that these rows use where it cannot stand for thousands, as in "0,5"."""
    numbers = [cell.strip() for row in rows for cell in row if is_number(cell)]
    marked = [
        (number, max(",.", key=number.rfind)) for number in numbers if re.search("[.,]", number)
    ]
    certain = {mark for number, mark in marked if not re.fullmatch(grouped(mark), number)}
    marks = certain or {mark for _, mark in marked} | {likeliest}
    return marks.pop() if len(marks) == 1 else None


def grouped(mark: str) -> str:
    """Return the pattern of a whole number with `mark` between its thousands."""
    return rf"^[-−]?[1-9]\d{{0,2}}([{mark}]\d{{3}})+$"


def find_header(rows: Sequence[list[str]], wanted: Wanted, name: str) -> tuple[list[Heading], int]:
    """Return the headings, with any units from the rows below, and the row where the data start.

    If no row is the wanted header, the last row above the numbers stands in, so that a message can
    list its columns. With no such row the headings are blank.
    """
    filled = [i for i, row in enumerate(rows) if any(cell.strip() for cell in row)]
    if not filled:
        raise InputError(f"{name} is empty. Export it again.")
    limits.refuse_over(limits.COLUMNS, max(len(row) for row in rows), "columns", name)
    for i in filled:
        if any(cell.strip() and not is_number(cell) for cell in rows[i]):
            headings = [parse_heading(cell) for cell in rows[i]]
            if wanted(headings):
                return with_units(headings, rows, i + 1)
    start = next((i for i in filled if any(map(is_number, rows[i]))), filled[0] + 1)
    above = [i for i in filled if i < start]
    if above:
        return [parse_heading(cell) for cell in rows[above[-1]]], start
    width = max(i for row in rows for i, cell in enumerate(row) if cell.strip()) + 1
    return [Heading("", "")] * width, start


def with_units(
    headings: list[Heading], rows: Sequence[list[str]], start: int
) -> tuple[list[Heading], int]:
    """Add units from the rows under the header, which give other names for the columns or units.

    Return the headings, and the first row from `start` on that is not such a row.
    """
    # pandas numbers these rows like any other, in a first column without a title.
    first = int(len(headings) > 1 and not headings[0].text)
    while start < len(rows) and _continues_header(rows[start][first:]):
        for i, cell in enumerate(rows[start][: len(headings)]):
            unit = known_unit(cell) or parse_heading(cell).unit
            if unit and not headings[i].unit:
                headings[i] = replace(headings[i], unit=unit)
        start += 1
    return headings, start


def _continues_header(row: list[str]) -> bool:
    """Return whether a row under the header is blank or holds more titles or units."""
    cells = [cell.strip() for cell in row if cell.strip()]
    if any(is_number(cell) or cell.startswith("#") for cell in cells):
        return False
    # Words alone might be a damaged row of data, which must be reported and not skipped.
    return not cells or any(
        known_unit(cell) or _BRACKETED.fullmatch(cell) or parse_heading(cell).name == "x"
        for cell in cells
    )
