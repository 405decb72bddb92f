"""Whether to calibrate, which corrected values to give, and what the reader must hear of them."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np

from runtumble.aliases import Progress
from runtumble.analysis.checks import (
    LEAST_RUN_FRAMES,
    Check,
    check_resolution,
    check_tracking,
    check_training_range,
    compare_observations,
    compare_summaries,
)
from runtumble.analysis.diagnostics import Diagnostics, Level
from runtumble.analysis.grades import (
    UNDISTORTED,
    graded,
    graded_rare_turns,
    shortness_of,
    worst_failed,
)
from runtumble.analysis.options import AnalysisOptions
from runtumble.analysis.schema import CalibrationSummary, CheckSummary, Grade
from runtumble.analysis.wording import listed
from runtumble.calibration.calibrate import Calibration, calibrate
from runtumble.calibration.conditions import conditions_of
from runtumble.quantities.circling import cells_circle
from runtumble.quantities.motility import LARGE_TURN_FREQUENCY
from runtumble.quantities.registry import QUANTITIES, Estimates, applicable, shown_first
from runtumble.quantities.sample import Sample
from runtumble.tracks.detectors.choices import DETECTORS
from runtumble.tracks.observation import Observation
from runtumble.turns.fitting.dynamic import DIFFUSION
from runtumble.turns.fitting.turn_fit import TurnFit

_LEAST_TURNS = 50  # to learn the tumbles' traits from
_LEAST_SECONDS = 200  # of track, for so few turns to mean that the cells rarely tumble
_RARE = 0.03  # turns/s; at this rate the simulated tracks would hold too few
_LEAST_FPS = 2  # frames/s
_BRIEFEST_TUMBLE = 0.2  # frames; a tumble that may be briefer may as well be instant
_BEST_DETERMINED = ("speed", "large_turn_frequency", "large_turn_angle_deg")


@dataclass(frozen=True, eq=False)
class Correction:
    """The corrected values with their grades, and the calibration and checks behind them."""

    calibration: Calibration | None = None  # None if none was tried
    estimates: Estimates = field(default_factory=dict)
    grades: dict[str, Grade] = field(default_factory=dict)
    checks: tuple[Check, ...] = ()
    hidden_share: float | None = None  # of the tumbles, too brief or slight to see


def correct(
    observation: Observation,
    sample: Sample,
    observed: Estimates,
    options: AnalysisOptions,
    diagnostics: Diagnostics,
    progress: Progress,
) -> Correction:
    """Correct the observed values if the options and the data allow it, or say why not."""
    tumbles = bool(sample.pattern) and _has_enough_turns(observation)
    if options.quick:
        diagnostics.add(Level.NOTE, _no_values("--quick skips the calibration"))
        return Correction()
    if cause := why_not_corrected(observation, tumbles=tumbles):
        # Without a pattern there is a warning already, on why the tumbles support nothing.
        level = Level.MISSING if sample.pattern else Level.NOTE
        diagnostics.add(level, _no_values(cause), topic="no_correction")
        return Correction()
    if sample.projected and cells_circle(sample):
        cause = "cells circle like this only along a surface, so use --geometry planar"
        diagnostics.add(Level.MISSING, _no_values(cause))
        return Correction()
    progress("Correcting against simulated recordings", 0, None)
    calibration = calibrate(
        observation,
        DETECTORS[options.detector],
        conditions_of(observation, sample.projected, sample.gradient),
        applicable(sample),
        observed,
        tumbles=tumbles,
        measure=options.measure,
        seed=options.seed,
    )
    if sample.pattern and not tumbles:
        diagnostics.add(
            Level.MISSING,
            "These cells tumble too rarely for corrected run times, tumble times or angles.",
        )
    return _graded_correction(calibration, observation, observed, diagnostics)


def calibration_summary(correction: Correction) -> CalibrationSummary | None:
    """Return the outcome of the calibration as summary.json stores it."""
    if not (calibration := correction.calibration):
        return None
    grades = correction.grades
    return {
        "accepted": calibration.cell is not None,
        "simulated_films": calibration.recordings,
        "false_tumble_share": calibration.false_share,
        "hidden_tumble_share": correction.hidden_share,
        "model_dependent": [key for key in grades if grades[key]["grade"] == "model-dependent"],
        "depth_of_focus": calibration.depth_of_focus,
    }


def check_summaries(checks: Iterable[Check]) -> dict[str, CheckSummary]:
    """Return the checks as summary.json stores them."""
    return {check.name: {"agrees": check.agrees, "verdict": check.verdict} for check in checks}


def why_not_corrected(observation: Observation, *, tumbles: bool) -> str | None:
    """Return what a recording lacks for corrected values, with or without those of its tumbles."""
    events, fps = observation.events, observation.tracks.fps
    if fps < _LEAST_FPS:
        return f"the correction needs {_LEAST_FPS} frames/s or more"
    if not (_has_enough_turns(observation) if tumbles else events.duration.sum() >= _LEAST_SECONDS):
        needs = f"the correction needs {_LEAST_TURNS} tumbles, or {_LEAST_SECONDS} s of swimming"
        if observation.screening.reasons["too_short"].mean() > 0.5:
            return f"{needs}, and most of the tracks are too short to use"
        return needs
    runs = ~events.tumble
    frames = fps * events.duration[runs].sum() / max(np.count_nonzero(runs & events.ended), 1)
    if frames < LEAST_RUN_FRAMES:
        return (
            f"an observed run lasts only {math.floor(10 * frames) / 10} frames on average, and the "
            f"correction needs {LEAST_RUN_FRAMES}"
        )
    return None


def _has_enough_turns(observation: Observation) -> bool:
    events = observation.events
    return bool(events.turns.sum() >= max(_LEAST_TURNS, _RARE * events.duration.sum()))


def _graded_correction(
    calibration: Calibration, data: Observation, observed: Estimates, diagnostics: Diagnostics
) -> Correction:
    """Check the model cell, grade each value by those checks, and tell of those that fail."""
    cell, simulated, summary = (
        calibration.cell,
        calibration.simulated,
        calibration.simulated_summary,
    )
    if not (cell and simulated and summary):
        diagnostics.add(Level.MISSING, _no_values("no simulated cell moves like these"))
        return Correction(calibration)
    checks = (
        *compare_observations(data, simulated),
        *compare_summaries(calibration.summary, summary, data.tracks),
        check_training_range(calibration),
        *check_resolution(calibration, data.tracks.fps),
        *check_tracking(data.tracks),
    )
    if not cell.mechanism:
        checks = tuple(check for check in checks if not check.needs_tumbles)
    correction = Correction(calibration, checks=checks, hidden_share=_hidden_share(calibration))
    unchecked = _add_values(correction, calibration, data, observed, diagnostics)
    _warn_of_misfits(correction, unchecked, diagnostics)
    if calibration.fit:
        notes = (f"For the true turns: {note}" for note in _on_fit(calibration.fit))
        diagnostics.add(Level.NOTE, *notes, topic="corrected_fit")
    return correction


def _add_values(
    correction: Correction,
    calibration: Calibration,
    data: Observation,
    observed: Estimates,
    diagnostics: Diagnostics,
) -> dict[str, Grade]:
    """Fill in the values and their grades. Return the grades that they would have had unchecked."""
    assert calibration.cell
    tumble, shortness, unchecked = calibration.values.get("tumble_time"), shortness_of(data), {}
    instant = tumble and tumble.estimate.low * data.tracks.fps < _BRIEFEST_TUMBLE
    for key, quantity in QUANTITIES.items():
        if quantity.undistorted and key in observed:
            correction.estimates[key], correction.grades[key] = observed[key], UNDISTORTED
        elif not (value := calibration.values.get(key)):
            continue
        elif quantity is LARGE_TURN_FREQUENCY and not calibration.cell.mechanism:
            correction.estimates[key] = value.estimate
            correction.grades[key] = graded_rare_turns(value, correction.checks, key)
            unchecked[key] = graded_rare_turns(value, (), key)
        elif instant and key in ("tumble_time", "tumble_bias"):
            cause = "the tumbles are much briefer than a frame, and may be instant"
            diagnostics.add(Level.MISSING, f"There is no corrected {quantity.name}: {cause}.")
        else:
            correction.estimates[key], correction.grades[key] = graded(
                quantity, value, correction.checks, correction.hidden_share, shortness
            )
            unchecked[key] = graded(quantity, value, (), correction.hidden_share, shortness)[1]
    return unchecked


def _hidden_share(calibration: Calibration) -> float | None:
    """Return the share of the true tumbles that the learned detector does not find."""
    true = [calibration.values.get(key) for key in ("run_time", "tumble_time")]
    found = sum(math.exp(calibration.summary[name]) for name in ("run time", "tumble time"))
    cycle = sum(value.estimate.value if value else math.nan for value in true)
    return max(1 - cycle / found, 0) if math.isfinite(cycle / found) else None


def _warn_of_misfits(
    correction: Correction, unchecked: dict[str, Grade], diagnostics: Diagnostics
) -> None:
    """Warn of each failed check that lowers the grade of a main value, and note the others.

    One flaw in the model cell fails several checks, and the worst is the likeliest to name it.
    Values that count unseen tumbles often rest on a model anyway. A slight misfit in those alone
    changes no grade, so it is a note.
    """
    failed = [check for check in correction.checks if not check.agrees]
    lowered: dict[Check, list[str]] = {check: [] for check in failed}
    for key in shown_first(unchecked):
        if key in unchecked and (worst := worst_failed(failed, key)):
            grades = {unchecked[key]["grade"], correction.grades[key]["grade"]}
            if worst.is_limit or key in _BEST_DETERMINED or grades != {"model-dependent"}:
                lowered[worst].append(QUANTITIES[key].name)
    for check in sorted(failed, key=lambda check: -check.misfit):
        if names := listed(lowered[check]):
            warning = f"{check.reason} That lowers the grade of the corrected {names}."
            diagnostics.add(Level.UNSURE, warning)
        else:
            diagnostics.add(Level.NOTE, check.verdict)


def _no_values(cause: str) -> str:
    return f"There are no corrected values: {cause}."


def _on_fit(fit: TurnFit) -> Iterator[str]:
    """Yield the notes on the fit to the true turns, each as the end of a sentence."""
    yield from fit.warnings
    if not fit.mechanism:
        yield "a tumble spans too few frames to tell D, or how its turn grows in time."
    elif not fit.mechanism.better:
        yield "the recording cannot tell the Langevin equation from rotational diffusion."
    else:
        rate = f" (at {fit.mechanism.rotational_diffusion:.2g} rad²/s)"
        yield (
            f"rotational diffusion{rate} describes their growth in time better than the Langevin "
            "equation."
            if fit.mechanism.better == DIFFUSION
            else "the Langevin equation describes their growth in time better than rotational "
            "diffusion."
        )
