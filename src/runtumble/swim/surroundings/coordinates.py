"""Positions and lengths, as scenarios state them and as kernels take them."""

from typing import Annotated

import numpy as np
from pydantic import Field

from runtumble.kernels.compiled import inlined
from runtumble.swim.stage import Triple

AXES = "xyz"
Coordinate = Annotated[float, Field(ge=-1e12, le=1e12)]


def padded(vector: tuple[float, ...] | None, fill: float = 0.0) -> Triple:
    """A vector of up to three numbers as one of three."""
    x, y, z = (*map(float, vector or ()), fill, fill, fill)[:3]
    return x, y, z


@inlined
def wrapped(x: float, period: float) -> float:
    """A coordinate's image inside a periodic box."""
    return x - period * np.rint(x * (1 / period)) if period else x
