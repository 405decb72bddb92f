"""Screening, which sets aside what is not a swimming cell and counts each reason."""

from dataclasses import dataclass
from itertools import pairwise, starmap

import numpy as np

from runtumble._jit.compiler import kernel
from runtumble.aliases import Bools, Floats, Ints, Singles
from runtumble.tracks.geometry import frames_in, group_sums, rounded_step
from runtumble.tracks.motion_model import BROWNIAN, JUMP, KINDS, SWIMMING, MotionModel, kinds_of
from runtumble.tracks.table import Tracks

_LEAST_POINTS = 8
_LEAST_SECONDS = 0.4
_SPREADING_TIME = 1.0  # s, over which Brownian and swimming tracks are compared
_NEARLY_AS_FAR = 0.5  # of the distance that swimming cells cover in that time
_LEAST_SWIMMING = 5  # tracks; fewer may be Brownian ones that went straight by chance
_MOST_CHORDS = 300_000


@dataclass(frozen=True, eq=False)
class Screening:
    """The points that are analysed, and the reasons why the others are not."""

    keep: Bools  # per point
    reasons: dict[str, Bools]  # per track; a track has one reason at most
    jumps: int  # points dropped, each of which cuts its track
    probabilities: Floats  # per track, of each of the model's KINDS; zero if it was not judged

    def counts(self) -> dict[str, int]:
        """Return the number of tracks set aside for each reason, and the number of jumps."""
        tracks = {reason: int(chosen.sum()) for reason, chosen in self.reasons.items()}
        return {**tracks, "jumps": self.jumps}


def screen(tracks: Tracks, probabilities: Floats | None = None) -> Screening:
    """Find tracks that are too short or do not swim, and impossible jumps.

    `probabilities` are those of the search for artifacts, which knows of flows. Without them, each
    recording is judged here, in still liquid.
    """
    if probabilities is None:
        judged = [MotionModel(part).judge() for part in tracks.recordings()]
        probabilities = np.concatenate([np.zeros((0, len(KINDS))), *judged])
    # A short segment between two gaps shows no bend to judge.
    sizes = np.diff(tracks.segment_offsets)
    usable = sizes >= 4
    track = np.searchsorted(tracks.offsets, tracks.segment_offsets[:-1], "right") - 1
    kinds = kinds_of(probabilities)
    points = group_sums(track, 1.0 * sizes * usable, tracks.n_tracks)
    short = (kinds < 0) | (points < max(_LEAST_POINTS, _LEAST_SECONDS * tracks.fps))
    keep = np.repeat(usable & (~short & (kinds == SWIMMING))[track], sizes)
    jumps = _jumps(tracks, keep)
    keep[jumps] = False
    reasons = {"too_short": short} | {KINDS[k]: ~short & (kinds == k) for k in range(SWIMMING)}
    return Screening(keep, reasons, len(jumps), probabilities)


def share_like_swimming(tracks: Tracks, probabilities: Floats) -> float:
    """Return how much swimming may have been set aside as Brownian motion, as a share of it.

    A Brownian track counts if it gets nearly as far as the swimming ones. Where the two kinds
    overlap so, the slower swimming cells are among the Brownian tracks.
    """
    kinds = kinds_of(probabilities)
    if BROWNIAN not in kinds or np.count_nonzero(kinds == SWIMMING) < _LEAST_SWIMMING:
        return 0.0
    first = np.arange(0, tracks.n_points, tracks.n_points // _MOST_CHORDS + 1)
    track = tracks.track_index[first]
    last = np.minimum(first + frames_in(_SPREADING_TIME, tracks), tracks.offsets[track + 1] - 1)
    squares, lag = np.sum((tracks.positions[last] - tracks.positions[first]) ** 2, 1), last - first
    swims = kinds[track] == SWIMMING
    usual = np.bincount(lag, squares * swims) / np.maximum(np.bincount(lag, swims), 1)
    own, of_swimming = (group_sums(track, x, tracks.n_tracks) for x in (squares, usual[lag]))
    alike = (kinds == BROWNIAN) & (own > _NEARLY_AS_FAR**2 * of_swimming) & (of_swimming > 0)
    return float(alike[track].sum() / np.count_nonzero(alike[track] | swims))


def _jumps(tracks: Tracks, keep: Bools) -> Ints:
    """Return the kept points whose step is far beyond those of their track and their recording."""
    squares, stepped = _squared_steps(np.ascontiguousarray(tracks.positions)), keep.copy()
    stepped[tracks.segment_offsets[:-1]] = False
    least = rounded_step(tracks)

    def outliers(first: int, stop: int) -> Ints:
        own, counted = squares[first:stop], stepped[first:stop]
        if not len(chosen := own[counted]):
            return np.zeros(0, dtype=np.int64)
        rank = int(0.75 * (len(chosen) - 1))
        usual = max(np.partition(chosen, rank)[rank], least**2)
        return first + np.flatnonzero(counted & (own > JUMP**2 * usual))

    none = np.zeros(0, dtype=np.int64)
    recordings = tracks.offsets[np.flatnonzero(np.diff(tracks.source_index, prepend=-1, append=-1))]
    far = np.concatenate([none, *starmap(outliers, pairwise(recordings))])
    suspects = np.unique(np.searchsorted(tracks.offsets, far, "right"))
    in_tracks = [outliers(tracks.offsets[k - 1], tracks.offsets[k]) for k in suspects]
    return np.intersect1d(far, np.concatenate([none, *in_tracks]))


@kernel
def _squared_steps(positions: Floats) -> Singles:
    """Return each point's squared distance from the point before it."""
    out = np.zeros(len(positions), np.float32)
    for i in range(1, len(positions)):
        total = 0.0
        for axis in range(positions.shape[1]):
            total += (positions[i, axis] - positions[i - 1, axis]) ** 2
        out[i] = total
    return out
