"""Published models of how the concentrations that a cell has met set its tumble rate.

A class here with a `model` key can be named in scenario files, which quote the first line of its
docstring.
"""

import cmath
import math
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, SerializeAsAny, model_validator

from runtumble._jit.compiler import inlined
from runtumble._jit.math32 import LOG2_E, exp2, f32, fma, log2
from runtumble.simulation.block import StageContext
from runtumble.simulation.parts import PartError, kinds_in, one_of
from runtumble.simulation.sensing.base import (
    Cell,
    Laplace,
    NoisyConcentration,
    NoisyRateOfChange,
    SensingModel,
)


class BrownBerg(NoisyRateOfChange):
    """The tumble rate goes as exp(−gain · S), where S is the recent rise of c/(K + c), in 1/s.

    This is the model of Brown and Berg, PNAS (1974), with the constants of MicrobeAgents.jl.
    """

    model: Literal["brown-berg"] = "brown-berg"
    gain: float = Field(default=660.0, ge=-1e9, le=1e9, description="s; negative for a repellent")
    K: float = Field(default=100.0, ge=1e-9, le=1e12, description="µM, dissociation constant")
    memory: float = Field(default=1.0, ge=1e-3, le=1e4, description="s, over which S is averaged")

    state: ClassVar[tuple[str, ...]] = ("bound", "signal")

    def adapt(self: Any, cell: Cell, c: float) -> None:
        cell.bound = c * (1 / (self.K + c))

    def respond(self: Any, cell: Cell, c: float, dt: float) -> float:
        return _brown_berg_response(self, cell, c, dt)

    @property
    def _relaxation_rate(self) -> float:
        return 1 / self.memory

    def _linear_response(self, transform: Laplace, c: float, backward: bool) -> float | None:
        slope = self.K / (self.K + c) ** 2
        return self.gain * slope / self.memory * transform(1 / self.memory).real


class Brumley(NoisyRateOfChange):
    """The tumble rate goes as (1 + exp(−gain · S))/2, where S follows kappa · memory · dc/dt.

    This is the model of Brumley and others, PNAS (2019), with the constants of MicrobeAgents.jl.
    """

    model: Literal["brumley"] = "brumley"
    gain: float = Field(default=50.0, ge=-1e9, le=1e9, description="Γ; negative for a repellent")
    kappa: float = Field(default=50.0, ge=0, le=1e9, description="1/µM, the receptors' gain")
    memory: float = Field(default=1.3, ge=1e-3, le=1e4, description="s, over which S is averaged")
    noise: float = Field(
        default=6.0, ge=0, le=1e6, description="Π, sensing noise over its physical limit"
    )

    state: ClassVar[tuple[str, ...]] = ("last_concentration", "signal")

    def adapt(self: Any, cell: Cell, c: float) -> None:
        cell.last_concentration = c

    def respond(self: Any, cell: Cell, c: float, dt: float) -> float:
        rise = c - cell.last_concentration + self.error * math.sqrt(c) * cell.noise
        cell.last_concentration = c
        aim = self.kappa * self.memory / dt * rise
        cell.signal += (aim - cell.signal) * -math.expm1(-dt / self.memory)
        return (1 + math.exp(-self.gain * cell.signal)) / 2

    @property
    def _relaxation_rate(self) -> float:
        return 1 / self.memory

    def _linear_response(self, transform: Laplace, c: float, backward: bool) -> float:
        return self.gain * self.kappa / 2 * transform(1 / self.memory).real


class LinearKernel(NoisyConcentration):
    """The tumble rate falls by ∫R(s) c(t − s) ds, with R = gain · L² exp(−Ls) (s − Ls²/2).

    This is the linear response of Celani and Vergassola, PNAS (2010).
    """

    model: Literal["linear"] = "linear"
    gain: float = Field(ge=-1e9, le=1e9, description="1/µM; negative for a repellent")
    rate: float = Field(
        default=1.0, ge=1e-4, le=1e3, description="1/s, L: how fast the cell forgets"
    )

    # c passes through three low-pass filters in turn. R gives the second's output less the third's.
    state: ClassVar[tuple[str, ...]] = ("first", "second", "third")

    def adapt(self: Any, cell: Cell, c: float) -> None:
        cell.first = cell.second = cell.third = c

    def respond(self: Any, cell: Cell, c: float, dt: float) -> float:
        measured, q = c + self.error * math.sqrt(c) * cell.noise, self.rate * dt
        first, second, third = cell.first - measured, cell.second - measured, cell.third - measured
        cell.first = measured + self.decay * first
        cell.second = measured + self.decay * (second + q * first)
        cell.third = measured + self.decay * (third + q * (second + q / 2 * first))
        return 1 - self.gain * (cell.second - cell.third)

    @property
    def _relaxation_rate(self) -> float:
        return self.rate

    def _constants(self, context: StageContext) -> dict[str, Any]:
        return super()._constants(context) | {"decay": math.exp(-self.rate * context.step)}

    def _linear_response(self, transform: Laplace, c: float, backward: bool) -> float:
        # K = gain · (Lt)²/2 · exp(−Lt) picks out a second derivative, here by Cauchy's formula.
        circle = [cmath.rect(0.25, math.tau * k / 16) for k in range(16)]
        return self.gain * sum(transform(self.rate * (1 + z)) / z**2 for z in circle).real / 16


class Pathway(SensingModel):
    """Receptors that adapt by methylation (Tu, Shimizu and Berg 2008), by default to MeAsp.

    This is the chemotaxis pathway of Escherichia coli. It is in float32, which is twice as fast.
    """

    model: Literal["pathway"] = "pathway"
    N: float = Field(default=6.0, gt=0, le=100, description="receptors in a cluster")
    alpha: float = Field(default=1.7, gt=0, le=100, description="kT for each methyl group")
    K_I: float = Field(default=18.0, ge=1e-9, le=1e12, description="µM, dissociation when inactive")
    K_A: float = Field(default=2900.0, ge=1e-9, le=1e12, description="µM, dissociation when active")
    k_R: float = Field(default=0.005, ge=1e-6, le=100, description="1/s, methylation")
    k_B: float = Field(default=0.005, ge=1e-6, le=100, description="1/s, demethylation")
    H: float = Field(default=10.3, ge=0, le=100, description="the motor's Hill coefficient")

    # The methylation energy is Nα(m₀ − m), in kT.
    state: ClassVar[tuple[str, ...]] = ("methylation_energy", "activity")

    def adapt(self: Any, cell: Cell, c: float) -> None:
        cell.methylation_energy = self.resting - _binding_energy(self, c)

    def respond(self: Any, cell: Cell, c: float, dt: float) -> float:
        return _motor_response(self, cell, _activity(self, cell, _bind(self, cell, c, dt), dt), dt)

    @classmethod
    def _passes(cls) -> tuple[Any, ...]:
        return _bind, _activity, _motor_response

    @property
    def rate(self) -> float:
        """The fastest rate at which the receptors adapt, in 1/s."""
        return self.N * self.alpha * (self.k_R + self.k_B) / 4

    @property
    def _relaxation_rate(self) -> float:
        return self.rate

    def _constants(self, context: StageContext) -> dict[str, Any]:
        return {
            "cluster": f32(self.N / LOG2_E),  # kT for each doubling
            "inverse_k_i": f32(1 / self.K_I),
            "inverse_k_a": f32(1 / self.K_A),
            "adapted": f32(self.k_R / (self.k_R + self.k_B)),  # activity
            "resting": math.log(self.k_B / self.k_R),  # kT, the free energy at that activity
            "recovery": f32(4 * self.rate * context.step),  # kT a step, per unit of excess activity
            "hill": f32(self.H),
        }

    def _linear_response(self, transform: Laplace, c: float, backward: bool) -> float:
        # K = H (1 − a₀) exp(−adaptation · t), times the slope of the binding energy.
        active = self.k_R / (self.k_R + self.k_B)
        slope = self.N * (1 / (self.K_I + c) - 1 / (self.K_A + c))
        adaptation = self.N * self.alpha * self.k_B * active
        return slope * self.H * (1 - active) * transform(adaptation).real


class SonMenolascina(BrownBerg):
    """Brown and Berg's model, in cells that speed up in attractant, and turn more when fast.

    This chemokinesis follows Son, Menolascina and Stocker, PNAS (2016). The constants are those of
    MicrobeAgents.jl, which refitted the tumble rate against speed.
    """

    model: Literal["son-menolascina"] = "son-menolascina"  # type: ignore[assignment]
    threshold: float = Field(default=0.05, ge=0, le=1e12, description="µM, where cells speed up")
    boost: float = Field(default=1.3, ge=0, le=100, description="the factor on their speed there")

    def respond(self: Any, cell: Cell, c: float, dt: float) -> float:
        cell.speed_factor = self.boost if c >= self.threshold else 1.0
        speed = cell.speed * cell.speed_factor
        cell.flick_chance = 0.055 + 0.72 / (1 + math.exp(-0.25 * (speed - 36)))
        return _brown_berg_response(self, cell, c, dt) * _run_time(0.0) / _run_time(speed)

    def _linear_response(self, transform: Laplace, c: float, backward: bool) -> None:
        """Return None, since the speed and the flicks are not those that the scenario states."""


class Xie(NoisyConcentration):
    """The tumble rate follows the difference of a slow and a fast average of ln(1 + c/K).

    This is Vibrio alginolyticus, after Xie and others, with the constants of MicrobeAgents.jl.
    """

    model: Literal["xie"] = "xie"
    gain_forward: float = Field(default=2.7, ge=-1e9, le=1e9, description="1/s, in forward runs")
    gain_backward: float = Field(default=1.6, ge=-1e9, le=1e9, description="1/s, in backward runs")
    K: float = Field(default=0.39, ge=1e-9, le=1e12, description="µM, dissociation constant")
    tau_m: float = Field(default=1.29, ge=1e-3, le=1e4, description="s, the time to adapt")
    tau_z: float = Field(default=0.28, ge=1e-3, le=1e4, description="s, the time to respond")

    state: ClassVar[tuple[str, ...]] = ("slow", "fast")  # m/tau_m and z/tau_z

    def adapt(self: Any, cell: Cell, c: float) -> None:
        cell.slow = cell.fast = math.log(1 + c * (1 / self.K))

    def respond(self: Any, cell: Cell, c: float, dt: float) -> float:
        measured = max(c + self.error * math.sqrt(c) * cell.noise, 0.0)
        signal = math.log(1 + measured * (1 / self.K))
        cell.slow += (signal - cell.slow) * -math.expm1(-dt / self.tau_m)
        cell.fast += (signal - cell.fast) * -math.expm1(-dt / self.tau_z)
        gain = self.gain_backward if cell.backward else self.gain_forward
        return 1 + gain * self.scale * (cell.slow - cell.fast)

    @model_validator(mode="after")
    def _adapts_after_it_responds(self) -> Self:
        if self.tau_m <= self.tau_z:
            raise PartError("must be longer than tau_z.", "tau_m")
        return self

    @property
    def _scale(self) -> float:
        return self.tau_m * self.tau_z / (self.tau_m - self.tau_z)

    @property
    def _relaxation_rate(self) -> float:
        return 1 / self.tau_z

    def _constants(self, context: StageContext) -> dict[str, Any]:
        return super()._constants(context) | {"scale": self._scale}

    def _linear_response(self, transform: Laplace, c: float, backward: bool) -> float:
        gain = self.gain_backward if backward else self.gain_forward
        lag = transform(1 / self.tau_m) - transform(1 / self.tau_z)
        return gain * self._scale / (self.K + c) * lag.real


def _brown_berg_response(model: Any, cell: Cell, c: float, dt: float) -> float:
    """Advance the state of Brown and Berg's model, and return the factor on the tumble rate."""
    inverse = 1 / (model.K + c)
    rise = c * inverse - cell.bound + model.K * inverse**2 * model.error * math.sqrt(c) * cell.noise
    cell.bound = c * inverse
    cell.signal += (rise * (1 / dt) - cell.signal) * -math.expm1(-dt / model.memory)
    return math.exp(-model.gain * cell.signal)


@inlined
def _binding_energy(receptors: Any, c: f32) -> f32:
    """Return the free energy, in kT, that attractant at `c` µM adds to a cluster of receptors."""
    bound = fma(c, receptors.inverse_k_i, 1.0) / fma(c, receptors.inverse_k_a, 1.0)
    return receptors.cluster * log2(bound)


@inlined
def _bind(receptors: Any, cell: Cell, c: f32, dt: float) -> f32:
    """Return the receptors' free energy, over kT ln 2."""
    return f32(cell.methylation_energy + _binding_energy(receptors, c)) * f32(LOG2_E)


@inlined
def _activity(receptors: Any, cell: Cell, energy: f32, dt: float) -> f32:
    """Return the receptors' activity over its adapted value, and methylate them for a step."""
    cell.activity = activity = f32(1) / (f32(1) + exp2(energy))
    cell.methylation_energy += receptors.recovery * (activity - receptors.adapted)
    return activity * (f32(1) / receptors.adapted)


@inlined
def _motor_response(motor: Any, cell: Cell, activity: f32, dt: float) -> f32:
    """Return the factor on the tumble rate, which is a power of the relative activity."""
    return exp2(motor.hill * log2(activity))


def _run_time(speed: float) -> float:
    """Return the relative mean run time at a speed in µm/s, which falls as cells speed up."""
    return 1 - 0.55 / (1 + math.exp(-0.35 * (speed - 18.88)))


SensingSpec = Annotated[
    SerializeAsAny[SensingModel] | None,
    one_of("model", *kinds_in(__name__, "model"), own=SensingModel),
]
