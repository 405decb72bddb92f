"""The public function `experiment`: from a sample sheet to a comparison."""

import os
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pandas as pd
from threadpoolctl import threadpool_limits

from runtumble._jit.threads import MAX_THREADS, thread_count
from runtumble.aliases import Progress
from runtumble.analysis.storage import REPORT, read_folder
from runtumble.analysis.wording import shorten
from runtumble.errors import InputError
from runtumble.experiments.comparison import Comparison, check_folder
from runtumble.experiments.comparison_schema import ComparisonSummary, LeftOut
from runtumble.experiments.design import Condition, arrange, grouped
from runtumble.experiments.differences import summarise
from runtumble.experiments.processes import KilledWorker, open_processes
from runtumble.experiments.quality import some
from runtumble.experiments.recordings import Recording, as_recording
from runtumble.experiments.sheet import Row, Sheet, read_sheet
from runtumble.experiments.sheet_options import OPTIONS, checked
from runtumble.experiments.store import RECORDINGS, Job, Store, run_job
from runtumble.io.inputs import user_path
from runtumble.messages import count_of, valid_text
from runtumble.simulation.batch.workers import Workers, open_workers
from runtumble.turns.arguments import whole_number

_ANALYSING = "Analysing the recordings"
_KILLED = "Its worker died each time, perhaps for lack of memory. Try fewer --workers."


def experiment(
    sheet: str | os.PathLike[str] | pd.DataFrame,
    out: str | os.PathLike[str] | None = None,
    *,
    fps: float | None = None,
    pixel_size: float | None = None,
    geometry: str | None = None,
    x: str | None = None,
    group: str | None = None,
    quick: bool = False,
    seed: int = 0,
    workers: int | None = None,
    client: Any = None,
    force: bool = False,
    progress: Progress | None = None,
) -> Comparison:
    """Analyse every recording of a sample sheet, and compare the conditions with the first.

    Recordings are pooled into replicates, which are the units of all statistics. Conditions that
    share days are compared within days.

    Parameters
    ----------
    sheet : path or DataFrame
        A CSV or Excel file with a row for each recording, and the columns `file` and `condition`.
        `replicate` names a culture, and `day` a block, which also stands in for a missing
        `replicate`. Any option of `runtumble analyze` may be a column. Paths start at the sheet's
        folder, or for a DataFrame at the current one.
    out : str or path, optional
        The folder to write. It also keeps each recording's results, which a later run reuses.
    fps, pixel_size : float, optional
        The frames per second and the µm per pixel, in rows that do not say otherwise.
    geometry : str, optional
        "bulk" or "planar", in rows that do not say otherwise.
    x : str, optional
        A numeric column, such as a dose, to be the x axis of the SuperPlots.
    group : str, optional
        Compare only this group of each recording, such as "free" or "0 to 10 s".
    quick : bool
        Skip the calibration, and so the corrected values, in rows that do not say otherwise.
    seed : int
        The seed of each analysis, in rows that do not say otherwise.
    workers : int, optional
        How many recordings to analyse at once, each in a process of its own. The default is one
        for each core. With 1, they are analysed in this process.
    client : dask.distributed.Client or str, optional
        A Dask client or a scheduler's address. Its workers must see the same files.
    force : bool
        Whether to replace files that runtumble did not write, or that were edited since.
    progress : callable, optional
        Called with a stage's name, the work done, and the total or None if that is unknown.

    Returns
    -------
    Comparison
        Its summary also lists the recordings that `failed`, and counts those that were `reused`.

    Raises
    ------
    InputError
        If the sheet has mistakes, all of which are named, if `out` cannot be written, or if every
        recording fails.

    Examples
    --------
    >>> import pandas as pd
    >>> import runtumble as rt
    >>> scenario = rt.Scenario.preset("ecoli").replace(cells=4, seconds=2)
    >>> for seed, name in enumerate(["a.csv", "b.csv"]):
    ...     rt.simulate(scenario, seed=seed).tracks.to_frame().to_csv(name, index=False)
    >>> sheet = pd.DataFrame({"file": ["a.csv", "b.csv"], "condition": ["wild type", "mutant"]})
    >>> result = rt.experiment(sheet, quick=True, workers=1)
    >>> result.differences.loc[0, ["condition", "quantity", "verdict"]].tolist()
    ['mutant', 'speed', 'too few replicates']
    """
    report = progress or (lambda stage, done, total: None)
    source = _checked_source(sheet)
    defaults = checked({"fps": fps, "pixel_size": pixel_size, "geometry": geometry, "seed": seed})
    if workers is not None:
        workers = whole_number("The number of workers", workers, 1, MAX_THREADS)
        if client is not None:
            raise InputError(
                "workers cannot be set for a cluster, which has its own. Leave it out."
            )
    design = read_sheet(source, defaults | {"quick": bool(quick)}, x)
    rows = [row for row in design.rows if not row.excluded]
    inputs = [row.path for row in rows] + ([source] if isinstance(source, Path) else [])
    scratch = None
    if out is None:
        scratch = TemporaryDirectory(prefix="runtumble-", ignore_cleanup_errors=True)
        folder = Path(scratch.name)
    else:
        folder = user_path(out)
        check_folder(folder, inputs, force)
    run = partial(_run, count=workers, client=client, progress=report)
    outcomes, reused = _outcomes(rows, Store(folder / RECORDINGS), run, group, report)
    report("Comparing the conditions", 0, None)
    comparison = Comparison(*_compared(design, rows, outcomes, reused, group), scratch)
    if out is not None:
        comparison._save(folder, force, progress, inputs)
    return comparison


def _checked_source(sheet: object) -> Path | pd.DataFrame:
    if isinstance(sheet, pd.DataFrame):
        return sheet
    if not isinstance(sheet, str | os.PathLike):
        raise InputError("experiment needs the path of a sample sheet, or a DataFrame.")
    if os.path.isdir(path := user_path(sheet)):
        raise InputError(
            f"{path} is a folder, not a sample sheet. The command `runtumble experiment` drafts a "
            "sheet from it, for you to check."
        )
    return path


def _outcomes(
    rows: Sequence[Row],
    store: Store,
    run: Callable[[list[Job]], list[str | None]],
    group: str | None,
    progress: Progress,
) -> tuple[list[Recording | str], int]:
    """Return each row's recording or why it failed, and how many needed no analysis."""
    places: list[Job | str] = []
    done: dict[Path, Recording | str | None] = {}
    for row in rows:
        progress("Checking the files", len(places), len(rows))
        try:
            places.append(job := store.job(row.path, row.options))
            done[job.folder] = _load(job.folder, group)
        except InputError as error:
            places.append(str(error))
    store.keep_checksums()
    jobs = [place for place in places if isinstance(place, Job)]
    reused = sum(done[job.folder] is not None for job in jobs)
    # Copies of one file are analysed once.
    pending = list({job.folder: job for job in jobs[::-1] if not done[job.folder]}.values())[::-1]
    for job, failure in zip(pending, run(pending), strict=True):
        unseen = f"Its results are not in {job.folder}. A cluster needs a shared file system."
        done[job.folder] = failure or _load(job.folder, group) or unseen
    return [x if isinstance(x, str) else done[x.folder] or "" for x in places], reused


def _load(folder: Path, group: str | None) -> Recording | str | None:
    """Return a recording's kept results, why they lack the group, or None unless they are whole."""
    if not all(os.path.isfile(folder / name) for name in (REPORT, "frames.csv")):
        return None
    try:
        data = read_folder(folder, frames=False)
    except InputError:
        return None
    try:
        return replace(as_recording(data, group), folder=folder)
    except InputError as error:
        return str(error)


def _run(
    jobs: Sequence[Job], count: int | None, client: Any, progress: Progress
) -> list[str | None]:
    """Run the jobs, and return for each None or the reason why it failed."""
    failures: list[str | None] = []

    def collect(results: Iterator[str | None]) -> list[str | None]:
        progress(_ANALYSING, 0, len(jobs))
        for failure in results:
            failures.append(failure)
            progress(_ANALYSING, len(failures), len(jobs))
        return failures

    if not jobs:
        return failures
    if count == 1:
        return collect(map(run_job, jobs))
    with (
        open_processes(min(count or thread_count(), len(jobs)))
        if client is None
        else open_workers(None, client, progress)
    ) as opened:
        # All are submitted at once, so that a long movie holds up no other. Each saves its own.
        workers = replace(opened, spare=len(jobs), result=partial(_result_of, opened))
        with closing(workers.in_order(partial(_run_on_worker, job) for job in jobs)) as results:
            return collect(results)


def _run_on_worker(job: Job) -> str | None:
    # An analysis sets this limit and lifts it again, which would upset one on another thread.
    threadpool_limits(1, user_api="blas")
    return run_job(job)


def _result_of(workers: Workers, future: Any) -> str | None:
    try:
        return workers.result(future)
    except Exception as error:
        if type(error).__name__ != KilledWorker.__name__:
            raise
        return _KILLED


def _compared(
    sheet: Sheet,
    rows: Sequence[Row],
    outcomes: Sequence[Recording | str],
    reused: int,
    group: str | None,
) -> tuple[list[Condition], ComparisonSummary]:
    """Arrange the recordings as the sheet says, and summarise them."""
    labels = list(_labels(rows, sheet.x))
    failed: list[LeftOut] = [
        {"file": row.file, "reason": valid_text(outcome.removeprefix(f"{row.path}: "))}
        for row, outcome in zip(rows, outcomes, strict=True)
        if isinstance(outcome, str)
    ]
    if len(failed) == len(rows):
        lines = [f"{each['file']}: {each['reason']}" for each in failed[:10]]
        heading = f"No recording could be compared.{_on_options(failed)}"
        raise InputError("\n  ".join([heading, *lines]))
    order = {name: place for place, name in enumerate(grouped(labels, lambda x: x["condition"]))}
    recordings = [
        # Each row has an analysis of its own, even where two are copies of one file.
        replace(outcome, analysis=replace(outcome.analysis), **own)
        for own, outcome in zip(labels, outcomes, strict=True)
        if not isinstance(outcome, str)
    ]
    conditions = arrange(sorted(recordings, key=lambda each: order[each.condition]))
    summary = summarise(conditions, tracks_suffice=False, x=sheet.x, group=group)
    arranged = (each for condition in conditions for each in condition.recordings)
    for entry, recording in zip(summary["recordings"], arranged, strict=True):
        assert recording.folder
        entry["folder"] = f"{RECORDINGS}/{recording.folder.name}"
    lost = [name for name in order if name not in {each.name for each in conditions}]
    summary["warnings"][:0] = [
        *_on_failures(failed, lost, next(iter(order)), conditions[0].name),
        *sheet.warnings,
        *_on_unnamed_cultures(rows, conditions),
    ]
    summary["notes"] += _notes(rows)
    summary["failed"], summary["reused"] = failed, reused
    summary["excluded"] = [{"file": x.file, "reason": x.excluded} for x in sheet.rows if x.excluded]
    return conditions, summary


def _labels(rows: Sequence[Row], x: str | None) -> Iterator[dict[str, Any]]:
    """Yield each row's place in the experiment, as fields of a `Recording`."""
    doses = grouped(rows, lambda row: row.condition).values()
    # A condition with several doses is a series, and each of its doses a condition.
    in_series = any(len({row.x for row in own}) > 1 for own in doses)
    renumbered = _is_renumbered(rows)
    for row in rows:
        replicate = row.replicate or row.day or f"row {row.number}"
        yield {
            "file": row.file,
            "condition": f"{row.condition}, {x} {row.x:.12g}" if in_series else row.condition,
            "replicate": f"{row.day}: {replicate}" if renumbered and row.replicate else replicate,
            "day": row.day,
            "x": row.x,
            "series": row.condition if in_series else "",
            "carried": row.carried,
        }


def _is_renumbered(rows: Sequence[Row]) -> bool:
    """Tell whether a condition uses the same replicate name on several days."""
    named = grouped((row for row in rows if row.replicate), lambda x: (x.condition, x.replicate))
    return any(len({row.day for row in own}) > 1 for own in named.values())


def _on_failures(failed: list[LeftOut], lost: list[str], meant: str, first: str) -> Iterator[str]:
    if failed:
        names = some(each["file"] for each in failed)
        count = count_of(len(failed), "recording")
        yield f"Left out {count} that failed: {names}.{_on_options(failed)}"
    if lost:
        instead = f" The reference is {shorten(first)} instead." if meant in lost else ""
        yield f"No recording of {some(lost)} is left.{instead}"


def _on_options(failed: list[LeftOut]) -> str:
    """Return where an option belongs, if the reason for a failure names one of `analyze`."""
    flags = {name: f"--{name.replace('_', '-')}" for name in OPTIONS}
    for name, flag in flags.items():
        if any(re.search(rf"{flag}(?![\w-])", each["reason"]) for each in failed):
            return f" In a sheet, {flag} is the column {name}."
    return ""


def _on_unnamed_cultures(rows: Sequence[Row], conditions: Sequence[Condition]) -> Iterator[str]:
    if not any(row.day or row.replicate for row in rows) and len(rows) > len(conditions):
        yield (
            "The sheet names no replicate or day, so each recording counts as an independent "
            "culture. If some are of one culture, the intervals are too narrow: add those columns."
        )


def _notes(rows: Sequence[Row]) -> Iterator[str]:
    if _is_renumbered(rows):
        yield "Replicates with the same name on different days count as different cultures."
    names = grouped((row for row in rows if row.replicate and not row.day), lambda x: x.replicate)
    if any(len({row.condition for row in own}) > 1 for own in names.values()):
        yield (
            "Replicates of the same name in different conditions are not paired. If they are of "
            "one culture or one day, give that in a column `day`."
        )
