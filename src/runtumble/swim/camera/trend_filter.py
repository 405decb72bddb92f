"""The l1 trend filter, with which 3D trackers smooth each axis into straight pieces.

Kim, Koh, Boyd and Gorinevsky, SIAM Review 51 (2009).
"""

import numpy as np

from runtumble.aliases import Floats, Singles
from runtumble.kernels.compiled import kernel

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
    ahead, moved = np.zeros(n + 4, np.float32), np.zeros(n, np.float32)
    for row in range(rows):
        dual, kink = solution[row], kinks[row]
        ahead[:] = 0
        for iteration in range(_ITERATIONS):
            for i in range(n):
                outer, inner = ahead[i] + ahead[i + 4], ahead[i + 1] + ahead[i + 3]
                slope = outer - np.float32(4) * inner + np.float32(6) * ahead[i + 2] - kink[i]
                moved[i] = min(max(ahead[i + 2] - _STEP * slope, -bound), bound)
            momentum = np.float32(iteration / (iteration + 3))
            for i in range(n):
                ahead[i + 2] = moved[i] + momentum * (moved[i] - dual[i + 2])
                dual[i + 2] = moved[i]
    return solution
