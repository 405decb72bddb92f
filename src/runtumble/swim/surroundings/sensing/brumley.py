"""The model of Brumley and others, PNAS (2019), with the constants of MicrobeAgents.jl."""

import math
from typing import Any, ClassVar, Literal

from pydantic import Field

from runtumble.swim.stage import StageContext
from runtumble.swim.surroundings.sensing.base import Cell, Laplace
from runtumble.swim.surroundings.sensing.noise import CountingChange


class Brumley(CountingChange):
    """The tumble rate goes as (1 + exp(−gain · S))/2, where S follows kappa · memory · dc/dt."""

    model: Literal["brumley"] = "brumley"
    gain: float = Field(default=50.0, ge=-1e9, le=1e9, description="Γ; negative for a repellent")
    kappa: float = Field(default=50.0, ge=0, le=1e9, description="1/µM, the receptors' gain")
    memory: float = Field(default=1.3, ge=1e-3, le=1e4, description="s, over which S is averaged")
    noise: float = Field(
        default=6.0, ge=0, le=1e6, description="Π, sensing noise over its physical limit"
    )

    state: ClassVar[tuple[str, ...]] = ("last_concentration", "signal")

    def adapt(self: Any, cell: Cell, c: float) -> None:
        cell.last_concentration = c

    def respond(self: Any, cell: Cell, c: float, dt: float) -> float:
        rise = c - cell.last_concentration + self.error * math.sqrt(c) * cell.noise
        cell.last_concentration = c
        aim = self.kappa * self.memory / dt * rise
        cell.signal += (aim - cell.signal) * -math.expm1(-dt / self.memory)
        return (1 + math.exp(-self.gain * cell.signal)) / 2

    @property
    def _relaxation_rate(self) -> float:
        return 1 / self.memory

    def _constants(self, context: StageContext) -> dict[str, Any]:
        return super()._constants(context) | {"error": self._change_error(context.step)}

    def _felt(self, transform: Laplace, c: float, backward: bool) -> float:
        return self.gain * self.kappa / 2 * transform(1 / self.memory).real
