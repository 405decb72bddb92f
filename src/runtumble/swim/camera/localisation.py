"""The errors with which a tracker locates a cell.

Real errors are not alike everywhere. A rod is harder to locate along its length, some cells are
fainter than others, and a cell is located badly for a while when it passes another or leaves the
focus. The body also wobbles as it spins, which moves its centre about the path. And z is read
from how blurred a cell looks, with an error that depends on z itself.
"""

import math
from typing import NamedTuple

import numpy as np

from runtumble.aliases import Floats, Singles
from runtumble.kernels.compiled import inlined, kernel
from runtumble.kernels.elementary import exp, f32, fma, sincos_turns
from runtumble.kernels.philox import normals, u64
from runtumble.swim.block import Stream

BURST_TIME = 0.3  # s, for which a change in the size of the errors lasts
WOBBLE_SPREAD = 0.3  # of the logarithms of a cell's wobble and of its frequency


class Errors(NamedTuple):
    """A camera's constants. Spreads are those of logarithms, and `kept` is from frame to frame."""

    lateral: float
    axial: float
    lengthwise: float
    cell_spread: f32
    lateral_bursts: f32
    axial_bursts: f32
    burst_kept: f32
    axial_kept: f32
    distortion: f32
    per_depth: f32
    wobble: f32
    wobble_turns: f32  # in a frame


@kernel
def localise(
    true: Floats, key: u64, first: int, errors: Errors, seen: Floats, dropout: Singles
) -> None:
    """Fill `seen`, and give each point one more normal, which decides if it is lost."""
    cells, frames, dims = seen.shape
    drawn, sizes = np.empty((3, frames), f32), np.ones((4, frames), f32)
    uneven = errors.cell_spread or errors.lateral_bursts or errors.axial_bursts
    for i in range(cells):
        cell = first + i
        for t in range(frames):
            drawn[0, t], drawn[1, t], drawn[2, t], dropout[i, t] = normals(
                key, cell, Stream.CAMERA.value, t
            )
        roughness, wobble, spin, phase = normals(key, cell, Stream.CAMERA_TRAITS.value, 0)
        if uneven or errors.lengthwise or errors.distortion:
            _draw_sizes(key, cell, errors, errors.cell_spread * roughness, sizes)
        if errors.axial_kept:
            _correlate(drawn[2], errors.axial_kept)
        for axis in range(dims):
            sd, size = (errors.axial, sizes[1]) if axis == 2 else (errors.lateral, sizes[0])
            for t in range(frames):
                seen[i, t, axis] = true[i, t, axis] + sd * (size[t] * drawn[axis, t])
        if errors.distortion and dims == 3:
            _distort(true[i, :, 2], errors, sizes[3], seen[i, :, 2])
        if errors.lengthwise or errors.wobble:
            radius = errors.wobble * exp(fma(errors.cell_spread, roughness, WOBBLE_SPREAD * wobble))
            turns = errors.wobble_turns * exp(f32(WOBBLE_SPREAD) * spin)
            _add_to_body(true[i], f32(errors.lengthwise), sizes[2], radius, turns, phase, seen[i])


@inlined
def _draw_sizes(key: u64, cell: int, errors: Errors, own: f32, sizes: Singles) -> None:
    """Factors of median 1 on the lateral and axial errors, then two errors of like sizes."""
    frames = sizes.shape[1]
    for t in range(frames):
        four = normals(key, cell, Stream.CAMERA_BURSTS.value, t)
        sizes[0, t], sizes[1, t], sizes[2, t], sizes[3, t] = four
    _correlate(sizes[0], errors.burst_kept)
    _correlate(sizes[1], errors.burst_kept)
    for t in range(frames):
        sizes[0, t] = exp(fma(errors.lateral_bursts, sizes[0, t], own))
        sizes[1, t] = exp(fma(errors.axial_bursts, sizes[1, t], own))
        sizes[2, t] *= sizes[0, t]
        sizes[3, t] *= sizes[1, t]


@inlined
def _correlate(white: Singles, kept: f32) -> None:
    """Give standard normals a memory, in place."""
    renewed, value = f32(math.sqrt(1 - kept * kept)), white[0]
    for t in range(1, len(white)):
        white[t] = value = fma(kept, value, renewed * white[t])


@inlined
def _distort(z: Floats, errors: Errors, kicks: Singles, seen: Floats) -> None:
    """Add an error that is renewed as the cell travels along z, and stays while it does not."""
    error = kicks[0]
    for t in range(len(z)):
        kept = exp(-abs(f32(z[t] - z[max(t - 1, 0)])) * errors.per_depth)
        error = fma(kept, error, np.sqrt(max(fma(-kept, kept, 1.0), f32(0))) * kicks[t])
        seen[t] += errors.distortion * error


@inlined
def _add_to_body(
    path: Floats, sd: f32, along: Singles, radius: f32, turns: f32, phase: f32, seen: Floats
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
        seen[t, 0] += forward * x - sideways * y
        seen[t, 1] += forward * y + sideways * x
        if seen.shape[1] == 3:
            seen[t, 2] += radius * up * flat * per_flat * per_step
