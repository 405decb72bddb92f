"""What the viewer does without a window, and what `runtumble view` says if it cannot open one."""

import zipfile
from fnmatch import fnmatch
from pathlib import Path

import numpy as np
import pytest
import tifffile
from matplotlib.colors import rgb_to_hsv, to_rgb
from movie_files import circling, write_micro_manager
from movie_formats import FPS, PIXEL, WRITERS, Take

import runtumble as rt
from runtumble.cli import view
from runtumble.io.movies.signatures import FORMATS
from runtumble.io.trackers.recognise import TRACK_SUFFIXES
from runtumble.viewer import session as sessions
from runtumble.viewer.overlay import CATEGORIES, Overlay

BOX = np.array([[2.0, 3], [60, 3], [60, 58], [2, 58]])  # pixels


def quiet(stage, done, total):
    pass


def tracked(path, **settings):
    session = sessions.open_session([path], settings)
    session.adopt(sessions.tracks_of(session.paths, session.settings, quiet), session.settings)
    return session


def test_without_the_extra_one_line_gives_the_command(cli, monkeypatch):
    monkeypatch.setattr(view, "find_spec", lambda name: None)
    outcome = cli("view", "movie.avi")
    assert (outcome.code, outcome.stderr.count("\n")) == (1, 1)
    assert 'pip install "runtumble[napari]"' in outcome.stderr


def test_without_a_screen_one_line_says_so(cli, monkeypatch):
    monkeypatch.setattr(view, "find_spec", lambda name: True)
    monkeypatch.setattr(view.sys, "platform", "linux")
    for name in ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM"):
        monkeypatch.delenv(name, raising=False)
    assert "needs a screen" in cli("view").stderr


def test_napari_offers_the_plugin_for_every_suffix():
    manifest = Path(sessions.__file__).with_name("napari.yaml").read_text(encoding="utf-8")
    patterns = manifest.partition("filename_patterns")[2].split('"')[1::2]
    for suffix in (*TRACK_SUFFIXES, *(suffix for kind in FORMATS for suffix in kind.suffixes)):
        assert any(fnmatch(f"a{suffix}", pattern) for pattern in patterns), suffix


def test_only_a_tumble_is_orange():
    hues = {category.label: 360 * rgb_to_hsv(to_rgb(category.colour))[0] for category in CATEGORIES}
    oranges = [label for label, hue in hues.items() if 10 < hue < 50]
    assert oranges == ["Tumble"]
    assert len({category.colour for category in CATEGORIES}) == len(CATEGORIES)


@pytest.mark.parametrize("kind", ["OME-TIFF", "numbered images"])
def test_tracks_lie_on_their_cells_though_frames_were_dropped(kind, tmp_path):
    numbers = np.delete(np.arange(70), [*range(10, 13), 30, 31, 50])
    take = Take(circling(numbers / FPS), numbers, numbers / FPS)
    (folder := tmp_path / "movie").mkdir()
    path, options = WRITERS[kind](folder, take, np.random.default_rng(0))
    session = tracked(path, **options)
    overlay, frames = Overlay(session, 0), session.movies[0].frames
    assert session.scales(0)[1] == pytest.approx([PIXEL, PIXEL])
    assert overlay.last == len(frames) - 1
    background = np.median(take.frames)
    for frame, (x, y) in zip(overlay.frame, np.rint(overlay.places).astype(int), strict=True):
        assert abs(frames[frame][y, x] - background) > 60


def simulated_file(path, rate=1):
    tifffile.imwrite(path, circling(rate * np.arange(40) / FPS))
    return path


def drafts(folder):
    return sorted(path.name for path in folder.glob("*unsaved*"))


def test_unsaved_choices_come_back_until_they_are_saved(tmp_path):
    path = simulated_file(tmp_path / "a [1].tif")
    first = sessions.open_session([path], {})
    first.regions[0] = [BOX]  # before there are tracks, or any scale
    first.keep_draft()
    second = tracked(path, fps=FPS, pixel_size=0.3)
    assert second.regions[0][0] == pytest.approx(BOX)
    second.rejected.add(1)
    second.keep_draft()
    assert drafts(tmp_path) == ["a [1].tif.unsaved-choices.json"]
    third = tracked(path, fps=FPS)
    assert (third.rejected, len(third.regions[0])) == ({1}, 1)
    third.save_choices(tmp_path / "mine.json")
    third.keep_draft()
    assert drafts(tmp_path) == []
    assert tracked(path, fps=FPS).rejected == set()


def test_unsaved_choices_of_another_recording_are_left_alone(tmp_path):
    for rate in (1, 1.5):  # The file is replaced by another of the same name.
        session = tracked(simulated_file(tmp_path / "a.tif", rate), fps=FPS)
        assert session.rejected == set()
        session.rejected.add(0)
        session.keep_draft()
    assert len(drafts(tmp_path)) == 2


def test_a_file_of_one_stage_position_shows_that_position(tmp_path):
    times = np.arange(8) / FPS
    frames = np.concatenate([circling(times), circling(3 * times)])
    pictures = [(p, 0, t, f"b_MMStack_Pos{p}") for p in range(2) for t in range(8)]
    paths = write_micro_manager(tmp_path, pictures, frames, np.tile(times, 2))
    session = sessions.open_session(paths, {})
    assert np.array_equal([movie.frames[7] for movie in session.movies], frames[[7, 15]])
    assert session.settings == {}


def test_another_channel_is_saved_in_a_new_folder_at_the_chosen_place(tmp_path):
    path = tmp_path / "a.tif"
    frames = circling(np.arange(8) / FPS)
    tifffile.imwrite(path, np.stack([frames] * 2, 1), imagej=True, metadata={"axes": "TCYX"})
    session = sessions.open_session([path], {})
    session.folder = tmp_path / "elsewhere" / "a-results"
    session.folder.mkdir(parents=True)
    session.change_movies(*sessions.open_movies([path], {"channel": 2}))
    assert session.folder == tmp_path / "elsewhere" / "a-results-2"


def test_a_reopened_result_keeps_each_choice_with_its_replicate(tmp_path):
    paths = [simulated_file(tmp_path / name, rate) for name, rate in (("b.tif", 1), ("a.tif", 1.5))]
    settings = {"fps": FPS, "pixel_size": 0.3, "geometry": "planar", "quick": True}
    session = sessions.open_session(paths, settings)
    session.adopt(sessions.tracks_of(paths, session.settings, quiet), session.settings)
    session.regions[1], session.rejected = [BOX], {0}
    again = sessions.open_session([sessions.analysis_of(session)(quiet).folder], {})
    assert (again.paths, again.settings) == (session.paths, session.settings)
    assert again.choices() == session.choices()
    assert again.regions[1][0] == pytest.approx(BOX)


def test_tracks_lie_on_their_cells_in_replicates_with_other_pixels(tmp_path):
    frames, paths = circling(np.arange(40) / FPS), [tmp_path / "a.tif", tmp_path / "b.tif"]
    for path, resolution in zip(paths, [(2, 2), (4, 3)], strict=True):
        scales = {"axes": "TYX", "unit": "um", "finterval": 1 / FPS}
        tifffile.imwrite(path, frames, imagej=True, resolution=resolution, metadata=scales)
    session = sessions.open_session(paths, {})
    session.adopt(sessions.tracks_of(paths, {}, quiet), {})
    assert Overlay(session, 1).places == pytest.approx(Overlay(session, 0).places)


def test_a_result_of_the_first_release_opens(tmp_path):
    zipfile.ZipFile(Path(__file__).parents[1] / "analysis" / "format-1.zip").extractall(tmp_path)
    summary = next(tmp_path.rglob("summary.json"))
    session, result = sessions.open_session([summary], {}), rt.load(summary.parent)
    overlays = [Overlay(session, index) for index in range(len(session.names))]
    assert sum(len(each.points) for each in overlays) == len(result.frames)
    events = [x.details(track).events for x in overlays for track in np.unique(x.track)]
    assert sum(map(len, events)) == len(result.events)
    assert session.analysis_is_current


def test_the_command_is_quoted():
    options = {"gradient": "-y", "quick": True, "pixel_size": 0.5}
    command = sessions.command_of([Path("day 1.csv")], options).replace('"', "'")
    assert command == "runtumble analyze 'day 1.csv' --gradient=-y --quick --pixel-size 0.5"
