"""The plots of a recording's groups: its populations, its walls and its course in time."""

from collections.abc import Callable
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from runtumble.analysis.result_data import ResultData
from runtumble.analysis.schema import Kind
from runtumble.analysis.wording import title_of
from runtumble.plotting import style

_COURSES = {"turn_course": "large_turn_frequency", "speed_course": "speed"}
_MOST_TRACKS = 3000
NEEDS = {
    "populations": "it needs a mixture",
    "walls": "it needs a 3D recording with walls",
    **dict.fromkeys(_COURSES, "it needs --every"),
}


def has_group_data(data: ResultData, name: str) -> bool:
    """Return whether the analysis holds what the named plot shows."""
    splits = {group["by"] for group in data.groups}
    if name in _COURSES:
        return bool(_stretches(data, _COURSES[name], "observed")) or name in data.curves
    return ("population" if name == "populations" else "surface") in splits


def _populations(data: ResultData, ax: Axes) -> None:
    """Draw each track's speed and tumbling, in the colour of its likeliest population."""
    names = [group["name"] for group in data.groups if group["by"] == "population"]
    cells = data.cells.iloc[:: len(data.cells) // _MOST_TRACKS + 1]
    chances = cells[[f"probability_{name.replace(' ', '_')}" for name in names]].to_numpy()
    size = np.clip(9 * cells["seconds"] / cells["seconds"].median(), 2, 30)
    rate = cells["tumbles"] / cells["seconds"]
    for k, (name, marker) in enumerate(zip(names, "o^sD", strict=False)):
        own = chances[:, k] == chances.max(axis=1)
        look = {"color": style.COLOURS[k], "marker": marker, "alpha": 0.6, "linewidths": 0}
        ax.scatter(cells["speed"][own], rate[own], size[own], label=name, **look)  # type: ignore[arg-type]
    ax.set(xlim=(0, None), ylim=(-0.03 * rate.max(), 1.3 * rate.max() + 1e-9))
    style.label(ax, f"Observed run speed ({data.unit}/s)", "Tumbles found per second")
    style.legend(ax, loc="upper center", ncols=2)


def _walls(data: ResultData, ax: Axes) -> None:
    """Draw the share of the time spent at each z."""
    frames = data.frames[data.frames["place"] != "none"]
    heights = [frames["z"][frames["place"] == name] for name in ("free", "surface")]
    weights = [np.full(len(z), 1 / len(frames)) for z in heights]
    colours, names = style.COLOURS[:2], ["free", "on a surface"]
    ax.hist(heights, 50, weights=weights, stacked=True, color=colours, label=names)
    style.label(ax, f"z ({data.unit})", "Fraction of the time")
    style.legend(ax, loc="upper center")


def _stretches(data: ResultData, key: str, kind: Kind) -> list[tuple[float, ...]]:
    """Return the start, end, value, low and high of each stretch that has a value."""
    return [
        (group["start"], group["end"], own["value"], own["low"], own["high"])
        for group in data.groups
        if group["by"] == "time" and (own := group[kind].get(key))
    ]


def _course(name: str, data: ResultData, ax: Axes) -> None:
    """Draw a quantity against time, from the stretches of --every if there are any."""
    key, curve = _COURSES[name], data.curves.get(name)
    corrected, observed = (_stretches(data, key, kind) for kind in ("corrected", "observed"))
    rows = corrected or observed
    if curve and not rows:
        spans = zip(curve["edges"], curve["edges"][1:], curve["values"], strict=False)
        rows = [(start, end, x["value"], x["low"], x["high"]) for start, end, x in spans if x]
    start, end, value, low, high = np.reshape(rows, (-1, 5)).T
    middle, label = (start + end) / 2, f"{'corrected' if corrected else 'observed'}, 95% interval"
    ax.vlines(middle, low, high, style.DATA, linewidth=0.8)
    ax.plot(
        middle, value, "o", color=style.DATA, markersize=3.5 - 2 * (len(rows) > 40), label=label
    )
    if curve and curve["fitted"]:
        after, before = data.estimate("corrected", key), data.estimate("observed", key)
        factor = after.value / before.value if corrected and after and before else 1
        fitted = factor * np.array(curve["fitted"])
        ax.plot(curve["fitted_x"], fitted, color=style.MODEL, linewidth=1.2, label="fitted")
    ax.set_ylim(0, 1.3 * min(high.max(initial=1e-9), 2 * value.max(initial=0) or np.inf))
    style.label(ax, "Time (s)", title_of(key, data.unit))
    style.legend(ax, loc="upper center", ncols=2, columnspacing=1, handletextpad=0.4)


GROUP_PLOTS: dict[str, Callable[[ResultData, Axes], None]] = {
    "populations": _populations,
    "walls": _walls,
    **{name: partial(_course, name) for name in _COURSES},
}
