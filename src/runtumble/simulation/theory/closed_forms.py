"""What theory says of a scenario: its MSD, velocity correlation, diffusion and drift.

This module also decides which scenarios have such closed forms.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial.hermite_e import hermegauss, hermeval
from numpy.typing import ArrayLike
from scipy.special import ndtr
from threadpoolctl import threadpool_limits

from runtumble.aliases import Floats
from runtumble.errors import InputError
from runtumble.simulation.boundaries import box_of
from runtumble.simulation.cell import Phase, Swimmer, mean_durations
from runtumble.simulation.parts import Part
from runtumble.simulation.scenario import Scenario, require_scenario
from runtumble.simulation.theory.durations import Complexes, Durations
from runtumble.simulation.theory.renewal import (
    CellPhase,
    Transform,
    fastest_feature,
    invert,
    memories,
    rate_modulation,
    weak_drift,
)
from runtumble.simulation.theory.turning import LEAST_NOISE, turn_of
from runtumble.simulation.turn_specs import Langevin, Rate
from runtumble.turns.arguments import numbers

# A key that is not listed here must be at its default. So a new key is refused until the closed
# forms take it into account.
_SCENARIO_KEYS = "format description cells seconds dims max_step swimmer space camera sensing field"
_MODEL_CELL_KEYS = (
    "speed speed_cv speed_noise speed_noise_time speed_lag recovery_lag run_time_cv diffusion "
    "circling_deg phases"
)
_PHASE_KEYS = "kind duration duration_law shape exponent speed_factor rotational_diffusion turn"
_SPACE_KEYS = "boundary size start"
_CAMERA_KEYS = "fps noise axial_noise project lost_frames"

_RUN_TIME_NODES = 24
_SPEED_MODES = 6
_INSTANT = 1e-12  # s; any shorter time counts as 0
_INFINITE_RATE = 1e24  # 1/s; far beyond any real one
_WEAK_MODULATION = 0.3  # of the tumble rate; beyond it, first order is not to be trusted


def closed_forms(scenario: Scenario) -> "ClosedForms":
    """Return the exact statistics of a scenario, to set beside those measured from its tracks.

    They exist for any cycle of phases with any distribution of durations. Angles may be drawn or
    follow the Langevin equation, cells may move while they turn, and their speed may lag.

    Parameters
    ----------
    scenario : Scenario
        The cells, their surroundings and the camera.

    Returns
    -------
    ClosedForms
        The MSD, velocity correlation, persistence time, diffusion coefficient and drift velocity.

    Raises
    ------
    InputError
        If no closed form applies. The message names the keys that are in the way.

    Examples
    --------
    Runs of 1 s at 30 µm/s between instant right-angle turns give D = v²τ/3.

    >>> import runtumble as rt
    >>> run = {"kind": "run", "duration": 1.0}
    >>> tumble = {"kind": "tumble", "duration": 0, "turn": {"law": "fixed", "angle_deg": 90}}
    >>> forms = rt.closed_forms(rt.Scenario(swimmer={"speed": 30, "phases": [run, tumble]}))
    >>> round(forms.diffusion_coefficient, 1)
    300.0
    """
    require_scenario(scenario, "closed_forms")
    if keys := list(_unsupported(scenario)):
        raise InputError(
            f"No closed form applies to this scenario, because of {'; '.join(keys)}. "
            "Take that out, or measure the statistics with `simulate_statistics`."
        )
    return ClosedForms(scenario)


def closed_forms_if_any(scenario: Scenario) -> "ClosedForms | None":
    """Return the scenario's closed forms, or None if none apply."""
    return None if any(_unsupported(scenario)) else ClosedForms(scenario)


@dataclass(frozen=True, repr=False)
class ClosedForms:
    """A scenario's exact statistics along the axes that its camera records.

    `closed_forms` returns one.

    Attributes
    ----------
    scenario : Scenario
        The scenario that they describe.

    Examples
    --------
    >>> import runtumble as rt
    >>> straight = {"speed": 20, "phases": [{"kind": "run", "duration": float("inf")}]}
    >>> rt.closed_forms(rt.Scenario(swimmer=straight)).msd([1, 2]).round(1).tolist()
    [400.0, 1600.0]
    """

    scenario: Scenario

    def msd(self, t: ArrayLike) -> Floats:
        """Return the mean squared displacement, with the camera's noise.

        Parameters
        ----------
        t : array_like
            The lags, in s.

        Returns
        -------
        numpy.ndarray
            The MSD in µm², with the shape of `t`.

        Raises
        ------
        InputError
            If a lag is not a number from 0 to 10¹².
        """
        t, camera = numbers("t", t, 0, 1e12), self.scenario.camera
        noise = 2 * camera.noise**2 + (self._axes - 2) * camera._noise_in_z**2
        swum = np.maximum(self._in_time(lambda s: 2 * self._transform(s) / s**2, t, at_zero=0), 0)
        brownian = 2 * self._axes * self.scenario.swimmer.diffusion * t
        return swum + brownian + 2 * noise * (t > _INSTANT) + self._drift_squared * t**2

    def velocity_correlation(self, t: ArrayLike, *, filmed: bool = False) -> Floats:
        """Return the autocorrelation of the swimming velocity, ⟨v(0) · v(t)⟩.

        Parameters
        ----------
        t : array_like
            The lags, in s.
        filmed : bool
            Whether to take the velocity from steps over one frame, with Brownian motion and the
            camera's noise. That is what `runtumble.velocity_correlation` measures.

        Returns
        -------
        numpy.ndarray
            The correlation in µm²/s², with the shape of `t`.

        Raises
        ------
        InputError
            If a lag is not a number from 0 to 10¹².
        """
        t, frame = numbers("t", t, 0, 1e12), 1 / self.scenario.camera.fps
        if filmed:
            # Lags in whole frames share their neighbours, so each is worked out once.
            around = np.abs(np.add.outer([-1, 0, 1], t / frame)).round(9)
            lags, places = np.unique(around.ravel(), return_inverse=True)
            before, at, after = self.msd(lags * frame)[places].reshape(around.shape)
            return (before - 2 * at + after) / (2 * frame**2)
        return self._in_time(self._transform, t, at_zero=self._mean_square) + self._drift_squared

    @cached_property
    def persistence_time(self) -> float:
        """The time for which a cell keeps its velocity, in s.

        It is the integral of the velocity correlation divided by its value at 0, without any drift.
        It is infinite if the diffusion coefficient is, and NaN if the cells do not swim.
        """
        if not self._mean_square:
            return math.nan
        with np.errstate(divide="ignore", invalid="ignore"):
            integral = self._transform(np.zeros(1, complex)).real.item()
        # Cells that retrace their paths give 0, which round-off may make negative.
        return max(integral, 0) / self._mean_square if math.isfinite(integral) else math.inf

    @cached_property
    def diffusion_coefficient(self) -> float:
        """The long-time diffusion coefficient in µm²/s, with Brownian motion.

        It is infinite if the MSD never becomes linear in time.
        """
        swum = self._mean_square * self.persistence_time / self._axes if self._mean_square else 0
        return self.scenario.swimmer.diffusion + swum

    @cached_property
    def drift_velocity(self) -> tuple[float, ...]:
        """The drift in µm/s along each axis, to first order in the gradient where cells start."""
        velocity = sum(
            share * weak_drift(self.scenario, phases) for share, phases in self._subpopulations
        )
        return tuple(np.asarray(velocity)[: self._axes].tolist())

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        """A warning that the first-order drift may be off, if the gradient is not weak."""
        modulation = rate_modulation(self.scenario, self._steady_transform)
        if modulation < _WEAK_MODULATION:
            return ()
        return (
            f"The gradient changes the tumble rate by roughly {modulation:.0%}, so it is not weak. "
            "The closed forms hold for weak gradients, and are only a guide here.",
        )

    def __repr__(self) -> str:
        drift = ", ".join(f"{speed:.3g}" for speed in self.drift_velocity)
        return f"ClosedForms(D = {self.diffusion_coefficient:.4g} µm²/s, drift ({drift}) µm/s)"

    @property
    def _axes(self) -> int:
        return self.scenario._recorded_dims

    @property
    def _drift_squared(self) -> float:
        return sum(speed**2 for speed in self.drift_velocity)

    @cached_property
    def _mean_square(self) -> float:
        """The mean square of the swimming velocity along the recorded axes, in µm²/s²."""
        s = np.array([_INFINITE_RATE + 0j])  # s·Ĉ(s) tends to C(0).
        return float((s * self._transform(s)).real.item())

    @cached_property
    def _subpopulations(self) -> list[tuple[float, list[CellPhase]]]:
        """The share and the phases of each kind of cell, where kinds differ in mean run time."""
        swimmer, dims = self.scenario.swimmer, self.scenario.dims
        normals, weights = hermegauss(_RUN_TIME_NODES if swimmer.run_time_cv else 1)
        sd = math.sqrt(math.log1p(swimmer.run_time_cv**2))
        # Every form is quadratic in a cell's speed, so the root mean square stands for them all.
        speed = swimmer.speed * math.hypot(1, swimmer.speed_cv)
        phases = [
            CellPhase(
                Durations(phase, duration),
                speed * phase.speed_factor,
                _lag(swimmer, phase),
                (dims - 1) * phase.rotational_diffusion,
                turn_of(phase.turn, duration, _moves(swimmer, phase)),
            )
            for phase, duration in zip(swimmer.phases, mean_durations(swimmer), strict=True)
        ]
        return [
            (weight / weights.sum(), [_with_runs_scaled(phase, scale) for phase in phases])
            for weight, scale in zip(weights, np.exp(sd * normals - sd**2 / 2), strict=True)
        ]

    def _steady_transform(self, s: Complexes) -> Complexes:
        """Return the transform of the velocity correlation at a steady speed, without circling."""
        total = np.zeros_like(s)
        for share, phases in self._subpopulations:
            total += share * sum(memory.velocity for memory in memories(phases, s))
        return total

    def _transform(self, s: Complexes) -> Complexes:
        """Return the transform of the velocity correlation. A factor e^(−rt) shifts s by r."""
        swimmer = self.scenario.swimmer
        spin = 1j * math.radians(swimmer.circling_deg)
        axes = [(1, spin), (1, -spin), (self._axes - 2, 0)] if spin else [(self._axes, 0)]
        total = np.zeros_like(s)
        for order, power in enumerate(_speed_modes(swimmer.speed_noise)):
            for count, shift in axes:
                if count:
                    shifted = s + shift + order / swimmer.speed_noise_time
                    total += power * count * self._steady_transform(shifted)
        return total / self.scenario.dims

    def _in_time(self, transform: Transform, t: Floats, at_zero: float) -> Floats:
        """Return the inverse of a Laplace transform at the times `t`."""
        spin = abs(math.radians(self.scenario.swimmer.circling_deg))
        _, typical = self._subpopulations[len(self._subpopulations) // 2]
        values, later = np.full(t.shape, float(at_zero)), t > _INSTANT
        with threadpool_limits(1, user_api="blas"):  # On small matrices more threads only spin.
            values[later] = invert(
                transform, t[later], lambda at: spin + fastest_feature(typical, at)
            )
        return values


def _unsupported(scenario: Scenario) -> Iterator[str]:
    """Yield the keys that rule out the closed forms, with the reason if it is not plain."""
    yield from _unlisted(scenario, _SCENARIO_KEYS, "")
    yield from _unsupported_in_phases(scenario)
    yield from _unlisted(scenario.swimmer, _MODEL_CELL_KEYS, "swimmer.")
    if len(set(_lags(scenario.swimmer))) > 1 and len(_speed_factors(scenario.swimmer)) > 2:
        yield "swimmer.recovery_lag (it differs from speed_lag, among more than two speeds)"
    yield from _unlisted(scenario.space, _SPACE_KEYS, "space.")
    box = box_of(scenario.space)
    if any(box.walls) or (any(box.period) and scenario.field):
        yield "space.boundary"
    yield from _unsupported_in_chemotaxis(scenario)
    camera_keys = f"{_CAMERA_KEYS} depth_of_field" if scenario.dims == 2 else _CAMERA_KEYS
    yield from _unlisted(scenario.camera, camera_keys, "camera.")


def _unlisted(part: Part, listed: str, path: str) -> Iterator[str]:
    """Yield the paths of a part's keys that are neither listed nor at their defaults."""
    for key, field in type(part).model_fields.items():
        if key not in listed.split() and getattr(part, key) != field.default:
            yield path + key


def _unsupported_in_phases(scenario: Scenario) -> Iterator[str]:
    for number, phase in enumerate(scenario.swimmer.phases):
        name = f"swimmer.phases.{number}."
        yield from _unlisted(phase, _PHASE_KEYS, name)
        takes_time = 0 < (phase.duration or 0) < math.inf
        if isinstance(phase.turn, Rate):
            yield f"{name}turn (it is at a rate)"
        elif isinstance(phase.turn, Langevin) or (phase.turn and takes_time):
            if phase.rotational_diffusion and scenario.dims == 3:
                yield f"{name}rotational_diffusion (during a turn, in 3D)"
            sensed = scenario.sensing and phase.kind == "run"
            if sensed and (phase.speed_factor or isinstance(phase.turn, Langevin)):
                yield f"{name}turn (in a run, with sensing)"
        if isinstance(phase.turn, Langevin) and phase.turn.D * (phase.duration or 1) < LEAST_NOISE:
            yield f"{name}turn.D (times the duration, it is below {LEAST_NOISE:g})"
        timed = phase.kind == "run" and phase.duration_law != "exponential"
        if scenario.sensing and timed and phase.rotational_diffusion:
            yield f"{name}duration_law (with both sensing and rotational diffusion)"


def _unsupported_in_chemotaxis(scenario: Scenario) -> Iterator[str]:
    sensing, field = scenario.sensing, scenario.field
    if not sensing or not field:
        return
    for key in ("circling_deg", "speed_noise", "speed_lag", "recovery_lag"):
        if getattr(scenario.swimmer, key):
            yield f"swimmer.{key} (with sensing)"
    if not field._built_in or field._slope(np.zeros(scenario.dims)) is None:
        yield "field.kind (its gradient is not steady and nearly uniform)"
    if not sensing._built_in or sensing._linear_response(lambda s: 1 / s, 1.0, False) is None:
        yield "sensing.model (its linear response is not known)"
    elif getattr(sensing, "noise", 0):
        yield "sensing.noise"


def _lags(swimmer: Swimmer) -> tuple[float, float]:
    """Return the lags, in s, towards a lower speed and towards a higher one."""
    fall, recovery = swimmer.speed_lag, swimmer.recovery_lag
    return fall, fall if recovery is None else recovery


def _speed_factors(swimmer: Swimmer) -> set[float]:
    """Return the speed factors of the phases that take time."""
    return {phase.speed_factor for phase in swimmer.phases if phase.duration != 0}


def _lag(swimmer: Swimmer, phase: Phase) -> float:
    """Return a phase's lag in s. Between two speeds, the lower is always reached by falling."""
    fall, recovery = _lags(swimmer)
    lag = fall if phase.speed_factor == min(_speed_factors(swimmer)) else recovery
    return lag if lag > _INSTANT and phase.duration else 0.0


def _moves(swimmer: Swimmer, phase: Phase) -> bool:
    """Return whether a cell moves in this phase, if only while it slows down."""
    return bool(phase.speed_factor or _lag(swimmer, phase))


def _with_runs_scaled(phase: CellPhase, scale: float) -> CellPhase:
    """Return a phase as it is in a cell whose runs last `scale` times as long."""
    stated, mean = phase.durations
    if stated.kind != "run":
        return phase
    return phase._replace(durations=Durations(stated, mean * scale))


def _speed_modes(noise: float) -> list[float]:
    """Return the speed's correlation as a power series in that of a normal variable Z.

    The speed goes as max(0, 1 + noise·Z), and Mehler's formula gives the coefficient of each power
    of the correlation of Z. Without the cut at 0, there would be only two: 1 and noise².
    """
    if noise < 0.15:  # The cut is more than six deviations away.
        return [1.0, noise**2] if noise else [1.0]
    cut = -1 / noise
    density = math.exp(-(cut**2) / 2) / math.sqrt(2 * math.pi)
    hermite = noise * density * hermeval(cut, np.eye(_SPEED_MODES - 2))
    terms = [ndtr(-cut) + noise * density, noise * ndtr(-cut), *hermite]
    return [term**2 / math.factorial(order) for order, term in enumerate(terms)]
