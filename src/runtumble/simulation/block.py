"""A block of cells that swim side by side, and the stages through which surroundings act on it.

A block is one record whose fields are arrays with a lane for each cell. The compiler then sees that
no two fields overlap, and vectorises loops over the lanes. It gives up on a loop that mixes many
fields of 4 and 8 bytes, so work on the few wide fields has loops of its own. Such loops cover all
lanes, used or not. In 2D, cells swim in the plane z = 0.

The engine does not know what the surroundings are. Each field, sensing model, flow or wall supplies
stages. A stage is a separately compiled `function(cells, constants, lanes, step)` that the engine
calls for a whole block at a set moment of every step. `constants` is shared by all threads, and
`lanes` is the stage's own state for the block.
"""

from collections.abc import Callable, Sequence
from enum import IntEnum
from functools import lru_cache
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import Field

from runtumble._jit.compiler import inlined
from runtumble._jit.linking import LinkedFunction, Record, address_of, call, new_record
from runtumble._jit.math32 import f32, fma
from runtumble._jit.random_numbers import GROUP, fill_words
from runtumble.aliases import Ints
from runtumble.simulation.cell import Swimmer

LANES = 128
AHEAD = GROUP  # phases whose random numbers are drawn together
AXES = "xyz"
STREAMS = 64  # A use that needs a second index adds this many times it to its stream's number.

Block = Any  # A record of the type BLOCK.
Vector = tuple[f32, f32, f32]  # in compiled code
Triple = tuple[float, float, float]  # in Python
Coordinate = Annotated[float, Field(ge=-1e12, le=1e12)]  # µm, as a scenario states it


class Draw(IntEnum):
    """What is drawn ahead for each phase: four uniform numbers, and what follows from them."""

    OUTLASTING = 0  # the share of such phases that last longer
    ANGLE = 1
    PLANE = 2
    PACE = 3
    DURATION = 4  # in means, if the phase is the first of the alternatives at its place
    SINE = 5  # of the roll that gives the plane
    COSINE = 6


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
        ("langevin_table", "i4", LANES),  # the number of the phase's transition table, or −1
        ("draws", "u4", LANES),  # made for parts of steps in Langevin phases
        ("running", "i4", LANES),  # whether the phase is a run
        ("phase", "i4", LANES),  # its number in the list of phases
        ("serial", "u4", LANES),  # its number, counted across cycles
        ("whole_angle", "f4", LANES),  # rad, that the phase's turn sweeps
        ("part_angle", "f4", LANES),  # rad, turned along the present part of the leg
        ("timing_power", "f4", LANES),  # see `steering.timing_power`
        ("axis_diffusion", "f4", LANES),  # rad²/s
        ("axis_spread", "f4", LANES),  # rad², its integral since the axis last rolled
        ("backward_motors", "i4", LANES),
        ("switches", "u4", LANES),  # of motors, since the phase began
        ("hazard", "f4", LANES),  # the rate at which any motor switches, per step of the clock
        ("base_turn_rate", "f4", LANES),  # `turn_rate` with the fewest backward motors
        ("base_target", "f4", LANES),  # `target` with the fewest backward motors
        ("words", "u4", (4, LANES)),  # the generator's output
        ("upcoming", "f4", (LANES, len(Draw), AHEAD)),  # for phases, by serial number % AHEAD
        ("phase_words", "u4", (4, AHEAD)),  # from which one lane's `upcoming` is made
        ("hops", "u4", (4, LANES)),  # words for four whole steps of a Langevin phase
        ("step", "f4"),  # s
        ("key", "u8"),
        ("first", "i8"),  # the cell in lane 0
        ("count", "i8"),  # lanes in use
        ("events", "i8"),  # phases logged, across blocks
    ],
    align=True,
)
NO_LANES = np.dtype([("_", "i8")])  # for a stage that keeps no state of its own


class Stream(IntEnum):
    """The streams of random numbers. Each use has its own, so that none disturbs another."""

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
    LANGEVIN_PARTS = 16
    ALTERNATIVE = 17
    AXIS = 18
    AXIS_AFTER_CHANGE = 19
    MOTORS = 20
    MOTORS_PAST = 21


class Moment(IntEnum):
    """The moments at which the engine calls stages."""

    STARTED = 0  # Once, when the cells have their places and headings.
    SWUM = 1  # After each step, while `moved` is still to be added to `position`.
    ARRIVED = 2  # At time 0 and after each step, when `position` is up to date.


class StageContext(NamedTuple):
    """What a stage may need to know of the simulation."""

    swimmer: Swimmer
    dims: int
    period: Triple  # µm; 0 along an axis that does not repeat
    walls: Triple  # µm apart; 0 along an axis that has none
    step: float  # s
    substeps: int  # in a frame
    first: int  # the cell in row 0 of any output


class Stage(NamedTuple):
    """A compiled function, with its constants and the moment at which the engine calls it."""

    moment: Moment
    piece: LinkedFunction
    constants: Record
    lanes: np.dtype[Any] = NO_LANES
    holds: Any = None  # Whatever `constants` has the address of.


def new_block() -> Block:
    """Return a block whose fields are all 0."""
    return new_record(BLOCK)[()]


@inlined
def draw_words(cells: Block, stream: int, index: int) -> None:
    """Draw four random words for each lane."""
    fill_words(cells.words, cells.key, cells.first, stream, index, True)


@inlined
def phase_draw(cells: Block, i: int, draw: int) -> f32:
    """Return one `Draw` of the phase with the cell's serial number."""
    return cells.upcoming[i, draw, cells.serial[i] & (AHEAD - 1)]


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


@lru_cache(maxsize=256)
def link_stage(
    function: Callable[..., None],
    constants: np.dtype[Any],
    lanes: np.dtype[Any] = NO_LANES,
    keep: bool = True,
) -> LinkedFunction:
    """Return a stage's function compiled for these types. With `keep` it is cached on disk."""
    return LinkedFunction(function, BLOCK, constants, lanes, keep=keep)


def schedule(stages: Sequence[Stage]) -> tuple[Ints, list[Record]]:
    """Return the stages as a table for one thread, and the fresh `lanes` that it points at."""
    lanes = [new_record(stage.lanes) for stage in stages]
    rows = [
        (stage.moment, stage.piece.address, address_of(stage.constants), address_of(own))
        for stage, own in zip(stages, lanes, strict=True)
    ]
    return np.array(rows, np.int64).reshape(-1, 4), lanes


@inlined
def run_stages(table: Ints, moment: int, cells: Block, step: int) -> None:
    """Call, in order, those stages of the table that belong to this moment."""
    for row in range(len(table)):
        if table[row, 0] == moment:
            call(table[row, 1], cells, table[row, 2], table[row, 3], step)


def padded(vector: tuple[float, ...] | None, fill: float = 0.0) -> Triple:
    """Return a vector of up to three numbers as one of three."""
    x, y, z = (*map(float, vector or ()), fill, fill, fill)[:3]
    return x, y, z


@inlined
def wrapped(x: float, period: float) -> float:
    """Return a coordinate's image inside a periodic box. A period of 0 leaves it as it is."""
    return x - period * np.rint(x * (1 / period)) if period else x


@inlined
def load(field: Any, i: int) -> Vector:
    """Return the vector in lane `i` of a field."""
    return field[0, i], field[1, i], field[2, i]


@inlined
def store(field: Any, i: int, v: Vector) -> None:
    """Put a vector in lane `i` of a field."""
    field[0, i], field[1, i], field[2, i] = v


@inlined
def blend(a: f32, u: Vector, b: f32, v: Vector) -> Vector:
    """Return a·u + b·v."""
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
def carried(v: Vector, old: Vector, new: Vector) -> Vector:
    """Return `v` after the least rotation that takes the unit vector `old` to `new`."""
    between = blend(f32(1), old, f32(1), new)
    mirrored = blend(f32(1), v, -dot(v, between) / (f32(1) + dot(old, new)), between)
    return blend(f32(1), mirrored, f32(2) * dot(v, old), new)
