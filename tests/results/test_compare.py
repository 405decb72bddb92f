import copy
from dataclasses import astuple, replace

import numpy as np
import pytest
from films import awkward_folder, awkward_result, film, still_result
from matplotlib.figure import Figure
from scipy import stats

import runtumble as rt
from runtumble.estimate import Estimate
from runtumble.infer.quantities.measuring import pooling_of
from runtumble.infer.quantities.registry import QUANTITIES
from runtumble.infer.quantities.sums import Mean, Sums
from runtumble.report.comparison_plots import PLOTS
from runtumble.results.contrasts import contrast, corrected_mean, jackknife, observed_mean


def edited(result, section, **values):
    summary = copy.deepcopy(result.summary())
    summary[section] |= values
    return rt.Result(replace(result._findings, summary=summary))


def pooling_with(run_times, files):
    """Of cells that each finished one run."""
    return pooling_of(Sums(run_times, np.ones(len(run_times))), files, files.max() + 1)


def test_runs_a_fifth_longer_are_found_in_200_cells():
    films = [film(200, seed=k, swimmer__phases__0__duration=t) for k, t in enumerate([0.86, 1.032])]
    comparison = rt.compare(rt.analyze(tracks, quick=True) for tracks in films)
    rows = comparison.differences.set_index("quantity")
    assert rows.loc["run_time", "differs"]
    assert rows.loc["run_time", "ratio_low"] < 1.2 < rows.loc["run_time", "ratio_high"]
    assert not rows.loc["speed", "differs"]
    assert not any("differently" in warning for warning in comparison.warnings)
    assert "higher" in repr(comparison)


def test_with_equal_spreads_the_interval_is_students():
    a, b = np.array([1.0, 1.1, 1.3]), np.array([1.5, 1.7, 1.8])
    difference, _ = contrast(jackknife(a, np.ones(3)), jackknife(b, np.ones(3)))
    assert astuple(difference)[1:] == pytest.approx(stats.ttest_ind(b, a).confidence_interval())


@pytest.mark.parametrize(("units", "rate"), [(3, 0.043), (100, 0.05)])
def test_intervals_miss_one_time_in_twenty(units, rate):
    """With three units, Welch's rule is a little cautious even for exactly normal means."""
    rng, trials = np.random.default_rng(0), 2000

    def mean(true):
        runs = rng.poisson(200, units)
        return jackknife(runs * true * rng.normal(1, 0.1, units), runs)

    found = [contrast(mean(1.0), mean(1.2)) for _ in range(trials)]
    for truth, estimates in zip((0.2, 1.2), zip(*found, strict=True), strict=True):
        missed = np.mean([not e.low < truth < e.high for e in estimates])
        assert missed == pytest.approx(rate, abs=3 * np.sqrt(0.05 * 0.95 / trials))
    assert all((difference.low > 0) == (ratio.low > 1) for difference, ratio in found)


def test_a_ratio_to_what_may_be_zero_has_no_interval():
    assert contrast(Mean(1, 0.25, 1), Mean(1, 0.25, 1))[1] is None


def test_replicates_are_resampled_where_there_are_any():
    days, files = np.array([0.8, 1.0, 1.2]), np.repeat([0, 1, 2], 50)
    by_file, by_track = pooling_with(days[files], files), pooling_with(days[files], 0 * files)
    assert astuple(observed_mean(by_file)) == pytest.approx((1, 0.04 / 3, 2))
    assert observed_mean(by_track).freedom == 149

    # A corrected mean keeps its own interval, unless replicates show more spread.
    stated, quantity = Estimate(0.9, 0.9 / 1.1, 0.9 * 1.1), QUANTITIES["run_time"]
    assert quantity.estimate(corrected_mean(quantity, by_track, stated)).low == pytest.approx(
        stated.low, 1e-4
    )
    assert quantity.estimate(corrected_mean(quantity, by_file, stated)).low < 0.65


def test_means_are_those_of_the_analysis_and_a_folder_is_as_good_as_a_result(tmp_path_factory):
    result = awkward_result()
    fresh, stored = rt.compare(result, awkward_folder(tmp_path_factory)).summary()["conditions"]
    assert (stored["resampled"], stored["units"]) == ("replicates", 2)
    assert stored["observed"] == fresh["observed"]
    for key, mean in filter(all, stored["observed"].items()):
        assert mean["value"] == pytest.approx(result.summary()["observed"][key]["value"])


def test_corrected_means_are_compared_where_both_have_them():
    slow, fast = (
        edited(awkward_result(), "corrected", speed={"value": v, "low": v - 1, "high": v + 1})
        for v in (20, 30)
    )
    rows = rt.compare({"slow": slow, "fast": fast, "quick": awkward_result()}).differences
    corrected = rows[rows["kind"] == "corrected"]
    assert corrected[["condition", "quantity", "difference"]].values.tolist() == [
        ["fast", "speed", 10]
    ]


@pytest.mark.parametrize(
    ("section", "values", "words"),
    [
        ("input", {"fps": 30}, "frame rate (15 against 30"),
        ("input", {"dims": 2}, "dimensions"),
        ("input", {"length_unit": "pixel"}, "length unit"),
        ("input", {"smoothing": "gaussian"}, "smoothing"),
        ("input", {"jitter": 0.4}, "noise"),
        ("settings", {"geometry": "planar"}, "geometry"),
        ("settings", {"detector": "extrema"}, "detector"),
    ],
)
def test_unlike_filming_or_analysis_is_warned_of(section, values, words):
    comparison = rt.compare(awkward_result(), edited(awkward_result(), section, **values))
    assert any(words in warning and "differently" in warning for warning in comparison.warnings)
    assert ("speed" in set(comparison.differences["quantity"])) == ("length_unit" not in values)


def test_the_noise_that_is_compared_is_the_cameras():
    assert awkward_result().summary()["input"]["jitter"] == pytest.approx(0.1, rel=0.15)


@pytest.mark.parametrize("name", PLOTS)
def test_plots_overlay_the_conditions_or_say_why_not(name):
    full, empty = Figure().subplots(2)
    rt.compare({"_a": awkward_result(), "b": awkward_result()}).plot(name, full)
    names = [text.get_text() for text in full.get_legend().get_texts()]
    assert names == ["1. _a", "2. b"][name == "ratios" :]
    rt.compare(still_result(), still_result()).plot(name, empty)
    assert "too few" in empty.texts[0].get_text()


def test_a_condition_with_no_swimmers_is_explained():
    comparison = rt.compare(awkward_result(), still_result())
    assert comparison.differences.empty
    assert "condition 2 has too few tracks" in comparison._repr_html_()


def test_a_name_in_another_encoding_does_no_harm():
    comparison = rt.compare(dict.fromkeys(["a", "caf\udce9"], awkward_result()))
    assert set(comparison.differences["condition"]) == {"caf?"}


@pytest.mark.parametrize("given", [[], ["one"], [1, 2], None])
def test_two_conditions_are_needed(given):
    with pytest.raises(rt.InputError, match="two or more"):
        rt.compare(given)
