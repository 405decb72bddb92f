"""The result of fitting turn angles, and its summary and curves as plain data."""

from collections.abc import Collection, Mapping
from dataclasses import asdict, dataclass, fields
from typing import Any

import numpy as np

from runtumble.estimate import Estimate, as_json, curve_as_json
from runtumble.turns.distributions import TurnLaw
from runtumble.turns.fitting.binning import Histogram
from runtumble.turns.fitting.dynamic import Mechanism
from runtumble.turns.fitting.estimates import Band
from runtumble.turns.fitting.ranking import TURN_MODEL, GoodnessOfFit, RankedLaw
from runtumble.turns.model import TurnModel

PARAMETERS = ("rho", "gamma", "delta", "beta", "x_s", "tau", "D")
_PER_DEGREE = np.pi / 180
_FOLLOWS_FROM = {"gamma": {"delta", "x_s"}, "beta": {"delta", "x_s"}, "tau": set(PARAMETERS)}
_WIDEST_SPAN = 1000  # an interval's high end over its low end


@dataclass(frozen=True, repr=False, eq=False)
class TurnFit:
    """The turn model fitted to angles, and how it compares with rival distributions.

    `fit_turns` returns one. An estimate is None where the data do not bound it, and a warning says
    why.

    Attributes
    ----------
    model : TurnModel
        The model that fits best.
    law : TurnLaw
        Its distribution of the angle. In a dynamic fit this is over the observed durations, and
        above the floor.
    measure : {"angle", "sphere"}
        The measure of the fit.
    method : {"likelihood", "dynamic", "paper"}
        The method of the fit.
    rho, gamma, delta, beta, x_s : Estimate or None
        The model's parameters, with 95% intervals.
    tau : Estimate or None
        The characteristic time, in s. It is for D = 1/s unless the fit is dynamic.
    D : Estimate or None
        The noise, in 1/s. Only a dynamic fit gives it.
    unbounded : tuple of str
        The parameters that the data leave open on one side or both.
    ranking : tuple of RankedLaw
        The turn model and its rivals, best first.
    resamples, failed_refits : int
        The number of resamples, and of those whose fit did not converge.
    warnings : tuple of str
        What a reader of the fit must know.
    mechanism : Mechanism or None
        The comparison with rotational diffusion, if there were durations.

    Examples
    --------
    >>> import runtumble as rt
    >>> model = rt.TurnModel.preset("tumble")
    >>> angles = model.stopped(5.0).sample(500, seed=1)  # simulated
    >>> fit = rt.fit_turns(angles, measure="sphere", resamples=20)
    >>> fit.angles, fit.method, fit.D
    (500, 'likelihood', None)
    """

    model: TurnModel
    law: TurnLaw
    measure: str
    method: str
    rho: Estimate | None
    gamma: Estimate | None
    delta: Estimate | None
    beta: Estimate | None
    x_s: Estimate | None
    tau: Estimate | None
    D: Estimate | None
    unbounded: tuple[str, ...]
    ranking: tuple[RankedLaw, ...]
    histogram: Histogram
    band: Band
    floor: float
    resampled: str
    resamples: int
    failed_refits: int
    warnings: tuple[str, ...]
    mechanism: Mechanism | None = None

    @property
    def angles(self) -> int:
        """The number of angles that were fitted."""
        return round(self.histogram.counts.sum())

    @property
    def goodness(self) -> GoodnessOfFit | None:
        """The turn model's goodness of fit, or None if there are too few bins for a test."""
        return next(entry for entry in self.ranking if entry.name == TURN_MODEL).goodness

    @property
    def best_rival(self) -> RankedLaw:
        """The rival that predicts held-out angles best, whether or not it beats the turn model."""
        return next(entry for entry in self.ranking if entry.name != TURN_MODEL)

    @property
    def best(self) -> RankedLaw:
        """The best of the rivals that beat the turn model by more than chance, else the model."""
        return next(e for e in self.ranking if e.name == TURN_MODEL or e.beats_turn_model)

    @property
    def estimates(self) -> dict[str, Estimate | None]:
        """The estimate of each parameter, by name."""
        return {name: getattr(self, name) for name in PARAMETERS}

    def summary(self) -> dict[str, Any]:
        """Return the fit as plain data.

        Returns
        -------
        dict
            The "fit" object of summary.json, with angles in degrees.
        """
        return {
            "measure": self.measure,
            **{name: as_json(estimate) for name, estimate in self.estimates.items()},
            "method": self.method,
            "angles": self.angles,
            "floor_deg": round(float(np.degrees(self.floor)), 9),
            "resampled": self.resampled,
            "resamples": self.resamples,
            "failed_refits": self.failed_refits,
            "unbounded": list(self.unbounded),
            "model": asdict(self.model),
            "goodness_of_fit": self.goodness and asdict(self.goodness),
            "mechanism": self.mechanism and asdict(self.mechanism),
            "best_law": self.best.name,
            "laws": [_ranking_summary(entry) for entry in self.ranking],
        }

    def __repr__(self) -> str:
        lines = [f"TurnFit of {self.angles:,} angles ({self.method}, measure {self.measure!r})"]
        lines += [
            f"  {name:<6}{x}" for name, x in identified(self.estimates, self.unbounded).items()
        ]
        lines.append(f"  best distribution: {self.best.name}")
        return "\n".join(lines + [f"  warning: {warning}" for warning in self.warnings])


def identified(
    estimates: Mapping[str, Estimate | None], unbounded: Collection[str]
) -> dict[str, Estimate]:
    """Return the estimates that mean something to a reader. The others get no number.

    One is left out if the data leave it, or a parameter that it follows from, open on either side,
    or if its interval spans orders of magnitude.
    """
    return {
        name: estimate
        for name, estimate in estimates.items()
        if estimate
        and not {name, *_FOLLOWS_FROM.get(name, ())} & set(unbounded)
        and not (name != "beta" and estimate.high > _WIDEST_SPAN * estimate.low)
    }


def turn_curves(fit: TurnFit) -> dict[str, Any]:
    """Return what the figure of a fit shows, with angles in degrees and densities per degree."""
    histogram, band, rival = fit.histogram, fit.band, fit.best_rival
    # The histogram holds only what lies above the floor, so the rival is scaled to that part.
    above_floor = max(1 - float(rival.law.cdf(fit.floor)), 1e-12)
    return {
        "angles": int(fit.angles),
        "measure": fit.measure,
        "floor_deg": float(np.degrees(fit.floor)),
        "edges_deg": curve_as_json(np.degrees(histogram.edges)),
        "data": curve_as_json(histogram.density * _PER_DEGREE),
        "x_deg": curve_as_json(np.degrees(band.angles)),
        "model": curve_as_json(band.density * _PER_DEGREE),
        "low": curve_as_json(band.low * _PER_DEGREE),
        "high": curve_as_json(band.high * _PER_DEGREE),
        "rival": curve_as_json(rival.law.pdf(band.angles) / above_floor * _PER_DEGREE),
        "rival_name": rival.name,
        "rival_wins": bool(rival.beats_turn_model),
        "warnings": list(fit.warnings),
    }


def _ranking_summary(entry: RankedLaw) -> dict[str, Any]:
    """Return one entry of the ranking as plain data."""
    return {
        "name": entry.name,
        "held_out": entry.held_out,
        "advantage": entry.advantage,
        "error": entry.error,
        "p_value": entry.goodness and entry.goodness.p_value,
        "mean_deg": float(np.degrees(entry.law.mean)),
        "sd_deg": float(np.degrees(entry.law.sd)),
        "parameters": None if entry.name == TURN_MODEL else _parameters(entry.law),
    }


def _parameters(distribution: Any) -> dict[str, Any]:
    """Return a distribution's fields, with its angles in degrees."""
    described: dict[str, Any] = {}
    for field in fields(distribution):
        name, value = field.name, getattr(distribution, field.name)
        if name == "laws":
            described[name] = [_parameters(part) for part in value]
        elif name in ("mean", "sd", "centre", "width", "scale", "location"):
            described[f"{name}_deg"] = float(np.degrees(value))
        else:
            described[name] = list(value) if name == "weights" else value
    return described
