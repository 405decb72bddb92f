"""The swimmer and camera that calibration adjusts: their parameters, priors and first guesses."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from scipy.special import expit, logit

from runtumble.aliases import Floats
from runtumble.infer.calibration.moments import Moments
from runtumble.infer.pattern import Pattern
from runtumble.infer.roughness import Smoothing
from runtumble.swim.scenario.scenario import Scenario
from runtumble.turns.laws import BetaLaw, MixtureLaw, TurnLaw

# Each scale's way there, and back.
_SCALES: dict[str, tuple[Callable[[float], float], Callable[[float], float]]] = {
    "log": (np.log, np.exp),
    "angle": (lambda angle: logit(angle / np.pi), lambda free: np.pi * expit(free)),
    # Sizes that may be zero. Their squares add, and a negative square stands for zero.
    "square": (np.square, lambda free: np.sqrt(np.maximum(free, 0))),
    "plain": (np.positive, np.positive),
}
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(15)
_REVERSAL_SHAPE = 30


@dataclass(frozen=True)
class Parameter:
    """`prior_sd` and `probe` are on the parameter's scale; the rest are in its own unit."""

    start: float
    low: float
    high: float
    prior_sd: float
    probe: float
    scale: Literal["log", "angle", "square", "plain"] = "log"

    def free(self, value: float) -> float:
        return float(_SCALES[self.scale][0](np.clip(value, self.low, self.high)))

    def natural(self, free: float) -> float:
        return float(_SCALES[self.scale][1](free))


@dataclass(frozen=True)
class Setting:
    """What is known of the film, and stays fixed."""

    fps: float
    dims: int  # in which the cells swim
    projected: bool
    smoothing: Smoothing
    pattern: Pattern
    pixel_grid: float = 0.0


def parameters_for(setting: Setting, data: Moments) -> dict[str, Parameter]:
    """Every length and time starts from the film's own, so no species and no unit is favoured."""
    frame = 1 / setting.fps
    speed = data.mean("speed") * (4 / math.pi if setting.projected else 1)
    run, angle = data.mean("run time"), data.mean("angle")
    tumble = max(data.mean("tumble time") - 1.5 * frame, 0.5 * data.mean("tumble time"))
    # Smoothing hides most of the jitter.
    jitter = max(data.mean("jitter 0"), 1e-3 * speed * frame) * (setting.smoothing == "none" or 4)
    noise = jitter / 4
    chosen = {
        "speed": Parameter(speed, speed / 3, speed * 3, 1, 0.04),
        "speed_cv": Parameter(1.25 * data.mean("speed spread"), 0.02, 1, 1, 0.25),
        "speed_noise": Parameter(0.1, 0, 0.4, 0.03, 0.005, "square"),
        "speed_noise_time": Parameter(0.6 * min(run, 2), 0.1, 10, 0.7, 0.4),
        "speed_lag": Parameter(min(0.25 * tumble, 0.04), 0.002, 0.12, 0.7, 0.4),
        "run_time": Parameter(0.85 * run, run / 8, run * 20, 1.5, 0.15),
        "run_time_cv": Parameter(0.2, 0, 1.5, 0.5, 0.1, "square"),
        "tumble_time": Parameter(tumble, tumble / 30, tumble * 5, 1.2, 0.2),
        "tumble_speed": Parameter(0.35, 0, 1.1, 0.3, 0.08, "plain"),
        "angle": Parameter(angle, 0.05, 3.1, 1.5, 0.12, "angle"),
        # Any smooth law of directions rises from zero as ψ^(dims − 2). Without this bound, wander
        # in runs could be put down to any number of tumbles too slight to see.
        "shape": Parameter(_shape(data), setting.dims - 1, 300, 0.7, 0.25),
        "rotational_diffusion": Parameter(0.06, 0.002, 2, 1.2, 0.3),
        "diffusion": Parameter(
            noise**2 / frame, 1e-3 * noise**2 / frame, jitter**2 / frame, 1.5, 0.4
        ),
        "noise": Parameter(noise, noise / 30, noise * 10, 1, 0.15),
    }
    if setting.dims == 3 and not setting.projected:
        axial = noise * max(1.6 * data.mean("axial jitter 0") / data.mean("jitter 0"), 0.1)
        chosen["axial_noise"] = Parameter(axial, axial / 30, axial * 10, 1, 0.15)
    if setting.dims == 2:
        chosen["circling"] = Parameter(0, -6, 6, 1, 0.15, "plain")
        chosen["circling_sd"] = Parameter(0.3, 0, 4, 1, 0.09, "square")
    if setting.smoothing == "gaussian":
        chosen["smoothing"] = Parameter(frame, 0.3 * frame, 10 * frame, 0.7, 0.15)
    if setting.smoothing == "trend":
        chosen["trend_filter"] = Parameter(2 * noise, noise / 20, 50 * noise, 1, 0.25)
    return chosen | _second_law(setting, data)


def _second_law(setting: Setting, data: Moments) -> dict[str, Parameter]:
    """A `share` of the turns picks a random direction or, if there is a `reversal`, reverses.

    With a reversal and no share, the two laws take turns.
    """
    if setting.pattern not in ("run-reverse-flick", "mixed"):
        return {"share": Parameter(0.1, 0, 0.8, 0.2, 0.08, "plain")}
    reversal, share = math.radians(170), min(data.mean("reversals"), 0.7)
    others = (data.mean("angle") - share * reversal) / (1 - share)
    chosen = {
        "reversal": Parameter(reversal, 2.4, 3.12, 0.8, 0.3, "angle"),
        "angle": Parameter(max(others, 0.3), 0.05, 3.1, 1.5, 0.15, "angle"),
        "shape": Parameter(3, setting.dims - 1, 300, 1, 0.4),
    }
    if setting.pattern == "mixed":
        chosen["share"] = Parameter(share, 0.05, 0.85, 0.3, 0.05, "plain")
    return chosen


def _shape(data: Moments) -> float:
    """That of the beta law with the observed angles' mean and spread."""
    share, sd = data.mean("angle") / math.pi, 1.25 * data.mean("angle spread") / math.pi
    return share * (share * (1 - share) / sd**2 - 1)


def natural_values(parameters: Mapping[str, Parameter], free: Floats) -> dict[str, float]:
    return {name: p.natural(x) for (name, p), x in zip(parameters.items(), free, strict=True)}


def motility_of(values: Mapping[str, float]) -> dict[str, float]:
    """The quantities that follow from the parameters alone, by their keys."""
    share = values.get("share", 0.5)
    angle = (1 - share) * values["angle"] + share * values.get("reversal", math.pi / 2)
    direct = {key: values[key] for key in ("speed", "run_time", "tumble_time")}
    return direct | {"turn_angle_deg": math.degrees(angle)}


def scenario_of(setting: Setting, values: Mapping[str, float]) -> Scenario:
    run = {
        "kind": "run",
        "duration": _mean_over_cells(values),
        "rotational_diffusion": values["rotational_diffusion"],
    }
    tumble = {
        "kind": "tumble",
        "duration": values["tumble_time"],
        "speed_factor": max(values["tumble_speed"], 0),
    }
    swimmer_keys = ("speed", "speed_noise", "speed_noise_time", "speed_lag")
    swimmer: dict[str, Any] = {
        key: values[key] for key in (*swimmer_keys, "run_time_cv", "diffusion")
    }
    swimmer |= {
        "speed_cv": min(values["speed_cv"], 2),
        "circling_deg": math.degrees(values.get("circling", 0)),
        "circling_sd_deg": math.degrees(values.get("circling_sd", 0)),
        "phases": [
            phase for turn in _turns(setting, values) for phase in (run, tumble | {"turn": turn})
        ],
    }
    camera_keys = ("noise", "axial_noise", "smoothing", "trend_filter")
    camera = {key: values[key] for key in camera_keys if key in values}
    camera |= {"fps": setting.fps, "project": setting.projected, "pixel_grid": setting.pixel_grid}
    return Scenario(dims=setting.dims, swimmer=swimmer, camera=camera, max_step=0.02)


def _turns(setting: Setting, values: Mapping[str, float]) -> list[TurnLaw]:
    """The law of each tumble in the cycle."""
    first = _beta(values["angle"], values["shape"])
    second = _beta(math.pi / 2, setting.dims - 1)
    if "reversal" in values:
        second = _beta(values["reversal"], _REVERSAL_SHAPE)
    if "share" not in values:
        return [second, first]
    share = min(values["share"], 0.99)
    return [MixtureLaw((first, second), (1 - share, share)) if share > 0 else first]


def _beta(mean: float, shape: float) -> BetaLaw:
    """The beta law whose density rises from zero as ψ^(shape − 1)."""
    concentration = shape * math.pi / mean
    return BetaLaw(mean, math.sqrt(mean * (math.pi - mean) / (concentration + 1)))


def _mean_over_cells(values: Mapping[str, float]) -> float:
    """The scenario's run duration, given the mean over runs.

    Cells that tumble often contribute more runs, so the mean over cells is the longer one.
    """
    sigma = math.sqrt(math.log1p(values["run_time_cv"] ** 2))
    factors = np.exp(sigma * _NODES - sigma**2 / 2)
    duration = values["run_time"]
    for _ in range(6):
        runs = _WEIGHTS / (duration * factors + values["tumble_time"])
        duration = values["run_time"] / np.average(factors, weights=runs)
    return float(duration)
