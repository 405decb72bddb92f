"""What the viewer does without a window, and what `runtumble view` says if it cannot open one."""

import zipfile
from fnmatch import fnmatch
from pathlib import Path

import numpy as np
import pytest
from matplotlib.colors import rgb_to_hsv, to_rgb
from movie_files import circling
from movie_formats import FPS, PIXEL, WRITERS, Take

import runtumble as rt
from runtumble.cli import view
from runtumble.io.movies.signatures import FORMATS
from runtumble.io.trackers.recognise import TRACK_SUFFIXES
from runtumble.viewer import session as sessions
from runtumble.viewer.overlay import LOOKS, Overlay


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
    hues = {look.label: 360 * rgb_to_hsv(to_rgb(look.colour))[0] for look in LOOKS}
    oranges = [label for label, hue in hues.items() if 10 < hue < 50]
    assert oranges == ["Tumble"]
    assert len({look.colour for look in LOOKS}) == len(LOOKS)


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
