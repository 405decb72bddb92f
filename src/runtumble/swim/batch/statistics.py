"""A simulation of any size, reduced to its statistics."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import pandas as pd

from runtumble.aliases import Progress
from runtumble.errors import InputError
from runtumble.estimate import Estimate
from runtumble.formats.outputs import check_targets
from runtumble.formats.text import user_path
from runtumble.swim.batch.chunks import check_run
from runtumble.swim.batch.reduction import Totals, count_remaining
from runtumble.swim.batch.resume import Kept, Unfinished
from runtumble.swim.batch.workers import open_workers
from runtumble.swim.scenario.scenario import Scenario
from runtumble.tracks.correlations import correlation_table, msd_table
from runtumble.tracks.pooling import student_interval
from runtumble.tracks.transport import drift

if TYPE_CHECKING:
    from matplotlib.axes import Axes

T = TypeVar("T")
_NEARLY_ALL = 0.999


@dataclass(frozen=True, eq=False, repr=False)
class Statistics:
    """What the functions of the same names would give on the simulated tracks.

    Where they would raise, the value is None and `warnings` says why. Cells that are absorbed have
    an `arrival_time` in place of a diffusion coefficient.
    """

    scenario: Scenario
    seed: int
    msd: pd.DataFrame
    velocity_correlation: pd.DataFrame
    diffusion_coefficient: Estimate | None
    drift_velocity: tuple[Estimate, ...] | None
    resumed_cells: int
    warnings: tuple[str, ...]
    arrived: float | None = None  # the share of cells that a surface absorbed, if any absorbs
    arrival_time: Estimate | None = None  # s, the mean over those

    def to_frame(self) -> pd.DataFrame:
        """One row a lag, from 0: the MSD and the velocity correlation, each with its error."""
        msd, correlation = (
            table[["lag", "t", name, "error"]].rename(columns={"error": f"{name}_error"})
            for name, table in (("msd", self.msd), ("correlation", self.velocity_correlation))
        )
        table = msd.merge(correlation, on=["lag", "t"], how="outer")
        table.loc[table["lag"] == 0, ["msd", "msd_error"]] = 0.0
        return table

    def plot(self, name: str = "msd", ax: "Axes | None" = None) -> "Axes":
        """Draw "msd" or "velocity_correlation", with its closed form if there is one."""
        from runtumble.swim.pictures.curves import draw_statistics

        return draw_statistics(self, name, ax)

    def __repr__(self) -> str:
        diffusion = self.diffusion_coefficient
        found = f"D = {diffusion} µm²/s" if diffusion else "no diffusion coefficient"
        return f"Statistics({self.scenario.cells:,} simulated cells, {len(self.msd)} lags, {found})"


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
    """The statistics of the tracks of `simulate`, in memory that does not grow with the cells.

    With `checkpoint`, progress is kept in a folder whose name starts with that path, and the same
    call carries on after a kill. `client` is a Dask client or a scheduler's address.
    Not one bit of the result depends on `chunk_size` (in cells), `threads` or `client`.
    """
    return statistics_of(
        [scenario], max_lag, seed, checkpoint, chunk_size, threads, client, progress
    )[0]


def statistics_of(
    scenarios: Sequence[Scenario],
    max_lag: int,
    seed: int,
    checkpoint: str | Path | Kept | None,
    chunk_size: int | None,
    threads: int | None,
    client: Any,
    progress: Progress | None,
) -> list[Statistics]:
    """`simulate_statistics` for several scenarios, whose chunks share one queue."""
    for scenario in scenarios:
        chunk_size = check_run(scenario, seed, chunk_size)
        if scenario.space.wrap:
            raise InputError(
                "space.wrap makes tracks jump, which ruins their MSD. Set it to false."
            )
    runs = [(scenario, Totals(scenario, max_lag)) for scenario in scenarios]
    saved = None
    if checkpoint is not None:
        saved = Unfinished(
            user_path(checkpoint.path if isinstance(checkpoint, Kept) else checkpoint),
            scenarios,
            int(seed),
            int(max_lag),
        )
        check_targets([saved.folder / "any"])
        for number, (_, totals) in enumerate(runs):
            if earlier := saved.load(number):
                totals.merge(earlier)
    resumed = [int(totals.cells) for _, totals in runs]
    with open_workers(threads, client, progress) as workers:
        count_remaining(runs, seed, workers, chunk_size, saved, progress)
    notices = saved.notices() if saved else ()
    results = [
        _result(*run, seed, cells, notices) for run, cells in zip(runs, resumed, strict=True)
    ]
    if saved and isinstance(checkpoint, Kept):
        checkpoint.folders.append(saved)
    elif saved:
        saved.remove()
    return results


def _result(
    scenario: Scenario, totals: Totals, seed: int, resumed: int, notices: tuple[str, ...]
) -> Statistics:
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
