"""Whole experiments, from a sheet to the folder."""

import json
import os
import re
import shutil
import subprocess
from functools import partial
from urllib.parse import unquote
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
import tifffile
from films import film
from matplotlib.figure import Figure
from scipy import stats

import runtumble as rt
from runtumble.experiments import demo_strains, processes, runner, store
from runtumble.quantities.registry import QUANTITIES
from runtumble.report import analysis_page, comparison_page
from runtumble.report.comparison_methods import comparison_methods
from runtumble.tracking import track_movie

SLOW = "=<b>slow</b> $\\x$"
DAYS = {"mon": 1.0, "tue": 1.2, "wed": 0.85}
QUICK = {"quick": True, "workers": 1}


@pytest.fixture(scope="module")
def made(tmp_path_factory, cli):
    """Two strains on three days, with a second recording of one culture and a bad file."""
    folder, rows = tmp_path_factory.mktemp("experiment"), []
    plan = [(strain, day) for strain in ("wt", SLOW) for day in DAYS] + [("wt", "mon")]
    for seed, (strain, day) in enumerate(plan):
        speed = 20 * DAYS[day] * (1 if strain == "wt" else 0.7)
        tracks = film(12, 4, seed, swimmer__speed=speed, swimmer__speed_cv=0.05)
        tracks.to_frame().to_csv(folder / f"{seed}.csv", index=False)
        rows.append((f"{seed}.csv", strain, day, 10 * (strain != "wt")))
    (folder / "bad.csv").write_text("nothing,useful\n1,2\n")
    rows.append(("bad.csv", "wt", "tue", 0))
    sheet = pd.DataFrame(rows, columns=["file", "condition", "day", "value"])
    sheet.to_csv(folder / "sheet.csv", index=False)
    arguments = ["experiment", folder / "sheet.csv", "--quick", "--out", folder / "out"]
    return folder, sheet, cli(*arguments, "--workers", 1, "--json")


@pytest.fixture
def again(made, tmp_path, monkeypatch):
    """Runs a changed sheet on a copy of that folder. It draws nothing, which would be slow."""
    shutil.copytree(made[0], tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(rt.Comparison, "_save", lambda *arguments: None)
    monkeypatch.setattr(analysis_page, "draw_figures", lambda *arguments: {})
    return lambda sheet, **options: rt.experiment(sheet, "out", **QUICK | options)


def speeds(table):
    return table.query("quantity == 'speed'")


def numbers(summary):
    return [summary[key] for key in ("recordings", "replicates", "differences")]


def test_recordings_pool_into_replicates_which_are_compared_within_days(made):
    folder, _, outcome = made
    own = speeds(pd.read_csv(folder / "out/replicates.csv"))
    assert list(own["replicate"]) == [*DAYS, *DAYS]
    together = rt.analyze(rt.read_tracks([folder / "0.csv", folder / "6.csv"]), quick=True)
    assert own["value"].iloc[0] == pytest.approx(together.observed.speed.value, rel=1e-3)
    alone = rt.analyze(rt.read_tracks(folder / "3.csv"), quick=True)
    assert own["value"].iloc[3] == pytest.approx(alone.observed.speed.value, rel=1e-12)
    wt, slow = np.log(own["value"].to_numpy()).reshape(2, 3)
    (found,) = speeds(pd.read_csv(folder / "out/differences.csv")).to_dict("records")
    assert found["p_value"] == pytest.approx(stats.ttest_rel(slow, wt).pvalue)
    assert found["ratio_low"] < 0.7 < found["ratio_high"] < 1
    assert found["verdict"] == "lower"
    assert numbers(outcome.json) == numbers(json.loads((folder / "out/summary.json").read_bytes()))


def test_a_bad_file_is_reported_and_the_rest_are_finished(made, again):
    (failure,) = made[2].json["failed"]
    assert failure["file"] == "bad.csv"
    assert failure["reason"] in made[2].stderr
    assert len(made[2].json["recordings"]) == 7
    with pytest.raises(rt.InputError, match=r"No recording could be compared.*the column columns"):
        again(made[1][-1:])
    lost = again(made[1][::-1].assign(condition=["first", *made[1]["condition"][-2::-1]]))
    assert "No recording of first is left. The reference is wt instead." in lost.warnings


def test_the_folder_holds_what_a_paper_needs(made):
    out = made[0] / "out"
    page = (out / "report.html").read_text(encoding="utf-8")
    assert "<b>slow" not in page
    assert "&lt;b&gt;slow" in page
    assert page.index('id="figure-ratios"') < page.index("<table")
    links = re.findall(r'href="(recordings/.*?)"', page)
    assert [
        rt.load((out / unquote(link)).parent).summary()["input"]["tracks"] for link in links
    ] == [12] * 7
    texts = list(ElementTree.parse(out / "figures/superplot_speed.svg").getroot().itertext())
    assert {"wt", "$\\x$", " mon"} <= {word for text in texts for word in (text, *text.split())}
    assert b"/FontFile2" in (out / "figures/superplot_speed.pdf").read_bytes()  # TrueType
    table = pd.read_csv(out / "recordings.csv")
    assert set(table["condition"]) == {"wt", f"'{SLOW}"}
    assert list(table)[:8] == [
        "condition",
        "replicate",
        "file",
        "kind",
        "quantity",
        "value",
        "low",
        "high",
    ]
    assert set(table["value (sheet)"]) == {0, 10}


def test_one_methods_paragraph_covers_every_step_of_every_recording(made, again):
    page = (made[0] / "out/report.html").read_text(encoding="utf-8")
    (words,) = re.findall(r'<p id="paragraph">(.*?)</p>', page)
    parts = ["The 7 recordings (3D", "In the 84 tracks analysed", "Values were not corrected"]
    parts += ["1 further recording was", "were pooled", "n = 3 per condition", "paired t-test"]
    places = [words.index(part) for part in parts]
    assert places == sorted(places)
    uneven = again(made[1][:7].assign(geometry=["planar", *[""] * 6], replicate=[*"aaaaaab"]))
    words = comparison_methods(uneven._conditions, uneven._summary)
    assert "In 1 of the 7 recordings, cells were taken to swim in a plane" in words
    assert "n = 3 to 4 per condition" in words
    assert ("paired" in words, "a term for each day" in words) == (False, True)


def test_a_recordings_report_is_headed_by_its_place_in_the_sheet(made, tmp_path, monkeypatch):
    def heading(summary, place):
        page = (
            tmp_path / "out" / summary["recordings"][place]["folder"] / "report.html"
        ).read_text("utf-8")
        return re.findall("<h1>(.*?)</h1>", page)

    shutil.copytree(made[0], tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(comparison_page, "draw_comparison", lambda *arguments: {})
    assert heading(made[2].json, 4) == ["=&lt;b&gt;slow&lt;/b&gt; $\\x$, mon: 3.csv"]
    os.rename("0.csv", "new.csv")
    sheet = made[1][:1].assign(file="new.csv", condition="parent")
    summary = rt.experiment(sheet, "out", **QUICK).summary()
    assert (summary["reused"], heading(summary, 0)) == (1, ["parent, mon: new.csv"])


def test_a_group_is_taken_from_new_analyses_as_from_kept_ones(made, again):
    sheet = made[1][:1].assign(every=2)
    new, kept = (again(sheet, group="0 to 2 s").summary() for _ in range(2))
    assert (new["reused"], kept["reused"], numbers(new)) == (0, 1, numbers(kept))
    assert numbers(new) != numbers(again(sheet).summary())


def test_an_unchanged_rerun_analyses_and_draws_nothing(made, cli, monkeypatch):
    monkeypatch.chdir(made[0])
    monkeypatch.setattr(store, "analyze", None)
    monkeypatch.setattr(Figure, "savefig", None)
    outcome = cli("experiment", "sheet.csv", "--quick", "--workers", 1, "--out", "out", "--json")
    assert outcome.json == made[2].json | {"reused": 7}


def test_only_what_changed_is_redone(made, again, tmp_path, monkeypatch):
    sheet = made[1][:7]

    def reused(changed):
        return again(changed).summary()["reused"]

    (tmp_path / "0.csv").rename("renamed.csv")
    sheet = sheet.replace({"0.csv": "renamed.csv", "wt": "wild type"})
    assert reused(sheet.assign(detector="learned", cells="dark")) == 7
    assert reused(sheet.assign(window=["t=0:3", *[""] * 6])) == 6
    film(12, 4, 99).to_frame().to_csv("1.csv", index=False)
    next(tmp_path.glob("out/recordings/2-*/cells.csv")).write_text("cut short")
    assert (reused(sheet), reused(sheet)) == (5, 7)
    for side, wanted in ((100, 0), (100, 1), (200, 0)):
        region = [[[-side, -side], [side, -side], [side, side], [-side, side]]]
        choices = {"format": 1, "recordings": [{"region": region, "length_unit": "µm"}]}
        (tmp_path / "choices.json").write_text(json.dumps(choices))
        assert reused(sheet[:1].assign(choices="choices.json")) == wanted
    monkeypatch.setattr(store, "__version__", "99")
    assert reused(sheet[:1]) == 0


def test_ctrl_c_loses_only_the_recording_in_progress(made, again):
    def interrupt(stage, done, total):
        if stage.startswith("Analysing") and done == 2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        again(made[1][:3], seed=1, progress=interrupt)
    assert again(made[1][:3], seed=1).summary()["reused"] == 2


def test_a_movie_is_tracked_once_whatever_its_analysis(again, monkeypatch):
    frame, y, x = np.mgrid[:40, :64, :160]
    spots = (np.exp(-((x - 15 - 3 * frame) ** 2 + (y - row) ** 2) / 8) for row in (12, 32, 52))
    tifffile.imwrite("movie.tif", (200 * sum(spots)).astype(np.uint8))
    sheet = pd.DataFrame({"file": ["movie.tif"], "condition": "a", "fps": 10, "pixel_size": 0.5})
    wanted = rt.analyze(
        rt.track("movie.tif", fps=10, pixel_size=0.5), geometry="planar", quick=True
    )
    again(sheet)
    with monkeypatch.context() as patch:
        patch.setattr(track_movie, "track", None)
        (recording,) = again(sheet.assign(geometry="planar")).summary()["recordings"]
    kept = rt.load(f"out/{recording['folder']}")
    assert kept.summary() == wanted.summary()
    pd.testing.assert_frame_equal(kept.cells, wanted.cells)
    (rescaled,) = again(sheet.assign(geometry="planar", pixel_size=1)).summary()["recordings"]
    widest = rt.load(f"out/{rescaled['folder']}").frames["x"].max()
    assert widest == pytest.approx(2 * kept.frames["x"].max(), rel=0.01)


def test_a_killed_worker_changes_no_number(made, again, monkeypatch):
    started = []

    class Remembered(subprocess.Popen):
        def __init__(self, *arguments, **options):
            super().__init__(*arguments, **options)
            started.append(self)

    def kill(stage, done, total):
        if stage.startswith("Analysing") and done == 1:
            for process in list(started):
                process.kill()

    sheet = made[1][2:5]
    wanted = again(sheet).summary()
    shutil.rmtree("out")
    monkeypatch.setattr(processes.subprocess, "Popen", Remembered)
    monkeypatch.setattr(runner, "thread_count", lambda: 1)
    found = again(sheet, workers=None, progress=kill).summary()
    assert (numbers(found), found["reused"], found["failed"]) == (numbers(wanted), 0, [])
    assert len(started) == 2
    assert all(process.poll() is not None for process in started)


def test_a_task_that_always_kills_its_process_fails_alone():
    with processes.open_processes(1) as workers:
        deadly, sound = workers.submit(partial(os._exit, 1)), workers.submit(partial(abs, -2))
        assert "died each time" in runner._result_of(workers, deadly)
        assert sound.result() == 2


def test_a_cluster_gives_the_same_numbers(made, again):
    distributed = pytest.importorskip("distributed")
    sheet = made[1][2:5]
    wanted = again(sheet).summary()
    shutil.rmtree("out")
    with distributed.LocalCluster(
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
        protocol="tcp://",
        processes=False,
        n_workers=1,
        threads_per_worker=2,
    ) as cluster:
        found = again(sheet, workers=None, client=cluster.scheduler_address).summary()
    assert (numbers(found), found["reused"]) == (numbers(wanted), 0)


@pytest.mark.parametrize(("days", "words"), [(1, "only one replicate"), (2, "only two replicates")])
def test_too_few_replicates_are_said_to_be_so(made, again, days, words):
    result = again(made[1][made[1]["day"].isin(list(DAYS)[:days])])
    rows = result.differences.set_index("quantity")
    assert rows.loc["run_time", "verdict"] == "too few replicates"
    assert rows.loc["speed", "ratio"] == pytest.approx(0.7, abs=0.05)
    assert np.isnan(rows.loc["speed", "p_value"]) == (days == 1)
    assert any(words in warning for warning in result.warnings)


def test_a_sheet_without_cultures_is_warned_of_and_one_row_is_excluded(made, again):
    sheet = made[1].drop(columns="day").assign(exclude=[*[""] * 7, "no cells"])
    summary = again(sheet).summary()
    assert [each["replicates"] for each in summary["conditions"]] == [4, 3]
    assert "independent culture" in summary["warnings"][0]
    assert (summary["failed"], summary["excluded"]) == (
        [],
        [{"file": "bad.csv", "reason": "no cells"}],
    )


def test_an_outlier_is_pointed_out_and_kept_and_a_copy_is_noticed(made, again):
    assert not any(each["outlier"] for each in made[2].json["recordings"])
    sheet = made[1][:7].assign(pixel_size=[2, *[None] * 6])
    result = again(sheet)
    assert [each["file"] for each in result.summary()["recordings"] if each["outlier"]] == ["0.csv"]
    assert speeds(result.replicates)["value"].iloc[0] == pytest.approx(30, rel=0.1)
    shutil.copy("1.csv", "6.csv")
    assert any("6.csv (wt) and 1.csv (wt)" in warning for warning in again(sheet).warnings)


def test_a_value_that_some_replicates_lack_states_its_n(made, again):
    sheet = made[1][:6].assign(gradient=["x", "x", *[""] * 4])
    table = again(sheet).table.set_index("Quantity")["wt"]
    assert table[QUANTITIES["drift"].title("µm")].endswith(", n = 2")
    assert "n =" not in table["Run speed (µm/s)"]


def test_a_superplot_shows_the_replicates_and_their_mean_at_each_dose(made, again):
    result = again(made[1][:7].assign(condition="wt"), x="value")
    assert result.summary()["reference"] == "wt, value 0"
    ax = result.plot("superplot_speed", Figure().subplots())
    dots = [line for line in ax.lines if line.get_zorder() == 4]
    assert [line.get_ydata()[0] for line in dots] == list(speeds(result.replicates)["value"])
    assert [round(line.get_xdata()[0], -1) for line in dots] == [0] * 3 + [10] * 3
    colours = [line.get_color() for line in dots]
    assert colours[:3] == colours[3:]
    assert len(set(colours)) == 3
    mean = result.summary()["conditions"][1]["observed"]["speed"]
    assert [mean["low"], mean["high"]] in [list(line.get_ydata()) for line in ax.lines]


def test_a_control_that_does_not_swim_is_compared_in_its_motile_fraction(made, again):
    for k in range(3):
        still = film(12, 4, k, swimmer__speed=0, swimmer__diffusion=0.3)
        still.to_frame().to_csv(f"still{k}.csv", index=False)
    control = {"file": [f"still{k}.csv" for k in range(3)], "condition": "motA", "day": list(DAYS)}
    result = again(pd.concat([made[1][:7], pd.DataFrame(control)]))
    rows = result.differences
    own = rows.query("condition == 'motA'")
    assert own[["quantity", "difference", "verdict"]].values.tolist() == [
        ["swimming_share", -1, "lower"]
    ]
    # Only the conditions that have a quantity count in its adjustment.
    assert own["p_adjusted"].item() == pytest.approx(2 * own["p_value"].item())
    assert speeds(rows)["p_adjusted"].item() == speeds(rows)["p_value"].item()
    assert "n/a" in [
        x.get_text() for x in result.plot("superplot_speed", Figure().subplots()).texts
    ]


def test_the_demo_finds_its_slow_strain_and_its_folder_drafts_the_same_sheet(
    again, cli, monkeypatch
):
    monkeypatch.setattr(demo_strains, "_RECORDINGS", 1)
    monkeypatch.setattr(runner, "experiment", partial(runner.experiment, workers=1))
    summary = cli("demo", "--experiment", "--quick", "--out", "demo", "--json").json
    slow = summary["differences"][0]
    assert (slow["quantity"], slow["verdict"]) == ("speed", "lower")
    assert slow["ratio"]["value"] == pytest.approx(0.7, abs=0.08)
    rows = pd.DataFrame(cli("experiment", "demo/simulated", "--json").json["rows"])
    assert rows["condition"][0] == "simulated-wild-type"
    assert (pd.crosstab(rows["condition"], rows["day"]).to_numpy() == np.ones((3, 4))).all()


def test_measured_tracks_run_from_a_sheet(data, again):
    files = [data / f"measured/ecoli-2d-rep{k}.csv" for k in (2, 3, 4)]
    scales = {"fps": 20, "pixel_size": 0.656, "geometry": "planar"}
    sheet = pd.DataFrame({"file": files, "condition": "HCB33", "replicate": [2, 3, 4], **scales})
    (condition,) = again(sheet).summary()["conditions"]
    assert condition["replicates"] == 3
    # Their steps have a median speed of 22 to 25 µm/s, with those in tumbles.
    assert 23 < condition["observed"]["speed"]["value"] < 30


def test_the_commands_scales_fill_a_draft_and_the_empty_cells_of_a_sheet(made, again, cli):
    os.mkdir("two")
    for name in ("0.csv", "1.csv"):
        shutil.copy(name, "two")
    assert "must be a positive" in cli("experiment", "two", "--pixel-size", -1).stderr
    cli("experiment", "two", "--pixel-size", 2, "--geometry", "planar")
    sheet = pd.read_csv("two/sample-sheet.csv")
    assert sheet[["pixel_size", "geometry"]].values.tolist() == [[2, "planar"]] * 2
    sheet.assign(pixel_size=[2, None], geometry=None).to_csv("two/sample-sheet.csv", index=False)
    flags = ["--pixel-size", 3, "--quick", "--workers", 1, "--json"]
    summary = cli("experiment", "two/sample-sheet.csv", *flags).json
    assert any(text.startswith("0.csv: The given pixel") for text in summary["recording_warnings"])
    found = summary["recordings"]
    before, after = (
        np.array([each["observed"]["speed"]["value"] for each in own])
        for own in ([made[2].json["recordings"][k] for k in (0, 2)], found)
    )
    assert after / before == pytest.approx([2, 3], rel=0.02)
