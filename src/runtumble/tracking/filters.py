"""Blurring, shrinking and the noise of a picture."""

import math
from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from runtumble.aliases import Singles
from runtumble.kernels.compiled import kernel

_REACH = 2.7  # of a Gaussian filter, in its sd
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


def shrunk(picture: Singles, factor: int) -> Singles:
    """The means of squares of pixels. Rows and columns left over are dropped."""
    if factor == 1:
        return picture
    rows, columns = (size // factor * factor for size in picture.shape)
    bands = picture[:rows, :columns].reshape(-1, factor, columns).sum(axis=1)
    total = bands[:, ::factor].copy()
    for k in range(1, factor):  # far faster than a sum along the short axis
        total += bands[:, k::factor]
    return total / np.float32(factor**2)


def noise_of(values: ArrayLike, axis: int | tuple[int, ...] | None = None) -> Singles:
    """The sd of values about zero, which a few cells among them do not raise."""
    return _SD_PER_MEDIAN * np.median(np.abs(values), axis=axis)


def thinned(picture: Singles, count: int) -> Singles:
    """About so many pixels, spread over the picture."""
    step = math.isqrt(picture.size // count) | 1  # odd, to keep out of step with a codec's blocks
    return picture[::step, ::step]
