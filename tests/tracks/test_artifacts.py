"""Each artifact is named and corrected, and what only resembles one is left alone."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
import spoil
from scipy.signal import lfilter

import runtumble as rt
from runtumble.tracks.artifacts.flow import odds_against_flow
from runtumble.tracks.artifacts.flow_fit import fit_flow
from runtumble.tracks.artifacts.search import MARKS, examine
from runtumble.tracks.artifacts.steps import Steps
from runtumble.tracks.artifacts.tracker_errors import find_false_links
from runtumble.tracks.screening import screen
from runtumble.tracks.table import from_array

FPS = 20


@cache
def _simulated(cells, fps, changes):
    usual = {"camera.fps": fps, "camera.noise": 0.08, "camera.project": True}
    usual |= {"swimmer.speed_cv": 0.2, "swimmer.diffusion": 0.2}
    changes = {key.replace("__", "."): value for key, value in changes}
    scenario = rt.Scenario.preset("ecoli").replace(usual | changes, cells=cells, seconds=8)
    return spoil.table_of(rt.simulate(scenario, seed=1).tracks)


def simulated(cells=40, fps=FPS, **changes):
    """Return a table of simulated cells that all start at (0, 0)."""
    return _simulated(cells, fps, tuple(changes.items()))


def spread_out(table):
    x, y = np.random.default_rng(0).uniform(100, 400, (2, table.track.max() + 1))[:, table.track]
    return table.assign(x=table.x + x, y=table.y + y)


def examined(table, fps=FPS, **options):
    return examine(spoil.read(table, fps), **options)


def screened(examination):
    return screen(examination.tracks, examination.probabilities)


def kinds(examination):
    return [artifact.kind for artifact in examination.artifacts]


@pytest.fixture(params=["2D", "3D", "few cells", "whole pixels"])
def sound(request):
    table = simulated(
        6 if request.param == "few cells" else 40, camera__project=request.param != "3D"
    )
    return spoil.whole_pixels(spread_out(table)) if "pixels" in request.param else spread_out(table)


def in_pixels(table):
    return bool((table.x % 0.5 == 0).all())


STILL = {"camera__noise": 0, "swimmer__diffusion": 0}


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"camera__project": False},
        {"fps": 3},
        {"fps": 100, "cells": 8},
        {"cells": 1},
        {"camera__noise": 0.6},
        {"camera__smoothing": 0.05},
        {"camera__trend_filter": 0.3},
        {"swimmer__speed": 0},
        {"dims": 2, "camera__project": False, "swimmer__circling_deg": 60},
        STILL,
        STILL | {"swimmer__phases__1__speed_factor": 0},
        STILL | {"swimmer__phases__1__speed_factor": 0, "swimmer__phases__1__duration": 0.8},
        STILL | {"swimmer__phases__0__rotational_diffusion": 0},
        {"swimmer__phases__1__speed_factor": 0, "swimmer__phases__1__duration": 1.0},
    ],
    ids=str,
)
@pytest.mark.parametrize("rounded", [lambda t: t, lambda t: t.round(2), spoil.whole_pixels])
def test_a_sound_recording_is_left_alone(changes, rounded):
    tracks = spoil.read(rounded(simulated(**changes)), changes.get("fps", FPS))
    found = examine(tracks)
    assert kinds(found) == []
    assert found.tracks is tracks


@pytest.mark.parametrize("filler", [0, -1, 9999])
@pytest.mark.parametrize("where", [spoil.tails, spoil.lost, lambda t: spoil.tails(t)[::-1]])
def test_padding(sound, filler, where):
    rows = where(sound)
    found = examined(spoil.filled(sound, rows, filler))
    assert kinds(found) == ["padding"]
    np.testing.assert_array_equal(found.kept, ~rows)


def test_padding_with_the_point_at_which_all_cells_start():
    rows = spoil.tails(table := simulated(**STILL))
    np.testing.assert_array_equal(examined(spoil.filled(table, rows, 0)).kept, ~rows)


@pytest.mark.parametrize("where", [spoil.tails, spoil.lost])
def test_held_positions(sound, where):
    rows = where(sound)
    found = examined(spoil.filled(sound, rows, "held"))
    assert kinds(found) == ["held"]
    if in_pixels(sound):  # a hold is certain only where the cell then makes up its way
        assert np.mean(~found.kept[rows]) > 0.6
        assert np.mean(found.kept[~rows]) > 0.99
    else:
        np.testing.assert_array_equal(found.kept, ~rows)


@pytest.mark.parametrize("digits", [2, 12])
@pytest.mark.parametrize("fps", [10, 30])
def test_interpolated_positions(fps, digits):
    rows = spoil.lost(table := simulated(fps=fps))
    found = examined(spoil.filled(table, rows, "interpolated").round(digits), fps)
    assert kinds(found) == ["interpolated"]
    assert found.kept[rows].mean() < 0.01  # a slow step may be rounded to nothing
    assert found.kept[~rows].mean() > 0.98


def test_the_edge_of_the_image(sound):
    edged = spoil.clipped(sound, 0.04)
    found = examined(edged)
    assert kinds(found) == ["edge"]
    assert not found.kept[(edged != sound).any(axis=1)].any()
    assert found.kept.mean() > 0.8


@pytest.mark.parametrize("factor", [30 / 29, 30 / 25, 2, 3])
def test_a_movie_stored_faster_than_it_was_taken_is_restored(sound, factor):
    found = examined(spoil.stored_faster(sound, factor), FPS * factor)
    assert kinds(found) == ["repeated_frame"]
    assert found.tracks.fps == pytest.approx(FPS, rel=0.005)
    twin = spoil.read(sound[sound.frame <= found.tracks.frame.max()], FPS)
    np.testing.assert_array_equal(found.tracks.positions, twin.positions)
    np.testing.assert_array_equal(found.tracks.frame, twin.frame)
    assert twin.frame.max() >= 159


def test_repeated_frames_in_tracks_that_each_start_at_zero():
    table = spoil.stored_faster(simulated(), 1.2).query("frame >= track % 6")
    found = examined(table.assign(frame=table.frame - table.track % 6), 24)
    assert (kinds(found), found.tracks.fps) == (["repeated_frame"], FPS)
    assert len(found.tracks.segment_offsets) == 41


def test_frames_that_the_camera_missed_become_gaps(sound):
    rows = sound.frame.isin([11, 40, 41, 97, 130]).to_numpy()
    found = examined(spoil.filled(sound, rows, "held"))
    assert (kinds(found), found.tracks.fps) == (["repeated_frame"], FPS)
    np.testing.assert_array_equal(found.kept, ~rows)


def showing(table, shown):
    """Return the table of a movie whose frames show these frames of the original."""
    stored = pd.DataFrame({"frame": shown, "stored": np.arange(len(shown))})
    return table.merge(stored).drop(columns="frame").rename(columns={"stored": "frame"})


def assert_restored(found, table, shown):
    """Check that each frame that was shown is there once, at its true time and rate."""
    twin = spoil.read(table[table.frame.isin(shown)], FPS)
    assert (kinds(found), found.tracks.fps) == (["repeated_frame"], FPS)
    np.testing.assert_array_equal(found.tracks.positions, twin.positions)
    np.testing.assert_array_equal(found.tracks.frame, twin.frame)
    np.testing.assert_allclose(found.tracks.t, twin.t, atol=1e-9)


@pytest.mark.parametrize(
    "repeated",
    [[70, 72, 74], [40, 80, 120], [50] * 12, range(20, 60, 2), range(20, 60), range(10, 90, 10)],
    ids=str,
)
def test_frames_inserted_in_a_part_of_a_recording_leave_its_rate_alone(sound, repeated):
    shown = np.sort(np.r_[spoil.frames(sound), repeated])
    assert_restored(examined(showing(sound, shown)), sound, shown)


@pytest.mark.parametrize(
    "lost",
    [[70, 72, 74], range(50, 56), range(21, 101, 2), range(21, 101, 3), range(3, 159, 4)],
    ids=str,
)
def test_frames_replaced_by_repeats_leave_the_clock_alone(sound, lost):
    frames = spoil.frames(sound)
    shown = np.maximum.accumulate(np.where(np.isin(frames, lost), 0, frames))
    assert_restored(examined(showing(sound, shown)), sound, shown)


def test_inserted_and_replaced_frames_in_one_recording():
    table = simulated()
    shown = np.sort(np.r_[spoil.frames(table), 20, 90, 140])
    shown[np.isin(shown, [50, 115])] -= 1
    assert_restored(examined(showing(table, shown)), table, shown)


def test_a_stretch_at_two_thirds_of_the_rate_keeps_its_duration():
    """Its frames lie between those of the clock, so only their mean pace can tell."""
    table = simulated(fps=2 * FPS)
    shown = np.r_[0:100:2, 100 + 3 * (np.arange(60) * 2 // 3), 220:321:2]
    found = examined(showing(table, shown))
    assert (kinds(found), found.tracks.fps) == (["repeated_frame"], FPS)
    assert found.tracks.t.max() == pytest.approx(8)


@pytest.mark.parametrize("factor", [1.5, 2])
def test_repeats_that_compression_made_unequal_give_the_true_rate(factor):
    table = spoil.stored_faster(simulated(15), factor)
    # A fifth of a step at most, and more in some frames than in others.
    rng = np.random.default_rng(0)
    sd = rng.uniform(0, 0.09, table.frame.max() + 1)[table.frame, None]
    table[["x", "y"]] += rng.normal(0, sd, (len(table), 2))
    found = examined(table, FPS * factor)
    assert (kinds(found), found.tracks.fps) == (["repeated_frame"], FPS)
    assert len(found.tracks.segment_offsets) == 16


def residual_steps(found, twin):
    """Return how far each step of the corrected tracks is from the twin's."""
    errors = np.diff(found.tracks.positions - twin[spoil.axes(twin)].to_numpy(), axis=0)
    return np.linalg.norm(errors, axis=1)[np.diff(twin.track) == 0]


@pytest.mark.parametrize("size", [2, 30])
def test_stage_jumps_are_subtracted(sound, size):
    found = examined(spoil.stage_jumps(sound, size))
    assert kinds(found) == ["stage_jump"]
    assert "4 times" in found.artifacts[0].warning
    # A cell's step is known to about 0.2 µm, and the median of six cells to half of that.
    assert residual_steps(found, sound).max() < 0.5
    assert np.sum(found.marks == MARKS.index("stage_jump")) == 4 * sound.track.nunique()


@pytest.mark.parametrize("hertz", [None, 1.3, 7])
def test_vibration_is_subtracted(hertz):
    found = examined(spoil.vibration(simulated(), FPS, 0.6, hertz))
    assert "vibration" in kinds(found)
    # Each cell's own steps scatter by 0.7 µm, and the mean of 40 by 0.11.
    assert np.sqrt(np.mean(residual_steps(found, simulated()) ** 2)) < 0.11


@pytest.mark.parametrize("where", ["end", "start", "middle"])
def test_sticking(sound, where):
    frames = {"end": (100, 160), "start": (1, 70), "middle": (50, 120)}[where]
    rows = (sound.frame.between(*frames) & (sound.track % 3 == 0)).to_numpy()
    steps = sound[spoil.axes(sound)].diff().fillna(sound)
    paused = sound.assign(**steps.mul(~rows, axis=0).cumsum())
    paused.loc[rows, ["x", "y"]] += np.random.default_rng(0).normal(0, 0.08, (rows.sum(), 2))
    found = examined(spoil.whole_pixels(paused) if in_pixels(sound) else paused)
    assert kinds(found) == ["sticking"]
    assert found.kept[rows].mean() < 0.02
    assert found.kept[~rows].mean() > 0.97


def test_a_filters_predictions_are_recognised():
    paths = simulated()[["x", "y"]].to_numpy().reshape(40, -1, 2)
    # The next point of the line that fits the last ten.
    weights = np.polyfit(-np.arange(1, 11), np.eye(10), 1)[1]
    predicted = paths[:, :1] + lfilter([0, *weights], 1, paths - paths[:, :1], axis=1)
    tracks = from_array(predicted, FPS)
    assert kinds(examine(tracks)) == ["filtered"]
    late = tracks.select(tracks.frame > 20)
    for positions, expected in ((late.positions, ["filtered"]), (paths[:, 21:].reshape(-1, 2), [])):
        ysmr = replace(
            late, positions=positions, sources=(replace(late.sources[0], format="YSMR"),)
        )
        assert kinds(examine(ysmr)) == expected


def test_a_flow_is_named_and_its_dead_cells_do_not_swim():
    tracks = spoil.read(
        spoil.flow(spoil.with_passive_cells(simulated(), FPS, 30, 0.2), FPS, 6), FPS
    )
    found = examine(tracks)
    assert kinds(found) == ["flow"]
    assert "--remove-drift" in found.artifacts[0].warning
    dead = tracks.track_index >= 40
    assert screen(tracks).keep[dead].mean() > 0.9
    np.testing.assert_array_equal(screened(found).keep, ~dead)
    assert screened(found).counts()["carried"] == 30
    assert found.tracks is tracks


def test_dead_cells_at_different_depths_of_a_channel_do_not_swim():
    table = spoil.with_passive_cells(simulated(), FPS, 30, 0.2)
    speed = np.where(table.track < 40, 12, 4 + (table.track - 40) / 2)
    found = examined(table.assign(x=table.x + speed * table.frame / FPS), remove_drift=True)
    assert screened(found).keep[table.track >= 40].mean() < 0.1


def test_a_flow_of_nothing_but_dead_cells():
    found = examined(spoil.flow(simulated(swimmer__speed=0), FPS, 6), remove_drift=True)
    assert not screened(found).keep.any()


@pytest.mark.parametrize("course", [lambda s: 1 + 0 * s, lambda s: 2 * s, lambda s: np.sin(7 * s)])
@pytest.mark.parametrize("stuck", [0, 100])
def test_removing_a_flow_gives_the_twin(course, stuck):
    spoiled = spoil.with_passive_cells(spoil.flow(simulated(), FPS, 12, course), FPS, stuck, 0)
    found = examined(spoiled, remove_drift=True)
    assert kinds(found) == ["drift_removed"]
    assert not screened(found).keep[spoiled.track >= 40].any()
    motile = replace(found, tracks=found.tracks.select(found.tracks.track_index < 40))
    # These 40 cells happen to drift at 2.3 µm/s, which no fit can tell from the flow, and each
    # second's flow is uncertain by 2 µm/s more. Unremoved, it would be 8 µm/s or more.
    assert np.mean(residual_steps(motile, simulated())) * FPS < np.hypot(2.3, 2)


@pytest.mark.parametrize("cells", [1, 2, 5])
def test_a_few_cells_own_motion_is_not_removed(cells):
    tracks = spoil.read(simulated(cells), FPS)
    found = examine(tracks, remove_drift=True)
    assert kinds(found) == ["drift_not_removed"]
    assert found.tracks is tracks


def test_chemotaxis_is_no_flow():
    rng, cells = np.random.default_rng(0), 400
    heading, steps = rng.uniform(0, 2 * np.pi, cells), []
    for _ in range(200):
        turns = rng.random(cells) < np.exp(-0.7 * np.cos(heading)) / FPS
        heading = np.where(turns, rng.uniform(0, 2 * np.pi, cells), heading)
        steps.append(np.c_[np.cos(heading), np.sin(heading)] * np.where(turns, 0, 1)[:, None])
    paths = np.cumsum(steps, axis=0).swapaxes(0, 1) + rng.normal(0, 0.1, (cells, 200, 2))
    drift = np.mean(steps, axis=(0, 1)) * FPS
    assert drift[0] > 5
    assert kinds(examine(from_array(paths, FPS))) == []
    # The same drift, given to cells that have no bias, is a flow.
    flowing = spoil.read(spoil.flow(simulated(), FPS, drift[0]), FPS)
    assert kinds(examine(flowing)) == ["flow"]
    both, every = (flowing, spoil.read(simulated(), FPS)), np.ones(40, dtype=bool)
    fitted, own = (fit_flow(Steps(tracks), every).velocity[0] for tracks in both)
    assert fitted - own == pytest.approx(drift[0] * np.r_[0.8, 0.6], abs=0.1)


def test_several_artifacts_in_one_of_several_recordings():
    table = spread_out(simulated())
    rows = spoil.tails(table, every=2)
    spoiled = spoil.stored_faster(spoil.filled(spoil.stage_jumps(table), rows, 0), 30 / 29)
    found = examine(rt.read_tracks([table, spoiled], fps=FPS, pixel_size=1))
    assert kinds(found) == ["padding", "repeated_frame", "stage_jump", "mixed_rates"]
    assert {artifact.file for artifact in found.artifacts} == {"DataFrame 2"}
    np.testing.assert_array_equal(found.tracks.positions[: len(table)], table[["x", "y"]])
    assert found.kept.sum() == found.tracks.n_points == len(found.tracks.t)


def test_each_replicate_keeps_its_corrected_positions():
    table = spread_out(simulated())
    replicates = [spoil.stage_jumps(table, 30, seed=seed) for seed in (0, 1)]
    found = examine(rt.read_tracks(replicates, fps=FPS, pixel_size=1))
    assert kinds(found) == ["stage_jump", "stage_jump"]
    alone = [examined(replicate).tracks.positions for replicate in replicates]
    np.testing.assert_array_equal(found.tracks.positions, np.concatenate(alone))
    # The jumps of 30 µm are gone, to within the error of a single recording's correction.
    both = pd.concat([table, table.assign(track=table.track + 40)])
    assert residual_steps(found, both).max() < 0.5


@pytest.mark.parametrize("remove_drift", [False, True])
@pytest.mark.parametrize(
    "columns",
    [
        {"x": 0.0, "y": 0.0},
        {"x": lambda t: t.frame, "y": 0.0},
        {"x": lambda t: t.frame * t.track, "y": lambda t: t.track},
        {"frame": lambda t: t.frame + t.frame // 2},
        {"frame": lambda t: t.frame + 10**9 * t.track},
        {"track": lambda t: t.index // 2},
    ],
)
def test_degenerate_recordings_keep_their_points(columns, remove_drift):
    table = pd.DataFrame(simulated(10)).assign(**columns)
    assert examined(table, remove_drift=remove_drift).kept.all()


def test_the_shared_sound_recordings_have_no_artifacts(data):
    for path in [
        *data.glob("known/*fps.csv"),
        *data.glob("lifelike/*.csv"),
        data / "measured/ecoli-3d.csv",
    ]:
        assert kinds(examine(rt.read_tracks(path))) == [], path.name


@pytest.mark.parametrize(("points", "warned"), [(1, False), (50, True)])
def test_a_few_held_positions_are_only_a_note(points, warned):
    table = spread_out(simulated())
    held = spoil.filled(table, table.index.isin(20 + 7 * np.arange(points)), "held")
    result = rt.analyze(spoil.read(held, FPS), geometry="bulk", quick=True)
    assert any("Held positions" in line for line in (result.warnings if warned else result.notes))


def test_artifacts_reach_the_results(tmp_path):
    table = spread_out(simulated(12))
    rows = spoil.tails(table, every=2)
    spoiled = spoil.read(spoil.filled(spoil.stage_jumps(table), rows, 0), FPS)
    result, twin = (
        rt.analyze(tracks, geometry="bulk", quick=True)
        for tracks in (spoiled, spoil.read(table[~rows], FPS))
    )
    result.save(tmp_path)
    summary, frames = result.summary(), pd.read_csv(tmp_path / "frames.csv")
    assert [entry["kind"] for entry in summary["faults"]] == ["padding", "stage_jump"]
    assert {"Padding", "Stage jump"} <= {warning.split(":")[0] for warning in summary["warnings"]}
    np.testing.assert_array_equal(frames.state == "padding", rows)
    assert frames.frame[frames["fault"] == "stage_jump"].nunique() == 4
    assert result.observed.run_time.value == pytest.approx(twin.observed.run_time.value, rel=0.05)


def test_padding_is_found_among_repeated_frames():
    table = spread_out(simulated())
    padded = spoil.filled(table, spoil.tails(table, 2, 0.3), 0)
    found = examined(spoil.stored_faster(padded, 2), 2 * FPS)
    assert kinds(found) == ["padding", "repeated_frame"]
    assert found.tracks.fps == pytest.approx(FPS, rel=0.01)
    assert found.tracks.positions.any(axis=1).all()


def test_a_still_object_with_a_noisy_z_is_no_cell_that_sticks():
    table = spread_out(simulated(fps=6, camera__project=False, swimmer__speed=50))
    noise = np.random.default_rng(0).normal(0, [0.3, 0.3, 2], (49, 3))
    still = pd.DataFrame(noise + 200, columns=list("xyz")).assign(frame=range(49), track=99)
    assert kinds(examined(pd.concat([table, still], ignore_index=True), 6)) == []


def test_swimming_cells_speak_against_a_flow_that_does_not_carry_them():
    table = spread_out(simulated(cells=100))
    field, swimming = np.tile([8.0, 0], (len(table), 1)), np.tile([0, 0, 0, 1.0], (100, 1))
    carried = table.assign(x=table.x + 8 * table.frame / FPS)
    assert odds_against_flow(Steps(spoil.read(table, FPS)), field, swimming) > 10
    assert odds_against_flow(Steps(spoil.read(carried, FPS)), field, swimming) < -10


def test_false_links_that_come_together_are_no_vibration():
    table = spread_out(simulated(cells=100))
    leapt = table.frame > 40 + 20 * (table.track % 5)
    found = examined(table.assign(x=table.x + 300 * leapt))
    assert kinds(found) == []
    assert screened(found).jumps == 100


def test_still_objects_in_whole_pixels_are_not_held():
    """They stay in one pixel for most of their track, and flicker to the next just once."""
    table = spoil.whole_pixels(spread_out(simulated()))
    still = table[table.track < 5].assign(track=lambda t: t.track + 40, x=50.0, y=lambda t: t.track)
    still.loc[still.frame == 100 + still.track, "x"] += 0.5
    assert kinds(examined(pd.concat([table, still], ignore_index=True))) == []


def test_a_false_link_to_a_still_object_in_whole_pixels_is_no_held_position():
    table = spread_out(simulated())
    rows = ((table.frame > 40) & (table.track == 3)).to_numpy()
    linked = spoil.filled(table, rows, "held").assign(x=lambda t: t.x + 4 * rows)
    assert "held" not in kinds(examined(spoil.whole_pixels(linked)))


@pytest.mark.parametrize("leap", [0, 6])
def test_a_swimming_cell_that_is_swapped_with_a_diffusing_one(leap):
    """Without a leap the same tracks are of cells that stop, which is no tracker's error."""
    table = spread_out(simulated())
    rows = ((table.frame > 40) & (table.track % 4 == 0)).to_numpy()
    swapped = spoil.swapped(table, rows, FPS, leap)
    result = rt.analyze(spoil.read(swapped, FPS), geometry="bulk", quick=True)
    assert any("Swapped cells" in warning for warning in result.warnings) == bool(leap)
    np.testing.assert_array_equal(result.frames.state == "false_link", rows & bool(leap))
    assert result.observed.swimming_share.value == pytest.approx(
        1 - rows.mean() * bool(leap), abs=0.01
    )


def test_a_brief_run_between_two_stops_is_no_swap():
    frame = np.arange(200)
    swims = (frame < 40) | (frame == 120)
    rng = np.random.default_rng(0)
    tables = []
    for track in range(12):
        heading = rng.uniform(0, 2 * np.pi) + np.cumsum(rng.normal(0, 0.1, 200))
        path = np.cumsum(1.5 * swims * np.exp(1j * heading)) + 300 * track
        x, y = rng.normal([path.real, path.imag], 0.03)
        tables.append(pd.DataFrame({"track": track, "frame": frame, "x": x, "y": y}))
    assert not find_false_links(Steps(spoil.read(pd.concat(tables, ignore_index=True), FPS)))


def test_a_replicate_without_its_repeated_frames_keeps_its_corrected_times():
    table = spread_out(simulated(12))
    shown = np.sort(np.r_[spoil.frames(table), 40, 80, 120])
    found = examine(rt.read_tracks([table, showing(table, shown)], fps=FPS, pixel_size=1))
    np.testing.assert_allclose(found.tracks.t, np.tile(table.frame / FPS, 2), atol=1e-9)


def test_cells_that_stick_to_a_creeping_stage_are_found_once_its_drift_is_removed():
    table = spread_out(simulated())
    rows = spoil.tails(table, every=4, share=0.5)
    dead = spoil.with_passive_cells(spoil.stuck(table, rows), FPS, 30, diffusion=0)
    found = examined(spoil.flow(dead, FPS, 6), remove_drift=True)
    assert kinds(found) == ["drift_removed", "sticking"]
    assert found.kept[: len(rows)][rows].mean() < 0.1
