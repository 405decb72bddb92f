"""Swims a range of a scenario's cells. Here motion, walls, field and sensing meet."""

import math
from typing import NamedTuple

import numpy as np

from runtumble.aliases import Floats, Progress
from runtumble.errors import InputError
from runtumble.kernels.compiled import inlined, kernel
from runtumble.kernels.philox import key_of
from runtumble.kernels.threads import map_blocks, thread_count
from runtumble.swim.block import LANES, Block, new_block, straighten
from runtumble.swim.engine.cycle import EVENT, Cycle, Events, advance, cycle_of, log_phase
from runtumble.swim.engine.motion import Motion, arrive, circle, jitter, motion_of, wobble
from runtumble.swim.engine.start import Traits, start, traits_of
from runtumble.swim.scenario.scenario import Scenario
from runtumble.swim.surroundings.fields import Landscape, sample
from runtumble.swim.surroundings.sensing import (
    Filters,
    LinearKernel,
    Pathway,
    Receptors,
    sense_by_kernel,
    sense_by_pathway,
)
from runtumble.swim.surroundings.space import Box, box_of, place, reflect

_CELL_STEPS_PER_TASK = 10**7  # Some tens of milliseconds.
_STEPS_IN_FLOAT32 = 16  # Rounding errors pile up for no longer than this.
_MAX_EVENTS_PER_TASK = 5 * 10**7


class Trajectories(NamedTuple):
    """What the cells truly did."""

    positions: Floats  # µm, shape (cells, frames, dims)
    events: Events  # by cell, then by time; empty unless asked for


class _Chemotaxis(NamedTuple):
    field: Landscape
    by_pathway: bool
    receptors: Receptors
    filters: Filters


def swim(
    scenario: Scenario,
    *,
    seed: int = 0,
    first: int = 0,
    count: int | None = None,
    events: bool = False,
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
        _chemotaxis_of(scenario, step),
    )
    positions = np.empty((count, scenario.frames, scenario.dims))
    phases_each = 2 + 1.2 * scenario.seconds * swimmer.change_rate

    def work(begin: int, end: int) -> Events:
        cells = new_block()
        room = math.ceil(phases_each * (end - begin)) if events else 0
        while True:
            log = np.empty(room, EVENT)
            cells["key"], cells["first"], cells["events"] = key, first + begin, 0
            _swim_blocks(cells, *parts, substeps, positions[begin:end], log)
            if not events or cells["events"] <= room:
                log = log[: cells["events"]]
                return log.take(np.argsort(log["cell"], kind="stable"))
            room = cells["events"]  # The guess was short. The same swim again will just fit.
            if room > _MAX_EVENTS_PER_TASK:
                raise InputError(
                    f"{end - begin:,} cells changed phase {room:,} times, too often to record. "
                    "Lower seconds, or give the tumbles a duration."
                )

    affordable = _CELL_STEPS_PER_TASK / (scenario.frames * substeps)
    task = LANES * math.ceil(max(1, min(affordable, count / thread_count(threads))) / LANES)
    logs = map_blocks(work, count, task, threads=threads, progress=progress, stage="Swimming")
    if scenario.space.wrap:
        _wrap(positions, box)
    return Trajectories(positions, np.concatenate([np.empty(0, EVENT), *logs]))


def _wrap(positions: Floats, box: Box) -> None:
    for coordinate, period in zip(np.moveaxis(positions, 2, 0), box.period, strict=False):
        if period:
            coordinate -= period * np.rint(coordinate / period)


def _chemotaxis_of(scenario: Scenario, step: float) -> _Chemotaxis | None:
    sensing = scenario.sensing
    if not scenario.field:
        return None
    # Both models are filled in, so that one compiled kernel serves either.
    pathway = sensing if isinstance(sensing, Pathway) else Pathway()
    linear = sensing if isinstance(sensing, LinearKernel) else LinearKernel(gain=0)
    return _Chemotaxis(
        scenario.field.landscape(),
        sensing is pathway,
        pathway.constants(step),
        linear.constants(step),
    )


@kernel
def _swim_blocks(
    cells: Block,
    traits: Traits,
    cycle: Cycle,
    motion: Motion,
    box: Box,
    chemotaxis: _Chemotaxis | None,
    substeps: int,
    positions: Floats,
    log: Events,
) -> None:
    """Fill `positions` a block at a time. Without chemotaxis, none of its code is compiled."""
    count, frames, dims = positions.shape
    place_matters = chemotaxis is not None or max(box.walls) > 0
    for row in range(0, count, LANES):
        cells.count = min(LANES, count - row)
        for i in range(cells.count):
            place(cells, i, box)
            start(cells, i, traits, cycle, motion)
        for frame in range(frames):
            for step in range(max(frame - 1, 0) * substeps, frame * substeps):
                if chemotaxis is not None:
                    _sense(cells, chemotaxis, box, step, motion.step)
                _move(cells, cycle, motion, step, log)
                if step % _STEPS_IN_FLOAT32 == 0:
                    straighten(cells)
                if place_matters or step % _STEPS_IN_FLOAT32 == 0 or step + 1 == frame * substeps:
                    arrive(cells)
                    reflect(cells, box)
            for i in range(cells.count):
                for axis in range(dims):
                    positions[row + i, frame, axis] = cells.position[axis, i]
        for i in range(cells.count):
            log_phase(cells, i, (frames - 1) * substeps * motion.step, False, log)
        cells.first += LANES


@inlined
def _sense(cells: Block, chemotaxis: _Chemotaxis, box: Box, step: int, seconds: float) -> None:
    sample(cells, chemotaxis.field, box.period, step * seconds)
    if chemotaxis.by_pathway:
        sense_by_pathway(cells, chemotaxis.receptors, step == 0)
    else:
        sense_by_kernel(cells, chemotaxis.filters, step == 0)


@inlined
def _move(cells: Block, cycle: Cycle, motion: Motion, step: int, log: Events) -> None:
    advance(cells, cycle, motion, step, log)
    if motion.wobbles:
        wobble(cells, motion, step)
    if motion.circles:
        circle(cells, motion)
    if motion.brownian or motion.speed_noise:
        jitter(cells, motion, step)
