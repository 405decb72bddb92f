"""What every kind of boundary shares."""

from collections.abc import Callable
from typing import ClassVar

import numpy as np

# A cell that has reached a surface.
CONTACT = np.dtype(
    [
        ("normal", "f8", 3),  # of unit length, pointing into the water
        ("rest", "f8", 3),  # µm, what is left of the cell's step
        ("absorbed", "i8"),
    ],
    align=True,
)


class Boundary:
    """A kind of boundary. One that cells cannot cross defines `meet`."""

    name: ClassVar[str]
    repeats: ClassVar[bool] = False  # A cell that leaves at one side comes back at the other.
    absorbs: ClassVar[bool] = False  # A touch counts, even a Brownian one between two steps.
    # `meet(cells, contact, _, lane)` changes the cell's heading, and the contact's `rest`.
    meet: ClassVar[Callable[..., None] | None] = None
    # A faster stage that does the same, `(cells, box, _, step)`, if there is no other surface.
    confine: ClassVar[Callable[..., None] | None] = None
