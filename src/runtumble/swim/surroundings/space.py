"""The box in which cells start, and what its sides do."""

import math
from typing import Annotated, Any, NamedTuple, Self

from pydantic import Field, field_validator, model_validator

from runtumble.errors import suggestion
from runtumble.kernels.compiled import inlined
from runtumble.kernels.philox import uniforms
from runtumble.swim.block import Block, Stream
from runtumble.swim.parts import Part, PartError
from runtumble.swim.stage import Triple
from runtumble.swim.surroundings.boundaries import BOUNDARIES
from runtumble.swim.surroundings.boundaries.base import Boundary
from runtumble.swim.surroundings.coordinates import Coordinate, padded

Length = Annotated[float, Field(ge=1e-3, allow_inf_nan=True)]


class Space(Part):
    """Where the cells swim. The box is centred on the origin."""

    boundary: str | tuple[str, ...] = Field(
        default="open",
        description=", ".join(f'"{name}"' for name in BOUNDARIES) + ", or one for each axis",
    )
    size: tuple[Length, ...] | None = Field(
        default=None, description="µm along each axis, or inf; cells start spread over it"
    )
    start: tuple[Coordinate, ...] | None = Field(
        default=None, description="µm, where all cells start"
    )
    wrap: bool = Field(default=False, description="in a periodic box, report positions inside it")

    @field_validator("boundary", mode="before")
    @classmethod
    def _boundary_is_known(cls, given: Any) -> Any:
        for name in given if given and isinstance(given, list | tuple) else [given]:
            if not isinstance(name, str) or name not in BOUNDARIES:
                nearest = suggestion(str(name).lower(), BOUNDARIES)
                raise PartError(f"unknown value {name!r:.60}. {nearest}")
        return given

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if (closed := set(self._names) - {"open"}) and self.size is None:
            raise PartError(f"is missing, and a box that is {min(closed)} needs it.", "size")
        if any(1e12 < length < math.inf for length in self.size or ()):
            raise PartError("must be at most 1e12. For no bound, write inf.", "size")
        if self.wrap and not any(BOUNDARIES[name].repeats for name in self._names):
            raise PartError('applies only with boundary = "periodic".', "wrap")
        if any(
            abs(x) > size / 2 for x, size in zip(self.start or (), self.size or (), strict=False)
        ):
            raise PartError("lies outside the box, which runs from −size/2 to size/2.", "start")
        return self

    @property
    def _names(self) -> tuple[str, ...]:
        return (self.boundary,) * 3 if isinstance(self.boundary, str) else self.boundary


class Box(NamedTuple):
    """A space for the kernel. A length of 0 stands for an axis that has none."""

    start: Triple
    scatter: Triple
    walls: Triple
    period: Triple


def sides_of(space: Space) -> list[tuple[type[Boundary], float]]:
    """The kind of boundary along each axis that has a size, and that size, or 0 if infinite."""
    sizes = (size if size < math.inf else 0.0 for size in space.size or ())
    return [(BOUNDARIES[name], size) for name, size in zip(space._names, sizes, strict=False)]


def box_of(space: Space) -> Box:
    sides = sides_of(space)
    return Box(
        start=padded(space.start),
        scatter=padded(() if space.start else tuple(size for _, size in sides)),
        walls=padded(tuple(size if kind.meet else 0 for kind, size in sides)),
        period=padded(tuple(size if kind.repeats else 0 for kind, size in sides)),
    )


@inlined
def place(cells: Block, i: int, box: Box, attempt: int) -> None:
    """Put a cell where it starts."""
    drawn = uniforms(cells.key, cells.first + i, Stream.PLACE.value, attempt)
    for axis in range(3):
        cells.position[axis, i] = box.start[axis] + box.scatter[axis] * (drawn[axis] - 0.5)
