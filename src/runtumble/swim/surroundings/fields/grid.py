"""A field that is measured or computed elsewhere."""

import math
import os
from pathlib import Path
from tokenize import TokenError
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, PrivateAttr, model_validator

from runtumble.aliases import Singles
from runtumble.kernels.compiled import inlined
from runtumble.kernels.elementary import f32
from runtumble.kernels.linked import address_of, numbers_at
from runtumble.swim.parts import PartError
from runtumble.swim.stage import StageContext
from runtumble.swim.surroundings.coordinates import Coordinate, padded
from runtumble.swim.surroundings.fields.base import HIGHEST, ConcentrationField

MAX_NODES = 10**8


class Grid(ConcentrationField):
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

    def at(self: Any, x: float, y: float, z: float, t: float) -> float:
        nodes, shape = numbers_at(self.address, f32), self.shape
        x0, x1, x = _between((x - self.corner[0]) * self.scale, shape[0])
        y0, y1, y = _between((y - self.corner[1]) * self.scale, shape[1])
        z0, z1, z = _between((z - self.corner[2]) * self.scale, shape[2])
        total = 0.0
        for row, row_weight in ((x0, 1 - x), (x1, x)):
            for column, weight in ((y0, 1 - y), (y1, y)):
                line = (row * shape[1] + column) * shape[2]
                total += row_weight * weight * ((1 - z) * nodes[line + z0] + z * nodes[line + z1])
        return total

    def _constants(self, context: StageContext) -> dict[str, Any]:
        corner = self.corner or tuple(-(n - 1) * self.spacing / 2 for n in self._shape)
        return {
            "address": address_of(self.nodes),
            "shape": (*self._shape, 1)[:3],
            "corner": padded(corner),
            "scale": 1 / self.spacing,
        }

    def _check_dims(self, dims: int) -> None:
        if len(self._shape) > dims:
            raise PartError("is a grid with 3 axes, but dims is 2.")
        super()._check_dims(dims)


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
    if not 0 <= float(nodes.min()) <= float(nodes.max()) <= HIGHEST:
        raise PartError(f"must hold concentrations from 0 to {HIGHEST:g} µM, and no NaN.", key)
    return nodes


def _frozen(values: Any) -> Any:
    return tuple(map(_frozen, values)) if isinstance(values, list) else values


@inlined
def _between(place: float, nodes: int) -> tuple[int, int, float]:
    """The nodes on either side of a fractional index, and the weight of the second."""
    place = min(max(place, 0.0), nodes - 1.0)
    below = math.floor(place)
    return below, min(below + 1, nodes - 1), place - below
