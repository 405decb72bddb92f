"""How cells move within a phase.

A step is split in two. Its noise-free path is swum in legs, which end at the exact times at which
phases do. The noise of the whole step is then applied at once.
"""

import math
from typing import NamedTuple

import numpy as np

from runtumble.kernels.compiled import inlined
from runtumble.kernels.elementary import exp, f32, fma, sinc_cos, sincos, sincos_turns
from runtumble.kernels.philox import coarse_normal_pair, normal_pair
from runtumble.swim.block import (
    LANES,
    Block,
    Stream,
    Vector,
    blend,
    cross,
    draw_words,
    load,
    store,
)
from runtumble.swim.scenario.swimmer import Swimmer


class Motion(NamedTuple):
    """A swimmer's constants, for steps of one length."""

    step: float  # s
    planar: bool
    curves: bool  # some turn takes time
    wobbles: bool
    circles: bool
    lag: f32  # s
    settling: f32  # 1/s, its inverse
    brownian: f32  # µm, the sd of a step along each axis
    speed_noise: f32
    kept: f32  # the share of a speed fluctuation that outlasts a step
    renewed: f32


def motion_of(swimmer: Swimmer, dims: int, step: float) -> Motion:
    kept = math.exp(-step / swimmer.speed_noise_time)
    return Motion(
        step=step,
        planar=dims == 2,
        curves=any(phase.turn and phase.duration for phase in swimmer.phases),
        wobbles=any(phase.rotational_diffusion for phase in swimmer.phases),
        circles=bool(swimmer.circling_deg or swimmer.circling_sd_deg),
        lag=f32(swimmer.speed_lag),
        settling=f32(1 / max(swimmer.speed_lag, 1e-20)),
        brownian=f32(math.sqrt(2 * swimmer.diffusion * step)),
        speed_noise=f32(swimmer.speed_noise),
        kept=f32(kept),
        renewed=f32(math.sqrt(1 - kept**2)),
    )


@inlined
def propel(cells: Block, i: int, seconds: f32) -> None:
    """Begin a leg that lasts `seconds`, at the speed of the phase."""
    cells.seconds[i] = seconds
    cells.length[i] = cells.speed[i] * cells.target[i] * seconds
    cells.spread[i] += cells.rotational_diffusion[i] * seconds


@inlined
def settle(cells: Block, i: int, motion: Motion) -> None:
    """Correct the leg's length for a speed that is still on its way to the phase's."""
    share = f32(1) - exp(-cells.seconds[i] * motion.settling)
    change = share * (cells.target[i] - cells.speed_factor[i])
    cells.speed_factor[i] += change
    cells.length[i] -= cells.speed[i] * change * motion.lag


@inlined
def swim_straight(cells: Block, i: int) -> None:
    """Swim the leg along the heading."""
    _move(cells, i, cells.length[i], load(cells.heading, i))


@inlined
def swim_arc(cells: Block, i: int) -> None:
    """Swim the leg while turning evenly through its angle, which is at most π."""
    heading, side, half = load(cells.heading, i), load(cells.side, i), f32(0.5) * cells.angle[i]
    sinc, cosine = sinc_cos(half)
    chord = blend(cosine, heading, half * sinc, side)
    store(cells.heading, i, blend(cosine + cosine, chord, f32(-1), heading))
    store(cells.side, i, blend(f32(-2) * half * sinc, chord, f32(1), side))
    _move(cells, i, cells.length[i] * sinc, chord)


@inlined
def _move(cells: Block, i: int, reach: f32, direction: Vector) -> None:
    cells.distance[i] += cells.length[i]
    store(cells.moved, i, blend(reach, direction, f32(1), load(cells.moved, i)))


@inlined
def roll(cells: Block, i: int, turns: f32, planar: bool) -> None:
    """Pick the plane of the next turn. In 2D that is left or right."""
    heading, side = load(cells.heading, i), load(cells.side, i)
    sine, cosine = sincos_turns(turns)
    if planar:
        sine, cosine = f32(0), f32(1 if cosine > 0 else -1)
    store(cells.side, i, blend(cosine, side, sine, cross(heading, side)))


@inlined
def wobble(cells: Block, motion: Motion, step: int) -> None:
    """Rotational diffusion: tip each heading by a Gaussian step in its tangent plane.

    The step is tan(angle/2), which makes the rotation rational (Cayley's form). Its variance is
    such that the mean cosine is exp(−(dims − 1)·spread) to second order.
    """
    row = step % 4
    if row == 0:
        draw_kicks(cells, step // 4)
    for i in range(LANES):
        sd = np.sqrt(cells.spread[i] * fma(cells.spread[i], 0.5, 0.5))
        along = sd * cells.kicks[row, 0, i]
        across = sd * cells.kicks[row, 1, i] * f32(not motion.planar)
        cells.spread[i] = 0
        heading, side = load(cells.heading, i), load(cells.side, i)
        tip = blend(along, side, across, cross(heading, side))
        halfway = blend(f32(1), heading, f32(1), tip)
        scale = f32(2) / fma(along, along, fma(across, across, 1.0))
        store(cells.heading, i, blend(scale, halfway, f32(-1), heading))
        store(cells.side, i, blend(-scale * along, halfway, f32(1), side))


@inlined
def draw_kicks(cells: Block, index: int) -> None:
    """Draw the normals for four steps of rotational diffusion."""
    draw_words(cells, Stream.ROTATION.value, index)
    for row in range(4):
        for i in range(LANES):
            cells.kicks[row, 0, i], cells.kicks[row, 1, i] = coarse_normal_pair(cells.words[row, i])


@inlined
def circle(cells: Block, motion: Motion) -> None:
    """Turn each cell about z at its own rate."""
    for i in range(LANES):
        sine, cosine = sincos(cells.circling[i] * f32(motion.step))
        store(cells.heading, i, _about_z(load(cells.heading, i), sine, cosine))
        store(cells.side, i, _about_z(load(cells.side, i), sine, cosine))


@inlined
def _about_z(v: Vector, sine: f32, cosine: f32) -> Vector:
    return cosine * v[0] - sine * v[1], sine * v[0] + cosine * v[1], v[2]


@inlined
def jitter(cells: Block, motion: Motion, step: int) -> None:
    """Brownian motion, and the speed's fluctuation (an Ornstein-Uhlenbeck process)."""
    draw_words(cells, Stream.JITTER.value, step)
    for i in range(LANES):
        x, y = normal_pair(cells.words[0, i], cells.words[1, i])
        z, kick = normal_pair(cells.words[2, i], cells.words[3, i])
        cells.moved[0, i] += motion.brownian * x
        cells.moved[1, i] += motion.brownian * y
        cells.moved[2, i] += f32(0) if motion.planar else motion.brownian * z
        fluctuate(cells, i, fma(motion.kept, cells.fluctuation[i], motion.renewed * kick), motion)


@inlined
def arrive(cells: Block) -> None:
    """Bring each position up to date. Only this sum needs float64."""
    for axis in range(3):
        for i in range(LANES):
            cells.position[axis, i] += cells.moved[axis, i]
            cells.moved[axis, i] = 0


@inlined
def fluctuate(cells: Block, i: int, fluctuation: f32, motion: Motion) -> None:
    """Set the speed's fluctuation. The speed stays at 0 or above."""
    cells.fluctuation[i] = fluctuation
    cells.speed[i] = cells.own_speed[i] * max(fma(motion.speed_noise, fluctuation, 1.0), f32(0))
