"""Each family of quantities, true and measured on simulated tracks, against closed forms."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from films import climbing, film, flicking, flicking_result, gradient_result

import runtumble as rt
from runtumble.quantities.ground_truth import GroundTruth
from runtumble.quantities.quantity import Quantity
from runtumble.quantities.registry import QUANTITIES, measure_all, true_values
from runtumble.quantities.sample import Sample, halves
from runtumble.tracks.detectors.network import learned
from runtumble.tracks.events import find_events
from runtumble.tracks.observation import observe
from runtumble.tracks.ratios import Mean, Sums, linearised
from runtumble.tracks.table import from_array, pool

ECOLI = rt.Scenario.preset("ecoli")


def observed(tracks, **assay):
    observation = observe(tracks, learned, projected=False)
    return measure_all(Sample(observation.tracks, observation.events, **assay)).estimates


def near(estimate, truth):
    """Within three standard errors."""
    return abs(estimate.value - truth) < 0.77 * (estimate.high - estimate.low)


def test_a_function_of_sums_has_the_error_that_its_scatter_shows():
    rng = np.random.default_rng(0)

    def variance():
        x, ones = rng.normal(3, 2, 400), np.ones(400)
        return linearised(lambda a, b, n: a / n - (b / n) ** 2, [x**2, x, ones], ones).pooled()

    means = [variance() for _ in range(50)]
    assert np.mean([mean.value for mean in means]) == pytest.approx(4, abs=0.13)
    assert np.mean([mean.variance for mean in means]) == pytest.approx(2 * 16 / 400, rel=0.1)


def test_intervals_keep_to_a_quantitys_bounds():
    assert QUANTITIES["turn_angle_deg"].estimate(Mean(144, 400, 50)).high == 180
    spread = QUANTITIES["speed_cv"].estimate(Mean(-0.001, 1e-4, math.inf))
    assert (spread.value, spread.low, spread.high) == pytest.approx((0, 0, 0.0186**0.5), abs=1e-3)
    assert QUANTITIES["circling_radius"].estimate(Mean(0.001, 1e-4, 50)) is None
    # Wilson's interval for 20 of 20.
    share = QUANTITIES["swimming_share"].estimate(Sums(np.ones(20), np.ones(20)).pooled())
    assert (share.low, share.high) == pytest.approx((0.839, 1), abs=1e-3)


def test_a_new_quantity_needs_only_its_declaration(monkeypatch):
    pace = Quantity(
        key="tumble_speed",
        label="Tumble speed",
        unit="{length}/s",
        meaning="The mean speed during tumbles.",
        measure=lambda sample: sample.event_mean(sample.events.speed, sample.events.tumble),
        read_true_value=None,
    )
    monkeypatch.setitem(QUANTITIES, pace.key, pace)
    result = rt.analyze(film(10), quick=True)
    tumbles = result.events.query("kind == 'tumble'")
    assert result.observed.tumble_speed.value == pytest.approx(tumbles["speed"].mean())
    assert "Tumble speed (µm/s)" in set(rt.compare(result, result).table["Quantity"])


def test_the_true_transport_is_that_of_the_closed_forms():
    exact = rt.closed_forms(ECOLI).diffusion_coefficient
    true = true_values(GroundTruth(ECOLI, cells=4096), QUANTITIES)
    assert true["effective_diffusion"] == pytest.approx(exact, rel=0.04)
    assert true["persistence_time"] == pytest.approx(3 * exact / (0.86 * 20**2), rel=0.04)
    assert true["run_length"] == pytest.approx(20 * 0.86, rel=0.015)
    assert true["tumble_bias_cv"] < 0.1
    assert not {"drift", "run_time_up", "speed_forward", "circling_radius"} & set(true)


@pytest.mark.parametrize("change", [{}, {"camera__lost_frames": 0.1}], ids=["whole", "gaps"])
def test_diffusion_is_found_in_tracks_too_short_for_a_straight_msd(change):
    tracks = film(1200, seconds=2, swimmer__speed_cv=0, **change)
    found, exact = (
        observed(tracks)["effective_diffusion"],
        rt.closed_forms(ECOLI).diffusion_coefficient,
    )
    assert near(found, exact)
    slope = np.diff(rt.msd(tracks, 20)["msd"].to_numpy()[-2:])[0] * 15 / 6
    assert not near(found, slope)


def test_a_drift_is_not_taken_for_diffusion():
    tracks = film(100)
    carried = replace(tracks, positions=tracks.positions + np.outer(tracks.t, [5, 0, 0]))
    still, moving = (observed(each)["effective_diffusion"].value for each in (tracks, carried))
    assert moving == pytest.approx(still, rel=0.08)


def test_the_motile_fraction_is_counted_by_time():
    motile, still = film(40, seconds=2), film(10, swimmer__speed=0, swimmer__diffusion=0.3)
    share = rt.analyze(pool([motile, still]), quick=True).observed.swimming_share
    assert share.value == pytest.approx(0.5, abs=0.02)  # by tracks it would be 0.8


def test_true_run_times_up_and_down_account_for_the_true_drift():
    """In a weak gradient the rate falls as 1 − ε cos θ, and the drift follows from ε."""
    truth = GroundTruth(
        climbing().replace({"field.steepness": [0.0005, 0, 0]}), np.eye(3)[0], cells=2048
    )
    true = true_values(truth, QUANTITIES)
    up, down, run = (true[f"run_time{way}"] for way in ("_up", "_down", ""))
    assert up > run > down
    bias, turn = 2 * (up - down) / (up + down), truth.scenario.swimmer.phases[1].turn.to_law()
    kept = (1 - turn.mean_cos) / (1 - turn.mean_cos + 2 * 0.062 * run)
    assert true["drift"] == pytest.approx(20 * bias / 3 * kept * (1 - true["tumble_bias"]), rel=0.2)


def test_observed_chemotaxis_is_that_of_the_simulation():
    simulation, measured = rt.simulate(climbing()), gradient_result().observed
    assert measured.drift.value == pytest.approx(
        rt.drift_velocity(simulation.tracks)[0].value, 0.02
    )
    true = true_values(GroundTruth(climbing(), np.eye(3)[0], cells=1024), QUANTITIES)
    ratio = measured.run_time_up.value / measured.run_time_down.value
    assert ratio == pytest.approx(true["run_time_up"] / true["run_time_down"], rel=0.2)
    assert measured.run_time_up.low > measured.run_time_down.high


def test_a_step_across_a_gap_does_not_count_towards_the_drift():
    """Every cell moves 2 µm a frame. Taking each gap for one frame would give 29 µm/s."""
    positions = np.tile(np.outer(np.arange(30.0), [2, 0]), (6, 1, 1))
    positions[:, 10:19] = np.nan
    tracks = from_array(positions, fps=10)
    events = find_events(tracks, np.zeros(tracks.n_points, dtype=bool))
    sums = QUANTITIES["drift"].measure(Sample(tracks, events, gradient=np.array([1.0, 0])))
    assert sums.pooled().value == pytest.approx(20)


def test_forward_and_backward_are_told_apart():
    true, measured = (
        true_values(GroundTruth(flicking(), cycle=0.5, cells=2048), QUANTITIES),
        flicking_result().observed,
    )
    wanted = {"run_time_forward": 0.3, "run_time_backward": 0.6, "reversal_frequency": 1 / 0.98}
    wanted |= {"speed_forward": 40, "speed_backward": 30, "flick_angle_deg": 90}
    wanted["reversal_angle_deg"] = 180 - 10 * math.sqrt(2 / math.pi)
    assert {key: true[key] for key in wanted} == pytest.approx(wanted, rel=0.02)
    assert {key: getattr(measured, key).value for key in wanted} == pytest.approx(wanted, rel=0.2)
    assert gradient_result().observed.run_time_forward is None


def test_neighbours_tell_a_flick_from_a_reversal_in_projection():
    simulation = rt.simulate(flicking(project=True))
    found = rt.analyze(simulation.tracks, geometry="bulk", quick=True).events
    true = simulation.events.query("kind == 'tumble' and complete")
    pairs = found.query("kind == 'tumble' and complete").merge(
        true, on="track", suffixes=("", "_true")
    )
    pairs = pairs[pairs["start_true"].between(pairs["start"], pairs["end"])]
    # A reversal and a flick that were found as one tumble have no right label.
    pairs = pairs.drop_duplicates(["track", "start"], keep=False)
    reverses = pairs["angle_deg_true"] > 145
    by_angle = np.mean((pairs["angle_deg"] > 140) != reverses)
    assert np.mean((pairs["subkind"] == "reversal") != reverses) < 0.75 * by_angle


@pytest.mark.parametrize(
    ("circling_deg", "run_time", "wander", "circles"),
    [(400, 1e6, 0.06, True), (250, 3, 0.06, True), (40, 1, 0.06, False), (0, 1e6, 0.5, False)],
)
def test_tight_circles_are_a_pattern_and_not_tumbles(circling_deg, run_time, wander, circles):
    changes = {
        "swimmer.circling_deg": circling_deg,
        "swimmer.phases.0.duration": run_time,
        "swimmer.phases.0.rotational_diffusion": wander,
    }
    scenario = rt.Scenario.preset("ecoli").replace(
        changes, dims=2, cells=40, seconds=20, camera={"fps": 30, "noise": 0.05}
    )
    result = rt.analyze(rt.simulate(scenario).tracks, quick=True)
    assert (result.summary()["pattern"] == "circling") == circles
    assert result.summary()["settings"]["geometry"] == ("planar" if circles else "bulk")
    assert (result.frames["state"] == "tumble").mean() < 0.02 + 0.25 / run_time


def test_a_turn_is_measured_from_a_cells_steady_curve():
    def angle(circling_deg):
        changes = {"swimmer.circling_deg": circling_deg, "swimmer.phases.0.duration": 2}
        scenario = rt.Scenario.preset("ecoli").replace(
            changes, dims=2, cells=60, camera={"fps": 30, "noise": 0.05}
        )
        found = rt.analyze(rt.simulate(scenario).tracks, geometry="planar", quick=True)
        return found.observed.turn_angle_deg

    straight, circling = angle(0), angle(-400)
    assert straight.low < circling.value < straight.high


@pytest.mark.parametrize(("mean", "sd"), [(-30, 0), (0, 30)], ids=["one way", "both ways"])
def test_circling_has_a_radius_even_if_cells_go_both_ways(mean, sd):
    tracks = film(250, dims=2, swimmer__circling_deg=mean, swimmer__circling_sd_deg=sd)
    found = observed(tracks, planar=True)
    assert near(found["circling_radius"], 20 / math.radians(30))
    assert near(found["circling_rate_deg"], mean)
    assert found["circling_radius"].high < 1.5 * found["circling_radius"].low


def test_cells_that_swim_straight_have_no_radius():
    assert "circling_radius" not in observed(film(100, dims=2), planar=True)


def test_spreads_between_cells_leave_out_the_noise_of_counting():
    alike = rt.analyze(film(200, swimmer__speed_cv=0), quick=True)
    assert alike.cells["tumble_bias"].std() > 0.3 * alike.cells["tumble_bias"].mean()
    assert alike.observed.tumble_bias_cv is None or alike.observed.tumble_bias_cv.low == 0

    unlike = observed(film(200, swimmer__speed_cv=0.25, swimmer__run_time_cv=0.6))
    scenario = ECOLI.replace({"swimmer.run_time_cv": 0.6})
    runs = 0.86 * np.random.default_rng(0).lognormal(-0.1537, 0.5545, 10**5)
    spread = np.std(0.14 / (0.14 + runs)) / np.mean(0.14 / (0.14 + runs))
    true = true_values(GroundTruth(scenario, cells=4096), ["tumble_bias_cv"])
    assert true["tumble_bias_cv"] == pytest.approx(spread, rel=0.07)
    assert near(unlike["speed_cv"], 0.25)
    assert near(unlike["tumble_bias_cv"], spread)


def test_a_tumble_in_the_middle_of_a_track_is_no_sign_that_cells_differ():
    """Each of these identical cells switches at random, and its tumbles are known."""
    tracks, rng = film(12_000, seconds=2, swimmer__speed_cv=0), np.random.default_rng(0)
    tumbling = np.empty((tracks.n_tracks, tracks.n_points // tracks.n_tracks), dtype=bool)
    now = rng.random(len(tumbling)) < 1 / 6
    for column in tumbling.T:
        column[:] = now = rng.random(len(now)) < np.where(now, 0.6, 0.08)
    sample = Sample(tracks, find_events(tracks, tumbling.ravel()))
    square = QUANTITIES["tumble_bias_cv"].measure(sample).pooled()
    assert abs(square.value) < 3 * square.variance**0.5

    early, late, weight = halves(tracks.offsets, 1.0 * tumbling.ravel(), sample.seconds)
    touching = np.cov(early, late, aweights=weight)[0, 1] / tumbling.mean() ** 2
    assert touching > 3 * square.variance**0.5


def test_the_manual_explains_every_quantity():
    page = (Path(__file__).parents[2] / "docs/reference/quantities.md").read_text(encoding="utf-8")
    assert [key for key in QUANTITIES if f"`{key}`" not in page] == []


def cell_with(*phases):
    return rt.Scenario(swimmer={"speed": 20, "phases": phases})


def turn_by(degrees, **more):
    turn = {"law": "narrow", "centre_deg": degrees, "width_deg": 3}
    return {"kind": "tumble", "duration": 0.05, "turn": turn, **more}


def test_three_kinds_of_tumble_are_not_a_cycle_that_flicks():
    tumbles = (turn_by(degrees, weight=1) for degrees in (40, 80, 170))
    truth = GroundTruth(cell_with({"kind": "run", "duration": 0.95}, *tumbles), cells=1000)
    true = true_values(truth, QUANTITIES)
    assert not {"flick_angle_deg", "run_time_backward", "speed_backward"} & true.keys()
    assert true["reversal_angle_deg"] == pytest.approx(170, abs=0.2)
    # About 8,000 reversals give a standard error of 1.1%.
    assert true["reversal_frequency"] == pytest.approx(1 / 3, rel=0.04)


def test_a_cycle_that_flicks_may_have_alternatives():
    run = {"kind": "run", "duration": 0.4}
    backward = (run | {"weight": 1, "speed_factor": factor} for factor in (1, 2))
    flicks = (turn_by(60, weight=3), turn_by(100, weight=1))
    truth = GroundTruth(cell_with(run, turn_by(170), *backward, *flicks), cells=1000)
    true = true_values(truth, QUANTITIES)
    # About 27,000 of each give standard errors of 0.1° and 0.1 µm/s.
    assert true["flick_angle_deg"] == pytest.approx(70, abs=0.4)
    assert (true["speed_forward"], true["speed_backward"]) == pytest.approx((20, 30), abs=0.4)
