"""The public function `compare`, and the `Comparison` that it returns."""

import codecs
import copy
import json
import os
import shutil
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import pandas as pd

from runtumble.aliases import Progress
from runtumble.analysis import wording
from runtumble.analysis.result import Result
from runtumble.analysis.storage import REPORT, SUMMARY, read_folder
from runtumble.errors import InputError, require_choice
from runtumble.experiments import comparison_text as text
from runtumble.experiments.comparison_schema import ComparisonSummary
from runtumble.experiments.design import Condition, arrange, grouped
from runtumble.experiments.differences import summarise
from runtumble.experiments.recordings import Recording, as_recordings
from runtumble.io.inputs import user_path
from runtumble.io.outputs import (
    check_kind,
    check_targets,
    csv_bytes,
    json_bytes,
    own_files,
    publish,
)
from runtumble.messages import valid_text

if TYPE_CHECKING:
    from tempfile import TemporaryDirectory

    from matplotlib.axes import Axes

_TABLES = ("differences", "table", "replicates", "recordings")
_FILES_ARE_CULTURES = (
    "Each file of a condition counts as an independent culture. If some are of one culture or one "
    "day, these intervals are too narrow: use `runtumble experiment`."
)

Given: TypeAlias = Result | str | os.PathLike[str]


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """How conditions differ from the first of them. Make one with `experiment` or `compare`.

    Attributes
    ----------
    differences : pandas.DataFrame
        The difference and the ratio for each condition, kind and quantity, with 95% intervals
        and p-values.
    table : pandas.DataFrame
        Quantities against conditions, as text for a paper.
    replicates, recordings : pandas.DataFrame
        A row for each replicate or recording, kind and quantity.
    warnings : tuple of str
        What to know before trusting the differences.

    Examples
    --------
    >>> import runtumble as rt
    >>> scenario = rt.Scenario.preset("ecoli").replace(cells=4, seconds=2)
    >>> a, b = (rt.analyze(rt.simulate(scenario, seed=k).tracks, quick=True) for k in (1, 2))
    >>> list(rt.compare(a, b).table.columns)
    ['Quantity', 'Kind', 'condition 1', 'condition 2']
    """

    _conditions: list[Condition]
    _summary: ComparisonSummary
    # An experiment without a folder keeps its recordings' results here, for as long as it lives.
    _scratch: "TemporaryDirectory[str] | None" = None

    @property
    def warnings(self) -> tuple[str, ...]:
        """What to know first: the warnings on the comparison, then those on its recordings."""
        return (*self._summary["warnings"], *self._summary["recording_warnings"])

    @property
    def differences(self) -> pd.DataFrame:
        """One row for each condition, kind and quantity, as in differences.csv."""
        return text.difference_frame(self._summary)

    @property
    def table(self) -> pd.DataFrame:
        """Quantities against conditions, as text with 95% intervals, as in table.csv."""
        header, rows = text.paper_table(self._summary)
        return pd.DataFrame(rows, columns=_distinct(header))

    @property
    def replicates(self) -> pd.DataFrame:
        """One row for each replicate, kind and quantity, as in replicates.csv."""
        return text.value_frame(self._summary["replicates"])

    @property
    def recordings(self) -> pd.DataFrame:
        """One row for each recording, kind and quantity, as in recordings.csv."""
        return text.value_frame(self._summary["recordings"])

    def summary(self) -> dict[str, Any]:
        """Return what the comparison's summary.json holds.

        Returns
        -------
        dict
            A copy, in JSON's own types. Its angles are in degrees.
        """
        return copy.deepcopy(dict(self._summary))

    def plot(self, name: str = "ratios", ax: "Axes | None" = None) -> "Axes":
        """Draw one of the report's figures.

        Parameters
        ----------
        name : str
            "ratios", "speed", "run_time", "tumble_time", "turn_angle" or "msd". The SuperPlot of
            any quantity is `superplot_` and its key, such as "superplot_speed".
        ax : matplotlib.axes.Axes, optional
            Where to draw. The default is a new pyplot figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on. If there are too few data, they say so.

        Raises
        ------
        InputError
            If the name is unknown.
        """
        from runtumble.plotting import comparison_plots, style

        require_choice("plot", name, comparison_plots.PLOTS)
        ax = ax or style.new_axes()
        comparison_plots.plot(self._conditions, self._summary, name, ax)
        return ax

    def save(
        self,
        folder: str | os.PathLike[str],
        force: bool = False,
        *,
        progress: Progress | None = None,
    ) -> None:
        """Write the report, the tables and the figures to a folder.

        Parameters
        ----------
        folder : str or path
            Where to write. It is made if need be.
        force : bool
            Whether to replace files that runtumble did not write, or that were edited since.
        progress : callable, optional
            Called with a stage's name, the work done, and the total or None if that is unknown.

        Raises
        ------
        InputError
            If the folder cannot be written or holds another kind of result, or if a file would
            be lost. Nothing is written then.
        """
        self._save(user_path(folder), force, progress)

    def _save(
        self, folder: Path, force: bool, progress: Progress | None, inputs: Sequence[Path] = ()
    ) -> None:
        """Write all files or none, and remove earlier SuperPlots that this run does not make."""
        check_folder(folder, inputs, force)
        files = {}
        if force or not self._is_saved_in(folder):
            from runtumble.report.comparison_page import comparison_report

            report = comparison_report(self._conditions, self._summary, folder, progress)
            files = {folder / REPORT: report.page.encode()}
            for name in _TABLES:
                # Without the byte-order mark, Excel would garble µ and °.
                mark = codecs.BOM_UTF8 if name == "table" else b""
                files[folder / f"{name}.csv"] = mark + csv_bytes(getattr(self, name))
            for name, formats in report.figures.items():
                files |= {folder / "figures" / f"{name}.{k}": x for k, x in formats.items()}
            check_targets([*files, folder / SUMMARY], inputs=inputs, force=force)
            self._copy_recordings(folder)
        earlier = own_files((folder / "figures").glob(f"{text.SUPERPLOT}*")) if files else []
        # The summary goes last, since it vouches for the rest.
        publish(files | {folder / SUMMARY: json_bytes(self._summary)}, inputs=inputs, force=force)
        for path in set(earlier) - set(files):
            with suppress(OSError):
                path.unlink()
        self._name_recordings(folder)

    def _name_recordings(self, folder: Path) -> None:
        """Head each recording's report with its place in the sheet, which its analysis ignores."""
        from runtumble.report.pages import set_heading

        kept = (each for each in self._summary["recordings"] if "folder" in each)
        for name, entries in grouped(kept, lambda each: each["folder"]).items():
            set_heading(folder / name / REPORT, " and ".join(map(text.recording_name, entries)))

    def _is_saved_in(self, folder: Path) -> bool:
        """Tell whether a folder already holds all of this experiment, so nothing need be drawn."""
        figures = text.figure_formats(self._summary)
        with suppress(OSError, ValueError, TypeError, KeyError):
            earlier = json.loads((folder / SUMMARY).read_bytes())
            names = [REPORT, *(f"{name}.csv" for name in _TABLES)]
            names += [f"figures/{x}.{k}" for x, own in figures.items() for k in own]
            names += [f"{each['folder']}/{REPORT}" for each in earlier["recordings"]]
            own = {**self._summary, "reused": earlier["reused"]}
            return earlier == own and all((folder / name).is_file() for name in names)
        return False

    def _copy_recordings(self, folder: Path) -> None:
        """Copy an experiment's results of single recordings, unless they are there already."""
        recordings = (each for condition in self._conditions for each in condition.recordings)
        for recording, entry in zip(recordings, self._summary["recordings"], strict=True):
            if recording.folder and "folder" in entry:
                target = folder / entry["folder"]
                try:
                    if not (target / REPORT).exists():
                        shutil.copytree(recording.folder, target, dirs_exist_ok=True)
                except OSError as error:
                    raise InputError(f"Cannot copy {recording.folder}: {error}.") from None

    def __repr__(self) -> str:
        return wording.repr_text(self._heading(), text.overview(self._summary), self.warnings)

    def _repr_html_(self) -> str:
        from runtumble.report import pages

        table = text.overview(self._summary)
        return pages.fill("card.html", heading=self._heading(), table=table, warnings=self.warnings)

    def _heading(self) -> str:
        start = "Comparison with" if len(self._conditions) > 1 else "Replicates of"
        return f"{start} {wording.shorten(self._summary['reference'])} (95% intervals)"


def check_folder(folder: Path, inputs: Sequence[Path], force: bool) -> None:
    """Raise if a comparison may not be written there, so that no work is done in vain."""
    names = [REPORT, SUMMARY, *(f"{name}.csv" for name in _TABLES)]
    check_targets([folder / name for name in names], inputs=inputs, force=force)
    check_kind(folder, "a comparison")


def compare(
    conditions: Given | Iterable[Given] | Mapping[str, Given],
    /,
    *more: Given,
    paired: bool = False,
    group: str | None = None,
) -> Comparison:
    """Compare each condition's values with the first's, as differences and ratios.

    Each file of a condition counts as an independent culture, and the 95% intervals come from the
    spread between them. With one file they come from its tracks. For several recordings of a
    culture, or for days, use `experiment`.

    Parameters
    ----------
    conditions : Result, path, iterable or mapping
        A condition is a Result or a folder of results. Give them one by one, in a list, or in a
        dict whose keys name them. The first is the reference.
    *more : Result or path
        Further conditions.
    paired : bool
        Whether each condition's first file is of the same culture, and so on.
    group : str, optional
        Compare only this group of each recording, such as "free" or "0 to 10 s".

    Returns
    -------
    Comparison
        The differences and ratios of every quantity that both conditions have.

    Raises
    ------
    InputError
        If there are fewer than two conditions, a folder cannot be read, the replicates cannot
        be paired, or a condition lacks the group.

    Examples
    --------
    >>> import runtumble as rt
    >>> scenario = rt.Scenario.preset("ecoli").replace(cells=4, seconds=2)
    >>> a, b = (rt.analyze(rt.simulate(scenario, seed=k).tracks, quick=True) for k in (1, 2))
    >>> rows = rt.compare({"wild type": a, "mutant": b}).differences
    >>> rows.loc[0, ["condition", "reference", "kind", "quantity"]].tolist()
    ['mutant', 'wild type', 'observed', 'speed']
    """
    given = _by_name(conditions, more)
    files = {name: _recordings_of(name, item, group) for name, item in given.items()}
    counts = {name: len(own) for name, own in files.items()}
    if paired and (len(set(counts.values())) > 1 or min(counts.values()) < 2):
        raise InputError(
            "Pairing needs the same number of replicates in every condition, two or more, but "
            f"{', '.join(f'{name} has {count}' for name, count in counts.items())}. Analyse each "
            "condition from one file for each culture, in the same order, or give the days to "
            "`runtumble experiment`."
        )
    arranged = arrange(
        replace(each, condition=name, replicate=str(place), day=f"pair {place}" if paired else "")
        for name, own in files.items()
        for place, each in enumerate(own, 1)
    )
    summary = summarise(arranged, tracks_suffice=True, group=group)
    if max(counts.values()) > 1:
        summary["notes"].append(_FILES_ARE_CULTURES)
    return Comparison(arranged, summary)


def _by_name(given: Any, more: tuple[Given, ...]) -> dict[str, Any]:
    """Return the conditions, however they were given, under distinct names."""
    if isinstance(given, Mapping) and not more:
        items, names = list(given.values()), [str(name) for name in given]
    else:
        is_list = isinstance(given, Iterable) and not isinstance(given, str | Mapping)
        items = [*(given if is_list else [given]), *more]
        names = [_default_name(item, place) for place, item in enumerate(items, 1)]
    if len(items) < 2 or not all(isinstance(item, Result | str | os.PathLike) for item in items):
        raise InputError("compare needs two or more results, or folders that `analyze` wrote.")
    # Folders of the same name are told apart by their paths, or failing that by their places.
    names = [
        os.fspath(item) if names.count(name) > 1 and not isinstance(item, Result) else name
        for name, item in zip(names, items, strict=True)
    ]
    return dict(zip(_distinct([valid_text(name) for name in names]), items, strict=True))


def _distinct(names: Sequence[str]) -> list[str]:
    """Add its place to each name that occurs more than once."""
    return [f"{n} ({place})" if names.count(n) > 1 else n for place, n in enumerate(names, 1)]


def _default_name(item: Any, place: int) -> str:
    is_path = isinstance(item, str | os.PathLike)
    return Path(os.path.abspath(item)).name if is_path else f"condition {place}"


def _recordings_of(name: str, item: Given, group: str | None) -> list[Recording]:
    """Return a condition's files. A folder's frames are not needed, and so are not read."""
    if isinstance(item, Result):
        data, folder = item._data, None
    else:
        data, folder = read_folder(user_path(item), frames=False), user_path(item).absolute()
    try:
        return [replace(each, folder=folder) for each in as_recordings(data, group)]
    except InputError as error:
        raise InputError(f"Cannot compare {wording.shorten(name)}. {error}") from None
