"""The summary of a comparison: each condition's values, and their differences from the first's."""

from collections.abc import Mapping
from typing import Any

from runtumble.errors import InputError
from runtumble.estimate import as_json
from runtumble.infer.findings import KINDS, Findings
from runtumble.infer.quantities.registry import MEANS, QUANTITIES
from runtumble.results.contrasts import (
    Side,
    contrast,
    corrected_side,
    observed_side,
    replicates_in,
)
from runtumble.results.mismatches import mismatches
from runtumble.version import __version__

FORMAT = 1  # of a comparison's summary.json

Sides = dict[str, dict[str, Side]]  # by kind, then by a quantity's key


def summarise(found: Mapping[str, Findings], paired: bool) -> dict[str, Any]:
    if paired:
        _require_pairs(found)
    sides = {name: _sides(findings) for name, findings in found.items()}
    reference, *others = found
    differences = [
        {"condition": name, "reference": reference, "kind": kind, "quantity": key}
        | _difference(key, first, sides[name][kind][key], paired)
        for name in others
        for kind in KINDS
        for key, first in sides[reference][kind].items()
        if key in sides[name][kind]
        if not QUANTITIES[key].has_length or found[name].unit == found[reference].unit
    ]
    lacking = {
        name: [QUANTITIES[key].name for key in ("speed", *MEANS) if key not in own["observed"]]
        for name, own in sides.items()
    }
    warnings = mismatches(found) + [
        f"{name} has too few tracks or tumbles to compare: {', '.join(missing)}."
        for name, missing in lacking.items()
        if missing
    ]
    return {
        "format": FORMAT,
        "version": __version__,
        "reference": reference,
        "paired": paired,
        "conditions": [_described(name, found[name], sides[name]) for name in found],
        "differences": differences,
        "warnings": warnings,
    }


def _require_pairs(found: Mapping[str, Findings]) -> None:
    files = {name: len(findings.summary["input"]["files"]) for name, findings in found.items()}
    if len(set(files.values())) > 1 or min(files.values()) < 2:
        counts = ", ".join(f"{name} has {count}" for name, count in files.items())
        raise InputError(
            "Pairing needs the same number of replicates in every condition, two or more, but "
            f"{counts}. Analyse each condition from one file for each culture, in the same order."
        )
    if empty := [name for name in found if replicates_in(found[name]) < files[name]]:
        raise InputError(
            f"A replicate of {empty[0]} holds no swimming cell, so it cannot be paired. Analyse "
            "the conditions again without that pair."
        )


def _sides(findings: Findings) -> Sides:
    """Only what the analysis itself was willing to state."""
    sides: Sides = {kind: {} for kind in KINDS}
    for key, quantity in QUANTITIES.items():
        seen, pooling = findings.estimate("observed", key), findings.pooling.get(key)
        observed = observed_side(quantity, pooling, seen) if seen and pooling else None
        if observed:
            sides["observed"][key] = observed
        if corrected := findings.estimate("corrected", key):
            by_replicates = observed if replicates_in(findings) > 1 else None
            sides["corrected"][key] = corrected_side(quantity, corrected, by_replicates, seen)
    return sides


def _difference(key: str, first: Side, other: Side, paired: bool) -> dict[str, Any]:
    difference, ratio = contrast(first, other, paired)
    return {
        "difference": as_json(difference),
        # A ratio means nothing for what may have either sign.
        "ratio": as_json(ratio) if QUANTITIES[key].least >= 0 else None,
        "differs": not difference.low <= 0 <= difference.high,
    }


def _described(name: str, findings: Findings, sides: Sides) -> dict[str, Any]:
    replicates = replicates_in(findings)
    return {
        "name": name,
        "resampled": "replicates" if replicates > 1 else "tracks",
        "units": replicates if replicates > 1 else len(findings.cells),
        "tracks": len(findings.cells),
        **{
            kind: {key: as_json(own[key].estimate) if key in own else None for key in QUANTITIES}
            for kind, own in sides.items()
        },
        "model_dependent": findings.model_dependent,
        **{key: findings.summary[key] for key in ("input", "settings", "warnings")},
    }
