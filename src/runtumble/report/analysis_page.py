"""The report of one analysis: the answer, the evidence and the methods."""

from typing import Any

from runtumble.estimate import from_json
from runtumble.infer.findings import Findings
from runtumble.infer.quantities.registry import shown_first
from runtumble.infer.window import describe
from runtumble.report import answer, pages, verdicts
from runtumble.report.methods import methods
from runtumble.report.movie import stills
from runtumble.report.plots import has_data
from runtumble.report.viewer import viewer_data
from runtumble.report.wording import (
    MISSING,
    TextTable,
    describe_input,
    interval,
    shorten,
    shown,
    title_of,
)

_PARAMETERS = {
    "rho": ("ρ", "The pull towards going straight on, against noise. Larger means smaller turns."),
    "x_s": ("xₛ", "The cosine of the turn at the bottom of the well: the likeliest deflection."),
    "delta": ("δ", "How steeply turns smaller than that become rare."),
    "gamma": ("γ", "The strength of the push away from no turn at all. With δ it sets xₛ."),
    "beta": (
        "β",
        "The shape of a turn's course without noise: near 1 in a tumble, near 0 in a run.",
    ),
    "tau": ("τ (s)", "The time in which a turn settles. It assumes D = 1/s, unless D is given."),
    "D": ("D (1/s)", "The strength of the noise, which sets the pace of a turn."),
}
_REPLICATE_COLUMNS = 5
_TRUE_TURNS = "For the true turns"  # how a note on the corrected fit begins
_SCREENING = {
    "tracks_kept": "Tracks analysed",
    "too_short": "Tracks too short to judge",
    "stuck": "Stuck cells",
    "diffusing": "Cells that only diffuse or drift",
    "jumps": "Impossible jumps, where tracks were cut",
}


def analysis_page(findings: Findings, figures: pages.Figures) -> str:
    summary = findings.summary
    drawn = {name: formats for name, formats in figures.items() if has_data(findings, name)}
    screening = [(name, f"{summary['screening'][key]:,}") for key, name in _SCREENING.items()]
    on_fit = findings.curves.get("turn_fit", {}).get("warnings", [])
    on_fit = [*on_fit, *(note for note in summary.get("notes", []) if note.startswith(_TRUE_TURNS))]
    window, bias = summary["settings"].get("window"), summary.get("bias") or {}
    return pages.fill(
        "analysis.html",
        findings=findings,
        summary=summary,
        about=describe_input(findings),
        window=window and describe(window, findings.unit),
        answer=answer.answer(findings),
        advice=answer.advice(findings),
        families=answer.families(findings),
        verdicts=verdicts.verdicts(findings),
        chemotaxis=verdicts.chemotaxis(findings),
        drift={key: from_json(bias.get(key)) for key in ("velocity", "tumbling_velocity")},
        run_law=verdicts.run_law(findings),
        warnings=[warning for warning in summary["warnings"] if warning not in on_fit],
        notes=[note for note in summary.get("notes", []) if note not in on_fit],
        fit_notes=on_fit,
        images=pages.inline(drawn),
        stills=stills(findings),
        viewer=viewer_data(findings),
        parameters=_parameters(summary),
        screening=TextTable(["Outcome", "Number"], screening),
        laws={kind: _laws(fit) for kind, fit in _fits(summary).items()},
        fits=_fits(summary),
        replicates=_replicates(findings),
        methods=methods(findings),
    )


def _fits(summary: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """Those that were made, by their kind."""
    fits = {"corrected": summary.get("corrected_fit"), "observed": summary["fit"]}
    return {kind: fit for kind, fit in fits.items() if fit and fit.get("laws")}


def _parameters(summary: dict[str, Any]) -> tuple[TextTable, list[str]]:
    """With what each row means."""
    fits = _fits(summary)
    keys = [key for key in _PARAMETERS if key != "D" or any(f.get(key) for f in fits.values())]
    rows = [
        (
            _PARAMETERS[key][0],
            *(
                interval(from_json(f[key])) if f.get(key) else "not identified"
                for f in fits.values()
            ),
        )
        for key in keys
    ]
    header = ["Parameter", *(kind.title() for kind in fits)]
    return TextTable(header, rows), [_PARAMETERS[key][1] for key in keys]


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
    keys = shown_first(answer.known(findings))[:_REPLICATE_COLUMNS]
    rows = [
        (shorten(file["name"]), *(shown(k, from_json(file["observed"].get(k))) for k in keys))
        for file in findings.summary["input"]["files"]
        if "observed" in file
    ]
    return TextTable(["File", *(title_of(key, findings.unit) for key in keys)], rows)
