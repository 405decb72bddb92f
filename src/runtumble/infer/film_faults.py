"""How the faults of a film enter the results: warnings, the summary and the table of frames."""

from typing import Any

import numpy as np
import pandas as pd

from runtumble.formats.notices import merged
from runtumble.tracks.faults.examination import MARKS, Examination

# The marks that are also reasons for not analysing a point. A stage jump is subtracted instead.
FAULT_STATES = tuple(mark for mark in MARKS if mark != "stage_jump")


def fault_warnings(examination: Examination) -> list[str]:
    """With several films, each warning names those that it holds for."""
    faults, sources = examination.faults, examination.tracks.sources
    if len(sources) == 1:
        return [fault.warning for fault in faults]
    by_file: dict[str, list[str]] = {source.name: [] for source in sources}
    for fault in faults:
        by_file[fault.file].append(fault.warning)
    return list(merged(list(by_file.items())))


def fault_summary(examination: Examination) -> list[dict[str, Any]]:
    return [{"kind": f.kind, "file": f.file, "points": f.points} for f in examination.faults]


def fault_columns(
    examination: Examination, states: pd.Categorical, probability: np.ndarray
) -> dict[str, Any]:
    """`state`, `tumble_probability` and `fault` for every point of the input.

    The arguments are for the points of the mended tracks. Their categories include FAULT_STATES.
    """
    kept, marks = examination.kept, examination.marks
    codes = np.zeros(len(kept), dtype=np.int8)
    codes[kept] = states.codes
    chances = np.full(len(kept), np.nan)
    chances[kept] = probability
    for state in FAULT_STATES:
        codes[(marks == MARKS.index(state)) & np.isnan(chances)] = states.categories.get_loc(state)
    columns = {
        "state": pd.Categorical.from_codes(codes, dtype=states.dtype),
        "tumble_probability": chances,
    }
    if np.any(marks >= 0):
        columns["fault"] = pd.Categorical.from_codes(marks + 1, ["none", *MARKS])
    return columns
