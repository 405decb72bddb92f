"""From links to tracks: dropping false and blurred spots and merged cells, and bridging gaps.

A chain is a sequence of linked spots. Links are held in an array `following`, which gives each
spot's successor, or −1.
"""

import math
from typing import NamedTuple

import numpy as np

from runtumble._jit.compiler import kernel
from runtumble.aliases import Bools, Floats, Ints
from runtumble.tracking.link import EVEN, FrameTimes, StepModel, nearest
from runtumble.tracking.spots import Spots

_LEAST_POINTS = 3  # two spots may be linked by chance
_VELOCITY_STEPS = 3
_MERGE_DISTANCE = 1.2  # cell widths from a spot, within which it hides a second cell
_LEAST_PULL = 0.6  # of a cell's contrast: a fainter one hardly moves their centre
_SHARP = 6.5  # times the noise: the contrast of a cell that is sharp enough
_FAINT = 0.5  # of the typical contrast
LEAST_TRAVEL = 1.5  # cell widths; a chain that gets less far goes nowhere
_FALSE_BRIDGE_CHANCE = 0.02  # at most, that another cell starts where a lost one is expected


class _ChainEnds(NamedTuple):
    """The last spots of the chains, or their first, with the velocity there."""

    spot: Ints
    velocity: Floats  # pixels a frame, forward in time


@kernel
def labels_of(following: Ints) -> Ints:
    """Return, for each spot, the first spot of its chain."""
    labels = np.arange(len(following))
    for spot in range(len(following)):
        if following[spot] >= 0:
            labels[following[spot]] = labels[spot]
    return labels


def in_long_chains(following: Ints, least: int = _LEAST_POINTS) -> Bools:
    """Return whether each spot is in a chain of at least `least` spots."""
    labels = labels_of(following)
    return np.bincount(labels)[labels] >= least


def without(following: Ints, dropped: Bools) -> Ints:
    """Return the links, with those to and from the dropped spots cut."""
    return np.where(dropped | dropped[following], -1, following)


def without_short_chains(following: Ints) -> Ints:
    """Return the links, without those of chains that are short enough to arise by chance."""
    return without(following, ~in_long_chains(following))


def compression_marks(
    spots: Spots, following: Ints, width: float, contrast: float, longest: int
) -> Bools:
    """Flag the spots of chains that are faint, brief and go nowhere, as compression's marks are."""
    labels = labels_of(following)
    strongest = np.zeros(len(labels))
    np.maximum.at(strongest, labels, spots.contrast)
    faint = (strongest < _FAINT * contrast) & (np.bincount(labels, None, len(labels)) <= longest)
    return (faint & (farthest(spots, labels) < LEAST_TRAVEL * width))[labels]


def farthest(spots: Spots, labels: Ints) -> Floats:
    """Return, at each chain's first spot, how far the chain gets from it."""
    distance = np.zeros(len(labels))
    np.maximum.at(distance, labels, np.hypot(*(spots.xy - spots.xy.take(labels, axis=0)).T))
    return distance


def least_contrast(contrast: float, lost: float) -> float:
    """Return the contrast under which a cell is far out of focus, given the typical one.

    `lost` is the share of steps that were cut: in a crowd, a faint cell is also pulled by those
    that it passes.
    """
    return float(np.interp(lost, (0.04, 0.07), (1, 1.25))) * min(_SHARP, _FAINT * contrast)


def out_of_focus(spots: Spots, following: Ints, least: float) -> Bools:
    """Flag the spots of cells far out of focus, whose positions waver as if in tumbles.

    They are still found and linked, so that no other cell's track takes them.
    """
    every = np.arange(len(following))
    total = spots.contrast.copy()
    for links in (following, _preceding(following)):  # a mean of five, so that noise cuts no gaps
        onward = np.where(links < 0, every, links)
        total += spots.contrast[onward] + spots.contrast[onward[onward]]
    return total / 5 < least


def merged(
    spots: Spots, following: Ints, width: float, longest: int, clock: FrameTimes = EVEN
) -> Bools:
    """Flag the spots that stand for two cells.

    Such a spot lies between its cells, so its track swerves as if in a tumble. It is known by the
    other cell's track, which ends beside it, or starts there.
    """
    preceding = _preceding(following)
    found = np.zeros(len(following), dtype=bool)
    # A long cell hides another anywhere along it.
    reach = _MERGE_DISTANCE * width + np.maximum(spots.half_length - width, 0)
    for direction, outward, inward in ((1, following, preceding), (-1, preceding, following)):
        tip, velocity = _chain_ends(spots, outward, inward, clock)
        elapsed = clock.between(spots.frame[tip], spots.frame[tip] + direction)
        ahead = spots.xy[tip] + elapsed[:, None] * velocity
        lost, host, distance = nearest(
            (spots.frame, spots.xy), (spots.frame[tip] + direction, ahead), 1, reach.max(initial=1)
        )
        lost, host = lost[distance < reach[host]], host[distance < reach[host]]
        # The host must be a cell that was there beside the lost one, and one that it can pull.
        before = inward[host]
        matters = (before >= 0) & (spots.contrast[tip[lost]] > _LEAST_PULL * spots.contrast[before])
        tip, velocity, host = tip[lost][matters], velocity[lost][matters], host[matters]
        for frames in range(1, longest + 1):
            elapsed = clock.between(spots.frame[tip], spots.frame[tip] + direction * frames)
            predicted = spots.xy[tip] + elapsed[:, None] * velocity
            near = (host >= 0) & (np.hypot(*(spots.xy[host] - predicted).T) < reach[host])
            tip, velocity, host = tip[near], velocity[near], host[near]
            found[host] = True
            host = outward[host]
    return found


def bridged(
    spots: Spots,
    following: Ints,
    motion: StepModel,
    shape: tuple[int, ...],
    longest: int,
    clock: FrameTimes = EVEN,
) -> Ints:
    """Return the links, with more across up to `longest` missed frames where only one fits."""
    preceding = _preceding(following)
    ends, starts = (
        _chain_ends(spots, following, preceding, clock),
        _chain_ends(spots, preceding, following, clock),
    )
    if not len(ends.spot):
        return following
    start_density = len(starts.spot) / (np.ptp(spots.frame) + 1) / math.prod(shape)
    deviation, pairs = motion.deviation, []
    for frames in range(2, longest + 2):
        frame = spots.frame[ends.spot]
        elapsed = clock.between(frame, frame + frames)
        ahead = frame + frames, spots.xy[ends.spot] + elapsed[:, None] * ends.velocity
        end, start, _ = nearest((spots.frame[starts.spot], spots.xy[starts.spot]), ahead, 3, np.inf)
        last, first, elapsed = ends.spot[end], starts.spot[start], elapsed[end]
        before, after = ends.velocity[end], starts.velocity[start]
        expected = spots.xy[last] + elapsed[:, None] * (before + after) / 2
        miss = np.hypot(*(spots.xy[first] - expected).T)
        speed = np.maximum(np.hypot(*before.T), np.hypot(*after.T))
        noise = np.hypot(deviation.jitter, deviation.blur / spots.contrast[last])
        allowed = np.minimum(
            2 * noise * np.sqrt(elapsed) + 0.25 * elapsed * speed,
            math.sqrt(_FALSE_BRIDGE_CHANCE / (math.pi * start_density * longest)),
        )
        # A cell that turned unseen cannot be told from another cell.
        miss = np.maximum(miss, np.hypot(*(after - before).T) * elapsed / 4)
        miss[elapsed > clock.longest] = np.inf
        pairs.append(np.column_stack([last, first, miss < allowed])[miss < 1.5 * allowed])
    last, first, fits = np.concatenate(pairs).T
    alone = (fits == 1) & (np.bincount(last)[last] == 1) & (np.bincount(first)[first] == 1)
    following = following.copy()
    following[last[alone]] = first[alone]
    return following


def _preceding(following: Ints) -> Ints:
    """Return each spot's predecessor, or −1."""
    preceding = np.full(len(following), -1)
    preceding[following[following >= 0]] = np.flatnonzero(following >= 0)
    return preceding


def _chain_ends(spots: Spots, outward: Ints, inward: Ints, clock: FrameTimes) -> _ChainEnds:
    """Return the spots that have an `inward` link but no `outward` one."""
    tip = np.flatnonzero((outward < 0) & (inward >= 0))
    inner = tip
    for _ in range(_VELOCITY_STEPS):
        inner = np.where(inward[inner] >= 0, inward[inner], inner)
    elapsed = clock.between(spots.frame[inner], spots.frame[tip])
    return _ChainEnds(tip, (spots.xy[tip] - spots.xy[inner]) / elapsed[:, None])
