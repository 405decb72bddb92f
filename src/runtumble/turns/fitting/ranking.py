"""The turn model's rivals, their goodness of fit, and their ranking by cross-validation.

Distributions are ranked by how well each predicts angles that it was not fitted to. A new rival is
one entry in `RIVALS`, at the end of this module.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np
from numpy.random import Generator

from runtumble.aliases import Floats, Ints
from runtumble.turns.distributions import BetaLaw, MixtureLaw, NarrowLaw, TurnLaw
from runtumble.turns.fitting.binning import FOLDS, BinnedAngles, resampled_sums
from runtumble.turns.fitting.estimates import FittedModel
from runtumble.turns.fitting.likelihood import (
    Family,
    by_differences,
    maximise,
    newton_step,
    slopes,
)
from runtumble.turns.physical_distributions import (
    RotationalDiffusionLaw,
    ShiftedGammaLaw,
    VonMisesFisherLaw,
)

# The lowest, first and highest value of a coordinate, on a scale where 1 is a large change.
Range = tuple[float, float, float]

_OUTLIER_DENSITY = 1e-9  # per radian: keeps the likelihood finite where a rival has no weight

_TEST_RESAMPLES = 999
_MOST_TEST_CELLS = 20
_ANGLES_PER_CELL = 6
_STRATA = 4  # of duration

TURN_MODEL = "turn model"
_FOLD_STEPS = 8  # A fold's maximum is close to that of the whole sample.


@dataclass(frozen=True)
class GoodnessOfFit:
    """The result of Pearson's test of a fitted distribution.

    Attributes
    ----------
    chi_square : float
        Pearson's χ².
    cells : int
        The number of cells, which have near-equal probability.
    p_value : float
        The p-value from resampling. It is at least 0.001.
    """

    chi_square: float
    cells: int
    p_value: float


@dataclass(frozen=True)
class RankedLaw:
    """A fitted distribution, and how well it predicts held-out angles.

    Attributes
    ----------
    name : str
        "turn model", or the name of a rival.
    law : TurnLaw
        The fitted distribution.
    held_out : float
        The log-likelihood per held-out angle, for a density per radian.
    advantage, error : float
        `held_out` less that of the turn model, and the standard error of this difference.
    goodness : GoodnessOfFit or None
        Its goodness of fit, or None if there are too few bins for a test.
    """

    name: str
    law: TurnLaw
    held_out: float
    advantage: float
    error: float
    goodness: GoodnessOfFit | None

    @property
    def beats_turn_model(self) -> bool:
        """Whether its advantage is more than chance: over two standard errors."""
        return self.advantage > 2 * self.error


@dataclass(frozen=True)
class Rival:
    """A family of distributions: a function of its coordinates, and the range of each of them."""

    distribution: Callable[..., TurnLaw]
    ranges: tuple[Range, ...]

    @property
    def limits(self) -> tuple[Floats, Floats]:
        low, _, high = np.array(self.ranges).T
        return low, high

    def family(self, sample: BinnedAngles) -> Family:
        """Return the family that this rival predicts for the bins of a sample."""
        return sample.as_observed(by_differences(partial(self._log_shares, sample.model_edges)))

    def fit(self, sample: BinnedAngles) -> Floats:
        """Return the most likely coordinates, for a sample without durations."""
        low, first, high = np.array(self.ranges).T
        # Try the middle of each half of each range too, lest the search start on a plateau.
        moves = np.vstack([np.diag(low - first), np.diag(high - first)]) / 2
        starts = np.vstack([first, first + moves])
        heights = sample.log_likelihoods(partial(self._log_shares, sample.model_edges), starts)
        best = heights.argmax()
        top = maximise(self.family(sample), sample.counts, starts[[best]], low, high, 40)
        return top.parameters[0]

    def _log_shares(self, edges: Floats, coordinates: Floats) -> Floats:
        masses = np.diff([self.distribution(*row).cdf(edges) for row in coordinates.tolist()])
        masses += _OUTLIER_DENSITY * np.diff(edges)
        return np.log(masses / masses.sum(axis=1, keepdims=True))[:, None]


def goodness_of_fit(
    sample: BinnedAngles,
    family: Family,
    best: Floats,
    limits: tuple[Floats, Floats],
    rng: Generator,
) -> GoodnessOfFit | None:
    """Apply Pearson's test at `best`. Return None if the parameters leave no degree of freedom.

    Tables of χ² hold neither for parameters fitted to finer bins, nor for angles that are alike
    within a track, so the statistic's distribution is taken from resampling. Each resample's
    residuals lose what a refit would absorb, and are centred on those of the data, as they would be
    if the fitted distribution were true.
    """
    counts = sample.counts
    log_shares, scores = family(best[None])
    information = slopes(counts[None], log_shares, scores)[1][0]
    shares, scores = np.exp(log_shares[0]), scores[0]
    expected = counts.sum(axis=1, keepdims=True) * shares
    free = (best > limits[0]) & (best < limits[1])

    labels = _test_cells(counts, expected)
    member = labels == np.unique(labels)[:, None, None]  # (cells, classes, bins)
    if len(member) <= free.sum() + 1:
        return None
    # What one angle adds to each cell's residual, and how the expected counts follow a refit.
    residuals = sample.unit_sums(member - (member * shares).sum(axis=2, keepdims=True))
    response = np.einsum("kcb,pcb->pk", member * expected, scores)
    refitted = residuals - newton_step(sample.unit_sums(scores), information, free) @ response

    scale = np.maximum((member * expected).sum(axis=(1, 2)), 1)
    chi_square = (residuals.sum(axis=0) ** 2 / scale).sum()
    chance = np.vstack(list(resampled_sums(refitted - refitted.mean(axis=0), _TEST_RESAMPLES, rng)))
    larger = np.count_nonzero((chance**2 / scale).sum(axis=1) >= chi_square)
    return GoodnessOfFit(float(chi_square), len(member), (int(larger) + 1) / (_TEST_RESAMPLES + 1))


def rank_distributions(
    solution: FittedModel, distribution: TurnLaw, rng: Generator
) -> tuple[RankedLaw, ...]:
    """Rank the turn model and its fitted rivals, best first, by five-fold cross-validation."""
    sample, bounds = solution.sample, solution.bounds
    angles_only = sample.without_durations()
    entries = [
        (
            TURN_MODEL,
            distribution,
            sample,
            solution.family,
            solution.best,
            (bounds.low, bounds.high),
        )
    ]
    for name, rival in RIVALS.items():
        best = rival.fit(angles_only)
        fitted = rival.distribution(*best.tolist())
        entries.append((name, fitted, angles_only, rival.family(angles_only), best, rival.limits))

    scores, ranking = {}, []
    for name, fitted, binned, family, best, limits in entries:
        scores[name] = _held_out(binned, family, best, limits)
        lead = scores[name] - scores[TURN_MODEL]
        advantage = float(lead.sum() / sample.size)
        error = sample.standard_error(lead, advantage)
        goodness = goodness_of_fit(binned, family, best, limits, rng)
        held_out = float(scores[name].sum() / sample.size)
        ranking.append(RankedLaw(name, fitted, held_out, advantage, error, goodness))
    return tuple(sorted(ranking, key=lambda entry: -entry.held_out))


def _log_range(low: float, first: float, high: float) -> Range:
    return math.log(low), math.log(first), math.log(high)


def _radian_range(low: float, first: float, high: float) -> Range:
    return math.radians(low), math.radians(first), math.radians(high)


def _shifted_gamma(mean: float, log_sd: float, log_shape: float) -> TurnLaw:
    # Its mean and sd hardly move with the shape, as its scale and location would.
    shape, scale = math.exp(log_shape), math.exp(log_sd - log_shape / 2)
    return ShiftedGammaLaw(shape, scale, mean - shape * scale)


# A mixture's derivatives move one part at a time, and the other part's table is then used again.
@lru_cache(maxsize=64)
def _beta(log_a: float, log_b: float) -> TurnLaw:
    return BetaLaw.from_exponents(math.exp(log_a), math.exp(log_b))


@lru_cache(maxsize=64)
def _narrow(centre: float, log_width: float) -> TurnLaw:
    return NarrowLaw(centre, math.exp(log_width))


def _mixture(first: Rival, second: Rival) -> Rival:
    """Return the mixture of two families, with the log-odds of the first as a last coordinate."""
    split = len(first.ranges)

    def distribution(*coordinates: float) -> TurnLaw:
        share = 1 / (1 + math.exp(-coordinates[-1]))
        parts = (
            first.distribution(*coordinates[:split]),
            second.distribution(*coordinates[split:-1]),
        )
        return MixtureLaw(parts, (share, 1 - share))

    # Each part keeps 5% of the turns, or the mixture would not deserve its name.
    return Rival(distribution, (*first.ranges, *second.ranges, (-3, 0, 3)))


def _test_cells(counts: Floats, expected: Floats) -> Ints:
    """Return each class and bin's cell: a stratum of durations and a range of their quantiles."""
    strata = min(len(counts), _STRATA)
    across = int(np.clip(counts.sum() / (_ANGLES_PER_CELL * strata), 2, _MOST_TEST_CELLS))
    stratum = _equal_parts(counts.sum(axis=1), strata)
    return stratum[:, None] * across + _equal_parts(expected, across)


def _equal_parts(weights: Floats, parts: int) -> Ints:
    """Return labels that cut the last axis into stretches of near-equal weight."""
    middle = (weights.cumsum(axis=-1) - weights / 2) / weights.sum(axis=-1, keepdims=True)
    return np.minimum(middle * parts, parts - 1).astype(np.int64)


def _held_out(
    sample: BinnedAngles, family: Family, best: Floats, limits: tuple[Floats, Floats]
) -> Floats:
    """Return each unit's log-likelihood of its angles alone, under the fit without its fold."""
    training = sample.training_counts
    refits = maximise(family, training, np.tile(best, (FOLDS, 1)), *limits, steps=_FOLD_STEPS)
    expected = (training.sum(axis=2, keepdims=True) * np.exp(refits.log_shares)).sum(axis=1)
    # Every fit is granted one angle spread evenly, so that one outlier cannot decide the ranking.
    widths = np.diff(sample.edges)
    expected += widths / widths.sum()
    log_density = np.log(expected / (expected.sum(axis=1, keepdims=True) * widths))
    return (sample.table.sum(axis=1) * log_density[sample.folds]).sum(axis=1)


_LOG_WIDTH = _log_range(*_radian_range(0.5, 15, 30))
_BETA = Rival(_beta, (_log_range(0.1, 2, 1e3), _log_range(0.1, 3, 1e3)))
# Within these limits a tumble cannot mimic a flick or a reversal.
_TUMBLE = Rival(_beta, (_log_range(0.1, 2, 4), _log_range(1, 4, 1e3)))
_REVERSAL = Rival(_narrow, (_radian_range(150, 168, 179.9), _LOG_WIDTH))
_FLICK = Rival(_narrow, (_radian_range(60, 90, 120), _LOG_WIDTH))

# The distributions that the turn model is ranked against.
RIVALS = {
    "rotational diffusion": Rival(
        lambda log_spread: RotationalDiffusionLaw(math.exp(log_spread)),
        (_log_range(2e-4, 0.7, 100),),
    ),
    "shifted gamma": Rival(
        _shifted_gamma,
        (
            _radian_range(0.5, 68, 179),
            _log_range(*_radian_range(0.5, 36, 300)),
            _log_range(1, 4, 200),
        ),
    ),
    "von Mises-Fisher": Rival(lambda a: VonMisesFisherLaw(math.sinh(a)), ((-10, 1, 10),)),
    "beta": _BETA,
    "reversal": _REVERSAL,
    "flick": _FLICK,
    "reversal and flick": _mixture(_REVERSAL, _FLICK),
    "tumble and reversal": _mixture(_TUMBLE, _REVERSAL),
}
