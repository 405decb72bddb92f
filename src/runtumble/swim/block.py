"""The state of a block of cells that swim side by side, and the vectors in it.

A block is one record whose fields are arrays with a lane for each cell. The compiler then sees
that no two fields overlap, and vectorises loops over the lanes. It gives up on a loop that mixes
many fields of 4 and 8 bytes, so work on the few wide fields has loops of its own.

Such loops cover all lanes, used or not. In 2D, cells swim in the plane z = 0.
"""

from enum import IntEnum
from typing import Any

import numpy as np

from runtumble.kernels.compiled import inlined
from runtumble.kernels.elementary import f32, fma
from runtumble.kernels.linked import new_record
from runtumble.kernels.philox import words

LANES = 128
AHEAD = 16  # phases whose random numbers are drawn together, which fills a vector

Block = Any  # A record of the type BLOCK.
Vector = tuple[f32, f32, f32]

BLOCK = np.dtype(
    [
        ("position", "f8", (3, LANES)),  # µm
        ("began", "f8", LANES),  # s, when the phase began
        ("heading", "f4", (3, LANES)),
        ("side", "f4", (3, LANES)),  # the unit normal to the heading that a turn moves towards
        ("first_heading", "f4", (3, LANES)),  # when the phase began
        ("moved", "f4", (3, LANES)),  # µm, not yet added to the position
        ("kicks", "f4", (4, 2, LANES)),  # normals for four steps of rotational diffusion
        # Counted in steps, a float32 clock runs down exactly. In a run, its pace is `rate_factor`.
        ("clock", "f4", LANES),  # steps left of the phase
        ("span", "f4", LANES),  # the clock when the phase began
        ("left", "f4", LANES),  # the share of this step that is still to swim
        ("seconds", "f4", LANES),  # that the present leg lasts
        ("length", "f4", LANES),  # µm, of the leg
        ("angle", "f4", LANES),  # rad, turned along the leg
        ("own_speed", "f4", LANES),  # µm/s, the cell's mean
        ("fluctuation", "f4", LANES),  # of the speed, in standard deviations
        ("speed", "f4", LANES),  # µm/s, with the fluctuation
        ("speed_factor", "f4", LANES),  # the factor on the speed, which lags behind `target`
        ("target", "f4", LANES),  # the phase's speed factor
        ("distance", "f4", LANES),  # µm swum in the phase
        ("turn_rate", "f4", LANES),  # rad per step of the clock
        ("rotational_diffusion", "f4", LANES),  # rad²/s
        ("spread", "f4", LANES),  # rad², its integral over the step
        ("diffusion", "f4", LANES),  # µm²/s, the phase's own
        ("scatter", "f4", LANES),  # µm², its integral over the step
        ("circling", "f4", LANES),  # rad/s
        ("run_scale", "f4", LANES),  # the cell's mean run time over the population's
        ("run_fluctuation", "f4", LANES),  # of its logarithm, in standard deviations
        ("concentration", "f4", LANES),  # µM
        ("flick_chance", "f4", LANES),  # that a backward run ends in a flick, not a reversal
        ("rate_factor", "f4", LANES),  # the tumble rate over its adapted value
        ("deflection", "f4", LANES),  # in a Langevin phase, the angle reached, in bins
        ("ladder", "i4", LANES),  # the phase's Langevin tables, or −1
        ("draws", "u4", LANES),  # made for parts of steps in Langevin phases
        ("running", "i4", LANES),  # whether the phase is a run
        ("phase", "i4", LANES),  # its place in the cycle
        ("serial", "u4", LANES),  # its number, counted across cycles
        ("words", "u4", (4, LANES)),  # the generator's output
        ("upcoming", "f4", (LANES, AHEAD, 4)),  # uniforms for phases, by serial number % AHEAD
        ("hops", "u4", (4, LANES)),  # words for four whole steps of a Langevin phase
        ("step", "f4"),  # s
        ("key", "u8"),
        ("first", "i8"),  # the cell in lane 0
        ("count", "i8"),  # lanes in use
        ("events", "i8"),  # phases logged, across blocks
    ],
    align=True,
)


class Stream(IntEnum):
    """Each use of random numbers has its own stream, so that none disturbs another."""

    TRAITS = 0
    PLACE = 1
    HEADING = 2
    PAST = 3
    PHASES = 4
    ROTATION = 5
    JITTER = 6
    LANGEVIN = 7
    CAMERA = 8
    CAMERA_TRAITS = 9
    CAMERA_BURSTS = 10
    RUN_NOISE = 11
    LAST_KICK = 12
    SENSING = 13
    CONTACT = 14
    FLICK = 15
    LANGEVIN_RUNGS = 16


def new_block() -> Block:
    return new_record(BLOCK)[()]


@inlined
def draw_words(cells: Block, stream: int, index: int) -> None:
    """Four random words for each lane. Apart from the loop that uses them, this runs faster."""
    key, first, drawn = cells.key, cells.first, cells.words
    for i in range(LANES):
        drawn[0, i], drawn[1, i], drawn[2, i], drawn[3, i] = words(key, first + i, stream, index)


@inlined
def load(field: Any, i: int) -> Vector:
    return field[0, i], field[1, i], field[2, i]


@inlined
def store(field: Any, i: int, v: Vector) -> None:
    field[0, i], field[1, i], field[2, i] = v


@inlined
def blend(a: f32, u: Vector, b: f32, v: Vector) -> Vector:
    """a·u + b·v."""
    return fma(a, u[0], b * v[0]), fma(a, u[1], b * v[1]), fma(a, u[2], b * v[2])


@inlined
def dot(u: Vector, v: Vector) -> f32:
    return fma(u[0], v[0], fma(u[1], v[1], u[2] * v[2]))


@inlined
def cross(u: Vector, v: Vector) -> Vector:
    return (
        fma(u[1], v[2], -u[2] * v[1]),
        fma(u[2], v[0], -u[0] * v[2]),
        fma(u[0], v[1], -u[1] * v[0]),
    )


@inlined
def straighten(cells: Block) -> None:
    """Make each heading and its side orthonormal again, before rounding errors pile up."""
    for i in range(LANES):
        heading, side = load(cells.heading, i), load(cells.side, i)
        stretch = fma(dot(side, side), -0.5, 1.5)
        store(cells.side, i, blend(stretch, side, -dot(heading, side), heading))
        store(
            cells.heading, i, blend(f32(1.5), heading, f32(-0.5) * dot(heading, heading), heading)
        )
