"""Peaks in a filtered picture, and the centre of the patch that each one crowns."""

import math

import numpy as np
from numpy.typing import NDArray

from runtumble.aliases import Floats, Ints, Singles
from runtumble.kernels.compiled import kernel

_RUN = 32  # pixels tested at once, since most such runs hold nothing
_FOOT = 0.3  # of its height, where a patch ends
_MOST_PIXELS = 4096  # in a patch


@kernel
def local_maxima(picture: Singles, least: float) -> Ints:
    """The flat indices of the pixels above `least` that top their eight neighbours."""
    rows, columns = picture.shape
    found = np.empty((rows // 2 + 1) * (columns // 2 + 1), dtype=np.int64)
    count = 0
    for y in range(1, rows - 1):
        above, row, below = picture[y - 1], picture[y], picture[y + 1]
        for start in range(1, columns - 1, _RUN):
            width, run, high = min(_RUN, columns - 1 - start), row[start:], False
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


@kernel
def patches(picture: Singles, peaks: Ints, dips: Floats, seen: NDArray[np.bool_]) -> Floats:
    """For each peak: the x and y of its patch, and its length over its width. NaN if it has none.

    A long rod has several peaks on one ridge. The patch of the highest takes in all that lie
    beyond a valley no deeper than its `dips`, so the centre is that of the whole rod. Its weights
    fall to zero at the rim, which keeps the centre from favouring whole pixels. `seen` is scratch
    space, all false before and after.
    """
    rows, columns = picture.shape
    values = picture.ravel()
    out = np.full((len(peaks), 3), np.nan)
    patch = np.empty(_MOST_PIXELS + 4, dtype=np.int64)
    for i in range(len(peaks)):
        peak, top = peaks[i], values[peaks[i]]
        foot = _FOOT * top
        crown = max(top - dips[i], foot)
        patch[0], seen[peak] = peak, True
        size, done, sound = 1, 0, True
        total = sx = sy = sxx = sxy = syy = 0.0
        while done < size and sound:
            here = patch[done]
            done += 1
            y, x = here // columns, here % columns
            weight, dx, dy = values[here] - foot, x - peak % columns, y - peak // columns
            total, sx, sy = total + weight, sx + weight * dx, sy + weight * dy
            sxx, sxy, syy = sxx + weight * dx * dx, sxy + weight * dx * dy, syy + weight * dy * dy
            for step, inside in (
                (-1, x > 0), (1, x < columns - 1), (-columns, y > 0), (columns, y < rows - 1),
            ):  # fmt: skip
                there = here + step
                if not inside or seen[there] or values[there] <= foot:
                    continue
                # Below the crown the patch grows only downhill, and so stops at a neighbour.
                if values[here] >= crown or values[there] <= values[here]:
                    sound &= values[there] < top or (values[there] == top and there > peak)
                    patch[size], seen[there] = there, True
                    size += 1
            sound &= size < _MOST_PIXELS
        for k in range(size):
            seen[patch[k]] = False
        if sound:
            x0, y0 = sx / total, sy / total
            out[i, 0], out[i, 1] = peak % columns + x0, peak // columns + y0
            xx, xy, yy = sxx / total - x0 * x0, sxy / total - x0 * y0, syy / total - y0 * y0
            mean, half = (xx + yy) / 2 + 1 / 12, math.hypot((xx - yy) / 2, xy)
            out[i, 2] = math.sqrt((mean + half) / (mean - half))
    return out


@kernel
def extremes_near(picture: Singles, peaks: Ints, reach: int) -> Floats:
    """The lowest and the highest value within `reach` pixels of each peak, along either axis."""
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
