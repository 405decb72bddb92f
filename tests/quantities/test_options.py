"""A gradient, a flow and a window, and where events lie and head."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from films import climbing, film, gradient_result
from truth import toy_track

import runtumble as rt
from runtumble.analysis.bias import find_bias
from runtumble.analysis.event_tables import event_table
from runtumble.analysis.result_data import STATES
from runtumble.quantities.sample import Sample
from runtumble.report.methods import methods
from runtumble.tracks.detectors.choices import DETECTORS
from runtumble.tracks.events import find_events
from runtumble.tracks.observation import observe


def carried(tracks, *flow):
    return replace(tracks, positions=tracks.positions + np.outer(tracks.t, flow))


def test_chemotaxis_is_called_so_and_follows_the_sign_of_the_gradient():
    up, down = (
        gradient_result(),
        rt.analyze(rt.simulate(climbing()).tracks, gradient="-x", quick=True),
    )
    assert (up.summary()["bias"]["cause"], up.warnings) == ("swimming", ())
    assert down.observed.drift.value == pytest.approx(-up.observed.drift.value)
    assert down.observed.run_time_up == up.observed.run_time_down


def test_a_clear_bias_is_pointed_out_without_the_option():
    table = rt.simulate(climbing()).tracks.to_frame()
    result = rt.analyze(rt.read_tracks(table.assign(x=table["y"], y=-table["x"])), quick=True)
    assert result.observed.drift is None
    (warning,) = result.warnings
    assert "along -y" in warning
    assert "--gradient" in warning


@pytest.mark.parametrize(("gradient", "detector"), [(None, "learned"), ("x", "berg-brown")])
def test_a_flow_is_not_called_chemotaxis(gradient, detector):
    tracks = carried(film(120, camera__project=True, swimmer__speed_lag=0.05), 4, 0)
    result = rt.analyze(tracks, gradient=gradient, detector=detector, quick=True)
    assert result.summary()["bias"]["cause"] == "flow"
    assert (result.observed.drift, result.observed.run_time_up) == (None, None)
    assert "flow" in result.warnings[0].lower()
    # The tumbling cells alone show it too.
    observation = observe(tracks, DETECTORS[detector], projected=True)
    assert find_bias(Sample(observation.tracks, observation.events, "run-tumble")).cause == "flow"


@pytest.mark.parametrize("gradient", [None, "x"])
def test_a_slow_flow_is_a_warning_only_where_chemotaxis_is_measured(gradient):
    result = rt.analyze(carried(film(400), 1.6, 0, 0), gradient=gradient, quick=True)
    told = result.warnings if gradient else result.notes
    assert any("even while they tumble" in sentence for sentence in told)


def test_a_clean_recording_has_notes_but_no_warnings():
    result = rt.analyze(film(60), quick=True)
    assert result.warnings == ()
    assert result.summary()["bias"]["cause"] == "none"
    assert any("tau assumes" in note for note in result.notes)


def test_warnings_come_worst_first():
    tracks = film(3, camera__project=True)
    result = rt.analyze(replace(tracks, positions=100 * tracks.positions), quick=True)
    starts = [warning[:12] for warning in result.warnings]
    assert (starts[0], starts[-1]) == ("Hardly any b", "This 2D reco")
    assert "Only 3 track" in starts


@pytest.mark.parametrize("window", ["t=2:6.5, z=-10:", {"t": (2, 6.5), "z": (-10, None)}])
def test_a_window_gives_what_that_part_alone_would(window):
    table = film().to_frame()
    inside = table["t"].between(2, 6.5) & (table["z"] >= -10)
    whole = rt.analyze(rt.read_tracks(table), window=window, quick=True)
    part = rt.analyze(rt.read_tracks(table[inside]), quick=True)
    assert whole.observed.run_time.value == pytest.approx(part.observed.run_time.value)
    assert whole.observed.speed.value == pytest.approx(part.observed.speed.value)
    assert list(whole.frames["state"] != "outside") == list(inside)
    pd.testing.assert_frame_equal(whole.events, part.events)
    assert whole.summary()["settings"]["window"] == {"t": [2, 6.5], "z": [-10, None]}


def test_a_window_that_leaves_one_replicate_still_says_which():
    early, late = film(8).to_frame(), film(8, seed=1).to_frame()
    tracks = rt.read_tracks([early, late.assign(t=late["t"] + 100)])
    result = rt.analyze(tracks, window="t=50:", quick=True)
    assert set(result.events["file"]) == set(result.cells["file"]) == {"DataFrame 2"}
    first, second = (file["observed"]["speed"] for file in result.summary()["input"]["files"])
    assert first is None
    assert second["value"] == pytest.approx(result.observed.speed.value)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"gradient": "z"}, "the recording is 2D"),
        ({"gradient": "1,0,1"}, "the recording is 2D"),
        ({"gradient": "up"}, "direction in which the attractant rises"),
        ({"gradient": "0,0"}, "direction in which the attractant rises"),
        ({"gradient": (1, 0)}, "as text"),
        ({"window": "t=50:60"}, "no point has t from 50 to 60 s. The tracks have t from 0 to 8 s"),
        ({"window": "t=5:2"}, "is empty"),
        ({"window": "t=nan:2"}, "is empty"),
        ({"window": "z=0:5"}, "the recording is 2D"),
        ({"window": "t=5"}, "cannot be read"),
        ({"window": {"t": 5}}, "cannot be read"),
        ({"window": "time=1:2"}, "Unknown axis"),
        ({"window": "t=1:2,t=3:4"}, "twice"),
    ],
    ids=str,
)
def test_an_option_that_cannot_apply_is_named(options, words):
    with pytest.raises(rt.InputError, match=words):
        rt.analyze(film(2, camera__project=True), **options)


def test_events_have_a_place_a_heading_and_a_finer_kind():
    tracks = rt.read_tracks(toy_track([90, 110, -100, 0]))
    tumbling = np.isin(np.arange(tracks.n_points), [20, 40, 60])
    states = np.where(tumbling, STATES.index("tumble"), STATES.index("run"))
    events = event_table(Sample(tracks, find_events(tracks, tumbling), "mixed"), tracks, states)
    assert list(events["subkind"][1::2]) == ["slight_turn", "reversal", "large_turn"]
    assert list(events["heading_deg"]) == pytest.approx([90, 90, 110, 110, -100, -100, 0])
    assert list(events.loc[1, ["x", "y"]]) == pytest.approx([0, 20])


def test_a_strong_flow_is_named_once_in_the_warnings_and_in_the_methods():
    result = rt.analyze(carried(film(60), 15, 0, 0), quick=True)
    assert len([warning for warning in result.warnings if "flow" in warning.lower()]) == 1
    assert [fault["kind"] for fault in result.summary()["faults"]] == ["flow"]
    assert "(found: flow)" in methods(result._data)


def test_one_long_track_gives_rates_by_heading_and_one_short_one_no_diffusion():
    long, short = (rt.analyze(film(1, s), gradient="x", quick=True) for s in (300, 8))
    assert len(long._data.curves["tumble_rate"]["data"]) == 6
    assert long.observed.effective_diffusion
    assert short.observed.effective_diffusion is None
