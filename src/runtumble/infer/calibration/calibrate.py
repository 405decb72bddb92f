"""The calibration as a whole, and the judgement of which of its numbers can be trusted."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from runtumble.aliases import Floats, Progress
from runtumble.errors import InputError
from runtumble.estimate import Estimate
from runtumble.infer.calibration.moments import Moments, measure
from runtumble.infer.calibration.solver import Optimum, Problem, solve
from runtumble.infer.calibration.swimmer import (
    Parameter,
    Setting,
    motility_of,
    natural_values,
    parameters_for,
    scenario_of,
)
from runtumble.infer.filming import Schedule
from runtumble.infer.observation import Observation, observe
from runtumble.infer.quantities.registry import QUANTITIES
from runtumble.kernels.threads import map_blocks
from runtumble.swim.scenario.scenario import Scenario
from runtumble.tracks.detectors.detection import Detector

_FILM_POINTS = (15_000, 60_000)  # the size of one simulated film follows the data's, within these
_MUST_MATCH = ("speed", "run time", "angle")
_MATCH = 3  # standard errors
_MOST_UNMATCHED = 0.3  # of the statistics
_SETTLED = 3  # standard errors that the last step may have moved a corrected value
_WIDEST = 3  # high over low; a wider interval is no answer
_LEAST_FRAMES_A_RUN = 3
_LEAST_SEEN = 0.3  # of the tumbles
_MOSTLY_SEEN = 0.6
_UNLIKE = "no simulated swimmer resembles this film"
_MOST_FALSE = 0.6  # of the observed tumbles


@dataclass(frozen=True, eq=False)
class Calibration:
    """`swimmer` is None, and `corrected` empty, if the calibration is not to be trusted."""

    corrected: Mapping[str, Estimate]  # by a quantity's key, in its unit
    swimmer: Scenario | None
    false_share: float | None  # tumbles that the detector finds in cells that never tumble
    films: int
    warnings: tuple[str, ...]

    @property
    def tumbles_are_noise(self) -> bool:
        return (self.false_share or 0) > _MOST_FALSE


class _Studio:
    """Films swimmers like the data, and measures the films."""

    def __init__(
        self,
        data: Observation,
        detector: Detector,
        setting: Setting,
        seed: int,
        progress: Progress | None,
    ) -> None:
        self.detector, self.setting, self.seed, self.progress = detector, setting, seed, progress
        self.target = measure(data)
        self.parameters = parameters_for(setting, self.target)
        points = int(np.clip(0.6 * data.tracks.n_points, *_FILM_POINTS))
        self.schedule = Schedule.like(data.tracks, points)
        self.size_ratio = self.schedule.points / data.tracks.n_points
        self.films = 0

    def scenario(self, free: Floats, **changes: float) -> Scenario:
        return scenario_of(self.setting, natural_values(self.parameters, free) | changes)

    def observe(self, scenario: Scenario, number: int) -> Observation:
        seed = int(np.random.default_rng([self.seed, number]).integers(2**63))
        return observe(self.schedule.shoot(scenario, seed), self.detector, self.setting.projected)

    def simulate(self, jobs: Sequence[tuple[Floats, int]]) -> list[Moments]:
        def work(job: int, _: int) -> Moments:
            free, number = jobs[job]
            return measure(self.observe(self.scenario(free), number))

        if self.progress:
            self.progress("Calibrating against simulated films", self.films, None)
        self.films += len(jobs)
        return map_blocks(work, len(jobs), 1)

    def problem(self) -> Problem:
        each = self.parameters.values()
        return Problem(
            target=self.target,
            prior=np.array([p.free(p.start) for p in each]),
            prior_sd=np.array([p.prior_sd for p in each]),
            probe=np.array([p.probe for p in each]),
            low=np.array([p.free(p.low) for p in each]),
            high=np.array([p.free(p.high) for p in each]),
            size_ratio=self.size_ratio,
        )


def calibrate(
    data: Observation,
    detector: Detector,
    setting: Setting,
    *,
    seed: int = 0,
    progress: Progress | None = None,
) -> Calibration:
    """Adjust a swimmer until its film, seen through the same detector, agrees with the data."""
    studio = _Studio(data, detector, setting, seed, progress)
    try:
        solution = solve(studio.problem(), studio.simulate)
    except (InputError, np.linalg.LinAlgError):
        # The film gave no first guess, or led the search to a swimmer that cannot exist.
        return Calibration({}, None, None, studio.films, _refusal(_UNLIKE))

    smooth = studio.observe(studio.scenario(solution.parameters, run_time=1e6), 0)
    false_share = float(_tumble_rate(smooth) / _tumble_rate(data))
    estimates, drift = _estimates(studio.parameters, solution)
    refused = Calibration({}, None, false_share, studio.films, ())
    cause = _objection(studio.target, solution, estimates, drift, setting.fps)
    if refused.tumbles_are_noise:
        cause = "noise alone would give about as many tumbles as were found"
    if cause:
        return replace(refused, warnings=_refusal(cause))

    vague = [key for key, estimate in estimates.items() if _is_vague(estimate)]
    warnings = [
        f"There is no corrected {QUANTITIES[key].name}: the film is too coarse to tell it to "
        f"within a factor of {_WIDEST}. A higher frame rate or less noise would help."
        for key in vague
    ]
    if (seen := _share_seen(studio.target, estimates)) < _MOSTLY_SEEN:
        warnings.append(
            f"The calibration infers that {1 - seen:.0%} of the tumbles are too brief or slight to "
            "see in this film. Their number assumes exponential tumble times that do not depend on "
            "the angle. The observed values describe the tumbles that can be seen."
        )
    corrected = {key: estimate for key, estimate in estimates.items() if key not in vague}
    values = natural_values(studio.parameters, solution.parameters)
    swimmer = scenario_of(setting, {name: float(f"{x:.4g}") for name, x in values.items()})
    return Calibration(corrected, swimmer, false_share, studio.films, tuple(warnings))


def _refusal(cause: str) -> tuple[str]:
    return (f"There are no corrected values: {cause}.",)


def _tumble_rate(seen: Observation) -> float:
    return seen.events.tumble.sum() / max(seen.tracks.n_points, 1)


def _estimates(
    parameters: dict[str, Parameter], solution: Optimum
) -> tuple[dict[str, Estimate], float]:
    """The four corrected values, and the most that the last step moved one, in standard errors."""

    def logs(free: Floats) -> Floats:
        return np.log(list(motility_of(natural_values(parameters, free)).values()))

    centre = logs(solution.parameters)
    nudges = 1e-5 * np.eye(len(parameters))
    gradient = np.array([logs(solution.parameters + nudge) - centre for nudge in nudges]).T / 1e-5
    error = np.sqrt(np.diag(gradient @ solution.covariance @ gradient.T))
    value, low, high = np.exp(centre + np.outer([0, -1.96, 1.96], error))
    estimates = map(Estimate, value.tolist(), low.tolist(), high.tolist())
    keys = motility_of(natural_values(parameters, solution.parameters))
    bounded = {key: QUANTITIES[key].bounded(e) for key, e in zip(keys, estimates, strict=True)}
    return bounded, float(np.abs(gradient @ solution.last_step / error).max())


def _share_seen(target: Moments, estimates: Mapping[str, Estimate]) -> float:
    """Observed tumbles for each true one."""
    cycle = estimates["run_time"].value + estimates["tumble_time"].value
    return cycle / (target.mean("run time") + target.mean("tumble time"))


def _is_vague(estimate: Estimate | None) -> bool:
    return estimate is None or estimate.high > _WIDEST * estimate.low


def _objection(
    target: Moments, solution: Optimum, estimates: Mapping[str, Estimate], drift: float, fps: float
) -> str | None:
    misfit = dict(zip((term.name for term in target.terms), solution.misfit, strict=True))
    unmatched = [name for name in _MUST_MATCH if not abs(misfit[name]) < _MATCH]
    if unmatched:
        return f"no simulated swimmer reproduced the observed {' and '.join(unmatched)}"
    if np.mean(np.abs(solution.misfit) > _MATCH) > _MOST_UNMATCHED:
        return _UNLIKE
    if not drift < _SETTLED:
        return "the calibration did not converge"
    run_time = estimates.get("run_time")
    if run_time is None or _is_vague(run_time):
        return "the film is too coarse, too noisy or too short to tell the run time"
    if run_time.value * fps < _LEAST_FRAMES_A_RUN:
        return f"the film is too coarse, with under {_LEAST_FRAMES_A_RUN} frames in a mean run"
    if _share_seen(target, estimates) < _LEAST_SEEN:
        return "the film is too coarse or too noisy, and seems to hide most of the tumbles"
    return None
