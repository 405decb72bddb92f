"""Distributions of the turn angle on [0, π]: their interface, and families of any shape.

Those that come from a model of turning are in `physical_distributions`. Angles are in radians.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betainc, betaln, ndtr, xlog1py, xlogy

from runtumble.aliases import Floats
from runtumble.errors import InputError

# Every distribution is tabulated on these cells of 1/8°, and is taken as flat within each.
EDGES = np.linspace(0.0, np.pi, 1441)
_CENTRES = (EDGES[1:] + EDGES[:-1]) / 2
_CELL_WIDTH = EDGES[1]
# The two Gauss-Legendre points of every cell, as two rows.
CELL_NODES = _CENTRES + np.array([[-1], [1]]) * (_CELL_WIDTH / math.sqrt(12))
# A beta distribution at least this broad is integrated exactly only in so many cells at each end.
_BROAD_SD, _END_CELLS = math.radians(5), 32


class TurnLaw(ABC):
    """The base class of probability distributions of the turn angle ψ on [0, π].

    A new distribution is a frozen dataclass that defines `_shape`. One whose density is singular or
    narrower than a degree defines `_area` as well.

    Attributes
    ----------
    mean, sd : float
        The mean and the standard deviation of the angle, in radians.
    mean_cos : float
        The mean of cos ψ.

    Examples
    --------
    >>> import runtumble as rt
    >>> import numpy as np
    >>> class Isotropic(rt.TurnLaw):
    ...     def _shape(self, psi):
    ...         return np.sin(psi)
    >>> print(f"{np.degrees(Isotropic().mean):.1f}")
    90.0
    """

    @abstractmethod
    def _shape(self, psi: Floats) -> Floats:
        """Return the density on [0, π], up to a constant factor."""

    def _area(self) -> Floats:
        """Return the integral of `_shape` from 0 to each of `EDGES`."""
        return area_under(self._shape(CELL_NODES[0]), self._shape(CELL_NODES[1]))

    @cached_property
    def _table(self) -> tuple[Floats, float]:
        """The distribution function at the edges, and the area under `_shape`."""
        area = np.maximum.accumulate(self._area())
        if not 0 < area[-1] < np.inf:
            raise InputError(f"{self} has no weight between 0 and π. Check its parameters.")
        return area / area[-1], float(area[-1])

    def pdf(self, psi: ArrayLike) -> Floats:
        """Return the probability density.

        Parameters
        ----------
        psi : array_like
            Turn angles, in radians.

        Returns
        -------
        ndarray
            The density per radian. It is zero outside [0, π].
        """
        psi = np.asarray(psi, dtype=float)
        density = self._shape(np.clip(psi, 0, np.pi)) / self._table[1]
        return np.where((psi < 0) | (psi > np.pi), 0.0, density)

    def cdf(self, psi: ArrayLike) -> Floats:
        """Return the cumulative distribution function.

        Parameters
        ----------
        psi : array_like
            Turn angles, in radians.

        Returns
        -------
        ndarray
            The probability of a turn through at most each angle.
        """
        return np.interp(np.asarray(psi, dtype=float), EDGES, self._table[0])

    def quantile(self, u: ArrayLike) -> Floats:
        """Return the angles below which given fractions of the turns lie.

        Parameters
        ----------
        u : array_like
            Probabilities.

        Returns
        -------
        ndarray
            The angles, in radians.

        Raises
        ------
        InputError
            If a probability is outside [0, 1].
        """
        u = np.asarray(u, dtype=float)
        if not ((u >= 0) & (u <= 1)).all():
            raise InputError("A quantile's probability must lie between 0 and 1.")
        # Staying just inside (0, 1) keeps the ends out of cells that have no weight.
        return np.interp(np.clip(u, 1e-12, 1 - 1e-12), self._table[0], EDGES)

    def sample(self, n: int, seed: int = 0) -> Floats:
        """Draw independent turn angles.

        Parameters
        ----------
        n : int
            The number of angles.
        seed : int
            The seed of the random numbers.

        Returns
        -------
        ndarray
            The angles, in radians.

        Raises
        ------
        InputError
            If `n` or `seed` is negative.
        """
        if n < 0 or seed < 0:
            raise InputError(f"n and seed cannot be negative, but are {n} and {seed}.")
        return self.quantile(np.random.default_rng(seed).random(n))

    @cached_property
    def mean(self) -> float:
        """The mean angle, in radians."""
        return self._expect(_CENTRES)

    @cached_property
    def sd(self) -> float:
        """The standard deviation of the angle, in radians."""
        return math.sqrt(self._expect((_CENTRES - self.mean) ** 2))

    @cached_property
    def mean_cos(self) -> float:
        """The mean of cos ψ: how much of its direction a cell keeps through a turn."""
        return self._expect(np.cos(_CENTRES))

    def _expect(self, values: Floats) -> float:
        """Return the expectation of `values`, given at the centres of the table's cells."""
        return float(np.diff(self._table[0]) @ values)

    def _require(self, holds: bool, need: str) -> None:
        if not holds:
            raise InputError(f"{self} is not a distribution of angles in radians: it needs {need}.")


@dataclass(frozen=True)
class BetaLaw(TurnLaw):
    """A beta distribution stretched over [0, π], given by its mean and standard deviation."""

    # field() keeps the inherited properties from being taken for defaults.
    mean: float = field()
    sd: float = field()

    def __post_init__(self) -> None:
        self._require(0 < self.mean < np.pi, "a mean between 0 and π")
        widest = math.sqrt(self.mean * (np.pi - self.mean))
        self._require(1e-9 < self.sd < widest, f"an sd between 0 and {widest:.4g} for that mean")

    @classmethod
    def from_exponents(cls, a: float, b: float) -> "BetaLaw":
        """Return the distribution whose density goes as ψ^(a−1) (π−ψ)^(b−1)."""
        return cls(np.pi * a / (a + b), np.pi * math.sqrt(a * b / (a + b + 1)) / (a + b))

    @property
    def _exponents(self) -> tuple[float, float]:
        total = self.mean * (np.pi - self.mean) / self.sd**2 - 1
        return total * self.mean / np.pi, total * (1 - self.mean / np.pi)

    def _shape(self, psi: Floats) -> Floats:
        a, b = self._exponents
        return np.exp(xlogy(a - 1, psi / np.pi) + xlog1py(b - 1, -psi / np.pi) - betaln(a, b))

    def _area(self) -> Floats:
        if self.sd < _BROAD_SD:
            return np.pi * betainc(*self._exponents, EDGES / np.pi)
        # Quadrature is as good but for the ends, which may be singular, and is ten times as fast.
        area, ends = super()._area(), np.r_[:_END_CELLS, -_END_CELLS:0]
        exact = np.pi * betainc(*self._exponents, EDGES[ends] / np.pi)
        area += exact[_END_CELLS - 1] - area[_END_CELLS - 1]
        area[ends] = exact
        return area


@dataclass(frozen=True)
class NarrowLaw(TurnLaw):
    """A normal distribution about `centre`, folded at 0 and π as a turn past either would be."""

    centre: float
    width: float

    def __post_init__(self) -> None:
        self._require(0 <= self.centre <= np.pi, "a centre from 0 to π")
        self._require(1e-9 <= self.width <= np.pi / 2, "a width above 0 and at most π/2")

    @classmethod
    def reversal(cls, width: float = math.radians(15)) -> "NarrowLaw":
        """Return a distribution of turns close to 180°."""
        return cls(np.pi, width)

    @classmethod
    def flick(cls, width: float = math.radians(20)) -> "NarrowLaw":
        """Return a distribution of turns close to 90°."""
        return cls(np.pi / 2, width)

    def _distances(self, psi: Floats) -> Floats:
        """Return the distances, in widths, to the centre and its near images, on a last axis."""
        images = np.add.outer([self.centre, -self.centre], 2 * np.pi * np.arange(-2, 3)).ravel()
        near = np.abs(images - np.pi / 2) < np.pi / 2 + 8 * self.width
        return (psi[..., None] - images[near]) / self.width

    def _shape(self, psi: Floats) -> Floats:
        bells = np.exp(-(self._distances(psi) ** 2) / 2)
        return bells.sum(axis=-1) / (self.width * math.sqrt(2 * np.pi))

    def _area(self) -> Floats:
        area = ndtr(self._distances(EDGES)).sum(axis=-1)
        return area - area[0]


@dataclass(frozen=True)
class MixtureLaw(TurnLaw):
    """Each turn follows one of `laws`, picked in proportion to `weights`."""

    laws: tuple[TurnLaw, ...]
    weights: tuple[float, ...]

    def __post_init__(self) -> None:
        self._require(len(self.laws) == len(self.weights), "one weight for each distribution")
        self._require(_are_weights(self.weights), "finite weights, none negative and not all 0")

    def _shape(self, psi: Floats) -> Floats:
        return np.tensordot(self.weights, [part.pdf(psi) for part in self.laws], axes=1)

    def _area(self) -> Floats:
        return np.dot(self.weights, [part._table[0] for part in self.laws])


@dataclass(frozen=True)
class TabulatedLaw(TurnLaw):
    """A histogram as a distribution: flat between `edges`, with bins weighted by `weights`."""

    edges: tuple[float, ...]
    weights: tuple[float, ...]

    def __post_init__(self) -> None:
        self._require(len(self.edges) == len(self.weights) + 1, "one more edge than weights")
        self._require(_are_weights(self.weights), "finite weights, none negative and not all 0")
        inside = self.edges[0] >= 0 and self.edges[-1] <= np.pi + 1e-9
        self._require(inside and all(np.diff(self.edges) > 0), "edges that rise within [0, π]")

    def __repr__(self) -> str:
        return f"TabulatedLaw({len(self.edges)} edges, {len(self.weights)} weights)"

    def _shape(self, psi: Floats) -> Floats:
        heights = np.divide(self.weights, np.diff(self.edges))
        inside = (psi >= self.edges[0]) & (psi <= self.edges[-1])
        return np.where(inside, heights[np.searchsorted(self.edges[1:-1], psi, side="right")], 0)

    def _area(self) -> Floats:
        return np.interp(EDGES, self.edges, np.cumsum([0.0, *self.weights]))


def area_under(lower: Floats, upper: Floats) -> Floats:
    """Integrate a function from 0 to each of `EDGES`, given its values at the `CELL_NODES`."""
    return np.concatenate([[0.0], np.cumsum(lower + upper) * _CELL_WIDTH / 2])


def _are_weights(weights: tuple[float, ...]) -> bool:
    return all(weight >= 0 for weight in weights) and 0 < sum(weights) < np.inf
