"""A uniform gradient."""

from typing import Any, Literal

import numpy as np
from pydantic import Field

from runtumble.aliases import Floats
from runtumble.swim.stage import StageContext
from runtumble.swim.surroundings.coordinates import Coordinate, padded
from runtumble.swim.surroundings.fields.base import Concentration, ConcentrationField


class Linear(ConcentrationField):
    """c = concentration + gradient · position, and never below 0."""

    kind: Literal["linear"] = "linear"
    concentration: Concentration = Field(description="µM at the origin")
    gradient: tuple[Coordinate, ...] = Field(description="µM/µm along each axis")

    def at(self: Any, x: float, y: float, z: float, t: float) -> float:
        rise = x * self.gradient[0] + y * self.gradient[1] + z * self.gradient[2]
        return self.concentration + rise

    def _constants(self, context: StageContext) -> dict[str, Any]:
        return {"concentration": self.concentration, "gradient": padded(self.gradient)}

    def _slope(self, place: Floats) -> tuple[float, Floats]:
        level = self.concentration + np.dot(self.gradient, place)
        return max(level, 0), np.array(self.gradient) * (level >= 0)
