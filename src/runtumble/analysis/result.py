"""The public functions `analyze` and `load`, and the `Result` that both return."""

import copy
import math
import os
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from runtumble.aliases import Progress
from runtumble.analysis import analysis_text, wording
from runtumble.analysis.curation import GivenChoices, choices_of
from runtumble.analysis.groups import group_text
from runtumble.analysis.groups.group_data import group_data
from runtumble.analysis.options import AnalysisOptions, window_of
from runtumble.analysis.pipeline import analyze_tracks
from runtumble.analysis.result_data import ResultData
from runtumble.analysis.schema import Kind
from runtumble.analysis.storage import (
    FIGURES,
    GROUP_FIGURES,
    Files,
    figure_paths,
    read_folder,
    write_folder,
)
from runtumble.errors import InputError, require_choice
from runtumble.estimate import Estimate, as_json
from runtumble.io.inputs import user_path
from runtumble.quantities.registry import QUANTITIES
from runtumble.simulation.scenario import Scenario
from runtumble.tracks.table import Tracks
from runtumble.turns.model import TurnModel

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, repr=False)
class Motility:
    """The quantities of one analysis, as attributes.

    Each key of summary.json's `observed` is an attribute: an estimate, with a `value` and a 95%
    interval from `low` to `high`, or None. An angle is there twice: `turn_angle_deg` is in degrees,
    and `turn_angle` in radians.
    """

    _estimates: Mapping[str, Estimate | None]

    def __getattr__(self, name: str) -> Estimate | None:
        if name in QUANTITIES:
            return self._estimates[name]
        if f"{name}_deg" in QUANTITIES:
            degrees = self._estimates[f"{name}_deg"]
            return degrees and degrees.scaled(math.pi / 180)
        raise AttributeError(f"There is no quantity {name!r}. They are: {', '.join(QUANTITIES)}.")

    def __dir__(self) -> list[str]:
        names = {*QUANTITIES, *(key.removesuffix("_deg") for key in QUANTITIES)}
        return [*super().__dir__(), *names]

    def __hash__(self) -> int:
        return hash(tuple(self._estimates.items()))

    def __repr__(self) -> str:
        known = (f"{key}={value}" for key, value in self._estimates.items() if value)
        return f"Motility({', '.join(known)})"

    def in_degrees(self) -> dict[str, Estimate | None]:
        """Return the estimates under the names, and in the units, of summary.json.

        Returns
        -------
        dict
            An estimate or None for every quantity.
        """
        return dict(self._estimates)

    def summary(self) -> dict[str, dict[str, float] | None]:
        """Return the estimates as summary.json stores them.

        Returns
        -------
        dict
            For every quantity, None or a dict of `value`, `low` and `high`. Angles are in degrees.
        """
        return {key: as_json(estimate) for key, estimate in self._estimates.items()}


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """What the cells of one condition did. Make one with `analyze` or `load`.

    Lengths are in the tracks' unit, µm or pixels. Each table is a copy, free to be changed.

    Attributes
    ----------
    observed, corrected : Motility
        Each quantity with its 95% interval, as measured in the recording and after correction.
    groups : tuple of Group
        The populations, the free and surface cells, and the stretches of time, if there are any.
    warnings, notes : tuple of str
        What may change your conclusions, and further information that needs no action.
    swimmer : Scenario
        A model cell like these cells, for `simulate`.
    turn_model : TurnModel or None
        The turn model fitted to the observed angles.
    events, cells, frames : pandas.DataFrame
        A row for each run or tumble, for each analysed track, and for each point.

    Examples
    --------
    >>> import runtumble as rt
    >>> tracks = rt.simulate(rt.Scenario.preset("ecoli").replace(cells=2, seconds=2)).tracks
    >>> result = rt.analyze(tracks, quick=True)
    >>> len(result.frames) == tracks.n_points
    True
    >>> result.summary()["input"]["tracks"]
    2
    """

    _data: ResultData

    @property
    def observed(self) -> Motility:
        """The values as measured in the recording: `speed`, `run_time` and the others.

        Each has a `value`, and a 95% interval from `low` to `high`, or is None.
        `turn_angle` is in radians, and `turn_angle_deg` in degrees.
        """
        return self._motility("observed")

    @property
    def corrected(self) -> Motility:
        """The same quantities, corrected for the bias of the camera and the tumble detector."""
        return self._motility("corrected")

    @cached_property
    def groups(self) -> tuple["Group", ...]:
        """The groups, each a result of its own. A uniform recording has none."""
        return tuple(map(self._group, range(len(self._data.groups))))

    def group(self, name: str) -> "Group":
        """Return one group, such as "free", "smooth" or "10 to 15 s", as a result of its own.

        Parameters
        ----------
        name : str
            The name of one of `groups`.

        Returns
        -------
        Group
            The group, which `compare` takes like any result.

        Raises
        ------
        InputError
            If there is no such group.
        """
        names = [group["name"] for group in self._data.groups]
        if not names:
            raise InputError(f"There is no group {name!r}: this result has no groups.")
        require_choice("group", name, names)
        return self._group(names.index(name))

    def _group(self, index: int) -> "Group":
        stored = self._data.groups[index]
        share, span = Estimate(**stored["share"]), (stored.get("start"), stored.get("end"))
        return Group(group_data(self._data, index), stored["by"], stored["name"], share, *span)

    @property
    def warnings(self) -> tuple[str, ...]:
        """What may change your conclusions, worst first. A clean recording has no warnings."""
        return tuple(self._data.summary["warnings"])

    @property
    def notes(self) -> tuple[str, ...]:
        """Further information on the analysis, which needs no action."""
        return tuple(self._data.summary.get("notes", ()))

    @property
    def swimmer(self) -> Scenario:
        """A model cell like these cells, for `simulate`. It is rough if `quick` was set."""
        return self._data.swimmer

    @property
    def turn_model(self) -> TurnModel | None:
        """The turn model fitted to the observed angles, unless they were too few."""
        stored = self._data.summary["fit"].get("model")
        return TurnModel(**{str(name): value for name, value in stored.items()}) if stored else None

    @property
    def events(self) -> pd.DataFrame:
        """One row for each run and each tumble, as in events.csv."""
        return self._data.events.copy()

    @property
    def cells(self) -> pd.DataFrame:
        """One row for each analysed track, as in cells.csv."""
        return self._data.cells.copy()

    @property
    def frames(self) -> pd.DataFrame:
        """One row for each point that was read, with its state, as in frames.csv."""
        return self._data.frames.copy()

    def summary(self) -> dict[str, Any]:
        """Return what summary.json holds.

        Returns
        -------
        dict
            A copy, in JSON's own types. Its angles are in degrees.
        """
        return copy.deepcopy(dict(self._data.summary))

    def plot(self, name: str = "tracks", ax: "Axes | None" = None) -> "Axes":
        """Draw one of the report's figures.

        Parameters
        ----------
        name : str
            "tracks", "turn_fit", "turn_angle", "run_time", "tumble_time", "msd",
            "velocity_correlation", "tumble_rate", "turn_kinds", "cell_speed" or
            "cell_tumble_bias". "movie" is a frame with its tracks. The groups are shown by
            "populations", "walls", "turn_course" and "speed_course".
        ax : matplotlib.axes.Axes, optional
            Where to draw. The default is a new pyplot figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on. If there are too few data, they say so.

        Raises
        ------
        InputError
            If the name is unknown, or is "movie" for tracks that were not made from one.
        """
        from runtumble.plotting import analysis_plots, style
        from runtumble.report import tracking_evidence

        require_choice("plot", name, [*FIGURES, *GROUP_FIGURES, "movie"])
        ax = ax or style.new_axes()
        if name == "movie":
            tracking_evidence.draw_still(self._data, ax)
        else:
            analysis_plots.plot(self._data, name, ax)
        return ax

    def save(
        self,
        folder: str | os.PathLike[str],
        force: bool = False,
        *,
        progress: Progress | None = None,
    ) -> None:
        """Write the report, the tables and the figures to a folder that `load` can read.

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
        self,
        folder: Path,
        force: bool,
        progress: Progress | None,
        beside: Files | None = None,
        figure_files: bool = True,
    ) -> None:
        """Write the folder, and any files that go `beside` the results, all or nothing."""
        from runtumble.report.analysis_page import analysis_report

        # A figure of groups that an earlier analysis left there must not pass for this one's.
        paths = figure_paths(folder, GROUP_FIGURES)
        stale = {name for path, (name, _) in paths.items() if os.path.exists(path)}
        report = partial(analysis_report, self._data, progress, stale, figure_files)
        write_folder(self._data, folder, report, force=force, progress=progress, beside=beside)

    def __repr__(self) -> str:
        lines, tables = [self._heading()], group_text.brief_tables(self._data)
        if tables:
            lines += [f"{title}\n{table}" for title, table in tables.items()]
            lines += [f"  {group_text.caption(self._data, list(tables.values()))}", "Pooled"]
        table = analysis_text.narrow_answer(self._data)
        return wording.repr_text("\n".join(lines), table, self.warnings)

    def _repr_html_(self) -> str:
        from runtumble.report import pages

        table, groups = analysis_text.answer(self._data), group_text.brief_tables(self._data)
        return pages.fill(
            "card.html",
            heading=self._heading(),
            groups=groups,
            caption=group_text.caption(self._data, list(groups.values())),
            table=table,
            advice=analysis_text.advice(self._data),
            warnings=self.warnings,
        )

    def _heading(self) -> str:
        return f"Result of {wording.describe_input(self._data)} (with 95% intervals)"

    def _motility(self, kind: Kind) -> Motility:
        return Motility({key: self._data.estimate(kind, key) for key in QUANTITIES})


@dataclass(frozen=True, eq=False, repr=False)
class Group(Result):
    """One group of a recording, as a `Result` of its own. Take it from `Result.groups`.

    Attributes
    ----------
    by : {"population", "surface", "time"}
        The kind of split.
    name : str
        Such as "slow", "smooth", "free", "surface" or "10 to 15 s".
    share : Estimate
        The group's fraction of the total time for which swimming cells were tracked.
    start, end : float or None
        The ends of a stretch of time, in s.

    Examples
    --------
    >>> import runtumble as rt
    >>> tracks = rt.simulate(rt.Scenario.preset("ecoli").replace(cells=2, seconds=2)).tracks
    >>> [group.name for group in rt.analyze(tracks, quick=True, every=1).groups]
    ['0 to 1 s', '1 to 2 s']
    """

    by: str
    name: str
    share: Estimate
    start: float | None
    end: float | None

    def _heading(self) -> str:
        return f"Group {self.name!r}, {self.share} of the tracked time (with 95% intervals)"


def analyze(
    tracks: Tracks,
    *,
    geometry: str | None = None,
    detector: str = "learned",
    quick: bool = False,
    remove_drift: bool = False,
    measure: str = "angle",
    seed: int = 0,
    gradient: str | None = None,
    window: str | Mapping[str, tuple[float | None, float | None]] | None = None,
    choices: GivenChoices | None = None,
    every: float | None = None,
    progress: Progress | None = None,
) -> Result:
    """Find runs and tumbles, fit the turns, and correct the means for how they were recorded.

    Parameters
    ----------
    tracks : Tracks
        From `read_tracks`, `track` or a simulation. Several files are replicates.
    geometry : {"bulk", "planar"}, optional
        "bulk" if the cells swim in 3D, "planar" if they are held in a plane. The default is bulk,
        with a warning for 2D tracks.
    detector : {"learned", "threshold", "berg-brown", "extrema"}
        How tumbles are found.
    quick : bool
        Skip the calibration, and so the corrected values.
    remove_drift : bool
        Subtract each recording's flow. This also removes part of any chemotactic drift.
    measure : {"angle", "sphere"}
        Whether the turn model's density is per unit of angle, or per unit of area on the sphere.
    seed : int
        The seed of the simulations and the resampling.
    gradient : str, optional
        The direction in which an attractant rises: "x", "-y" and so on, or components, as "1,1".
    window : str or mapping, optional
        The part of the recording to analyse, as ranges of t (s) or of x, y or z (in the tracks'
        unit). For instance {"t": (10, 60), "z": (20, None)}, or "t=10:60,z=20:".
    choices : path, mapping, or a list of them, optional
        A file of choices from `runtumble view`, or its contents: a region to keep, and rejected
        tracks. Replicates may each have their own.
    every : float, optional
        Also cut the recording into stretches of so many seconds, each of which is one of `groups`.
    progress : callable, optional
        Called with a stage's name, the work done, and the total or None if that is unknown.

    Returns
    -------
    Result
        What could not be measured is None in it, and a warning or a note says why.

    Raises
    ------
    InputError
        If there are no tracks, an option is invalid, the window holds no point, the choices
        are for other tracks, or both `gradient` and `remove_drift` are given.

    Examples
    --------
    >>> import runtumble as rt
    >>> tracks = rt.simulate(rt.Scenario.preset("ecoli").replace(cells=2, seconds=2)).tracks
    >>> result = rt.analyze(tracks, quick=True)
    >>> 5 < result.observed.speed.value < 50
    True
    >>> print(result.corrected.speed)  # quick=True skips the calibration
    None
    """
    options = AnalysisOptions(
        geometry,
        detector,
        bool(quick),
        bool(remove_drift),
        measure,
        seed,
        gradient,
        window_of(window),
        choices=choices_of(choices),
        every=every,
    )
    return Result(analyze_tracks(tracks, options, progress))


def load(folder: str | os.PathLike[str]) -> Result:
    """Read a folder of results, from this release or an earlier one.

    Parameters
    ----------
    folder : str or path
        A folder that `runtumble analyze` or `Result.save` wrote.

    Returns
    -------
    Result
        The result as it was saved, with all its tables.

    Raises
    ------
    InputError
        If it is not a folder of results, a file is damaged, or its format is of a later release.

    Examples
    --------
    >>> import tempfile
    >>> import runtumble as rt
    >>> tracks = rt.simulate(rt.Scenario.preset("ecoli").replace(cells=2, seconds=2)).tracks
    >>> result = rt.analyze(tracks, quick=True)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     result.save(folder)
    ...     rt.load(folder).summary() == result.summary()
    True
    """
    return Result(read_folder(user_path(folder)))
