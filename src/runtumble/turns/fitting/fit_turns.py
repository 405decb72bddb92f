"""Fitting the turn model to angles, ranking it against its rivals, and warning of its limits."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from runtumble.aliases import Progress
from runtumble.errors import InputError, require_choice
from runtumble.turns.arguments import number, whole_number
from runtumble.turns.distributions import TabulatedLaw, TurnLaw
from runtumble.turns.fitting.binning import Usable, usable_angles, usable_histogram
from runtumble.turns.fitting.dynamic import compare_mechanisms, fit_dynamic
from runtumble.turns.fitting.estimates import Bounds, FittedModel, model_at
from runtumble.turns.fitting.least_squares import fit_least_squares
from runtumble.turns.fitting.likelihood import log_likelihood
from runtumble.turns.fitting.ranking import rank_distributions
from runtumble.turns.fitting.stationary import fit_stationary, stationary_family
from runtumble.turns.fitting.turn_fit import PARAMETERS, TurnFit
from runtumble.turns.physical_distributions import StationaryLaw
from runtumble.turns.potential import MEASURES

_SIGNIFICANCE = 0.01
_STEEP_DELTA = 25  # δ; the paper's tumbles have 9
_CLEAR_OF_FLOOR = math.radians(3)
# What the model becomes at the lower and at the upper limit of each parameter.
_LIMITING_CASES = {
    "rho": ("a distribution that does not favour small turns", "a very narrow distribution"),
    "delta": ("a very gentle barrier", "a sharp cut-off"),
    "x_s": ("a distribution centred on 90°", "a distribution with no dip at small turns"),
    "D": ("turns free of noise", "turns that settle at once"),
}

_DEFAULT_RESAMPLES = {"likelihood": 1000, "paper": 100_000}
_MOST_RESAMPLES = {"likelihood": 100_000, "paper": 10_000_000}
NO_DYNAMICS = (
    "D is not identified: the turn model explains the angles no better with their durations than "
    "without, so the angles were fitted alone."
)
_LEAST_DYNAMIC_GAIN = 4.0  # in log-likelihood, for the durations to be used


def fit_turns(
    angles: ArrayLike,
    *,
    durations: ArrayLike | None = None,
    groups: ArrayLike | None = None,
    counts: ArrayLike | None = None,
    measure: str = "angle",
    method: str = "likelihood",
    floor: float = 0.0,
    rho: float | None = None,
    resamples: int | None = None,
    seed: int = 0,
    progress: Progress | None = None,
) -> TurnFit:
    """Fit the turn model to turn angles, with 95% intervals, and rank it against its rivals.

    Parameters
    ----------
    angles : array_like
        Turn angles in radians, from 0 to π. With `counts`, they are the edges of a histogram's
        bins.
    durations : array_like, optional
        The duration of each turn, in s. Durations make the fit dynamic, so that it estimates D.
    groups : array_like, optional
        Each angle's track. Whole tracks are then resampled and held out.
    counts : array_like, optional
        The number of turns in each bin of a histogram.
    measure : {"angle", "sphere"}
        "angle" is the paper's P(ψ) ∝ exp(−U), and "sphere" is sin ψ · exp(−U).
    method : {"likelihood", "paper"}
        Maximum likelihood, or the paper's least squares on a histogram with Poisson counts.
    floor : float
        The smallest angle that could have been detected, in radians.
    rho : float, optional
        A value at which to hold ρ. The paper takes 1.
    resamples : int, optional
        The number of resamples: by default 1,000, or 100,000 for the paper's method.
    seed : int
        The seed of the resampling.
    progress : callable, optional
        It is called with the name of a stage, the work done and the total.

    Returns
    -------
    TurnFit
        The estimates, the ranking of the distributions, and any warnings.

    Raises
    ------
    InputError
        If an argument is out of range, fewer than 30 angles can be used, they fall into fewer than
        4 bins, or the paper's method does not converge.

    Examples
    --------
    >>> import runtumble as rt
    >>> model = rt.TurnModel.preset("tumble")
    >>> angles = model.stopped(5.0).sample(500, seed=1)  # simulated
    >>> fit = rt.fit_turns(angles, measure="sphere", resamples=20)
    >>> fit.angles, bool(0.4 < fit.model.x_s < 0.8)
    (500, True)
    """
    require_choice("measure", measure, MEASURES)
    require_choice("method", method, _DEFAULT_RESAMPLES)
    floor = number("floor, in radians,", floor, 0, np.radians(170))
    bounds = Bounds.around(None if rho is None else number("rho", rho, 1e-3, 1e4))
    resamples = _DEFAULT_RESAMPLES[method] if resamples is None else resamples
    resamples = whole_number("resamples", resamples, 2, _MOST_RESAMPLES[method])
    rng = np.random.default_rng(whole_number("seed", seed, 0, 2**64 - 1))

    warnings = []
    if method == "paper" and (durations is not None or groups is not None):
        warnings.append("The paper's method fits a histogram, so it ignores durations and tracks.")
        durations = groups = None
    if counts is None:
        usable = usable_angles(angles, durations, groups, floor, rng)
    elif durations is None and groups is None:
        usable = usable_histogram(angles, counts, floor, rng)
    else:
        raise InputError("A histogram has no durations or groups. Give the raw angles instead.")
    usable = replace(usable, warnings=(*usable.warnings, *warnings))
    return fit_usable(usable, measure, bounds, resamples, rng, method=method, progress=progress)


def fit_usable(
    usable: Usable,
    measure: str,
    bounds: Bounds,
    resamples: int,
    rng: Generator,
    *,
    method: str = "likelihood",
    progress: Progress | None = None,
) -> TurnFit:
    """Fit input that has been checked, rank the rivals, and add the warnings."""
    sample, warnings, mechanism = usable.sample, [], None
    # The paper's method needs the likelihood too: to start from, and to rank and test rivals.
    refits = resamples if method == "likelihood" else _DEFAULT_RESAMPLES["likelihood"]
    likelihood_fit = fit_stationary(
        sample.without_durations(), measure, bounds, refits, rng, progress
    )
    if sample.durations is not None:
        if progress:
            progress("Fitting angles to durations", 0, None)
        durations = sample.distortion.durations if sample.distortion else sample.durations
        dynamic = fit_dynamic(sample, durations, bounds, resamples, rng)
        mechanism = compare_mechanisms(dynamic, durations)
        if _durations_help(dynamic, likelihood_fit, measure):
            if measure != "sphere" and not sample.distortion:
                warnings.append(
                    "A fit that uses durations always has the measure 'sphere'. For the measure "
                    "'angle', leave the durations out (--columns duration=none)."
                )
            likelihood_fit, method, measure = dynamic, "dynamic", "sphere"
        else:
            warnings.append(NO_DYNAMICS)
    solution = likelihood_fit
    if method == "paper":
        solution = fit_least_squares(usable.histogram, measure, solution, resamples, rng, progress)

    if progress:
        progress("Ranking the distributions of turns", 0, None)
    if sample.distortion:
        solution = solution.widened(sample.distortion.inflation(sample.size))
    estimates = solution.estimates()
    fit = TurnFit(
        model=model_at(solution.best),
        law=_fitted_distribution(solution, measure),
        measure=measure,
        method=method,
        **{name: estimates.get(name) for name in PARAMETERS},
        unbounded=tuple(name for name, ends in solution.open_ends().items() if any(ends)),
        ranking=rank_distributions(
            likelihood_fit, _fitted_distribution(likelihood_fit, measure), rng
        ),
        histogram=usable.histogram,
        band=solution.band,
        floor=float(sample.edges[0]),
        resampled=usable.unit,
        resamples=resamples,
        failed_refits=resamples - len(solution.draws),
        warnings=(),
        mechanism=mechanism,
    )
    warnings += [
        *_ranking_warnings(fit),
        *_parameter_warnings(solution),
        *_method_warnings(fit),
    ]
    return replace(fit, warnings=(*usable.warnings, *warnings))


def _durations_help(dynamic: FittedModel, stationary: FittedModel, measure: str) -> bool:
    """Return whether the dynamic fit bounds D from above, and beats the stationary fit clearly."""
    sample = dynamic.sample
    family = sample.as_observed(stationary_family(sample.model_edges, measure))
    without = float(log_likelihood(sample.counts, family(stationary.best[None])[0][0]))
    gain = dynamic.log_likelihood() - without
    return not dynamic.open_ends()["D"][1] and gain > _LEAST_DYNAMIC_GAIN


def _ranking_warnings(fit: TurnFit) -> Iterator[str]:
    """Warn if a rival predicts better, or if the turn model fails its test."""
    best = fit.best
    if best.beats_turn_model:
        yield (
            f"A rival distribution, {best.name}, describes the angles better than the turn model "
            f"(cross-validated log-likelihood higher by {best.advantage:.3g} ± {best.error:.2g} "
            "per angle)."
        )
    if fit.goodness and fit.goodness.p_value < _SIGNIFICANCE:
        p = fit.goodness.p_value
        shown = "p ≤ 0.001" if p <= 0.001 else f"p = {p:g}"
        yield (
            f"The turn model fails the goodness-of-fit test ({shown}): "
            "its parameters describe the nearest curve, and not the angles' true distribution."
        )


def _parameter_warnings(solution: FittedModel) -> Iterator[str]:
    """Warn of each parameter that the data do not bound."""
    unidentified = solution.unidentified()
    ends = {name: sides for name, sides in solution.open_ends().items() if any(sides)}
    if unidentified:
        names = [name for name in PARAMETERS if name in unidentified]
        # Without a barrier, the limits of its steepness add nothing to the explanation.
        explaining = unidentified - {"delta"} if "x_s" in unidentified else unidentified
        causes = [name for name in ends if name in explaining] or ["x_s"]
        limits = [_LIMITING_CASES[n][side] for n in causes for side in (0, 1) if ends[n][side]]
        yield (
            f"Not identified, and so not given: {', '.join(names)}. "
            f"The data cannot rule out {' or '.join(limits)}."
        )
    for name, (_, above) in ends.items():
        if name not in unidentified:
            yield (
                f"{name} is not identified: the data bound it only from "
                f"{'below' if above else 'above'}, and cannot rule out "
                f"{_LIMITING_CASES[name][above]}."
            )


def _method_warnings(fit: TurnFit) -> Iterator[str]:
    """Warn of the detection floor, of an assumed time scale and of failed refits."""
    model = fit.model
    if (
        fit.delta
        and model.delta > _STEEP_DELTA
        and model.x_s < math.cos(fit.floor + _CLEAR_OF_FLOOR)
    ):
        cut_off = math.degrees(math.acos(model.x_s))
        yield (
            f"The fitted barrier is a steep cut-off near {cut_off:.0f}°. If the detector misses "
            "turns below that, delta and gamma describe the detector and are not identified: try "
            "`runtumble fit` with that angle as the floor (--floor-deg)."
        )
    if (below_floor := float(fit.best.law.cdf(fit.floor))) > 0.5:
        yield (
            f"The best distribution ({fit.best.name}) puts {below_floor:.0%} of turns below the "
            "floor. That part is extrapolated, so do not rely on its mean."
        )
    if fit.tau and not fit.D:
        yield "tau assumes D = 1/s, since angles alone carry no time scale."
    if fit.failed_refits:
        yield (
            f"{fit.failed_refits:,} of {fit.resamples:,} refits failed to converge, "
            "and are left out of the intervals."
        )


def _fitted_distribution(solution: FittedModel, measure: str) -> TurnLaw:
    """Return the fitted distribution of the angle, which for a dynamic fit is tabulated."""
    if solution.sample.durations is None:
        return StationaryLaw(model_at(solution.best), measure)
    edges = solution.sample.model_edges
    weights = solution.band.density * np.diff(edges)
    return TabulatedLaw(tuple(edges.tolist()), tuple(weights.tolist()))
