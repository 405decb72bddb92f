"""The filter that leaves only what moves and is about as large as a cell."""

import math

import numpy as np

from runtumble.aliases import Floats, Ints, Singles
from runtumble.formats.movies.movie import Picture
from runtumble.tracking.background import moving_part
from runtumble.tracking.filters import blurred, frame_noise, shrunk, subtract_doubled
from runtumble.tracking.peaks import extremes_near, local_maxima, patches

_SMOOTHING = 0.75  # of a cell's sd. 1 would find the faintest cells, but merge neighbours sooner.
_LEAST_SMOOTHING = 0.8  # pixels
_ENOUGH_SMOOTHING = 1.3  # pixels; a picture that needs twice this is shrunk instead
_SURROUND = 3.2  # times the smoothing: the blur that is taken off as uneven light
_ROUND = 1.5  # a patch's length over its width, up to which a cell counts as round


class Sieve:
    """A difference of Gaussians. Large cells are sought in a picture shrunk by `factor`."""

    def __init__(self, background: Singles, sign: int, sd: float, aspect: float) -> None:
        self._background, self._sign = background, sign
        smoothing = max(_SMOOTHING * sd, _LEAST_SMOOTHING)
        self.factor = max(min(int(smoothing / _ENOUGH_SMOOTHING), min(background.shape) // 8), 1)
        self.shape = tuple(size // self.factor for size in background.shape)
        self.smoothing = min(smoothing / self.factor, min(self.shape) / 6)
        # A narrow surround would hollow out a long rod, and leave its ends as two cells.
        self.surround = _SURROUND * self.smoothing * min(max(aspect / _ROUND, 1), 2)
        # A valley shallower than this share of a peak does not part it from a higher one.
        self.dip = float(np.interp(aspect, (_ROUND, 2.5), (0.15, 0.45)))
        self._moving = np.empty_like(background)
        self._small, self._fine = np.empty((2, *self.shape), dtype=np.float32)
        self._half, self._coarse = np.empty((2, *(size // 2 for size in self.shape)), np.float32)
        self._seen = np.zeros(self._fine.size, dtype=bool)

    def __call__(self, picture: Picture) -> Singles:
        """Cells are positive. The next call overwrites the result."""
        moving = moving_part(picture, self._background, self._sign, self._moving)
        blurred(shrunk(moving, self.factor, self._small), self.smoothing, self._fine)
        # The surround is so smooth that a quarter of the pixels hold it.
        blurred(shrunk(self._fine, 2, self._half), self.surround / 2, self._coarse)
        subtract_doubled(self._fine, self._coarse)
        return self._fine

    def patches(self, filtered: Singles, peaks: Ints, least_dip: Floats | float = 0.0) -> Floats:
        """Per peak, its cell's x and y in the full picture, and its aspect. NaN if it is none."""
        dips = np.maximum(self.dip * filtered.ravel()[peaks].astype(float), least_dip)
        found = patches(filtered, peaks, dips, self._seen)
        found[:, :2] = (found[:, :2] + 0.5) * self.factor - 0.5
        return found

    def clear_cells(self, filtered: Singles) -> Floats:
        """The x, y, aspect and height of the cells that stand well above the noise."""
        peaks = local_maxima(filtered, np.float32(5 * frame_noise(filtered)))
        found = np.column_stack([self.patches(filtered, peaks), filtered.ravel()[peaks]])
        return found[np.isfinite(found[:, 0])]

    def extremes(self, filtered: Singles, peaks: Ints, reach: float) -> Floats:
        """The lowest and the highest values about each peak. `reach` is in smoothings."""
        return extremes_near(filtered, peaks, math.ceil(reach * self.smoothing)).T
