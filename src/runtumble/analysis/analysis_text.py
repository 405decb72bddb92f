"""The tables and sentences that tell an analysis, at the terminal, in a repr and in the report.

They give its quantities, advise on which to quote, and say in a sentence each what the recording
shows of the swimming pattern, chemotaxis and circling.
"""

from collections.abc import Collection, Sequence

from runtumble.analysis.result_data import KINDS, ResultData
from runtumble.analysis.run_times import RunTimeTest
from runtumble.analysis.wording import MISSING, MODEL_MARK, TextTable, listed, shown
from runtumble.estimate import from_json, number
from runtumble.quantities.registry import FAMILIES, QUANTITIES, shown_first
from runtumble.tracks.patterns import PATTERN_WORDS


def measured_keys(data: ResultData) -> list[str]:
    """Return the keys of the quantities that have an observed or a corrected value."""
    return [key for key in QUANTITIES if any(data.estimate(kind, key) for kind in KINDS)]


def answer(data: ResultData) -> TextTable:
    """Return the first table: what this recording determines best, then the customary means."""
    return _table(data, "Quantity", shown_first(measured_keys(data)))


def narrow_answer(data: ResultData) -> TextTable:
    """Return the same for little room, where grades crowd out the observed intervals."""
    header, rows = answer(data)
    if not data.grades:
        return TextTable(header, rows)
    return TextTable(header, [(*row[:-1], row[-1].partition(" (")[0]) for row in rows])


def families(data: ResultData) -> list[tuple[TextTable, list[str]]]:
    """Return a table for each family of quantities, with what each row means."""
    tables = []
    for name, family in FAMILIES.items():
        if keys := [quantity.key for quantity in family if quantity.key in measured_keys(data)]:
            tables.append((_table(data, name, keys), [QUANTITIES[k].meaning for k in keys]))
    return tables


def advice(data: ResultData) -> str:
    """Return the advice on which values to quote."""
    if not data.calibrated:
        quick = data.summary["settings"].get("quick")
        remedy = " Leave out --quick for corrected ones." if quick else ""
        return (
            "Observed values depend on the frame rate and the detector, so compare them only "
            f"between recordings made alike.{remedy}"
        )
    if not data.grades:
        return _ungraded_advice(data)
    first = shown_first(measured_keys(data))
    good, dependent, poor = (
        listed([QUANTITIES[key].name for key in first if key in data.graded(grade)])
        for grade in ("good", "model-dependent", "poor")
    )
    sentences = [
        good and f"Quote the corrected {good}.",
        dependent and f"Quote the {dependent} only with the interval, as model-dependent.",
        poor and f"Do not quote the corrected {poor}.",
    ]
    return " ".join(filter(None, sentences))


def grade_reasons(data: ResultData, keys: Collection[str] = QUANTITIES) -> list[str]:
    """Return why these values are not graded good: a sentence for each reason, with their names."""
    names: dict[tuple[str, str], list[str]] = {}
    for key, given in data.grades.items():
        if given["grade"] != "good" and key in keys and key in QUANTITIES:
            names.setdefault((given["grade"], given["reason"]), []).append(QUANTITIES[key].name)
    return [
        f"{grade.capitalize()}: {listed(names[grade, reason])}. {reason}"
        for grade, reason in sorted(names, key=lambda pair: pair[0] != "poor")
    ]


def verdicts(data: ResultData, *, brief: bool = True) -> list[str]:
    """Return the sentences of the first screen. If `brief`, a motile fraction of 1 is left out."""
    sentences = [_motile_fraction(data, brief), _pattern(data), chemotaxis(data), _circling(data)]
    return list(filter(None, sentences))


def chemotaxis(data: ResultData) -> str | None:
    """Return a sentence on the drift along the gradient, if one was given."""
    gradient, bias = data.summary["settings"].get("gradient"), data.summary.get("bias")
    if not gradient or not bias or not bias["velocity"]:
        return None
    way = "up" if bias["velocity"]["value"] > 0 else "down"
    return {
        "none": f"There is no clear drift along the gradient ({gradient}).",
        "swimming": f"The cells swim {way} the gradient ({gradient}), and no flow explains it.",
        "flow": "A flow carries the cells, or they steer, so chemotaxis along "
        f"{gradient} cannot be measured.",
        "unknown": f"The cells drift {way} the gradient ({gradient}), but a flow may be the cause.",
    }[bias["cause"]]


def run_time_verdict(data: ResultData) -> str | None:
    """Return a sentence on whether run times look exponential, if that could be told."""
    stored = data.summary["run_times"]
    if not stored or not (ratio := from_json(stored["rate_ratio"])):
        return None
    return RunTimeTest(stored["shape"], ratio).verdict


def _ungraded_advice(data: ResultData) -> str:
    """Return the advice on a result that was stored before values had grades."""
    words = (
        "These corrected values have no grades, and hold only for cells that tumble like the "
        "model cell. Analyse the tracks again before quoting them."
    )
    if any(data.estimate("corrected", key) for key in data.model_dependent):
        words += f" A value marked {MODEL_MARK} rests on tumbles too brief or slight to see."
    return words


def _table(data: ResultData, heading: str, keys: Sequence[str]) -> TextTable:
    """Tabulate these quantities, with true and corrected values if there are any."""
    columns = {
        kind.title(): [shown(key, data.estimate(kind, key)) for key in keys]
        for kind in KINDS
        if kind == "observed" or data.calibrated
    }
    if data.grades:
        grades = [data.grades[key]["grade"] if key in data.grades else "" for key in keys]
        columns = {"Corrected": columns["Corrected"], "Grade": grades, **columns}
    if truth := data.summary.get("truth"):
        values = (truth.get(key) for key in keys)
        columns = {"Truth": [MISSING if x is None else number(x) for x in values], **columns}
    titles = [_title(data, key) for key in keys]
    return TextTable([heading, *columns], list(zip(titles, *columns.values(), strict=True)))


def _title(data: ResultData, key: str) -> str:
    title = QUANTITIES[key].title(data.unit)
    marked = not data.grades and key in data.model_dependent and data.estimate("corrected", key)
    return f"{title} {MODEL_MARK}" if marked else title


def _motile_fraction(data: ResultData, brief: bool) -> str | None:
    share = data.estimate("observed", "swimming_share")
    if not share:
        return None
    if round(share.value, 2) == 1:
        sentence = f"The motile fraction is {share}, among the objects that were tracked."
        return None if brief else sentence
    found = f"The motile fraction is {share}."
    if not data.summary["screening"]["tracks_kept"] and round(share.value, 2) == 0:
        found = f"No cell is seen to swim: the motile fraction is under {share.high:.2g}."
    return f"{found} This assumes that every tracked object is a cell, and that none was left out."


def _pattern(data: ResultData) -> str | None:
    for pattern, words in PATTERN_WORDS.items():
        if pattern == data.summary["pattern"]:
            return f"The tracks suggest {words}."
    return None


def _circling(data: ResultData) -> str | None:
    rate = data.estimate("observed", "circling_rate_deg")
    if not rate or not data.estimate("observed", "circling_radius"):
        return None
    if rate.low <= 0 <= rate.high:
        return "The cells circle both ways round, as on the floor and the ceiling of a chamber."
    hand, axes = (
        ("clockwise", "x towards y") if rate.value > 0 else ("anticlockwise", "y towards x")
    )
    return f"The cells circle mostly from {axes}: {hand} in an image, where y points down."
