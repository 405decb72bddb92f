"""Cells that swim along a surface: the walls of a 3D recording, and steady circling in a 2D one.

A wall is a plane, level or a little tilted, at which cells gather and beyond which there are none.
Each file has its own floor, its own ceiling, both or neither.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from runtumble.aliases import Bools, Floats, Ints
from runtumble.estimate import Estimate
from runtumble.quantities.sample import Sample
from runtumble.tracks.geometry import frames_in, group_sums, room, stretches
from runtumble.tracks.ratios import Sums
from runtumble.tracks.table import Tracks

SIDES = ("low z", "high z")

_MOST_POINTS = 20_000  # to which a wall is fitted
_TILES = 4  # along x and along y, in each of which the outermost cells are found
# Distances are given as the time in which a cell swims them, so that no unit of length matters.
_THINNEST, _THICKEST = 0.01, 0.15  # s: the standard deviation of the heights of cells on a wall
_CLEARANCE = 0.1  # s: a cell that is nearer may seem to turn because it is about to arrive
_ARRIVED, _LEFT = 1.5, 4.0  # heights, in those standard deviations
_LEAST_ENRICHMENT = 2  # the density of cells at a wall, divided by that just beside it
_SURE_ENRICHMENT = 12  # Below this, the tracks must show the enrichment to be over 1.5,
_WALL_CHANCE = 0.005  # with this p-value.
_STEEPEST = 0.2  # a wall's slope
_MOST_BEYOND = 0.05  # of the points at a wall
_LEAST_SHARE, _LEAST_TRACKS = 0.03, 5  # on one wall
_SHORTEST_VISIT = 0.25  # s
_SETTLING = 0.15  # s after an arrival, in which the turn along the wall may pass for a tumble

_ARC = 0.3  # s: each of the four chords that show whether a run keeps bending one way
_LEAST_CIRCLING, _CIRCLING_CHANCE = 0.12, 1e-4


@dataclass(frozen=True, eq=False)
class Contacts:
    """Where each point of a 3D recording lies with respect to its walls."""

    side: Ints  # the index into SIDES of the wall that the cell is on, or -1
    settled: Bools  # on a wall, and past the turn with which it arrived
    clear: Bools  # far enough from the walls for its motion to be that of a free cell
    departures: Bools  # the last point of a visit that was seen to end


class _Wall(NamedTuple):
    heights: Floats  # of each point, into the liquid
    thickness: float


def find_contacts(sample: Sample) -> Contacts | None:
    """Find the walls of a 3D recording and the cells' visits to them, or None if there are none."""
    tracks, events = sample.tracks, sample.events
    if tracks.dims != 3 or tracks.n_tracks < _LEAST_TRACKS:
        return None
    speed = float(np.average(np.nan_to_num(events.speed), weights=events.duration))
    side, clear, start = np.full(tracks.n_points, -1), np.ones(tracks.n_points, dtype=bool), 0
    for recording in tracks.recordings():
        span = slice(start, start := start + recording.n_points)
        for index, inwards in enumerate((1, -1)):
            if wall := _find_wall(recording, inwards, speed):
                side[span][_visits(recording, wall)] = index
                clear[span] &= wall.heights > max(_LEFT * wall.thickness, _CLEARANCE * speed)
    if side.max() < 0:
        return None
    on_wall = side >= 0
    since, until = room(stretches(tracks, on_wall))
    before, after = room(tracks.segment_offsets)
    settled = on_wall & ((since >= frames_in(_SETTLING, tracks)) | (since == before))
    # Scraps of track show no bend, and a cell that is lost at once may not have left.
    clear &= np.add(*room(stretches(tracks, clear))) >= 3
    departures = on_wall & (until == 0) & (after >= frames_in(_SHORTEST_VISIT, tracks))
    return Contacts(side, settled, clear, departures)


def _find_wall(tracks: Tracks, inwards: int, speed: float) -> _Wall | None:
    """Fit a plane to the outermost layer of cells, and return it if it is a wall."""
    every = math.ceil(tracks.n_points / _MOST_POINTS)
    places = tracks.positions[:, :2] - tracks.positions[:, :2].mean(axis=0)
    design = np.column_stack([np.ones(tracks.n_points), places])
    depth = inwards * tracks.positions[:, 2]
    x, z = design[::every], depth[::every]
    plane, thickness = _outer_plane(x, z), _THICKEST * speed / 2
    # If z is rounded to the planes of a stack, each plane would pass for a thin layer of cells.
    thinnest = max(_THINNEST * speed, np.diff(np.unique(z), append=np.inf).min() / 3)
    for _ in range(12):
        # Mean shift draws the plane to the densest layer. Its outer side holds no free cells.
        heights = z - x @ plane
        near = np.abs(heights) < 2.5 * thickness
        if near.sum() < 10:
            return None
        plane += np.linalg.lstsq(x[near], heights[near], rcond=None)[0]
        heights = z[near] - x[near] @ plane
        plane[0] += (middle := np.median(heights))
        thickness = max(middle - np.quantile(heights, 0.16), thinnest)
    heights = (z - x @ plane) / thickness
    at_wall, beside = np.abs(heights) < 2, (np.abs(heights - _LEFT - 4) < 4) / 2
    # A few cells that happen to swim along the edge of a small recording make no wall.
    track = tracks.track_index[::every]
    excess = Sums(group_sums(track, at_wall - 1.5 * beside, 0), np.ones(track[-1] + 1)).pooled()
    enrichment = at_wall.sum() / max(beside.sum(), 1)
    if (
        thickness > _THICKEST * speed
        or math.hypot(*plane[1:]) > _STEEPEST
        or enrichment < _LEAST_ENRICHMENT
        or at_wall.mean() < _LEAST_SHARE
        or not (enrichment > _SURE_ENRICHMENT or (excess and excess.chance < _WALL_CHANCE))
        or np.count_nonzero(heights < -2 * _LEFT) > _MOST_BEYOND * at_wall.sum()
    ):
        return None
    wall = _Wall(depth - design @ plane, float(thickness))
    visitors = np.unique(tracks.track_index[_visits(tracks, wall)])
    return wall if len(visitors) >= _LEAST_TRACKS else None


def _outer_plane(design: Floats, depth: Floats) -> Floats:
    """Return a first estimate of a wall: the plane that best fits each tile's outermost cells."""
    columns = [np.argsort(np.argsort(x)) * _TILES // len(x) for x in design.T[1:]]
    tile = columns[0] * _TILES + columns[1]
    order, sizes = np.lexsort((depth, tile)), np.bincount(tile)
    outer = order[(np.cumsum(sizes) - sizes + sizes // 50)[sizes > 0]]
    x, z = design[outer], depth[outer]
    triples = np.indices((len(z),) * 3).reshape(3, -1).T
    triples = triples[(np.diff(triples) > 0).all(axis=1)]
    triples = triples[np.abs(np.linalg.det(x[triples])) > 1e-3 * np.ptp(x[:, 1:], axis=0).prod()]
    tilted = np.linalg.solve(x[triples], z[triples][..., None])[..., 0]
    planes = np.vstack([np.outer(z, [1, 0, 0]), tilted])
    heights = z - planes @ x.T
    # A tile may have no cell at the wall, but none can have cells beyond it, so those cost more.
    return planes[np.argmin(np.sqrt(np.where(heights < 0, -10 * heights, heights)).sum(axis=1))]


def _visits(tracks: Tracks, wall: _Wall) -> Bools:
    """Return the points from each arrival at the wall to the last contact before leaving it."""
    heights = wall.heights / wall.thickness
    offsets = stretches(tracks, heights < _LEFT)
    touching = np.where(heights < _ARRIVED, np.arange(tracks.n_points), np.nan)
    first, last = (
        np.repeat(end.reduceat(touching, offsets[:-1]), np.diff(offsets))
        for end in (np.fmin, np.fmax)
    )
    point = np.arange(tracks.n_points)
    return (first <= point) & (point <= last) & (last - first >= _SHORTEST_VISIT * tracks.fps)


def circling_share(sample: Sample) -> Estimate | None:
    """Return the least share of the running time in which cells circle in 2D, if any do.

    A free cell is as likely to bend either way, whichever way it has just bent. One on a surface
    keeps to its side. So the mean product of the signs of two bends that share no point is about
    the share that circles, or less if the circles are faint.
    """
    tracks, reach = sample.tracks, frames_in(_ARC, sample.tracks)
    if tracks.dims != 2 or tracks.n_tracks < 2 * _LEAST_TRACKS:
        return None
    position = tracks.positions[:, 0] + 1j * tracks.positions[:, 1]
    chord = np.roll(position, -reach) - position
    side = np.sign((np.roll(chord, -reach) * chord.conj()).imag)
    lag = 2 * reach + 1
    fits = sample.running & (room(sample.events.offsets)[1] >= lag + 2 * reach)
    mean = sample.over_points(side * np.roll(side, -lag) * fits, fits).pooled()
    if not mean or mean.freedom < 2 * _LEAST_TRACKS or mean.chance > _CIRCLING_CHANCE:
        return None
    return mean.estimate if mean.value > _LEAST_CIRCLING else None
