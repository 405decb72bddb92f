"""How a cell's heading changes within one phase, as Laplace transforms.

A turn stays in one plane, so the headings at the ages t and t + u of a phase have the mean product
K(t, u) = ⟨cos(ψ(t + u) − ψ(t))⟩, in 2D and 3D alike. Each kind of turn gives four means of it over
the phase's duration T, in which the age is discounted at the rate p and the lag at the rate q:

    passage     K(0, T) e^(−qT)                       from the phase's start to its end
    entering    ∫ K(0, u) e^(−qu) du                  from its start to a moment within it
    leaving     ∫ K(t, u) e^(−pt − qu) dt, u = T − t  from a moment within it to its end
    within      ∫∫ K(t, u) e^(−pt − qu) dt du         between two moments within it

`from_start` returns the first two, and `from_within` the others. The rates q are a flat array.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.polynomial.legendre import leggauss

from runtumble.aliases import Floats
from runtumble.simulation.theory.durations import Complexes, Durations
from runtumble.simulation.turn_specs import AngleSpec, Fixed, Langevin, TurnSpec
from runtumble.turns.distributions import EDGES
from runtumble.turns.dynamics import mean_cos_between
from runtumble.turns.fokker_planck import SETTLED
from runtumble.turns.model import TurnModel

LEAST_NOISE = 1e-8  # D times a duration. With less, `_BRIEFEST` is below the solver's range.

_SHARE_NODES = 48
_BRIEFEST = 1e-6  # of a phase's duration, or of 1/D; a faster change of angle counts as instant
_SLOWEST_RATE = 0.5  # in units of D; no mode of the Langevin equation is slower than π²/4
_FASTEST_RATE = 30  # over the briefest time, so that it can stand for an instant change
_RATE_RATIO = 1.6  # between neighbouring exponentials, which then span any other to about 5e-5
_TIMES_PER_RATE = 2  # times at which K is fitted, for each exponential
_NOISE = 1e-6  # of the Fokker-Planck solution; finer detail is not fitted


@dataclass(frozen=True)
class SuddenTurn:
    """A turn that is made all at once as the phase ends, or while the cell stands still."""

    mean_cos: float

    def from_start(self, durations: Durations, q: Complexes) -> tuple[Complexes, Complexes]:
        """Return `passage` and `entering`."""
        survival = durations.survival(q)
        return self.mean_cos * (1 - q * survival), survival

    def from_within(
        self, durations: Durations, p: float, q: Complexes
    ) -> tuple[Complexes, Complexes]:
        """Return `leaving` and `within`."""
        within = durations.pairs(p, q) if p else durations.within(q)
        return self.mean_cos * (durations.survival(q) - (p * within if p else 0)), within


@dataclass(frozen=True, eq=False)
class EvenTurn:
    """A drawn angle θ that is swept at a steady rate, so that K = χ(u/T) with χ(x) = ⟨cos θx⟩.

    Integration by parts over the share x leaves the transforms of the duration at scaled rates.
    """

    shares: Floats  # Gauss's nodes for x, and then 1
    falls: Floats  # −χ'(x) dx, and then χ(1)
    bends: Floats  # ((1 − x) χ(x))'' dx, and then χ(1)

    def from_start(self, durations: Durations, q: Complexes) -> tuple[Complexes, Complexes]:
        """Return `passage` and `entering`."""
        entering = durations.survival(np.outer(q, self.shares)) @ (self.falls * self.shares)
        return self.falls[-1] * durations.passage(q), entering

    def from_within(
        self, durations: Durations, p: float, q: Complexes
    ) -> tuple[Complexes, Complexes]:
        """Return `leaving` and `within`."""
        entering = self.from_start(durations, q)[1]
        if not p:
            within = durations.within(np.outer(q, self.shares)) @ (self.bends * self.shares**2)
            return entering, within
        rates = p + np.outer(q - p, self.shares)
        ends = durations.survival(rates) - p * durations.pairs(p, rates)
        leaving = ends @ (self.falls * self.shares)
        return leaving, (entering - leaving) / p


@dataclass(frozen=True, eq=False)
class LangevinTurn:
    """The turn model's dynamics, with the Fokker-Planck solution for K as a sum of exponentials.

    Each exponential only shifts p or q, whatever the distribution of durations.
    """

    age_rates: Floats  # 1/s; the first of each is 0
    lag_rates: Floats
    weights: Floats  # K(t, u) = Σ weights[j, k] exp(−age_rates[j]·t − lag_rates[k]·u)
    start_weights: Floats  # K(0, u) = Σ start_weights[k] exp(−lag_rates[k]·u)

    def from_start(self, durations: Durations, q: Complexes) -> tuple[Complexes, Complexes]:
        """Return `passage` and `entering`."""
        rates = np.add.outer(q, self.lag_rates)
        survival = durations.survival(rates)
        return (1 - rates * survival) @ self.start_weights, survival @ self.start_weights

    def from_within(
        self, durations: Durations, p: float, q: Complexes
    ) -> tuple[Complexes, Complexes]:
        """Return `leaving` and `within`."""
        lags, ages = np.add.outer(q, self.lag_rates), p + self.age_rates
        fading = ages > 0
        by_age = durations.summed_pairs(ages[fading], self.weights[fading], lags)
        leaving = durations.survival(lags) @ self.weights.sum(axis=0) - by_age @ ages[fading]
        settled = 0 if p else durations.within(lags) @ self.weights[0]
        return leaving, by_age.sum(axis=1) + settled


Turn = SuddenTurn | EvenTurn | LangevinTurn


def turn_of(spec: TurnSpec, duration: float, moves: bool) -> Turn:
    """Return the turn of a phase of about that duration in s, in which the cell may move."""
    if isinstance(spec, Langevin):
        model = spec.to_model()
        # Rounding to a decade lets similar phases share one solution.
        decades = math.floor(math.log10(min(model.D * duration, 1)))
        return _langevin_turn(model, _BRIEFEST * 10.0**decades)
    if not isinstance(spec, AngleSpec):
        return SuddenTurn(1.0)
    if isinstance(spec, Fixed):
        angles, chances = np.radians([spec.angle_deg]), np.ones(1)
    else:
        angles, chances = (EDGES[1:] + EDGES[:-1]) / 2, np.diff(spec.to_law().cdf(EDGES))
    mean_cos = float(chances @ np.cos(angles))
    if not moves or duration in (0, math.inf):
        return SuddenTurn(mean_cos)
    nodes, widths = leggauss(_SHARE_NODES)
    x, dx = (nodes + 1) / 2, widths / 2
    fall = np.sin(np.outer(x, angles)) @ (chances * angles)
    bend = 2 * fall - (1 - x) * (np.cos(np.outer(x, angles)) @ (chances * angles**2))
    return EvenTurn(np.r_[x, 1], np.r_[fall * dx, mean_cos], np.r_[bend * dx, mean_cos])


def endless(turn: Turn, q: Complexes) -> Complexes:
    """Return the transform of K in u, for a phase that began long ago and never ends."""
    if isinstance(turn, LangevinTurn):
        return (1 / np.add.outer(q, turn.lag_rates)) @ turn.weights[0]
    return 1 / q


@lru_cache(maxsize=16)
def _langevin_turn(model: TurnModel, briefest: float) -> LangevinTurn:
    """Fit exponentials to K, at times from `briefest`/D until the angle has settled.

    The equation's own modes would cancel beyond all precision for a start high on the barrier. But
    the angle only ever slows down from there, so K is smooth in the logarithms of both times, and
    rates in a geometric series span it.
    """
    count = math.ceil(math.log(_FASTEST_RATE / briefest / _SLOWEST_RATE, _RATE_RATIO))
    lag_rates = model.D * _SLOWEST_RATE * _RATE_RATIO ** np.arange(count)
    # These lie between the others, since `Durations.pairs` divides by their differences.
    age_rates = np.r_[0, lag_rates * math.sqrt(_RATE_RATIO)]
    times = np.geomspace(briefest, SETTLED, _TIMES_PER_RATE * count) / model.D
    lost = 1 - mean_cos_between(model, times)

    # Fitting 1 − K keeps K(t, 0) at 1, and keeps the relative precision of slight turns.
    in_lag = np.linalg.pinv(-np.expm1(-np.outer(times, lag_rates)), _NOISE)
    in_age = np.linalg.pinv(np.exp(-np.outer(times, age_rates)), _NOISE)
    start_weights, weights = in_lag @ lost[0], in_age @ lost[1:] @ in_lag.T
    return LangevinTurn(
        age_rates,
        np.r_[0, lag_rates],
        np.c_[(age_rates == 0) - weights.sum(axis=1), weights],
        np.r_[1 - start_weights.sum(), start_weights],
    )
