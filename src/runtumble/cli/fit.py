"""`runtumble fit`: the turn model and its rivals, fitted to a file of angles."""

import math
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from runtumble.cli.flags import Force, Json, Seed
from runtumble.cli.output import print_json, print_line, print_table, print_warnings, progress

if TYPE_CHECKING:
    from runtumble.turns.fitting.turn_fit import TurnFit


_OUTPUTS = ("summary.json", "fit.svg", "fit.png")
_UNITS = {"tau": " (s)", "D": " (1/s)"}


class Measure(StrEnum):
    angle = "angle"
    sphere = "sphere"


class Method(StrEnum):
    likelihood = "likelihood"
    paper = "paper"


class Unit(StrEnum):
    deg = "deg"
    rad = "rad"


def fit(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="Turn angles, or their histogram.")],
    measure: Annotated[
        Measure,
        typer.Option(
            help="The density of the angle: exp(-U) for angle, as in the paper, or "
            "sin(angle) exp(-U) for sphere."
        ),
    ] = Measure.angle,
    method: Annotated[
        Method,
        typer.Option(help="likelihood: maximum likelihood. paper: least squares on a histogram."),
    ] = Method.likelihood,
    resamples: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            min=2,
            help="How many resamples give the intervals. By default 1000, or 100000 for --method "
            "paper.",
        ),
    ] = None,
    floor_deg: Annotated[
        float, typer.Option(metavar="DEG", min=0, max=170, help="The smallest detectable turn.")
    ] = 0.0,
    fix_rho: Annotated[
        bool, typer.Option("--fix-rho", help="Hold rho at 1, as the paper does.")
    ] = False,
    unit: Annotated[Unit | None, typer.Option(help="The angles' unit. Overrides the file.")] = None,
    columns: Annotated[
        str | None,
        typer.Option(
            metavar="ROLE=NAME,...",
            help="Which column is which, such as 'angle=Turn,count=N' or 'duration=none'.",
        ),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write summary.json and the figure here.")
    ] = None,
    seed: Seed = 0,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Fit the turn model to turn angles, and rank it against rival distributions.

    FILE needs a column `angle_deg`. With a column `duration` (s), the noise D is estimated too.
    With a column `track`, the intervals come from resampling whole tracks. A histogram has the
    bins' centres in `angle_deg`, and a column `count`.

    \b
    Examples:
      runtumble fit angles.csv --out fit
      runtumble fit histogram.csv --method paper --fix-rho
      runtumble fit wild-type/events.csv --floor-deg 35 --columns duration=none
    """
    from runtumble.io.angles import fit_file
    from runtumble.io.outputs import check_kind, check_targets, publish

    targets = [out / name for name in _OUTPUTS] if out else []
    check_targets(targets, inputs=[file], force=force)
    if out:
        check_kind(out, "a fit")
    with progress("Reading the angles") as report:
        result = fit_file(
            file,
            unit=unit and unit.value,
            columns=columns,
            measure=measure.value,
            method=method.value,
            floor=math.radians(floor_deg),
            rho=1.0 if fix_rho else None,
            resamples=resamples,
            seed=seed,
            progress=report,
        )
    summary = {"format": 1, "fit": result.summary(), "warnings": list(result.warnings)}
    if out:
        contents = _contents(result, summary)
        publish(dict(zip(targets, contents, strict=True)), inputs=[file], force=force)
    if as_json:
        print_json(summary)
    else:
        _print_tables(result)
        if out:
            print_line(f"Wrote {', '.join(_OUTPUTS)} to {out}.")
    print_warnings(result.warnings)


def _contents(result: "TurnFit", summary: dict[str, Any]) -> list[bytes]:
    """Return the contents of the output files, in the order of `_OUTPUTS`."""
    from runtumble.io.outputs import json_bytes
    from runtumble.plotting.style import new_figure, render
    from runtumble.plotting.turn_plots import plot_turn_fit

    figure, (ax,) = new_figure(panel=(4.6, 3.2))
    plot_turn_fit(result, ax)
    return [json_bytes(summary), render(figure, "svg"), render(figure, "png")]


def _print_tables(result: "TurnFit") -> None:
    """Print the model's parameters, and the ranking of the distributions."""
    from runtumble.turns.fitting.turn_fit import identified

    print_line(
        f"{result.angles:,} angles, method {result.method}, measure {result.measure}. "
        f"{result.resamples:,} resamples of {result.resampled}, {result.failed_refits:,} failed.\n"
    )
    rows, known = [], identified(result.estimates, result.unbounded)
    for name in result.estimates:
        title = name + _UNITS.get(name, "")
        if estimate := known.get(name):
            interval = f"{estimate.low:.4g} to {estimate.high:.4g}"
            is_free = estimate.low < estimate.high
            rows.append([title, f"{estimate.value:.4g}", interval if is_free else "fixed"])
        elif name != "D" or result.D:
            rows.append([title, "not identified", ""])
    print_table("Turn model", ["Parameter", "Value", "95% interval"], rows)
    print_table(
        "Distributions by held-out log-likelihood per angle",
        ["Distribution", "Lead on turn model", "Mean ± sd (°)", "Fit test, p"],
        [
            [
                entry.name,
                f"{entry.advantage:+.4f} ± {entry.error:.4f}" if entry.error else "0",
                f"{math.degrees(entry.law.mean):.1f} ± {math.degrees(entry.law.sd):.1f}",
                f"{entry.goodness.p_value:.3f}" if entry.goodness else "too few bins",
            ]
            for entry in result.ranking
        ],
    )
