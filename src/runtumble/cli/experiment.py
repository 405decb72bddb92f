"""`runtumble experiment`: a whole sample sheet, or a draft of one from a folder."""

import os
import shlex
import subprocess
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from runtumble.cli.compare import print_comparison
from runtumble.cli.flags import (
    Folder,
    Force,
    Fps,
    Geometry,
    GroupName,
    Json,
    PixelSize,
    Quick,
    Scheduler,
    Seed,
)
from runtumble.cli.output import (
    compilation_notice,
    print_json,
    print_line,
    print_paragraph,
    print_table,
    print_warnings,
    progress,
)

if TYPE_CHECKING:
    from runtumble.experiments.comparison import Comparison

_MOST_ROWS = 30  # of a draft, at the terminal


def experiment(
    sheet: Annotated[
        Path,
        typer.Argument(
            metavar="SHEET",
            help="A CSV or Excel file with a row for each recording. Or a folder of recordings, "
            "to draft one.",
        ),
    ],
    fps: Fps = None,
    pixel_size: PixelSize = None,
    geometry: Geometry = None,
    x: Annotated[
        str | None,
        typer.Option("--x", metavar="COLUMN", help="Plot against this column, such as a dose."),
    ] = None,
    group: GroupName = None,
    quick: Quick = False,
    workers: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            help="How many recordings to analyse at once. By default, one for each core.",
        ),
    ] = None,
    scheduler: Scheduler = None,
    out: Folder = Path("runtumble-experiment"),
    seed: Seed = 0,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Analyse all the recordings of an experiment, and compare its conditions with the first.

    The sheet needs the columns `file` and `condition`. The column `replicate` names a culture,
    whose recordings are pooled. With a column `day`, conditions are compared within each day, and
    a missing replicate is named after its day. Any option of `analyze` may be a column too.

    --fps, --pixel-size and --geometry apply to the rows that leave them empty, or are written into
    a new draft. A second run analyses only the recordings that have changed.

    \b
    Examples:
      runtumble experiment my-recordings --fps 30 --pixel-size 0.45
      runtumble experiment my-recordings/sample-sheet.csv --out results
      runtumble experiment doses.xlsx --x serine
    """
    if os.path.isdir(sheet):
        options = {"fps": fps, "pixel_size": pixel_size, "geometry": geometry}
        _draft(sheet, out, options, force, as_json)
        return
    with progress("Loading") as report, compilation_notice():
        from runtumble.experiments import runner

        result = runner.experiment(
            sheet,
            out,
            fps=fps,
            pixel_size=pixel_size,
            geometry=geometry,
            x=x,
            group=group,
            quick=quick,
            seed=seed,
            workers=workers,
            client=scheduler,
            force=force,
            progress=report,
        )
    _print_experiment(result, out, as_json)


def demo_experiment(out: Path, quick: bool, seed: int, force: bool, as_json: bool) -> None:
    """Simulate an experiment into a folder, and analyse it there."""
    with progress("Simulating three strains") as report, compilation_notice():
        from runtumble.experiments import runner
        from runtumble.experiments.comparison import check_folder
        from runtumble.experiments.demo_strains import TRUTH, write_demo_experiment

        check_folder(out, [], force)
        sheet = write_demo_experiment(out, seed, force)
        result = runner.experiment(sheet, out, quick=quick, seed=seed, force=force, progress=report)
    _print_experiment(result, out, as_json)
    if not as_json:
        print_line("")
        print_paragraph(TRUTH)
        print_line(f"The sample sheet is {sheet}: edit it, and try `runtumble experiment` on it.")


def practice_movies(out: Path, seed: int, force: bool, as_json: bool) -> None:
    """Simulate the movies of an experiment into a folder, and say how to analyse them."""
    with progress("Loading") as report, compilation_notice():
        from runtumble.experiments import demo_strains

        count = demo_strains.write_practice_movies(out, seed, force, report)
    if as_json:
        print_json({"folder": str(out), "movies": count, "about": demo_strains.ABOUT_MOVIES})
    else:
        print_paragraph(f"Wrote {count} movies to {out}. {demo_strains.ABOUT_MOVIES} Next, run:")
        _print_command("experiment", str(out), *demo_strains.MOVIE_FLAGS)


def _print_command(*arguments: str) -> None:
    quoted = subprocess.list2cmdline if os.name == "nt" else shlex.join
    print_line("  " + quoted(["runtumble", *arguments]))


def _print_experiment(result: "Comparison", out: Path, as_json: bool) -> None:
    from runtumble.experiments.comparison_text import describe_design

    if not as_json:
        reused = result._summary["reused"]
        kept = f" {reused:,} did not have to be analysed again." if reused else ""
        print_paragraph(f"{describe_design(result._summary)}.{kept}")
    print_comparison(result, out, as_json)


def _draft(folder: Path, out: Path, options: dict[str, Any], force: bool, as_json: bool) -> None:
    with progress("Looking for recordings"):
        from runtumble.experiments.draft import draft_sheet
        from runtumble.experiments.quality import some
        from runtumble.messages import count_of, valid_text

        draft = draft_sheet(folder, out, force, options)
    table = draft.table[["file", "condition", "day", "replicate"]].map(valid_text)
    if as_json:
        rows = table.to_dict("records")
        print_json({"sheet": str(draft.path), "rows": rows, "skipped": draft.skipped})
    else:
        title = f"Drafted a sheet of {count_of(len(table), 'recording')}, guessing from their names"
        print_table(title, list(table), table[:_MOST_ROWS].to_numpy().tolist())
        empty = " and ".join(name for name in ("fps", "pixel_size") if options[name] is None)
        scales = f" Fill in {empty} if the files do not state the scales." if empty else ""
        print_paragraph(
            "Check it in a spreadsheet. Each condition is compared with the first. If a "
            "condition had several cultures on one day, name each in the column replicate."
            f"{scales} Then run:"
        )
        _print_command("experiment", str(draft.path), "--out", str(out))
    if draft.skipped:
        print_warnings([f"Left out, as they could not be read as tracks: {some(draft.skipped)}."])
