"""The main job, from tracks to findings: screen, detect, measure, fit, calibrate and check."""

from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from runtumble.aliases import Progress
from runtumble.errors import InputError, require_choice
from runtumble.estimate import as_json
from runtumble.infer import cautions
from runtumble.infer.apparent import apparent_swimmer, passive_cell
from runtumble.infer.calibration.calibrate import Calibration, calibrate
from runtumble.infer.calibration.swimmer import Setting
from runtumble.infer.checks import Check, compare_films
from runtumble.infer.filming import Schedule
from runtumble.infer.observation import Observation, observe
from runtumble.infer.observed import Motility, observe_replicates, observed_means
from runtumble.infer.pattern import Pattern, turn_pattern
from runtumble.infer.roughness import Roughness, roughness_of
from runtumble.infer.run_law import RunLaw, run_law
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

FORMAT = 1  # of summary.json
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


@dataclass(frozen=True, eq=False, repr=False)
class Analysis:
    """Everything that was found. What could not be is None, and `warnings` says why."""

    film: Tracks  # as read
    settings: Settings
    seen: Observation
    observed: Motility
    replicates: tuple[Motility, ...]  # observed in each source, if there are several
    roughness: Roughness
    pattern: Pattern | None
    run_law: RunLaw | None
    fit: TurnFit | None
    calibration: Calibration | None
    swimmer: Scenario
    checks: tuple[Check, ...]
    warnings: tuple[str, ...]

    @property
    def corrected(self) -> Motility:
        return self.calibration.corrected if self.calibration else Motility()

    @property
    def calibrated(self) -> bool:
        """Whether `swimmer` is the calibrated one, and not the one that the film seems to show."""
        return bool(self.calibration and self.calibration.swimmer)

    def summary(self) -> dict[str, Any]:
        """What summary.json holds."""
        film, kept, calibration = self.film, self.seen.tracks, self.calibration
        files = [asdict(source) for source in film.sources]
        for file, observed in zip(files, self.replicates, strict=False):
            file["observed"] = observed.summary()
        no_fit = {"measure": self.settings.measure, **dict.fromkeys(QUANTITIES)}
        return {
            "format": FORMAT,
            "version": __version__,
            "input": {
                "tracks": film.n_tracks,
                "points": film.n_points,
                "dims": film.dims,
                "fps": film.fps,
                "length_unit": film.length_unit,
                **self.roughness._asdict(),
                "files": files,
            },
            "settings": asdict(self.settings) | {"geometry": self.settings.geometry or "bulk"},
            "screening": {
                "tracks_kept": kept.n_tracks,
                "points_kept": kept.n_points,
                **self.seen.screening.counts(),
            },
            "observed": {"tumbles": int(self.seen.events.tumble.sum()), **self.observed.summary()},
            "corrected": self.corrected.summary(),
            "calibration": calibration
            and {
                "accepted": self.calibrated,
                "simulated_films": calibration.films,
                "false_tumble_share": calibration.false_share,
            },
            "fit": self.fit.summary() if self.fit else no_fit,
            "pattern": self.pattern,
            "run_times": self.run_law
            and {"shape": self.run_law.shape, "rate_ratio": as_json(self.run_law.rate_ratio)},
            "checks": {c.name: {"agrees": c.agrees, "verdict": c.verdict} for c in self.checks},
            "warnings": list(self.warnings),
        }


def analyse(film: Tracks, settings: Settings, progress: Progress | None = None) -> Analysis:
    require_tracks(film)
    # The matrices are small. BLAS's own threads would only spin, and hold up the calibration's.
    with threadpool_limits(1, user_api="blas"):
        return _analyse(film, settings, progress)


def _analyse(film: Tracks, settings: Settings, progress: Progress | None) -> Analysis:
    report = progress or (lambda stage, done, total: None)
    tracks, warnings = _prepare(film, settings)
    projected = tracks.dims == 2 and settings.geometry != "planar"
    detector = DETECTORS[settings.detector]

    report("Finding runs and tumbles", 0, None)
    seen = observe(tracks, detector, projected)
    events, roughness = seen.events, roughness_of(seen)
    observed = observed_means(events, seen.tracks.n_tracks)
    warnings += cautions.on_screening(seen) + cautions.on_units(seen, observed)
    doubt = cautions.on_tumbles(seen)
    pattern = None if doubt else turn_pattern(events)

    calibration = None
    obstacle = cautions.on_calibrating(seen, settings.quick)
    if pattern and obstacle:
        warnings.append(obstacle)
    elif pattern:
        dims = 3 if projected else tracks.dims
        setting = Setting(
            tracks.fps, dims, projected, roughness.smoothing, pattern, roughness.pixel_grid
        )
        calibration = calibrate(seen, detector, setting, seed=settings.seed, progress=progress)
        warnings += calibration.warnings
        if calibration.tumbles_are_noise:
            doubt, pattern = cautions.NOISE, None

    fit, replicates = None, observe_replicates(seen.tracks, events)
    if doubt:
        warnings.append(doubt)
        observed = Motility(speed=observed.speed)
        replicates = tuple(Motility(speed=replicate.speed) for replicate in replicates)
    else:
        report("Fitting turn angles", 0, None)
        fit, notes = _fit(seen, settings, projected)
        warnings += notes + cautions.on_replicates(replicates)

    report("Filming the swimmer", 0, None)
    swimmer = _swimmer(tracks, seen, observed, fit, calibration)
    checks: tuple[Check, ...] = ()
    if seen.tracks.n_tracks:
        filmed = Schedule.like(seen.tracks, _CHECK_POINTS).shoot(swimmer, settings.seed)
        checks = compare_films(seen, observe(filmed, detector, projected))
    if calibration and calibration.swimmer:
        warnings += cautions.on_checks(checks)

    return Analysis(
        film=film,
        settings=settings,
        seen=seen,
        observed=observed,
        replicates=replicates,
        roughness=roughness,
        pattern=pattern,
        run_law=None if doubt else run_law(seen.tracks, events),
        fit=fit,
        calibration=calibration,
        swimmer=swimmer,
        checks=checks,
        warnings=tuple(warnings),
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
    seen: Observation,
    observed: Motility,
    fit: TurnFit | None,
    calibration: Calibration | None,
) -> Scenario:
    if calibration and calibration.swimmer:
        swimmer = calibration.swimmer
        about = "A simulated swimmer, calibrated so that its film matches the analysed one."
    elif seen.tracks.n_tracks:
        swimmer = apparent_swimmer(seen, observed, fit.best.law if fit else None)
        about = "A simulated swimmer with the observed means and turns. It is not calibrated."
    else:
        swimmer = passive_cell(tracks)
        about = "A simulated cell that only diffuses: none of the analysed tracks swam."
    if tracks.length_unit == "pixel":
        about += " Its lengths are in pixels, not µm."
    return swimmer.replace(description=about)
