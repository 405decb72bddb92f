import numpy as np
import pytest
from scipy import stats
from scipy.ndimage import gaussian_filter1d

import runtumble as rt
from runtumble.swim.camera.film import Camera, film
from runtumble.swim.camera.trend_filter import trend_filter

PATHS = np.random.default_rng(0).normal(size=(200, 100, 3)).cumsum(axis=1)


@pytest.mark.parametrize(("axial", "sds"), [(None, [0.2, 0.2, 0.2]), (0.5, [0.2, 0.2, 0.5])])
def test_noise_is_white_with_the_stated_size(axial, sds):
    errors = (film(PATHS, Camera(noise=0.2, axial_noise=axial)) - PATHS) / sds
    for axis in range(3):
        assert stats.kstest(errors[..., axis].ravel(), "norm").pvalue > 0.001
    neighbours = np.dstack([errors, np.roll(errors, 1, 0), np.roll(errors, 1, 1)]).reshape(-1, 9)
    assert np.abs(np.cov(neighbours.T) - np.eye(9)).max() < 0.04


def test_smoothing_is_gaussian_and_keeps_a_line_straight_to_its_ends():
    camera = Camera(fps=20, smoothing=0.1)
    expected = gaussian_filter1d(PATHS, 2, axis=1)
    np.testing.assert_allclose(film(PATHS, camera)[:, 8:-8], expected[:, 8:-8], atol=1e-12)
    for frames in (2, 30):
        line = np.arange(frames)[None, :, None] * [1.0, -2, 3]
        np.testing.assert_allclose(film(line, camera), line, atol=1e-12)


def test_the_trend_filter_sees_the_noisy_positions():
    expected = trend_filter(film(PATHS, Camera(noise=0.3)), 0.5)
    assert np.array_equal(film(PATHS, Camera(noise=0.3, trend_filter=0.5)), expected)


def test_a_projection_shows_cells_within_the_depth_of_field():
    seen = film(PATHS, Camera(project=True, depth_of_field=8))
    np.testing.assert_array_equal(seen, np.where(abs(PATHS[..., 2:]) <= 4, PATHS[..., :2], np.nan))


def test_lost_frames_become_gaps():
    tracks = rt.simulate(rt.Scenario.preset("ecoli").replace({"camera.lost_frames": 0.2})).tracks
    assert stats.binomtest(tracks.n_points, 100 * 301, 0.8).pvalue > 0.001
    np.testing.assert_allclose(tracks.t, tracks.frame / 30)
    assert np.isfinite(tracks.positions).all()
