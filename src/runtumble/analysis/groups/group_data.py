"""One group as a result of its own, made from what the whole recording's result stores."""

import tomllib

import numpy as np
import pandas as pd

from runtumble.analysis.result_data import GROUP_COLUMNS, ResultData
from runtumble.analysis.schema import FitSummary, Summary
from runtumble.simulation.scenario import Scenario

_NOT_FITTED = "This is one group of a recording. The turn model is fitted only to the whole."


def group_data(whole: ResultData, index: int) -> ResultData:
    """Return the data of one group. Its tables hold its points, and the events that begin there."""
    group, details = whole.groups[index], whole.group_details[index]
    column, name = GROUP_COLUMNS[group["by"]], group["name"]
    frames = whole.frames
    if column in frames:  # A comparison does not read that table.
        frames = frames[frames[column] == name].reset_index(drop=True)
    chosen = (whole.events[column] == name).to_numpy()
    no_fit: FitSummary = {
        "measure": whole.summary["fit"]["measure"],
        "rho": None,
        "gamma": None,
        "delta": None,
        "beta": None,
        "x_s": None,
        "tau": None,
    }
    recording = whole.summary["input"].copy()
    recording["files"] = [{**file, "observed": None} for file in recording["files"]]
    summary: Summary = {
        **whole.summary,
        "input": recording,
        "group": name,
        "observed": group["observed"],
        "corrected": group["corrected"],
        "grades": group["grades"],
        "groups": [],
        "changes": [],
        "calibration": details["calibration"],
        "fit": no_fit,
        "corrected_fit": None,
        "pattern": group["pattern"],
        "mechanism": None,
        "bias": None,
        "run_times": None,
        "checks": details["checks"],
        "warnings": [*group["warnings"], *details["shared_warnings"]],
        "notes": [_NOT_FITTED, *details["notes"]],
    }
    summary.pop("truth", None)
    stills = {"stills": whole.curves["stills"]} if "stills" in whole.curves else {}
    return ResultData(
        summary=summary,
        curves=details["curves"] | stills,
        pooling=details["pooling"],
        topics={},
        events=whole.events[chosen].reset_index(drop=True),
        cells=_cells(whole, chosen),
        frames=frames,
        swimmer=Scenario(**tomllib.loads(details["swimmer"])),
    )


def _cells(whole: ResultData, chosen: np.ndarray) -> pd.DataFrame:
    """Return the rows of the tracks that have chosen events, with the values of just those."""
    events = whole.events
    names = [column for column in ("track", "file") if column in events]
    new_track = (events[names] != events[names].shift()).any(axis=1).to_numpy()
    row = np.cumsum(new_track) - 1
    tumble, seconds = (events["kind"] == "tumble").to_numpy(), events["end"] - events["start"]
    ended = (events["end"] == events["start"].shift(-1)).to_numpy() & ~np.roll(new_track, -1)
    angle, speed = events["angle_deg"].where(tumble), events["speed"].where(~tumble)

    def total(values: object) -> pd.Series:
        return pd.Series(np.asarray(values)[chosen]).groupby(row[chosen]).sum()

    sums = {
        "seconds": total(seconds),
        "tumbles": total(tumble),
        "run_seconds": total(seconds * ~tumble),
        "tumble_seconds": total(seconds * tumble),
        "runs_ended": total(ended & ~tumble),
        "tumbles_ended": total(ended & tumble),
        "turns": total(angle.notna()),
    }
    ratios = {
        "speed": (total(speed * seconds), total(speed.notna() * seconds)),
        "tumble_bias": (sums["tumble_seconds"], sums["seconds"]),
        "run_time": (sums["run_seconds"], sums["runs_ended"]),
        "tumble_time": (sums["tumble_seconds"], sums["tumbles_ended"]),
        "turn_angle_deg": (total(angle), sums["turns"]),
    }
    means = {key: top / bottom.where(bottom > 0) for key, (top, bottom) in ratios.items()}
    return whole.cells.iloc[sums["seconds"].index].assign(**sums, **means).reset_index(drop=True)
