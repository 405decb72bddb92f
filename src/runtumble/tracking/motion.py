"""How likely a step is, given the step before it. Each movie's own links supply the numbers."""

import math
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.optimize import minimize

from runtumble.aliases import Bools, Floats, Ints
from runtumble.kernels.compiled import inlined, kernel
from runtumble.tracking.spots import Spots

_SHORTEST = 0.3  # pixels; shorter steps are all alike
_SCALE = np.linspace(2 * math.log(_SHORTEST), 2 * math.log(3000), 93)  # log of a squared step
_LEAST_LINKS = 30  # to learn from
_MOST_BENDS = 2000  # to fit


class Bending(NamedTuple):
    """How far a step strays from the one before. The first three add in their squares."""

    jitter: float  # pixels, whatever the speed
    blur: float  # pixels, for a spot as faint as the noise
    swerve: float  # as a share of the step
    straight: float  # the share of steps that keep the heading


class StepModel(NamedTuple):
    bending: Bending
    steps: Floats  # the density of _SCALE
    fading: float  # the change of log contrast in a frame, beyond what the noise makes
    contrasts: Floats  # the log contrasts at which the next three are given
    common: Floats  # the density of log contrast
    starts: Floats  # the chance that a spot has no past
    ends: Floats  # and no future
    reach: float  # pixels, the longest step worth considering
    usual: float  # pixels, a long but common step

    def step_density(self, steps: Floats) -> Floats:
        """Per pixel², with nothing known of the cell's past."""
        square = (steps**2).sum(axis=1) + _SHORTEST**2
        return np.interp(np.log(square), _SCALE, self.steps) / (math.pi * square)

    def likeness(self, before: Floats, after: Floats) -> Floats:
        """How much likelier a contrast is for the same cell than for any other."""
        variance = self.fading**2 + 1 / before**2 + 1 / after**2
        same = 0.375 / np.sqrt(variance) * (1 + np.log(after / before) ** 2 / variance / 4) ** -2.5
        return 0.03 + 0.97 * same / np.interp(np.log(after), self.contrasts, self.common)


def first_guess(spots: Spots, spacing: float) -> StepModel:
    """A vague model, in which a step may be of any size up to the `spacing` of the cells."""
    steps = 1 / (1 + np.exp(_SCALE) / spacing**2)
    level = np.log(spots.contrast)
    counts, edges = np.histogram(level, 24, (level.min() - 0.3, level.max() + 0.3))
    common = _density(gaussian_filter1d(counts + 0.01 * len(level), 1.0), edges)
    contrasts, chance = (edges[1:] + edges[:-1]) / 2, np.full(len(common), 0.15)
    bending = Bending(0.4, 3.0, 0.2, 0.75)
    steps = _density(steps, _SCALE)
    return StepModel(bending, steps, 0.15, contrasts, common, chance, chance, math.inf, 0.0)


def refitted(motion: StepModel, spots: Spots, following: Ints) -> StepModel:
    """The model that fits these links. `following` is each spot's successor, or −1."""
    source = np.flatnonzero(following >= 0)
    if len(source) < _LEAST_LINKS:
        return motion
    target = following[source]
    steps = spots.xy[target] - spots.xy[source]
    square = (steps**2).sum(axis=1) + _SHORTEST**2
    counts = np.bincount(_nearest_index(np.log(square), _SCALE), minlength=len(_SCALE))
    usual = math.sqrt(np.quantile(square, 0.9))
    # The floor leaves room for a few swimmers that are far faster than the crowd.
    floor = 0.002 * len(source) / (1 + np.exp(_SCALE) / (2 * usual) ** 2)
    change = np.log(spots.contrast[target] / spots.contrast[source])
    noise = np.median(2 / spots.contrast[source] ** 2)
    has_past = np.zeros(len(following), dtype=bool)
    has_past[target] = True
    motion = motion._replace(
        steps=_density(gaussian_filter1d(counts + floor, 1.5), _SCALE),
        fading=math.sqrt(max(1.8 * np.median(change**2) - noise, 0.03**2)),
        starts=_share(motion, spots, ~has_past, spots.frame > spots.frame[0]),
        ends=_share(motion, spots, following < 0, spots.frame < spots.frame[-1]),
        reach=max(2 * math.sqrt(np.quantile(square, 0.999)), 5 * usual),
        usual=usual,
    )
    return motion._replace(bending=_fitted_bending(motion, spots, following))


def _nearest_index(values: Floats, grid: Floats) -> Ints:
    return np.rint(np.interp(values, grid, np.arange(len(grid)))).astype(int)


def _density(counts: Floats, grid: Floats) -> Floats:
    return counts / (counts.sum() * (grid[1] - grid[0]))


def _share(motion: StepModel, spots: Spots, marked: Bools, among: Bools) -> Floats:
    """The share of spots that are marked, near each of the model's contrasts."""
    grade = _nearest_index(np.log(spots.contrast), motion.contrasts)
    some, every = (
        gaussian_filter1d(np.bincount(grade, w, len(motion.contrasts)), 1.0)
        for w in (1.0 * (marked & among), 1.0 * among)
    )
    return np.clip((some + 0.5) / (every + 5), 0.01, 0.9)


def _fitted_bending(motion: StepModel, spots: Spots, following: Ints) -> Bending:
    first = np.flatnonzero((following >= 0) & (following[following] >= 0))
    if len(first) < _LEAST_LINKS:
        return motion.bending
    first = first[:: len(first) // _MOST_BENDS + 1]
    middle = following[first]
    before = spots.xy[middle] - spots.xy[first]
    after = spots.xy[following[middle]] - spots.xy[middle]
    faintness, prior = spots.contrast[middle] ** -2, motion.step_density(after)

    def surprise(logs: Floats) -> float:
        bending = Bending(*np.exp(logs))
        return -np.log(step_densities(bending, before, after, faintness, prior)).mean()

    bounds = np.log([(0.05, 30), (0.3, 30), (0.05, 0.5), (0.3, 0.9)])
    fit = minimize(surprise, np.log(motion.bending), bounds=bounds, tol=1e-3)
    return Bending(*map(float, np.exp(fit.x)))


@inlined
def next_step_density(
    bending: Bending, ux: float, uy: float, vx: float, vy: float, faintness: float, prior: float
) -> float:
    """Of the step v after the step u, per pixel². `prior` is its density with u unknown.

    A cell goes straight on; or it turns, as far as a reversal, at about its own speed; or it
    starts afresh, as after a tumble in which it stood still.
    """
    noise = bending.jitter**2 + bending.blur**2 * faintness
    speed = ux * ux + uy * uy
    kept = speed / (speed + noise)  # a step within the noise says little of the next
    miss = (vx - kept * ux) ** 2 + (vy - kept * uy) ** 2
    straight = _student(miss, noise + bending.swerve**2 * speed)
    turned = _student(vx * vx + vy * vy, noise + 0.4 * speed)
    return bending.straight * straight + (1 - bending.straight) * 0.5 * (turned + prior)


@inlined
def _student(square: float, variance: float) -> float:
    """Student's density in a plane, with six degrees of freedom."""
    base = 1 / (1 + square / (6 * variance))
    return base**4 / (2 * math.pi * variance)


@kernel
def step_densities(
    bending: Bending, before: Floats, after: Floats, faintness: Floats, prior: Floats
) -> Floats:
    out = np.empty(len(prior))
    for i in range(len(out)):
        out[i] = next_step_density(
            bending, before[i, 0], before[i, 1], after[i, 0], after[i, 1], faintness[i], prior[i]
        )
    return out
