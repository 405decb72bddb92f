"""The potential well in which the deflection moves, and the constants that describe it."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from runtumble.aliases import Floats
from runtumble.turns.arguments import number, numbers

# Inside these limits nothing overflows anywhere on [−1, 1].
LIMITS = {"gamma": (1e-140, 1e8), "delta": (1e-12, 300.0), "rho": (1e-12, 1e6), "D": (1e-12, 1e12)}


@dataclass(frozen=True)
class Well:
    """The parameters of dx = ρD [1 − γ sinh(δx)] dt + √(2D) dW, and what follows at once."""

    gamma: float
    delta: float
    rho: float = 1.0
    D: float = 1.0

    def __post_init__(self) -> None:
        for name, (low, high) in LIMITS.items():
            object.__setattr__(self, name, number(name, getattr(self, name), low, high))

    @property
    def mu(self) -> float:
        """The constant part of the drift, μ = ρD, in 1/s."""
        return self.rho * self.D

    @property
    def nu(self) -> float:
        """The strength of the wall, ν = γμ/δ, in 1/s."""
        return self.gamma * self.mu / self.delta

    @property
    def tau(self) -> float:
        """The characteristic time τ = 1/(μδ√(1+γ²)), in s."""
        return 1 / (self.mu * self.delta * math.hypot(1, self.gamma))

    @property
    def x_s(self) -> float:
        """Where the drift vanishes, arsinh(1/γ)/δ. Above 1, it is the paper's x*."""
        return math.asinh(1 / self.gamma) / self.delta

    @property
    def beta(self) -> float:
        """The control parameter β = −4Λ(1)/γ²: positive in a tumble, negative in a run."""
        # Λ's numerator is γ(e^(−δ) − e^(−δ x_s)), from which γ² divides out exactly.
        one_plus_s = 1 + math.hypot(1, self.gamma)
        numerator = -4 * math.expm1(math.asinh(1 / self.gamma) - self.delta)
        return numerator / (one_plus_s * (self.gamma * math.exp(-self.delta) + one_plus_s))

    @property
    def phase(self) -> str:
        """Either "tumble", if the well's bottom is at a turn (x_s < 1), or "run"."""
        return "tumble" if self.x_s < 1 else "run"

    def potential(self, x: ArrayLike) -> Floats:
        """U(x) = −ρ [x − (γ/δ) cosh(δx)]. It continues beyond the physical range [−1, 1]."""
        x = numbers("x", x)
        with np.errstate(over="ignore"):
            return -self.rho * (x - self.gamma / self.delta * np.cosh(self.delta * x))

    def drift(self, x: ArrayLike) -> Floats:
        """K₁(x) = −D U'(x) = ρD [1 − γ sinh(δx)], in 1/s."""
        with np.errstate(over="ignore"):
            return self.mu * (1 - self.gamma * np.sinh(self.delta * numbers("x", x)))


def rise(well: Well, start: Floats | float, end: Floats | float) -> Floats:
    """U(end) − U(start), without the cancellation of subtracting them."""
    half = well.delta / 2
    wall = well.gamma / half * np.sinh(half * (end + start)) * np.sinh(half * (end - start))
    return well.rho * (wall - (end - start))
