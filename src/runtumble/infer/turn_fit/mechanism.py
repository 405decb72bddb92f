"""Whether turns grow with their durations as the Langevin equation says, or as diffusion does.

Near the start the first gives an angle that grows as t^¼, and the second one that grows as t^½.
"""

import math
from dataclasses import dataclass

import numpy as np

from runtumble.aliases import Floats
from runtumble.infer.turn_fit.diffusing import Diffusing
from runtumble.infer.turn_fit.dynamic import SUDDEN
from runtumble.infer.turn_fit.fitted import FittedModel
from runtumble.infer.turn_fit.scoring import by_differences, maximise

LANGEVIN, DIFFUSION = "Langevin equation", "rotational diffusion"
_SPREADS = np.log([1e-3, 0.3, 30])  # rad², over a typical tumble: lowest, first and highest


@dataclass(frozen=True)
class Mechanism:
    """`advantage` is the Langevin equation's, in log-likelihood per angle given its duration."""

    better: str | None  # None if chance could explain the difference
    advantage: float
    error: float
    rotational_diffusion: float  # rad²/s within a tumble, as that rival has it


def compare_mechanisms(langevin: FittedModel, durations: Floats) -> Mechanism:
    """`durations` are those of the classes over which a law is stated."""
    sample, typical = langevin.sample, float(np.median(durations))
    diffusing = Diffusing(sample.law_edges, bool(sample.distortion and sample.distortion.planar))

    def log_shares(coordinates: Floats) -> Floats:
        spread, *sudden = np.exp(coordinates.T)[..., None]
        return diffusing.from_rest(spread * durations / typical + sum(sudden))

    # Like the Langevin equation, it may have a sudden part if it is seen through a film.
    low, first, high = np.array([_SPREADS, *[SUDDEN] * bool(sample.distortion)]).T
    family = sample.through(by_differences(log_shares))
    rival = maximise(family, sample.counts, first[None], low, high)

    own = langevin.family(langevin.best[None])[0]
    leads, sizes = sample.unit_sums(own - rival.log_shares)[:, 0], sample.table.sum(axis=(1, 2))
    # Akaike's allowance for the Langevin equation's further parameters.
    advantage = float(leads.sum() - (langevin.box.free.sum() - 1)) / sample.size
    error = float(np.std(leads - advantage * sizes, ddof=1)) * math.sqrt(len(sizes)) / sample.size
    better = None if abs(advantage) < 2 * error else LANGEVIN if advantage > 0 else DIFFUSION
    return Mechanism(better, advantage, error, math.exp(rival.parameters[0, 0]) / typical)
