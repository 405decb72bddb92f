"""`runtumble analyze`: from a tracker's files to a folder of results."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from runtumble.cli.options import Columns, Folder, Force, Fps, Json, PixelSize, Quick, Seed
from runtumble.cli.output import (
    compilation_notice,
    print_json,
    print_line,
    print_table,
    print_warnings,
    progress,
)

if TYPE_CHECKING:
    from runtumble.results.result import Result


def analyze(
    files: Annotated[
        list[Path],
        typer.Argument(metavar="FILE...", help="A tracker's export. Several are replicates."),
    ],
    fps: Fps = None,
    pixel_size: PixelSize = None,
    geometry: Annotated[
        str | None,
        typer.Option(
            metavar="bulk|planar",
            help="bulk: the cells swim in 3D (the default). planar: a chamber or a surface "
            "holds them in a plane.",
        ),
    ] = None,
    detector: Annotated[
        str, typer.Option(metavar="NAME", help="learned, threshold, berg-brown or extrema.")
    ] = "learned",
    quick: Quick = False,
    columns: Columns = None,
    remove_drift: Annotated[
        bool,
        typer.Option("--remove-drift", help="Subtract each film's drift, and chemotaxis with it."),
    ] = False,
    measure: Annotated[
        str, typer.Option(metavar="angle|sphere", help="Of the turn model; see `runtumble fit`.")
    ] = "angle",
    out: Folder = Path("runtumble-results"),
    seed: Seed = 0,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Measure speeds, run and tumble times and turn angles in tracks, and write a report.

    The means are corrected for the tumbles that the camera and the detector hide or invent.

    \b
    Examples:
      runtumble analyze tracks.csv
      runtumble analyze spots.csv --fps 20 --pixel-size 0.656 --out wild-type
      runtumble analyze day1.xml day2.xml day3.xml --geometry planar --out mutant
    """
    with progress("Loading") as report, compilation_notice():
        from runtumble.formats.read import read_tracks
        from runtumble.infer.analysis import Settings
        from runtumble.results import result as results
        from runtumble.results.folder import check_folder

        settings = Settings(geometry, detector, quick, remove_drift, measure, seed)
        check_folder(out, inputs=files, force=force)
        report("Reading the tracks", 0, None)
        tracks = read_tracks(files, fps=fps, pixel_size=pixel_size, columns=columns)
        options = {"fps": fps, "pixel_size": pixel_size, "columns": columns}
        given = {name: value for name, value in options.items() if value}
        result = results.analyze(tracks, **asdict(settings), progress=report)
        result = result._amended(input=result.summary()["input"] | {"options": given})
        result.save(out, force, progress=report)
    print_result(result, out, as_json)


def print_result(result: "Result", out: Path, as_json: bool) -> None:
    from runtumble.formats.points import count_of
    from runtumble.report import wording
    from runtumble.results.folder import REPORT

    findings = result._findings
    if as_json:
        print_json(findings.summary)
    else:
        tumbles = count_of(findings.summary["observed"]["tumbles"], "tumble")
        print_line(f"{wording.describe_input(findings)}: {tumbles}.\n")
        print_table("Means, with 95% intervals", *wording.answer(findings))
        print_line(f"Open {out / REPORT} to see the evidence.")
    print_warnings(findings.summary["warnings"])
