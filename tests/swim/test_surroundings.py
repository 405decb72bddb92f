"""Walls, fields, and what sensing makes of them."""

import math

import numpy as np
import pytest
from numba import njit
from scipy import stats
from scipy.integrate import solve_ivp
from scipy.interpolate import RegularGridInterpolator

import runtumble as rt
from runtumble.swim.block import LANES, new_block
from runtumble.swim.engine.swim import swim
from runtumble.swim.surroundings.fields import sample

ECOLI = rt.Scenario.preset("ecoli")
POINTS = np.random.default_rng(0).uniform(-60, 60, (LANES, 3))


def test_a_wall_folds_a_straight_path():
    straight = ECOLI.replace({"swimmer.phases": [{"kind": "run", "duration": math.inf}]})
    space = {"boundary": "reflecting", "size": [30, 0.05, math.inf], "start": [0, 0, 0]}
    free, walled = swim(straight).positions, swim(straight.replace(space=space)).positions
    for axis, size in enumerate([30, 0.05]):
        folded = size / np.pi * np.arcsin(np.sin(np.pi * free[..., axis] / size))
        np.testing.assert_allclose(walled[..., axis], folded, atol=1e-5)
    np.testing.assert_allclose(walled[..., 2], free[..., 2], rtol=1e-6)


def test_cells_stay_evenly_spread_between_walls_and_a_bounce_is_no_turn():
    space = {"boundary": "reflecting", "size": [10, 10]}
    changes = {"swimmer.diffusion": 5, "swimmer.phases.0.rotational_diffusion": 0}
    true = swim(ECOLI.replace(changes, space=space, dims=2, cells=3000, seconds=3), events=True)
    assert np.abs(true.positions).max() <= 5
    for frame in (0, -1):
        assert stats.kstest(true.positions[:, frame].ravel(), "uniform", (-5, 10)).pvalue > 0.001
    assert true.events["angle"][true.events["is_run"]].max() < 1e-5


def test_a_periodic_box_is_unwrapped_unless_asked():
    cells = ECOLI.replace(space={"boundary": "periodic", "size": [20, 20, math.inf]})
    free, wrapped = swim(cells).positions, swim(cells.replace({"space.wrap": True})).positions
    assert np.abs(free[..., :2]).max() > 50
    np.testing.assert_allclose(wrapped[..., :2], (free[..., :2] + 10) % 20 - 10, atol=1e-9)
    assert np.array_equal(wrapped[..., 2], free[..., 2])


@njit
def _sample(cells, landscape, period):
    sample(cells, landscape, period, 0.0)


def concentrations(field, period=(0.0, 0.0, 0.0)):
    cells = new_block()
    cells["position"], cells["count"] = POINTS.T, LANES
    _sample(
        cells, ECOLI.replace(field=field, sensing={"model": "pathway"}).field.landscape(), period
    )
    return cells["concentration"]


@pytest.mark.parametrize(
    ("field", "expected"),
    [
        (
            {"kind": "linear", "concentration": 20, "gradient": [1, 0, -0.5]},
            np.maximum(20 + POINTS @ [1, 0, -0.5], 0),
        ),
        (
            {"kind": "exponential", "concentration": 20, "steepness": [0, 0.1, 0.02]},
            20 * np.exp(POINTS @ [0, 0.1, 0.02]),
        ),
        (
            {"kind": "gaussian", "peak": 50, "width": 30, "centre": [5, 0, 9], "background": 2},
            2 + 50 * np.exp(-((POINTS - [5, 0, 9]) ** 2).sum(axis=1) / 1800),
        ),
    ],
)
def test_fields_have_their_stated_form(field, expected):
    np.testing.assert_allclose(concentrations(field), expected, rtol=2e-6)


@pytest.mark.parametrize("shape", [(5, 4, 6), (5, 4)])
def test_a_grid_is_interpolated_and_held_beyond_its_edge(shape):
    values = np.random.default_rng(1).uniform(1, 9, shape)
    axes = [20 * (np.arange(n) - (n - 1) / 2) for n in shape]
    inside = np.transpose([x.clip(a[0], a[-1]) for x, a in zip(POINTS.T, axes, strict=False)])
    found = concentrations({"kind": "grid", "spacing": 20, "values": values})
    np.testing.assert_allclose(found, RegularGridInterpolator(axes, values)(inside), rtol=1e-6)


def test_a_field_repeats_with_a_periodic_box():
    found = concentrations(
        {"kind": "linear", "concentration": 20, "gradient": [1, 0, 0]}, (8.0,) * 3
    )
    np.testing.assert_allclose(found, 16 + (POINTS[:, 0] + 4) % 8, rtol=1e-6)


def tumble_counts(sensing, before, after, edges):
    """Instant tumbles between the `edges`, and the number expected of adapted cells."""
    field = {"kind": "step", "before": before, "after": after, "time": edges[1]}
    changes = {"swimmer.phases.1.duration": 0, "camera.fps": 1}
    cells = ECOLI.replace(changes, sensing=sensing, field=field, cells=4000, seconds=edges[-1])
    events = swim(cells, events=True).events
    return np.histogram(events["start"][~events["is_run"]], edges)[0], 4000 * np.diff(edges) / 0.86


@pytest.mark.parametrize(("after", "k_B"), [(104, 0.05), (400, 0.05), (90, 0.1)])
def test_pathway_cells_adapt_exactly_after_a_step(after, k_B):
    edges = np.array([0, 2, 3, 5, 10, 20, 35, 50, 70])
    counts, adapted = tumble_counts(
        {"model": "pathway", "k_R": 0.05, "k_B": k_B}, 100, after, edges
    )
    a0 = 0.05 / (0.05 + k_B)

    def ligand(c):
        return np.log((1 + c / 18) / (1 + c / 2900))

    def pathway(_, state):
        a = 1 / (1 + np.exp(6 * (1.7 * (1 - state[0]) + ligand(after))))
        return 0.05 * (1 - a) - k_B * a, (a / a0) ** 10.3

    m = 1 + (ligand(100) - np.log(1 / a0 - 1) / 6) / 1.7
    tumbled = solve_ivp(pathway, (2, 70), [m, 0], t_eval=edges[1:], rtol=1e-8, atol=1e-10).y[1]
    expected = np.r_[adapted[0], 4000 * np.diff(tumbled) / 0.86]
    # Holding the rate over a step delays it by half a step, which shows while it changes fast.
    assert (
        np.abs(counts - expected) < 4 * np.sqrt(expected + 1) + 0.01 * abs(expected - adapted)
    ).all()
    scores = np.abs(counts - adapted) / np.sqrt(adapted)
    assert scores[1] > 20
    assert scores[-1] < 4


def test_the_linear_kernel_gives_its_step_response():
    edges = np.array([0, 1, 1.5, 2, 3, 5, 12])
    counts, adapted = tumble_counts({"model": "linear", "gain": 0.2, "rate": 2}, 50, 60, edges)
    # The step response is 0.2 · 10 · (2t)² exp(−2t)/2, a gamma density.
    lost = 4000 / 0.86 * np.diff(stats.gamma.cdf(edges - 1, 3, scale=0.5))
    assert np.abs((counts - adapted + lost) / np.sqrt(adapted - lost)).max() < 4
    assert counts[2] < 0.6 * adapted[2]
