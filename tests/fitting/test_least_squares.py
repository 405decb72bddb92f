import numpy as np
import pytest
from scipy.optimize import curve_fit

import runtumble as rt
from runtumble.turns.fitting.binning import Histogram
from runtumble.turns.fitting.estimates import Bounds
from runtumble.turns.fitting.least_squares import redraw, refit
from runtumble.turns.physical_distributions import StationaryLaw

TRUTH = rt.TurnModel.preset("tumble")
START = np.log([TRUTH.rho, TRUTH.delta, TRUTH.x_s])
EDGES = np.radians(np.arange(0, 181, 10))


def expected_histogram(measure="angle"):
    return Histogram(EDGES, np.round(1166 * np.diff(StationaryLaw(TRUTH, measure).cdf(EDGES))))


@pytest.mark.parametrize(("measure", "fixed"), [("angle", None), ("sphere", None), ("angle", 1)])
def test_refits_agree_with_curve_fit(measure, fixed):
    def curve(psi, height, delta, x_s, rho=1.0):
        x, volume = np.cos(psi), np.sin(psi) if measure == "sphere" else 1
        return (
            height
            * volume
            * np.exp(rho * (x - np.cosh(delta * x) / (delta * np.sinh(delta * x_s))))
        )

    angles, heights = redraw(expected_histogram(measure), 30, np.random.default_rng(0))
    found, converged = refit(angles, heights, measure, START, Bounds.around(fixed))
    assert converged.all()
    start = [0.4, 9, 0.6] if fixed else [0.4, 9, 0.6, 1]
    for psi, y, ours in zip(angles, heights, np.exp(found), strict=True):
        theirs = curve_fit(curve, psi, y, start)[0][1:]
        assert ours[[1, 2, 0]][: len(theirs)] == pytest.approx(theirs, rel=2e-3)


def test_redrawn_counts_are_poisson_and_angles_stay_in_their_bins():
    histogram = expected_histogram()
    angles, heights = redraw(histogram, 20_000, np.random.default_rng(0))
    counts = heights * histogram.counts.sum() * np.diff(EDGES)
    assert counts.var(axis=0) == pytest.approx(histogram.counts, rel=0.05)
    assert ((angles > EDGES[:-1]) & (angles < EDGES[1:])).all()
    assert angles[:, 5].var() == pytest.approx(EDGES[1] ** 2 / 12 / histogram.counts[5], rel=0.05)


def test_the_spread_is_that_of_poisson_counts_and_not_the_papers():
    fit = rt.fit_turns(EDGES, counts=expected_histogram().counts, method="paper")
    assert (fit.resamples, fit.failed_refits) == (100_000, 0)
    assert fit.delta.value == pytest.approx(TRUTH.delta, rel=0.03)
    assert (fit.delta.high - fit.delta.low) / 3.92 == pytest.approx(1.2, rel=0.1)
    assert (fit.rho.high - fit.rho.low) / 3.92 == pytest.approx(0.08, rel=0.1)
    truth = TRUTH.angle_pdf(fit.band.angles)
    assert ((fit.band.low < truth) & (truth < fit.band.high)).all()


def test_failed_refits_are_counted_and_reported():
    angles = StationaryLaw(rt.TurnModel.preset("run")).sample(40)
    fit = rt.fit_turns(angles, method="paper", resamples=20_000)
    assert 0 < fit.failed_refits == fit.summary()["failed_refits"] < 2000
    assert f"{fit.failed_refits:,} of 20,000 refits failed" in fit.warnings[-1]


def test_the_papers_method_fits_the_measure_asked_for_above_a_floor():
    counts, floor = expected_histogram("sphere").counts, np.radians(30)
    options = {"measure": "sphere", "method": "paper", "floor": floor, "resamples": 200}
    fit = rt.fit_turns(EDGES, counts=counts, **options)
    assert [fit.rho.value, fit.delta.value] == pytest.approx([TRUTH.rho, TRUTH.delta], rel=0.03)
    law = StationaryLaw(TRUTH, "sphere")
    above_floor = law.pdf(fit.band.angles) / (1 - law.cdf(floor))
    assert fit.band.density == pytest.approx(above_floor, abs=0.01)
