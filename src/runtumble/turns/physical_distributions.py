"""Distributions of the turn angle that come from a model of turning. Angles are in radians."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.special import gammaln, xlogy

from runtumble.aliases import Floats
from runtumble.errors import require_choice
from runtumble.turns.distributions import CELL_NODES, TurnLaw, area_under
from runtumble.turns.model import TurnModel
from runtumble.turns.potential import MEASURES

# The Gauss-Legendre rule, moved from [−1, 1] to [0, 1].
_GAUSS_RULE = np.polynomial.legendre.leggauss(24)
_NODES, _WEIGHTS = (_GAUSS_RULE[0] + 1) / 2, _GAUSS_RULE[1] / 2


@dataclass(frozen=True)
class StationaryLaw(TurnLaw):
    """The turn model's stationary distribution, exp(−U(cos ψ)), times sin ψ in "sphere"."""

    model: TurnModel
    measure: str = "angle"

    def __post_init__(self) -> None:
        require_choice("measure", self.measure, MEASURES)

    def _shape(self, psi: Floats) -> Floats:
        return self.model.angle_pdf(psi, measure=self.measure)


@dataclass(frozen=True)
class VonMisesFisherLaw(TurnLaw):
    """The density sin ψ · exp(κ cos ψ), which is the turn model without its barrier.

    A negative κ favours reversals.
    """

    kappa: float

    def __post_init__(self) -> None:
        self._require(abs(self.kappa) <= 1e5, "a kappa between -1e5 and 1e5")

    def _shape(self, psi: Floats) -> Floats:
        return np.sin(psi) * np.exp(self.kappa * np.cos(psi) - abs(self.kappa))


@dataclass(frozen=True)
class ShiftedGammaLaw(TurnLaw):
    """A gamma distribution that starts at `location`, cut to [0, π].

    The defaults are those of AgentCell and BSim: a fit to Berg and Brown's histogram.
    """

    shape: float = 4.0
    scale: float = math.radians(18.32)
    location: float = math.radians(-4.61)

    def __post_init__(self) -> None:
        self._require(1 <= self.shape < np.inf, "a shape of 1 or more")
        self._require(0 < self.scale < np.inf, "a scale above 0")
        self._require(-np.inf < self.location < np.pi, "a location below π")

    def _shape(self, psi: Floats) -> Floats:
        z = np.maximum(psi - self.location, 0) / self.scale
        return (psi >= self.location) * np.exp(xlogy(self.shape - 1, z) - z - gammaln(self.shape))


@dataclass(frozen=True)
class RotationalDiffusionLaw(TurnLaw):
    """The turn after diffusing on the sphere (Saragosti, Silberzan and Buguin 2012).

    `spread` is D_r·T, in rad². T is the tumble's mean duration if `durations` is "exponential",
    and its only one if "fixed".
    """

    spread: float
    durations: str = "exponential"

    def __post_init__(self) -> None:
        self._require(1e-4 <= self.spread < np.inf, "a spread of 1e-4 or more")
        require_choice("distribution of durations", self.durations, ("exponential", "fixed"))

    def _shape(self, psi: Floats) -> Floats:
        return self._integral(*_mehler_rule(psi))

    def _area(self) -> Floats:
        return area_under(*self._integral(*_mehler_rule_of_table()))

    def _integral(self, phi: Floats, weights: Floats) -> Floats:
        return np.einsum("...n,...n->...", self._kernel(phi), weights)

    def _kernel(self, phi: Floats) -> Floats:
        """Return Σ (l + ½) c_l sin((l + ½)φ) up to a factor, where c_l is the decay of mode l."""
        if self.durations == "fixed":
            spread = min(self.spread, 10.0)  # by then the direction is uniform to 1e-8
            laps = np.arange(-6, 7)
            paths = phi[..., None] + 2 * np.pi * laps
            return (paths * np.exp(-(paths**2) / (4 * spread))) @ (-1.0) ** laps
        square = 1 / self.spread - 0.25
        rate = math.sqrt(abs(square))
        if square < 0:
            return np.cos(rate * (np.pi - phi))
        return np.exp(-rate * phi) + np.exp(-rate * (2 * np.pi - phi))


def _mehler_rule(psi: Floats) -> tuple[Floats, Floats]:
    """Return the nodes φ and the weights, on a new last axis, that give the density at each ψ.

    The Legendre series of rotational diffusion converges slowly and dips below zero in the tails.
    Mehler's integral for P_l sums it to a smooth integral over the angles φ from ψ to π, with
    cos(φ/2) = cos(ψ/2) cos(v). Nodes crowd towards v = 0, where it peaks for small ψ.
    """
    gap = np.maximum(np.sin(psi / 2), 1e-9)[..., None]
    reach = np.arcsinh(np.pi / 2 / gap)
    v = gap * np.sinh(reach * _NODES)
    sine = np.minimum(np.hypot(gap, np.sqrt(1 - gap**2) * np.sin(v)), 1)
    return 2 * np.arcsin(sine), np.sin(psi)[..., None] * np.hypot(gap, v) * reach / sine * _WEIGHTS


@cache
def _mehler_rule_of_table() -> tuple[Floats, Floats]:
    """Return the rule for the table's nodes, which a fit needs for every spread that it tries."""
    return _mehler_rule(CELL_NODES)
