"""Frame numbers, times and the frame rate of a table, from whichever of them it has.

Times outrank frame numbers, which do not show the frames that a camera dropped. `stamps` puts the
times on a grid, as it does those of a movie.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from runtumble.aliases import Floats, Ints
from runtumble.errors import InputError
from runtumble.io import limits
from runtumble.io.points import Points, PointSteps
from runtumble.io.stamps import (
    Grid,
    IrregularError,
    change_notice,
    grid_of,
    keeps_pace,
    roundest_rate,
    time_scale,
)
from runtumble.io.units import FRAME, SECONDS_IN

_DRIFT = 0.02  # by which one track's frame rate may differ from the recording's
_SAMPLE = 200_000  # steps in which a stride is first looked for
_ENOUGH_STEPS = 10  # to believe a pattern in them


@dataclass(frozen=True, eq=False)
class Clock:
    """The frame number and time of each point, and the recording's frame rate."""

    frame: Ints
    t: Floats  # s
    fps: float
    notices: tuple[str, ...] = ()
    timed: bool = True  # whether the file had calibrated times, and did not just count frames
    # Where the rate changes: each point's place between the frames, at which to resample.
    place: Floats | None = None


def read_clock(points: Points, offsets: Ints, fps: float | None) -> Clock:
    """Return the recording's clock. `points` are sorted; `offsets` says where each track starts."""
    steps = PointSteps(offsets)
    time = points.time
    if points.frame is None:
        assert time is not None
        if not _counts_frames(time, points.time_unit, steps):
            return _from_times(points, time, steps, fps)
        return _without_stride(_from_frames(points, time, fps, "its times count frames"), steps)
    if time is None:
        clock = _from_frames(points, points.frame, fps, "it has frame numbers but no times")
    else:
        clock = _from_both(points, points.frame, time, steps, fps)
    return _without_stride(clock, steps) if clock.place is None else clock


def _counts_frames(time: Floats, unit: str | None, steps: PointSteps) -> bool:
    """Return whether a column of times really holds frame numbers."""
    parts = (time[:100], time)  # the first few usually settle it
    if unit not in (None, "s", FRAME) or any(np.any(part != np.rint(part)) for part in parts):
        return False
    return unit == FRAME or steps.of(time).min() == 1


def _from_frames(points: Points, frame: Floats, fps: float | None, reason: str) -> Clock:
    """Return the clock of a table that only counts frames. `reason` says how that is known."""
    if fps is None:
        raise _unknown_rate(points, reason)
    return Clock(frame.astype(np.int64), frame / fps, fps, timed=False)


def _unknown_rate(points: Points, reason: str) -> InputError:
    return InputError(
        f"{points.name}: the frame rate is unknown, since {reason}. "
        "Give the frames per second with --fps (in Python, fps=)."
    )


def _from_both(
    points: Points, frame: Floats, time: Floats, steps: PointSteps, fps: float | None
) -> Clock:
    """Return the clock of a table that has frame numbers and times."""
    jumps, gaps = steps.of(frame), steps.of(time)
    interval = gaps.sum() / jumps.sum()
    unit = points.time_unit
    if unit == FRAME and fps is None and 0 < interval < 0.99:
        # A script that runs TrackMate leaves the unit as "frames", whatever the image's was.
        clock = _from_both(replace(points, time_unit="s"), frame, time, steps, fps)
        notice = (
            f"The file says that its times are frames, but they are {interval:.4g} apart. They "
            "were assumed to be seconds. Give --fps to settle it."
        )
        return replace(clock, notices=(*clock.notices, notice))
    if interval <= 0 or unit == FRAME or (unit in (None, "s") and interval == 1):
        return _from_frames(points, frame, fps, "its times are not calibrated and count frames")
    misses, spans = gaps / interval - jumps, steps.spans(frame)
    # Rounded times may miss by over half a frame; a frame that the camera dropped misses by one.
    if (
        (np.abs(misses) - _DRIFT * jumps).max() <= 0.75
        and np.all(np.abs(steps.spans(time) / interval - spans) <= 1 + _DRIFT * spans)
        and keeps_pace(misses, jumps == 1, steps.starts_track)
    ):
        doubt = np.abs(misses).max() / spans.max()
        return _calibrated(points, Grid(frame.astype(np.int64), interval, doubt), time, fps)
    try:
        grid = _grid(points, time, steps)
    except IrregularError as error:
        if fps is None:
            raise InputError(
                f"{points.where(error.point)}: the times do not advance evenly with the frame "
                "numbers. Correct the times, or give --fps to go by the frames."
            ) from None
        notice = f"The file's times are uneven. They were replaced by frames at {fps:g} frames/s."
        return Clock(frame.astype(np.int64), frame / fps, fps, (notice,))
    clock = _calibrated(replace(points, frame=None), grid, time, fps)
    if grid.regular and np.any(steps.of(grid.place) > jumps):
        notice = (
            "The times show dropped frames or pauses that the frame numbers do not. They are gaps "
            "in the tracks."
        )
        return replace(clock, notices=(*clock.notices, notice))
    return clock


def _from_times(points: Points, time: Floats, steps: PointSteps, fps: float | None) -> Clock:
    """Return the clock of a table that has times and no frame numbers."""
    try:
        return _calibrated(points, _grid(points, time, steps), time, fps)
    except IrregularError as error:
        raise InputError(
            f"{points.where(error.point)}: the times are not those of a regular recording, with "
            f"{error.what} where frames are about {error.interval:.3g} apart. Correct the times, "
            "or add a frame column and give --fps."
        ) from None


def _grid(points: Points, time: Floats, steps: PointSteps) -> Grid:
    return grid_of(time, steps.offsets, lambda: np.hypot(*map(steps.of, points.axes[:2])))


def _calibrated(points: Points, grid: Grid, time: Floats, fps: float | None) -> Clock:
    """Return the clock in s, from a grid in the file's unit."""
    unit = points.time_unit or "s"
    notices: list[str] = []
    if unit in SECONDS_IN:
        seconds = grid.interval * SECONDS_IN[unit]
        rate = roundest_rate(seconds, grid.doubt) if seconds > 1e-30 else math.inf
        t = time if unit == "s" else time * SECONDS_IN[unit]
    elif fps is None:
        raise _unknown_rate(points, f"its times are in the unknown unit {unit!r}")
    else:
        rate, t = math.nan, time
        notices.append(f"Times in {unit!r} were replaced by frames.")
    if fps is not None:
        second = SECONDS_IN.get(unit, 1.0)
        given = 1 / (grid.interval * second * time_scale(grid, 1 / (fps * second)))
        given = roundest_rate(1 / given, 1e-9)
        if not math.isclose(given, rate, rel_tol=1e-6):
            t = grid.place / given if points.frame is not None else time / (grid.interval * given)
            if unit in SECONDS_IN and (not grid.others or abs(given / rate - 1) > 0.01):
                stated = rate * fps / given
                notices.append(
                    f"The given {fps:g} frames/s overrides the file's {stated:g} frames/s."
                )
        rate = fps if math.isclose(given, fps) else given
    elif not limits.FPS[0] <= rate <= limits.FPS[1]:
        raise InputError(
            f"{points.name}: its times give {rate:g} frames/s, which cannot be right. "
            "Check their unit, or give --fps."
        )
    elif points.time_unit is None and rate < 1:
        notices.append(
            f"Times have no unit and were read as seconds, so frames are {1 / rate:.4g} s apart. "
            "If that is wrong, give --fps."
        )
    if grid.others or not grid.regular:
        notices.append(change_notice(grid, rate))
    if grid.regular:
        return Clock(np.asarray(grid.place, np.int64), t, rate, tuple(notices))
    place = np.asarray(grid.place, float)
    return Clock(np.rint(place).astype(np.int64), t, rate, tuple(notices), place=place)


def _without_stride(clock: Clock, steps: PointSteps) -> Clock:
    """Lower the frame rate if only every n-th frame was tracked, so that no step is a gap."""
    sampled = steps.first(_SAMPLE)
    if len(sampled) < _ENOUGH_STEPS or np.any(clock.frame[sampled + 1] - clock.frame[sampled] == 1):
        return clock
    if (n := int(np.gcd.reduce(steps.of(clock.frame).astype(np.int64)))) == 1:
        return clock
    fps = clock.fps / n
    notice = f"Only one frame in {n} was tracked, so the recording is read at {fps:g} frames/s."
    if not clock.timed:
        notice += (
            f" But if the stack has {n} channels or z slices, which ImageJ numbers one after "
            f"another, no frame was skipped: then --fps must be {n} times the camera's frame rate."
        )
    return Clock(clock.frame // n, clock.t, fps, (*clock.notices, notice), clock.timed)
