"""Both samplers against the Fokker-Planck solver, with controls that must fail."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.special import chdtrc, kolmogorov

import runtumble as rt
from runtumble.turns.dynamics import LEVELS, SCORE_WEIGHTS, SCORES, draw_next, transitions, visited
from runtumble.turns.fokker_planck import COARSE, solve

TUMBLE, RUN = rt.TurnModel.preset("tumble"), rt.TurnModel.preset("run")
STEEP = rt.TurnModel(1e-30, 100, D=0.5)
TIMES = (0.03, 0.06)
BINS, NODES = 5, 20
PASS, FAIL = 1e-3, 1e-9
EXACT = {"n": 200_000}
EULER = {"n": 40_000, "method": "euler", "dt": 2e-5}


def single_p(model, t, x, start=1.0):
    """The p-value of the Kolmogorov-Smirnov test."""
    levels = model.cdf(np.sort(x), t, start)
    distance = np.abs(levels - (np.arange(len(x)) + 0.5) / len(x)).max() + 0.5 / len(x)
    return kolmogorov(distance * np.sqrt(len(x)))


@cache
def joint_distribution(model):
    """Edges and probabilities of a grid over x at both TIMES, by Chapman and Kolmogorov."""
    times, gap = np.array(TIMES), np.full(BINS - 1, TIMES[1] - TIMES[0])
    solution = solve(model, times)
    edges = solution.quantiles(times, np.arange(1, BINS) / BINS)
    levels = (np.arange(BINS * NODES) + 0.5) / (BINS * NODES)
    starts = solution.quantiles(times[:1], levels)[0]
    below = [solve(model, gap, start, COARSE).cdf(edges[1], gap) for start in starts]
    shares = np.diff(below, prepend=0, append=1).reshape(BINS, NODES, BINS).mean(1)
    return edges, shares.ravel() / BINS


def joint_p(model, paths):
    """The p-value of the chi-squared test."""
    edges, shares = joint_distribution(model)
    cells = BINS * np.searchsorted(edges[0], paths[:, 0]) + np.searchsorted(edges[1], paths[:, 1])
    expected = len(paths) * shares
    statistic = ((np.bincount(cells, minlength=BINS**2) - expected) ** 2 / expected).sum()
    return chdtrc(BINS**2 - 1, statistic)


@pytest.mark.parametrize(
    ("model", "options"),
    [(TUMBLE, EXACT), (RUN, EXACT), (STEEP, EXACT), (TUMBLE, EULER), (RUN, EULER)],
    ids=["tumble exact", "run exact", "steep exact", "tumble euler", "run euler"],
)
def test_paths_follow_the_solver_singly_and_jointly(model, options):
    paths = rt.simulate_turns(model, TIMES, seed=1, **options)
    assert np.abs(paths).max() <= 1
    for t, x in zip(TIMES, paths.T, strict=True):
        assert single_p(model, t, x) > PASS
    assert joint_p(model, paths) > PASS


def test_the_tests_reject_wrong_paths():
    wrong_noise = rt.simulate_turns(replace(TUMBLE, D=1.05), TIMES, **EXACT)
    long_steps = rt.simulate_turns(TUMBLE, TIMES, **EXACT, method="euler", dt=2e-3)
    for paths in (wrong_noise, long_steps, rt.paper.green_paths(TUMBLE, TIMES, 20_000)):
        assert single_p(TUMBLE, TIMES[1], paths[:, 1]) < FAIL
        assert joint_p(TUMBLE, paths) < FAIL
    # Both margins stay right here, so only the joint test can tell.
    paths = rt.simulate_turns(TUMBLE, TIMES, **EXACT)
    paths[:10_000, 1] = paths[:10_000, 1][::-1].copy()
    assert single_p(TUMBLE, TIMES[1], paths[:, 1]) > PASS
    assert joint_p(TUMBLE, paths) < FAIL


@pytest.mark.parametrize(
    ("model", "times"),
    [
        (RUN, np.linspace(0, 0.02, 201)),
        (STEEP, np.linspace(0, 0.02, 201)),
        (TUMBLE, [0, 1e-8, 2e-8, 1e-4, 0.05, 0.05 + 1e-9, 0.3, 500]),
        (STEEP, [0, 1e-6, 2e-6, 1e-4, 0.01]),
    ],
    ids=["run, short gaps", "steep, short gaps", "tumble, uneven gaps", "steep, uneven gaps"],
)
def test_exact_paths_have_no_step_bias(model, times):
    paths = rt.simulate_turns(model, times, 30_000, seed=2)
    assert np.all(paths[:, 0] == 1)
    for column in (2, -2, -1):
        assert single_p(model, times[column], paths[:, column]) > PASS


@pytest.mark.parametrize("model", [TUMBLE, RUN, STEEP], ids=["tumble", "run", "steep"])
def test_the_tables_keep_the_stationary_mean_however_many_gaps_there_are(model):
    # A sum over quantiles in place of draws, which would need 1e8 paths to see so small a bias.
    settled, gaps = np.array([1e3]), np.array([1e-4, 1e-3, 1e-2, 0.1])
    solution = solve(model, settled)
    x = solution.quantiles(settled, LEVELS)[0]
    law = transitions(model, gaps, visited(solution, settled))
    scores, after = np.tile(SCORES, len(x)).astype(np.float32), np.empty(len(x) ** 2)
    for index, gap in enumerate(gaps):
        draw_next(law.starts, law.table(index), np.repeat(x, len(x)), scores, after)
        shift = SCORE_WEIGHTS @ (after.reshape(len(x), -1) @ SCORE_WEIGHTS - x)
        assert abs(shift / np.expm1(-model.relaxation_rates()[0] * gap)) < 1e-4


@pytest.mark.parametrize("options", [EXACT, EULER], ids=["exact", "euler"])
def test_another_start(options):
    x = rt.simulate_turns(TUMBLE, [0.01, 0.02], start=-0.7, **options)[:, 1]
    assert single_p(TUMBLE, 0.02, x, start=-0.7) > PASS


def test_euler_bias_is_first_order():
    n, (mean, variance) = 4_000_000, RUN.moments(0.1)
    long, short = (
        rt.simulate_turns(RUN, [0.1], n, method="euler", dt=dt).mean() - mean for dt in (4e-3, 2e-3)
    )
    error = np.sqrt(variance / n)
    assert abs(short) > 10 * error
    assert long == pytest.approx(2 * short, abs=4 * np.sqrt(5) * error)


def test_euler_steps_of_a_millisecond_leave_a_tumble_the_documented_bias():
    n, (mean, variance) = 2_000_000, TUMBLE.moments(0.1)
    bias = rt.simulate_turns(TUMBLE, [0.1], n, method="euler", dt=1e-3).mean() - mean
    assert bias == pytest.approx(-0.0023, abs=4 * np.sqrt(variance / n))


def test_euler_with_a_gamma_below_float32():
    model = rt.TurnModel(1e-43, 100)
    x = rt.simulate_turns(model, [0.01], 20_000, method="euler")[:, 0]
    assert single_p(model, 0.01, x) > PASS


@pytest.mark.parametrize("method", ["exact", "euler"])
def test_a_seed_fixes_each_path(method):
    def paths(times=(0, 0.01, 0.03), n=140_001, **options):
        return rt.simulate_turns(TUMBLE, times, n, method=method, **options)

    one = paths(threads=1)
    assert one.shape == (140_001, 3)
    assert np.array_equal(one, paths(threads=3))
    assert np.array_equal(one[:7, [2, 0, 1, 2]], paths(times=[0.03, 0, 0.01, 0.03], n=7))
    assert not np.array_equal(one[:7, :2], paths(times=[0, 0.01], n=7, seed=1))
    assert np.all(paths(times=[0], n=2) == 1)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"model": "tumble"}, "Give a TurnModel"),
        ({"times": [0.1, np.nan]}, "times must be finite"),
        ({"times": []}, "not empty"),
        ({"times": [[0.1]]}, "flat list"),
        ({"n": 0}, "n must be a whole number"),
        ({"n": 10**9, "times": [1, 2]}, "in batches"),
        ({"seed": -1}, "seed"),
        ({"method": "milstein"}, "Unknown method"),
        ({"method": "euler", "dt": 0}, "dt must be above zero"),
        ({"method": "euler", "dt": 1e-300}, "Raise dt"),
        ({"method": "euler", "dt": 1e-4, "model": STEEP}, "one step from the barrier"),
    ],
)
def test_bad_input(changes, message):
    with pytest.raises(rt.InputError, match=message):
        rt.simulate_turns(**({"model": TUMBLE, "times": [0.1], "n": 10} | changes))
