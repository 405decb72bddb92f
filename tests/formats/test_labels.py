"""Segmentation labels give the tracks of their centroids, however they are numbered and saved."""

import numpy as np
import pytest
import tifffile
from microscope_files import write_ome_zarr, write_zarr_group
from PIL import Image
from scipy import ndimage

import runtumble as rt
from runtumble.io.movies.movie import Choice
from runtumble.io.movies.open_movie import open_movie
from runtumble.tracking import labels

RNG = np.random.default_rng(0)
SCALES = {"fps": 20, "pixel_size": 0.5}


def moving_rods(frames=20):
    """Return labels of four rods that move 2 pixels a frame, and are numbered anew in each."""
    masks = np.zeros((frames, 64, 72), np.uint16)
    for frame, mask in enumerate(masks):
        for lane, number in enumerate(RNG.permutation(4) + 1):
            left = 4 + 2 * frame if lane % 2 else 60 - 2 * frame
            mask[6 + 15 * lane : 9 + 15 * lane, left : left + 7] = number
    return masks


MASKS = moving_rods()
PHOTOGRAPHS = RNG.poisson(20 + 100 * (MASKS > 0)).astype(np.uint8)


def assert_follows_the_rods(tracks, points=80):
    assert (tracks.n_tracks, tracks.n_points) == (4, points)
    table = tracks.to_frame()
    assert sorted(table.groupby("track").y.mean()) == [3.5, 11, 18.5, 26]
    steps = table.groupby("track")[["x", "t"]].diff().dropna()
    np.testing.assert_allclose((steps.x / steps.t).abs(), 20)


@pytest.mark.parametrize(
    "masks",
    [MASKS, MASKS.astype(np.int32) * 70_000, 255 * (MASKS > 0), np.where(MASKS, MASKS % 2 + 1, 0)],
    ids=["numbered", "32 bits", "binary", "two colours"],
)
def test_a_stack(tmp_path, masks):
    tifffile.imwrite(tmp_path / "a.tif", masks.astype(np.uint32))
    tracks = rt.track(tmp_path / "a.tif", labels=True, **SCALES)
    assert_follows_the_rods(tracks)
    assert tracks.notices == ()


def test_cells_are_followed_across_frames_without_a_mask(tmp_path):
    for number in np.delete(np.arange(20), [8, 9, 10]):
        Image.fromarray(MASKS[number]).save(tmp_path / f"t{number}_masks.png")
    assert_follows_the_rods(rt.track(tmp_path, labels=True, max_step=3, **SCALES), 68)


@pytest.mark.parametrize("pattern", ["t{}_cp_masks.png", "masks/t{}_masks.tif"])
def test_masks_among_their_images(tmp_path, pattern):
    (tmp_path / "masks").mkdir()
    for number, (mask, photograph) in enumerate(zip(MASKS, PHOTOGRAPHS, strict=True), start=1):
        Image.fromarray(photograph).save(tmp_path / f"t{number}.png")
        (tmp_path / f"t{number}_cp_outlines.txt").touch()
        if number != 9:
            Image.fromarray(mask).save(tmp_path / pattern.format(number))
    assert_follows_the_rods(rt.track(tmp_path, labels=True, **SCALES), points=76)
    if "/" not in pattern:
        with pytest.raises(rt.InputError, match="Give --labels"):
            rt.track(tmp_path, **SCALES)


def test_the_labels_of_an_ome_zarr_image(tmp_path):
    write_ome_zarr(tmp_path, PHOTOGRAPHS, {"t": 0.05, "y": 0.5, "x": 0.5})
    write_zarr_group(tmp_path / "labels", labels=["cells"])
    write_ome_zarr(tmp_path / "labels/cells", MASKS, {"y": 0.5, "x": 0.5})
    assert_follows_the_rods(rt.track(tmp_path, labels=True))


def test_pickled_segmentations_are_not_opened(tmp_path):
    for number in range(3):
        np.save(tmp_path / f"t{number}_seg.npy", {"masks": MASKS[number]})
    with pytest.raises(rt.InputError, match="--save_png"):
        rt.track(tmp_path, labels=True, **SCALES)
    with pytest.raises(rt.InputError, match="--save_png"):
        rt.read_tracks(tmp_path / "t0_seg.npy")


@pytest.mark.parametrize(
    ("frames", "cause"), [(PHOTOGRAPHS, "differ from their neighbours"), (MASKS + 1, "background")]
)
def test_what_is_not_labels_is_refused(frames, cause):
    with pytest.raises(rt.InputError, match=cause):
        rt.track(frames, labels=True, **SCALES)


def test_only_labels_get_the_advice():
    spots = ndimage.gaussian_filter(40.0 * (MASKS > 0), (0, 1.5, 1.5)).astype(np.uint8)
    for frames, expected in ((MASKS, 1), (PHOTOGRAPHS, 0), (60 * MASKS, 0), (spots, 0)):
        movie = open_movie(frames, "movie", Choice())
        labels.note_if_labels(movie, frames[0])
        assert len(movie.notices) == expected


def test_patches_are_those_of_scipy():
    picture = np.pad(RNG.integers(0, 4, (30, 40)), 1)
    expected = []
    for value in (1, 2, 3):
        patches, count = ndimage.label(picture == value, np.ones((3, 3)))
        expected += ndimage.center_of_mass(patches > 0, patches, range(1, count + 1))
    xy = labels._cells(labels._runs_of(picture))[:, 1:3]
    np.testing.assert_allclose(
        sorted(xy.round(9).tolist()), sorted(np.round(expected, 9)[:, ::-1].tolist())
    )


def test_a_crossed_cell_is_one_and_a_cell_at_the_edge_is_left_out():
    picture = np.zeros((40, 40), np.uint8)
    picture[10:13, 5:26], picture[4:20, 14:17], picture[30:33, 35:] = 1, 2, 3
    xy = labels._cells(labels._runs_of(picture))[:, 1:3]
    assert sorted(xy.tolist()) == [[15, 11], [15, 11.5]]
