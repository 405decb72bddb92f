"""Euler steps of the deflection equation, with mirror reflection at the ends."""

import math

import numpy as np

from runtumble.aliases import Floats, Ints, Progress, Singles
from runtumble.errors import InputError
from runtumble.kernels.compiled import inlined, kernel
from runtumble.kernels.elementary import exp, f32, fma
from runtumble.kernels.philox import coarse_normal_pair, u64, words
from runtumble.kernels.threads import map_blocks
from runtumble.turns.arguments import positive
from runtumble.turns.well import Well

MOST_STEPS = 10**7  # of one path
MOST_WORK = 10**13  # steps of all paths: hours
_LANES = 512  # Paths stepped together. They and their noise stay in the first-level cache.
_STEPS_PER_TASK = 2**21
_STREAM = 1


def euler_paths(
    well: Well,
    times: Floats,
    start: float,
    key: u64,
    out: Floats,
    dt: float | None,
    threads: int | None,
    progress: Progress | None,
) -> None:
    """Fill `out` (times, paths) at rising positive `times`, in steps of at most `dt`."""
    gaps = np.diff(times, prepend=0)
    steps = _count_steps(well, gaps, dt, out.shape[1])
    dts = gaps / steps
    push = well.mu * dts
    log_wall = np.log(well.gamma / 2) + np.log(np.maximum(push, 1e-300))
    terms = np.column_stack([push, push * well.gamma, log_wall, np.sqrt(2 * well.D * dts)])
    singles = terms.astype(np.float32)

    def work(first: int, last: int) -> None:
        for lane in range(first, last, _LANES):
            count = min(_LANES, last - lane)
            _step_block(f32(well.delta), singles, steps, f32(start), key, lane, count, out)

    block = _LANES * max(_STEPS_PER_TASK // (_LANES * int(steps.sum())), 1)
    map_blocks(work, out.shape[1], block, threads=threads, progress=progress)


def _count_steps(well: Well, gaps: Floats, dt: float | None, paths: int) -> Ints:
    """How many equal steps cross each gap."""
    remedy = 'or use method="exact", which needs no steps.'
    if dt is None:
        stiffness = well.mu * well.gamma * well.delta * math.cosh(well.delta)
        dt = min(2e-4 / well.D, 0.05 / stiffness, 0.01 / well.mu)
    dt = positive("dt", dt)
    with np.errstate(over="ignore"):
        steps = np.maximum(np.ceil(gaps / dt * (1 - 1e-9)), 1)
    if steps.sum() > min(MOST_STEPS, MOST_WORK / paths):
        raise InputError(
            f"dt = {dt:.3g} s makes {steps.sum():.3g} steps for each of {paths:,} paths. The limits"
            f" are {MOST_STEPS:.0e} a path and {MOST_WORK:.0e} in all. Raise dt, {remedy}"
        )
    longest = 1 / float(well.drift(-1.0))
    if (gaps / steps).max() > longest:
        raise InputError(
            f"With dt = {dt:.3g} s, one step from the barrier would cross half of [−1, 1]. "
            f"Make dt much less than {longest:.3g} s, {remedy}"
        )
    return steps.astype(np.int64)


@kernel
def _step_block(
    delta: f32,
    terms: Singles,
    steps: Ints,
    start: f32,
    key: u64,
    first: int,
    count: int,
    out: Floats,
) -> None:
    """Step `count` paths together, time outermost, so that the loops over paths vectorise."""
    x, near = np.empty(count, np.float32), np.empty(count, np.float32)
    noise, drawn = np.empty((2, count), np.float32), np.empty((4, count), np.uint32)
    x[:] = start
    done = 0
    for gap in range(len(steps)):
        push, wall, log_wall, sigma = terms[gap, 0], terms[gap, 1], terms[gap, 2], terms[gap, 3]
        for _ in range(steps[gap]):
            if done % 8 == 0:
                for i in range(count):  # Apart from the loops that use them, this runs faster.
                    four = words(key, first + i, _STREAM, done // 8)
                    drawn[0, i], drawn[1, i], drawn[2, i], drawn[3, i] = four
            row = done % 2
            if row == 0:
                word = drawn[done % 8 // 2]
                for i in range(count):
                    noise[0, i], noise[1, i] = coarse_normal_pair(word[i])
            if delta < 1:  # The exponentials of sinh would cancel.
                for i in range(count):
                    pull = wall * _small_sinh(delta * x[i])
                    x[i] = _fold(x[i] + fma(sigma, noise[row, i], push - pull))
            else:  # γ goes in the exponent, since neither it nor e^δ need fit in float32.
                square = exp(log_wall + log_wall) if log_wall > -20 else f32(0)
                for i in range(count):  # Two short loops pipeline better than one long one.
                    near[i] = exp(fma(delta, abs(x[i]), log_wall))
                for i in range(count):
                    pull = math.copysign(near[i] - square / near[i], x[i])
                    x[i] = _fold(x[i] + fma(sigma, noise[row, i], push - pull))
            done += 1
        for i in range(count):
            out[gap, first + i] = x[i]


@inlined
def _small_sinh(u: f32) -> f32:
    """sinh u, for |u| ≤ 1."""
    square = u * u
    series = fma(fma(fma(square, 1 / 362880, 1 / 5040), square, 1 / 120), square, 1 / 6)
    return fma(series * square, u, u)


@inlined
def _fold(x: f32) -> f32:
    """Reflect x into [−1, 1], as many times as it takes."""
    laps = np.rint(x * f32(0.25))
    x = fma(laps, -4.0, x)
    return max(min(x, f32(2) - x), f32(-2) - x)
