"""A chunk of consecutive cells: how large to make it, and its film."""

from collections.abc import Iterator
from typing import Any

from runtumble.kernels.philox import key_of
from runtumble.swim.block import LANES
from runtumble.swim.camera.film import film
from runtumble.swim.engine.swim import Trajectories, swim
from runtumble.swim.scenario.scenario import Scenario, require_scenario
from runtumble.turns.arguments import whole_number

_ROWS = 2**19  # points or events that a chunk aims to hold: some tens of MB
_ROWS_TO_FILL_LANES = 2**22
_CELL_STEPS = 2**25  # a fraction of a second, which is how long Ctrl-C has to wait


def check_run(scenario: object, seed: int, chunk_size: int | None) -> int | None:
    """Raise unless these can start a run. Returns the chunk size as an integer, if one is set."""
    require_scenario(scenario, "A run")
    key_of(seed)
    return None if chunk_size is None else whole_number("The chunk size", chunk_size, 1, 10**10)


def comfortable_cells(scenario: Scenario, rows_each: float) -> int:
    """How many cells to swim at once. It depends on the scenario alone, not on the machine."""
    cells = min(_ROWS / rows_each, _CELL_STEPS / (scenario.frames * scenario.steps_per_frame))
    if cells >= LANES:
        return int(cells // LANES) * LANES
    # The kernel swims LANES cells side by side, so fewer save memory but little time.
    return max(1, min(LANES, int(_ROWS_TO_FILL_LANES / rows_each)))


def film_cells(scenario: Scenario, seed: int, cells: range, **wanted: Any) -> Trajectories:
    """Some of the cells as the camera sees them, on one thread. `wanted` goes to `swim`."""
    true = swim(scenario, seed=seed, first=cells.start, count=len(cells), threads=1, **wanted)
    seen = film(true.positions, scenario.camera, seed=seed, first=cells.start, threads=1)
    return true._replace(positions=seen)


def split(cells: range, size: int) -> Iterator[range]:
    return (cells[start : start + size] for start in range(0, len(cells), size))
