import json

import numpy as np
import pytest
from matplotlib.figure import Figure

import runtumble as rt
from runtumble.turns.physical_distributions import StationaryLaw

ANGLES = StationaryLaw(rt.TurnModel.preset("tumble")).sample(600)
DEGREES = np.degrees(ANGLES)


def write(folder, header, *columns):
    path = folder / "angles.csv"
    rows = (",".join(map(str, row)) for row in zip(*columns, strict=True))
    path.write_text("\n".join([header, *rows]))
    return path


def test_json_is_the_librarys_result_and_out_holds_it_with_the_figure(cli, tmp_path):
    path, out = write(tmp_path, "angle_deg", DEGREES), tmp_path / "out"
    options = ["--measure", "sphere", "--floor-deg", 10, "--resamples", 50, "--seed", 4]
    summary = cli("fit", path, *options, "--out", out, "--json").json
    fit = rt.fit_turns(ANGLES, measure="sphere", floor=np.radians(10), resamples=50, seed=4)
    assert summary["fit"]["measure"] == "sphere"
    for name in ("rho", "gamma", "delta", "beta", "x_s", "tau"):
        assert summary["fit"][name] == pytest.approx(fit.summary()[name])
    assert summary["warnings"] == list(fit.warnings)
    assert json.loads((out / "summary.json").read_text()) == summary
    assert (out / "fit.png").read_bytes().startswith(b"\x89PNG")
    assert b"<svg" in (out / "fit.svg").read_bytes()


def test_histogram_by_the_papers_method_prints_tables(cli, tmp_path):
    counts = np.histogram(DEGREES, range(0, 181, 10))[0]
    path = write(tmp_path, "angle_deg,count", range(5, 180, 10), counts)
    outcome = cli("fit", path, "--method", "paper", "--fix-rho", "--resamples", 500)
    assert outcome.code == 0
    for text in ("600 angles, method paper, measure angle", "0 failed", "fixed", "shifted gamma"):
        assert text in outcome.stdout
    assert "Warning: tau assumes D = 1" in outcome.stderr


def test_a_parameter_that_spans_orders_of_magnitude_is_printed_without_a_number(cli, tmp_path):
    sharp_cut_off = StationaryLaw(rt.TurnModel(gamma=1e-12, delta=40, rho=2))
    path = write(tmp_path, "angle_deg", np.degrees(sharp_cut_off.sample(600)))
    printed = cli("fit", path, "--resamples", 50, "--out", tmp_path / "out").stdout
    stored = json.loads((tmp_path / "out" / "summary.json").read_text())["fit"]
    assert stored["gamma"]["high"] > 1e6 * stored["gamma"]["low"]
    rows = {line.split()[0]: line for line in printed.splitlines() if line.strip()}
    assert "not identified" in rows["gamma"]
    assert f"{stored['rho']['value']:.4g}" in rows["rho"]


def test_unit_settles_unlabelled_radians_and_rare_durations_are_set_aside(cli, tmp_path):
    path = write(tmp_path, "angle,duration", ANGLES, [0.1] * 5 + [""] * 595)
    refused = cli("fit", path)
    assert refused.code == 2
    assert "--unit" in refused.stderr
    summary = cli("fit", path, "--unit", "rad", "--resamples", 50, "--json").json
    assert summary["fit"]["angles"] == 600
    assert any("no duration" in warning for warning in summary["warnings"])


def test_durations_can_be_declined_where_events_give_them_by_start_and_end(cli, tmp_path):
    ends = np.linspace(0.02, 0.4, 600)
    path = write(tmp_path, "kind,start,end,angle_deg", ["tumble"] * 600, 0 * ends, ends, DEGREES)
    summary = cli("fit", path, "--columns", "duration=none", "--resamples", 20, "--json").json
    assert summary["fit"]["mechanism"] is None
    assert not any("duration" in warning for warning in summary["warnings"])


def test_the_papers_method_keeps_turns_that_have_no_duration(cli, tmp_path):
    path = write(tmp_path, "angle_deg,duration", DEGREES, [0.1] * 400 + [""] * 200)
    summary = cli("fit", path, "--method", "paper", "--resamples", 20, "--json").json
    assert summary["fit"]["angles"] == 600


def test_too_few_angles_name_the_file(cli, tmp_path):
    outcome = cli("fit", write(tmp_path, "angle_deg", DEGREES[:5]), "--json")
    assert (outcome.code, outcome.stdout) == (2, "")
    assert "angles.csv: Too few turns" in outcome.stderr


def test_figure_scales_histogram_model_and_rival_alike_above_a_floor():
    ax = Figure().add_subplot()
    rt.plot_turn_fit(rt.fit_turns(ANGLES, floor=np.radians(40), resamples=50), ax)
    heights, edges, _ = ax.patches[0].get_data()
    assert heights @ np.diff(edges) == pytest.approx(1)
    for line in ax.lines[:2]:
        assert np.trapezoid(line.get_ydata(), line.get_xdata()) == pytest.approx(1, abs=0.01)
