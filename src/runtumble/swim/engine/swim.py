"""Swims a range of a scenario's cells. Here their motion meets the stages of the surroundings."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from runtumble.aliases import Floats, Ints, Progress
from runtumble.errors import InputError
from runtumble.kernels.compiled import kernel
from runtumble.kernels.philox import key_of
from runtumble.kernels.threads import map_blocks, thread_count
from runtumble.kernels.vectors import prefetch
from runtumble.swim.block import LANES, Block, new_block, straighten
from runtumble.swim.engine.cycle import EVENT, EventLog, advance, log_phase
from runtumble.swim.engine.motion import Motion, arrive, circle, jitter, motion_of, wobble
from runtumble.swim.engine.phases import Cycle, cycle_of
from runtumble.swim.engine.start import Traits, start, traits_of
from runtumble.swim.scenario.scenario import Scenario
from runtumble.swim.stage import Moment, Stage, StageContext, run_stages, schedule
from runtumble.swim.surroundings.contacts import ARRIVAL_COLUMNS, contact_stages
from runtumble.swim.surroundings.sensing.base import RECORDED
from runtumble.swim.surroundings.sensing.stage import sensing_stage
from runtumble.swim.surroundings.space import Box, box_of, place

_CELL_STEPS_PER_TASK = 10**7  # Some tens of milliseconds.
_STEPS_IN_FLOAT32 = 16  # Rounding errors pile up for no longer than this.
_MAX_EVENTS_PER_TASK = 5 * 10**7


class Trajectories(NamedTuple):
    """What the cells truly did."""

    positions: Floats  # µm, shape (cells, frames, dims)
    events: EventLog  # by cell, then by time; empty unless asked for
    arrivals: Floats | None = None  # a row of ARRIVAL_COLUMNS for each cell, if a surface absorbs
    sensing: Floats | None = None  # (cells, frames, RECORDED and the model's state), if asked for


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
    """Swim `count` cells from number `first` on: by default, all the rest.

    What a cell does depends on the seed and its number alone.
    """
    key = key_of(seed)
    count = scenario.cells - first if count is None else count
    swimmer, substeps = scenario.swimmer, scenario.steps_per_frame
    step = 1 / (scenario.camera.fps * substeps)
    box = box_of(scenario.space)
    parts = (
        traits_of(swimmer),
        cycle_of(swimmer, step),
        motion_of(swimmer, scenario.dims, step),
        box,
    )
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
            room = cells["events"]  # The guess was short. The same swim again will just fit.
            if room > _MAX_EVENTS_PER_TASK:
                raise InputError(
                    f"{end - begin:,} cells changed phase {room:,} times, too often to record. "
                    "Lower seconds, or give the tumbles a duration."
                )

    # Tasks of one size, and as many for each thread.
    affordable = max(LANES, _CELL_STEPS_PER_TASK / (scenario.frames * substeps))
    tasks = thread_count(threads) * math.ceil(count / affordable / thread_count(threads))
    task = LANES * math.ceil(max(count, 1) / max(tasks, 1) / LANES)
    logs = map_blocks(work, count, task, threads=threads, progress=progress, stage="Swimming")
    log = np.concatenate([np.empty(0, EVENT), *logs])
    if arrivals is not None:
        late = np.arange(scenario.frames) / scenario.camera.fps > arrivals[:, :1]
        for along_tracks in (positions, sensed) if sensed is not None else (positions,):
            along_tracks[late] = np.nan
        log = _until(log, arrivals[log["cell"] - first, 0])
    if scenario.space.wrap:
        _wrap(positions, box)
        if arrivals is not None:
            _wrap(arrivals[None, :, 1:4], box)
    return Trajectories(positions, log, arrivals, sensed)


def _wrap(positions: Floats, box: Box) -> None:
    for coordinate, period in zip(np.moveaxis(positions, 2, 0), box.period, strict=False):
        if period:
            coordinate -= period * np.rint(coordinate / period)


def _until(log: EventLog, ends: Floats) -> EventLog:
    """The events up to each one's time in `ends`. How far a cut phase had turned is not known."""
    cut = log["end"] > ends
    log["end"][cut], log["complete"][cut] = ends[cut], False
    log["angle"][cut] = log["distance"][cut] = log["end_heading"][cut] = np.nan
    return log[~(log["start"] > ends)]


def _stages(
    scenario: Scenario, context: StageContext, arrivals: Floats | None, sensed: Floats | None
) -> Iterator[Stage]:
    """Stages of one moment run in this order."""
    if scenario.flow:
        yield scenario.flow._stage(context)
    yield from contact_stages(scenario.space, scenario.obstacles, context, arrivals)
    if scenario.field and scenario.sensing:
        yield scenario.field._stage(context)
        yield sensing_stage(scenario.sensing, context, sensed)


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
    count, frames, dims = positions.shape
    cells.step = motion.step
    for row in range(0, count, LANES):
        cells.count = min(LANES, count - row)
        for i in range(cells.count):
            place(cells, i, box, 0)
            start(cells, i, traits, cycle, motion)
        run_stages(stages, Moment.STARTED.value, cells, 0)
        run_stages(stages, Moment.ARRIVED.value, cells, 0)
        for frame in range(frames):
            for step in range(max(frame - 1, 0) * substeps, frame * substeps):
                advance(cells, cycle, motion, step, log)
                if motion.wobbles:
                    wobble(cells, motion, step)
                if motion.circles:
                    circle(cells, motion)
                if motion.brownian or motion.speed_noise:
                    jitter(cells, motion, step)
                if step % _STEPS_IN_FLOAT32 == 0:
                    straighten(cells)
                if len(stages) or step % _STEPS_IN_FLOAT32 == 0 or step + 1 == frame * substeps:
                    run_stages(stages, Moment.SWUM.value, cells, step)
                    arrive(cells)
                    run_stages(stages, Moment.ARRIVED.value, cells, step + 1)
            for i in range(cells.count):
                for axis in range(dims):
                    positions[row + i, frame, axis] = cells.position[axis, i]
                # The tracks are too many streams for the processor to foresee.
                prefetch(positions.ctypes.data + 8 * dims * ((row + i) * frames + frame) + 64)
        for i in range(cells.count):
            log_phase(cells, i, (frames - 1) * substeps * motion.step, False, log)
        cells.first += LANES
