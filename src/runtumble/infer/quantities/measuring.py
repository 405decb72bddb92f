"""The observed value of every quantity that applies, for a whole film and for each replicate."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import gammaincinv

from runtumble.aliases import Ints
from runtumble.estimate import Estimate
from runtumble.infer.calibration.truth import Truth
from runtumble.infer.quantities.quantity import Quantity
from runtumble.infer.quantities.registry import QUANTITIES
from runtumble.infer.quantities.sample import FEW_TRACKS, Sample
from runtumble.infer.quantities.sums import Sums
from runtumble.tracks.geometry import group_sums

Estimates = dict[str, Estimate]  # by key; what has no value is left out


@dataclass(frozen=True, eq=False)
class Observed:
    estimates: Estimates
    replicates: tuple[Estimates, ...]  # of each source, if there are several
    pooling: dict[str, Any]  # by key, what a comparison needs: see `pooling_of`


def applicable(sample: Sample) -> list[Quantity]:
    """With no swimmers, there is only their share to tell."""
    return [
        quantity
        for quantity in QUANTITIES.values()
        if (sample.tracks.n_tracks or quantity.scale == "share") and quantity.applies(sample)
    ]


def true_values(truth: Truth, keys: Iterable[str]) -> dict[str, float]:
    """Those of the quantities that can be read off this swimmer."""
    readers = {key: QUANTITIES[key].of_swimmer for key in keys if key in QUANTITIES}
    values = {key: float(read(truth)) for key, read in readers.items() if read}
    return {key: value for key, value in values.items() if np.isfinite(value)}


def measure_all(sample: Sample, *, tumbles: bool = True) -> Observed:
    """`tumbles` is false if they are too few, or cannot be told from noise."""
    tracks, sources = sample.tracks, len(sample.tracks.sources)
    observed = Observed({}, tuple({} for _ in range(sources)) if sources > 1 else (), {})
    stretched = replace(sample, in_stretches=True) if tracks.n_tracks < FEW_TRACKS else None
    for quantity in applicable(sample):
        if not tumbles and quantity.without_tumbles == "nothing":
            continue
        sums, key = quantity.measure(sample), quantity.key
        whole = _estimate(quantity, quantity.measure(stretched) if stretched else sums, tumbles)
        if not whole:
            continue
        source = tracks.source_index if sums.source is None else sums.source
        observed.estimates[key], observed.pooling[key] = whole, pooling_of(sums, source, sources)
        members = np.split(np.argsort(source, kind="stable"), _ends(source, sources))
        for replicate, chosen in zip(observed.replicates, members, strict=False):
            if estimate := _estimate(quantity, sums.select(chosen), tumbles):
                replicate[key] = estimate
    return observed


def pooling_of(sums: Sums, source: Ints, sources: int) -> dict[str, Any]:
    """Each replicate's two totals, and the mean, variance and degrees of freedom over tracks."""
    mean = sums.pooled()
    return {
        "top": group_sums(source, sums.top, sources).tolist(),
        "bottom": group_sums(source, sums.bottom, sources).tolist(),
        "tracks": mean and [mean.value, mean.variance, mean.freedom],
    }


def _ends(source: Ints, sources: int) -> Ints:
    return np.cumsum(np.bincount(source, minlength=sources))[:-1]


def _estimate(quantity: Quantity, sums: Sums, tumbles: bool) -> Estimate | None:
    estimate, count, seconds = quantity.estimate(sums.pooled()), sums.top.sum(), sums.bottom.sum()
    if quantity.without_tumbles != "upper bound" or (tumbles and count) or not seconds:
        return estimate
    # Any of those counted may be false, so only Poisson's upper limit stands.
    limit = float(gammaincinv(count + 1, 0.975) / seconds)
    return Estimate(float(count / seconds), 0.0, limit)
