"""What simulated cells truly do, from which each quantity's true value is read."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import SupportsFloat

import numpy as np

from runtumble.aliases import Bools, Floats
from runtumble.simulation.engine.cycle import EventLog
from runtumble.simulation.engine.swim import Trajectories, swim
from runtumble.simulation.scenario import Scenario

_CYCLES = 25  # of a run and a tumble, for which the cells swim
_FRAMES_A_CYCLE = 4


@dataclass(frozen=True, eq=False)
class GroundTruth:
    """A model cell, and a simulation of it without a camera, which is run only when needed."""

    scenario: Scenario
    gradient: Floats | None = None  # a unit vector, in the model cell's dimensions
    cycle: float = 1.0  # s, about a run and a tumble
    cells: int = 12_288
    seed: int = 0
    simulated: Trajectories | None = None  # an existing simulation to read instead

    @property
    def fps(self) -> float:
        return _FRAMES_A_CYCLE / self.cycle

    @property
    def events(self) -> EventLog:
        return self._trajectories.events

    @property
    def positions(self) -> Floats:
        """The true positions, of shape (cells, frames, dims)."""
        return self._trajectories.positions

    @cached_property
    def turns(self) -> Floats:
        """The angles of the whole tumbles, in radians."""
        return self.events["angle"][self.events["complete"] & ~self.events["is_run"]].astype(float)

    def time_in(self, kind: str) -> tuple[float, int]:
        """Return the seconds spent in runs or in tumbles, and how many of them began."""
        start, end = self.events["start"], self.events["end"]
        chosen = self.events["is_run"] == (kind == "run")
        return float(np.dot(end - start, chosen)), int(np.sum(chosen & (start > 0)))

    @cached_property
    def _trajectories(self) -> Trajectories:
        if self.simulated:
            return self.simulated
        size = {"cells": self.cells, "seconds": _CYCLES * self.cycle}
        scenario = self.scenario.replace({"camera": {"fps": self.fps}, **size})
        return swim(scenario, seed=self.seed, events=True)


def durations(truth: GroundTruth) -> Floats:
    """Return the duration of each true event, in seconds."""
    return truth.events["end"] - truth.events["start"]


def ended(truth: GroundTruth) -> Bools:
    """Tell for each true event whether another of the same cell follows."""
    cell = truth.events["cell"]
    return np.append(cell[1:] == cell[:-1], False)


def quotient(top: SupportsFloat, bottom: SupportsFloat) -> float:
    """Return top / bottom, or NaN if bottom is zero."""
    return float(top) / float(bottom) if bottom else math.nan


def per_ending(truth: GroundTruth, chosen: Bools, amounts: Floats) -> float:
    """Return the chosen events' total amount, divided by the number of them that ended."""
    return quotient(amounts[chosen].sum(dtype=float), np.count_nonzero(chosen & ended(truth)))
