"""The part of a report that gives a recording's groups and its course in time."""

from typing import Any

from runtumble.analysis.groups import group_text
from runtumble.analysis.result_data import ResultData
from runtumble.analysis.wording import listed
from runtumble.quantities.registry import QUANTITIES, shown_first


def group_section(data: ResultData) -> dict[str, Any] | None:
    """Return what groups.html shows, or None for a uniform recording."""
    splits = [by for by in group_text.HEADINGS if any(g["by"] == by for g in data.groups)]
    changes = [group_text.describe_change(change) for change in data.summary.get("changes", [])]
    if not splits and not changes:
        return None
    tables = {by: group_text.full_table(data, by) for by in splits}
    return {
        "headings": group_text.HEADINGS,
        "tables": tables,
        "legends": {by: group_text.caption(data, [table]) for by, table in tables.items()},
        "reasons": {by: _grade_reasons(data, by) for by in splits},
        "walls": group_text.wall_table(data),
        "changes": changes,
    }


def _grade_reasons(data: ResultData, by: str) -> list[str]:
    """Return why the main values of the groups are not graded good."""
    found: dict[str, tuple[dict[str, None], dict[str, None]]] = {}
    for group in (group for group in data.groups if group["by"] == by):
        for key in shown_first(group["grades"]):
            if (given := group["grades"].get(key)) and given["grade"] != "good":
                groups, names = found.setdefault(given["reason"], ({}, {}))
                groups[group["name"]] = names[QUANTITIES[key].name] = None
    return [
        f"{listed(list(names)).capitalize()}"
        f"{'' if by == 'time' else ' (' + ', '.join(groups) + ')'}: {reason}"
        for reason, (groups, names) in found.items()
    ]
