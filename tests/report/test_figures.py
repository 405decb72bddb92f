"""What the figures of an analysis say."""

import re
from dataclasses import replace

import numpy as np
import pytest
from films import awkward_result, film, flicking_result, gradient_result, tables
from matplotlib.colors import rgb_to_hsv, to_rgb
from matplotlib.figure import Figure

import runtumble as rt
from runtumble.plotting import style
from runtumble.plotting.analysis_plots import PLOTS, has_data


def drawn(result, name):
    """The figure's artists by their labels."""
    artists, labels = result.plot(name, Figure().subplots()).get_legend_handles_labels()
    return dict(zip(labels, artists, strict=True))


def heights(artist):
    return artist.get_ydata() if hasattr(artist, "get_ydata") else artist.get_data().values


@pytest.mark.parametrize(
    "name", ["turn_angle", "run_time", "tumble_time", "msd", "velocity_correlation"]
)
def test_the_data_and_the_swimmer_each_have_their_own_curve(name):
    findings = awkward_result()._data
    curve, accepted = findings.curves[name], {"calibration": {"accepted": True}}
    assert curve["data"] != curve["swimmer"]
    assert "model cell, not fitted" in drawn(awkward_result(), name)
    artists = drawn(rt.Result(replace(findings, summary=findings.summary | accepted)), name)
    assert list(heights(artists["data, ± standard error"])) == curve["data"]
    assert list(heights(artists["model cell"])) == curve["swimmer"]


def test_the_curves_called_data_are_those_of_the_film():
    tracks = film(20)
    result = rt.analyze(tracks, quick=True)
    t, msd = drawn(result, "msd")["data, ± standard error"].get_data()
    assert msd == pytest.approx(np.interp(t, *rt.msd(tracks)[["t", "msd"]].T.values), rel=1e-3)
    density, edges, _ = drawn(result, "turn_angle")["data, ± standard error"].get_data()
    angles = result.events.query("kind == 'tumble'")["angle_deg"].dropna()
    assert density == pytest.approx(np.histogram(angles, edges, density=True)[0], rel=1e-4)


def test_cells_that_climb_are_drawn_tumbling_less_up_the_gradient():
    result = gradient_result()
    artists = drawn(result, "tumble_rate")
    angle, rate = artists["± standard error"].lines[0].get_data()
    assert rate[angle < 90].mean() < 0.8 * rate[angle > 90].mean()
    mean = artists["all headings"].get_ydata()[0]
    assert mean == pytest.approx(1 / result.observed.run_time.value, rel=0.05)


def test_reversals_are_drawn_at_larger_angles_than_flicks():
    peaks = {
        label.split()[-1]: artist.get_data().edges[np.argmax(heights(artist))]
        for label, artist in drawn(flicking_result(), "turn_kinds").items()
    }
    assert peaks["reversals"] >= 160
    assert 70 <= peaks["flicks"] <= 100


def with_spread(key, value, low, high, grade="good"):
    data = awkward_result()._data
    corrected = {key: {"value": value, "low": low, "high": high}}
    changes = {"corrected": corrected, "grades": {key: {"grade": grade, "reason": ""}}}
    return rt.Result(replace(data, summary=data.summary | changes))


def test_identical_cells_are_drawn_with_no_spread():
    """In projection the detector's errors differ between tracks, and pass for a spread."""
    tracks = film(600, seconds=4, swimmer__speed_cv=0, camera__project=True)
    result = rt.analyze(tracks, geometry="bulk", quick=True)
    assert result.observed.speed_cv.low > 0
    assert len(drawn(result, "cell_speed")) == len(drawn(result, "cell_tumble_bias")) == 1
    for unsure in ((0.2, 0, 0.4), (0.2, 0.1, 0.4, "poor")):
        assert len(drawn(with_spread("tumble_bias_cv", *unsure), "cell_tumble_bias")) == 1


def test_y_points_down_as_in_a_movie():
    assert awkward_result().plot("tracks", Figure().subplots()).yaxis_inverted()
    measured = rt.read_tracks(tables()[0])
    assert measured.plot(ax=Figure().subplots()).yaxis_inverted()
    assert not measured.plot(plane="xz", ax=Figure().subplots()).yaxis_inverted()


def has_orange(result, name):
    svg = style.render(result.plot(name, Figure().subplots()).figure, "svg").decode()
    hue, saturation, _ = rgb_to_hsv([to_rgb(x) for x in re.findall(r": (#\w{6})", svg)]).T
    return any((hue > 10 / 360) & (hue < 50 / 360) & (saturation > 0.3))


def test_only_tumbles_are_orange():
    results = [with_spread("speed_cv", 0.15, 0.1, 0.2), gradient_result(), flicking_result()]
    shown = {name: next(r for r in results if has_data(r._data, name)) for name in PLOTS}
    assert [name for name, result in shown.items() if has_orange(result, name)] == ["tracks"]
    assert not any(10 < 360 * rgb_to_hsv(to_rgb(colour))[0] < 50 for colour in style.COLOURS)


def test_the_spread_of_speed_is_drawn_as_it_is_stated():
    result = with_spread("speed_cv", 0.15, 0.1, 0.2)
    artists = drawn(result, "cell_speed")
    histogram, _ = artists.values()
    x, density = artists["corrected spread: 15% (10 to 20)"].get_data()
    mean = np.average(x, weights=density)
    assert mean == pytest.approx(result.observed.speed.value, rel=0.03)
    spread = np.sqrt(np.average((x / mean - 1) ** 2, weights=density))
    assert spread == pytest.approx(0.15, rel=0.02)
    assert heights(histogram) @ np.diff(histogram.get_data().edges) == pytest.approx(1)
