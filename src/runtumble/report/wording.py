"""Numbers and names as they are shown, alike at the terminal, in a notebook and in a report."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from runtumble.estimate import Estimate, number
from runtumble.formats.points import count_of
from runtumble.infer.findings import Findings
from runtumble.infer.quantities.registry import QUANTITIES

MISSING = "n/a"


class TextTable(NamedTuple):
    header: Sequence[str]
    rows: Sequence[Sequence[str]]

    def __str__(self) -> str:
        lines = [self.header, *self.rows]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        return "\n".join("  ".join(["", *map(str.ljust, line, widths)]).rstrip() for line in lines)


def interval(estimate: Estimate | None) -> str:
    return str(estimate) if estimate else MISSING


def shorten(name: object, length: int = 60) -> str:
    """A user's name on one line. Its two ends are kept, since names tend to differ there."""
    text = "".join(c if c.isprintable() else "?" for c in str(name))
    half = length // 2
    return text if len(text) <= length else f"{text[:half]}…{text[1 - half :]}"


def title_of(key: str, length_unit: str) -> str:
    return QUANTITIES[key].title(length_unit)


def describe_input(findings: Findings) -> str:
    film = findings.summary["input"]
    tracks = count_of(film["tracks"], "simulated track" if findings.simulated else "track")
    files = f" in {len(film['files']):,} replicates" if len(film["files"]) > 1 else ""
    return (
        f"{tracks}{files}, {count_of(film['points'], 'point')}, {film['dims']}D, "
        f"{film['fps']:.4g} frames/s, in {'pixels' if findings.unit == 'pixel' else findings.unit}"
    )


def answer(findings: Findings) -> TextTable:
    """The quantities: corrected if any is, observed, and true if the truth is known."""
    columns = {
        kind.title(): [interval(findings.estimate(kind, key)) for key in QUANTITIES]
        for kind in ("corrected", "observed")
        if kind == "observed" or findings.calibrated
    }
    if truth := findings.summary.get("truth"):
        columns = {"Truth": [number(truth[key]) for key in QUANTITIES], **columns}
    titles = [title_of(key, findings.unit) for key in QUANTITIES]
    return TextTable(["Mean", *columns], list(zip(titles, *columns.values(), strict=True)))


def as_text(heading: str, table: TextTable, warnings: Iterable[str]) -> str:
    """The repr of a result."""
    return "\n".join([heading, str(table), *(f"  warning: {warning}" for warning in warnings)])
