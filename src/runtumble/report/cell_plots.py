"""Plots of what depends on the heading, on the kind of turn, or on the cell."""

import math

import numpy as np
from matplotlib.axes import Axes

from runtumble import style
from runtumble.infer.findings import Findings
from runtumble.report.wording import title_of


def tumble_rate(findings: Findings, ax: Axes) -> None:
    curve = findings.curves["tumble_rate"]
    x, rate, error = (np.array(curve[key]) for key in ("x", "data", "error"))
    ax.axhline(curve["mean"], color=style.GREY, linewidth=0.8, linestyle="--", label="all headings")
    ax.errorbar(x, rate, error, fmt="o-", color=style.BLUE, ms=4, label="± standard error")
    ax.set_xticks(range(0, 181, 45), ["0\nup", "45", "90", "135", "180\ndown"])
    ax.set(xlim=(0, 180), ylim=(0, 1.25 * (rate + error).max(initial=1e-9)))
    style.label(ax, "Angle to the gradient (°)", "Observed tumble rate (1/s)")
    ax.xaxis.labelpad = -7  # between the words under the two end ticks
    style.legend(ax, loc="lower right")


def turn_kinds(findings: Findings, ax: Axes) -> None:
    events, edges = findings.events, np.linspace(0, 180, 19)
    looks = {"reversal": style.VERMILION, "flick": style.BLUE}
    for kind, colour in looks.items():
        angles = events.loc[events["subkind"] == kind, "angle_deg"].dropna()
        counts = np.histogram(angles, edges)[0]
        ax.stairs(counts, edges, color=colour, linewidth=1.4, label=f"{len(angles):,} {kind}s")
    ax.set_xticks(range(0, 181, 30))
    ax.set_xlim(0, 180)
    style.label(ax, "Observed turn angle (°)", "Turns")
    style.legend(ax, loc="upper left")


def between_cells(key: str, findings: Findings, ax: Axes) -> None:
    """Each track's own value, and a lognormal law with the spread that is not noise."""
    cells = findings.cells.dropna(subset=key)
    values, weights = cells[key].to_numpy(), cells["seconds"].to_numpy()
    edges = np.linspace(0, 1.25 * np.quantile(values, 0.99) or 1, 25)
    density = np.histogram(values, edges, weights=weights)[0] / (weights.sum() * edges[1])
    ax.stairs(density, edges, fill=True, color=style.PALE, label=f"{len(values):,} tracks, as seen")
    highest, spread = density.max(), findings.estimate("observed", f"{key}_cv")
    if spread and spread.low > 0:
        mean, sigma = np.average(values, weights=weights), math.sqrt(math.log1p(spread.value**2))
        x = np.linspace(0, edges[-1], 300)[1:]
        law = np.exp(-((np.log(x / mean) / sigma + sigma / 2) ** 2) / 2)
        law /= x * sigma * math.sqrt(2 * math.pi)
        ax.plot(x, law, color=style.BLUE, label=f"without noise: ± {spread.value:.0%}")
        highest = max(highest, law.max())
    ax.set(xlim=(0, edges[-1]), ylim=(0, 1.4 * highest))
    style.label(ax, f"{title_of(key, findings.unit)} of a cell", "Probability density")
    style.legend(ax, loc="upper right")
