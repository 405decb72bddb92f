"""The observed and corrected values of each group.

A population, and the free cells of a chamber, are calibrated like a whole recording. The pieces of
track in a stretch of time, or on a surface, are too brief for that. They are corrected by the same
factors as a reference: the whole recording, or its free cells.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from runtumble.aliases import Bools, Progress
from runtumble.analysis.apparent_cell import best_model_cell
from runtumble.analysis.correction import Correction, correct
from runtumble.analysis.diagnostics import NOISE, Diagnostics, Level, doubt_about_tumbles
from runtumble.analysis.grades import UNDISTORTED, at_best, limited
from runtumble.analysis.groups.splitting import FREE, SURFACE, Part, part_of, share_of
from runtumble.analysis.groups.surfaces import SIDES, Contacts
from runtumble.analysis.options import AnalysisOptions
from runtumble.analysis.schema import WallSummary
from runtumble.estimate import Estimate, as_json
from runtumble.quantities.circling import CIRCLING
from runtumble.quantities.motility import LARGE_TURN_FREQUENCY, ROTATIONAL_DIFFUSION, RUN_TIME
from runtumble.quantities.registry import FAMILIES, QUANTITIES, Estimates, Observed, measure_all
from runtumble.quantities.sample import Sample
from runtumble.simulation.scenario import Scenario
from runtumble.tracks.detectors.detection import Detection
from runtumble.tracks.observation import Observation
from runtumble.tracks.patterns import turn_pattern

# What a brief piece of track can show. The other quantities need a cell to be followed for long.
_LOCAL = {
    quantity.key
    for family in ("Runs and tumbles", "Chemotaxis", "Reversals and flicks", "Circling")
    for quantity in FAMILIES[family]
    if quantity is not ROTATIONAL_DIFFUSION
}
_CIRCLING = [quantity.key for quantity in CIRCLING]
_NOTABLE_OVERLAP = 0.15  # of a population's time
_BORROWED = "It was corrected like that of {}, but cells may tumble differently on a surface."
_UNLIKE = (
    "It was corrected like that of the whole recording, from which it clearly differs. The true "
    "difference may be larger."
)
_OVERLAP = (
    "The populations overlap: about {:.0%} of this one's tracks may belong to another. Its values "
    "therefore depend on our model of how cells vary within a population."
)


@dataclass(frozen=True, eq=False)
class Analysed:
    """A group, or a whole recording, with its values."""

    sample: Sample
    observed: Observed
    correction: Correction
    diagnostics: Diagnostics
    swimmer: Scenario


def analyse_parts(
    parts: Sequence[Part],
    whole: Analysed,
    observation: Observation,
    options: AnalysisOptions,
    progress: Progress,
) -> list[Analysed]:
    """Analyse each part. The free cells come first, as the reference for those on a surface."""
    results, reference = [], whole
    for done, part in enumerate(parts):
        progress("Analysing the groups", done, len(parts))
        keep = np.zeros(whole.sample.tracks.n_points, dtype=bool)
        keep[part.measured] = True
        if part.by == "time":
            own = _with_borrowed_correction(part_of(whole.sample, keep), whole)
            results.append(_regraded(own, _UNLIKE, _tumbling_unlike(own, whole)))
        elif part.name == SURFACE:
            own = _with_borrowed_correction(_on_surface(whole.sample, keep), reference)
            reason = _BORROWED.format("all the cells" if reference is whole else "the free cells")
            results.append(_regraded(own, reason, set(QUANTITIES) - {"speed", *_CIRCLING}))
        else:
            own = _with_own_correction(whole, observation, keep, options)
            if part.name == FREE and own.correction.estimates:
                reference = own
            if part.overlap > _NOTABLE_OVERLAP:
                reason = _OVERLAP.format(round(20 * part.overlap) / 20)
                own = _regraded(own, reason, set(QUANTITIES))
            results.append(own)
    return results


def residence_time(sample: Sample, contacts: Contacts, chosen: Bools) -> Estimate | None:
    """Return the time spent at the `chosen` points, divided by the departures that were seen."""
    sums = sample.over_points(sample.seconds * chosen, contacts.departures & chosen)
    return RUN_TIME.estimate(sums.pooled())


def wall_summaries(sample: Sample, contacts: Contacts) -> list[WallSummary]:
    """Return how long cells stay on each wall, and how they circle there."""
    walls: list[WallSummary] = []
    for index, side in enumerate(SIDES):
        on_wall = contacts.side == index
        if not (keep := on_wall & contacts.settled).any():
            continue
        found = measure_all(_on_surface(sample, keep), keys=_CIRCLING).estimates
        rate = found.get("circling_rate_deg")
        one_way = rate and not rate.low <= 0 <= rate.high
        walls.append(
            {
                "side": side,
                "share": vars(share_of(sample, on_wall)),
                "residence_time": as_json(residence_time(sample, contacts, on_wall)),
                "circling_radius": as_json(found.get("circling_radius")),
                "circling_rate_deg": as_json(rate),
                "handedness": ("clockwise" if rate.value > 0 else "anticlockwise")
                if rate and one_way
                else None,
            }
        )
    return walls


def _on_surface(sample: Sample, keep: Bools) -> Sample:
    """Return the points on a wall as a sample that is held in a plane, and so may circle."""
    return replace(part_of(sample, keep), planar=True)


def _with_own_correction(
    whole: Analysed, observation: Observation, keep: Bools, options: AnalysisOptions
) -> Analysed:
    """Measure and calibrate some points as if they were the whole recording."""
    sample, detection = part_of(whole.sample, keep), observation.detection
    own = replace(
        observation,
        tracks=sample.tracks,
        events=sample.events,
        detection=Detection(detection.tumbling[keep], detection.probability[keep]),
    )
    diagnostics, doubt = Diagnostics(), doubt_about_tumbles(own)
    sample = replace(sample, pattern=None if doubt else turn_pattern(own.events))
    observed = measure_all(sample, tumbles=not doubt, keys=QUANTITIES)
    correction = correct(own, sample, observed.estimates, options, diagnostics, lambda *_: None)
    calibration = correction.calibration
    if calibration and calibration.tumbles_are_noise and not doubt:
        doubt, sample = NOISE, replace(sample, pattern=None)
        observed = measure_all(sample, tumbles=False, keys=QUANTITIES)
    diagnostics.add(Level.MISSING, *filter(None, [doubt]))
    calibrated = calibration.scenario if calibration else None
    swimmer = best_model_cell(sample.tracks, sample, observed.estimates, None, calibrated)
    return Analysed(sample, observed, correction, diagnostics, swimmer)


def _with_borrowed_correction(sample: Sample, reference: Analysed) -> Analysed:
    """Measure a sample, and correct each value by as much as the reference's was corrected."""
    observed = measure_all(sample, tumbles=bool(sample.pattern), keys=_LOCAL)
    theirs, correction = reference.correction, Correction(reference.correction.calibration)
    for key, estimate in observed.estimates.items() if theirs.estimates else ():
        if QUANTITIES[key].undistorted or key in _CIRCLING:
            correction.estimates[key] = estimate
            correction.grades[key] = theirs.grades.get(key, UNDISTORTED)
        elif value := _corrected_alike(key, observed.estimates, reference):
            correction.estimates[key], correction.grades[key] = value, theirs.grades[key]
    swimmer = best_model_cell(sample.tracks, sample, observed.estimates, None, None)
    return Analysed(sample, observed, correction, Diagnostics(), swimmer)


def _tumbling_unlike(own: Analysed, whole: Analysed) -> set[str]:
    """Return the keys, other than speeds, whose observed intervals miss the whole recording's.

    False tumbles do not rise and fall with the true ones, and their number rests on the model cell.
    """
    theirs = whole.observed.estimates
    return {
        key
        for key, found in own.observed.estimates.items()
        if key in theirs and not (key.startswith("speed") or QUANTITIES[key].undistorted)
        if found.high < theirs[key].low or found.low > theirs[key].high
    }


def _false_turn_rate(observed: Estimates, reference: Analysed) -> float:
    """Return the frequency of false large turns that is expected among the `observed` ones."""
    calibration, bias = reference.correction.calibration, observed.get("tumble_bias")
    whole = reference.observed.estimates.get(LARGE_TURN_FREQUENCY.key)
    if not (calibration and whole):
        return 0.0
    return min(calibration.false_turns, whole.value / 3) * (1 - (bias.value if bias else 0))


def _corrected_alike(key: str, observed: Estimates, reference: Analysed) -> Estimate | None:
    """Scale a value as the reference's was, and join its interval with that of the correction.

    False turns come from runs, and do not fall with the true ones. They are taken off first.
    """
    quantity, own, theirs = QUANTITIES[key], observed[key], reference.observed.estimates
    before, after = theirs.get(key), reference.correction.estimates.get(key)
    if not (before and after and before.low > 0 and after.low > 0):
        return None
    false, their_false = (
        _false_turn_rate(x, reference) * (quantity is LARGE_TURN_FREQUENCY)
        for x in (observed, theirs)
    )
    # The correction's own error is the corrected interval less the error of sampling cells.
    wide, narrow = (math.log(x.high / x.low) / 2 for x in (after, before))
    model = math.sqrt(max(wide**2 - narrow**2, 0))
    value = max(own.value - false, 0)
    # The rate of false turns is uncertain too, which matters where the two frequencies differ.
    unsure = abs(false - their_false * value / (before.value - their_false))
    below = math.hypot(own.value - own.low, value * -math.expm1(-model), unsure)
    above = math.hypot(own.high - own.value, value * math.expm1(model), unsure)
    estimate = Estimate(value, value - below, value + above)
    return quantity.bounded(estimate.scaled(after.value / (before.value - their_false)))


def _regraded(analysed: Analysed, reason: str, keys: set[str]) -> Analysed:
    """Grade the values of these keys model-dependent at best."""
    grades = at_best(analysed.correction.grades, limited(keys, "model-dependent", reason))
    return replace(analysed, correction=replace(analysed.correction, grades=grades))
