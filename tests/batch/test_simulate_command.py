import numpy as np
import pandas as pd
import pytest

import runtumble as rt


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def file(scenario, tmp_path):
    path = tmp_path / "swimmer.toml"
    path.write_text(scenario.to_toml(), encoding="utf-8")
    return path


def test_with_no_scenario_it_swims_e_coli(cli):
    summary = cli("simulate", "--cells", "1e1", "--seconds", 2, "--fps", 15, "--json").json
    table = pd.read_csv(summary["out"])
    assert list(table) == ["track", "t", "x", "y", "z"]
    assert (summary["tracks"], summary["points"], len(table)) == (10, 310, 310)
    assert rt.read_tracks(summary["out"]).fps == pytest.approx(15)


def test_a_scenario_file_with_changes_and_events(cli, scenario, file):
    changes = ["--set", "camera.project=true", "--set", "swimmer.phases.0.duration_law=fixed"]
    done = cli("simulate", file, *changes, "--seed", 4, "--out", "a.parquet", "--events", "b.csv")
    changed = scenario.replace({"camera.project": True, "swimmer.phases.0.duration_law": "fixed"})
    expected = rt.simulate(changed, seed=4)
    assert "40 simulated tracks" in done.stdout
    assert pd.read_parquet("a.parquet").equals(expected.tracks.to_frame())
    assert len(pd.read_csv("b.csv")) == len(expected.events)


def test_every_preset_prints_as_a_file_that_reads_back(cli, tmp_path):
    presets = cli("simulate", "--list-presets", "--json").json["presets"]
    assert "ecoli" in presets
    for name in presets:
        text = cli("simulate", "--preset", name, "--cells", 7, "--print-scenario").stdout
        (tmp_path / "mine.toml").write_text(text, encoding="utf-8")
        assert rt.Scenario.read("mine.toml") == rt.Scenario.preset(name).replace(cells=7)


def test_statistics_come_with_their_closed_forms(cli, file):
    asked = ["simulate", file, "--cells", 2000, "--statistics", "--max-lag", 20]
    summary = cli(*asked, "--json").json
    table = pd.read_csv(summary["out"])
    assert list(table.lag) == list(range(21))
    for name in ("msd", "correlation"):
        assert np.all(np.abs(table[name] - table[f"{name}_theory"]) <= 4 * table[f"{name}_error"])
    found, exact = (
        summary["diffusion_coefficient"],
        summary["closed_forms"]["diffusion_coefficient"],
    )
    assert found["value"] == pytest.approx(exact, abs=found["high"] - found["low"])
    assert "closed form" in cli(*asked).stdout
    assert cli(*asked, "--set", "camera.smoothing=0.1", "--json").json["closed_forms"] is None


def test_a_sweep_over_words_and_lists(cli, file):
    laws = "swimmer.phases.0.duration_law=exponential, fixed"
    asked = ["simulate", file, "--sweep", laws, "--sweep", "space.size=[9,9,inf],[5,5,5]"]
    assert len(cli(*asked, "--json").json["points"]) == 4
    assert "fixed" in cli(*asked, "--out", "sweep.parquet").stdout
    table = pd.read_parquet("sweep.parquet")
    assert list(table.iloc[2, :2]) == ["fixed", "[9, 9, inf]"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("missing.toml", "missing.toml"),
        ("ecoli", "--preset ecoli"),
        ("--preset ecolli", "Did you mean 'ecoli'"),
        ("--cells 0", "cells"),
        ("--cells 2.5", "whole number"),
        ("--seconds nan", "seconds"),
        ("--fps -1", "camera.fps"),
        ("--cells 1e9 --seconds 1e4", "over the limit"),
        ("--cells 9e9 --fps 100", "GB are free"),
        ("--cells 1e6 --chunk-size 1000000", "chunk size"),
        ("--chunk-size 0", "chunk size"),
        ("--threads 0", "threads"),
        ("--set camera.nois=1", "Did you mean 'noise'"),
        ("--set camera.noise", "KEY=VALUE"),
        ("--out tracks.txt", ".csv or .parquet"),
        ("--out a.csv --events a.csv", "cannot both"),
        ("--statistics --events a.csv", "--events"),
        ("--statistics --max-lag 0", "max_lag"),
        ("--max-lag 5", "--statistics"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(cli, tmp_path, arguments, message):
    refused = cli("simulate", *arguments.split())
    assert (refused.code, refused.stdout) == (2, "")
    assert message in refused.stderr
    assert not list(tmp_path.iterdir())
