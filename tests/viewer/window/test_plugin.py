"""Real napari, worked as a user works it, from opening a file to a saved result."""

import json
import shlex
import shutil
import subprocess
import sys
import threading
from functools import cache

import numpy as np
import pytest
import tifffile
from films import AWKWARD_IDS, film
from matplotlib.colors import to_rgba
from movies import simulated_movie
from PIL import Image
from qtpy.QtGui import QDesktopServices
from qtpy.QtWidgets import QFileDialog

import runtumble as rt
from runtumble.plotting import style
from runtumble.viewer import session as sessions
from runtumble.viewer.qt import canvas
from runtumble.viewer.qt.panel import RECORDING, RESULTS, SPOTS, TRACKS

FPS, PIXEL = 20, 0.5


@cache
def simulated():
    return simulated_movie(12, 60, FPS, swimming={"dims": 2}, stuck=2)


@pytest.fixture
def movie(tmp_path):
    """A simulated movie that states its scales."""
    scales = {"axes": "TYX", "finterval": 1 / FPS, "unit": "um"}
    path, resolution = tmp_path / "cells.tif", (1 / PIXEL, 1 / PIXEL)
    tifffile.imwrite(path, simulated().frames, imagej=True, resolution=resolution, metadata=scales)
    return path


def analyse_quickly(user):
    user.panel.tabs.setCurrentIndex(RECORDING)
    user.press(user.panel.recording_page.fields["quick"])
    user.press(user.panel.analyse_button)
    assert user.message.startswith("Saved in"), user.message
    return user.panel.session.analysis


def click_a_lone_track(user, frame):
    """Click the cell that lies furthest from any other track, and return its track."""
    user.panel.canvas.go_to(frame)
    overlay, scale = user.panel.canvas.overlay, user.layer("Tracks").scale[:0:-1]
    now, past = overlay.between(frame, frame), overlay.between(0, frame)
    apart = np.linalg.norm(overlay.places[now, None] - overlay.places[past], axis=2)
    apart[overlay.track[now, None] == overlay.track[past]] = np.inf
    point = now[apart.min(axis=1).argmax()]
    user.click(overlay.places[point] * scale)
    assert user.panel.canvas.picked == overlay.track[point]
    return int(overlay.track[point])


def check_the_command_repeats(user, cli, tmp_path):
    folder, again = user.panel.session.analysis.folder, tmp_path / "again"
    program, *words, flag, out = shlex.split(user.panel.results_page.command.toPlainText())
    assert (program, flag, out) == ("runtumble", "--out", str(folder))
    outcome = cli(*words, "--out", again)
    assert outcome.code == 0, outcome.stderr
    for name in ("summary.json", "events.csv", "cells.csv", "frames.csv"):
        assert (folder / name).read_bytes() == (again / name).read_bytes(), name


def test_from_a_measured_movie_to_the_commands_result(user, data, cli, tmp_path, monkeypatch):
    panel = user.panel
    user.drop(shutil.copy(data / "movies" / "suspension.mp4", tmp_path))
    for name, value in (("fps", "26,87"), ("pixel_size", 0.4545), ("geometry", "planar")):
        user.enter(panel.recording_page, name, value)
    assert user.layer("suspension.mp4").scale == pytest.approx([1 / 26.87, 0.4545, 0.4545])
    assert len(user.layer("Spots found").data) > 40
    user.press(panel.track_button)
    track = click_a_lone_track(user, 50)
    user.press(panel.tracks_page.reject)
    user.draw_box((15, 20), (295, 450))
    user.press(panel.analyse_button)

    result = rt.load(tmp_path / "suspension-results")
    (chosen,) = result.summary()["choices"]
    assert chosen["rejected"] == [str(track)]
    assert np.min(chosen["region"][0], axis=0) == pytest.approx([15, 20], abs=3)
    analysed = result.frames[result.frames["state"].isin(["run", "tumble"])]
    assert 440 < analysed["y"].max() < 455 < result.frames["y"].max()
    assert b"rejected by hand" in (tmp_path / "suspension-results" / "report.html").read_bytes()
    check_the_command_repeats(user, cli, tmp_path)

    opened = []
    monkeypatch.setattr(QDesktopServices, "openUrl", lambda url: opened.append(url.toLocalFile()))
    user.press(panel.results_page.report)
    assert opened == [str(tmp_path / "suspension-results" / "report.html")]


def test_the_spots_follow_the_frame_and_the_settings(user, movie):
    page = user.panel.spots_page
    user.drop(movie)
    assert user.layer("cells.tif").scale == pytest.approx([1 / FPS, PIXEL, PIXEL])
    user.panel.tabs.setCurrentIndex(SPOTS)
    user.panel.canvas.go_to(30)
    user.wait()
    spots, cells = user.layer("Spots found").data[:, ::-1], simulated().cells
    true = cells.query("frame == 30 and clear")[["x", "y"]].to_numpy()
    assert np.median(np.linalg.norm(true[:, None] - spots, axis=2).min(axis=1)) < 1
    automatic = rt.track(movie).movies[0].settings["cell_size"]
    assert page.fields["cell_size"].value() == pytest.approx(automatic, abs=0.06)
    user.enter(page, "threshold", 900)
    assert len(user.layer("Spots found").data) == 0
    user.press(page.automatic["threshold"])
    assert np.array_equal(user.layer("Spots found").data[:, ::-1], spots)


def test_choices_outlive_tracking_again_and_reopening(user, movie, cli, tmp_path):
    panel = user.panel
    user.drop(movie)
    user.press(panel.track_button)
    track = click_a_lone_track(user, 30)
    where = panel.canvas.overlay.places[panel.canvas.overlay.of_track(track)].mean(axis=0)
    user.press(panel.tracks_page.reject)
    user.draw_box((5, 5), (85, 70))
    panel.tabs.setCurrentIndex(SPOTS)
    user.enter(panel.spots_page, "threshold", 8)
    analysis = analyse_quickly(user)
    frames = analysis.result.frames
    rejected = frames[frames["state"] == "rejected"][["x", "y"]].mean().to_numpy() / PIXEL
    assert rejected == pytest.approx(where, abs=3)
    check_the_command_repeats(user, cli, tmp_path)

    tumbling = np.all(np.isclose(user.layer("Tracks").track_colors, to_rgba(style.TUMBLE)), axis=1)
    assert list(tumbling[:-2]) == list(frames["state"] == "tumble")
    assert tumbling.any()
    panel.pick(int(frames["track"][frames["state"] == "tumble"].iloc[0]))
    events = analysis.result.events.query(f"track == {panel.canvas.picked}")
    assert panel.tracks_page.events.rowCount() == len(events)
    assert len(user.layer("Tumbles").data) >= sum(events["kind"] == "tumble")
    assert not panel.tracks_page.chart.grab().isNull()

    choices = panel.session.choices()
    user.drop(analysis.folder)
    assert panel.session.paths == (movie,)
    assert panel.session.choices() == choices
    assert panel.session.settings == {"threshold": 8, "quick": True}
    assert len(user.layer("Region to keep").data) == 1
    panel.tabs.setCurrentIndex(TRACKS)
    user.press(panel.tracks_page.clear)
    assert panel.results_page.state.text().startswith("Out of date")


def test_unsaved_choices_outlive_the_window(user, movie, tmp_path):
    panel = user.panel
    user.drop(movie)
    user.press(panel.track_button)
    track = click_a_lone_track(user, 30)
    user.press(panel.tracks_page.reject)
    user.draw_box((5, 5), (85, 70))
    choices = panel.session.choices()
    user.viewer.layers.clear()  # as closing does
    user.wait()
    user.drop(movie)
    user.press(panel.track_button)
    assert "Restored your earlier choices" in user.message
    assert (panel.session.choices(), panel.session.rejected) == (choices, {track})
    user.viewer.layers.remove("Region to keep")
    user.wait()
    assert panel.session.regions == {0: []}
    analyse_quickly(user)
    assert not list(tmp_path.glob("*unsaved*"))


def test_a_result_gets_its_movie_when_that_is_dropped(user, movie, tmp_path):
    folder = tmp_path / "far" / "from" / "result"
    rt.analyze(rt.track(movie), quick=True).save(folder)
    user.drop(folder)
    assert "also drop cells.tif" in user.message
    assert not user.panel.analyse_button.isEnabled()
    user.drop(movie)
    assert "cells.tif" in user.viewer.layers
    assert user.panel.session.analysis.folder == folder


def test_the_window_lives_while_a_job_runs_and_can_cancel_it(user, movie, monkeypatch):
    release, ended, went_on = threading.Event(), threading.Event(), []

    def held(paths, settings, progress):
        try:
            progress("Waiting", 1, 4)
            release.wait()
            progress("Waiting", 2, 4)
            went_on.append(True)
        finally:
            ended.set()

    panel = user.panel
    user.drop(movie)
    with monkeypatch.context() as patch:
        patch.setattr(sessions, "tracks_of", held)
        try:
            user.press(panel.track_button, wait=False)
            user.wait_for(panel.worker.progressed)
            assert (panel.stage.text(), panel.bar.value()) == ("Waiting…", 1)
            panel.canvas.go_to(20)
            assert user.viewer.dims.current_step[0] == 20
            user.press(panel.cancel_button)
        finally:
            release.set()
    assert ended.wait(600)
    assert (user.message, went_on, panel.session.tracks) == ("Cancelled.", [], None)
    user.press(panel.track_button)
    assert panel.session.tracks.n_tracks > 5


def test_errors_are_messages_in_the_panels_words(user, tmp_path):
    panel = user.panel
    (tmp_path / "broken.mp4").write_bytes(b"not a movie")
    user.drop(tmp_path / "broken.mp4")
    assert "damaged" in user.message
    (folder := tmp_path / "frames").mkdir()
    for number, frame in enumerate(simulated().frames):
        Image.fromarray(frame).save(folder / f"{number}.png")
    user.drop(folder / "7.png")
    user.press(panel.track_button)
    assert "“Frame rate”" in user.message
    assert "--" not in user.message
    user.enter(panel.recording_page, "fps", "20 fps")
    user.press(panel.track_button)
    assert "must be a positive number" in user.message
    user.enter(panel.recording_page, "fps", 20)
    user.press(panel.track_button)
    assert panel.session.tracks.length_unit == "pixel"


def test_series_channels_and_labels(user, tmp_path):
    frames, cells = simulated().frames[:20], simulated().cells.query("clear and frame < 20")
    masks = np.zeros_like(frames)
    for cell in cells.itertuples():
        y, x = round(cell.y), round(cell.x)
        masks[cell.frame, y - 1 : y + 2, x - 1 : x + 2] = cell.cell + 1
    with tifffile.TiffWriter(path := tmp_path / "wells.ome.tif") as file:
        for series in (frames[::-1], frames):
            file.write(np.stack([series, masks], axis=1), metadata={"axes": "TCYX"})
    page = user.panel.recording_page
    user.drop(path)
    user.enter(page, "series", 2)
    assert np.array_equal(user.layer(path.name).data[3], frames[3])
    user.enter(page, "channel", 2)
    user.press(page.fields["labels"])
    user.panel.canvas.go_to(5)
    user.wait()
    assert len(user.layer("Spots found").data) == len(np.unique(masks[5])) - 1
    user.enter(page, "fps", FPS)
    assert "--series 2" in analyse_quickly(user).command


def test_replicates_of_tracks_in_3d(user, tmp_path, cli, monkeypatch):
    table, panel = film(cells=len(AWKWARD_IDS), seconds=20).to_frame(), user.panel
    table = table.assign(
        track=np.array(AWKWARD_IDS)[table["track"]],
    )
    table.to_csv(first := tmp_path / "day 1.csv", index=False)
    table.assign(x=-table["x"]).to_csv(second := tmp_path / "day 2.csv", index=False)
    user.drop(first, second)
    panel.recordings.setCurrentIndex(1)
    panel.recordings.activated.emit(1)
    panel.tabs.setCurrentIndex(TRACKS)
    user.press(panel.tracks_page.in_3d)
    assert (user.viewer.dims.ndisplay, user.layer("Tracks").ndim) == (3, 4)
    user.press(panel.tracks_page.next)
    user.press(panel.tracks_page.reject)
    user.press(panel.tracks_page.in_3d)

    file = tmp_path / "mine.json"
    for name in ("getSaveFileName", "getOpenFileName"):
        monkeypatch.setattr(QFileDialog, name, lambda *_: (str(file), ""))
    panel.tracks_page.save_clicked.emit()
    assert [x["file"] for x in json.loads(file.read_text())["recordings"]] == ["day 2.csv"]
    user.drop(first)
    panel.tracks_page.load_clicked.emit()
    assert "day 2.csv, which is not among" in user.message
    user.drop(first, second)
    panel.tracks_page.load_clicked.emit()
    user.press(panel.analyse_button)
    result = panel.session.analysis.result
    assert set(result.frames.query("state == 'rejected'")["file"]) == {"day 2.csv"}
    shown = [panel.results_page.values.item(0, column).text() for column in (1, 2)]
    grade = result.summary()["grades"]["speed"]["grade"]
    assert [x.replace("\n", " ") for x in shown] == [str(result.corrected.speed), grade]
    assert panel.tabs.currentIndex() == RESULTS
    check_the_command_repeats(user, cli, tmp_path)


def test_many_tracks_are_drawn_around_the_frame_on_show(user, tmp_path, monkeypatch):
    monkeypatch.setattr(canvas, "_MOST_POINTS", 200)
    film(cells=4, seconds=10).to_frame().to_csv(path := tmp_path / "a.csv", index=False)
    user.viewer.open(path, plugin="runtumble")
    user.wait()
    for frame in (20, user.panel.canvas.overlay.last - 5):
        user.panel.canvas.go_to(frame)
        drawn = user.layer("Tracks").data
        assert len(drawn) < 250
        assert np.count_nonzero(drawn[:, 1] == frame) == 4


def test_deleted_layers_come_back_and_are_used_again(user, movie):
    user.drop(movie)
    user.viewer.layers.clear()
    user.press(user.panel.track_button)
    layers = list(user.viewer.layers)
    assert len(layers) == 7
    user.press(user.panel.track_button)
    assert list(user.viewer.layers) == layers


NO_QT = """
import contextlib, importlib, pkgutil, sys, runtumble
for module in pkgutil.walk_packages(runtumble.__path__, "runtumble."):
    if not module.name.startswith(("runtumble.__main__", "runtumble.viewer.qt.")):
        with contextlib.suppress(ModuleNotFoundError):  # the library of another extra
            importlib.import_module(module.name)
assert 'runtumble.viewer.overlay' in sys.modules
print([name for name in ("napari", "qtpy", "PySide6", "shiboken6") if name in sys.modules])
"""
# Runs `runtumble view`, and closes the window while the movie is being tracked.
CLOSING = """
import napari
from runtumble.cli.app import main
from runtumble.viewer.qt import plugin

def run(run=napari.run):
    panel = plugin.panel_of(napari.current_viewer())
    def step():
        if panel.session and not panel.session.tracks and not panel.worker.busy:
            print(panel.session.settings)
            panel.worker.changed.disconnect(step)
            panel.track()
            napari.current_viewer().close()
    panel.worker.changed.connect(step)
    if not panel.worker.busy:
        from qtpy.QtCore import QTimer
        QTimer.singleShot(0, step)
    run()

napari.run = run
main()
"""


def python(*arguments):
    command = [sys.executable, "-c", *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=600, check=False)
    assert done.returncode == 0, done.stderr
    assert "Traceback" not in done.stderr, done.stderr
    return done.stdout.strip()


def test_nothing_but_the_window_imports_qt():
    assert python(NO_QT) == "[]"


def test_the_command_opens_a_window_and_ends_with_it(movie):
    assert python(CLOSING, "view", movie, "--fps", 25) == "{'fps': 25.0}"
