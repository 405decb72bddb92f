"""Opening CSV, TSV and other delimited text as a table."""

import csv
import io
import re
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

import pyarrow as pa
from pyarrow import csv as arrow_csv

from runtumble.errors import InputError
from runtumble.io import limits
from runtumble.io.inputs import stream_of_bytes
from runtumble.io.tables.header import (
    HEAD_ROWS,
    Heading,
    Table,
    Wanted,
    decimal_mark,
    find_header,
    is_number,
    parse_heading,
)
from runtumble.io.units import known_unit

_SEPARATORS = "\t;|,"  # on a tie the earlier wins, since a comma may be a decimal mark
_COMMENT = ("#", "%")
_COMMENT_MARK = re.compile(r"^[#%]+\s*(?:(?:columns?|fields|header|format)\s*[:=]\s*)?", re.I)
_WORD = re.compile(r"\S+(?:\s+[(\[][^()\[\]]*[)\]])?")  # with its unit
# A code fence, or Excel's note of the separator.
_WRAPPING = re.compile(rb"(?m)^(```.*|\"?sep=.*)$")


def open_delimited(data: bytes, name: str, wanted: Wanted) -> Table:
    """Open the table in `data`, which is UTF-8 with "\\n" for line ends."""
    if len(data) > 2 * limits.ROWS:  # else it cannot have so many
        limits.refuse_over(limits.ROWS, data.count(b"\n"), "rows", name)
    if _WRAPPING.match(data):
        data = _WRAPPING.sub(b"", data)
    separator = _find_separator(_head(data))
    if separator == " ":
        data = b"\n".join(line.strip() for line in data.split(b"\n"))
    lines = _head(data)
    rows = _with_commented_header([_split(line, separator) for line in lines], lines, wanted)
    headings, start = find_header(rows, wanted, name)
    if separator == "," and len(headings) == 1 and headings[0].text:
        # Under a lone heading, commas can only be decimal marks.
        separator = ";"
        rows = [_split(line, separator) for line in lines]
    sample = [row for row in rows[start:] if not _is_blank(row)]
    if _has_row_numbers(headings, sample):
        headings = [Heading("", ""), *headings]
    offset = sum(len(line) for line in lines[:start])
    decimal = decimal_mark(sample, likeliest="." if separator == "," else ",")
    body = _Body(name, data, offset, start, separator, decimal, headings, sample)
    return Table(name, headings, body.fetch, body.place, decimal=decimal)


def delimited_rows(data: bytes, most: int | None) -> list[list[str]]:
    """Return the cells of each line, or of the first `most`, for a layout that has no header."""
    separator = _find_separator(_head(data))
    lines = (line.decode(errors="replace").strip("\n ") for line in islice(io.BytesIO(data), most))
    try:
        return [
            next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
            for line in lines
        ]
    except csv.Error:  # a field that is far too long
        return []


@dataclass(frozen=True, repr=False)
class _Body:
    """The rows under the header. Arrow reads regular ones; Python's slower reader does the rest."""

    name: str
    data: bytes
    offset: int
    lines_above: int
    separator: str
    decimal: str | None
    headings: Sequence[Heading]
    sample: Sequence[list[str]]

    def fetch(self, columns: Sequence[int], numeric: Collection[int]) -> list[pa.ChunkedArray]:
        """Fetch by the quickest way that works. All give the same cells, as numbers or text."""
        parsed = (
            self._fetch_with_arrow(columns, numeric) if numeric and self.decimal != "," else None
        )
        return parsed or self._fetch_with_arrow(columns, ()) or self._fetch_with_python(columns)

    def place(self, row: int) -> str:
        """Return the line of the file that holds a row of data, for a message."""
        line, _ = next(islice(self._records(), row, None))
        return f"line {line:,}"

    @property
    def _width(self) -> int:
        """The number of fields in a row, without unnamed ones at its end."""
        named = [i for i, heading in enumerate(self.headings) if heading.text]
        return named[-1] + 1 if named else len(self.headings)

    @property
    def _usual_width(self) -> int:
        widths = Counter(len(row) for row in self.sample)
        return widths.most_common(1)[0][0] if widths else 0

    def _fetch_with_arrow(
        self, columns: Sequence[int], numeric: Collection[int]
    ) -> list[pa.ChunkedArray] | None:
        """Return the columns as Arrow reads them, or None if it fails or may have misread them."""
        width = self._usual_width
        if width < self._width or self.separator == " ":
            return None
        surplus = range(len(self.headings), width)
        types = {
            f"f{i}": pa.float64() if i in numeric else pa.string() for i in (*columns, *surplus)
        }
        has_quotes = self.data.find(b'"', self.offset) >= 0
        quote = '"' if has_quotes else False
        try:
            table = arrow_csv.read_csv(
                stream_of_bytes(self.data, self.offset),
                arrow_csv.ReadOptions(column_names=[f"f{i}" for i in range(width)]),
                arrow_csv.ParseOptions(delimiter=self.separator, quote_char=quote),
                arrow_csv.ConvertOptions(
                    include_columns=list(types), column_types=types, null_values=[""]
                ),
            )
        except pa.ArrowException:
            return None
        if any(cell.strip() for i in surplus for cell in table[f"f{i}"].unique().to_pylist()):
            return None
        if has_quotes and not self._arrow_read_quotes_right(table.num_rows):
            return None
        return [table[f"f{i}"] for i in columns]

    def _arrow_read_quotes_right(self, rows: int) -> bool:
        """Check that no open quote swallowed rows, and none after a space was taken for text."""
        lines = self.data.count(b"\n", self.offset) + (not self.data.endswith(b"\n"))
        return rows == lines and f'{self.separator} "'.encode() not in self.data

    def _fetch_with_python(self, columns: Sequence[int]) -> list[pa.ChunkedArray]:
        """Return the columns as text, or raise an error that names the first malformed line."""
        cells: list[list[str]] = [[] for _ in columns]
        for _, row in self._records():
            for column, i in zip(cells, columns, strict=True):
                column.append(row[i] if i < len(row) else "")
        return [pa.chunked_array([column], pa.string()) for column in cells]

    def _records(self) -> Iterator[tuple[int, list[str]]]:
        """Yield each row of data with its line number. Every row that Arrow keeps is kept."""
        stream = io.BytesIO(self.data)
        stream.seek(self.offset)
        text = io.TextIOWrapper(stream, encoding="utf-8", errors="replace")
        reader = csv.reader(text, delimiter=self.separator, skipinitialspace=True, strict=True)
        width, usual, line = self._width, self._usual_width, self.lines_above + 1
        try:
            for row in reader:
                if row and (len(row) == usual or not _is_blank(row)):
                    if len(row) < width or any(map(str.strip, row[len(self.headings) :])):
                        raise self._ragged_row_error(line, row)
                    yield line, row
                line = self.lines_above + reader.line_num + 1
        except csv.Error:
            raise InputError(
                f"{self.name}, line {line:,}: a quotation mark is out of place, or a field is "
                "far too long. Correct the line, or export the file again."
            ) from None

    def _ragged_row_error(self, line: int, row: list[str]) -> InputError:
        if len(row) < self._width:
            remedy = "The file may be cut short: correct or remove the line, or export it again."
        elif self.separator == ",":
            remedy = "If its numbers have decimal commas, save it with semicolons between fields."
        else:
            remedy = "Correct the line, or give every column a heading."
        return InputError(
            f"{self.name}, line {line:,}: {len(row)} fields in a table of {self._width} columns. "
            + remedy
        )


def _head(data: bytes) -> list[bytes]:
    return list(islice(io.BytesIO(data), HEAD_ROWS))


def _split(line: bytes, separator: str) -> list[str]:
    text = line[:100_000].decode(errors="replace")
    return next(csv.reader([text.rstrip("\n")], delimiter=separator, skipinitialspace=True), [])


def _with_commented_header(
    rows: list[list[str]], lines: list[bytes], wanted: Wanted
) -> list[list[str]]:
    """Return the rows, with a header that stands behind # split to fit the data.

    Such a header is free text, so it may have another separator than the numbers below it.
    """
    is_comment = [line.lstrip(b' "').startswith((b"#", b"%")) for line in lines]
    data = [i for i, row in enumerate(rows) if not is_comment[i] and any(map(is_number, row))]
    if not data:
        return rows
    width = max(i for row in data for i, cell in enumerate(rows[row]) if cell.strip()) + 1
    rows = list(rows)
    for i in (i for i in range(data[0]) if is_comment[i]):
        text = _COMMENT_MARK.sub("", lines[i].decode(errors="replace").strip())
        splits = [_split(text.encode(), separator) for separator in _SEPARATORS]
        for cells in (*splits, _WORD.findall(text.replace('"', ""))):
            cells = [cell.strip() for cell in cells]
            while cells and not cells[-1]:
                cells.pop()
            is_units = all(cell in ("", "-") or known_unit(cell.strip("[()]")) for cell in cells)
            if len(cells) == width and (is_units or wanted([*map(parse_heading, cells)])):
                rows[i] = cells
                break
            if (
                len(cells) == width
                and i == data[0] - 1
                and len(rows[i]) != width
                and not any(cell.strip() for j in range(i) if not is_comment[j] for cell in rows[j])
            ):
                rows[i] = cells  # unknown titles, which a message will list
    return rows


def _find_separator(lines: list[bytes]) -> str:
    """Return the separator that yields most numbers.

    Spaces must win clearly, as names hold them too.
    """

    def numbers(separator: str) -> int:
        return sum(is_number(cell) for line in lines[-100:] for cell in _split(line, separator))

    def fields(separator: str) -> int:
        return sum(line.count(separator.encode()) for line in lines)

    present = [separator for separator in _SEPARATORS if fields(separator)] or [","]
    best = max(present, key=numbers)
    if not numbers(best):
        best = max(present, key=fields)
    spaced = sum(sum(map(is_number, _split(line, " "))) > 1 for line in lines[-100:])
    return " " if spaced and numbers(" ") > 2 * numbers(best) else best


def _is_blank(row: list[str]) -> bool:
    """Return whether a row is empty or a comment."""
    return not any(map(str.strip, row)) or (
        row[0].startswith(_COMMENT) and not any(map(is_number, row[1:]))
    )


def _has_row_numbers(headings: Sequence[Heading], sample: Sequence[list[str]]) -> bool:
    """Return whether rows start with their number under no heading, as R and ImageJ may write."""
    return len(sample) > 1 and all(
        len(row) == len(headings) + 1 and row[-1].strip() and row[0].strip() == str(number)
        for number, row in enumerate(sample, start=int(sample[0][0].strip() != "0"))
    )
