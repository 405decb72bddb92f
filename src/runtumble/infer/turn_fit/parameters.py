"""The coordinates in which the turn model is fitted, and the quantities that are reported.

The coordinates are ln ρ, ln δ, ln x_s and, in the dynamic fit, ln D. In them every limit of the
model lies along a straight line: a hard wall (δ → ∞), a parabolic well (δ → 0), no wall
(x_s → ∞) and no pull forwards (ρ and x_s → 0). In γ and δ these are narrow, curved valleys.
"""

from dataclasses import dataclass

import numpy as np

from runtumble.aliases import Bools, Floats
from runtumble.turns.model import TurnModel

NAMES = ("rho", "delta", "x_s", "D")
RHO, DELTA, X_S = range(3)

# The search ends where no sample of angles can tell a parameter from its limit.
_LOW = np.log([1e-3, 1e-2, 1e-3])
_HIGH = np.log([1e4, 100.0, 100.0])
FARTHEST_WALL = 320.0  # δ·x_s, above which γ is smaller than a TurnModel allows

# Values of ρ, δ and x_s that span the shapes which the law can take.
GRID = (
    np.log([0.01, 0.3, 1, 3, 10, 40, 200, 1000]),
    np.log([0.1, 1.5, 4, 8, 16, 35, 80]),
    np.log([0.003, 0.03, 0.15, 0.3, 0.45, 0.6, 0.75, 0.85, 0.95, 1.05, 1.5, 4, 15]),
)


@dataclass(frozen=True, eq=False)
class Bounds:
    """The limits of the search, in the coordinates."""

    low: Floats
    high: Floats

    @classmethod
    def around(cls, rho: float | None) -> "Bounds":
        """The box for ρ, δ and x_s, with ρ held if it is given."""
        box = cls(_LOW, _HIGH)
        return box if rho is None else box.holding(RHO, np.log(rho))

    def holding(self, k: int, value: float) -> "Bounds":
        """The slice of the box in which coordinate k has this value."""
        low, high = self.low.copy(), self.high.copy()
        low[k] = high[k] = value
        return Bounds(low, high)

    @property
    def free(self) -> Bools:
        return self.low < self.high

    def faces(self) -> list[tuple[int, float]]:
        """Each coordinate that is free, with each of its two limits."""
        free = np.flatnonzero(self.free)
        return [(int(k), float(ends[k])) for k in free for ends in (self.low, self.high)]

    def slices(self, stride: float) -> list[tuple[int, float]]:
        """Each free coordinate, with values that lie `stride` steps apart along its grid."""
        return [
            (k, float(np.interp(place, np.arange(len(row)), row)))
            for k, row in enumerate(GRID)
            if self.free[k]
            for place in np.arange(0, len(row) - 1, stride)
        ]


def quantities(coordinates: Floats) -> dict[str, Floats]:
    """ρ, γ, δ, β, x_s, τ and perhaps D, for each row of coordinates."""
    values = dict(zip(NAMES, np.exp(coordinates.T), strict=False))
    rho, delta = values["rho"], values["delta"]
    wall = np.minimum(delta * values["x_s"], FARTHEST_WALL)
    gamma = 1 / np.sinh(wall)
    s = np.hypot(1, gamma)
    beta = -4 * np.expm1(wall - delta) / ((1 + s) * (gamma * np.exp(-delta) + 1 + s))
    tau = 1 / (rho * values.get("D", 1.0) * delta * s)
    return values | {"gamma": gamma, "beta": beta, "tau": tau}


def without_idle_walls(coordinates: Floats) -> Floats:
    """Move each wall that has no effect on [−1, 1] to the limit, as no climb would."""
    values = quantities(coordinates)
    height = values["rho"] * values["gamma"] / values["delta"] * (np.cosh(values["delta"]) - 1)
    moved = coordinates.copy()
    moved[height < 1e-3, X_S] = _HIGH[X_S]
    return moved


def model_at(coordinates: Floats) -> TurnModel:
    values = quantities(coordinates)
    return TurnModel(*(float(values.get(name, 1.0)) for name in ("gamma", "delta", "rho", "D")))
