"""Reading and fitting files of turn angles: a list, a histogram, or an analysis's events.csv."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from runtumble.aliases import Bools, Floats, Ints
from runtumble.errors import InputError, require_choice
from runtumble.io.tables.columns import (
    Choices,
    Column,
    GivenChoices,
    Names,
    assign,
    candidates,
    fetch_columns,
    parse_choices,
)
from runtumble.io.tables.header import Heading, Table
from runtumble.io.tables.open_table import open_table
from runtumble.io.tables.values import labels, numbers
from runtumble.io.trackers.dialect import COMMON_NAMES
from runtumble.io.units import SECONDS_IN, known_unit
from runtumble.messages import count_of
from runtumble.turns.fitting.fit_turns import fit_turns
from runtumble.turns.fitting.turn_fit import TurnFit

_CENTRE_ROUNDING = 0.1  # of a bin's width, by which a rounded centre may be off
_MOST_BINS = 100_000

_HALF_TURN = {"deg": 180.0, "rad": np.pi}
_HALF_TURN_ROUNDING = 1.001  # π may be written as 3.142
_COLUMN_NAMES: Names = {
    "angle": [
        *("angle", "angles", "turnangle", "turnangles", "turningangle", "tumbleangle"),
        *("tumbleangles", "reorientationangle", "psi", "ψ", "theta", "θ"),
        *("bincentre", "bincenter", "bincentres", "bincenters", "centre", "center"),
        *("deg", "degrees", "rad", "radians"),
    ],
    "count": ["count", "counts", "frequency", "freq"],
    "duration": ["duration", "durations", "tumbleduration", "tumbletime"],
    "track": [name for name in COMMON_NAMES["track"] if name != "id"],  # "id" numbers the rows
    "file": ["file"],
}
_EVENT_NAMES: Names = {name: [name] for name in ("kind", "start", "end", "complete")}
# Beside a column of angles, these would make the file a histogram that has lost its counts.
_FREQUENCY_NAMES = {
    *("probability", "density", "pdf", "fraction", "proportion", "percent", "percentage"),
    *("n", "number"),
}
_LONG_TURN = 5  # s; a longer usual turn suggests that the durations are in ms


@dataclass(frozen=True, eq=False, repr=False)
class AngleList:
    """Turn angles in radians, from 0 to π."""

    angles: Floats
    durations: Floats | None = None  # s; NaN where a turn has none
    tracks: Ints | None = None  # per angle: a number that its track's other angles share
    notices: tuple[str, ...] = ()

    def __repr__(self) -> str:
        return f"AngleList({count_of(len(self.angles), 'angle')})"


@dataclass(frozen=True, eq=False, repr=False)
class AngleHistogram:
    """Counts of turn angles in adjoining bins, whose edges are in radians within 0 to π."""

    edges: Floats
    counts: Ints
    notices: tuple[str, ...] = ()

    def __repr__(self) -> str:
        return f"AngleHistogram({self.counts.sum():,} angles in {len(self.counts)} bins)"


def read_angles(
    path: str | os.PathLike[str],
    *,
    unit: str | None = None,
    columns: GivenChoices | str | None = None,
) -> AngleList | AngleHistogram:
    """Read turn angles, or a histogram of them. Signed angles lose their sign.

    A list has the column `angle_deg`, and perhaps `duration` and `track`. A histogram has
    `angle_deg`, the bins' centres, and `count`. `unit`, "deg" or "rad", overrides the header, and
    `columns` says which column is which.
    """
    if unit is not None:
        require_choice("angle unit", unit, _HALF_TURN)
    choices = parse_choices(columns, _COLUMN_NAMES)

    def has_angles(headings: Sequence[Heading]) -> bool:
        return "angle" in candidates(headings, _COLUMN_NAMES, choices)

    table = open_table(Path(path), has_angles, choices.get("sheet"))
    found = fetch_columns(table, _roles(table, choices))
    turns, notices = _half_turns(found, unit)
    if "count" not in {*found, *choices}:
        _refuse_untitled_histogram(table, found, turns)
    if "count" in found:
        edges, counts, more = _histogram_bins(turns, found["angle"], found["count"])
        return AngleHistogram(np.pi * edges, counts, _with_file_name(path, notices + more))
    kept = ~np.isnan(turns)
    if "kind" not in found and (empty := _rows_with_content(found, ~kept)):
        notices.append(f"Left out {count_of(empty, 'row')} with no angle.")
    if "angle" not in candidates(table.headings, _COLUMN_NAMES, choices) and table.headings[0].text:
        notices.append(f"The numbers under {table.headings[0].text!r} were taken for angles.")
    declined = choices.get("duration", "") is None  # Events have them by start and end too.
    durations = None if declined else _durations(found, kept)
    if durations is not None and (usual := np.nanmedian(durations)) > _LONG_TURN:
        notices.append(f"A usual turn lasts {usual:g} s. If that is ms, use the title duration_ms.")
    return AngleList(
        angles=np.pi * np.minimum(np.abs(turns[kept]), 1),
        durations=durations,
        tracks=_track_numbers(found, kept),
        notices=_with_file_name(path, notices),
    )


def fit_file(path: Path, *, unit: str | None, columns: str | None, **options: Any) -> TurnFit:
    """Read angles or a histogram, and fit them by `fit_turns` with these `options`."""
    data = read_angles(path, unit=unit, columns=columns)
    try:
        if isinstance(data, AngleHistogram):
            fit = fit_turns(data.edges, counts=data.counts, **options)
        else:
            if options.get("method") != "paper":  # That method has no use for durations.
                data = _without_missing_durations(data)
            fit = fit_turns(data.angles, durations=data.durations, groups=data.tracks, **options)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return replace(fit, warnings=data.notices + fit.warnings)


def _histogram_bins(
    centres: Floats, angle: Column, count: Column
) -> tuple[Floats, Ints, list[str]]:
    """Return edges from 0 to 1, counts and notices, given the bins' `centres` in half turns.

    Bins must be equally wide. One that is missing between others counts as empty, and signed bins
    are folded over.
    """
    counts = numbers(count, whole=True)
    count.refuse(counts < 0, "is a negative count. Correct the entry.")
    count.refuse(np.isnan(counts) & ~np.isnan(centres), "is no count. Write 0 for an empty bin.")
    angle.refuse(
        np.isnan(centres) & ~np.isnan(counts), "is no bin centre. Correct or remove the row."
    )
    rows = np.flatnonzero(~np.isnan(centres))
    rows = rows[np.argsort(centres[rows])]
    if len(rows) < 2 or not counts[rows].any():
        raise InputError(
            f"{angle.table.name}: a histogram needs two bins or more, and some counts."
        )
    place, width = _bin_numbers(centres, rows, angle)
    lowest = centres[rows[0]]
    notices = []
    if missing := int(place[-1] + 1 - len(place)):
        notices.append(f"Took {count_of(missing, 'bin')} without a row to be empty.")
    if lowest == 0:
        notices.append(
            "The first bin is centred on 0. If the angles are lower edges, give centres."
        )
    elif np.allclose([lowest, centres[rows[-1]]], [width, 1], atol=_CENTRE_ROUNDING * width):
        notices.append(
            "The last bin is centred on a half turn. If the angles are upper edges, give centres."
        )
    if lowest < 0:
        place, lowest = _folded(place, lowest, width, angle)
    filled = np.bincount(place, weights=counts[rows]).astype(np.int64)
    # Rounded centres leave the outer edges just beside 0 and a half turn.
    ends = lowest + width * np.array([-0.5, len(filled) - 0.5])
    low, high = np.where(
        np.abs(ends - np.rint(ends)) < _CENTRE_ROUNDING * width, np.rint(ends), ends
    )
    return np.clip(np.linspace(low, high, len(filled) + 1), 0, 1), filled, notices


def _bin_numbers(centres: Floats, rows: Ints, angle: Column) -> tuple[Ints, float]:
    """Return each row's bin number, and the width of a bin."""
    steps = np.diff(centres[rows])
    if steps.min() * _MOST_BINS < 1:
        raise angle.error(rows[steps.argmin() + 1], "repeats a bin. Give each bin one row.")
    jumps = np.rint(steps / steps.mean(where=steps < 1.5 * steps.min()))
    place = np.concatenate([[0], np.cumsum(jumps)]).astype(np.int64)
    width = float(steps.sum() / place[-1])
    misses = np.abs((centres[rows] - centres[rows[0]]) / width - place)
    if misses.max() > _CENTRE_ROUNDING:
        raise angle.error(
            rows[misses.argmax()],
            "breaks the even spacing of the bins. Use bins of one width, or list the angles.",
        )
    return place, width


def _folded(place: Ints, lowest: float, width: float, angle: Column) -> tuple[Ints, float]:
    """Return bin numbers by distance from 0, and the centre of the first: 0, or half a width."""
    half_widths = round(2 * lowest / width)
    if abs(2 * lowest / width - half_widths) > 2 * _CENTRE_ROUNDING:
        raise InputError(
            f"{angle.table.name}: its signed bins are not symmetric about 0, so left and right "
            "turns cannot be pooled. Bin the absolute angles instead."
        )
    return np.abs(half_widths + 2 * place) // 2, half_widths % 2 * width / 2


def _roles(table: Table, choices: Choices) -> dict[str, int]:
    """Return the index of the column that holds each quantity. One must hold angles."""
    names = {heading.name for heading in table.headings}
    roles = assign(table, {**_COLUMN_NAMES, **(_EVENT_NAMES if "kind" in names else {})}, choices)
    if "angle" not in roles:
        if len(table.headings) == 1 and not roles:
            return {"angle": 0}
        remedy = "Title one angle_deg, or choose it with --columns angle=TITLE."
        if not any(names):
            remedy = (
                "If it is one column with decimal commas, add a first line angle_deg. "
                "Otherwise title its columns, or choose one by number with --columns angle=1."
            )
        elif {"x", "y"} <= names:
            remedy = "If it holds tracks, use `runtumble analyze`."
        raise InputError(f"{table.name} has no column of angles. {table.listing()}. {remedy}")
    return roles


def _refuse_untitled_histogram(table: Table, found: Mapping[str, Column], turns: Floats) -> None:
    """Refuse bin centres that would pass for turns because their counts have an unknown title."""
    used = [column.heading for column in found.values()]
    others = [heading for heading in table.headings if heading not in used]
    steps = np.diff(np.sort(turns[~np.isnan(turns)]))
    evenly_spaced = len(steps) > 3 and steps.min() > 0.9 * steps.max() > 0
    suspects = [heading for heading in others if evenly_spaced or heading.name in _FREQUENCY_NAMES]
    if suspects:
        raise InputError(
            f"{table.name} may be a histogram, but its column {suspects[-1].text!r} is not titled "
            "count. A histogram needs the number of turns in each bin, under that title or named "
            "with --columns count=TITLE. If each row is one turn, give --columns count=none."
        )


def _half_turns(found: Mapping[str, Column], unit: str | None) -> tuple[Floats, list[str]]:
    """Return each row's signed angle as a fraction of 180° (NaN if it has none), and notices."""
    column = found["angle"]
    values = numbers(column)
    if "kind" in found:
        values = np.where(_equals_word(found["kind"], "run"), np.nan, values)
    if np.isnan(values).all():
        raise InputError(f"{column.table.name} has no angles. Check that it is the right file.")
    unit, notices = _unit(column, float(np.nanmax(np.abs(values))), unit)
    turns = values / _HALF_TURN[unit]
    column.refuse(
        np.abs(turns) > _HALF_TURN_ROUNDING,
        f"is beyond a half turn in {unit}. Check the unit (--unit), and give turns "
        "from 0 to 180 degrees or from -180 to 180.",
    )
    if np.any(turns < 0):
        notices.append("Angles are signed. Turns to the left and to the right were pooled.")
    return turns, notices


def _unit(column: Column, largest: float, given: str | None) -> tuple[str, list[str]]:
    """Return the angles' unit, as given, stated or inferred from their size, and notices."""
    stated, name = column.heading.unit or known_unit(column.heading.name), column.table.name
    if given is not None:
        if stated in (None, given):
            return given, []
        return given, [f"The given unit, {given}, overrides the file's {stated}."]
    if stated == "deg" and largest <= np.pi * _HALF_TURN_ROUNDING:
        return stated, ["No angle is above π. If they are radians, give --unit rad."]
    if stated in _HALF_TURN:
        return stated, []
    if stated is not None:
        raise InputError(f"{name}: {stated!r} is not a unit of angle. Give --unit deg or rad.")
    if largest <= 2 * np.pi * _HALF_TURN_ROUNDING:
        raise InputError(
            f"{name}: the angles have no unit and none is above {largest:.3g}, so they may be "
            "radians or degrees. Give --unit rad or --unit deg, or title the column angle_deg."
        )
    return "deg", ["The angles have no unit. Too large for radians, they were read as degrees."]


def _equals_word(column: Column, word: str) -> Bools:
    """Return whether each cell of the column is this word, in any case."""
    names, codes = labels(column)
    return np.array([str(name).lower() == word for name in names] + [False])[codes]


def _rows_with_content(found: Mapping[str, Column], among: Bools) -> int:
    """Count the rows `among` these that are not blank, since blank rows are not worth a notice."""
    rows = zip(*(column.values.filter(among).to_pylist() for column in found.values()), strict=True)
    return sum(any(str(cell).strip() for cell in row) for row in rows)


def _durations(found: Mapping[str, Column], kept: Bools) -> Floats | None:
    """Return the durations of the `kept` rows in s, or None if there are none."""
    if "duration" in found:
        column, values = found["duration"], numbers(found["duration"])
    elif "start" in found and "end" in found:
        column, values = found["end"], numbers(found["end"]) - numbers(found["start"])
    else:
        return None
    column.refuse(values < 0, "gives a negative duration. Correct or clear the entry.")
    if "complete" in found:  # a tumble cut off by its track's end lasted longer than it shows
        values = np.where(_equals_word(found["complete"], "false"), np.nan, values)
    unit = column.heading.unit or "s"
    if unit not in SECONDS_IN:
        raise InputError(
            f"{column.table.name}: durations are in {unit!r}. Convert them to s, "
            "or leave them out with --columns duration=none."
        )
    return None if np.isnan(values[kept]).all() else values[kept] * SECONDS_IN[unit]


def _track_numbers(found: Mapping[str, Column], kept: Bools) -> Ints | None:
    """Number the tracks of the `kept` rows, keeping apart those of different files."""
    if "track" not in found:
        return None
    keys = np.column_stack([labels(found[role])[1] for role in ("track", "file") if role in found])
    unknown = np.flatnonzero(keys[:, 0] < 0)
    keys[unknown, 0] = -1 - unknown  # a turn with no track stands alone
    return np.unique(keys[kept], axis=0, return_inverse=True)[1].ravel()


def _with_file_name(path: str | os.PathLike[str], notices: list[str]) -> tuple[str, ...]:
    return tuple(f"{Path(path).name}: {notice}" for notice in notices)


def _without_missing_durations(data: AngleList) -> AngleList:
    """Drop the turns that have no duration; or all durations, if most turns lack one."""
    if data.durations is None or (timed := ~np.isnan(data.durations)).all():
        return data
    if timed.mean() < 0.5:
        notice = "Most turns have no duration, so the angles were fitted alone."
        return replace(data, durations=None, notices=(*data.notices, notice))
    notice = (
        f"{np.count_nonzero(~timed):,} turns with no duration were left out of the fit. "
        "To fit all angles without durations, give --columns duration=none."
    )
    tracks = None if data.tracks is None else data.tracks[timed]
    return AngleList(data.angles[timed], data.durations[timed], tracks, (*data.notices, notice))
