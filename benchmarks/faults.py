"""The search for faults of filming: what it mends, its false alarms and its cost. A few minutes.

Prints the figures of docs/reference/artifacts.md. Arguments: [mending | alarms | cost | corrected].
Measured and lifelike films are included if RUNTUMBLE_DATA names their folder.
"""

import os
import sys
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from harness import best_times
from validation import ECOLI, conditions

import runtumble as rt
from runtumble.tracks.artifacts.search import examine

sys.path.append(str(Path(__file__).parents[1] / "tests"))
import spoil

DATA = Path(os.environ.get("RUNTUMBLE_DATA", "none"))
Case = tuple[str, pd.DataFrame, pd.DataFrame, float]  # the fault's kind, spoiled, twin, frames/s


def sound_films() -> Iterator[tuple[str, rt.Tracks, str]]:
    """Each with its name and geometry."""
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
    """Where a fault destroys points, the twin is the sound film without them."""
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
    """Speed, run time, tumble time and angle, "observed" or "corrected"; and the faults found."""
    summary = rt.analyze(tracks, quick=stage == "observed", **options).summary()
    keys = ("speed", "run_time", "tumble_time", "turn_angle_deg")
    values = [(summary[stage][key] or {"value": np.nan})["value"] for key in keys]
    return np.array(values), [fault["kind"] for fault in summary["faults"]]


def observed(tracks: rt.Tracks, geometry: str, remove_drift: bool) -> tuple[np.ndarray, list[str]]:
    return outcome(tracks, "observed", geometry=geometry, remove_drift=remove_drift)


def corrected() -> None:
    """The spoiled films of the data folder against their twins, with the calibration."""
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


def mending() -> None:
    rows: dict[str, list[tuple[str, bool, float]]] = {}
    for film, tracks, geometry in sound_films():
        table = spoil.table_of(examine(tracks).tracks)  # without a measured film's own faults
        whole = observed(spoil.read(table, tracks.fps), geometry, False)
        for name, (kind, spoiled, twin, fps) in cases(table, tracks.fps).items():
            values, kinds = observed(spoil.read(spoiled, fps), geometry, kind == "drift_removed")
            right, usual = whole
            if twin is not table:
                right, usual = observed(spoil.read(twin, tracks.fps), geometry, False)
            error = 0 if kind == "flow" else 100 * np.abs(values / right - 1).max()
            rows.setdefault(name, []).append((film, kind in kinds, error))
            if kind not in kinds or error > 5 or set(kinds) - {kind, *usual}:
                print(f"{film}: {name}: found {kinds}, ratios {(values / right).round(2)}")
    print("| Fault | Named | Within 5% | Worst, % |\n|---|---|---|---|")
    for name, row in rows.items():
        _, named, errors = map(np.array, zip(*row, strict=True))
        close = (
            f"{np.sum(errors <= 5)}/{len(row)} | {errors.max():.0f}"
            if errors.any() or "Flow" not in name
            else "| "
        )
        print(f"| {name} | {named.sum()}/{len(row)} | {close} |")


def alarms(repeats: int = 8) -> None:
    """On the films of the validation study, and on the same with few cells or in whole pixels."""
    found: Counter[tuple[str, str, str]] = Counter()
    films: Counter[str] = Counter()
    for number, (name, changes) in enumerate(conditions().items()):
        for seed in range(100 * number, 100 * number + repeats):
            tracks = rt.simulate(ECOLI.replace(changes), seed=seed).tracks
            tracks = replace(tracks, sources=(replace(tracks.sources[0], format="plain table"),))
            forms = {
                "as filmed": tracks,
                "6 cells": tracks.select(tracks.track_index < 6),
                "whole pixels": replace(tracks, positions=np.round(2 * tracks.positions) / 2),
            }
            for form, film in forms.items():
                films[form] += 1
                found.update((form, name, fault.kind) for fault in examine(film).artifacts)
    for path in sorted([*DATA.glob("known/*fps.csv"), *DATA.glob("lifelike/*.csv")]):
        films["shared"] += 1
        found.update(("shared", path.name, f.kind) for f in examine(rt.read_tracks(path)).artifacts)
    print("Films:", dict(films), "\nFalse alarms:", *found.items(), sep="\n")


def cost() -> None:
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
    for study in sys.argv[1:] or ("mending", "alarms", "cost"):
        {"mending": mending, "alarms": alarms, "cost": cost, "corrected": corrected}[study]()
