"""Recordings arranged into replicates and conditions, and how two conditions' methods differ."""

import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from statistics import median, mode
from typing import Any, TypeVar

from runtumble.analysis.result_data import KINDS
from runtumble.analysis.schema import Kind
from runtumble.estimate import Estimate, number
from runtumble.experiments.recordings import Analysis, Recording, Values
from runtumble.experiments.replicates import Measurement, condition_mean, pooled
from runtumble.io.units import PIXEL
from runtumble.quantities.registry import QUANTITIES

# Recordings count as alike if they are within these factors of each other.
_SAME_FPS = 1.02
_SAME_JITTER = 1.5
# The calibration makes a similar error for cells that are similar in these observed values. That
# error is modelled as a Gaussian process, with a length scale of a factor of two in any of them.
_TRAITS = ("speed", "large_turn_frequency", "large_turn_angle_deg", "tumble_bias")
_LENGTH = math.log(2)
_ENOUGH = 3  # If so many replicates have a corrected value, it is used even if others have none.

_RECORDED: dict[str, Callable[[Analysis], object]] = {
    "dimensions": lambda analysis: analysis.input["dims"],
    "length unit": lambda analysis: analysis.unit,
}
_ANALYSED: dict[str, Callable[[Analysis], object]] = {
    "geometry": lambda analysis: analysis.settings["geometry"],
    "detector": lambda analysis: analysis.settings["detector"],
    "drift removal": lambda analysis: analysis.settings["remove_drift"],
    "version of runtumble": lambda analysis: analysis.summary["version"],
}
T = TypeVar("T")
K = TypeVar("K", bound=Hashable)


@dataclass(frozen=True, eq=False)
class Replicate:
    """One culture: its recordings, and their pooled values."""

    name: str
    day: str
    recordings: list[Recording]
    values: Values


@dataclass(frozen=True, eq=False)
class Condition:
    """A strain or a treatment, with its replicates."""

    name: str
    unit: str
    replicates: list[Replicate]

    @property
    def recordings(self) -> list[Recording]:
        return [recording for replicate in self.replicates for recording in replicate.recordings]

    @property
    def analyses(self) -> list[Analysis]:
        return list(dict.fromkeys(recording.analysis for recording in self.recordings))

    @property
    def days(self) -> list[str]:
        return list(dict.fromkeys(replicate.day for replicate in self.replicates))

    @property
    def simulated(self) -> bool:
        return all(analysis.simulated for analysis in self.analyses)

    @cached_property
    def means(self) -> dict[tuple[Kind, str], Estimate]:
        """The mean over replicates of each value that any of them has."""
        return {
            (kind, key): condition_mean(quantity, found)
            for kind in KINDS
            for key, quantity in QUANTITIES.items()
            if (found := self.measurements(kind, key))
        }

    @cached_property
    def kinds(self) -> dict[str, Kind]:
        """For each quantity, whether to go by its corrected values or its observed ones."""
        counts = {
            key: [len(self.measurements(kind, key)) for kind in KINDS] for _, key in self.means
        }
        return {
            key: "corrected" if corrected >= min(observed, _ENOUGH) else "observed"
            for key, (corrected, observed) in counts.items()
        }

    def measurements(self, kind: Kind, key: str) -> list[Measurement]:
        """Return a value of each replicate that has it."""
        return [each.values[kind, key] for each in self.replicates if (kind, key) in each.values]


def grouped(items: Iterable[T], key: Callable[[T], K]) -> dict[K, list[T]]:
    """Return the items by their keys, both in the order in which they come."""
    groups: dict[K, list[T]] = defaultdict(list)
    for item in items:
        groups[key(item)].append(item)
    return dict(groups)


def arrange(recordings: Iterable[Recording]) -> list[Condition]:
    """Pool recordings into replicates, and gather those into conditions."""
    conditions = []
    for name, own in grouped(recordings, lambda each: each.condition).items():
        unit = min((each.analysis.unit for each in own), key=lambda unit: unit == PIXEL)
        replicates = [
            Replicate(label, day, members, _pooled_values(members, unit))
            for (day, label), members in grouped(own, lambda x: (x.day, x.replicate)).items()
        ]
        conditions.append(Condition(name, unit, replicates))
    return conditions


def counts_in(recording: Recording, kind: Kind, key: str, unit: str) -> bool:
    """Tell whether a recording has this value, in a condition's unit and not graded poor."""
    analysis = recording.analysis
    return (
        (kind, key) in recording.values
        and (analysis.unit == unit or not QUANTITIES[key].has_length)
        and (kind == "observed" or analysis.grades.get(key) != "poor")
    )


def unlike(first: Condition, other: Condition) -> tuple[list[str], list[str]]:
    """Return phrases for how two conditions were recorded differently, and analysed differently.

    They are compared day by day, since a change between days does no harm if both had it.
    """
    a, b = (grouped(each.recordings, lambda x: x.day) for each in (first, other))
    blocks = [(a[day], b[day]) for day in a if day in b] or [(first.recordings, other.recordings)]
    recorded = (phrase for block in blocks for phrase in _recorded_differently(*block))
    analysed = (phrase for block in blocks for phrase in _unequal(_ANALYSED, *block))
    # Each way of differing is named once, with its first example.
    by_way = (grouped(found, lambda text: text.partition("(")[0]) for found in (recorded, analysed))
    ways = [[phrases[0] for phrases in found.values()] for found in by_way]
    return ways[0], ways[1]


def unshared_error(first: Condition, other: Condition) -> float:
    """Return the share of the calibration's variance that two conditions do not have in common.

    Similar cells that were recorded and analysed in the same way are corrected with the same error,
    which then cancels in their ratio.
    """
    if any(unlike(first, other)):
        return 1.0
    distance = 0.0
    for key in _TRAITS:
        a, b = (x.value if (x := c.means.get(("observed", key))) else 0 for c in (first, other))
        if a != b:
            distance = max(distance, abs(math.log(a / b)) if a and b else math.inf)
    return 1 - math.exp(-((distance / _LENGTH) ** 2) / 2)


def _pooled_values(recordings: Sequence[Recording], unit: str) -> Values:
    return {
        (kind, key): replace(pooled(quantity, found), day=recordings[0].day)
        for kind in KINDS
        for key, quantity in QUANTITIES.items()
        if (found := [x.values[kind, key] for x in recordings if counts_in(x, kind, key, unit)])
    }


def _recorded_differently(first: list[Recording], other: list[Recording]) -> Iterator[str]:
    a, b = ({each.analysis.input["fps"] for each in side} for side in (first, other))
    if any(all(_apart(x, y, _SAME_FPS) for y in ys) for xs, ys in ((a, b), (b, a)) for x in xs):
        rates = (_either(f"{x:.4g}" for x in sorted(side)) for side in (a, b))
        yield "frame rate ({} against {} frames/s)".format(*rates)
    yield from _unequal(_RECORDED, first, other)
    # These two are estimated from swimming cells, so a condition's typical recording speaks for it.
    inputs = [[each.analysis.input for each in side if each.tracks] for side in (first, other)]
    if not all(inputs):
        return
    x, y = (mode(each["smoothing"] for each in side) for side in inputs)
    if x != y:
        yield f"smoothing ({x} against {y})"
    jitters = [[each["jitter"] for each in side if each["jitter"] is not None] for side in inputs]
    unit, *others = {each["length_unit"] for side in inputs for each in side}
    if all(jitters) and not others:
        u, v = map(median, jitters)
        if _apart(u, v, _SAME_JITTER):
            yield f"noise ({number(u)} against {number(v)} {unit})"


def _unequal(
    traits: dict[str, Callable[[Analysis], Any]], first: list[Recording], other: list[Recording]
) -> Iterator[str]:
    for name, read in traits.items():
        a, b = (sorted({str(read(each.analysis)) for each in side}) for side in (first, other))
        if a != b:
            yield f"{name} ({_either(a)} against {_either(b)})"


def _either(texts: Iterable[str]) -> str:
    return " or ".join(list(dict.fromkeys(texts))[:4])


def _apart(a: float, b: float, factor: float) -> bool:
    return max(a, b) > factor * min(a, b)
