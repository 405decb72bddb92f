"""A flow of the liquid, or a creep of the stage. It is subtracted only if the user asks."""

from dataclasses import dataclass, replace

import numpy as np

from runtumble.aliases import Floats
from runtumble.messages import count_of
from runtumble.tracks.artifacts.flow_field import LEAST_TRACKS, fit_field
from runtumble.tracks.artifacts.flow_fit import fit_flow
from runtumble.tracks.artifacts.steps import Correction, Steps
from runtumble.tracks.geometry import track_sums
from runtumble.tracks.motion_model import ALONG, CARRIED, SWIMMING, MotionModel, kinds_of
from runtumble.tracks.ratios import Sums

# The largest p-values for a warning of a weak flow, for one of a strong flow, and for a removal.
_P_WEAK, _P_STRONG, _P_REMOVE = 3e-4, 0.02, 0.15
NOTABLE_FLOW, _STRONG = 0.1, 0.2  # of the swimming speed
_SLOWEST = 1.0  # µm/s; a slower flow does not matter
# The seconds for which a tracer must go straight, and the least probability that it does. Swimming
# cells among the tracers blur the fit, so the strictest search is first. A changing flow fails it.
_TRACER_SEARCHES = ((1.5, 0.7), (0.35, 0.35), (0.35, 0.05))
_FITS = 3
_TRACER_ODDS = 0.5  # the log of the odds that one tracer counts for, against the swimming cells
_LEAST_SWIMMING = 10  # tracks of swimming cells that it takes to overrule the tracers
_FEW_TRACERS = 0.1  # of the points that move; so few may be steering cells that go straight


@dataclass(frozen=True, eq=False)
class Liquid:
    """How the liquid of one recording moves, and what each track is, given that."""

    probabilities: Floats  # per track, of each kind of motion
    velocity: Floats | None = None  # per point, if there is a flow that could be removed
    is_notable: bool = False  # whether it is certain, and fast enough to distort the results
    too_few: bool = False  # whether the tracks were too few to show a flow


def examine_liquid(steps: Steps) -> Liquid:
    """Measure the flow by its tracers, or else by the swimming cells, and judge each track."""
    tracks, model = steps.tracks, MotionModel(steps.tracks)
    still = model.judge()
    slowest = 0.0 if tracks.length_unit == "pixel" else _SLOWEST
    if traced := _traced_flow(steps, model, still):
        field, probabilities = traced
        relative = replace(tracks, positions=tracks.positions - _displacement(steps, field))
        rest = fit_flow(Steps(relative), kinds_of(probabilities) == SWIMMING)
        # Tracers that lie on the glass lag behind the flow in which the cells swim.
        differs = rest and rest.p_value < _P_WEAK and not rest.is_chemotaxis
        whole = field + rest.velocity[steps.slots] if rest and differs else field
        # But what far outruns that flow is no tracer. It swims, and steers.
        if _speed(field) < (1 + 2 * ALONG) * _speed(whole):
            least = max(slowest, NOTABLE_FLOW / 2 * rest.swimming_speed if rest else 0)
            return Liquid(probabilities, whole, _speed(whole) > least)
    flow = fit_flow(steps, kinds_of(still) == SWIMMING)
    if flow is None or flow.p_value > _P_REMOVE:
        return Liquid(still, too_few=flow is None)
    field = flow.velocity[steps.slots]
    speed = _speed(field)
    is_notable = (
        not flow.is_chemotaxis
        and speed > max(slowest, NOTABLE_FLOW * flow.swimming_speed)
        and flow.p_value <= (_P_STRONG if speed > _STRONG * flow.swimming_speed else _P_WEAK)
    )
    probabilities = model.judge(_displacement(steps, field)) if is_notable else still
    return Liquid(probabilities, field, is_notable)


def _traced_flow(steps: Steps, model: MotionModel, still: Floats) -> tuple[Floats, Floats] | None:
    """Return the flow that passive objects show, and the tracks' probabilities in it, if any do.

    The first tracers are the tracks that would pass for swimming in `still` liquid, but that bend
    no more than a passive object. The flow is then fitted again, to those that it carries.
    """
    moving = np.flatnonzero(kinds_of(still) == SWIMMING)
    fields = (
        fit_field(steps, model, moving[model.could_be_carried(moving, seconds) > least])
        for seconds, least in _TRACER_SEARCHES
    )
    field, found = next((each for each in fields if each is not None), None), None
    for fit in range(_FITS):
        if field is None:
            break
        probabilities = model.judge(_displacement(steps, field))
        tracers = np.flatnonzero(kinds_of(probabilities) == CARRIED)
        found = (field, probabilities) if len(tracers) >= LEAST_TRACKS else None
        # A few cells that swim straight may happen to lie along one curved field.
        if found and odds_against_flow(steps, field, probabilities) > _TRACER_ODDS * len(tracers):
            return None
        field = fit_field(steps, model, tracers) if fit < _FITS - 1 else None
    return found


def odds_against_flow(steps: Steps, field: Floats, probabilities: Floats) -> float:
    """Return the log of the odds that the swimming cells are not carried by a flow at all."""
    tracks, swims = steps.tracks, kinds_of(probabilities) == SWIMMING
    step = field / tracks.fps * steps.joined[:, None]
    products = track_sums(tracks, np.einsum("pd,kpd->kp", step, np.stack([steps.vectors, step])))
    share = Sums(*products[:, swims]).pooled()
    if not share or share.freedom < _LEAST_SWIMMING:
        return 0.0
    return (1 - 2 * share.value) / (2 * share.variance + 1e-9)


def report_flow(steps: Steps, liquid: Liquid) -> Correction | None:
    """Warn of a flow, and name steering too unless both tracers and swimming cells are seen."""
    if liquid.velocity is None or not liquid.is_notable:
        return None
    kinds, described = kinds_of(liquid.probabilities), _described(steps, liquid.velocity)
    carried = int(np.sum(kinds == CARRIED))
    tracers = f"{count_of(carried, 'track')} of objects that do not swim"
    of_point = kinds[steps.tracks.track_index]
    moved = np.isin(of_point, (CARRIED, SWIMMING))
    remedy = "it with --remove-drift, or seal the chamber and let it settle."
    if carried < LEAST_TRACKS or np.sum(of_point == CARRIED) < _FEW_TRACERS * moved.sum():
        warning = (
            f"Flow or steering: the cells drift {described}. Either the liquid or the stage moves, "
            "which distorts speeds and turn angles, or the cells steer that way, as by light, "
            "gravity or a field. Too few passive objects drift with them to tell which. If it is a "
            f"flow, subtract {remedy}"
        )
    elif SWIMMING in kinds:
        warning = (
            f"Flow: the liquid or the stage moves {described}, which distorts speeds and turn "
            f"angles. It carries {tracers}, which were set aside. Subtract {remedy}"
        )
    else:
        warning = (
            f"Flow or steering: all that moves goes one way, {described}, and never turns. This "
            f"was taken for a flow that carries {tracers}, but cells that all steer alike would "
            "look the same. Seal the chamber and let it settle, or add beads, to tell which."
        )
    return Correction("flow", warning, moved)


def remove_flow(steps: Steps, liquid: Liquid) -> Correction:
    """Subtract the flow from the swimming cells, or warn that none could be measured.

    Every other track stays as it is, or a still object would seem to swim upstream.
    """
    tracks = steps.tracks
    if liquid.velocity is None:
        warning = (
            f"No drift was removed: fewer than {LEAST_TRACKS} moving tracks cannot tell a "
            "drift from swimming. If each file holds one track of a movie, give their folder."
            if liquid.too_few
            else "No drift was removed: the tracks show none that can be told from swimming."
        )
        return Correction("drift_not_removed", warning, np.zeros(tracks.n_points, dtype=bool))
    moved = (kinds_of(liquid.probabilities) == SWIMMING)[tracks.track_index]
    relative = tracks.positions - _displacement(steps, liquid.velocity) * moved[:, None]
    warning = (
        "A drift was removed, and much of any chemotaxis or steering with it: the cells drifted "
        f"{_described(steps, liquid.velocity)}."
    )
    return Correction("drift_removed", warning, moved, tracks=replace(tracks, positions=relative))


def _displacement(steps: Steps, velocity: Floats) -> Floats:
    """Return how far the liquid has carried each point since its track began."""
    tracks = steps.tracks
    seconds = np.diff(tracks.frame, prepend=0) / tracks.fps
    seconds[tracks.offsets[:-1]] = 0
    total = np.cumsum(velocity * seconds[:, None], axis=0)
    return total - total[tracks.offsets[tracks.track_index]]


def _speed(velocity: Floats) -> float:
    """Return the flow's root mean square speed."""
    return float(np.sqrt(np.mean(velocity**2, axis=0).sum()))


def _described(steps: Steps, velocity: Floats) -> str:
    """Describe the flow's speed and direction for a warning."""
    unit, mean, speed = f"{steps.tracks.length_unit}/s", velocity.mean(axis=0), _speed(velocity)
    parts = ", ".join(f"{axis} {value:+.1f}" for axis, value in zip("xyz", mean, strict=False))
    if np.linalg.norm(mean) > 0.97 * speed:
        return f"at {speed:.3g} {unit} ({parts})"
    return f"at about {speed:.3g} {unit}, changing with place or time (on average {parts})"
