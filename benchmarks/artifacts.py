"""How well artifacts are found and corrected, and what missed frames do to observed values.

    python benchmarks/artifacts.py [added] [corrected] [alarms] [measured] [gaps] [cost]

This prints the figures of docs/validation/cells-and-artifacts.md, in a few minutes. The measured
recordings, and those of other simulators, need RUNTUMBLE_DATA to name their folder.
"""

import os
import sys
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from harness import best_times
from validation import ECOLI, KEYS, conditions

import runtumble as rt
from runtumble.quantities.registry import QUANTITIES
from runtumble.quantities.sample import Sample
from runtumble.tracks.artifacts.search import examine
from runtumble.tracks.detectors.choices import DETECTORS
from runtumble.tracks.observation import observe

sys.path.append(str(Path(__file__).parents[1] / "tests"))
import spoil

DATA = Path(os.environ.get("RUNTUMBLE_DATA", "none"))
Case = tuple[str, pd.DataFrame, pd.DataFrame, float]  # kind, spoiled table, its twin, frames/s


def sound_recordings() -> Iterator[tuple[str, rt.Tracks, str]]:
    """Yield each recording without artifacts, with its name and geometry."""
    for fps, cells, project in ((10, 60, True), (20, 60, True), (30, 60, False), (20, 12, True)):
        changes = {"camera.fps": fps, "camera.project": project, "cells": cells}
        tracks = rt.simulate(ECOLI.replace(changes), seed=fps).tracks
        yield f"simulated, {cells} cells, {tracks.description}", tracks, "bulk"
    if DATA.is_dir():
        for name in ("lifelike/bulk-2d-focus", "lifelike/reverse-flick", "measured/ecoli-3d"):
            yield name, rt.read_tracks(DATA / f"{name}.csv"), "bulk"
        yield "lifelike/planar", rt.read_tracks(DATA / "lifelike/planar.csv"), "planar"
        name = "measured/ecoli-2d-rep4"
        yield name, rt.read_tracks(DATA / f"{name}.csv", fps=20, pixel_size=0.656), "planar"


def cases(table: pd.DataFrame, fps: float) -> dict[str, Case]:
    """Add each artifact to a table. The twin is that table, less any points that are destroyed."""
    gaps, single, tails = spoil.lost(table), spoil.lost(table, 0.03, 1), spoil.tails(table)
    stuck = spoil.tails(table, every=4, share=0.5)
    missed = (table.frame % 17 == 9).to_numpy() & (table.groupby("track").cumcount() > 0).to_numpy()
    dead = spoil.with_passive_cells(table, fps, 30, diffusion=0.2)
    on_glass = spoil.with_passive_cells(spoil.flow(table, fps), fps, 30, diffusion=0)
    edged = spoil.clipped(table)
    spoiled: dict[str, tuple[Any, ...]] = {
        "Stage jumps of 2 µm": ("stage_jump", spoil.stage_jumps(table)),
        "Stage jumps of 0.8 µm": ("stage_jump", spoil.stage_jumps(table, 0.8, 8)),
        "Vibration, random": ("vibration", spoil.vibration(table, fps, 0.3)),
        "Vibration, 3 Hz": ("vibration", spoil.vibration(table, fps, 0.5, 3)),
        "1 frame in 30 repeated": (
            "repeated_frame",
            spoil.stored_faster(table, 30 / 29),
            table,
            fps * 30 / 29,
        ),
        "Every frame twice": ("repeated_frame", spoil.stored_faster(table, 2), table, 2 * fps),
        "Missed frames": ("repeated_frame", spoil.filled(table, missed, "held"), table[~missed]),
        "Sticking": ("sticking", spoil.stuck(table, stuck), table[~stuck]),
        "Swapped cells": ("false_link", spoil.swapped(table, stuck, fps), table[~stuck]),
        "Padding with 0": ("padding", spoil.filled(table, tails, 0), table[~tails]),
        "Gaps filled with −1": ("padding", spoil.filled(table, single, -1), table[~single]),
        "Held in gaps": ("held", spoil.filled(table, gaps, "held"), table[~gaps]),
        "Held to the end": ("held", spoil.filled(table, tails, "held"), table[~tails]),
        "Interpolated": ("interpolated", spoil.filled(table, gaps, "interpolated"), table[~gaps]),
        "Image edge": ("edge", edged, table[(edged == table).all(axis=1)]),
        "Flow of 10 µm/s": ("flow", spoil.flow(table, fps)),
        "Flow of 4 µm/s, dead cells": ("flow", spoil.flow(dead, fps, 4)),
        "Removed: flow, dead cells": ("drift_removed", spoil.flow(dead, fps)),
        "Removed: flow, stuck cells": ("drift_removed", on_glass),
        "Removed: flow that dies down": (
            "drift_removed",
            spoil.flow(table, fps, 25, lambda s: np.exp(-3 * s)),
        ),
        "Removed: flow to and fro": (
            "drift_removed",
            spoil.flow(table, fps, 12, lambda s: np.sin(9 * s)),
        ),
    }
    return {name: (*case, *(table, fps)[len(case) - 2 :]) for name, case in spoiled.items()}


def outcome(tracks: rt.Tracks, stage: str, **options: Any) -> tuple[np.ndarray, list[str]]:
    """Return the observed or corrected values of KEYS, and the kinds of artifact found."""
    summary = rt.analyze(tracks, quick=stage == "observed", **options).summary()
    values = [(summary[stage][key] or {"value": np.nan})["value"] for key in KEYS]
    return np.array(values), [artifact["kind"] for artifact in summary["faults"]]


def observed(tracks: rt.Tracks, geometry: str, remove_drift: bool) -> tuple[np.ndarray, list[str]]:
    return outcome(tracks, "observed", geometry=geometry, remove_drift=remove_drift)


def corrected() -> None:
    """Print the corrected values of the data folder's spoiled recordings, against their twins'."""
    slices = {"fps": 20, "pixel_size": 0.3, "z_step": 1}
    spoiled = [
        "stage-jumps",
        "sticks",
        "zero-padded",
        "held-position",
        "flow10-stuck",
        "flow6-debris",
    ]
    for twin, names in {
        "clean": spoiled,
        "clean29": ["repeated-frames"],
        "clean3d": ["z-in-slices"],
    }.items():
        right = None
        for name in (twin, *names):
            path = DATA / f"faults/films/{name}.csv"
            tracks = rt.read_tracks(path, **slices) if "slices" in name else rt.read_tracks(path)
            values, kinds = outcome(
                tracks, "corrected", geometry="bulk", remove_drift="flow" in name
            )
            right = values if right is None else right
            print(
                name, kinds, values.round(3), (100 * (values / right - 1)).round(1), "%", flush=True
            )


def added() -> None:
    """Print how often each added artifact is named, and how far the observed values then lie."""
    rows: dict[str, list[tuple[str, bool, float]]] = {}
    for recording, tracks, geometry in sound_recordings():
        table = spoil.table_of(examine(tracks).tracks)  # without any artifacts of its own
        whole = observed(spoil.read(table, tracks.fps), geometry, False)
        for name, (kind, spoiled, twin, fps) in cases(table, tracks.fps).items():
            values, kinds = observed(spoil.read(spoiled, fps), geometry, kind == "drift_removed")
            right, usual = whole
            if twin is not table:
                right, usual = observed(spoil.read(twin, tracks.fps), geometry, False)
            error = 0 if kind == "flow" else 100 * np.abs(values / right - 1).max()
            rows.setdefault(name, []).append((recording, kind in kinds, error))
            if kind not in kinds or error > 5 or set(kinds) - {kind, *usual}:
                print(f"{recording}: {name}: found {kinds}, ratios {(values / right).round(2)}")
    print("| Artifact | Named | Within 5% | Worst, % |\n|---|---|---|---|")
    for name, row in rows.items():
        _, named, errors = map(np.array, zip(*row, strict=True))
        close = (
            f"{np.sum(errors <= 5)}/{len(row)} | {errors.max():.0f}"
            if errors.any() or "Flow" not in name
            else "| "
        )
        print(f"| {name} | {named.sum()}/{len(row)} | {close} |")


def alarms(repeats: int = 4) -> None:
    """Print the artifacts found in sound recordings, also with few cells or in whole pixels."""
    found: Counter[tuple[str, str, str]] = Counter()
    recordings: Counter[str] = Counter()
    for number, (name, changes) in enumerate(conditions().items()):
        for seed in range(100 * number, 100 * number + repeats):
            tracks = rt.simulate(ECOLI.replace(changes), seed=seed).tracks
            tracks = replace(tracks, sources=(replace(tracks.sources[0], format="plain table"),))
            forms = {
                "as recorded": tracks,
                "6 cells": tracks.select(tracks.track_index < 6),
                "whole pixels": replace(tracks, positions=np.round(2 * tracks.positions) / 2),
            }
            for form, recording in forms.items():
                recordings[form] += 1
                found.update(
                    (form, name, artifact.kind) for artifact in examine(recording).artifacts
                )
    for path in sorted([*DATA.glob("known/*fps.csv"), *DATA.glob("lifelike/*.csv")]):
        recordings["shared"] += 1
        found.update(("shared", path.name, f.kind) for f in examine(rt.read_tracks(path)).artifacts)
    print("Recordings:", dict(recordings), "\nFalse alarms:", *found.items(), sep="\n")


def measured() -> None:
    """Print the artifacts of the measured recordings, with the share of the points they touch."""
    scales = {
        "ecoli-2d": {"fps": 20, "pixel_size": 0.656},
        "noisy-2d": {"fps": 10, "pixel_size": 0.474},
    }
    for path in sorted(DATA.glob("measured/*.csv")):
        tracks, points = rt.read_tracks(path, **scales.get(path.name[:8], {})), Counter[str]()
        for artifact in examine(tracks).artifacts:
            points[artifact.kind] += artifact.points
        print(path.name, {kind: f"{n / tracks.n_points:.1%}" for kind, n in points.items()})


def gaps() -> None:
    """Print the change of observed values in %, when single cells or all at once miss frames."""
    keys = ("speed", "run_time", "large_turn_frequency", "tumble_bias")

    def values(tracks: rt.Tracks) -> np.ndarray:
        seen = observe(tracks, DETECTORS["learned"], tracks.dims == 2)
        sample = Sample(seen.tracks, seen.events)
        return np.array([QUANTITIES[key].measure(sample).ratio for key in keys])

    print("| Frames/s | Missed |", " | ".join(keys), "|")
    for fps in (30, 10):
        rng, changes = np.random.default_rng(fps), {0.05: [], 0.3: []}
        for project in (False, True):
            camera = {"camera.fps": fps, "camera.project": project}
            tracks = rt.simulate(ECOLI.replace(camera, cells=300), seed=fps).tracks
            whole, frames = values(tracks), tracks.frame.max() + 1
            draws = rng.random(tracks.n_points), (rng.permutation(frames) / frames)[tracks.frame]
            for share, draw in product(changes, draws):
                changes[share].append(100 * (values(tracks.select(draw >= share)) / whole - 1))
        for share, rows in changes.items():
            ranges = (f"{min(column):+.0f} to {max(column):+.0f}" for column in np.transpose(rows))
            print(f"| {fps} | {share:.0%} |", " | ".join(ranges), "|")


def cost() -> None:
    """Print the time that the search takes, as a share of the rest of a quick analysis."""
    for cells in (1000, 4000):
        tracks = rt.simulate(ECOLI.replace(cells=cells, seconds=12.45), seed=0).tracks
        tracks = replace(tracks, sources=(replace(tracks.sources[0], format="plain table"),))
        step, whole = best_times(
            lambda tracks=tracks: examine(replace(tracks)),
            lambda tracks=tracks: rt.analyze(replace(tracks), quick=True),
            repeats=1,
        )
        print(f"{tracks.n_points:,} points: {step:.3f} s, {step / (whole - step):.1%} of the rest")


if __name__ == "__main__":
    studies = {study.__name__: study for study in (added, corrected, alarms, measured, gaps, cost)}
    for chosen in sys.argv[1:] or studies:
        studies[chosen]()
