"""Whether the intervals hold on a mechanism of tumbling that training never saw.

Each mechanism in turn is left out, and a posterior network is trained on the rest. New recordings
of that mechanism, through every camera that training draws, then get a whole analysis in which no
model cell can have it. Takes the file that `tools/train.py posterior --examples FILE` keeps.
"""

import argparse
import multiprocessing
import os
import shutil
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import runtumble as rt
from runtumble.calibration.mechanisms import TUMBLE_MECHANISMS
from runtumble.weights import FOLDER_VARIABLE, weights_folder

sys.path.append(str(Path(__file__).parents[1] / "tools"))
from training_cells import SHARES
from training_examples import random_recording

MAIN = (
    *("speed", "large_turn_frequency", "large_turn_angle_deg", "tumble_bias"),
    *("run_time", "tumble_time", "turn_angle_deg"),
)
LARGE = 50_000  # points, in every second recording; the others are of the sizes that training draws
TRUE_CELLS = 4096
STEPS = 15_000


def trial(mechanism: str, seed: int, number: int) -> list[dict]:
    """Analyse one recording, and return a row for each main value that it gets."""
    rng = np.random.default_rng([seed, 4, list(SHARES).index(mechanism), number])
    large = number % 2 > 0
    recording = random_recording(rng, mechanism, LARGE if large else None)
    if recording.tracks.n_tracks < 5:
        return []
    geometry = "planar" if recording.cell.conditions.dims == 2 else "bulk"
    summary = rt.analyze(recording.tracks, geometry=geometry, seed=number).summary()
    case = {"mechanism": mechanism, "number": number, "large": large}
    return [
        case | {"key": key, "true": true, **found, **summary["grades"][key]}
        for key, true in recording.population_values(MAIN, TRUE_CELLS).items()
        if (found := summary["corrected"][key])
    ]


def train_without(mechanism: str, examples: Path, folder: Path) -> None:
    from train_posterior import train_posterior  # Only here, since the workers need no JAX.

    table = pd.read_parquet(examples)
    others = table[table["kind", ""] != list(SHARES).index(mechanism)]
    weights = train_posterior(others, seed=0, networks=1, steps=STEPS)
    shutil.copytree(Path(rt.__file__).parent / "weights", folder)
    np.savez(folder / "posterior.npz", **weights)


def report(table: pd.DataFrame) -> None:
    table = table.assign(
        held=table["true"].between(table["low"], table["high"]),
        width=(table["high"] - table["low"]) / 2 / table["value"],
        error=table["value"] / table["true"] - 1,
    )
    answered = table.query("key == 'run_time'")
    print(
        f"{len(answered)} recordings got a run time; {table['held'].mean():.1%} of intervals held"
    )
    for what, rows, column, how in (
        ("Intervals that held, %", table, "held", "mean"),
        (f"Median half-width on {LARGE:,} points, %", table[table["large"]], "width", "median"),
        ("Median error, %", table, "error", "median"),
    ):
        numbers = rows.pivot_table(column, "mechanism", "key", how, margins=True, sort=False)
        print(what, (100 * numbers[list(MAIN)]).to_string(float_format="%.1f"), sep="\n")
    by_grade = table.assign(miss=table["error"].abs()).groupby("grade")
    print(by_grade.agg(values=("held", "size"), held=("held", "mean"), miss=("miss", "median")))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("examples", type=Path)
    parser.add_argument("work", type=Path, help="a folder that keeps the networks and the rows")
    parser.add_argument("--recordings", type=int, default=60, help="of each mechanism")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--shipped", action="store_true", help="leave nothing out")
    parser.add_argument("--only", choices=TUMBLE_MECHANISMS, help="test this mechanism alone")
    arguments = parser.parse_args()
    os.environ |= {"OPENBLAS_NUM_THREADS": "1", "NUMBA_NUM_THREADS": "1"}
    rows, shipped = [], weights_folder()
    for mechanism in [arguments.only] if arguments.only else TUMBLE_MECHANISMS:
        folder = shipped if arguments.shipped else arguments.work / f"without {mechanism}"
        if not folder.exists():
            train_without(mechanism, arguments.examples, folder)
        os.environ[FOLDER_VARIABLE] = str(folder)
        with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
            trials = pool.map(
                partial(trial, mechanism, arguments.seed), range(arguments.recordings)
            )
            rows += [row for some in trials for row in some]
    table = pd.DataFrame(rows)
    table.to_csv(arguments.work / "rows.csv", index=False)
    report(table)


if __name__ == "__main__":
    main()
