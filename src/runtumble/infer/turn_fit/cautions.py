"""Says in plain words what a reader of a fit must know."""

import math
from collections.abc import Iterator

from runtumble.infer.turn_fit.fitted import FittedModel
from runtumble.infer.turn_fit.result import PARAMETERS, TurnFit

_SIGNIFICANCE = 0.01
_STEEP = 25  # δ; the paper's tumbles have 9
_CLEAR_OF_FLOOR = math.radians(3)
_BEYOND = {
    "rho": ("a law with no pull forwards", "an arbitrarily narrow law"),
    "delta": ("a parabolic well", "a sharp cut-off"),
    "x_s": ("a law centred on 90°", "a law with no dip at small turns"),
    "D": ("turns free of noise", "turns that settle at once"),
}


def cautions(fit: TurnFit, solution: FittedModel) -> list[str]:
    return [*_about_laws(fit), *_about_parameters(fit, solution), *_about_method(fit)]


def _about_laws(fit: TurnFit) -> Iterator[str]:
    best = fit.best
    if best.beats_turn_model:
        yield (
            f"A rival law, {best.name}, predicts held-out angles better than the turn model "
            f"(log-likelihood higher by {best.advantage:.3g} ± {best.error:.2g} per angle)."
        )
    if fit.goodness and fit.goodness.p_value < _SIGNIFICANCE:
        p = fit.goodness.p_value
        shown = "p ≤ 0.001" if p <= 0.001 else f"p = {p:g}"
        yield (
            f"The turn model fails the goodness-of-fit test ({shown}): "
            "its parameters describe the nearest curve, and not the angles' true law."
        )


def _about_parameters(fit: TurnFit, solution: FittedModel) -> Iterator[str]:
    lost = solution.unidentified()
    ends = {name: sides for name, sides in solution.open_ends().items() if any(sides)}
    if lost:
        names = [name for name in PARAMETERS if name in lost]
        # Without a wall, the limits of its steepness add nothing to the explanation.
        causes = [n for n in ends if n in lost and not (n == "delta" and "x_s" in lost)] or ["x_s"]
        limits = [_BEYOND[n][side] for n in causes for side in (0, 1) if ends[n][side]]
        yield (
            f"Not identified, and so not given: {', '.join(names)}. "
            f"The turn model fits as well in the limit of {' or '.join(limits)}."
        )
    for name, (_, above) in ends.items():
        if name not in lost:
            yield (
                f"{name} is not identified: the data bound it only from "
                f"{'below' if above else 'above'}, and cannot rule out {_BEYOND[name][above]}. "
                f"The {'upper' if above else 'lower'} end of its interval is the search's limit."
            )


def _about_method(fit: TurnFit) -> Iterator[str]:
    model = fit.model
    if fit.delta and model.delta > _STEEP and model.x_s < math.cos(fit.floor + _CLEAR_OF_FLOOR):
        wall = math.degrees(math.acos(model.x_s))
        yield (
            f"The fitted barrier is a steep cut-off near {wall:.0f}°. If the detector misses turns "
            "below that, delta and gamma describe the detector and are not identified: try "
            "`runtumble fit` with that angle as the floor (--floor-deg)."
        )
    if (unseen := float(fit.best.law.cdf(fit.floor))) > 0.5:
        yield (
            f"The best law ({fit.best.name}) puts {unseen:.0%} of turns below the floor. "
            "That part is extrapolated, so do not rely on its mean."
        )
    if fit.tau and not fit.D:
        yield "tau assumes D = 1/s, since angles alone carry no time scale."
    if fit.failed_refits:
        yield (
            f"{fit.failed_refits:,} of {fit.resamples:,} refits failed to converge, "
            "and are left out of the intervals."
        )
