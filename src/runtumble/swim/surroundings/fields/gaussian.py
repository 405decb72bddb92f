"""A patch that stays as it is."""

from typing import Any, Literal

from pydantic import Field

from runtumble.kernels.elementary import exp, f32
from runtumble.swim.stage import StageContext
from runtumble.swim.surroundings.coordinates import Coordinate, padded
from runtumble.swim.surroundings.fields.base import Concentration, ConcentrationField


class Gaussian(ConcentrationField):
    """c = background + peak · exp(−distance² / (2 width²))."""

    kind: Literal["gaussian"] = "gaussian"
    peak: Concentration = Field(description="µM above the background")
    width: float = Field(ge=1e-3, description="µm")
    centre: tuple[Coordinate, ...] | None = Field(default=None, description="µm")
    background: Concentration = Field(default=0.0, description="µM")

    def at(self: Any, x: float, y: float, z: float, t: float) -> float:
        scale = 1 / self.width
        x, y = (x - self.centre[0]) * scale, (y - self.centre[1]) * scale
        z = (z - self.centre[2]) * scale
        return self.background + self.peak * exp(f32(-0.5 * (x * x + y * y + z * z)))

    def _constants(self, context: StageContext) -> dict[str, Any]:
        return super()._constants(context) | {"centre": padded(self.centre)}
