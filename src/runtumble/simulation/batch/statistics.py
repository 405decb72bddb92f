"""A simulation of any size reduced to its statistics, alone or over a grid of parameter values."""

import itertools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import pandas as pd

from runtumble.aliases import Progress
from runtumble.errors import InputError, require_choice
from runtumble.estimate import Estimate
from runtumble.io.inputs import user_path
from runtumble.io.outputs import check_targets
from runtumble.simulation.batch.checkpoint import Checkpoint, HeldCheckpoint
from runtumble.simulation.batch.reduction import Totals, count_remaining
from runtumble.simulation.batch.workers import check_run, open_workers
from runtumble.simulation.scenario import MAX_CELL_STEPS, Scenario
from runtumble.tracks.correlations import correlation_table, msd_table
from runtumble.tracks.ratios import student_interval
from runtumble.tracks.transport import drift

if TYPE_CHECKING:
    from matplotlib.axes import Axes

T = TypeVar("T")
PLOTS = ("msd", "velocity_correlation")
_NEARLY_ALL = 0.999  # the share that must arrive for a fair mean time of arrival
_MAX_SWEEP_POINTS = 10_000


@dataclass(frozen=True, eq=False, repr=False)
class Statistics:
    """The MSD, velocity correlation, diffusion coefficient and drift of a simulation.

    `simulate_statistics` returns one. Each value is what the function of its name would give on the
    simulated tracks. Where that function would raise, the value is None and `warnings` says why.

    Attributes
    ----------
    scenario : Scenario
        What was simulated.
    seed : int
        The seed of the random numbers.
    msd, velocity_correlation : pandas.DataFrame
        The tables of `runtumble.msd` (µm²) and `runtumble.velocity_correlation` (µm²/s²).
    diffusion_coefficient : Estimate or None
        In µm²/s. Cells that are absorbed have an `arrival_time` in its place.
    drift_velocity : tuple of Estimate, or None
        In µm/s, along each recorded axis.
    resumed_cells : int
        The number of cells that were taken from a checkpoint.
    warnings : tuple of str
        Why a value is missing or biased, and notes on folders that other runs left.
    arrived : float or None
        The share of cells that a surface absorbed, if any surface absorbs.
    arrival_time : Estimate or None
        The mean time of first arrival of those cells, in s.

    Examples
    --------
    >>> import runtumble as rt
    >>> scenario = rt.Scenario.preset("ecoli").replace(cells=20, seconds=2)
    >>> list(rt.simulate_statistics(scenario, max_lag=3).to_frame().columns)
    ['lag', 't', 'msd', 'msd_error', 'correlation', 'correlation_error']
    """

    scenario: Scenario
    seed: int
    msd: pd.DataFrame
    velocity_correlation: pd.DataFrame
    diffusion_coefficient: Estimate | None
    drift_velocity: tuple[Estimate, ...] | None
    resumed_cells: int
    warnings: tuple[str, ...]
    arrived: float | None = None
    arrival_time: Estimate | None = None

    def to_frame(self) -> pd.DataFrame:
        """Return the MSD and the velocity correlation in one table.

        Returns
        -------
        pandas.DataFrame
            One row for each lag from 0, with `lag` (frames), `t` (s), `msd` (µm²) and
            `correlation` (µm²/s²), and the standard errors `msd_error` and `correlation_error`.
        """
        msd, correlation = (
            table[["lag", "t", name, "error"]].rename(columns={"error": f"{name}_error"})
            for name, table in (("msd", self.msd), ("correlation", self.velocity_correlation))
        )
        table = msd.merge(correlation, on=["lag", "t"], how="outer")
        table.loc[table["lag"] == 0, ["msd", "msd_error"]] = 0.0
        return table

    def plot(self, name: str = "msd", ax: "Axes | None" = None) -> "Axes":
        """Draw a statistic against the lag, with its closed form if there is one.

        Parameters
        ----------
        name : {"msd", "velocity_correlation"}
            The statistic.
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default, those of a new pyplot figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Raises
        ------
        InputError
            If there is no plot of that name.
        """
        from runtumble.plotting.simulation_plots import draw_statistic
        from runtumble.plotting.style import new_axes

        require_choice("plot", name, PLOTS)
        ax = ax or new_axes()
        draw_statistic(ax, self.scenario, name, getattr(self, name))
        return ax

    def __repr__(self) -> str:
        diffusion = self.diffusion_coefficient
        found = f"D = {diffusion} µm²/s" if diffusion else "no diffusion coefficient"
        return f"Statistics({self.scenario.cells:,} simulated cells, {len(self.msd)} lags, {found})"


@dataclass(frozen=True, eq=False, repr=False)
class Sweep:
    """The statistics of a scenario over a grid of parameter values, as `sweep` returns them.

    Attributes
    ----------
    points : tuple of dict
        The swept keys and their values at each point of the grid.
    statistics : tuple of Statistics
        The statistics at each point.

    Examples
    --------
    >>> import runtumble as rt
    >>> scenario = rt.Scenario.preset("ecoli").replace(cells=20, seconds=2)
    >>> list(rt.sweep(scenario, {"swimmer.speed": [10, 20]}).to_frame().columns[:4])
    ['swimmer.speed', 'diffusion', 'diffusion_low', 'diffusion_high']
    """

    points: tuple[dict[str, Any], ...]
    statistics: tuple[Statistics, ...]

    @property
    def warnings(self) -> tuple[str, ...]:
        """The warnings of all the points, without repeats."""
        return tuple(dict.fromkeys(text for one in self.statistics for text in one.warnings))

    def to_frame(self) -> pd.DataFrame:
        """Return the estimates at every point in one table.

        Returns
        -------
        pandas.DataFrame
            One row for each point, with its values, `diffusion` in µm²/s, and `drift_x` and so on
            in µm/s. If a surface absorbs, there are also `arrival_time` in s and the share of
            cells that `arrived`. Each estimate has a 95% interval in columns that end in `_low`
            and `_high`, and is NaN where it could not be made.
        """
        table = pd.DataFrame(_estimates(statistics) for statistics in self.statistics)
        for place, key in enumerate(self.points[0]):
            values = [point[key] for point in self.points]
            plain = all(isinstance(value, Real) for value in values)
            table.insert(place, key, values if plain else [str(value) for value in values])
        return table

    def plot(self, name: str = "diffusion", ax: "Axes | None" = None) -> "Axes":
        """Draw an estimate against the first key, with a line for each value of the other keys.

        Parameters
        ----------
        name : str
            A column of `to_frame`: "diffusion", "drift_x" and so on, or "arrival_time".
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default, those of a new pyplot figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Raises
        ------
        InputError
            If the sweep has no such estimate.
        """
        from runtumble.plotting.simulation_plots import draw_sweep

        return draw_sweep(ax, self.to_frame(), list(self.points[0]), name)

    def __repr__(self) -> str:
        return f"Sweep({len(self.points):,} points over {', '.join(self.points[0])})"


def simulate_statistics(
    scenario: Scenario,
    *,
    max_lag: int = 100,
    seed: int = 0,
    checkpoint: str | Path | None = None,
    chunk_size: int | None = None,
    threads: int | None = None,
    client: Any = None,
    progress: Progress | None = None,
) -> Statistics:
    """Simulate a scenario and return only the statistics of its tracks.

    No track is kept, so memory does not grow with the number of cells. The result is exactly the
    same for any `chunk_size`, `threads` or `client`.

    Parameters
    ----------
    scenario : Scenario
        The cells, their surroundings and the camera.
    max_lag : int
        The last lag of the MSD and of the velocity correlation, in frames.
    seed : int
        The seed of the random numbers.
    checkpoint : str or Path, optional
        Progress is kept in a folder whose name starts with this path, so that the same call
        carries on after an interruption. The folder is removed at the end.
    chunk_size : int, optional
        The number of cells in each task. By default it is chosen from the scenario.
    threads : int, optional
        The number of threads. By default there is one for each core.
    client : distributed.Client or str, optional
        A Dask client or a scheduler's address, to run on a cluster instead of `threads`.
    progress : callable, optional
        It is called as ``progress(stage, done, total)`` while the work goes on.

    Returns
    -------
    Statistics
        The MSD, the velocity correlation, the diffusion coefficient and the drift velocity.

    Raises
    ------
    InputError
        If an argument is not valid, the scenario sets `space.wrap`, the checkpoint cannot be
        written, or the cluster fails.

    Examples
    --------
    >>> import runtumble as rt
    >>> scenario = rt.Scenario.preset("ecoli").replace(cells=20, seconds=2)
    >>> statistics = rt.simulate_statistics(scenario, max_lag=3)
    >>> statistics.msd["lag"].tolist()
    [1, 2, 3]
    """
    return _statistics_of(
        [scenario], max_lag, seed, checkpoint, chunk_size, threads, client, progress
    )[0]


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
    """Run `simulate_statistics` at every combination of some parameter values.

    All points share the seed, so each can be rerun alone.

    Parameters
    ----------
    scenario : Scenario
        The scenario in which the values are replaced.
    values : mapping
        A list of values for each key. Keys are paths, as in `Scenario.replace`.
    max_lag : int
        The last lag of the MSD and of the velocity correlation, in frames.
    seed : int
        The seed of the random numbers.
    checkpoint : str or Path, optional
        Progress is kept in a folder whose name starts with this path, so that the same call
        carries on after an interruption. The folder is removed at the end.
    chunk_size : int, optional
        The number of cells in each task. By default it is chosen from the scenario.
    threads : int, optional
        The number of threads. By default there is one for each core.
    client : distributed.Client or str, optional
        A Dask client or a scheduler's address, to run on a cluster instead of `threads`.
    progress : callable, optional
        It is called as ``progress(stage, done, total)`` while the work goes on.

    Returns
    -------
    Sweep
        The points of the grid, and the statistics at each.

    Raises
    ------
    InputError
        If a point is not a valid scenario, there are over 10,000 points or 10¹³ steps in all, or
        `simulate_statistics` would raise.

    Examples
    --------
    >>> import runtumble as rt
    >>> scenario = rt.Scenario.preset("ecoli").replace(cells=20, seconds=2)
    >>> swept = rt.sweep(scenario, {"swimmer.speed": [10, 20]}, max_lag=3)
    >>> swept.points
    ({'swimmer.speed': 10}, {'swimmer.speed': 20})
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
    statistics = _statistics_of(
        scenarios, max_lag, seed, checkpoint, chunk_size, threads, client, progress
    )
    return Sweep(points, tuple(statistics))


def _statistics_of(
    scenarios: Sequence[Scenario],
    max_lag: int,
    seed: int,
    checkpoint: str | Path | HeldCheckpoint | None,
    chunk_size: int | None,
    threads: int | None,
    client: Any,
    progress: Progress | None,
) -> list[Statistics]:
    """Do the work of `simulate_statistics` for several scenarios, whose chunks share one queue."""
    for scenario in scenarios:
        chunk_size = check_run(scenario, seed, chunk_size)
        if scenario.space.wrap:
            raise InputError(
                "space.wrap makes tracks jump across the box, which spoils their MSD. "
                "Set it to false."
            )
    runs = [(scenario, Totals(scenario, max_lag)) for scenario in scenarios]
    saved = None
    if checkpoint is not None:
        path = checkpoint.path if isinstance(checkpoint, HeldCheckpoint) else checkpoint
        saved = Checkpoint(user_path(path), scenarios, int(seed), int(max_lag))
        check_targets([saved.folder / "any"])
        for number, (_, totals) in enumerate(runs):
            if earlier := saved.load(number):
                totals.merge(earlier)
    resumed = [int(totals.cells) for _, totals in runs]
    with open_workers(threads, client, progress) as workers:
        count_remaining(runs, seed, workers, chunk_size, saved, progress)
    notices = saved.notices() if saved else ()
    results = [
        _from_totals(*run, seed, cells, notices) for run, cells in zip(runs, resumed, strict=True)
    ]
    if saved and isinstance(checkpoint, HeldCheckpoint):
        checkpoint.folders.append(saved)
    elif saved:
        saved.remove()
    return results


def _from_totals(
    scenario: Scenario, totals: Totals, seed: int, resumed: int, notices: tuple[str, ...]
) -> Statistics:
    """Return the statistics that follow from the totals of all a scenario's cells."""
    fps, warnings = scenario.camera.fps, list(notices)

    def attempt(estimate: Callable[[], T]) -> T | None:
        try:
            return estimate()
        except InputError as refusal:
            warnings.append(str(refusal))
            return None

    arrived = arrival_time = None
    if scenario._absorbs:
        count = totals.arrivals.tracks[0]
        arrived = float(count / scenario.cells)
        if count > 1:
            arrival_time = student_interval(
                totals.arrivals.mean[0], totals.arrivals.error[0], count
            )
        if arrived < _NEARLY_ALL:
            warnings.append(
                "Not all cells were absorbed, so their mean time of arrival is too short. "
                "Raise seconds."
            )

    return Statistics(
        scenario=scenario,
        seed=seed,
        msd=msd_table(totals.displacements, fps),
        velocity_correlation=correlation_table(totals.products, fps),
        # The cells that are left are no fair sample of them all.
        diffusion_coefficient=None if arrived else attempt(lambda: totals.slopes.diffusion(fps)),
        drift_velocity=attempt(lambda: drift(totals.steps, fps)),
        resumed_cells=resumed,
        warnings=tuple(warnings),
        arrived=arrived,
        arrival_time=arrival_time,
    )


def _grid(values: Mapping[str, Iterable[Any]]) -> tuple[dict[str, Any], ...]:
    """Return every combination of the values, with the last key changing fastest."""
    example = 'as in {"swimmer.speed": [10, 20]}'
    if not isinstance(values, Mapping) or not values:
        raise InputError(f"A sweep needs one or more keys with their values, {example}.")
    axes = []
    for key, given in values.items():
        listed = isinstance(given, Iterable) and not isinstance(given, str | Mapping)
        axes.append(list(itertools.islice(given, _MAX_SWEEP_POINTS + 1)) if listed else [])
        if not axes[-1]:
            raise InputError(f"The sweep needs a list of values for {key}, {example}.")
    if math.prod(map(len, axes)) > _MAX_SWEEP_POINTS:
        raise InputError(
            f"The sweep has more than {_MAX_SWEEP_POINTS:,} points. Give fewer values."
        )
    return tuple(dict(zip(values, point, strict=True)) for point in itertools.product(*axes))


def _estimates(statistics: Statistics) -> dict[str, float]:
    """Return one point's estimates as a row of `Sweep.to_frame`."""
    unknown = Estimate(math.nan, math.nan, math.nan)
    drift = statistics.drift_velocity or (unknown,) * statistics.scenario._recorded_dims
    named = {"diffusion": statistics.diffusion_coefficient or unknown}
    named |= {f"drift_{axis}": estimate for axis, estimate in zip("xyz", drift, strict=False)}
    if statistics.arrived is not None:
        named["arrival_time"] = statistics.arrival_time or unknown
    row: dict[str, float] = {}
    for name, estimate in named.items():
        row |= {name: estimate.value, f"{name}_low": estimate.low, f"{name}_high": estimate.high}
    if statistics.arrived is not None:
        row["arrived"] = statistics.arrived
    return row
