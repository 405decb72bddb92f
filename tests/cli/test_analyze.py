"""`analyze`, `demo` and `compare`, as a user runs them."""

import hashlib
import json

import pandas as pd
import pytest
from films import awkward_folder, climbing, film

import runtumble as rt
from runtumble.plotting import style

OUTPUTS = {"report.html", "events.csv", "swimmer.toml", "summary.json"}


@pytest.fixture(autouse=True)
def workplace(tmp_path, tmp_path_factory, monkeypatch):
    awkward_folder(tmp_path_factory)  # shared with other tests, so made with real figures
    monkeypatch.chdir(tmp_path)
    # Other tests draw the figures, which takes most of a run's time.
    monkeypatch.setattr(style, "render", lambda figure, kind: b"")


def test_measured_3d_tracks_give_a_swimmer_that_can_be_analysed_in_turn(cli, data, tmp_path):
    source, out = data / "measured" / "ecoli-3d.csv", tmp_path / "runtumble-results"
    summary = cli("analyze", source, "--quick", "--json").json
    assert (summary["input"]["tracks"], summary["input"]["points"]) == (275, 30_311)
    assert {path.name for path in out.iterdir()} > OUTPUTS
    assert json.loads((out / "summary.json").read_bytes()) == summary
    assert (
        (out / "events.csv")
        .read_text()
        .startswith("track,kind,start,end,angle_deg,speed,complete,subkind,x,y,z,heading_deg,")
    )
    checksum = hashlib.sha256(source.read_bytes()).hexdigest()
    assert checksum.encode() in (out / "report.html").read_bytes()

    assert cli("simulate", out / "swimmer.toml", "--cells", 60, "--out", "swum.csv").code == 0
    again = cli("analyze", "swum.csv", "--quick", "--json").json
    speeds = [each["observed"]["speed"] for each in (summary, again)]
    assert max(speed["low"] for speed in speeds) < min(speed["high"] for speed in speeds)


def test_measured_2d_replicates(cli, data, tmp_path):
    files = sorted((data / "measured").glob("ecoli-2d-*.csv"))
    options = ["--fps", 20, "--pixel-size", 0.656, "--geometry", "planar", "--quick"]
    outcome = cli("analyze", *files, *options, "--out", "wild-type")
    assert "115 tracks in 3 replicates, 20,707 points, 2D, 20 frames/s" in outcome.stdout
    assert "Run time (s)" in outcome.stdout
    assert "The cells circle both ways" in " ".join(outcome.stdout.split())
    out = tmp_path / "wild-type"
    assert {path.name for path in out.iterdir()} > OUTPUTS
    assert "0.656 µm per pixel".encode() in (out / "report.html").read_bytes()

    spots = pd.read_csv(files[0], skiprows=[1, 2, 3])
    states = pd.read_csv(out / "frames.csv").query(f"file == '{files[0].name}'")
    joined = spots.merge(states, left_on="ID", right_on="row")
    assert len(joined) == 3358
    assert (joined["TRACK_ID"] == joined["track"]).all()


@pytest.mark.parametrize(
    ("content", "options", "words"),
    [
        (None, [], "tracks.csv: no such file"),
        ("track,t,x,y\n", [], "no tracks"),
        ("track,frame,x,y\n1,0,0,0\n1,1,1,0\n", [], "--fps"),
        (None, ["--detector", "extrem"], "Did you mean 'extrema'"),
    ],
)
def test_bad_input_gets_one_clear_message(cli, tmp_path, content, options, words):
    if content:
        (tmp_path / "tracks.csv").write_text(content)
    outcome = cli("analyze", "tracks.csv", "--json", *options)
    assert (outcome.code, outcome.stdout) == (2, "")
    assert words in outcome.stderr.splitlines()[-1]
    assert not (tmp_path / "runtumble-results").exists()


def test_with_too_few_tumbles_the_rest_is_still_written(cli, tmp_path):
    film(3, seconds=2).to_frame().rename(columns={"track": "Bug"}).to_csv("few.csv", index=False)
    options = ["--columns", "track=Bug", "--detector", "extrema", "--remove-drift", "--seed", 4]
    outcome = cli("analyze", "few.csv", *options, "--measure", "sphere", "--json")
    assert "too few tumbles" in outcome.stderr
    assert outcome.json["fit"]["delta"] is None
    assert outcome.json["observed"]["speed"]["value"] > 0
    chosen = {"detector": "extrema", "remove_drift": True, "seed": 4, "measure": "sphere"}
    assert outcome.json["settings"].items() > chosen.items()
    assert {path.name for path in (tmp_path / "runtumble-results").iterdir()} > OUTPUTS


def test_targets_are_checked_before_the_work(cli, tmp_path):
    film(1, seconds=1).to_frame().to_csv("one.csv", index=False)
    (tmp_path / "report.html").write_text("mine")
    refused = cli("analyze", "one.csv", "--out", ".")
    assert refused.code == 2
    assert "Reading" not in refused.stderr
    assert cli("analyze", "one.csv", "--out", ".", "--force").code == 0
    assert "is an input" in cli("analyze", "frames.csv", "--out", ".", "--force").stderr


def test_the_demo_shows_the_truth_and_comes_near_it(cli, tmp_path):
    outcome, out = cli("demo"), tmp_path / "runtumble-demo"
    summary = json.loads((out / "summary.json").read_bytes())
    assert all(summary["corrected"][key] for key in ("speed", "run_time", "turn_angle_deg"))
    for key, estimate in filter(all, summary["corrected"].items()):
        truth = summary["truth"][key]
        assert abs(estimate["value"] - truth) < 0.75 * (estimate["high"] - estimate["low"])  # 3 se
    for text in (outcome.stdout, (out / "report.html").read_text(encoding="utf-8")):
        assert all(word in text for word in ("simulated", "Truth", "Corrected", "0.860"))
    assert len(pd.read_csv(out / "simulated-tracks.csv")) == summary["input"]["points"]


def test_a_gradient_and_windows_reach_the_analysis(cli):
    rt.simulate(climbing()).tracks.to_frame().to_csv("climb.csv", index=False)
    options = ["--gradient", "-x", "--window", "t=1:", "--window", "z=:90", "--quick"]
    outcome = cli("analyze", "climb.csv", *options)
    result = rt.load("runtumble-results")
    assert result.summary()["settings"]["window"] == {"t": [1, None], "z": [None, 90]}
    assert str(result.observed.drift) in outcome.stdout
    assert "swim down the gradient (-x)" in " ".join(outcome.stdout.split())
    assert "Warning" not in outcome.stderr
    assert len(outcome.stdout.splitlines()) <= 24


def test_compare(cli, tmp_path, tmp_path_factory):
    folder = awkward_folder(tmp_path_factory)
    assert "too few replicates" in cli("compare", folder, folder).stdout
    table = pd.read_csv(tmp_path / "runtumble-comparison" / "differences.csv")
    assert list(table["difference"]) == [0] * len(table)
    assert len(cli("compare", folder, folder, "--json").json["differences"]) == len(table) >= 8
    assert cli("compare", folder, folder, "--paired", "--json").json["paired"]
    paper = pd.read_csv(tmp_path / "runtumble-comparison" / "table.csv", index_col="Quantity")
    assert paper.loc["Run speed (µm/s)", "Kind"] == "observed"
    assert "holds an analysis" in cli("compare", folder, folder, "--out", folder).stderr
    assert "two or more" in cli("compare", folder).stderr
    assert "not from `runtumble analyze`" in cli("compare", folder, "runtumble-comparison").stderr


def test_a_window_in_z_is_in_micrometres_when_z_counts_slices(cli):
    table = film(8, seconds=4).to_frame()
    table.assign(z=table["z"] / 4).to_csv("slices.csv", index=False)
    table.to_csv("true.csv", index=False)
    options = ["--window", "z=-20:20", "--pixel-size", 1, "--quick", "--json"]
    true = cli("analyze", "true.csv", *options, "--z-step", 1).json["observed"]
    sliced = cli("analyze", "slices.csv", *options, "--z-step", 4).json["observed"]
    assert sliced["speed"] == pytest.approx(true["speed"])
    assert sliced["speed"]["value"] == pytest.approx(20, rel=0.25)


def test_both_commands_compare_the_same_stretch_of_time(cli, tmp_path):
    rows = ["file,condition,every"]
    for seed, name in enumerate("ab"):
        film(10, seconds=4, seed=seed).to_frame().to_csv(f"{name}.csv", index=False)
        assert cli("analyze", f"{name}.csv", "--every", 2, "--quick", "--out", name).code == 0
        rows.append(f"{name}.csv,{name},2")
    (tmp_path / "sheet.csv").write_text("\n".join(rows), encoding="utf-8")
    late = [rt.load(name).group("2 to 4 s").observed.speed.value for name in "ab"]
    for command in (["compare", "a", "b"], ["experiment", "sheet.csv", "--quick", "--workers", 1]):
        differences = cli(*command, "--group", "2 to 4 s", "--json").json["differences"]
        (speed,) = (row for row in differences if row["quantity"] == "speed")
        assert speed["ratio"]["value"] == pytest.approx(late[1] / late[0])
