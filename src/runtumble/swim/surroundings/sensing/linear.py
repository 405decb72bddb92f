"""The linear response of Celani and Vergassola, PNAS (2010)."""

import cmath
import math
from typing import Any, ClassVar, Literal

from pydantic import Field

from runtumble.swim.stage import StageContext
from runtumble.swim.surroundings.sensing.base import Cell, Laplace
from runtumble.swim.surroundings.sensing.noise import Counting


class LinearKernel(Counting):
    """The tumble rate falls by ∫R(s) c(t − s) ds, with R = gain · L² exp(−Ls) (s − Ls²/2)."""

    model: Literal["linear"] = "linear"
    gain: float = Field(ge=-1e9, le=1e9, description="1/µM; negative for a repellent")
    rate: float = Field(
        default=1.0, ge=1e-4, le=1e3, description="1/s, L: how fast the cell forgets"
    )

    # The kernel is the second less the third of a chain of filters.
    state: ClassVar[tuple[str, ...]] = ("first", "second", "third")

    def adapt(self: Any, cell: Cell, c: float) -> None:
        cell.first = cell.second = cell.third = c

    def respond(self: Any, cell: Cell, c: float, dt: float) -> float:
        seen, q = c + self.error * math.sqrt(c) * cell.noise, self.rate * dt
        first, second, third = cell.first - seen, cell.second - seen, cell.third - seen
        cell.first = seen + self.decay * first
        cell.second = seen + self.decay * (second + q * first)
        cell.third = seen + self.decay * (third + q * (second + q / 2 * first))
        return 1 - self.gain * (cell.second - cell.third)

    @property
    def _relaxation_rate(self) -> float:
        return self.rate

    def _constants(self, context: StageContext) -> dict[str, Any]:
        decay, error = math.exp(-self.rate * context.step), self._level_error(context.step)
        return super()._constants(context) | {"decay": decay, "error": error}

    def _felt(self, transform: Laplace, c: float, backward: bool) -> float:
        # K = gain · (Lt)²/2 · exp(−Lt) picks out a second derivative, here by Cauchy's formula.
        circle = [cmath.rect(0.25, math.tau * k / 16) for k in range(16)]
        return self.gain * sum(transform(self.rate * (1 + z)) / z**2 for z in circle).real / 16
