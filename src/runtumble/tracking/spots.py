"""The table of the spots that were found in a movie, and the sizes that their patches stand for."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from runtumble._jit.compiler import kernel
from runtumble.aliases import Bools, Floats, Ints, Singles

WIDTH_PER_SD = 2.355  # a Gaussian's width at half its height
# The columns of a patch's moments: its weight, its centroid, and its variances and covariance.
MASS, X, Y, XX, XY, YY = range(6)


class Spots(NamedTuple):
    """The cells found in a movie, sorted by frame."""

    frame: Ints
    xy: Floats  # pixels
    contrast: Floats  # times the noise
    sds: Singles  # pixels, of its patch, along its longest axis and across it
    # The moments of all that its patch is connected to, about `xy`. Of spots that are connected,
    # only the highest has them. The others have their own patch's, with the mass negated.
    body: Singles

    def take(self, chosen: slice | Ints | Bools) -> "Spots":
        """Return the chosen spots."""
        return Spots._make(np.asarray(column)[chosen] for column in self)

    @property
    def half_length(self) -> Floats:
        """Roughly half of each spot's length beyond its width, in pixels."""
        along, across = self.sds.T.astype(float)
        return np.sqrt(3 * (along**2 - across**2))


def separate_spots(frame: Ints, xy: Floats, contrast: Floats, sds: Floats | None = None) -> Spots:
    """Return spots each of which is known to be a whole cell. By default they are round."""
    sizes = np.ones((len(frame), 2), np.float32) if sds is None else sds.astype(np.float32)
    return Spots(frame, xy, contrast, sizes, np.zeros((len(frame), 6), np.float32))


def concatenated(parts: Sequence[Spots]) -> Spots:
    """Return several tables of spots as one."""
    return Spots(*map(np.concatenate, zip(*parts, strict=True)))


@kernel
def principal_sds(moments: Floats) -> Floats:
    """Return the sds along and across the longest axis, for rows of moments."""
    out = np.empty((len(moments), 2))
    for i in range(len(out)):
        xx, xy, yy = moments[i, XX], moments[i, XY], moments[i, YY]
        mean, half = (xx + yy) / 2, math.sqrt((xx - yy) ** 2 / 4 + xy**2)
        out[i, 0], out[i, 1] = math.sqrt(mean + half), math.sqrt(max(mean - half, 1e-6))
    return out


def edge_distance(xy: Floats, shape: tuple[int, ...]) -> Floats:
    """Return each point's distance to the picture's nearest edge, in pixels."""
    x, y = xy.T
    return np.minimum(np.minimum(x, shape[1] - 1 - x), np.minimum(y, shape[0] - 1 - y))
