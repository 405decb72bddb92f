"""Concentration fields of an attractant, in µM."""

import math
import os
from enum import IntEnum
from pathlib import Path
from tokenize import TokenError
from typing import Annotated, Any, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, PrivateAttr, model_validator

from runtumble.aliases import Singles
from runtumble.kernels.compiled import inlined
from runtumble.kernels.elementary import exp, f32
from runtumble.swim.block import LANES, Block
from runtumble.swim.parts import Part, PartError, one_of
from runtumble.swim.surroundings.space import Coordinate, Triple, padded, wrapped

MAX_NODES = 10**8
_HIGHEST = 1e12  # µM
Concentration = Annotated[float, Field(ge=0, le=_HIGHEST)]


class Shape(IntEnum):
    LINEAR = 0
    EXPONENTIAL = 1
    GAUSSIAN = 2
    STEP = 3
    GRID = 4


class Landscape(NamedTuple):
    """Any field, for the kernel: base + height · shape((position − origin) · scale)."""

    shape: int = Shape.LINEAR.value
    base: float = 0.0
    height: float = 1.0
    origin: Triple = padded(())
    scale: Triple = padded(())
    onset: float = 0.0  # s
    grid: Singles = np.frombuffer(b"", f32).reshape(0, 0, 0)


class Linear(Part):
    """c = concentration + gradient · position, and never below 0."""

    kind: Literal["linear"] = "linear"
    concentration: Concentration = Field(description="µM at the origin")
    gradient: tuple[Coordinate, ...] = Field(description="µM/µm along each axis")

    def landscape(self) -> Landscape:
        return Landscape(Shape.LINEAR.value, self.concentration, scale=padded(self.gradient))


class Exponential(Part):
    """c = concentration · exp(steepness · position)."""

    kind: Literal["exponential"] = "exponential"
    concentration: Concentration = Field(description="µM at the origin")
    steepness: tuple[Coordinate, ...] = Field(description="1/µm along each axis")

    def landscape(self) -> Landscape:
        scale = padded(self.steepness)
        return Landscape(Shape.EXPONENTIAL.value, height=self.concentration, scale=scale)


class Gaussian(Part):
    """c = background + peak · exp(−distance² / (2 width²))."""

    kind: Literal["gaussian"] = "gaussian"
    peak: Concentration = Field(description="µM above the background")
    width: float = Field(ge=1e-3, description="µm")
    centre: tuple[Coordinate, ...] | None = Field(default=None, description="µm")
    background: Concentration = Field(default=0.0, description="µM")

    def landscape(self) -> Landscape:
        centre, scale = padded(self.centre or ()), padded((), 1 / self.width)
        return Landscape(Shape.GAUSSIAN.value, self.background, self.peak, centre, scale)


class Step(Part):
    """The same concentration everywhere, which jumps once."""

    kind: Literal["step"] = "step"
    before: Concentration = Field(description="µM")
    after: Concentration = Field(description="µM")
    time: float = Field(ge=0, description="s, when it jumps")

    def landscape(self) -> Landscape:
        # A step that starts at `time` already feels the jump, unless cells are still adapting.
        onset = self.time * (1 - 1e-12)
        return Landscape(Shape.STEP.value, self.before, self.after - self.before, onset=onset)


class Grid(Part):
    """Values on a regular grid, interpolated linearly. Beyond its edge, the edge's values hold."""

    kind: Literal["grid"] = "grid"
    spacing: float = Field(ge=1e-3, description="µm between nodes")
    corner: tuple[Coordinate, ...] | None = Field(
        default=None, description="µm, the first node; by default the grid is centred on the origin"
    )
    file: Path | None = Field(
        default=None, description="a NumPy .npy array of µM, indexed [x, y(, z)]"
    )
    values: Any = Field(default=None, description="µM, indexed [x][y]([z]), in place of a file")
    # The nodes travel with the scenario, so that a worker needs no file.
    _shape: tuple[int, ...] = PrivateAttr(())
    _nodes: bytes = PrivateAttr(b"")

    @model_validator(mode="after")
    def _load(self) -> Self:
        if self._nodes:
            return self
        if (self.file is None) == (self.values is None):
            raise PartError("needs either `file` or `values`, and not both.")
        nodes = _checked_nodes(self.values, "values") if self.file is None else _read(self.file)
        self._shape, self._nodes = nodes.shape, nodes.astype(f32).tobytes()
        if self.file is None:
            vars(self)["values"] = _frozen(nodes.astype(float).tolist())
        else:
            vars(self)["file"] = self.file.absolute()
        return self

    @property
    def nodes(self) -> Singles:
        """The grid's values."""
        return np.frombuffer(self._nodes, f32).reshape(self._shape)

    def landscape(self) -> Landscape:
        corner = self.corner or tuple(-(n - 1) * self.spacing / 2 for n in self._shape)
        return Landscape(
            Shape.GRID.value,
            origin=padded(corner),
            scale=padded((), 1 / self.spacing),
            grid=np.atleast_3d(self.nodes),
        )


FieldSpec = Annotated[
    Linear | Exponential | Gaussian | Step | Grid | None,
    one_of("kind", Linear, Exponential, Gaussian, Step, Grid),
]


def _read(file: Path) -> Any:
    if not os.path.isfile(file):
        raise PartError(f"there is no file {file}. Check the name and the folder.", "file")
    try:
        # Mapping the file reads only its header, so a huge array is refused at once.
        nodes = np.lib.format.open_memmap(file, mode="r")
    except (OSError, ValueError, EOFError, SyntaxError, TokenError) as error:
        raise PartError(
            f"cannot read {file} ({error}). Write it with numpy.save.", "file"
        ) from None
    return _checked_nodes(nodes, "file")


def _checked_nodes(given: Any, key: str) -> Any:
    try:
        nodes = np.asarray(given)
    except ValueError:
        raise PartError("has rows of unequal length.", key) from None
    if nodes.dtype.kind not in "iuf" or nodes.ndim not in (2, 3) or not nodes.size:
        raise PartError("must hold an array of numbers with 2 or 3 axes.", key)
    if nodes.size > MAX_NODES:
        raise PartError(f"has {nodes.size:,} nodes, over the limit of {MAX_NODES:,}.", key)
    if not 0 <= float(nodes.min()) <= float(nodes.max()) <= _HIGHEST:
        raise PartError(f"must hold concentrations from 0 to {_HIGHEST:g} µM, and no NaN.", key)
    return nodes


def _frozen(values: Any) -> Any:
    return tuple(map(_frozen, values)) if isinstance(values, list) else values


@inlined
def sample(cells: Block, field: Landscape, period: Triple, now: float) -> None:
    """Set the concentration at each cell."""
    if field.shape == Shape.GRID.value:
        for i in range(cells.count):
            cells.concentration[i] = _trilinear(field.grid, _scaled(cells, i, field, period))
        return
    for i in range(LANES):
        x, y, z = _scaled(cells, i, field, period)
        value = x + y + z
        if field.shape == Shape.STEP.value:
            value = 1.0 if now > field.onset else 0.0
        elif field.shape != Shape.LINEAR.value:
            bell = -0.5 * (x * x + y * y + z * z)
            value = exp(f32(bell if field.shape == Shape.GAUSSIAN.value else value))
        cells.concentration[i] = min(max(field.base + field.height * value, 0.0), _HIGHEST)


@inlined
def _scaled(cells: Block, i: int, field: Landscape, period: Triple) -> Triple:
    return (
        (wrapped(cells.position[0, i], period[0]) - field.origin[0]) * field.scale[0],
        (wrapped(cells.position[1, i], period[1]) - field.origin[1]) * field.scale[1],
        (wrapped(cells.position[2, i], period[2]) - field.origin[2]) * field.scale[2],
    )


@inlined
def _trilinear(grid: Singles, point: Triple) -> float:
    x0, x1, x = _between(point[0], grid.shape[0])
    y0, y1, y = _between(point[1], grid.shape[1])
    z0, z1, z = _between(point[2], grid.shape[2])
    total = 0.0
    for row, row_weight in ((x0, 1 - x), (x1, x)):
        for column, weight in ((y0, 1 - y), (y1, y)):
            along_z = (1 - z) * grid[row, column, z0] + z * grid[row, column, z1]
            total += row_weight * weight * along_z
    return total


@inlined
def _between(place: float, nodes: int) -> tuple[int, int, float]:
    """The nodes on either side of a fractional index, and the weight of the second."""
    place = min(max(place, 0.0), nodes - 1.0)
    below = math.floor(place)
    return below, min(below + 1, nodes - 1), place - below
