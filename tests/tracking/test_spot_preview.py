"""Any frame can be read alone, and its preview shows the spots that the tracker would find."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from movie_files import circling
from movie_formats import FPS, WRITERS, Take
from movies import simulated_movie, write_video

from runtumble.io.movies import video
from runtumble.io.movies.random_access import LazyFrames
from runtumble.tracking.detect import detect_spots
from runtumble.tracking.scales import TrackingOptions
from runtumble.tracking.spot_preview import SpotPreview
from runtumble.tracking.track_movie import opened_movie

NUMBERS = np.delete(np.arange(70), [20, 21, 50])


def counted(path):
    """Return an open movie, and the list of the frames that have been decoded from it."""
    movie, decoded = opened_movie(path, TrackingOptions()), []

    def decode(first):
        for frame in movie.decode(first):
            decoded.append(frame.number)
            yield frame

    return replace(movie, decode=decode), decoded


def check_any_frame(path, skips):
    movie, decoded = counted(path)
    in_order = {frame.number: frame.pixels for frame in movie.frames()}
    for number in (max(in_order), 60, 37, 36, 35, 21, 3):
        decoded.clear()
        frames = LazyFrames(movie, max(in_order) + 1)
        assert np.array_equal(frames[number], in_order.get(number, 0 * in_order[0])), number
        assert not skips or len(decoded) < 30
    assert np.array_equal(frames[2:4, :5], [in_order[2][:5], in_order[3][:5]])


@pytest.mark.parametrize("kind", WRITERS)
def test_a_frame_read_alone_is_the_one_read_in_order(kind, tmp_path):
    take = Take(circling(NUMBERS / FPS), NUMBERS, NUMBERS / FPS)
    path, _ = WRITERS[kind](tmp_path, take, np.random.default_rng(0))
    check_any_frame(path, skips=kind != "MP4")  # which has one key frame


@pytest.mark.parametrize(
    ("suffix", "codec", "options", "skips"),
    [
        ("mp4", "libx264", {"bf": "3"}, True),
        ("mkv", "libx264", {"bf": "3", "x264-params": "open-gop=1"}, True),
        ("mp4", "mpeg4", {"bf": "2"}, True),
        ("avi", "mpeg4", {}, True),
        ("avi", "mpeg4", {"bf": "2"}, False),
        ("avi", "libx264", {"bf": "3"}, False),
    ],
)
@pytest.mark.parametrize("large", [False, True])
def test_reordered_videos(suffix, codec, options, skips, large, tmp_path, monkeypatch):
    if large:  # whose stamps are listed from its index
        monkeypatch.setattr(video, "_MOST_SCANNED_BYTES", 0)
    frames = circling(np.arange(70) / FPS)
    path = write_video(tmp_path / f"a.{suffix}", frames, codec=codec, g="12", **options)
    check_any_frame(path, skips)


@cache
def recording():
    frames = simulated_movie(14, 300, swimming={"dims": 2}, shape=(96, 128)).frames.copy()
    frames[::3, 40, 50] = 255  # a hot pixel
    return frames


@pytest.mark.parametrize(
    "given", [{}, {"threshold": 30}, {"cell_size": 7}, {"cells": "dark"}], ids=str
)
def test_the_preview_has_the_trackers_spots(given):
    (movie, decoded), options = counted(recording()), TrackingOptions(**given)
    preview = SpotPreview(LazyFrames(movie, 300))
    preview.spots(0, FPS, TrackingOptions())
    shown = {number: preview.spots(number, FPS, options).xy for number in (3, 9)}
    assert max(decoded) < 150
    found = detect_spots(movie, FPS, options, lambda *_: None).spots
    for number, xy in shown.items():
        assert np.array_equal(xy, found.xy[found.frame == number])
    if not given:  # A later background is made of other samples, so the spots differ a little.
        for number in (200, 290):
            xy, tracked = preview.spots(number, FPS, options).xy, found.xy[found.frame == number]
            apart = np.linalg.norm(xy[:, None] - tracked, axis=2).min(axis=0)
            assert np.mean(apart < 0.5) > 0.8
            assert abs(len(xy) - len(tracked)) <= 2
