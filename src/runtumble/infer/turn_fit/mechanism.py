"""Whether turns grow with their durations as the Langevin equation says, or as diffusion does.

Near the start the first gives an angle that grows as t^¼, and the second one that grows as t^½.
"""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from runtumble.aliases import Floats
from runtumble.infer.turn_fit.fitted import FittedModel
from runtumble.infer.turn_fit.sample import Sample
from runtumble.infer.turn_fit.scoring import by_differences, maximise

LANGEVIN, DIFFUSION = "Langevin equation", "rotational diffusion"
_SPREADS = np.log([1e-3, 0.3, 30])  # rad², over a typical tumble: lowest, first and highest
_MODES = 200
_STRAYS = 1e-4  # per radian


@dataclass(frozen=True)
class Mechanism:
    """`advantage` is the Langevin equation's, in log-likelihood per angle given its duration."""

    better: str | None  # None if chance could explain the difference
    advantage: float
    error: float
    rotational_diffusion: float  # rad²/s within a tumble, as that rival has it


def compare_mechanisms(langevin: FittedModel, durations: Floats, planar: bool) -> Mechanism:
    """`durations` are those of the classes over which a law is stated."""
    sample, typical = langevin.sample, float(np.median(durations))
    shares = partial(_log_shares, sample, durations / typical, planar)
    low, first, high = _SPREADS[:, None]
    rival = maximise(sample.through(by_differences(shares)), sample.counts, first[None], low, high)

    own = langevin.family(langevin.best[None])[0]
    leads, sizes = sample.unit_sums(own - rival.log_shares)[:, 0], sample.table.sum(axis=(1, 2))
    # Akaike's allowance for the Langevin equation's further parameters.
    advantage = float(leads.sum() - (langevin.box.free.sum() - 1)) / sample.size
    error = float(np.std(leads - advantage * sizes, ddof=1)) * math.sqrt(len(sizes)) / sample.size
    better = None if abs(advantage) < 2 * error else LANGEVIN if advantage > 0 else DIFFUSION
    return Mechanism(better, advantage, error, math.exp(rival.parameters[0, 0]) / typical)


def _log_shares(sample: Sample, times: Floats, planar: bool, coordinates: Floats) -> Floats:
    """By the series in the modes of a circle, or of a sphere, each integrated over the bins."""
    edges, orders = sample.law_edges, np.arange(1, _MODES)
    if planar:
        rates, even = orders**2, edges / np.pi
        modes = 2 / np.pi * np.sin(np.outer(orders, edges)) / orders[:, None]
    else:
        legendre = np.polynomial.legendre.legvander(np.cos(edges), _MODES).T
        rates, even = orders * (orders + 1), (1 - legendre[1]) / 2
        modes = (legendre[:-2] - legendre[2:]) / 2
    spreads = np.maximum(np.exp(coordinates) * times, 10 / _MODES**2)
    masses = np.diff(even + np.exp(-spreads[..., None] * rates) @ modes).clip(0)
    masses += _STRAYS * np.diff(edges)
    return np.log(masses / masses.sum(axis=2, keepdims=True))
