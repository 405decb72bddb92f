"""The summary of a comparison: each condition's values, and its differences from the first."""

import math
from collections.abc import Iterator, Mapping, Sequence

from runtumble.analysis.result_data import KINDS
from runtumble.analysis.schema import InputSummary, Kind
from runtumble.estimate import Estimate
from runtumble.experiments import comparison_schema as schema
from runtumble.experiments.comparison_schema import finite, stored
from runtumble.experiments.design import Condition, Replicate, unshared_error
from runtumble.experiments.quality import comparison_warnings, outliers, recording_warnings, some
from runtumble.experiments.recordings import Recording, Values
from runtumble.experiments.replicates import Contrast, contrast, holm
from runtumble.quantities.registry import QUANTITIES
from runtumble.version import __version__

_LEVEL = 0.05
_FEW = 3  # With fewer replicates, a difference that is not clear says nothing of the cells.


def summarise(
    conditions: Sequence[Condition],
    *,
    tracks_suffice: bool,
    x: str | None = None,
    group: str | None = None,
) -> schema.ComparisonSummary:
    """Return a comparison's summary. `tracks_suffice` is as in `contrast`."""
    differences, odd = differences_of(conditions, tracks_suffice), outliers(conditions)
    return {
        "format": schema.FORMAT,
        "version": __version__,
        "reference": conditions[0].name,
        "paired": any(entry["basis"] == "within days" for entry in differences),
        "x": x,
        "group": group,
        "conditions": [_condition_summary(condition) for condition in conditions],
        "differences": differences,
        "replicates": [_replicate_summary(each) for c in conditions for each in c.replicates],
        "recordings": [
            _recording_summary(each, odd.get(each, [])) for c in conditions for each in c.recordings
        ],
        "warnings": comparison_warnings(conditions, odd, tracks_suffice),
        "recording_warnings": recording_warnings(conditions),
        "notes": list(_on_whole_recordings(conditions, group)) if group else [],
    }


def differences_of(
    conditions: Sequence[Condition], tracks_suffice: bool
) -> list[schema.Difference]:
    """Contrast each condition with the first, and adjust each quantity's p-values among them."""
    first, *others = conditions
    unshared = {other: unshared_error(first, other) for other in others}
    entries: dict[Condition, list[schema.Difference]] = {other: [] for other in others}
    for kind, key in first.means:
        quantity, reference = QUANTITIES[key], first.measurements(kind, key)
        sides = {
            other: other.measurements(kind, key)
            for other in others
            if (kind, key) in other.means and (other.unit == first.unit or not quantity.has_length)
        }
        found = [
            contrast(quantity, reference, own, unshared=unshared[c], tracks_suffice=tracks_suffice)
            for c, own in sides.items()
        ]
        adjusted = holm([each.p_value for each in found])
        for (other, own), each, p_adjusted in zip(sides.items(), found, adjusted, strict=True):
            entries[other].append(
                {
                    "condition": other.name,
                    "reference": first.name,
                    "kind": kind,
                    "quantity": key,
                    "difference": stored(each.difference),
                    "ratio": stored(each.ratio),
                    "differs": bool(each.p_value < _LEVEL),
                    "p_value": finite(each.p_value),
                    "p_adjusted": finite(p_adjusted),
                    "verdict": _verdict(each, p_adjusted, min(len(reference), len(own))),
                    "basis": each.basis,
                    "freedom": finite(each.freedom),
                }
            )
    return [entry for own in entries.values() for entry in own]


def _on_whole_recordings(conditions: Sequence[Condition], group: str) -> Iterator[str]:
    if whole := [x.file for each in conditions for x in each.recordings if not x.analysis.group]:
        yield f"Every cell in {some(whole)} belongs to the group “{group}”, so all are counted."


def _verdict(found: Contrast, p_adjusted: float, replicates: int) -> schema.Verdict:
    higher = found.difference.value > 0
    if p_adjusted < _LEVEL:
        return "higher" if higher else "lower"
    if found.p_value < _LEVEL:
        return "perhaps higher" if higher else "perhaps lower"
    few = math.isnan(found.p_value) or replicates < _FEW or found.freedom < _FEW - 1
    return "too few replicates" if few and found.basis != "tracks" else "not clear"


def _means(values: Values, kind: Kind) -> schema.Means:
    return {key: stored(each.estimate) for (own, key), each in values.items() if own == kind}


def _every_mean(means: Mapping[tuple[Kind, str], Estimate], kind: Kind) -> schema.Means:
    return {key: stored(means.get((kind, key))) for key in QUANTITIES}


def _recording_summary(recording: Recording, outlier: list[str]) -> schema.RecordingSummary:
    return {
        "file": recording.file,
        "condition": recording.condition,
        "replicate": recording.replicate,
        "day": recording.day,
        "columns": recording.carried,
        "tracks": recording.tracks,
        "corrected": _means(recording.values, "corrected"),
        "observed": _means(recording.values, "observed"),
        "grades": recording.analysis.grades,
        "groups": recording.analysis.groups,
        "changing": recording.analysis.changing,
        "outlier": outlier,
        "warnings": recording.analysis.warnings,
    }


def _replicate_summary(replicate: Replicate) -> schema.ReplicateSummary:
    first, *others = replicate.recordings
    return {
        "condition": first.condition,
        "replicate": replicate.name,
        "day": replicate.day,
        "columns": {
            name: cell if all(each.carried[name] == cell for each in others) else None
            for name, cell in first.carried.items()
        },
        "recordings": len(replicate.recordings),
        "corrected": _means(replicate.values, "corrected"),
        "observed": _means(replicate.values, "observed"),
    }


def _condition_summary(condition: Condition) -> schema.ConditionSummary:
    recordings, analyses = condition.recordings, condition.analyses
    tracks = sum(each.tracks for each in recordings)
    replicates = len(condition.replicates)
    return {
        "name": condition.name,
        "resampled": "replicates" if replicates > 1 else "tracks",
        "units": replicates if replicates > 1 else tracks,
        "replicates": replicates,
        "days": sum(map(bool, condition.days)),
        "tracks": tracks,
        "x": recordings[0].x,
        "series": recordings[0].series,
        "corrected": _every_mean(condition.means, "corrected"),
        "observed": _every_mean(condition.means, "observed"),
        "counts": {
            kind: {
                key: len(condition.measurements(kind, key))
                for own, key in condition.means
                if own == kind
            }
            for kind in KINDS
        },
        "kinds": condition.kinds,
        "model_dependent": [
            key
            for key in QUANTITIES
            if any(each.grades.get(key) == "model-dependent" for each in analyses)
        ],
        "input": _joined(condition),
        "settings": analyses[0].settings,
        "warnings": list(dict.fromkeys(text for each in analyses for text in each.warnings)),
    }


def _joined(condition: Condition) -> InputSummary:
    """Return a condition's first input, with the files, tracks and points of them all."""
    inputs = [each.input for each in condition.analyses]
    return {
        **next(each for each in inputs if each["length_unit"] == condition.unit),
        "tracks": sum(each["tracks"] for each in inputs),
        "points": sum(each["points"] for each in inputs),
        "files": [file for each in inputs for file in each["files"]],
    }
