import math

import numpy as np
import pandas as pd
import pytest
from truth import FLICK, REVERSAL, simulated_film

import runtumble as rt
from runtumble.infer.calibration.moments import Moments, Term
from runtumble.infer.calibration.solver import Problem, solve
from runtumble.infer.calibration.swimmer import Setting, scenario_of
from runtumble.infer.checks import compare_films
from runtumble.infer.observation import observe
from runtumble.tracks.detectors.learned import learned


def misses(motility, speed, run, tumble, angle_deg):
    """The quantities that lie outside the accuracy that the manual promises."""
    errors = {
        "speed": abs(motility.speed.value / speed - 1) / 0.05,
        "run_time": abs(motility.run_time.value / run - 1) / 0.10,
        "tumble_time": abs(motility.tumble_time.value / tumble - 1) / 0.25,
        "angle": abs(math.degrees(motility.turn_angle.value) - angle_deg) / 4,
    }
    return {name for name, error in errors.items() if error > 1}


def test_the_solver_agrees_with_least_squares_on_a_linear_model():
    design = np.random.default_rng(0).normal(size=(9, 3))

    def film(parameters, seed, tracks=400):
        noise = np.random.default_rng(seed).normal(size=(9, tracks))
        rows = (design @ parameters)[:, None] + noise
        return Moments(tuple(Term("", row, np.ones(tracks), 0, log=False) for row in rows))

    target, ones = film(np.array([1, -2, 0.5]), seed=10**7), np.ones(3)
    problem = Problem(target, 0 * ones, 100 * ones, 0.5 * ones, -9 * ones, 9 * ones, 1)
    solution = solve(problem, lambda jobs: [film(*job) for job in jobs])
    error = np.sqrt(np.diag(np.linalg.inv(design.T @ design)) / 400)
    # The last 16 films add a quarter of the data's own error.
    assert (abs(solution.parameters - np.linalg.lstsq(design, target.values)[0]) < error).all()
    assert np.sqrt(np.diag(solution.covariance)) == pytest.approx(error, rel=0.3)


def test_the_run_time_is_the_mean_over_runs_when_cells_differ():
    values = dict.fromkeys(("speed_cv", "speed_noise", "speed_lag", "diffusion", "tumble_speed"), 0)
    values |= {
        "speed": 20,
        "speed_noise_time": 1,
        "rotational_diffusion": 0,
        "angle": 1,
        "shape": 3,
    }
    values |= {"run_time": 1, "run_time_cv": 0.6, "share": 0, "tumble_time": 0.1}
    scenario = scenario_of(Setting(1, 3, False, "none", "run-tumble"), values)
    runs = rt.simulate(scenario.replace(cells=4000, seconds=20)).events.query("kind == 'run'")
    mean = (runs["end"] - runs["start"]).sum() / (runs["end"] < 19.999).sum()
    assert mean == pytest.approx(1, abs=4 * 0.65 / math.sqrt(4000))
    assert scenario.swimmer.phases[0].duration > 1.25


@pytest.mark.parametrize("name", ["3d-15fps", "2d-10fps"])
def test_calibration_recovers_another_simulators_swimmer(data, name):
    analysis = rt.analyze(rt.read_tracks(data / "known" / f"{name}.csv"))
    assert misses(analysis.corrected, 20, 0.86, 0.14, 67.5) == set()
    assert misses(analysis.observed, 20, 0.86, 0.14, 67.5) >= {"run_time", "tumble_time", "angle"}
    assert all(check["agrees"] for check in analysis.summary()["checks"].values())


def test_calibration_recovers_a_swimmer_unlike_e_coli_among_diffusing_cells():
    truth = {"speed": 45, "run": 0.5, "tumble": 0.08, "turns": [REVERSAL, FLICK]}
    swimmers, passive = (
        simulated_film(**film, seconds=5, fps=25).tracks.to_frame()
        for film in (truth | {"cells": 200}, {"speed": 0, "cells": 60})
    )
    table = pd.concat([swimmers, passive.assign(track=passive["track"] + 200)], ignore_index=True)
    analysis = rt.analyze(rt.read_tracks(table))
    # A reversal is a normal law folded at 180°.
    angle = (180 - 12 * math.sqrt(2 / math.pi) + 90) / 2
    assert misses(analysis.corrected, 45, 0.5, 0.08, angle) == set()
    assert analysis.summary()["pattern"] == "run-reverse-flick"
    assert analysis.summary()["screening"]["diffusing"] == 60


def test_a_film_that_is_too_coarse_gives_no_corrected_values():
    analysis = rt.analyze(simulated_film(fps=2.5, seconds=30).tracks)
    assert not any(analysis.corrected.in_degrees().values())
    assert not analysis.summary()["calibration"]["accepted"]
    assert any("no corrected values" in warning for warning in analysis.warnings)


@pytest.mark.parametrize("project", [False, True])
@pytest.mark.parametrize("film", [{"run": 1e8}, {"speed": 0}], ids=["smooth", "diffusing"])
def test_cells_that_never_tumble_give_no_tumble_statistics(film, project):
    analysis = rt.analyze(simulated_film(cells=400, project=project, **film).tracks)
    assert (analysis.observed.run_time, analysis.observed.turn_angle) == (None, None)
    assert (analysis.observed.speed is None) == ("speed" in film)
    assert not any(analysis.corrected.in_degrees().values())
    assert (analysis.turn_model, analysis.summary()["pattern"]) == (None, None)
    assert any("no run times" in warning for warning in analysis.warnings)
    assert rt.simulate(analysis.swimmer).events["kind"].eq("run").all()


def test_false_tumbles_of_a_plain_threshold_are_exposed():
    film = simulated_film(run=1e8, noise=0.3).tracks
    analysis = rt.analyze(film, detector="berg-brown")
    assert analysis.cells["turns"].sum() > 100
    assert analysis.observed.run_time is None
    assert any("cannot be told from noise" in warning for warning in analysis.warnings)


def test_the_checks_pass_the_right_swimmer_and_name_a_wrong_ones_faults():
    def failed(**swimmer):
        made = observe(simulated_film(cells=300, seed=1, **swimmer).tracks, learned, False)
        return {check.name for check in compare_films(real, made) if not check.agrees}

    real = observe(simulated_film().tracks, learned, False)
    assert failed() == set()
    assert failed(speed=25) == {"msd", "velocity_correlation"}
    assert failed(run=1.6) >= {"msd", "run_time"}
    assert "turn_angle" in failed(turns=[FLICK])
    assert "tumble_time" in failed(tumble=0.3)
