"""The tables and the report of a comparison, made from its summary."""

from collections.abc import Mapping
from typing import Any

from runtumble.estimate import from_json
from runtumble.infer.findings import KINDS, Findings
from runtumble.infer.quantities.registry import QUANTITIES
from runtumble.report import comparison_plots, pages
from runtumble.report.wording import (
    TextTable,
    describe_input,
    interval,
    shorten,
    title_of,
)


def differences(summary: dict[str, Any], condition: str, kind: str) -> TextTable:
    """One condition against the reference, in its corrected or its observed means."""
    unit = summary["conditions"][0]["input"]["length_unit"]
    rows = [
        (
            title_of(entry["quantity"], unit),
            interval(from_json(entry["difference"])),
            interval(from_json(entry["ratio"])),
            _verdict(entry),
        )
        for entry in _entries(summary, condition, kind)
    ]
    return TextTable([kind.title(), "Difference", "Ratio", "Verdict"], rows)


def all_differences(summary: dict[str, Any]) -> TextTable:
    rows = [
        (shorten(condition["name"], 30), kind, *row)
        for condition in summary["conditions"][1:]
        for kind in KINDS
        for row in differences(summary, condition["name"], kind).rows
    ]
    return TextTable(["Condition", "Kind", "Mean", "Difference", "Ratio", "Verdict"], rows)


def comparison_page(
    conditions: Mapping[str, Findings], summary: dict[str, Any], figures: pages.Figures
) -> str:
    contrasts = [
        {
            "name": name,
            "headline": _headline(summary, name),
            "tables": [differences(summary, name, kind) for kind in KINDS],
        }
        for name in list(conditions)[1:]
    ]
    return pages.fill(
        "comparison.html",
        summary=summary,
        contrasts=contrasts,
        means=[_means(summary, kind) for kind in KINDS],
        about={name: describe_input(findings) for name, findings in conditions.items()},
        simulated=[name for name, findings in conditions.items() if findings.simulated],
        images=pages.inline(figures),
        most_drawn=comparison_plots.MOST_DRAWN,
    )


def _entries(summary: dict[str, Any], condition: str, kind: str) -> list[dict[str, Any]]:
    return [e for e in summary["differences"] if (e["condition"], e["kind"]) == (condition, kind)]


def _verdict(entry: dict[str, Any]) -> str:
    if not entry["differs"]:
        return "not clear"
    return "higher" if entry["difference"]["value"] > 0 else "lower"


def _headline(summary: dict[str, Any], condition: str) -> str:
    """What differs, by the corrected means where there are any."""
    kind = "corrected" if _entries(summary, condition, "corrected") else "observed"
    entries = _entries(summary, condition, kind)
    if not entries:
        return "Nothing could be compared."
    changes = [
        f"{QUANTITIES[entry['quantity']].name} is "
        + (f"{abs(entry['ratio']['value'] - 1):.0%} " if entry["ratio"] else "")
        + _verdict(entry)
        for entry in entries
        if entry["differs"]
    ]
    if not changes:
        return f"No {kind} mean differs clearly. The intervals show how large a difference may be."
    return f"By the {kind} means, {'; '.join(changes)}."


def _means(summary: dict[str, Any], kind: str) -> TextTable:
    unit = summary["conditions"][0]["input"]["length_unit"]
    rows = []
    for condition in summary["conditions"]:
        own = condition["input"]["length_unit"]
        name = shorten(condition["name"]) + (f" (speed in {own}/s)" if own != unit else "")
        if any(condition[kind].values()):
            rows.append((name, *(interval(from_json(condition[kind][key])) for key in QUANTITIES)))
    return TextTable([kind.title(), *(title_of(key, unit) for key in QUANTITIES)], rows)
