"""The microscope and tracker that stand between true positions and a table of tracks."""

import math

import numpy as np
from pydantic import Field
from scipy.special import ndtri

from runtumble.aliases import Floats
from runtumble.kernels.compiled import kernel
from runtumble.kernels.elementary import f32
from runtumble.kernels.philox import key_of
from runtumble.kernels.threads import map_blocks
from runtumble.swim.camera.localisation import BURST_TIME, Errors, localise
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
        default=0.0, ge=0, le=3, description="the same over time, in x and y"
    )
    axial_bursts: float = Field(default=0.0, ge=0, le=3, description="the same in z")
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
    project: bool = Field(default=False, description="drop z, as a 2D film of 3D swimming does")
    depth_of_field: float | None = Field(
        default=None, gt=0, description="µm; cells over half of this from z = 0 are not seen"
    )
    lost_frames: float = Field(
        default=0.0, ge=0, lt=1, description="the share of points missed at random"
    )

    @property
    def _noise_in_z(self) -> float:
        return self.noise if self.axial_noise is None else self.axial_noise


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
    errors = _errors_of(camera)
    weights = _gaussian(camera.smoothing * camera.fps, frames)

    def work(start: int, stop: int) -> None:
        true, part = np.ascontiguousarray(positions[start:stop], dtype=float), seen[start:stop]
        dropout = np.empty(part.shape[:2], dtype=np.float32)
        localise(true, key, first + start, errors, part, dropout)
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


def _errors_of(camera: Camera) -> Errors:
    return Errors(
        lateral=camera.noise,
        axial=camera._noise_in_z,
        lengthwise=camera.lengthwise_noise,
        cell_spread=f32(camera.noise_spread),
        lateral_bursts=f32(camera.noise_bursts),
        axial_bursts=f32(camera.axial_bursts),
        burst_kept=f32(math.exp(-1 / (camera.fps * BURST_TIME))),
        axial_kept=f32(math.exp(-1 / (camera.fps * max(camera.axial_noise_time, 1e-20)))),
        distortion=f32(camera.axial_distortion),
        per_depth=f32(1 / camera.distortion_depth),
        wobble=f32(camera.wobble),
        wobble_turns=f32(camera.wobble_frequency / camera.fps),
    )


def _gaussian(sd: float, frames: int) -> Floats:
    """A filter's weights, for an sd in frames."""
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
