"""The microscope and tracker that stand between true positions and a table of tracks.

Real errors of localisation are not alike everywhere. A rod is harder to locate along its length,
some cells are fainter than others, and a cell is located badly for a while when it passes another
or leaves the focus. The body also wobbles as it spins, which moves its centre about the path. And
z is read from how blurred a cell looks, with an error that depends on z itself.

Trackers may then smooth the tracks, with a Gaussian filter or, in 3D, with the l1 trend filter,
which makes each axis piecewise linear (Kim, Koh, Boyd and Gorinevsky, SIAM Review 51, 2009).
"""

import math
from typing import NamedTuple

import numpy as np
from pydantic import Field
from scipy.special import ndtri

from runtumble._jit.compiler import inlined, kernel
from runtumble._jit.math32 import exp, f32, fma, sincos_turns
from runtumble._jit.random_numbers import key_of, normals, u64
from runtumble._jit.threads import map_blocks
from runtumble.aliases import Floats, Singles
from runtumble.simulation.block import Stream
from runtumble.simulation.parts import Part

_TREND_ITERATIONS = 200  # of the trend filter
_TREND_STEP = np.float32(1 / 16)  # one over the largest eigenvalue of the fourth difference

_BURST_TIME = 0.3  # s, for which a change in the size of the errors lasts
_WOBBLE_SPREAD = 0.3  # of the logarithms of a cell's wobble and of its frequency
_POINTS_PER_TASK = 2**18


class Camera(Part):
    """How the cells are recorded. The camera looks along z, and is focused on z = 0."""

    fps: float = Field(default=30.0, ge=1e-4, le=1e6, description="frames/s")
    noise: float = Field(
        default=0.0, ge=0, le=1e6, description="µm, the sd of localisation in x and y"
    )
    axial_noise: float | None = Field(
        default=None, ge=0, le=1e6, description="µm, in z, if it differs"
    )
    lengthwise_noise: float = Field(
        default=0.0, ge=0, le=1e6, description="µm, more in x and y along the direction of swimming"
    )
    axial_noise_time: float = Field(
        default=0.0, ge=0, le=1e6, description="s, for which an error in z lasts"
    )
    axial_distortion: float = Field(
        default=0.0, ge=0, le=1e6, description="µm, the sd of an error in z that changes with z"
    )
    distortion_depth: float = Field(
        default=5.0, ge=1e-6, le=1e9, description="µm of z over which that error lasts"
    )
    noise_spread: float = Field(
        default=0.0, ge=0, le=3, description="the sd of the noise's logarithm between cells"
    )
    noise_bursts: float = Field(
        default=0.0, ge=0, le=3, description="the sd of its logarithm over time, in x and y"
    )
    axial_bursts: float = Field(
        default=0.0, ge=0, le=3, description="the sd of its logarithm over time, in z"
    )
    wobble: float = Field(
        default=0.0, ge=0, le=1e6, description="µm, the radius at which a body spins round its path"
    )
    wobble_frequency: float = Field(default=10.0, ge=0, le=1e4, description="turns/s")
    smoothing: float = Field(
        default=0.0, ge=0, le=1e6, description="s, the sd of a Gaussian filter"
    )
    trend_filter: float = Field(
        default=0.0, ge=0, le=1e6, description="µm, an l1 trend filter's penalty"
    )
    pixel_grid: float = Field(
        default=0.0, ge=0, le=1e6, description="µm; x and y are rounded to whole pixels this wide"
    )
    project: bool = Field(default=False, description="drop z, as a 2D movie of 3D swimming does")
    depth_of_field: float | None = Field(
        default=None, gt=0, description="µm; cells over half of this from z = 0 are not seen"
    )
    lost_frames: float = Field(
        default=0.0, ge=0, lt=1, description="the share of points missed at random"
    )

    @property
    def _noise_in_z(self) -> float:
        return self.noise if self.axial_noise is None else self.axial_noise


def record(
    positions: Floats, camera: Camera, *, seed: int = 0, first: int = 0, threads: int | None = None
) -> Floats:
    """Return true positions (cells, frames, dims) as the camera records them, with NaN if missed.

    Row i is cell `first` + i. A perfect camera returns `positions` itself.
    """
    if camera == Camera(fps=camera.fps):
        return positions
    key = key_of(seed)
    cells, frames, dims = positions.shape
    recorded = np.empty((cells, frames, 2 if camera.project else dims))
    errors = _error_model(camera)
    weights = _gaussian_weights(camera.smoothing * camera.fps, frames)

    def work(start: int, stop: int) -> None:
        true, part = np.ascontiguousarray(positions[start:stop], dtype=float), recorded[start:stop]
        dropout = np.empty(part.shape[:2], dtype=np.float32)
        if np.isnan(true[:, -1]).any():
            # An absorbed cell's last point needs a next one, to tell the direction of swimming.
            _localise(_held_at_last_point(true), key, first + start, errors, part, dropout)
            part[np.isnan(true[..., 0])] = np.nan
        else:
            _localise(true, key, first + start, errors, part, dropout)
        if grid := camera.pixel_grid:
            part[..., :2] = grid * np.rint(part[..., :2] / grid)
        if len(weights) > 1:
            _smooth(part, weights)
        if camera.trend_filter:
            part[:] = trend_filter(part, camera.trend_filter)
        if camera.lost_frames:
            part[dropout < ndtri(camera.lost_frames)] = np.nan
        if camera.depth_of_field and dims == 3:
            part[np.abs(true[..., 2]) > camera.depth_of_field / 2] = np.nan

    map_blocks(work, cells, math.ceil(_POINTS_PER_TASK / frames), threads=threads)
    return recorded


def trend_filter(positions: Floats, penalty: float) -> Floats:
    """Minimise ½ Σ(x − measured)² + penalty Σ|second difference of x| along each axis.

    `positions` has shape (cells, frames, dims) and no NaN. `penalty` is in µm.
    """
    cells, frames, dims = positions.shape
    if frames < 3:
        return positions
    series = positions.transpose(0, 2, 1).reshape(-1, frames)
    second_differences = np.diff(series, 2).astype(np.float32, order="C")
    smooth = series - np.diff(_trend_dual(second_differences, np.float32(penalty)), 2)
    return np.ascontiguousarray(smooth.reshape(cells, dims, frames).transpose(0, 2, 1))


def _held_at_last_point(positions: Floats) -> Floats:
    """Return the positions with each track's last point in place of the NaN that follow it."""
    frames = np.arange(positions.shape[1]) * ~np.isnan(positions[..., 0])
    return np.take_along_axis(positions, np.maximum.accumulate(frames, axis=1)[..., None], axis=1)


class _ErrorModel(NamedTuple):
    """A camera's errors as the kernel takes them.

    Spreads are those of logarithms, and correlations are from one frame to the next.
    """

    lateral: float
    axial: float
    lengthwise: float
    cell_spread: f32
    lateral_bursts: f32
    axial_bursts: f32
    burst_correlation: f32
    axial_correlation: f32
    distortion: f32
    per_depth: f32
    wobble: f32
    wobble_turns: f32  # in a frame


def _error_model(camera: Camera) -> _ErrorModel:
    return _ErrorModel(
        lateral=camera.noise,
        axial=camera._noise_in_z,
        lengthwise=camera.lengthwise_noise,
        cell_spread=f32(camera.noise_spread),
        lateral_bursts=f32(camera.noise_bursts),
        axial_bursts=f32(camera.axial_bursts),
        burst_correlation=f32(math.exp(-1 / (camera.fps * _BURST_TIME))),
        axial_correlation=f32(math.exp(-1 / (camera.fps * max(camera.axial_noise_time, 1e-20)))),
        distortion=f32(camera.axial_distortion),
        per_depth=f32(1 / camera.distortion_depth),
        wobble=f32(camera.wobble),
        wobble_turns=f32(camera.wobble_frequency / camera.fps),
    )


@kernel
def _localise(
    true: Floats, key: u64, first: int, errors: _ErrorModel, recorded: Floats, dropout: Singles
) -> None:
    """Fill `recorded`, and give each point one more normal, which decides if it is lost."""
    cells, frames, dims = recorded.shape
    drawn, sizes = np.empty((3, frames), f32), np.ones((4, frames), f32)
    uneven = errors.cell_spread or errors.lateral_bursts or errors.axial_bursts
    for i in range(cells):
        cell = first + i
        for t in range(frames):
            drawn[0, t], drawn[1, t], drawn[2, t], dropout[i, t] = normals(
                key, cell, Stream.CAMERA.value, t
            )
        noisiness, wobble, spin, phase = normals(key, cell, Stream.CAMERA_TRAITS.value, 0)
        if uneven or errors.lengthwise or errors.distortion:
            _draw_sizes(key, cell, errors, errors.cell_spread * noisiness, sizes)
        if errors.axial_correlation:
            _correlate(drawn[2], errors.axial_correlation)
        for axis in range(dims):
            sd, size = (errors.axial, sizes[1]) if axis == 2 else (errors.lateral, sizes[0])
            for t in range(frames):
                recorded[i, t, axis] = true[i, t, axis] + sd * (size[t] * drawn[axis, t])
        if errors.distortion and dims == 3:
            _distort(true[i, :, 2], errors, sizes[3], recorded[i, :, 2])
        if errors.lengthwise or errors.wobble:
            radius = errors.wobble * exp(
                fma(errors.cell_spread, noisiness, _WOBBLE_SPREAD * wobble)
            )
            turns = errors.wobble_turns * exp(f32(_WOBBLE_SPREAD) * spin)
            _add_to_body(
                true[i], f32(errors.lengthwise), sizes[2], radius, turns, phase, recorded[i]
            )


@inlined
def _draw_sizes(key: u64, cell: int, errors: _ErrorModel, cell_offset: f32, sizes: Singles) -> None:
    """Fill the four rows of `sizes` for one cell.

    The first two are factors of median 1 on the lateral and the axial error. The other two are
    further normal errors, scaled by those factors.
    """
    frames = sizes.shape[1]
    for t in range(frames):
        four = normals(key, cell, Stream.CAMERA_BURSTS.value, t)
        sizes[0, t], sizes[1, t], sizes[2, t], sizes[3, t] = four
    _correlate(sizes[0], errors.burst_correlation)
    _correlate(sizes[1], errors.burst_correlation)
    for t in range(frames):
        sizes[0, t] = exp(fma(errors.lateral_bursts, sizes[0, t], cell_offset))
        sizes[1, t] = exp(fma(errors.axial_bursts, sizes[1, t], cell_offset))
        sizes[2, t] *= sizes[0, t]
        sizes[3, t] *= sizes[1, t]


@inlined
def _correlate(white: Singles, correlation: f32) -> None:
    """Turn independent standard normals into an AR(1) series of the same variance, in place."""
    renewed, value = f32(math.sqrt(1 - correlation * correlation)), white[0]
    for t in range(1, len(white)):
        white[t] = value = fma(correlation, value, renewed * white[t])


@inlined
def _distort(z: Floats, errors: _ErrorModel, innovations: Singles, recorded: Floats) -> None:
    """Add an error that is renewed as the cell travels along z, and stays while it does not."""
    error = innovations[0]
    for t in range(len(z)):
        correlation = exp(-abs(f32(z[t] - z[max(t - 1, 0)])) * errors.per_depth)
        error = fma(
            correlation,
            error,
            np.sqrt(max(fma(-correlation, correlation, 1.0), f32(0))) * innovations[t],
        )
        recorded[t] += errors.distortion * error


@inlined
def _add_to_body(
    path: Floats, sd: f32, along: Singles, radius: f32, turns: f32, phase: f32, recorded: Floats
) -> None:
    """Add the errors that follow the direction of swimming: along it, and round it."""
    frames, tiny = len(path), f32(1e-20)
    for t in range(frames):
        before, after = max(t - 1, 0), min(t + 1, frames - 1)
        x, y = f32(path[after, 0] - path[before, 0]), f32(path[after, 1] - path[before, 1])
        z = f32(path[after, 2] - path[before, 2]) if path.shape[1] == 3 else f32(0)
        flat = fma(x, x, fma(y, y, tiny))
        per_flat, per_step = f32(1) / np.sqrt(flat), f32(1) / np.sqrt(fma(z, z, flat))
        up, side = sincos_turns(fma(turns, f32(t), phase))
        forward = (sd * along[t] - radius * up * z * per_flat) * per_step
        sideways = radius * side * per_flat
        recorded[t, 0] += forward * x - sideways * y
        recorded[t, 1] += forward * y + sideways * x
        if recorded.shape[1] == 3:
            recorded[t, 2] += radius * up * flat * per_flat * per_step


def _gaussian_weights(sd: float, frames: int) -> Floats:
    """Return the weights of a Gaussian filter whose sd is given in frames."""
    if sd < 0.1:
        return np.ones(1)
    reach = min(math.ceil(4 * sd), frames - 1)
    weights = np.exp(-0.5 * (np.arange(-reach, reach + 1) / sd) ** 2)
    return weights / weights.sum()


@kernel
def _smooth(tracks: Floats, weights: Floats) -> None:
    """Filter in place. A track is mirrored through its end points, which keeps a line straight."""
    cells, frames, dims = tracks.shape
    reach = len(weights) // 2
    line = np.empty(frames + 2 * reach)
    for i in range(cells):
        for axis in range(dims):
            track = tracks[i, :, axis]
            for t in range(frames):
                line[reach + t] = track[t]
            for k in range(1, reach + 1):
                line[reach - k] = 2 * track[0] - track[k]
                line[reach + frames - 1 + k] = 2 * track[-1] - track[-1 - k]
            for t in range(frames):
                total = 0.0
                for k in range(len(weights)):
                    total += weights[k] * line[t + k]
                track[t] = total


@kernel
def _trend_dual(second_differences: Singles, bound: np.float32) -> Singles:
    """Solve the trend filter's box-constrained dual by accelerated projected gradient.

    Two zeros pad each end of a row of the solution.
    """
    rows, n = second_differences.shape
    solution = np.zeros((rows, n + 4), np.float32)
    ahead, further = np.zeros(n + 4, np.float32), np.zeros(n + 4, np.float32)
    for row in range(rows):
        ahead[:] = 0
        for iteration in range(_TREND_ITERATIONS):
            momentum = np.float32(iteration / (iteration + 3))
            _descend(
                ahead, second_differences[row], bound, momentum, solution[row, 2:], further[2:]
            )
            ahead, further = further, ahead
    return solution


@inlined
def _descend(
    ahead: Singles,
    second_differences: Singles,
    bound: f32,
    momentum: f32,
    dual: Singles,
    further: Singles,
) -> None:
    """Take one projected gradient step from `ahead` into `dual`, and extrapolate to `further`."""
    for i in range(len(second_differences)):
        outer, inner = ahead[i] + ahead[i + 4], ahead[i + 1] + ahead[i + 3]
        slope = fma(inner, -4.0, fma(ahead[i + 2], 6.0, outer - second_differences[i]))
        moved = fma(slope, -_TREND_STEP, ahead[i + 2])
        moved = bound if moved > bound else moved
        moved = -bound if moved < -bound else moved
        further[i] = fma(momentum, moved - dual[i], moved)
        dual[i] = moved
