"""A box that repeats."""

from runtumble.swim.surroundings.boundaries.base import Boundary


class Periodic(Boundary):
    """Cells swim on, and the field and the obstacles repeat around them."""

    name = "periodic"
    repeats = True
