import numpy as np
import pytest

import runtumble as rt
from runtumble.turns.physical_distributions import StationaryLaw

TRUTH = rt.TurnModel(0.00663, 9.062, 1, D=2.5)


@pytest.fixture(scope="module")
def pairs():
    """From Euler paths, which share nothing with the solver that the fit uses."""
    step, n = 1e-3, 5000
    steps = np.ceil(np.random.default_rng(0).exponential(0.06, n) / step).astype(int)
    times = step * np.arange(1, steps.max() + 1)
    x = rt.simulate_turns(TRUTH, times, n, method="euler", dt=2e-5)
    return np.arccos(x[np.arange(n), steps - 1]), step * steps


@pytest.mark.parametrize("floor", [0, np.radians(30)])
def test_durations_give_the_noise_intensity(pairs, floor):
    angles, durations = pairs
    fit = rt.fit_turns(angles, durations=durations, floor=floor, resamples=300)
    assert (fit.method, fit.measure) == ("dynamic", "sphere")
    assert fit.D.value == fit.model.D == pytest.approx(TRUTH.D, rel=0.1)
    for name in ("D", "rho", "delta", "x_s", "tau"):
        estimate = fit.estimates[name]
        assert abs(estimate.value - getattr(TRUTH, name)) < estimate.high - estimate.low
    assert fit.law.mean == pytest.approx(angles[angles >= floor].mean(), abs=0.01)
    assert fit.goodness.p_value > 0.01
    assert not any("assumes D" in warning for warning in fit.warnings)


def test_durations_that_explain_nothing_leave_the_stationary_fit(pairs):
    angles = StationaryLaw(TRUTH).sample(1000)
    durations = np.append(pairs[1][:998], [0, 0])
    fit = rt.fit_turns(angles, durations=durations, resamples=100)
    assert (fit.method, fit.measure, fit.D, fit.angles) == ("likelihood", "angle", None, 998)
    assert "duration of 0" in fit.warnings[0]
    assert "D is not identified" in fit.warnings[1]


def test_instant_turns_are_fitted_by_their_angles_alone(pairs):
    angles = pairs[0][:500]
    fit = rt.fit_turns(angles, durations=np.zeros(500), resamples=20)
    assert (fit.angles, fit.D) == (500, None)
    assert "duration of 0, so the angles were fitted alone" in fit.warnings[0]


def test_a_fixed_rho_stays_fixed_with_durations(pairs):
    angles, durations = pairs
    fit = rt.fit_turns(angles, durations=durations, rho=1, resamples=20)
    assert (fit.method, fit.rho.low, fit.rho.high) == ("dynamic", 1, 1)
