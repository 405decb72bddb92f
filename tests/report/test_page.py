import html
import re
from dataclasses import replace

import matplotlib
import numpy as np
import pandas as pd
import pytest
from films import awkward_folder, awkward_result, film, gradient_result, smooth_result, still_result

import runtumble as rt
from runtumble.analysis.result_data import STATES
from runtumble.analysis.wording import interval
from runtumble.estimate import Estimate, as_json, number
from runtumble.plotting import analysis_plots
from runtumble.plotting.report_figures import draw_figures
from runtumble.plotting.track_plots import pick
from runtumble.report.analysis_page import analysis_page
from runtumble.report.methods import methods
from runtumble.report.track_viewer import viewer_data


def page_of(record):
    """A page whose figures are left blank."""
    return analysis_page(record, {name: {"svg": b""} for name in analysis_plots.PLOTS})


def words_of(record):
    markup = r"<script.*?</script>|<style.*?</style>|<[^>]*>"
    page = re.sub(r"</?code>", "", page_of(record))
    return " ".join(html.unescape(re.sub(markup, " ", page, flags=re.DOTALL)).split())


def changed(**summary):
    data = awkward_result()._data
    return replace(data, summary=data.summary | summary)


def test_the_answer_comes_first_and_the_theory_last():
    result = awkward_result()
    words = words_of(result._data)
    order = [interval(result.observed.speed), "--quick", "Stuck cells", "model cell's MSD"]
    order += ["replicates agree", "Runs and tumbles", "seed 0", "Distributions of the"]
    places = [words.index(part) for part in order]
    assert places == sorted(places)
    verdicts = [check["verdict"] for check in result.summary()["checks"].values()]
    for text in [*result.warnings, *result.notes, *verdicts]:
        assert words.count(" ".join(text.replace("`", "").split())) == 1
    assert not re.search(r"\b(films?|laws?|swimmers?)\b(?!\.toml)", words, re.IGNORECASE)


def test_the_heading_names_the_replicates_if_there_is_room():
    recording = awkward_result()._data.summary["input"]
    for count, name in ((3, "0.csv, 1.csv and 2.csv"), (30, "0.csv and 29 other files")):
        files = [recording["files"][0] | {"name": f"{k}.csv"} for k in range(count)]
        assert f"<h1>{name}</h1>" in page_of(changed(input=recording | {"files": files}))


def test_a_warning_stays_text_around_its_flags():
    page = page_of(changed(warnings=["<b>x</b>.csv: give --fps <i>."]))
    assert "&lt;b&gt;x&lt;/b&gt;.csv: give <code>--fps</code> &lt;i&gt;." in page


def test_a_parameter_that_is_not_identified_has_no_number():
    ends = {"rho": (1.21, 1.1, 1.3), "gamma": (3e-13, 5e-39, 0.00143), "delta": (41.5, 12, 100)}
    fit = awkward_result()._data.summary["fit"] | {"unbounded": []}
    fit |= {key: as_json(Estimate(*numbers)) for key, numbers in ends.items()}
    words = words_of(changed(fit=fit))
    assert "41.5 (" in words
    assert "e-13" not in words
    words = words_of(changed(fit=fit | {"unbounded": ["delta"]}))
    assert "41.5 (" not in words
    assert "1.21 (1.10 to 1.30)" in words
    assert re.search("This recording cannot determine .*δ, γ, β, τ", words)


def test_the_viewer_opens_on_a_long_track_that_tumbles_as_most_do():
    tracks = [[0] * 8, [3] * 400, [0] * 300, [0, 1] * 50, ([0] * 20 + [1]) * 5]
    tracks += [[0] * 20 + [1]] * 4
    track = np.repeat(range(len(tracks)), [len(states) for states in tracks])
    states = pd.Categorical.from_codes(np.concatenate(tracks), STATES)
    along = dict.fromkeys(("frame", "t", "x", "y"), np.arange(len(track)))
    frames = pd.DataFrame({"track": track, **along, "state": states, "tumble_probability": 0.0})
    assert viewer_data(replace(awkward_result()._data, frames=frames))["first"] == 4


def test_the_reason_for_no_corrected_values_is_on_the_first_screen():
    words = words_of(rt.analyze(film(1, seconds=2), geometry="bulk")._data)
    assert words.count("There are no corrected values") == 1
    assert words.index("There are no corrected values") < words.index("Every quantity")


def test_notes_are_placed_by_their_topic_and_not_by_their_words():
    data = awkward_result()._data
    notes = ["For the true turns: a general note.", "A note on the corrected fit."]
    summary, topics = data.summary | {"notes": notes}, {"corrected_fit": notes[1:]}
    words = words_of(replace(data, summary=summary, topics=topics))
    assert f"Notes on the fit {notes[1]}" in words
    assert f"Notes {notes[0]} For modellers" in words


def test_a_recording_in_pixels_where_nothing_swims_reads_well():
    words = words_of(still_result()._data)
    for part in ("Simulated cells", "pixel/s", "Lengths are in pixels", "No cell is seen to swim"):
        assert part in words
    assert not re.search(r"\(µm/s\)|\bNone\b|\bnan\b", words)


def test_cells_that_never_tumble_read_well():
    result = smooth_result()
    words = words_of(result._data)
    assert f"(1/s) under {number(result.observed.large_turn_frequency.high)} Rotational" in words
    assert "Run time (s)" not in words
    assert "The model cell's MSD" in words


@pytest.mark.parametrize(
    ("dims", "geometry", "words"),
    [
        (3, "bulk", "swim in 3D."),
        (2, "bulk", "swim in 3D, seen in projection."),
        (2, "planar", "swim in a plane."),
        (3, "planar", "swim in a plane, and z was ignored."),
    ],
)
def test_the_methods_state_the_geometry(dims, geometry, words):
    tracks = film(2, seconds=2, camera__project=dims == 2)
    assert words in methods(rt.analyze(tracks, geometry=geometry, quick=True)._data)


def test_the_methods_do_not_say_that_labels_were_filtered():
    frame, y, x = np.mgrid[:20, :40, :90]
    labels = sum(k * (np.hypot(x - 10 - 3 * frame, y - 12 * k) < 3) for k in (1, 2))
    tracks = rt.track(labels.astype(np.uint8), fps=10, pixel_size=0.5, labels=True)
    words = methods(rt.analyze(tracks, quick=True)._data)
    assert "centroids of their segmentation labels" in words
    assert not re.search("background|Gaussians|focus", words)


def test_the_motile_fraction_is_on_the_first_screen_even_if_every_cell_swims():
    for result in (smooth_result(), awkward_result()):
        start = words_of(result._data).partition("Tracking")[0]
        assert start.count(f"motile fraction is {result.observed.swimming_share}") == 1


def corrected_words(**changes):
    data = awkward_result()._data
    calibration = {"accepted": True, "simulated_films": 9, "model_dependent": ["run_time"]}
    corrected = data.summary["observed"] | {"speed": {"value": 30, "low": 29, "high": 31}}
    summary = {key: x for key, x in data.summary.items() if key != "grades"}
    summary |= {"calibration": calibration, "corrected": corrected, **changes}
    return words_of(replace(data, summary=summary))


def test_the_report_says_which_numbers_to_quote():
    grades = {
        "speed": {"grade": "good", "reason": "All is well."},
        "run_time": {"grade": "model-dependent", "reason": "Some are hidden."},
        "tumble_bias": {"grade": "poor", "reason": "Real cells pause."},
    }
    words = corrected_words(grades=grades)
    assert re.search(
        r"good quote it\. model-dependent [^.]*only with its interval\. poor do not", words
    )
    assert re.search(r"Tumble bias [^A-Z]* poor ", words)
    observed = number(awkward_result().observed.speed.value)
    assert f"Run speed (µm/s) 30.0 (29.0 to 31.0) good {observed} " in words
    assert "Poor: tumble bias. Real cells pause." in words


def test_values_that_were_stored_without_grades_are_not_to_be_quoted():
    words = corrected_words()
    assert "Analyse the tracks again before quoting them." in words
    assert "Run time (s) †" in words
    assert "Tumble time (s) †" not in words


def test_the_report_says_which_way_cells_climb_and_circle():
    words = words_of(gradient_result()._data)
    assert "swim up the gradient (x)" in words
    assert "taken to rise along x" in words
    circling = rt.analyze(film(dims=2, swimmer__circling_deg=40), geometry="planar", quick=True)
    assert "circle mostly from x towards y: clockwise" in words_of(circling._data)


def test_a_refused_calibration_is_not_called_calibrated():
    record = awkward_result()._data
    refused = {"calibration": {"accepted": False, "simulated_films": 9}}
    words = words_of(replace(record, summary=record.summary | refused))
    assert "was rejected" in words
    assert "model cell is not calibrated" in words
    assert "Corrected" not in words


@pytest.mark.parametrize("tracks", [1, 2000, 200_000])
def test_the_report_stays_under_5_mb(tracks, tmp_path_factory):
    """With the costliest content: erratic paths, and long names that must be escaped."""
    record, points, name = awkward_result()._data, 400_000, "<😀" * 300
    rng = np.random.default_rng(0)
    track = np.arange(points) * tracks // points
    frames = pd.DataFrame(
        {
            "track": pd.Categorical.from_codes(track % 2, [name, name + "b"]),
            "frame": np.arange(points) * 999,
            "t": np.arange(points) / 7,
            **{axis: rng.standard_cauchy(points) for axis in "xyz"},
            "state": pd.Categorical.from_codes(rng.integers(2, size=points), STATES),
            "tumble_probability": 1.0,
            "file": pd.Categorical.from_codes(np.zeros(points, dtype=int), [name]),
        }
    )
    files = [record.summary["input"]["files"][0] | {"name": name}] * 3000
    changes = {"input": record.summary["input"] | {"files": files}, "warnings": [name * 9] * 3000}
    record = replace(record, frames=frames, summary=record.summary | changes)
    stored = awkward_folder(tmp_path_factory) / "figures"
    figures = {
        name: {"svg": (stored / f"{name}.svg").read_bytes()} for name in analysis_plots.PLOTS
    }
    figures |= draw_figures(["tracks"], lambda name, ax: analysis_plots.plot(record, name, ax))
    assert len(analysis_page(record, figures).encode()) < 5e6


def test_long_tracks_are_cut_before_any_is_left_out():
    chosen, shown = pick(np.array([100, 10**6, 100, 5000]), tracks=10, points=4200)
    assert (list(chosen), list(shown)) == ([0, 1, 2, 3], [100, 2000, 100, 2000])
    chosen, shown = pick(np.full(1000, 100), tracks=50, points=1000)
    assert list(chosen) == list(range(50, 1000, 100))


@pytest.mark.parametrize(
    ("numbers", "text"),
    [
        ((1.0312, 0.9712, 1.1), "1.03 (0.97 to 1.10)"),
        ((-0.0004, -0.31, 0.3), "-0.000 (-0.310 to 0.300)"),
        ((12345, 11000, 13000), "12345 (11000 to 13000)"),
        ((0.01, 1e-9, 0.5), "0.0100 (1e-09 to 0.500)"),
        ((119.4, 119.1, 120.2), "119.4 (119.1 to 120.2)"),
        ((24.01, 23.99, 24.03), "24.01 (23.99 to 24.03)"),
        ((0, 0, 0), "0 (0 to 0)"),
    ],
)
def test_intervals_are_rounded_alike(numbers, text):
    assert interval(Estimate(*numbers)) == text


def test_figures_keep_their_margins_under_a_users_own_settings():
    with matplotlib.rc_context({"figure.constrained_layout.use": True}):
        lefts = []
        draw_figures(["msd"], lambda _, ax: lefts.append(ax.figure.subplotpars.left))
    assert lefts == [pytest.approx(0.72 / 3.5)]
