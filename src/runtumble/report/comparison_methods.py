"""The methods paragraph of a comparison: how its recordings were analysed, and its statistics."""

from collections.abc import Iterator, Sequence

from runtumble.analysis.wording import listed, shorten
from runtumble.experiments import comparison_text as text
from runtumble.experiments.comparison_schema import ComparisonSummary
from runtumble.experiments.design import Condition, grouped
from runtumble.messages import count_of
from runtumble.report.methods import SPLITS, analysis_sentences, span

_TESTS = {
    "paired": "by a two-sided paired t-test, with pairs matched by {block}",
    "within days": "by a two-sided t-test in a linear model with a term for each {block}",
    "across days": "by a two-sided Welch's t-test on the daily means",
    "replicates": "by a two-sided Welch's t-test on the replicates",
    "tracks": "using the variation between tracks, since a condition had only one replicate",
}


def comparison_methods(conditions: Sequence[Condition], summary: ComparisonSummary) -> str:
    """Return one paragraph that covers every step from the recordings to the p-values."""
    analyses = [each for condition in conditions for each in condition.analyses]
    sentences = [
        *analysis_sentences([each.summary for each in analyses]),
        *dict.fromkeys(SPLITS[each.split] for each in analyses if each.split),
        *_design(conditions, summary),
        *_tests(conditions, summary),
    ]
    if "corrected" in text.shared_kinds(summary).values():
        ratios = ", and the part that two conditions did not share was added to their comparison"
        sentences.append(
            "The uncertainty of the correction was added to the intervals of corrected means"
            f"{ratios if summary['differences'] else ''}."
        )
    if any("poor" in each.grades.values() for each in analyses):
        sentences.append("Corrected values that were graded poor were left out.")
    return " ".join(sentences)


def _design(conditions: Sequence[Condition], summary: ComparisonSummary) -> Iterator[str]:
    """Yield the sentences on what was compared, and on what counted as a replicate."""
    if group := summary["group"]:
        yield f"Only the group “{shorten(group)}” of each recording was compared."
    if left_out := len(summary.get("failed", [])) + len(summary.get("excluded", [])):
        verb = "was" if left_out == 1 else "were"
        yield f"{count_of(left_out, 'further recording')} {verb} excluded or could not be analysed."
    counts = [len(each.replicates) for each in conditions]
    if max(counts) == 1:
        yield "Each condition had one replicate, so its intervals came from its tracks."
        return
    if len(summary["recordings"]) > sum(counts):
        yield "The recordings of each culture were pooled into one biological replicate."
    else:
        yield "Each recording was taken as one biological replicate."
    yield (
        f"Replicates were the units of the statistics (n = {span(counts)} per condition), and "
        "their means are given with 95% confidence intervals. Quantities that are always positive "
        "were log-transformed, so their means are geometric."
    )
    if any(1 < len(each.days) < len(each.replicates) for each in conditions):
        yield "A condition's mean was that of its daily means."


def _tests(conditions: Sequence[Condition], summary: ComparisonSummary) -> Iterator[str]:
    """Yield a sentence for each kind of test that was used for the main quantities."""
    first, *others = conditions

    def tests_of(other: Condition) -> set[str]:
        paired = all(len(each.days) == len(each.replicates) for each in (first, other))
        bases = {entry["basis"] for entry in text.main_entries(summary, other.name)}
        return {"paired" if paired and basis == "within days" else basis for basis in bases}

    used = [(test, other.name) for other in others for test in tests_of(other) & set(_TESTS)]
    for test, own in sorted(grouped(used, lambda pair: pair[0]).items()):
        names = shorten(listed([f"“{shorten(name)}”" for _, name in own]), 300)
        who = f"The condition {names} was" if len(own) == 1 else f"The conditions {names} were"
        how = _TESTS[test].format(block="day" if text.is_experiment(summary) else "culture")
        yield f"{who} compared with “{shorten(first.name)}” {how}."
    if used:
        yield (
            "For each quantity, p-values were adjusted for the number of conditions by Holm's "
            "method. Intervals were not, and nothing was adjusted for the number of quantities."
            if len(others) > 1
            else "No adjustment was made for the number of quantities."
        )
