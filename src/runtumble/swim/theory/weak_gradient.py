"""The drift up a weak gradient, by linear response, for any cycle of phases.

To first order, either sensing model lowers the tumble rate by the share ∫ K(t) ṡ(−t) dt, where
s is the signal along the cell's path.
"""

import cmath
import math
from collections.abc import Sequence

import numpy as np

from runtumble.aliases import Floats
from runtumble.swim.scenario.scenario import Scenario
from runtumble.swim.surroundings.fields import Exponential, Linear
from runtumble.swim.surroundings.sensing import LinearKernel, Pathway
from runtumble.swim.theory.renewal import Stage, Transform, heading_memories, persistence_lengths


def weak_drift(scenario: Scenario, stages: Sequence[Stage]) -> Floats:
    """The drift velocity, in µm/s, of cells that live these stages.

    A cell that feels a rise runs a little longer. Each extra second takes it its speed further
    along its heading, less what rotational diffusion costs it of the way still ahead.
    """
    if not scenario.sensing or scenario.swimmer.cycle_time == math.inf:
        return np.zeros(scenario.dims)
    with np.errstate(divide="ignore", invalid="ignore"):  # With no decay they may be infinite.
        lengths = persistence_lengths(stages)
    gains = [
        (stage.speed - (stage.decay * length if stage.decay else 0)) * (stage.phase.kind == "run")
        for stage, length in zip(stages, lengths, strict=True)
    ]
    felt = _felt(scenario.sensing, lambda s: np.dot(gains, heading_memories(stages, s)))
    return felt * _signal_gradient(scenario) / scenario.dims


def rate_swing(scenario: Scenario, correlation: Transform) -> float:
    """About the root mean square of the relative change in the tumble rate."""
    if not scenario.sensing:
        return 0.0
    variance = _felt(scenario.sensing, correlation) * _felt(scenario.sensing, lambda s: 1 / s)
    return math.hypot(*_signal_gradient(scenario)) * math.sqrt(abs(variance) / scenario.dims)


def _felt(sensing: Pathway | LinearKernel, transform: Transform) -> float:
    """∫ K(t) f(t) dt, from the Laplace transform of f."""
    if isinstance(sensing, Pathway):  # K = H (1 − a₀) exp(−adaptation · t)
        active = sensing.k_R / (sensing.k_R + sensing.k_B)
        adaptation = sensing.N * sensing.alpha * sensing.k_B * active
        return sensing.H * (1 - active) * transform(np.array([adaptation + 0j])).real.item()
    # K = gain · (Lt)²/2 · exp(−Lt) picks out a second derivative, here by Cauchy's formula.
    circle = np.array([cmath.rect(0.25, math.tau * k / 16) for k in range(16)])
    return sensing.gain * (transform(sensing.rate * (1 + circle)) / circle**2).real.mean()


def _signal_gradient(scenario: Scenario) -> Floats:
    """Where the cells start: the gradient of concentration, or of the receptors' free energy."""
    field, sensing = scenario.field, scenario.sensing
    start = scenario.space.start or np.zeros(scenario.dims)
    if isinstance(field, Linear):
        level = field.concentration + np.dot(field.gradient, start)
        gradient = np.array(field.gradient) * (level >= 0)
    else:
        assert isinstance(field, Exponential)
        level = field.concentration * math.exp(min(np.dot(field.steepness, start), 100))
        gradient = level * np.array(field.steepness)
    if isinstance(sensing, Pathway):
        level = max(level, 0)
        return gradient * sensing.N * (1 / (sensing.K_I + level) - 1 / (sensing.K_A + level))
    return gradient
