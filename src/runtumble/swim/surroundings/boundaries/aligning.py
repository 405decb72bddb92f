"""A surface that cells swim along."""

import numpy as np

from runtumble.kernels.elementary import f32
from runtumble.kernels.linked import Record
from runtumble.swim.block import Block, blend, dot, load, store
from runtumble.swim.surroundings.boundaries.base import Boundary
from runtumble.swim.surroundings.steering import carried


class Aligning(Boundary):
    """A cell that meets it turns parallel to it, until a tumble or its wander takes it away."""

    name = "aligning"

    @staticmethod
    def meet(cells: Block, contact: Record, _: Record, i: int) -> None:
        normal, rest = contact.normal, contact.rest
        inward = rest[0] * normal[0] + rest[1] * normal[1] + rest[2] * normal[2]
        for axis in range(3):
            # A little more than all of it, so that rounding cannot leave the path heading in.
            rest[axis] -= (1 + 1e-9) * inward * normal[axis]
        out, heading = (f32(normal[0]), f32(normal[1]), f32(normal[2])), load(cells.heading, i)
        if dot(heading, out) >= 0:
            return
        side = load(cells.side, i)
        along = blend(f32(1), heading, -dot(heading, out), out)
        if dot(along, along) < 1e-8:  # Head on.
            along = side
        along = blend(f32(1) / np.sqrt(dot(along, along)), along, f32(0), along)
        store(cells.heading, i, along)
        store(cells.side, i, carried(side, heading, along))
        store(cells.first_heading, i, carried(load(cells.first_heading, i), heading, along))
