"""The search of a recording for walls, changes in time and populations, and its split into parts.

A point may lie in one part of each kind of split. The searches build on each other: only free cells
are searched for changes and populations, and populations are judged after allowing for any change.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from runtumble.aliases import Bools, Floats, Ints
from runtumble.analysis.groups.changes import Change, Series, find_change, time_series
from runtumble.analysis.groups.populations import Population, find_populations
from runtumble.analysis.groups.surfaces import Contacts, circling_share, find_contacts
from runtumble.analysis.schema import Split
from runtumble.errors import InputError
from runtumble.estimate import Estimate
from runtumble.quantities.sample import Sample
from runtumble.tracks.events import cut_events
from runtumble.tracks.geometry import group_sums
from runtumble.tracks.ratios import Sums
from runtumble.tracks.table import Tracks

FREE, SURFACE = "free", "surface"
_LEAST_FREE = 0.03  # of the time; with less, the cells are held in a plane
_MOST_STRETCHES = 500
_SHORTEST_STRETCH = 0.25  # of the others; a last one that is shorter joins its neighbour
_SAME_CLOCK = 0.25  # of the longest file; files that start within it share their clock


@dataclass(frozen=True, eq=False)
class Part:
    """The points of one group, before it is analysed."""

    by: Split
    name: str
    members: Ints  # the numbers of its points
    measured: Ints  # those of them from which its values are taken
    share: Estimate
    overlap: float = 0.0  # the share of its time that is expected to be another group's
    span: tuple[float, float] | None = None  # of a stretch of time


@dataclass(frozen=True, eq=False)
class Heterogeneity:
    """What the search found. It is empty for one population that swims freely and steadily."""

    start: float  # s, the first time
    parts: list[Part] = field(default_factory=list)
    contacts: Contacts | None = None
    held_in_plane: bool = False  # whether a 3D recording has walls and no free cells
    circling: Estimate | None = None  # the least share that circles in a 2D recording
    series: dict[str, Series] = field(default_factory=dict)
    changes: list[Change] = field(default_factory=list)
    probabilities: dict[str, Floats] = field(default_factory=dict)  # by population, for each track


def search(
    sample: Sample, sure: Bools, starts: Floats, every: float | None, seed: int
) -> Heterogeneity:
    """Search a sample for walls, changes and populations, and cut it into parts.

    `sure` marks the points of the tumbles that can be trusted. `starts` is each file's first time.
    """
    tracks = sample.tracks
    if not tracks.n_tracks:
        return Heterogeneity(0.0)
    start, elapsed = _clock(tracks, starts)
    contacts, parts = find_contacts(sample), []
    held_in_plane = bool(contacts and contacts.clear.mean() < _LEAST_FREE)
    free = clear = np.ones(tracks.n_points, dtype=bool)
    searched = sample
    if contacts and not held_in_plane:
        free, clear = contacts.side < 0, contacts.clear
        parts += [
            _part(sample, "surface", FREE, free, clear),
            _part(sample, "surface", SURFACE, ~free, contacts.settled),
        ]
        searched = part_of(sample, clear)
    series = time_series(searched, elapsed[clear], bool(sure.any()))
    changes = [change for key in series if (change := find_change(key, series[key], seed))]
    courses = {change.key: change.at(elapsed[clear]) for change in changes}
    populations = find_populations(
        searched,
        sure[clear][searched.events.offsets[:-1]],
        seed,
        *(courses.get(key, np.ones(clear.sum())) for key in ("speed", "large_turn_frequency")),
    )
    by_population = [_population_part(sample, each, free, clear) for each in populations]
    return Heterogeneity(
        start,
        [
            *(part for part, _ in by_population),
            *parts,
            *(_stretches(sample, start, elapsed, every) if every else ()),
        ],
        None if held_in_plane else contacts,
        held_in_plane,
        circling_share(sample),
        series,
        changes,
        {part.name: probability for part, probability in by_population},
    )


def part_of(sample: Sample, keep: Bools) -> Sample:
    """Return some points of a sample, with their runs and tumbles as the whole showed them."""
    tracks, events = cut_events(sample.tracks, sample.events, keep)
    return replace(sample, tracks=tracks, events=events, motile_time=None)


def share_of(sample: Sample, weights: Bools | Floats, widening: float = 1.0) -> Estimate:
    """Return the share of the tracked time that the points hold, each by its weight."""
    return _share(sample.over_points(weights * sample.seconds, sample.seconds), widening)


def _share(sums: Sums, widening: float = 1.0) -> Estimate:
    mean, value = sums.pooled(), float(sums.ratio)
    reach = widening * mean.reach if mean else 0.0
    return Estimate(value, max(value - reach, 0), min(value + reach, 1))


def _part(sample: Sample, by: Split, name: str, members: Bools, measured: Bools) -> Part:
    share = share_of(sample, members)
    return Part(by, name, np.flatnonzero(members), np.flatnonzero(measured), share)


def _population_part(
    sample: Sample, population: Population, free: Bools, clear: Bools
) -> tuple[Part, Floats]:
    """Return a population's part, and each track's probability, or NaN if it is never free."""
    track = sample.tracks.track_index
    judged = np.unique(track[clear])
    probability, drawn = np.full(sample.units, np.nan), np.zeros(sample.units, dtype=bool)
    probability[judged], drawn[judged] = population.probability, population.drawn
    chance, seconds = population.probability, sample.sum_points(sample.seconds * free)[judged]
    mean = np.average(chance, weights=seconds)
    # Fisher's information on the share falls as the probabilities lie further from 0 and 1.
    known = np.average((chance - mean) ** 2, weights=seconds) / (mean * (1 - mean))
    part = replace(
        _part(sample, "population", population.name, drawn[track] & free, drawn[track] & clear),
        share=share_of(sample, np.nan_to_num(probability)[track] * free, 1 / known),
        overlap=float(np.average(1 - chance, weights=chance * seconds)),
    )
    return part, probability


def _clock(tracks: Tracks, starts: Floats) -> tuple[float, Floats]:
    """Return the first time, and each point's time since then or since its own file's start."""
    own = tracks.t - starts[tracks.source_index][tracks.track_index]
    first, last = starts[tracks.source_index].min(), starts[tracks.source_index].max()
    return float(first), tracks.t - first if last - first < _SAME_CLOCK * own.max() else own


def _stretches(sample: Sample, start: float, elapsed: Floats, every: float) -> Iterator[Part]:
    """Yield a part for each stretch of time in which any cell swims."""
    fps, last = sample.tracks.fps, float(elapsed.max())
    if every < 2 / fps or last / every > _MOST_STRETCHES:
        least = max(2 / fps, last / _MOST_STRETCHES)
        raise InputError(
            f"--every {every:g} is too short for a recording of {last:.3g} s at {fps:.3g} "
            "frames/s. Each stretch of time needs two frames, and there can be at most "
            f"{_MOST_STRETCHES} stretches. Give {math.ceil(100 * least) / 100:g} or more."
        )
    count = max(math.ceil(last / every - _SHORTEST_STRETCH), 1)
    # The nudge keeps a time that was rounded in the file from falling into the stretch before.
    stretch = np.minimum((elapsed + 0.01 / fps) // every, count - 1).astype(np.int64)
    order, sizes = np.argsort(stretch, kind="stable"), np.bincount(stretch, minlength=count)
    seconds, digits = sample.sum_points(sample.seconds), max(2, 1 - math.floor(math.log10(every)))
    for k, points in enumerate(np.split(order, np.cumsum(sizes)[:-1])):
        if not len(points):
            continue
        ends = start + k * every, start + ((k + 1) * every if k < count - 1 else last)
        span = round(ends[0], 6), round(ends[1], 6)
        own = group_sums(sample.unit_of_point[points], sample.seconds[points], sample.units)
        name = "{:.15g} to {:.15g} s".format(*(round(x, digits) for x in span))
        yield Part("time", name, points, points, _share(Sums(own, seconds)), span=span)
