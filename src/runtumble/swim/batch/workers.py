"""Who does the chunks: this machine's threads or a Dask cluster. Results come back in order."""

from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

from runtumble.aliases import Progress
from runtumble.errors import InputError
from runtumble.kernels.threads import thread_count
from runtumble.swim.batch.cluster import Cluster, connected

T = TypeVar("T")
_TO_GROW_ON = 16  # An adaptive cluster asks for workers in proportion to the tasks that wait.


@dataclass(frozen=True)
class Workers:
    """`submit` starts a task and returns its future. `count` is how many can run at once now."""

    submit: Callable[[Callable[[], Any]], Any]
    count: Callable[[], int]
    result: Callable[[Any], Any] = Future.result
    spare: int = 0  # tasks that wait beyond what the workers need

    def in_order(self, tasks: Iterable[Callable[[], T]]) -> Generator[T, None, None]:
        """Each task's result. Only a few tasks run ahead, which keeps memory flat."""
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
    """The workers of `client`, a Dask client or a scheduler's address, or else local threads."""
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
        with connected(client) as dask:
            cluster = Cluster(dask, progress)
            yield Workers(
                cluster.submit, lambda: max(cluster.threads(), 1), cluster.result, _TO_GROW_ON
            )
