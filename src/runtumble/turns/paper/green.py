"""The paper's Green-function solution, and the Ornstein-Uhlenbeck process it becomes in a run.

It approximates the Langevin equation: noise is added linearly to X(t), and there are no ends. The
Green function G(t, t') has three forms:

- "deterministic": (X(t) − x_s)/(X(t') − x_s), equation 17;
- "small_gamma": ln(1 − βe^(−t/τ))/ln(1 − βe^(−t'/τ)), equation 18;
- "run": e^(−(t − t')/τ), equation 31.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from runtumble._jit.random_numbers import key_of
from runtumble.aliases import Floats
from runtumble.errors import InputError, require_choice
from runtumble.turns.arguments import number, numbers, path_request, together
from runtumble.turns.paper.noise_free import barrier_terms, decay_factors, log_ratio, one_minus_beta
from runtumble.turns.potential import Well

_FORMS = ("deterministic", "small_gamma", "run")

# The tanh-sinh rule on [0, 1], whose nodes crowd towards the logarithmic corner of G at t' = 0.
_TANH_SINH_GRID = np.linspace(-3, 3, 241)
_TANH_SINH_NODES = 1 / (1 + np.exp(-math.pi * np.sinh(_TANH_SINH_GRID)))
_SPACING = _TANH_SINH_GRID[1] - _TANH_SINH_GRID[0]
_TANH_SINH_WEIGHTS = (
    _SPACING * math.pi * np.cosh(_TANH_SINH_GRID) * _TANH_SINH_NODES * _TANH_SINH_NODES[::-1]
)


def green_function(
    model: Well, t: ArrayLike, t_prime: ArrayLike = 0.0, form: str = "small_gamma"
) -> Floats:
    """Return the Green function G(t, t') (equations 17, 18 and 31).

    Parameters
    ----------
    model : TurnModel
        The turn model.
    t : array_like
        Time since the start, in s.
    t_prime : array_like
        The other time, in s. It broadcasts with `t`.
    form : {"small_gamma", "deterministic", "run"}
        The form of G: equation 18, 17 or 31.

    Returns
    -------
    ndarray
        G for each pair of times. It is zero for t < t'.

    Raises
    ------
    InputError
        If an argument is out of range.

    Examples
    --------
    >>> import runtumble as rt
    >>> tumble = rt.TurnModel.preset("tumble")
    >>> print(f"{rt.paper.green_function(tumble, 0.1):.3g}")
    0.147
    """
    t, t_prime = together(t=numbers("t", t, 0), t_prime=numbers("t_prime", t_prime, 0))
    return _green(model, np.maximum(t, t_prime), t_prime, form) * (t >= t_prime)


def green_mean(
    model: Well, t: ArrayLike, start: float = 1.0, t0: float = 0.0, form: str = "small_gamma"
) -> Floats:
    """Return the mean x_s + (x₀ − x_s) G(t, t₀) (equation 20).

    It is an approximation to `exact_mean`.

    Parameters
    ----------
    model : TurnModel
        The turn model.
    t : array_like
        Times in s, from `t0` on.
    start : float
        The deflection at the start.
    t0 : float
        The time of the start, in s.
    form : {"small_gamma", "deterministic", "run"}
        The form of G: equation 18, 17 or 31.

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
    >>> print(f"{rt.paper.green_mean(tumble, 0.1):.3g}")
    0.685
    """
    t0 = number("t0", t0, 0)
    response = _green(model, numbers("t", t, t0), np.array(t0), form)
    return model.x_s + (number("start", start) - model.x_s) * response


def green_variance(model: Well, t: ArrayLike, t0: float = 0.0, form: str = "small_gamma") -> Floats:
    """Return the variance v(t) = 2D ∫ G(t, s)² ds, which equation 25 expands, by quadrature.

    It is an approximation to `exact_variance`.

    Parameters
    ----------
    model : TurnModel
        The turn model.
    t : array_like
        Times in s, from `t0` on.
    t0 : float
        The time of the start, in s.
    form : {"small_gamma", "deterministic", "run"}
        The form of G: equation 18, 17 or 31.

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
    >>> print(f"{rt.paper.green_variance(tumble, 0.1):.3g}")
    0.0697
    """
    t0 = number("t0", t0, 0)
    return _variance(model, numbers("t", t, t0), np.array(t0), form)


def green_covariance(
    model: Well, t: ArrayLike, t_prime: ArrayLike, t0: float = 0.0, form: str = "small_gamma"
) -> Floats:
    """Return the covariance r(t, t') (equations 21 and 22).

    It is an approximation to `exact_covariance`.

    Parameters
    ----------
    model : TurnModel
        The turn model.
    t : array_like
        Times in s, from `t0` on.
    t_prime : array_like
        The other time, in s. It broadcasts with `t`.
    t0 : float
        The time of the start, in s.
    form : {"small_gamma", "deterministic", "run"}
        The form of G: equation 18, 17 or 31.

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
    >>> print(f"{rt.paper.green_covariance(tumble, 0.1, 0.2):.3g}")
    0.0242
    """
    t0 = number("t0", t0, 0)
    t, t_prime = together(t=numbers("t", t, t0), t_prime=numbers("t_prime", t_prime, t0))
    earlier, later = np.minimum(t, t_prime), np.maximum(t, t_prime)
    return _green(model, later, earlier, form) * _variance(model, earlier, np.array(t0), form)


def green_stationary_covariance(model: Well, lag: ArrayLike = 0.0) -> Floats:
    """Return the stationary covariance R(T) = Dτ e^(−|T|/τ) (equation 24).

    It is an approximation to `exact_stationary_covariance`.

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
    >>> print(f"{rt.paper.green_stationary_covariance(tumble, 0.1):.3g}")
    0.0446
    """
    return model.D * model.tau * np.exp(-np.abs(numbers("lag", lag)) / model.tau)


def green_variance_series(model: Well, t: ArrayLike) -> Floats:
    """Return `green_variance` as the series of equation 25, which is poor for t < τ/2.

    Parameters
    ----------
    model : TurnModel
        The turn model.
    t : array_like
        Time since the start, in s.

    Returns
    -------
    ndarray
        The variance of x at each time.

    Raises
    ------
    InputError
        If a time is negative, or β is outside [−1, 1].

    Examples
    --------
    >>> import runtumble as rt
    >>> tumble = rt.TurnModel.preset("tumble")
    >>> print(f"{rt.paper.green_variance_series(tumble, 0.1):.3g}")
    0.0696
    """
    scaled = numbers("t", t, 0) / model.tau
    beta, y = model.beta, np.exp(-scaled)
    total = 1 - beta * y
    for power, factor, constant in series_terms(model):
        total = total + factor * (beta**2 * scaled / 6 + constant) * beta ** (power - 2) * y**power
    return model.D * model.tau * total


def laurent_integral(u: ArrayLike) -> Floats:
    """Return the series I(u) for ∫ du/(u ln²(1−u)) (equation 23).

    Parameters
    ----------
    u : array_like
        Values above 0 and at most 1.

    Returns
    -------
    ndarray
        I at each u.

    Raises
    ------
    InputError
        If an argument is out of range.

    Examples
    --------
    >>> import runtumble as rt
    >>> print(f"{rt.paper.laurent_integral(0.5):.3g}")
    -0.0585
    """
    u = numbers("u", u, 1e-150, 1)
    return _u_squared_j(u) / u**2 + np.log(u) / 12


def green_paths(
    model: Well,
    times: ArrayLike,
    n: int,
    seed: int = 0,
    *,
    start: float = 1.0,
    form: str = "small_gamma",
) -> Floats:
    """Draw paths of the Green-function solution (equation 16).

    They are Gaussian, have no step bias, and may leave [−1, 1]. They approximate the paths of
    `runtumble.simulate_turns`.

    Parameters
    ----------
    model : TurnModel
        The turn model.
    times : array_like
        The times at which to record x, in s.
    n : int
        The number of paths.
    seed : int
        The seed of the random numbers.
    start : float
        The deflection at the start.
    form : {"small_gamma", "deterministic", "run"}
        The form of G: equation 18, 17 or 31.

    Returns
    -------
    ndarray
        The deflections, with shape (n, len(times)).

    Raises
    ------
    InputError
        If an argument is out of range.

    Examples
    --------
    >>> import runtumble as rt
    >>> tumble = rt.TurnModel.preset("tumble")
    >>> rt.paper.green_paths(tumble, [0.1, 0.2], 5).shape
    (5, 2)
    """
    times, n = path_request(times, n)
    distinct, order = np.unique(times, return_inverse=True)
    before = np.r_[0, distinct[:-1]]
    carried_over = _green(model, distinct, before, form)
    paths = np.random.default_rng(key_of(seed)).standard_normal((len(distinct), n))
    paths *= np.sqrt(_variance(model, distinct, before, form))[:, None]
    for row in range(1, len(distinct)):
        paths[row] += carried_over[row] * paths[row - 1]
    paths += green_mean(model, distinct, start, form=form)[:, None]
    return paths[order].T


def ou_covariance(model: Well, t: ArrayLike, t_prime: ArrayLike, t0: float = 0.0) -> Floats:
    """Return the covariance of x in a run (equation 32).

    It is an approximation to `exact_covariance`.

    Parameters
    ----------
    model : TurnModel
        The turn model.
    t : array_like
        Times in s, from `t0` on.
    t_prime : array_like
        The other time, in s. It broadcasts with `t`.
    t0 : float
        The time of the start, in s.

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
    >>> run = rt.TurnModel.preset("run")
    >>> print(f"{rt.paper.ou_covariance(run, 0.1, 0.2):.3g}")
    0.15
    """
    t0 = number("t0", t0, 0)
    t, t_prime = together(t=numbers("t", t, t0), t_prime=numbers("t_prime", t_prime, t0))
    built_up = -np.expm1(-2 * (np.minimum(t, t_prime) - t0) / model.tau)
    return model.D * model.tau * np.exp(-np.abs(t - t_prime) / model.tau) * built_up


def ou_variance(model: Well, t: ArrayLike) -> Floats:
    """Return the variance of x in a run, Dτ(1 − e^(−2t/τ)) (equation 33).

    It is an approximation to `exact_variance`.

    Parameters
    ----------
    model : TurnModel
        The turn model.
    t : array_like
        Time since the start, in s.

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
    >>> run = rt.TurnModel.preset("run")
    >>> print(f"{rt.paper.ou_variance(run, 0.1):.3g}")
    0.173
    """
    return ou_covariance(model, t, t)


def ou_paths(model: Well, times: ArrayLike, n: int, seed: int = 0) -> Floats:
    """Draw paths of a run as an Ornstein-Uhlenbeck process (equation 30).

    They wander about the run's steady state, which the paper puts at x = 1 and not at x*, so half
    of their values are above 1. They approximate the paths of `runtumble.simulate_turns`.

    Parameters
    ----------
    model : TurnModel
        The turn model.
    times : array_like
        The times at which to record x, in s.
    n : int
        The number of paths.
    seed : int
        The seed of the random numbers.

    Returns
    -------
    ndarray
        The deflections, with shape (n, len(times)).

    Raises
    ------
    InputError
        If an argument is out of range.

    Examples
    --------
    >>> import runtumble as rt
    >>> run = rt.TurnModel.preset("run")
    >>> rt.paper.ou_paths(run, [0.1, 0.2], 5).shape
    (5, 2)
    """
    about_x_s = green_paths(model, times, n, seed, start=model.x_s, form="run")
    return about_x_s + (min(model.x_s, 1) - model.x_s)


def series_terms(model: Well) -> list[tuple[int, float, float]]:
    """Return the terms f (β² t/6τ + c) β^(n−2) yⁿ of equation 25 after 1 − βy, as (n, f, c)."""
    if abs(model.beta) > 1:
        raise InputError(f"The series needs |β| ≤ 1, but β is {model.beta:g}. Use the integral.")
    twice_j, square = 2 * float(_u_squared_j(np.array(model.beta))), model.beta**2
    return [
        (2, 1.0, twice_j - square * 13 / 12),
        (3, 1.0, twice_j - square),
        (4, 11 / 12, twice_j - square * 708 / 720),
    ]


def _u_squared_j(u: Floats) -> Floats:
    """Return u² J(u), where J = I − (ln u)/12. Unlike J, it is finite at u = 0."""
    return -1 / 2 + u - u**4 / 480 - u**5 / 720


def _green(model: Well, t: Floats, t_prime: Floats, form: str) -> Floats:
    """Return G(t, t') for t ≥ t'."""
    ratio = _envelope(model, t, form) / _envelope(model, t_prime, form)
    return np.exp((t_prime - t) / model.tau) * ratio


def _envelope(model: Well, t: Floats, form: str) -> Floats:
    """Return (X(t) − x_s) e^(t/τ), up to a constant. It is finite at β = 0 and at long times."""
    require_choice("form", form, _FORMS)
    if form == "run":
        return np.ones_like(t)
    y, decayed = decay_factors(model, t)
    if form == "small_gamma":
        return _log_over_change(decayed + one_minus_beta(model) * y, -model.beta * y)
    q, log_w = barrier_terms(model, 1.0)
    w = math.exp(log_w)
    denominator = 1 + q * y + q * w * decayed
    change = math.expm1(log_w) * (1 + q) * y / denominator
    return _log_over_change((decayed + w * (q + y)) / denominator, change) / denominator


def _log_over_change(ratio: Floats, change: Floats) -> Floats:
    """Return ln(ratio)/change, where change = ratio − 1. Its limit at a ratio of 1 is 1."""
    tiny = np.abs(change) < 1e-100
    return np.where(tiny, 1.0, log_ratio(ratio, change) / np.where(tiny, 1.0, change))


def _variance(model: Well, t: Floats, t0: Floats, form: str) -> Floats:
    """Return 2D ∫ G(t, s)² ds, from s = t0 to t."""
    memory = (20 + math.log1p(abs(model.beta))) * model.tau  # Older noise has died away.
    length = np.minimum(t - t0, memory)
    t, first = t[..., None], np.maximum(t0, t - memory)[..., None]
    ratio = _envelope(model, t, form) / _envelope(
        model, first + length[..., None] * _TANH_SINH_NODES, form
    )
    green = np.exp(-length[..., None] / model.tau * _TANH_SINH_NODES[::-1]) * ratio
    return 2 * model.D * length * (green**2 @ _TANH_SINH_WEIGHTS)
