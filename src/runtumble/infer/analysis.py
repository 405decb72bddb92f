"""The main job, from tracks to findings: screen, detect, measure, fit, calibrate and check."""

from dataclasses import asdict, dataclass, replace

import numpy as np
from threadpoolctl import threadpool_limits

from runtumble.aliases import Progress
from runtumble.errors import InputError, require_choice
from runtumble.estimate import as_json
from runtumble.infer import cautions, summary
from runtumble.infer.apparent import apparent_swimmer, passive_cell
from runtumble.infer.calibration.calibrate import Calibration, calibrate
from runtumble.infer.calibration.swimmer import Setting
from runtumble.infer.checks import Check, compare_films
from runtumble.infer.curves import check_curves, turn_curves
from runtumble.infer.filming import Schedule
from runtumble.infer.findings import FORMAT, Findings
from runtumble.infer.observation import Observation, observe
from runtumble.infer.pattern import turn_pattern
from runtumble.infer.quantities.measuring import Estimates, measure
from runtumble.infer.quantities.sample import Sample
from runtumble.infer.roughness import roughness_of
from runtumble.infer.run_law import run_law
from runtumble.infer.tables import cell_table, event_table, frame_table
from runtumble.infer.turn_fit.fit import fit_turns
from runtumble.infer.turn_fit.result import QUANTITIES, TurnFit
from runtumble.kernels.philox import key_of
from runtumble.swim.scenario.scenario import Scenario
from runtumble.tracks.correlations import require_tracks
from runtumble.tracks.detectors.registry import ANGLE_FLOORS, DETECTORS
from runtumble.tracks.drift import remove_drift
from runtumble.tracks.table import Tracks
from runtumble.turns.stationary import MEASURES
from runtumble.version import __version__

GEOMETRIES = ("bulk", "planar")
_CHECK_POINTS = 100_000


@dataclass(frozen=True)
class Settings:
    geometry: str | None = None  # None means bulk, with a warning for a 2D film
    detector: str = "learned"
    quick: bool = False
    remove_drift: bool = False
    measure: str = "angle"
    seed: int = 0

    def __post_init__(self) -> None:
        require_choice("geometry", self.geometry or "bulk", GEOMETRIES)
        require_choice("detector", self.detector, DETECTORS)
        require_choice("measure", self.measure, MEASURES)
        key_of(self.seed)


def analyze_film(film: Tracks, settings: Settings, progress: Progress | None = None) -> Findings:
    """What could not be found is null in the summary, and a warning says why."""
    require_tracks(film)
    # The matrices are small. BLAS's own threads would only spin, and hold up the calibration's.
    with threadpool_limits(1, user_api="blas"):
        return _findings(film, settings, progress)


def _findings(film: Tracks, settings: Settings, progress: Progress | None) -> Findings:
    report = progress or (lambda stage, done, total: None)
    tracks, warnings = _prepare(film, settings)
    projected = tracks.dims == 2 and settings.geometry != "planar"
    detector = DETECTORS[settings.detector]

    report("Finding runs and tumbles", 0, None)
    seen = observe(tracks, detector, projected)
    events, roughness = seen.events, roughness_of(seen)
    doubt = cautions.on_tumbles(seen)
    pattern = None if doubt else turn_pattern(events)
    sample = Sample(seen.tracks, events)

    calibration = None
    obstacle = cautions.on_calibrating(seen, settings.quick) if pattern else None
    if pattern and not obstacle:
        dims = 3 if projected else tracks.dims
        setting = Setting(
            tracks.fps, dims, projected, roughness.smoothing, pattern, roughness.pixel_grid
        )
        calibration = calibrate(seen, detector, setting, seed=settings.seed, progress=progress)
        if calibration.tumbles_are_noise:
            doubt, pattern = cautions.NOISE, None

    observed = measure(sample, tumbles=not doubt)
    warnings += cautions.on_screening(seen) + cautions.on_units(seen, observed.estimates)
    warnings += calibration.warnings if calibration else filter(None, [obstacle])
    fit = None
    if doubt:
        warnings.append(doubt)
    else:
        report("Fitting turn angles", 0, None)
        fit, notes = _fit(seen, settings, projected)
        warnings += notes + cautions.on_replicates(observed.replicates)

    report("Filming the swimmer", 0, None)
    swimmer = _swimmer(tracks, sample, observed.estimates, fit, calibration)
    checks: tuple[Check, ...] = ()
    if seen.tracks.n_tracks:
        filmed = Schedule.like(seen.tracks, _CHECK_POINTS).shoot(swimmer, settings.seed)
        checks = compare_films(seen, observe(filmed, detector, projected))
    if calibration and calibration.swimmer:
        warnings += cautions.on_checks(checks)

    runs = None if doubt else run_law(seen.tracks, events)
    content = {
        "format": FORMAT,
        "version": __version__,
        "input": summary.of_input(film, roughness, observed.replicates),
        "settings": asdict(settings) | {"geometry": settings.geometry or "bulk"},
        "screening": summary.of_screening(seen),
        "observed": {"tumbles": events.tumble.sum(), **summary.of_estimates(observed.estimates)},
        "corrected": summary.of_estimates(calibration.corrected if calibration else {}),
        "calibration": calibration and summary.of_calibration(calibration),
        "fit": fit.summary() if fit else {"measure": settings.measure, **dict.fromkeys(QUANTITIES)},
        "pattern": pattern,
        "run_times": runs and {"shape": runs.shape, "rate_ratio": as_json(runs.rate_ratio)},
        "checks": {c.name: {"agrees": c.agrees, "verdict": c.verdict} for c in checks},
        "warnings": warnings,
    }
    curves = {check.name: check_curves(check) for check in checks}
    return Findings(
        summary=summary.plain(content),
        curves=curves | ({"turn_fit": turn_curves(fit)} if fit else {}),
        pooling=observed.pooling,
        events=event_table(sample),
        cells=cell_table(sample),
        frames=frame_table(film, seen),
        swimmer=swimmer,
    )


def _prepare(film: Tracks, settings: Settings) -> tuple[Tracks, list[str]]:
    tracks, warnings = film, list(film.notices)
    if not film.n_tracks:
        raise InputError("There are no tracks to analyse. Was every cell out of the camera's view?")
    if film.dims == 3 and settings.geometry == "planar":
        tracks = replace(film, positions=film.positions[:, :2].copy())
        warnings.append("The geometry is planar, so z is ignored.")
    if film.dims == 2 and not settings.geometry:
        warnings.append(cautions.ASSUMED_BULK)
    if settings.remove_drift:
        tracks, velocities = remove_drift(tracks)
        fastest = np.linalg.norm(velocities, axis=1).max()
        warnings.append(
            f"A drift of up to {fastest:.2g} {film.length_unit}/s was removed, and any "
            "chemotaxis with it."
        )
    return tracks, warnings


def _fit(
    seen: Observation, settings: Settings, projected: bool
) -> tuple[TurnFit | None, list[str]]:
    events = seen.events
    try:
        fit = fit_turns(
            events.angle[events.turns],
            groups=events.track[events.turns],
            measure=settings.measure,
            floor=ANGLE_FLOORS[settings.detector],
            seed=settings.seed,
        )
    except InputError as error:
        return None, [f"There are too few tumbles to fit the turn model. {error}"]
    return fit, [*fit.warnings, *[cautions.PROJECTED_FIT] * projected]


def _swimmer(
    tracks: Tracks,
    sample: Sample,
    observed: Estimates,
    fit: TurnFit | None,
    calibration: Calibration | None,
) -> Scenario:
    if calibration and calibration.swimmer:
        swimmer = calibration.swimmer
        about = "A simulated swimmer, calibrated so that its film matches the analysed one."
    elif sample.tracks.n_tracks:
        swimmer = apparent_swimmer(sample, observed, fit.best.law if fit else None)
        about = "A simulated swimmer with the observed means and turns. It is not calibrated."
    else:
        swimmer = passive_cell(tracks)
        about = "A simulated cell that only diffuses: none of the analysed tracks swam."
    if tracks.length_unit == "pixel":
        about += " Its lengths are in pixels, not µm."
    return swimmer.replace(description=about)
