"""Chemotaxis: how the concentrations that a cell has met set its tumble rate.

The rate factor is the tumble rate over that of an adapted cell. It sets the pace of a run's clock.
"""

import math
from typing import Annotated, Literal, NamedTuple

from pydantic import Field

from runtumble.kernels.compiled import inlined
from runtumble.kernels.elementary import exp, f32, fma, log
from runtumble.swim.block import LANES, Block
from runtumble.swim.parts import Part, one_of

_WEAKEST, _STRONGEST = 1e-20, 1e4  # rate factor


class Receptors(NamedTuple):
    """The pathway's constants, for steps of one length."""

    cluster: f32
    inverse_k_i: f32
    inverse_k_a: f32
    adapted: f32  # activity
    resting: float  # kT, the free energy at that activity
    recovery: f32  # the change of the methylation energy in a step, per unit of excess activity
    hill: f32


class Filters(NamedTuple):
    """The linear kernel's constants, for steps of one length."""

    gain: float
    elapsed: float  # a step, in memory times
    decay: float


class Pathway(Part):
    """Receptors that adapt by methylation (Tu, Shimizu and Berg 2008), by default to MeAsp."""

    model: Literal["pathway"] = "pathway"
    N: float = Field(default=6.0, gt=0, le=100, description="receptors in a cluster")
    alpha: float = Field(default=1.7, gt=0, le=100, description="kT for each methyl group")
    K_I: float = Field(default=18.0, ge=1e-9, le=1e12, description="µM, dissociation when inactive")
    K_A: float = Field(default=2900.0, ge=1e-9, le=1e12, description="µM, dissociation when active")
    k_R: float = Field(default=0.005, ge=1e-6, le=100, description="1/s, methylation")
    k_B: float = Field(default=0.005, ge=1e-6, le=100, description="1/s, demethylation")
    H: float = Field(default=10.3, ge=0, le=100, description="the motor's Hill coefficient")

    @property
    def rate(self) -> float:
        """The fastest that a cell's state relaxes, in 1/s."""
        return self.N * self.alpha * (self.k_R + self.k_B) / 4

    def constants(self, step: float) -> Receptors:
        return Receptors(
            cluster=f32(self.N),
            inverse_k_i=f32(1 / self.K_I),
            inverse_k_a=f32(1 / self.K_A),
            adapted=f32(self.k_R / (self.k_R + self.k_B)),
            resting=math.log(self.k_B / self.k_R),
            recovery=f32(4 * self.rate * step),
            hill=f32(self.H),
        )


class LinearKernel(Part):
    """The tumble rate falls by ∫R(s) c(t − s) ds, with R = gain · L² exp(−Ls) (s − Ls²/2)."""

    model: Literal["linear"] = "linear"
    gain: float = Field(ge=-1e9, le=1e9, description="1/µM; negative for a repellent")
    rate: float = Field(
        default=1.0, ge=1e-4, le=1e3, description="1/s, L: how fast the cell forgets"
    )

    def constants(self, step: float) -> Filters:
        return Filters(self.gain, self.rate * step, math.exp(-self.rate * step))


SensingSpec = Annotated[Pathway | LinearKernel | None, one_of("model", Pathway, LinearKernel)]


@inlined
def sense_by_pathway(cells: Block, receptors: Receptors, adapt: bool) -> None:
    """One step of the pathway. Its memory is the methylation energy, Nα(m₀ − m)."""
    adapted = receptors.adapted
    ligand, activity = cells.ligand, cells.activity
    for i in range(LANES):
        c = cells.concentration[i]
        bound = fma(c, receptors.inverse_k_i, 1.0) / fma(c, receptors.inverse_k_a, 1.0)
        ligand[i] = receptors.cluster * log(bound)
    if adapt:
        for i in range(LANES):
            cells.memory[0, i] = receptors.resting - ligand[i]
    for i in range(LANES):
        activity[i] = f32(1) / (f32(1) + exp(f32(cells.memory[0, i] + ligand[i])))
        cells.memory[0, i] += receptors.recovery * (activity[i] - adapted)
    for i in range(LANES):
        _set_rate(cells, i, exp(receptors.hill * log(activity[i] * (f32(1) / adapted))))


@inlined
def sense_by_kernel(cells: Block, filters: Filters, adapt: bool) -> None:
    """One step of the linear kernel, which is the second less the third of a chain of filters."""
    memory, q = cells.memory, filters.elapsed
    for i in range(LANES):
        c = cells.concentration[i]
        first = 0.0 if adapt else memory[0, i] - c
        second = 0.0 if adapt else memory[1, i] - c
        third = 0.0 if adapt else memory[2, i] - c
        memory[0, i] = c + filters.decay * first
        memory[1, i] = c + filters.decay * (second + q * first)
        memory[2, i] = c + filters.decay * (third + q * (second + q / 2 * first))
        _set_rate(cells, i, f32(1 - filters.gain * (memory[1, i] - memory[2, i])))


@inlined
def _set_rate(cells: Block, i: int, rate_factor: f32) -> None:
    cells.rate_factor[i] = min(max(rate_factor, f32(_WEAKEST)), f32(_STRONGEST))
