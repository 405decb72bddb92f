"""A surface that mirrors a cell's path."""

from typing import Any

import numpy as np

from runtumble.kernels.compiled import inlined
from runtumble.kernels.elementary import f32
from runtumble.kernels.linked import Record, records_are_distinct
from runtumble.swim.block import LANES, Block, Vector, blend, dot, load, store
from runtumble.swim.surroundings.boundaries.base import Boundary


class Reflecting(Boundary):
    """Cells bounce as light does, which keeps an even density even. A bounce is no turn."""

    name = "reflecting"

    @staticmethod
    def meet(cells: Block, contact: Record, _: Record, i: int) -> None:
        normal, rest = contact.normal, contact.rest
        inward = rest[0] * normal[0] + rest[1] * normal[1] + rest[2] * normal[2]
        for axis in range(3):
            rest[axis] -= 2 * inward * normal[axis]
        mirror = f32(normal[0]), f32(normal[1]), f32(normal[2])
        _reflect(cells.heading, i, mirror)
        _reflect(cells.side, i, mirror)
        _reflect(cells.first_heading, i, mirror)

    @staticmethod
    def confine(cells: Block, box: Record, _: Record, step: int) -> None:
        """Mirror cells that have passed a wall, however many times, back into the box."""
        records_are_distinct()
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
                cells.first_heading[axis, i] *= sign


@inlined
def _reflect(field: Any, i: int, normal: Vector) -> None:
    v = load(field, i)
    store(field, i, blend(f32(1), v, f32(-2) * dot(v, normal), normal))
