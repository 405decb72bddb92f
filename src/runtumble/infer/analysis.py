"""The main job, from tracks to findings: screen, detect, measure, fit, calibrate and check."""

from dataclasses import asdict, replace
from typing import Any

from threadpoolctl import threadpool_limits

from runtumble.aliases import Progress
from runtumble.errors import InputError
from runtumble.estimate import as_json
from runtumble.formats.json_files import plain
from runtumble.infer import cautions, summary
from runtumble.infer.apparent import swimmer_like
from runtumble.infer.bias import find_bias
from runtumble.infer.cautions import Cautions, Level
from runtumble.infer.checks import Check, compare_films
from runtumble.infer.correcting import correct, corrected_values
from runtumble.infer.curves import check_curves, tumble_rate_curves, turn_curves
from runtumble.infer.filming import Schedule
from runtumble.infer.findings import FORMAT, Findings
from runtumble.infer.observation import observe
from runtumble.infer.pattern import turn_pattern
from runtumble.infer.preparing import prepare
from runtumble.infer.quantities.measuring import measure_all
from runtumble.infer.quantities.sample import Sample
from runtumble.infer.roughness import roughness_of
from runtumble.infer.run_law import run_law
from runtumble.infer.settings import Settings
from runtumble.infer.states import census, point_states
from runtumble.infer.tables import cell_table, event_table, frame_table
from runtumble.infer.turn_fit.fit import fit_turns
from runtumble.infer.turn_fit.result import PARAMETERS, TurnFit
from runtumble.tracks.detectors.registry import ANGLE_FLOORS, DETECTORS
from runtumble.tracks.events import Events
from runtumble.tracks.table import Tracks, require_tracks
from runtumble.version import __version__

_CHECK_POINTS = 100_000


def analyze_film(film: Tracks, settings: Settings, progress: Progress | None = None) -> Findings:
    """What could not be found is null in the summary, and a warning or a note says why."""
    require_tracks(film)
    # The matrices are small. BLAS's own threads would only spin, and hold up the calibration's.
    with threadpool_limits(1, user_api="blas"):
        return _findings(film, settings, progress or (lambda stage, done, total: None))


def _findings(film: Tracks, settings: Settings, progress: Progress) -> Findings:
    said = Cautions()
    prepared = prepare(film, settings, said)
    tracks, detector = prepared.tracks, DETECTORS[settings.detector]
    planar = settings.geometry == "planar"
    projected = tracks.dims == 2 and not planar

    progress("Finding runs and tumbles", 0, None)
    seen = observe(tracks, detector, projected)
    events, roughness, states = seen.events, roughness_of(seen), point_states(prepared, seen)
    doubt = cautions.on_tumbles(seen)
    pattern = None if doubt else turn_pattern(events)
    sample = Sample(seen.tracks, events, pattern, planar, prepared.gradient, census(film, states))
    bias = find_bias(sample, in_flow=prepared.flow)
    cautions.on_bias(said, bias, settings, prepared.flow, film.length_unit)
    if prepared.flow or (bias and bias.cause == "flow"):
        sample = replace(sample, gradient=None)

    calibration = correct(seen, sample, settings, said, progress)
    if calibration and calibration.tumbles_are_noise:
        doubt, sample = doubt or cautions.NOISE, replace(sample, pattern=None)

    observed = measure_all(sample, tumbles=not doubt)
    cautions.on_screening(said, seen)
    cautions.on_units(said, seen, observed.estimates)
    cautions.on_replicates(said, observed.replicates)
    fit = None
    if doubt:
        said.add(Level.MISSING, doubt)
    else:
        progress("Fitting turn angles", 0, None)
        fit = _fit(events, settings, said)
        said.add(Level.NOTE, *[cautions.PROJECTED_FIT] * (projected and bool(fit)))

    progress("Filming the swimmer", 0, None)
    calibrated = calibration.swimmer if calibration else None
    swimmer = swimmer_like(tracks, sample, observed.estimates, fit, calibrated)
    checks: tuple[Check, ...] = ()
    if seen.tracks.n_tracks:
        filmed = calibration.film if calibration else None
        filmed = filmed or Schedule.like(seen.tracks, _CHECK_POINTS).shoot(swimmer, settings.seed)
        checks = compare_films(seen, observe(filmed, detector, projected))
    if calibrated:
        cautions.on_checks(said, checks)

    runs = None if doubt else run_law(seen.tracks, events)
    content = {
        "format": FORMAT,
        "version": __version__,
        "input": summary.of_input(film, roughness, observed.replicates),
        "settings": asdict(settings) | {"geometry": settings.geometry or "bulk"},
        "faults": prepared.faults,
        "screening": summary.of_screening(seen, states),
        "observed": {"tumbles": events.tumble.sum(), **summary.of_estimates(observed.estimates)},
        "corrected": summary.of_estimates(corrected_values(calibration, observed.estimates)),
        "calibration": calibration and summary.of_calibration(calibration),
        "fit": fit.summary() if fit else {"measure": settings.measure, **dict.fromkeys(PARAMETERS)},
        "corrected_fit": calibration.fit.summary() if calibration and calibration.fit else None,
        "pattern": sample.pattern,
        "bias": bias and summary.of_bias(bias),
        "run_times": runs and {"shape": runs.shape, "rate_ratio": as_json(runs.rate_ratio)},
        "checks": {c.name: {"agrees": c.agrees, "verdict": c.verdict} for c in checks},
        "warnings": said.warnings,
        "notes": said.notes,
    }
    curves: dict[str, Any] = {check.name: check_curves(check) for check in checks}
    if fit:
        curves["turn_fit"] = turn_curves(fit)
    if "run_time_up" in observed.estimates:
        curves["tumble_rate"] = tumble_rate_curves(sample)
    if film.footage:
        curves["stills"] = [movie.still for movie in film.footage]
    return Findings(
        summary=plain(content),
        curves=curves,
        pooling=observed.pooling,
        events=event_table(sample, film, states),
        cells=cell_table(sample),
        frames=frame_table(film, seen, states, prepared.marks),
        swimmer=swimmer,
    )


def _fit(events: Events, settings: Settings, said: Cautions) -> TurnFit | None:
    try:
        fit = fit_turns(
            events.angle[events.turns],
            groups=events.track[events.turns],
            measure=settings.measure,
            floor=ANGLE_FLOORS[settings.detector],
            seed=settings.seed,
        )
    except InputError as error:
        said.add(Level.MISSING, f"There are too few tumbles to fit the turn model. {error}")
        return None
    said.add(Level.NOTE, *fit.warnings)
    return fit
