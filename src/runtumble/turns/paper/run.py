"""The Ornstein-Uhlenbeck process that the Green-function solution becomes in a run."""

import numpy as np
from numpy.typing import ArrayLike

from runtumble.aliases import Floats
from runtumble.turns.arguments import number, numbers, together
from runtumble.turns.paper.green import green_paths
from runtumble.turns.well import Well


def ou_covariance(model: Well, t: ArrayLike, t_prime: ArrayLike, t0: float = 0.0) -> Floats:
    """The approximate covariance in a run, equation 32. Compare `exact_covariance`."""
    t0 = number("t0", t0, 0)
    t, t_prime = together(t=numbers("t", t, t0), t_prime=numbers("t_prime", t_prime, t0))
    built_up = -np.expm1(-2 * (np.minimum(t, t_prime) - t0) / model.tau)
    return model.D * model.tau * np.exp(-np.abs(t - t_prime) / model.tau) * built_up


def ou_variance(model: Well, t: ArrayLike) -> Floats:
    """The approximate Dτ(1 − e^(−2t/τ)) in a run, equation 33. Compare `exact_variance`."""
    return ou_covariance(model, t, t)


def ou_paths(model: Well, times: ArrayLike, n: int, seed: int = 0) -> Floats:
    """`n` paths of equation 30 at `times` in s: shape (n, len(times)).

    They wander about the run's steady state, which the paper puts at x = 1 and not at x*, so
    half of their values are above 1. Compare `simulate_turns`.
    """
    about_x_s = green_paths(model, times, n, seed, start=model.x_s, form="run")
    return about_x_s + (min(model.x_s, 1) - model.x_s)
