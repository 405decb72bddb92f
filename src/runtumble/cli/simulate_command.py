"""`runtumble simulate`: simulate a population, and write its tracks or its statistics."""

import sys
import tomllib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from runtumble.cli import simulate_output
from runtumble.cli.flags import Force, Json, Scheduler, Seed
from runtumble.cli.output import compilation_notice, progress
from runtumble.errors import InputError

if TYPE_CHECKING:
    from runtumble.simulation.scenario import Scenario


def _option(metavar: str, help: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=help, show_default=False)


def simulate(
    file: Annotated[
        Path | None,
        typer.Argument(metavar="SCENARIO.toml", help="The cells to simulate. By default, E. coli."),
    ] = None,
    preset: Annotated[str | None, _option("NAME", "A built-in scenario instead of a file.")] = None,
    cells: Annotated[float | None, _option("N", "How many cells swim.")] = None,
    seconds: Annotated[float | None, _option("S", "How long they swim.")] = None,
    fps: Annotated[float | None, _option("RATE", "The camera's frames per second.")] = None,
    changes: Annotated[
        list[str] | None, _option("KEY=VALUE", "Change any key of the scenario.", "--set")
    ] = None,
    out: Annotated[
        Path | None,
        _option(
            "FILE",
            "A .csv or .parquet to write. By default, simulated.csv, statistics.csv or sweep.csv.",
        ),
    ] = None,
    events: Annotated[Path | None, _option("FILE", "Also write the true runs and tumbles.")] = None,
    arrivals: Annotated[
        Path | None, _option("FILE", "Also write when cells were absorbed.")
    ] = None,
    sensing: Annotated[Path | None, _option("FILE", "Also write what each cell sensed.")] = None,
    figure: Annotated[Path | None, _option("FILE", "Also draw the result: .png or .svg.")] = None,
    animation: Annotated[Path | None, _option("FILE", "Also animate the cells: .gif.")] = None,
    statistics: Annotated[
        bool, typer.Option("--statistics", help="Write the MSD and velocity correlation instead.")
    ] = False,
    max_lag: Annotated[
        int | None, _option("N", "The last lag of --statistics, in frames. By default, 100.")
    ] = None,
    sweep: Annotated[
        list[str] | None, _option("KEY=A,B,...", "Write diffusion and drift at each value instead.")
    ] = None,
    threads: Annotated[
        int | None, _option("N", "How many threads. By default, one for each core.")
    ] = None,
    chunk_size: Annotated[int | None, _option("N", "How many cells to simulate at a time.")] = None,
    scheduler: Scheduler = None,
    list_presets: Annotated[bool, typer.Option("--list-presets", help="List the presets.")] = False,
    print_scenario: Annotated[
        bool, typer.Option("--print-scenario", help="Print the scenario as a commented file.")
    ] = False,
    seed: Seed = 0,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Simulate a population of cells, and write their tracks.

    The table's columns are track, t (s), and x, y and any z (µm).

    If a run is interrupted, the same command carries on where it stopped. A seed gives the same
    data on any number of threads or workers. --set and --sweep may be repeated.

    \b
    Examples:
      runtumble simulate --cells 500 --seconds 20 --out tracks.csv --events truth.csv
      runtumble simulate wild-type/swimmer.toml --fps 10 --set camera.noise=0.2
      runtumble simulate --preset ecoli-chemotaxis --figure cells.png --animation cells.gif
      runtumble simulate --preset ecoli --print-scenario > mine.toml
      runtumble simulate mine.toml --cells 1e6 --seconds 100 --statistics --out msd.csv
      runtumble simulate --seconds 60 --sweep swimmer.speed=10,20,30 --scheduler tcp://HOST:8786
    """
    if list_presets:
        return simulate_output.print_presets(as_json)
    given = {"cells": cells, "seconds": seconds, "camera.fps": fps}
    edits = {key: _parsed(text) for key, text in _assignments("--set", changes).items()}
    edits |= {key: value for key, value in given.items() if value is not None}
    scenario = _scenario(file, preset).replace(edits)
    if print_scenario:
        return simulate_output.print_scenario(scenario, as_json)
    values = {key: _listed(text) for key, text in _assignments("--sweep", sweep).items()}
    tables = {"events": events, "arrivals": arrivals, "sensing": sensing}
    for name, path in (tables | {"animation": animation}).items():
        if path and (statistics or sweep):
            raise InputError(f"--{name} needs tracks, which --statistics and --sweep do not keep.")
    if max_lag is not None and (sweep or not statistics):
        raise InputError("--max-lag applies only with --statistics and no --sweep. Leave it out.")

    import runtumble as rt
    from runtumble.io.outputs import check_targets, publish
    from runtumble.io.write_tracks import check_table_suffix
    from runtumble.simulation.batch.checkpoint import HeldCheckpoint
    from runtumble.simulation.batch.to_file import table_bytes

    out = out or Path("sweep.csv" if sweep else "statistics.csv" if statistics else "simulated.csv")
    targets = [path for path in (out, *tables.values(), figure, animation) if path]
    check_targets(targets, inputs=[file] if file else [], force=force)
    check_table_suffix(out)
    if figure or animation:  # Matplotlib takes a while to load.
        simulate_output.check_figure_suffixes(figure, animation)
    options: dict[str, Any] = {"threads": threads, "chunk_size": chunk_size, "client": scheduler}
    files: dict[Path, bytes] = {}
    with _resumable() as report_progress, HeldCheckpoint(out) as checkpoint:
        options |= {"progress": report_progress, "seed": seed}
        options |= {"checkpoint": checkpoint} if sweep or statistics else tables
        if sweep:
            swept = rt.sweep(scenario, values, **options)
            report = simulate_output.sweep_report(swept, out)
            if figure:
                files = simulate_output.sweep_figure(swept, figure)
        elif statistics:
            if max_lag is not None:
                options["max_lag"] = max_lag
            reduced = rt.simulate_statistics(scenario, **options)
            report = simulate_output.statistics_report(reduced, out)
            if figure:
                files = simulate_output.statistics_figure(reduced, figure)
        else:
            written = rt.simulate_to_file(scenario, out, force=force, **options)
            report = simulate_output.tracks_report(written, scenario)
            if figure or animation:
                files = simulate_output.track_figures(scenario, seed, figure, animation)
        if report.table is not None:
            files[out] = table_bytes(report.table, out)
        publish(files, force=force)
    also = {"arrivals": arrivals, "sensing": sensing, "figure": figure, "animation": animation}
    report.print({"out": str(out), "seed": seed}, {k: v for k, v in also.items() if v}, as_json)


@contextmanager
def _resumable() -> Iterator[Callable[[str, int, int | None], None]]:
    """Yield a progress callback, and say on Ctrl-C that the run can be resumed."""
    try:
        with progress("Starting") as report, compilation_notice():
            yield report
    except KeyboardInterrupt:
        sys.stderr.write("The same command will carry on from the last chunk that was saved.\n")
        raise


def _scenario(file: Path | None, preset: str | None) -> "Scenario":
    """Return the scenario of the file or the preset, or E. coli if neither is given."""
    from runtumble.simulation.presets import PRESETS
    from runtumble.simulation.scenario import Scenario

    if file is None:
        return Scenario.preset("ecoli" if preset is None else preset)
    if preset is not None:
        raise InputError(f"Both {file} and --preset name a scenario. Give one of them.")
    if str(file) in PRESETS and not file.is_file():
        raise InputError(f"There is no file {file}. For the preset, write --preset {file}.")
    return Scenario.read(file)


def _assignments(option: str, given: list[str] | None) -> dict[str, str]:
    """Return the texts of a repeated KEY=VALUE option by their keys."""
    found = {}
    for assignment in given or []:
        key, _, text = (part.strip() for part in assignment.partition("="))
        if not key or not text:
            raise InputError(
                f"{option} needs KEY=VALUE, as in swimmer.speed=25, not {assignment!r}."
            )
        if key in found:
            raise InputError(f"{option} names {key} twice. Give it once.")
        found[key] = text
    return found


def _parsed(text: str) -> Any:
    """Parse a value written as in a scenario file, except that a word needs no quotes."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        return text


def _listed(text: str) -> list[Any]:
    """Parse values that are separated by commas."""
    values = _parsed(f"[{text}]")
    if isinstance(values, list):
        return values
    return [_parsed(item.strip()) for item in text.split(",")]
