"""When two conditions may differ because of how they were filmed or analysed."""

from collections.abc import Iterator, Mapping

from runtumble.estimate import number
from runtumble.infer.findings import Findings
from runtumble.results.contrasts import replicates_in

_SAME_FPS = 1.02
_SAME_JITTER = 1.5

_FILMING = {"dims": "dimensions", "length_unit": "length unit", "smoothing": "smoothing"}
_ANALYSIS = {"geometry": "geometry", "detector": "detector", "remove_drift": "drift removal"}


def mismatches(conditions: Mapping[str, Findings]) -> list[str]:
    """Warnings on each condition against the first, and on what the intervals rest on."""
    (first_name, first), *others = conditions.items()
    warnings = []
    for name, other in others:
        pair = f"{first_name} and {name}"
        if filmed := ", ".join(_filming(first, other)):
            warnings.append(
                f"{pair} were filmed differently: {filmed}. Observed values may differ for that "
                "reason alone, so trust only differences in corrected values."
            )
        if analysed := ", ".join(_analysis(first, other)):
            warnings.append(
                f"{pair} were analysed differently: {analysed}. Their values may differ for that "
                "reason alone. Use the same options unless the experiments call for others."
            )
        if first.unit != other.unit:
            warnings.append(
                f"Speeds and lengths of {pair} are not compared. Give both a --pixel-size."
            )
        if _checksums(first) & _checksums(other) and not _apart_in_window(first, other):
            warnings.append(f"{pair} share an input file, but the intervals assume they do not.")
    if single := [name for name, found in conditions.items() if replicates_in(found) < 2]:
        warnings.append(
            f"There are no replicates of {', '.join(single)}, so intervals come from tracks. They "
            "tell whether these films differ, not whether another culture or day would."
        )
    if plain := [name for name, found in conditions.items() if not found.calibrated]:
        quick = any(conditions[name].summary["settings"].get("quick") for name in plain)
        remedy = "Analyse without --quick to get them." if quick else "Their reports say why."
        warnings.append(f"There are no corrected values for {', '.join(plain)}. {remedy}")
    return warnings


def _filming(first: Findings, other: Findings) -> Iterator[str]:
    a, b = first.summary["input"], other.summary["input"]
    if _apart(a["fps"], b["fps"], _SAME_FPS):
        yield f"frame rate ({a['fps']:.4g} against {b['fps']:.4g} frames/s)"
    for key, name in _FILMING.items():
        if a[key] != b[key]:
            yield f"{name} ({a[key]} against {b[key]})"
    known = first.unit == other.unit and None not in (a["jitter"], b["jitter"])
    if known and _apart(a["jitter"], b["jitter"], _SAME_JITTER):
        yield f"noise ({number(a['jitter'])} against {number(b['jitter'])} {first.unit})"


def _analysis(first: Findings, other: Findings) -> Iterator[str]:
    a, b = (f.summary["settings"] | {"version": f.summary["version"]} for f in (first, other))
    for key, name in (_ANALYSIS | {"version": "version of runtumble"}).items():
        if a[key] != b[key]:
            yield f"{name} ({a[key]} against {b[key]})"


def _apart(a: float, b: float, factor: float) -> bool:
    return max(a, b) > factor * min(a, b)


def _apart_in_window(first: Findings, other: Findings) -> bool:
    """Whether they are of separate parts of their films."""
    a, b = (findings.summary["settings"].get("window") or {} for findings in (first, other))
    ends = [(x[axis][1], y[axis][0]) for axis in a.keys() & b.keys() for x, y in ((a, b), (b, a))]
    return any(None not in (end, start) and end <= start for end, start in ends)


def _checksums(findings: Findings) -> set[str]:
    return {file["sha256"] for file in findings.summary["input"]["files"]} - {None}
