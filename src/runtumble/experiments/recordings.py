"""What a comparison keeps of each recording: its values, and small samples for the figures.

Their size does not grow with the recording, so an experiment of hundreds fits in memory.
"""

import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple, cast

import numpy as np
import pandas as pd
from scipy.special import ndtri

from runtumble.aliases import Floats
from runtumble.analysis.groups.group_data import group_data
from runtumble.analysis.result_data import ResultData
from runtumble.analysis.schema import GradeName, InputSummary, Kind, Means, OptionsSummary, Summary
from runtumble.errors import InputError
from runtumble.estimate import Estimate, from_json
from runtumble.experiments.replicates import Measurement, half_width, interval_of
from runtumble.quantities.quantity import Quantity
from runtumble.quantities.registry import QUANTITIES, shown_first
from runtumble.tracks.patterns import LARGE_TURN
from runtumble.tracks.ratios import Mean

Values = dict[tuple[Kind, str], Measurement]  # by kind and by a quantity's key
Carried = dict[str, str | float | None]  # a row's cells in the user's own columns of a sheet

_TURNS = "large_turn_frequency"
_BULKY = ("corrected", "fit", "corrected_fit", "checks", "groups", "changes", "notes")
_MOST_CELLS = 150  # that a figure may draw
_QUANTILES = (np.arange(400) + 0.5) / 400


class Distribution(NamedTuple):
    """Evenly spaced quantiles, and how many values they stand for."""

    quantiles: Floats
    size: int


@dataclass(frozen=True, eq=False)
class Analysis:
    """How a result was recorded and analysed. The files of one result share this."""

    summary: Summary  # without the bulky parts that a comparison does not need
    split: str | None  # how the recording was divided, if only one of its groups is taken
    groups: dict[str, float]  # the fraction in each population, or free and on a surface
    changing: bool  # whether the recording changes with time
    grades: dict[str, GradeName]
    calibrated: bool
    simulated: bool
    msd: tuple[Floats, Floats] | None  # lags and values

    @property
    def input(self) -> InputSummary:
        return self.summary["input"]

    @property
    def settings(self) -> OptionsSummary:
        return self.summary["settings"]

    @property
    def warnings(self) -> list[str]:
        return self.summary["warnings"]

    @property
    def group(self) -> str | None:
        return self.summary.get("group")

    @property
    def unit(self) -> str:
        return self.input["length_unit"]

    @property
    def poor(self) -> list[str]:
        """The keys of the main corrected values that are graded poor."""
        return [key for key in shown_first(self.grades) if self.grades.get(key) == "poor"]


@dataclass(frozen=True, eq=False)
class Recording:
    """One recording's results, and its place in the experiment."""

    analysis: Analysis
    file: str
    checksums: frozenset[str]
    tracks: int  # that were analysed
    values: Values
    cells: dict[str, Floats]  # some cells' own observed values, by a quantity's key
    distributions: dict[str, Distribution]
    condition: str = ""
    replicate: str = ""
    day: str = ""
    x: float | None = None  # its place along a numeric axis
    series: str = ""  # the conditions of one series are joined along that axis
    carried: Carried = field(default_factory=dict)
    folder: Path | None = None  # of its results

    def observed(self, key: str) -> Estimate | None:
        """Return an observed value, or None."""
        found = self.values.get(("observed", key))
        return found.estimate if found else None


def as_recording(whole: ResultData, group: str | None = None) -> Recording:
    """Return a result, or its named group, as one recording. Raise if there is no such group."""
    return _as_recording(_group_of(whole, group), whole)


def _as_recording(data: ResultData, whole: ResultData) -> Recording:
    files, summary = data.summary["input"]["files"], data.summary
    weights = {key: float(sum(pooling["bottom"])) for key, pooling in data.pooling.items()}
    return Recording(
        _analysis_of(data, whole),
        files[0]["name"],
        frozenset(file["sha256"] for file in files if file["sha256"]),
        len(data.cells),
        _values_of(summary["observed"], summary["corrected"], weights),
        *_samples_of(data.cells, data.events),
    )


def as_recordings(result: ResultData, group: str | None = None) -> list[Recording]:
    """Return each file of a result, or of its named group, as a recording of its own."""
    data = _group_of(result, group)
    whole, files = _as_recording(data, result), data.summary["input"]["files"]
    if len(files) == 1:
        return [whole]
    recordings = []
    for place, file in enumerate(files):
        cells, events = (_of_file(table, place) for table in (data.cells, data.events))
        stated = file.get("observed")
        own = _values_of(stated, {}, {}) if stated else _from_sums(data, place, whole.values)
        recording = Recording(
            whole.analysis,
            file["name"],
            frozenset(filter(None, [file["sha256"]])),
            len(cells),
            own | _corrected_alike(own, whole.values),
            *_samples_of(cells, events),
        )
        recordings.append(recording)
    return recordings


def _group_of(data: ResultData, name: str | None) -> ResultData:
    """Return the named group, or the whole recording if all its cells belong to that group."""
    names = [group["name"] for group in data.groups]
    if name in names:
        return group_data(data, names.index(name))
    splits, turns = {group["by"] for group in data.groups}, data.estimate("observed", _TURNS)
    wholly = {
        None: True,
        "free": "surface" not in splits and data.summary["settings"]["geometry"] != "planar",
        "tumbling": "population" not in splits and turns and turns.low > 0,
        "smooth": "population" not in splits and turns and turns.low == 0,
    }
    # A control in which nothing swims has no groups, and still has its motile fraction.
    if wholly.get(name) or (not len(data.cells) and name in wholly):
        return data
    known = f"Its groups are {', '.join(map(repr, names[:8]))}." if names else "It is uniform."
    raise InputError(f"It has no group {name!r}. {known}")


def _analysis_of(data: ResultData, whole: ResultData) -> Analysis:
    summary, msd = data.summary, data.curves.get("msd")
    # Earlier releases marked model-dependent values, and gave no other grades.
    grades: dict[str, GradeName] = dict.fromkeys(data.model_dependent, "model-dependent")
    return Analysis(
        cast(Summary, {key: part for key, part in summary.items() if key not in _BULKY}),
        next((each["by"] for each in whole.groups if each["name"] == summary.get("group")), None),
        {each["name"]: each["share"]["value"] for each in whole.groups if each["by"] != "time"},
        bool(whole.summary.get("changes")),
        grades | {key: given["grade"] for key, given in data.grades.items()},
        data.calibrated,
        data.simulated,
        (np.array(msd["x"]), np.array(msd["data"])) if msd else None,
    )


def _of_file(table: pd.DataFrame, place: int) -> pd.DataFrame:
    """Return the rows of one of a result's files. The categories are in the files' order."""
    return table[pd.Categorical(table["file"]).codes == place] if "file" in table else table[:0]


def _values_of(observed: Means, corrected: Means, weights: dict[str, float]) -> Values:
    values: Values = {}
    for key, quantity in QUANTITIES.items():
        seen, weight = from_json(observed.get(key)), weights.get(key) or 1.0
        if seen:
            values["observed", key] = Measurement(seen, half_width(quantity, seen), weight=weight)
        if true := from_json(corrected.get(key)):
            sampling, calibration = _parts_of_error(quantity, true, seen)
            values["corrected", key] = Measurement(true, sampling, calibration, weight)
    return values


def _parts_of_error(
    quantity: Quantity, corrected: Estimate, observed: Estimate | None
) -> tuple[float, float]:
    """Split a corrected value's half-width into the tracks' part and the calibration's."""
    whole = half_width(quantity, corrected)
    if not observed or quantity.is_bound(corrected):
        return whole, 0.0
    scale = corrected.value / observed.value if quantity.scale == "log" and observed.low else 1
    sampling = min(half_width(quantity, observed) * scale, whole)
    return sampling, math.sqrt(whole**2 - sampling**2)


def _from_sums(data: ResultData, place: int, whole: Values) -> Values:
    """Return one file's observed values from its sums, since a group stores no more of it."""
    values: Values = {}
    for key, sums in data.pooling.items():
        usual, top, bottom = whole.get(("observed", key)), sums["top"][place], sums["bottom"][place]
        quantity = QUANTITIES[key]
        if usual and bottom > 0 and (top > 0 or quantity.least < 0 or not usual.estimate.low):
            with np.errstate(all="ignore"):
                value = float(np.float64(top / bottom) ** quantity.power)
            sampling = usual.sampling * math.sqrt(sum(sums["bottom"]) / bottom)
            if math.isfinite(value):
                values["observed", key] = _part_of(quantity, usual, value, sampling, 0.0)
    return values


def _part_of(
    quantity: Quantity, whole: Measurement, value: float, sampling: float, calibration: float
) -> Measurement:
    """Return one file's measurement, with an interval of the same form as that of all files."""
    mean = Mean(value, float(sampling / ndtri(0.975)) ** 2, math.inf)
    estimate = interval_of(quantity, mean, calibration, [whole])
    return Measurement(estimate, sampling, calibration, joint=True)


def _corrected_alike(own: Values, whole: Values) -> Values:
    """Correct one file's observed values as those of all the files together were corrected."""
    values: Values = {}
    for (_, key), seen in own.items():
        quantity = QUANTITIES[key]
        true, usual = whole.get(("corrected", key)), whole.get(("observed", key))
        if not (true and usual):
            continue
        if quantity.is_bound(true.estimate) or quantity.is_bound(seen.estimate):
            values["corrected", key] = true
            continue
        in_logs = quantity.scale == "log" and usual.estimate.low > 0
        scale = true.estimate.value / usual.estimate.value if in_logs else 1
        value = true.estimate.value + scale * (seen.estimate.value - usual.estimate.value)
        sampling = scale * seen.sampling
        values["corrected", key] = _part_of(quantity, true, value, sampling, true.calibration)
    return values


def _samples_of(
    cells: pd.DataFrame, events: pd.DataFrame
) -> tuple[dict[str, Floats], dict[str, Distribution]]:
    """Return some cells' values, and the distributions of speeds, durations and angles."""
    tumbles, angles = (events["kind"] == "tumble").to_numpy(), events["angle_deg"].to_numpy()
    durations = np.where(events["complete"], events["end"] - events["start"], np.nan)
    own = {key: cells[key].to_numpy(float) for key in QUANTITIES if key in cells}
    whole = {
        "speed": own["speed"],
        "run_time": durations[~tumbles],
        "tumble_time": durations[tumbles],
        "turn_angle_deg": angles[tumbles],
    }
    own |= _large_turns(cells, events[tumbles & (angles >= math.degrees(LARGE_TURN))])
    drawn = np.unique(np.linspace(0, len(cells) - 1, min(len(cells), _MOST_CELLS)).astype(int))
    return (
        {key: _finite(values[drawn]) for key, values in own.items()},
        {
            key: Distribution(np.quantile(known, _QUANTILES, method="inverted_cdf"), len(known))
            for key, values in whole.items()
            if len(known := _finite(values))
        },
    )


def _large_turns(cells: pd.DataFrame, turns: pd.DataFrame) -> dict[str, Floats]:
    """Return each cell's frequency and mean angle of large turns."""
    by_track = turns.groupby("track")["angle_deg"].agg(["count", "mean"]).reindex(cells["track"])
    seconds = (cells["run_seconds"] + cells["tumble_seconds"]).to_numpy(float)
    counts = np.nan_to_num(by_track["count"].to_numpy(float))
    return {
        "large_turn_frequency": counts / np.where(seconds > 0, seconds, np.nan),
        "large_turn_angle_deg": by_track["mean"].to_numpy(float),
    }


def _finite(values: Floats) -> Floats:
    return values[np.isfinite(values)]
