"""The sums that statistics need, for tracks with no gaps, several times as fast as by FFT.

Each sum has a fixed order, so that it is the same on every processor.
"""

import numpy as np

from runtumble.aliases import Floats, Ints
from runtumble.kernels.compiled import inlined, kernel
from runtumble.tracks.lagged import LagSums
from runtumble.tracks.transport import RungSums

MOST_LAGS = 1000  # Beyond this the FFT is faster.
_PARTIAL_SUMS = 128


def unbroken_sums(grid: Floats, max_lag: int, rungs: Ints) -> tuple[LagSums, LagSums, RungSums]:
    """What `squared_displacements`, `step_products` and `rung_sums` give."""
    cells, frames, dims = grid.shape
    squares, products = np.zeros((2, cells, max_lag + 1))
    at_rungs, moves = np.zeros((cells, len(rungs))), np.zeros((cells, len(rungs), dims))
    steps = np.zeros((dims, frames + max_lag + 4))
    scratch = np.zeros(_PARTIAL_SUMS)
    _sum_tracks(
        np.ascontiguousarray(grid), rungs, steps, scratch, squares, products, at_rungs, moves
    )
    pairs = np.broadcast_to(frames - np.arange(max_lag + 1.0), squares.shape)
    steps_apart = slice(min(max_lag + 1, frames - 1))
    return (
        LagSums(np.maximum(squares, 0), pairs),
        LagSums(products[:, steps_apart], pairs[:, steps_apart] - 1),
        RungSums(at_rungs, np.broadcast_to(float(frames) - rungs, at_rungs.shape), moves),
    )


@kernel
def _sum_tracks(
    grid: Floats,
    rungs: Ints,
    steps: Floats,
    scratch: Floats,
    squares: Floats,
    products: Floats,
    at_rungs: Floats,
    moves: Floats,
) -> None:
    cells, frames, dims = grid.shape
    flat = grid.reshape(cells, frames * dims)
    for cell in range(cells):
        track = grid[cell]
        for axis in range(dims):
            for t in range(frames - 1):
                steps[axis, t] = track[t + 1, axis] - track[t, axis]
            _add_products(steps[axis], frames - 1, products[cell])
        _squares_from_products(track, products[cell], squares[cell])
        for axis in range(dims):
            moved, done = 0.0, 0
            for rung in range(len(rungs)):  # The displacements cancel, but for those at the ends.
                for t in range(done, rungs[rung]):
                    moved += track[frames - 1 - t, axis] - track[t, axis]
                moves[cell, rung, axis], done = moved, rungs[rung]
        for rung in range(len(rungs)):
            at_rungs[cell, rung] = _squared_differences(flat[cell], rungs[rung] * dims, scratch)


@inlined
def _add_products(steps: Floats, count: int, products: Floats) -> None:
    """`steps` ends in zeros. The lags are the inner loop, since a sum would not vectorise."""
    for first in range(0, count, 4):
        later = steps[first:]
        a, b, c, d = later[0], later[1], later[2], later[3]
        for k in range(len(products)):
            products[k] += (a * later[k] + b * later[k + 1]) + (c * later[k + 2] + d * later[k + 3])


@inlined
def _squares_from_products(track: Floats, products: Floats, squares: Floats) -> None:
    """The second difference of the squares is twice the products, less terms at the two ends."""
    last, slope, earlier_ends = len(track) - 1, products[0], 0.0
    for lag in range(1, len(squares)):
        squares[lag], ends = squares[lag - 1] + slope, 0.0
        for axis in range(track.shape[1]):
            ends += (track[lag, axis] - track[0, axis]) ** 2
            ends += (track[last, axis] - track[last - lag, axis]) ** 2
        slope += 2 * products[lag] - (ends - earlier_ends)
        earlier_ends = ends


@inlined
def _squared_differences(values: Floats, apart: int, sums: Floats) -> float:
    for first in range(0, len(values) - apart, _PARTIAL_SUMS):
        early, late = values[first:], values[first + apart :]
        for k in range(min(_PARTIAL_SUMS, len(late))):
            sums[k] += (late[k] - early[k]) ** 2
    total = 0.0
    for k in range(_PARTIAL_SUMS):
        total, sums[k] = total + sums[k], 0.0
    return total
