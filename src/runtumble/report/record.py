"""An analysis as plain data. Reports and plots use nothing else, so a saved one loses nothing."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from runtumble.estimate import Estimate
from runtumble.swim.scenario.scenario import Scenario

# The states of a point: two for those analysed, and the reasons for setting the others aside.
ANALYSED = ("run", "tumble")
STATES = (*ANALYSED, "too_short", "stuck", "diffusing", "jump", "fragment")


@dataclass(frozen=True, eq=False, repr=False)
class Findings:
    """What an analysis found, without the points that it was found in."""

    summary: dict[str, Any]
    curves: dict[str, Any]  # by the name of a check, and "turn_fit"
    events: pd.DataFrame
    cells: pd.DataFrame

    @property
    def unit(self) -> str:
        """Of lengths."""
        return self.summary["input"]["length_unit"]

    @property
    def simulated(self) -> bool:
        return all(file["format"] == "simulated" for file in self.summary["input"]["files"])

    @property
    def calibrated(self) -> bool:
        return bool(self.summary["calibration"] and self.summary["calibration"]["accepted"])

    def estimate(self, kind: str, key: str) -> Estimate | None:
        """An "observed" or "corrected" mean, in the units of summary.json."""
        return from_json(self.summary[kind][key])


@dataclass(frozen=True, eq=False, repr=False)
class Record(Findings):
    """All that a folder of results holds."""

    frames: pd.DataFrame
    swimmer: Scenario


def from_json(stored: Mapping[str, float] | None) -> Estimate | None:
    return Estimate(stored["value"], stored["low"], stored["high"]) if stored else None
