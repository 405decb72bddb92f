"""A swimmer's phases as tables for the kernel."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from runtumble.kernels.elementary import f32
from runtumble.swim.engine import langevin
from runtumble.swim.engine.durations import (
    NODES,
    duration_tables,
)
from runtumble.swim.scenario.directions import flicks
from runtumble.swim.scenario.swimmer import Swimmer
from runtumble.swim.scenario.turns import QUANTILES, Langevin, quantiles

FOREVER = f32(1e30)  # steps

PHASE = np.dtype(
    [
        ("mean", "f4"),  # steps
        ("is_run", "?"),
        ("turns", "?"),
        ("speed_factor", "f4"),
        ("speed_factor_range", "f4"),
        ("rotational_diffusion", "f4"),
        ("diffusion", "f4"),
        ("turn_correlation", "f4"),
        ("turn_coupling", "f4"),
        ("ladder", "i4"),
        ("reversal", "i4"),  # for a flick, the phase whose turn is made if it fails; else −1
        ("durations", "f4", NODES),
        ("durations_under_way", "f4", NODES),
        ("angles", "f4", QUANTILES + 1),
    ],
    align=True,
)
_AS_STATED = (
    *("speed_factor", "speed_factor_range"),
    *("rotational_diffusion", "diffusion", "turn_correlation", "turn_coupling"),
)


class Cycle(NamedTuple):
    """A swimmer's phases as tables."""

    phases: NDArray[Any]  # Records of the type PHASE.
    ladders: langevin.Ladders  # One for each Langevin phase.
    deflector: int  # The address of the piece that climbs them, or 0 if there are none.


def cycle_of(swimmer: Swimmer, step: float) -> Cycle:
    rows = np.zeros(len(swimmer.phases), PHASE)
    ladders: list[langevin.Ladders] = []
    for row, phase in zip(rows, swimmer.phases, strict=True):
        row["mean"] = min(phase.duration / step, float(FOREVER))
        row["is_run"] = phase.kind == "run"
        row["turns"] = phase.turn is not None
        for name in _AS_STATED:
            row[name] = getattr(phase, name)
        tables = duration_tables(phase.duration_law, phase.shape, phase.exponent)
        row["durations"], row["durations_under_way"] = tables
        row["ladder"] = -1
        if isinstance(phase.turn, Langevin):
            row["ladder"] = len(ladders)
            ladders.append(langevin.ladder_of(phase.turn.to_model(), step))
        elif phase.turn:
            row["angles"] = quantiles(phase.turn)
    rows["reversal"] = -1
    for flick, reversal in flicks(swimmer).items():
        rows["reversal"][flick] = reversal
    shape = (len(ladders), langevin.RUNGS, langevin.BINS, langevin.BINS)
    deflector = langevin.deflector().address if ladders else 0
    return Cycle(rows, np.array(ladders, dtype=np.uint32).reshape(shape), deflector)
