"""The report of one analysis: the answer, the evidence, the track viewer and the methods."""

from collections.abc import Collection, Mapping
from functools import partial
from typing import Any

from runtumble.aliases import Progress
from runtumble.analysis import analysis_text
from runtumble.analysis.mechanism import mechanism_sentences
from runtumble.analysis.options import describe_window
from runtumble.analysis.result_data import ResultData
from runtumble.analysis.schema import FitSummary, Summary
from runtumble.analysis.storage import FIGURE_FORMATS, FIGURES, GROUP_FIGURES, Figures, Report
from runtumble.analysis.wording import (
    MISSING,
    TextTable,
    describe_input,
    shorten,
    shown,
    title_of,
)
from runtumble.estimate import from_json
from runtumble.plotting.analysis_plots import has_data, plot
from runtumble.plotting.report_figures import draw_figures
from runtumble.quantities.registry import shown_first
from runtumble.report import pages
from runtumble.report.first_screen import first_screen
from runtumble.report.group_section import group_section
from runtumble.report.methods import methods
from runtumble.report.track_viewer import viewer_data
from runtumble.report.tracking_evidence import movie_evidence
from runtumble.turns.fitting.turn_fit import identified

_MOST_BYTES = 4_800_000
_SHARES = (1, 0.7, 0.4, 0.2, 0.1)  # of the usual amount of clips and tracks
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
_SCREENING = {
    "tracks_kept": "Tracks analysed",
    "too_short": "Tracks too short to judge",
    "stuck": "Stuck cells",
    "diffusing": "Cells that only diffuse",
    "carried": "Objects that a flow carries",
    "jumps": "Cuts in tracks, at steps too long for a cell",
}


def analysis_report(
    data: ResultData,
    progress: Progress | None = None,
    stale: Collection[str] = (),
    figure_files: bool = True,
) -> Report:
    """Draw the figures of an analysis, and return them with the page that shows them.

    A figure of groups is drawn only if it applies, or to replace one that is `stale`. Without
    `figure_files` the figures are only in the page, which takes half the time.
    """
    of_groups = [name for name in GROUP_FIGURES if has_data(data, name) or name in stale]
    formats = FIGURE_FORMATS if figure_files else ("svg",)
    figures = draw_figures([*FIGURES, *of_groups], partial(plot, data), progress, formats)
    return Report(analysis_page(data, figures), figures if figure_files else {})


def analysis_page(data: ResultData, figures: Figures) -> str:
    """Return the page as HTML: the answer first, then the evidence, and the theory last."""
    summary, fits = data.summary, _fits(data.summary)
    drawn = {name: formats for name, formats in figures.items() if has_data(data, name)}
    counts: Mapping[str, object] = summary["screening"]
    screening = [(name, f"{counts[key]:,}") for key, name in _SCREENING.items() if counts.get(key)]
    screening = screening or [(_SCREENING["tracks_kept"], "0")]
    on_fit = [*data.topics.get("fit", []), *data.topics.get("corrected_fit", [])]
    elsewhere = {note for notes in data.topics.values() for note in notes}
    elsewhere |= {check["verdict"] for check in summary["checks"].values()}
    window, bias = summary["settings"].get("window"), summary.get("bias")
    mechanism = summary.get("mechanism")
    fill = partial(
        pages.fill,
        "analysis.html",
        data=data,
        summary=summary,
        about=describe_input(data),
        window=window and describe_window(window, data.unit),
        groups=group_section(data),
        first=first_screen(data),
        grade_reasons=analysis_text.grade_reasons(data),
        mechanism=mechanism_sentences(mechanism) if mechanism else [],
        families=analysis_text.families(data),
        drift=analysis_text.chemotaxis(data)
        and bias
        and {
            "velocity": from_json(bias["velocity"]),
            "tumbling_velocity": from_json(bias["tumbling_velocity"]),
        },
        run_time_verdict=analysis_text.run_time_verdict(data),
        notes=[note for note in summary.get("notes", []) if note not in elsewhere],
        fit_notes=on_fit,
        images=pages.inline(drawn),
        parameters=_parameter_table(fits),
        screening=TextTable(["Outcome", "Number"], screening),
        distributions={kind: _distribution_table(fit) for kind, fit in fits.items()},
        fits=fits,
        replicates=_replicate_table(data),
        methods=methods(data),
    )
    # Only the clips and the viewer's tracks can make a page too large, so they shrink to fit.
    for share in _SHARES:
        page = fill(movies=movie_evidence(data, share), viewer=viewer_data(data, share))
        if len(page.encode()) < _MOST_BYTES:
            break
    return page


def _fits(summary: Summary) -> dict[str, FitSummary]:
    """Return the fits that were made, by their kind."""
    fits = {"corrected": summary.get("corrected_fit"), "observed": summary["fit"]}
    return {kind: fit for kind, fit in fits.items() if fit and fit.get("laws")}


def _parameter_table(
    fits: Mapping[str, Mapping[str, Any]],
) -> tuple[TextTable, list[str], list[str]]:
    """Tabulate the turn model's parameters. Return what each row means, and those left out."""
    known = [
        identified({key: from_json(fit.get(key)) for key in _PARAMETERS}, fit.get("unbounded", []))
        for fit in fits.values()
    ]
    keys = [key for key in _PARAMETERS if any(key in own for own in known)]
    rows = [
        (_PARAMETERS[key][0], *(str(own.get(key, "not identified")) for own in known))
        for key in keys
    ]
    header = ["Parameter", *(kind.title() for kind in fits)]
    # D is fitted only where durations are, so its absence needs no mention.
    unknown = [name.split()[0] for key, (name, _) in _PARAMETERS.items() if key not in (*keys, "D")]
    return TextTable(header, rows), [_PARAMETERS[key][1] for key in keys], unknown


def _distribution_table(fit: FitSummary) -> TextTable:
    """Tabulate the distributions that a fit ranked, best first."""
    rows = [
        (
            distribution["name"],
            f"{distribution['advantage']:+.3f} ± {distribution['error']:.3f}"
            if distribution["error"]
            else "0",
            f"{distribution['mean_deg']:.0f} ± {distribution['sd_deg']:.0f}",
            MISSING if distribution["p_value"] is None else f"{distribution['p_value']:.3f}",
        )
        for distribution in fit.get("laws", [])
    ]
    return TextTable(
        ["Distribution", "Lead on the turn model", "Mean ± sd (°)", "Fit test, p"], rows
    )


def _replicate_table(data: ResultData) -> TextTable:
    """Tabulate each replicate's first observed means."""
    keys = shown_first(analysis_text.measured_keys(data))[:_REPLICATE_COLUMNS]
    rows = [
        (shorten(file["name"]), *(shown(k, from_json(observed.get(k))) for k in keys))
        for file in data.summary["input"]["files"]
        if (observed := file.get("observed"))
    ]
    return TextTable(["File", *(title_of(key, data.unit) for key in keys)], rows)
