"""Where cells swim: open space, a periodic box, or a box with reflecting walls."""

import math
from typing import Annotated, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from runtumble.kernels.compiled import inlined
from runtumble.kernels.elementary import f32
from runtumble.kernels.philox import uniforms
from runtumble.swim.block import LANES, Block, Stream
from runtumble.swim.parts import Part, PartError

Coordinate = Annotated[float, Field(ge=-1e12, le=1e12)]
Length = Annotated[float, Field(ge=1e-3, allow_inf_nan=True)]
Triple = tuple[float, float, float]


class Space(Part):
    """Where the cells swim. The box is centred on the origin."""

    boundary: Literal["open", "periodic", "reflecting"] = Field(
        default="open", description='"open", "periodic" or "reflecting"'
    )
    size: tuple[Length, ...] | None = Field(
        default=None, description="µm along each axis, or inf; cells start spread over it"
    )
    start: tuple[Coordinate, ...] | None = Field(
        default=None, description="µm, where all cells start"
    )
    wrap: bool = Field(default=False, description="in a periodic box, report positions inside it")

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.boundary != "open" and self.size is None:
            raise PartError(f"is missing, and a {self.boundary} box needs it.", "size")
        if any(1e12 < length < math.inf for length in self.size or ()):
            raise PartError("must be at most 1e12. For no bound, write inf.", "size")
        if self.wrap and self.boundary != "periodic":
            raise PartError('applies only with boundary = "periodic".', "wrap")
        if any(
            abs(x) > size / 2 for x, size in zip(self.start or (), self.size or (), strict=False)
        ):
            raise PartError("lies outside the box, which runs from −size/2 to size/2.", "start")
        return self


class Box(NamedTuple):
    """A space for the kernel. A length of 0 stands for an axis that has none."""

    start: Triple
    scatter: Triple
    walls: Triple
    period: Triple


def box_of(space: Space) -> Box:
    size = padded(tuple(length if length < math.inf else 0.0 for length in space.size or ()))
    none = padded(())
    return Box(
        start=padded(space.start or ()),
        scatter=none if space.start else size,
        walls=size if space.boundary == "reflecting" else none,
        period=size if space.boundary == "periodic" else none,
    )


def padded(vector: tuple[float, ...], fill: float = 0.0) -> Triple:
    """A vector of up to three numbers as one of three."""
    x, y, z = (*map(float, vector), fill, fill, fill)[:3]
    return x, y, z


@inlined
def place(cells: Block, i: int, box: Box) -> None:
    """Put a cell where it starts."""
    drawn = uniforms(cells.key, cells.first + i, Stream.PLACE.value, 0)
    for axis in range(3):
        cells.position[axis, i] = box.start[axis] + box.scatter[axis] * (drawn[axis] - 0.5)


@inlined
def reflect(cells: Block, box: Box) -> None:
    """Mirror cells that have passed a wall, however many times, back into the box."""
    for axis in range(3):
        size = box.walls[axis]
        if not size:
            continue
        for i in range(LANES):
            bounces = np.rint(cells.position[axis, i] * (1 / size))
            sign = f32(1 if np.floor(bounces / 2) == bounces / 2 else -1)
            cells.position[axis, i] = sign * (cells.position[axis, i] - bounces * size)
            cells.heading[axis, i] *= sign
            cells.side[axis, i] *= sign
            cells.first_heading[axis, i] *= sign  # A bounce is no part of a turn.


@inlined
def wrapped(x: float, period: float) -> float:
    """A coordinate's image inside a periodic box."""
    return x - period * np.rint(x * (1 / period)) if period else x
