"""Sample paths of the deflection."""

import numpy as np
from numpy.typing import ArrayLike

from runtumble.aliases import Floats, Progress, Singles
from runtumble.errors import InputError, require_choice
from runtumble.kernels.compiled import kernel
from runtumble.kernels.philox import key_of, normals, u64
from runtumble.kernels.threads import map_blocks, thread_count
from runtumble.turns.arguments import number, path_request
from runtumble.turns.euler import euler_paths
from runtumble.turns.fokker_planck import solve
from runtumble.turns.model import TurnModel
from runtumble.turns.transitions import LEVELS, draw_first, draw_next, transitions, visited

_BLOCK = 2**16  # A multiple of 4, since four neighbouring paths share a call to the generator.
_STREAM = 0


def simulate_turns(
    model: TurnModel,
    times: ArrayLike,
    n: int,
    seed: int = 0,
    *,
    method: str = "exact",
    dt: float | None = None,
    start: float = 1.0,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Floats:
    """`n` paths of x = cos ψ from x(0) = `start`, at `times` in s: shape (n, len(times)).

    The times may be uneven, in any order, and include 0.

    The method "exact" draws each value from the transition law that the Fokker-Planck solver
    gives, so it has no step bias at any spacing, and makes no use of `dt`. The method "euler"
    takes steps of at most `dt` s in float32, and its bias is proportional to `dt`. If `dt` is
    not given, it is short enough for the steepest part of the barrier.

    A seed gives the same paths on any number of `threads`, and a larger `n` only adds paths.
    """
    if not isinstance(model, TurnModel):
        raise InputError(f'Give a TurnModel, such as TurnModel.preset("tumble"), not {model!r}.')
    require_choice("method", method, ("exact", "euler"))
    times, n = path_request(times, n)
    start, key, threads = number("start", start, -1, 1), key_of(seed), thread_count(threads)

    distinct, order = np.unique(times, return_inverse=True)
    paths = np.empty((len(distinct), n))
    at_zero = int(distinct[0] == 0)
    paths[:at_zero] = start
    later, out = distinct[at_zero:], paths[at_zero:]
    if len(later) and method == "euler":
        euler_paths(model, later, start, key, out, dt, threads, progress)
    elif len(later):
        _exact_paths(model, later, start, key, out, threads, progress)
    return (paths if np.array_equal(distinct, times) else paths[order]).T


def _exact_paths(
    model: TurnModel,
    times: Floats,
    start: float,
    key: u64,
    out: Floats,
    threads: int,
    progress: Progress | None,
) -> None:
    """Fill `out` (times, paths) at rising positive `times`."""
    # Only the first law decides the first draw, so that adding later times leaves it as it was.
    quantiles = solve(model, times[:1], start).quantiles(times[:1], LEVELS)[0]

    def first(low: int, high: int) -> None:
        draw_first(quantiles, _scores(key, 0, low, high), out[0, low:high])

    map_blocks(first, out.shape[1], _BLOCK, threads=threads)
    if len(times) == 1:
        return
    span = visited(solve(model, times[:-1], start), times[:-1])
    law = transitions(model, np.diff(times), span, threads)

    def advance(row: int) -> None:
        table = law.table(row - 1)

        def work(low: int, high: int) -> None:
            scores = _scores(key, row, low, high)
            draw_next(law.starts, table, out[row - 1, low:high], scores, out[row, low:high])

        map_blocks(work, out.shape[1], _BLOCK, threads=threads)

    for row in range(1, len(times)):
        advance(row)
        if progress:
            progress("Simulating", row + 1, len(times))


@kernel
def _scores(key: u64, row: int, low: int, high: int) -> Singles:
    """Standard normals for paths `low` to `high` at one time. There may be up to three more."""
    groups = (high - low + 3) // 4
    scores = np.empty(4 * groups, np.float32)
    for i in range(groups):
        a, b, c, d = normals(key, low // 4 + i, _STREAM, row)
        scores[4 * i], scores[4 * i + 1], scores[4 * i + 2], scores[4 * i + 3] = a, b, c, d
    return scores
