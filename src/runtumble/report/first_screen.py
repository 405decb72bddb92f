"""The top of a report: the recording's name, its main values, and the warnings on them."""

import re
from typing import Any, NamedTuple

from runtumble.analysis import analysis_text
from runtumble.analysis.result_data import ResultData
from runtumble.analysis.wording import listed, shorten
from runtumble.messages import count_of
from runtumble.quantities.registry import shown_first

_LONGEST_NAME = 80  # characters, for the names of all the replicates
_WHOLE_WARNINGS = 700  # characters; more would not fit beside the values
_SENTENCE_END = re.compile(r"(?<=\.) (?=[A-Z])")
_ADVICE = {
    "good": "quote it",
    "model-dependent": "it rests on assumptions, so quote it only with its interval",
    "poor": "do not quote it",
}
_PIXELS = "Lengths are in pixels. For µm give --pixel-size."


class Caution(NamedTuple):
    """A warning, as the part that is always seen and the part that is folded away."""

    lead: str
    rest: str = ""


def first_screen(data: ResultData) -> dict[str, Any]:
    """Return what first_screen.html shows."""
    keys = shown_first(analysis_text.measured_keys(data))
    used = {data.grades[key]["grade"] for key in keys if key in data.grades}
    return {
        "name": _name(data),
        "verdicts": analysis_text.verdicts(data, brief=False),
        "values": analysis_text.narrow_answer(data),
        "advice": {grade: words for grade, words in _ADVICE.items() if grade in used},
        "reasons": analysis_text.grade_reasons(data, keys),
        "cautions": _folded(_cautions(data)),
    }


def _name(data: ResultData) -> str:
    """Return the recording's name, or those of the replicates."""
    first, *others = (shorten(file["name"]) for file in data.summary["input"]["files"])
    name = "Simulated cells" if data.simulated else listed([first, *others])
    if len(name) > _LONGEST_NAME:
        name = f"{first} and {count_of(len(others), 'other file')}"
    return f"{name}: {shorten(data.summary['group'])}" if "group" in data.summary else name


def _cautions(data: ResultData) -> list[str]:
    """Return the warnings, worst first, and whatever else limits the use of every value."""
    summary, files = data.summary, data.summary["input"]["files"]
    on_fit = [*data.topics.get("fit", []), *data.topics.get("corrected_fit", [])]
    named = f"{files[0]['name']}: " if len(files) == 1 else ""  # The heading has said so.
    found = [x.removeprefix(named) for x in summary["warnings"] if x not in on_fit]
    if data.unit == "pixel" and not any("in pixels" in sentence for sentence in found):
        found.append(_PIXELS)
    if summary["screening"]["tracks_kept"] and not data.grades:
        causes = [x for x in data.topics.get("no_correction", []) if x not in found]
        found.append(" ".join([*causes, analysis_text.advice(data)]))
    return found


def _folded(warnings: list[str]) -> list[Caution]:
    """Return the warnings whole if they fit, and else with all but their first sentences folded."""
    texts = [shorten(warning, 1000) for warning in warnings]
    if sum(map(len, texts)) <= _WHOLE_WARNINGS:
        return [Caution(text) for text in texts]
    return [Caution(*_SENTENCE_END.split(text, maxsplit=1)) for text in texts]
