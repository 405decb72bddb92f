"""What the figures show, as short lists of numbers that can be stored and drawn later."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from runtumble.infer.checks import Check
from runtumble.infer.quantities.chemotaxis import tumble_rates
from runtumble.infer.quantities.sample import FEW_TRACKS, Sample
from runtumble.infer.turn_fit.result import TurnFit

_PER_DEGREE = np.pi / 180


def short(curve: ArrayLike) -> list[float]:
    return [float(f"{value:.6g}") for value in np.nan_to_num(np.asarray(curve), posinf=0)]


def check_curves(check: Check) -> dict[str, Any]:
    return {key: short(getattr(check, key)) for key in ("x", "data", "error", "swimmer")}


def tumble_rate_curves(sample: Sample) -> dict[str, Any]:
    """The rate of tumbling against the angle to the gradient, where it can be told."""
    edges, sectors = tumble_rates(replace(sample, in_stretches=sample.tracks.n_tracks < FEW_TRACKS))
    centres, means = (edges[1:] + edges[:-1]) / 2, [sums.pooled() for sums in sectors]
    return {
        "x": short([x for x, mean in zip(centres, means, strict=True) if mean]),
        "data": short([mean.value for mean in means if mean]),
        "error": short([mean.variance**0.5 for mean in means if mean]),
        "mean": float(sum(s.top.sum() for s in sectors) / sum(s.bottom.sum() for s in sectors)),
    }


def turn_curves(fit: TurnFit) -> dict[str, Any]:
    """Angles in degrees and densities per degree, and the words of the legend."""
    histogram, band, rival = fit.histogram, fit.band, fit.best_rival
    # The histogram holds only what lies above the floor, so the rival is scaled to that part.
    seen = max(1 - float(rival.law.cdf(fit.floor)), 1e-12)
    return {
        "angles": int(fit.angles),
        "measure": fit.measure,
        "floor_deg": float(np.degrees(fit.floor)),
        "edges_deg": short(np.degrees(histogram.edges)),
        "data": short(histogram.density * _PER_DEGREE),
        "x_deg": short(np.degrees(band.angles)),
        "model": short(band.density * _PER_DEGREE),
        "low": short(band.low * _PER_DEGREE),
        "high": short(band.high * _PER_DEGREE),
        "rival": short(rival.law.pdf(band.angles) / seen * _PER_DEGREE),
        "rival_name": rival.name,
        "rival_wins": bool(rival.beats_turn_model),
        "warnings": list(fit.warnings),
    }
