"""What the Langevin equation itself gives, with reflecting ends, for each approximate moment."""

import numpy as np
from numpy.typing import ArrayLike

from runtumble.aliases import Floats
from runtumble.turns import dynamics
from runtumble.turns.arguments import number, numbers, together
from runtumble.turns.fokker_planck import SETTLED
from runtumble.turns.model import TurnModel


def exact_mean(model: TurnModel, t: ArrayLike, start: float = 1.0) -> Floats:
    """The mean of x at t (s), by the Fokker-Planck equation."""
    return model.moments(t, start)[0]


def exact_variance(model: TurnModel, t: ArrayLike, start: float = 1.0) -> Floats:
    """The variance of x at t (s), by the Fokker-Planck equation."""
    return model.moments(t, start)[1]


def exact_covariance(
    model: TurnModel, t: ArrayLike, t_prime: ArrayLike, start: float = 1.0
) -> Floats:
    """The covariance of x at two times (s), by the Fokker-Planck equation."""
    t, t_prime = together(t=numbers("t", t, 0), t_prime=numbers("t_prime", t_prime, 0))
    start = number("start", start, -1, 1)
    return dynamics.covariance(model, np.minimum(t, t_prime), np.abs(t - t_prime), start)


def exact_stationary_covariance(model: TurnModel, lag: ArrayLike = 0.0) -> Floats:
    """The covariance of x across a `lag` (s) once its law has settled."""
    lag = np.abs(numbers("lag", lag))
    return dynamics.covariance(model, np.full(lag.shape, SETTLED / model.D), lag, 1.0)
