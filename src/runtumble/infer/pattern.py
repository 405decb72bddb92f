"""Which motility pattern the turns suggest."""

from typing import Literal

import numpy as np

from runtumble.tracks.events import Events

Pattern = Literal["run-tumble", "run-reverse", "run-reverse-flick", "run-stop", "mixed"]

PATTERN_WORDS: dict[Pattern, str] = {
    "run-tumble": "run and tumble: turns of many sizes, and few reversals",
    "run-reverse": "run and reverse: most turns are reversals",
    "run-reverse-flick": "run, reverse and flick: reversals alternate with smaller turns",
    "run-stop": "run and stop: most pauses hardly change the heading",
    "mixed": "a mixture of reversals and smaller turns, in no fixed order",
}

REVERSAL = np.radians(140)
_SLIGHT = np.radians(30)


def turn_pattern(events: Events) -> Pattern:
    angles = events.angle[events.turns]
    reversals = np.mean(angles > REVERSAL)
    if reversals > 0.25 and _alternate(events):
        return "run-reverse-flick"
    if reversals > 0.7:
        return "run-reverse"
    # A broad law of large turns has a thick shoulder below the reversals; a mixture has a dip.
    shoulder = np.mean((angles > 2 * REVERSAL - np.pi) & (angles <= REVERSAL))
    if reversals > max(0.25, 2.5 * shoulder):
        return "mixed"
    return "run-stop" if np.mean(angles < _SLIGHT) > 0.7 else "run-tumble"


def _alternate(events: Events) -> bool:
    """Whether a reversal makes the next turn of the same track unlikely to be one."""
    first = np.flatnonzero(events.turns[:-2] & events.complete[1:-1] & events.turns[2:])
    now, then = (events.angle[first + k] > REVERSAL for k in (0, 2))
    if len(first) < 10 or not now.std() * then.std():
        return False
    return np.corrcoef(now, then)[0, 1] < -max(0.2, 3 / np.sqrt(len(first)))
