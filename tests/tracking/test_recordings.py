"""Recordings that skip, repeat or misstate something still give the cells' true speed.

In each simulated movie, four cells circle at 20 µm/s in pixels of 0.5 µm.
"""

import json
from pathlib import Path

import av
import numpy as np
import pandas as pd
import pytest
import tifffile
from movie_files import circling, speed_of, write_micro_manager, write_ome, write_timed_video
from movies import simulated_movie, write_video
from PIL import Image

import runtumble as rt

EVEN = np.arange(60) / 20
SCALES = {"fps": 20, "pixel_size": 0.5}
IMAGEJ = {"axes": "TYX", "finterval": 0.05}


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def check(tracks, times, fps, *notices, speed=20):
    """Assert that the cells were seen at these times and their speed, with only these notices."""
    assert tracks.fps == pytest.approx(fps, rel=2e-3)
    assert speed_of(tracks) == pytest.approx(speed, rel=0.015)
    assert np.unique(tracks.t) == pytest.approx(times - times[0], abs=0.25 / fps)
    assert tracks.n_points == 4 * len(times)
    assert len(tracks.notices) == len(notices), tracks.notices
    assert all(text in notice for text, notice in zip(notices, tracks.notices, strict=True))


def kept(count, share, seed=0):
    """Return the numbers of the frames that are left when a share is dropped at random."""
    lost = np.random.default_rng(seed).choice(np.arange(3, count - 3), round(share * count), False)
    return np.delete(np.arange(count), lost)


def test_a_few_frames_stored_twice_take_no_time():
    stored = np.sort([*range(60), 11, 30, 47])
    tracks = rt.track(write_video("a.mp4", circling(EVEN)[stored], crf="20"), **SCALES)
    check(tracks, EVEN, 20, "Left out 3 frames that only repeated")


def test_repeats_that_stand_in_for_dropped_frames_are_gaps():
    taken = kept(60, 0.1)
    stored = taken[np.searchsorted(taken, np.arange(60), side="right") - 1]
    tracks = rt.track(write_video("a.mp4", circling(EVEN)[stored], crf="20"), **SCALES)
    check(tracks, EVEN[taken], 20, "in place of missing ones")


@pytest.mark.parametrize("given", ["stored", "camera"])
@pytest.mark.parametrize("camera", [15, 20, 24])
def test_a_slower_camera_stored_at_30_by_repeats(camera, given):
    times = np.arange(4 * camera) / camera
    path = write_video("a.mp4", circling(times)[np.arange(120) * camera // 30], 30, crf="23")
    tracks = rt.track(path, fps=30 if given == "stored" else camera, pixel_size=0.5)
    check(tracks, times, camera, f"took {camera} frames/s, which were stored as 30.")


@pytest.mark.parametrize("spacing", [1.5, 2])
def test_a_slower_camera_stored_at_30_by_empty_frames(spacing):
    times, places = np.arange(61) * spacing / 30, [int(spacing * i) for i in range(61)]
    path = write_video("a.avi", circling(times), 30, "mpeg4", times=places, qmax="2")
    check(rt.track(path, fps=30, pixel_size=0.5), times, 30 / spacing)


def test_cells_that_fade_until_compression_freezes_them_keep_the_rate():
    times = np.arange(150) / 20
    frames = circling(times, contrast=120 * np.exp(-times), noise=0.5)
    tracks = rt.track(write_video("a.mp4", frames, crf="28"), **SCALES)
    assert tracks.fps == 20
    assert speed_of(tracks) == pytest.approx(20, rel=0.03)
    assert any("No moving cell was tracked from" in notice for notice in tracks.notices)


@pytest.mark.parametrize("name", ["a.ome.tif", "a.mp4", "a.mkv"])
@pytest.mark.parametrize(
    ("times", "notice"),
    [
        (EVEN + 4.013 * (EVEN > 1.5), "1 pause, of 4 s"),
        (kept(100, 0.3) / 20, "lacks 30 of its 100 frames"),
        (np.delete(EVEN, np.s_[3::5]), "lacks 12 of its 60 frames"),
    ],
    ids=["pause", "dropped", "every fifth"],
)
def test_pauses_and_dropped_frames_are_gaps(name, times, notice):
    if name.endswith("tif"):
        tracks = rt.track(write_ome(Path(name), circling(times), times))
    else:
        tracks = rt.track(write_timed_video(Path(name), circling(times), times), **SCALES)
    assert (tracks.fps, len(tracks.notices)) == (20, 1)
    assert notice in tracks.notices[0]
    assert speed_of(tracks) == pytest.approx(20, rel=0.015)
    assert np.unique(tracks.t) == pytest.approx(times, abs=0.025)


def test_a_given_rate_sets_the_scale_and_gaps_stay_gaps():
    times = kept(60, 0.2) / 20
    tracks = rt.track(write_ome(Path("a.ome.tif"), circling(times), times), fps=40)
    check(tracks, times / 2, 40, "overrides the 20", "lacks 12", speed=40)


def test_a_late_first_frame_does_not_lower_the_rate():
    times = EVEN + 0.8 * (EVEN > 0)
    tracks = rt.track(write_ome(Path("a.ome.tif"), circling(times), times))
    assert (tracks.fps, tracks.t.min()) == pytest.approx((20, 0.85))
    assert speed_of(tracks) == pytest.approx(20, rel=0.015)


@pytest.mark.parametrize("name", ["a.mp4", "a.csv"])
@pytest.mark.parametrize(("first", "then"), [(30, 24), (30, 15), (20, 33), (40, 10)])
def test_a_rate_that_changes(name, first, then):
    times = np.append(np.arange(2 * first) / first, 2 + np.arange(4 * then) / then)
    if name == "a.mp4":
        path = write_timed_video(Path(name), circling(times), times, first)
        tracks = rt.track(path, fps=first, pixel_size=0.5)
    else:
        rows = [(cell, t, 16 * t, 12 * t + 9 * cell) for cell in range(4) for t in times]
        tracks = rt.read_tracks(pd.DataFrame(rows, columns=["track", "t", "x", "y"]))
    assert "rate" in tracks.notices[0]
    assert tracks.t.max() > 5.8
    for part in (tracks.t < 2, tracks.t > 2):
        assert speed_of(tracks, part) == pytest.approx(20, rel=0.03)


@pytest.mark.parametrize(
    "stamps",
    [
        np.arange(100) // 4 / 5 + np.arange(100) % 4 / 1000,
        np.arange(100) // 20 + np.arange(100) % 20 / 5000,
        np.arange(100) // 2 / 10 + np.arange(100) % 2 / 50,
        np.arange(100) // 20,
    ],
    ids=["fours", "twenties", "pairs", "whole seconds"],
)
def test_stamps_that_come_in_bursts_give_only_the_rate(stamps):
    times = np.arange(100) / 20
    check(rt.track(write_ome(Path("a.ome.tif"), circling(times), stamps)), times, 20)


def test_short_clips_with_real_waits_between_them_are_not_bursts():
    times = np.arange(100) / 20 + np.arange(100) // 20 * 3.9
    check(rt.track(write_ome(Path("a.ome.tif"), circling(times), times)), times, 20, "4 pauses")


def test_cells_that_get_under_way_are_not_repeated_frames():
    swum = np.cumsum(np.minimum(np.arange(60) / 5, 1) ** 2) / 20
    tracks = rt.track(circling(swum), **SCALES)
    assert (tracks.n_points, tracks.notices) == (240, ())


def test_frames_beyond_the_header_and_missing_first_ones_are_said():
    with tifffile.TiffWriter("a.tif") as file:
        file.write(circling(EVEN[:30]))
        file.write(circling(EVEN[30:]))
    check(rt.track("a.tif", **SCALES), EVEN, 20, "holds 60 frames, though its header describes 30")
    pictures = [(0, 0, t, "b") for t in range(3, 60)]
    (path,) = write_micro_manager(Path(), pictures, circling(EVEN[3:]), EVEN[3:])
    check(rt.track(path), EVEN[3:], 20, "lacks 3 frames at its start")


def test_a_file_that_lost_its_description_with_its_end_is_called_cut_short():
    path = write_ome(Path("a.ome.tif"), circling(EVEN), EVEN)
    path.write_bytes(path.read_bytes()[:100_000])
    with pytest.raises(rt.InputError, match="cut short"):
        rt.track(path)


def test_a_video_that_drops_every_other_frame_from_half_way():
    places = np.append(np.arange(60), np.arange(60, 120, 2))
    path = write_video("a.avi", circling(places / 20), 20, "mpeg4", times=list(places), qmax="2")
    check(rt.track(path, **SCALES), places / 20, 20, "as the rate falls to 10 frames/s")


def test_pixels_that_are_not_square():
    frames = circling(EVEN, aspect=4 / 3)
    path = write_timed_video(Path("a.mp4"), frames, EVEN, aspect=4 / 3)
    check(rt.track(path, **SCALES), EVEN, 20, "1.333 times as wide as high")
    path = write_ome(Path("a.ome.tif"), frames, EVEN, pixel_size=(2 / 3, 0.5))
    check(rt.track(path), EVEN, 20)


@pytest.mark.parametrize("part", [0, 1])
def test_a_series_that_micro_manager_split_is_one_movie(part):
    pictures = [(0, 0, t, "a_MMStack" + "_1" * (t >= 35)) for t in range(60)]
    paths = write_micro_manager(Path(), pictures, circling(EVEN), EVEN)
    check(rt.track(paths[part]), EVEN, 20)


def test_still_cells_keep_their_times_though_frames_were_dropped():
    movie = simulated_movie(8, 60, swimming={"dims": 2}, stuck=4, debris=0)
    Path("frames").mkdir()
    kept = np.delete(np.arange(60), [10, 11, 30])
    for number in kept:
        Image.fromarray(movie.frames[number]).save(f"frames/{number}.png")
    tracks = rt.track("frames", fps=20)
    still = tracks.track_index >= tracks.n_tracks - tracks.movies[0].settings["still_cells"]
    assert np.array_equal(np.unique(tracks.frame[still]), kept)


def test_the_video_rings_its_cells_after_repeated_frames(cli):
    stored = np.sort([*range(40), 5, 9, 16, 18])
    tifffile.imwrite("a.tif", circling(EVEN)[stored])
    assert cli("track", "a.tif", "--fps", 20, "--out", "a.csv", "--video", "a.mp4").code == 0
    with av.open("a.mp4") as video:
        *_, last = (frame.to_ndarray(format="rgb24") for frame in video.decode())
    coloured, zoom = np.ptp(last, axis=2) > 40, len(last) / 64
    table = pd.read_csv("a.csv")
    cells = table[table["t"] == table["t"].max()].filter(regex="^[xy]").to_numpy()
    assert len(cells) == 4
    rings = np.argwhere(coloured)[:, ::-1]
    assert all(np.hypot(*(rings - zoom * (cell + 0.5)).T).min() < 8 for cell in cells)


def test_stage_positions_in_files_of_their_own(cli):
    pictures = [(p, 0, t, f"b_MMStack_Pos{p}") for p in range(2) for t in range(60)]
    frames = np.concatenate([circling(EVEN), circling(EVEN / 2)])
    paths = write_micro_manager(Path(), pictures, frames, np.tile(EVEN, 2))
    assert cli("info", paths[0], "--json").json["series"] == 2
    check(rt.track(paths[0]), EVEN, 20)
    check(rt.track(paths[0], series=2), EVEN, 20, speed=10)
    check(rt.track(paths[1]), EVEN, 20, speed=10)


@pytest.mark.parametrize("part", [0, 1])
def test_channels_in_files_of_their_own(part):
    pictures = [(0, c, t, f"chan_C{c}") for c in range(2) for t in range(60)]
    frames = np.concatenate([circling(EVEN), circling(EVEN / 2)])
    paths = write_micro_manager(Path(), pictures, frames, np.tile(EVEN, 2))
    check(rt.track(paths[part], channel=1), EVEN, 20)
    check(rt.track(paths[part], channel=2), EVEN, 20, speed=10)


def test_a_plane_that_the_description_lacks_is_a_gap():
    present = np.delete(np.arange(60), 25)
    pictures = [(0, 0, t, "a") for t in present]
    (path,) = write_micro_manager(Path(), pictures, circling(EVEN[present]), EVEN[present])
    check(rt.track(path), EVEN[present], 20, "lacks 1 of its 60")


def test_single_images_with_elapsed_times_outrank_the_interval_asked_for():
    Path("a").mkdir()
    for number, frame in enumerate(circling(EVEN)):
        notes = {"Info": json.dumps({"ElapsedTime-ms": 300 + 50 * number})}
        name = f"a/img_channel000_position000_time{number:09}_z000.tif"
        tifffile.imwrite(name, frame, imagej=True, metadata={"finterval": 0.01} | notes)
    check(rt.track("a", pixel_size=0.5), EVEN, 20, "header states 100 frames/s")


@pytest.mark.parametrize(
    ("times", "fps", "name", "notices"),
    [
        (
            np.arange(60) / 29.7,
            29.7,
            lambda t: f"{pd.Timestamp(59.2 + t, unit='s'):%H-%M-%S.%f}"[:-3],
            [],
        ),
        (kept(60, 0.2) / 30, 30, lambda t: f"cam2_{1000 * t:.0f}ms", ["lacks 12"]),
    ],
)
def test_images_named_after_their_times(times, fps, name, notices):
    Path("a").mkdir()
    for time, frame in zip(times, circling(times), strict=True):
        Image.fromarray(frame).save(f"a/{name(time)}.png")
    check(rt.track("a", pixel_size=0.5), times, fps, *notices)


def test_a_video_with_dropped_frames_that_is_cut_short():
    times = kept(120, 0.1) / 20
    path = write_timed_video(Path("a.mkv"), circling(times), times)
    path.write_bytes(path.read_bytes()[: int(0.6 * path.stat().st_size)])
    tracks = rt.track(path, **SCALES)
    assert "cut short" in tracks.notices[0]
    assert speed_of(tracks) == pytest.approx(20, rel=0.015)


def test_a_stack_whose_end_was_never_written():
    frames = circling(EVEN)
    frames[40:] = 0
    tifffile.imwrite("a.tif", frames, imagej=True, truncate=True, metadata=IMAGEJ)
    check(rt.track("a.tif", pixel_size=0.5), EVEN[:40], 20, "frames there are blank")


def imagej_stack(resolution, **units):
    frames = circling(EVEN)
    tifffile.imwrite("a.tif", frames, imagej=True, resolution=resolution, metadata=IMAGEJ | units)
    return "a.tif"


def test_units_of_length():
    check(rt.track(imagej_stack((2, 1 / 500), unit="um", yunit="nm")), EVEN, 20)
    check(rt.track(imagej_stack((50_800, 50_800), unit="inch")), EVEN, 20)


def test_placeholder_scales_are_doubted():
    printed = rt.track(imagej_stack((96 / 2.54,) * 2, unit="cm"))
    check(printed, EVEN, 20, "print resolution", speed=40)
    assert printed.length_unit == "pixel"
    check(rt.track(imagej_stack((1, 1), unit="um")), EVEN, 20, "exactly 1 µm", speed=40)
    check(rt.track("a.tif", pixel_size=0.5), EVEN, 20)
    hurried = rt.track(imagej_stack((2, 2), unit="um", finterval=1e-4))
    assert "faster than any bacterium" in hurried.notices[0]
    slow = rt.track(imagej_stack((2, 2), unit="um", finterval=50))
    assert "milliseconds for seconds" in slow.notices[0]
    table = printed.to_frame()[["track", "t", "x", "y"]]
    table[["x (cm)", "y (cm)"]] = table[["x", "y"]] * 2.54 / 96
    assert "print resolution" in rt.read_tracks(table.drop(columns=["x", "y"])).notices[0]


@pytest.mark.parametrize(
    ("convert", "options"),
    [
        (lambda a: 16 * a.astype("u2"), {"bitspersample": 12}),
        (lambda a: np.stack([200 * a.astype("u2")] * 3, -1), {"compression": "lzw"}),
        (lambda a: 90 * a.astype("i2") - 9000, {"compression": "lzw", "byteorder": ">"}),
        (lambda a: a.astype("f4") / 255, {"compression": "zlib", "predictor": True}),
        (lambda a: 200 * a.astype("u2"), {"compression": "zstd"}),
        (lambda a: a.astype("u4") << 20, {"compression": "lzma"}),
        (lambda a: a.astype("f2"), {}),
        (lambda a: a, {"compression": "jpeg"}),
        (lambda a: a, {"compression": "jpeg2000"}),
        (lambda a: a, {"compression": "png"}),
        (lambda a: 255 - a, {"photometric": "miniswhite"}),
        # An index of 7 times the grey, modulo 256, is undone by one of 183 times.
        (
            lambda a: a * 7,
            {"colormap": np.tile(np.arange(256) * 183 % 256 * 257, (3, 1)).astype("u2")},
        ),
    ],
)
def test_any_compression_and_depth_of_tiff(convert, options):
    try:
        tifffile.imwrite("a.tif", convert(circling(EVEN[:30])), **options)
    except NotImplementedError:
        pytest.skip("older versions of imagecodecs read packed bits, but cannot write them")
    check(rt.track("a.tif", **SCALES), EVEN[:30], 20)


@pytest.mark.parametrize("fps", [None, 10])
def test_minutes_rounded_to_three_decimals(fps):
    track, frame = np.divmod(np.arange(180), 60)
    table = pd.DataFrame({"track": track, "t [min]": (frame / 600).round(3), "x": 2.0 * frame})
    tracks = rt.read_tracks(table.assign(y=track), fps=fps)
    assert (tracks.fps, speed_of(tracks), tracks.notices) == (10, 20, ())
    assert np.array_equal(tracks.frame, frame)


def test_info_says_what_was_read_and_from_where(cli):
    times = kept(60, 0.1) / 20
    write_ome(Path("a.ome.tif"), circling(times)[:, :, :60], times, interval=0.01)
    assert cli("info", "a.ome.tif", "--json").json == {
        "frames": 54,
        "width": 60,
        "height": 64,
        "channels": 1,
        "planes": 1,
        "series": 1,
        "fps": 20,
        "pixel_size": 0.5,
    }
    outcome = cli("info", "a.ome.tif")
    assert "20 frames/s, from the time stamps (each plane's DeltaT)" in outcome.stdout
    assert "100 frames/s, from OME's TimeIncrement" in outcome.stdout
    assert "lacks 6 of its 60 frames" in outcome.stderr
    tifffile.imwrite("b.tif", circling(EVEN))
    unknown = cli("info", "b.tif", "--json").json
    assert (unknown["frames"], unknown["fps"], unknown["pixel_size"]) == (60, None, None)


def test_a_video_that_cannot_be_written_does_not_cost_the_tracks(cli, monkeypatch):
    def write_bytes(path, data, write=Path.write_bytes):
        if b"ftyp" in data[:12]:
            raise OSError(28, "No space left on device")
        return write(path, data)

    monkeypatch.setattr(Path, "write_bytes", write_bytes)
    outcome = cli("track", imagej_stack((2, 2), unit="um"), "--out", "a.csv", "--video", "a.mp4")
    assert outcome.code == 2
    assert "No space left" in outcome.stderr
    assert "tracks are saved in a.csv" in " ".join(outcome.stderr.split())
    assert (rt.read_tracks("a.csv").n_tracks, Path("a.mp4").exists()) == (4, False)
