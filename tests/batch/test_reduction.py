import tracemalloc
from dataclasses import astuple

import numpy as np
import pandas as pd
import pytest

import runtumble as rt
from runtumble.simulation.batch import reduction


@pytest.mark.parametrize(
    "changes",
    [
        {"camera.fps": 20, "seconds": 9},
        {"camera.lost_frames": 0, "flow": {"kind": "uniform", "velocity": [0, 9, 0]}},
        {"camera.lost_frames": 0, "camera.project": True, "camera.fps": 20, "seconds": 3.05},
    ],
    ids=["gaps", "unbroken", "shorter than max_lag"],
)
def test_statistics_are_those_of_the_tracks(many_blocks, changes):
    many_blocks = many_blocks.replace(changes)
    reduced = rt.simulate_statistics(many_blocks, seed=3)
    tracks = rt.simulate(many_blocks, seed=3).tracks
    pd.testing.assert_frame_equal(reduced.msd, rt.msd(tracks), rtol=1e-8)
    pd.testing.assert_frame_equal(
        reduced.velocity_correlation, rt.velocity_correlation(tracks), rtol=1e-8
    )
    ours = [reduced.diffusion_coefficient, *reduced.drift_velocity]
    theirs = [rt.diffusion_coefficient(tracks), *rt.drift_velocity(tracks)]
    np.testing.assert_allclose(list(map(astuple, ours)), list(map(astuple, theirs)), rtol=1e-8)


@pytest.mark.parametrize(("chunk_size", "threads"), [(1, 2), (300, 2), (10**6, 1)])
def test_no_bit_depends_on_chunks_or_threads(
    many_blocks, reduced, assert_identical, chunk_size, threads
):
    again = rt.simulate_statistics(many_blocks, seed=3, chunk_size=chunk_size, threads=threads)
    assert_identical(again, reduced)


def test_an_interrupted_reduction_resumes(
    many_blocks, reduced, assert_identical, interrupt_at, tmp_path, monkeypatch
):
    monkeypatch.setattr(reduction, "_SAVE_SECONDS", 0)
    same = {"seed": 3, "checkpoint": tmp_path / "msd"}
    with pytest.raises(KeyboardInterrupt):
        rt.simulate_statistics(many_blocks, chunk_size=1, progress=interrupt_at(200), **same)
    resumed = rt.simulate_statistics(many_blocks, **same)
    assert resumed.resumed_cells == 256
    assert_identical(resumed, reduced)
    assert not list(tmp_path.iterdir())


def test_memory_does_not_grow_with_the_cells(many_blocks):
    peaks = []
    for cells in (256, 1024):
        tracemalloc.start()
        rt.simulate_statistics(many_blocks.replace(cells=cells), threads=1)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.1 * peaks[0]


def test_what_cannot_be_estimated_is_explained(scenario):
    result = rt.simulate_statistics(scenario.replace(cells=1, seconds=0.05))
    assert result.diffusion_coefficient is result.drift_velocity is None
    assert len(result.warnings) == 2
    assert list(result.to_frame().lag) == [0, 1]


def test_each_point_of_a_sweep_is_a_run_of_its_own(
    scenario, assert_identical, interrupt_at, tmp_path
):
    values = {"swimmer.speed": np.array([10, 30]), "dims": [2, 3]}
    with pytest.raises(KeyboardInterrupt):
        rt.sweep(scenario, values, checkpoint=tmp_path / "sweep", progress=interrupt_at(80))
    swept = rt.sweep(scenario, values, checkpoint=tmp_path / "sweep")
    assert [one.resumed_cells for one in swept.statistics] == [40, 40, 0, 0]
    table = swept.to_frame()
    assert table[list(values)].to_numpy().tolist() == [[10, 2], [10, 3], [30, 2], [30, 3]]
    assert list(table.drift_z.isna()) == [True, False, True, False]
    for point, one, diffusion in zip(swept.points, swept.statistics, table.diffusion, strict=True):
        assert_identical(one, rt.simulate_statistics(scenario.replace(point)))
        assert diffusion == one.diffusion_coefficient.value


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({}, "one or more keys"),
        ({"swimmer.speed": 3}, "list of values"),
        ({"swimmer.sped": [3]}, "Did you mean 'speed'"),
        ({"swimmer.speed": range(10**12)}, "more than 10,000"),
        ({"cells": [10**10] * 10}, "over the limit"),
    ],
)
def test_a_bad_sweep_is_refused(scenario, values, message):
    with pytest.raises(rt.InputError, match=message):
        rt.sweep(scenario, values)


def test_a_checkpoint_is_not_taken_up_with_other_lags(scenario, interrupt_at, tmp_path):
    with pytest.raises(KeyboardInterrupt):
        rt.simulate_statistics(scenario, checkpoint=tmp_path / "msd", progress=interrupt_at(40))
    fewer = rt.simulate_statistics(scenario, checkpoint=tmp_path / "msd", max_lag=5)
    assert (fewer.resumed_cells, len(fewer.msd)) == (0, 5)
