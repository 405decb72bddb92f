"""Dask distributed, which only the `cluster` extra installs."""

import math
import pickle
import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager, suppress
from importlib import import_module
from typing import Any
from uuid import uuid4

from runtumble.aliases import Progress
from runtumble.errors import InputError
from runtumble.version import __version__

CONNECT_SECONDS = 10.0
_RECOUNT_SECONDS = 1.0
_EMPTY = "Waiting for a worker to join the scheduler"
_DESERTED = "Waiting for a new worker, since the last one has left or died"
_MISMATCH = "The version of runtumble"


@contextmanager
def connected(client: Any) -> Iterator[Any]:
    """A Dask client: the caller's, left open, or one of our own to the address given."""
    try:
        distributed = import_module("distributed")
    except ImportError:
        raise InputError(
            "Running on a cluster needs Dask distributed, which is not installed. "
            'In the folder of runtumble, run: pip install ".[cluster]"'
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
            if isinstance(error, RuntimeError) and error.args[:1] == (_MISMATCH,):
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


class Cluster:
    """Hands tasks to a scheduler, which runs them again elsewhere if a worker dies.

    Tasks are submitted even with no worker, since an adaptive cluster grows only when work waits.
    """

    def __init__(self, client: Any, progress: Progress | None) -> None:
        self._client, self._progress = client, progress
        self._threads, self._counted, self._had_workers = 0, -math.inf, False
        self._run = _checked_runner(__version__)
        client.run_on_scheduler(self._run, None, "the scheduler")

    def submit(self, task: Callable[[], Any]) -> Any:
        try:
            pickled = import_module("cloudpickle").dumps(task)
        except (TypeError, pickle.PicklingError) as error:
            raise InputError(
                f"Your sensing model or field cannot be sent to the workers ({error}). "
                "Let it refer only to numbers, arrays and plain functions."
            ) from None
        return self._client.submit(self._run, pickled, key=f"runtumble-{uuid4().hex}")

    def threads(self) -> int:
        """The cluster's size, which may change."""
        if time.monotonic() > self._counted + _RECOUNT_SECONDS:
            self._threads, self._counted = sum(self._client.nthreads().values()), time.monotonic()
            self._had_workers |= self._threads > 0
        return self._threads

    def result(self, future: Any) -> Any:
        """Waits, for as long as a queue may take to grant a worker, but says so."""
        while not future.done():
            with suppress(TimeoutError):
                return future.result(timeout=_RECOUNT_SECONDS)
            if not self.threads() and self._progress:
                self._progress(_DESERTED if self._had_workers else _EMPTY, 0, None)
        return future.result()


def _checked_runner(version: str) -> Callable[..., Any]:
    """Another version might swim other cells from the same seed, so each task checks its host's."""

    # Nested, so that it travels whole to a host without runtumble, which could not load the task.
    def run(pickled: bytes | None, host: str = "") -> Any:
        try:
            installed = import_module("runtumble").__version__
        except ImportError:
            installed = "none"
        if installed != version:
            host = host or import_module("distributed").get_worker().address
            raise RuntimeError(_MISMATCH, f"is {version} here but {installed} on {host}")
        return pickled and pickle.loads(pickled)()

    return run


def _connect(distributed: Any, address: str) -> Any:
    try:
        # A client that is handed a malformed address takes long to give up.
        distributed.comm.get_address_host_port(address)
        return distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, RuntimeError, TypeError, OverflowError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address!r} ({error}). Start one with `dask scheduler`, "
            "and give the address that it prints, such as tcp://HOST:8786."
        ) from None
