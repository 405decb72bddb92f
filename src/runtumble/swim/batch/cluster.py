"""Dask distributed, which only the `cluster` extra installs."""

import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager
from importlib import import_module
from typing import Any
from uuid import uuid4

from runtumble.aliases import Progress
from runtumble.errors import InputError
from runtumble.version import __version__

CONNECT_SECONDS = 10.0
_RECOUNT_SECONDS = 1.0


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
            if not isinstance(error, lost) and client.status == "running":
                raise
            raise InputError(
                f"The cluster gave up ({type(error).__name__}). Check that its scheduler is still "
                "running and that its workers have enough memory, then start the same run again."
            ) from error


class Cluster:
    """Hands tasks to a scheduler, which runs them again elsewhere if a worker dies."""

    def __init__(self, client: Any, progress: Progress | None) -> None:
        self._client, self._progress = client, progress
        self._threads, self._counted = 0, 0.0
        self.threads()
        self._check_versions()

    def submit(self, task: Callable[[], Any]) -> Any:
        return self._client.submit(task, key=f"runtumble-{uuid4().hex}")

    def threads(self) -> int:
        """The cluster's size, which may change. A queue may take a while to grant any worker."""
        while not self._threads or time.monotonic() > self._counted + _RECOUNT_SECONDS:
            self._threads, self._counted = sum(self._client.nthreads().values()), time.monotonic()
            if not self._threads:
                if self._progress:
                    self._progress("Waiting for a worker to join the scheduler", 0, None)
                time.sleep(_RECOUNT_SECONDS / 4)
        return self._threads

    def _check_versions(self) -> None:
        """Another version might swim other cells from the same seed."""

        def installed() -> str:  # Nested, so that it travels whole to a host without runtumble.
            try:
                return import_module("runtumble").__version__
            except ImportError:
                return "none"

        versions = self._client.run(installed, on_error="ignore")
        versions["the scheduler"] = self._client.run_on_scheduler(installed)
        for host, version in versions.items():
            if version != __version__:
                raise InputError(
                    f"The version of runtumble is {__version__} here but {version} on {host}. "
                    "Install the same one on the scheduler and on every worker."
                )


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
