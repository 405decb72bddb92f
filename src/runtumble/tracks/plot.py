"""A picture of tracks."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from runtumble import style
from runtumble.aliases import Floats, Ints
from runtumble.errors import require_choice
from runtumble.tracks.table import Tracks
from runtumble.turns.arguments import whole_number

_MOST_POINTS = 20_000  # of one track


def plane_axes(plane: str, dims: int) -> list[int]:
    """The two axes that a name such as "xz" stands for."""
    require_choice("plane", plane, ("xy", "xz", "yz")[: 1 if dims == 2 else 3])
    return ["xyz".index(name) for name in plane]


def chosen_tracks(tracks: Tracks, count: int) -> Ints:
    """The numbers of up to `count` tracks, spread evenly through the table."""
    count = min(whole_number("count", count, 1, 10**6), tracks.n_tracks)
    return np.linspace(0, tracks.n_tracks - 1, count).astype(np.int64)


def draw_tracks(
    tracks: Tracks, ax: Axes, count: int, plane: str, longest_step: Any = np.inf
) -> None:
    """Lines, with a dot where each starts. They break at gaps, and at longer steps than that."""
    axes, chosen = plane_axes(plane, tracks.dims), chosen_tracks(tracks, count)
    paths: list[Floats] = []
    for first, last in zip(tracks.offsets[chosen], tracks.offsets[chosen + 1], strict=True):
        points = tracks.positions[first:last, axes]
        jumps = (np.abs(np.diff(points, axis=0)) > longest_step).any(axis=1)
        breaks = np.flatnonzero(jumps | (np.diff(tracks.frame[first:last]) != 1)) + 1
        thinned = points[:: 1 + len(points) // _MOST_POINTS]
        paths.append(np.insert(points, breaks, np.nan, axis=0) if len(breaks) else thinned)
    colours = [style.COLOURS[k % len(style.COLOURS)] for k in range(len(paths))]
    ax.add_collection(LineCollection(paths, colors=colours, linewidths=0.7))
    x, y = tracks.positions[tracks.offsets[chosen]][:, axes].T
    ax.scatter(x, y, s=8, c=colours or None, linewidths=0, zorder=3)
    ax.set_aspect("equal", adjustable="datalim")
    simulated = "simulated " * any(source.format == "simulated" for source in tracks.sources)
    title = f"{len(chosen):,} of {tracks.n_tracks:,} {simulated}tracks, each from its dot"
    across, up = (f"{name} ({tracks.length_unit})" for name in plane)
    style.label(ax, across, up, title)
