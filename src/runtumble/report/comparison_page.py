"""The report of a comparison or an experiment."""

import os
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any
from urllib.parse import quote

from runtumble.aliases import Progress
from runtumble.analysis.result_data import KINDS
from runtumble.analysis.storage import REPORT, Report
from runtumble.analysis.wording import MISSING, TextTable, shorten
from runtumble.experiments import comparison_text as tables
from runtumble.experiments.comparison_schema import ComparisonSummary, RecordingSummary
from runtumble.experiments.design import Condition
from runtumble.experiments.recordings import Recording
from runtumble.plotting.comparison_plots import MOST_DRAWN, draw_comparison
from runtumble.plotting.superplots import MOST_CONDITIONS
from runtumble.quantities.registry import QUANTITIES
from runtumble.report import pages
from runtumble.report.comparison_methods import comparison_methods

_MOST_COLUMNS = 4  # conditions side by side


def comparison_report(
    conditions: Sequence[Condition],
    summary: ComparisonSummary,
    folder: Path,
    progress: Progress | None = None,
) -> Report:
    """Draw the figures of a comparison, and return them with the page that is to go in `folder`."""
    figures, kinds = draw_comparison(conditions, summary, progress), tables.shared_kinds(summary)
    recordings = [each for condition in conditions for each in condition.recordings]
    everywhere = [
        warning
        for warning in recordings[0].analysis.warnings
        if all(warning in each.analysis.warnings for each in recordings)
    ]
    page = pages.fill(
        "comparison.html",
        summary=summary,
        design=tables.describe_design(summary),
        contrasts=[_contrast(summary, condition.name) for condition in conditions[1:]],
        has_ratios=any(entry["ratio"] for entry in summary["differences"]),
        superplots={tables.SUPERPLOT + key: QUANTITIES[key] for key in tables.main_keys(kinds)},
        values=_in_parts(tables.paper_table(summary)),
        quality=list(_quality_rows(recordings, summary, folder, everywhere)),
        everywhere=everywhere,
        methods=comparison_methods(conditions, summary),
        block="day" if tables.is_experiment(summary) else "pair",
        corrected="corrected" in kinds.values(),
        simulated=[each.name for each in conditions if each.simulated],
        images=pages.inline(figures),
        most_drawn=MOST_DRAWN,
        most_conditions=MOST_CONDITIONS,
    )
    return Report(page, figures)


def _contrast(summary: ComparisonSummary, name: str) -> dict[str, Any]:
    return {
        "name": name,
        "headline": tables.headline(summary, name),
        "main": tables.differences(summary, tables.main_entries(summary, name)),
        "tables": [tables.differences(summary, tables.entries(summary, name, k)) for k in KINDS],
    }


def _quality_rows(
    recordings: Sequence[Recording], summary: ComparisonSummary, folder: Path, everywhere: list[str]
) -> Iterator[dict[str, Any]]:
    """Yield the cells of each recording's row, without the warnings that all rows would have."""
    for place, (each, entry) in enumerate(zip(recordings, summary["recordings"], strict=True)):
        analysis, motile = each.analysis, each.observed("swimming_share")
        repeated = place > 0 and analysis is recordings[place - 1].analysis
        yield {
            "entry": entry,
            "link": _link(each, entry, folder),
            "recorded": f"{analysis.input['dims']}D, {analysis.input['fps']:.4g} frames/s, "
            f"{analysis.settings['geometry']}",
            "motile": f"{motile.value:.2f}" if motile else MISSING,
            "grades": _grades(each),
            "uneven": [
                *(f"{share:.0%} {name}" for name, share in analysis.groups.items()),
                *["changes with time"] * analysis.changing,
            ],
            "warnings": [] if repeated else [x for x in analysis.warnings if x not in everywhere],
        }


def _link(recording: Recording, entry: RecordingSummary, folder: Path) -> str | None:
    """Return the address of a recording's own report, from the folder of this one."""
    if "folder" in entry:
        return quote(f"{entry['folder']}/{REPORT}")
    if not recording.folder:
        return None
    report = recording.folder.resolve() / REPORT
    with suppress(ValueError):  # Windows has no relative path to another drive.
        return quote(os.fsencode(Path(os.path.relpath(report, folder.resolve())).as_posix()))
    return report.as_uri()


def _grades(recording: Recording) -> dict[str, str]:
    """Count the grades of the main corrected values, and name those that are poor."""
    grades = recording.analysis.grades
    counts = Counter(grades[key] for key in tables.main_keys(grades))
    words = {x: f"{counts[x]} {x}" for x in ("good", "model-dependent") if counts[x]}
    if poor := [QUANTITIES[key].name for key in recording.analysis.poor]:
        words["poor"] = f"poor: {', '.join(poor)}"
    return words


def _in_parts(table: TextTable) -> list[TextTable]:
    """Split the table of conditions into tables that are narrow enough for a page."""
    header = [shorten(name, 30) for name in table.header[: 2 + pages.MOST_LISTED]]
    spans = (slice(k, k + _MOST_COLUMNS) for k in range(2, len(header), _MOST_COLUMNS))
    return [
        TextTable([*header[:2], *header[span]], [(*row[:2], *row[span]) for row in table.rows])
        for span in spans
    ]
