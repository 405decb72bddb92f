"""The drift up a weak gradient, by linear response, for any cycle of phases.

To first order, a sensing model lowers the tumble rate by the share ∫ K(t) ċ(−t) dt, where
c is the concentration along the cell's path.
"""

import math
from collections.abc import Sequence

import numpy as np

from runtumble.aliases import Floats
from runtumble.swim.scenario.directions import backward_phases
from runtumble.swim.scenario.scenario import Scenario
from runtumble.swim.theory.renewal import (
    CellPhase,
    Transform,
    heading_memories,
    persistence_lengths,
)


def weak_drift(scenario: Scenario, phases: Sequence[CellPhase]) -> Floats:
    """The drift velocity, in µm/s, of cells that live these phases.

    A cell that feels a rise runs a little longer. Each extra second takes it its speed further
    along its heading, less what rotational diffusion costs it of the way still ahead.
    """
    if not scenario.sensing or scenario.swimmer.cycle_time == math.inf:
        return np.zeros(scenario.dims)
    with np.errstate(divide="ignore", invalid="ignore"):  # With no decay they may be infinite.
        lengths = persistence_lengths(phases)
    gains = [
        (phase.speed - (phase.decay * length if phase.decay else 0)) * (phase.stated.kind == "run")
        for phase, length in zip(phases, lengths, strict=True)
    ]
    backward = np.isin(np.arange(len(phases)), list(backward_phases(scenario.swimmer)))

    def felt_going(back: bool) -> float:
        weights = np.where(backward == back, gains, 0)
        return _felt(scenario, lambda s: np.dot(weights, heading_memories(phases, s)), back)

    return sum(map(felt_going, set(backward))) * _slope(scenario)[1] / scenario.dims


def rate_swing(scenario: Scenario, correlation: Transform) -> float:
    """About the root mean square of the relative change in the tumble rate."""
    if not scenario.sensing:
        return 0.0
    variance = _felt(scenario, correlation) * _felt(scenario, lambda s: 1 / s)
    return math.hypot(*_slope(scenario)[1]) * math.sqrt(abs(variance) / scenario.dims)


def _felt(scenario: Scenario, transform: Transform, backward: bool = False) -> float:
    """∫ K(t) f(t) dt where the cells start, from the Laplace transform of f."""
    assert scenario.sensing
    felt = scenario.sensing._felt(
        lambda s: transform(np.array([s], complex)).item(), _slope(scenario)[0], backward
    )
    assert felt is not None  # Closed forms refuse a model that has none.
    return felt


def _slope(scenario: Scenario) -> tuple[float, Floats]:
    """The concentration and its gradient where the cells start."""
    start = np.array(scenario.space.start or np.zeros(scenario.dims))
    slope = scenario.field and scenario.field._slope(start)
    assert slope
    return slope
