"""A patch that is released at time 0 and diffuses, as when an alga bursts."""

from typing import Any, Literal

from pydantic import Field

from runtumble.kernels.elementary import exp, f32
from runtumble.swim.stage import StageContext
from runtumble.swim.surroundings.coordinates import Coordinate, padded
from runtumble.swim.surroundings.fields.base import Concentration, ConcentrationField


class Pulse(ConcentrationField):
    """A Gaussian patch that diffuses: its variance grows from width² by 2 · diffusion · t."""

    kind: Literal["pulse"] = "pulse"
    peak: Concentration = Field(description="µM above the background")
    width: float = Field(ge=1e-3, description="µm")
    diffusion: float = Field(default=608.0, ge=0, le=1e9, description="µm²/s, of the attractant")
    centre: tuple[Coordinate, ...] | None = Field(default=None, description="µm")
    background: Concentration = Field(default=0.0, description="µM")

    def at(self: Any, x: float, y: float, z: float, t: float) -> float:
        precision = 1 / (self.width**2 + 2 * self.diffusion * t)
        peak = self.peak * (self.width**2 * precision) ** (self.dims / 2)
        x, y, z = x - self.centre[0], y - self.centre[1], z - self.centre[2]
        return self.background + peak * exp(f32(-0.5 * precision * (x * x + y * y + z * z)))

    def _constants(self, context: StageContext) -> dict[str, Any]:
        return super()._constants(context) | {"centre": padded(self.centre), "dims": context.dims}
