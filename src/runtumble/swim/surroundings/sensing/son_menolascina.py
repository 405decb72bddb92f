"""Chemokinesis, after Son, Menolascina and Stocker, PNAS (2016).

The constants are those of MicrobeAgents.jl, which refitted the tumble rate against speed.
"""

import math
from typing import Any, Literal

from pydantic import Field

from runtumble.swim.surroundings.sensing.base import Cell, Laplace
from runtumble.swim.surroundings.sensing.brown_berg import BrownBerg, rate_factor


class SonMenolascina(BrownBerg):
    """Brown and Berg's model, in cells that speed up in attractant, and turn more when fast."""

    model: Literal["son-menolascina"] = "son-menolascina"  # type: ignore[assignment]
    threshold: float = Field(default=0.05, ge=0, le=1e12, description="µM, where cells speed up")
    boost: float = Field(default=1.3, ge=0, le=100, description="the factor on their speed there")

    def respond(self: Any, cell: Cell, c: float, dt: float) -> float:
        cell.speed_factor = self.boost if c >= self.threshold else 1.0
        speed = cell.speed * cell.speed_factor
        cell.flick_chance = 0.055 + 0.72 / (1 + math.exp(-0.25 * (speed - 36)))
        return rate_factor(self, cell, c, dt) * _run_time(0.0) / _run_time(speed)

    def _felt(self, transform: Laplace, c: float, backward: bool) -> None:
        """The speed and the flicks are not those that the scenario states."""


def _run_time(speed: float) -> float:
    return 1 - 0.55 / (1 + math.exp(-0.35 * (speed - 18.88)))
