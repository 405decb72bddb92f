"""A recording's tracks and events, ready to be summed over independent units."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from runtumble.aliases import Bools, Floats, Ints, Singles
from runtumble.tracks.events import HEADING, Events, find_events
from runtumble.tracks.geometry import bends, frames_in, group_sums, ratio, room
from runtumble.tracks.patterns import LARGE_TURN, Pattern
from runtumble.tracks.ratios import Sums
from runtumble.tracks.table import Tracks

FEW_TRACKS = 5  # With fewer, the intervals come from stretches of track.
_STRETCHES = 12

Values = Floats | Singles | Bools


@dataclass(frozen=True, eq=False)
class Sample:
    """The data on which quantities are measured.

    Intervals come from the scatter between independent units. These are the tracks, or stretches
    of track with equal numbers of events if `in_stretches` is set.
    """

    tracks: Tracks  # those that passed the screen
    events: Events
    pattern: Pattern | None = None
    planar: bool = False  # whether the cells are held in a plane
    gradient: Floats | None = None  # the unit vector along which the attractant rises
    motile_time: Sums | None = None  # each track's time swimming, and its time in view
    in_stretches: bool = False

    def replicates(self) -> Iterator["Sample"]:
        """Yield the sample of each input file, even of one in which no cell swims."""
        tracks, motile, recordings = self.tracks, self.motile_time, self.tracks.recordings()
        none = tracks.select(np.zeros(tracks.n_points, dtype=bool))
        ends = tracks.offsets[np.searchsorted(tracks.source_index, range(len(tracks.sources) + 1))]
        for number, (first, stop) in enumerate(pairwise(ends)):
            own = next(recordings) if stop > first else none
            own = replace(own, sources=(tracks.sources[number],))
            part = replace(self, tracks=own, events=find_events(own, ~self.running[first:stop]))
            if motile:
                units = np.flatnonzero(motile.source == number)
                sums = Sums(motile.top[units], motile.bottom[units], np.zeros_like(units))
                part = replace(part, motile_time=sums)
            yield part

    @property
    def projected(self) -> bool:
        """Whether this is a 2D recording of cells that swim in 3D."""
        return self.tracks.dims == 2 and not self.planar

    @property
    def units(self) -> int:
        """The number of independent units."""
        return _STRETCHES if self.in_stretches else self.tracks.n_tracks

    @cached_property
    def unit_of_event(self) -> Ints:
        count = len(self.events.track)
        if self.in_stretches:
            return np.arange(count) * _STRETCHES // max(count, 1)
        return self.events.track

    @cached_property
    def unit_of_point(self) -> Ints:
        return self.at_points(self.unit_of_event)

    @cached_property
    def running(self) -> Bools:
        """For each point, whether it lies in a run."""
        return self.at_points(~self.events.tumble)

    @cached_property
    def large_turns(self) -> Bools:
        """For each event, whether it is a tumble that was seen to turn the cell by 35° or more."""
        return self.events.turns & (self.events.angle >= LARGE_TURN)

    @cached_property
    def headings(self) -> Floats:
        """For each point, the cell's latest displacement within its event.

        The first point of an event looks ahead instead, and a lone point looks both ways.
        """
        reach, points = frames_in(HEADING, self.tracks), np.arange(self.tracks.n_points)
        behind, ahead = room(self.events.offsets)
        lone = behind + ahead == 0
        ahead = np.where(lone, self.at_points(self.events.ended), ahead * (behind == 0))
        behind = np.where(lone, self.at_points(self.events.began), behind)
        head, tail = points + np.minimum(ahead, reach), points - np.minimum(behind, reach)
        return self.tracks.positions[head] - self.tracks.positions[tail]

    @cached_property
    def seconds(self) -> Floats:
        """For each point, its share of its event's duration."""
        return self.at_points(self.events.duration / np.diff(self.events.offsets))

    @cached_property
    def run_endings(self) -> Bools:
        """For each point, whether it is the last before a tumble."""
        endings = np.zeros(self.tracks.n_points, dtype=bool)
        endings[self.events.offsets[1:] - 1] = ~self.events.tumble & self.events.ended
        return endings

    def run_speeds(self, seconds: float) -> tuple[Singles, Bools]:
        """Return each point's speed over the next `seconds`, and whether a run lasts through them.

        The speeds are in length per frame.
        """
        reach = frames_in(seconds, self.tracks)
        in_run = self.running & (room(self.events.offsets)[1] >= reach)
        return bends(self.tracks, reach).ahead, in_run

    def at_points(self, of_events: np.ndarray) -> np.ndarray:
        """Give each point the value of its event."""
        return np.repeat(of_events, np.diff(self.events.offsets))

    def sum_events(self, values: Values) -> Floats:
        """Sum a value of each event within each unit."""
        return group_sums(self.unit_of_event, np.asarray(values, float), self.units)

    def sum_points(self, values: Values) -> Floats:
        """Sum a value of each point within each unit."""
        return group_sums(self.unit_of_point, np.asarray(values, float), self.units)

    def over_events(self, top: Values, bottom: Values) -> Sums:
        """Return the ratio of two sums over events."""
        return Sums(self.sum_events(top), self.sum_events(bottom))

    def over_points(self, top: Values, bottom: Values) -> Sums:
        """Return the ratio of two sums over points."""
        return Sums(self.sum_points(top), self.sum_points(bottom))

    def event_mean(self, values: Floats, weights: Values) -> Sums:
        """Return a weighted mean over events. A value of NaN is left out."""
        known = np.isfinite(values)
        return self.over_events(np.where(known, values, 0) * weights, known * weights)


def halves(
    offsets: Ints, values: Floats, weights: Floats, gap: int = 0
) -> tuple[Floats, Floats, Floats]:
    """Return the means over the two halves of each block, and a weight (0 if a half is empty).

    The halves share the cell but not the noise, so their product estimates the square of the
    cell's own mean with no bias. `gap` points either side of the middle are left out.
    """
    behind, ahead = room(offsets)
    block = np.repeat(np.arange(len(offsets) - 1), np.diff(offsets))
    means, sizes = [], []
    for half in (behind + 2 * gap < ahead, behind >= ahead + 2 * gap):
        sizes.append(group_sums(block, weights * half, len(offsets) - 1))
        totals = group_sums(block, values * weights * half, len(offsets) - 1)
        means.append(np.nan_to_num(ratio(totals, sizes[-1])))
    return means[0], means[1], np.nan_to_num(ratio(sizes[0] * sizes[1], sizes[0] + sizes[1]))
