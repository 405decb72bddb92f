"""How far to trust each corrected value: good, model-dependent or poor, and why."""

import math
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from runtumble.analysis.checks import Check
from runtumble.analysis.schema import Grade, GradeName
from runtumble.calibration.conditions import tracks_end_early
from runtumble.calibration.corrected_values import CorrectedValue
from runtumble.estimate import Estimate
from runtumble.quantities.quantity import Quantity
from runtumble.tracks.motion_model import SWIMMING, kinds_of
from runtumble.tracks.observation import Observation

UNDISTORTED: Grade = {"grade": "good", "reason": "Recording does not distort this value."}

_GROSS_MISFIT = 2  # A check that fails by so many times its limit makes a value poor.
_MOST_WIDENING = 3
_POOR_SPAN = 4  # an interval's high end over its low end
_MOSTLY_SEEN = 0.25  # With more of the tumbles hidden, they are named as a cause.
# The largest half-width that the choice of model may leave to a good value, about as a share of it.
_USUAL_LIMIT = 0.12
_LIMITS = {
    **dict.fromkeys(("speed", "speed_forward", "speed_backward"), 0.08),
    **dict.fromkeys(("turn_angle_deg", "large_turn_angle_deg", "flick_angle_deg"), 0.1),
    "reversal_angle_deg": 0.05,
}
# The randomised trial shows two errors that the network does not expect. Beyond those limits, the
# errors of large turns have a long tail. And short tracks add a relative error of their own.
_HEAVY_TAILED, _TAIL_WIDENING = ("large_turn_frequency", "large_turn_angle_deg"), 1.5
_SHORT_TRACK_ERRORS = {
    **dict.fromkeys(("speed", "speed_forward", "speed_backward"), 0.06),
    "large_turn_frequency": 0.2,
    "large_turn_angle_deg": 0.08,
}
_SHORT_TRACK, _LONG_TRACK = 2, 3  # s; between these, that error falls from full to none
_MOSTLY_MISSED = 1.0  # minus the log of the share of the turns that is seen
_COUNT_EVERY_TUMBLE = ("run_time", "run_length", "run_time_up", "run_time_down", "turn_angle_deg")


def shortness_of(observation: Observation) -> float:
    """Return how short the tracks of swimming cells are, from 0 for long ones to 1.

    If cells soon leave the view, those that stay are not a fair sample, and the model cell imitates
    that only roughly. Each track counts by its duration.
    """
    if not tracks_end_early(observation.tracks):
        return 0.0
    swims = kinds_of(observation.screening.probabilities) == SWIMMING
    seconds = np.diff(observation.bridged.offsets)[swims] / observation.tracks.fps
    usual = np.average(seconds, weights=seconds)
    return float(np.interp(usual, (_SHORT_TRACK, _LONG_TRACK), (1, 0)))


def graded(
    quantity: Quantity,
    value: CorrectedValue,
    checks: Sequence[Check],
    hidden_share: float | None,
    shortness: float = 0.0,
) -> tuple[Estimate, Grade]:
    """Grade a corrected value, and widen its interval for the errors that the network omits."""
    key, limit = quantity.key, _LIMITS.get(quantity.key, _USUAL_LIMIT)
    worst = worst_failed(checks, key)
    for_misfit = min(1 + worst.misfit_for(key) / 2, _MOST_WIDENING) if worst else 1
    for_tail = np.clip(value.model_error / limit, 1, _TAIL_WIDENING) if key in _HEAVY_TAILED else 1
    of_short_tracks = shortness * _SHORT_TRACK_ERRORS.get(key, 0)
    estimate = _widened(quantity, value.estimate, for_misfit * float(for_tail), of_short_tracks)
    # The grade goes by the usual error, and not by the rare ones that the tail allows for.
    usual = _widened(quantity, value.estimate, for_misfit, of_short_tracks)
    is_vague = quantity.scale == "log" and usual.high > _POOR_SPAN * usual.low
    if worst:
        return estimate, _lowered_by(worst, key, vague=is_vague)
    if is_vague:
        reason = f"The recording cannot tell it to within a factor of {_POOR_SPAN}."
        return estimate, {"grade": "poor", "reason": reason}
    if math.hypot(value.model_error, of_short_tracks) <= limit:
        reason = "The checks pass, and the kinds of cell that fit the recording agree on it."
        return estimate, {"grade": "good", "reason": reason}
    reason = "Several kinds of cell fit the recording, and they differ in this."
    if of_short_tracks and (value.model_error <= limit or of_short_tracks > value.model_error):
        reason = "The tracks are short, and the cells that stay in view may not be typical."
    elif key in _COUNT_EVERY_TUMBLE and hidden_share and hidden_share > _MOSTLY_SEEN:
        reason = (
            f"About {round(20 * hidden_share) * 5}% of the tumbles seem too brief or slight to "
            "see, and this value counts them."
        )
    return estimate, {"grade": "model-dependent", "reason": reason}


def graded_rare_turns(value: CorrectedValue, checks: Sequence[Check], key: str) -> Grade:
    """Grade the frequency of turns that are too few, or too hidden, to show what they are like."""
    if value.model_error > _MOSTLY_MISSED:
        return {"grade": "poor", "reason": "Noise hides most of the turns, and passes for others."}
    if worst := worst_failed(checks, key):
        return _lowered_by(worst, key)
    reason = (
        "The turns are too few to show what they are like, so they are taken to be as easy to see "
        "as those of E. coli."
    )
    return {"grade": "model-dependent", "reason": reason}


def worst_failed(checks: Sequence[Check], key: str) -> Check | None:
    """Return the check that bears hardest on a corrected value, if any fails for it."""
    failed = [check for check in checks if check.misfit_for(key) > 1]
    return max(failed, key=lambda check: check.misfit_for(key), default=None)


def _lowered_by(failed: Check, key: str, *, vague: bool = False) -> Grade:
    """Return the grade of a value on which a failed check bears."""
    poor = vague or failed.misfit_for(key) > _GROSS_MISFIT
    return {"grade": "poor" if poor else "model-dependent", "reason": failed.reason}


def limited(keys: Iterable[str], grade: GradeName, reason: str) -> dict[str, Grade]:
    """Return the same limit for each of the keys, for `at_best`."""
    return {key: {"grade": grade, "reason": reason} for key in keys}


def at_best(grades: Mapping[str, Grade], limits: Mapping[str, Grade]) -> dict[str, Grade]:
    """Lower each grade to its limit, whose reason then stands even if the two are equal."""
    rank = ("good", "model-dependent", "poor").index
    return {
        key: max(limits.get(key, own), own, key=lambda given: rank(given["grade"]))
        for key, own in grades.items()
    }


def _widened(quantity: Quantity, estimate: Estimate, factor: float, error: float) -> Estimate:
    """Stretch an interval by a factor, and add an independent relative error to it."""
    if factor == 1 and not error:
        return estimate
    value, low, high = estimate.value, estimate.low, estimate.high
    if quantity.scale == "log":
        reaches = (math.log(x / value) if x else math.inf for x in (low, high))
        below, above = (math.hypot(factor * reach, error) for reach in reaches)
        return quantity.bounded(Estimate(value, value * math.exp(-below), value * math.exp(above)))
    below, above = (math.hypot(factor * (x - value), error * value) for x in (low, high))
    return quantity.bounded(Estimate(value, value - below, value + above))
