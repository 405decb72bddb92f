"""The scenario that a set of parameters stands for."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from runtumble.infer.calibration.setting import Setting
from runtumble.infer.filming import Focus
from runtumble.swim.scenario.scenario import Scenario

Values = Mapping[str, float]

_STEP = 0.025  # s; no parameter asks for a shorter one, so nearby swimmers share their noise
_MOST_DIFFUSION = 8  # rad²/s, in a tumble, that such steps resolve
_DIFFUSIVE_TURN = {2: 1.1, 3: 2.5}  # about its squared mean angle, over diffusion times duration
_REVERSAL_SHAPE = 30
_NEARLY_EXPONENTIAL = 0.97  # a gamma law's shape
_DISTORTION_TIME = 0.25  # s that a cell takes to swim the depth over which an error in z lasts
_GRADIENT = 0.1  # µM/µm
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(15)
_RATE_MEMORY = 1.5  # mean runs; a slower change cannot be told from a difference between cells
# A film with hardly any tumbles cannot show their traits, so they are taken to be E. coli's.
_USUAL_TUMBLE = {
    "tumble.duration": 0.14,
    "tumble.speed_factor": 0.3,
    "swimmer.speed_lag": 0.03,
    "turn.mean": math.radians(65),
    "turn.steepness": 0.5,
    "turn.share": 0.0,
}


def scenario_of(setting: Setting, values: Values) -> Scenario:
    values = values if setting.pattern else {**_USUAL_TUMBLE, **values}
    swimmer, camera, run, tumble = (
        _group(values, name) for name in ("swimmer", "camera", "run", "tumble")
    )
    if setting.pattern:
        run["duration"] = _mean_over_cells(run["duration"], tumble["duration"], swimmer)
    for kind, phase in (("run", run), ("tumble", tumble)):
        phase |= {"kind": kind, "duration_law": "gamma" if "shape" in phase else "exponential"}
    if tumble.get("shape", 1) < _NEARLY_EXPONENTIAL:
        # The same spread by a long tail. A gamma law would add countless tumbles of no duration.
        tumble |= {"duration_law": "power-law", "exponent": 1 + 2 / (1 - tumble.pop("shape"))}
    swimmer["run_time_noise_time"] = float(f"{max(_RATE_MEMORY * setting.run_time, 0.5):.2g}")
    turns, tumble["rotational_diffusion"] = _turns(setting, values)
    swimmer["phases"] = [
        phase
        for own_run, turn in zip(_runs(run, values), turns, strict=True)
        for phase in (own_run, tumble | {"turn": turn})
    ]
    camera |= {"fps": setting.fps, "project": setting.projected, "pixel_grid": setting.pixel_grid}
    if "axial_distortion" in camera:
        camera["distortion_depth"] = _DISTORTION_TIME * setting.speed
    return Scenario(
        dims=setting.dims,
        swimmer=swimmer,
        camera=camera,
        max_step=_STEP,
        **_chemotaxis(setting, values),
    )


def focus_of(setting: Setting, values: Values, track_seconds: float) -> Focus:
    if not setting.tracks_end:
        return Focus()
    # Cells that head every way leave a layer at half their speed over its depth.
    depth = values["swimmer.speed"] * track_seconds / (2 * values["focus.leaving"])
    return Focus(depth, values["focus.other_ends"])


def _group(values: Values, name: str) -> dict[str, Any]:
    prefix = f"{name}."
    return {key.removeprefix(prefix): x for key, x in values.items() if key.startswith(prefix)}


def _mean_over_cells(run_time: float, tumble_time: float, swimmer: Values) -> float:
    """From the mean over runs, which is shorter: cells that tumble often contribute more runs."""
    variance = sum(math.log1p(swimmer[key] ** 2) for key in ("run_time_cv", "run_time_noise"))
    factors, duration = np.exp(math.sqrt(variance) * _NODES - variance / 2), run_time
    for _ in range(8):
        runs = _WEIGHTS / (duration * factors + tumble_time)
        duration = run_time / float(np.average(factors, weights=runs))
    return duration


def _runs(run: dict[str, Any], values: Values) -> list[dict[str, Any]]:
    """Each run in the cycle: one, or the forward and the backward one."""
    if "backward.duration" not in values:
        return [run]
    longer, faster = values["backward.duration"], values["backward.speed"]
    forward = 2 * run["duration"] / (1 + longer)
    pace = (1 + longer) / (1 + longer * faster)  # so that the mean over time is the cell's speed
    return [
        run | {"duration": forward, "speed_factor": pace},
        run | {"duration": forward * longer, "speed_factor": pace * faster},
    ]


def _turns(setting: Setting, values: Values) -> tuple[list[dict[str, Any]], float]:
    """The law of each tumble in the cycle, and the rotational diffusion within them."""
    mean, shape = values["turn.mean"], setting.dims - 1 + values["turn.steepness"]
    if "turn.reversal" in values:
        reversal, other = _beta(values["turn.reversal"], _REVERSAL_SHAPE), _beta(mean, shape)
        if "turn.share" in values:
            return [_mixture(reversal, other, values["turn.share"])], 0
        return [reversal, other], 0

    # The mean angle stays about the same whatever part of it is random or diffusive.
    share = values["turn.share"] * min(mean, math.pi - mean) / (math.pi / 2)
    mean = (mean - share * math.pi / 2) / (1 - share)
    seconds = _DIFFUSIVE_TURN[setting.dims] * values["tumble.duration"]
    wanted = values.get("turn.diffusive", 0) * mean**2 / seconds
    diffusion = _MOST_DIFFUSION * math.tanh(wanted / _MOST_DIFFUSION)
    directed = _beta(math.sqrt(mean**2 - diffusion * seconds), shape)
    return [_mixture(_beta(math.pi / 2, setting.dims - 1), directed, share)], diffusion


def _mixture(first: dict[str, Any], second: dict[str, Any], share: float) -> dict[str, Any]:
    return {"law": "mixture", "laws": [first, second], "weights": [share, 1 - share]}


def _beta(mean: float, shape: float) -> dict[str, Any]:
    """The beta law whose density rises from zero as ψ^(shape − 1)."""
    sd = math.sqrt(mean * (math.pi - mean) / (shape * math.pi / mean + 1))
    return {"law": "beta", "mean_deg": math.degrees(mean), "sd_deg": math.degrees(sd)}


def _chemotaxis(setting: Setting, values: Values) -> dict[str, Any]:
    """A tumble rate that falls by a factor e^bias in a cell that swims straight up the gradient."""
    if "gradient.bias" not in values or not setting.gradient:
        return {}
    # The film says nothing of the attractant, so its numbers only keep the response linear.
    level, speed = 10**4, values["swimmer.speed"]
    gain = 4 * level * values["gradient.bias"] / _GRADIENT / speed
    gradient = [_GRADIENT * x for x in (*setting.gradient, 0)][: setting.dims]
    return {
        "sensing": {
            "model": "brown-berg",
            "gain": gain,
            "K": level,
            "memory": values["gradient.memory"],
        },
        "field": {"kind": "linear", "concentration": level, "gradient": gradient},
    }
