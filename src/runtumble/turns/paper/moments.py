"""The exact moments of the Langevin equation, and variances averaged over tumble durations.

Each exact moment comes from the Fokker-Planck equation with reflecting ends, and is the counterpart
of an approximate one in the paper.
"""

import numpy as np
from numpy.typing import ArrayLike

from runtumble.aliases import Floats
from runtumble.errors import InputError
from runtumble.turns import dynamics
from runtumble.turns.arguments import number, numbers, together
from runtumble.turns.dynamics import gamma_quadrature
from runtumble.turns.fokker_planck import SETTLED
from runtumble.turns.model import TurnModel
from runtumble.turns.paper.green import green_variance, series_terms


def exact_mean(model: TurnModel, t: ArrayLike, start: float = 1.0) -> Floats:
    """Return the exact mean of x, which equation 20 approximates.

    Parameters
    ----------
    model : TurnModel
        The turn model.
    t : array_like
        Time since the start, in s.
    start : float
        The deflection at the start.

    Returns
    -------
    ndarray
        The mean of x at each time.

    Raises
    ------
    InputError
        If an argument is out of range.

    Examples
    --------
    >>> import runtumble as rt
    >>> tumble = rt.TurnModel.preset("tumble")
    >>> print(f"{rt.paper.exact_mean(tumble, 0.1):.3g}")
    0.559
    """
    return model.moments(t, start)[0]


def exact_variance(model: TurnModel, t: ArrayLike, start: float = 1.0) -> Floats:
    """Return the exact variance of x, which equations 25 and 33 approximate.

    Parameters
    ----------
    model : TurnModel
        The turn model.
    t : array_like
        Time since the start, in s.
    start : float
        The deflection at the start.

    Returns
    -------
    ndarray
        The variance of x at each time.

    Raises
    ------
    InputError
        If an argument is out of range.

    Examples
    --------
    >>> import runtumble as rt
    >>> tumble = rt.TurnModel.preset("tumble")
    >>> print(f"{rt.paper.exact_variance(tumble, 0.1):.3g}")
    0.0633
    """
    return model.moments(t, start)[1]


def exact_covariance(
    model: TurnModel, t: ArrayLike, t_prime: ArrayLike, start: float = 1.0
) -> Floats:
    """Return the exact covariance of x at two times, which equations 22 and 32 approximate.

    Parameters
    ----------
    model : TurnModel
        The turn model.
    t : array_like
        Time since the start, in s.
    t_prime : array_like
        The other time, in s. It broadcasts with `t`.
    start : float
        The deflection at the start.

    Returns
    -------
    ndarray
        The covariance for each pair of times.

    Raises
    ------
    InputError
        If an argument is out of range.

    Examples
    --------
    >>> import runtumble as rt
    >>> tumble = rt.TurnModel.preset("tumble")
    >>> print(f"{rt.paper.exact_covariance(tumble, 0.1, 0.2):.3g}")
    0.0321
    """
    t, t_prime = together(t=numbers("t", t, 0), t_prime=numbers("t_prime", t_prime, 0))
    start = number("start", start, -1, 1)
    return dynamics.covariance(model, np.minimum(t, t_prime), np.abs(t - t_prime), start)


def exact_stationary_covariance(model: TurnModel, lag: ArrayLike = 0.0) -> Floats:
    """Return the exact stationary covariance of x, which equation 24 approximates.

    Parameters
    ----------
    model : TurnModel
        The turn model.
    lag : array_like
        The lag T, in s.

    Returns
    -------
    ndarray
        The covariance at each lag.

    Raises
    ------
    InputError
        If an argument is out of range.

    Examples
    --------
    >>> import runtumble as rt
    >>> tumble = rt.TurnModel.preset("tumble")
    >>> print(f"{rt.paper.exact_stationary_covariance(tumble):.3g}")
    0.209
    """
    lag = np.abs(numbers("lag", lag))
    return dynamics.covariance(model, np.full(lag.shape, SETTLED / model.D), lag, 1.0)


def green_averaged_variance(
    model: TurnModel,
    kappa: ArrayLike,
    amplitudes: ArrayLike | None = None,
    form: str = "small_gamma",
) -> Floats:
    """Return `green_variance` averaged over durations with P(t) ∝ e^(−κt/τ) (equation 26).

    It is an approximation to `exact_averaged_variance`.

    Parameters
    ----------
    model : TurnModel
        The turn model.
    kappa : array_like
        κ, which is τ divided by the mean duration.
    amplitudes : array_like, optional
        Amplitudes A_j that join the values of `kappa` into one P(t) ∝ Σ A_j e^(−κ_j t/τ).
    form : {"small_gamma", "deterministic", "run"}
        The form of G: equation 18, 17 or 31.

    Returns
    -------
    ndarray
        The average for each κ, or one average if there are `amplitudes`.

    Raises
    ------
    InputError
        If an argument is out of range.

    Examples
    --------
    >>> import runtumble as rt
    >>> tumble = rt.TurnModel.preset("tumble")
    >>> print(f"{rt.paper.green_averaged_variance(tumble, 1.0):.3g}")
    0.0589
    """
    kappa = _checked_kappa(kappa)
    times, weights = gamma_quadrature(1.0)
    averages = [
        green_variance(model, times * model.tau / k, form=form) @ weights for k in kappa.flat
    ]
    return _mix(np.reshape(averages, kappa.shape), kappa, amplitudes)


def green_averaged_variance_series(
    model: TurnModel,
    kappa: ArrayLike,
    amplitudes: ArrayLike | None = None,
    *,
    as_printed: bool = False,
) -> Floats:
    """Return `green_averaged_variance` as the series of equation 27, with two misprints corrected.

    The average of equation 25 has +1/(6(n+κ)) where the paper prints a minus, and a factor 11/12 on
    the term in β⁴.

    Parameters
    ----------
    model : TurnModel
        The turn model.
    kappa : array_like
        κ, which is τ divided by the mean duration.
    amplitudes : array_like, optional
        Amplitudes A_j that join the values of `kappa` into one P(t) ∝ Σ A_j e^(−κ_j t/τ).
    as_printed : bool
        Whether to keep the misprints.

    Returns
    -------
    ndarray
        The average for each κ, or one average if there are `amplitudes`.

    Raises
    ------
    InputError
        If an argument is out of range, or β is outside [−1, 1].

    Examples
    --------
    >>> import runtumble as rt
    >>> tumble = rt.TurnModel.preset("tumble")
    >>> print(f"{rt.paper.green_averaged_variance_series(tumble, 1.0):.3g}")
    0.0575
    """
    kappa, beta = _checked_kappa(kappa), model.beta
    sign = -1 if as_printed else 1
    total = 1 - beta * kappa / (1 + kappa)
    for power, factor, constant in series_terms(model):
        bracket = sign * beta**2 / (6 * (power + kappa)) + constant
        weight = beta ** (power - 2) * kappa / (power + kappa)
        total = total + (1 if as_printed else factor) * weight * bracket
    return _mix(model.D * model.tau * total, kappa, amplitudes)


def ou_averaged_variance(
    model: TurnModel, kappa: ArrayLike, amplitudes: ArrayLike | None = None
) -> Floats:
    """Return `green_averaged_variance` in the limit of a run, 2Dτ/(2 + κ) (equation 34).

    Parameters
    ----------
    model : TurnModel
        The turn model.
    kappa : array_like
        κ, which is τ divided by the mean duration.
    amplitudes : array_like, optional
        Amplitudes A_j that join the values of `kappa` into one P(t) ∝ Σ A_j e^(−κ_j t/τ).

    Returns
    -------
    ndarray
        The average for each κ, or one average if there are `amplitudes`.

    Raises
    ------
    InputError
        If an argument is out of range.

    Examples
    --------
    >>> import runtumble as rt
    >>> run = rt.TurnModel.preset("run")
    >>> print(f"{rt.paper.ou_averaged_variance(run, 1.0):.3g}")
    0.453
    """
    kappa = _checked_kappa(kappa)
    return _mix(2 * model.D * model.tau / (2 + kappa), kappa, amplitudes)


def exact_averaged_variance(
    model: TurnModel, kappa: ArrayLike, amplitudes: ArrayLike | None = None
) -> Floats:
    """Return `exact_variance` averaged over durations, as in equation 26.

    The variance of the final x is greater, since the mean too varies with the duration. For that,
    see `TurnModel.stopped`.

    Parameters
    ----------
    model : TurnModel
        The turn model.
    kappa : array_like
        κ, which is τ divided by the mean duration.
    amplitudes : array_like, optional
        Amplitudes A_j that join the values of `kappa` into one P(t) ∝ Σ A_j e^(−κ_j t/τ).

    Returns
    -------
    ndarray
        The average for each κ, or one average if there are `amplitudes`.

    Raises
    ------
    InputError
        If an argument is out of range.

    Examples
    --------
    >>> import runtumble as rt
    >>> tumble = rt.TurnModel.preset("tumble")
    >>> print(f"{rt.paper.exact_averaged_variance(tumble, 1.0):.3g}")
    0.0616
    """
    kappa = _checked_kappa(kappa)
    times, weights = gamma_quadrature(1.0)
    averages = model.moments(times * model.tau / kappa[..., None])[1] @ weights
    return _mix(averages, kappa, amplitudes)


def _checked_kappa(kappa: ArrayLike) -> Floats:
    return numbers("kappa", kappa, 1e-12, 1e12)


def _mix(averages: Floats, kappa: Floats, amplitudes: ArrayLike | None) -> Floats:
    """Return the averages under single exponentials, or their mixture if there are amplitudes."""
    if amplitudes is None:
        return averages[()]
    kappa, amplitudes = together(kappa=kappa, amplitudes=numbers("amplitudes", amplitudes))
    shares = amplitudes / kappa
    if shares.sum() <= 0:
        raise InputError("These amplitudes make no distribution of durations: Σ A/κ must exceed 0.")
    return (averages * shares).sum() / shares.sum()
