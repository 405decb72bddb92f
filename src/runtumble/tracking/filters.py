"""Blurring, shrinking and the noise of a picture."""

import math
from collections.abc import Sequence
from functools import cache

import numpy as np

from runtumble.aliases import Singles
from runtumble.kernels.compiled import kernel

_REACH = 2.7  # of a Gaussian filter, in its sd
_TILE_PROBES = 15  # along each side
_SD_PER_MEDIAN = 1.4826  # of the absolute value of a normal variable


def blurred(picture: Singles, sd: float, out: Singles | None = None) -> Singles:
    """A Gaussian filter, several times as fast as SciPy's. The picture is mirrored at its edges."""
    out = np.empty_like(picture) if out is None else out
    _blur(picture, _weights(sd), out)
    return out


@cache
def _weights(sd: float) -> Singles:
    """From the centre outwards. The kernel takes them in pairs, so their number is odd."""
    weights = np.exp(-0.5 * (np.arange(2 * math.ceil(_REACH * sd / 2) + 1) / sd) ** 2)
    return (weights / (2 * weights.sum() - weights[0])).astype(np.float32)


@kernel
def _blur(picture: Singles, weights: Singles, out: Singles) -> None:
    rows, columns = picture.shape
    reach = len(weights) - 1
    line = np.empty(columns + 2 * reach, dtype=np.float32)
    middle = line[reach:]
    for y in range(rows):
        row, target, centre = picture[y], out[y], weights[0]
        for x in range(columns):
            middle[x] = centre * row[x]
        for k in range(1, reach, 2):
            a, b = picture[_mirrored(y - k, rows)], picture[_mirrored(y + k, rows)]
            c, d = picture[_mirrored(y - k - 1, rows)], picture[_mirrored(y + k + 1, rows)]
            near, far = weights[k], weights[k + 1]
            for x in range(columns):
                middle[x] += near * (a[x] + b[x]) + far * (c[x] + d[x])
        for k in range(1, reach + 1):
            line[reach - k] = middle[_mirrored(-k, columns)]
            middle[columns - 1 + k] = middle[_mirrored(columns - 1 + k, columns)]
        for x in range(columns):
            target[x] = centre * middle[x]
        for k in range(1, reach, 2):
            a, b, c, d = line[reach - k :], middle[k:], line[reach - k - 1 :], middle[k + 1 :]
            near, far = weights[k], weights[k + 1]
            for x in range(columns):
                target[x] += near * (a[x] + b[x]) + far * (c[x] + d[x])


@kernel
def _mirrored(index: int, size: int) -> int:
    return min(max(-index - 1 if index < 0 else min(index, 2 * size - 1 - index), 0), size - 1)


def shrunk(picture: Singles, factor: int, out: Singles | None = None) -> Singles:
    """The means of squares of pixels. Rows and columns left over are dropped."""
    if factor == 1:
        return picture
    if out is None:
        out = np.empty([size // factor for size in picture.shape], dtype=np.float32)
    _shrink(picture, factor, out)
    return out


@kernel
def _shrink(picture: Singles, factor: int, out: Singles) -> None:
    rows, columns = out.shape
    line, share = np.empty(columns * factor, dtype=np.float32), np.float32(1 / factor**2)
    for y in range(rows):
        upper, lower, target = picture[y * factor], picture[y * factor + 1], out[y]
        if factor == 2:  # only a stride that is known beforehand is vectorised
            for x in range(columns):
                left, right = upper[2 * x] + lower[2 * x], upper[2 * x + 1] + lower[2 * x + 1]
                target[x] = share * (left + right)
            continue
        line[:] = 0
        for k in range(factor):
            row = picture[y * factor + k]
            for x in range(len(line)):
                line[x] += row[x]
        for x in range(columns):
            total = np.float32(0)
            for k in range(factor):
                total += line[x * factor + k]
            target[x] = share * total


@kernel
def subtract_doubled(picture: Singles, half: Singles) -> None:
    """Take off a picture of half the size, interpolated linearly."""
    rows, columns = half.shape
    line = np.empty(columns + 2, dtype=np.float32)
    middle, right = line[1:], line[2:]
    near, far = np.float32(0.75), np.float32(0.25)
    for y in range(len(picture)):
        own, row = half[min(y // 2, rows - 1)], picture[y]
        other = half[min(max(y // 2 + (1 if y % 2 else -1), 0), rows - 1)]
        for x in range(columns):
            middle[x] = near * own[x] + far * other[x]
        line[0], line[-1] = line[1], line[-2]
        for x in range(columns):
            row[2 * x] -= near * middle[x] + far * line[x]
            row[2 * x + 1] -= near * middle[x] + far * right[x]
        if len(row) % 2:
            row[-1] -= line[-1]


def tiled(picture: Singles, tiles: Sequence[int]) -> Singles:
    """The sizes of some pixels in each of so many rows and columns of tiles, on a last axis."""
    rows, columns = (
        (2 * np.arange(_TILE_PROBES * count) + 1) * size // (2 * _TILE_PROBES * count)
        for count, size in zip(tiles, picture.shape, strict=True)
    )
    grid = np.abs(picture[rows[:, None], columns]).reshape(tiles[0], _TILE_PROBES, tiles[1], -1)
    return grid.swapaxes(1, 2).reshape(*tiles, -1)


def noise_of(sizes: Singles) -> Singles:
    """The sd about zero along the last axis, which a few cells do not raise."""
    middle = sizes.shape[-1] // 2
    return _SD_PER_MEDIAN * np.partition(sizes, middle)[..., middle]


def frame_noise(picture: Singles) -> float:
    """That of the noisier parts, since a black border or a saturated patch has none."""
    return float(np.sort(noise_of(tiled(picture, (4, 4))), axis=None)[-5:-1].mean())


def thinned(picture: Singles, count: int) -> Singles:
    """About so many pixels, spread over the picture."""
    step = math.isqrt(picture.size // count) | 1  # odd, to keep out of step with a codec's blocks
    return picture[::step, ::step]
