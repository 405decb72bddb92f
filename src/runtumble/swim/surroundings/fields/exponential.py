"""A gradient that is the same share of the concentration everywhere."""

import math
from typing import Any, Literal

import numpy as np
from pydantic import Field

from runtumble.aliases import Floats
from runtumble.kernels.elementary import exp, f32
from runtumble.swim.stage import StageContext
from runtumble.swim.surroundings.coordinates import Coordinate, padded
from runtumble.swim.surroundings.fields.base import Concentration, ConcentrationField


class Exponential(ConcentrationField):
    """c = concentration · exp(steepness · position)."""

    kind: Literal["exponential"] = "exponential"
    concentration: Concentration = Field(description="µM at the origin")
    steepness: tuple[Coordinate, ...] = Field(description="1/µm along each axis")

    def at(self: Any, x: float, y: float, z: float, t: float) -> float:
        rise = x * self.steepness[0] + y * self.steepness[1] + z * self.steepness[2]
        return self.concentration * exp(f32(rise))

    def _constants(self, context: StageContext) -> dict[str, Any]:
        return {"concentration": self.concentration, "steepness": padded(self.steepness)}

    def _slope(self, place: Floats) -> tuple[float, Floats]:
        level = self.concentration * math.exp(min(np.dot(self.steepness, place), 100))
        return level, level * np.array(self.steepness)
