"""Numbers and names as they are shown, alike at the terminal, in a notebook and in a report."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import astuple
from typing import NamedTuple

from runtumble.estimate import Estimate
from runtumble.formats.points import count_of
from runtumble.report.record import Findings

# The four means by their keys in summary.json, each with its name and unit.
MEANS = {
    "speed": ("Run speed", "{length}/s"),
    "run_time": ("Run time", "s"),
    "tumble_time": ("Tumble time", "s"),
    "turn_angle_deg": ("Turn angle", "°"),
}
MISSING = "n/a"


class TextTable(NamedTuple):
    header: Sequence[str]
    rows: Sequence[Sequence[str]]

    def __str__(self) -> str:
        lines = [self.header, *self.rows]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        return "\n".join("  ".join(["", *map(str.ljust, line, widths)]).rstrip() for line in lines)


def number(value: float) -> str:
    """Three significant digits, with trailing zeros, and an exponent only for extremes."""
    rounded = float(f"{value:.3g}")
    if not 1e-4 <= abs(rounded) < 1e7:
        return f"{rounded:.3g}"
    return f"{rounded:.{max(0, 2 - math.floor(math.log10(abs(rounded))))}f}"


def interval(estimate: Estimate | None) -> str:
    """The value and its interval, all to the same decimal place, where that is readable."""
    if not estimate:
        return MISSING
    numbers = astuple(estimate)
    largest = max(map(abs, numbers))
    if 1e-3 <= largest < 1e7 and not 0 < 20 * estimate.low < estimate.high:
        places = max(0, 2 - math.floor(math.log10(max(abs(estimate.value), largest / 2))))
        if (width := estimate.high - estimate.low) > 1e-6 * largest:
            places = max(places, -math.floor(math.log10(width)))  # so that the ends differ
        value, low, high = (f"{x:.{places}f}" for x in numbers)
    else:
        value, low, high = map(number, numbers)
    return f"{value} ({low} to {high})"


def shorten(name: object, length: int = 60) -> str:
    """A user's name on one line. Its two ends are kept, since names tend to differ there."""
    text = "".join(c if c.isprintable() else "?" for c in str(name))
    half = length // 2
    return text if len(text) <= length else f"{text[:half]}…{text[1 - half :]}"


def valid_text(name: object) -> str:
    """Text that UTF-8 can hold, even from a file's name with bytes of another encoding."""
    return str(name).encode(errors="replace").decode()


def name_of(key: str) -> str:
    return MEANS[key][0].lower()


def title_of(key: str, length_unit: str) -> str:
    name, unit = MEANS[key]
    return f"{name} ({unit.format(length=length_unit)})"


def describe_input(findings: Findings) -> str:
    film = findings.summary["input"]
    tracks = count_of(film["tracks"], "simulated track" if findings.simulated else "track")
    files = f" in {len(film['files']):,} replicates" if len(film["files"]) > 1 else ""
    return (
        f"{tracks}{files}, {count_of(film['points'], 'point')}, {film['dims']}D, "
        f"{film['fps']:.4g} frames/s, in {'pixels' if findings.unit == 'pixel' else findings.unit}"
    )


def answer(findings: Findings) -> TextTable:
    """The four means: corrected if any is, observed, and true if the truth is known."""
    columns = {
        kind.title(): [interval(findings.estimate(kind, key)) for key in MEANS]
        for kind in ("corrected", "observed")
        if kind == "observed" or findings.calibrated
    }
    if truth := findings.summary.get("truth"):
        columns = {"Truth": [number(truth[key]) for key in MEANS], **columns}
    titles = [title_of(key, findings.unit) for key in MEANS]
    return TextTable(["Mean", *columns], list(zip(titles, *columns.values(), strict=True)))


def as_text(heading: str, table: TextTable, warnings: Iterable[str]) -> str:
    """The repr of a result."""
    return "\n".join([heading, str(table), *(f"  warning: {warning}" for warning in warnings)])
