"""The engine's main loop, which takes blocks of cells through their steps and calls the stages.

Cells start in the steady state: at time 0 they are as they would be had they always been swimming.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from runtumble._jit.compiler import inlined, kernel
from runtumble._jit.linking import numbers_at
from runtumble._jit.math32 import exp, f32, fma, sincos_turns
from runtumble._jit.random_numbers import key_of, normals, uniforms
from runtumble._jit.threads import map_blocks, thread_count
from runtumble._jit.vectors import prefetch
from runtumble.aliases import Floats, Ints, Progress
from runtumble.errors import InputError
from runtumble.simulation.block import (
    LANES,
    Block,
    Draw,
    Moment,
    Stage,
    StageContext,
    Stream,
    new_block,
    phase_draw,
    run_stages,
    schedule,
    store,
    straighten,
)
from runtumble.simulation.boundaries import Box, box_of, place
from runtumble.simulation.cell import Swimmer
from runtumble.simulation.contacts import ARRIVAL_COLUMNS, contact_stages
from runtumble.simulation.engine.cycle import (
    EVENT,
    EventLog,
    advance,
    begin_phase,
    deflect,
    draw_ahead,
    drive_motors,
    log_phase,
    mean_duration,
)
from runtumble.simulation.engine.motion import (
    LAGS_REMEMBERED,
    LONGEST_PAST,
    Motion,
    apply_noise,
    arrive,
    circle,
    close_speed_gap,
    diffuse_headings,
    drawn_speed_factor,
    motion_of,
    set_speed_fluctuation,
)
from runtumble.simulation.engine.motors import MotorTask
from runtumble.simulation.engine.phases import Cycle, cycle_of, draw_duration, pick_alternative
from runtumble.simulation.scenario import Scenario
from runtumble.simulation.sensing.base import RECORDED
from runtumble.simulation.sensing.stage import sensing_stage

_SLOWEST = f32(0.02)  # of the mean speed
_CELL_STEPS_PER_TASK = 10**7  # Some tens of milliseconds.
_STEPS_IN_FLOAT32 = 16  # Rounding errors pile up for no longer than this.
_MAX_EVENTS_PER_TASK = 5 * 10**7


class Trajectories(NamedTuple):
    """What the simulated cells truly did, before the camera records them."""

    positions: Floats  # µm, shape (cells, frames, dims)
    events: EventLog  # by cell, then by time; empty unless asked for
    arrivals: Floats | None = None  # a row of ARRIVAL_COLUMNS for each cell, if a surface absorbs
    sensing: Floats | None = None  # (cells, frames, RECORDED and the model's state), if asked for


class Traits(NamedTuple):
    """How cells differ: in speed and mean run time (log-normal), and in circling rate (normal)."""

    speed: f32
    log_speed_sd: f32
    skewed: bool  # Speeds are then a quadratic in a normal z: 1 + linear·z + square·(z² − 1).
    linear: f32
    square: f32
    log_run_time_sd: f32
    circling: f32  # rad/s
    circling_sd: f32


def swim(
    scenario: Scenario,
    *,
    seed: int = 0,
    first: int = 0,
    count: int | None = None,
    events: bool = False,
    sensing: bool = False,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Trajectories:
    """Simulate `count` cells, starting with number `first`. By default, all from there on.

    What a cell does depends on the seed and its number alone.
    """
    key = key_of(seed)
    count = scenario.cells - first if count is None else count
    swimmer, substeps = scenario.swimmer, scenario.steps_per_frame
    step = 1 / (scenario.camera.fps * substeps)
    box = box_of(scenario.space)
    motion = motion_of(swimmer, scenario.dims, step)
    parts = (_traits_of(swimmer), cycle_of(swimmer, motion), motion, box)
    positions = np.empty((count, scenario.frames, scenario.dims))
    arrivals = np.full((count, ARRIVAL_COLUMNS), np.nan) if scenario._absorbs else None
    sensed = None
    if sensing and scenario.sensing:
        sensed = np.empty((count, scenario.frames, len(RECORDED) + len(scenario.sensing.state)))
    context = StageContext(swimmer, scenario.dims, box.period, box.walls, step, substeps, first)
    stages = list(_stages(scenario, context, arrivals, sensed))
    phases_each = 2 + 1.2 * scenario.seconds * swimmer.change_rate

    def work(begin: int, end: int) -> EventLog:
        cells, (table, _lanes) = new_block(), schedule(stages)
        room = math.ceil(phases_each * (end - begin)) if events else 0
        while True:
            log = np.empty(room, EVENT)
            cells["key"], cells["first"], cells["events"] = key, first + begin, 0
            _swim_blocks(cells, *parts, table, substeps, positions[begin:end], log)
            if not events or cells["events"] <= room:
                log = log[: cells["events"]]
                return log.take(np.argsort(log["cell"], kind="stable"))
            room = cells["events"]  # The estimate was short. The same swim again will just fit.
            if room > _MAX_EVENTS_PER_TASK:
                raise InputError(
                    f"{end - begin:,} cells changed phase {room:,} times, too often to record. "
                    "Lower seconds, or give the tumbles a duration."
                )

    # All tasks have one size, and each thread gets the same number of them.
    affordable = max(LANES, _CELL_STEPS_PER_TASK / (scenario.frames * substeps))
    tasks = thread_count(threads) * math.ceil(count / affordable / thread_count(threads))
    task = LANES * math.ceil(max(count, 1) / max(tasks, 1) / LANES)
    logs = map_blocks(work, count, task, threads=threads, progress=progress, stage="Swimming")
    log = np.concatenate([np.empty(0, EVENT), *logs])
    if arrivals is not None:
        late = np.arange(scenario.frames) / scenario.camera.fps > arrivals[:, :1]
        positions[late] = np.nan
        if sensed is not None:
            sensed[late] = np.nan
        log = _until(log, arrivals[log["cell"] - first, 0])
    if scenario.space.wrap:
        _wrap(positions, box)
        if arrivals is not None:
            _wrap(arrivals[None, :, 1:4], box)
    return Trajectories(positions, log, arrivals, sensed)


def _traits_of(swimmer: Swimmer) -> Traits:
    """Return the parameters of the differences between cells."""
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


def _stages(
    scenario: Scenario, context: StageContext, arrivals: Floats | None, sensed: Floats | None
) -> Iterator[Stage]:
    """Yield the stages of the surroundings. Those of one moment run in this order."""
    if scenario.flow:
        yield scenario.flow._stage(context)
    yield from contact_stages(scenario.space, scenario.obstacles, context, arrivals)
    if scenario.field and scenario.sensing:
        yield scenario.field._stage(context)
        yield sensing_stage(scenario.sensing, context, sensed)


def _wrap(positions: Floats, box: Box) -> None:
    """Move positions, in place, to their images inside a periodic box."""
    for coordinate, period in zip(np.moveaxis(positions, 2, 0), box.period, strict=False):
        if period:
            coordinate -= period * np.rint(coordinate / period)


def _until(log: EventLog, ends: Floats) -> EventLog:
    """Return the events cut off at the times `ends`. The angle of one that is cut is not known."""
    cut = log["end"] > ends
    log["end"][cut], log["complete"][cut] = ends[cut], False
    log["angle"][cut] = log["distance"][cut] = log["end_heading"][cut] = np.nan
    return log[~(log["start"] > ends)]


@kernel
def _swim_blocks(
    cells: Block,
    traits: Traits,
    cycle: Cycle,
    motion: Motion,
    box: Box,
    stages: Ints,
    substeps: int,
    positions: Floats,
    log: EventLog,
) -> None:
    """Fill `positions` a block at a time."""
    count, frames, _ = positions.shape
    cells.step = motion.step
    for row in range(0, count, LANES):
        cells.count = min(LANES, count - row)
        for i in range(cells.count):
            place(cells, i, box, 0)
            _start_cell(cells, i, traits, cycle, motion)
        run_stages(stages, Moment.STARTED.value, cells, 0)
        run_stages(stages, Moment.ARRIVED.value, cells, 0)
        for frame in range(frames):
            for step in range(max(frame - 1, 0) * substeps, frame * substeps):
                advance(cells, cycle, motion, step, log)
                if motion.wobbles:
                    diffuse_headings(cells, motion, step)
                if motion.circles:
                    circle(cells, motion)
                if motion.brownian or motion.speed_noise:
                    apply_noise(cells, motion, step)
                if step % _STEPS_IN_FLOAT32 == 0:
                    straighten(cells)
                if len(stages) or step % _STEPS_IN_FLOAT32 == 0 or step + 1 == frame * substeps:
                    run_stages(stages, Moment.SWUM.value, cells, step)
                    arrive(cells)
                    run_stages(stages, Moment.ARRIVED.value, cells, step + 1)
            _store_positions(cells, positions, row, frame)
        for i in range(cells.count):
            log_phase(cells, i, (frames - 1) * substeps * motion.step, False, log)
        cells.first += LANES


@inlined
def _store_positions(cells: Block, positions: Floats, row: int, frame: int) -> None:
    """Copy the block's positions into one frame of the tracks from `row` on."""
    address = positions.ctypes.data + row * positions.strides[0] + frame * positions.strides[1]
    for i in range(cells.count):
        point = numbers_at(address, np.float64)
        point[0], point[1] = cells.position[0, i], cells.position[1, i]
        if positions.shape[2] == 3:
            point[2] = cells.position[2, i]
        prefetch(address + 64)  # The tracks are too many streams for the processor to foresee.
        address += positions.strides[0]


@inlined
def _start_cell(cells: Block, i: int, traits: Traits, cycle: Cycle, motion: Motion) -> None:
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
    set_speed_fluctuation(cells, i, fluctuation, motion)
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
    cells.phase[i] = _phase_under_way(cells, i, cycle, which)
    cells.serial[i] = cycle.phases[cells.phase[i]].place
    draw_ahead(cells, i, cycle)
    if cycle.driver:  # The motors decide the phase instead.
        drive_motors(cells, cycle, MotorTask.START.value, i)
    phase = cycle.phases[cells.phase[i]]
    duration = draw_duration(phase.durations_under_way, phase_draw(cells, i, Draw.OUTLASTING.value))
    begin_phase(cells, i, phase, duration, phase.angles, motion.planar)
    age = cells.clock[i] * progress
    cells.clock[i] -= age
    cells.began[i] = -age * motion.step
    if cycle.driver:
        drive_motors(cells, cycle, MotorTask.BEGIN.value, i)
    else:
        cells.speed_factor[i] = _lagging_speed_factor(cells, i, cycle, age, motion)
    if phase.langevin_table >= 0:
        cells.seconds[i], cells.length[i] = min(age, LONGEST_PAST) * cells.step, 0
        deflect(cells, cycle, i)


@inlined
def _log_normal(sd: f32, normal: f32) -> f32:
    """Return a log-normal factor with mean 1."""
    return exp(sd * fma(sd, -0.5, normal))


@inlined
def _phase_under_way(cells: Block, i: int, cycle: Cycle, u: f32) -> int:
    """Return a phase's number, picked in proportion to the time that the cell spends in it."""
    total = 0.0
    for k in range(len(cycle.phases)):
        total += cycle.phases[k].chance * mean_duration(cells, i, cycle.phases[k])
    rest, k = total * u, -1
    while rest > 0:
        k += 1
        rest -= cycle.phases[k].chance * mean_duration(cells, i, cycle.phases[k])
    return k


@inlined
def _lagging_speed_factor(cells: Block, i: int, cycle: Cycle, age: f32, motion: Motion) -> f32:
    """Return the speed factor, followed through the earlier phases that it still remembers."""
    back, steps = 0, age
    while steps * motion.step < LAGS_REMEMBERED * motion.lag and back < LONGEST_PAST:
        steps += _earlier_phase(cells, i, cycle, back)[0]
        back += 1
    factor = _earlier_phase(cells, i, cycle, back - 1)[1] if back else cells.target[i]
    for later in range(back - 2, -1, -1):
        steps, target = _earlier_phase(cells, i, cycle, later)
        factor += close_speed_gap(target - factor, f32(steps * motion.step), motion)[0]
    return factor + close_speed_gap(cells.target[i] - factor, f32(age * motion.step), motion)[0]


@inlined
def _earlier_phase(cells: Block, i: int, cycle: Cycle, back: int) -> tuple[f32, f32]:
    """Return the steps and the speed factor of a phase before time 0. The last has `back` 0."""
    first = cycle.places[(cycle.phases[cells.phase[i]].place - 1 - back) % len(cycle.places)]
    length, pace, which, _ = uniforms(cells.key, cells.first + i, Stream.PAST.value, back)
    phase = cycle.phases[pick_alternative(cycle, first, which)]
    steps = mean_duration(cells, i, phase) * draw_duration(phase.durations, length)
    return steps, drawn_speed_factor(phase.speed_factor, phase.speed_factor_range, pace)
