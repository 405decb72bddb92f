"""How often the default 95% intervals of `fit_turns` hold the truth, on simulated turns.

It prints a table of docs/validation/models.md. Arguments: [sets of angles [sets with durations]].
"""

import sys
from collections.abc import Sequence

import numpy as np

import runtumble as rt
from runtumble.aliases import Floats
from runtumble.turns.physical_distributions import StationaryLaw

TRUTH = rt.TurnModel.preset("tumble")
ANGLES = 1166
PAIRS = 5000
MEAN_DURATION = 0.14


def timed_turns(seed: int) -> tuple[Floats, Floats]:
    """Angles after exponential durations, read off Euler paths: the fit's solver has no part."""
    step = 5e-4
    durations = np.random.default_rng(seed).exponential(MEAN_DURATION, PAIRS)
    steps = np.ceil(durations / step).astype(int)
    times = step * np.arange(1, steps.max() + 1)
    x = rt.simulate_turns(TRUTH, times, PAIRS, seed=seed, method="euler", dt=step / 10)
    return np.arccos(x[np.arange(PAIRS), steps - 1]), step * steps


def report(fits: Sequence[rt.TurnFit], names: Sequence[str], target: str = "") -> None:
    for name in names:
        truth, estimates = getattr(TRUTH, name), [fit.estimates[name] for fit in fits]
        covered = np.mean([e is not None and e.low <= truth <= e.high for e in estimates])
        spread = np.std([e.value for e in estimates if e])
        print(f"  {name:<6}covered {covered:.1%}{target}; sd of the estimates {spread:.3g}")
    rejected = np.mean([fit.goodness.p_value <= 0.05 for fit in fits])
    beaten = np.mean([fit.best.beats_turn_model for fit in fits])
    print(f"  the true distribution fails at 5% in {rejected:.1%}, and beaten in {beaten:.1%}")


def angles_alone(sets: int) -> None:
    law = StationaryLaw(TRUTH)
    print(f"{sets} sets of {ANGLES:,} angles")
    fits = [rt.fit_turns(law.sample(ANGLES, seed)) for seed in range(sets)]
    report(fits, ("rho", "delta", "x_s"), " (target 92 to 98%)")


def with_durations(sets: int) -> None:
    print(f"{sets} sets of {PAIRS:,} angles with durations")
    pairs = map(timed_turns, range(sets))
    fits = [rt.fit_turns(angles, durations=durations) for angles, durations in pairs]
    report(fits, ("rho", "delta", "x_s", "D"))
    errors = np.abs([fit.model.D / TRUTH.D - 1 for fit in fits])
    print(f"  error in D: median {np.median(errors):.1%}, worst {errors.max():.1%} (target 10%)")


def main(sets: int = 200, timed_sets: int = 50) -> None:
    angles_alone(sets)
    with_durations(timed_sets)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
