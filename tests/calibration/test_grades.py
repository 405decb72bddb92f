"""Grades, the checks behind them, the reasons for no value, and what is said of the mechanism."""

import json
import math
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from truth import simulated_film

import runtumble as rt
from runtumble.analysis.analysis_text import advice
from runtumble.analysis.checks import Check
from runtumble.analysis.correction import Correction, _warn_of_misfits, correct, why_not_corrected
from runtumble.analysis.diagnostics import Diagnostics
from runtumble.analysis.grades import graded
from runtumble.analysis.options import AnalysisOptions
from runtumble.calibration.corrected_values import CorrectedValue
from runtumble.estimate import Estimate
from runtumble.quantities.registry import QUANTITIES, measure_all
from runtumble.quantities.sample import Sample
from runtumble.tracks.detectors.network import learned
from runtumble.tracks.observation import observe

SURE = CorrectedValue(Estimate(1, 1 / 1.1, 1.1), model_error=0.05)
CAMERA = {"fps": 30, "noise": 0.06}


def check(misfit, weights):
    return Check("pauses", misfit, "They differ.", "real cells pause for longer", weights)


@pytest.mark.parametrize(
    ("misfit", "weights", "grade"),
    [
        (0.9, {"run_time": 1}, "good"),
        (1.5, {"run_time": 1}, "model-dependent"),
        (1.5, {"run_time": 0.5}, "good"),
        (3, {"run_time": 0.5}, "model-dependent"),
        (3, {"run_time": 1}, "poor"),
        (3, {"speed": 1}, "good"),
        (3, None, "poor"),
    ],
)
def test_a_misfit_lowers_and_widens_only_what_it_bears_on(misfit, weights, grade):
    estimate, given = graded(QUANTITIES["run_time"], SURE, [check(misfit, weights)], None)
    assert (given["grade"], estimate.value) == (grade, 1)
    if grade == "good":
        assert estimate == SURE.estimate
    else:
        assert given["reason"] == "Real cells pause for longer."
        assert math.log(estimate.high) > 1.5 * math.log(1.1) < -math.log(estimate.low)


def test_a_value_that_the_mechanisms_leave_open_is_not_good():
    unsure = CorrectedValue(Estimate(1, 0.7, 1.4), model_error=0.3)
    _, given = graded(QUANTITIES["run_time"], unsure, [], hidden_share=0.5)
    assert given["grade"] == "model-dependent"
    assert "50% of the tumbles" in given["reason"]
    vague = CorrectedValue(Estimate(1, 0.4, 2.5), model_error=0.9)
    assert graded(QUANTITIES["run_time"], vague, [], None)[1]["grade"] == "poor"


@pytest.fixture(scope="module")
def sound():
    return rt.analyze(simulated_film(cells=150, **CAMERA).tracks)


def test_sound_cells_get_good_grades_and_no_warning(sound):
    summary = sound.summary()
    assert set(summary["grades"]) == {key for key, found in summary["corrected"].items() if found}
    for key in ("speed", "large_turn_frequency", "large_turn_angle_deg"):
        assert summary["grades"][key]["grade"] == "good"
    assert not sound.warnings


def test_cells_that_leave_a_small_field_are_no_misfit():
    table = simulated_film(cells=2500, seconds=4, project=True, **CAMERA).tracks.to_frame()
    corner = np.random.default_rng(0).uniform(-40, 90, (2500, 2))
    table[["x", "y"]] += corner[table["track"]]
    inside = table["x"].between(0, 50) & table["y"].between(0, 50)
    table["track"] = (~inside | (table["track"].diff() != 0)).cumsum()
    checks = rt.analyze(rt.read_tracks(table[inside]), geometry="bulk").summary()["checks"]
    assert [name for name, check in checks.items() if not check["agrees"]] == []


@pytest.fixture(scope="module")
def confined():
    """Simulated cells that are held near one spot, as no model cell is."""
    table = simulated_film(cells=150, **CAMERA).tracks.to_frame()
    for axis in "xyz":
        table[axis] -= table.groupby("track")[axis].transform(lambda x: x.ewm(12).mean())
    return rt.analyze(rt.read_tracks(table))


def test_a_misfit_is_told_and_its_values_are_not_to_be_quoted(confined):
    grades = confined.summary()["grades"]
    assert grades["run_time"]["grade"] == "poor"
    assert "good" not in (grades["speed"]["grade"], grades["effective_diffusion"]["grade"])
    assert any("lowers the grade" in warning for warning in confined.warnings)
    quoted = [line for line in advice(confined._data).split(". ") if line.startswith("Quote")]
    assert quoted
    for key, given in grades.items():
        assert given["grade"] != "poor" or QUANTITIES[key].name not in " ".join(quoted)


def test_a_poor_value_is_not_compared(sound, confined):
    comparison = rt.compare({"free": sound, "confined": confined})
    rows = comparison.differences.query("quantity == 'run_time'")
    assert "corrected" not in set(rows["kind"])
    assert any("graded poor are not compared" in warning for warning in comparison.warnings)


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"fps": 1.5, "seconds": 60, "run": 6}, "needs 2 frames/s"),
        ({"cells": 3}, "needs 50 tumbles"),
        ({"fps": 5, "seconds": 1, "cells": 20}, "tracks are too short"),
        ({"fps": 5, "run": 0.4, "seconds": 20}, "an observed run lasts only"),
    ],
)
def test_the_reason_for_no_values_is_the_true_one(options, reason):
    seen = observe(simulated_film(**options).tracks, learned, False)
    given = why_not_corrected(seen, tumbles=True)
    assert reason in given
    if "lasts only" in reason:
        runs = seen.events.to_frame().query("kind == 'run' and complete")
        frames = np.mean(runs["end"] - runs["start"]) * options["fps"]
        assert float(given.split()[5]) == pytest.approx(frames, rel=0.15)


def test_turns_are_graded_poor_if_true_runs_last_too_few_frames():
    tracks = simulated_film(cells=150, seconds=8, fps=7, run=0.4, tumble=0.1).tracks
    grades = rt.analyze(tracks).summary()["grades"]
    assert grades["large_turn_frequency"]["grade"] == "poor"
    assert "too few frames" in grades["large_turn_frequency"]["reason"]
    assert grades["speed"]["grade"] == "model-dependent"


def test_the_angle_is_said_to_grow_with_the_duration_only_where_it_does(sound):
    motors = rt.Scenario.preset("ecoli-motors").replace(cells=150, camera=CAMERA)
    growing = rt.analyze(rt.simulate(motors).tracks).summary()["mechanism"]
    assert (growing["angle_grows"], growing["langevin_fits"]) == (True, False)
    assert sound.summary()["mechanism"]["angle_grows"] is False


@pytest.mark.parametrize("name", ["motors-2d", "motors-3d"])
def test_another_programs_motors_are_corrected(data, name):
    truth = json.loads((data / "motors" / "truth.json").read_text())[name]["all"]
    found = rt.analyze(rt.read_tracks(data / "motors" / f"{name}.csv")).summary()["corrected"]
    assert found["speed"]["value"] == pytest.approx(truth["speed"], rel=0.03)
    angle, frequency = "large_turn_angle_deg", "large_turn_frequency"
    assert found[angle]["value"] == pytest.approx(truth[angle], abs=4)
    for key in truth.keys() & found.keys():
        assert found[key]["low"] < truth[key] < found[key]["high"]
    within_aim = found[frequency]["value"] == pytest.approx(truth[frequency], rel=0.08)
    if name == "motors-3d" and not within_aim:
        pytest.xfail("The large-turn frequency misses its aim, as the manual states")
    assert within_aim


def test_measured_stop_and_go_is_recognised_and_its_misfit_is_told(data):
    summary = rt.analyze(rt.read_tracks(data / "measured" / "rhodobacter.csv")).summary()
    assert summary["pattern"] == "run-stop"
    assert summary["grades"]["speed"]["grade"] != "good"
    told = any("lowers the grade" in warning for warning in summary["warnings"])
    assert told or summary["checks"]["msd"]["agrees"]


def test_measured_e_coli_pass_their_checks(data):
    replicates = sorted((data / "measured").glob("ecoli-2d-rep*.csv"))
    planar = rt.analyze(rt.read_tracks(replicates, fps=20, pixel_size=0.656), geometry="planar")
    for result in (planar, rt.analyze(rt.read_tracks(data / "measured" / "ecoli-3d.csv"))):
        assert all(check["agrees"] for check in result.summary()["checks"].values())


def test_the_msd_does_not_span_a_false_link():
    table = simulated_film(cells=150, **CAMERA).tracks.to_frame()
    table.loc[table["t"] > 3 + table["track"] % 5, "z"] += 300
    summary = rt.analyze(rt.read_tracks(table)).summary()
    assert summary["screening"]["jumps"] == 150
    assert summary["checks"]["msd"]["agrees"]
    assert summary["grades"]["speed"]["grade"] == "good"


def test_turns_that_noise_hides_are_graded_poor():
    result = rt.analyze(simulated_film(cells=150, speed=3.5, run=2.5, noise=0.25).tracks)
    assert result.summary()["grades"]["large_turn_frequency"]["grade"] == "poor"


def test_only_an_ill_determined_large_turn_value_is_widened():
    frequency = QUANTITIES["large_turn_frequency"]
    assert graded(frequency, SURE, [], None)[0] == SURE.estimate
    unsure = CorrectedValue(Estimate(1, 1 / 1.3, 1.3), model_error=0.25)
    assert graded(frequency, unsure, [], None)[0].high == pytest.approx(1.3**1.5)
    assert graded(QUANTITIES["run_time"], unsure, [], None)[0] == unsure.estimate


def test_short_tracks_widen_even_a_sure_value_and_are_named_as_the_cause():
    frequency = QUANTITIES["large_turn_frequency"]
    estimate, given = graded(frequency, SURE, [], None, shortness=1)
    assert math.log(estimate.high) == pytest.approx(math.hypot(math.log(1.1), 0.2))
    assert (given["grade"], "tracks are short" in given["reason"]) == ("model-dependent", True)
    assert graded(QUANTITIES["run_time"], SURE, [], None, shortness=1)[0] == SURE.estimate


def test_a_thin_focus_makes_the_large_turns_depend_on_a_model():
    table = simulated_film(cells=250, project=True, **CAMERA).tracks.to_frame()
    pieces = np.where(table["track"] == 0, 0, table["t"] // 1.2)
    table["track"] = 100 * table["track"] + pieces.astype(int)
    grades = rt.analyze(rt.read_tracks(table), geometry="bulk").summary()["grades"]
    assert "tracks are short" in grades["large_turn_frequency"]["reason"]


@pytest.mark.parametrize(
    ("name", "before", "warns"),
    [
        ("pauses", "good", True),
        ("pauses", "model-dependent", False),
        ("frame_rate", "model-dependent", True),
    ],
)
def test_a_misfit_is_a_warning_only_if_it_does_lower_a_grade(name, before, warns):
    failed = Check(name, 1.5, "They differ.", "cells pause", {"run_time": 1})
    grades = {"run_time": {"grade": "model-dependent", "reason": ""}}
    correction, diagnostics = Correction(grades=grades, checks=(failed,)), Diagnostics()
    _warn_of_misfits(correction, {"run_time": {"grade": before, "reason": ""}}, diagnostics)
    assert (len(diagnostics.warnings), len(diagnostics.notes)) == (warns, not warns)


def test_one_false_turn_does_not_prove_that_smooth_cells_turn():
    table = simulated_film(cells=60, run=1e6, fps=15, noise=0.03).tracks.to_frame()
    turned = (table["track"] == 0) & (table["t"] > 4)
    corner = table.loc[turned, ["x", "y", "z"]].iloc[0].to_numpy()
    table.loc[turned, ["x", "y", "z"]] = np.roll(table.loc[turned, ["x", "y", "z"]] - corner, 1, 1)
    table.loc[turned, ["x", "y", "z"]] += corner
    found = rt.analyze(rt.read_tracks(table)).corrected.large_turn_frequency
    assert found.low == 0 < found.value


def test_poor_tracking_reaches_the_grades_of_a_whole_analysis():
    problem = {"problem": {"misfit": 3.0, "cause": "the movie is crowded"}}
    movie = SimpleNamespace(settings=problem)
    tracks = simulated_film(cells=60, **CAMERA).tracks
    seen = observe(tracks, learned, False)
    seen = replace(seen, tracks=replace(seen.tracks, movies=(movie,)))
    sample = Sample(seen.tracks, seen.events, "run-tumble")
    arguments = measure_all(sample).estimates, AnalysisOptions(), Diagnostics(), lambda *_: None
    grade = correct(seen, sample, *arguments).grades["large_turn_frequency"]
    assert (grade["grade"], "crowded" in grade["reason"]) == ("poor", True)


def test_the_model_cell_is_checked_through_the_chosen_detector():
    result = rt.analyze(simulated_film(cells=150, **CAMERA).tracks, detector="berg-brown")
    assert [name for name, check in result.summary()["checks"].items() if not check["agrees"]] == []
