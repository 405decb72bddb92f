"""Screening keeps swimming cells, and counts the rest under the right reasons."""

from dataclasses import replace

import mixtures
import numpy as np
import pandas as pd
import pytest
from mixtures import mixture
from truth import REVERSAL, simulated_film, toy_track

import runtumble as rt
from runtumble.tracks.artifacts.search import examine
from runtumble.tracks.motion_model import SWIMMING
from runtumble.tracks.observation import screened
from runtumble.tracks.screening import screen
from runtumble.tracks.table import from_array, pool


def test_each_kind_of_bad_track_is_counted_under_its_reason():
    rng = np.random.default_rng(0)
    jumping = toy_track([0, 70], track="jumping")
    jumping.loc[30:, "x"] += 25
    still = toy_track([0], steps=100, step=0)
    noise = rng.normal(0, 0.1, (2, len(still)))
    tables = [
        toy_track([0, 70], track="swimming"),
        jumping,
        toy_track([0], steps=4, track="short"),
        still.assign(track="stuck", x=noise[0], y=noise[1]),
        still.assign(track="diffusing", x=np.cumsum(2 * noise[0]), y=np.cumsum(2 * noise[1])),
    ]
    tracks = rt.read_tracks(pd.concat(tables, ignore_index=True))
    screening = screen(tracks)
    counts = {"too_short": 1, "stuck": 1, "diffusing": 1, "carried": 0, "jumps": 1}
    assert screening.counts() == counts
    named = {why: tracks.ids[of][0] for why, of in screening.reasons.items() if of.any()}
    assert named == {"too_short": "short", "stuck": "stuck", "diffusing": "diffusing"}
    kept = tracks.select(screening.keep)
    assert set(kept.ids) == {"swimming", "jumping"}
    assert sorted(np.diff(kept.segment_offsets)) == [10, 30, 41]


RECORDINGS = [
    {"fps": 10},
    {"fps": 100, "project": True},
    {"smoothing": 0.05},
    {"trend_filter": 0.3, "fps": 15},
    {"run": 0.3, "tumble": 0.02, "turns": [REVERSAL]},
]


@pytest.mark.parametrize("changes", RECORDINGS, ids=str)
def test_swimming_cells_pass_and_diffusing_cells_do_not(changes):
    swimming, diffusing = (
        screen(simulated_film(cells=60, seconds=6, speed=speed, **changes).tracks).counts()
        for speed in (20, 0)
    )
    assert sum(swimming.values()) <= 1
    assert diffusing["diffusing"] >= 59


def test_among_many_diffusing_cells_none_passes_by_chance():
    tracks = simulated_film(cells=1000, speed=0, fps=10, project=True).tracks
    assert not screen(tracks).keep.any()


def examined(tracks, **options):
    """Return the corrected tracks, their screening, and the warnings by the kind of artifact."""
    found = examine(tracks, **options)
    warnings = {artifact.kind: artifact.warning for artifact in found.artifacts}
    return found.tracks, screen(found.tracks, found.probabilities), warnings


def kept(tracks, screening):
    return np.logical_or.reduceat(screening.keep, tracks.offsets[:-1])


def analysed(tracks, **options):
    return rt.analyze(tracks, quick=True, geometry="bulk", **options)


@pytest.mark.parametrize("fraction", [0, 0.3, 1])
@pytest.mark.parametrize(
    "changes",
    [
        {"run": 0.2, "seconds": 1.5},
        {"run": 0.2, "seconds": 1.5, "speed": 100, "fps": 50, "noise": 0.3},
        {"speed": 4, "seconds": 5, "fps": 20, "blur": True},
        {"fps": 3, "seconds": 5, "diffusion": 1.0, "blur": True},
    ],
    ids=str,
)
def test_the_motile_fraction_of_a_mixture(fraction, changes):
    tracks, _ = mixture(fraction, **changes)
    assert screen(tracks).probabilities[:, SWIMMING].mean() == pytest.approx(fraction, abs=0.05)


@pytest.mark.parametrize("pixel", [0.1, 0.4, 1.0])
def test_tracks_in_pixels_are_judged_without_their_scale(pixel):
    tracks, swims = mixture(0.5, fps=20, seconds=4)
    tracks = replace(tracks, positions=tracks.positions / pixel, length_unit="pixel")
    assert np.mean(kept(tracks, screen(tracks)) == swims) > 0.95


def test_a_random_walk_beyond_the_brownian_ceiling_swims():
    for diffusion, expected in ((0.5, 0), (15, 1)):
        tracks, _ = mixture(0, diffusion=diffusion, stuck=0)
        assert kept(tracks, screen(tracks)).mean() == pytest.approx(expected, abs=0.02)


def test_a_false_link_or_gaps_make_no_still_object_swim():
    tracks, _ = mixture(0, seconds=4)
    leaps = 15 * (tracks.frame > 5 + tracks.track_index % 30)
    spoiled = replace(tracks, positions=tracks.positions + leaps[:, None])
    assert not screened(spoiled).n_tracks
    assert not screened(tracks.select(np.random.default_rng(0).random(len(leaps)) > 0.3)).n_tracks


def test_pooling_and_the_order_of_tracks_change_nothing():
    slow, fast = mixture(0.3, speed=5, objects=400)[0], mixture(1, speed=80, seed=1)[0]
    alone, pooled = screen(slow), screen(pool([slow, fast]))
    assert 0.2 < alone.keep.mean() < 0.4
    np.testing.assert_array_equal(pooled.keep, np.r_[alone.keep, screen(fast).keep])
    backwards = from_array(slow.positions.reshape(400, -1, 2)[::-1], slow.fps)
    np.testing.assert_allclose(
        screen(backwards).probabilities[::-1], alone.probabilities, atol=1e-4
    )


@pytest.mark.parametrize("flow", mixtures.FLOWS)
def test_a_flow_carries_objects_and_its_removal_moves_only_swimming_cells(flow):
    tracks, swims = mixture(0.3, objects=60, seconds=8, fps=15, flow=flow)
    assert np.mean(kept(tracks, screen(tracks))[~swims]) > 0.5  # if the flow is ignored
    _, screening, warnings = examined(tracks)
    np.testing.assert_array_equal(kept(tracks, screening), swims)
    assert warnings["flow"].startswith("Flow: ")
    corrected, after, _ = examined(tracks, remove_drift=True)
    np.testing.assert_array_equal(kept(corrected, after), swims)
    passive = ~swims[tracks.track_index]
    np.testing.assert_array_equal(corrected.positions[passive], tracks.positions[passive])


@pytest.mark.parametrize("flow", [None, mixtures.steady])
def test_a_little_debris_is_found_among_many_short_tracks_with_other_noise(flow):
    shared = {"seconds": 10, "fps": 20, "flow": flow}
    cells, _ = mixture(1, objects=100, depth=15, noise=0.2, **shared)
    debris, _ = mixture(0, objects=25, stuck=0, noise=0.06, seed=1, **shared)
    both = pool([cells, debris])
    one = replace(both, sources=both.sources[:1], source_index=0 * both.source_index)
    probabilities = examined(one)[1].probabilities
    assert probabilities[-25:, SWIMMING].mean() < 0.1


@pytest.mark.parametrize("from_one_point", [False, True])
def test_cells_that_swim_straight_every_way_are_no_flow(from_one_point):
    tracks, _ = mixture(1, seconds=1, fps=20, run=100)
    if from_one_point:
        paths = tracks.positions.reshape(200, -1, 2)
        tracks = from_array(paths - paths[:, :1], 20)
    _, screening, warnings = examined(tracks)
    assert not warnings
    assert screening.keep.all()


def test_steering_is_named_beside_a_flow():
    rng, heading, steps = np.random.default_rng(0), np.zeros(80), []
    for _ in range(160):
        tumbles = rng.random(80) < 0.04
        heading += -0.1 * np.sin(heading) + rng.normal(0, np.where(tumbles, 1.2, 0.08))
        steps.append(np.c_[np.cos(heading), np.sin(heading)] * np.where(tumbles, 0.3, 1)[:, None])
    paths = np.cumsum(steps, axis=0).swapaxes(0, 1) + rng.uniform(0, 300, (80, 1, 2))
    summary = analysed(from_array(paths + rng.normal(0, 0.1, paths.shape), 20)).summary()
    assert summary["screening"]["tracks_kept"] == 80
    assert all("steer" in warning for warning in summary["warnings"] if "flow" in warning.lower())
    assert any("drift" in warning for warning in summary["warnings"])


def test_circles_of_one_period_swim_and_are_no_vibration():
    rng = np.random.default_rng(0)
    angle = 8 * np.arange(300) / 30 + rng.uniform(0, 2 * np.pi, (40, 1))
    paths = 5 * np.stack([np.cos(angle), np.sin(angle)], axis=2) + rng.uniform(0, 200, (40, 1, 2))
    _, screening, warnings = examined(from_array(paths + rng.normal(0, 0.05, paths.shape), 30))
    assert not warnings
    assert screening.keep.all()


def test_swimming_cells_that_cross_the_focus_count_by_their_time():
    tracks, swims = mixture(0.5, objects=100, seconds=5, depth=8, fps=15)
    result = analysed(tracks)
    assert swims.mean() > 0.75
    assert result.summary()["screening"]["too_short"] > 100
    assert result.observed.swimming_share.value == pytest.approx(0.5, abs=0.05)
    frames = result.frames
    assert frames.swimming_probability[frames.state == "run"].min() >= 0.5
    assert frames.swimming_probability[frames.state == "stuck"].max() <= 0.5


@pytest.mark.parametrize(("fraction", "depth", "warned"), [(0.2, None, False), (1, 5, True)])
def test_losing_most_swimming_is_a_warning_and_a_low_motile_fraction_is_not(
    fraction, depth, warned
):
    result = analysed(mixture(fraction, depth=depth, speed=40)[0])
    told = result.warnings if warned else result.notes
    assert any("tracks were set aside" in sentence for sentence in told)


def test_a_slight_drift_of_unknown_cause_is_only_a_note():
    angles = np.linspace(0, 360, 1200, endpoint=False)
    headings = [*angles, *angles[np.cos(np.radians(angles)) > 0][::3]]
    table = pd.concat(toy_track([h], steps=10, step=2, track=k) for k, h in enumerate(headings))
    result = analysed(rt.read_tracks(table))
    assert any("swim or are carried" in note for note in result.notes)


def test_doubt_about_the_motile_fraction_is_told():
    def is_told(speed):
        tracks, _ = mixture(0.5, speed=speed, seconds=1.5, noise=0.3)
        return any("motile fraction" in text for text in analysed(tracks).summary()["warnings"])

    assert is_told(5)
    assert not is_told(25)


def test_replicates_of_swimming_cells_compare_with_a_control_that_does_not_swim():
    motile, control = (
        analysed(pool([mixture(fraction, objects=50, seed=seed)[0] for seed in range(4)]))
        for fraction in (1, 0)
    )
    summary = rt.compare({"motile": motile, "control": control}, paired=True).summary()
    shares = [condition["observed"]["swimming_share"] for condition in summary["conditions"]]
    # These are Wilson's intervals for 200 of 200, and for none.
    assert shares[0] == pytest.approx({"value": 1, "low": 0.981, "high": 1}, abs=0.002)
    assert shares[1] == pytest.approx({"value": 0, "low": 0, "high": 0.019}, abs=0.002)
    (entry,) = summary["differences"]
    assert entry["differs"]
    assert entry["difference"]["low"] == -1
    assert not any("no replicates" in warning for warning in summary["warnings"])


@pytest.mark.parametrize(
    ("name", "least"),
    [
        ("jagged-2d", 0.85),
        ("rhodobacter", 0.99),
        ("zoospores-circling", 1),
        ("zoospores-stopping", 1),
    ],
)
def test_measured_cells_that_swim_are_kept(data, name, least):
    tracks, screening, _ = examined(rt.read_tracks(data / f"measured/{name}.csv"))
    assert kept(tracks, screening)[~screening.reasons["too_short"]].mean() >= least


@pytest.mark.parametrize(("speed", "warned"), [(2.5, True), (20, False)])
def test_a_fraction_of_very_slow_cells_is_doubted(speed, warned):
    swimming, still = (simulated_film(cells=40, speed=x).tracks.to_frame() for x in (speed, 0))
    table = pd.concat([swimming, still.assign(track=still["track"] + 40)], ignore_index=True)
    warnings = rt.analyze(rt.read_tracks(table), quick=True).warnings
    assert any("swim so slowly" in warning for warning in warnings) == warned


def test_cells_that_move_by_a_whole_pixel_now_and_then_swim():
    table = simulated_film(cells=40, speed=10, fps=80, seconds=2, project=True).tracks.to_frame()
    table[["x", "y"]] = table[["x", "y"]].round()
    summary = rt.analyze(rt.read_tracks(table), quick=True).summary()
    assert summary["observed"]["swimming_share"]["value"] > 0.95
    assert summary["screening"]["jumps"] == 0
