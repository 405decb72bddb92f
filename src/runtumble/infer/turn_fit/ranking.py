"""Ranks laws by how well each predicts angles that it was not fitted to."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from runtumble.aliases import Floats
from runtumble.infer.turn_fit.fitted import FittedModel
from runtumble.infer.turn_fit.goodness import GoodnessOfFit, goodness_of_fit
from runtumble.infer.turn_fit.rivals import RIVALS
from runtumble.infer.turn_fit.sample import FOLDS, BinnedAngles
from runtumble.infer.turn_fit.scoring import Family, maximise
from runtumble.turns.laws import TurnLaw

TURN_MODEL = "turn model"
_FOLD_STEPS = 8  # A fold's maximum is close to that of the whole sample.


@dataclass(frozen=True)
class RankedLaw:
    """A fitted law, and its log-likelihood per held-out angle, for a density per radian.

    `advantage` is that less the turn model's, and `error` is the difference's standard error.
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


def rank_laws(solution: FittedModel, law: TurnLaw, rng: Generator) -> tuple[RankedLaw, ...]:
    """The turn model's `law` and its fitted rivals, best first, by five-fold cross-validation."""
    sample, box = solution.sample, solution.box
    plain = sample.without_durations()
    entries = [(TURN_MODEL, law, sample, solution.family, solution.best, (box.low, box.high))]
    for name, rival in RIVALS.items():
        best = rival.fit(plain)
        fitted = rival.law(*best.tolist())
        entries.append((name, fitted, plain, rival.family(plain), best, rival.limits))

    sizes = plain.table.sum(axis=(1, 2))
    scores, ranking = {}, []
    for name, fitted, seen, family, best, limits in entries:
        scores[name] = _held_out(seen, family, best, limits)
        lead = scores[name] - scores[TURN_MODEL]
        advantage = lead.sum() / sample.size
        error = np.std(lead - advantage * sizes, ddof=1) * np.sqrt(len(sizes)) / sample.size
        goodness = goodness_of_fit(seen, family, best, limits, rng)
        held_out = float(scores[name].sum() / sample.size)
        ranking.append(RankedLaw(name, fitted, held_out, float(advantage), float(error), goodness))
    return tuple(sorted(ranking, key=lambda entry: -entry.held_out))


def _held_out(
    sample: BinnedAngles, family: Family, best: Floats, limits: tuple[Floats, Floats]
) -> Floats:
    """Each unit's log-likelihood of its angles alone, under the fit that left its fold out."""
    training = sample.training_counts
    refits = maximise(family, training, np.tile(best, (FOLDS, 1)), *limits, steps=_FOLD_STEPS)
    expected = (training.sum(axis=2, keepdims=True) * np.exp(refits.log_shares)).sum(axis=1)
    # Every law is granted one angle spread evenly, so that one stray cannot decide the ranking.
    widths = np.diff(sample.edges)
    expected += widths / widths.sum()
    log_density = np.log(expected / (expected.sum(axis=1, keepdims=True) * widths))
    return (sample.table.sum(axis=1) * log_density[sample.folds]).sum(axis=1)
