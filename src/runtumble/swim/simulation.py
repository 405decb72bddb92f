"""A whole simulation in memory: the tracks as filmed, and what the cells truly did."""

from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from runtumble.aliases import Floats, Progress
from runtumble.errors import InputError
from runtumble.swim.camera.film import film
from runtumble.swim.engine.cycle import Events
from runtumble.swim.engine.swim import swim
from runtumble.swim.scenario.scenario import Scenario, require_scenario
from runtumble.swim.truth import arrivals_frame, events_frame, require_sensing, sensing_frame
from runtumble.tracks.table import Tracks, from_array

MAX_ROWS = 10**8  # of tracks or of events


@dataclass(frozen=True, eq=False, repr=False)
class Simulation:
    """Simulated `tracks`, as the camera saw them, and the true `events` behind them."""

    scenario: Scenario
    seed: int
    tracks: Tracks
    _log: Events
    _arrivals: Floats | None = None

    @cached_property
    def events(self) -> pd.DataFrame:
        """Every phase of every cell, seen or not, with the columns of events.csv."""
        return events_frame(self._log)

    @cached_property
    def arrivals(self) -> pd.DataFrame:
        """When and where each cell that was absorbed first arrived, and at which surface."""
        return arrivals_frame(self.scenario, self._arrivals)

    @cached_property
    def sensing(self) -> pd.DataFrame:
        """The concentration, and the sensing model's state, for each cell at each frame."""
        require_sensing(self.scenario)
        # The seed gives the same cells again, so only those who ask pay for the memory.
        return sensing_frame(
            self.scenario, swim(self.scenario, seed=self.seed, sensing=True).sensing
        )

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
    return Simulation(
        scenario, seed, from_array(seen, scenario.camera.fps), true.events, true.arrivals
    )
