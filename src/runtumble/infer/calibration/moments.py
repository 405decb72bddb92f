"""What is compared between the real film and a simulated one.

Each statistic is a ratio of two sums over tracks, so its sampling covariance follows from the
spread between tracks. Each is there to pin down one or two of the swimmer's parameters.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from runtumble.aliases import Floats
from runtumble.infer.observation import Observation
from runtumble.infer.observed import totals
from runtumble.tracks.detectors.detection import Detection
from runtumble.tracks.events import Events
from runtumble.tracks.geometry import bends, frames_in, group_sums, room, track_means, track_sums
from runtumble.tracks.table import Tracks

_CHORD = 0.1  # s
_MSD_TIMES = (0.5, 1.2, 3.0)  # s
_REVERSAL = np.radians(150)
_SLIGHT = np.radians(25)


class Term(NamedTuple):
    """A statistic's two sums for each track.

    No simple swimmer is a real cell, so a match closer than `tolerance` is not asked for.
    It is relative for a statistic that is compared in logarithms, and absolute for the others.
    """

    name: str
    top: Floats
    bottom: Floats
    tolerance: float
    log: bool = True


@dataclass(frozen=True, eq=False)
class Moments:
    terms: tuple[Term, ...]

    @classmethod
    def join(cls, films: Sequence["Moments"]) -> "Moments":
        """The statistics of several films' tracks together."""
        return cls(
            tuple(
                same[0]._replace(
                    top=np.concatenate([term.top for term in same]),
                    bottom=np.concatenate([term.bottom for term in same]),
                )
                for same in zip(*(film.terms for film in films), strict=True)
            )
        )

    def mean(self, name: str) -> float:
        """One statistic, on its natural scale."""
        return next(_mean(term) for term in self.terms if term.name == name)

    @property
    def values(self) -> Floats:
        """All of them, on the scales on which they are compared. NaN where there is no data."""
        return np.array([np.log(_mean(term)) if term.log else _mean(term) for term in self.terms])

    @property
    def tolerances(self) -> Floats:
        return np.array([term.tolerance for term in self.terms])

    @property
    def covariance(self) -> Floats:
        """The sampling covariance of `values`."""
        influence = np.array([_influence(term) for term in self.terms])
        return influence @ influence.T


def _mean(term: Term) -> float:
    top, bottom = term.top.sum(), term.bottom.sum()
    return float(top / bottom) if bottom > 0 and (top > 0 or not term.log) else np.nan


def _influence(term: Term) -> Floats:
    mean = _mean(term)
    if np.isnan(mean):
        return np.zeros_like(term.top)
    return (term.top - mean * term.bottom) / (term.top if term.log else term.bottom).sum()


def measure(seen: Observation) -> Moments:
    tracks, detection, events = seen.tracks, seen.detection, seen.events
    return Moments(
        (
            *_of_events(tracks, events),
            *_of_points(tracks, detection, events),
            *_of_displacements(tracks),
        )
    )


def _of_events(tracks: Tracks, events: Events) -> Iterator[Term]:
    def summed(values: Any) -> Floats:
        return group_sums(events.track, values, tracks.n_tracks)

    top, bottom = (side.T for side in totals(events, events.track, tracks.n_tracks))
    yield Term("speed", top[0], bottom[0], 0.005)
    yield Term("run time", top[1], bottom[1], 0.015)
    yield Term("tumble time", top[2], bottom[2], 0.03)
    yield Term("angle", top[3], bottom[3], 0.01)

    angle, turns = np.where(events.turns, events.angle, 0), bottom[3]
    deviation = np.abs(angle - top[3].sum() / max(turns.sum(), 1))
    yield Term("angle spread", summed(deviation * events.turns), turns, 0.03)
    yield Term("reversals", summed(angle > _REVERSAL), turns, 0.02, log=False)
    yield Term("slight turns", summed(events.turns & (angle < _SLIGHT)), turns, 0.02, log=False)

    # How far the cells' counts of tumbles scatter beyond chance.
    seen = bottom[1]
    expected = top[1] * seen.sum() / max(top[1].sum(), 1e-9)
    yield Term("count scatter", np.abs(seen - expected), np.sqrt(expected), 0.05)


def _of_points(tracks: Tracks, detection: Detection, events: Events) -> Iterator[Term]:
    mean = partial(_term, tracks)
    running, reach = ~detection.tumbling, frames_in(_CHORD, tracks)
    since, until = room(events.offsets)
    # A chord of this many frames either side of a point stays within its run.
    clear = np.where(running, np.minimum(since, until), -1)
    step, chord = bends(tracks, 1), bends(tracks, reach)

    inner = clear >= reach
    cell_speed = track_means(tracks, chord.ahead, inner)
    known = cell_speed > 0
    typical = cell_speed[known].mean() if known.any() else 1.0
    per_speed = (1 / np.where(known, cell_speed, typical)).astype(np.float32)[tracks.track_index]
    yield mean("speed spread", np.abs(1 / (per_speed * typical) - 1), inner, 0.05)
    yield mean("speed variation", np.abs(chord.ahead * per_speed - 1), inner, 0.05)
    yield mean("speed change", np.abs(chord.ahead - chord.behind) * per_speed, inner, 0.05)

    # Jitter on three scales tells localisation noise, Brownian motion and smoothing apart.
    for scale, bend in enumerate((step, bends(tracks, 2), bends(tracks, 4))):
        within = clear >= 2**scale
        yield mean(f"jitter {scale}", bend.lateral, within, 0.02)
        if tracks.dims == 3:
            yield mean(f"axial jitter {scale}", bend.axial, within, 0.03)
        if scale == 0:
            yield mean("jitter shape", np.sqrt(bend.lateral), within, 0.02)

    apart = bends(tracks, reach, skip=reach)
    yield mean("wander", apart.angle, clear >= 2 * reach, 0.03)
    yield mean(
        "slow change", np.abs(apart.ahead - apart.behind) * per_speed, clear >= 2 * reach, 0.05
    )
    if tracks.dims == 2:
        turning = _turning(tracks, reach)
        yield mean("circling", turning, inner, 0.003, log=False)
        later = np.roll(turning, -2 * reach) * turning
        yield mean("steady circling", later, inner & (until >= 3 * reach), 0.001, log=False)

    # The shape of the dip in speed gives a tumble's depth and the lag with which speed follows.
    doubt, pace = detection.probability, (step.behind + step.ahead) * (per_speed / 2)
    margin = np.minimum(*room(tracks.segment_offsets))
    inside = margin > 0
    yield mean("tumbling", doubt, inside, 0.03)
    yield mean("tumble pace", pace, doubt * inside, 0.02)
    deep = np.roll(doubt, 1) * doubt * np.roll(doubt, -1) * inside
    yield mean("deep pace", pace, deep, 0.03)
    yield mean("deep share", deep, inside, 0.05)
    yield mean("tumble bend", 1 - step.cosine, doubt * inside, 0.05)
    onset = np.maximum(doubt - np.roll(doubt, 1), 0) * (margin > reach)
    ending = np.maximum(doubt - np.roll(doubt, -1), 0) * (margin > reach)
    yield mean("pace before", chord.behind * per_speed, onset, 0.015)
    yield mean("pace after", chord.ahead * per_speed, ending, 0.015)
    # Whatever the detector says, turning comes before the slowest point if the speed lags.
    lead = (step.behind - step.ahead) * per_speed
    yield mean("turn lead", lead, (1 - chord.cosine) * (margin >= reach), 0.01, log=False)


def _turning(tracks: Tracks, reach: int) -> Floats:
    """The sine of the signed turn between the chords either side of each point."""
    behind = tracks.positions - np.roll(tracks.positions, reach, axis=0)
    ahead = np.roll(behind, -reach, axis=0)
    cross = behind[:, 0] * ahead[:, 1] - behind[:, 1] * ahead[:, 0]
    return np.sin(np.arctan2(cross, behind[:, 0] * ahead[:, 0] + behind[:, 1] * ahead[:, 1]))


def _of_displacements(tracks: Tracks) -> Iterator[Term]:
    # For three lags, plain differences within segments are quicker than the MSD's transforms.
    behind, _ = room(tracks.segment_offsets)
    for time in _MSD_TIMES:
        lag = frames_in(time, tracks)
        moved = tracks.positions - np.roll(tracks.positions, lag, axis=0)
        yield _term(
            tracks, f"MSD at {time} s", np.einsum("ij,ij->i", moved, moved), behind >= lag, 0.015
        )


def _term(
    tracks: Tracks, name: str, values: Any, weights: Any, tolerance: float, log: bool = True
) -> Term:
    """A weighted mean over points."""
    return Term(
        name, track_sums(tracks, values * weights), track_sums(tracks, weights), tolerance, log
    )
