"""The coordinates in which the turn model is fitted, and the estimates that a fit gives.

The coordinates are ln ρ, ln δ, ln x_s and, in the dynamic fit, ln D. In them every limit of the
model lies along a straight line: a hard barrier (δ → ∞), a parabolic well (δ → 0), no barrier
(x_s → ∞) and no pull forwards (ρ and x_s → 0). In γ and δ these are narrow, curved valleys.
"""

from dataclasses import dataclass, replace

import numpy as np

from runtumble.aliases import Bools, Floats
from runtumble.estimate import Estimate, from_resamples
from runtumble.turns.fitting.binning import BinnedAngles
from runtumble.turns.fitting.likelihood import Family, Maxima, log_likelihood, maximise
from runtumble.turns.model import TurnModel

NAMES = ("rho", "delta", "x_s", "D")
RHO, DELTA, X_S = range(3)

# The search ends where no sample of angles can tell a parameter from its limit.
_LOW = np.log([1e-3, 1e-2, 1e-3])
_HIGH = np.log([1e4, 100.0, 100.0])
FARTHEST_BARRIER = 320.0  # δ·x_s, above which γ is smaller than a TurnModel allows

# Values of ρ, δ and x_s that span the shapes which the distribution can take.
GRID = (
    np.log([0.01, 0.3, 1, 3, 10, 40, 200, 1000]),
    np.log([0.1, 1.5, 4, 8, 16, 35, 80]),
    np.log([0.003, 0.03, 0.15, 0.3, 0.45, 0.6, 0.75, 0.85, 0.95, 1.05, 1.5, 4, 15]),
)

HALF_CHI_SQUARE = 1.92  # The log-likelihood falls by this much at the ends of a 95% interval.
BAND_DRAWS = 2000  # More would not move a line on a figure.


@dataclass(frozen=True, eq=False)
class Bounds:
    """The limits of the search, in the coordinates."""

    low: Floats
    high: Floats

    @classmethod
    def around(cls, rho: float | None) -> "Bounds":
        """Return the bounds of ρ, δ and x_s, with ρ held if it is given."""
        bounds = cls(_LOW, _HIGH)
        return bounds if rho is None else bounds.holding(RHO, np.log(rho))

    def holding(self, k: int, value: float) -> "Bounds":
        """Return the same bounds, except that coordinate k has this value."""
        low, high = self.low.copy(), self.high.copy()
        low[k] = high[k] = value
        return Bounds(low, high)

    @property
    def free(self) -> Bools:
        return self.low < self.high

    def faces(self) -> list[tuple[int, float]]:
        """Return each coordinate that is free, with each of its two limits."""
        free = np.flatnonzero(self.free)
        return [(int(k), float(ends[k])) for k in free for ends in (self.low, self.high)]

    def slices(self, stride: float) -> list[tuple[int, float]]:
        """Return each free coordinate, with values that lie `stride` steps apart along its grid."""
        return [
            (k, float(np.interp(place, np.arange(len(row)), row)))
            for k, row in enumerate(GRID)
            if self.free[k]
            for place in np.arange(0, len(row) - 1, stride)
        ]


@dataclass(frozen=True, eq=False)
class Band:
    """The fitted density above the detection floor, with its pointwise 95% band.

    Attributes
    ----------
    angles : ndarray
        The angles at which it is given, in radians.
    density, low, high : ndarray
        The density per radian, and the limits of its band.
    """

    angles: Floats
    density: Floats
    low: Floats
    high: Floats

    @classmethod
    def around(cls, angles: Floats, density: Floats, resampled: Floats) -> "Band":
        """Return the band that holds the central 95% of the `resampled` densities."""
        return cls(angles, density, *np.percentile(resampled, [2.5, 97.5], axis=0))


@dataclass(frozen=True, eq=False)
class FittedModel:
    """The turn model fitted to a sample by any of the methods, and the intervals that follow."""

    sample: BinnedAngles
    family: Family
    bounds: Bounds
    best: Floats  # the coordinates of the estimate
    draws: Floats  # those of each resample's estimate
    also_likely: Floats  # far-off points that fit the data about as well, if there are any
    band: Band

    def log_likelihood(self) -> float:
        return float(log_likelihood(self.sample.counts, self.family(self.best[None])[0][0]))

    def widened(self, factor: float) -> "FittedModel":
        """Return the fit with its resamples moved further from the estimate by this factor."""
        draws = self.best + factor * (self.draws - self.best)
        return replace(self, draws=np.clip(draws, self.bounds.low, self.bounds.high))

    def open_ends(self) -> dict[str, tuple[bool, bool]]:
        """Return for each free parameter whether the data leave it unbounded below, and above."""
        reach = np.vstack([np.percentile(self.draws, [2.5, 97.5], axis=0), self.also_likely])
        below = reach.min(axis=0) <= self.bounds.low + 1e-6
        above = reach.max(axis=0) >= self.bounds.high - 1e-6
        return {NAMES[k]: (bool(below[k]), bool(above[k])) for k, _ in self.bounds.faces()}

    def unidentified(self) -> set[str]:
        """Return the parameters about which the data say nothing, and those derived from them."""
        ends = self.open_ends()
        unidentified = {name for name in ends if all(ends[name])}
        spread = np.percentile(self.draws, [2.5, 97.5], axis=0)
        unidentified |= {
            NAMES[k] for k, limit in self.bounds.faces() if np.allclose(spread[:, k], limit)
        }
        if all(ends["delta"]) and ends["x_s"][1]:  # There is no sign of a barrier.
            unidentified.add("x_s")
        if unidentified & {"delta", "x_s"}:
            unidentified |= {"gamma", "beta"}
        if unidentified:
            unidentified.add("tau")
        # β falls without limit, and exponentially, as the barrier recedes.
        return unidentified | {"beta"} if ends["x_s"][1] else unidentified

    def estimates(self) -> dict[str, Estimate]:
        """Return percentile intervals, stretched to the far-off points that are not ruled out.

        Resampling alone gives too narrow an interval where the likelihood is flat.
        """
        best, draws, limits = map(quantities, (self.best, self.draws, self.also_likely))
        estimates = {}
        for name in best.keys() - self.unidentified():
            inner = from_resamples(float(best[name]), draws[name])
            ends = np.append(limits[name], [inner.low, inner.high])
            estimates[name] = Estimate(inner.value, float(ends.min()), float(ends.max()))
        return estimates


def quantities(coordinates: Floats) -> dict[str, Floats]:
    """Return ρ, γ, δ, β, x_s, τ and perhaps D, for each row of coordinates."""
    values = dict(zip(NAMES, np.exp(coordinates.T), strict=False))
    rho, delta = values["rho"], values["delta"]
    barrier = np.minimum(delta * values["x_s"], FARTHEST_BARRIER)
    gamma = 1 / np.sinh(barrier)
    s = np.hypot(1, gamma)
    beta = -4 * np.expm1(barrier - delta) / ((1 + s) * (gamma * np.exp(-delta) + 1 + s))
    tau = 1 / (rho * values.get("D", 1.0) * delta * s)
    return values | {"gamma": gamma, "beta": beta, "tau": tau}


def without_idle_barriers(coordinates: Floats) -> Floats:
    """Move each barrier that has no effect on [−1, 1] to the limit, as the optimiser would not."""
    values = quantities(coordinates)
    height = values["rho"] * values["gamma"] / values["delta"] * (np.cosh(values["delta"]) - 1)
    moved = coordinates.copy()
    moved[height < 1e-3, X_S] = _HIGH[X_S]
    return moved


def model_at(coordinates: Floats) -> TurnModel:
    """Return the turn model at one point of the coordinates."""
    values = quantities(coordinates)
    return TurnModel(*(float(values.get(name, 1.0)) for name in ("gamma", "delta", "rho", "D")))


def profile(
    family: Family, counts: Floats, bounds: Bounds, slices: list[tuple[int, float]], known: Floats
) -> Maxima:
    """Return the most likely point with coordinate k held at a value, for each (k, value) slice.

    Each search starts from the best of the `known` points, once they are moved into its slice.
    """
    regions = [bounds.holding(k, value) for k, value in slices]
    low, high = np.array([b.low for b in regions]), np.array([b.high for b in regions])
    starts = np.empty_like(low)
    for row, (k, value) in enumerate(slices):
        moved = known.copy()
        if k in (RHO, X_S):  # These two go to 0 together.
            moved[:, [RHO, X_S]] += np.minimum(value - known[:, [k]], 0)
        wider = known.copy()
        wider[:, X_S] += 0.2  # A harder barrier must first clear the extreme angles.
        options = np.clip(np.vstack([known, moved, wider]), low[row], high[row])
        starts[row] = options[log_likelihood(counts, family(options)[0]).argmax()]
    return maximise(family, counts, starts, low, high, steps=30)
