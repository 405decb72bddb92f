"""Cells reduced to running totals as they are simulated, so that no track is kept.

Floating-point sums depend on their order. So cells are summed in blocks that the scenario alone
fixes, and the blocks are added up first to last, however they were shared out as chunks.

Tracks without gaps are summed directly, which is several times as fast as by FFT. Each of those
sums has a fixed order too, so that it is the same on every processor.
"""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

from runtumble._jit.compiler import inlined, kernel
from runtumble.aliases import Floats, Ints, Progress
from runtumble.simulation.batch.checkpoint import Arrays, Checkpoint
from runtumble.simulation.batch.workers import Workers, cells_per_block, record_cells, split
from runtumble.simulation.engine.swim import Trajectories
from runtumble.simulation.scenario import Scenario
from runtumble.tracks.correlations import (
    MAX_LAG,
    LagSums,
    squared_displacements,
    step_products,
    usable_lag,
)
from runtumble.tracks.ratios import PooledMeans
from runtumble.tracks.transport import MsdSlopes, SumsAtLags, ladder, step_sums, sums_at_lags

_MOST_DIRECT_LAGS = 1000  # Beyond this the FFT is faster.
_PARTIAL_SUMS = 128

_SAVE_SECONDS = 2.0
_BLOCKS_PER_CHUNK = 8
_MAX_CHUNK_LAGS = 10**6  # blocks times lags: a chunk hands back about 100 bytes for each


class Totals:
    """All that the statistics need to know of the cells counted so far."""

    def __init__(self, scenario: Scenario, max_lag: int) -> None:
        longest = scenario.frames - 1
        self.max_lag = usable_lag(max_lag, longest)
        self.cells = np.zeros((), np.int64)
        self.displacements = PooledMeans(self.max_lag + 1)
        self.products = PooledMeans(min(self.max_lag + 1, longest))
        self.slopes = MsdSlopes(ladder(min(longest, MAX_LAG)), scenario._recorded_dims)
        self.steps = PooledMeans(scenario._recorded_dims)
        self.arrivals = PooledMeans(1)

    def add(self, recorded: Trajectories) -> None:
        """Add the tracks and the arrivals of a block of cells."""
        grid, rungs = recorded.positions, self.slopes.lags
        if self.max_lag <= _MOST_DIRECT_LAGS and not np.isnan(grid.sum()):
            squares, products, at_rungs = _unbroken_sums(grid, self.max_lag, rungs)
            moves = grid[:, -1] - grid[:, 0]
            steps = moves, np.full(moves.shape, grid.shape[1] - 1.0)
        else:
            squares = squared_displacements(grid, self.max_lag)
            products, at_rungs = step_products(grid, self.max_lag), sums_at_lags(grid, rungs)
            steps = step_sums(grid)
        self.cells += len(grid)
        self.displacements.add(*squares)
        self.products.add(*products)
        self.slopes.add(at_rungs)
        self.steps.add(*steps)
        if recorded.arrivals is not None:
            times = recorded.arrivals[:, :1]
            self.arrivals.add(np.nan_to_num(times), 1.0 - np.isnan(times))

    def arrays(self) -> Arrays:
        """Return the totals as named arrays, which are not copies."""
        return {
            "cells": self.cells,
            "displacements": self.displacements.totals,
            "products": self.products.totals,
            "slopes": self.slopes.totals,
            "steps": self.steps.totals,
            "arrivals": self.arrivals.totals,
        }

    def merge(self, arrays: Arrays) -> None:
        """Add the `arrays` of other totals to these."""
        for name, own in self.arrays().items():
            own += arrays[name]


def count_remaining(
    runs: Sequence[tuple[Scenario, Totals]],
    seed: int,
    workers: Workers,
    chunk_size: int | None,
    saved: Checkpoint | None,
    progress: Progress | None,
) -> None:
    """Bring each run's totals up to all of its scenario's cells."""
    cells = sum(scenario.cells for scenario, _ in runs)
    done = sum(int(totals.cells) for _, totals in runs)
    even_share = (cells - done) / (4 * workers.count())

    def tasks() -> Iterator[Callable[[], tuple[int, list[Arrays]]]]:
        for number, (scenario, totals) in enumerate(runs):
            block = cells_per_block(scenario, scenario.frames)
            blocks = math.ceil((chunk_size or min(even_share, _BLOCKS_PER_CHUNK * block)) / block)
            size = block * max(1, min(blocks, _MAX_CHUNK_LAGS // totals.max_lag))
            for chunk in split(range(int(totals.cells), scenario.cells), size):
                yield partial(_reduce, number, scenario, seed, totals.max_lag, chunk, block)

    last_save = time.monotonic()
    for number, blocks in workers.in_order(tasks()):
        scenario, totals = runs[number]
        for arrays in blocks:
            totals.merge(arrays)
            done += int(arrays["cells"])
        if saved and (
            totals.cells == scenario.cells or time.monotonic() >= last_save + _SAVE_SECONDS
        ):
            saved.save(number, totals.arrays())
            last_save = time.monotonic()
        if progress:
            progress("Simulating", done, cells)


def _reduce(
    number: int, scenario: Scenario, seed: int, max_lag: int, chunk: range, block: int
) -> tuple[int, list[Arrays]]:
    """Return the number of the run, and the totals of each block of a chunk, on a worker."""
    blocks = []
    for cells in split(chunk, block):
        totals = Totals(scenario, max_lag)
        totals.add(record_cells(scenario, seed, cells))
        blocks.append(totals.arrays())
    return number, blocks


def _unbroken_sums(grid: Floats, max_lag: int, rungs: Ints) -> tuple[LagSums, LagSums, SumsAtLags]:
    """Do the work of `squared_displacements`, `step_products` and `sums_at_lags`, if no gaps."""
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
        SumsAtLags(at_rungs, np.broadcast_to(float(frames) - rungs, at_rungs.shape), moves),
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
    """Fill the last four arrays for each track. `steps` and `scratch` are zeroed work space."""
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
    """Add the products of steps at each lag. `steps` must end in zeros.

    The lags are the inner loop, since a sum would not vectorise.
    """
    for first in range(0, count, 4):
        later = steps[first:]
        a, b, c, d = later[0], later[1], later[2], later[3]
        for k in range(len(products)):
            products[k] += (a * later[k] + b * later[k + 1]) + (c * later[k + 2] + d * later[k + 3])


@inlined
def _squares_from_products(track: Floats, products: Floats, squares: Floats) -> None:
    """Fill the sums of squared displacements from those of the products of steps.

    The second difference of the squares is twice the products, less terms at the two ends.
    """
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
    """Return the sum of squared differences of values so far `apart`, leaving `sums` zeroed."""
    for first in range(0, len(values) - apart, _PARTIAL_SUMS):
        early, late = values[first:], values[first + apart :]
        for k in range(min(_PARTIAL_SUMS, len(late))):
            sums[k] += (late[k] - early[k]) ** 2
    total = 0.0
    for k in range(_PARTIAL_SUMS):
        total, sums[k] = total + sums[k], 0.0
    return total
