"""Runs and tumbles that arise from several motors, each of which switches at random.

The number of motors that run backwards is a birth-and-death chain, and a cell's clock runs down to
its next switch. The phase changes only when that number crosses the threshold. This code is
compiled and linked separately, so other cells pay nothing for it.
"""

from enum import IntEnum
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from runtumble._jit.compiler import inlined
from runtumble._jit.linking import LinkedFunction, Record, records_are_distinct
from runtumble._jit.math32 import f32, log
from runtumble._jit.random_numbers import uniforms
from runtumble.simulation.block import (
    BLOCK,
    LANES,
    NO_LANES,
    STREAMS,
    Block,
    Draw,
    Stream,
    phase_draw,
)
from runtumble.simulation.cell import MOST_MOTORS, Swimmer
from runtumble.simulation.engine.motion import (
    BRIEFEST,
    LAGS_REMEMBERED,
    LONGEST_PAST,
    Motion,
    close_speed_gap,
    drawn_speed_factor,
)

_CONSTANTS = np.dtype(
    [
        ("count", "i4"),
        ("threshold", "i4"),
        ("to_backward", "f4"),  # a forward motor's rate of switching, per step
        ("to_forward", "f4"),
        ("turn_gain", "f4", MOST_MOTORS + 1),  # by the number that run backwards
        ("speed_gain", "f4", MOST_MOTORS + 1),
        # The rest serves to find the lagging speed at time 0.
        ("past", "f4"),  # steps
        ("speed_factor", "f4", 2),  # of the run and the tumble
        ("speed_factor_range", "f4", 2),
        ("fall_lag", "f4"),  # s
        ("recovery_lag", "f4"),
    ],
    align=True,
)


class MotorTask(IntEnum):
    """The tasks of `_drive`, which is called with LANES × the task + the lane."""

    START = 0  # Put a cell's motors in their steady state, and set its phase to match.
    BEGIN = 1  # Take over a phase that has just begun.
    SWITCH = 2  # Switch one motor. The clock stays at 0 if that ends the phase.
    RETIME = 3  # For all lanes, follow any change in the rates of switching.


def motors_of(swimmer: Swimmer, motion: Motion) -> tuple[int, NDArray[Any]]:
    """Return the address of `_drive`, or 0 for cells without motors, and its constants."""
    constants, motors = np.zeros(1, _CONSTANTS), swimmer.motors
    if not motors:
        return 0, constants
    row = constants[0]
    row["count"], row["threshold"] = motors.count, motors.threshold
    row["to_backward"] = motion.step / motors.forward_time
    row["to_forward"] = motion.step / motors.backward_time
    excess = np.arange(MOST_MOTORS + 1) - motors.threshold
    level = np.clip(excess / max(motors.count - motors.threshold, 1), 0, 1) ** motors.exponent
    row["turn_gain"] = 1 + (motors.turn_ratio - 1) * level
    row["speed_gain"] = 1 + (motors.speed_ratio - 1) * level
    past = min(LAGS_REMEMBERED * float(motion.lag), LONGEST_PAST / motors.switch_rate)
    row["past"] = past / motion.step
    row["speed_factor"] = [phase.speed_factor for phase in swimmer.phases]
    row["speed_factor_range"] = [phase.speed_factor_range for phase in swimmer.phases]
    row["fall_lag"], row["recovery_lag"] = motion.fall_lag, motion.recovery_lag
    return _linked().address, constants


@cache
def _linked() -> LinkedFunction:
    return LinkedFunction(_drive, BLOCK, _CONSTANTS, NO_LANES, keep=True)


def _drive(cells: Block, motors: Record, _: Record, request: int) -> None:
    """Carry out a `MotorTask`."""
    records_are_distinct()
    task, i = request // LANES, request % LANES
    if task == MotorTask.SWITCH.value:
        _switch(cells, i, motors)
    elif task == MotorTask.BEGIN.value:
        cells.base_turn_rate[i], cells.base_target[i] = cells.turn_rate[i], cells.target[i]
        _await_switch(cells, i, motors, phase_draw(cells, i, Draw.OUTLASTING.value))
    elif task == MotorTask.RETIME.value:
        _retime(cells, motors)
    else:
        _start(cells, i, motors)


@inlined
def _rates(cells: Block, i: int, motors: Record) -> tuple[f32, f32]:
    """Return the rates, per step, at which one more motor runs backwards, and one fewer."""
    backward = f32(cells.backward_motors[i])
    each = motors.to_backward * cells.rate_factor[i] / cells.run_scale[i]
    return (f32(motors.count) - backward) * each, backward * motors.to_forward


@inlined
def _pace(cells: Block, i: int) -> f32:
    """Return how fast the cell's clock runs, which sensing changes in runs alone."""
    return cells.rate_factor[i] if cells.running[i] else f32(1)


@inlined
def _hazard(cells: Block, i: int, motors: Record) -> f32:
    """Return the rate at which any motor switches, per unit of the cell's clock."""
    more, fewer = _rates(cells, i, motors)
    return max((more + fewer) / _pace(cells, i), f32(1e-28))


@inlined
def _pick_switch(cells: Block, i: int, motors: Record, u: f32) -> None:
    """Make one more motor run backwards, or one fewer, in proportion to the two rates."""
    more, fewer = _rates(cells, i, motors)
    rises = cells.backward_motors[i] == 0 or u * (more + fewer) < more
    cells.backward_motors[i] += 1 if rises else -1


@inlined
def _switch(cells: Block, i: int, motors: Record) -> None:
    """Switch one motor, and wait for the next unless the phase has ended."""
    # Counting switches within each phase keeps the numbers of later phases as they were.
    stream = Stream.MOTORS.value + STREAMS * cells.switches[i]
    which, wait, _, _ = uniforms(cells.key, cells.first + i, stream, cells.serial[i])
    cells.switches[i] += 1
    _pick_switch(cells, i, motors, which)
    if (cells.backward_motors[i] < motors.threshold) == (cells.running[i] != 0):
        _await_switch(cells, i, motors, wait)


@inlined
def _await_switch(cells: Block, i: int, motors: Record, u: f32) -> None:
    """Set the clock to the next switch, and the turning rate and the speed that hold until then."""
    cells.hazard[i] = _hazard(cells, i, motors)
    cells.clock[i] = max(-log(u) / cells.hazard[i], BRIEFEST * _pace(cells, i))
    cells.turn_rate[i] = cells.base_turn_rate[i] * motors.turn_gain[cells.backward_motors[i]]
    cells.target[i] = cells.base_target[i] * motors.speed_gain[cells.backward_motors[i]]


@inlined
def _retime(cells: Block, motors: Record) -> None:
    """Stretch each clock so that the hazard that it has left to run through stays the same."""
    for i in range(cells.count):
        hazard = _hazard(cells, i, motors)
        cells.clock[i] *= cells.hazard[i] / hazard
        cells.hazard[i] = hazard


@inlined
def _start(cells: Block, i: int, motors: Record) -> None:
    """Draw the motors' steady state at an earlier time, and follow them and the speed to time 0."""
    key, cell, stream = cells.key, cells.first + i, Stream.MOTORS_PAST.value
    leaving = motors.to_backward / cells.run_scale[i]
    cells.backward_motors[i] = 0
    for motor in range(motors.count):
        if uniforms(key, cell, stream, motor)[0] * (leaving + motors.to_forward) < leaving:
            cells.backward_motors[i] += 1
    left, index, phase, speed_draw = motors.past, MOST_MOTORS, -1, f32(0)
    while True:
        which, wait, next_speed_draw, _ = uniforms(key, cell, stream, index)
        backward = cells.backward_motors[i]
        if phase != int(backward >= motors.threshold):
            phase, speed_draw = int(backward >= motors.threshold), next_speed_draw
        target = motors.speed_gain[backward] * drawn_speed_factor(
            motors.speed_factor[phase], motors.speed_factor_range[phase], speed_draw
        )
        if index == MOST_MOTORS:
            cells.speed_factor[i] = target
        more, fewer = _rates(cells, i, motors)
        steps = min(-log(wait) / (more + fewer), left)
        gap = target - cells.speed_factor[i]
        cells.speed_factor[i] += close_speed_gap(gap, steps * cells.step, motors)[0]
        if steps == left:
            break
        left, index = left - steps, index + 1
        _pick_switch(cells, i, motors, which)
    cells.serial[i] = cells.phase[i] = phase
    cells.upcoming[i, Draw.PACE.value, phase] = speed_draw  # The phase under way keeps its speed.
