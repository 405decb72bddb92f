"""The model of Brown and Berg, PNAS (1974), with the constants of MicrobeAgents.jl."""

import math
from typing import Any, ClassVar, Literal

from pydantic import Field

from runtumble.swim.stage import StageContext
from runtumble.swim.surroundings.sensing.base import Cell, Laplace
from runtumble.swim.surroundings.sensing.noise import CountingChange


class BrownBerg(CountingChange):
    """The tumble rate goes as exp(−gain · S), where S is the recent rise of c/(K + c), in 1/s."""

    model: Literal["brown-berg"] = "brown-berg"
    gain: float = Field(default=660.0, ge=-1e9, le=1e9, description="s; negative for a repellent")
    K: float = Field(default=100.0, ge=1e-9, le=1e12, description="µM, dissociation constant")
    memory: float = Field(default=1.0, ge=1e-3, le=1e4, description="s, over which S is averaged")

    state: ClassVar[tuple[str, ...]] = ("bound", "signal")

    def adapt(self: Any, cell: Cell, c: float) -> None:
        cell.bound = c * (1 / (self.K + c))

    def respond(self: Any, cell: Cell, c: float, dt: float) -> float:
        return rate_factor(self, cell, c, dt)

    @property
    def _relaxation_rate(self) -> float:
        return 1 / self.memory

    def _constants(self, context: StageContext) -> dict[str, Any]:
        return super()._constants(context) | {"error": self._change_error(context.step)}

    def _felt(self, transform: Laplace, c: float, backward: bool) -> float | None:
        slope = self.K / (self.K + c) ** 2
        return self.gain * slope / self.memory * transform(1 / self.memory).real


def rate_factor(model: Any, cell: Cell, c: float, dt: float) -> float:
    inverse = 1 / (model.K + c)
    rise = c * inverse - cell.bound + model.K * inverse**2 * model.error * math.sqrt(c) * cell.noise
    cell.bound = c * inverse
    cell.signal += (rise * (1 / dt) - cell.signal) * -math.expm1(-dt / model.memory)
    return math.exp(-model.gain * cell.signal)
