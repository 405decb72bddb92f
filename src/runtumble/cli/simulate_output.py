"""What `runtumble simulate` prints, and the figure and the animation that it draws.

Functions import the library and Matplotlib when they run, so that `--help` stays quick.
"""

import io
import sys
import textwrap
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from runtumble.cli.output import print_json, print_line, print_table, print_warnings
from runtumble.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from runtumble.simulation.batch.statistics import Statistics, Sweep
    from runtumble.simulation.batch.to_file import Written
    from runtumble.simulation.scenario import Scenario
    from runtumble.simulation.simulate import Simulation

_MOST_PRINTED_POINTS = 30
_MOST_LAGS_IN_THEORY = 10_001  # If phases have regular durations, each lag can take milliseconds.
_PANEL = (4.4, 3.6)  # inches
_MOST_DRAWN_CELLS = 2000
_MOST_DRAWN_ROWS = 5 * 10**6


@dataclass(frozen=True)
class Report:
    """One outcome, in words and as JSON. `table` is what is still to be written to --out."""

    headline: str
    payload: dict[str, Any]
    resumed_cells: int
    warnings: tuple[str, ...]
    table: "pd.DataFrame | None" = None
    rows: list[list[str]] = field(default_factory=list)  # the first is the header

    def print(self, settings: dict[str, Any], also_written: dict[str, Path], as_json: bool) -> None:
        """Print the outcome, with the paths of the other files that were written."""
        print_warnings(self.warnings)
        if as_json:
            paths = {f"{name}_out": str(path) for name, path in also_written.items()}
            ending = {"resumed_cells": self.resumed_cells, "warnings": list(self.warnings)}
            return print_json(settings | paths | self.payload | ending)
        if self.rows:
            print_table("Simulated, with 95% intervals", self.rows[0], self.rows[1:])
        if self.resumed_cells:
            print_line(f"Carried on from {self.resumed_cells:,} cells of an interrupted run.")
        print_line(self.headline)
        for name, path in also_written.items():
            print_line(f"Wrote {path}: the {name}.")


def print_presets(as_json: bool) -> None:
    """Print each preset's name and description."""
    from runtumble.simulation.presets import PRESETS
    from runtumble.simulation.scenario import Scenario

    described = {name: Scenario.preset(name).description for name in PRESETS}
    if as_json:
        return print_json({"presets": described})
    for name, description in described.items():
        print_line(f"{name}\n{textwrap.indent(textwrap.fill(description, 76), '    ')}")


def print_scenario(scenario: "Scenario", as_json: bool) -> None:
    """Print the scenario as a commented file."""
    if as_json:
        return print_json({"scenario": scenario.to_toml()})
    if isinstance(sys.stdout, io.TextIOWrapper) and not sys.stdout.isatty():
        sys.stdout.reconfigure(encoding="utf-8")  # It is going to a file, and TOML is UTF-8.
    print_line(scenario.to_toml().rstrip())


def tracks_report(written: "Written", scenario: "Scenario") -> Report:
    """Return the report on tracks that have been written to a file."""
    recording = _recording(scenario)
    headline = (
        f"Wrote {written.path}: {written.tracks:,} simulated tracks, {written.points:,} points, "
        f"{recording['dims']}D, {recording['fps']:g} frames/s."
    )
    payload = recording | {"tracks": written.tracks, "points": written.points}
    if written.events_path:
        headline += f"\nWrote {written.events_path}: {written.events:,} true runs and tumbles."
        payload |= {"events_out": str(written.events_path), "events": written.events}
    return Report(headline, payload, written.resumed_cells, written.warnings)


def statistics_report(statistics: "Statistics", out: Path) -> Report:
    """Return the report on statistics, with the closed forms beside them where there are any."""
    from runtumble.io.outputs import plain
    from runtumble.simulation.theory.closed_forms import closed_forms_if_any

    scenario, table, warnings = statistics.scenario, statistics.to_frame(), statistics.warnings
    payload = _recording(scenario) | _in_numbers(statistics) | {"closed_forms": None}
    rows = [["", "measured"], *map(list, _in_words(statistics).items())]
    if forms := closed_forms_if_any(scenario):
        if len(table) <= _MOST_LAGS_IN_THEORY:
            table["msd_theory"] = forms.msd(table["t"])
            table["correlation_theory"] = forms.velocity_correlation(table["t"], filmed=True)
        diffusion, drift = forms.diffusion_coefficient, list(forms.drift_velocity)
        exact = {"diffusion_coefficient": diffusion, "drift_velocity": drift}
        payload["closed_forms"] = plain(exact)
        if not forms.warnings:  # Beside the measured values, a mere guide would look like an error.
            column = ["closed form", *(f"{value + 0:.4g}" for value in (diffusion, *drift))]
            rows = [[*row, cell] for row, cell in zip(rows, column, strict=False)]
        warnings += tuple(f"{text} They are in the file alone." for text in forms.warnings)
    headline = f"Wrote {out}: the statistics of {scenario.cells:,} simulated cells."
    return Report(headline, payload, statistics.resumed_cells, warnings, table, rows)


def sweep_report(sweep: "Sweep", out: Path) -> Report:
    """Return the report on a sweep, whose table is printed only if it is short."""
    from runtumble.io.outputs import plain

    points = list(zip(sweep.points, sweep.statistics, strict=True))
    words = [{key: str(value) for key, value in at.items()} | _in_words(one) for at, one in points]
    senses = any(one.scenario.sensing or one.scenario.flow for one in sweep.statistics)
    names = dict.fromkeys(name for row in words for name in row)
    header = [name for name in names if senses or not name.startswith("drift")]
    rows = [header, *([row.get(name, "") for name in header] for row in words)]
    return Report(
        f"Wrote {out}: diffusion and drift at {len(points):,} points.",
        {"points": [{"values": plain(at)} | _in_numbers(one) for at, one in points]},
        sum(one.resumed_cells for one in sweep.statistics),
        sweep.warnings,
        sweep.to_frame(),
        rows if len(points) <= _MOST_PRINTED_POINTS else [],
    )


def check_figure_suffixes(figure: Path | None, gif: Path | None) -> None:
    """Raise unless the names of the figure and the animation end in formats that we write."""
    from runtumble.plotting import style

    if figure and _format_of(figure) not in style.FORMATS:
        raise InputError(f"Cannot tell the format of {figure}. End --figure in .png or .svg.")
    if gif and _format_of(gif) != "gif":
        raise InputError(f"An animation is a GIF. End --animation in .gif, not {gif.suffix!r}.")


def track_figures(
    scenario: "Scenario", seed: int, figure: Path | None, gif: Path | None
) -> dict[Path, bytes]:
    """Return the figure and the animation of the first cells, which are simulated again."""
    from runtumble.simulation.simulate import simulate

    rows_each = scenario.frames + scenario.seconds * scenario.swimmer.change_rate
    cells = max(1, min(scenario.cells, _MOST_DRAWN_CELLS, int(_MOST_DRAWN_ROWS / rows_each)))
    first = simulate(scenario.replace(cells=cells), seed=seed)
    names = ["tracks"]
    if scenario.sensing:
        names.append("sensing")
    if scenario._absorbs:
        names.append("arrivals")
    return _figure(first, names, figure) | ({gif: first._gif("xy")} if gif else {})


def statistics_figure(statistics: "Statistics", figure: Path | None) -> dict[Path, bytes]:
    """Return the figure of the MSD and the velocity correlation, by its path."""
    from runtumble.simulation.batch.statistics import PLOTS

    return _figure(statistics, list(PLOTS), figure)


def sweep_figure(sweep: "Sweep", figure: Path | None) -> dict[Path, bytes]:
    """Return the figure of the estimates that matter in this sweep, by its path."""
    table = sweep.to_frame()
    names = [name for name in ("diffusion", "arrival_time") if name in table and table[name].any()]
    if any(one.scenario.sensing or one.scenario.flow for one in sweep.statistics):
        names.append(table.filter(regex="^drift_.$").abs().sum().idxmax())
    return _figure(sweep, names or ["diffusion"], figure)


def _recording(scenario: "Scenario") -> dict[str, Any]:
    return {
        "cells": scenario.cells,
        "seconds": scenario.seconds,
        "fps": scenario.camera.fps,
        "dims": scenario._recorded_dims,
    }


def _in_words(statistics: "Statistics") -> dict[str, str]:
    drift = zip("xyz", statistics.drift_velocity or (), strict=False)
    words = {"diffusion (µm²/s)": str(statistics.diffusion_coefficient or "none")}
    words |= {f"drift {axis} (µm/s)": str(estimate) for axis, estimate in drift}
    if statistics.arrived is not None:
        words["arrived"] = f"{statistics.arrived:.1%}"
        words["time of arrival (s)"] = str(statistics.arrival_time or "none")
    return words


def _in_numbers(statistics: "Statistics") -> dict[str, Any]:
    from runtumble.estimate import as_json

    drift = statistics.drift_velocity
    return {
        "diffusion_coefficient": as_json(statistics.diffusion_coefficient),
        "drift_velocity": drift and [as_json(estimate) for estimate in drift],
        "arrived": statistics.arrived,
        "arrival_time": as_json(statistics.arrival_time),
    }


def _figure(
    subject: "Simulation | Statistics | Sweep", names: list[str], path: Path | None
) -> dict[Path, bytes]:
    """Return a figure with a panel for each named plot, or nothing if there is no path."""
    from runtumble.plotting import style

    if not path:
        return {}
    figure, axes = style.new_figure(1, len(names), _PANEL)
    for name, ax in zip(names, axes, strict=True):
        subject.plot(name, ax)
    return {path: style.render(figure, _format_of(path))}


def _format_of(path: Path) -> str:
    return path.suffix.lower().removeprefix(".")
