"""`runtumble demo`: the whole job, on simulated cells whose truth is known."""

from pathlib import Path

from runtumble.cli.analyze import print_result
from runtumble.cli.options import Folder, Force, Json, Quick, Seed
from runtumble.cli.output import compilation_notice, print_line, progress


def demo(
    out: Folder = Path("runtumble-demo"),
    quick: Quick = False,
    seed: Seed = 0,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Simulate E. coli, film it, analyse the film, and show the truth beside the estimates.

    The simulated tracks are saved too, as a file to try the other commands on.

    \b
    Examples:
      runtumble demo
      runtumble demo --seed 1 --out another-film
    """
    with progress("Loading") as report, compilation_notice():
        from runtumble.results.demo import TRACKS, run_demo

        result = run_demo(out, quick=quick, seed=seed, force=force, progress=report)
    print_result(result, out, as_json)
    if not as_json:
        print_line(f"The film is in {out / TRACKS}: try `runtumble analyze` on it.")
