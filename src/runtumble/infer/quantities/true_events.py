"""Sums over a swimmer's true events that several families of quantities need."""

import math
from typing import SupportsFloat

import numpy as np

from runtumble.aliases import Bools, Floats
from runtumble.infer.calibration.truth import Truth


def durations(truth: Truth) -> Floats:
    return truth.events["end"] - truth.events["start"]


def ended(truth: Truth) -> Bools:
    """Whether another event of the same cell follows."""
    cell = truth.events["cell"]
    return np.append(cell[1:] == cell[:-1], False)


def quotient(top: SupportsFloat, bottom: SupportsFloat) -> float:
    return float(top) / float(bottom) if bottom else math.nan


def per_ending(truth: Truth, chosen: Bools, amounts: Floats) -> float:
    """The mean over the chosen events. One that was cut short adds its amount, but no ending."""
    return quotient(amounts[chosen].sum(dtype=float), np.count_nonzero(chosen & ended(truth)))
