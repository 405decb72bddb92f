"""The motility pattern that the turns suggest, and the finer kind of each event.

Runs may be forward or backward. Tumbles may be slight turns, large turns, reversals or flicks.
"""

import math
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from runtumble._jit.compiler import kernel
from runtumble.aliases import Bools, Floats
from runtumble.tracks.events import Events

Pattern = Literal["run-tumble", "run-reverse", "run-reverse-flick", "run-stop", "mixed", "circling"]

PATTERN_WORDS: dict[Pattern, str] = {
    "run-tumble": "run and tumble: turns of many sizes, and few reversals",
    "run-reverse": "run and reverse: most turns are reversals",
    "run-reverse-flick": "run, reverse and flick: reversals alternate with smaller turns",
    "run-stop": "stop and go: the cells stand still between runs, or pause without turning",
    "mixed": "a mixture of reversals and smaller turns, in no fixed order",
    "circling": "swimming in circles, as along a surface; a steady curve is not counted as a turn",
}

LARGE_TURN = math.radians(35)  # Berg and Brown's threshold
REVERSAL = np.radians(140)
_STOP_ANGLE = np.radians(30)  # a smaller turn is a mere pause
# A cell stands still if it is this slow, as a share of the run speed, for this many seconds.
_STANDING_SPEED, _STANDING_TIME = 0.3, 0.25
_STOP_AND_GO = 0.2  # the share of all time that such cells stand still

RUN_KINDS = ("run", "forward", "backward")
TUMBLE_KINDS = ("tumble", "slight_turn", "large_turn", "reversal", "flick")
EVENT_KINDS = (*RUN_KINDS, *TUMBLE_KINDS)
REVERSING = ("run-reverse", "run-reverse-flick", "mixed")

_REVERSAL_WIDTH = np.radians(20)  # the sd of a reversal's observed angle, about 180°
_OUTLIER_SHARE = 0.05  # the share of reversals that are measured as any angle at all
_ALTERNATION = 0.85  # the chance that the next turn found is of the other kind: some are missed
_LEAST_PROBABILITY = 0.6  # at which a run or turn is given a kind


def turn_pattern(events: Events) -> Pattern:
    """Classify the motility pattern by the pauses, the sizes of the turns and their order."""
    angles = events.angle[events.turns]
    reversals = np.mean(angles > REVERSAL)
    if _share_standing(events) > _STOP_AND_GO:
        return "run-stop"
    if reversals > 0.25 and _turns_alternate(events):
        return "run-reverse-flick"
    if reversals > 0.7:
        return "run-reverse"
    # Broadly spread large turns give a thick shoulder below the reversals; a mixture has a dip.
    shoulder = np.mean((angles > 2 * REVERSAL - np.pi) & (angles <= REVERSAL))
    if reversals > max(0.25, 2.5 * shoulder):
        return "mixed"
    return "run-stop" if np.mean(angles < _STOP_ANGLE) > 0.7 else "run-tumble"


def event_kinds(events: Events, pattern: Pattern | None) -> NDArray[np.int8]:
    """Return each event's index into EVENT_KINDS. An unclear one stays a plain run or tumble."""
    code, tumble = EVENT_KINDS.index, events.tumble
    kinds = np.where(tumble, code("tumble"), code("run")).astype(np.int8)
    if pattern != "run-reverse-flick":
        kinds[events.turns] = code("slight_turn")
        kinds[events.turns & (events.angle >= LARGE_TURN)] = code("large_turn")
        if pattern in REVERSING:
            kinds[events.turns & (events.angle > REVERSAL)] = code("reversal")
        return kinds

    chance = np.full(len(kinds), 0.5)
    segment = np.cumsum(~events.began)[tumble]
    chance[tumble] = _chance_of_reversal(
        _reversal_odds(events.angle[tumble]), np.diff(segment, prepend=0) > 0
    )
    kinds[chance > _LEAST_PROBABILITY] = code("reversal")
    kinds[chance < 1 - _LEAST_PROBABILITY] = code("flick")
    # A forward run ends in a reversal. One whose end was not seen follows a flick.
    before = np.where(events.began, 1 - np.roll(chance, 1), 0.5)
    forward = np.where(events.ended, np.roll(chance, -1), before)
    kinds[~tumble & (forward > _LEAST_PROBABILITY)] = code("forward")
    kinds[~tumble & (forward < 1 - _LEAST_PROBABILITY)] = code("backward")
    return kinds


def _share_standing(events: Events) -> float:
    """Return the share of the time for which the cells stand still."""
    speed, runs = np.nan_to_num(events.speed), ~events.tumble * events.duration
    slow = speed * runs.sum() < _STANDING_SPEED * (speed @ runs)
    standing = events.tumble & slow & (events.duration > _STANDING_TIME)
    return float(events.duration @ standing / events.duration.sum())


def _turns_alternate(events: Events) -> bool:
    """Tell whether a reversal makes the next turn of the same track unlikely to be one."""
    first = np.flatnonzero(events.turns[:-2] & events.complete[1:-1] & events.turns[2:])
    now, then = (events.angle[first + k] > REVERSAL for k in (0, 2))
    if len(first) < 10 or now.std() == 0 or then.std() == 0:
        return False
    return np.corrcoef(now, then)[0, 1] < -max(0.2, 3 / np.sqrt(len(first)))


def _reversal_odds(angles: Floats) -> Floats:
    """Return how much likelier each angle is for a reversal than for a flick.

    In projection a reversal stays a reversal, but a flick may look like any angle.
    """
    deviation = (np.pi - angles) / _REVERSAL_WIDTH
    peak = np.sqrt(2 * np.pi) / _REVERSAL_WIDTH * np.exp(-(deviation**2) / 2)
    return np.where(np.isfinite(angles), (1 - _OUTLIER_SHARE) * peak + _OUTLIER_SHARE, 1)


@kernel
def _chance_of_reversal(odds: Floats, first: Bools) -> Floats:
    """Return the probability that each turn is a reversal, by the forward-backward algorithm.

    It weighs a turn's own odds with its neighbours'. `first` marks the first turn of a segment.
    """
    count = len(odds)
    past, future = np.ones(count), np.ones(count)
    for i in range(1, count):
        j = count - i
        if not first[i]:
            known = past[i - 1] * odds[i - 1]
            past[i] = (known * (1 - _ALTERNATION) + _ALTERNATION) / (
                known * _ALTERNATION + 1 - _ALTERNATION
            )
        if not first[j]:
            known = future[j] * odds[j]
            future[j - 1] = (known * (1 - _ALTERNATION) + _ALTERNATION) / (
                known * _ALTERNATION + 1 - _ALTERNATION
            )
    joint = past * odds * future
    return joint / (1 + joint)
