"""`runtumble demo`: the whole job, on simulated cells whose truth is known."""

from pathlib import Path
from typing import Annotated

import typer

from runtumble.cli.analyze import print_result
from runtumble.cli.options import Folder, Force, Json, Quick, Seed
from runtumble.cli.output import compilation_notice, print_line, progress


def demo(
    out: Folder = Path("runtumble-demo"),
    movie: Annotated[
        bool, typer.Option("--movie", help="Start from a simulated movie, and track it.")
    ] = False,
    quick: Quick = False,
    seed: Seed = 0,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Analyse a simulated film whose truth is known.

    The cells are simulated E. coli. Their tracks, or the movie, are saved too, as a file to try
    the other commands on.

    \b
    Examples:
      runtumble demo
      runtumble demo --movie
      runtumble demo --seed 1 --out another-film
    """
    with progress("Loading") as report, compilation_notice():
        from runtumble.results.demo import MOVIE, TRACKS, run_demo

        result = run_demo(out, movie=movie, quick=quick, seed=seed, force=force, progress=report)
    print_result(result, out, as_json)
    if not as_json:
        print_line(
            f"The film is in {out / (MOVIE if movie else TRACKS)}: try `runtumble analyze` on it."
        )
