"""From a reader's points to Tracks: the same sorting, checks and calibration for every format."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from runtumble.aliases import Bools, Ints
from runtumble.errors import InputError
from runtumble.formats.branches import cut_branches
from runtumble.formats.clock import read_clock
from runtumble.formats.depth import without_counting_z, without_flat_z
from runtumble.formats.lengths import Scale, notices_on_lengths, read_lengths
from runtumble.formats.points import Points
from runtumble.tracks.table import Source, Tracks, offsets_of
from runtumble.words import count_of

_SCATTERED = 5  # times the step of a real track


def assemble(points: Points, source: Source, fps: float | None, scale: Scale) -> Tracks:
    """`fps` and `scale` override the file's calibration. The notices do not name the file."""
    points = _complete(_without_unlinked(without_flat_z(_with_filled_clock(points))))
    _refuse_stopped_clock(points)
    if points.links is not None or not _is_in_order(points):
        points = _untangled(points)
    counts = np.diff(np.searchsorted(points.track, np.arange(len(points.ids) + 1)))
    if counts.max() < 2:
        raise InputError(
            f"{points.name} has no tracks: no two points share a track id. Link the spots in "
            "the tracker before exporting, or name the right column with --columns track=TITLE."
        )
    offsets = offsets_of(counts[counts > 0])
    with ThreadPoolExecutor(1) as background:
        measuring = background.submit(read_lengths, points, scale)
        clock = read_clock(points, offsets, fps)
    dims, points = len(points.axes), without_counting_z(points, offsets, clock.frame)
    positions, unit = (
        measuring.result() if len(points.axes) == dims else read_lengths(points, scale)
    )
    return Tracks(
        ids=points.ids[counts > 0],
        offsets=offsets,
        frame=clock.frame,
        t=np.ascontiguousarray(clock.t),
        positions=positions,
        fps=float(clock.fps),
        sources=(source,),
        source_index=np.zeros(len(offsets) - 1, dtype=np.int64),
        length_unit=unit,
        notices=(*points.notices, *clock.notices, *notices_on_lengths(points, scale, clock.timed)),
        rows=points.rows,
    )


def _with_filled_clock(points: Points) -> Points:
    """Without a time or frame column that is empty, if the other is there."""
    if points.time is None or points.frame is None:
        return points
    if np.isnan(points.time).all():
        return replace(points, time=None)
    return replace(points, frame=None) if np.isnan(points.frame).all() else points


def _without_unlinked(points: Points) -> Points:
    """Many trackers give the id -1 to every spot that they could not link."""
    if points.ids.dtype.kind != "i" or len(points.ids) < 2 or points.ids[0] != -1:
        return points
    (repeats, step), (_, usual) = (_course(points, track) for track in (0, 1))
    if not repeats and step <= _SCATTERED * usual:
        return points  # a track like any other
    return replace(points, track=np.where(points.track == 0, -1, points.track))


def _course(points: Points, track: int) -> tuple[bool, float]:
    """Whether a track has two points at one time, and its median step."""
    chosen = np.flatnonzero(points.track == track)
    chosen = chosen[np.argsort(points.clock[chosen])]
    steps = np.hypot(*(np.diff(axis[chosen]) for axis in points.axes[:2]))
    steps = steps[np.isfinite(steps)]
    repeats = bool(np.any(np.diff(points.clock[chosen]) == 0))
    return repeats, float(np.median(steps)) if len(steps) else np.inf


def _refuse_stopped_clock(points: Points) -> None:
    clock = points.clock
    if len(clock) <= len(points.ids) or clock[0] != clock[-1] or np.any(clock != clock[0]):
        return
    column = "PID" if points.format == "MTrackJ" else "TITLE"
    cause = "the image had no frame interval"
    if points.frame is not None:
        cause = "the film's frames were taken for z slices"
    raise InputError(
        f"{points.name}: every point is at the same time, {clock[0]:g}, as when {cause}. Set the "
        "frames and the frame interval in ImageJ's Image > Properties, and export again. Or, if a "
        f"column counts the frames with none skipped, give --columns t=none,frame={column} "
        "and --fps."
    )


def _complete(points: Points) -> Points:
    """The points that have a track, a time and a position."""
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


def _is_in_order(points: Points) -> bool:
    """Whether the points come track by track, each later than the one before."""
    track, clock = points.track, points.clock
    in_order = (track[1:] == track[:-1]) & (clock[1:] > clock[:-1])
    return bool(np.all(in_order | (track[1:] > track[:-1])))


def _untangled(points: Points) -> Points:
    """Unbranched tracks in order of id and time. The order of a file's rows leaves no trace."""
    points = _without_filler_rows(_sorted(points))
    if points.links is not None or (points.may_branch and _repeats(points).any()):
        by_position = points.take(np.lexsort((*points.axes, points.clock, points.track)))
        points = _sorted(cut_branches(by_position))
    _refuse_repeats(points)
    return points


def _without_filler_rows(points: Points) -> Points:
    """A matrix that was made too large keeps rows with one number for the time and the position."""
    repeats = _repeats(points)
    x, y = points.axes[:2]
    filler = (x == y) & (x == points.clock)
    if not (repeats & filler[1:] & filler[:-1]).any():
        return points
    filler &= x == x[1:][repeats & filler[1:] & filler[:-1]][0]
    return points.take(np.flatnonzero(~filler)).noting(
        f"Left out {count_of(int(filler.sum()), 'row')} of padding, with {x[filler][0]:g} for the "
        "time and the position."
    )


def _sorted(points: Points) -> Points:
    keys = _digits(points.track, len(points.ids))
    if np.any(points.clock[1:] < points.clock[:-1]):
        rank, times = pd.factorize(points.clock, sort=True)
        keys = _digits(rank, len(times)) + keys
    return points.take(np.lexsort(keys))


def _digits(values: Ints, bound: int) -> list[NDArray[np.uint16]]:
    """16-bit digits, the lowest first. NumPy sorts these in linear time, unlike wider keys."""
    shifts = range(0, bound.bit_length(), 16)
    return [(values >> shift if shift else values).astype(np.uint16) for shift in shifts]


def _repeats(points: Points) -> Bools:
    return (points.track[1:] == points.track[:-1]) & (points.clock[1:] == points.clock[:-1])


def _refuse_repeats(points: Points) -> None:
    repeats = _repeats(points)
    if not repeats.any():
        return
    first = int(repeats.argmax())
    when = f"{'at time' if points.frame is None else 'in frame'} {points.clock[first]:.10g}"
    other = f" (the other is at {points.place(first)})" if points.place else ""
    raise InputError(
        f"{points.where(first + 1)}: two points {when}{other}. Remove the duplicate, or give each "
        "cell its own id. If the table joins several films, name their column with "
        "--columns file=TITLE."
    )
