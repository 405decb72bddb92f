"""How cells move within a phase.

A step is split in two. Its noise-free path is swum in legs, which end at the exact times at which
phases do. The noise of the whole step is then applied at once.
"""

import math
from typing import NamedTuple

import numpy as np

from runtumble._jit.compiler import inlined
from runtumble._jit.math32 import exp, f32, fma, sinc_cos, sincos
from runtumble._jit.random_numbers import coarse_normal_pair, normal_pair
from runtumble._jit.vectors import each_lane
from runtumble.simulation.block import (
    LANES,
    Block,
    Draw,
    Stream,
    Vector,
    blend,
    cross,
    draw_words,
    load,
    phase_draw,
    store,
)
from runtumble.simulation.cell import Swimmer

# In steps. Any phase but an instant must use up some of a step in float32, or it might never end.
BRIEFEST = f32(1e-7)
LONGEST_PAST = 1000  # How many phases, switches or Langevin steps before time 0 are retraced.
LAGS_REMEMBERED = 12  # The speed has forgotten whatever came this many lags ago.
_UPDATES_A_MEMORY = 25  # of a cell's mean run time, within its correlation time
_NO_LAG = 1e-15  # s; far longer than an instant phase, in which the speed must not change


class Motion(NamedTuple):
    """The constants of a cell's motion, for steps of one length."""

    step: float  # s
    planar: bool
    curves: bool  # some turn takes time
    wobbles: bool  # some phase has rotational diffusion
    circles: bool
    lag: f32  # s, the longer of the two below
    fall_lag: f32
    recovery_lag: f32
    brownian: bool  # some motion is random
    brownian_variance: f32  # µm², of a step along each axis
    erratic: bool  # some phase adds to that
    speed_noise: f32
    kept: f32  # the share of a speed fluctuation that outlasts a step
    renewed: f32  # the sd of the fluctuation that a step adds
    run_noise: f32  # the sd of the logarithm of a cell's mean run time, over time
    run_noise_steps: int  # between its updates
    run_kept: f32  # as `kept` and `renewed`, for one such update
    run_renewed: f32


def motion_of(swimmer: Swimmer, dims: int, step: float) -> Motion:
    """Return the constants of a cell's motion for steps of `step` seconds."""
    kept = math.exp(-step / swimmer.speed_noise_time)
    recovery_lag = swimmer.speed_lag if swimmer.recovery_lag is None else swimmer.recovery_lag
    erratic = any(phase.diffusion for phase in swimmer.phases)
    run_noise_steps = math.ceil(swimmer.run_time_noise_time / (_UPDATES_A_MEMORY * step))
    run_kept = math.exp(-run_noise_steps * step / swimmer.run_time_noise_time)
    return Motion(
        step=step,
        planar=dims == 2,
        curves=any(phase.turn and phase.duration for phase in swimmer.phases),
        wobbles=any(phase.rotational_diffusion for phase in swimmer.phases),
        circles=bool(swimmer.circling_deg or swimmer.circling_sd_deg),
        lag=f32(max(swimmer.speed_lag, recovery_lag)),
        fall_lag=f32(max(swimmer.speed_lag, _NO_LAG)),
        recovery_lag=f32(max(recovery_lag, _NO_LAG)),
        brownian=bool(swimmer.diffusion or erratic),
        brownian_variance=f32(2 * swimmer.diffusion * step),
        erratic=erratic,
        speed_noise=f32(swimmer.speed_noise),
        kept=f32(kept),
        renewed=f32(math.sqrt(1 - kept**2)),
        run_noise=f32(math.sqrt(math.log1p(swimmer.run_time_noise**2))),
        run_noise_steps=run_noise_steps,
        run_kept=f32(run_kept),
        run_renewed=f32(math.sqrt(1 - run_kept**2)),
    )


@inlined
def drawn_speed_factor(middle: f32, reach: f32, u: f32) -> f32:
    """Return a speed factor that is uniform within `middle` ± `reach`, and cut at 0."""
    return max(fma(reach, fma(u, 2.0, -1.0), middle), f32(0))


@inlined
def begin_leg(cells: Block, i: int, seconds: f32) -> None:
    """Begin a leg that lasts `seconds`, at the speed of the phase."""
    length = cells.speed[i] * cells.target[i] * seconds
    cells.spread[i] += cells.rotational_diffusion[i] * seconds
    cells.seconds[i], cells.length[i] = seconds, length


@inlined
def apply_speed_lag(cells: Block, i: int, motion: Motion) -> None:
    """Correct the leg's length for a speed that is still on its way to the phase's."""
    change, lag = close_speed_gap(cells.target[i] - cells.speed_factor[i], cells.seconds[i], motion)
    cells.speed_factor[i] += change
    cells.length[i] -= cells.speed[i] * change * lag


@inlined
def close_speed_gap(gap: f32, seconds: f32, motion: Motion) -> tuple[f32, f32]:
    """Return how much of a gap in the speed factor closes in that time, and the lag used."""
    lag = motion.recovery_lag if gap > 0 else motion.fall_lag
    return (f32(1) - exp(-seconds / lag)) * gap, lag


@inlined
def add_erratic_diffusion(cells: Block, i: int) -> None:
    """Add up the leg's erratic diffusion, which `apply_noise` then applies."""
    cells.scatter[i] += cells.diffusion[i] * cells.seconds[i]


@inlined
def swim_straight(cells: Block, i: int) -> None:
    """Swim the leg along the heading."""
    _move(cells, i, cells.length[i], cells.length[i], load(cells.heading, i))


@inlined
def swim_arc(cells: Block, i: int) -> None:
    """Swim the leg while turning evenly through its angle, which is at most π."""
    half = f32(0.5) * cells.angle[i]
    sinc, cosine = sinc_cos(half)
    follow_arc(cells, i, cells.length[i], half * sinc, cosine, sinc)


@inlined
def follow_arc(cells: Block, i: int, length: f32, sine: f32, cosine: f32, sinc: f32) -> None:
    """Swim an arc towards the cell's side, given three functions of half of its angle."""
    heading, side = load(cells.heading, i), load(cells.side, i)
    chord = blend(cosine, heading, sine, side)
    store(cells.heading, i, blend(cosine + cosine, chord, f32(-1), heading))
    store(cells.side, i, blend(f32(-2) * sine, chord, f32(1), side))
    _move(cells, i, length, length * sinc, chord)


@inlined
def pick_turn_plane(cells: Block, i: int, planar: bool) -> None:
    """Roll the plane of the next turn about the heading. In 2D it is left or right."""
    heading, side = load(cells.heading, i), load(cells.side, i)
    sine, cosine = phase_draw(cells, i, Draw.SINE.value), phase_draw(cells, i, Draw.COSINE.value)
    if planar:
        sine, cosine = f32(0), f32(1 if cosine > 0 else -1)
    store(cells.side, i, blend(cosine, side, sine, cross(heading, side)))


@inlined
def diffuse_headings(cells: Block, motion: Motion, step: int) -> None:
    """Apply the rotational diffusion of a step to every cell."""
    row = step & 3
    if row == 0:
        draw_kicks(cells, step >> 2)
    for i in range(LANES):
        kick_heading(cells, i, cells.kicks[row, 0, i], cells.kicks[row, 1, i], motion.planar)


@inlined
def kick_heading(cells: Block, i: int, first: f32, second: f32, planar: bool) -> None:
    """Spend the cell's `spread` on a Gaussian step in its heading's tangent plane.

    The step is tan(angle/2), which makes the rotation rational (Cayley's form). Its variance is
    such that the mean cosine is exp(−(dims − 1)·spread) to second order.
    """
    sd = np.sqrt(cells.spread[i] * fma(cells.spread[i], 0.5, 0.5))
    along, across = sd * first, sd * second * f32(not planar)
    heading, side = load(cells.heading, i), load(cells.side, i)
    cells.spread[i] = 0
    halfway = blend(f32(1), heading, f32(1), blend(along, side, across, cross(heading, side)))
    scale = f32(2) / fma(along, along, fma(across, across, 1.0))
    store(cells.heading, i, blend(scale, halfway, f32(-1), heading))
    store(cells.side, i, blend(-scale * along, halfway, f32(1), side))


@inlined
def draw_kicks(cells: Block, index: int) -> None:
    """Draw the normals for four steps of rotational diffusion."""
    draw_words(cells, Stream.ROTATION.value, index)
    for row in range(4):
        each_lane(_make_kicks, LANES, (cells, row))


@inlined
def _make_kicks(i: int, cells: Block, row: int) -> None:
    cells.kicks[row, 0, i], cells.kicks[row, 1, i] = coarse_normal_pair(cells.words[row, i])


@inlined
def circle(cells: Block, motion: Motion) -> None:
    """Turn each cell about z at its own rate."""
    for i in range(LANES):
        sine, cosine = sincos(cells.circling[i] * f32(motion.step))
        store(cells.heading, i, _about_z(load(cells.heading, i), sine, cosine))
        store(cells.side, i, _about_z(load(cells.side, i), sine, cosine))


@inlined
def apply_noise(cells: Block, motion: Motion, step: int) -> None:
    """Apply a step's Brownian motion, and the speed's Ornstein-Uhlenbeck fluctuation."""
    draw_words(cells, Stream.JITTER.value, step)
    for i in range(LANES):
        x, y = normal_pair(cells.words[0, i], cells.words[1, i])
        z, kick = normal_pair(cells.words[2, i], cells.words[3, i])
        sd = np.sqrt(fma(cells.scatter[i], 2.0, motion.brownian_variance))
        cells.scatter[i] = 0
        cells.moved[0, i] += sd * x
        cells.moved[1, i] += sd * y
        cells.moved[2, i] += f32(0) if motion.planar else sd * z
        set_speed_fluctuation(
            cells, i, fma(motion.kept, cells.fluctuation[i], motion.renewed * kick), motion
        )


@inlined
def set_speed_fluctuation(cells: Block, i: int, fluctuation: f32, motion: Motion) -> None:
    """Set the speed's fluctuation. The speed stays at 0 or above."""
    cells.fluctuation[i] = fluctuation
    cells.speed[i] = cells.own_speed[i] * max(fma(motion.speed_noise, fluctuation, 1.0), f32(0))


@inlined
def fluctuate_run_times(cells: Block, motion: Motion, step: int) -> None:
    """Let each cell's mean run time fluctuate. What is left of a run stretches with it."""
    draw_words(cells, Stream.RUN_NOISE.value, step + 1)
    for i in range(LANES):
        kick, before = coarse_normal_pair(cells.words[0, i])[0], cells.run_fluctuation[i]
        cells.run_fluctuation[i] = fma(motion.run_kept, before, motion.run_renewed * kick)
        stretch = exp(motion.run_noise * (cells.run_fluctuation[i] - before))
        cells.run_scale[i] *= stretch
        stretch = stretch if cells.running[i] else f32(1)
        cells.clock[i] *= stretch
        cells.turn_rate[i] /= stretch
        cells.hazard[i] /= stretch


@inlined
def arrive(cells: Block) -> None:
    """Bring each position up to date. Only this sum needs float64."""
    for axis in range(3):
        for i in range(LANES):
            cells.position[axis, i] += cells.moved[axis, i]
            cells.moved[axis, i] = 0


@inlined
def _move(cells: Block, i: int, length: f32, reach: f32, direction: Vector) -> None:
    """Count `length` as swum, and move the cell by `reach` along a unit vector."""
    cells.distance[i] += length
    store(cells.moved, i, blend(reach, direction, f32(1), load(cells.moved, i)))


@inlined
def _about_z(v: Vector, sine: f32, cosine: f32) -> Vector:
    """Return a vector rotated about z, given the sine and cosine of the angle."""
    return cosine * v[0] - sine * v[1], sine * v[0] + cosine * v[1], v[2]
