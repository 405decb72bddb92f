"""All that is known of one reported quantity."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from runtumble.estimate import Estimate
from runtumble.infer.calibration.truth import Truth
from runtumble.infer.quantities.sample import Sample
from runtumble.infer.quantities.sums import Mean, Sums

_WIDEST = 100  # in logarithms; only to keep the ends of an interval finite


@dataclass(frozen=True, kw_only=True)
class Quantity:
    """Values are in the units of summary.json, so in degrees where the key ends in `_deg`."""

    key: str
    label: str
    unit: str  # {length} stands for µm or pixel
    meaning: str  # one sentence, for the report
    measure: Callable[[Sample], Sums]
    of_swimmer: Callable[[Truth], float] | None  # None if it cannot be corrected
    applies: Callable[[Sample], bool] = lambda sample: True
    # A quantity that is always positive has its interval taken in logarithms.
    scale: Literal["log", "linear"] = "log"
    least: float = 0.0
    most: float = math.inf
    # What is observed if the tumbles are too few, or cannot be told from noise. Only a count over
    # a time can have an upper bound.
    without_tumbles: Literal["nothing", "value", "upper bound"] = "nothing"

    @property
    def name(self) -> str:
        """The label, within a sentence."""
        return self.label[0].lower() + self.label[1:]

    @property
    def has_length(self) -> bool:
        return "{length}" in self.unit

    def title(self, length_unit: str) -> str:
        unit = self.unit.format(length=length_unit)
        return f"{self.label} ({unit})" if unit else self.label

    def estimate(self, mean: Mean | None) -> Estimate | None:
        """The mean with its 95% interval, which stays within the quantity's bounds."""
        if mean is None or (self.scale == "log" and mean.value <= 0):
            return None
        if self.scale == "log":
            factor = math.exp(min(mean.reach / mean.value, _WIDEST))
            return self.bounded(Estimate(mean.value, mean.value / factor, mean.value * factor))
        return self.bounded(Estimate(mean.value, mean.value - mean.reach, mean.value + mean.reach))

    def bounded(self, estimate: Estimate) -> Estimate:
        ends = (estimate.value, estimate.low, estimate.high)
        return Estimate(*(float(min(max(x, self.least), self.most)) for x in ends))
