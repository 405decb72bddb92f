"""Renewal theory for a cycle of phases: the velocity correlation, and drift up a weak gradient.

The velocity correlation is found as a Laplace transform, which is then inverted. Turns and
rotational diffusion favour no side, so each only shrinks the mean heading by a factor. The phases'
durations are independent, so a pass through several multiplies their transforms, and the passes
through the whole cycle add up as a geometric series.

A speed that lags is the phase's own speed plus a gap, which fades exponentially. Like the turns,
that gap depends on how long the earlier phases lasted. So two correlations go round the cycle
together: that of an earlier velocity with the heading, and that with the velocity (`Memory`).

The drift follows by linear response. To first order, a sensing model lowers the tumble rate by the
share ∫ K(t) ċ(−t) dt, where c is the concentration along the cell's path.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import bdtrc

from runtumble.aliases import Floats
from runtumble.simulation.cell import backward_phases
from runtumble.simulation.scenario import Scenario
from runtumble.simulation.theory.durations import Complexes, Durations
from runtumble.simulation.theory.turning import Turn, endless

Transform = Callable[[Complexes], Complexes]

_INVERSION_DAMPING = 22.0  # It errs by e^−22 through aliasing, and magnifies round-off by e^11.
_LEAST_TERMS = 32
_TERMS_PER_CYCLE = 20
_MOST_TERMS = 200_000
_EULER_TERMS = 56
_TERMS_AT_ONCE = 512  # Each may need a matrix of its own.


class CellPhase(NamedTuple):
    """A phase with the values of one cell."""

    durations: Durations
    speed: float  # µm/s, at which it settles
    lag: float  # s, with which it does so
    decay: float  # 1/s, of the mean heading by rotational diffusion
    turn: Turn


class Memory(NamedTuple):
    """Laplace transforms in t of ⟨v(−t) · heading(0)⟩ and of ⟨v(−t) · v(0)⟩."""

    heading: Complexes
    velocity: Complexes


def memories(phases: Sequence[CellPhase], s: Complexes) -> list[Memory]:
    """Return the `Memory` of the cells that are in each phase, weighted by its share of the time.

    Their `velocity` parts add up to the transform of the velocity correlation.
    """
    cycle_time = _cycle_time(phases)
    if cycle_time == math.inf:
        (phase,) = phases
        heading = phase.speed * endless(phase.turn, s + phase.decay)
        return [Memory(heading, phase.speed * heading)]
    crossings = [_crossing(*each, s) for each in zip(phases, _speed_gaps(phases), strict=True)]
    headings = _around_cycle([(c.passage.steady, c.leaving.heading) for c in crossings])
    velocities = _around_cycle(
        [
            (
                c.passage.fading,
                c.passage.carry(Memory(heading, 0 * s)).velocity + c.leaving.velocity,
            )
            for c, heading in zip(crossings, headings, strict=True)
        ]
    )
    return [
        Memory(*np.add(c.entering.carry(Memory(heading, velocity)), c.within) / cycle_time)
        for c, heading, velocity in zip(crossings, headings, velocities, strict=True)
    ]


def fastest_feature(phases: Sequence[CellPhase], t: float) -> float:
    """Return the frequency in rad/s that a Fourier series of the correlation must reach at t.

    Phases of nearly fixed duration put corners in the correlation, which recur until the heading
    is forgotten.
    """
    timed = any(phase.durations.phase.duration_law in ("fixed", "gamma") for phase in phases)
    cycle_time = _cycle_time(phases)
    if not timed or cycle_time == math.inf:
        return 0.0
    half_cycle = np.array([1j * math.pi / cycle_time])
    persistence = math.prod(abs(_from_start(phase, half_cycle)[0].item()) for phase in phases)
    cycles = min(t / cycle_time, 10 / (1 - persistence) if persistence < 1 else math.inf)
    return math.pi * _TERMS_PER_CYCLE * (cycles + 5) / t


def invert(transform: Transform, times: Floats, frequency: Callable[[float], float]) -> Floats:
    """Invert a transform at times > 0, by Fourier series with Euler's summation (Abate and Whitt).

    All the times within a factor of two share one series. It must pass `frequency(t)`, which is
    that of the fastest lasting feature, in rad/s.
    """
    values, spans = np.empty(times.shape), 2 ** np.ceil(np.log2(times))
    for span in np.unique(spans):
        terms = min(_LEAST_TERMS + 2 * math.ceil(frequency(span) * span / math.pi), _MOST_TERMS)
        weights = np.r_[0.5, np.ones(terms), bdtrc(np.arange(_EULER_TERMS), _EULER_TERMS, 0.5)]
        s = (_INVERSION_DAMPING / 2 + 1j * math.pi * np.arange(len(weights))) / span
        parts = np.array_split(s, math.ceil(len(s) / _TERMS_AT_ONCE))
        series = weights * np.concatenate([transform(part) for part in parts]) / span
        values[spans == span] = [np.sum(series * np.exp(s * t)).real for t in times[spans == span]]
    return values


def weak_drift(scenario: Scenario, phases: Sequence[CellPhase]) -> Floats:
    """Return the drift velocity, in µm/s, of cells with these phases.

    A cell that senses a rise runs a little longer. Each extra second takes it its speed further
    along its heading, less what rotational diffusion costs it of the way still ahead.
    """
    if not scenario.sensing or scenario.swimmer.cycle_time == math.inf:
        return np.zeros(scenario.dims)
    with np.errstate(divide="ignore", invalid="ignore"):  # With no decay they may be infinite.
        lengths = _persistence_lengths(phases)
    gains = [
        phase.speed - (phase.decay * length if phase.decay else 0)
        for phase, length in zip(phases, lengths, strict=True)
    ]
    is_run = np.array([phase.durations.phase.kind == "run" for phase in phases])
    backward = np.isin(np.arange(len(phases)), list(backward_phases(scenario.swimmer)))

    def response_going(back: bool) -> float:
        weights = np.where(is_run & (backward == back), gains, 0)
        return _response(
            scenario, lambda s: np.dot(weights, [m.heading for m in memories(phases, s)]), back
        )

    return sum(map(response_going, set(backward))) * _slope(scenario)[1] / scenario.dims


def rate_modulation(scenario: Scenario, correlation: Transform) -> float:
    """Return roughly the root mean square of the relative change in the tumble rate."""
    if not scenario.sensing:
        return 0.0
    variance = _response(scenario, correlation) * _response(scenario, lambda s: 1 / s)
    return math.hypot(*_slope(scenario)[1]) * math.sqrt(abs(variance) / scenario.dims)


class _Carrier(NamedTuple):
    """What a phase does to the memory that a cell has at its start."""

    speed: float  # µm/s, the phase's own
    steady: Complexes  # the turn's `passage` or `entering`
    fading: Complexes  # the same, times what is left of the gap in speed

    def carry(self, memory: Memory) -> Memory:
        heading = self.steady * memory.heading
        gap = memory.velocity - self.speed * memory.heading
        return Memory(heading, self.speed * heading + self.fading * gap)


class _Crossing(NamedTuple):
    """A phase's four transforms, which `turning` defines, with its speeds."""

    passage: _Carrier
    entering: _Carrier
    leaving: Memory
    within: Memory


def _cycle_time(phases: Sequence[CellPhase]) -> float:
    return sum(phase.durations.mean for phase in phases)


def _from_start(phase: CellPhase, s: Complexes) -> tuple[Complexes, Complexes]:
    """Return a phase's `passage` and `entering`, with its rotational diffusion."""
    return phase.turn.from_start(phase.durations, s + phase.decay)


def _crossing(phase: CellPhase, gap: tuple[float, float], s: Complexes) -> _Crossing:
    """Return a phase's transforms, given the mean and the mean square of its first gap in speed."""
    speed, nothing = phase.speed, np.zeros((2, len(s)), complex)

    def from_within(weight: float, age_lags: int, lags: int) -> Complexes:
        """Return `leaving` and `within` of weight · exp(−(age_lags·t + lags·u)/lag) · K(t, u)."""
        # A heavy tail can make a transform infinite at s = 0, which must not count at weight 0.
        if not weight or not phase.durations.mean:
            return nothing
        rate = 1 / phase.lag if phase.lag else 0
        q = s + phase.decay + lags * rate
        return weight * np.array(phase.turn.from_within(phase.durations, age_lags * rate, q))

    steady = _from_start(phase, s)
    if phase.lag:
        fading = _from_start(phase, s + 1 / phase.lag)
    else:  # The gap closes at once, unless the phase takes no time at all.
        fading = (nothing[0], nothing[1]) if phase.durations.mean else steady
    # The speed is speed + gap·e^(−t/lag) at the earlier moment, and likewise at the later one.
    mean, square = gap if phase.lag else (0, 0)
    heading = from_within(speed, 0, 0) + from_within(mean, 1, 0)
    velocity = speed * heading + from_within(speed * mean, 1, 1) + from_within(square, 2, 1)
    return _Crossing(
        passage=_Carrier(speed, steady[0], fading[0]),
        entering=_Carrier(speed, steady[1], fading[1]),
        leaving=Memory(heading[0], velocity[0]),
        within=Memory(heading[1], velocity[1]),
    )


def _speed_gaps(phases: Sequence[CellPhase]) -> list[tuple[float, float]]:
    """Return the mean and the mean square of the speed less each phase's own, as it begins."""
    if not any(phase.lag for phase in phases):
        return [(0, 0)] * len(phases)
    kept, kept_square = np.transpose(
        [
            phase.durations.passage(np.array([1, 2]) / phase.lag).real
            if phase.lag
            else [not phase.durations.mean] * 2
            for phase in phases
        ]
    )
    speeds = np.array([phase.speed for phase in phases])
    steps = speeds - np.roll(speeds, -1)
    means = np.array(_around_cycle(list(zip(kept, steps, strict=True))))
    gains = steps * (steps + 2 * kept * means)
    squares = np.array(_around_cycle(list(zip(kept_square, gains, strict=True))))
    return list(zip(means, squares, strict=True))


def _persistence_lengths(phases: Sequence[CellPhase]) -> list[float]:
    """Return how far a cell will get along its heading, on average, from each phase's start."""
    steps = []
    for phase in reversed(phases):
        passage, entering = _from_start(phase, np.zeros(1, complex))
        steps.append((passage, phase.speed * entering))
    first, *rest = (length.real.item() for length in _around_cycle(steps))
    return [first, *rest[::-1]]


def _around_cycle(steps: Sequence[tuple[Complexes, Complexes]]) -> list[Complexes]:
    """Return the steady value before each step of a cycle. A step takes x to factor·x + gain."""
    value = np.zeros_like(steps[0][0])
    for factor, gain in steps:
        value = factor * value + gain
    values = [value / (1 - math.prod(factor for factor, _ in steps))]
    for factor, gain in steps[:-1]:
        values.append(factor * values[-1] + gain)
    return values


def _response(scenario: Scenario, transform: Transform, backward: bool = False) -> float:
    """Return ∫ K(t) f(t) dt where the cells start, from the Laplace transform of f."""
    assert scenario.sensing
    response = scenario.sensing._linear_response(
        lambda s: transform(np.array([s], complex)).item(), _slope(scenario)[0], backward
    )
    assert response is not None  # Closed forms refuse a model that has none.
    return response


def _slope(scenario: Scenario) -> tuple[float, Floats]:
    """Return the concentration and its gradient where the cells start."""
    start = np.array(scenario.space.start or np.zeros(scenario.dims))
    slope = scenario.field and scenario.field._slope(start)
    assert slope
    return slope
