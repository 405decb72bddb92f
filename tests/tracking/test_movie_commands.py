"""`track`, `analyze` and `demo` on movies."""

import json
from pathlib import Path

import av
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from movies import simulated_movie, write_video
from PIL import Image

import runtumble as rt
from runtumble.io.movies.tiff import write_stack


@pytest.fixture(scope="module")
def frames():
    return simulated_movie(cells=40, frames=50).frames


@pytest.fixture(autouse=True)
def movie(frames, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_stack(frames, 20, 0.5, Path("a.tif"))


def test_track_writes_what_the_function_gives_and_a_video(cli, frames):
    outcome = cli("track", "a.tif", "--out", "a.csv", "--video", "a.mp4")
    assert "20 frames/s (from the file) and 0.5 µm a pixel (from the file)" in outcome.stdout
    assert "Finding the cells" in outcome.stderr
    assert "Warning" not in outcome.stderr
    expected = rt.track(frames, fps=20, pixel_size=0.5).to_frame()
    pd.testing.assert_frame_equal(pd.read_csv("a.csv"), expected)
    with av.open("a.mp4") as video:
        shown = [frame.to_ndarray(format="rgb24") for frame in video.decode()]
    assert len(shown) == 50
    # Colour lies about each cell, and in little of the rest.
    coloured = np.ptp(shown[30], axis=2) > 40
    places = expected[expected["t"] == 1.5][["y", "x"]].to_numpy() * 2 * len(coloured) / 160
    assert all(
        coloured[y - 3 : y + 4, x - 3 : x + 30].any() for y, x in places.astype(int).clip(3)[:5]
    )
    assert coloured.mean() < 0.1


def test_a_videos_rate_is_doubted_until_it_is_given(cli, frames):
    write_video("a.avi", frames, 25, "rawvideo", "gray")
    found = cli("track", "a.avi", "--out", "a.csv", "--json").json
    assert (found["fps"], found["length_unit"]) == (25, "pixel")
    assert "playback speed" in found["warnings"][0]
    assert rt.read_tracks("a.csv").length_unit == "pixel"
    given = cli("track", "a.avi", "--fps", 20, "--pixel-size", 0.5, "--out", "a.csv", "--json").json
    assert (given["fps"], given["warnings"]) == (20, [])
    assert "overrides the 20" in rt.track("a.tif", fps=10).notices[0]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("track a.tif --out a.tif --force", "never overwritten"),
        ("track a.tif --out a.csv --video a.gif", "end --video in .mp4"),
        ("track table.csv --out a.csv", "is not a movie. If it holds tracks"),
        ("analyze a.tif table.csv", "cannot be replicates"),
        ("analyze a.tif a.tif", "given twice"),
        ("analyze table.csv --cells dark", "--cells is for movies"),
        ("analyze a.tif --columns x=1", "--columns is for tables"),
        ("analyze missing.avi", "no such file"),
    ],
)
def test_mistakes(cli, arguments, message):
    Path("table.csv").write_text("track,t,x,y\n")
    outcome = cli(*arguments.split())
    assert (outcome.code, message in outcome.stderr) == (2, True)
    assert sorted(path.name for path in Path().iterdir()) == ["a.tif", "table.csv"]


def test_analyze_shows_and_keeps_the_tracking_of_replicates(cli, frames):
    write_stack(255 - frames[:, ::-1], 20, 0.5, Path("b&c.tif"))
    summary = cli("analyze", "a.tif", "b&c.tif", "--quick", "--out", "out", "--json").json
    assert [movie["cells"] for movie in summary["input"]["tracking"]] == ["dark", "bright"]
    page = Path("out/report.html").read_text(encoding="utf-8")
    assert page.count('<img src="data:image/jpeg') == page.count('"jpegs":') == 2
    assert "b&c" not in page
    assert "Cells were tracked in 2 movies of 50 frames" in page
    assert "frames/s, 0.5 µm per pixel) were analysed" in page
    assert rt.read_tracks("out/tracks.csv").n_points == summary["input"]["points"]
    ax = rt.load("out").plot("movie", Figure().add_subplot())
    rings = np.concatenate([drawn.get_offsets() for drawn in ax.collections[1::2]])
    points = rt.track("a.tif").to_frame().query("t == 1.25")[["x", "y"]].to_numpy() * 2
    assert np.sort(rings, axis=0) == pytest.approx(np.sort(points, axis=0), abs=0.06)


def test_the_demo_starts_from_a_movie(cli):
    outcome = cli("demo", "--movie", "--quick", "--out", "out")
    summary = json.loads(Path("out/summary.json").read_bytes())
    assert "simulated-movie.tif" in outcome.stdout
    projected = np.pi / 4 * summary["truth"]["speed"]
    assert summary["observed"]["speed"]["value"] == pytest.approx(projected, rel=0.08)
    assert rt.track("out/simulated-movie.tif").n_points == summary["input"]["points"]


def test_lengths_reach_the_table_of_cells_through_a_file(cli):
    cli("track", "a.tif", "--out", "a.csv")
    cli("analyze", "a.csv", "--quick", "--out", "out")
    direct = rt.analyze(rt.track("a.tif"), quick=True).cells["cell_length"]
    assert pd.read_csv("out/cells.csv")["cell_length"].tolist() == pytest.approx(direct.tolist())
    assert direct.median() == pytest.approx(2.5, rel=0.2)
    worded = pd.read_csv("a.csv").assign(cell_length="long")
    assert "cell_length" not in rt.read_tracks(worded).to_frame()


def test_track_draws_what_it_found_but_over_nobodys_file(cli):
    assert cli("track", "a.tif", "--out", "a.csv", "--json").json["picture"] == "a.tracking.png"
    assert np.mean(np.ptp(np.asarray(Image.open("a.tracking.png"))[..., :3], axis=2) > 60) > 0.002
    Path("b.tracking.png").write_text("mine")
    found = cli("track", "a.tif", "--out", "b.csv", "--json").json
    assert (found["picture"], Path("b.tracking.png").read_text()) == (None, "mine")
    assert "was not written" in found["warnings"][0]
    assert Path("b.csv").exists()
