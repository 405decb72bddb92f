"""An analysis as plain data. Reports and plots use nothing else, so a saved one loses nothing."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from runtumble.aliases import Bools
from runtumble.analysis.schema import (
    Curves,
    Grade,
    GradeName,
    GroupDetails,
    GroupSummary,
    Kind,
    Pooling,
    Split,
    Summary,
    Topics,
)
from runtumble.estimate import Estimate, from_json
from runtumble.simulation.scenario import Scenario
from runtumble.tracks.artifacts.search import REASONS

KINDS: tuple[Kind, ...] = ("corrected", "observed")
# The states of a point: two for those analysed, and the reasons for setting the others aside.
ANALYSED = ("run", "tumble")
_SCREENED = ("too_short", "stuck", "diffusing", "jump", "fragment")
STATES = (*ANALYSED, *_SCREENED, "outside", "rejected", *REASONS)
MOST_MOVIES_SHOWN = 6  # A report shows so many, so only these keep their clips.
# The column of the tables of events and frames that names the group, for each kind of split.
GROUP_COLUMNS: dict[Split, str] = {
    "population": "population",
    "surface": "place",
    "time": "stretch",
}

States = NDArray[np.int8]  # for each point, an index into STATES


@dataclass(frozen=True, eq=False, repr=False)
class ResultData:
    """All that a folder of results holds."""

    summary: Summary
    curves: Curves  # by the name of a figure
    pooling: dict[str, Pooling]  # by a quantity's key, the sums that a comparison needs
    topics: Topics  # which of the summary's notes belong to one part of the report
    events: pd.DataFrame
    cells: pd.DataFrame
    frames: pd.DataFrame
    swimmer: Scenario
    group_details: Sequence[GroupDetails] = ()  # in the order of the summary's groups

    @property
    def groups(self) -> list[GroupSummary]:
        """The groups of a recording that is not uniform. Releases before 0.3 stored none."""
        return self.summary.get("groups", [])

    @property
    def unit(self) -> str:
        """The unit of lengths, "µm" or "pixel"."""
        return self.summary["input"]["length_unit"]

    @property
    def simulated(self) -> bool:
        """Whether every input was simulated."""
        return all(file["format"] == "simulated" for file in self.summary["input"]["files"])

    @property
    def calibrated(self) -> bool:
        """Whether a calibration was made and accepted."""
        return bool(self.summary["calibration"] and self.summary["calibration"]["accepted"])

    @property
    def model_dependent(self) -> list[str]:
        """The keys whose corrected values are graded model-dependent."""
        calibration = self.summary["calibration"]
        return calibration.get("model_dependent", []) if calibration else []

    @property
    def grades(self) -> dict[str, Grade]:
        """The grade of each corrected value, by its key. Releases before 0.3 stored none."""
        return self.summary.get("grades", {})

    def graded(self, grade: GradeName) -> list[str]:
        """Return the keys of the corrected values that have this grade."""
        return [key for key, given in self.grades.items() if given["grade"] == grade]

    @property
    def movies(self) -> list[dict[str, Any]]:
        """The tracking settings of each movie, if the tracks were made from movies."""
        return self.summary["input"].get("tracking", [])

    def estimate(self, kind: Kind, key: str) -> Estimate | None:
        """Return an observed or corrected value, or None. Earlier releases stored fewer keys."""
        return from_json(self.summary[kind].get(key))


def is_state(states: States, *names: str) -> Bools:
    """Return which points have one of the named states."""
    return np.array([name in names for name in STATES])[states]
