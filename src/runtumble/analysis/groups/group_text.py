"""The tables and sentences that tell of a recording's groups and of its changes in time."""

from collections.abc import Sequence

from runtumble.analysis.result_data import ResultData
from runtumble.analysis.schema import ChangeSummary, GroupSummary, Kind, Split
from runtumble.analysis.wording import MISSING, TextTable, interval, listed, shown, title_of
from runtumble.estimate import Estimate, from_json
from runtumble.quantities.registry import QUANTITIES, shown_first

POOLED: dict[Split, str] = {
    "population": "It averages over populations that differ. Quote each population's own value.",
    "surface": "It mixes free cells with cells on a surface. Quote each group's own value.",
    "time": "It changes during the recording, and this is only its mean. Quote the time course.",
}
CIRCLING = "Some cells swim along a surface, but the correction assumes that all swim alike."
HEADINGS: dict[Split, str] = {
    "population": "Populations",
    "surface": "Free and on a surface",
    "time": "Time course",
}
_MARKS = {"good": "", "model-dependent": " †", "poor": " ‡", "observed": " *"}
_MEANINGS = {
    " †": "model-dependent",
    " ‡": "poor: do not quote it",
    " *": "observed, not corrected",
}
_BRIEF = ("speed", "large_turn_frequency")
_TIME_COLUMNS = 4  # quantities in the table of a time course, besides any drift


def pooling_warnings(groups: Sequence[GroupSummary], changes: Sequence[ChangeSummary]) -> list[str]:
    """Return a warning for each way in which the pooled values mislead."""
    shares = {
        by: {g["name"]: g["share"]["value"] for g in groups if g["by"] == by} for by in HEADINGS
    }
    sentences = []
    if populations := shares["population"]:
        who = "free cells" if shares["surface"] else "cells"
        each = listed([f"{name} ({share:.0%})" for name, share in populations.items()])
        sentences.append(
            f"The {who} form {len(populations)} populations, with these shares of the tracked "
            f"time: {each}. The pooled values mix them, so quote those of each population."
        )
    if shares["surface"]:
        sentences.append(
            f"The cells spend {shares['surface']['surface']:.0%} of their time on a surface. The "
            "pooled values mix that with free swimming, so quote those of the free cells."
        )
    if changes:
        advice = (
            "quote the time course" if shares["time"] else "get a time course with --every SECONDS"
        )
        sentences.append(
            f"{' '.join(map(describe_change, changes))} The pooled values average over this "
            f"change, so {advice}."
        )
    return sentences


def surface_warnings(circling: Estimate | None, planar: bool, held_in_plane: bool) -> list[str]:
    """Return a warning if some cells swim along a surface, and cannot be split from the others."""
    if held_in_plane:
        return [
            "Nearly all of these cells swim along a surface, but the analysis assumed that they "
            "swim in 3D. Use --geometry planar."
        ]
    if not circling:
        return []
    seen = (
        "Cells swim in circles, as they do on a surface, for at least "
        f"{circling.value:.0%} of their running time."
    )
    if planar:
        return [
            f"{seen} The analysis therefore assumed that all cells lie in a plane. If the others "
            "swim in 3D, their speed is too low here, and their turn angles are distorted. Record "
            "either at the surface or far from it."
        ]
    return [
        f"{seen} The correction assumes that they swim in 3D, which makes their speed too high by "
        "about a quarter. Cells also tumble less on a surface. If all are on the surface, use "
        "--geometry planar. Otherwise, focus further from the glass."
    ]


def within(name: str, sentence: str) -> str:
    """Return a sentence about one group, for the whole recording's warnings."""
    return f"In the group “{name}”: {sentence[0].lower()}{sentence[1:]}"


def describe_change(change: ChangeSummary) -> str:
    """Return a sentence or two on how one quantity changes."""
    name, size = QUANTITIES[change["quantity"]].name, change["size"]
    sign = 1 if size["value"] > 0 else -1
    low, high = sorted(100 * sign * size[end] for end in ("low", "high"))
    amount = f"{abs(size['value']):.0%} ({low:.0f} to {high:.0f})"
    moves = "rises" if sign > 0 else "falls"
    if change["kind"] == "fading":
        return (
            f"The {name} falls steadily, by {amount}, as it does when oxygen runs out or light "
            "harms the cells."
        )
    if change["kind"] == "drift":
        return f"The {name} {moves} gradually, by {amount}."
    if not (onset := change["onset"]):
        return f"The {name} varies by {amount} of its mean, but not in one step or one trend."
    adaptation = change["adaptation_time"]
    seconds = "{value:.1f} s ({low:.1f} to {high:.1f})".format_map
    after = "shows no clear recovery"
    if adaptation:
        after = f"recovers with an adaptation time of {seconds(adaptation)}"
    return f"At {seconds(onset)} the observed {name} {moves} by {amount}, and {after}."


def brief_tables(data: ResultData) -> dict[str, TextTable]:
    """Return by its title a table for each kind of split, with a row for each group."""
    tables = {}
    for by, heading in HEADINGS.items():
        if groups := [group for group in data.groups if group["by"] == by]:
            header = ["Group", "Share", *(title_of(key, data.unit) for key in _BRIEF)]
            rows = [
                (g["name"], _share(g), *(_value(data, g, key) for key in _BRIEF)) for g in groups
            ]
            tables[heading] = TextTable(header, rows)
    if walls := wall_table(data):
        tables["Walls"] = walls
    return tables


def full_table(data: ResultData, by: Split) -> TextTable:
    """Return the main values of one kind of split: groups in columns, or stretches in rows."""
    groups = [group for group in data.groups if group["by"] == by]
    known = {key for group in groups for key in QUANTITIES if group["observed"].get(key)}
    keys = shown_first(known)
    if by == "time":
        keys = [key for k, key in enumerate(keys) if k < _TIME_COLUMNS or key == "drift"]
    titles = [title_of(key, data.unit) for key in keys]
    values = [[_value(data, group, key) for key in keys] for group in groups]
    if by == "time":
        rows = [(g["name"], *own) for g, own in zip(groups, values, strict=True)]
        return TextTable(["Time", *titles], rows)
    shares = ("Share of the tracked time", *map(_share, groups))
    header = ["Quantity", *(group["name"].capitalize() for group in groups)]
    return TextTable(header, [shares, *zip(titles, *values, strict=True)])


def wall_table(data: ResultData) -> TextTable | None:
    """Return a row for each wall, if there are any."""
    rows = [
        (
            wall["side"],
            *(interval(from_json(x)) for x in (wall["residence_time"], wall["circling_radius"])),
            wall["handedness"] or "unclear",
        )
        for group in data.groups
        for wall in group.get("walls", [])
    ]
    radius = title_of("circling_radius", data.unit)
    return TextTable(["Wall", "Residence time (s)", radius, "Direction"], rows) if rows else None


def caption(data: ResultData, tables: Sequence[TextTable]) -> str:
    """Return what kind of values these tables hold, and the meaning of the marks that they use."""
    cells = [cell for table in tables for row in table.rows for cell in row]
    used = (mark for mark in _MEANINGS if any(cell.endswith(mark) for cell in cells))
    marks = (f"{mark} {_MEANINGS[mark].capitalize()}." for mark in used)
    return f"The groups' values are {_kind(data)}, with 95% intervals.{''.join(marks)}"


def _kind(data: ResultData) -> Kind:
    return "corrected" if any(group["grades"] for group in data.groups) else "observed"


def _share(group: GroupSummary) -> str:
    return "{value:.2f} ({low:.2f} to {high:.2f})".format(**group["share"])


def _value(data: ResultData, group: GroupSummary, key: str) -> str:
    """Return a group's corrected value, or else its observed one, with a mark for its grade."""
    if corrected := from_json(group["corrected"].get(key)):
        return shown(key, corrected) + _MARKS[group["grades"][key]["grade"]]
    if observed := from_json(group["observed"].get(key)):
        return shown(key, observed) + _MARKS["observed"] * (_kind(data) == "corrected")
    return MISSING
