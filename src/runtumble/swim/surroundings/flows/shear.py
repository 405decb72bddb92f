"""Simple shear, as between two plates that slide."""

from typing import Any, Literal

from pydantic import Field

from runtumble.swim.stage import Triple
from runtumble.swim.surroundings.flows.base import ShearedFlow


class Shear(ShearedFlow):
    """The velocity is rate · y, where y is the distance across the flow from the origin."""

    kind: Literal["shear"] = "shear"
    rate: float = Field(ge=-1e6, le=1e6, description="1/s")

    def profile(self: Any, y: float) -> tuple[float, float]:
        return self.rate * y, self.rate

    def _greatest_shear(self, walls: Triple) -> float:
        return abs(self.rate)
