"""Figures of statistics and of sweeps."""

from typing import TYPE_CHECKING

from matplotlib.axes import Axes
from pandas.api.types import is_numeric_dtype

from runtumble import style
from runtumble.errors import require_choice
from runtumble.swim.theory.closed_forms import closed_forms_if_any

if TYPE_CHECKING:
    from runtumble.swim.batch.statistics import Statistics
    from runtumble.swim.batch.sweep import Sweep

STATISTICS = ("msd", "velocity_correlation")
_LAGS_IN_THEORY = 200
_SWEPT = {
    "diffusion": "Diffusion coefficient (µm²/s)",
    **{f"drift_{axis}": f"Drift along {axis} (µm/s)" for axis in "xyz"},
    "arrival_time": "Mean time of first arrival (s)",
}


def draw_statistics(statistics: "Statistics", name: str, ax: Axes | None) -> Axes:
    require_choice("plot", name, STATISTICS)
    ax, table, is_msd = ax or style.new_axes(), getattr(statistics, name), name == "msd"
    t, values = table["t"], table["msd" if is_msd else "correlation"]
    reach = 1.96 * table["error"]
    ax.fill_between(t, values - reach, values + reach, color=style.BLUE, alpha=0.25, linewidth=0)
    ax.plot(t, values, color=style.BLUE, label="simulated, with 95% interval")
    forms = closed_forms_if_any(statistics.scenario)
    if forms and not forms.warnings:
        t = t.iloc[[*range(len(t))[:10], *range(10, len(t), 1 + len(t) // _LAGS_IN_THEORY)]]
        exact = forms.msd(t) if is_msd else forms.velocity_correlation(t, filmed=True)
        ax.plot(t, exact, "--", color=style.BLACK, linewidth=1, label="closed form")
    if is_msd and (values > 0).any():
        ax.set(xscale="log", yscale="log")
    quantity = "Mean squared displacement (µm²)" if is_msd else "Velocity correlation (µm²/s²)"
    style.label(ax, "Lag (s)", quantity, f"{statistics.scenario.cells:,} simulated cells")
    style.legend(ax)
    return ax


def draw_sweep(sweep: "Sweep", name: str, ax: Axes | None) -> Axes:
    table, (along, *others) = sweep.to_frame(), sweep.points[0]
    require_choice("plot", name, [key for key in _SWEPT if key in table])
    ax, numeric = ax or style.new_axes(), is_numeric_dtype(table[along])
    for values, rows in table.groupby(others, sort=False) if others else [((), table)]:
        rows = rows.sort_values(along) if numeric else rows
        label = ", ".join(f"{key} = {value}" for key, value in zip(others, values, strict=True))
        reach = [rows[name] - rows[f"{name}_low"], rows[f"{name}_high"] - rows[name]]
        marks = "o-" if numeric else "o"
        ax.errorbar(rows[along], rows[name], reach, fmt=marks, ms=4, lw=1, capsize=2, label=label)
    for tick in [] if numeric else ax.get_xticklabels():
        tick.set_parse_math(False)
    style.label(ax, along, _SWEPT[name], "Simulated, with 95% intervals")
    if others:
        style.legend(ax)
    return ax
