"""From time stamps to a regular grid of frames, for movies and for trackers' tables alike.

A steady camera takes its frames on a grid. Its stamps miss that grid by rounding and jitter, and
skip places on it where frames were dropped or the recording paused. Such errors do not add up from
frame to frame, which is how they are told from a rate that truly changes. In that case the stamps
are the true times, and positions are resampled onto the grid of the slower rate.

Stamps come in sequences, such as tracks, which start at `offsets`. A movie is one sequence. All
times are in the file's own unit.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d, median_filter, minimum_filter1d, uniform_filter1d
from scipy.optimize import isotonic_regression

from runtumble.aliases import Bools, Floats, Ints
from runtumble.io import limits
from runtumble.io.points import PointSteps

PAUSE = 10  # frames; the interval is not known well enough to judge a step as long as this
_SAME_RATE = 0.02  # the relative difference within which two rates are taken for one
_CLEAN_MISS = 0.2  # frames by which a step may miss a whole number and simply be rounded
_MOST_OFF_GRID = 0.03  # of the steps, which may miss by more
_SAMPLE = 200_000  # steps, from which an interval or a pattern is judged
_LONGEST_BURST = 32  # frames that a driver hands over at once
_SUSTAINED = 11  # steps of one length, which make a rate
_MOST_MISSING = 0.35  # of a grid's frames, in slower stretches, before the slower grid is used
_LEAST_SLOW_SHARE = 0.1  # of the duration, for which the slower rate must hold to set the grid
_LONGEST_INTERPOLATED = 1.6  # frames of the grid
_ON_GRID = 0.02  # frames; a point this near to a grid time is taken as it is
_LEAST_COHERENCE = 0.1  # of stamps with a grid; 1 is exact, and jitter of 0.24 frames gives this


class Grid(NamedTuple):
    """The regular frames on which a recording's stamps lie, or onto which they are resampled."""

    place: Ints | Floats  # per stamp, in frames: whole numbers unless the rate changes
    interval: float  # between the grid's frames
    doubt: float = 0.0  # the relative error of `interval`
    others: tuple[float, ...] = ()  # the other intervals that hold for a stretch of the recording

    @property
    def regular(self) -> bool:
        """Whether every stamp is a frame of the grid, so that nothing has to be resampled."""
        return self.place.dtype.kind == "i"


class Resampled(NamedTuple):
    """Tracks on the frames of a grid."""

    nearest: Ints  # per new point: the old point that is nearest in time, on the same track
    frame: Ints
    positions: Floats


class IrregularError(Exception):
    """The stamps make no clock. `point` is the first wrong one, and `what` describes it."""

    def __init__(self, point: int, what: str, interval: float) -> None:
        super().__init__(what)
        self.point, self.what, self.interval = point, what, interval


class _Steps(PointSteps):
    """The steps from stamp to stamp within sequences."""

    def __init__(self, time: Floats, offsets: Ints) -> None:
        super().__init__(offsets)
        self.time, self.durations = time, self.of(time)

    def error(self, step: int, interval: float) -> IrregularError:
        """Return the error that blames one step."""
        point = int(np.flatnonzero(self.inside)[step]) + 1
        return IrregularError(point, f"a step of {self.durations[step]:g}", interval)


def grid_of(time: Floats, offsets: Ints, lengths: Callable[[], Floats] | None = None) -> Grid:
    """Return the grid of these stamps, or raise IrregularError.

    `lengths` returns how far the cells moved in each step within a sequence. It is called only if
    the stamps cannot tell lost frames from coarse rounding, or from frames that arrived in bursts.
    """
    steps = _Steps(time, offsets)
    sample = _sample(steps.durations)
    if steps.durations.min() < 0 or not sample.any():
        raise steps.error(int(steps.durations.argmin()), float(np.abs(sample).mean()))
    shortest = _shortest_usual(sample[sample > 0])
    if max(time.max(), -time.min()) > limits.MAGNITUDE * shortest:
        far = int(np.abs(time).argmax())
        raise IrregularError(far, f"a time of {time[far]:g}", shortest)
    if _comes_in_bursts(steps, lengths) and (grid := _burst_grid(steps)):
        return grid
    sustained = _sustained_intervals(sample)
    is_large = len(steps.durations) > _SAMPLE
    if is_large and len(sustained) < 2 and (grid := _plain_grid(steps, shortest)):
        return grid
    for jumps in _candidate_jumps(steps, shortest, lengths):
        grid = _regular_grid(steps, jumps, sustained)
        if grid is not None:
            if len(sustained) > 1 and _mostly_slower(_sample(jumps)) and _is_shared(steps):
                break
            return _in_step(grid, steps)
    if steps.durations.min() == 0 or not _is_shared(steps):
        raise steps.error(int(np.abs(steps.durations / shortest % 1 - 0.5).argmin()), shortest)
    return _true_time_grid(time)


def time_scale(grid: Grid, given: float, also: tuple[float, ...] = ()) -> float:
    """Return the true duration of one unit of the stamps, if the camera's interval is `given`.

    Where the rate changes, a user may name any of the rates, or one of the intervals in `also`,
    and so confirms the stamps. Any other rate is taken for the camera's fastest.
    """
    own = (grid.interval, *grid.others)
    named = min((*own, *also), key=lambda interval: abs(math.log(interval / given)))
    return given / (named if abs(named / given - 1) <= _SAME_RATE else min(own))


def roundest_rate(interval: float, doubt: float) -> float:
    """Return the roundest rate, or that of the roundest interval, allowed: 15, not 15.000002."""
    tolerance = min(doubt, 0.01) + 1e-10
    for digits in range(1, 12):
        for rate in (float(f"{1 / interval:.{digits}g}"), 1 / float(f"{interval:.{digits}g}")):
            if abs(rate * interval - 1) <= tolerance:
                return rate
    return 1 / interval


def change_notice(grid: Grid, fps: float) -> str:
    """Return the notice for a grid of `fps` frames/s whose stamps do not keep to one rate."""
    rates = sorted(
        {f"{fps * grid.interval / i:.3g}" for i in (grid.interval, *grid.others)}, key=float
    )
    how = "The frames are unevenly spaced in time"
    if len(rates) > 1:
        how = f"The frame rate changes, between {rates[0]} and {rates[-1]} frames/s"
    if grid.regular:
        return f"{how}. The frames that the slower rate skips are gaps in the tracks."
    return f"{how}. Positions at the true times were resampled to {fps:.4g} frames/s."


def resampled(place: Floats, track: Ints, positions: Floats) -> Resampled:
    """Interpolate sorted tracks linearly at the whole values of `place`, but not across gaps."""
    whole = np.rint(place)
    place = np.where(np.abs(place - whole) <= _ON_GRID, whole, place)
    span = np.append(np.diff(place), np.inf)
    span[np.flatnonzero(np.diff(track))] = np.inf
    # Each point gives the grid times from itself up to the next point, or only its own.
    first = np.ceil(place)
    reach = np.where(
        span <= _LONGEST_INTERPOLATED, np.ceil(np.roll(place, -1)), np.floor(place) + 1
    )
    counts = (reach - first).astype(np.int64)
    before = np.repeat(np.arange(len(place)), counts)
    frame = first[before] + np.arange(len(before)) - np.repeat(np.cumsum(counts) - counts, counts)
    share = (frame - place[before]) / span[before]
    after = before + (share > 0)
    between = positions[before] + share[:, None] * (positions[after] - positions[before])
    return Resampled(np.where(share > 0.5, after, before), frame.astype(np.int64), between)


def keeps_pace(misses: Floats, judged: Bools, restarts: Bools) -> bool:
    """Return whether the frames by which steps miss the grid cancel, as jitter and rounding do.

    Only the `judged` steps count. At those marked in `restarts`, the step before is no neighbour.
    """
    misses, judged, restarts = _sample(misses), _sample(judged), _sample(restarts)
    restarts = (restarts | ~np.roll(judged, 1))[judged]
    misses = misses[judged]
    if len(misses) < 2 or np.abs(misses).max() < _SAME_RATE:
        return True
    # Independent jitter of the stamps gives these second differences six times its variance.
    bends = np.diff(misses)[~restarts[1:]]
    jitter = math.sqrt(np.mean(bends**2) / 6) if len(bends) else 0.0
    lag, parts = np.cumsum(np.append(0, misses)), np.cumsum(np.append(0, restarts))
    for window in (8, 24, 72, 216):
        if window < len(misses):
            chance = 3.5 * jitter * np.sqrt(2 * (1 + parts[window:] - parts[:-window]))
            drift = np.abs(lag[window:] - lag[:-window])
            if np.mean(drift > 0.25 + chance + _SAME_RATE * window) > 0.03:
                return False
    return True


def grows_with_jumps(lengths: Floats, jumps: Floats | Ints) -> bool:
    """Return whether cells move farther in the steps that span more frames than their neighbours.

    Swimming cells do in proportion, and diffusing cells as the square root. If they do not, no time
    passed in the frames between.
    """
    pairs = (jumps[1:] != jumps[:-1]) & (np.maximum(jumps[1:], jumps[:-1]) < PAUSE)
    first = np.flatnonzero(pairs & np.isfinite(lengths[1:] + lengths[:-1]))
    longer = first + (jumps[first + 1] > jumps[first])
    shorter = 2 * first + 1 - longer
    if not len(first):
        return False
    expected = jumps[longer].sum() / jumps[shorter].sum()
    return bool(lengths[longer].sum() > expected**0.3 * lengths[shorter].sum())


def _sample(values: np.ndarray) -> np.ndarray:
    """Return twenty runs of the values, from all over, or all the values if they are few."""
    if len(values) <= _SAMPLE:
        return values
    run = _SAMPLE // 20
    starts = np.linspace(0, len(values) - run, 20).astype(int)
    return np.concatenate([values[start : start + run] for start in starts])


def _shortest_usual(durations: Floats) -> float:
    """Return the mean of the steps that span one frame, which are the shortest common ones."""
    interval = float(np.quantile(durations, 0.05, method="lower"))
    for reach in (1.6, 1.5):
        interval = float(durations.mean(where=durations <= reach * interval))
    return interval


def _sustained_intervals(durations: Floats) -> list[float]:
    """Return the distinct lengths, rising, that many successive steps share."""
    if len(durations) < _SUSTAINED:
        return []
    mean = uniform_filter1d(durations, _SUSTAINED)
    spread = maximum_filter1d(durations, _SUSTAINED) - minimum_filter1d(durations, _SUSTAINED)
    steady = (spread < 0.1 * mean)[_SUSTAINED // 2 : -(_SUSTAINED // 2)]
    values = np.sort(mean[_SUSTAINED // 2 : -(_SUSTAINED // 2)][steady])
    groups = np.split(values, np.flatnonzero(values[1:] > (1 + _SAME_RATE) * values[:-1]) + 1)
    return [float(np.median(group)) for group in groups if len(group) > 0.02 * len(durations)]


def _comes_in_bursts(steps: _Steps, lengths: Callable[[], Floats] | None) -> bool:
    """Return whether most time passes in waits between stamps, in which the cells move no farther.

    Such stamps tell when frames reached the computer, or count only whole seconds.
    """
    durations = _sample(steps.durations)
    brief = np.quantile(durations, 0.25)
    waits = durations > (2.5 if lengths else 5) * brief
    if np.count_nonzero(waits) < 3 or durations[waits].sum() <= durations.sum() / 2:
        return False
    if not (lengths and brief):
        return True
    moved = _sample(lengths())
    across, within = (moved[part & np.isfinite(moved)] for part in (waits, ~waits))
    followed = len(within) > 0 and len(across) > np.count_nonzero(waits) / 2
    return bool(followed and across.mean() < 1.3 * within.mean())


def _burst_grid(steps: _Steps) -> Grid | None:
    """Return the grid of a steady camera whose stamps come in short bursts, if they do."""
    alone = len(steps.offsets) == 2
    time = steps.time if alone else np.unique(steps.time)
    durations = np.diff(time)
    brief = np.quantile(durations, 0.25)
    starts = np.flatnonzero(durations > 2.5 * brief) + 1
    sizes, spans = np.diff(starts), np.diff(time[starts])
    longest = np.diff([0, *starts, len(time)]).max()
    if len(starts) < 3 or np.median(sizes) < 2 or (brief and longest > _LONGEST_BURST):
        return None
    if not alone and steps.durations.min() == 0:
        return None
    pause = 3 * np.median(spans)
    interval = float(spans[spans < pause].sum() / sizes[spans < pause].sum())
    jumps = np.where(durations > pause, np.rint(durations / interval), 1).astype(np.int64)
    place = round(time[0] / interval) + np.append(0, np.cumsum(jumps))
    return Grid(place if alone else place[np.searchsorted(time, steps.time)], interval, 1e-3)


def _plain_grid(steps: _Steps, shortest: float) -> Grid | None:
    """Return the grid if all stamps are multiples of one interval, as most trackers write them.

    This only saves time, since it takes few passes through a large table.
    """
    sample = _sample(steps.durations)
    jumps = np.rint(sample / shortest)
    interval = float(sample.sum(where=jumps < PAUSE) / jumps.sum(where=jumps < PAUSE))
    if steps.durations.min() < interval / 2 or _may_be_rounded(steps, jumps, shortest):
        return None
    misses = steps.time / interval
    place = np.rint(misses, out=np.empty(len(misses), np.int64), casting="unsafe")
    misses -= place
    worst = float(max(misses.max(), -misses.min()))
    longest = steps.spans(place).max()
    return Grid(place, interval, 2 * worst / longest) if worst <= _CLEAN_MISS / 2 else None


def _candidate_jumps(
    steps: _Steps, shortest: float, lengths: Callable[[], Floats] | None
) -> Iterator[Floats]:
    """Yield ways to count the frames that each step spans, the simplest first."""
    exact = steps.durations / shortest
    jumps = np.rint(exact)
    misses = np.abs(exact - jumps)
    positive = _sample(steps.durations[steps.durations > 0])
    pause = steps.durations > 4 * np.quantile(positive, 0.8)
    mean = float(steps.durations.mean(where=~pause))
    if lengths and _may_be_rounded(steps, jumps, shortest):
        # One unit of the stamps may be most of a frame, which then spans one or two of them.
        short = jumps <= 2
        if not grows_with_jumps(np.where(short, lengths(), np.nan), jumps):
            if _alternates_evenly(steps, jumps) and jumps.min() >= 1:
                yield np.where(short, 1, np.rint(jumps / jumps.mean(where=short)))
            longest = min(1.05 * mean, 2.05 * shortest)
            if interval := _coherent_interval(steps, pause, 1.25 * shortest, longest):
                yield _jumps_by_phase(steps, pause, interval)
    # A few steps may miss the grid, where the camera hesitated and started afresh.
    off_grid = np.count_nonzero((misses > _CLEAN_MISS) & (jumps < PAUSE))
    if jumps.min() >= 1 and off_grid <= max(1, _MOST_OFF_GRID * len(jumps)):
        yield jumps
    least = max(0.9 * float(np.quantile(_sample(steps.durations), 0.25)), mean / 3)
    if interval := _coherent_interval(steps, pause, least, 1.05 * mean):
        yield _jumps_by_phase(steps, pause, interval)
    if jumps.min() >= 1 and np.mean((misses > 2 * _CLEAN_MISS) & (jumps < PAUSE)) <= 0.01:
        yield jumps
    # Stamps that jitter by most of a frame say only how fast a steady camera ran.
    yield np.where(pause, np.rint(steps.durations / mean), 1)


def _may_be_rounded(steps: _Steps, jumps: Floats, shortest: float) -> bool:
    """Return whether the shortest step may be the stamps' own unit, and less than a frame."""
    # Times are written to some decimal place. Only a movie's may count in its header's frames.
    decimal = abs(math.log10(shortest) - round(math.log10(shortest))) < 1e-3
    misses = np.abs(_sample(steps.durations) / shortest - _sample(jumps))
    if misses.max(where=_sample(jumps) < PAUSE, initial=0) > _CLEAN_MISS:
        return False
    if (decimal or len(steps.offsets) == 2) and _alternates_evenly(steps, jumps):
        return True
    # Tracks lose their cells in different frames, but rounding skips the same times in all.
    skips = np.diff(np.unique(_sample(steps.time))) / shortest
    return decimal and bool(np.mean((skips > 1.5) & (skips < PAUSE)) > 0.2)


def _alternates_evenly(steps: _Steps, jumps: Floats) -> bool:
    """Return whether steps of one and two frames alternate as evenly as rounding makes them."""
    jumps = _sample(jumps)
    short = jumps <= 2
    least = max(5, len(jumps) / 40)
    if min(np.count_nonzero(jumps == 1), np.count_nonzero(jumps == 2)) < least:
        return False
    # Rounding errors cancel along a sequence, whereas frames lost by chance make it wander.
    wander = np.cumsum(np.where(short, jumps - jumps.mean(where=short), 0))
    ends = np.cumsum(np.diff(steps.offsets) - 1)
    starts = np.union1d(np.arange(0, len(jumps), 60), ends[ends < len(jumps)])
    spread = np.maximum.reduceat(wander, starts) - np.minimum.reduceat(wander, starts)
    return bool(np.mean(spread > 1.7) <= 0.2)


def _runs(steps: _Steps, pause: Bools) -> Ints:
    """Return for each stamp the number of its run, which ends with its sequence or at a pause."""
    ends = ~steps.inside
    ends[np.flatnonzero(steps.inside)[pause]] = True
    return np.cumsum(np.append(0, ends))


def _coherent_interval(steps: _Steps, pause: Bools, low: float, high: float) -> float | None:
    """Return the interval of which the times between nearby stamps are most nearly multiples."""
    time, run = steps.time[:600], _runs(steps, pause)[:600]
    apart = np.concatenate([(time[k:] - time[:-k])[run[k:] == run[:-k]] for k in range(1, 13)])
    if not len(apart) or low >= high:
        return None
    intervals = np.geomspace(low, high, 300)
    coherence = np.array([np.cos(2 * math.pi / interval * apart).mean() for interval in intervals])
    enough = max(_LEAST_COHERENCE, 3 / math.sqrt(len(apart)))
    return float(intervals[coherence.argmax()]) if coherence.max() > enough else None


def _jumps_by_phase(steps: _Steps, pause: Bools, interval: float) -> Floats:
    """Count frames by the phase of the surrounding stamps, so that no stamp's error spreads."""
    run = _runs(steps, pause)
    starts = np.flatnonzero(np.diff(run, prepend=-1))
    exact = (steps.time - steps.time[starts][run]) / interval
    every, ends = np.arange(len(run)), np.append(starts[1:], len(run))
    turns = np.append(0, np.cumsum(np.exp(2j * math.pi * exact)))
    local = turns[np.minimum(every + 16, ends[run])] - turns[np.maximum(every - 15, starts[run])]
    skipped = exact - np.unwrap(np.angle(local)) / (2 * math.pi) - every
    # The count of skipped frames cannot fall. The lift keeps the runs apart in the regression.
    lift = run * math.ceil(np.ptp(skipped) + 2)
    skipped = np.rint(isotonic_regression(skipped + lift).x - lift)
    return np.where(pause, np.rint(steps.durations / interval), 1 + np.diff(skipped)[steps.inside])


def _regular_grid(steps: _Steps, jumps: Floats, sustained: list[float]) -> Grid | None:
    """Return the grid on which the steps span `jumps` frames, or None if they drift from it."""
    # A pause need not last a whole number of frames, so it says nothing of the interval.
    brief = jumps < max(PAUSE, jumps.min() + 1)
    interval = float(steps.durations.sum(where=brief) / jumps.sum(where=brief))
    if interval > 0:
        brief &= ~_slips(steps.durations / interval - jumps, brief)
        interval = _fitted_interval(steps, jumps, brief)
    if interval <= 0 or any(_is_no_multiple(other, interval) for other in sustained):
        return None
    misses = steps.durations / interval - jumps
    restarts = steps.starts_track
    if not keeps_pace(misses, brief & (jumps == 1), restarts):
        return None
    first_steps = np.flatnonzero(restarts)
    spans = np.add.reduceat(jumps * brief, first_steps)
    worst = float(np.abs(misses).max(where=brief, initial=0))
    drift = np.abs(np.add.reduceat(misses * brief, first_steps))
    if np.any(drift > max(1, 2 * worst) + _SAME_RATE * spans):  # a sequence with a rate of its own
        return None
    starts = steps.offsets[:-1]
    advance = np.zeros(len(steps.time), dtype=np.int64)
    advance[1:][steps.inside] = jumps
    first = np.rint(steps.time[starts] / interval).astype(np.int64)
    last = first + np.add.reduceat(advance, starts)
    advance[starts] = first - np.append(0, last[:-1])
    doubt = worst * math.sqrt(1 + np.count_nonzero(~brief) / len(starts)) / spans.max()
    slower = tuple(round(i / interval) * interval for i in sustained if i > 1.5 * interval)
    return Grid(np.cumsum(advance, out=advance), interval, doubt, slower)


def _fitted_interval(steps: _Steps, jumps: Floats, among: Bools) -> float:
    """Return the slope of time against frames, with an offset for each run of these steps.

    The mean step would rest on the two stamps at each run's ends alone.
    """
    run = _sample(_runs(steps, ~among))
    advance = np.zeros(len(steps.time))
    advance[1:][steps.inside] = jumps
    run = np.cumsum(np.diff(run, prepend=run[0]) != 0)
    frame, time = (
        values - (np.bincount(run, values) / np.bincount(run))[run]
        for values in (_sample(np.cumsum(advance)), _sample(steps.time) - steps.time[0])
    )
    return float(frame @ time / (frame @ frame)) if frame.any() else 0.0


def _slips(misses: Floats, among: Bools) -> Bools:
    """Flag the steps that miss the grid far more than the rest, as a late first frame does.

    A single late stamp flags both its steps, and so leaves the sum of the others as it was.
    """
    sample = _sample(misses[among])
    centre = np.median(sample)
    spread = np.quantile(np.abs(sample - centre), 0.8, method="lower")
    far = among & (np.abs(misses - centre) > max(4 * spread, _CLEAN_MISS / 2))
    # Rounding also makes a few steps stand out, but in one direction, and those are needed.
    return far if np.count_nonzero(far) <= max(1, _MOST_OFF_GRID * len(far)) else np.zeros_like(far)


def _is_no_multiple(other: float, interval: float) -> bool:
    """Return whether a sustained step is clearly no whole number of the grid's frames."""
    frames = other / interval
    return abs(frames / max(round(frames), 1) - 1) > 3 * _SAME_RATE


def _mostly_slower(jumps: Floats) -> bool:
    """Return whether stretches at a slower rate leave too many of the grid's frames empty."""
    usual = median_filter(jumps, _SUSTAINED)
    steady = minimum_filter1d(jumps, _SUSTAINED) > 1
    return bool(((usual - 1) * steady).sum() > _MOST_MISSING * np.minimum(jumps, 3 * usual).sum())


def _is_shared(steps: _Steps) -> bool:
    """Return whether the sequences follow one clock, as the tracks of one movie do."""
    if len(steps.offsets) == 2:
        return True
    distinct = np.unique(steps.time)
    skips = np.diff(np.searchsorted(distinct, steps.time))[steps.inside]
    return bool(len(distinct) < 0.75 * len(steps.time) and np.mean(skips == 1) > 0.6)


def _in_step(grid: Grid, steps: _Steps) -> Grid:
    """Return the grid with one frame for each time in all sequences, if they share a clock.

    Each sequence was placed by its first stamp, which may lie half-way between two frames.
    """
    starts = steps.offsets[:-1]
    misses = np.abs(steps.time[starts] / grid.interval - grid.place[starts])
    if len(starts) == 1 or misses.max() <= _CLEAN_MISS or not _is_shared(steps):
        return grid
    distinct = np.unique(steps.time)
    whole = grid_of(distinct, np.array([0, len(distinct)]))
    if not whole.regular or abs(whole.interval / grid.interval - 1) > _SAME_RATE:
        return grid
    return grid._replace(place=whole.place[np.searchsorted(distinct, steps.time)])


def _true_time_grid(time: Floats) -> Grid:
    """Return the grid of the slower rate, with the stamps at their true places on it."""
    distinct = np.unique(time)
    durations = np.diff(distinct)
    usual = median_filter(durations, _SUSTAINED, mode="mirror")
    share = [_LEAST_SLOW_SHARE, 0.5, 1 - _LEAST_SLOW_SHARE]
    levels = [
        *np.quantile(usual, [0.03]),
        *np.quantile(usual, share, weights=usual, method="inverted_cdf"),
    ]
    intervals, origin = [], 0.0
    for level in levels:
        alike = (np.abs(usual / level - 1) < 0.06) & (np.abs(durations / level - 1) < 0.4)
        chosen = np.flatnonzero(alike) if alike.any() else np.abs(usual - level).argmin()[None]
        intervals.append(float(durations[chosen].mean()))
        origin = distinct[chosen[len(chosen) // 2]]
    interval = intervals.pop()
    # The grid passes through the slower stretch's own frames, which then need no interpolation.
    place = (time - origin) / interval + round(origin / interval)
    others = tuple(other for other in intervals if abs(other / interval - 1) > _SAME_RATE)
    return Grid(place, interval, 1e-4, others)
