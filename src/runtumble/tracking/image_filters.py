"""Filtering a frame, and measuring the noise and the peaks in the result.

`BandpassFilter` leaves only what moves and is about as large as a cell. Each peak in its output is
the top of a patch of pixels, whose centroid is the cell's position.
"""

import math
from collections.abc import Sequence
from functools import cache, lru_cache

import numpy as np
from numpy.typing import NDArray

from runtumble._jit.compiler import inlined, kernel
from runtumble.aliases import Floats, Ints, Singles
from runtumble.io.movies.movie import Picture
from runtumble.tracking.background import moving_part
from runtumble.tracking.spots import MASS, XX, XY, YY, X, Y, principal_sds

_GAUSSIAN_REACH = 2.7  # of a Gaussian filter, in its sd
_TILE_PROBES = 15  # along each side
_SD_PER_MEDIAN = 1.4826  # of the absolute value of a normal variable

_SCAN_WIDTH = 32  # pixels tested at once, since most such groups hold no peak
_PATCH_FOOT = 0.3  # of its height, where a patch ends
_MOST_PATCH_PIXELS = 4096  # in a patch

_SMOOTHING = 0.75  # of a cell's sd. 1 would find the faintest cells, but merge neighbours sooner.
_LEAST_SMOOTHING = 0.8  # pixels
_ENOUGH_SMOOTHING = 1.3  # pixels; a picture that needs twice this is shrunk instead
_SURROUND = 3.2  # times the smoothing: the blur that is taken off as uneven light
_ROUND_ASPECT = 1.5  # length over width, up to which a cell counts as round


class BandpassFilter:
    """A difference of Gaussians, applied to a frame without its background.

    Large cells are sought in a picture that is shrunk by `factor`. `shape`, `smoothing` and
    `surround` are in the pixels of that picture.
    """

    def __init__(self, background: Singles, sign: int, sd: float, aspect: float) -> None:
        self.background, self.sign = background, sign
        smoothing = max(_SMOOTHING * sd, _LEAST_SMOOTHING)
        self.factor = max(min(int(smoothing / _ENOUGH_SMOOTHING), min(background.shape) // 8), 1)
        self.shape = tuple(size // self.factor for size in background.shape)
        self.smoothing = min(smoothing / self.factor, min(self.shape) / 6)
        # A narrow surround would hollow out a long rod, and leave its ends as two cells.
        self.surround = _SURROUND * self.smoothing * min(max(aspect / _ROUND_ASPECT, 1), 2)
        # A valley shallower than this share of a peak does not part it from a higher one.
        self.dip = float(np.interp(aspect, (_ROUND_ASPECT, 2.5), (0.15, 0.45)))
        self._moving = np.empty_like(background)
        self._small, self._fine = np.empty((2, *self.shape), dtype=np.float32)
        self._half, self._coarse = np.empty((2, *(size // 2 for size in self.shape)), np.float32)
        self._visited = np.zeros(self._fine.size, dtype=bool)

    def __call__(self, picture: Picture) -> Singles:
        """Return the filtered picture, with cells positive. The next call overwrites it."""
        return self.of(moving_part(picture, self.background, self.sign, self._moving))

    def of_background(self) -> Singles:
        """Return the filtered background, in a new array."""
        return self.sign * self.of(self.background)

    def of(self, picture: Singles) -> Singles:
        """Filter a picture as it is. The next call overwrites the result."""
        blurred(shrunk(picture, self.factor, self._small), self.smoothing, self._fine)
        # The surround is so smooth that a quarter of the pixels hold it.
        blurred(shrunk(self._fine, 2, self._half), self.surround / 2, self._coarse)
        _subtract_doubled(self._fine, self._coarse)
        return self._fine

    def patches(self, filtered: Singles, peaks: Ints, least_dip: Floats | float = 0.0) -> Floats:
        """Return the moments of each peak's patch, and then of its body, in the full picture.

        A peak that is part of a higher one has NaN.
        """
        dips = np.maximum(self.dip * filtered.ravel()[peaks].astype(float), least_dip)
        found: Floats = _patch_moments(filtered, peaks, dips, self._visited)
        if self.factor > 1:
            found[..., X:XX] = (found[..., X:XX] + 0.5) * self.factor - 0.5
            found[..., XX:] *= self.factor**2
        return found

    def clear_cells(self, filtered: Singles, noise: float | None = None) -> Floats:
        """Return the x, y, aspect and height of the cells that stand well above the noise."""
        peaks = local_maxima(filtered, np.float32(5 * (noise or frame_noise(filtered))))
        patches = self.patches(filtered, peaks)[0]
        along, across = principal_sds(patches).T
        found = np.column_stack([patches[:, X:XX], along / across, filtered.ravel()[peaks]])
        return found[np.isfinite(found[:, 0])]

    def extremes(self, filtered: Singles, peaks: Ints, reach: float) -> Floats:
        """Return the lowest and highest values within `reach` smoothings of each peak."""
        return _extremes_near(filtered, peaks, math.ceil(reach * self.smoothing)).T


def blurred(picture: Singles, sd: float, out: Singles | None = None) -> Singles:
    """Apply a Gaussian filter, several times as fast as SciPy's. The edges are mirrored."""
    out = np.empty_like(picture) if out is None else out
    _blur(picture, _gaussian_weights(sd), out)
    return out


def shrunk(picture: Singles, factor: int, out: Singles | None = None) -> Singles:
    """Return the means of squares of pixels. Rows and columns left over are dropped."""
    if factor == 1:
        return picture
    if out is None:
        out = np.empty([size // factor for size in picture.shape], dtype=np.float32)
    _shrink(picture, factor, out)
    return out


def tile_samples(picture: Singles, tiles: Sequence[int]) -> Singles:
    """Sample absolute pixel values in each of (rows, columns) `tiles`, along a last axis."""
    return np.abs(picture.take(_tile_probes(picture.shape, tuple(tiles))))


@lru_cache(16)
def _tile_probes(shape: tuple[int, ...], tiles: tuple[int, ...]) -> Ints:
    """Return the flat indices of the pixels that are sampled in each tile."""
    rows, columns = (
        (2 * np.arange(_TILE_PROBES * count) + 1) * size // (2 * _TILE_PROBES * count)
        for count, size in zip(tiles, shape, strict=True)
    )
    grid = (rows[:, None] * shape[1] + columns).reshape(tiles[0], _TILE_PROBES, tiles[1], -1)
    return grid.swapaxes(1, 2).reshape(*tiles, -1)


def noise_of(sizes: Singles) -> Singles:
    """Estimate the sd about zero from absolute values along the last axis.

    It uses their median, which a few cells do not raise.
    """
    middle = sizes.shape[-1] // 2
    return _SD_PER_MEDIAN * np.partition(sizes, middle)[..., middle]


def frame_noise(picture: Singles) -> float:
    """Return the noise of the noisier parts, since a black border or saturated patch has none."""
    return sum(sorted(noise_of(tile_samples(picture, (4, 4))).ravel().tolist())[-5:-1]) / 4


@kernel
def local_maxima(picture: Singles, least: float) -> Ints:
    """Return the flat indices of the pixels above `least` that top their eight neighbours."""
    rows, columns = picture.shape
    found = np.empty((rows // 2 + 1) * (columns // 2 + 1), dtype=np.int64)
    count = 0
    for y in range(1, rows - 1):
        above, row, below = picture[y - 1], picture[y], picture[y + 1]
        for start in range(1, columns - 1, _SCAN_WIDTH):
            width, run, high = min(_SCAN_WIDTH, columns - 1 - start), row[start:], False
            for k in range(width):
                high |= run[k] > least
            if not high:
                continue
            for x in range(start, start + width):
                value = row[x]
                if (
                    value > least
                    and value > max(row[x - 1], above[x - 1], above[x], above[x + 1])
                    and value >= max(row[x + 1], below[x - 1], below[x], below[x + 1])
                ):
                    found[count] = y * columns + x
                    count += 1
    return found[:count].copy()


@cache
def _gaussian_weights(sd: float) -> Singles:
    """Return a Gaussian's weights from its centre outwards.

    Their number is odd, since `_blur` takes those after the first in pairs.
    """
    weights = np.exp(-0.5 * (np.arange(2 * math.ceil(_GAUSSIAN_REACH * sd / 2) + 1) / sd) ** 2)
    return (weights / (2 * weights.sum() - weights[0])).astype(np.float32)


@kernel
def _blur(picture: Singles, weights: Singles, out: Singles) -> None:
    """Convolve the picture with the weights along both axes, one row at a time."""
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
    """Reflect an index that lies beyond an edge back into the picture."""
    return min(max(-index - 1 if index < 0 else min(index, 2 * size - 1 - index), 0), size - 1)


@kernel
def _shrink(picture: Singles, factor: int, out: Singles) -> None:
    rows, columns = out.shape
    line, share = np.empty(columns * factor, dtype=np.float32), np.float32(1 / factor**2)
    for y in range(rows):
        target = out[y]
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
def _subtract_doubled(picture: Singles, half: Singles) -> None:
    """Subtract, in place, a picture of half the size that is interpolated linearly."""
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


@kernel
def _patch_moments(
    picture: Singles, peaks: Ints, dips: Floats, visited: NDArray[np.bool_]
) -> Floats:
    """Return the moments of each peak's patch and of its body, or NaN if it has no patch.

    A rod may have several peaks on one ridge. The patch of the highest takes in all that lie
    beyond a valley no deeper than its `dips`. The body takes in all that the patch is connected to,
    unless a higher peak is among that: then it is the patch, with its mass negated. `visited` is
    scratch space, all false before and after.
    """
    out = np.full((2, len(peaks), 6), np.nan)
    pixels = np.empty(2 * _MOST_PATCH_PIXELS + 4, dtype=np.int64)
    values, columns = picture.ravel(), picture.shape[1]
    for i in range(len(peaks)):
        for whole in range(2):
            dip = np.inf if whole else dips[i]
            is_valid, has_neighbour = _grow(
                values, columns, peaks[i], dip, visited, pixels, out[whole, i]
            )
            if not is_valid:
                out[1, i, MASS] *= -1
                break
            for column in range(6):
                out[1, i, column] = out[whole, i, column]
            if not has_neighbour:
                break
    return out


@inlined
def _grow(
    values: Singles,
    columns: int,
    peak: int,
    dip: float,
    visited: NDArray[np.bool_],
    pixels: Ints,
    moments: Floats,
) -> tuple[bool, bool]:
    """Grow the patch around a peak, and write its moments unless it holds a higher peak.

    Returns whether they were written, and whether it met another patch.
    Its weights fall to zero at the rim, which keeps the centre from favouring whole pixels.
    """
    top, rows = values[peak], len(values) // columns
    foot = _PATCH_FOOT * top
    plateau = max(top - dip, foot)
    pixels[0], visited[peak] = peak, True
    size, done, is_valid, uphill, has_neighbour = 1, 0, True, 0, False
    peak_x, peak_y, per_column = peak % columns, peak // columns, 1 / columns
    total = sx = sy = sxx = sxy = syy = 0.0
    while done < size and is_valid:
        here = pixels[done]
        done += 1
        y = int((here + 0.5) * per_column)  # far faster than a division of integers
        x = here - y * columns
        weight, dx, dy = values[here] - foot, x - peak_x, y - peak_y
        total, sx, sy = total + weight, sx + weight * dx, sy + weight * dy
        sxx, sxy, syy = sxx + weight * dx * dx, sxy + weight * dx * dy, syy + weight * dy * dy
        for step, inside in (
            (-1, x > 0), (1, x < columns - 1), (-columns, y > 0), (columns, y < rows - 1),
        ):  # fmt: skip
            there = here + step
            if not inside or visited[there] or values[there] <= foot:
                continue
            # Below the plateau the patch grows only downhill, and so stops at a neighbour.
            if values[here] >= plateau or values[there] <= values[here]:
                is_valid &= values[there] < top or (values[there] == top and there > peak)
                pixels[size], visited[there] = there, True
                size += 1
            else:  # noted from the far end of the list, since another way may yet lead there
                uphill = min(uphill + 1, _MOST_PATCH_PIXELS)
                pixels[len(pixels) - uphill] = there
        is_valid &= size < _MOST_PATCH_PIXELS
    for k in range(uphill):
        has_neighbour |= not visited[pixels[len(pixels) - 1 - k]]
    for k in range(size):
        visited[pixels[k]] = False
    if is_valid:
        x0, y0 = sx / total, sy / total
        moments[MASS], moments[X], moments[Y] = total, peak_x + x0, peak_y + y0
        moments[XX], moments[YY] = sxx / total - x0 * x0 + 1 / 12, syy / total - y0 * y0 + 1 / 12
        moments[XY] = sxy / total - x0 * y0
    return is_valid, has_neighbour


@kernel
def _extremes_near(picture: Singles, peaks: Ints, reach: int) -> Floats:
    """Return the lowest and highest value within `reach` pixels of each peak, on either axis."""
    rows, columns = picture.shape
    out = np.zeros((len(peaks), 2))
    for i in range(len(peaks)):
        y, x = peaks[i] // columns, peaks[i] % columns
        low = high = np.float32(0)
        for row in range(max(y - reach, 0), min(y + reach + 1, rows), 2):
            for column in range(max(x - reach, 0), min(x + reach + 1, columns), 2):
                low, high = min(low, picture[row, column]), max(high, picture[row, column])
        out[i, 0], out[i, 1] = low, high
    return out
