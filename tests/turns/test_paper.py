"""The paper's closed forms agree with each other and with their definitions."""

from dataclasses import astuple

import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp

import runtumble as rt
from runtumble import paper

TUMBLE = rt.TurnModel(0.00663, 9.062, D=2.5)
RUN = rt.TurnModel(4.98, 0.0471, 6.15, D=2.5)


def test_the_drift_is_minus_d_times_the_slope_of_the_potential():
    x = np.linspace(-1, 1, 9)
    for model in (TUMBLE, RUN):
        slope = (model.potential(x + 1e-6) - model.potential(x - 1e-6)) / 2e-6
        assert model.drift(x) == pytest.approx(-model.D * slope, rel=1e-6)


def test_conversions_return_to_the_same_model():
    for model in (TUMBLE, RUN, rt.TurnModel(1e-12, 35, 2, 3)):
        same = paper.from_coefficients(model.mu, model.nu, model.delta, model.D)
        assert astuple(same) == pytest.approx(astuple(model), rel=1e-12, abs=0)
        same = paper.from_steady_state(model.x_s, model.beta, model.tau, model.rho)
        assert astuple(same) == pytest.approx(astuple(model), rel=1e-9, abs=0)
        assert paper.x_star(model.beta, model.gamma) == pytest.approx(model.x_s)
    assert (TUMBLE.phase, RUN.phase) == ("tumble", "run")


def test_x_star_diverges_at_the_critical_gamma():
    critical = paper.critical_gamma(-0.01)
    below, above = paper.x_star(-0.01, critical * np.array([1 - 1e-8, 1 + 1e-8]))
    assert below > 1e6
    assert above < -1e6


def test_the_noise_free_path_solves_its_equation():
    t = np.linspace(0, 0.3, 7)
    for model, start in ((TUMBLE, 1), (TUMBLE, -1), (RUN, 0.2)):
        stepped = solve_ivp(
            lambda _, x, model=model: model.drift(x),
            (0, 0.3),
            [start],
            t_eval=t,
            rtol=1e-9,
            atol=1e-9,
        )
        assert paper.noise_free(model, t, start) == pytest.approx(stepped.y[0], abs=1e-7)


def test_early_and_late_forms_meet_the_path():
    early, late = 1e-5 * TUMBLE.tau, 8 * TUMBLE.tau
    fallen = 1 - paper.noise_free(TUMBLE, early)
    assert 1 - paper.noise_free_early(TUMBLE, early) == pytest.approx(fallen, rel=2e-3)
    left = paper.noise_free(TUMBLE, late) - TUMBLE.x_s
    assert paper.noise_free_late(TUMBLE, late) - TUMBLE.x_s == pytest.approx(left, rel=1e-3)


def test_the_green_mean_is_the_noise_free_path():
    t = np.array([0, 0.01, 0.1, 1e3])
    for model in (TUMBLE, RUN):
        mean = paper.green_mean(model, t, form="deterministic")
        assert mean == pytest.approx(paper.noise_free(model, t))
    assert paper.green_function(TUMBLE, [0.1, 0.2], 0.2).tolist() == [0, 1]


def test_covariance_is_its_integral_and_settles():
    def product(s):
        return paper.green_function(TUMBLE, 0.03, s) * paper.green_function(TUMBLE, 0.08, s)

    integral = 2 * TUMBLE.D * quad(product, 0.01, 0.03)[0]
    assert paper.green_covariance(TUMBLE, 0.08, 0.03, t0=0.01) == pytest.approx(integral)
    settled = paper.green_covariance(TUMBLE, 100, 100.05)
    assert settled == pytest.approx(paper.green_stationary_covariance(TUMBLE, -0.05))


def test_the_green_variance_stays_too_large_as_the_noise_vanishes():
    model = rt.TurnModel(TUMBLE.gamma, TUMBLE.delta, rho=1e4)
    exact = paper.exact_variance(model, model.tau)
    assert paper.green_variance(model, model.tau) / exact == pytest.approx(1.26, abs=0.005)


def test_the_laurent_series_has_the_integrand_as_its_slope():
    integral = quad(lambda u: 1 / (u * np.log1p(-u) ** 2), 0.02, 0.2)[0]
    assert np.diff(paper.laurent_integral([0.02, 0.2]))[0] == pytest.approx(integral, abs=3e-6)


def test_the_corrected_series_is_the_average_of_the_series_and_the_printed_one_is_not():
    def weighted(t):
        return paper.green_variance_series(TUMBLE, t * TUMBLE.tau) * 0.7 * np.exp(-0.7 * t)

    average = quad(weighted, 0, np.inf)[0]
    assert paper.green_averaged_variance_series(TUMBLE, 0.7) == pytest.approx(average)
    assert paper.green_averaged_variance_series(TUMBLE, 0.7, as_printed=True) < 0.95 * average


def test_average_over_a_sum_of_exponentials():
    def law(t):
        return np.exp(-t) - np.exp(-3 * t)

    total = quad(lambda t: paper.green_variance(TUMBLE, t * TUMBLE.tau) * law(t), 0, 40)[0]
    mixed = paper.green_averaged_variance(TUMBLE, [1, 3], amplitudes=[1, -1])
    assert mixed == pytest.approx(total / (2 / 3))


def test_at_beta_zero_every_form_is_ornstein_uhlenbeck():
    model = paper.transition(TUMBLE, RUN, 0.5)
    t = model.tau * np.array([0.1, 1, 3])
    for form in ("deterministic", "small_gamma", "run"):
        covariance = paper.green_covariance(model, t, t[1], t0=t[0], form=form)
        assert covariance == pytest.approx(paper.ou_covariance(model, t, t[1], t0=t[0]))
    assert paper.green_variance_series(model, t) == pytest.approx(paper.ou_variance(model, t))
    for average in (paper.green_averaged_variance, paper.green_averaged_variance_series):
        assert average(model, [0.5, 2]) == pytest.approx(
            paper.ou_averaged_variance(model, [0.5, 2])
        )


def test_green_paths_have_the_green_moments():
    t, n = np.array([0.1, 0, 0.004, 0.03]), 100_000
    paths = paper.green_paths(TUMBLE, t, n, seed=3)
    covariance = paper.green_covariance(TUMBLE, t[:, None], t)
    variance = np.diag(covariance)
    assert np.all(
        abs(paths.mean(0) - paper.green_mean(TUMBLE, t)) <= 4 * np.sqrt(variance / n) + 1e-12
    )
    error = np.sqrt((np.outer(variance, variance) + covariance**2) / n)
    assert np.all(abs(np.cov(paths.T) - covariance) <= 4 * error + 1e-12)


def test_run_paths_wander_about_one():
    x = paper.ou_paths(RUN, [0.2], 100_000)[:, 0]
    variance = paper.ou_variance(RUN, 0.2)
    assert x.mean() == pytest.approx(1, abs=4 * np.sqrt(variance / len(x)))
    assert x.var() == pytest.approx(variance, rel=4 * np.sqrt(2 / len(x)))


def test_the_run_derived_from_a_tumble_has_the_ratio_and_beta_asked_for():
    run = paper.run_from_tumble(TUMBLE, ratio=6.14, beta=-0.01)
    assert (run.beta, run.rho, run.tau / TUMBLE.tau) == pytest.approx((-0.01, 6.14, 6.14))
    assert paper.time_ratio(TUMBLE, run) == pytest.approx(6.14)
    assert paper.time_ratio_approximate(TUMBLE, run) == pytest.approx(6.14, rel=0.011)
    assert round(run.gamma, 2) == 4.98


def test_the_path_from_tumble_to_run_crosses_zero_once():
    path = [paper.transition(TUMBLE, RUN, share) for share in np.linspace(0, 1, 21)]
    assert (path[0], path[-1]) == (TUMBLE, RUN)
    assert (
        np.sign(np.round([model.beta for model in path], 9)).tolist() == [1] * 10 + [0] + [-1] * 10
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: paper.from_steady_state(0.63, -0.01), "No single model"),
        (lambda: paper.from_steady_state(1, 0), "No single model"),
        (lambda: paper.from_coefficients(0, 1, 1), "mu must be above zero"),
        (lambda: paper.delta_from_beta(0.965, 1), "No δ gives"),
        (lambda: paper.critical_gamma(0.5), "Only a negative β"),
        (lambda: paper.run_from_tumble(TUMBLE, 0.01), "No model within the limits"),
        (lambda: paper.transition(RUN, TUMBLE, 0.5), "a tumble and then a run"),
        (lambda: paper.green_variance(TUMBLE, 1, form="exact"), "Unknown form"),
        (lambda: paper.green_variance(TUMBLE, 1, t0=2), "at least 2"),
        (lambda: paper.green_variance_series(rt.TurnModel(1e-9, 3), 1), "Use the integral"),
        (lambda: paper.ou_averaged_variance(RUN, [1, 2], [-1, 1]), "no distribution"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(rt.InputError, match=message):
        call()
