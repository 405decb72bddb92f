"""The tables and sentences of a comparison, made from its summary."""

import math
from collections.abc import Collection, Iterator, Sequence
from typing import Any

import pandas as pd

from runtumble.analysis.result_data import KINDS
from runtumble.analysis.schema import Kind
from runtumble.analysis.wording import (
    MISSING,
    MODEL_MARK,
    TextTable,
    listed,
    shorten,
    shown,
    title_of,
)
from runtumble.estimate import number
from runtumble.experiments.comparison_schema import (
    ComparisonSummary,
    ConditionSummary,
    Difference,
    RecordingSummary,
    ReplicateSummary,
    Stored,
    restored,
)
from runtumble.messages import count_of
from runtumble.quantities.registry import QUANTITIES, shown_first

CLEAR = ("higher", "lower")
SUPERPLOT = "superplot_"  # and a quantity's key make the name of a figure
OVERLAYS = ("speed", "run_time", "tumble_time", "turn_angle", "msd")
_MOTILE = "swimming_share"
_HARDLY_MOTILE = 0.1
_ENDS = {"": "value", "_low": "low", "_high": "high"}
_LABELS = ("condition", "reference", "kind", "quantity")
_TESTS = ("differs", "p_value", "p_adjusted", "verdict")


def is_experiment(summary: ComparisonSummary) -> bool:
    """Tell whether a summary is that of a sample sheet, and not of `compare`."""
    return "reused" in summary


def main_keys(known: Collection[str]) -> list[str]:
    """Return those of the keys that an analysis shows first, and the motile fraction."""
    return [key for key in dict.fromkeys([*shown_first(known), _MOTILE]) if key in known]


def shared_kinds(summary: ComparisonSummary) -> dict[str, Kind]:
    """Return the kind in which each quantity is shown for all conditions side by side.

    It is corrected only if all can be. A few stray tracks in a non-motile control do not count.
    """
    conditions = summary["conditions"]
    swimming = [each for each in conditions if not _hardly_swims(each)]
    kinds: dict[str, Kind] = {}
    for key in QUANTITIES:
        for chosen in (conditions, swimming):
            if own := {each["kinds"][key] for each in chosen if key in each["kinds"]}:
                kinds[key] = "observed" if "observed" in own else "corrected"
    return kinds


def figure_formats(summary: ComparisonSummary) -> dict[str, tuple[str, ...]]:
    """Return the name of each of the report's figures, with the formats in which it is saved."""
    printed = ["ratios", *(SUPERPLOT + key for key in main_keys(shared_kinds(summary)))]
    return dict.fromkeys(printed, ("png", "svg", "pdf")) | dict.fromkeys(OVERLAYS, ("png", "svg"))


def entries(summary: ComparisonSummary, condition: str, kind: Kind) -> list[Difference]:
    """Return one condition's observed or corrected differences from the reference."""
    return [e for e in summary["differences"] if (e["condition"], e["kind"]) == (condition, kind)]


def main_entries(summary: ComparisonSummary, condition: str) -> list[Difference]:
    """Return a condition's main differences, each corrected if both sides can be."""
    pair = [c for c in summary["conditions"] if c["name"] in (condition, summary["reference"])]
    best = {entry["quantity"]: entry for entry in entries(summary, condition, "observed")}
    for entry in entries(summary, condition, "corrected"):
        if all(each["kinds"][entry["quantity"]] == "corrected" for each in pair):
            best[entry["quantity"]] = entry
    return [best[key] for key in main_keys(best)]


def leading_kind(chosen: Sequence[Difference]) -> Kind:
    """Return whether most of the differences are corrected or observed, for their heading."""
    kinds = [entry["kind"] for entry in chosen if entry["quantity"] != _MOTILE]
    return "corrected" if kinds and 2 * kinds.count("corrected") >= len(kinds) else "observed"


def exception(entry: Difference, kind: Kind) -> str:
    """Return a mark such as ", observed" for a difference that is not of its heading's kind."""
    return f", {entry['kind']}" if entry["kind"] != kind and entry["quantity"] != _MOTILE else ""


def differences(summary: ComparisonSummary, chosen: Sequence[Difference]) -> TextTable:
    """Tabulate the chosen entries, each with its difference, ratio, p-value and verdict."""
    unit, kind = summary["conditions"][0]["input"]["length_unit"], leading_kind(chosen)
    rows = [
        (
            title_of(e["quantity"], unit) + exception(e, kind),
            _interval(e["difference"]),
            _ratio(e),
            p_text(e["p_adjusted"]),
            e["verdict"],
        )
        for e in chosen
    ]
    p_title = "Adjusted p" if len(summary["conditions"]) > 2 else "p"
    return TextTable([kind.title(), "Difference", "Ratio", p_title, "Verdict"], rows)


def brief_differences(summary: ComparisonSummary, condition: str) -> TextTable:
    """Return a table that fits a terminal, with the difference only where there is no ratio."""
    chosen = main_entries(summary, condition)
    (kind, _, *header), full_rows = differences(summary, chosen)
    rows = [
        (title, ratio if entry["ratio"] else f"difference {difference}", *rest)
        for entry, (title, difference, ratio, *rest) in zip(chosen, full_rows, strict=True)
    ]
    return TextTable([kind, *header], rows)


def overview(summary: ComparisonSummary) -> TextTable:
    """Tabulate the main differences of every condition, or the values of the only one."""
    if len(summary["conditions"]) == 1:
        return main_values(summary)
    rows = [
        (shorten(name, 30), table.header[0].lower(), *row)
        for name in (condition["name"] for condition in summary["conditions"][1:])
        for table in [brief_differences(summary, name)]
        for row in table.rows
    ]
    return TextTable(["Condition", "Kind", "Quantity", "Ratio", "Adjusted p", "Verdict"], rows)


def headline(summary: ComparisonSummary, condition: str) -> str:
    """Return a sentence or two on what differs, by the corrected values where there are any."""
    if not (chosen := main_entries(summary, condition)):
        return "Nothing could be compared."
    kind = leading_kind(chosen)
    changes: dict[Kind, list[str]] = {each: [] for each in KINDS}
    for e in (entry for entry in chosen if entry["verdict"] in CLEAR):
        change = f"{QUANTITIES[e['quantity']].name} is {_size_of_change(e)}{e['verdict']}"
        changes[e["kind"] if exception(e, kind) else kind].append(change)
    few = [e["verdict"] == "too few replicates" for e in chosen if e["verdict"] not in CLEAR]
    if found := [f"The {each} {listed(own)}." for each, own in changes.items() if own]:
        rest = " The replicates are too few to judge the rest." if few and all(few) else ""
        return " ".join(found) + rest
    if all(few):
        return "The replicates are too few to tell whether anything differs."
    return (
        "None of the main values differs clearly. Each interval shows what could have been missed."
    )


def paper_table(summary: ComparisonSummary, keys: Collection[str] = QUANTITIES) -> TextTable:
    """Tabulate quantities against conditions. No row mixes corrected and observed values."""
    conditions = summary["conditions"]
    unit = conditions[0]["input"]["length_unit"]
    rows = [
        ("Replicates", "", *(str(c["replicates"]) for c in conditions)),
        ("Tracks analysed", "", *(str(c["tracks"]) for c in conditions)),
        ("Intervals from", "", *map(_source_of_intervals, conditions)),
    ]
    if summary["group"]:
        rows.append(("Group", "", *[summary["group"]] * len(conditions)))
    for key, kind in shared_kinds(summary).items():
        quantity, cells = QUANTITIES[key], []
        for condition in conditions:
            own, mean = condition["input"]["length_unit"], condition[kind][key]
            # A spreadsheet would take a leading hyphen for a formula.
            cell = _interval(mean, key).replace("-", "−")
            if mean and quantity.has_length and own != unit:
                cell += f" {quantity.unit.format(length=own)}"
            if mean and (count := condition["counts"][kind][key]) < condition["replicates"]:
                cell += f", n = {count}"
            marked = mean and kind == "corrected" and key in condition["model_dependent"]
            cells.append(f"{cell} {MODEL_MARK}" if marked else cell)
        if key in keys:
            rows.append((quantity.title(unit), kind, *cells))
    return TextTable(["Quantity", "Kind", *(c["name"] for c in conditions)], rows)


def main_values(summary: ComparisonSummary) -> TextTable:
    """Tabulate the main quantities against conditions."""
    return paper_table(summary, main_keys(shared_kinds(summary)))


def describe_design(summary: ComparisonSummary) -> str:
    """Return a phrase that counts the recordings, replicates, days and conditions."""
    days = {each["day"] for each in summary["replicates"]} - {""}
    return (
        f"{count_of(len(summary['recordings']), 'recording')} in "
        f"{count_of(len(summary['replicates']), 'replicate')} of "
        f"{count_of(len(summary['conditions']), 'condition')}"
        + (f", on {count_of(len(days), 'day')}" if days and is_experiment(summary) else "")
        + (f", of the group “{shorten(summary['group'])}” only" if summary["group"] else "")
    )


def recording_name(entry: RecordingSummary) -> str:
    """Return a recording's condition, replicate and file, as in "wt, day 1: a.tif"."""
    day = "" if entry["day"] in entry["replicate"] else entry["day"]
    labels = filter(None, [entry["condition"], day, entry["replicate"]])
    return f"{', '.join(shorten(label, 40) for label in labels)}: {shorten(entry['file'])}"


def p_text(p: float | None) -> str:
    """Return a p-value to two digits, or three where two would round it to 0.05."""
    if p is None:
        return MISSING
    return "<0.0001" if p < 1e-4 else f"{p:#.{3 if 0.049 < p < 0.051 else 2}g}"


def difference_frame(summary: ComparisonSummary) -> pd.DataFrame:
    """Return the table of differences.csv."""
    numbers = [(measure, end) for measure in ("difference", "ratio") for end in _ENDS]
    stored: list[Any] = summary["differences"]
    rows = [
        [
            *(entry[name] for name in _LABELS),
            *((entry[measure] or {}).get(_ENDS[end]) for measure, end in numbers),
            *(entry[name] for name in _TESTS),
        ]
        for entry in stored
    ]
    names = [measure + end for measure, end in numbers]
    frame = pd.DataFrame(rows, columns=[*_LABELS, *names, *_TESTS])
    return frame.astype(dict.fromkeys([*names, "p_value", "p_adjusted"], float))


def value_frame(items: Sequence[RecordingSummary] | Sequence[ReplicateSummary]) -> pd.DataFrame:
    """Return the tidy table of recordings.csv or replicates.csv."""
    first: Any = items[0]
    labels = [name for name in ("condition", "replicate", "file") if name in first]
    columns = [*labels, "kind", "quantity", *_ENDS.values(), "day"]
    columns += ["grade"] if "grades" in first else []
    columns += [f"{name} (sheet)" if name in columns else name for name in first["columns"]]

    def rows(item: Any) -> Iterator[list[Any]]:
        for kind in KINDS:
            for key, mean in item[kind].items():
                row = [*(item[name] for name in labels), kind, key, *mean.values(), item["day"]]
                if "grades" in item:
                    row.append(item["grades"].get(key, "") if kind == "corrected" else "")
                yield [*row, *item["columns"].values()]

    return pd.DataFrame([row for item in items for row in rows(item)], columns=columns)


def _hardly_swims(condition: ConditionSummary) -> bool:
    motile = restored(condition["observed"][_MOTILE])
    return bool(motile and motile.value < _HARDLY_MOTILE)


def _source_of_intervals(condition: ConditionSummary) -> str:
    if condition["resampled"] == "tracks":
        return "tracks"
    return "days" if 1 < condition["days"] < condition["replicates"] else "replicates"


def _interval(given: Stored | None, key: str | None = None) -> str:
    """Return a value with its interval, which may be too wide to give."""
    if not (estimate := restored(given)):
        return MISSING
    if math.isnan(estimate.high):
        return f"{number(estimate.value)} (no interval)"
    return shown(key, estimate) if key else str(estimate)


def _upper_bound(entry: Difference) -> float | None:
    """Return the ratio's upper bound if only that is known, and it is below 1."""
    ratio = restored(entry["ratio"])
    is_bound = ratio and QUANTITIES[entry["quantity"]].is_bound(ratio)
    return ratio.high if ratio and is_bound and ratio.high < 1 else None


def _ratio(entry: Difference) -> str:
    bound = _upper_bound(entry)
    return f"under {number(bound)}" if bound else _interval(entry["ratio"])


def _size_of_change(entry: Difference) -> str:
    """Return words such as "20% ", to go before "higher" or "lower"."""
    if bound := _upper_bound(entry):
        return f"at least {int(100 * (1 - bound))}% "
    ratio = restored(entry["ratio"])
    return f"{abs(ratio.value - 1):.0%} " if ratio else ""
