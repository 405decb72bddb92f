"""Setting aside what is not a swimming cell, with a count for each reason."""

from dataclasses import dataclass

import numpy as np

from runtumble.aliases import Bools, Floats, Ints
from runtumble.tracks.geometry import (
    bends,
    frames_in,
    room,
    track_means,
    track_quantiles,
    track_sums,
)
from runtumble.tracks.table import Tracks

_LEAST_POINTS = 8
_LEAST_SECONDS = 0.4
_SCALES = (0.02, 0.06, 0.15)  # s; a swimmer keeps its heading on at least one of these scales
_PERSISTENCE = (0.15, 0.8)  # bounds on the mean cosine that is asked for; diffusion gives zero
_SIGMAS = 2.5
_HINT = 0.3
_FAST = 0.6
_CRAWL = 0.2  # of the film's typical speed: slower cells are carried along, not swimming
_SLOWEST = 2.5  # µm/s; smoothing lends a heading to Brownian motion, which is slower than this
# Among many diffusing cells a few keep a heading by chance, so a cell as slow as they needs more.
_BROWNIAN, _STRONG = 5.0, 1.6  # µm/s, and evidence
_FEW, _OUTRUNS = 0.25, 3  # the share that swims in a crowd, and a multiple of the crowd's speed
_JUMP = 3.5  # times the upper quartile of steps


@dataclass(frozen=True, eq=False)
class Screening:
    """Which points are analysed, and why the others are not."""

    keep: Bools  # per point
    reasons: dict[str, Bools]  # per track; a track has one reason at most
    jumps: int  # points dropped, each of which cuts its track

    def counts(self) -> dict[str, int]:
        tracks = {reason: int(chosen.sum()) for reason, chosen in self.reasons.items()}
        return {**tracks, "jumps": self.jumps}


def screen(tracks: Tracks) -> Screening:
    """Find tracks that are too short, stuck or merely diffusing, and impossible jumps."""
    behind, ahead = room(tracks.segment_offsets)
    # A scrap between two gaps shows no bend to judge.
    usable = behind + ahead >= 3
    short = track_sums(tracks, usable) < max(_LEAST_POINTS, _LEAST_SECONDS * tracks.fps)
    swimming = _swimming(tracks, ~short, np.minimum(behind, ahead))

    step = bends(tracks, 1).behind
    usual = track_quantiles(tracks, step, behind > 0, 0.75)
    stuck = ~short & ~swimming
    if stuck.any():
        stuck &= _confined(tracks, usual)
    film_usual = np.median(usual[swimming]) if swimming.any() else 0.0
    keep = usable & swimming[tracks.track_index]
    jumps = keep & (behind > 0) & (step > _JUMP * np.fmax(usual, film_usual)[tracks.track_index])
    reasons = {"too_short": short, "stuck": stuck, "diffusing": ~(short | stuck | swimming)}
    return Screening(keep & ~jumps, reasons, int(jumps.sum()))


def _swimming(tracks: Tracks, judged: Bools, margin: Ints) -> Bools:
    evidence, speed = _persistence(tracks, margin)
    if tracks.length_unit != "pixel":
        judged = judged & (speed >= _SLOWEST) & ((speed > _BROWNIAN) | (evidence > _STRONG))
    sure = judged & (evidence > 1)
    if sure.sum() < _FEW * judged.sum():
        # The same for a crowd of diffusing cells, in any unit of length.
        judged = judged & (
            (evidence > _STRONG) | (speed > _OUTRUNS * np.median(speed[judged & ~sure]))
        )
        sure &= judged
    if not sure.any():
        return sure
    # A swimmer may hide its persistence by reversing often, or in a short track. If it is as fast
    # as the sure swimmers, and most such cells are sure, less evidence will do.
    fast = judged & (speed > _FAST * np.median(speed[sure]))
    likely = fast & (evidence > _HINT) & (sure[fast].mean() > 0.5)
    return (sure | likely) & (speed >= _CRAWL * np.quantile(speed[sure], 0.75))


def _persistence(tracks: Tracks, margin: Ints) -> tuple[Floats, Floats]:
    """How well each cell keeps its heading, as a multiple of the least that counts; its speed."""
    evidence = np.zeros(tracks.n_tracks)
    for reach in sorted({frames_in(scale, tracks) for scale in _SCALES}):
        # The chords share no point, so neither noise nor light smoothing ties them together.
        skip = (reach + 1) // 2
        bend, inside = bends(tracks, reach, skip), margin > skip
        samples = np.maximum(track_sums(tracks, inside) / reach, 1)
        least = np.clip(_SIGMAS / np.sqrt(tracks.dims * samples), *_PERSISTENCE)
        evidence = np.fmax(evidence, track_means(tracks, bend.cosine, inside) / least)
    return evidence, np.nan_to_num(track_means(tracks, bend.ahead, inside)) * tracks.fps


def _confined(tracks: Tracks, step: Floats) -> Bools:
    """Whether a cell stays within its own jitter, where a diffusing one would wander off."""
    points = np.diff(tracks.offsets)
    relative = (tracks.positions - np.repeat(tracks.positions[tracks.offsets[:-1]], points, 0)).T
    spread = track_sums(tracks, relative**2) / points - (track_sums(tracks, relative) / points) ** 2
    return spread.sum(axis=0) <= step**2
