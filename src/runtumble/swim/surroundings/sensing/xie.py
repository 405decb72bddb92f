"""Vibrio alginolyticus, after Xie and others, with the constants of MicrobeAgents.jl."""

import math
from typing import Any, ClassVar, Literal, Self

from pydantic import Field, model_validator

from runtumble.swim.parts import PartError
from runtumble.swim.stage import StageContext
from runtumble.swim.surroundings.sensing.base import Cell, Laplace
from runtumble.swim.surroundings.sensing.noise import Counting


class Xie(Counting):
    """The tumble rate follows a slow less a fast average of ln(1 + c/K), most in forward runs."""

    model: Literal["xie"] = "xie"
    gain_forward: float = Field(default=2.7, ge=-1e9, le=1e9, description="1/s, in forward runs")
    gain_backward: float = Field(default=1.6, ge=-1e9, le=1e9, description="1/s, in backward runs")
    K: float = Field(default=0.39, ge=1e-9, le=1e12, description="µM, dissociation constant")
    tau_m: float = Field(default=1.29, ge=1e-3, le=1e4, description="s, the time to adapt")
    tau_z: float = Field(default=0.28, ge=1e-3, le=1e4, description="s, the time to respond")

    state: ClassVar[tuple[str, ...]] = ("slow", "fast")  # m/tau_m and z/tau_z

    def adapt(self: Any, cell: Cell, c: float) -> None:
        cell.slow = cell.fast = math.log(1 + c * (1 / self.K))

    def respond(self: Any, cell: Cell, c: float, dt: float) -> float:
        seen = max(c + self.error * math.sqrt(c) * cell.noise, 0.0)
        signal = math.log(1 + seen * (1 / self.K))
        cell.slow += (signal - cell.slow) * -math.expm1(-dt / self.tau_m)
        cell.fast += (signal - cell.fast) * -math.expm1(-dt / self.tau_z)
        gain = self.gain_backward if cell.backward else self.gain_forward
        return 1 + gain * self.scale * (cell.slow - cell.fast)

    @model_validator(mode="after")
    def _adapts_after_it_responds(self) -> Self:
        if self.tau_m <= self.tau_z:
            raise PartError("must be longer than tau_z.", "tau_m")
        return self

    @property
    def _scale(self) -> float:
        return self.tau_m * self.tau_z / (self.tau_m - self.tau_z)

    @property
    def _relaxation_rate(self) -> float:
        return 1 / self.tau_z

    def _constants(self, context: StageContext) -> dict[str, Any]:
        error = self._level_error(context.step)
        return super()._constants(context) | {"scale": self._scale, "error": error}

    def _felt(self, transform: Laplace, c: float, backward: bool) -> float:
        gain = self.gain_backward if backward else self.gain_forward
        lag = transform(1 / self.tau_m) - transform(1 / self.tau_z)
        return gain * self._scale / (self.K + c) * lag.real
