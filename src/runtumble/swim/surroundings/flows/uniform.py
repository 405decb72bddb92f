"""A flow that only carries cells."""

from typing import Any, Literal

import numpy as np
from pydantic import Field

from runtumble.kernels.elementary import f32
from runtumble.swim.stage import StageContext
from runtumble.swim.surroundings.coordinates import Coordinate, padded
from runtumble.swim.surroundings.flows.base import Flow


class Uniform(Flow):
    """The same velocity everywhere."""

    kind: Literal["uniform"] = "uniform"
    velocity: tuple[Coordinate, ...] = Field(description="µm/s along each axis")

    def profile(self: Any, y: float) -> tuple[float, float]:
        return 1.0, 0.0

    def _constants(self, context: StageContext) -> dict[str, Any]:
        along = np.array(padded(self.velocity), f32)
        return {"along": along, "across": np.zeros(3, f32), "elongation": f32(0)}
