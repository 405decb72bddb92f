"""What the film shows, in a sentence each: the pattern, chemotaxis and circling."""

from runtumble.estimate import from_json
from runtumble.infer.findings import Findings
from runtumble.infer.pattern import PATTERN_WORDS
from runtumble.infer.run_law import RunLaw


def verdicts(findings: Findings) -> list[str]:
    """Those that belong on the first screen."""
    return list(filter(None, [_pattern(findings), chemotaxis(findings), _circling(findings)]))


def chemotaxis(findings: Findings) -> str | None:
    gradient, bias = findings.summary["settings"].get("gradient"), findings.summary.get("bias")
    if not gradient or not bias:
        return None
    way = "up" if bias["velocity"]["value"] > 0 else "down"
    return {
        "none": f"There is no clear drift along the gradient ({gradient}).",
        "swimming": f"The cells swim {way} the gradient ({gradient}), and no flow explains it.",
        "flow": f"A flow carries the cells, so chemotaxis along {gradient} cannot be measured.",
        "unknown": f"The cells drift {way} the gradient ({gradient}), but a flow may be the cause.",
    }[bias["cause"]]


def run_law(findings: Findings) -> str | None:
    stored = findings.summary["run_times"]
    ratio = stored and from_json(stored["rate_ratio"])
    return RunLaw(stored["shape"], ratio).verdict if ratio else None


def _pattern(findings: Findings) -> str | None:
    words = PATTERN_WORDS.get(findings.summary["pattern"])
    return words and f"The turns suggest {words}."


def _circling(findings: Findings) -> str | None:
    rate = findings.estimate("observed", "circling_rate_deg")
    if not rate or not findings.estimate("observed", "circling_radius"):
        return None
    if rate.low <= 0 <= rate.high:
        return "The cells circle both ways round, as on the floor and the ceiling of a chamber."
    hand, axes = (
        ("clockwise", "x towards y") if rate.value > 0 else ("anticlockwise", "y towards x")
    )
    return f"The cells circle mostly from {axes}: {hand} in an image, where y points down."
