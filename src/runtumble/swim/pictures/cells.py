"""Figures of one simulation, and its animation."""

import io
import math
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection
from PIL import Image

from runtumble import style
from runtumble.aliases import Floats
from runtumble.errors import require_choice
from runtumble.swim.engine.swim import swim
from runtumble.swim.pictures.scene import Scene
from runtumble.swim.surroundings.space import box_of
from runtumble.swim.truth import require_sensing
from runtumble.tracks.plot import chosen_tracks, draw_tracks, plane_axes

if TYPE_CHECKING:
    from runtumble.swim.simulation import Simulation

_PICTURES, _MILLISECONDS, _DPI = 100, 60, 110  # of an animation
_TAIL = 5  # pictures
_ANIMATED_CELLS = 500


def draw(simulation: "Simulation", name: str, ax: Axes | None, count: int, plane: str) -> Axes:
    require_choice("plot", name, ("tracks", "sensing", "arrivals"))
    ax = ax or style.new_axes()
    if name == "tracks":
        _tracks(simulation, ax, count, plane)
    else:
        (_sensing if name == "sensing" else _arrivals)(simulation, ax)
    return ax


def _longest_step(simulation: "Simulation", axes: list[int]) -> Floats:
    """A longer one has wrapped round a periodic box."""
    space = simulation.scenario.space
    period = np.array(box_of(space).period)[axes] * space.wrap
    return np.where(period > 0, period / 2, np.inf)


def _tracks(simulation: "Simulation", ax: Axes, count: int, plane: str) -> None:
    tracks = simulation.tracks
    axes = plane_axes(plane, tracks.dims)
    draw_tracks(tracks, ax, count, plane, _longest_step(simulation, axes))
    shown = tracks.positions[np.isin(tracks.track_index, chosen_tracks(tracks, count))]
    Scene(simulation.scenario, shown[:, axes], axes).draw(
        ax, np.array([simulation.scenario.seconds])
    )


def _sensing(simulation: "Simulation", ax: Axes) -> None:
    scenario = simulation.scenario
    require_sensing(scenario)
    first = swim(scenario, seed=simulation.seed, count=1, events=True, sensing=True)
    assert first.sensing is not None
    t = np.arange(scenario.frames) / scenario.camera.fps
    ax.plot(t, first.sensing[0, :, 0], color=style.BLUE)
    tumbles = first.events["start"][~first.events["is_run"]]
    ax.vlines(tumbles, 0, 0.04, style.BLACK, linewidth=0.6, transform=ax.get_xaxis_transform())
    style.label(
        ax, "Time (s)", "Attractant (µM)", "What simulated cell 0 senses; ticks are tumbles"
    )
    right = ax.twinx()
    style.style_axes(right)
    right.spines["right"].set_visible(True)
    right.plot(t, first.sensing[0, :, 1], color=style.VERMILION, linewidth=0.8)
    right.set_ylabel("Factor on the tumble rate", color=style.VERMILION)
    right.set_ylim(bottom=0)
    ax.yaxis.label.set_color(style.BLUE)
    ax.margins(x=0, y=0.1)


def _arrivals(simulation: "Simulation", ax: Axes) -> None:
    scenario, times = simulation.scenario, np.sort(simulation.arrivals["t"])
    arrived = np.r_[np.arange(len(times) + 1), len(times)] / scenario.cells
    ax.step(np.r_[0, times, scenario.seconds], arrived, where="post", color=style.BLUE)
    ax.set(xlim=(0, scenario.seconds), ylim=(0, 1.02))
    title = f"First arrivals of {scenario.cells:,} simulated cells"
    style.label(ax, "Time (s)", "Share that has arrived", title)


def animation(simulation: "Simulation", plane: str) -> bytes:
    """A GIF of the cells, with short tails, over their surroundings."""
    scenario, tracks = simulation.scenario, simulation.tracks
    axes = plane_axes(plane, tracks.dims)
    stride = math.ceil((scenario.frames - 1) / _PICTURES)
    fine = min(stride, 4)  # points of a tail for each picture
    frames = np.arange(0, scenario.frames - 1 + 1e-9, stride / fine).round().astype(int)
    chosen = chosen_tracks(tracks, _ANIMATED_CELLS)
    kept = np.isin(tracks.track_index, chosen) & np.isin(tracks.frame, frames)
    points = tracks.positions[kept][:, axes]
    grid = np.full((len(chosen), len(frames), 2), np.nan)
    rows = np.searchsorted(chosen, tracks.track_index[kept])
    grid[rows, np.searchsorted(frames, tracks.frame[kept])] = points
    tails = grid.copy()
    tails[:, :-1][(np.abs(np.diff(grid, axis=1)) > _longest_step(simulation, axes)).any(axis=2)] = (
        np.nan
    )
    times = frames / scenario.camera.fps

    figure, (ax,) = style.new_figure(panel=(5.2, 4.2))
    figure.set_dpi(_DPI)
    canvas, scene = FigureCanvasAgg(figure), Scene(scenario, points, axes)
    image = scene.draw(ax, np.linspace(0, times[-1], 9))
    lines = LineCollection([], colors=style.BLUE, linewidths=0.6, alpha=0.6)
    ax.add_collection(lines, autolim=False)
    dots = ax.scatter([], [], s=7, color=style.BLUE, linewidths=0, zorder=3)
    pictures, places = [], max(0, 2 - math.floor(math.log10(times[-1])))
    for k in range(0, len(frames), fine):
        lines.set_segments(list(tails[:, max(k - _TAIL * fine, 0) : k + 1]))
        dots.set_offsets(grid[:, k])
        if image:
            image.set_data(scene.concentration(times[k]))
        title = f"{len(chosen):,} simulated cells, t = {times[k]:.{places}f} s"
        style.label(ax, f"{plane[0]} (µm)", f"{plane[1]} (µm)", title)
        canvas.draw()
        figure.set_layout_engine("none")  # Or the axes would shake as the title changes.
        pictures.append(Image.fromarray(np.array(canvas.buffer_rgba())[..., :3]))
    gif = io.BytesIO()
    pictures[0].save(
        gif, "GIF", save_all=True, append_images=pictures[1:], duration=_MILLISECONDS, loop=0
    )
    return gif.getvalue()
