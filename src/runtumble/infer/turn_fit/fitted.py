"""What each way of fitting the turn model finds, and the intervals that follow from it."""

from dataclasses import dataclass, replace

import numpy as np

from runtumble.aliases import Floats
from runtumble.estimate import Estimate, from_resamples
from runtumble.infer.turn_fit.parameters import NAMES, RHO, X_S, Bounds, quantities
from runtumble.infer.turn_fit.sample import BinnedAngles
from runtumble.infer.turn_fit.scoring import Family, Maxima, log_likelihood, maximise

HALF_CHI_SQUARE = 1.92  # The log-likelihood falls by this much at the ends of a 95% interval.
BAND_DRAWS = 2000  # More would not move a line on a figure.


@dataclass(frozen=True, eq=False)
class Band:
    """The fitted density per radian above the detection floor, with its pointwise 95% band."""

    angles: Floats
    density: Floats
    low: Floats
    high: Floats

    @classmethod
    def around(cls, angles: Floats, density: Floats, resampled: Floats) -> "Band":
        return cls(angles, density, *np.percentile(resampled, [2.5, 97.5], axis=0))


@dataclass(frozen=True, eq=False)
class FittedModel:
    """The turn model fitted to a sample."""

    sample: BinnedAngles
    family: Family
    box: Bounds
    best: Floats  # the coordinates of the estimate
    draws: Floats  # those of each resample's estimate
    also_likely: Floats  # far-off points that fit the data about as well, if there are any
    band: Band

    def log_likelihood(self) -> float:
        return float(log_likelihood(self.sample.counts, self.family(self.best[None])[0][0]))

    def widened(self, factor: float) -> "FittedModel":
        """With resamples that stray further by this factor."""
        draws = self.best + factor * (self.draws - self.best)
        return replace(self, draws=np.clip(draws, self.box.low, self.box.high))

    def open_ends(self) -> dict[str, tuple[bool, bool]]:
        """For each free parameter, whether the data leave it unbounded below, and above."""
        reach = np.vstack([np.percentile(self.draws, [2.5, 97.5], axis=0), self.also_likely])
        below = reach.min(axis=0) <= self.box.low + 1e-6
        above = reach.max(axis=0) >= self.box.high - 1e-6
        return {NAMES[k]: (bool(below[k]), bool(above[k])) for k, _ in self.box.faces()}

    def unidentified(self) -> set[str]:
        """The parameters about which the data say nothing, and what is derived from them."""
        ends = self.open_ends()
        lost = {name for name in ends if all(ends[name])}
        spread = np.percentile(self.draws, [2.5, 97.5], axis=0)
        lost |= {NAMES[k] for k, limit in self.box.faces() if np.allclose(spread[:, k], limit)}
        if all(ends["delta"]) and ends["x_s"][1]:  # There is no sign of a wall.
            lost.add("x_s")
        if lost & {"delta", "x_s"}:
            lost |= {"gamma", "beta"}
        if lost:
            lost.add("tau")
        # β falls without limit, and exponentially, as the wall recedes.
        return lost | {"beta"} if ends["x_s"][1] else lost

    def estimates(self) -> dict[str, Estimate]:
        """Percentile intervals, stretched to the far-off points that the data cannot rule out.

        Resampling alone is too sure of itself where the likelihood is flat.
        """
        best, draws, limits = map(quantities, (self.best, self.draws, self.also_likely))
        estimates = {}
        for name in best.keys() - self.unidentified():
            inner = from_resamples(float(best[name]), draws[name])
            ends = np.append(limits[name], [inner.low, inner.high])
            estimates[name] = Estimate(inner.value, float(ends.min()), float(ends.max()))
        return estimates


def profile(
    family: Family, counts: Floats, box: Bounds, slices: list[tuple[int, float]], known: Floats
) -> Maxima:
    """The most likely point with coordinate k held at a value, for each (k, value) of `slices`.

    Each climb starts from the best of the `known` points, once they are moved into its slice.
    """
    boxes = [box.holding(k, value) for k, value in slices]
    low, high = np.array([b.low for b in boxes]), np.array([b.high for b in boxes])
    starts = np.empty_like(low)
    for row, (k, value) in enumerate(slices):
        moved = known.copy()
        if k in (RHO, X_S):  # These two go to 0 together.
            moved[:, [RHO, X_S]] += np.minimum(value - known[:, [k]], 0)
        wider = known.copy()
        wider[:, X_S] += 0.2  # A wall that is made harder must first clear the extreme angles.
        options = np.clip(np.vstack([known, moved, wider]), low[row], high[row])
        starts[row] = options[log_likelihood(counts, family(options)[0]).argmax()]
    return maximise(family, counts, starts, low, high, steps=30)
