import copy
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from films import (
    awkward_folder,
    awkward_result,
    film,
    flicking_result,
    gradient_result,
    smooth_result,
    still_result,
)
from matplotlib.figure import Figure

import runtumble as rt
from runtumble.experiments.comparison_text import OVERLAYS, headline
from runtumble.report.comparison_methods import comparison_methods


def edited(result, section, **values):
    summary = copy.deepcopy(result.summary())
    summary[section] |= values
    return rt.Result(replace(result._data, summary=summary))


def test_runs_a_fifth_longer_are_found_in_200_cells():
    films = [film(200, seed=k, swimmer__phases__0__duration=t) for k, t in enumerate([0.86, 1.032])]
    comparison = rt.compare(rt.analyze(tracks, quick=True) for tracks in films)
    rows = comparison.differences.set_index("quantity")
    assert rows.loc["run_time", "differs"]
    assert rows.loc["run_time", "ratio_low"] < 1.2 < rows.loc["run_time", "ratio_high"]
    assert not rows.loc["speed", "differs"]
    assert not any("differently" in warning for warning in comparison.warnings)
    assert "higher" in repr(comparison)


def with_speeds(*speeds):
    """The result of two files, whose observed speeds are these."""
    files = awkward_result().summary()["input"]["files"]
    for file, speed in zip(files, speeds, strict=True):
        file["observed"]["speed"] = {"value": speed, "low": speed - 1, "high": speed + 1}
    return edited(awkward_result(), "input", files=files)


def test_pairing_reaches_the_comparison_and_needs_like_replicates():
    before, after = with_speeds(18, 22), with_speeds(18 * 1.1, 22 * 1.101)
    for paired in (False, True):
        comparison = rt.compare(before, after, paired=paired)
        speed = comparison.differences.set_index("quantity").loc["speed"]
        assert speed["differs"] == comparison.summary()["paired"] == paired
        assert speed["ratio"] == pytest.approx(1.1005, rel=1e-5)
    assert "independent culture" in comparison.summary()["notes"][0]
    with pytest.raises(rt.InputError, match="condition 1 has 2, condition 2 has 1"):
        rt.compare(before, smooth_result(), paired=True)


def test_the_calibrations_error_counts_in_full_only_between_unlike_recordings():
    """Tracks explain 3% of a corrected interval of 5%, in logs, so the calibration adds 4%."""

    def condition(speed, fps):
        def within(share):
            return {"value": speed, "low": speed * np.exp(-share), "high": speed * np.exp(share)}

        result = edited(gradient_result(), "observed", speed=within(0.03))
        return edited(edited(result, "corrected", speed=within(0.05)), "input", fps=fps)

    def reach(fps):
        rows = rt.compare(condition(20.0, 15), condition(20.1, fps)).differences
        speed = rows.set_index(["kind", "quantity"]).loc["corrected", "speed"]
        return np.log(speed["ratio_high"] / speed["ratio"]) / np.sqrt(2)

    assert reach(30) == pytest.approx(0.05)
    assert reach(15) == pytest.approx(np.sqrt(0.03**2 + 0.04**2 / 2), rel=1e-3)


def test_a_wild_type_compares_with_a_strain_that_never_tumbles():
    comparison = rt.compare({"wild type": gradient_result(), "smooth": smooth_result()})
    rows = comparison.differences.set_index("quantity")
    turns = rows.loc["large_turn_frequency"]
    assert (turns["differs"], turns["ratio_low"]) == (True, 0)
    assert turns["ratio_high"] < 0.1
    assert {"speed", "rotational_diffusion"} < set(rows.index)
    assert "run_time" not in rows.index
    least = int(100 * (1 - turns["ratio_high"]))
    assert f"frequency is at least {least}% lower" in headline(comparison.summary(), "smooth")
    table = comparison.table.set_index("Quantity")
    assert table.loc["Large-turn frequency (1/s)", "smooth"].startswith("under 0.0")
    assert list(table.loc["Run time (s)"]) == [
        "observed",
        str(gradient_result().observed.run_time),
        "n/a",
    ]


def test_a_row_of_the_table_is_never_partly_corrected():
    speed = {"value": 30, "low": 29, "high": 31}
    plain, corrected = gradient_result(), edited(gradient_result(), "corrected", speed=speed)
    both, mixed = (
        rt.compare(corrected, other).table.set_index("Quantity") for other in (corrected, plain)
    )
    assert list(both.loc["Run speed (µm/s)"]) == ["corrected", *["30.0 (29.0 to 31.0)"] * 2]
    assert list(mixed.loc["Run speed (µm/s)"]) == ["observed", *[str(plain.observed.speed)] * 2]


@pytest.mark.parametrize(("speed", "words"), [(24, "20% higher"), (15, "25% lower")])
def test_the_headline_says_how_much_and_which_way(speed, words):
    first, other = (
        edited(gradient_result(), "corrected", speed={"value": v, "low": v - 1, "high": v + 1})
        for v in (20, speed)
    )
    summary = rt.compare({"a": first, "b": other}).summary()
    assert headline(summary, "b") == f"The corrected run speed is {words}."


@pytest.mark.parametrize("kind", ["run", "tumble"])
def test_survival_curves_show_the_share_that_last_longer(kind):
    result = awkward_result()
    ax = rt.compare(result, result).plot(f"{kind}_time", Figure().subplots())
    whole = result.events.query(f"complete and kind == '{kind}'")
    durations, (times, shares) = whole["end"] - whole["start"], ax.lines[0].get_data()
    for time in np.array([2.5, 4.5, 8.5]) / 15:
        drawn = shares[np.searchsorted(times, time) - 1]
        assert drawn == pytest.approx((durations > time).mean(), abs=0.011)


def test_ratios_are_drawn_beside_their_names():
    comparison = rt.compare(flicking_result(), gradient_result())
    ax, ratios = comparison.plot("ratios", Figure().subplots()), comparison.differences
    names = [label.get_text() for label in ax.get_yticklabels()]
    drawn = {names[round(y)]: x for line in ax.lines[1:] for x, y in line.get_xydata()}
    assert drawn["Run time"] == ratios.set_index("quantity").loc["run_time", "ratio"]
    means = [result.observed.run_time.value for result in (flicking_result(), gradient_result())]
    assert drawn["Run time"] == pytest.approx(means[1] / means[0])


def test_only_a_clear_difference_is_filled():
    comparison = rt.compare(gradient_result(), smooth_result())
    ax, verdicts = comparison.plot("ratios", Figure().subplots()), comparison.differences
    names = [label.get_text() for label in ax.get_yticklabels()]
    points = [line for line in ax.lines[1:] if len(line.get_xydata())]
    filled = {names[round(x.get_ydata()[0])]: x.get_mfc() != "white" for x in points}
    assert filled["Large-turn frequency"]
    assert not filled["Motile fraction"]
    assert verdicts.set_index("quantity").loc["swimming_share", "verdict"] == "not clear"


def test_means_are_those_of_the_files_and_a_folder_is_as_good_as_a_result(tmp_path_factory):
    result = awkward_result()
    fresh, stored = rt.compare(result, awkward_folder(tmp_path_factory)).summary()["conditions"]
    assert (stored["resampled"], stored["units"]) == ("replicates", 2)
    assert stored["observed"] == fresh["observed"]
    files = result.summary()["input"]["files"]
    for key in ("speed", "run_time"):
        own = [file["observed"][key]["value"] for file in files]
        assert stored["observed"][key]["value"] == pytest.approx(np.sqrt(np.prod(own)))


def test_corrected_means_are_compared_where_both_have_them():
    slow, fast = (
        edited(gradient_result(), "corrected", speed={"value": v, "low": v - 1, "high": v + 1})
        for v in (20, 30)
    )
    rows = rt.compare({"slow": slow, "fast": fast, "quick": awkward_result()}).differences
    corrected = rows[rows["kind"] == "corrected"]
    assert corrected[["condition", "quantity", "difference"]].values.tolist() == [
        ["fast", "speed", pytest.approx(10)]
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


@pytest.mark.parametrize(("quick", "remedy"), [(True, "without --quick"), (False, "say why")])
def test_missing_corrected_values_come_with_their_remedy(quick, remedy):
    result = edited(awkward_result(), "settings", quick=quick)
    warnings = rt.compare(result, result).warnings
    (warning,) = (each for each in warnings if each.startswith("There are no corrected values"))
    assert remedy in warning


def test_the_noise_that_is_compared_is_the_cameras():
    assert awkward_result().summary()["input"]["jitter"] == pytest.approx(0.1, rel=0.15)


@pytest.mark.parametrize("name", ["ratios", *OVERLAYS])
def test_plots_overlay_the_conditions_or_say_why_not(name):
    full, empty = Figure().subplots(2)
    rt.compare({"_a": awkward_result(), "b": awkward_result()}).plot(name, full)
    names = [text.get_text() for text in full.get_legend().get_texts()]
    assert names == ["1. _a", "2. b"][name == "ratios" :]
    rt.compare(still_result(), still_result()).plot(name, empty)
    assert "too few" in empty.texts[0].get_text()


def test_a_condition_with_no_swimmers_is_explained():
    comparison = rt.compare(awkward_result(), still_result())
    assert list(comparison.differences["quantity"]) == ["swimming_share"]
    assert "No cell of condition 2 is seen to swim" in comparison._repr_html_()


def test_a_conditions_own_warnings_are_shown():
    summary = awkward_result().summary() | {"warnings": ["The stage drifts."]}
    drifting = rt.Result(replace(awkward_result()._data, summary=summary))
    assert "a: The stage drifts." in rt.compare({"a": drifting, "b": awkward_result()}).warnings


def test_a_name_in_another_encoding_does_no_harm():
    comparison = rt.compare(dict.fromkeys(["a", "caf\udce9"], awkward_result()))
    assert set(comparison.differences["condition"]) == {"caf?"}


@pytest.mark.parametrize("given", [[], ["one"], [1, 2], None])
def test_two_conditions_are_needed(given):
    with pytest.raises(rt.InputError, match="two or more"):
        rt.compare(given)


def test_like_groups_are_compared_and_a_mixture_is_pointed_out():
    def mixed(seed, slow):
        kinds = [film(60 - slow, 6, seed, swimmer__speed_cv=0.1)]
        kinds.append(film(slow, 6, seed + 9, swimmer__speed_cv=0.1, swimmer__speed=9))
        tables = [
            x.to_frame().assign(track=lambda t, k=k: t.track + 100 * k) for k, x in enumerate(kinds)
        ]
        return pd.concat(tables, ignore_index=True)

    few, many = (
        rt.analyze(rt.read_tracks([mixed(slow + k, slow) for k in range(3)]), quick=True)
        for slow in (15, 40)
    )
    pooled, fast = rt.compare(few, many), rt.compare(few, many, group="fast")
    mixture, like = (x.differences.set_index("quantity").loc["speed"] for x in (pooled, fast))
    assert mixture["ratio_high"] < 0.85
    assert 0.9 < like["ratio_low"] < like["ratio_high"] < 1.1
    assert [any("--group" in text for text in x.warnings) for x in (pooled, fast)] == [True, False]
    assert fast.summary()["recordings"][0]["groups"]["slow"] == pytest.approx(0.25, abs=0.03)
    speeds = fast.recordings.query("quantity == 'speed'")["value"]
    assert list(speeds) == pytest.approx([20] * 6, rel=0.1)
    assert rt.compare(few.group("fast"), many.group("fast")).differences.equals(fast.differences)
    assert "by a mixture model of their speeds" in comparison_methods(
        fast._conditions, fast._summary
    )
    assert not any("more than once" in text for text in rt.compare(few.groups).warnings)
    with pytest.raises(rt.InputError, match=r"condition 2\. It has no group 'fast'"):
        rt.compare(few, gradient_result(), group="fast")
    assert "all are counted" in rt.compare(few, many, group="free").summary()["notes"][0]


def test_a_superplot_scales_its_tracks_by_the_correction():
    plain = gradient_result()
    speed = {end: 2 * x for end, x in plain.summary()["observed"]["speed"].items()}
    medians = []
    for result in (plain, edited(plain, "corrected", speed=speed)):
        ax = rt.compare(result, result).plot("superplot_speed", Figure().subplots())
        medians.append(np.median(next(x for x in ax.lines if x.get_zorder() == 1).get_ydata()))
    assert medians[1] == pytest.approx(2 * medians[0])


def test_a_poor_value_is_not_compared_and_a_model_dependent_one_is_marked():
    corrected = edited(gradient_result(), "corrected", speed={"value": 30, "low": 29, "high": 31})
    rows = {}
    for grade in ("model-dependent", "poor"):
        graded = edited(corrected, "grades", speed={"grade": grade, "reason": "A reason."})
        rows[grade] = rt.compare(corrected, graded).table.set_index("Quantity").iloc[3].tolist()
    assert rows["model-dependent"] == ["corrected", "30.0 (29.0 to 31.0)", "30.0 (29.0 to 31.0) †"]
    assert rows["poor"][0] == "observed"
