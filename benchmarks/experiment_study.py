"""How often an experiment, or `compare`, calls identical simulated conditions different.

Arguments: the folder of benchmarks/experiment_pool.py, the number of experiments (500), and the
number of days in the pool (24). Each experiment draws days from that pool, and assigns each day's
cultures to its conditions at random. The product's own code then pools and compares them.
Experiments share the pool, so the rates are less certain than their number suggests.
"""

import sys
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import combinations
from pathlib import Path

import numpy as np
from experiment_pool import CULTURES, DAYS, LONGER_RUNS, RECORDINGS, make, plan

from runtumble.analysis.result_data import KINDS
from runtumble.analysis.storage import read_folder
from runtumble.experiments.comparison_schema import Difference
from runtumble.experiments.design import arrange
from runtumble.experiments.differences import differences_of
from runtumble.experiments.recordings import Recording, as_recordings

KEYS = ("speed", "large_turn_frequency", "large_turn_angle_deg", "tumble_bias")
KEYS += ("run_time", "tumble_time", "turn_angle_deg")
# For each condition, its number of cultures on each day.
DESIGNS = {
    "3 strains, 3 days": [[1, 1, 1]] * 3,
    "3 strains, 2 days": [[1, 1]] * 3,
    "2 strains, 5 days": [[1] * 5] * 2,
    "2 strains, 3 days, 2 cultures a day": [[2, 2, 2]] * 2,
    "unbalanced, with missing cells": [[2, 1, 1, 3], [1, 0, 2, 1], [0, 1, 1, 2]],
    "one day, 4 and 2 cultures": [[4], [2]],
    "no day shared": [[2, 1, 1, 0, 0, 0], [0, 0, 0, 1, 1, 2]],
}
rng = np.random.default_rng(0)

Pool = dict[str, list[Recording]]


def load(folder: Path, days: int) -> Pool:
    def brief(each: Recording) -> Recording:
        return replace(each, values={k: x for k, x in each.values.items() if k[1] in KEYS})

    make(folder, days)
    return {
        name: [brief(each) for each in as_recordings(read_folder(folder / name, frames=False))]
        for name, _ in plan(days)
    }


def days_in(pool: Pool) -> int:
    return sum(name.startswith("mutant") for name in pool)


def cultures_in(pool: Pool) -> list[str]:
    return [f"usual-{d}-{c}" for d in range(days_in(pool)) for c in range(CULTURES)]


def null_experiment(pool: Pool, design: list[list[int]]) -> list[Recording]:
    """Deal cultures out to the conditions. Each brings one of its recordings, or both."""
    recordings = []
    for column, day in enumerate(rng.choice(days_in(pool), len(design[0]), replace=False)):
        owners = [c for c, counts in enumerate(design) for _ in range(counts[column])]
        for owner, culture in zip(owners, rng.permutation(CULTURES), strict=False):
            labels = {"condition": str(owner), "day": str(day), "replicate": str(culture)}
            for r in rng.permutation(RECORDINGS)[: rng.integers(1, RECORDINGS + 1)]:
                recordings.append(replace(pool[f"usual-{day}-{culture}-{r}"][0], **labels))
    return sorted(recordings, key=lambda each: each.condition)


def against(pool: Pool, other: str) -> list[Recording]:
    """Set a usual culture against one of another kind, on each of four days."""
    days = rng.choice(days_in(pool), 4, replace=False)
    usual = [f"usual-{day}-{rng.integers(CULTURES)}-0" for day in days]
    return [
        replace(pool[name][0], condition=condition, day=str(day))
        for condition, names in (("0", usual), ("1", [f"{other}-{day}-0-0" for day in days]))
        for name, day in zip(names, days, strict=True)
    ]


def as_compared(pool: Pool, names: Sequence[str]) -> list[Recording]:
    """Arrange results as `compare` does."""
    return [
        replace(each, condition=name, replicate=str(place))
        for name in names
        for place, each in enumerate(pool[name])
    ]


def report(
    title: str,
    experiments: Sequence[list[Recording]],
    counted: Callable[[Difference], bool] = lambda entry: entry["differs"],
    tracks_suffice: bool = False,
) -> None:
    """Print each quantity's rate, their mean, and how often any adjusted p is under 0.05."""
    rates, families = defaultdict(list), defaultdict(list)
    for recordings in experiments:
        claims = defaultdict(bool)
        for entry in differences_of(arrange(recordings), tracks_suffice):
            if entry["p_adjusted"] is not None:
                rates[entry["kind"], entry["quantity"]].append(counted(entry))
                claims[entry["kind"], entry["quantity"]] |= entry["p_adjusted"] < 0.05
        for (kind, _), claim in claims.items():
            families[kind].append(claim)
    for kind in KINDS:
        shares = [np.mean(rates[kind, key]) for key in KEYS]
        cells = "".join(f"{x:>8.1%}" for x in (*shares, np.mean(shares), np.mean(families[kind])))
        print(f"{title:<44}{kind:<10}{cells}", flush=True)


def misses_truth(entry: Difference) -> bool:
    """Tell whether the mutant's ratio misses the truth, which follows from its longer runs."""
    cycle = LONGER_RUNS * 0.86 + 0.14
    truth = {"run_time": LONGER_RUNS, "large_turn_frequency": 1 / cycle, "tumble_bias": 1 / cycle}
    ratio = entry["ratio"]
    return not ratio["low"] <= truth.get(entry["quantity"], 1) <= ratio["high"]


def own_share(pool: Pool, key: str) -> float:
    """Return the share of the calibration's variance that two recordings of a culture differ by."""
    excess, calibration = 0.0, 0.0
    for name in cultures_in(pool):
        pair = [pool[f"{name}-{r}"][0].values.get(("corrected", key)) for r in (0, 1)]
        if all(pair):
            excess += (1.96 * np.log(pair[0].estimate.value / pair[1].estimate.value)) ** 2
            excess -= sum((x.sampling / x.estimate.value) ** 2 for x in pair)
            calibration += sum((x.calibration / x.estimate.value) ** 2 for x in pair)
    return excess / calibration


def main(folder: Path, trials: int = 500, days: int = DAYS) -> None:
    pool = load(folder, days)
    print(f"Columns: {', '.join(KEYS)}; their mean; any adjusted p < 0.05")
    print("Called different, though identical (target 3 to 7%)")
    for title, design in DESIGNS.items():
        report(title, [null_experiment(pool, design) for _ in range(trials)])
    compared = partial(report, tracks_suffice=True)
    pairs = [as_compared(pool, [f"{name}-0", f"{name}-1"]) for name in cultures_in(pool)]
    compared("compare: two recordings of one culture", pairs)
    joint = combinations([name for name in pool if name.startswith("joint")], 2)
    compared("compare: 3 files each", [as_compared(pool, names) for names in joint])
    slower = [against(pool, "slower") for _ in range(trials)]
    report("one strain at two frame rates, 4 days", slower)
    mutants = [against(pool, "mutant") for _ in range(trials)]
    print(f"Runs {LONGER_RUNS} times as long, 4 days")
    report("called different", mutants)
    report("the interval misses the true ratio", mutants, misses_truth)
    print("Share of the calibration's variance that is a recording's own")
    print(" " * 54 + "".join(f"{own_share(pool, key):>8.2f}" for key in KEYS))


if __name__ == "__main__":
    main(Path(sys.argv[1]), *map(int, sys.argv[2:]))
