"""How the surroundings act on swimming cells, without the engine knowing what they are.

Each field, sensing model, flow or wall supplies stages. A stage is a piece of compiled code,
`function(cells, constants, lanes, step)`, that the engine calls for a whole block at a set moment
of every step. `constants` is shared by all threads. `lanes` is the stage's own state for the block.
"""

from collections.abc import Callable, Sequence
from enum import IntEnum
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from runtumble.aliases import Ints
from runtumble.kernels.compiled import inlined
from runtumble.kernels.linked import Piece, Record, address_of, call, new_record
from runtumble.swim.block import BLOCK, Block
from runtumble.swim.scenario.swimmer import Swimmer

Triple = tuple[float, float, float]
NO_LANES = np.dtype([("_", "i8")])


class Moment(IntEnum):
    STARTED = 0  # Once, when the cells have their places and headings.
    SWUM = 1  # After each step, while `moved` is still to be added to `position`.
    ARRIVED = 2  # At time 0 and after each step, when `position` is up to date.


class StageContext(NamedTuple):
    """What a stage may need to know of the run."""

    swimmer: Swimmer
    dims: int
    period: Triple  # µm; 0 along an axis that does not repeat
    walls: Triple  # µm apart; 0 along an axis that has none
    step: float  # s
    substeps: int  # in a frame
    first: int  # the cell in row 0 of any output


class Stage(NamedTuple):
    moment: Moment
    piece: Piece
    constants: Record
    lanes: np.dtype[Any] = NO_LANES
    holds: Any = None  # Whatever `constants` has the address of.


@lru_cache(maxsize=256)
def piece_of(
    function: Callable[..., None],
    constants: np.dtype[Any],
    lanes: np.dtype[Any] = NO_LANES,
    keep: bool = True,
) -> Piece:
    return Piece(function, BLOCK, constants, lanes, keep=keep)


def schedule(stages: Sequence[Stage]) -> tuple[Ints, list[Record]]:
    """The stages as a table for one thread, and the fresh `lanes` that the table points at."""
    lanes = [new_record(stage.lanes) for stage in stages]
    rows = [
        (stage.moment, stage.piece.address, address_of(stage.constants), address_of(own))
        for stage, own in zip(stages, lanes, strict=True)
    ]
    return np.array(rows, np.int64).reshape(-1, 4), lanes


@inlined
def run_stages(table: Ints, moment: int, cells: Block, step: int) -> None:
    for row in range(len(table)):
        if table[row, 0] == moment:
            call(table[row, 1], cells, table[row, 2], table[row, 3], step)
