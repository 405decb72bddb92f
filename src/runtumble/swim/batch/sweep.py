"""The statistics of a scenario over a grid of parameter values."""

import itertools
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from runtumble.aliases import Progress
from runtumble.errors import InputError
from runtumble.estimate import Estimate
from runtumble.swim.batch.chunks import check_run
from runtumble.swim.batch.statistics import Statistics, statistics_of
from runtumble.swim.scenario.scenario import MAX_CELL_STEPS, Scenario

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_POINTS = 10_000


@dataclass(frozen=True, eq=False, repr=False)
class Sweep:
    """For each of the `points` of a sweep, which map keys to values, its `statistics`."""

    points: tuple[dict[str, Any], ...]
    statistics: tuple[Statistics, ...]

    @property
    def warnings(self) -> tuple[str, ...]:
        """Each warning that any point has, once."""
        return tuple(dict.fromkeys(text for one in self.statistics for text in one.warnings))

    def to_frame(self) -> pd.DataFrame:
        """One row a point: its values, `diffusion` in µm²/s, and `drift_x` and so on in µm/s.

        Each has a 95% interval in `_low` and `_high`, and is NaN where it could not be estimated.
        If a surface absorbs, so has `arrival_time` in s, and `arrived` is the share that did.
        """
        table = pd.DataFrame(_estimates(statistics) for statistics in self.statistics)
        for place, key in enumerate(self.points[0]):
            values = [point[key] for point in self.points]
            plain = all(isinstance(value, Real) for value in values)
            table.insert(place, key, values if plain else [str(value) for value in values])
        return table

    def plot(self, name: str = "diffusion", ax: "Axes | None" = None) -> "Axes":
        """Draw a column of `to_frame` against the first key, with a line for each of the rest."""
        from runtumble.swim.pictures.curves import draw_sweep

        return draw_sweep(self, name, ax)

    def __repr__(self) -> str:
        return f"Sweep({len(self.points):,} points over {', '.join(self.points[0])})"


def sweep(
    scenario: Scenario,
    values: Mapping[str, Iterable[Any]],
    *,
    max_lag: int = 100,
    seed: int = 0,
    checkpoint: str | Path | None = None,
    chunk_size: int | None = None,
    threads: int | None = None,
    client: Any = None,
    progress: Progress | None = None,
) -> Sweep:
    """`simulate_statistics` at every combination of `values`, such as {"swimmer.speed": [10, 20]}.

    Keys are paths as in `Scenario.replace`. All points share the seed, so each can be rerun alone.
    """
    check_run(scenario, seed, chunk_size)
    points = _grid(values)
    scenarios = [scenario.replace(point) for point in points]
    steps = sum(one.cells * one.frames * one.steps_per_frame for one in scenarios)
    if steps > MAX_CELL_STEPS:
        raise InputError(
            f"The sweep takes {steps:.3g} steps in all, over the limit of {MAX_CELL_STEPS:g}. "
            "Lower cells or seconds, or sweep fewer values."
        )
    statistics = statistics_of(
        scenarios, max_lag, seed, checkpoint, chunk_size, threads, client, progress
    )
    return Sweep(points, tuple(statistics))


def _grid(values: Mapping[str, Iterable[Any]]) -> tuple[dict[str, Any], ...]:
    example = 'as in {"swimmer.speed": [10, 20]}'
    if not isinstance(values, Mapping) or not values:
        raise InputError(f"A sweep needs one or more keys with their values, {example}.")
    axes = []
    for key, given in values.items():
        listed = isinstance(given, Iterable) and not isinstance(given, str | Mapping)
        axes.append(list(itertools.islice(given, MAX_POINTS + 1)) if listed else [])
        if not axes[-1]:
            raise InputError(f"The sweep needs a list of values for {key}, {example}.")
    if math.prod(map(len, axes)) > MAX_POINTS:
        raise InputError(f"The sweep has more than {MAX_POINTS:,} points. Give fewer values.")
    return tuple(dict(zip(values, point, strict=True)) for point in itertools.product(*axes))


def _estimates(statistics: Statistics) -> dict[str, float]:
    unknown = Estimate(math.nan, math.nan, math.nan)
    drift = statistics.drift_velocity or (unknown,) * statistics.scenario._filmed_dims
    named = {"diffusion": statistics.diffusion_coefficient or unknown}
    named |= {f"drift_{axis}": estimate for axis, estimate in zip("xyz", drift, strict=False)}
    if statistics.arrived is not None:
        named["arrival_time"] = statistics.arrival_time or unknown
    return {
        name + end: number
        for name, estimate in named.items()
        for end, number in (("", estimate.value), ("_low", estimate.low), ("_high", estimate.high))
    } | ({} if statistics.arrived is None else {"arrived": statistics.arrived})
