"""Noise from counting molecules (Berg and Purcell 1977), for the models that have it.

Either kind is white, and scaled so that its effect does not depend on the step.
"""

import math

from pydantic import Field

from runtumble.swim.surroundings.sensing.base import SensingModel

_COUNTING = 0.04075  # Turns the square root of molecules/µm³ into that of µM.


class Counting(SensingModel):
    """A model whose measurements are noisy."""

    noise: float = Field(
        default=0.0, ge=0, le=1e6, description="Π, sensing noise over its physical limit"
    )
    radius: float = Field(default=0.5, ge=1e-3, le=1e6, description="µm, of the cell, for noise")
    diffusion: float = Field(
        default=608.0, ge=1e-3, le=1e9, description="µm²/s, of the attractant, for noise"
    )

    @property
    def _is_noisy(self) -> bool:
        return self.noise > 0

    def _level_error(self, seconds: float) -> float:
        """The sd of a concentration c that is measured for that long, over √c."""
        sampled = math.pi * self.diffusion * self.radius * seconds
        return _COUNTING * self.noise * math.sqrt(3 / (5 * sampled))


class CountingChange(Counting):
    """A model that measures how fast the concentration changes (Mora and Wingreen 2010)."""

    interval: float = Field(
        default=0.1, ge=1e-6, le=1e6, description="s, that one measurement takes, for noise"
    )

    def _change_error(self, step: float) -> float:
        """The sd of the change in c over a step, over √c."""
        rate_error = math.sqrt(5) * self._level_error(self.interval) / self.interval
        return rate_error * math.sqrt(self.interval * step)
