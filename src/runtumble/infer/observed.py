"""The four means as the detector sees them, for the population and for each cell."""

import math
from dataclasses import dataclass, fields

import numpy as np
import pandas as pd

from runtumble.aliases import Floats, Ints
from runtumble.estimate import Estimate, as_json
from runtumble.tracks.events import Events
from runtumble.tracks.geometry import group_sums, ratio
from runtumble.tracks.pooling import PooledMeans, student_interval
from runtumble.tracks.table import Tracks

FEW_TRACKS = 5  # below this, stretches of track stand in for tracks as independent units
_STRETCHES = 12


@dataclass(frozen=True)
class Motility:
    """Mean speed in runs (µm/s), run and tumble time (s) and turn angle (radians), or None."""

    speed: Estimate | None = None
    run_time: Estimate | None = None
    tumble_time: Estimate | None = None
    turn_angle: Estimate | None = None

    def in_degrees(self) -> dict[str, Estimate | None]:
        """The estimates under the names, and in the units, of summary.json."""
        estimates = {field.name: getattr(self, field.name) for field in fields(self)}
        angle = estimates.pop("turn_angle")
        return estimates | {"turn_angle_deg": angle and angle.scaled(180 / math.pi)}

    def summary(self) -> dict[str, dict[str, float] | None]:
        return {name: as_json(estimate) for name, estimate in self.in_degrees().items()}


def totals(events: Events, group: Ints, groups: int) -> tuple[Floats, Floats]:
    """Numerators and denominators of the four means, each of shape (groups, 4).

    A mean time is all the time spent in a state over the number of times that it was seen to end.
    Censored events add their time but no ending, which is the estimate of greatest likelihood
    for exponential times, and the inverse of the rate of leaving for any others.
    """
    run, tumble = ~events.tumble, events.tumble
    timed = run & np.isfinite(events.speed)
    columns = [
        (np.where(timed, events.speed * events.duration, 0), timed * events.duration),
        (run * events.duration, run & events.ended),
        (tumble * events.duration, tumble & events.ended),
        (np.where(events.turns, events.angle, 0), events.turns),
    ]
    top, bottom = (
        np.column_stack([group_sums(group, column, groups) for column in side])
        for side in zip(*columns, strict=True)
    )
    return top, bottom


def observed_means(events: Events, n_tracks: int) -> Motility:
    """The means, with intervals from the spread between tracks."""
    group, groups = events.track, n_tracks
    if n_tracks < FEW_TRACKS:
        group, groups = np.arange(len(group)) * _STRETCHES // max(len(group), 1), _STRETCHES
    return means(*totals(events, group, groups))


def observe_replicates(tracks: Tracks, events: Events) -> tuple[Motility, ...]:
    """The means of each source, if there are several."""
    if len(tracks.sources) == 1:
        return ()
    top, bottom = totals(events, events.track, tracks.n_tracks)
    members = (tracks.source_index == source for source in range(len(tracks.sources)))
    return tuple(means(top[chosen], bottom[chosen]) for chosen in members)


def means(top: Floats, bottom: Floats) -> Motility:
    """The four ratios of sums over independent rows."""
    pooled = PooledMeans(4)
    pooled.add(top, bottom)
    estimates: list[Estimate | None] = []
    for mean, error, units in zip(pooled.mean, pooled.error, pooled.tracks, strict=True):
        if mean > 0 and np.isfinite(error):
            # In logarithms, so that a wide interval stays positive.
            log = student_interval(0, error / mean, units)
            estimates.append(Estimate(1, math.exp(log.low), math.exp(log.high)).scaled(float(mean)))
        else:
            estimates.append(None)
    return Motility(*estimates)


def cell_table(events: Events, n_tracks: int) -> pd.DataFrame:
    """Each track's means, or NaN, and the sums from which any group's means can be rebuilt."""
    top, bottom = totals(events, events.track, n_tracks)
    speed, run_time, tumble_time, angle = ratio(top, bottom).T
    _, running, tumbling, _ = top.T
    runs_ended, tumbles_ended, turns = bottom[:, 1:].astype(np.int64).T
    columns = {
        "track": np.arange(n_tracks),
        "seconds": running + tumbling,
        "tumbles": np.bincount(events.track[events.tumble], minlength=n_tracks),
        "speed": speed,
        "tumble_bias": ratio(tumbling, running + tumbling),
        "run_time": run_time,
        "tumble_time": tumble_time,
        "turn_angle_deg": np.degrees(angle),
        "run_seconds": running,
        "tumble_seconds": tumbling,
        "runs_ended": runs_ended,
        "tumbles_ended": tumbles_ended,
        "turns": turns,
    }
    return pd.DataFrame(columns)
