"""`runtumble compare`: folders of results side by side."""

from pathlib import Path
from typing import Annotated

import typer

from runtumble.cli.options import Folder, Force, Json
from runtumble.cli.output import print_json, print_line, print_table, print_warnings, progress


def compare(
    folders: Annotated[
        list[Path],
        typer.Argument(metavar="DIR DIR...", help="From `analyze`. The first is the reference."),
    ],
    out: Folder = Path("runtumble-comparison"),
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Compare conditions, such as wild type and mutant, with the first of them.

    Intervals resample a condition's replicates if it was analysed from several files, else its
    tracks.

    \b
    Examples:
      runtumble compare wild-type mutant
      runtumble compare before 10min 30min --out time-course
    """
    with progress("Reading the results") as report:
        from runtumble.infer.findings import KINDS
        from runtumble.report.comparison_page import differences
        from runtumble.results import comparison
        from runtumble.results.folder import REPORT

        result = comparison.compare(folders)
        result.save(out, force, progress=report)
    summary = result.summary()
    if as_json:
        print_json(summary)
    else:
        for name in (condition["name"] for condition in summary["conditions"][1:]):
            for table in (differences(summary, name, kind) for kind in KINDS):
                if table.rows:
                    print_table(f"{name} against {summary['reference']}, 95% intervals", *table)
        print_line(f"Open {out / REPORT} to see the distributions.")
    print_warnings(result.warnings)
