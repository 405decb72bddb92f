"""The report of one analysis: the answer, the evidence and the methods."""

from typing import Any

from runtumble.estimate import from_json
from runtumble.infer.findings import Findings
from runtumble.infer.pattern import PATTERN_WORDS
from runtumble.infer.quantities.registry import QUANTITIES
from runtumble.infer.run_law import RunLaw
from runtumble.report import pages
from runtumble.report.methods import methods
from runtumble.report.plots import has_data
from runtumble.report.viewer import viewer_data
from runtumble.report.wording import (
    MISSING,
    TextTable,
    answer,
    describe_input,
    interval,
    shorten,
    title_of,
)

_PARAMETERS = {
    "rho": "ρ",
    "gamma": "γ",
    "delta": "δ",
    "beta": "β",
    "x_s": "xₛ",
    "tau": "τ (s, if D = 1/s)",
}
_SCREENING = {
    "tracks_kept": "Tracks analysed",
    "too_short": "Tracks too short to judge",
    "stuck": "Stuck cells",
    "diffusing": "Cells that only diffuse or drift",
    "jumps": "Impossible jumps, where tracks were cut",
}


def analysis_page(findings: Findings, figures: pages.Figures) -> str:
    summary = findings.summary
    shown = {name: formats for name, formats in figures.items() if has_data(findings, name)}
    screening = [(name, f"{summary['screening'][key]:,}") for key, name in _SCREENING.items()]
    on_fit = findings.curves.get("turn_fit", {}).get("warnings", [])
    return pages.fill(
        "analysis.html",
        findings=findings,
        summary=summary,
        about=describe_input(findings),
        answer=answer(findings),
        warnings=[warning for warning in summary["warnings"] if warning not in on_fit],
        fit_warnings=on_fit,
        images=pages.inline(shown),
        viewer=viewer_data(findings),
        pattern=PATTERN_WORDS.get(summary["pattern"]),
        run_law=_run_law(summary["run_times"]),
        parameters=_parameters(summary["fit"]),
        laws=_laws(summary["fit"]),
        screening=TextTable(["Outcome", "Number"], screening),
        replicates=_replicates(findings),
        methods=methods(findings),
    )


def _run_law(stored: dict[str, Any] | None) -> str | None:
    ratio = stored and from_json(stored["rate_ratio"])
    return RunLaw(stored["shape"], ratio).verdict if stored and ratio else None


def _parameters(fit: dict[str, Any]) -> TextTable:
    rows = [
        (symbol, interval(from_json(fit[key])) if fit[key] else "not identified")
        for key, symbol in _PARAMETERS.items()
    ]
    return TextTable(["Parameter", "Value (95% interval)"], rows)


def _laws(fit: dict[str, Any]) -> TextTable:
    rows = [
        (
            law["name"],
            f"{law['advantage']:+.3f} ± {law['error']:.3f}" if law["error"] else "0",
            f"{law['mean_deg']:.0f} ± {law['sd_deg']:.0f}",
            MISSING if law["p_value"] is None else f"{law['p_value']:.3f}",
        )
        for law in fit.get("laws", [])
    ]
    return TextTable(["Law", "Lead on the turn model", "Mean ± sd (°)", "Fit test, p"], rows)


def _replicates(findings: Findings) -> TextTable:
    rows = [
        (
            shorten(file["name"]),
            *(interval(from_json(file["observed"].get(key))) for key in QUANTITIES),
        )
        for file in findings.summary["input"]["files"]
        if "observed" in file
    ]
    return TextTable(["File", *(title_of(key, findings.unit) for key in QUANTITIES)], rows)
