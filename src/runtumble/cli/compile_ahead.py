"""Shortens the first command, by compiling in a second process what the command needs last.

Numba compiles one function at a time in a process. The two share nothing but the cache on disk, so
whatever the second has not finished is compiled by the first as usual.
"""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from typing import Literal

from runtumble.plotting.png_process import has_free_core

Part = Literal["analysis", "simulator"]


@contextmanager
def compiling_ahead(part: Part) -> Iterator[None]:
    """Start to compile that part in a second process, if anything has to be compiled in this."""
    from runtumble._jit.compiler import on_compilation

    @cache
    def start_once() -> None:
        if has_free_core() and sys.executable:
            # With -P, files in the user's folder cannot shadow a library.
            command, null = [sys.executable, "-P", "-m", __name__, part], subprocess.DEVNULL
            with suppress(OSError):
                process = subprocess.Popen(command, stdin=null, stdout=null, stderr=null)
                stack.callback(process.wait)
                stack.callback(process.kill)

    with ExitStack() as stack, on_compilation(start_once):
        yield


def _use_analysis() -> object:
    """Analyse a few zigzags, which need no simulator."""
    import numpy as np

    from runtumble.analysis.result import analyze
    from runtumble.tracks.table import from_array

    rng = np.random.default_rng(0)
    runs = rng.normal(size=(20, 8, 3))
    steps = np.repeat(runs / np.linalg.norm(runs, axis=2, keepdims=True), 15, axis=1)
    positions = steps.cumsum(axis=1) + rng.normal(0, 0.05, steps.shape)
    return analyze(from_array(positions + rng.uniform(0, 500, (20, 1, 3)), 15.0), quick=True)


def _use_simulator() -> object:
    """Simulate a cell with the parts that a calibration's model cells have."""
    from runtumble.simulation.scenario import Scenario
    from runtumble.simulation.simulate import simulate

    changes = {"swimmer.phases.1.axis_diffusion": 1, "camera.noise": 0.1}
    return simulate(Scenario.preset("ecoli").replace(changes, cells=1, seconds=1))


if __name__ == "__main__":
    {"analysis": _use_analysis, "simulator": _use_simulator}[sys.argv[1]]()
