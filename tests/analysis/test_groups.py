"""Groups by population, surface and time, against simulated cells that share no code with ours."""

import json
import runpy
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import runtumble as rt
from runtumble.analysis.curation import Selection, choices_from
from runtumble.analysis.groups import group_analysis
from runtumble.analysis.groups.group_text import full_table
from runtumble.analysis.groups.populations import _drawn
from runtumble.analysis.groups.splitting import part_of
from runtumble.quantities.registry import QUANTITIES
from runtumble.quantities.sample import Sample
from runtumble.tracks.detectors.network import learned
from runtumble.tracks.observation import observe

UNEVEN = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "uneven_cells.py"))
swim, mixture, chamber, response, fading, film = (
    UNEVEN[name] for name in ("swim", "mixture", "chamber", "response", "fading", "film")
)
LONG = {"cells": 70, "seconds": 30}


def analysed(cells, view="3D", **options):
    return quick(film(cells.paths, cells.fps, view), **options)


def quick(tracks, **options):
    tracks = tracks if isinstance(tracks, rt.Tracks) else rt.read_tracks(tracks)
    return rt.analyze(tracks, **{"geometry": "bulk", "quick": True} | options)


def table_of(cells, view="3D"):
    return film(cells.paths, cells.fps, view).to_frame()


def names(result):
    return [group.name for group in result.groups]


def holds(estimate, true, margin=1.5):
    """Whether the truth lies within three standard errors, or so."""
    value, low, high = (estimate if isinstance(estimate, dict) else vars(estimate)).values()
    return value - margin * (value - low) <= true <= value + margin * (high - value)


@cache
def walled():
    return chamber(1, cells=80, seconds=10)


@cache
def everything():
    """Slow and fast cells between walls, in stretches."""
    cells = mixture(2, 0.4, 0.5, 1, cells=130, seconds=10, depth=120, speed_cv=0.12)
    return cells, analysed(cells, every=5)


@pytest.mark.parametrize("view", ["3D", "2D", "focus"])
def test_cells_that_differ_widely_but_smoothly_are_one_population(view):
    result = analysed(swim(3, cells=120, seconds=10, speed_cv=0.4, rate_cv=0.9), view)
    summary = result.summary()
    assert (summary["groups"], summary["changes"], summary["circling_share"]) == ([], [], None)
    assert "population" not in result.cells
    assert "Pooled" not in repr(result)


def test_smooth_swimmers_are_found_and_the_others_keep_their_rate():
    cells = mixture(4, 0.35, 1, 0, cells=200, seconds=10, rate=0.8, rate_cv=0.1)
    result, table = analysed(cells), table_of(cells)
    assert names(result) == ["tumbling", "smooth"]
    assert holds(result.group("smooth").share, 0.35, margin=1)
    alone = quick(table[table["track"] >= 70]).observed.large_turn_frequency
    found = result.group("tumbling").observed.large_turn_frequency
    assert found.value == pytest.approx(alone.value, rel=0.06)
    assert result.observed.large_turn_frequency.high < alone.low
    rows = result.cells
    assert np.allclose(rows["probability_smooth"] + rows["probability_tumbling"], 1, atol=0.002)
    assert (
        rows["probability_smooth"][:70].mean() > 0.85 > 0.1 > rows["probability_smooth"][70:].mean()
    )


def test_tracks_are_drawn_by_their_probability_and_not_by_the_likelier_side():
    chance, every = np.repeat([0.3, 0.9], 100), np.ones(200, bool)
    drawn = _drawn(chance, every, np.arange(200.0), np.random.default_rng(0))
    assert abs(drawn[:100].sum() - 30) <= 1
    assert abs(drawn[100:].sum() - 90) <= 1


def test_three_populations_are_found():
    speed, rate = np.repeat([[22, 22, 10], [1.2, 0, 1.2]], 60, axis=1)
    result = analysed(swim(5, cells=180, seconds=10, speed=speed, rate=rate, speed_cv=0.12))
    assert len(result.groups) == 3
    assert all(holds(group.share, 1 / 3) for group in result.groups)


def test_files_that_differ_are_replicates_and_not_populations_or_a_change():
    slow, fast = swim(6, cells=50, seconds=6, speed=11), swim(7, cells=50, seconds=12)
    result = quick([table_of(slow), table_of(fast)])
    assert (result.groups, result.summary()["changes"]) == ((), [])
    assert any("replicates differ" in warning for warning in result.warnings)


def test_two_kinds_of_split_together():
    cells, result = everything()
    assert names(result) == ["fast", "slow", "free", "surface", "0 to 5 s", "5 to 10 s"]
    for name, true in zip(names(result), ("usual", "other", "free", "surface"), strict=False):
        group, truth = result.group(name), cells.truth(true)
        assert group.share.value == pytest.approx(truth["share"], abs=0.03)
        alone = quick(table_of(cells)[cells.groups[true].ravel()]).observed.speed
        assert group.observed.speed.value == pytest.approx(alone.value, rel=0.03)


def test_walls_have_their_radius_handedness_and_residence_time():
    cells = walled()
    surface = analysed(cells).summary()["groups"][1]
    on_wall = cells.groups["surface"]
    assert holds(surface["residence_time"], on_wall.sum() / 15 / (np.diff(1 * on_wall) < 0).sum())
    # They turn from x towards y on the floor.
    assert [wall["handedness"] for wall in surface["walls"]] == ["clockwise", "anticlockwise"]
    assert all(holds(wall["circling_radius"], 30, margin=2) for wall in surface["walls"])


@pytest.mark.parametrize(
    "spoil",
    [
        lambda t: t.assign(z=t["z"] + 0.05 * t["x"] - 0.02 * t["y"]),
        lambda t: t.assign(z=t["z"] + np.random.default_rng(0).normal(0, 0.6, len(t))),
        lambda t: [t[t["track"] < 40], t[t["track"] >= 40].assign(z=lambda u: 500 - u["z"])],
    ],
    ids=["tilted", "noisy", "two files"],
)
def test_walls_are_found_in_awkward_recordings(spoil):
    share = quick(spoil(table_of(walled()))).group("surface").share
    assert share.value == pytest.approx(walled().truth("surface")["share"], abs=0.05)


def test_a_wall_at_which_no_cells_gather_is_none():
    table = table_of(chamber(8, cells=60, depth=40, sticky=(False, False)))
    assert not quick(table).groups
    assert not quick(table.assign(z=(table["z"] / 3).round() * 3)).groups
    one = analysed(chamber(8, cells=60, sticky=(False, True))).summary()["groups"][1]
    assert [wall["side"] for wall in one["walls"]] == ["high z"]


def test_cells_that_never_leave_a_wall_are_told_to_be_planar():
    table = table_of(walled())
    result = quick(table.assign(z=np.random.default_rng(0).normal(0, 0.2, len(table))))
    assert not result.groups
    assert any("--geometry planar" in warning for warning in result.warnings)


def test_circling_in_2d_is_noticed_unless_the_geometry_is_planar():
    result = analysed(walled(), "2D")
    assert 0.15 < result.summary()["circling_share"]["value"] < walled().truth("surface")["share"]
    assert any("speed too high" in warning for warning in result.warnings)
    assert analysed(walled(), "2D", geometry="planar").summary()["circling_share"] is None


@pytest.mark.parametrize("factor", [0.1, 3])
def test_a_response_has_its_onset_and_adaptation_time(factor):
    result = analysed(response(9, 10, factor, 6, **LONG))
    (change,) = result.summary()["changes"]
    assert (change["quantity"], change["kind"]) == ("large_turn_frequency", "response")
    assert change["onset"]["value"] == pytest.approx(10, abs=1)
    assert holds(change["adaptation_time"], 6)
    assert (change["size"]["value"] > 0) == (factor > 1)
    assert not result.groups
    assert any("--every" in warning for warning in result.warnings)


def test_only_a_stretch_that_tumbles_unlike_the_whole_is_graded_down():
    result = analysed(response(9, 10, 0.1, 6, **LONG), every=5, quick=False)
    grades = {group.name: group.summary()["grades"] for group in result.groups}
    after, recovered = grades["10 to 15 s"], grades["20 to 25 s"]
    assert after["large_turn_frequency"]["grade"] == "model-dependent"
    assert "whole recording" in after["large_turn_frequency"]["reason"]
    assert (after["speed"]["grade"], recovered["large_turn_frequency"]["grade"]) == ("good", "good")


def test_a_fading_sample_is_neither_a_response_nor_a_mixture():
    result = analysed(fading(10, 0.4, cells=60, seconds=30), "focus")
    (change,) = result.summary()["changes"]
    assert (change["kind"], change["onset"], result.groups) == ("fading", None, ())
    assert holds(change["size"], -0.6, margin=2)


def test_a_pulse_is_not_given_one_onset():
    cells = swim(11, rate_course=lambda t: 3 if 5 < t % 15 < 10 else 0.5, **LONG)
    (change,) = analysed(cells).summary()["changes"]
    assert (change["kind"], change["onset"]) == ("irregular", None)


def test_slow_cells_that_stay_longer_in_view_are_no_change():
    table = table_of(swim(12, cells=120, seconds=20, speed_cv=0.35))
    path = table.groupby("track")[["x", "y", "z"]].diff().pow(2).sum(axis=1) ** 0.5
    assert quick(table[path.groupby(table["track"]).cumsum() < 150]).summary()["changes"] == []


def test_parts_share_out_the_turns_and_the_time_of_the_whole():
    found = observe(film(walled().paths, 15), learned, False)
    whole = Sample(found.tracks, found.events)
    parts = [part_of(whole, found.tracks.t // 0.7 % 3 == k) for k in range(3)]
    for key in ("large_turn_frequency", "tumble_bias", "large_turn_angle_deg"):
        total, *pieces = (QUANTITIES[key].measure(sample) for sample in (whole, *parts))
        assert sum(piece.top.sum() for piece in pieces) == pytest.approx(total.top.sum())
        # The time lost at a track's end is judged from each part's own turns.
        bottom = pytest.approx(total.bottom.sum(), rel=0.02 if "frequency" in key else 1e-9)
        assert sum(piece.bottom.sum() for piece in pieces) == bottom


def test_stretches_start_with_each_file_and_with_the_window():
    table = table_of(swim(13, cells=12, seconds=7))
    late = table.assign(t=table["t"] + 100)
    assert names(quick(late, every=3)) == ["100 to 103 s", "103 to 106 s", "106 to 107 s"]
    assert names(quick(late, every=3, window="t=101:")) == ["101 to 104 s", "104 to 107 s"]
    assert [group.start for group in quick([table, late], every=3.4).groups] == [0, 3.4]
    assert names(quick(table, every=60)) == ["0 to 7 s"]


def test_a_window_and_a_rejected_track_hold_together_for_the_stretches():
    tracks = rt.read_tracks(table_of(swim(13, cells=12, seconds=7)))
    choices = choices_from(tracks, Selection({}, frozenset([0])))
    result = quick(tracks, every=3, window="t=1:", choices=choices)
    assert names(result) == ["1 to 4 s", "4 to 7 s"]
    assert result.events["start"].min() > 0.9


def test_stretches_keep_the_gradient_the_geometry_and_the_unit():
    tracks = replace(film(walled().paths, 15, "2D"), length_unit="pixel")
    result = quick(tracks, every=5, gradient="x", geometry="planar")
    drifts = [group.observed.drift.value for group in result.groups]
    assert np.mean(drifts) == pytest.approx(result.observed.drift.value, abs=0.1)
    assert all(group.observed.circling_rate_deg for group in result.groups)
    assert "Run speed (pixel/s)" in repr(result.groups[0])
    assert "Drift up the gradient (pixel/s)" in full_table(result._data, "time").header


def test_a_stretch_tells_apart_tracks_of_one_name_in_different_files():
    table = table_of(swim(13, cells=3, seconds=7))
    files = [rows.assign(track=1) for _, rows in table.groupby("track")]
    assert quick(files, every=3.5).groups[0].cells["seconds"].between(2, 7).tolist() == [True] * 3


def test_a_group_is_corrected_with_the_options_of_the_whole(monkeypatch):
    def correct(*arguments):
        used.append((arguments[3].detector, arguments[3].seed))
        return real(*arguments)

    used, real = [], group_analysis.correct
    monkeypatch.setattr(group_analysis, "correct", correct)
    analysed(walled(), detector="threshold", seed=7)
    assert used == [("threshold", 7)]


def test_a_group_has_the_warnings_that_hold_for_it_too():
    circling = analysed(walled(), "2D", every=5)
    assert any("speed too high" in warning for warning in circling.groups[0].warnings)
    few = analysed(swim(13, cells=3, seconds=7), every=4, gradient="x")
    assert any("drift from a flow" in warning for warning in few.groups[0].warnings)
    assert not any("pooled" in warning for warning in everything()[1].group("slow").warnings)


def test_a_stretch_has_the_grade_of_the_whole_for_its_circling():
    cells = chamber(1, depth=5, cells=30, seconds=10)
    result = analysed(cells, "2D", geometry="planar", every=5, quick=False)
    whole, stretch = (x.summary()["grades"]["circling_radius"] for x in (result, result.groups[0]))
    assert stretch == whole


@pytest.mark.parametrize("every", [0, -1, np.nan, np.inf, "5", True, 0.01])
def test_a_bad_stretch_is_refused(every):
    with pytest.raises(rt.InputError, match="--every"):
        analysed(swim(13, cells=3, seconds=1), every=every)


def test_groups_are_saved_loaded_compared_and_replaced(tmp_path):
    result = everything()[1]
    result.save(tmp_path)
    loaded = rt.load(tmp_path)
    assert loaded.summary() == result.summary()
    for old, new in zip(result.groups, loaded.groups, strict=True):
        assert (new.summary(), new.share, repr(new)) == (old.summary(), old.share, repr(old))
        pd.testing.assert_frame_equal(new.cells, old.cells)
    slow = loaded.group("slow")
    assert set(slow.frames["population"]) == {"slow"}
    speed = np.average(slow.cells["speed"].fillna(0), weights=slow.cells["run_seconds"])
    assert speed == pytest.approx(slow.observed.speed.value, rel=0.03)
    rows = rt.compare({"fast": loaded.group("fast"), "slow": slow}).differences
    assert rows.query("quantity == 'speed'")["ratio"].item() == pytest.approx(0.5, abs=0.05)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert (
        page.index('id="populations"') < page.index('id="time-course"') < page.index('id="pooled"')
    )
    with pytest.raises(rt.InputError, match="fast"):
        loaded.group("smooth")

    figure = tmp_path / "figures" / "populations.svg"
    before = figure.read_bytes()
    slow.save(tmp_path)
    assert figure.read_bytes() != before
    assert rt.load(tmp_path).observed == slow.observed


def test_the_terminal_leads_with_the_groups(cli, tmp_path):
    table_of(walled()).to_csv(path := tmp_path / "chamber.csv", index=False)
    out = cli("analyze", path, "--quick", "--every", 5, "--out", tmp_path / "out").stdout
    assert out.index("surface") < out.index("5 to 10 s") < out.index("Pooled values")
    details = json.loads((path := tmp_path / "out" / "details.json").read_bytes())
    path.write_text(json.dumps(details | {"groups": []}))
    with pytest.raises(rt.InputError, match=r"details\.json is damaged"):
        rt.load(tmp_path / "out")


def test_the_motor_cells_of_a_chamber_are_corrected_apart(data):
    truth = json.loads((data / "motors" / "truth.json").read_bytes())["chamber-3d"]
    result = rt.analyze(rt.read_tracks(data / "motors" / "chamber-3d.csv"))
    for group in result.groups:
        true = truth[group.name]
        assert group.share.value == pytest.approx(true["share_of_time"], abs=0.06)
        assert group.corrected.speed.value == pytest.approx(true["speed"], rel=0.03)
        assert holds(group.corrected.large_turn_frequency, true["large_turn_frequency"], margin=1)
    assert names(result) == ["free", "surface"]
    assert result.summary()["grades"]["large_turn_frequency"]["grade"] == "poor"
    assert result.group("free").summary()["grades"]["large_turn_frequency"]["grade"] != "poor"
    assert len(result.warnings) == 1


def test_a_corrected_time_course_follows_the_truth():
    cells = response(14, 10, 0.15, 8, **LONG)
    result = analysed(cells, every=2, quick=False)
    for group in result.groups:
        true = cells.between(group.start, group.end)
        assert holds(group.corrected.large_turn_frequency, true["large_turn_frequency"], margin=1)
        assert holds(group.corrected.speed, true["speed"], margin=1)
    grades = result.summary()["grades"]
    assert (grades["large_turn_frequency"]["grade"], grades["speed"]["grade"]) == ("poor", "good")


@pytest.mark.parametrize("name", ["bulk-2d-focus", "bulk-3d", "gradient", "planar", "smooth"])
def test_lifelike_cells_are_uniform(data, name):
    tracks = rt.read_tracks(data / "lifelike" / f"{name}.csv")
    summary = quick(tracks, geometry="planar" if name == "planar" else "bulk").summary()
    assert (summary["groups"], summary["changes"], summary["circling_share"]) == ([], [], None)
