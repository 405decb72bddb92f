"""A whole simulation in memory: the tracks as filmed, and what the cells truly did."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from runtumble.aliases import Progress
from runtumble.errors import InputError
from runtumble.swim.camera.film import film
from runtumble.swim.engine.cycle import Events
from runtumble.swim.engine.swim import swim
from runtumble.swim.scenario.scenario import Scenario, require_scenario
from runtumble.tracks.geometry import ratio
from runtumble.tracks.table import Tracks, from_array

MAX_ROWS = 10**8  # of tracks or of events


@dataclass(frozen=True, eq=False, repr=False)
class Simulation:
    """Simulated `tracks`, as the camera saw them, and the true `events` behind them."""

    scenario: Scenario
    seed: int
    tracks: Tracks
    _log: Events

    @cached_property
    def events(self) -> pd.DataFrame:
        """Every phase of every cell, seen or not, with the columns of events.csv."""
        return events_frame(self._log)

    def __repr__(self) -> str:
        return f"Simulation({self.tracks!r}, {len(self._log):,} true events, seed {self.seed})"


def simulate(
    scenario: Scenario,
    *,
    seed: int = 0,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Simulation:
    """Swim a scenario's cells and film them. A seed gives the same data on any thread count."""
    require_scenario(scenario, "simulate")
    phases = scenario.seconds * scenario.swimmer.change_rate
    if (rows := scenario.cells * max(scenario.frames, phases)) > MAX_ROWS:
        raise InputError(
            f"This simulation would hold {rows:.3g} points or events in memory, over the limit of "
            f"{MAX_ROWS:g}. Lower cells or seconds, or stream it to a file with "
            "`runtumble simulate --out tracks.parquet`."
        )
    true = swim(scenario, seed=seed, events=True, threads=threads, progress=progress)
    seen = film(true.positions, scenario.camera, seed=seed, threads=threads)
    return Simulation(scenario, seed, from_array(seen, scenario.camera.fps), true.events)


def events_frame(log: Events) -> pd.DataFrame:
    """True events as `track,kind,start,end,angle_deg,speed,complete`.

    The angle lies between the headings at the start and the end. An instant event has no speed.
    """
    seconds = log["end"] - log["start"]
    return pd.DataFrame(
        {
            "track": log["cell"],
            "kind": pd.Categorical.from_codes(log["is_run"].astype(np.int8), ["tumble", "run"]),
            "start": log["start"],
            "end": log["end"],
            "angle_deg": np.minimum(np.degrees(log["angle"].astype(float)), 180),
            "speed": ratio(log["distance"], seconds),
            "complete": log["complete"],
        }
    )
