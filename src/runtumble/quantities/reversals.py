"""Quantities of cells that reverse: forward and backward runs, reversals and flicks."""

import math
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from runtumble.aliases import Bools
from runtumble.quantities.ground_truth import GroundTruth, durations, per_ending, quotient
from runtumble.quantities.motility import mean_angle, mean_speed, mean_time, turn_frequency
from runtumble.quantities.quantity import Quantity
from runtumble.quantities.sample import Sample
from runtumble.simulation.cell import Swimmer, places
from runtumble.tracks.patterns import EVENT_KINDS, REVERSAL, REVERSING, event_kinds
from runtumble.tracks.ratios import Sums

_CYCLE = ("forward", "reversal", "backward", "flick")  # the cycle of a model cell that flicks


def _of_kind(measure: Callable[[Sample, Bools], Sums], kind: str, sample: Sample) -> Sums:
    """Apply a measure to the events of one of the EVENT_KINDS."""
    return measure(sample, event_kinds(sample.events, sample.pattern) == EVENT_KINDS.index(kind))


def _phases_of(kind: str, cell: Swimmer) -> list[int]:
    """Return the numbers of a model cell's phases of a kind, or none if the cell does not flick.

    It flicks if its cycle is a run, a tumble, a run and a tumble. Each may have alternatives.
    """
    cycle = places(cell)
    flicks = [cell.phases[place[0]].kind for place in cycle] == ["run", "tumble"] * 2
    return cycle[_CYCLE.index(kind)] if flicks else []


def _true_events(kind: str, truth: GroundTruth) -> Bools:
    """Mark the true events of a kind. A model cell that does not flick has only reversals."""
    events = truth.events
    if phases := _phases_of(kind, truth.scenario.swimmer):
        return np.isin(events["phase"], phases)
    if kind == "reversal":
        return ~events["is_run"] & (events["angle"] > REVERSAL)
    return np.zeros(len(events), dtype=bool)


def _true_time(kind: str, truth: GroundTruth) -> float:
    return per_ending(truth, _true_events(kind, truth), durations(truth))


def _true_speed(kind: str, truth: GroundTruth) -> float:
    """Return the speed at which such a run settles, as for the corrected run speed."""
    cell = truth.scenario.swimmer
    factors = np.array([phase.speed_factor for phase in cell.phases])
    chosen = _true_events(kind, truth)
    seconds = durations(truth)[chosen]
    return cell.speed * quotient(factors[truth.events["phase"][chosen]] @ seconds, seconds.sum())


def _true_angle(kind: str, truth: GroundTruth) -> float:
    """Return the mean angle of the complete true turns of a kind, in degrees."""
    angles = truth.events["angle"][_true_events(kind, truth) & truth.events["complete"]]
    return math.degrees(quotient(angles.sum(dtype=float), len(angles)))


def _true_frequency(truth: GroundTruth) -> float:
    """Return the simulated cells' number of reversals per second."""
    whole = _true_events("reversal", truth) & truth.events["complete"]
    return quotient(np.count_nonzero(whole), durations(truth).sum())


def _flicks(sample: Sample) -> bool:
    return sample.pattern == "run-reverse-flick"


def _reverses(sample: Sample) -> bool:
    return sample.pattern in REVERSING


def _run_quantities(way: str, ending: str) -> Iterator[Quantity]:
    """Declare the run time and the speed of the forward or of the backward runs."""
    yield Quantity(
        key=f"run_time_{way}",
        label=f"Run time {way}",
        unit="s",
        meaning=f"The mean duration of {way} runs, which are those that end in a {ending}.",
        measure=partial(_of_kind, mean_time, way),
        read_true_value=partial(_true_time, way),
        applies=_flicks,
    )
    yield Quantity(
        key=f"speed_{way}",
        label=f"Speed {way}",
        unit="{length}/s",
        meaning=f"The mean speed during {way} runs, which are those that end in a {ending}.",
        measure=partial(_of_kind, mean_speed, way),
        read_true_value=partial(_true_speed, way),
        applies=_flicks,
    )


REVERSALS = (
    *_run_quantities("forward", "reversal"),
    *_run_quantities("backward", "flick"),
    Quantity(
        key="reversal_frequency",
        label="Reversal frequency",
        unit="1/s",
        meaning="How many times per second a cell reverses. Flicks and other turns do not count.",
        measure=partial(_of_kind, turn_frequency, "reversal"),
        read_true_value=_true_frequency,
        applies=_reverses,
    ),
    *(
        Quantity(
            key=f"{kind}_angle_deg",
            label=f"{kind.title()} angle",
            unit="°",
            meaning=f"The mean angle by which a {kind} changes the cell's direction.",
            measure=partial(_of_kind, mean_angle, kind),
            read_true_value=partial(_true_angle, kind),
            applies=applies,
            most=180,
        )
        for kind, applies in (("reversal", _reverses), ("flick", _flicks))
    ),
)
