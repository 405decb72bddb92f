"""Which runs of a cycle are backward, as in run-reverse-flick."""

import math
from functools import lru_cache

from runtumble.swim.scenario.swimmer import Phase, Swimmer
from runtumble.swim.scenario.turns import QUANTILES, LawSpec, quantiles

_REVERSAL = math.radians(135)  # The least median turn that counts as one.


@lru_cache(maxsize=64)
def backward_phases(swimmer: Swimmer) -> frozenset[int]:
    """The first run listed is forward. A reversal of a forward cell makes its next run backward."""
    backward, has_run, reversed_ = set(), False, False
    for number, phase in enumerate(swimmer.phases):
        if phase.kind == "tumble":
            reversed_ = has_run and not reversed_ and _is_reversal(phase)
        else:
            has_run = True
            backward |= {number} if reversed_ else set()
    return frozenset(backward)


def flicks(swimmer: Swimmer) -> dict[int, int]:
    """Each tumble that ends a backward run with a turn, and the reversal that began that run."""
    phases = swimmer.phases
    following = {run: (run + 1) % len(phases) for run in backward_phases(swimmer)}
    return {
        after: max(k for k in range(run) if phases[k].kind == "tumble")
        for run, after in following.items()
        if phases[after].kind == "tumble" and isinstance(phases[after].turn, LawSpec)
    }


def _is_reversal(phase: Phase) -> bool:
    return isinstance(phase.turn, LawSpec) and quantiles(phase.turn)[QUANTILES // 2] > _REVERSAL
