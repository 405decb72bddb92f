"""Flow that pressure drives through a flat channel."""

from typing import Any, Literal

from pydantic import Field

from runtumble.swim.parts import PartError
from runtumble.swim.stage import StageContext, Triple
from runtumble.swim.surroundings.coordinates import AXES
from runtumble.swim.surroundings.flows.base import ShearedFlow


class Poiseuille(ShearedFlow):
    """A parabola of velocity, from 0 at the two walls of the box that lie across the flow."""

    kind: Literal["poiseuille"] = "poiseuille"
    speed: float = Field(ge=-1e9, le=1e9, description="µm/s at the centre; the mean is 2/3 of it")

    def profile(self: Any, y: float) -> tuple[float, float]:
        return max(
            1 - self.curvature * y * y, 0.0
        ) * self.speed, -2 * self.speed * self.curvature * y

    def _greatest_shear(self, walls: Triple) -> float:
        if not (width := walls[AXES.index(self.across)]):
            raise PartError(
                f"needs two walls along {self.across}. Give [space] a finite size there, and a "
                'boundary such as "reflecting".',
                "flow",
            )
        return 4 * abs(self.speed) / width

    def _constants(self, context: StageContext) -> dict[str, Any]:
        width = context.walls[AXES.index(self.across)]
        return super()._constants(context) | {"curvature": 4 / width**2}
