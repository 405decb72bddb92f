"""What the search for groups adds to a result: summaries, warnings, lower grades and columns."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np
import pandas as pd

from runtumble.aliases import Floats, Progress
from runtumble.analysis import schema
from runtumble.analysis.correction import calibration_summary, check_summaries
from runtumble.analysis.diagnostics import FOUND_PLANAR, Level
from runtumble.analysis.grades import at_best, limited
from runtumble.analysis.groups import group_text
from runtumble.analysis.groups.changes import Change, observed_course
from runtumble.analysis.groups.group_analysis import (
    Analysed,
    analyse_parts,
    residence_time,
    wall_summaries,
)
from runtumble.analysis.groups.splitting import SURFACE, Heterogeneity, Part, search
from runtumble.analysis.options import AnalysisOptions
from runtumble.analysis.result_data import ANALYSED, GROUP_COLUMNS, ResultData, States, is_state
from runtumble.analysis.schema import Grade, Split
from runtumble.estimate import Estimate, as_json, curve_as_json
from runtumble.io.outputs import plain
from runtumble.quantities.registry import QUANTITIES, stored_means
from runtumble.tracks.observation import Observation
from runtumble.tracks.table import Tracks

Lowered = dict[str, Grade]  # the best grade that each key may have

_SPREADING = ("run_length", "effective_diffusion")
# The pooled values that mislead if groups differ in speed, or in large-turn frequency.
_AFFECTED = {
    "speed": ("speed", "speed_forward", "speed_backward", "speed_cv", *_SPREADING),
    "large_turn_frequency": (
        *(key for key in QUANTITIES if key.startswith(("run_time", "tumble_bias"))),
        *("large_turn_frequency", "reversal_frequency", "persistence_time", *_SPREADING),
    ),
}
_BY_WALLS = ("rotational_diffusion", "persistence_time", "effective_diffusion")
_NOTABLE, _GROSS = 1.1, 1.3  # factors between groups, at which a pooled value is graded down
_ALL_CIRCLE = 0.6  # If geometry was found to be planar, a lower share means that some are free.
# Groups explain the failure of any check but these. A change in time explains only those below.
_NOT_OF_CELLS = ("tracking", "training_range")
_BY_CHANGES = ("speed_changes", "speed_spread", "tumble_spread", "run_time")
_COURSES = {"speed": "speed_course", "large_turn_frequency": "turn_course"}
_NO_GROUP = "none"


def with_groups(
    data: ResultData,
    whole: Analysed,
    observation: Observation,
    recording: Tracks,
    states: States,
    options: AnalysisOptions,
    progress: Progress,
) -> ResultData:
    """Search a recording whose pooled result is `data`, and add what is found to that."""
    sample, diagnostics = whole.sample, whole.diagnostics
    sure = sample.at_points(sample.events.tumble & observation.sure & bool(sample.pattern))
    found = search(sample, sure, _first_times(recording, states), options.every, options.seed)
    circling = found.circling
    if data.summary["pattern"] == "circling" or sample.planar:
        # That is known already. But a plane that was only inferred may not hold every cell.
        inferred = FOUND_PLANAR in diagnostics.notes
        circling = circling if inferred and circling and circling.high < _ALL_CIRCLE else None
    on_surface = group_text.surface_warnings(circling, sample.planar, found.held_in_plane)
    diagnostics.add(Level.WRONG, *on_surface)
    shared = _shared_warnings(whole)
    analysed = analyse_parts(found.parts, whole, observation, options, progress)
    changes = [_change_summary(change, found.start) for change in found.changes]
    causes = _causes(found, analysed, circling)
    groups = [
        _group_summary(part, own, found, whole, _lowered_for(part, causes))
        for part, own in zip(found.parts, analysed, strict=True)
    ]
    _explain_misfits(whole, causes)
    diagnostics.add(Level.WRONG, *group_text.pooling_warnings(groups, changes))
    for part, own in zip(found.parts, analysed, strict=True):
        for sentence in own.diagnostics.of_level(Level.UNSURE):
            diagnostics.add(Level.UNSURE, group_text.within(part.name, sentence))
    grades = _graded_down(whole.correction.grades, causes)
    summary = data.summary.copy()
    summary["grades"], summary["groups"], summary["changes"] = grades, plain(groups), plain(changes)
    summary["circling_share"] = plain(as_json(circling))
    summary["calibration"] = plain(calibration_summary(replace(whole.correction, grades=grades)))
    summary["warnings"], summary["notes"] = diagnostics.warnings, diagnostics.notes
    _label_tables(data, found, whole, states)
    return replace(
        data,
        summary=summary,
        curves=data.curves | (_course_curves(found) if changes else {}),
        group_details=[
            _group_details(own, group["grades"], shared)
            for own, group in zip(analysed, groups, strict=True)
        ],
    )


def _shared_warnings(whole: Analysed) -> list[str]:
    """Return the warnings that hold for each group too: all but those on the pooled values."""
    misfits = tuple(check.reason for check in whole.correction.checks if not check.agrees)
    of_level = whole.diagnostics.of_level
    unsure = (warning for warning in of_level(Level.UNSURE) if not warning.startswith(misfits))
    return [*of_level(Level.WRONG), *unsure, *of_level(Level.ASKS)]


def _first_times(recording: Tracks, states: States) -> Floats:
    """Return each file's first time among the points that the window and the choices keep."""
    times = np.where(is_state(states, "outside", "rejected"), np.inf, recording.t)
    first = np.full(len(recording.sources), np.inf)
    np.minimum.at(first, recording.source_index, np.minimum.reduceat(times, recording.offsets[:-1]))
    return first


def _causes(
    found: Heterogeneity, analysed: Sequence[Analysed], circling: Estimate | None
) -> dict[Split, Lowered]:
    """Return, for each kind of split, the best grades that values pooled over it may have."""
    causes: dict[Split, Lowered] = {}
    for by in ("population", "surface"):
        own = [x for part, x in zip(found.parts, analysed, strict=True) if part.by == by]
        if own:
            factors = {key: _widest_factor(key, own) for key in _AFFECTED}
            causes[by] = _lowered(factors, group_text.POOLED[by])
    if found.contacts:
        causes["surface"] |= limited(_BY_WALLS, "poor", group_text.POOLED["surface"])
    if circling or found.held_in_plane:
        keys = (key for key, quantity in QUANTITIES.items() if not quantity.undistorted)
        causes["surface"] = limited(keys, "poor", group_text.CIRCLING)
    if found.changes:
        factors = {x.key: x.course.max() / max(x.course.min(), 1e-9) for x in found.changes}
        causes["time"] = _lowered(factors, group_text.POOLED["time"])
    return causes


def _widest_factor(key: str, groups: Sequence[Analysed]) -> float:
    """Return the largest factor by which two groups' observed values differ beyond chance."""
    estimates = sorted(
        (x for group in groups if (x := group.observed.estimates.get(key))), key=lambda x: x.value
    )
    apart = (b.value / max(a.value, 1e-9) for a, b in combinations(estimates, 2) if a.high < b.low)
    return max(apart, default=1.0)


def _lowered(factors: Mapping[str, float], reason: str) -> Lowered:
    """Limit the grades by how much the groups differ. The largest factor comes last, and wins."""
    return {
        key: {"grade": "poor" if factor > _GROSS else "model-dependent", "reason": reason}
        for differing, factor in sorted(factors.items(), key=lambda item: item[1])
        for key in _AFFECTED[differing]
        if factor > _NOTABLE
    }


def _lowered_for(part: Part, causes: Mapping[Split, Lowered]) -> dict[Split, Lowered]:
    """Return the limits that hold for a group, which still pools over the other splits.

    Populations hold only free cells. Circling cells are never split off, and so affect every group.
    """
    free_of = {part.by, *(["surface"] if part.by == "population" else [])}
    return {
        by: lowered
        for by, lowered in causes.items()
        if by not in free_of or any(x["reason"] == group_text.CIRCLING for x in lowered.values())
    }


def _graded_down(grades: dict[str, Grade], causes: Mapping[Split, Lowered]) -> dict[str, Grade]:
    for lowered in causes.values():
        grades = at_best(grades, lowered)
    return grades


def _explain_misfits(whole: Analysed, causes: Collection[Split]) -> None:
    """Turn the warnings of failed checks into notes, if the groups explain the failures."""
    reasons = tuple(
        check.reason
        for check in whole.correction.checks
        if not check.agrees and check.name not in _NOT_OF_CELLS
        if any(by != "time" or check.name in _BY_CHANGES for by in causes)
    )
    warnings = whole.diagnostics.of_level(Level.UNSURE)
    whole.diagnostics.add(Level.NOTE, *(x for x in warnings if x.startswith(reasons)))


def _group_summary(
    part: Part,
    own: Analysed,
    found: Heterogeneity,
    whole: Analysed,
    causes: Mapping[Split, Lowered],
) -> schema.GroupSummary:
    events = own.sample.events
    tumbles = np.count_nonzero(events.tumble & (events.began | events.turns))
    summary: schema.GroupSummary = {
        "by": part.by,
        "name": part.name,
        "share": vars(part.share),
        "tracks": own.sample.tracks.n_tracks,
        "observed": {"tumbles": tumbles, **stored_means(own.observed.estimates)},
        "corrected": stored_means(own.correction.estimates),
        "grades": _graded_down(own.correction.grades, causes),
        "pattern": own.sample.pattern,
        "warnings": own.diagnostics.warnings,
    }
    if part.span:
        summary["start"], summary["end"] = part.span
    if part.name == SURFACE and (contacts := found.contacts):
        stay = residence_time(whole.sample, contacts, contacts.side >= 0)
        summary["residence_time"] = as_json(stay)
        summary["walls"] = wall_summaries(whole.sample, contacts)
    return summary


def _group_details(
    own: Analysed, grades: dict[str, Grade], shared: list[str]
) -> schema.GroupDetails:
    checks = own.correction.checks
    return {
        "pooling": own.observed.pooling,
        "curves": {check.name: check.curves for check in checks if check.curves},
        "calibration": plain(calibration_summary(replace(own.correction, grades=grades))),
        "checks": plain(check_summaries(checks)),
        "shared_warnings": shared,
        "notes": own.diagnostics.notes,
        "swimmer": own.swimmer.to_toml(),
    }


def _change_summary(change: Change, start: float) -> schema.ChangeSummary:
    fading = change.key == "speed" and change.shape == "drift" and change.size.value < 0
    onset = change.onset and Estimate(*(start + x for x in vars(change.onset).values()))
    return {
        "quantity": change.key,
        "kind": "fading" if fading else "response" if change.shape == "step" else change.shape,
        "size": vars(change.size),
        "onset": as_json(onset),
        "adaptation_time": as_json(change.adaptation_time),
    }


def _course_curves(found: Heterogeneity) -> schema.Curves:
    """Return the observed speed and turns against time, with the course of any change."""
    curves: schema.Curves = {}
    changes = {change.key: change for change in found.changes}
    for key, series in found.series.items():
        change, (edges, estimates) = changes.get(key), observed_course(series)
        curves[_COURSES[key]] = {
            "edges": curve_as_json(found.start + edges),
            "values": plain([as_json(estimate) for estimate in estimates]),
            "fitted_x": curve_as_json(found.start + change.times) if change else [],
            "fitted": curve_as_json(series.mean * change.course) if change else [],
        }
    return curves


def _label_tables(data: ResultData, found: Heterogeneity, whole: Analysed, states: States) -> None:
    """Add columns that name the groups of each point, event and track."""
    tracks, first = whole.sample.tracks, whole.sample.events.offsets[:-1]
    for column, names, codes in _labels(found, tracks.n_points):
        of_frames = np.zeros(len(states), dtype=codes.dtype)
        of_frames[is_state(states, *ANALYSED)] = codes[tracks.measured]
        data.frames[column] = pd.Categorical.from_codes(of_frames, names)
        data.events[column] = pd.Categorical.from_codes(codes[first], names)
        if column == GROUP_COLUMNS["population"]:
            of_tracks = np.maximum.reduceat(codes, tracks.offsets[:-1])
            data.cells[column] = pd.Categorical.from_codes(of_tracks, names)
    for name, probability in found.probabilities.items():
        data.cells[f"probability_{name.replace(' ', '_')}"] = probability.round(3)
    if found.contacts:
        data.cells["surface_share"] = np.divide(
            whole.sample.sum_points(found.contacts.side >= 0), np.diff(tracks.offsets)
        ).round(3)


def _labels(found: Heterogeneity, points: int) -> Iterator[tuple[str, list[str], np.ndarray]]:
    """Yield for each kind of split its column, its names, and each point's index into those."""
    for by, column in GROUP_COLUMNS.items():
        if parts := [part for part in found.parts if part.by == by]:
            codes = np.zeros(points, dtype=np.int16)
            for code, part in enumerate(parts, 1):
                codes[part.members] = code
            yield column, [_NO_GROUP, *(part.name for part in parts)], codes
