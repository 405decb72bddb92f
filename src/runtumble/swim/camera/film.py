"""The microscope and tracker that stand between true positions and a table of tracks."""

import math

import numpy as np
from pydantic import Field
from scipy.special import ndtri

from runtumble.aliases import Floats
from runtumble.kernels.compiled import kernel
from runtumble.kernels.philox import key_of, normals, u64
from runtumble.kernels.threads import map_blocks
from runtumble.swim.block import Stream
from runtumble.swim.camera.trend_filter import trend_filter
from runtumble.swim.parts import Part

_POINTS_PER_TASK = 2**18


class Camera(Part):
    """How the cells are filmed. It looks along z, focused on z = 0."""

    fps: float = Field(default=30.0, ge=1e-4, le=1e6, description="frames/s")
    noise: float = Field(
        default=0.0, ge=0, le=1e6, description="µm, the sd of localisation in x and y"
    )
    axial_noise: float | None = Field(
        default=None, ge=0, le=1e6, description="µm, in z, if it differs"
    )
    smoothing: float = Field(
        default=0.0, ge=0, le=1e6, description="s, the sd of a Gaussian filter"
    )
    trend_filter: float = Field(
        default=0.0, ge=0, le=1e6, description="µm, an l1 trend filter's penalty"
    )
    pixel_grid: float = Field(
        default=0.0, ge=0, le=1e6, description="µm; x and y are rounded to whole pixels this wide"
    )
    project: bool = Field(default=False, description="drop z, as a 2D film of 3D swimming does")
    depth_of_field: float | None = Field(
        default=None, gt=0, description="µm; cells over half of this from z = 0 are not seen"
    )
    lost_frames: float = Field(
        default=0.0, ge=0, lt=1, description="the share of points missed at random"
    )


def film(
    positions: Floats, camera: Camera, *, seed: int = 0, first: int = 0, threads: int | None = None
) -> Floats:
    """What the camera sees of true positions (cells, frames, dims). NaN is a cell not seen.

    Row i is cell `first` + i. A perfect camera returns `positions` itself.
    """
    if camera == Camera(fps=camera.fps):
        return positions
    key = key_of(seed)
    cells, frames, dims = positions.shape
    seen = np.empty((cells, frames, 2 if camera.project else dims))
    axial = camera.noise if camera.axial_noise is None else camera.axial_noise
    noise = (camera.noise, camera.noise, axial)
    weights = _gaussian(camera.smoothing * camera.fps, frames)

    def work(start: int, stop: int) -> None:
        true, part = np.ascontiguousarray(positions[start:stop], dtype=float), seen[start:stop]
        dropout = np.empty(part.shape[:2], dtype=np.float32)
        _localise(true, key, first + start, noise, part, dropout)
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
    return seen


def _gaussian(sd: float, frames: int) -> Floats:
    """A filter's weights, for an sd in frames."""
    if sd < 0.1:
        return np.ones(1)
    reach = min(math.ceil(4 * sd), frames - 1)
    weights = np.exp(-0.5 * (np.arange(-reach, reach + 1) / sd) ** 2)
    return weights / weights.sum()


@kernel
def _localise(
    true: Floats, key: u64, first: int, noise: tuple[float, ...], seen: Floats, dropout: Floats
) -> None:
    """Add noise to each point, and give it one more normal, which decides if it is lost."""
    cells, frames, dims = seen.shape
    errors = np.empty((3, frames), dtype=np.float32)
    for i in range(cells):
        for t in range(frames):
            drawn = normals(key, first + i, Stream.CAMERA.value, t)
            errors[0, t], errors[1, t], errors[2, t], dropout[i, t] = drawn
        for axis in range(dims):
            for t in range(frames):
                seen[i, t, axis] = true[i, t, axis] + noise[axis] * errors[axis, t]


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
