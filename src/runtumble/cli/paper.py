"""`runtumble paper`: the paper's figures and numbers, recomputed."""

from pathlib import Path
from typing import Annotated, Any

import typer

from runtumble.cli.fit import Unit
from runtumble.cli.options import Force, Json, Seed
from runtumble.cli.output import print_json, print_line, print_table, print_warnings, progress
from runtumble.errors import InputError


def paper(
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="Where to write the figures and numbers.json.")
    ] = Path("runtumble-paper"),
    histogram: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Your tumble angles or their histogram, for figure 1."),
    ] = None,
    unit: Annotated[Unit | None, typer.Option(help="The angles' unit. Overrides the file.")] = None,
    columns: Annotated[
        str | None, typer.Option(help="Which column is which, such as 'angle=Turn,count=N'.")
    ] = None,
    seed: Seed = 0,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Redraw the turn model's paper, and recompute its numbers.

    The paper is by Fier, Hansmann and Buceta: "A stochastic model for directional changes of
    swimming bacteria". The measured points of its first figure are not available. Yours can take
    their place, and are then fitted by the paper's method.

    \b
    Examples:
      runtumble paper
      runtumble paper --histogram tumbles.csv --out my-strain
    """
    from runtumble.formats.json_files import json_bytes
    from runtumble.formats.outputs import check_targets, publish
    from runtumble.infer.turn_fit.files import fit_file
    from runtumble.report.paper_figures import NAMES, paper_figures
    from runtumble.report.paper_numbers import approximations, quoted_numbers
    from runtumble.style import FORMATS, render

    if histogram is None and (unit or columns):
        raise InputError("--unit and --columns describe a file. Name it with --histogram FILE.")
    inputs = [histogram] if histogram else []
    pictures = {out / f"{name}.{kind}": (name, kind) for name in NAMES for kind in FORMATS}
    targets = [*pictures, out / "numbers.json"]
    check_targets(targets, inputs=inputs, force=force)

    files: dict[Path, bytes] = {}
    fit = None
    with progress("Solving the model") as report:
        summary: dict[str, Any] = {
            "format": 1,
            "quoted": [number.summary() for number in quoted_numbers()],
            "approximations": approximations(),
        }
        if histogram:
            options = {"method": "paper", "seed": seed, "progress": report}
            fit = fit_file(histogram, unit=unit and unit.value, columns=columns, **options)
        figures = paper_figures(fit)
        for path, (name, kind) in pictures.items():
            report("Drawing", len(files), len(pictures))
            files[path] = render(figures[name], kind)
    summary["fit"] = fit and fit.summary()
    summary["files"] = [path.name for path in targets]
    summary["warnings"] = list(fit.warnings) if fit else []
    files[targets[-1]] = json_bytes(summary)
    publish(files, inputs=inputs, force=force)

    if as_json:
        print_json(summary)
    else:
        _print_tables(summary)
        print_line(f"Wrote {len(NAMES)} figures as SVG and PNG, and numbers.json, to {out}.")
    print_warnings(summary["warnings"])


def _print_tables(summary: dict[str, Any]) -> None:
    print_table(
        "Numbers that the paper quotes",
        ["Where", "Quantity", "Paper", "Ours", ""],
        [
            [
                row["where"],
                row["quantity"],
                f"{row['paper']:g}",
                f"{row['ours']:.5g}",
                "" if row["agrees"] else "differs",
            ]
            for row in summary["quoted"]
        ],
    )
    print_table(
        "The paper's approximations, and the exact solution of its equation",
        ["Quantity", "Approximate", "Exact"],
        [
            [row["quantity"], f"{row['approximate']:.4f}", f"{row['exact']:.4f}"]
            for row in summary["approximations"]
        ],
    )
