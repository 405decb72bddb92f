"""What to know before trusting a comparison: outliers, gaps in its design, unlike recordings."""

import math
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
from scipy.special import stdtr

from runtumble.aliases import Floats
from runtumble.analysis.schema import OptionsSummary
from runtumble.analysis.wording import listed, shorten
from runtumble.estimate import number
from runtumble.experiments.design import Condition, counts_in, grouped, unlike
from runtumble.experiments.recordings import Recording
from runtumble.experiments.replicates import in_logs
from runtumble.messages import count_of, merged
from runtumble.quantities.registry import MEANS, QUANTITIES

_SCREENED = ("speed", "large_turn_frequency", "swimming_share")
_LEAST_OUTLIER = 0.25  # in the logarithm, or in a fraction; a smaller one is not worth a look
_MOST_NAMES = 4


def outliers(conditions: Sequence[Condition]) -> dict[Recording, list[str]]:
    """Return a phrase for each value that is far from what its condition and day would suggest."""
    found: dict[Recording, list[str]] = {}
    for key in _SCREENED:
        quantity = QUANTITIES[key]
        logs = quantity.scale == "log"
        values = {
            each: each.values["observed", key]
            for condition in conditions
            for each in condition.recordings
            if counts_in(each, "observed", key, condition.unit)
            and (not logs or in_logs(quantity, [each.values["observed", key]]))
        }
        while len(values) > 3:
            y = np.array([each.estimate.value for each in values.values()])
            labels = [[each.condition for each in values], [each.day for each in values]]
            place, excess, chance = most_outlying(np.log(y) if logs else y, labels)
            recording, value = list(values)[place], y[place]
            own = values.pop(recording).sampling / (value if logs else 1)
            if chance > 0.05 or abs(excess) < _LEAST_OUTLIER:
                break
            if abs(excess) > 2 * own:  # Otherwise a small sample of tracks explains it.
                usual = value / math.exp(excess) if logs else min(max(value - excess, 0), 1)
                phrase = f"observed {quantity.name} {number(value)}, where about {number(usual)} "
                found.setdefault(recording, []).append(phrase + "would be expected")
    return found


def most_outlying(y: Floats, factors: Sequence[Sequence[str]]) -> tuple[int, float, float]:
    """Fit a level for each label of each factor, and test the value that fits worst.

    Return its place, its excess over what the others predict, and the p-value of its externally
    studentised residual, with Bonferroni's adjustment.
    """
    design = np.hstack([np.array(x)[:, None] == np.unique(x) for x in factors]).astype(float)
    basis, sizes, _ = np.linalg.svd(design, full_matrices=False)
    basis = basis[:, sizes > 1e-8]
    residuals, free = y - basis @ (basis.T @ y), 1 - (basis**2).sum(axis=1)
    excess = np.where(free > 1e-8, residuals / np.maximum(free, 1e-8), 0)
    explained = excess * residuals
    # Two that are alone on a day fit equally badly, and the less usual for its condition is taken.
    # Of two that are alone in a condition, neither can be blamed.
    ties, first = np.flatnonzero(explained >= explained.max() * (1 - 1e-6)), np.array(factors[0])
    own = np.array([abs(y[k] - np.median(y[first == first[k]])) for k in ties])
    place, freedom = ties[own.argmax()], len(y) - basis.shape[1] - 1
    if freedom < 1 or np.isclose(own, own.max()).sum() > 1:
        return int(place), float(excess[place]), 1.0
    variance = max(residuals @ residuals - explained[place], 1e-18) / freedom
    chance = 2 * stdtr(freedom, -math.sqrt(explained[place] / variance))
    return int(place), float(excess[place]), min(float(chance) * len(y), 1.0)


def recording_warnings(conditions: Sequence[Condition]) -> list[str]:
    """Return each kind of the recordings' own warnings once, after the names that it holds for."""
    by_analysis = grouped((x for c in conditions for x in c.recordings), lambda x: x.analysis)
    named = []
    for analysis, (first, *others) in by_analysis.items():
        # A warning may start with the name that its file had when it was analysed.
        prefix = "" if others else f"{analysis.input['files'][0]['name']}: "
        warnings = [text.removeprefix(prefix) for text in analysis.warnings]
        named.append((shorten(first.condition if others else first.file), warnings))
    return list(merged(named))


def comparison_warnings(
    conditions: Sequence[Condition], odd: dict[Recording, list[str]], tracks_suffice: bool
) -> list[str]:
    """Return the warnings that concern several recordings, or the design."""
    return [
        *_on_unlike_recordings(conditions),
        *_on_copies(conditions),
        *_on_groups(conditions),
        *(
            f"{shorten(recording.file)} is an outlier: {'; '.join(phrases)}. It is still counted. "
            "Look at its report."
            for recording, phrases in odd.items()
        ),
        *_on_replicates(conditions, tracks_suffice),
        *_on_corrections(conditions),
        *_on_missing_values(conditions),
    ]


def some(names: Iterable[str]) -> str:
    """List a few of the user's names, and count the rest."""
    short = [shorten(name) for name in dict.fromkeys(names)]
    if len(short) > _MOST_NAMES:
        short[_MOST_NAMES - 1 :] = [f"{len(short) - _MOST_NAMES + 1:,} more"]
    return listed(short)


def _on_unlike_recordings(conditions: Sequence[Condition]) -> Iterator[str]:
    first, *others = conditions

    def against(own: list[Condition]) -> str:
        return f"{shorten(first.name)} against {some(each.name for each in own)}"

    ways = {other: [", ".join(phrases) for phrases in unlike(first, other)] for other in others}
    for recorded, own in grouped(others, lambda each: ways[each][0]).items():
        if recorded:
            yield (
                f"Recorded differently, {against(own)}: {recorded}. Observed values may differ "
                "for that reason alone, so trust only differences in corrected values."
            )
    for analysed, own in grouped(others, lambda each: ways[each][1]).items():
        if analysed:
            yield (
                f"Analysed differently, {against(own)}: {analysed}. Their values may differ for "
                "that reason alone. Use the same options unless the cells need different ones."
            )
    if own := [each for each in others if each.unit != first.unit]:
        yield f"Speeds and lengths are not compared for {against(own)}. Give all a pixel size."
    if odd := [x.file for c in conditions for x in c.recordings if x.analysis.unit != c.unit]:
        yield f"Speeds and lengths in pixels are left out for {some(odd)}. Give the pixel size."


def _on_groups(conditions: Sequence[Condition]) -> Iterator[str]:
    recordings = [each for condition in conditions for each in condition.recordings]
    if mixed := [each for each in recordings if each.analysis.groups and not each.analysis.group]:
        names = listed(list(dict.fromkeys(name for x in mixed for name in x.analysis.groups)))
        yield (
            f"The values of {some(x.file for x in mixed)} mix groups of cells ({names}), so a "
            "difference may only mean that the groups' proportions differ. Compare one group at a "
            "time with --group."
        )


def _on_copies(conditions: Sequence[Condition]) -> Iterator[str]:
    recordings = [each for condition in conditions for each in condition.recordings]
    for same in grouped(recordings, lambda each: each.checksums).values():
        copies = [
            x
            for x in same
            if x.checksums and any(y.analysis is not x.analysis and _overlap(x, y) for y in same)
        ]
        if copies:
            names = some(f"{x.file} ({x.condition})" for x in copies)
            yield f"One input file is counted more than once, as if its cells were new: {names}."


def _overlap(first: Recording, other: Recording) -> bool:
    """Tell whether two analyses of one file may be of the same cells at the same time."""
    parts = [
        (
            [
                [movie.get(key) or 1 for key in ("series", "channel", "plane")]
                for movie in each.analysis.input.get("tracking", [])
            ],
            each.analysis.input["options"].get("columns"),
            [choice["region"] for choice in each.analysis.summary.get("choices", [])],
            each.analysis.group,
        )
        for each in (first, other)
    ]
    apart = _apart_in_window(first.analysis.settings, other.analysis.settings)
    return parts[0] == parts[1] and not apart


def _apart_in_window(first: OptionsSummary, other: OptionsSummary) -> bool:
    a, b = (settings.get("window") or {} for settings in (first, other))
    ends = [(x[axis][1], y[axis][0]) for axis in a.keys() & b.keys() for x, y in ((a, b), (b, a))]
    return any(end is not None and start is not None and end <= start for end, start in ends)


def _on_replicates(conditions: Sequence[Condition], tracks_suffice: bool) -> Iterator[str]:
    first, *others = conditions
    single, double = (some(c.name for c in conditions if len(c.replicates) == n) for n in (1, 2))
    if single and tracks_suffice:
        yield (
            f"There are no replicates of {single}, so intervals come from tracks. They tell "
            "whether these recordings differ, but not whether other cultures would differ too."
        )
    elif single:
        yield (
            f"There is only one replicate of {single}, which is too few to tell a difference from "
            "the variation between cultures. Record three cultures or more."
        )
    if double:
        yield (
            f"There are only two replicates of {double}, which is too few to show any but a very "
            "large difference. Record three cultures or more."
        )
    for other in others:
        shared = len(set(first.days) & set(other.days))
        alone = [each for each in (first, other) if len(each.days) == 1]
        if min(len(first.replicates), len(other.replicates)) < 2:
            continue
        pair = some([first.name, other.name])
        if not shared and alone:
            yield (
                f"{pair} share no day, and {shorten(alone[0].name)} has only one, so a difference "
                "cannot be told from that between days. Record them on the same days."
            )
        elif not shared:
            yield (
                f"{pair} share no day, so the variation between days widens their intervals, and "
                "a slow change in the lab would look like a difference. Record them on the same "
                "days."
            )
        elif shared < min(3, len(first.days), len(other.days)):
            days = count_of(shared, "day")
            yield f"{pair} share only {days}, and their other days add little to the comparison."


def _on_corrections(conditions: Sequence[Condition]) -> Iterator[str]:
    lacking, poor, keys = [], [], set[str]()
    for condition in conditions:
        swimming = [each for each in condition.recordings if each.tracks]
        lacking.append([each for each in swimming if not each.analysis.calibrated])
        graded = {x: x.analysis.poor for x in swimming}
        poor.append([each for each in swimming if graded[each]])
        keys.update(*graded.values())

    def names(chosen: list[list[Recording]]) -> str:
        """Name a condition if all its recordings are meant, and else those recordings."""
        return some(
            name
            for condition, own in zip(conditions, chosen, strict=True)
            for name in (
                [condition.name] if len(own) == len(condition.recordings) else [x.file for x in own]
            )
        )

    if any(lacking):
        quick = any(each.analysis.settings.get("quick") for own in lacking for each in own)
        remedy = "Analyse without --quick to get them." if quick else "Their reports say why."
        yield f"There are no corrected values for {names(lacking)}. {remedy}"
    if labels := [QUANTITIES[key].name for key in QUANTITIES if key in keys]:
        yield (
            f"Corrected values that are graded poor are not compared: {', '.join(labels)}, each in "
            f"some or all of {names(poor)}. The report's table of recordings says which."
        )


def _on_missing_values(conditions: Sequence[Condition]) -> Iterator[str]:
    def missing(condition: Condition) -> str | None:
        known = [key for _, key in condition.means]
        names = (QUANTITIES[key].name for key in ("speed", *MEANS) if key not in known)
        return None if known == ["swimming_share"] else ", ".join(names)

    for labels, own in grouped(conditions, missing).items():
        names = some(each.name for each in own)
        if labels is None:
            advice = " Put a strain that swims first." * (own[0] is conditions[0])
            yield (
                f"No cell of {names} is seen to swim, so only its motile fraction is compared."
                + advice * (len(conditions) - len(own) > 1)
            )
        elif labels:
            yield f"There are too few tracks or tumbles in {names} to compare: {labels}."
