"""Cells reduced to running totals as they are swum, so that no track is kept.

Floating-point sums depend on their order. So cells are summed in blocks that the scenario alone
fixes, and the blocks are added up first to last, however they were shared out as chunks.
"""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

from runtumble.aliases import Progress
from runtumble.swim.batch.chunks import comfortable_cells, film_cells, split
from runtumble.swim.batch.resume import Arrays, Unfinished
from runtumble.swim.batch.unbroken import MOST_LAGS, unbroken_sums
from runtumble.swim.batch.workers import Workers
from runtumble.swim.engine.swim import Trajectories
from runtumble.swim.scenario.scenario import Scenario
from runtumble.tracks.correlations import MAX_LAG, usable_lag
from runtumble.tracks.lagged import squared_displacements, step_products
from runtumble.tracks.pooling import PooledMeans
from runtumble.tracks.transport import MsdSlopes, ladder, rung_sums, step_sums

SAVE_SECONDS = 2.0
_BLOCKS_A_CHUNK = 8
_MAX_CHUNK_LAGS = 10**6  # blocks times lags: a chunk hands back about 100 bytes for each


class Totals:
    """All that the statistics need to know of the cells counted so far."""

    def __init__(self, scenario: Scenario, max_lag: int) -> None:
        longest = scenario.frames - 1
        self.max_lag = usable_lag(max_lag, longest)
        self.cells = np.zeros((), np.int64)
        self.displacements = PooledMeans(self.max_lag + 1)
        self.products = PooledMeans(min(self.max_lag + 1, longest))
        self.slopes = MsdSlopes(ladder(min(longest, MAX_LAG)), scenario._filmed_dims)
        self.steps = PooledMeans(scenario._filmed_dims)
        self.arrivals = PooledMeans(1)

    def add(self, filmed: Trajectories) -> None:
        grid, rungs = filmed.positions, self.slopes.lags
        if self.max_lag <= MOST_LAGS and not np.isnan(grid.sum()):
            squares, products, at_rungs = unbroken_sums(grid, self.max_lag, rungs)
            moves = grid[:, -1] - grid[:, 0]
            steps = moves, np.full(moves.shape, grid.shape[1] - 1.0)
        else:
            squares = squared_displacements(grid, self.max_lag)
            products, at_rungs = step_products(grid, self.max_lag), rung_sums(grid, rungs)
            steps = step_sums(grid)
        self.cells += len(grid)
        self.displacements.add(*squares)
        self.products.add(*products)
        self.slopes.add(at_rungs)
        self.steps.add(*steps)
        if filmed.arrivals is not None:
            times = filmed.arrivals[:, :1]
            self.arrivals.add(np.nan_to_num(times), 1.0 - np.isnan(times))

    def arrays(self) -> Arrays:
        return {
            "cells": self.cells,
            "displacements": self.displacements.totals,
            "products": self.products.totals,
            "slopes": self.slopes.totals,
            "steps": self.steps.totals,
            "arrivals": self.arrivals.totals,
        }

    def merge(self, arrays: Arrays) -> None:
        for name, own in self.arrays().items():
            own += arrays[name]


def count_remaining(
    runs: Sequence[tuple[Scenario, Totals]],
    seed: int,
    workers: Workers,
    chunk_size: int | None,
    saved: Unfinished | None,
    progress: Progress | None,
) -> None:
    """Bring each run's totals up to all of its scenario's cells."""
    cells = sum(scenario.cells for scenario, _ in runs)
    done = sum(int(totals.cells) for _, totals in runs)
    shared_out = (cells - done) / (4 * workers.count())

    def tasks() -> Iterator[Callable[[], tuple[int, list[Arrays]]]]:
        for number, (scenario, totals) in enumerate(runs):
            block = comfortable_cells(scenario, scenario.frames)
            blocks = math.ceil((chunk_size or min(shared_out, _BLOCKS_A_CHUNK * block)) / block)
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
            totals.cells == scenario.cells or time.monotonic() >= last_save + SAVE_SECONDS
        ):
            saved.save(number, totals.arrays())
            last_save = time.monotonic()
        if progress:
            progress("Simulating", done, cells)


def _reduce(
    number: int, scenario: Scenario, seed: int, max_lag: int, chunk: range, block: int
) -> tuple[int, list[Arrays]]:
    """A worker's task: the totals of each block of a chunk, with the number of their run."""
    blocks = []
    for cells in split(chunk, block):
        totals = Totals(scenario, max_lag)
        totals.add(film_cells(scenario, seed, cells))
        blocks.append(totals.arrays())
    return number, blocks
