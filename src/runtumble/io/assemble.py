"""Turning a reader's points into Tracks, with the same steps for every format.

Incomplete points are left out and the rest are sorted. Tracks that divide or merge are cut into
unbranched segments, and a z column that holds no depth is dropped. Times and positions are then
calibrated by `clock` and `lengths`.
"""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from runtumble.aliases import Bools, Floats, Ints
from runtumble.errors import InputError
from runtumble.io.clock import read_clock
from runtumble.io.lengths import (
    Scale,
    cell_lengths,
    notices_on_lengths,
    notices_on_speed,
    read_lengths,
)
from runtumble.io.points import Points, PointSteps
from runtumble.io.stamps import resampled
from runtumble.io.tables.values import natural_key
from runtumble.io.units import MICRONS_IN
from runtumble.messages import count_of
from runtumble.tracks.table import Source, Tracks, offsets_of

_NEAREST_RATIO = 2.0  # every other point must be this many times farther away
_MAX_BRANCHES = 2000  # in one frame; the comparison takes their square in memory

# Imaris gives the spots of a 2D image a z that varies by nanometres.
_FLAT_Z_RANGE = 0.02  # µm or slices
_FLAT_Z_FRACTION = 1e-3  # of the extent in x or y
_MIN_Z_STEPS = 30
_Z_SAMPLE_STEPS = 1000

# Spots with the id -1 are unlinked if their steps are over this many times those of a real track.
_UNLINKED_STEP_RATIO = 5


def assemble(points: Points, source: Source, fps: float | None, scale: Scale) -> Tracks:
    """Sort, check and calibrate one recording's points, and return them as Tracks.

    `fps` and `scale` override the file's calibration. The notices do not name the file.
    """
    points = _complete_points(_without_unlinked(_without_flat_z(_without_empty_clock(points))))
    _refuse_constant_time(points)
    if points.links is not None or not _is_in_order(points):
        points = _sorted_and_unbranched(points)
    counts = np.diff(np.searchsorted(points.track, np.arange(len(points.ids) + 1)))
    if counts.max() < 2:
        raise InputError(
            f"{points.name} has no tracks: no two points share a track id. Link the spots in "
            "the tracker before exporting, or name the right column with --columns track=TITLE."
        )
    offsets = offsets_of(counts[counts > 0])
    with ThreadPoolExecutor(1) as background:
        lengths = background.submit(read_lengths, points, scale)
        clock = read_clock(points, offsets, fps)
    dims = len(points.axes)
    points = _without_counting_z(points, offsets, clock.frame)
    if len(points.axes) == dims:
        positions, unit = lengths.result()
    else:
        positions, unit = read_lengths(points, scale)
    tracks = Tracks(
        ids=points.ids[counts > 0],
        offsets=offsets,
        frame=clock.frame,
        t=np.ascontiguousarray(clock.t),
        positions=positions,
        fps=float(clock.fps),
        sources=(replace(source, cell_lengths=cell_lengths(points, scale)),),
        source_index=np.zeros(len(offsets) - 1, dtype=np.int64),
        length_unit=unit,
        notices=(*points.notices, *clock.notices, *notices_on_lengths(points, scale, clock.timed)),
        rows=points.rows,
    )
    if clock.place is not None:
        tracks = on_grid(tracks, clock.place)
    return replace(tracks, notices=(*tracks.notices, *notices_on_speed(tracks)))


def on_grid(tracks: Tracks, place: Floats) -> Tracks:
    """Resample tracks whose points lie at `place`, in frames, onto the whole frames."""
    nearest, frame, positions = resampled(place, tracks.track_index, tracks.positions)
    counts = np.bincount(tracks.track_index[nearest], minlength=tracks.n_tracks)
    return replace(
        tracks,
        ids=tracks.ids[counts > 0],
        source_index=tracks.source_index[counts > 0],
        offsets=offsets_of(counts[counts > 0]),
        frame=frame,
        t=tracks.t[0] + (frame - place[0]) / tracks.fps,
        positions=positions,
        rows=None if tracks.rows is None else tracks.rows[nearest],
    )


def _without_empty_clock(points: Points) -> Points:
    """Drop a time or frame column that is empty, if the other is there."""
    if points.time is None or points.frame is None:
        return points
    if np.isnan(points.time).all():
        return replace(points, time=None)
    return replace(points, frame=None) if np.isnan(points.frame).all() else points


def _without_unlinked(points: Points) -> Points:
    """Remove the track id -1, which many trackers give to every spot that they could not link."""
    if points.ids.dtype.kind != "i" or len(points.ids) < 2 or points.ids[0] != -1:
        return points
    repeats, step = _repeats_and_median_step(points, 0)
    _, usual = _repeats_and_median_step(points, 1)
    if not repeats and step <= _UNLINKED_STEP_RATIO * usual:
        return points  # a track like any other
    return replace(points, track=np.where(points.track == 0, -1, points.track))


def _repeats_and_median_step(points: Points, track: int) -> tuple[bool, float]:
    """Return whether a track has two points at one time, and its median step."""
    chosen = np.flatnonzero(points.track == track)
    chosen = chosen[np.argsort(points.clock[chosen])]
    steps = np.hypot(*(np.diff(axis[chosen]) for axis in points.axes[:2]))
    steps = steps[np.isfinite(steps)]
    repeats = bool(np.any(np.diff(points.clock[chosen]) == 0))
    return repeats, float(np.median(steps)) if len(steps) else np.inf


def _complete_points(points: Points) -> Points:
    """Keep the points that have a track, a time and a position, with a notice about the rest."""
    columns = [c for c in (*points.axes, points.frame, points.time) if c is not None]
    if (
        len(points.track)
        and points.track.min() >= 0
        and not any(np.isnan(c.max()) for c in columns)
    ):
        return points
    empty = [np.isnan(column) for column in columns]
    incomplete, linked = np.logical_or.reduce(empty), points.track >= 0
    keep = linked & ~incomplete
    if not keep.any():
        why = "it has no rows of data"
        if linked.any():
            why = "every row lacks a time or a position"
        elif len(keep):
            why = "none of its spots belongs to a track"
        raise InputError(f"{points.name} has no tracks: {why}. Check the export.")
    if unlinked := int(np.count_nonzero(~linked & ~np.logical_and.reduce(empty))):
        points = points.noting(f"Left out {count_of(unlinked, 'spot')} with no track.")
    if lost := int(np.count_nonzero(linked & incomplete)):
        points = points.noting(
            f"Left out {count_of(lost, 'point')} with an empty time or position."
        )
    return points.take(np.flatnonzero(keep))


def _refuse_constant_time(points: Points) -> None:
    """Raise if every point is at the same time."""
    clock = points.clock
    if len(clock) <= len(points.ids) or clock[0] != clock[-1] or np.any(clock != clock[0]):
        return
    column = "PID" if points.format == "MTrackJ" else "TITLE"
    cause = "the image had no frame interval"
    if points.frame is not None:
        cause = "the movie's frames were taken for z slices"
    raise InputError(
        f"{points.name}: every point is at the same time, {clock[0]:g}, as when {cause}. Set the "
        "frames and the frame interval in ImageJ's Image > Properties, and export again. Or, if a "
        f"column counts the frames with none skipped, give --columns t=none,frame={column} "
        "and --fps."
    )


def _is_in_order(points: Points) -> bool:
    """Return whether the points come track by track, each later than the one before."""
    track, clock = points.track, points.clock
    in_order = (track[1:] == track[:-1]) & (clock[1:] > clock[:-1])
    return bool(np.all(in_order | (track[1:] > track[:-1])))


def _sorted_and_unbranched(points: Points) -> Points:
    """Return unbranched tracks in order of id and time, whatever the order of the file's rows."""
    points = _without_padding_rows(_sorted(points))
    if points.links is not None or (points.may_branch and _repeats(points).any()):
        by_position = points.take(np.lexsort((*points.axes, points.clock, points.track)))
        points = _sorted(_cut_branches(by_position))
    _refuse_repeats(points)
    return points


def _without_padding_rows(points: Points) -> Points:
    """Drop the rows that pad an oversized matrix, which have one number for time and position."""
    repeats = _repeats(points)
    x, y = points.axes[:2]
    padding = (x == y) & (x == points.clock)
    if not (repeats & padding[1:] & padding[:-1]).any():
        return points
    padding &= x == x[1:][repeats & padding[1:] & padding[:-1]][0]
    return points.take(np.flatnonzero(~padding)).noting(
        f"Left out {count_of(int(padding.sum()), 'row')} of padding, with {x[padding][0]:g} for "
        "the time and the position."
    )


def _sorted(points: Points) -> Points:
    """Sort the points by track, and within each track by time."""
    keys = _digits(points.track, len(points.ids))
    if np.any(points.clock[1:] < points.clock[:-1]):
        rank, times = pd.factorize(points.clock, sort=True)
        keys = _digits(rank, len(times)) + keys
    return points.take(np.lexsort(keys))


def _digits(values: Ints, bound: int) -> list[NDArray[np.uint16]]:
    """Split values into 16-bit digits, the lowest first, which NumPy sorts in linear time."""
    shifts = range(0, bound.bit_length(), 16)
    return [(values >> shift if shift else values).astype(np.uint16) for shift in shifts]


def _repeats(points: Points) -> Bools:
    """Mark each sorted point that has the same track and time as the next one."""
    return (points.track[1:] == points.track[:-1]) & (points.clock[1:] == points.clock[:-1])


def _refuse_repeats(points: Points) -> None:
    """Raise if a track has two points at one time."""
    repeats = _repeats(points)
    if not repeats.any():
        return
    first = int(repeats.argmax())
    when = f"{'at time' if points.frame is None else 'in frame'} {points.clock[first]:.10g}"
    other = f" (the other is at {points.place(first)})" if points.place else ""
    raise InputError(
        f"{points.where(first + 1)}: two points {when}{other}. Remove the duplicate, or give each "
        "cell its own id. If the table joins several recordings, name their column with "
        "--columns file=TITLE."
    )


def _cut_branches(points: Points) -> Points:
    """Make each segment of a branching track a track of its own: 7 becomes 7_1, 7_2 and 7_3.

    `points` are sorted by track and time. The result keeps every one of them, in the same order.
    """
    links = _nearest_links(points) if points.links is None else points.links
    heads, segment = np.unique(_chain_heads(links, points), return_inverse=True)
    parent = points.track[heads]
    is_cut = np.bincount(parent)[parent] > 1
    if not is_cut.any():
        return points
    names = _segment_names([str(name) for name in points.ids], parent, is_cut)
    order = sorted(range(len(names)), key=lambda i: natural_key(names[i]))
    notice = (
        f"{count_of(len(set(parent[is_cut])), 'dividing or merging track')} cut into "
        f"{is_cut.sum():,} unbranched pieces, with names like {names[is_cut.argmax()]}."
    )
    if points.links is None:
        notice += (
            " The file has several points of such a track in one frame, but not their links: "
            "each branch was followed only while its next point was clearly the nearest."
        )
    ids = np.array(names, dtype=object)[order]
    return replace(points, ids=ids, track=np.argsort(order)[segment]).noting(notice)


def _chain_heads(links: Ints, points: Points) -> Ints:
    """Return for each point the first point of its chain, which ends where links fork or join."""
    size = len(points.track)
    pairs = np.unique(links.min(axis=1) * size + links.max(axis=1))
    early, late = np.divmod(pairs, size)
    unbranched = (np.bincount(early)[early] == 1) & (np.bincount(late)[late] == 1)
    unbranched &= points.clock[early] < points.clock[late]
    unbranched &= points.track[early] == points.track[late]
    head = np.arange(size)
    head[late[unbranched]] = early[unbranched]
    while not np.array_equal(further := head[head], head):
        head = further
    return head


def _nearest_links(points: Points) -> Ints:
    """Infer the links between a track's successive frames, where they have equally many points."""
    new_frame = (np.diff(points.track) != 0) | (np.diff(points.clock) != 0)
    starts = np.flatnonzero(np.concatenate([[True], new_frame]))
    sizes = np.diff(starts, append=len(points.track))
    continues = (np.diff(points.track[starts]) == 0) & (np.diff(sizes) == 0)
    starts, sizes = starts[:-1][continues], sizes[:-1][continues]
    links = [starts[sizes == 1, None] + np.array([0, 1])]
    positions = np.column_stack(points.axes)
    several = (sizes > 1) & (sizes <= _MAX_BRANCHES)
    for start, size in zip(starts[several], sizes[several], strict=True):
        before, after = positions[start : start + 2 * size].reshape(2, size, -1)
        distance = np.linalg.norm(before[:, None] - after, axis=2)
        pairs = np.argwhere(_is_clearly_nearest(distance) & _is_clearly_nearest(distance.T).T)
        links.append(pairs + np.array([start, start + size]))
    return np.concatenate(links)


def _is_clearly_nearest(distance: Floats) -> Bools:
    """Mark the distance in each row that is much shorter than all the others, if one is."""
    second_nearest = np.partition(distance, 1, axis=1)[:, 1:2]
    return _NEAREST_RATIO * distance < second_nearest


def _segment_names(ids: list[str], parent: Ints, is_cut: Bools) -> list[str]:
    """Name each segment after its track, with a number if that track was cut."""
    number = np.arange(len(parent)) - np.searchsorted(parent, parent) + 1
    separator = "_"
    while any(separator in name for name in ids):  # so that no segment takes another track's name
        separator += "_"
    return [
        f"{ids[track]}{separator}{n}" if cut else ids[track]
        for track, n, cut in zip(parent, number, is_cut, strict=True)
    ]


def _without_flat_z(points: Points) -> Points:
    """Drop z if it varies by no more than rounding."""
    if len(points.axes) == 2 or len(z := points.axes[2]) == 0:
        return points
    low, high = np.fmin.reduce(z), np.fmax.reduce(z)
    if low < high and not _is_negligible(high - low, points):
        return points
    if low == high:  # as trackers write it for a single plane
        return _in_2d(points)
    state = "empty" if np.isnan(low) else "all but constant"
    return _in_2d(points).noting(f"z is {state}, so the tracks are 2D.")


def _without_counting_z(points: Points, offsets: Ints, frame: Ints) -> Points:
    """Drop z if it only counts the frames, as when ImageJ takes a movie for a z stack."""
    if len(points.axes) == 2:
        return points
    z, steps = points.axes[2], PointSteps(offsets)
    sampled = steps.first(_Z_SAMPLE_STEPS)
    if len(sampled) < _MIN_Z_STEPS:
        return points
    rises = (z[sampled + 1] - z[sampled]) / (frame[sampled + 1] - frame[sampled])
    rise = float(np.median(rises))
    if rise <= 0 or np.abs(rises - rise).max() > 0.05 * rise:
        return points
    if np.abs(steps.of(z) / steps.of(frame) - rise).max() > 0.05 * rise:
        return points
    # A drawn line or helix may rise evenly too. A measured path is rough in x and y.
    kinks = np.diff(points.axes[0][:_Z_SAMPLE_STEPS], 2)
    is_rough = np.mean(kinks[1:] * kinks[:-1] < -1e-18) > 0.2
    if not is_rough or (len(offsets) <= 3 and np.any(z != np.rint(z))):
        return points
    return _in_2d(points).noting(
        "z counts the frames, as when a movie is taken for a stack of slices, so the tracks were "
        "read as 2D. --columns z=none confirms this."
    )


def _is_negligible(depth: float, points: Points) -> bool:
    """Return whether a range of z is tiny, both in itself and beside the extent in x and y."""
    microns = [MICRONS_IN.get(unit, 1.0) for unit in points.length_units]
    if depth * microns[2] > _FLAT_Z_RANGE:
        return False
    extents = [np.fmax.reduce(axis) - np.fmin.reduce(axis) for axis in points.axes[:2]]
    return bool(depth * microns[2] <= _FLAT_Z_FRACTION * max(extents) * microns[0])


def _in_2d(points: Points) -> Points:
    return replace(points, axes=points.axes[:2], length_units=points.length_units[:2])
