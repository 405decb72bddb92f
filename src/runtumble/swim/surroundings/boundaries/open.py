"""No boundary at all."""

from runtumble.swim.surroundings.boundaries.base import Boundary


class Open(Boundary):
    """Cells leave the box freely. Its size only says where they start."""

    name = "open"
