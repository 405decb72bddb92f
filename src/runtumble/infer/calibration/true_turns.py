"""The law of the true turns: the observed ones, less the distortion that calibrated films show."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from runtumble.errors import InputError
from runtumble.infer.calibration.studio import Studio
from runtumble.infer.calibration.swimmer import Values
from runtumble.infer.observation import screened
from runtumble.infer.turn_fit.corrected import corrected_fit
from runtumble.infer.turn_fit.distortion import Matches
from runtumble.infer.turn_fit.fit import NO_DYNAMICS
from runtumble.infer.turn_fit.result import TurnFit
from runtumble.kernels.threads import map_blocks
from runtumble.swim.engine.cycle import EventLog
from runtumble.tracks.detectors.learned import learned
from runtumble.tracks.events import Events, find_events
from runtumble.tracks.table import Tracks

_FILM_POINTS = 100_000
_TIMES_THE_DATA = 8
_FILMS = (4, 16)
_FIRST_FILM = 2 * 10**6  # a number that no other film has
_RESOLVED = 4  # frames in a mean tumble


def fit_true_turns(studio: Studio, values: Values, measure: str) -> TurnFit | None:
    """None if the turns are too few."""
    setting, schedule = studio.setting, studio.schedule(_FILM_POINTS)
    scenario, focus = studio.scenario(values), studio.focus(values)

    def found_in(tracks: Tracks) -> Events:
        return find_events(tracks, learned(tracks, setting.projected).tumbling)

    def work(film: int, _: int) -> Matches:
        seed = studio.seed_of(_FIRST_FILM + film)
        filmed, true = schedule.shoot_with_truth(scenario, seed, focus)
        tracks = screened(filmed)
        return match(true, found_in(tracks), tracks)

    films = np.clip(math.ceil(_TIMES_THE_DATA * studio.tracks.n_points / _FILM_POINTS), *_FILMS)
    matches = Matches(*np.hstack(map_blocks(work, int(films), 1)))
    events = found_in(studio.tracks)
    fit = partial(corrected_fit, measure=measure, planar=setting.dims == 2, seed=studio.seed)
    try:
        timeless = fit(events.angle[events.turns], None, events.track[events.turns], matches)
    except InputError:
        return None
    if values["tumble.duration"] * setting.fps < _RESOLVED:
        return timeless
    # How long a shorter tumble seems depends on its turn, in ways that the swimmer may get wrong.
    shortest = (_RESOLVED - 0.5) / setting.fps
    long = events.turns & (events.duration > shortest)
    seen_angle = np.where(matches.seen_duration > shortest, matches.seen_angle, np.nan)
    try:
        timed = fit(
            events.angle[long],
            events.duration[long],
            events.track[long],
            matches._replace(seen_angle=seen_angle),
        )
    except InputError:
        return timeless
    if timed.method == "dynamic":
        return timed
    warnings = (*timeless.warnings, NO_DYNAMICS)
    return replace(timeless, mechanism=timed.mechanism, warnings=warnings)


def match(true: EventLog, found: Events, tracks: Tracks) -> Matches:
    """Pair each turn that was found with the true tumble that overlaps it most, one to one."""
    true = true[~true["is_run"] & true["complete"]]
    if not len(true):
        return Matches(*np.empty((4, 0)))
    # One clock for all the cells in turn.
    length, slack = true["end"].max(initial=0) + tracks.t.max() + 1, 0.5 / tracks.fps
    true_start, true_end = (true["cell"] * length + true[name] for name in ("start", "end"))
    clock = tracks.ids[found.track[found.turns]] * length
    start, end = clock + found.start[found.turns] - slack, clock + found.end[found.turns] + slack

    near = np.clip(np.searchsorted(true_end, start)[:, None] + np.arange(3), 0, len(true) - 1)
    overlap = np.minimum(true_end[near], end[:, None]) - np.maximum(
        true_start[near], start[:, None]
    )
    partner = np.where(overlap.max(axis=1) >= 0, near[np.arange(len(near)), overlap.argmax(1)], -1)
    paired = (partner >= 0) & (np.diff(partner, prepend=-1) != 0)

    columns = np.full((4, len(true) + np.count_nonzero(~paired)), np.nan)
    columns[:2, : len(true)] = true["angle"], true["end"] - true["start"]
    place = np.where(paired, partner, len(true) + np.cumsum(~paired) - 1)
    columns[2:, place] = found.angle[found.turns], found.duration[found.turns]
    return Matches(*columns)
