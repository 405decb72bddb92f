"""The tables of one analysis's quantities, and the advice on which to quote."""

from collections.abc import Sequence

from runtumble.estimate import number
from runtumble.infer.findings import KINDS, Findings
from runtumble.infer.quantities.motility import MOTILITY
from runtumble.infer.quantities.registry import FAMILIES, QUANTITIES, leading, shown_first
from runtumble.report.wording import MISSING, TextTable, listed, shown

MARK = "†"


def known(findings: Findings) -> list[str]:
    return [key for key in QUANTITIES if any(findings.estimate(kind, key) for kind in KINDS)]


def answer(findings: Findings) -> TextTable:
    """The first table: what this film determines best, and then the customary means."""
    return _table(findings, "Quantity", shown_first(known(findings)))


def families(findings: Findings) -> list[tuple[TextTable, list[str]]]:
    """Every quantity that has a value, in a table for each family, with what each row means."""
    tables = []
    for name, family in FAMILIES.items():
        if keys := [quantity.key for quantity in family if quantity.key in known(findings)]:
            tables.append((_table(findings, name, keys), [QUANTITIES[k].meaning for k in keys]))
    return tables


def advice(findings: Findings) -> str:
    if not findings.calibrated:
        remedy = " Leave out --quick for corrected ones." * findings.summary["settings"].get(
            "quick", 0
        )
        return (
            "Observed values depend on the frame rate and the detector, so compare them only "
            f"between films made alike.{remedy}"
        )
    corrected = [key for key in known(findings) if findings.estimate("corrected", key)]
    best = leading([key for key in corrected if QUANTITIES[key] in MOTILITY])
    names = [QUANTITIES[key].name for key in best if key not in findings.model_dependent]
    words = "Quote the corrected values" + f", above all the {listed(names)}" * bool(names) + "."
    if set(corrected) & set(findings.model_dependent):
        words += (
            f" A value marked {MARK} rests on tumbles too brief or slight to see, and so on the "
            "model: never quote it without its interval."
        )
    return words


def _table(findings: Findings, heading: str, keys: Sequence[str]) -> TextTable:
    columns = {
        kind.title(): [shown(key, findings.estimate(kind, key)) for key in keys]
        for kind in KINDS
        if kind == "observed" or findings.calibrated
    }
    if truth := findings.summary.get("truth"):
        values = (truth.get(key) for key in keys)
        columns = {"Truth": [MISSING if x is None else number(x) for x in values], **columns}
    titles = [
        QUANTITIES[key].title(findings.unit)
        + f" {MARK}" * bool(key in findings.model_dependent and findings.estimate("corrected", key))
        for key in keys
    ]
    return TextTable([heading, *columns], list(zip(titles, *columns.values(), strict=True)))
