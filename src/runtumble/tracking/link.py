"""Linking each spot to its cell's spot in the next frame, where there is little doubt.

A `StepModel` says how likely a step is, given the step before it. Each movie's own links supply its
numbers.

A link is judged with the steps before and after it, and against its rivals. Belief propagation
gives each its probability (Williams and Lau, 2014, do so for single steps). Its work grows in
proportion to the spots however crowded they are, which a search for the best assignment does not.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.optimize import minimize
from scipy.spatial import KDTree

from runtumble._jit.compiler import inlined, kernel
from runtumble.aliases import Bools, Floats, Ints, Progress
from runtumble.tracking.spots import Spots, edge_distance

_SHORTEST_STEP = 0.3  # pixels; shorter steps are all alike
# The grid on which the log of a squared step is tabulated.
_LOG_STEP_GRID = np.linspace(2 * math.log(_SHORTEST_STEP), 2 * math.log(3000), 93)
_LEAST_LINKS = 30  # to learn from
_MOST_STEP_PAIRS = 2000  # to fit the deviation to

_RIVALS = 8  # the nearest spots of the next frame are considered
_SWEEPS = 3  # forward and back
_LEAST_ODDS = 9.0  # in favour of a link that is made
_FIT_ROUNDS = 3  # of linking and refitting
_FIT_SPOTS = 6000
_BATCH_SPOTS = 50_000
_BATCH_OVERLAP = 6  # frames on either side of a batch


class FrameTimes(NamedTuple):
    """The times of the frames that spots count, in units of the camera's shortest usual interval.

    Steps are compared as velocities in that unit, so that a dropped frame only doubles a step.
    """

    times: Floats | None = None  # None for evenly spaced frames
    longest: float = math.inf  # a longer interval is a pause, across which nothing is linked

    def between(self, early: Ints, late: Ints) -> Floats:
        """Return the times from some frames to others. Those beyond the movie count as its ends."""
        if self.times is None:
            return (late - early).astype(float)
        return self.times.take(late, mode="clip") - self.times.take(early, mode="clip")

    def after(self, frame: Ints) -> Floats:
        """Return the interval from each frame to the next."""
        return self.between(frame, frame + 1)


EVEN = FrameTimes()


class StepDeviation(NamedTuple):
    """How far a step strays from the one before. The first three fields add in quadrature."""

    jitter: float  # pixels, whatever the speed
    blur: float  # pixels, for a spot as faint as the noise
    swerve: float  # as a share of the step
    straight: float  # the share of steps that keep the heading


class StepModel(NamedTuple):
    """The distributions of a movie's steps and contrasts, by which links are judged."""

    deviation: StepDeviation
    steps: Floats  # the density on `_LOG_STEP_GRID`
    fading: float  # the change of log contrast in a frame, beyond what the noise makes
    contrasts: Floats  # the log contrasts at which the next three are given
    contrast_density: Floats  # the density of log contrast
    starts: Floats  # the chance that a spot has no past
    ends: Floats  # and no future
    reach: float  # pixels, the longest step worth considering
    usual: float  # pixels, a long but common step

    def step_density(self, steps: Floats) -> Floats:
        """Return the density of each step per pixel², with nothing known of the cell's past."""
        square = (steps**2).sum(axis=1) + _SHORTEST_STEP**2
        return np.interp(np.log(square), _LOG_STEP_GRID, self.steps) / (math.pi * square)

    def contrast_likelihood(self, before: Floats, after: Floats) -> Floats:
        """Return how much likelier the contrast `after` is for the same cell than for another."""
        variance = self.fading**2 + 1 / before**2 + 1 / after**2
        same = 0.375 / np.sqrt(variance) * (1 + np.log(after / before) ** 2 / variance / 4) ** -2.5
        return 0.03 + 0.97 * same / np.interp(np.log(after), self.contrasts, self.contrast_density)


class LinkGraph(NamedTuple):
    """The candidate links, sorted by their source spot."""

    source: Ints
    target: Ints
    step: Floats  # over its duration
    duration: Floats
    prior: Floats  # the step's density
    gain: Floats  # turns a density into the odds against the target's being any other cell
    leaving: Ints  # spot i is the source of links leaving[i] to leaving[i + 1]
    arriving: Ints  # and the target of links by_target[arriving[i] : arriving[i + 1]]
    by_target: Ints
    faintness: Floats  # per spot, as are the next two
    starts: Floats
    ends: Floats


def link(
    spots: Spots,
    shape: tuple[int, ...],
    max_step: float | None,
    progress: Progress,
    clock: FrameTimes = EVEN,
) -> tuple[Ints, StepModel]:
    """Return each spot's successor or −1, and the model of steps that was fitted to the spots."""
    following = np.full(len(spots.frame), -1)
    if not len(following):
        return following, _initial_model(np.ones(1), 1.0)._replace(reach=max_step or 0.0)
    motion = _fit_model(spots, shape, max_step, clock)
    start = 0
    while start < len(following):
        progress("Linking the cells", start, len(following))
        last = spots.frame[min(start + _BATCH_SPOTS, len(following) - 1)]
        low, stop, high = np.searchsorted(
            spots.frame, [spots.frame[start] - _BATCH_OVERLAP, last + 1, last + 1 + _BATCH_OVERLAP]
        )
        batch = spots.take(slice(low, high))
        pairs = _neighbours(batch, motion.reach, clock)
        found = _links(batch, pairs, motion, shape, _LEAST_ODDS, clock)
        following[start:stop] = np.where(found < 0, -1, found + low)[start - low : stop - low]
        start = stop
    return following, motion


@kernel
def step_densities(
    deviation: StepDeviation,
    before: Floats,
    after: Floats,
    faintness: Floats,
    prior: Floats,
    apart: Floats,
) -> Floats:
    """Return the density of each step in `after`, given its step in `before`.

    `apart` is the time between their middles.
    """
    out = np.empty(len(prior))
    for i in range(len(out)):
        ux, uy, vx, vy = before[i, 0], before[i, 1], after[i, 0], after[i, 1]
        out[i] = _next_step_density(deviation, ux, uy, vx, vy, faintness[i], prior[i], apart[i])
    return out


def nearest(
    among: tuple[Ints, Floats], to: tuple[Ints, Floats], count: int, reach: float
) -> tuple[Ints, Ints, Floats]:
    """Pair each point of `to` with its `count` nearest points of `among` in the same frame.

    Both are given as (frames, places). The result is the index in `to`, rising, the index in
    `among`, and their distance, which is under `reach`.
    """
    apart = 1e6  # pixels between frames, which is more than any picture is wide
    known, asked = (np.column_stack([frame * apart, xy]) for frame, xy in (among, to))
    distance, index = KDTree(known, balanced_tree=False, compact_nodes=False).query(
        asked, list(range(1, count + 1)), distance_upper_bound=min(reach, apart / 2)
    )
    found = np.isfinite(distance)
    return np.repeat(np.arange(len(asked)), found.sum(axis=1)), index[found], distance[found]


def _initial_model(contrast: Floats, spacing: float) -> StepModel:
    """Return a vague model, in which a step may be of any size up to the cells' `spacing`."""
    steps = 1 / (1 + np.exp(_LOG_STEP_GRID) / spacing**2)
    level = np.log(contrast)
    counts, edges = np.histogram(level, 24, (level.min() - 0.3, level.max() + 0.3))
    contrast_density = _density(gaussian_filter1d(counts + 0.01 * len(level), 1.0), edges)
    contrasts, chance = (edges[1:] + edges[:-1]) / 2, np.full(len(contrast_density), 0.15)
    deviation = StepDeviation(0.4, 3.0, 0.2, 0.75)
    steps = _density(steps, _LOG_STEP_GRID)
    return StepModel(
        deviation, steps, 0.15, contrasts, contrast_density, chance, chance, math.inf, 0.0
    )


def _refitted(motion: StepModel, spots: Spots, following: Ints, clock: FrameTimes) -> StepModel:
    """Return the model that fits these links. `following` is each spot's successor, or −1."""
    source = np.flatnonzero(following >= 0)
    if len(source) < _LEAST_LINKS:
        return motion
    target = following[source]
    steps = (spots.xy[target] - spots.xy[source]) / clock.after(spots.frame[source])[:, None]
    square = (steps**2).sum(axis=1) + _SHORTEST_STEP**2
    counts = np.bincount(
        _nearest_index(np.log(square), _LOG_STEP_GRID), minlength=len(_LOG_STEP_GRID)
    )
    usual = math.sqrt(np.quantile(square, 0.9))
    # The floor leaves room for a few cells that are far faster than the crowd.
    floor = 0.002 * len(source) / (1 + np.exp(_LOG_STEP_GRID) / (2 * usual) ** 2)
    change = np.log(spots.contrast[target] / spots.contrast[source])
    noise = np.median(2 / spots.contrast[source] ** 2)
    has_past = np.zeros(len(following), dtype=bool)
    has_past[target] = True
    motion = motion._replace(
        steps=_density(gaussian_filter1d(counts + floor, 1.5), _LOG_STEP_GRID),
        fading=math.sqrt(max(1.8 * np.median(change**2) - noise, 0.03**2)),
        starts=_share_by_contrast(motion, spots, ~has_past, spots.frame > spots.frame[0]),
        ends=_share_by_contrast(motion, spots, following < 0, spots.frame < spots.frame[-1]),
        reach=max(2 * math.sqrt(np.quantile(square, 0.999)), 5 * usual),
        usual=usual,
    )
    return motion._replace(deviation=_fitted_deviation(motion, spots, following, clock))


def _nearest_index(values: Floats, grid: Floats) -> Ints:
    return np.rint(np.interp(values, grid, np.arange(len(grid)))).astype(int)


def _density(counts: Floats, grid: Floats) -> Floats:
    return counts / (counts.sum() * (grid[1] - grid[0]))


def _share_by_contrast(motion: StepModel, spots: Spots, marked: Bools, among: Bools) -> Floats:
    """Return the share of the spots `among` that are marked, near each of the model's contrasts."""
    grade = _nearest_index(np.log(spots.contrast), motion.contrasts)
    some, every = (
        gaussian_filter1d(np.bincount(grade, w, len(motion.contrasts)), 1.0)
        for w in (1.0 * (marked & among), 1.0 * among)
    )
    return np.clip((some + 0.5) / (every + 5), 0.01, 0.9)


def _fitted_deviation(
    motion: StepModel, spots: Spots, following: Ints, clock: FrameTimes
) -> StepDeviation:
    """Fit the deviation to pairs of successive steps, by maximum likelihood."""
    first = np.flatnonzero((following >= 0) & (following[following] >= 0))
    if len(first) < _LEAST_LINKS:
        return motion.deviation
    first = first[:: len(first) // _MOST_STEP_PAIRS + 1]
    middle = following[first]
    early, late = clock.after(spots.frame[first]), clock.after(spots.frame[middle])
    before = (spots.xy[middle] - spots.xy[first]) / early[:, None]
    after = (spots.xy[following[middle]] - spots.xy[middle]) / late[:, None]
    apart = (early + late) / 2
    faintness, prior = spots.contrast[middle] ** -2, motion.step_density(after)

    def negative_log_likelihood(logs: Floats) -> float:
        deviation = StepDeviation(*np.exp(logs))
        return -np.log(step_densities(deviation, before, after, faintness, prior, apart)).mean()

    bounds = np.log([(0.05, 30), (0.3, 30), (0.05, 0.5), (0.3, 0.9)])
    fit = minimize(negative_log_likelihood, np.log(motion.deviation), bounds=bounds, tol=1e-3)
    return StepDeviation(*map(float, np.exp(fit.x)))


@inlined
def _next_step_density(
    deviation: StepDeviation,
    ux: float,
    uy: float,
    vx: float,
    vy: float,
    faintness: float,
    prior: float,
    apart: float,
) -> float:
    """Return the density per pixel² of step v after step u. `prior` is that with u unknown.

    A cell goes straight on; or it turns, as far as a reversal, at about its own speed; or it
    starts afresh, as after a tumble in which it stood still. The longer the steps are `apart`, the
    more it swerves, and the likelier it has turned.
    """
    noise = deviation.jitter**2 + deviation.blur**2 * faintness
    speed = ux * ux + uy * uy
    kept = speed / (speed + noise)  # a step within the noise says little of the next
    miss = (vx - kept * ux) ** 2 + (vy - kept * uy) ** 2
    straight = _student_density(miss, noise + deviation.swerve**2 * speed * apart)
    turned = _student_density(vx * vx + vy * vy, noise + 0.4 * speed)
    share = deviation.straight / (deviation.straight + (1 - deviation.straight) * apart)
    return share * straight + (1 - share) * 0.5 * (turned + prior)


@inlined
def _student_density(square: float, variance: float) -> float:
    """Return Student's density in a plane, with six degrees of freedom."""
    base = 1 / (1 + square / (6 * variance))
    return base**4 / (2 * math.pi * variance)


def _fit_model(
    spots: Spots, shape: tuple[int, ...], max_step: float | None, clock: FrameTimes
) -> StepModel:
    """Fit the model by linking the middle of the movie and refitting, a few times over."""
    middle, count = len(spots.frame) // 2, len(spots.frame)
    early = spots.frame[max(middle - _FIT_SPOTS // 2, 0)]
    late = spots.frame[min(middle + _FIT_SPOTS // 2, count - 1)]
    part = spots.take(slice(*np.searchsorted(spots.frame, [early - 2, late + 3])))
    motion = _initial_model(part.contrast, 0.5 / math.sqrt(_spot_density(part, shape).mean()))
    source, target, speed = _neighbours(part, max_step or math.inf, clock)
    for _ in range(_FIT_ROUNDS):
        near = speed <= (max_step or motion.reach)
        pairs = source[near], target[near], speed[near]
        motion = _refitted(motion, part, _links(part, pairs, motion, shape, 1.0, clock), clock)
    return motion._replace(reach=max_step or min(motion.reach, math.hypot(*shape)))


def _spot_density(spots: Spots, shape: tuple[int, ...]) -> Floats:
    """Return, for each spot, the spots per pixel² in its frame."""
    counts = np.unique(spots.frame, return_counts=True)[1]
    return np.repeat(counts, counts) / math.prod(shape)


def _neighbours(spots: Spots, reach: float, clock: FrameTimes) -> tuple[Ints, Ints, Floats]:
    """Return the source, target and speed of each candidate link to the next frame."""
    duration = clock.after(spots.frame)
    brief = duration <= clock.longest
    farthest = reach * duration.max(where=brief, initial=1)
    ahead = spots.frame + 1, spots.xy
    source, target, distance = nearest((spots.frame, spots.xy), ahead, _RIVALS, farthest)
    speed = distance / duration[source]
    near = brief[source] & (speed <= reach)
    return source[near], target[near], speed[near]


def _links(
    spots: Spots,
    pairs: tuple[Ints, Ints, Floats],
    motion: StepModel,
    shape: tuple[int, ...],
    least_odds: float,
    clock: FrameTimes,
) -> Ints:
    """Return each spot's successor or −1, taking the `pairs` whose odds exceed `least_odds`."""
    source, target, _ = pairs
    level, every = np.log(spots.contrast), np.arange(len(spots.frame) + 1)
    # Near an edge, cells come and go however clear they are.
    inside = edge_distance(spots.xy, shape)
    at_edge = 0.3 * (inside < motion.usual + 3)
    starts, ends = (
        np.maximum(np.interp(level, motion.contrasts, chance), at_edge)
        for chance in (motion.starts, motion.ends)
    )
    duration = clock.after(spots.frame[source])
    step = (spots.xy[target] - spots.xy[source]) / duration[:, None]
    contrast_likelihood = motion.contrast_likelihood(spots.contrast[source], spots.contrast[target])
    by_target = np.argsort(target, kind="stable")
    graph = LinkGraph(
        source=source,
        target=target,
        step=step,
        duration=duration,
        prior=motion.step_density(step),
        gain=((1 - ends) / _spot_density(spots, shape))[source] * contrast_likelihood / duration**2,
        leaving=np.searchsorted(source, every),
        arriving=np.searchsorted(target[by_target], every),
        by_target=by_target,
        faintness=spots.contrast**-2,
        starts=starts,
        ends=ends,
    )
    odds = _odds(graph, motion.deviation)
    likely = np.flatnonzero(odds > least_odds)
    # Beliefs that have not settled may favour two rivals.
    for end in (source, target):
        likely = likely[np.bincount(end[likely])[end[likely]] == 1]
    out_of, into = np.full((2, len(level)), -1)
    out_of[source[likely]] = into[target[likely]] = likely
    sure = likely[_swap_odds(graph, motion.deviation, likely, into, out_of) < 1 / least_odds]
    following = np.full(len(level), -1)
    following[source[sure]] = target[sure]
    return following


@inlined
def _density_after(graph: LinkGraph, deviation: StepDeviation, first: int, second: int) -> float:
    """Return the density of link `second`'s step after link `first`'s, or for −1 after none."""
    if first < 0:
        return graph.prior[second]
    step, faintness = graph.step, graph.faintness[graph.source[second]]
    ux, uy, vx, vy = step[first, 0], step[first, 1], step[second, 0], step[second, 1]
    apart = (graph.duration[first] + graph.duration[second]) / 2
    return _next_step_density(deviation, ux, uy, vx, vy, faintness, graph.prior[second], apart)


@kernel
def _odds(graph: LinkGraph, deviation: StepDeviation) -> Floats:
    """Return each link's odds: the message from its past times the message from its future."""
    spots, links = len(graph.starts), len(graph.source)
    # For each spot, the density of every way out after every way in.
    turns = np.empty((links, _RIVALS))
    for row in range(links):
        first = graph.by_target[row]
        leaving = graph.leaving[graph.target[first]]
        for second in range(leaving, graph.leaving[graph.target[first] + 1]):
            turns[row, second - leaving] = _density_after(graph, deviation, first, second)
    past, future = np.ones(links), np.ones(links)
    way_out = np.empty(_RIVALS)
    for sweep in range(2 * _SWEEPS):
        for turn in range(spots):
            i = spots - 1 - turn if sweep % 2 else turn
            leaving, outs = graph.leaving[i], graph.leaving[i + 1] - graph.leaving[i]
            start, end = graph.starts[i], graph.ends[i]
            # The weights of all that the spot can do: with no way in, and with no way out.
            fresh, ending = start * end, start * end
            for k in range(outs):
                way_out[k] = start * graph.prior[leaving + k]
                fresh += way_out[k] * graph.gain[leaving + k] * future[leaving + k]
            total = fresh
            for row in range(graph.arriving[i], graph.arriving[i + 1]):
                first, onward = graph.by_target[row], end
                for k in range(outs):
                    way_out[k] += past[first] * turns[row, k]
                    onward += turns[row, k] * graph.gain[leaving + k] * future[leaving + k]
                future[first] = onward
                ending += past[first] * end
                total += past[first] * onward
            # A message leaves out the link's own share.
            for row in range(graph.arriving[i], graph.arriving[i + 1]):
                first = graph.by_target[row]
                future[first] /= max(total - past[first] * future[first], fresh)
            for k in range(outs):
                weight = way_out[k] * graph.gain[leaving + k]
                past[leaving + k] = weight / max(total - weight * future[leaving + k], ending)
    return past * future


@inlined
def _link_likelihood(
    graph: LinkGraph, deviation: StepDeviation, link: int, into: Ints, out_of: Ints
) -> float:
    """Return a link's likelihood, given the chosen links before and after it."""
    weight = graph.gain[link] * _density_after(graph, deviation, into[graph.source[link]], link)
    onward = out_of[graph.target[link]]
    return weight if onward < 0 else weight * _density_after(graph, deviation, link, onward)


@kernel
def _swap_odds(
    graph: LinkGraph, deviation: StepDeviation, links: Ints, into: Ints, out_of: Ints
) -> Floats:
    """Return the odds that each link should trade targets with another.

    Between two such choices, belief propagation counts its own opinion again at each sweep, and
    ends up sure of whichever was slightly ahead.
    """
    odds = np.zeros(len(links))
    for n, link in enumerate(links):
        source, target = graph.source[link], graph.target[link]
        for mine in range(graph.leaving[source], graph.leaving[source + 1]):
            rival = into[graph.target[mine]]
            if mine == link or rival < 0:
                continue
            other = graph.source[rival]
            for theirs in range(graph.leaving[other], graph.leaving[other + 1]):
                if graph.target[theirs] == target:
                    odds[n] += (
                        _link_likelihood(graph, deviation, mine, into, out_of)
                        * _link_likelihood(graph, deviation, theirs, into, out_of)
                        / _link_likelihood(graph, deviation, link, into, out_of)
                        / _link_likelihood(graph, deviation, rival, into, out_of)
                    )
    return odds
