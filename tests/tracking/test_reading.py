"""Every kind of movie gives back the frames that were written, or says what is wrong."""

import struct
from pathlib import Path

import av
import numpy as np
import pytest
import tifffile
from movies import write_video
from PIL import Image

import runtumble as rt
from runtumble.io.movies import movie as limits
from runtumble.io.movies.contents import contents_of
from runtumble.io.movies.movie import Choice
from runtumble.io.movies.open_movie import open_movie
from runtumble.io.movies.signatures import is_movie
from runtumble.io.movies.timing import file_clock

RANDOM = np.random.default_rng(0)
GREY = RANDOM.integers(0, 256, (12, 32, 48), dtype=np.uint8)
DEEP = RANDOM.integers(0, 65536, GREY.shape, dtype=np.uint16)
COLOUR = RANDOM.integers(0, 256, (*GREY.shape, 3), dtype=np.uint8)
HYPER = RANDOM.integers(0, 256, (6, 3, 2, 32, 48), dtype=np.uint8)  # time, z, channel
RAMP = np.broadcast_to(np.arange(30, 230, 5, dtype=np.uint8)[:, None, None], (40, 32, 48)).copy()


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def opened(name, **choice):
    return open_movie(Path(name), name, Choice(**choice))


def pixels(movie):
    return np.array([frame.pixels for frame in movie.frames()])


def summary(name):
    return contents_of(Path(name), name, None).summary


def places(movie):
    """Return the place of each frame on the movie's clock."""
    numbers, times = np.array([(frame.number, frame.time) for frame in movie.frames()], float).T
    return file_clock(movie, numbers.astype(int), times).grid.place.tolist()


def cut(name, share):
    data = Path(name).read_bytes()
    Path(name).write_bytes(data[: int(share * len(data))])


def folder_of(frames, pattern, numbers=None):
    Path("frames").mkdir(exist_ok=True)
    for number, frame in zip(numbers or range(len(frames)), frames, strict=True):
        Image.fromarray(frame).save(Path("frames") / pattern.format(number))
    return "frames"


@pytest.mark.parametrize("frames", [GREY, DEEP, DEEP.astype("f4") - 9], ids=["8", "16", "float"])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"metadata": None},
        {"bigtiff": True, "byteorder": ">"},
        {"compression": "zlib", "tile": (16, 16)},
        {"truncate": True},
        {"imagej": True, "metadata": {"axes": "TYX"}},
        {"imagej": True, "truncate": True, "byteorder": ">", "metadata": {"axes": "TYX"}},
        {"ome": True, "metadata": {"axes": "TYX"}},
    ],
    ids=str,
)
def test_tiff_stacks(frames, options):
    tifffile.imwrite("a.tif", frames, **options)
    movie = opened("a.tif")
    assert np.array_equal(pixels(movie), frames)
    assert (movie.rate, movie.stamps, movie.pixel_size, movie.notices) == (None, None, None, [])


@pytest.mark.parametrize("frames", [GREY, DEEP], ids=["8", "16"])
@pytest.mark.parametrize("compression", ["tiff_lzw", "packbits"])
def test_compressions_by_another_writer(frames, compression):
    first, *rest = map(Image.fromarray, frames)
    first.save("a.tif", save_all=True, append_images=rest, compression=compression)
    assert np.array_equal(pixels(opened("a.tif")), frames)


@pytest.mark.parametrize("planar", [False, True])
def test_colour_is_averaged_unless_one_is_chosen(planar):
    data, layout = (np.moveaxis(COLOUR, 3, 1), "separate") if planar else (COLOUR, "contig")
    tifffile.imwrite("a.tif", data, photometric="rgb", planarconfig=layout)
    assert np.allclose(pixels(opened("a.tif")), COLOUR.mean(axis=3))
    assert np.array_equal(pixels(opened("a.tif", channel=2)), COLOUR[..., 1])


def test_scales_come_from_the_file_in_its_units():
    info = {"axes": "TYX", "unit": "nm", "finterval": 40, "tunit": "ms", "fps": 7}
    tifffile.imwrite("a.tif", GREY, imagej=True, resolution=(1 / 250, 1 / 500), metadata=info)
    ome = {"axes": "TYX", "PhysicalSizeX": 250, "PhysicalSizeXUnit": "nm", "PhysicalSizeY": 0.5}
    tifffile.imwrite("b.tif", GREY, ome=True, metadata=ome | {"TimeIncrement": 0.04})
    taken = {"Plane": {"DeltaT": [0.04 * i for i in range(12)]}, "TimeIncrement": 0.001}
    tifffile.imwrite("c.tif", GREY, ome=True, metadata=ome | taken)
    for name in ("a.tif", "b.tif", "c.tif"):
        movie = opened(name)
        assert (summary(name)["fps"], *movie.pixel_size[:2]) == pytest.approx((25, 0.25, 0.5))
        assert not movie.rate.playback


@pytest.mark.parametrize("unit", ["INCH", "CENTIMETER"])
def test_a_printers_resolution_is_no_pixel_size(unit):
    tifffile.imwrite("a.tif", GREY, resolution=(72, 72), resolutionunit=unit)
    assert summary("a.tif")["pixel_size"] is None


@pytest.mark.parametrize(
    ("axes", "kind"), [("TZC", {"imagej": True}), ("CTZ", {"ome": True}), ("ZTC", {})]
)
def test_channels_and_planes_must_be_chosen(axes, kind):
    data = HYPER.transpose(*map("TZC".index, axes), 3, 4)
    tifffile.imwrite(
        "a.tif", data, photometric="minisblack", metadata={"axes": f"{axes}YX"}, **kind
    )
    for choice, message in [
        ({}, "2 channels.*--channel"),
        ({"channel": 1}, "z-stack of 3 planes.*--plane"),
        ({"channel": 3, "plane": 1}, "no channel 3"),
        ({"channel": 0}, "whole number from 1"),
    ]:
        with pytest.raises(rt.InputError, match=message):
            opened("a.tif", **choice)
    assert np.array_equal(pixels(opened("a.tif", channel=2, plane=3)), HYPER[:, 2, 1])


def test_an_ome_file_is_read_in_the_order_it_lists_with_its_other_parts():
    block = '<TiffData FirstT="{}" IFD="{}" PlaneCount="1"><UUID FileName="{}">{}</UUID></TiffData>'
    blocks = [block.format(t, 11 - t, "a.tif", "mine") for t in range(12)]
    blocks += [block.format(12 + t, t, "b.tif", "other") for t in range(12)]
    sizes = 'DimensionOrder="XYCZT" SizeX="48" SizeY="32" SizeC="1" SizeZ="1" SizeT="24"'
    text = f'<OME UUID="mine"><Image><Pixels {sizes}>{"".join(blocks)}</Pixels></Image></OME>'
    tifffile.imwrite("a.tif", GREY, description=text, metadata=None)
    tifffile.imwrite("b.tif", GREY)
    movie = opened("a.tif")
    assert np.array_equal(pixels(movie), [*GREY[::-1], *GREY])
    assert movie.notices == []
    Path("b.tif").unlink()
    movie = opened("a.tif")
    assert np.array_equal(pixels(movie), GREY[::-1])
    assert movie.notices == ["Left out 12 frames in b.tif, which should be in the same folder."]


def test_slices_pass_for_frames_unless_they_are_spaced_in_z():
    tifffile.imwrite("a.tif", GREY, imagej=True, metadata={"axes": "ZYX"})
    movie = opened("a.tif")
    assert np.array_equal(pixels(movie), GREY)
    assert "z slices" in movie.notices[0]
    tifffile.imwrite("a.tif", GREY, imagej=True, metadata={"axes": "ZYX", "spacing": 0.5})
    with pytest.raises(rt.InputError, match="z-stack of 12 planes"):
        opened("a.tif")


@pytest.mark.parametrize("kind", [{"imagej": True}, {"ome": True}], ids=str)
def test_many_channels_at_one_time_pass_for_frames(kind):
    tifffile.imwrite("a.tif", GREY, **kind)
    movie = opened("a.tif")
    assert np.array_equal(pixels(movie), GREY)
    assert "12 pictures channels" in movie.notices[0]


def test_a_last_axis_of_one_is_no_colour():
    tifffile.imwrite("a.tif", GREY[..., None])
    assert np.array_equal(pixels(opened("a.tif")), GREY)


def test_unnamed_axes_are_not_guessed():
    tifffile.imwrite("a.tif", HYPER[:, 0])
    with pytest.raises(rt.InputError, match="which axis is time"):
        opened("a.tif")


@pytest.mark.parametrize(
    ("name", "codec", "layout"),
    [
        ("a.mp4", "libx264", "yuv420p"),
        ("a.avi", "libx264", "yuv420p"),
        ("a.mov", "mpeg4", "yuv420p"),
        ("a.avi", "mjpeg", "yuvj420p"),
        ("a.avi", "rawvideo", "bgr24"),
        ("a.avi", "rawvideo", "gray"),
        ("a.mkv", "ffv1", "yuv420p10le"),
    ],
)
def test_videos_come_in_order(name, codec, layout):
    movie = opened(write_video(name, RAMP, 30, codec, layout, qmax="2"))
    frames = list(movie.frames())
    assert [frame.number for frame in frames] == list(range(40))
    assert (np.diff([frame.pixels.mean() for frame in frames]) > 0).all()
    assert (movie.rate.fps, movie.rate.playback, movie.notices) == (30, True, [])
    assert places(movie) == list(range(40))


def test_a_video_keeps_sixteen_bits_and_its_colours():
    assert np.array_equal(pixels(opened(write_video("a.avi", DEEP, 20, "ffv1", "gray16le"))), DEEP)
    write_video("b.avi", COLOUR, 20, "rawvideo", "bgr24")
    assert np.array_equal(pixels(opened("b.avi", channel=1)), COLOUR[..., 0])


@pytest.mark.parametrize("name", ["a.avi", "a.mp4"])
def test_frames_that_the_camera_dropped_leave_a_gap(name):
    times = [*range(20), *range(23, 43)]
    movie = opened(write_video(name, RAMP, 20, "mpeg4", times=times))
    assert (places(movie), summary(name)["fps"]) == (times, 20)


@pytest.mark.parametrize("claim", [3, 2**31 - 1])
def test_a_headers_count_is_not_trusted(claim):
    data = bytearray(Path(write_video("a.avi", RAMP, 20, "mpeg4")).read_bytes())
    for mark, place in ((b"avih", 24), (b"strh", 40)):
        struct.pack_into("<I", data, data.index(mark) + place, claim)
    Path("a.avi").write_bytes(data)
    assert len(pixels(opened("a.avi"))) == 40


@pytest.mark.parametrize(
    "write",
    [
        lambda: tifffile.imwrite("a", GREY, imagej=True, metadata={"axes": "TYX"}),
        lambda: tifffile.imwrite("a", GREY, compression="zlib", metadata=None),
        lambda: tifffile.imwrite("a", GREY, metadata=None),
        lambda: Path(write_video("a.avi", GREY, 20, "rawvideo", "gray")).rename("a"),
    ],
)
def test_a_movie_that_is_cut_short_says_so(write):
    write()
    cut("a", 0.93)
    movie = opened("a")
    try:
        frames, message = pixels(movie), movie.notices[0]
        assert np.array_equal(frames, GREY[: len(frames)])
    except rt.InputError as error:
        message = str(error)
    assert "damaged" in message or "cut short" in message


@pytest.mark.parametrize("name", ["a.tif", "a.avi", "a.mp4"])
def test_spoilt_bytes_give_frames_or_a_message(name):
    if name == "a.tif":
        tifffile.imwrite(name, GREY, imagej=True, compression="zlib", metadata={"axes": "TYX"})
    else:
        write_video(name, RAMP, 20, "mpeg4")
    data, random, refused = np.fromfile(name, np.uint8), np.random.default_rng(1), 0
    for _ in range(60):
        spoilt = data.copy()
        spoilt[random.integers(0, random.choice([300, len(data)]), 6)] = random.integers(0, 256, 6)
        spoilt.tofile(name)
        try:
            assert len(pixels(opened(name))) >= limits.LEAST_FRAMES
        except rt.InputError:
            refused += 1
    assert 0 < refused < 60


@pytest.mark.parametrize("suffix", ["png", "TIF", "bmp", "pgm"])
def test_a_folder_is_read_in_the_order_of_its_numbers(suffix):
    movie = opened(folder_of(GREY, f"day2_t{{}}_c1.{suffix}", range(5, 17)))
    assert np.array_equal(pixels(movie), GREY)
    assert movie.notices == []


def test_a_folder_with_a_missing_frame_and_a_stranger():
    folder_of(GREY[:1], "overview{}.png")
    movie = opened(folder_of(DEEP, "{:03}.png", [*range(0, 12, 2), *range(14, 26, 2)]))
    assert [frame.number for frame in movie.frames()] == [*range(6), *range(7, 13)]
    assert np.array_equal(pixels(movie), DEEP)
    assert "overview0.png" in movie.notices[0]


@pytest.mark.parametrize(
    ("frames", "other", "message"),
    [
        (GREY, "t{}_c2.png", "more than one series"),
        (GREY, "t{}_green.png", "more than one series"),
        (GREY[:1, :20], "t1{}0_c1.png", "frame 101 is 48 × 20 pixels"),
    ],
)
def test_a_folder_must_hold_one_series(frames, other, message):
    folder_of(GREY, "t{}_c1.png")
    with pytest.raises(rt.InputError, match=message):
        pixels(opened(folder_of(frames, other)))


def test_movies_are_told_from_tables():
    Path("tables").mkdir()
    for name in ("tables/1.csv", "tables/1.png", "a.csv", "a.nd2"):
        Path(name).write_text("cellfree,t,x,y\n")
    tifffile.imwrite("no-suffix", GREY)
    Path(folder_of(GREY, "{}.png"), "notes.txt").touch()
    movies = {path.name for path in Path().iterdir() if is_movie(path)}
    assert movies == {"frames", "a.nd2", "no-suffix"}


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.avi", b"", "is empty"),
        ("a.oib", b"data", "Olympus.*Export it as TIFF"),
        ("a.png", b"data", "one frame"),
        ("a.tif", b"II*\0 and no more", "damaged"),
        ("a.mp4", b"\0\0\0\x18ftypisom and no more", "damaged"),
        ("a.avi", b"ffconcat version 1.0\nfile real.avi\n", "does not start as AVI"),
        ("a.m3u8", b"#EXTM3U\n#EXTINF:2,\nreal.avi\n#EXT-X-ENDLIST\n", "is not a movie that"),
    ],
)
def test_what_is_no_movie_is_refused(name, content, message):
    write_video("real.avi", RAMP, 20, "mpeg4")
    Path(name).write_bytes(content)
    with pytest.raises(rt.InputError, match=message):
        rt.track(name, fps=20)


def test_a_name_is_never_taken_for_a_protocol():
    write_video("real.avi", RAMP, 20, "mpeg4")
    with pytest.raises(rt.InputError, match="no such file"):
        rt.track("file:real.avi")


@pytest.mark.parametrize("suffix", ["avi", "mp4", "mov", "mkv"])
def test_a_title_in_latin_1_does_not_stop_a_video(suffix):
    path = write_video(Path(f"a.{suffix}"), RAMP, 20, "mpeg4", title="scale 0.5 um")
    path.write_bytes(path.read_bytes().replace(b"0.5 um", "0.5 µm".encode("latin-1")))
    assert b"\xb5m" in path.read_bytes()
    assert len(list(opened(path).frames())) == len(RAMP)


def test_sound_alone_is_no_movie():
    with av.open("a.mp4", "w") as file:
        stream = file.add_stream("aac", rate=8000)
        frame = av.AudioFrame.from_ndarray(np.zeros((1, 2048), "f4"), "fltp", "mono")
        frame.sample_rate = 8000
        file.mux([*stream.encode(frame), *stream.encode()])
    with pytest.raises(rt.InputError, match="holds no video"):
        opened("a.mp4")


@pytest.mark.parametrize("limit", ["MAX_PIXELS", "MAX_FRAMES"])
def test_limits_are_checked_on_opening(limit, monkeypatch):
    tifffile.imwrite("a.tif", GREY)
    names = ["a.tif", write_video("a.avi", GREY, 20, "mpeg4")]
    opened("a.avi")  # Its reader must not be first imported with the lowered limit.
    monkeypatch.setattr(limits, limit, 10)
    for name in [*names, folder_of(GREY, "{}.tif")]:
        with pytest.raises(rt.InputError, match="over the limit of 10"):
            opened(name)


@pytest.mark.parametrize(
    ("frames", "message"),
    [
        (GREY[:1], "has 1 frame"),
        (GREY[:0], "has 0 frames"),
        (GREY[0], r"shape \(32, 48\)"),
        (GREY[:, :8], "16 or more"),
        ([GREY[0], GREY[0, :20]], "one size"),
        (GREY * np.nan, "NaN"),
        (GREY * 1j, "complex"),
        (None, "must be a path"),
    ],
)
def test_unusable_arrays(frames, message):
    with pytest.raises(rt.InputError, match=message):
        rt.track(frames, fps=20)


@pytest.mark.parametrize("suffix", [".csv", ".dat", ".ods", ".parquet"])
def test_a_folder_of_tracks_with_a_picture_is_no_movie(tmp_path, suffix):
    (tmp_path / "film1.png").touch()
    assert is_movie(tmp_path)
    (tmp_path / f"cell1{suffix}").touch()
    assert not is_movie(tmp_path)
