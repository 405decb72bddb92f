"""The chemotaxis pathway of Escherichia coli. It is in float32, which is twice as fast."""

import math
from typing import Any, ClassVar, Literal

from pydantic import Field

from runtumble.kernels.compiled import inlined
from runtumble.kernels.elementary import exp, f32, fma, log
from runtumble.swim.stage import StageContext
from runtumble.swim.surroundings.sensing.base import Cell, Laplace, SensingModel


class Pathway(SensingModel):
    """Receptors that adapt by methylation (Tu, Shimizu and Berg 2008), by default to MeAsp."""

    model: Literal["pathway"] = "pathway"
    N: float = Field(default=6.0, gt=0, le=100, description="receptors in a cluster")
    alpha: float = Field(default=1.7, gt=0, le=100, description="kT for each methyl group")
    K_I: float = Field(default=18.0, ge=1e-9, le=1e12, description="µM, dissociation when inactive")
    K_A: float = Field(default=2900.0, ge=1e-9, le=1e12, description="µM, dissociation when active")
    k_R: float = Field(default=0.005, ge=1e-6, le=100, description="1/s, methylation")
    k_B: float = Field(default=0.005, ge=1e-6, le=100, description="1/s, demethylation")
    H: float = Field(default=10.3, ge=0, le=100, description="the motor's Hill coefficient")

    # The first is Nα(m₀ − m).
    state: ClassVar[tuple[str, ...]] = ("methylation_energy", "activity")

    def adapt(self: Any, cell: Cell, c: float) -> None:
        cell.methylation_energy = self.resting - _binding_energy(self, c)

    def respond(self: Any, cell: Cell, c: float, dt: float) -> float:
        energy = f32(cell.methylation_energy + _binding_energy(self, c))
        cell.activity = activity = f32(1) / (f32(1) + exp(energy))
        cell.methylation_energy += self.recovery * (activity - self.adapted)
        return exp(self.hill * log(activity * (f32(1) / self.adapted)))

    @property
    def rate(self) -> float:
        """The fastest that a cell's state relaxes, in 1/s."""
        return self.N * self.alpha * (self.k_R + self.k_B) / 4

    @property
    def _relaxation_rate(self) -> float:
        return self.rate

    def _constants(self, context: StageContext) -> dict[str, Any]:
        return {
            "cluster": f32(self.N),
            "inverse_k_i": f32(1 / self.K_I),
            "inverse_k_a": f32(1 / self.K_A),
            "adapted": f32(self.k_R / (self.k_R + self.k_B)),  # activity
            "resting": math.log(self.k_B / self.k_R),  # kT, the free energy at that activity
            "recovery": f32(4 * self.rate * context.step),  # kT a step, per unit of excess activity
            "hill": f32(self.H),
        }

    def _felt(self, transform: Laplace, c: float, backward: bool) -> float:
        # K = H (1 − a₀) exp(−adaptation · t), times the slope of the binding energy.
        active = self.k_R / (self.k_R + self.k_B)
        slope = self.N * (1 / (self.K_I + c) - 1 / (self.K_A + c))
        adaptation = self.N * self.alpha * self.k_B * active
        return slope * self.H * (1 - active) * transform(adaptation).real


@inlined
def _binding_energy(receptors: Any, c: f32) -> f32:
    bound = fma(c, receptors.inverse_k_i, 1.0) / fma(c, receptors.inverse_k_a, 1.0)
    return receptors.cluster * log(bound)
