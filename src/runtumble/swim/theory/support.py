"""Which scenarios have closed forms.

A key that is not listed here must be at its default. So a new key is refused until the closed
forms take it into account.
"""

import math
from collections.abc import Iterator

import numpy as np

from runtumble.swim.parts import Part
from runtumble.swim.scenario.scenario import Scenario
from runtumble.swim.scenario.turns import LawSpec
from runtumble.swim.surroundings.space import box_of

_SCENARIO = "format description cells seconds dims max_step swimmer space camera sensing field"
_SWIMMER = "speed speed_cv speed_noise speed_noise_time run_time_cv diffusion circling_deg phases"
_PHASE = "kind duration duration_law shape exponent speed_factor rotational_diffusion turn"
_SPACE = "boundary size start"
_CAMERA = "fps noise axial_noise project lost_frames"


def unsupported(scenario: Scenario) -> Iterator[str]:
    """The keys that take a scenario beyond the closed forms, with the reason if it is not plain."""
    yield from _unlisted(scenario, _SCENARIO, "")
    yield from _phases(scenario)
    yield from _unlisted(scenario.swimmer, _SWIMMER, "swimmer.")
    yield from _unlisted(scenario.space, _SPACE, "space.")
    box = box_of(scenario.space)
    if any(box.walls) or (any(box.period) and scenario.field):
        yield "space.boundary"
    yield from _chemotaxis(scenario)
    in_a_plane = " depth_of_field" * (scenario.dims == 2)
    yield from _unlisted(scenario.camera, _CAMERA + in_a_plane, "camera.")


def _unlisted(part: Part, listed: str, path: str) -> Iterator[str]:
    for key, field in type(part).model_fields.items():
        if key not in listed.split() and getattr(part, key) != field.default:
            yield path + key


def _phases(scenario: Scenario) -> Iterator[str]:
    for number, phase in enumerate(scenario.swimmer.phases):
        name = f"swimmer.phases.{number}."
        yield from _unlisted(phase, _PHASE, name)
        if phase.turn and not isinstance(phase.turn, LawSpec):
            yield f"{name}turn (its angle is not drawn from a law)"
        elif phase.turn and 0 < phase.duration < math.inf:
            if phase.speed_factor:
                yield f"{name}speed_factor (cells move while they turn)"
            if phase.rotational_diffusion and scenario.dims == 3:
                yield f"{name}rotational_diffusion (cells wobble while they turn)"
        timed = phase.kind == "run" and phase.duration_law != "exponential"
        if scenario.sensing and timed and phase.rotational_diffusion:
            yield f"{name}duration_law (with both sensing and rotational diffusion)"


def _chemotaxis(scenario: Scenario) -> Iterator[str]:
    sensing, field = scenario.sensing, scenario.field
    if not sensing or not field:
        return
    for key in ("circling_deg", "speed_noise"):
        if getattr(scenario.swimmer, key):
            yield f"swimmer.{key} (with sensing)"
    if not field._built_in or field._slope(np.zeros(scenario.dims)) is None:
        yield "field.kind (its gradient is not steady and nearly uniform)"
    if not sensing._built_in or sensing._felt(lambda s: 1 / s, 1.0, False) is None:
        yield "sensing.model (its linear response is not known)"
    elif getattr(sensing, "noise", 0):
        yield "sensing.noise"
