"""The surroundings as a backdrop: the field, the walls, the obstacles and the flow."""

import itertools
import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PatchCollection
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.image import AxesImage
from matplotlib.patches import Circle, Patch, Rectangle

from runtumble import style
from runtumble.aliases import Floats, Ints
from runtumble.kernels.compiled import kernel
from runtumble.swim.block import LANES, Block, new_block
from runtumble.swim.scenario.scenario import Scenario
from runtumble.swim.stage import Moment, StageContext, run_stages, schedule
from runtumble.swim.surroundings.boundaries import BOUNDARIES
from runtumble.swim.surroundings.coordinates import AXES
from runtumble.swim.surroundings.obstacles import SURFACES, rows_of
from runtumble.swim.surroundings.space import box_of, sides_of

_PIXELS = LANES
_MOST_OBSTACLES = 20_000
_SHADES = LinearSegmentedColormap.from_list("attractant", ["#FFFFFF", "#FBEFB5", "#E3B94F"])


class Scene:
    """The square about some points, in the plane of two axes through where the cells start."""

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
        """Draw it all, with the field at the first time, on a scale that serves all `times`."""
        self._walls(ax)
        self._obstacles(ax)
        image = self._field(ax, times) if self.scenario.field else None
        ax.set_aspect("equal", adjustable="box")
        ax.set(xlim=(self.low[0], self.high[0]), ylim=(self.low[1], self.high[1]))
        if self.scenario.flow:
            self._flow(ax)
        return image

    def concentration(self, t: float) -> Floats:
        """The field as an image, by the code that the cells sense it with."""
        assert self.scenario.field
        stage = self.scenario.field._stage(self._context(t))
        table, _lanes = schedule([stage])
        image = np.empty((_PIXELS, _PIXELS))
        _sample(new_block(), table, self._grid(_PIXELS), image)
        return image

    def _context(self, step: float) -> StageContext:
        scenario, box = self.scenario, self.box
        return StageContext(scenario.swimmer, scenario.dims, box.period, box.walls, step, 1, 0)

    def _grid(self, count: int) -> Floats:
        """The centres of count × count pixels, as (rows, 3, columns)."""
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
            cmap=_SHADES,
            interpolation="bilinear",
            vmin=images.min(),
            vmax=images.max(),
            zorder=0,
        )
        (depth,) = {0, 1, 2} - set(self.axes)
        where = f" at {AXES[depth]} = {self.box.start[depth]:g}" * (self.scenario.dims == 3)
        when = f", t = {times[0]:.3g} s" * (len(times) == 1)
        bar = ax.figure.colorbar(image, cax=ax.inset_axes((1.03, 0, 0.04, 1)))
        style.style_axes(bar.ax)
        bar.set_label(f"Attractant (µM){where}{when}")
        return image

    def _walls(self, ax: Axes) -> None:
        sides = sides_of(self.scenario.space)
        for axis in self.axes:
            span = ax.axvspan if axis == self.axes[0] else ax.axhspan
            if half := self.box.walls[axis] / 2:
                beyond, colour = 1e3 * (self.high - self.low).max(), _colour(sides[axis][0].name)
                for sign in (-1, 1):
                    span(sign * half, sign * (half + beyond), color=colour, linewidth=0, zorder=1)

    def _obstacles(self, ax: Axes) -> None:
        patches: list[Patch] = []
        colours = []
        for row in rows_of(self.scenario.obstacles, self.box.period):
            radius, centre, period = (
                row["radius"],
                row["centre"][self.axes],
                row["period"][self.axes],
            )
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
                colours.append((_colour(SURFACES[row["surface"]]), 1.0 if solid else 0.4))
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


def _colour(surface: str) -> str:
    return "#F2BFA0" if BOUNDARIES[surface].absorbs else "#CCCCCC"


@kernel
def _sample(cells: Block, stages: Ints, points: Floats, image: Floats) -> None:
    for row in range(len(image)):
        for axis in range(3):
            for i in range(LANES):
                cells.position[axis, i] = points[row, axis, i]
        run_stages(stages, Moment.ARRIVED.value, cells, 1)
        for i in range(LANES):
            image[row, i] = cells.concentration[i]
