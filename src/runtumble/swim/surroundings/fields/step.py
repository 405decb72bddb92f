"""A jump in time, as in an experiment on adaptation."""

from typing import Any, Literal

from pydantic import Field

from runtumble.swim.surroundings.fields.base import Concentration, ConcentrationField


class Step(ConcentrationField):
    """The same concentration everywhere, which jumps once."""

    kind: Literal["step"] = "step"
    before: Concentration = Field(description="µM")
    after: Concentration = Field(description="µM")
    time: float = Field(ge=0, description="s, when it jumps")

    def at(self: Any, x: float, y: float, z: float, t: float) -> float:
        # A step that starts at `time` already feels the jump, unless cells are still adapting.
        return self.after if t > self.time * (1 - 1e-12) else self.before
