"""The plots of a comparison: ratios, SuperPlots, and the observed distributions overlaid."""

import math
import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import NullLocator

from runtumble.aliases import Floats, Progress
from runtumble.analysis.storage import Figures
from runtumble.analysis.wording import shorten, title_of
from runtumble.experiments import comparison_text as text
from runtumble.experiments.comparison_schema import ComparisonSummary, Difference, restored
from runtumble.experiments.design import Condition
from runtumble.plotting import style
from runtumble.plotting.analysis_plots import mark_simulated, say_nothing_to_show
from runtumble.plotting.superplots import draw_superplot, size_of
from runtumble.plotting.track_plots import LagCurve, draw_msd
from runtumble.quantities.registry import QUANTITIES

MOST_DRAWN = len(style.COLOURS)
PLOTS = ("ratios", *text.OVERLAYS, *(text.SUPERPLOT + key for key in QUANTITIES))
_DASHES = ("-", "--", "-.", ":")
_MARKERS = "oosD^v<"
# Other names are numbered, since they may be cut short, lack a font or be dropped from a legend.
_PLAIN_NAME = re.compile(r"(?!_)[ -\u03ff]{1,24}")
_FURTHEST = 10  # The axis of ratios ends at this factor, or sooner.
_TICKS = ((0.8, 0.9, 1, 1.1, 1.25), (0.5, 0.7, 1, 1.4, 2), (0.1, 0.2, 0.5, 1, 2, 5, 10))

Conditions = Sequence[Condition]


def draw_comparison(
    conditions: Conditions, summary: ComparisonSummary, progress: Progress | None = None
) -> Figures:
    """Return each of the report's figures, in each of its formats."""
    figures: Figures = {}
    wanted = text.figure_formats(summary)
    with warnings.catch_warnings():
        # A font may lack the letters of a user's name, and long names may leave no room.
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently|constrained_layout")
        for name, formats in wanted.items():
            if progress:
                progress("Drawing the figures", len(figures), len(wanted))
            figure, (ax,) = style.new_figure(panel=_size_of(conditions, summary, name))
            plot(conditions, summary, name, ax)
            figures[name] = {"png": style.render(figure, "png")}
            figure.set_layout_engine("none")  # It has done its work, and would draw twice again.
            figures[name] |= {x: style.render_editable(figure, x) for x in formats if x != "png"}
    return figures


def plot(conditions: Conditions, summary: ComparisonSummary, name: str, ax: Axes) -> None:
    """Draw the named plot, or say that there is nothing to show."""
    if name.startswith(text.SUPERPLOT):
        if not draw_superplot(ax, conditions, summary, name.removeprefix(text.SUPERPLOT)):
            say_nothing_to_show(ax, name)
        return
    before = len(ax.get_legend_handles_labels()[0])
    if name == "ratios":
        _ratios(conditions, summary, ax)
    else:
        _OVERLAYS[name](conditions, ax)
    if len(ax.get_legend_handles_labels()[0]) == before:
        say_nothing_to_show(ax, name)
        return
    if name == "ratios":
        style.legend(ax, loc="upper left", bbox_to_anchor=(1, 1), handletextpad=0.2)
    else:
        style.legend(ax, loc="upper left" if name == "msd" else "best")
    if all(each.simulated for each in conditions):
        mark_simulated(ax)


def _size_of(conditions: Conditions, summary: ComparisonSummary, name: str) -> tuple[float, float]:
    """Return a figure's size in inches."""
    if name.startswith(text.SUPERPLOT):
        return size_of(conditions)
    if name != "ratios":
        return style.PANEL
    rows = _ratio_rows(conditions, summary)
    return 7.0, max(0.9 + len(rows) * (0.14 + 0.09 * len(conditions[1:MOST_DRAWN])), 1.8)


def _drawn_conditions(
    conditions: Conditions, key: str
) -> Iterator[tuple[Condition, dict[str, Any]]]:
    """Yield the conditions that have this mean, each with the look that it has in every plot."""
    looks = zip(conditions, style.COLOURS, cycle(_DASHES), strict=False)
    for each, colour, dashes in looks:
        if ("observed", key) in each.means and (key != "speed" or each.unit == conditions[0].unit):
            yield each, {"label": _label(conditions, each), "color": colour, "linestyle": dashes}


def _label(conditions: Conditions, condition: Condition) -> str:
    label = shorten(condition.name, 24)
    if not all(_PLAIN_NAME.fullmatch(each.name) for each in conditions):
        label = f"{conditions.index(condition) + 1}. {label}"
    mixed = not all(each.simulated for each in conditions)
    return f"{label} (simulated)" if mixed and condition.simulated else label


def _ratio_rows(
    conditions: Conditions, summary: ComparisonSummary
) -> dict[str, dict[int, Difference]]:
    """Return the main differences that have a ratio, by quantity and by the condition's place."""
    rows: dict[str, dict[int, Difference]] = {}
    for place, condition in enumerate(conditions[1:MOST_DRAWN], 1):
        for entry in text.main_entries(summary, condition.name):
            if entry["ratio"]:
                rows.setdefault(entry["quantity"], {})[place] = entry
    return {key: rows[key] for key in dict.fromkeys([*text.main_keys(rows), *rows])}


def _ratios(conditions: Conditions, summary: ComparisonSummary, ax: Axes) -> None:
    """Draw each condition's ratios to the first. A clear one is filled, and the others are pale."""
    if not (rows := _ratio_rows(conditions, summary)):
        return
    chosen = [entry for row in rows.values() for entry in row.values()]
    ends = [x for e in chosen for x in (e["ratio"] or {}).values() if x is not None]
    edge = min(max(1.25, *(max(x, 1 / max(x, 1e-9)) for x in ends)) * 1.04, _FURTHEST)
    count, kind = len(conditions[:MOST_DRAWN]), text.leading_kind(chosen)
    ax.axvline(1, color=style.GREY, linewidth=0.8)
    for y, row in enumerate(rows.values()):
        if y % 2 == 0:
            ax.axhspan(y - 0.5, y + 0.5, color="#f3f5f7", linewidth=0, zorder=0)
        for place, entry in row.items():
            _draw_ratio(ax, entry, y + 0.9 * (place / count - 0.5), place, edge)
    for place in sorted({place for row in rows.values() for place in row}):
        label = _label(conditions, conditions[place])
        ax.plot([], [], _MARKERS[place], color=style.COLOURS[place], ms=5, label=label)
    marks = {key: {text.exception(e, kind) for e in row.values()} for key, row in rows.items()}
    labels = [
        QUANTITIES[key].label + (own.pop() if len(own) == 1 else ", partly observed")
        for key, own in marks.items()
    ]
    ticks = _TICKS[(edge > 1.6) + (edge > 3.5)]
    ax.set_xscale("log")
    ax.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
    ax.xaxis.set_minor_locator(NullLocator())
    ax.set_yticks(range(len(rows)), labels)
    ax.set(xlim=(1 / edge, edge), ylim=(len(rows) - 0.5, -0.5))
    title = f"{kind.title()} values. A filled point is a clear difference"
    style.label(ax, f"Ratio to {shorten(conditions[0].name, 24)}", "", title)


def _draw_ratio(ax: Axes, entry: Difference, y: float, place: int, edge: float) -> None:
    """Draw one ratio with its interval. One beyond the axis becomes an arrowhead at its edge."""
    ratio, clear = restored(entry["ratio"]), entry["verdict"] in text.CLEAR
    assert ratio
    colour = style.COLOURS[place]
    value, low, high = np.clip([ratio.value, ratio.low, ratio.high], 1 / edge, edge)
    if math.isfinite(low):
        ax.hlines(y, low, high, colour, linewidth=2.2 if clear else 1, alpha=1 if clear else 0.5)
    marker = _MARKERS[place] if value == ratio.value else "<" if value < 1 else ">"
    fill = colour if clear else "white"
    ax.plot(value, y, marker, color=colour, mfc=fill, ms=6 if clear else 4.5, clip_on=False)


def _pooled(condition: Condition, key: str) -> tuple[Floats, Floats]:
    """Return quantiles of all a condition's recordings in rising order, and each one's share."""
    parts = [
        each.distributions[key]
        for each in condition.recordings
        if key in each.distributions and (key != "speed" or each.analysis.unit == condition.unit)
    ]
    values = np.concatenate([[], *(part.quantiles for part in parts)])
    weights = np.concatenate([[], *(np.full(len(part.quantiles), part.size) for part in parts)])
    order = np.argsort(values)
    return values[order], weights[order] / max(weights.sum(), 1)


def _histograms(ax: Axes, conditions: Conditions, key: str, edges: Floats) -> None:
    """Overlay the conditions' densities in the same bins."""
    for condition, look in _drawn_conditions(conditions, key):
        values, shares = _pooled(condition, key)
        density = np.histogram(values, edges, weights=shares)[0] / np.diff(edges)
        ax.stairs(density, edges, linewidth=1.4, **look)
    ax.set_xlim(edges[0], edges[-1])
    ax.margins(y=0.5)


def _speed(conditions: Conditions, ax: Axes) -> None:
    samples = [_pooled(each, "speed") for each, _ in _drawn_conditions(conditions, "speed")]
    if tops := [x[np.searchsorted(np.cumsum(shares), 0.99)] for x, shares in samples if len(x)]:
        _histograms(ax, conditions, "speed", np.linspace(0, 1.2 * max(tops), 21))
    unit = conditions[0].unit
    style.label(ax, f"Run speed of a track ({unit}/s)", f"Probability per {unit}/s")


def _turn_angle(conditions: Conditions, ax: Axes) -> None:
    _histograms(ax, conditions, "turn_angle_deg", np.linspace(0, 180, 19))
    ax.set_xticks(range(0, 181, 30))
    style.label(ax, "Turn angle (°)", "Probability per degree")


def _durations(kind: str, conditions: Conditions, ax: Axes) -> None:
    """Draw survival curves of durations. Histograms would alias with the frame rates."""
    levels = np.linspace(0, 0.99, 397)
    for condition, look in _drawn_conditions(conditions, f"{kind}_time"):
        values, shares = _pooled(condition, f"{kind}_time")
        if len(values):
            times = values[np.searchsorted(np.cumsum(shares), levels)]
            ax.step([0, *times], [1, *(1 - levels)], where="post", linewidth=1.4, **look)
    ax.set(xlim=(0, None), ylim=(0, 1.02))
    style.label(ax, title_of(f"{kind}_time", ""), f"Fraction of {kind}s that last longer")


def _msd(conditions: Conditions, ax: Axes) -> None:
    """Draw the mean of each condition's curves, over the lags that all of them have."""
    curves = []
    for condition, look in _drawn_conditions(conditions, "speed"):
        own = [each.msd for each in condition.analyses if each.msd and each.unit == condition.unit]
        if own := [(x, y) for x, y in own if len(x)]:
            first, last = max(x[0] for x, _ in own), min(x[-1] for x, _ in own)
            lags = own[0][0][(own[0][0] >= first) & (own[0][0] <= last)]
            mean = np.mean([np.interp(lags, x, y) for x, y in own], axis=0)
            curves.append(LagCurve(lags, mean, look | {"linewidth": 1.4}))
    if curves:
        draw_msd(ax, curves, conditions[0].unit)


_OVERLAYS: dict[str, Callable[[Conditions, Axes], None]] = {
    "speed": _speed,
    "run_time": partial(_durations, "run"),
    "tumble_time": partial(_durations, "tumble"),
    "turn_angle": _turn_angle,
    "msd": _msd,
}
