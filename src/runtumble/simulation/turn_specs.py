"""The ways in which a scenario can state a turn.

An `AngleSpec` stands for a distribution of angles (a `TurnLaw`), with its parameters in degrees.
`Langevin` and `Rate` state how the cell turns while the phase lasts instead. Scenario files quote
the first line of each class's docstring.
"""

from abc import abstractmethod
from functools import lru_cache
from math import degrees, log1p, radians, sqrt
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, SerializeAsAny, model_validator
from scipy.special import ndtri

from runtumble.aliases import Floats
from runtumble.simulation.parts import Part, PartError, one_of
from runtumble.turns import distributions, physical_distributions
from runtumble.turns.distributions import MixtureLaw, TurnLaw
from runtumble.turns.model import TurnModel

QUANTILES = 4096
# The support's far ends would smear the outermost intervals over values that hardly occur.
_LEVELS = np.clip(np.linspace(0, 1, QUANTILES + 1), 0.2 / QUANTILES, 1 - 0.2 / QUANTILES)
Degrees = Annotated[float, Field(ge=0, le=180)]


class AngleSpec(Part):
    """A turn whose angle is drawn when its phase starts."""

    @abstractmethod
    def to_law(self) -> TurnLaw:
        """Return the distribution itself, in radians."""

    @model_validator(mode="after")
    def _can_be_tabulated(self) -> Self:
        quantiles(self)
        return self


@lru_cache(maxsize=64)
def _law_of(spec: AngleSpec) -> TurnLaw:
    """Return a spec's distribution. It keeps its table, which a mixture can then use again."""
    return spec.to_law()


@lru_cache(maxsize=64)
def quantiles(spec: AngleSpec) -> Floats:
    """Return the angles, in radians, at QUANTILES + 1 evenly spaced probabilities from 0 to 1."""
    if isinstance(spec, Fixed):
        return np.full(QUANTILES + 1, radians(spec.angle_deg))
    return _law_of(spec).quantile(_LEVELS)


class Fixed(AngleSpec):
    """Every turn is through the same angle."""

    law: Literal["fixed"] = "fixed"
    angle_deg: Degrees = Field(description="180 is a reversal")

    def to_law(self) -> TurnLaw:
        return distributions.NarrowLaw(radians(self.angle_deg), 1e-6)


class Stationary(AngleSpec):
    """The stationary distribution of the turn model."""

    law: Literal["turn-model"] = "turn-model"
    gamma: float = Field(gt=0, description="γ of the turn model")
    delta: float = Field(gt=0, description="δ of the turn model")
    rho: float = Field(default=1.0, gt=0, description="ρ of the turn model")
    measure: Literal["angle", "sphere"] = Field(
        default="angle", description='"angle": exp(−U); "sphere": sin ψ · exp(−U)'
    )

    def to_law(self) -> TurnLaw:
        return physical_distributions.StationaryLaw(
            TurnModel(self.gamma, self.delta, self.rho), self.measure
        )


class RotationalDiffusion(AngleSpec):
    """The angle reached by diffusing on the sphere."""

    law: Literal["rotational-diffusion"] = "rotational-diffusion"
    spread: float = Field(ge=1e-4, description="rad², rotational diffusion times mean duration")
    durations: Literal["exponential", "fixed"] = Field(
        default="exponential", description="the durations that the angle is averaged over"
    )

    def to_law(self) -> TurnLaw:
        return physical_distributions.RotationalDiffusionLaw(self.spread, self.durations)


class ShiftedGamma(AngleSpec):
    """A gamma distribution cut to 0° to 180°. The defaults fit Berg and Brown's histogram."""

    law: Literal["shifted-gamma"] = "shifted-gamma"
    shape: float = Field(default=4.0, ge=1, description="of the gamma distribution")
    scale_deg: float = Field(default=18.32, gt=0, description="of the gamma distribution")
    location_deg: float = Field(default=-4.61, lt=180, description="the angle at which it starts")

    def to_law(self) -> TurnLaw:
        scale, location = radians(self.scale_deg), radians(self.location_deg)
        return physical_distributions.ShiftedGammaLaw(self.shape, scale, location)


class VonMisesFisher(AngleSpec):
    """The density sin ψ · exp(κ cos ψ)."""

    law: Literal["von-mises-fisher"] = "von-mises-fisher"
    kappa: float = Field(description="κ; 0 is any direction in 3D, below 0 favours reversals")

    def to_law(self) -> TurnLaw:
        return physical_distributions.VonMisesFisherLaw(self.kappa)


class Narrow(AngleSpec):
    """A normal distribution, folded at 0° and 180°."""

    law: Literal["narrow"] = "narrow"
    centre_deg: Degrees = Field(description="180 for a reversal, 90 for a flick")
    width_deg: float = Field(gt=0, le=90, description="standard deviation before folding")

    def to_law(self) -> TurnLaw:
        return distributions.NarrowLaw(radians(self.centre_deg), radians(self.width_deg))


class Beta(AngleSpec):
    """A beta distribution stretched over 0° to 180°."""

    law: Literal["beta"] = "beta"
    mean_deg: float = Field(gt=0, lt=180, description="mean angle")
    sd_deg: float = Field(gt=0, description="standard deviation")

    def to_law(self) -> TurnLaw:
        widest = (self.mean_deg * (180 - self.mean_deg)) ** 0.5
        if self.sd_deg >= widest:
            raise PartError(f"must be below {widest:.4g} for that mean.", "sd_deg")
        return distributions.BetaLaw(radians(self.mean_deg), radians(self.sd_deg))


class HistogramSpec(AngleSpec):
    """A histogram of angles."""

    law: Literal["table"] = "table"
    edges_deg: tuple[Degrees, ...] = Field(min_length=2, description="the edges of the bins")
    weights: tuple[float, ...] = Field(description="a count or a share for each bin")

    def to_law(self) -> TurnLaw:
        return distributions.TabulatedLaw(tuple(map(radians, self.edges_deg)), self.weights)


class Langevin(Part):
    """The turn model's own dynamics, from ψ = 0 for as long as the phase lasts."""

    law: Literal["langevin"] = "langevin"
    gamma: float = Field(gt=0, description="γ of the turn model")
    delta: float = Field(gt=0, description="δ of the turn model")
    rho: float = Field(default=1.0, gt=0, description="ρ of the turn model")
    D: float = Field(default=1.0, gt=0, description="1/s, the strength of its noise")

    def to_model(self) -> TurnModel:
        """Return the turn model with these parameters."""
        return TurnModel(self.gamma, self.delta, self.rho, self.D)

    @model_validator(mode="after")
    def _is_a_model(self) -> Self:
        self.to_model()
        return self


class Rate(Part):
    """A turn at a steady rate for as long as the phase lasts, so it may pass 180°."""

    law: Literal["rate"] = "rate"
    rate_deg: float = Field(ge=0, le=1e5, description="°/s, the mean over tumbles")
    rate_cv: float = Field(
        default=0.0, ge=0, le=2, description="log-normal spread between tumbles, as sd/mean"
    )

    def quantiles(self) -> Floats:
        """Return the rates, in rad/s, at QUANTILES + 1 evenly spaced probabilities from 0 to 1."""
        sd = sqrt(log1p(self.rate_cv**2))
        return radians(self.rate_deg) * np.exp(sd * ndtri(_LEVELS) - sd**2 / 2)


def _accept_law(given: Any) -> Any:
    """Let a `TurnLaw` stand wherever a spec is expected."""
    return _spec_of(given) if isinstance(given, TurnLaw) else given


def _spec_of(law: TurnLaw) -> AngleSpec:
    """Return the spec of a distribution. One of the user's own becomes a fine table."""
    match law:
        case physical_distributions.StationaryLaw(model, measure):
            return Stationary.model_validate(
                {"gamma": model.gamma, "delta": model.delta, "rho": model.rho, "measure": measure}
            )
        case physical_distributions.RotationalDiffusionLaw(spread, durations):
            return RotationalDiffusion.model_validate({"spread": spread, "durations": durations})
        case physical_distributions.ShiftedGammaLaw(shape, scale, start):
            return ShiftedGamma(shape=shape, scale_deg=degrees(scale), location_deg=degrees(start))
        case physical_distributions.VonMisesFisherLaw(kappa):
            return VonMisesFisher(kappa=kappa)
        case distributions.NarrowLaw(centre, width):
            return Narrow(centre_deg=degrees(centre), width_deg=degrees(width))
        case distributions.BetaLaw(mean, sd):
            return Beta(mean_deg=degrees(mean), sd_deg=degrees(sd))
        case distributions.TabulatedLaw(edges, weights):
            return HistogramSpec(
                edges_deg=tuple(min(degrees(e), 180) for e in edges), weights=weights
            )
        case MixtureLaw(parts, weights) if MixtureLaw not in map(type, parts):
            return Mixture.model_validate({"weights": weights, "laws": parts})
    grid = np.linspace(0, 180, 721)
    shares = np.diff(law.cdf(np.radians(grid)))
    return HistogramSpec(edges_deg=tuple(grid), weights=tuple(shares))


_SIMPLE_SPECS = (
    Stationary,
    RotationalDiffusion,
    ShiftedGamma,
    VonMisesFisher,
    Narrow,
    Beta,
    Fixed,
    HistogramSpec,
)
SimpleSpec = Annotated[
    SerializeAsAny[AngleSpec], one_of("law", *_SIMPLE_SPECS), BeforeValidator(_accept_law)
]


class Mixture(AngleSpec):
    """Each turn follows one of several distributions."""

    law: Literal["mixture"] = "mixture"
    weights: tuple[float, ...] = Field(description="how often each one is picked")
    laws: tuple[SimpleSpec, ...] = Field(
        min_length=1, max_length=32, description="the distributions, each written as a turn"
    )

    def to_law(self) -> TurnLaw:
        return MixtureLaw(tuple(map(_law_of, self.laws)), self.weights)


TurnSpec = Annotated[
    SerializeAsAny[AngleSpec] | Langevin | Rate | None,
    one_of("law", *_SIMPLE_SPECS, Mixture, Langevin, Rate),
    BeforeValidator(_accept_law),
]
