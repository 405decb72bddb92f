"""Discs, pillars and spheres, as a scenario states them and as a table."""

import math
from collections.abc import Sequence
from typing import Annotated, Any, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, field_validator, model_validator

from runtumble.errors import suggestion
from runtumble.swim.parts import Part, PartError
from runtumble.swim.stage import Triple
from runtumble.swim.surroundings.boundaries import BOUNDARIES
from runtumble.swim.surroundings.coordinates import Coordinate, padded

MAX_OBSTACLES = 10**5
SURFACES = tuple(name for name, kind in BOUNDARIES.items() if kind.meet)
Radius = Annotated[float, Field(ge=1e-3, le=1e9)]

OBSTACLE = np.dtype(
    [
        ("centre", "f8", 3),
        ("bounded", "f8", 3),  # 1 along each axis, but 0 along a pillar
        ("period", "f8", 3),  # µm, of its lattice or else of the box; 0 for none
        ("radius", "f8"),
        ("surface", "i8"),  # its place in SURFACES
        ("group", "i8"),  # its [[obstacles]] table
        ("number", "i8"),  # its place in that table's centres
        ("in_lattice", "i8"),
    ],
    align=True,
)
Rows = NDArray[Any]  # Records of the type OBSTACLE.


class Obstacles(Part):
    """Round obstacles of one shape, in a list or a lattice."""

    shape: Literal["disc", "pillar", "sphere"] = Field(
        description='"disc" in 2D; "pillar" (along z) or "sphere" in 3D'
    )
    radius: Radius | None = Field(default=None, description="µm")
    radii: tuple[Radius, ...] | None = Field(
        default=None, description="µm, one for each centre, in place of radius"
    )
    centres: tuple[tuple[Coordinate, ...], ...] | None = Field(
        default=None,
        min_length=1,
        max_length=MAX_OBSTACLES,
        description="µm, [x, y] of each, or [x, y, z] of a sphere; by default the origin",
    )
    spacing: float | None = Field(
        default=None, ge=1e-3, le=1e9, description="µm; repeats the centres without end"
    )
    lattice: Literal["square", "hexagonal"] = Field(
        default="square", description='"square" (cubic for spheres) or "hexagonal"'
    )
    surface: str = Field(
        default="reflecting", description=", ".join(f'"{name}"' for name in SURFACES)
    )

    @field_validator("centres", "radii", mode="before")
    @classmethod
    def _accept_array(cls, given: Any) -> Any:
        return given.tolist() if isinstance(given, np.ndarray) else given

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.surface not in SURFACES:
            nearest = suggestion(self.surface.lower(), SURFACES)
            raise PartError(f"unknown value {self.surface!r:.60}. {nearest}", "surface")
        if (self.radius is None) == (self.radii is None):
            raise PartError("needs either `radius` or `radii`, and not both.")
        if self.radii is not None and len(self.radii) != (count := len(self.centres or [0])):
            raise PartError(f"needs {count} numbers, one for each centre.", "radii")
        for number, centre in enumerate(self.centres or ()):
            if len(centre) != self._axes:
                raise PartError(
                    f"needs {self._axes} numbers for a {self.shape}.", "centres", number
                )
        if self.lattice != "square" and (self.spacing is None or self.shape == "sphere"):
            raise PartError("needs a spacing, and discs or pillars.", "lattice")
        return self

    @property
    def _axes(self) -> int:
        return 3 if self.shape == "sphere" else 2

    def _check_dims(self, dims: int) -> None:
        if (self.shape == "disc") != (dims == 2):
            fitting = '"disc"' if dims == 2 else '"pillar" or "sphere"'
            raise PartError(f"must be {fitting}, since dims is {dims}.", "shape")


def rows_of(groups: Sequence[Obstacles], period: Triple) -> Rows:
    """One row for each obstacle that is listed. `period` is the box's."""
    tables = [np.zeros(0, OBSTACLE)]
    for number, group in enumerate(groups):
        rows = np.zeros(len(group.centres or [0]), OBSTACLE)
        rows["centre"][:, : group._axes] = group.centres or 0
        rows["bounded"] = bounded = padded((1,) * group._axes)
        rows["radius"] = group.radii or group.radius
        rows["surface"] = SURFACES.index(group.surface)
        rows["group"], rows["number"] = number, np.arange(len(rows))
        rows["in_lattice"] = group.spacing is not None
        rows["period"] = np.multiply(bounded, group.spacing or period)
        tables.append(rows)
        if group.lattice == "hexagonal":  # Two rectangular lattices, one in the other's gaps.
            rows["period"][:, 1] *= math.sqrt(3)
            tables.append(rows.copy())
            tables[-1]["centre"] += rows["period"] / 2
    return np.concatenate(tables)


def name_of(row: Any) -> str:
    """An obstacle by its path in the scenario."""
    return f"obstacles.{row['group']}.centres.{row['number']}"
