"""A whole simulation in memory: the tracks as filmed, and what the cells truly did."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from runtumble.aliases import Floats, Progress
from runtumble.errors import InputError
from runtumble.formats.outputs import publish
from runtumble.formats.text import user_path
from runtumble.swim.camera.film import film
from runtumble.swim.engine.cycle import EventLog
from runtumble.swim.engine.swim import swim
from runtumble.swim.scenario.scenario import Scenario, require_scenario
from runtumble.swim.truth import arrivals_frame, events_frame, require_sensing, sensing_frame
from runtumble.tracks.table import Tracks, from_array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_ROWS = 10**8  # of tracks or of events


@dataclass(frozen=True, eq=False, repr=False)
class Simulation:
    """Simulated `tracks`, as the camera saw them, and the true `events` behind them."""

    scenario: Scenario
    seed: int
    tracks: Tracks
    _log: EventLog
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

    def plot(
        self, name: str = "tracks", ax: "Axes | None" = None, *, count: int = 30, plane: str = "xy"
    ) -> "Axes":
        """Draw a figure on `ax`, or on new pyplot axes, and return them.

        "tracks" is `count` of them in a `plane`, over the surroundings as they are at the end.
        "sensing" is what the first cell senses, and "arrivals" the share absorbed over time.
        """
        from runtumble.swim.pictures.cells import draw

        return draw(self, name, ax, count, plane)

    def animate(self, path: str | Path, *, plane: str = "xy", force: bool = False) -> None:
        """Write a GIF of about six seconds, of up to 500 cells in their surroundings."""
        from runtumble.swim.pictures.cells import animation

        path = user_path(path)
        if path.suffix.lower() != ".gif":
            raise InputError(f"An animation is a GIF. End its name in .gif, not {path.suffix!r}.")
        publish({path: animation(self, plane)}, force=force)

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
