"""Checks of the model cell against the data, and the curves that a report's figures show.

Each check sets a statistic of simulated tracks beside that of the real ones, with a plain verdict.
Some 30 parameters cannot match 160 statistics at will, and the curves are not fitted at all.
The curves are short lists of numbers, so that they can be stored and drawn later.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, stdtrit

from runtumble.aliases import Floats, Ints
from runtumble.analysis.schema import CheckCurves, TumbleRateCurves
from runtumble.calibration.calibrate import Calibration
from runtumble.calibration.conditions import tracks_end_early
from runtumble.calibration.summary_statistics import RecordingSummary
from runtumble.estimate import curve_as_json
from runtumble.quantities.chemotaxis import tumble_rates
from runtumble.quantities.registry import QUANTITIES
from runtumble.quantities.sample import FEW_TRACKS, Sample
from runtumble.tracks.correlations import msd, velocity_correlation
from runtumble.tracks.events import Events
from runtumble.tracks.gaps import cut_at_leaps
from runtumble.tracks.geometry import frames_in, group_sums
from runtumble.tracks.observation import Observation
from runtumble.tracks.ratios import Sums
from runtumble.tracks.table import Tracks

_LONGEST_LAG = 3.0  # s
_CROSSED = 0.15  # the share of the field of view that a cell may cross in that lag
_LEAST_PAIRS = 0.2  # of those at the first lag; beyond, only unusual cells are still tracked
_LEAST_TRACKS = 5  # behind a lag; fewer give no usable error
_LEAST_EVENTS = 10
_SIGMAS = 3
# A difference counts only if it is beyond chance and also large enough to matter.
_MSD_TOLERANCE = 0.15
_CORRELATION_TOLERANCE = 0.08  # of the largest value
_SHARE_TOLERANCE = 0.08  # between cumulative distributions
_PAUSES_TOLERANCE = 0.2  # of the time spent tumbling, to which pauses count
_KOLMOGOROV = 3.9  # standard errors of a share of one half; this is that test's 0.1% point

LEAST_RUN_FRAMES = 3.5  # in a mean run
_BROWNIAN_TIME = 0.008  # s, the diffusion coefficient over the squared speed; training saw few more
_GROSS = 2.5  # a misfit that makes a value poor
_PARTLY = 0.7  # the share of a misfit that bears on a related value

_LARGE_TURNS = ("large_turn_frequency", "large_turn_angle_deg", "reversal_frequency")
_RUNS = (
    "run_time",
    "run_length",
    *(f"run_time_{x}" for x in ("up", "down", "forward", "backward")),
)
_TUMBLES = ("tumble_time", "tumble_bias")
_ANGLES = ("turn_angle_deg", "large_turn_angle_deg", "reversal_angle_deg", "flick_angle_deg")
_SPREADING = ("effective_diffusion", "persistence_time")
_SPEEDS = ("speed", "speed_forward", "speed_backward")


class _Aspect(NamedTuple):
    """Something about cells that the model cell should imitate, and what a misfit in it means."""

    more: str  # if the real cells show more of it, and
    less: str  # if they show less
    bears_on: tuple[str, ...]
    bears_partly_on: tuple[str, ...] = ()


_ASPECTS = {
    "msd": _Aspect(
        "real cells spread further than the simulated ones, as in a flow or if some hardly tumble",
        "real cells spread less far than the simulated ones, as if they are confined, or circle, "
        "or the slow ones are tracked for longer",
        (*_SPREADING, *_SPEEDS),
        _LARGE_TURNS,
    ),
    "velocity_correlation": _Aspect(
        "real cells keep their direction for longer than the simulated ones",
        "real cells lose their direction sooner than the simulated ones",
        (*_SPREADING, "rotational_diffusion"),
        (*_LARGE_TURNS, *_RUNS, *_ANGLES),
    ),
    "turn_angle": _Aspect(
        "the real turns differ in size from the simulated ones, with fewer small ones",
        "the real turns differ in size from the simulated ones, with more small ones",
        (*_ANGLES, *_LARGE_TURNS),
        _RUNS,
    ),
    "run_time": _Aspect(
        "real cells make fewer short runs than the simulated ones",
        "real cells make more short runs than the simulated ones, as if their tumbles come in "
        "bursts",
        _RUNS,
        (*_LARGE_TURNS, *_TUMBLES),
    ),
    "tumble_time": _Aspect(
        "real cells make fewer brief tumbles than the simulated ones",
        "real cells make more brief tumbles than the simulated ones",
        _TUMBLES,
        _RUNS,
    ),
    "pauses": _Aspect(
        "real cells pause for longer than the simulated ones, as when they stop or stick",
        "real cells pause less than the simulated ones",
        _TUMBLES,
        (*_RUNS, *_LARGE_TURNS, *_SPREADING),
    ),
    "speed_changes": _Aspect(
        "real cells change speed within runs more than the simulated ones, which can pass for "
        "tumbles",
        "real cells keep a steadier speed than the simulated ones",
        (*_RUNS, *_TUMBLES),
        (*_SPEEDS, *_LARGE_TURNS, "turn_angle_deg"),
    ),
    "speed_spread": _Aspect(
        "real cells differ more in speed than the simulated ones, as in a mixture of populations",
        "real cells differ less in speed than the simulated ones",
        ("speed_cv", *_SPREADING),
        _SPEEDS,
    ),
    "wander": _Aspect(
        "real runs bend more than the simulated ones, which can pass for tumbles",
        "real runs are straighter than the simulated ones",
        ("rotational_diffusion", "circling_radius", "circling_rate_deg"),
        (*_RUNS, *_LARGE_TURNS, *_ANGLES),
    ),
    "roughness": _Aspect(
        "real tracks are more jagged than the simulated ones, as when the tracker misplaces cells",
        "real tracks are smoother than the simulated ones, as when the tracker filters them",
        (*_RUNS, *_TUMBLES, "turn_angle_deg"),
        (*_LARGE_TURNS, *_SPEEDS, "rotational_diffusion"),
    ),
    "tumble_spread": _Aspect(
        "real cells differ more in how often they tumble than the simulated ones, as in a mixture "
        "of populations",
        "real cells differ less in how often they tumble than the simulated ones",
        ("tumble_bias_cv", *_SPREADING),
        (*_RUNS, *_TUMBLES),
    ),
}
# These aspects are judged by summary statistics: in words, by name, and with the least difference
# that matters. That is relative for a statistic that is a logarithm.
_BY_STATISTICS = {
    "pauses": ("time spent standing still", ("still for 0.2 s", "still for 0.6 s"), 0.03),
    "speed_changes": ("changes of speed in runs", ("speed change 1", "speed change 3"), 0.2),
    "speed_spread": ("spread of speed between cells", ("speed spread",), 0.25),
    "wander": ("bending of runs", ("wander 1", "wander 3"), 0.15),
    "roughness": ("roughness of tracks", ("along 1", "across 1", "along 2", "across 2"), 0.2),
    "tumble_spread": ("spread of tumbling between cells", ("count scatter",), 0.25),
}
_ABOUT_TUMBLES = ("turn_angle", "run_time", "tumble_time", "tumble_spread")
_FAMILIAR = 1  # standard deviations by which the statistics may lie beyond the range of training


@dataclass(frozen=True, eq=False)
class Check:
    """One comparison of the model cell with the data.

    `misfit` is the difference over the most that chance or insignificance allows, so the two agree
    up to 1. `cause` tells a misfit in plain words. `weights` says how far it bears on each
    corrected value, by key, and None means that it bears on all.
    """

    name: str
    misfit: float
    verdict: str
    cause: str
    weights: Mapping[str, float] | None
    curves: CheckCurves | None = None

    @property
    def agrees(self) -> bool:
        """Whether the check passes."""
        return self.misfit <= 1

    @property
    def reason(self) -> str:
        """The cause of a misfit, as a sentence."""
        return f"{self.cause[:1].upper()}{self.cause[1:]}."

    @property
    def needs_tumbles(self) -> bool:
        """Whether the check means anything only if the cells tumble often enough."""
        return self.name in _ABOUT_TUMBLES

    @property
    def is_limit(self) -> bool:
        """Whether the check is of a limit of the method, and not of the model cell's likeness."""
        return self.name not in _ASPECTS

    def misfit_for(self, key: str) -> float:
        """Return the misfit as far as it bears on one corrected value."""
        return self.misfit * (1 if self.weights is None else self.weights.get(key, 0))


class _Values(NamedTuple):
    """Angles or durations, each with its track."""

    values: Floats
    track: Ints

    def error_of_share_below(self, level: float) -> float:
        """Return the standard error, allowing for the events of one cell being alike."""
        below, every = (group_sums(self.track, self.values <= x, 0) for x in (level, np.inf))
        error = float(np.linalg.norm(Sums(below, every).influence()))
        return max(error, 0.5 / math.sqrt(len(self.values)))


def compare_observations(data: Observation, simulated: Observation) -> tuple[Check, ...]:
    """Return every check for which both observations hold enough tracks and events."""
    if not data.tracks.n_tracks or not simulated.tracks.n_tracks:
        return ()
    real, model, frame = data.events, simulated.events, 1 / data.tracks.fps
    lags, paths = _longest_lag(data), [cut_at_leaps(x.tracks) for x in (data, simulated)]
    checks = [
        _check_curve("msd", paths[0], paths[1], lags),
        _check_curve("velocity_correlation", paths[0], paths[1], lags),
        _check_distribution("turn_angle", _degrees(real), _degrees(model), 10),
        _check_distribution("run_time", _durations(real, False), _durations(model, False), frame),
        _check_distribution("tumble_time", _durations(real, True), _durations(model, True), frame),
    ]
    return tuple(check for check in checks if check)


def compare_summaries(
    real: RecordingSummary, simulated: RecordingSummary, tracks: Tracks
) -> list[Check]:
    """Return the checks by summary statistics, for those aspects that the real tracks can show."""
    checks, sigmas = [], _sigmas(tracks)
    for name, (words, statistics, tolerance) in _BY_STATISTICS.items():
        if name == "pauses":
            tolerance = max(tolerance, _PAUSES_TOLERANCE * math.exp(real["expected tumbling"]))
        gaps = np.array([real[x] - simulated[x] for x in statistics])
        errors = np.array([math.hypot(real.errors[x], simulated.errors[x]) for x in statistics])
        misfits = (gaps / np.maximum(tolerance, sigmas * errors))[np.isfinite(gaps)]
        if len(misfits):
            worst = float(max(misfits, key=abs))
            differ = "agree" if abs(worst) <= 1 else "differ"
            checks.append(
                _check(name, worst, f"The model cell and the data {differ} in the {words}.")
            )
    return checks


def check_training_range(calibration: Calibration) -> Check:
    """Check that the recording is like those on which the posterior network was trained."""
    summary, tumbles = calibration.summary, calibration.cell and calibration.cell.mechanism
    beyond = {
        name: sds
        for name, sds in calibration.posterior.unfamiliar.items()
        if tumbles or not summary.is_of_tumbles(name)
    }
    misfit = math.hypot(*beyond.values()) / _FAMILIAR
    if misfit <= 1:
        verdict = "The recording lies within the range on which the correction was trained."
        return Check("training_range", misfit, verdict, "", None)
    topic = summary.topics[max(beyond, key=lambda name: abs(beyond[name]))]
    cause = f"the correction was not trained on recordings like this one in {topic}"
    return Check("training_range", misfit, f"T{cause[1:]}.", cause, None)


def check_resolution(calibration: Calibration, fps: float) -> list[Check]:
    """Return a failed check for each thing that hides the turns: few frames, or Brownian motion.

    Missed tumbles make observed runs longer, so they can pass a limit that the true ones fail.
    """
    assert calibration.cell
    run, cell, failed = calibration.values.get("run_time"), calibration.cell.values, []
    if run and run.estimate.value * fps < LEAST_RUN_FRAMES:
        cause = "a run lasts too few frames to tell one turn from the next, so record faster"
        failed.append(_limit("frame_rate", _GROSS, cause))
    if (misfit := cell["swimmer.diffusion"] / cell["swimmer.speed"] ** 2 / _BROWNIAN_TIME) > 1:
        cause = "the cells swim so slowly that Brownian motion blurs their turns"
        failed.append(_limit("brownian_motion", misfit, cause))
    return failed


def check_tracking(tracks: Tracks) -> list[Check]:
    """Return a failed check if any of the movies was tracked poorly, and else none.

    The model cell's recordings have no false links, and its tracks are not cut where it turns.
    """
    problems = [movie.settings["problem"] for movie in tracks.movies if movie.settings["problem"]]
    if not problems:
        return []
    worst = max(problems, key=lambda problem: problem["misfit"])
    return [_limit("tracking", worst["misfit"], f"the tracking is poor, since {worst['cause']}")]


def tumble_rate_curves(sample: Sample) -> TumbleRateCurves:
    """Return the rate of tumbling against the angle to the gradient, where it can be told."""
    edges, sectors = tumble_rates(replace(sample, in_stretches=sample.tracks.n_tracks < FEW_TRACKS))
    centres, means = (edges[1:] + edges[:-1]) / 2, [sums.pooled() for sums in sectors]
    return {
        "x": curve_as_json([x for x, mean in zip(centres, means, strict=True) if mean]),
        "data": curve_as_json([mean.value for mean in means if mean]),
        "error": curve_as_json([mean.variance**0.5 for mean in means if mean]),
        "mean": float(sum(s.top.sum() for s in sectors) / sum(s.bottom.sum() for s in sectors)),
    }


def _limit(name: str, misfit: float, cause: str) -> Check:
    """Make a failed check of the recording itself. It bears on all values, by half on speeds."""
    weights = dict.fromkeys(QUANTITIES, 1.0) | dict.fromkeys((*_SPEEDS, "speed_cv"), 0.5)
    return Check(name, misfit, f"{cause[0].upper()}{cause[1:]}.", cause, weights)


def _check(name: str, misfit: float, verdict: str, *curves: Floats) -> Check:
    """Make a check from a misfit that is positive if the real cells show more of its aspect.

    The `curves` are x, the data, their standard errors and the model cell's values.
    """
    aspect = _ASPECTS[name]
    weights = dict.fromkeys(aspect.bears_partly_on, _PARTLY) | dict.fromkeys(aspect.bears_on, 1.0)
    stored: CheckCurves | None = None
    if curves:
        x, data, error, simulated = map(curve_as_json, curves)
        stored = {"x": x, "data": data, "error": error, "swimmer": simulated}
    cause = aspect.more if misfit > 0 else aspect.less
    return Check(name, abs(float(misfit)), verdict, cause, weights, stored)


def _sigmas(tracks: Tracks) -> float:
    """Return Student's counterpart of `_SIGMAS`, since few tracks tell their own spread badly."""
    sizes = np.diff(tracks.offsets).astype(float)
    return float(stdtrit(max(sizes.sum() ** 2 / (sizes @ sizes) - 1, 3), ndtr(_SIGMAS)))


def _longest_lag(data: Observation) -> int:
    """Return the frames over which curves are compared.

    In a small field, only cells that turn back stay in view for long. Simulated ones never leave.
    """
    tracks = data.tracks
    field = np.ptp(tracks.positions[:, :2], axis=0).min()
    speed = np.average(np.nan_to_num(data.events.speed), weights=data.events.duration + 1e-9)
    crossing = _CROSSED * field / (speed + 1e-9) if tracks_end_early(tracks) else math.inf
    return max(frames_in(min(_LONGEST_LAG, crossing), tracks), 2)


def _check_curve(name: str, data: Tracks, simulated: Tracks, lags: int) -> Check | None:
    """Compare the MSD or the velocity correlation, lag by lag."""
    is_msd = name == "msd"
    statistic, column = (msd, "msd") if is_msd else (velocity_correlation, "correlation")
    real, model = (statistic(tracks, lags) for tracks in (data, simulated))
    both = real.merge(model, on="lag", suffixes=("", "_model")).dropna(
        subset=[column, f"{column}_model"]
    )
    both = both[both["tracks"] >= min(_LEAST_TRACKS, data.n_tracks)]
    both = both[both["pairs"] >= _LEAST_PAIRS * both["pairs"].max()]
    if len(both) < 2:
        return None
    t, measured, modelled = (both[key].to_numpy() for key in ("t", column, f"{column}_model"))
    error, model_error = (both[key].fillna(0).to_numpy() for key in ("error", "error_model"))
    scale, tolerance = (
        (measured, _MSD_TOLERANCE) if is_msd else (measured.max(), _CORRELATION_TOLERANCE)
    )
    # The MSD checks the speed, so that only the shape of the correlation counts here.
    gap = (modelled * (1 if is_msd else scale / modelled.max()) - measured) / scale
    chance = _sigmas(data) * np.hypot(error, model_error) / scale
    misfits = -gap / np.maximum(tolerance, chance)
    differs = np.abs(misfits) > 1
    what = "MSD" if is_msd else "velocity correlation, scaled to the same peak,"
    of_peak = "" if is_msd else " of its peak"
    if differs.any():
        worst = np.argmax(np.abs(gap) * differs)
        first, last = t[differs][[0, -1]]
        where = f"between {first:.2g} and {last:.2g}" if first < last else f"at {first:.2g}"
        verdict = (
            f"The model cell's {what} disagrees with the data {where} s: it is up to "
            f"{abs(gap[worst]):.0%}{of_peak} too {'high' if gap[worst] > 0 else 'low'}."
        )
    else:
        excuse = ", which chance may explain" if np.abs(gap).max() > tolerance else ""
        verdict = (
            f"The model cell's {what} agrees with the data up to {t[-1]:.2g} s: the largest "
            f"difference is {np.abs(gap).max():.0%}{of_peak}{excuse}."
        )
    return _check(name, max(misfits, key=abs), verdict, t, measured, error, modelled)


def _check_distribution(
    name: str, data: _Values, simulated: _Values, resolution: float
) -> Check | None:
    """Compare angles or durations by the largest gap between their cumulative distributions.

    `resolution` is the bin for angles, and for durations the frame, of which they are multiples.
    """
    real, model = data.values, simulated.values
    if min(len(real), len(model)) < _LEAST_EVENTS:
        return None
    if name == "turn_angle":
        edges, unit, fine = np.arange(0, 181, resolution, dtype=float), "°", np.arange(181.0)
    else:
        frames = int(np.quantile(real, 0.99) / resolution) + 2
        fine, unit = (np.arange(frames + 1) + 0.5) * resolution, " s"
        edges = fine[:: max(1, frames // 20)]
    below = [np.searchsorted(np.sort(x), fine, side="right") / len(x) for x in (real, model)]
    worst = np.argmax(np.abs(below[0] - below[1]))
    gap = abs(below[0][worst] - below[1][worst])
    error = math.hypot(*(x.error_of_share_below(fine[worst]) for x in (data, simulated)))
    allowed = max(_SHARE_TOLERANCE, _KOLMOGOROV * error)
    what = f"{name.replace('_', ' ')}s"
    verdict = (
        f"The model cell's {what} agree with the data: they differ by {gap:.0%} at most."
        if gap <= allowed
        else f"The model cell's {what} disagree with the data: {below[1][worst]:.0%} of them lie "
        f"below {fine[worst]:.3g}{unit}, against {below[0][worst]:.0%} in the data."
    )
    counts, model_counts = (np.histogram(x, edges)[0] for x in (real, model))
    per_count = 1 / (len(real) * np.diff(edges))
    model_density = model_counts / (len(model) * np.diff(edges))
    misfit = (below[1][worst] - below[0][worst]) / allowed
    curves = (edges, counts * per_count, np.sqrt(counts) * per_count, model_density)
    return _check(name, misfit, verdict, *curves)


def _degrees(events: Events) -> _Values:
    return _Values(np.degrees(events.angle[events.turns]), events.track[events.turns])


def _durations(events: Events, tumble: bool) -> _Values:
    # Both recordings have the same lengths of track, so leaving out cut events biases them alike.
    chosen = events.complete & (events.tumble == tumble)
    return _Values(events.duration[chosen], events.track[chosen])
