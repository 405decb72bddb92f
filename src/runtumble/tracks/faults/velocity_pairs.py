"""Pairs of velocities that are equally fast relative to the liquid, on average."""

from dataclasses import dataclass, replace

import numpy as np

from runtumble.aliases import Bools, Floats, Ints
from runtumble.tracks.faults.passive import CHORD
from runtumble.tracks.faults.steps import Steps
from runtumble.tracks.geometry import frames_in

BINS = 64  # of time
_GROUPS = 16
_TO_A_GROUP = 3  # tracks, if there are enough


@dataclass(frozen=True, eq=False)
class Pairs:
    track: Ints
    group: Ints  # groups share no track, so one can test a fit to the others
    bins: Ints  # shape (2, pairs)
    change: Floats
    middle: Floats

    @property
    def sizes(self) -> Floats:
        """Of the changes, squared."""
        return np.einsum("ij,ij->i", self.change, self.change)

    @property
    def misses(self) -> Floats:
        """Half the change in the squared speed."""
        return np.einsum("ij,ij->i", self.change, self.middle)

    def less(self, flow: Floats) -> "Pairs":
        """Relative to a flow, given for each bin."""
        early, late = flow.take(self.bins, axis=0)
        change, middle = self.change - late + early, self.middle - (early + late) / 2
        return replace(self, change=change, middle=middle)


def groups_of(steps: Steps, moving: Bools) -> Ints:
    """Each track's group, or −1. They are dealt out by length, whatever their names."""
    tracks = steps.tracks
    sizes = np.diff(tracks.offsets)
    dealt = np.flatnonzero(moving & (sizes > 2 * frames_in(CHORD, tracks)))
    dealt = dealt[np.lexsort((steps.lengths[tracks.offsets[dealt] + 1], -sizes[dealt]))]
    count = min(_GROUPS, max(len(dealt) // _TO_A_GROUP, 6))
    groups = np.full(tracks.n_tracks, -1)
    groups[dealt] = np.arange(len(dealt)) % count
    return groups


def own_pairs(steps: Steps, groups: Ints, lag: float, most: int) -> Ints:
    """Where the two chords of a pair start, shape (2, pairs): in one track, `lag` seconds apart."""
    chord = frames_in(CHORD, steps.tracks)
    frames = max(frames_in(lag, steps.tracks), chord)
    first = steps.starts(frames + chord, most)
    return first[groups[steps.tracks.track_index[first]] >= 0] + np.array([[0], [frames]])


def mixed_pairs(steps: Steps, groups: Ints, most: int) -> Ints:
    """The same, in two tracks of a group. Cells that seldom turn give few pairs of their own."""
    tracks = steps.tracks
    first = steps.starts(frames_in(CHORD, tracks), most)
    first = first[groups[tracks.track_index[first]] >= 0]
    group = groups[tracks.track_index[first]]
    # The last digits of a step's length shuffle the chords, in whatever order the tracks come.
    first = first[np.argsort(group + (steps.lengths[first + 1] / (steps.speed or 1) * 1e4) % 1)]
    pairs = np.array([first[:-1], first[1:]])
    one, other = tracks.track_index[pairs]
    return pairs[:, (one != other) & (groups[one] == groups[other])]


def pairs_at(steps: Steps, groups: Ints, at: Ints) -> Pairs:
    tracks, chord = steps.tracks, frames_in(CHORD, steps.tracks)
    ends, starts = (tracks.positions.take(points, axis=0) for points in (at + chord, at))
    early, late = (ends - starts) * (tracks.fps / chord)
    change, middle = late - early, (late + early) / 2
    sizes = np.einsum("ij,ij->i", change, change)
    # False links give changes far beyond those of any turn.
    largest = 16 * np.quantile(sizes, 0.95) if len(sizes) else 0
    used = np.flatnonzero((sizes > 0) & (sizes <= largest))
    when = (steps.slots[at[:, used]] + chord / 2) / (steps.slots.max() + 1)
    bins = np.minimum(when * BINS, BINS - 1).astype(np.int64)
    track = tracks.track_index[at[0, used]]
    return Pairs(track, groups[track], bins, change.take(used, 0), middle.take(used, 0))
