"""What the calibration adjusts, with its priors. A parameter is one entry here.

Its name is its place: a key of the scenario's `swimmer` or `camera`, or of each `run` or `tumble`
phase. Those of `turn`, `backward`, `focus` and `gradient` are put in place by `swimmer.py`.
Every length and time starts from the film's own, so no species and no unit is favoured.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit, logit

from runtumble.infer.calibration.moments import Moments
from runtumble.infer.calibration.setting import Setting

_FURTHEST = 5  # standard deviations of the prior


@dataclass(frozen=True)
class Parameter:
    """The search moves a free number, on which the statistics depend about linearly."""

    value: Callable[[float], float]  # of the free number
    prior: float
    prior_sd: float
    probe: float  # the largest change over which the statistics stay near linear
    low: float
    high: float


def positive(
    start: float, sd: float, probe: float, least: float = 0, most: float = math.inf
) -> Parameter:
    """`sd` and `probe` are those of its logarithm."""
    centre = math.log(min(max(start, least), most))
    low = max(centre - _FURTHEST * sd, math.log(least or 1e-300))
    high = min(centre + _FURTHEST * sd, math.log(most))
    return Parameter(math.exp, centre, sd, probe, low, high)


def size(usual: float, most: float = math.inf, probe: float = 0.5) -> Parameter:
    """Something that may be absent: linear above its usual size, and fading out below."""

    def value(free: float) -> float:
        return usual * float(np.logaddexp(0, free))

    return Parameter(value, 0.3, 1.5, probe, -4, min(most / usual, 10))


def between(low: float, high: float, start: float, sd: float, probe: float) -> Parameter:
    """`sd` and `probe` are those of the log-odds of its place between the bounds."""

    def value(free: float) -> float:
        return low + (high - low) * float(expit(free))

    centre = float(logit(np.clip((start - low) / (high - low), 0.02, 0.98)))
    return Parameter(value, centre, sd, probe, -5, 5)


def signed(start: float, sd: float, probe: float) -> Parameter:
    return Parameter(float, start, sd, probe, start - _FURTHEST * sd, start + _FURTHEST * sd)


Parameters = dict[str, Parameter]


def parameters_for(setting: Setting, data: Moments) -> Parameters:
    speed = setting.speed * (4 / math.pi if setting.projected else 1)
    chosen = {
        "swimmer.speed": positive(speed, 1, 0.04),
        "swimmer.speed_cv": positive(max(data["speed spread"], 0.05), 1, 0.2, most=1.2),
        "swimmer.speed_skewness": between(-1.5, 1.5, 0.3, 1.2, 0.6),
        "swimmer.speed_noise": size(0.08, most=0.4, probe=0.4),
        "swimmer.speed_noise_time": positive(0.5, 0.7, 0.35, least=max(0.08, 0.5 / setting.fps)),
        "run.rotational_diffusion": positive(0.06, 0.8, 0.25, most=0.8),
    }
    if setting.dims == 2:
        chosen["swimmer.circling_deg"] = signed(0, 60, 8)
        chosen["swimmer.circling_sd_deg"] = size(15, most=150)
    if setting.tracks_end:
        # The rate at which cells leave the focus, over that at which the data's tracks end.
        chosen["focus.leaving"] = size(0.6, most=3, probe=0.35)
        chosen["focus.other_ends"] = between(0, 1, 0.5, 4, 0.6)
    chosen |= _errors(setting, data)
    if not setting.pattern:
        return chosen | {"run.duration": positive(1 / (data["onsets"] * setting.fps), 2, 0.4)}
    if setting.gradient:
        chosen["gradient.bias"] = signed(0, 1, 0.1)
        chosen["gradient.memory"] = positive(0.4, 0.6, 0.3, least=0.3)
    return chosen | _phases(setting, data) | _turns(setting, data)


def _errors(setting: Setting, data: Moments) -> Parameters:
    frame = 1 / setting.fps

    def noise(way: str) -> float:
        # Smoothing hides most of the noise on the finest scale.
        kink = data[f"{way} {1 if setting.smoothing == 'none' else 4}"]
        return setting.speed * frame * math.exp(kink) / 2.2

    lateral = min(noise("across"), noise("along"))
    chosen = {
        "swimmer.diffusion": positive(
            min(lateral**2 / frame, lateral * setting.speed / 12), 1, 0.35
        ),
        "camera.noise": positive(lateral, 0.8, 0.15),
        "camera.lengthwise_noise": size(0.5 * noise("along")),
        "camera.wobble": size(0.6 * noise("across")),
        # Faster spins are aliased to below half the frame rate, or blurred away.
        "camera.wobble_frequency": positive(
            min(0.35 * setting.fps, 15), 0.6, 0.2, most=setting.fps / 2
        ),
        "camera.noise_spread": size(0.25, most=1.5, probe=0.4),
        "camera.noise_bursts": size(0.2, most=1.2, probe=0.4),
    }
    if setting.dims == 3 and not setting.projected:
        chosen["camera.axial_noise"] = positive(noise("axial"), 0.8, 0.15)
        chosen["camera.axial_bursts"] = size(0.25, most=1.5, probe=0.4)
        chosen["camera.axial_noise_time"] = positive(0.5 * frame, 0.8, 0.3)
    if setting.distorted:
        chosen["camera.axial_distortion"] = positive(noise("axial"), 0.8, 0.15)
    if setting.smoothing == "gaussian":
        chosen["camera.smoothing"] = positive(frame, 0.7, 0.15, 0.3 * frame, 10 * frame)
    if setting.smoothing == "trend":
        chosen["camera.trend_filter"] = positive(2 * lateral, 1, 0.2)
    return chosen


def _phases(setting: Setting, data: Moments) -> Parameters:
    cycle, bias = 1 / (data["onsets"] * setting.fps), min(data["tumbling"], 0.7)
    run, tumble = cycle * (1 - bias), cycle * bias
    lag = min(0.25 * tumble, 0.05)
    chosen = {
        "run.duration": positive(run, 1, 0.12),  # the mean over runs
        "run.shape": Parameter(_run_shape, 0, 1.3, 0.6, -4, 7),
        "swimmer.run_time_cv": size(0.35, most=1.8, probe=0.4),
        "swimmer.run_time_noise": size(0.35, most=2, probe=0.4),
        "tumble.duration": positive(0.8 * tumble, 1.3, 0.15),
        "tumble.shape": positive(1, 0.6, 0.25, least=0.1),
        "tumble.speed_factor": size(0.3, most=1.1, probe=0.3),
        "tumble.diffusion": replace(size(setting.speed**2 * 5e-4), prior=-1.5, prior_sd=3),
        "tumble.turn_correlation": between(-0.9, 0.9, 0.1, 0.8, 0.35),
        "swimmer.speed_lag": size(0.6 * lag, probe=0.6),
        "swimmer.recovery_lag": positive(lag, 1.2, 0.3, most=0.5),
    }
    if setting.dims == 2:
        # Measured cells show it in a thin chamber. In bulk they do not, and there it would only
        # let large turns hide among the tumbles of the most restless cells.
        chosen["tumble.turn_coupling"] = signed(0, 0.7, 0.25)
    if setting.pattern == "run-reverse-flick":
        chosen["backward.duration"] = positive(1, 1, 0.15)  # over the forward run's
        chosen["backward.speed"] = positive(1, 0.4, 0.06)
    return chosen


def _run_shape(free: float) -> float:
    """Near 1, or well above it. Far below, one erratic tumble would pass for several."""
    return math.exp(0.04 * free + 0.25 * np.logaddexp(0, 2 * free - 3))


def _turns(setting: Setting, data: Moments) -> Parameters:
    """A `share` of the turns picks a random direction or, if there is a `reversal`, reverses.

    With a reversal and no share, the two laws take turns.
    """
    mean = math.pi * data["turning"] / data["onsets"]
    # A smooth law of directions rises from zero as ψ^(dims − 2), and `steepness` adds to the power.
    # Were it negative, wander in runs could be put down to countless tumbles too slight to see.
    if setting.pattern not in ("run-reverse-flick", "mixed"):
        reverses = setting.pattern == "run-reverse"
        chosen = {
            "turn.mean": between(0, math.pi, max(mean, data["angle"] * reverses), 1, 0.12),
            "turn.steepness": positive(15 if reverses else 0.7, 1, 0.45),
            "turn.share": between(0, 1, 0.2, 1.5, 0.6),
        }
        return chosen if reverses else chosen | {"turn.diffusive": between(0, 1, 0.35, 2.5, 0.6)}
    reversal, share = math.radians(170), min(data["turns over 150"], 0.7)
    others = (data["angle"] - share * reversal) / (1 - share)
    chosen = {
        "turn.reversal": between(2.4, math.pi, reversal, 1, 0.4),
        "turn.mean": between(0, math.pi, others, 1, 0.15),
        "turn.steepness": positive(2, 1.2, 0.45),
    }
    if setting.pattern == "mixed":
        chosen["turn.share"] = between(0, 1, share, 1.2, 0.2)
    return chosen
