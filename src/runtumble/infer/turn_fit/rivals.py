"""The laws that the turn model is ranked against. A new rival is one entry in `RIVALS`."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from runtumble.aliases import Floats
from runtumble.infer.turn_fit.sample import BinnedAngles
from runtumble.infer.turn_fit.scoring import (
    Family,
    by_differences,
    log_likelihood,
    maximise,
    without_scores,
)
from runtumble.turns.laws import BetaLaw, MixtureLaw, NarrowLaw, TurnLaw
from runtumble.turns.named_laws import RotationalDiffusionLaw, ShiftedGammaLaw, VonMisesFisherLaw

# The lowest, first and highest value of a coordinate, on a scale where 1 is a large change.
Range = tuple[float, float, float]

_STRAYS = 1e-9  # per radian: keeps the likelihood finite where a law has no weight


@dataclass(frozen=True)
class Rival:
    """A family of laws: a function from its coordinates to a law, and the range of each."""

    law: Callable[..., TurnLaw]
    ranges: tuple[Range, ...]

    @property
    def limits(self) -> tuple[Floats, Floats]:
        low, _, high = np.array(self.ranges).T
        return low, high

    def family(self, sample: BinnedAngles) -> Family:
        return sample.through(by_differences(partial(self._log_shares, sample.law_edges)))

    def fit(self, sample: BinnedAngles) -> Floats:
        """The coordinates of the most likely law, for a sample without durations."""
        low, first, high = np.array(self.ranges).T
        # Try the middle of each half of each range too, lest the climb start on a plateau.
        moves = np.vstack([np.diag(low - first), np.diag(high - first)]) / 2
        starts = np.vstack([first, first + moves])
        at_starts = sample.through(without_scores(partial(self._log_shares, sample.law_edges)))
        best = log_likelihood(sample.counts, at_starts(starts)[0]).argmax()
        top = maximise(self.family(sample), sample.counts, starts[[best]], low, high, 40)
        return top.parameters[0]

    def _log_shares(self, edges: Floats, coordinates: Floats) -> Floats:
        masses = np.diff([self.law(*row).cdf(edges) for row in coordinates.tolist()])
        masses += _STRAYS * np.diff(edges)
        return np.log(masses / masses.sum(axis=1, keepdims=True))[:, None]


def _logs(low: float, first: float, high: float) -> Range:
    return math.log(low), math.log(first), math.log(high)


def _radians(low: float, first: float, high: float) -> Range:
    return math.radians(low), math.radians(first), math.radians(high)


def _shifted_gamma(mean: float, log_sd: float, log_shape: float) -> TurnLaw:
    # Its mean and sd hardly move with the shape, as its scale and location would.
    shape, scale = math.exp(log_shape), math.exp(log_sd - log_shape / 2)
    return ShiftedGammaLaw(shape, scale, mean - shape * scale)


def _beta(log_a: float, log_b: float) -> TurnLaw:
    return BetaLaw.from_exponents(math.exp(log_a), math.exp(log_b))


def _narrow(centre: float, log_width: float) -> TurnLaw:
    return NarrowLaw(centre, math.exp(log_width))


def _either(first: Rival, second: Rival) -> Rival:
    """The mixture of two families, with the log-odds of the first as a last coordinate."""
    split = len(first.ranges)

    def law(*coordinates: float) -> TurnLaw:
        share = 1 / (1 + math.exp(-coordinates[-1]))
        laws = first.law(*coordinates[:split]), second.law(*coordinates[split:-1])
        return MixtureLaw(laws, (share, 1 - share))

    # Each part keeps 5% of the turns, or the mixture would not deserve its name.
    return Rival(law, (*first.ranges, *second.ranges, (-3, 0, 3)))


_WIDTH = _logs(*_radians(0.5, 15, 30))
_BETA = Rival(_beta, (_logs(0.1, 2, 1e3), _logs(0.1, 3, 1e3)))
_TUMBLE = Rival(_beta, (_logs(0.1, 2, 4), _logs(1, 4, 1e3)))  # It cannot mimic a flick or reversal.
_REVERSAL = Rival(_narrow, (_radians(150, 168, 179.9), _WIDTH))
_FLICK = Rival(_narrow, (_radians(60, 90, 120), _WIDTH))

RIVALS = {
    "rotational diffusion": Rival(
        lambda log_spread: RotationalDiffusionLaw(math.exp(log_spread)), (_logs(2e-4, 0.7, 100),)
    ),
    "shifted gamma": Rival(
        _shifted_gamma, (_radians(0.5, 68, 179), _logs(*_radians(0.5, 36, 300)), _logs(1, 4, 200))
    ),
    "von Mises-Fisher": Rival(lambda a: VonMisesFisherLaw(math.sinh(a)), ((-10, 1, 10),)),
    "beta": _BETA,
    "reversal": _REVERSAL,
    "flick": _FLICK,
    "reversal and flick": _either(_REVERSAL, _FLICK),
    "tumble and reversal": _either(_TUMBLE, _REVERSAL),
}
