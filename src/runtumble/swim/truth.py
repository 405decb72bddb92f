"""What the cells truly did, as tables: their events, their arrivals and what they sensed."""

import numpy as np
import pandas as pd

from runtumble.aliases import Floats
from runtumble.errors import InputError
from runtumble.swim.engine.cycle import EventLog
from runtumble.swim.scenario.scenario import Scenario
from runtumble.swim.surroundings.coordinates import AXES
from runtumble.swim.surroundings.obstacles import name_of, rows_of
from runtumble.swim.surroundings.sensing.base import RECORDED
from runtumble.swim.surroundings.surfaces import WALLS
from runtumble.tracks.geometry import ratio


def events_frame(log: EventLog) -> pd.DataFrame:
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


def arrivals_frame(scenario: Scenario, arrivals: Floats | None, first: int = 0) -> pd.DataFrame:
    """`track,t,x,y[,z],surface` of each cell that was absorbed. Row 0 is the cell `first`."""
    require_absorber(scenario)
    assert arrivals is not None
    cells = np.flatnonzero(~np.isnan(arrivals[:, 0]))
    columns = dict(zip("t" + AXES[: scenario.dims], arrivals[cells].T, strict=False))
    obstacles = rows_of(scenario.obstacles, (0.0, 0.0, 0.0))
    surfaces = [
        f"{AXES[k // 2]} {('low', 'high')[k % 2]}" if k < WALLS else name_of(obstacles[k - WALLS])
        for k in arrivals[cells, -1].astype(int)
    ]
    return pd.DataFrame(
        {"track": first + cells, **columns, "surface": pd.array(surfaces, "string")}
    )


def sensing_frame(scenario: Scenario, sensed: Floats | None, first: int = 0) -> pd.DataFrame:
    """`track,t,concentration,rate_factor` and the model's state, for each cell at each frame."""
    assert scenario.sensing
    assert sensed is not None
    cells, frames = np.nonzero(~np.isnan(sensed[..., 0]))
    names = (*RECORDED, *scenario.sensing.state)
    columns = dict(zip(names, sensed[cells, frames].T, strict=True))
    return pd.DataFrame({"track": first + cells, "t": frames / scenario.camera.fps, **columns})


def require_absorber(scenario: Scenario) -> None:
    if not scenario._absorbs:
        raise InputError(
            "There are no arrivals, since nothing absorbs the cells. Set space.boundary, or the "
            'surface of an obstacle, to "absorbing".'
        )


def require_sensing(scenario: Scenario) -> None:
    if not scenario.sensing:
        raise InputError("These cells sense nothing. Give the scenario a [sensing] and a [field].")
