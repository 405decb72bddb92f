"""One spot for one cell whatever its length, and the measurement of that length.

A dividing cell or a filament shows several peaks, and in one frame looks like cells that touch. So
spots that touch are gathered into a body, and bodies are followed from frame to frame. One that
keeps its length while it swims along its own axis, or that is rigid for seconds, is one cell. So is
a briefly seen body, if most bodies of its length and mass are.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree
from scipy.special import erf

from runtumble._jit.compiler import inlined, kernel
from runtumble.aliases import Bools, Floats, Ints, Singles
from runtumble.tracking import chains
from runtumble.tracking.appearance import Appearance
from runtumble.tracking.image_filters import BandpassFilter, local_maxima
from runtumble.tracking.link import nearest
from runtumble.tracking.spots import (
    MASS,
    WIDTH_PER_SD,
    XX,
    XY,
    YY,
    Spots,
    X,
    Y,
    edge_distance,
    principal_sds,
)

_LENGTH_PER_SD = math.sqrt(12)  # of an even rod
_SEPTUM = 1.8  # cell widths between the ends of two patches, up to which they may be one cell
_HALVES = 2.0  # the greatest ratio of masses between the halves of a dividing cell
# A body's length over its width, from which it may show several peaks, and from which it is too
# slender to be two cells that touch.
_LONG, _SLENDER = 2.2, 5.5
_LARGE = 4.0  # times a usual spot's length
_STEADY = 1.35  # the greatest factor by which one cell's length or mass changes in a frame
_LEAST_STEPS, _LEAST_TRAVEL, _ALONG_AXIS = 4, 1.2, 0.6  # steps, own lengths, share of their squares
_SWIMMING_SPREAD, _RIGID_SPREAD = 0.2, 0.06  # the sd of the log of its length
_RIGID_SECONDS = 2.0
_SIZE_SCALES = np.array([0.15, 0.3])  # within which logs of length and of mass are alike
# Two cells may swim in line by chance. So a body must travel this many lengths, or else this share
# of the like bodies must be proven too. With a larger share, it needs no proof of its own.
_FAR, _SOME, _MOST = 4.0, 0.3, 0.6
_FEW = 0.1  # of all bodies: so few proven ones are what chance gives in a crowd
_OFTEN_SPLIT = 0.5  # of a cell's frames
_ROD_LENGTHS = np.array([0.1, 2, 3, 4.5, 7, 11, 18, 30, 50])  # times a cell's sd


class KnownBodies(NamedTuple):
    """The sizes of the bodies with several peaks, and which were shown to be one cell."""

    sizes: Floats
    proven: Bools

    def share_proven(self, sizes: Floats) -> Floats:
        """Return, for each of these sizes, the share of such bodies that were proven."""
        if self.proven.sum() <= _FEW * len(self.proven):
            return np.zeros(len(sizes))
        every = len(self.sizes) // 2000 + 1
        tree, proven = KDTree(self.sizes[::every]), np.append(self.proven[::every], False)
        rough, each = np.unique(np.rint(3 * sizes) @ [1, 1j] / 3, return_inverse=True)
        asked = np.column_stack([rough.real, rough.imag])
        near = tree.query(asked, list(range(1, 41)), distance_upper_bound=1)[1]
        return (proven[near].sum(axis=1) / np.maximum((near < tree.n).sum(axis=1), 1))[each]


class _Bodies(NamedTuple):
    """The long bodies of a movie, sorted by frame."""

    spots: Spots  # one for each body, whose `body` has its own moments
    lead: Ints  # the spot that stands for each
    of_spot: Ints  # each spot's body, or −1
    split: Bools  # whether it is more than its lead's patch
    stray: Bools  # per spot: whether it is connected to a higher one, but in no body with it

    @property
    def sizes(self) -> Floats:
        """The logs of each body's length and mass, scaled so that like bodies are within 1."""
        logs = np.log(np.column_stack([self.spots.sds[:, 0], self.spots.body[:, MASS]]))
        return logs / _SIZE_SCALES


def whole_cells(spots: Spots, width: float, fps: float) -> tuple[Spots, Bools, KnownBodies]:
    """Join the parts of each long cell into one spot.

    Returns the spots, which of them are parts of something far larger than a cell, and the sizes
    at which bodies proved to be single cells.
    """
    bodies = _long_bodies(spots, width)
    labels, proven, beyond_doubt = _behaves_as_one_cell(bodies.spots, fps)
    split, sizes, (along, across) = bodies.split, bodies.sizes, bodies.spots.sds.T
    # A long cell that is mostly one patch has a neighbour in it if it is heavier than usual.
    often = (np.bincount(labels, split) >= _OFTEN_SPLIT * np.bincount(labels))[labels]
    mass = bodies.spots.body[:, MASS]
    alone = np.bincount(labels, mass * ~split) / np.maximum(np.bincount(labels, ~split), 1)
    proven &= often | (mass < 1.1 * alone[labels])
    known = KnownBodies(sizes[split], proven[split])
    joined, hidden = split & proven & beyond_doubt, np.zeros_like(split)
    joined[split] |= known.share_proven(sizes[split]) > np.where(proven[split], _SOME, _MOST)
    if joined.any():
        joined |= split & (along > _SLENDER * across) & (along < 1.2 * along[joined].max())
        cells = (np.bincount(labels, joined) >= _OFTEN_SPLIT * np.bincount(labels))[labels]
        hidden = _in_contact(bodies.spots, joined | cells, round(fps))
    whole, kept = _replaced(spots, bodies, joined, hidden)
    usual = np.median(whole.sds[:, 0]) if len(kept) else np.inf
    large = split & ~joined & (along > _LARGE * usual)
    attached = np.append(large, False)[bodies.of_spot[kept]]
    stray = bodies.stray & ~np.append(joined, False)[bodies.of_spot]
    return whole, attached | stray[kept], known


def whole_still_cells(spots: Spots, width: float, known: KnownBodies) -> tuple[Spots, Ints]:
    """Join the still objects that look like long moving cells. Also return which spots are left."""
    bodies = _long_bodies(spots, width)
    joined = bodies.split & (known.share_proven(bodies.sizes) > _MOST)
    return _replaced(spots, bodies, joined, np.zeros_like(joined))


def without_partial_cells(
    spots: Spots, following: Ints, width: float, shape: tuple[int, ...]
) -> Ints:
    """Return the links without those on which only a part of a long cell is seen.

    Its centre would then jump, or lag as the cell crosses the picture's edge.
    """
    half, labels = spots.half_length, chains.labels_of(following)
    before, after = spots.sds[:, 0], spots.sds[following, 0]
    jumps = np.maximum(before, after) > 1.15 * _STEADY * np.minimum(before, after)
    jumps &= np.maximum(half, half[following]) > width
    # A cell's own length is near the greatest that it shows.
    usual = (np.bincount(labels, half**3) / np.maximum(np.bincount(labels, half**2), 1e-9))[labels]
    long = np.flatnonzero(usual > 0.75 * width)
    reach = 1.1 * usual[long, None] * _axes(spots.body[long])
    cut = np.zeros(len(following), dtype=bool)
    ends = (edge_distance(spots.xy[long] + side * reach, shape) for side in (-1, 1))
    cut[long] = np.minimum(*ends) < 0.25 * width
    return chains.without(np.where(jumps, -1, following), cut)


def lengths_of(sds: Singles, appearance: Appearance | None) -> Floats:
    """Return the length in pixels, at half its contrast, of each cell whose patch has these sds.

    They are compared with the patches that the same filter makes of drawn rods, which takes out
    its blur. With no appearance, they are the sds of segmented rods with round ends.
    """
    along, across = sds.T.astype(float)
    if not appearance:
        return _LENGTH_PER_SD * along + (4 - _LENGTH_PER_SD) * across
    sd = min(appearance.sd, 3.4)  # the filter shrinks larger cells to about this
    blur, rows, columns = 0.8 * sd, math.ceil(24 * sd), math.ceil(80 * sd)
    x, halves = np.arange(columns) - columns / 2 + 0.3, _ROD_LENGTHS[:, None, None] * sd / 2
    profile = erf((halves - x) / (2**0.5 * blur)) + erf((halves + x) / (2**0.5 * blur))
    rods = profile * np.exp(-0.5 * ((np.arange(rows)[:, None] - rows / 2 + 0.3) / blur) ** 2)
    picture = (rods / rods.max(axis=(1, 2), keepdims=True)).reshape(-1, columns).astype(np.float32)
    bandpass = BandpassFilter(picture, 1, sd, appearance.aspect)
    filtered = bandpass.of(picture)
    peaks = local_maxima(filtered, np.float32(0.2 * filtered.max()))
    _, moments = bandpass.patches(filtered, peaks)
    drawn = principal_sds(moments[moments[:, MASS] > 0])
    ratios, lines = drawn[:, 0] / drawn[:, 1], _ROD_LENGTHS * sd / drawn[:, 1]
    line = along * np.interp(along / across, ratios, lines / ratios)
    # A round cell is as long as it is wide.
    smoothing = bandpass.smoothing * bandpass.factor
    blurred = np.quantile(across, 0.25) / drawn[2, 1] * math.hypot(blur, smoothing)
    smoothing *= appearance.sd / sd
    width = WIDTH_PER_SD * math.sqrt(max(blurred**2 - smoothing**2, 0.25))
    return np.cbrt(line**3 + width**3)


def _axes(moments: Singles) -> Floats:
    """Return unit vectors along the longest axes of patches."""
    angle = np.arctan2(2 * moments[:, XY], moments[:, XX] - moments[:, YY]).astype(float) / 2
    return np.column_stack([np.cos(angle), np.sin(angle)])


def _long_bodies(spots: Spots, width: float) -> _Bodies:
    """Gather the spots that touch, and return the bodies that are long."""
    count, centres = len(spots.frame), spots.xy + spots.body[:, X:XX]
    order = np.argsort(spots.frame * 1e5 + centres[:, 1], kind="stable")
    group, moments = _gathered(order, spots.frame, centres, spots.body, _SEPTUM * width)
    sds = principal_sds(moments)
    # Two long cells that cross are not slender, but each is long beside its own width.
    lead = np.flatnonzero((moments[:, MASS] > 0) & (sds[:, 0] > _LONG * spots.sds[:, 1]))
    number = np.full(count, -1)
    number[lead] = np.arange(len(lead))
    moments, sds = moments[lead], sds[lead].astype(np.float32)
    xy = centres[lead] + moments[:, X:XX]
    moments[:, X:XX] = 0
    whole = Spots(spots.frame[lead], xy, spots.contrast[lead], sds, moments.astype(np.float32))
    split = np.hypot(*(xy - spots.xy[lead]).T) > 0.1 * width
    return _Bodies(whole, lead, number[group], split, spots.body[group, MASS] < 0)


def _behaves_as_one_cell(bodies: Spots, fps: float) -> tuple[Ints, Bools, Bools]:
    """Link the bodies from frame to frame, and judge whether each moves as a single cell.

    Returns each body's chain, whether it does, and whether that lasts too long to be chance.
    """
    length, count = _LENGTH_PER_SD * bodies.sds[:, 0].astype(float), len(bodies.frame)
    if not count:
        return np.zeros(0, dtype=np.int64), np.zeros(0, dtype=bool), np.zeros(0, dtype=bool)
    here, ahead = (bodies.frame, bodies.xy), (bodies.frame + 1, bodies.xy)
    source, target, distance = nearest(here, ahead, 1, 2 * length.max())
    logs = np.log([length, bodies.body[:, MASS]])
    same = np.abs(logs[:, source] - logs[:, target]).max(axis=0) < math.log(_STEADY)
    same &= distance < 2 * length[source]
    source, target = source[same], target[same]
    alone = np.bincount(target)[target] == 1
    source, target = source[alone], target[alone]
    following = np.full(count, -1)
    following[source] = target
    labels = chains.labels_of(following)

    steps = bodies.xy[target] - bodies.xy[source]
    along, moved = (
        np.bincount(labels[source], squares, count)
        for squares in (
            (steps * _axes(bodies.body[source])).sum(axis=1) ** 2,
            (steps**2).sum(axis=1),
        )
    )
    frames = np.maximum(np.bincount(labels, None, count), 1)
    mean = np.bincount(labels, logs[0], count) / frames
    spread = np.sqrt(np.bincount(labels, (logs[0] - mean[labels]) ** 2, count) / frames)
    swims = (frames > _LEAST_STEPS) & (along > _ALONG_AXIS * moved) & (spread < _SWIMMING_SPREAD)
    travel = chains.farthest(bodies, labels) / np.exp(mean)
    swims &= travel > _LEAST_TRAVEL
    rigid = (frames > max(_RIGID_SECONDS * fps, 3 * _LEAST_STEPS)) & (spread < _RIGID_SPREAD)
    along, across = bodies.sds.T
    long_enough = (rigid | (travel > _FAR))[labels] | (along > _SLENDER * across)
    return labels, (swims | rigid)[labels] & (along > _LONG * across), long_enough


def _in_contact(bodies: Spots, cells: Bools, longest: int) -> Bools:
    """Flag the bodies in which one of these `cells` has met another, for up to `longest` frames.

    Its parts would be taken for cells of their own there.
    """
    hidden, others = np.zeros(len(cells), dtype=bool), np.flatnonzero(~cells)
    among = bodies.frame[others], bodies.xy[others]
    reach = 0.6 * _LENGTH_PER_SD * bodies.sds[:, 0]
    for direction in (1, -1) if len(others) else ():
        here = np.flatnonzero(cells)
        mass = bodies.body[here, MASS]
        for _ in range(longest):
            to = bodies.frame[here] + direction, bodies.xy[here]
            source, near, distance = nearest(among, to, 1, float(reach.max()))
            here, mass = others[near], mass[source]
            met = (distance < reach[here]) & (bodies.body[here, MASS] > 1.1 * mass)
            here, mass = here[met], mass[met]
            hidden[here] = True
            if not len(here):
                break
    return hidden


def _replaced(spots: Spots, bodies: _Bodies, joined: Bools, hidden: Bools) -> tuple[Spots, Ints]:
    """Put the `joined` bodies in place of their spots, and drop the spots of the `hidden` ones."""
    keep = ~np.append(joined | hidden, False)[bodies.of_spot]
    keep[bodies.lead[joined]] = True
    kept = np.flatnonzero(keep)
    spots, rows = spots.take(kept), np.searchsorted(kept, bodies.lead[joined])
    for column, whole in zip(spots, bodies.spots, strict=True):
        np.asarray(column)[rows] = np.asarray(whole)[joined]
    return spots, kept


@inlined
def _radius(moments: Singles, i: int, dx: float, dy: float) -> float:
    """Return how far a body reaches from its centre along (dx, dy), as a share of that vector."""
    xx, xy, yy = moments[i, XX], moments[i, XY], moments[i, YY]
    return math.sqrt(3 * (xx * yy - xy * xy) / (yy * dx * dx - 2 * xy * dx * dy + xx * dy * dy))


@kernel
def _gathered(
    order: Ints, frame: Ints, centres: Floats, body: Singles, septum: float
) -> tuple[Ints, Floats]:
    """Return each spot's group, named by its heaviest spot, and the group's moments about that one.

    First, a spot that is connected to a higher one is given to the body that covers it. Then two
    bodies of like mass belong together if each is the other's nearest, and they are at most a
    `septum` apart. Nearness is measured in their own radii, which favours those that lie end to
    end. `order` sorts the spots by frame and y.
    """
    group, partner = np.arange(len(order)), np.arange(len(order))
    nearness, masses = np.zeros(len(order)), np.abs(body[:, MASS])
    for pairing in (False, True):
        for k in range(len(order)):
            i = order[k]
            if group[i] != i or not (pairing or body[i, MASS] > 0):
                continue
            reach = 2 * math.sqrt(3 * (body[i, XX] + body[i, YY])) + septum
            for direction in (-1, 1):
                for m in range(k + direction, len(order) if direction > 0 else -1, direction):
                    j = order[m]
                    dx, dy = centres[j, 0] - centres[i, 0], centres[j, 1] - centres[i, 1]
                    if frame[j] != frame[i] or abs(dy) > reach:
                        break
                    if abs(dx) > reach or (group[j] != j if pairing else body[j, MASS] > 0):
                        continue
                    share = _radius(body, i, dx, dy) + _radius(body, j, dx, dy)
                    ratio = masses[i] / masses[j]
                    if not pairing and share > max(nearness[j], 0.5 if ratio > _HALVES else 0.85):
                        group[j], nearness[j] = i, share
                    is_near = share > nearness[i] and (1 - share) * math.hypot(dx, dy) < septum
                    if pairing and is_near and 1 / _HALVES < ratio < _HALVES:
                        partner[i], nearness[i] = j, share
    for i in range(len(order)):
        masses[i] *= group[i] == i  # the body that covers it has its mass already
    for i in range(len(order)):
        j = partner[i]
        if partner[j] == i and (masses[i], i) < (masses[j], j):
            group[i] = j
    moments = np.zeros((len(order), 6))
    for i in range(len(order)):
        lead = group[i] = group[group[i]]
        mass, dx, dy = masses[i], centres[i, 0] - centres[lead, 0], centres[i, 1] - centres[lead, 1]
        moments[lead, MASS] += mass
        moments[lead, X] += mass * dx
        moments[lead, Y] += mass * dy
        moments[lead, XX] += mass * (body[i, XX] + dx * dx)
        moments[lead, XY] += mass * (body[i, XY] + dx * dy)
        moments[lead, YY] += mass * (body[i, YY] + dy * dy)
    for i in range(len(order)):
        if moments[i, MASS] > 0:
            for column in range(X, 6):
                moments[i, column] /= moments[i, MASS]
            x, y = moments[i, X], moments[i, Y]
            moments[i, XX] -= x * x
            moments[i, XY] -= x * y
            moments[i, YY] -= y * y
    return group, moments
