"""Splitting cells into chunks, and running those on this machine's threads or a Dask cluster.

A chunk is a range of consecutive cells. Results come back in order, wherever they were computed.
Dask distributed is imported only when it is used, since only the `cluster` extra installs it.
"""

import math
import pickle
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from importlib import import_module
from typing import Any, TypeVar
from uuid import uuid4

from runtumble._jit.random_numbers import key_of
from runtumble._jit.threads import thread_count
from runtumble.aliases import Progress
from runtumble.errors import InputError, how_to_install
from runtumble.simulation.block import LANES
from runtumble.simulation.camera import record
from runtumble.simulation.engine.swim import Trajectories, swim
from runtumble.simulation.scenario import Scenario, require_scenario
from runtumble.turns.arguments import whole_number
from runtumble.version import __version__

_CHUNK_ROWS = 2**19  # points or events that a chunk aims to hold: some tens of MB
_ROWS_TO_FILL_LANES = 2**22
_CHUNK_CELL_STEPS = 2**25  # a fraction of a second, which is how long Ctrl-C has to wait

_CONNECT_SECONDS = 10.0
_RECOUNT_SECONDS = 1.0
_NO_WORKER_YET = "Waiting for a worker to join the scheduler"
_NO_WORKER_LEFT = "Waiting for a new worker, since the last one has left or died"
_VERSION_MISMATCH = "The version of runtumble"

_SPARE_TASKS = 16  # An adaptive cluster asks for workers in proportion to the tasks that wait.
T = TypeVar("T")


def check_run(scenario: object, seed: int, chunk_size: int | None) -> int | None:
    """Raise unless these can start a run, and return the chunk size as an integer if it is set."""
    require_scenario(scenario, "A run")
    key_of(seed)
    return None if chunk_size is None else whole_number("The chunk size", chunk_size, 1, 10**10)


def cells_per_block(scenario: Scenario, rows_each: float) -> int:
    """Return how many cells to simulate at once, from the scenario alone and not the machine."""
    cells = min(
        _CHUNK_ROWS / rows_each, _CHUNK_CELL_STEPS / (scenario.frames * scenario.steps_per_frame)
    )
    if cells >= LANES:
        return int(cells // LANES) * LANES
    # The kernel swims LANES cells side by side, so fewer save memory but little time.
    return max(1, min(LANES, int(_ROWS_TO_FILL_LANES / rows_each)))


def record_cells(scenario: Scenario, seed: int, cells: range, **wanted: Any) -> Trajectories:
    """Simulate and record a range of the cells on one thread. `wanted` is passed to `swim`."""
    true = swim(scenario, seed=seed, first=cells.start, count=len(cells), threads=1, **wanted)
    recorded = record(true.positions, scenario.camera, seed=seed, first=cells.start, threads=1)
    return true._replace(positions=recorded)


def split(cells: range, size: int) -> Iterator[range]:
    """Split a range of cells into consecutive ranges of at most `size`."""
    return (cells[start : start + size] for start in range(0, len(cells), size))


@dataclass(frozen=True)
class Workers:
    """The threads or the cluster that run tasks.

    `submit` starts a task and returns its future. `count` gives how many can run at once now.
    """

    submit: Callable[[Callable[[], Any]], Any]
    count: Callable[[], int]
    result: Callable[[Any], Any] = Future.result
    spare: int = 0  # tasks that wait beyond what the workers need

    def in_order(self, tasks: Iterable[Callable[[], T]]) -> Generator[T, None, None]:
        """Yield each task's result. Only a few tasks run ahead, which keeps memory flat."""
        waiting: deque[Any] = deque()
        try:
            for task in tasks:
                waiting.append(self.submit(task))
                while len(waiting) > 2 * self.count() + self.spare:
                    yield self.result(waiting.popleft())
            while waiting:
                yield self.result(waiting.popleft())
        finally:
            for future in waiting:
                future.cancel()


@contextmanager
def open_workers(threads: int | None, client: Any, progress: Progress | None) -> Iterator[Workers]:
    """Open the workers of `client`, a Dask client or a scheduler's address, or local threads."""
    if client is None:
        count = thread_count(threads)
        pool = ThreadPoolExecutor(count)
        try:
            yield Workers(pool.submit, lambda: count)
        finally:
            pool.shutdown(cancel_futures=True)
    elif threads is not None:
        raise InputError(
            "threads cannot be set for a cluster, where each worker uses its own. Leave it out."
        )
    else:
        with _connected(client) as dask:
            cluster = _Cluster(dask, progress)
            yield Workers(
                cluster.submit, lambda: max(cluster.threads(), 1), cluster.result, _SPARE_TASKS
            )


@contextmanager
def _connected(client: Any) -> Iterator[Any]:
    """Yield a Dask client, and turn the cluster's failures into InputError.

    The caller's own client is left open. One that is made here for an address is closed.
    """
    try:
        distributed = import_module("distributed")
    except ImportError:
        raise InputError(
            "Running on a cluster needs Dask distributed, which is not installed. "
            + how_to_install("cluster")
        ) from None
    lost = (distributed.KilledWorker, distributed.comm.CommClosedError, CancelledError)
    with ExitStack() as cleanup:
        if isinstance(client, str):
            client = cleanup.enter_context(_connect(distributed, client))
        if not isinstance(client, distributed.Client) or client.status != "running":
            raise InputError(
                f"client must be an open Dask client or a scheduler's address, not {client!r:.60}."
            )
        try:
            yield client
        except Exception as error:
            if isinstance(error, RuntimeError) and error.args[:1] == (_VERSION_MISMATCH,):
                raise InputError(
                    f"{' '.join(error.args)}. Install the same one on the scheduler and on every "
                    "worker, then start the same run again."
                ) from None
            if not isinstance(error, lost) and client.status == "running":
                raise
            raise InputError(
                f"The cluster gave up ({type(error).__name__}). Check that its scheduler is still "
                "running and that its workers have enough memory, then start the same run again."
            ) from error


class _Cluster:
    """A Dask scheduler, which runs a task again elsewhere if its worker dies.

    Tasks are submitted even with no worker, since an adaptive cluster grows only when work waits.
    """

    def __init__(self, client: Any, progress: Progress | None) -> None:
        self._client, self._progress = client, progress
        self._threads, self._counted, self._had_workers = 0, -math.inf, False
        self._run = _checked_runner(__version__)
        client.run_on_scheduler(self._run, None, "the scheduler")

    def submit(self, task: Callable[[], Any]) -> Any:
        """Send a task to the scheduler, and return its future."""
        try:
            pickled = import_module("cloudpickle").dumps(task)
        except (TypeError, pickle.PicklingError) as error:
            raise InputError(
                f"Your sensing model or field cannot be sent to the workers ({error}). "
                "Let it refer only to numbers, arrays and plain functions."
            ) from None
        return self._client.submit(self._run, pickled, key=f"runtumble-{uuid4().hex}")

    def threads(self) -> int:
        """Return the number of threads in the cluster, which may change."""
        if time.monotonic() > self._counted + _RECOUNT_SECONDS:
            self._threads, self._counted = sum(self._client.nthreads().values()), time.monotonic()
            self._had_workers |= self._threads > 0
        return self._threads

    def result(self, future: Any) -> Any:
        """Wait for a result, for as long as a queue may take to grant a worker, but say so."""
        while not future.done():
            with suppress(TimeoutError):
                return future.result(timeout=_RECOUNT_SECONDS)
            if not self.threads() and self._progress:
                self._progress(_NO_WORKER_LEFT if self._had_workers else _NO_WORKER_YET, 0, None)
        return future.result()


def _checked_runner(version: str) -> Callable[..., Any]:
    """Return a function that runs a pickled task once it has checked its host's version.

    Another version might simulate other cells from the same seed.
    """

    # Nested, so that it travels whole to a host without runtumble, which could not load the task.
    def run(pickled: bytes | None, host: str = "") -> Any:
        try:
            installed = import_module("runtumble").__version__
        except ImportError:
            installed = "none"
        if installed != version:
            host = host or import_module("distributed").get_worker().address
            raise RuntimeError(_VERSION_MISMATCH, f"is {version} here but {installed} on {host}")
        return pickled and pickle.loads(pickled)()

    return run


def _connect(distributed: Any, address: str) -> Any:
    try:
        # A client that is handed a malformed address takes long to give up.
        distributed.comm.get_address_host_port(address)
        return distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, RuntimeError, TypeError, OverflowError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address!r} ({error}). Start one with `dask scheduler`, "
            "and give the address that it prints, such as tcp://HOST:8786."
        ) from None
