"""`runtumble compare`: folders of results side by side."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from runtumble.cli.flags import Folder, Force, GroupName, Json
from runtumble.cli.output import (
    print_json,
    print_line,
    print_paragraph,
    print_table,
    print_warnings,
    progress,
)

if TYPE_CHECKING:
    from runtumble.experiments.comparison import Comparison

_MOST_WARNINGS = 6  # of single recordings, at the terminal


def compare(
    folders: Annotated[
        list[Path],
        typer.Argument(
            metavar="DIR DIR...", help="Folders that `analyze` wrote. The first is the reference."
        ),
    ],
    paired: Annotated[
        bool,
        typer.Option(
            "--paired", help="Pair each condition's first file with the others' first, and so on."
        ),
    ] = False,
    group: GroupName = None,
    out: Folder = Path("runtumble-comparison"),
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Compare conditions, such as wild type and mutant, with the first of them.

    Each file that a condition was analysed from counts as an independent culture. With one file,
    intervals come from its tracks. For several recordings of a culture, or for days, use
    `runtumble experiment`.

    \b
    Examples:
      runtumble compare wild-type mutant
      runtumble compare before 10min 30min --paired --out time-course
    """
    with progress("Reading the results") as report:
        from runtumble.experiments import comparison

        result = comparison.compare(folders, paired=paired, group=group)
        result.save(out, force, progress=report)
    print_comparison(result, out, as_json)


def print_comparison(result: "Comparison", out: Path, as_json: bool) -> None:
    """Print the summary as JSON, or each condition's main differences, and then the warnings."""
    from runtumble.analysis.storage import REPORT
    from runtumble.analysis.wording import shorten
    from runtumble.experiments.comparison_text import (
        brief_differences,
        headline,
        is_experiment,
        main_values,
    )

    summary = result._summary
    reference, *others = (condition["name"] for condition in summary["conditions"])
    if as_json:
        print_json(result.summary())
    else:
        if summary["group"] and not is_experiment(summary):
            print_paragraph(f"Only the group “{summary['group']}” of each recording is compared.")
        if not others:
            print_table("Values, with 95% intervals", *main_values(summary))
        for name in others:
            if (table := brief_differences(summary, name)).rows:
                print_table(f"{shorten(name)} against {shorten(reference)}, 95% intervals", *table)
                print_paragraph(headline(summary, name))
        for note in summary["notes"]:
            print_paragraph(note)
        print_line(f"Open {out / REPORT} for the figures, every quantity and each recording.")
    print_warnings(f"{each['file']} failed: {each['reason']}" for each in summary.get("failed", []))
    own = summary["recording_warnings"]
    more = [f"The report has {len(own) - _MOST_WARNINGS} more."] * (len(own) > _MOST_WARNINGS)
    print_warnings([*summary["warnings"], *own[:_MOST_WARNINGS], *more])
