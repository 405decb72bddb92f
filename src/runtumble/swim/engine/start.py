"""Cells at time 0, in the state that they would be in had they always been swimming."""

import math
from typing import NamedTuple

import numpy as np

from runtumble.kernels.compiled import inlined
from runtumble.kernels.elementary import exp, f32, fma, sincos_turns
from runtumble.kernels.philox import normals, uniforms
from runtumble.swim.block import Block, Stream, store
from runtumble.swim.engine.cycle import (
    begin_phase,
    deflect,
    draw_ahead,
    drawn_speed_factor,
    mean_duration,
)
from runtumble.swim.engine.durations import draw_duration
from runtumble.swim.engine.motion import Motion, approach, fluctuate
from runtumble.swim.engine.phases import Cycle
from runtumble.swim.scenario.swimmer import Swimmer

_LONGEST_PAST = 1000  # How many earlier phases, or Langevin steps, are retraced at most.
_LAGS_REMEMBERED = 12
_SLOWEST = f32(0.02)  # of the mean speed


class Traits(NamedTuple):
    """How cells differ. Speeds and mean run times are log-normal, circling rates normal."""

    speed: f32
    log_speed_sd: f32
    skewed: bool  # Speeds are then a quadratic in a normal z: 1 + linear·z + square·(z² − 1).
    linear: f32
    square: f32
    log_run_time_sd: f32
    circling: f32  # rad/s
    circling_sd: f32


def traits_of(swimmer: Swimmer) -> Traits:
    skewness = swimmer.speed_skewness or 0.0
    linear = swimmer.speed_cv / math.sqrt(1 + skewness**2 / 18)
    return Traits(
        speed=f32(swimmer.speed),
        log_speed_sd=f32(math.sqrt(math.log1p(swimmer.speed_cv**2))),
        skewed=swimmer.speed_skewness is not None,
        linear=f32(linear),
        square=f32(linear * skewness / 6),
        log_run_time_sd=f32(math.sqrt(math.log1p(swimmer.run_time_cv**2))),
        circling=f32(math.radians(swimmer.circling_deg)),
        circling_sd=f32(math.radians(swimmer.circling_sd_deg)),
    )


@inlined
def start(cells: Block, i: int, traits: Traits, cycle: Cycle, motion: Motion) -> None:
    """Give the cell in lane `i` its traits, a heading and a place in its cycle."""
    speed, run_time, circling, fluctuation = normals(
        cells.key, cells.first + i, Stream.TRAITS.value, 0
    )
    cells.own_speed[i] = traits.speed * _log_normal(traits.log_speed_sd, speed)
    if traits.skewed:
        factor = fma(traits.square, fma(speed, speed, -1.0), fma(traits.linear, speed, 1.0))
        cells.own_speed[i] = traits.speed * max(factor, _SLOWEST)
    cells.run_scale[i] = _log_normal(traits.log_run_time_sd, run_time)
    if motion.run_noise:
        cells.run_fluctuation[i] = normals(cells.key, cells.first + i, Stream.RUN_NOISE.value, 0)[0]
        cells.run_scale[i] *= _log_normal(motion.run_noise, cells.run_fluctuation[i])
    cells.circling[i] = fma(traits.circling_sd, circling, traits.circling)
    fluctuate(cells, i, fluctuation, motion)
    cells.rate_factor[i], cells.spread[i], cells.scatter[i], cells.draws[i] = 1, 0, 0, 0
    cells.flick_chance[i] = 1

    height, bearing, which, progress = uniforms(cells.key, cells.first + i, Stream.HEADING.value, 0)
    z = f32(0) if motion.planar else fma(height, 2.0, -1.0)
    radius = np.sqrt(f32(1) - z * z)
    sine, cosine = sincos_turns(bearing)
    store(cells.heading, i, (radius * cosine, radius * sine, z))
    store(cells.side, i, (-sine, cosine, f32(0)))

    # Serial numbers start at the phase's place, so that a cell draws the same numbers for its
    # later runs whether a small change of parameters has it start in a run or in a tumble.
    cells.serial[i] = cells.phase[i] = _phase_under_way(cells, i, cycle, which)
    phase = cycle.phases[cells.phase[i]]
    draw_ahead(cells, i)
    begin_phase(cells, i, phase, phase.durations_under_way, phase.angles, motion.planar)
    age = cells.clock[i] * progress
    cells.clock[i] -= age
    cells.began[i] = -age * motion.step
    cells.speed_factor[i] = _lagging_speed_factor(cells, i, cycle, age, motion)
    if phase.ladder >= 0:
        cells.seconds[i] = min(age, _LONGEST_PAST) * cells.step
        deflect(cells, cycle, i)


@inlined
def _log_normal(sd: f32, normal: f32) -> f32:
    """A factor with mean 1."""
    return exp(sd * fma(sd, -0.5, normal))


@inlined
def _phase_under_way(cells: Block, i: int, cycle: Cycle, u: f32) -> int:
    """A phase, picked in proportion to the time that the cell spends in it."""
    total = 0.0
    for k in range(len(cycle.phases)):
        total += mean_duration(cells, i, cycle.phases[k])
    rest, k = total * u, -1
    while rest > 0:
        k += 1
        rest -= mean_duration(cells, i, cycle.phases[k])
    return k


@inlined
def _lagging_speed_factor(cells: Block, i: int, cycle: Cycle, age: f32, motion: Motion) -> f32:
    """The speed factor, followed through the earlier phases that it has not yet forgotten."""
    back, steps = 0, age
    while steps * motion.step < _LAGS_REMEMBERED * motion.lag and back < _LONGEST_PAST:
        steps += _earlier_phase(cells, i, cycle, back)[0]
        back += 1
    factor = _earlier_phase(cells, i, cycle, back - 1)[1] if back else cells.target[i]
    for later in range(back - 2, -1, -1):
        steps, target = _earlier_phase(cells, i, cycle, later)
        factor += approach(target - factor, f32(steps * motion.step), motion)[0]
    return factor + approach(cells.target[i] - factor, f32(age * motion.step), motion)[0]


@inlined
def _earlier_phase(cells: Block, i: int, cycle: Cycle, back: int) -> tuple[f32, f32]:
    """The steps and the speed factor of a phase before time 0. The last one has `back` 0."""
    phase = cycle.phases[(cells.phase[i] - 1 - back) % len(cycle.phases)]
    length, pace, _, _ = uniforms(cells.key, cells.first + i, Stream.PAST.value, back)
    steps = mean_duration(cells, i, phase) * draw_duration(phase.durations, length)
    return steps, drawn_speed_factor(phase, pace)
