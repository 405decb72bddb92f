"""`runtumble analyze`, from movies or tracks to results, and `runtumble demo`, which shows it."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from runtumble.cli.compile_ahead import Part, compiling_ahead
from runtumble.cli.experiment import demo_experiment, practice_movies
from runtumble.cli.flags import (
    Cells,
    CellSize,
    Channel,
    Columns,
    Folder,
    Force,
    Fps,
    Geometry,
    Json,
    Labels,
    MaxStep,
    PixelSize,
    Plane,
    Quick,
    Seed,
    Series,
    Threshold,
    ZStep,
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
from runtumble.errors import InputError
from runtumble.plotting.png_process import png_process

if TYPE_CHECKING:
    from runtumble.aliases import Progress
    from runtumble.analysis.result import Result

_DEMO = Path("runtumble-demo")
_MOST_MOVIES = 6  # that are described at the terminal


def analyze(
    files: Annotated[
        list[Path],
        typer.Argument(
            metavar="FILE...",
            help="A movie, a tracker's export or a folder of tracks. Several count as independent "
            "cultures; for days and conditions, see `runtumble experiment`.",
        ),
    ],
    fps: Fps = None,
    pixel_size: PixelSize = None,
    z_step: ZStep = None,
    geometry: Geometry = None,
    gradient: Annotated[
        str | None,
        typer.Option(
            metavar="x|-y|z|...",
            help="Measure chemotaxis: the direction in which the attractant rises.",
        ),
    ] = None,
    window: Annotated[
        list[str] | None,
        typer.Option(
            metavar="AXIS=FROM:TO",
            help="Analyse only a range of t, x, y or z, such as t=10:60 or z=20: (s and µm).",
        ),
    ] = None,
    every: Annotated[
        float | None,
        typer.Option(metavar="SECONDS", help="Give a time course, in stretches of this length."),
    ] = None,
    choices: Annotated[
        list[Path] | None,
        typer.Option(
            metavar="FILE", help="The region and the tracks that you chose in `runtumble view`."
        ),
    ] = None,
    detector: Annotated[
        str,
        typer.Option(
            metavar="NAME", help="How tumbles are found: learned, threshold, berg-brown or extrema."
        ),
    ] = "learned",
    quick: Quick = False,
    columns: Columns = None,
    remove_drift: Annotated[
        bool,
        typer.Option(
            "--remove-drift",
            help="Subtract each recording's flow. This removes part of any chemotaxis too.",
        ),
    ] = False,
    measure: Annotated[
        str,
        typer.Option(
            metavar="angle|sphere",
            help="The form of the turn model that is fitted. See `runtumble fit`.",
        ),
    ] = "angle",
    cells: Cells = None,
    cell_size: CellSize = None,
    threshold: Threshold = None,
    max_step: MaxStep = None,
    channel: Channel = None,
    plane: Plane = None,
    series: Series = None,
    labels: Labels = False,
    out: Folder = Path("runtumble-results"),
    seed: Seed = 0,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Measure speeds, run and tumble times and turn angles, and write a report.

    The means are corrected for the way in which the cells were recorded: for instance, for tumbles
    that fall between frames, and for the depth that a 2D movie lacks.

    \b
    Examples:
      runtumble analyze movie.avi --fps 30 --pixel-size 0.45
      runtumble analyze tracks.csv
      runtumble analyze spots.csv --fps 20 --pixel-size 0.656 --out wild-type
      runtumble analyze day1.xml day2.xml day3.xml --geometry planar --out mutant
      runtumble analyze chamber.csv --gradient x --window z=20:80
      runtumble analyze stimulus.csv --every 5
    """
    with _analysing(ahead="simulator") as report:
        from runtumble.analysis import result as results
        from runtumble.analysis.curation import choices_of
        from runtumble.analysis.options import AnalysisOptions, window_of
        from runtumble.analysis.storage import check_folder
        from runtumble.io.movies.signatures import is_movie
        from runtumble.io.read_tracks import read_tracks
        from runtumble.tracking.scales import TrackingOptions

        # The options and the folder are checked now, so that no mistake waits for the tracking.
        analysis_options = AnalysisOptions(
            geometry=geometry,
            detector=detector,
            quick=quick,
            remove_drift=remove_drift,
            measure=measure,
            seed=seed,
            gradient=gradient,
            window=window_of(",".join(window)) if window else None,
            choices=choices_of(choices),
            every=every,
        )
        movie = any(map(is_movie, files))
        if movie and columns:
            raise InputError("--columns is for tables of tracks, not movies. Leave it out.")
        check_folder(out, inputs=files, force=force, movie=movie)
        tracking_options = TrackingOptions.among(locals())
        read = partial(
            read_tracks, files, fps=fps, pixel_size=pixel_size, z_step=z_step, columns=columns
        )
        if movie or tracking_options != TrackingOptions(fps=fps, pixel_size=pixel_size):
            from runtumble.tracking.track_movie import read_or_track  # Tables need not wait for it.

            tracks = read_or_track(files, tracking_options, read, report)
        else:
            report("Reading the tracks", 0, None)
            tracks = read()
        result = results.analyze(tracks, **asdict(analysis_options), progress=report)
        result.save(out, force, progress=report)
    _print_result(result, out, as_json)
    if len(files) > 1 and not as_json:
        print_line(
            "These files count as independent cultures in `compare`. If some share a culture or a "
            "day, use `runtumble experiment`."
        )


def demo(
    out: Folder = _DEMO,
    movie: Annotated[
        bool, typer.Option("--movie", help="Start from a simulated movie, and track it.")
    ] = False,
    experiment: Annotated[
        bool, typer.Option("--experiment", help="Compare three simulated strains over four days.")
    ] = False,
    quick: Quick = False,
    seed: Seed = 0,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Analyse a simulated recording, and show the true values beside the estimates.

    The cells are simulated E. coli. Their tracks, or the movie, are saved too, as a file to try
    the other commands on. With both --experiment and --movie, it only writes a folder of movies,
    for practice with `runtumble experiment`.

    \b
    Examples:
      runtumble demo
      runtumble demo --movie
      runtumble demo --experiment
      runtumble demo --experiment --movie
      runtumble demo --seed 1 --out another-demo
    """
    if experiment and movie:
        practice_movies(Path("simulated-movies") if out == _DEMO else out, seed, force, as_json)
        return
    if experiment:
        # One folder cannot hold both demos, and most people run the plain one first.
        folder = (
            Path(f"{out}-experiment") if out == _DEMO and (out / "details.json").exists() else out
        )
        demo_experiment(folder, quick, seed, force, as_json)
        return
    with _analysing(ahead="analysis") as report:
        from runtumble.analysis.demo import MOVIE, TRACKS, run_demo

        result = run_demo(out, movie=movie, quick=quick, seed=seed, force=force, progress=report)
    _print_result(result, out, as_json)
    if not as_json:
        recording = out / (MOVIE if movie else TRACKS)
        print_line(f"The recording is in {recording}: try `runtumble analyze` on it.")


@contextmanager
def _analysing(ahead: Part) -> Iterator["Progress"]:
    """Show progress, and start second processes: for figures, and to compile the part `ahead`."""
    with progress("Loading") as report, png_process(), compilation_notice(), compiling_ahead(ahead):
        yield report


def _print_result(result: "Result", out: Path, as_json: bool) -> None:
    """Print the summary as JSON, or the first table and the advice, and then the warnings."""
    from runtumble.analysis import wording
    from runtumble.analysis.analysis_text import advice, narrow_answer, verdicts
    from runtumble.analysis.groups import group_text
    from runtumble.analysis.storage import REPORT
    from runtumble.messages import count_of
    from runtumble.tracking.scales import describe

    data = result._data
    if as_json:
        print_json(result.summary())
    else:
        for movie in data.movies[:_MOST_MOVIES]:
            print_line(f"Tracked {movie['name']}: {describe(movie)}.")
        tumbles = count_of(data.summary["observed"]["tumbles"], "tumble")
        print_line(f"{wording.describe_input(data)}: {tumbles}.\n")
        if groups := group_text.brief_tables(data):
            for title, table in groups.items():
                print_table(title, *table)
            print_paragraph(group_text.caption(data, list(groups.values())))
        title = "Pooled values" if groups else "Values"
        print_table(f"{title}, with 95% intervals", *narrow_answer(data))
        print_paragraph(" ".join([*verdicts(data), advice(data)]))
        print_line(f"Open {out / REPORT} for every quantity, and the evidence.")
    print_warnings(data.summary["warnings"])
