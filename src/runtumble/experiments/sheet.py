"""Reading a sample sheet as Excel or a person saved it, and finding all its mistakes at once."""

import csv
import datetime
import io
import math
import os
import re
import unicodedata
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import pandas as pd

from runtumble.analysis.wording import listed, shorten
from runtumble.errors import InputError
from runtumble.experiments.recordings import Carried
from runtumble.experiments.sheet_options import OPTIONS, Options, applying, check_option
from runtumble.io import limits
from runtumble.io.inputs import read_bytes, read_start, read_utf8, user_path
from runtumble.io.movies.signatures import is_movie
from runtumble.io.outputs import from_text
from runtumble.io.tables.header import HEAD_ROWS, cell_text, decimal_mark, grouped
from runtumble.io.tables.open_table import SPREADSHEET_SIGNATURES
from runtumble.io.tables.spreadsheet import worksheets
from runtumble.messages import count_of, valid_text

_Cells = list[list[str]]

_LABELS = ("condition", "day", "replicate")
_COLUMNS = {name.replace("_", ""): name for name in ("file", *_LABELS, "exclude", *OPTIONS)}
_COLUMNS |= {"filename": "file", "framerate": "fps", "biologicalreplicate": "replicate"}
# These are often meant as one of our columns, but may as well be the user's own.
_LOOKALIKES = {"date": "day", "rep": "replicate", "culture": "replicate", "biorep": "replicate"}
_LOOKALIKES |= {"strain": "condition", "path": "file", "movie": "file", "pixel": "pixel_size"}
_BRACKETED = re.compile(r"(.*?)\s*[(\[](.*)[)\]]")
_MICRONS = r"[uμ]m|micro(n|met(er|re))s?"
_UNITS = {
    "pixel_size": rf"({_MICRONS})( ?(/|per) ?(px|pix|pixel))?",
    "z_step": _MICRONS,
    "fps": r"hz|fps|1/s|frames? ?(/|per) ?s(ec(ond)?)?",
    **dict.fromkeys(("cell_size", "max_step"), r"px|pixels?"),
    "every": r"s|sec|seconds?",
}
_YES = ("1", "true", "yes", "y", "x", "wahr", "ja", "vrai", "oui", "verdadero", "sí", "si", "vero")
_NO = ("0", "false", "no", "n", "falsch", "nein", "faux", "non", "falso")
_NOT_GIVEN = ("", "-", "na", "n/a", "nan")  # in an option; a condition may well be called so
_FORMULA_ERROR = re.compile(r"#(NAME\?|NOM\?|REF!|VALUE!|WERT!|DIV/0!|N/A|NV)")
_TIME_OF_DAY = re.compile(r"(?<=\d)[ T]\d\d?:\d\d(:\d\d(\.\d+)?)?( ?[AP]M)?$")
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u202a\u202c\ufeff"))
_MOST_MISTAKES = 60  # that are listed


@dataclass(frozen=True)
class Row:
    """One recording, as the sheet describes it."""

    number: int
    file: str  # as it was written
    path: Path
    condition: str
    day: str
    replicate: str
    options: Options
    carried: Carried
    excluded: str  # the reason, if it is to be left out
    x: float | None = None


@dataclass(frozen=True)
class Sheet:
    """A sample sheet without mistakes."""

    rows: list[Row]
    warnings: list[str]
    x: str | None  # the heading of the column for the x axis


def read_sheet(
    source: Path | pd.DataFrame, defaults: Options | None = None, x: str | None = None
) -> Sheet:
    """Read a sheet, or raise one InputError that lists all its mistakes.

    `defaults` are the options for empty cells. `x` names a column that must hold numbers.
    """
    if isinstance(source, pd.DataFrame):
        name, folder, mark = "The sheet", Path.cwd(), None
        cells = [
            [_text(cell) for cell in row] for row in [source.columns, *source.to_numpy(object)]
        ]
    else:
        name, folder = str(source), Path(os.path.abspath(source)).parent
        cells, mark = _cells_of(source)
    start = _header_row(cells)
    if start is None:
        raise _no_header_error(name, cells)
    reader = _Reader(cells[start], folder, decimal_mark(cells[start + 1 :], mark) or mark)
    reader.check_headings(start + 1)
    body = {
        number: row
        for number, row in enumerate(cells[start + 1 :], start + 2)
        if any(row) and row != cells[start] and not reader.is_comment(row)
    }
    rows = reader.read(body, defaults or {}, x)
    if mistakes := [text for _, text in sorted(reader.mistakes, key=lambda each: each[0])]:
        more = len(mistakes) - _MOST_MISTAKES
        lines = [*mistakes[:_MOST_MISTAKES], *([f"And {more:,} more."] if more > 0 else [])]
        heading = f"{name} has {count_of(len(mistakes), 'mistake')}, so nothing was analysed."
        raise InputError("\n  ".join([heading, *lines]))
    if all(row.excluded for row in rows):
        raise InputError(f"{name} lists no recording to analyse. Add a row for each.")
    return Sheet(rows, reader.warnings, reader.x_heading)


def _text(cell: object) -> str:
    """Return a cell of any type as text, without stray spaces or invisible marks."""
    if pd.isna(cell) is True:
        return ""
    if isinstance(cell, datetime.datetime) and cell.time() == datetime.time():
        cell = cell.date()
    text = valid_text(cell_text(cell)).translate(_INVISIBLE).replace("\xa0", " ")
    return from_text(text.strip())


def _cells_of(path: Path) -> tuple[_Cells, str | None]:
    """Return the cells of a workbook or a text file, and its likeliest decimal mark."""
    if read_start(path).startswith(SPREADSHEET_SIGNATURES):
        book = worksheets(read_bytes(path, limits.SPREADSHEET_BYTES), str(path), None)
        sheets = {title: [[_text(cell) for cell in row] for row in rows] for title, rows in book}
        fitting = [title for title, cells in sheets.items() if _header_row(cells) is not None]
        if len(fitting) > 1:
            raise InputError(
                f"{path} lists recordings on several sheets: {listed(list(map(repr, fitting)))}. "
                "Join them in one, or save the one that you mean as a file of its own."
            )
        return sheets[fitting[0]] if fitting else next(filter(None, sheets.values()), []), None
    text = read_utf8(path).decode()
    tables = {}
    for separator in ",;\t|":
        with suppress(csv.Error):
            rows = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
            tables[separator] = [[_text(cell) for cell in row] for row in rows]
    if not tables:
        raise InputError(f"{path} is not a sample sheet: it cannot be read as a table.")
    best = max(tables, key=lambda s: (_header_row(tables[s]) is not None, text.count(s)))
    return tables[best], {",": ".", ";": ","}.get(best)


def _plain(heading: str) -> tuple[str, str]:
    """Return a heading in lower case without spaces or signs, and what it has in brackets."""
    text = unicodedata.normalize("NFKC", heading).lower()
    title, unit = match.groups() if (match := _BRACKETED.fullmatch(text)) else (text, "")
    return re.sub(r"[\W_]", "", title), unit.strip()


def _column_of(heading: str) -> str | None:
    """Return which of our columns a heading names, or None for one of the user's own."""
    name = _plain(heading)[0]
    return _COLUMNS.get(name) or _COLUMNS.get(re.sub(r"[uμ]m(perpixel|px|pixel)?$", "", name))


def _header_row(cells: _Cells) -> int | None:
    rows = enumerate(cells[:HEAD_ROWS])
    return next((i for i, row in rows if {"file", "condition"} <= set(map(_column_of, row))), None)


def _meant_as(heading: str) -> str | None:
    """Return the column of ours for which a heading may be a slip."""
    name = _plain(heading)[0]
    close = get_close_matches(name, _COLUMNS, n=1, cutoff=0.82)
    return _LOOKALIKES.get(name) or (_COLUMNS[close[0]] if close else None)


def _no_header_error(name: str, cells: _Cells) -> InputError:
    """Return the error for a table that lacks `file` or `condition`."""
    filled = [row for row in cells[:HEAD_ROWS] if any(row)]
    if not filled:
        return InputError(f"{name} is empty. It needs the columns 'file' and 'condition'.")
    header = max(filled, key=lambda row: sum(bool(_column_of(cell)) for cell in row))
    missing = [column for column in ("file", "condition") if column not in map(_column_of, header)]
    slips = [f" Rename {x!r} to {_meant_as(x)!r}?" for x in header if _meant_as(x) in missing]
    return InputError(
        f"{name} has no column {' or '.join(map(repr, missing))}, which a sample sheet needs. Its "
        f"columns are {shorten(', '.join(map(repr, filter(None, header))), 200)}.{''.join(slips)} "
        "To get a draft, give `runtumble experiment` the folder of your recordings."
    )


@dataclass
class _Reader:
    """Turns a sheet's cells into rows, and collects the mistakes."""

    headings: list[str]
    folder: Path
    decimal: str | None
    mistakes: list[tuple[int, str]] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    places: dict[str, int] = field(default_factory=dict)  # of our columns
    own: dict[str, int] = field(default_factory=dict)  # of the user's, by heading
    x_heading: str | None = None

    def check_headings(self, number: int) -> None:
        """Find each column, and note those that are repeated, misspelt or in another unit."""
        for place, heading in enumerate(self.headings):
            column, unit = _column_of(heading), _plain(heading)[1]
            known = self.places if column else self.own
            if heading and known.setdefault(column or heading, place) != place:
                self.add(number, place, "An earlier column means the same. Rename one of them.")
            if unit and column in _UNITS and not re.fullmatch(_UNITS[column], unit):
                self.add(number, place, f"It must be in the unit of --{column.replace('_', '-')}.")
        for heading in self.own:
            if (meant := _meant_as(heading)) and meant not in self.places:
                self.warnings.append(
                    f"The sheet's column {shorten(heading)!r} is only copied to the results. If it "
                    f"is meant as {meant!r}, rename it."
                )

    def is_comment(self, cells: list[str]) -> bool:
        """Tell whether a row starts with # and names no file that exists."""
        file = self.cell(cells, self.places["file"])
        return cells[0].startswith("#") and not (file and _find(self.folder, file))

    def read(self, body: dict[int, list[str]], defaults: Options, x: str | None) -> list[Row]:
        """Return the rows that stand under the header, by their numbers."""
        carried = {name: self.carried(body, place) for name, place in self.own.items()}
        rows = [
            self.row(number, cells, defaults, {name: own[number] for name, own in carried.items()})
            for number, cells in body.items()
        ]
        used = [row for row in rows if not row.excluded]
        self.check_labels(used)
        self.check_repeats(used)
        if x is None:
            return rows
        names = [_plain(heading)[0] for heading in self.headings]
        if x not in self.headings and _plain(x)[0] not in filter(None, names):
            columns = ", ".join(map(repr, filter(None, self.headings)))
            self.mistakes.append((0, f"There is no column {x!r} for the x axis, only {columns}."))
            return rows
        place = self.headings.index(x) if x in self.headings else names.index(_plain(x)[0])
        self.x_heading = self.headings[place]
        return [row if row.excluded else self.with_x(row, body[row.number], place) for row in rows]

    def row(self, number: int, cells: list[str], defaults: Options, carried: Carried) -> Row:
        given = {column: self.cell(cells, place) for column, place in self.places.items()}
        condition, day, replicate = (_label(given.get(column, "")) for column in _LABELS)
        excluded = given.get("exclude", "")
        excluded = "" if excluded.lower() in (*_NO, *_NOT_GIVEN) else excluded
        labels = (condition, _TIME_OF_DAY.sub("", day), replicate)
        row = Row(number, given["file"], self.folder, *labels, {}, carried, excluded)
        if excluded:
            return row
        if any(cells[len(self.headings) :]):
            cause = "A comma within a cell, such as a decimal comma, needs quotes around the cell."
            self.mistakes.append((number, f"Row {number} has more cells than headings. {cause}"))
            return row
        values: dict[str, Any] = {}
        for column, text in given.items():
            try:
                values[column] = self.value(column, text)
            except InputError as error:
                self.add(number, self.places[column], str(error))
        options = {name: x for name, x in values.items() if name in OPTIONS and x is not None}
        path, movie = values.get("file", self.folder), False
        with suppress(InputError):  # A file that cannot be read will fail alone.
            movie = "file" in values and is_movie(path)
        return replace(row, path=path, options=applying({**defaults, **options}, movie=movie))

    def value(self, column: str, text: str) -> Any:
        """Return a cell's value, or None if it gives none. Raise InputError if it is wrong."""
        if _FORMULA_ERROR.fullmatch(text):
            advice = " Text that starts with + or - needs an apostrophe before it in Excel."
            raise InputError(f"It holds the error {text}.{advice * text.endswith('?')}")
        if column in ("file", "condition") and not text:
            raise InputError("It is empty. Fill it in for every row, without merged cells.")
        if column == "file":
            return self.path(text)
        if column not in OPTIONS or text.lower() in _NOT_GIVEN:
            return None
        kind = OPTIONS[column].kind
        try:
            # The titles of a table's columns are the only text whose case may matter.
            value = self.parsed(text.lower() if kind is str and column != "columns" else text, kind)
            check_option(column, value)
        except InputError as error:
            option = f"--{column.replace('_', '-')}"
            raise InputError(
                f"{error} (This column is the option {option} of `analyze`.)"
            ) from None
        return value

    def parsed(self, text: str, kind: type) -> Any:
        """Return a cell as a path, text, a truth value or a number."""
        if kind is Path:
            return self.path(text)
        if kind is str:
            return text
        if kind is bool:
            if text.lower() not in (*_YES, *_NO):
                raise InputError(f"{shorten(text)!r} is neither yes nor no.")
            return text.lower() in _YES
        number = self.number(text)
        if kind is int and not number.is_integer():
            raise InputError(f"{text} is not a whole number.")
        return kind(text if text.isdecimal() else number)

    def number(self, text: str) -> float:
        """Return a cell's number, with either decimal mark."""
        plain = unicodedata.normalize("NFKC", text).replace("−", "-")
        mark = "," if "," in plain else "."
        if re.fullmatch(grouped(mark), plain) and mark != (self.decimal or "."):
            raise InputError(f"{text} may have decimals or thousands. Write it another way.")
        with suppress(ValueError):
            if "_" not in plain and math.isfinite(number := float(plain.replace(",", "."))):
                return number
        raise InputError(f"{shorten(text)!r} is not a number." if text else "It is empty.")

    def path(self, text: str) -> Path:
        """Return the file or folder that a cell names."""
        if found := _find(self.folder, text):
            return found
        wanted = self.folder / text.replace("\\", "/")
        parts = re.split(r"[\\/]", text.strip('"'))
        # A sheet from another computer names the same files under another root.
        is_absolute = re.match(r'"?([A-Za-z]:)?[\\/]', text)
        for start in range(1, len(parts)) if is_absolute else ():
            if found := _find(self.folder, "/".join(parts[start:])):
                if not any("another computer" in warning for warning in self.warnings):
                    self.warnings.append(
                        "The sheet has paths from another computer, which were looked for beside "
                        f"it: {text} was taken to be {found}."
                    )
                return found
        close = get_close_matches(wanted.name, _names_in(wanted.parent), n=1, cutoff=0.7)
        advice = f"Did you mean {close[0]!r}?" if close else "Paths start at the sheet's folder."
        raise InputError(f"There is no file {shorten(text, 120)}. {advice}")

    def carried(self, body: dict[int, list[str]], place: int) -> dict[int, str | float | None]:
        """Return one of the user's own columns: as numbers if all its cells are, else as text."""
        texts = {number: self.cell(cells, place) for number, cells in body.items()}
        # Leading zeros and long rows of digits are names, which a number would spoil.
        if not any(re.match(r"0\d|\d{15}", text) for text in texts.values()):
            with suppress(InputError):
                numbers = {k: self.number(text) if text else None for k, text in texts.items()}
                return {
                    k: int(x) if x is not None and x == int(x) else x for k, x in numbers.items()
                }
        return {number: text or None for number, text in texts.items()}

    def with_x(self, row: Row, cells: list[str], place: int) -> Row:
        try:
            return replace(row, x=self.number(self.cell(cells, place)))
        except InputError as error:
            self.add(row.number, place, f"{error} The x axis needs a number in every row.")
            return row

    def check_labels(self, rows: Sequence[Row]) -> None:
        """Note labels that only some rows have, and those that are spelt in two ways."""
        has_days = any(row.day for row in rows)
        for column in _LABELS:
            spellings: dict[tuple[str, str], Row] = {}
            needed = column == "day" or (column == "replicate" and not has_days)
            needed = needed and any(getattr(row, column) for row in rows)
            for row in rows:
                label = getattr(row, column)
                scope = row.condition if column == "replicate" else ""
                spelling = re.sub(r" |(?<=\d)[.,]0+$", "", label.casefold())
                first = spellings.setdefault((scope, spelling), row)
                if needed and not label:
                    cause = f"It is empty, though other rows have a {column}."
                    self.add(
                        row.number, self.places[column], f"{cause} Fill it in for all or none."
                    )
                elif (other := getattr(first, column)) != label:
                    cause = f"{shorten(label)!r} is {shorten(other)!r} in row {first.number}."
                    advice = "Spell them alike, or more differently if they are not the same."
                    self.add(row.number, self.places[column], f"{cause} {advice}")

    def check_repeats(self, rows: Sequence[Row]) -> None:
        """Note rows that name the same file with the same options."""
        firsts: dict[tuple[str, str], int] = {}
        for row in rows:
            first = firsts.setdefault((os.path.realpath(row.path), repr(row.options)), row.number)
            if first != row.number and row.path is not self.folder:
                cause = f"Row {first} has the same recording, whose cells would count twice."
                self.add(row.number, self.places["file"], cause)

    def add(self, number: int, place: int, problem: str) -> None:
        """Note a mistake in one cell."""
        letters = ("" if place < 26 else chr(64 + place // 26)) + chr(65 + place % 26)
        where = f"Row {number}, column {letters} ({shorten(self.headings[place], 30)})"
        self.mistakes.append((number, f"{where}: {problem}"))

    @staticmethod
    def cell(cells: list[str], place: int) -> str:
        return cells[place] if place < len(cells) else ""


def _label(text: str) -> str:
    return " ".join(unicodedata.normalize("NFC", text).split())


def _find(folder: Path, text: str) -> Path | None:
    """Return the path that a cell names, as Windows and macOS would find it, or None."""
    for spelling in _spellings(text):
        path = Path()
        for part in (folder / user_path(spelling)).parts:
            if not os.path.exists(path / part):
                alike = [name for name in _names_in(path) if _folded(name) == _folded(part)]
                part = alike[0] if len(alike) == 1 else part
            path /= part
        if os.path.exists(path):
            return path
    return None


def _spellings(text: str) -> Iterator[str]:
    yield text
    yield text.strip('"').replace("\\", "/")  # Windows quotes a path that it copies


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()


def _names_in(folder: Path) -> list[str]:
    try:
        return os.listdir(folder)
    except (OSError, ValueError):
        return []
