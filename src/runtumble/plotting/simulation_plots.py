"""Figures and animations of simulated cells, their surroundings, their statistics and sweeps.

The surroundings (the field, the walls, the obstacles and the flow) are read from the scenario and
drawn as a backdrop.
"""

import io
import itertools
import math
from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection, PatchCollection
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.image import AxesImage
from matplotlib.patches import Circle, Patch, Rectangle
from pandas.api.types import is_numeric_dtype
from PIL import Image

from runtumble._jit.compiler import kernel
from runtumble.aliases import Floats, Ints
from runtumble.errors import require_choice
from runtumble.plotting import style
from runtumble.plotting.track_plots import (
    LagCurve,
    chosen_tracks,
    draw_msd,
    draw_sample_of_tracks,
    draw_velocity_correlation,
    plane_axes,
)
from runtumble.simulation.block import (
    AXES,
    LANES,
    Block,
    Moment,
    StageContext,
    new_block,
    run_stages,
    schedule,
)
from runtumble.simulation.boundaries import BOUNDARIES, box_of, sides_of
from runtumble.simulation.obstacles import SURFACES, rows_of
from runtumble.simulation.scenario import Scenario
from runtumble.simulation.theory.closed_forms import closed_forms_if_any

_FIELD_PIXELS = LANES
_MOST_OBSTACLES = 20_000
_FIELD_COLOURS = LinearSegmentedColormap.from_list("attractant", ["#FFFFFF", "#FBEFB5", "#E3B94F"])

_PICTURES = 100  # of an animation
_PICTURE_MILLISECONDS = 60
_ANIMATION_DPI = 110
_TAIL_PICTURES = 5
_ANIMATED_CELLS = 500

_LAGS_IN_THEORY = 200
_SWEEP_LABELS = {
    "diffusion": "Diffusion coefficient (µm²/s)",
    **{f"drift_{axis}": f"Drift along {axis} (µm/s)" for axis in "xyz"},
    "arrival_time": "Mean time of first arrival (s)",
}


def draw_tracks_in_scene(
    ax: Axes,
    scenario: Scenario,
    positions: Floats,
    frame: Ints,
    offsets: Ints,
    count: int,
    plane: str,
) -> None:
    """Draw up to `count` simulated tracks over their surroundings as these are at the end."""
    axes = plane_axes(plane, positions.shape[1])
    points = draw_sample_of_tracks(
        ax,
        positions,
        frame,
        offsets,
        count=count,
        plane=plane,
        unit="µm",
        simulated=True,
        longest_step=_longest_step(scenario, axes),
    )
    _Scene(scenario, points, axes).draw(ax, np.array([scenario.seconds]))


def draw_sensing(
    ax: Axes, t: Floats, concentration: Floats, rate_factor: Floats, tumbles: Floats
) -> None:
    """Draw what the first cell senses and how it responds, with a tick at each tumble's start."""
    ax.plot(t, concentration, color=style.BLUE)
    ax.vlines(tumbles, 0, 0.04, style.TUMBLE, linewidth=0.6, transform=ax.get_xaxis_transform())
    style.label(
        ax, "Time (s)", "Attractant (µM)", "What simulated cell 0 senses; ticks are tumbles"
    )
    right = ax.twinx()
    style.style_axes(right)
    right.spines["right"].set_visible(True)
    right.plot(t, rate_factor, color=style.MODEL, linewidth=0.8)
    right.set_ylabel("Factor on the tumble rate", color=style.MODEL)
    right.set_ylim(bottom=0)
    ax.yaxis.label.set_color(style.BLUE)
    ax.margins(x=0, y=0.1)


def draw_arrivals(ax: Axes, scenario: Scenario, times: Floats) -> None:
    """Draw the share of cells that have been absorbed over time, from their times of arrival."""
    times = np.sort(times)
    arrived = np.r_[np.arange(len(times) + 1), len(times)] / scenario.cells
    ax.step(np.r_[0, times, scenario.seconds], arrived, where="post", color=style.BLUE)
    ax.set(xlim=(0, scenario.seconds), ylim=(0, 1.02))
    title = f"First arrivals of {scenario.cells:,} simulated cells"
    style.label(ax, "Time (s)", "Fraction that has arrived", title)


def animation(
    scenario: Scenario, positions: Floats, frame: Ints, offsets: Ints, plane: str
) -> bytes:
    """Return a GIF of the cells, with short tails, from the arrays of a Tracks table."""
    axes = plane_axes(plane, positions.shape[1])
    stride = math.ceil((scenario.frames - 1) / _PICTURES)
    fine = min(stride, 4)  # points of a tail for each picture
    frames = np.arange(0, scenario.frames - 1 + 1e-9, stride / fine).round().astype(int)
    chosen = chosen_tracks(len(offsets) - 1, _ANIMATED_CELLS)
    track_index = np.repeat(np.arange(len(offsets) - 1), np.diff(offsets))
    kept = np.isin(track_index, chosen) & np.isin(frame, frames)
    points = positions[kept][:, axes]
    grid = np.full((len(chosen), len(frames), 2), np.nan)
    grid[np.searchsorted(chosen, track_index[kept]), np.searchsorted(frames, frame[kept])] = points
    wraps = (np.abs(np.diff(grid, axis=1)) > _longest_step(scenario, axes)).any(axis=2)
    tails = grid.copy()
    tails[:, :-1][wraps] = np.nan
    times = frames / scenario.camera.fps

    figure, (ax,) = style.new_figure(panel=(5.2, 4.2))
    figure.set_dpi(_ANIMATION_DPI)
    canvas, scene = FigureCanvasAgg(figure), _Scene(scenario, points, axes)
    image = scene.draw(ax, np.linspace(0, times[-1], 9))
    lines = LineCollection([], colors=style.BLUE, linewidths=0.6, alpha=0.6)
    ax.add_collection(lines, autolim=False)
    dots = ax.scatter([], [], s=7, color=style.BLUE, linewidths=0, zorder=3)
    pictures, decimals = [], max(0, 2 - math.floor(math.log10(times[-1])))
    for k in range(0, len(frames), fine):
        lines.set_segments(list(tails[:, max(k - _TAIL_PICTURES * fine, 0) : k + 1]))
        dots.set_offsets(grid[:, k])
        if image:
            image.set_data(scene.concentration(times[k]))
        title = f"{len(chosen):,} simulated cells, t = {times[k]:.{decimals}f} s"
        style.label(ax, f"{plane[0]} (µm)", f"{plane[1]} (µm)", title)
        canvas.draw()
        figure.set_layout_engine("none")  # Or the axes would shake as the title changes.
        pictures.append(Image.fromarray(np.array(canvas.buffer_rgba())[..., :3]))
    gif = io.BytesIO()
    pictures[0].save(
        gif,
        "GIF",
        save_all=True,
        append_images=pictures[1:],
        duration=_PICTURE_MILLISECONDS,
        loop=0,
    )
    return gif.getvalue()


def draw_statistic(ax: Axes, scenario: Scenario, name: str, table: pd.DataFrame) -> None:
    """Draw the table of "msd" or "velocity_correlation", and any closed form of it."""
    is_msd = name == "msd"
    t, values = table["t"].to_numpy(), table["msd" if is_msd else "correlation"].to_numpy()
    solid = {"color": style.BLUE, "label": "simulated, with 95% interval"}
    curves = [LagCurve(t, values, solid, 1.96 * table["error"].to_numpy())]
    forms = closed_forms_if_any(scenario)
    if forms and not forms.warnings:
        t = np.concatenate([t[:10], t[10 :: 1 + len(t) // _LAGS_IN_THEORY]])
        exact = forms.msd(t) if is_msd else forms.velocity_correlation(t, filmed=True)
        dashed = {"color": style.BLACK, "linestyle": "--", "linewidth": 1, "label": "closed form"}
        curves.append(LagCurve(t, exact, dashed))
    draw = draw_msd if is_msd else draw_velocity_correlation
    draw(ax, curves, "µm", f"{scenario.cells:,} simulated cells")
    style.legend(ax)


def draw_sweep(ax: Axes | None, table: pd.DataFrame, keys: Sequence[str], name: str) -> Axes:
    """Draw the column `name` against the first key, with a line for each value of the rest."""
    along, *others = keys
    require_choice("plot", name, [key for key in _SWEEP_LABELS if key in table])
    ax, numeric = ax or style.new_axes(), is_numeric_dtype(table[along])
    for values, rows in table.groupby(others, sort=False) if others else [((), table)]:
        rows = rows.sort_values(along) if numeric else rows
        label = ", ".join(f"{key} = {value}" for key, value in zip(others, values, strict=True))
        reach = [rows[name] - rows[f"{name}_low"], rows[f"{name}_high"] - rows[name]]
        marks = "o-" if numeric else "o"
        ax.errorbar(rows[along], rows[name], reach, fmt=marks, ms=4, lw=1, capsize=2, label=label)
    for tick in [] if numeric else ax.get_xticklabels():
        tick.set_parse_math(False)
    style.label(ax, along, _SWEEP_LABELS[name], "Simulated, with 95% intervals")
    if others:
        style.legend(ax)
    return ax


class _Scene:
    """The surroundings of some points, in the plane of two axes through where the cells start."""

    def __init__(self, scenario: Scenario, points: Floats, axes: list[int]) -> None:
        self.scenario, self.axes, self.box = scenario, axes, box_of(scenario.space)
        sizes = np.maximum(self.box.walls, np.multiply(self.box.period, scenario.space.wrap))[axes]
        points = points if len(points) else np.zeros((1, 2))
        low = np.where(sizes > 0, -sizes / 2, points.min(axis=0))
        high = np.where(sizes > 0, sizes / 2, points.max(axis=0))
        # A thin channel is drawn to scale, but not in a strip so thin that its labels do not fit.
        extent = np.maximum(high - low, max(0.4 * (high - low).max(), 1.0))
        self.low, self.high = ((low + high) / 2 + sign * 0.53 * extent for sign in (-1, 1))

    def draw(self, ax: Axes, times: Floats) -> AxesImage | None:
        """Draw the surroundings, with the field at the first time on a scale for all `times`."""
        self._walls(ax)
        self._obstacles(ax)
        image = self._field(ax, times) if self.scenario.field else None
        ax.set_aspect("equal", adjustable="box")
        ax.set(xlim=(self.low[0], self.high[0]), ylim=(self.low[1], self.high[1]))
        if self.scenario.flow:
            self._flow(ax)
        return image

    def concentration(self, t: float) -> Floats:
        """Return the field at time `t` as an image, from the code that the cells sense it with."""
        assert self.scenario.field
        stage = self.scenario.field._stage(self._context(t))
        table, _lanes = schedule([stage])
        image = np.empty((_FIELD_PIXELS, _FIELD_PIXELS))
        _sample_field(new_block(), table, self._grid(_FIELD_PIXELS), image)
        return image

    def _context(self, step: float) -> StageContext:
        scenario, box = self.scenario, self.box
        return StageContext(scenario.swimmer, scenario.dims, box.period, box.walls, step, 1, 0)

    def _grid(self, count: int) -> Floats:
        """Return the centres of count × count pixels, with shape (rows, 3, columns)."""
        points = np.empty((count, 3, count))
        across, up = np.linspace(self.low, self.high, 2 * count + 1)[1::2].T
        points[:] = np.array(self.box.start)[:, None]
        points[:, self.axes[0]], points[:, self.axes[1]] = across, up[:, None]
        return points

    def _field(self, ax: Axes, times: Floats) -> AxesImage:
        images = np.array([self.concentration(t) for t in times])
        image = ax.imshow(
            images[0],
            extent=(self.low[0], self.high[0], self.low[1], self.high[1]),
            origin="lower",
            cmap=_FIELD_COLOURS,
            interpolation="bilinear",
            vmin=images.min(),
            vmax=images.max(),
            zorder=0,
        )
        (depth,) = {0, 1, 2} - set(self.axes)
        where = f" at {AXES[depth]} = {self.box.start[depth]:g}" if self.scenario.dims == 3 else ""
        when = f", t = {times[0]:.3g} s" if len(times) == 1 else ""
        bar = ax.figure.colorbar(image, cax=ax.inset_axes((1.03, 0, 0.04, 1)))
        style.style_axes(bar.ax)
        bar.set_label(f"Attractant (µM){where}{when}")
        return image

    def _walls(self, ax: Axes) -> None:
        sides = sides_of(self.scenario.space)
        for axis in self.axes:
            span = ax.axvspan if axis == self.axes[0] else ax.axhspan
            if half := self.box.walls[axis] / 2:
                beyond, colour = (
                    1e3 * (self.high - self.low).max(),
                    _surface_colour(sides[axis][0].name),
                )
                for sign in (-1, 1):
                    span(sign * half, sign * (half + beyond), color=colour, linewidth=0, zorder=1)

    def _obstacles(self, ax: Axes) -> None:
        """Draw every copy of each obstacle that reaches into the view."""
        patches: list[Patch] = []
        colours = []
        for row in rows_of(self.scenario.obstacles, self.box.period):
            radius = row["radius"]
            centre, period = row["centre"][self.axes], row["period"][self.axes]
            places = [
                np.arange(math.ceil((low - radius - x) / p), (high + radius - x) / p) * p + x
                if p
                else [x]
                for x, p, low, high in zip(centre, period, self.low, self.high, strict=True)
            ]
            if len(patches) + len(places[0]) * len(places[1]) > _MOST_OBSTACLES:
                return  # They would be too small to see.
            for x, y in itertools.product(*places):
                if row["bounded"][self.axes].all():
                    patches.append(Circle((x, y), radius))
                else:  # A pillar from the side.
                    height = self.high[1] - self.low[1]
                    patches.append(Rectangle((x - radius, self.low[1]), 2 * radius, height))
                # Tracks may pass in front of a sphere, or behind it.
                solid = self.axes == [0, 1] and not row["bounded"][2]
                colours.append((_surface_colour(SURFACES[row["surface"]]), 1.0 if solid else 0.4))
        if patches:
            ax.add_collection(PatchCollection(patches, facecolors=colours, linewidths=0, zorder=1))

    def _flow(self, ax: Axes) -> None:
        assert self.scenario.flow
        places = self._grid(15)[:, :, 1::4].transpose(0, 2, 1).reshape(-1, 3)
        velocities = self.scenario.flow._velocities(self._context(1.0), places)[:, self.axes]
        if fastest := np.abs(velocities).max():
            x, y = places[:, self.axes].T
            look = {"pivot": "middle", "width": 0.003, "color": style.GREY, "alpha": 0.5}
            ax.quiver(x, y, *velocities.T / fastest, scale=8, minlength=0, zorder=0.5, **look)  # type: ignore[arg-type]


def _longest_step(scenario: Scenario, axes: list[int]) -> Floats:
    """Return the step along each axis beyond which a cell has wrapped round a periodic box."""
    period = np.array(box_of(scenario.space).period)[axes] * scenario.space.wrap
    return np.where(period > 0, period / 2, np.inf)


def _surface_colour(surface: str) -> str:
    return "#F2BFA0" if BOUNDARIES[surface].absorbs else "#CCCCCC"


@kernel
def _sample_field(cells: Block, stages: Ints, points: Floats, image: Floats) -> None:
    """Fill `image` with the concentrations at `points`, running the stage on a row at a time."""
    for row in range(len(image)):
        for axis in range(3):
            for i in range(LANES):
                cells.position[axis, i] = points[row, axis, i]
        run_stages(stages, Moment.ARRIVED.value, cells, 1)
        for i in range(LANES):
            image[row, i] = cells.concentration[i]
