"""`runtumble theory` and `runtumble paper`: the turn model's derived quantities and figures."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from runtumble.cli.fit import Unit
from runtumble.cli.flags import Force, Json, Seed
from runtumble.cli.output import print_json, print_line, print_table, print_warnings, progress
from runtumble.errors import InputError

if TYPE_CHECKING:
    from runtumble.turns.model import TurnModel


_DEFAULT_TIMES = (0.01, 0.05, 0.1, 0.2, 0.5, 2.0)
_MEANINGS = {
    "gamma": "weight of the barrier",
    "delta": "steepness of the barrier",
    "rho": "drift over noise",
    "D": "noise, 1/s",
    "mu": "rho D, 1/s",
    "nu": "gamma mu / delta, 1/s",
    "beta": "control parameter",
    "x_s": "x = cos(angle) at which the drift vanishes",
    "tau": "characteristic time, s",
    "mode_deg": "commonest angle in the measure 'angle', degrees",
    "slowest_rate": "rate at which the exact distribution settles, 1/s",
}


def theory(
    preset: Annotated[
        str | None, typer.Option(metavar="NAME", help="tumble (the default), run or figure1.")
    ] = None,
    gamma: Annotated[float | None, typer.Option(help="The weight of the barrier.")] = None,
    delta: Annotated[float | None, typer.Option(help="The steepness of the barrier.")] = None,
    beta: Annotated[float | None, typer.Option(help="The control parameter.")] = None,
    x_s: Annotated[float | None, typer.Option(help="The steady state, or x* of a run.")] = None,
    rho: Annotated[
        float | None, typer.Option(help="The ratio of drift to noise. By default, 1.")
    ] = None,
    noise: Annotated[
        float | None, typer.Option("--D", "--d", help="The noise D, in 1/s. By default, 1.")
    ] = None,
    time: Annotated[
        list[float] | None,
        typer.Option(metavar="S", help="A time at which to show x. Give it again for more."),
    ] = None,
    mean_time: Annotated[
        float, typer.Option(metavar="S", help="The mean duration of a turn, after which it stops.")
    ] = 0.14,
    as_json: Json = False,
) -> None:
    """Show what follows from a turn model, approximately and exactly.

    The model is dx = rho D [1 - gamma sinh(delta x)] dt + sqrt(2D) dW, for x = cos(angle). Name a
    preset, or give --gamma and --delta, or give --x-s and --beta.

    \b
    Examples:
      runtumble theory --preset run
      runtumble theory --gamma 0.00663 --delta 9.062 --D 2 --time 0.14
      runtumble theory --x-s 0.63 --beta 0.965 --json
    """
    from runtumble.report.model_numbers import model_summary

    model = _chosen_model(preset, gamma, delta, x_s, beta)
    changes = {name: value for name, value in (("rho", rho), ("D", noise)) if value is not None}
    summary = model_summary(replace(model, **changes), time or _DEFAULT_TIMES, mean_time)
    if as_json:
        print_json(summary)
    else:
        _print_model_tables(summary)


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
        str | None,
        typer.Option(
            metavar="ROLE=NAME,...", help="Which column is which, such as 'angle=Turn,count=N'."
        ),
    ] = None,
    seed: Seed = 0,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Redraw the turn model's paper, and recompute its numbers.

    The paper is by Fier, Hansmann and Buceta: "A stochastic model for directional changes of
    swimming bacteria". The measured points of its first figure are not available. Yours can take
    their place, and are then fitted by the paper's method. One more figure is our extension: the
    MSD of the paper's cell, by theory and by simulation.

    \b
    Examples:
      runtumble paper
      runtumble paper --histogram tumbles.csv --out my-strain
    """
    from runtumble.io.angles import fit_file
    from runtumble.io.outputs import check_targets, json_bytes, publish
    from runtumble.plotting.paper_figures import NAMES, paper_figures
    from runtumble.plotting.style import FORMATS, render
    from runtumble.report.model_numbers import approximations, quoted_numbers
    from runtumble.simulation.scenario import Scenario
    from runtumble.simulation.theory.closed_forms import closed_forms

    if histogram is None and (unit or columns):
        raise InputError("--unit and --columns describe a file. Name it with --histogram FILE.")
    inputs = [histogram] if histogram else []
    pictures = {out / f"{name}.{kind}": (name, kind) for name in NAMES for kind in FORMATS}
    targets = [*pictures, out / "numbers.json"]
    check_targets(targets, inputs=inputs, force=force)

    files: dict[Path, bytes] = {}
    fit = None
    with progress("Solving the model") as report:
        forms = closed_forms(Scenario.preset("ecoli-langevin"))
        summary: dict[str, Any] = {
            "format": 1,
            "quoted": [number.summary() for number in quoted_numbers()],
            "approximations": approximations(),
            "extension": {
                "persistence_time": forms.persistence_time,
                "diffusion_coefficient": forms.diffusion_coefficient,
            },
        }
        if histogram:
            options = {"method": "paper", "seed": seed, "progress": report}
            fit = fit_file(histogram, unit=unit and unit.value, columns=columns, **options)
        report("Simulating the paper's cell", 0, None)
        figures = paper_figures(fit, seed)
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
        _print_paper_tables(summary)
        print_line(f"Wrote {len(NAMES)} figures as SVG and PNG, and numbers.json, to {out}.")
    print_warnings(summary["warnings"])


def _chosen_model(
    preset: str | None,
    gamma: float | None,
    delta: float | None,
    x_s: float | None,
    beta: float | None,
) -> "TurnModel":
    """Return the one model that the options define."""
    from runtumble.paper import from_steady_state
    from runtumble.turns.model import TurnModel

    options = {"--preset": preset, "--gamma": gamma, "--delta": delta, "--x-s": x_s, "--beta": beta}
    given = [name for name, value in options.items() if value is not None]
    if given in ([], ["--preset"]):
        return TurnModel.preset("tumble" if preset is None else preset)
    if len(given) == 2 and gamma is not None and delta is not None:
        return TurnModel(gamma, delta)
    if len(given) == 2 and x_s is not None and beta is not None:
        return from_steady_state(x_s, beta)
    raise InputError(
        f"{' with '.join(given)} does not define one model. "
        "Give --preset, or --gamma and --delta, or --x-s and --beta."
    )


def _print_model_tables(summary: dict[str, Any]) -> None:
    print_table(
        f"A {summary['phase']}",
        ["Quantity", "Value", "Meaning"],
        [[name, f"{summary[name]:.6g}", meaning] for name, meaning in _MEANINGS.items()],
    )
    angle_moments = {
        "settled, measure 'angle' (the paper's)": summary["angle"],
        "settled, measure 'sphere' (the equation's)": summary["sphere"],
        f"stopped after a mean of {summary['stopped']['mean_time']:g} s": summary["stopped"],
    }
    print_table(
        "The turn angle",
        ["Distribution", "Mean ± sd (°)", "Mean cos"],
        [
            [
                name,
                f"{moments['mean_deg']:.2f} ± {moments['sd_deg']:.2f}",
                f"{moments['mean_cos']:.4f}",
            ]
            for name, moments in angle_moments.items()
        ],
    )
    keys = ("t", "noise_free_x", "exact_mean", "green_variance", "exact_variance")
    print_table(
        "x from x = 1, by the paper's Green function and exactly",
        ["t (s)", "Green mean", "Exact mean", "Green variance", "Exact variance"],
        [[f"{row[key]:.4g}" for key in keys] for row in summary["from_x_equal_1"]],
    )
    if summary["x_s"] > 1:
        print_line(
            "x is a cosine, so it cannot pass 1. But x_s (the paper's x*) lies beyond 1 in a run, "
            "and the Green function, which ignores the ends of [-1, 1], heads there. Its values "
            "are not physical: use the exact ones."
        )


def _print_paper_tables(summary: dict[str, Any]) -> None:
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
    print_line(
        "Our extension: at 20 µm/s in 3D, the paper's cell keeps its direction for "
        f"{summary['extension']['persistence_time']:.3g} s, and spreads with a diffusion "
        f"coefficient of {summary['extension']['diffusion_coefficient']:.4g} µm²/s."
    )
