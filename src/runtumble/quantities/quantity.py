"""The declaration of a reported quantity: its names, its measurement and its interval."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from runtumble.estimate import Estimate
from runtumble.quantities.ground_truth import GroundTruth
from runtumble.quantities.sample import Sample
from runtumble.tracks.ratios import Mean, Sums

_WIDEST_LOG_INTERVAL = 100  # only to keep the ends of an interval finite


@dataclass(frozen=True, kw_only=True)
class Quantity:
    """One reported quantity: its names, how it is measured, and the shape of its interval.

    `measure` takes it from tracks, and `read_true_value` reads its true value off a model cell.
    Values are in the units of summary.json, so in degrees where the key ends in `_deg`.
    """

    key: str
    label: str
    unit: str  # {length} stands for µm or pixel
    meaning: str  # one sentence, for the report
    measure: Callable[[Sample], Sums]
    read_true_value: Callable[[GroundTruth], float] | None  # None if it cannot be corrected
    undistorted: bool = False  # True if the observed value needs no correction
    applies: Callable[[Sample], bool] = lambda sample: True
    # The interval is symmetric in logarithms for what is always positive. A "share" is a fraction
    # that may well be 0 or 1, and gets Wilson's interval.
    scale: Literal["log", "linear", "share"] = "log"
    power: float = 1  # the quantity is `measure` to this power, as an sd is a variance to 0.5
    least: float = 0.0
    most: float = math.inf
    # What is reported if the tumbles are too few, or cannot be told from noise. Only a frequency
    # can have an upper bound.
    without_tumbles: Literal["nothing", "value", "upper bound"] = "nothing"

    @property
    def name(self) -> str:
        """The label as it is written within a sentence."""
        return self.label[0].lower() + self.label[1:]

    @property
    def has_length(self) -> bool:
        """Whether the unit depends on the unit of length."""
        return "{length}" in self.unit

    def title(self, length_unit: str) -> str:
        """Return the label with its unit, for a table or an axis."""
        unit = self.unit.format(length=length_unit)
        return f"{self.label} ({unit})" if unit else self.label

    def estimate(self, mean: Mean | None, over_tracks: Mean | None = None) -> Estimate | None:
        """Return the mean with its 95% interval, which stays within the quantity's bounds.

        If the mean is over replicates, a fraction also needs the same mean `over_tracks`.
        """
        if mean is None:
            return None
        value, reach = mean.value, mean.reach
        if self.power != 1:
            estimate = _raised(value, reach, self.power)
        elif self.scale == "log":
            factor = math.exp(min(reach / value, _WIDEST_LOG_INTERVAL)) if value > 0 else None
            estimate = Estimate(value, value / factor, value * factor) if factor else None
        elif self.scale == "share":
            estimate = _wilson(value, _trials(mean, over_tracks))
        else:
            estimate = mean.estimate
        return estimate and self.bounded(estimate)

    def is_bound(self, estimate: Estimate) -> bool:
        """Tell whether an estimate is only an upper bound, which is then its `high`."""
        return self.without_tumbles == "upper bound" and estimate.low == 0

    def bounded(self, estimate: Estimate) -> Estimate:
        """Clip an estimate to the values that the quantity can take."""
        ends = (estimate.value, estimate.low, estimate.high)
        return Estimate(*(float(min(max(x, self.least), self.most)) for x in ends))


def _raised(value: float, reach: float, power: float) -> Estimate | None:
    """Raise a value and its interval to a power.

    Noise may take the estimate of a square below zero, which then stands for zero.
    """
    if value + reach <= 0 or (power < 0 and value <= reach):
        return None
    low, centre, high = sorted(max(value + k * reach, 0) ** power for k in (-1, 0, 1))
    return Estimate(centre, low, high)


def _trials(mean: Mean, over_tracks: Mean | None = None) -> float:
    """Return the effective number of binomial trials behind a fraction, at most one per track.

    The variance between a few replicates is itself uncertain, which lowers the number. If they
    agree exactly, as they do at 0 or 1, the number is that of the tracks.
    """
    share, most = mean.value, _trials(over_tracks) if over_tracks else mean.freedom + 1
    if not (0 < share < 1 and mean.variance):
        return most
    return min(most, share * (1 - share) * (1.96 / mean.reach) ** 2)


def _wilson(share: float, trials: float) -> Estimate:
    """Return Wilson's interval for a fraction."""
    pull = 1.96**2 / trials
    reach = math.sqrt(pull * max(share * (1 - share), 0) + pull**2 / 4)
    low, high = ((share + pull / 2 + side * reach) / (1 + pull) for side in (-1, 1))
    return Estimate(share, min(low, share), max(high, share))
