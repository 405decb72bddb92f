"""The plots of one analysis. Each draws on given axes, and says so if there is nothing to show."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from runtumble.analysis.result_data import ANALYSED, ResultData
from runtumble.analysis.wording import title_of
from runtumble.plotting import style
from runtumble.plotting.group_plots import GROUP_PLOTS, NEEDS, has_group_data
from runtumble.plotting.track_plots import (
    LagCurve,
    draw_msd,
    draw_tracks,
    draw_velocity_correlation,
    pick,
    rows_of_tracks,
    track_offsets,
)
from runtumble.plotting.turn_plots import draw_turn_curves

_MOST_TRACKS, _MOST_POINTS = 40, 6000  # more would be a tangle
_NEEDS = {"tumble_rate": "it needs --gradient", "turn_kinds": "it needs cells that flick"} | NEEDS


def has_data(data: ResultData, name: str) -> bool:
    """Return whether the analysis holds what the named plot shows."""
    if name in GROUP_PLOTS:
        return has_group_data(data, name)
    if name == "turn_kinds":
        return data.estimate("observed", "flick_angle_deg") is not None
    if name.startswith("cell_"):
        return data.estimate("observed", name.removeprefix("cell_")) is not None
    return name == "tracks" or name in data.curves


def plot(data: ResultData, name: str, ax: Axes) -> None:
    """Draw the named plot, and mark it if the tracks were simulated."""
    if not has_data(data, name):
        say_nothing_to_show(ax, name)
        return
    (PLOTS | GROUP_PLOTS)[name](data, ax)
    if data.simulated:
        mark_simulated(ax)


def say_nothing_to_show(ax: Axes, name: str) -> None:
    """Write on empty axes why the named plot cannot be drawn."""
    text = f"{name}: too few data to plot" + (f"\n({_NEEDS[name]})" if name in _NEEDS else "")
    style.note(ax, 0.5, 0.5, text, ha="center", color=style.GREY, transform=ax.transAxes)
    ax.set(xticks=[], yticks=[])


def mark_simulated(ax: Axes) -> None:
    """Write "simulated" above the axes."""
    place = {"ha": "right", "va": "bottom", "transform": ax.transAxes}
    style.note(ax, 1, 1.02, "simulated", color=style.GREY, **place)


def _tracks(data: ResultData, ax: Axes) -> None:
    """Draw some analysed tracks with their tumbles, or those set aside if none was analysed."""
    frames = data.frames
    offsets = track_offsets(frames)
    analysed = np.logical_or.reduceat(frames["state"].isin(ANALYSED).to_numpy(), offsets[:-1])
    swimming = analysed.any()
    candidates = np.flatnonzero(analysed if swimming else ~analysed)
    chosen, shown = pick(np.diff(offsets)[candidates], _MOST_TRACKS, _MOST_POINTS)
    rows, spans = rows_of_tracks(offsets[candidates[chosen]], shown)
    part = frames.iloc[rows]
    colour, name = (style.RUN, "run") if swimming else (style.SET_ASIDE, "set aside")
    kind = "analysed tracks" if swimming else "tracks"
    draw_tracks(
        ax,
        part[["x", "y"]].to_numpy(),
        part["frame"].to_numpy(),
        spans,
        unit=data.unit,
        title=f"{len(chosen)} of {len(candidates):,} {kind}",
        look={"color": colour, "linewidth": 0.5, "label": name},
        tumbling=(part["state"] == "tumble").to_numpy() if swimming else None,
    )
    ax.margins(0.12)  # room for the legend
    style.legend(ax, loc="upper right", markerscale=2.5, frameon=True, edgecolor="none")


def _model_cell_label(data: ResultData) -> str:
    return "model cell" if data.calibrated else "model cell, not fitted"


def _distribution(key: str, data: ResultData, ax: Axes) -> None:
    """Draw the histogram of an angle or a duration, with that of the model cell."""
    curve = data.curves[key.removesuffix("_deg")]
    edges, measured = np.array(curve["x"]), np.array(curve["data"])
    centres = (edges[1:] + edges[:-1]) / 2
    ax.stairs(measured, edges, fill=True, color=style.PALE, label="data, ± standard error")
    ax.vlines(
        centres, measured - curve["error"], measured + curve["error"], style.GREY, linewidth=0.6
    )
    ax.stairs(curve["swimmer"], edges, color=style.MODEL, lw=1.3, label=_model_cell_label(data))
    ax.set(xlim=(0, edges[-1]), ylim=(0, 1.5 * max(*measured, *curve["swimmer"], 1e-9)))
    is_angle = key == "turn_angle_deg"
    if is_angle:
        ax.set_xticks(range(0, 181, 30))
    style.label(ax, title_of(key, ""), f"Probability per {'degree' if is_angle else 'second'}")
    style.legend(ax, loc="upper right")


def _lag_curves(name: str, data: ResultData) -> list[LagCurve]:
    """Return a statistic of the data, with its standard error, and that of the model cell."""
    curve = data.curves[name]
    t, measured, error, model = (np.array(curve[key]) for key in ("x", "data", "error", "swimmer"))
    dashed = {"color": style.MODEL, "linestyle": "--", "label": _model_cell_label(data)}
    return [
        LagCurve(t, measured, {"color": style.DATA, "label": "data, ± standard error"}, error),
        LagCurve(t, model, dashed),
    ]


def _msd(data: ResultData, ax: Axes) -> None:
    draw_msd(ax, _lag_curves("msd", data), data.unit)
    style.legend(ax, loc="upper left")


def _velocity_correlation(data: ResultData, ax: Axes) -> None:
    ax.axhline(0, color=style.PALE, linewidth=0.8)
    draw_velocity_correlation(ax, _lag_curves("velocity_correlation", data), data.unit)
    style.legend(ax, loc="upper right")


def _tumble_rate(data: ResultData, ax: Axes) -> None:
    """Draw the rate of tumbling against the angle to the gradient."""
    curve = data.curves["tumble_rate"]
    x, rate, error = (np.array(curve[key]) for key in ("x", "data", "error"))
    ax.axhline(curve["mean"], color=style.GREY, linewidth=0.8, linestyle="--", label="all headings")
    ax.errorbar(x, rate, error, fmt="o-", color=style.DATA, ms=4, label="± standard error")
    ax.set_xticks(range(0, 181, 45), ["0\nup", "45", "90", "135", "180\ndown"])
    ax.set(xlim=(0, 180), ylim=(0, 1.25 * (rate + error).max(initial=1e-9)))
    style.label(ax, "Angle to the gradient (°)", "Observed tumble rate (1/s)")
    ax.xaxis.labelpad = -7  # between the words under the two end ticks
    style.legend(ax, loc="lower right")


def _turn_kinds(data: ResultData, ax: Axes) -> None:
    """Draw the histograms of the angles of reversals and of flicks."""
    events, edges = data.events, np.linspace(0, 180, 19)
    for kind, colour in zip(("reversal", "flick"), style.COLOURS, strict=False):
        angles = events.loc[events["subkind"] == kind, "angle_deg"].dropna()
        counts = np.histogram(angles, edges)[0]
        ax.stairs(counts, edges, color=colour, linewidth=1.4, label=f"{len(angles):,} {kind}s")
    ax.set_xticks(range(0, 181, 30))
    ax.set_xlim(0, 180)
    style.label(ax, "Observed turn angle (°)", "Turns")
    style.legend(ax, loc="upper left")


def _between_cells(key: str, data: ResultData, ax: Axes) -> None:
    """Draw the tracks' own values, and a lognormal with the corrected spread if there is one.

    The observed spread would not do. It counts how the detector's errors differ between tracks, so
    that identical cells seem to differ, above all in projection.
    """
    cells = data.cells.dropna(subset=key)
    values, weights = cells[key].to_numpy(), cells["seconds"].to_numpy()
    edges = np.linspace(0, 1.25 * np.quantile(values, 0.99) or 1, 25)
    density = np.histogram(values, edges, weights=weights)[0] / (weights.sum() * edges[1])
    ax.stairs(
        density, edges, fill=True, color=style.PALE, label=f"{len(values):,} tracks, observed"
    )
    highest, spread = density.max(), data.estimate("corrected", f"{key}_cv")
    graded = f"{key}_cv" in data.grades and f"{key}_cv" not in data.graded("poor")
    if graded and spread and spread.low > 0:
        mean, sigma = np.average(values, weights=weights), math.sqrt(math.log1p(spread.value**2))
        x = np.linspace(0, edges[-1], 300)[1:]
        lognormal = np.exp(-((np.log(x / mean) / sigma + sigma / 2) ** 2) / 2)
        lognormal /= x * sigma * math.sqrt(2 * math.pi)
        ends = f"{100 * spread.low:.0f} to {100 * spread.high:.0f}"
        label = f"corrected spread: {spread.value:.0%} ({ends})"
        ax.plot(x, lognormal, color=style.MODEL, label=label)
        highest = max(highest, lognormal.max())
    ax.set(xlim=(0, edges[-1]), ylim=(0, 1.4 * highest))
    style.label(ax, f"{title_of(key, data.unit)} of a cell", "Probability density")
    style.legend(ax, loc="upper right")


PLOTS: dict[str, Callable[[ResultData, Axes], None]] = {
    "tracks": _tracks,
    "turn_fit": lambda data, ax: draw_turn_curves(data.curves["turn_fit"], ax),
    "turn_angle": partial(_distribution, "turn_angle_deg"),
    "run_time": partial(_distribution, "run_time"),
    "tumble_time": partial(_distribution, "tumble_time"),
    "msd": _msd,
    "velocity_correlation": _velocity_correlation,
    "tumble_rate": _tumble_rate,
    "turn_kinds": _turn_kinds,
    "cell_speed": partial(_between_cells, "speed"),
    "cell_tumble_bias": partial(_between_cells, "tumble_bias"),
}
