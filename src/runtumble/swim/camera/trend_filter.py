"""The l1 trend filter, with which 3D trackers smooth each axis into straight pieces.

Kim, Koh, Boyd and Gorinevsky, SIAM Review 51 (2009).
"""

import numpy as np

from runtumble.aliases import Floats, Singles
from runtumble.kernels.compiled import inlined, kernel
from runtumble.kernels.elementary import f32, fma

_ITERATIONS = 200
_STEP = np.float32(1 / 16)  # one over the largest eigenvalue of the fourth difference


def trend_filter(positions: Floats, penalty: float) -> Floats:
    """Minimise ½ Σ(x − measured)² + penalty Σ|second difference of x| along each axis.

    `positions` has shape (cells, frames, dims) and no NaN. `penalty` is in µm.
    """
    cells, frames, dims = positions.shape
    if frames < 3:
        return positions
    series = positions.transpose(0, 2, 1).reshape(-1, frames)
    kinks = np.diff(series, 2).astype(np.float32, order="C")
    smooth = series - np.diff(_dual(kinks, np.float32(penalty)), 2)
    return np.ascontiguousarray(smooth.reshape(cells, dims, frames).transpose(0, 2, 1))


@kernel
def _dual(kinks: Singles, bound: np.float32) -> Singles:
    """The box-constrained dual, by accelerated projected gradient. Two zeros pad each end."""
    rows, n = kinks.shape
    solution = np.zeros((rows, n + 4), np.float32)
    ahead, further = np.zeros(n + 4, np.float32), np.zeros(n + 4, np.float32)
    for row in range(rows):
        ahead[:] = 0
        for iteration in range(_ITERATIONS):
            momentum = np.float32(iteration / (iteration + 3))
            _descend(ahead, kinks[row], bound, momentum, solution[row, 2:], further[2:])
            ahead, further = further, ahead
    return solution


@inlined
def _descend(
    ahead: Singles, kinks: Singles, bound: f32, momentum: f32, dual: Singles, further: Singles
) -> None:
    for i in range(len(kinks)):
        outer, inner = ahead[i] + ahead[i + 4], ahead[i + 1] + ahead[i + 3]
        slope = fma(inner, -4.0, fma(ahead[i + 2], 6.0, outer - kinks[i]))
        moved = fma(slope, -_STEP, ahead[i + 2])
        moved = bound if moved > bound else moved
        moved = -bound if moved < -bound else moved
        further[i] = fma(momentum, moved - dual[i], moved)
        dual[i] = moved
