"""A surface that keeps the cells that reach it."""

from runtumble.kernels.linked import Record
from runtumble.swim.block import Block
from runtumble.swim.surroundings.boundaries.base import Boundary


class Absorbing(Boundary):
    """A cell's track ends when it first arrives."""

    name = "absorbing"
    absorbs = True

    @staticmethod
    def meet(cells: Block, contact: Record, _: Record, i: int) -> None:
        contact.absorbed = True
