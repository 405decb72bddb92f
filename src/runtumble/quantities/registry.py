"""Every quantity, by family and by its key in summary.json, and the measurement of them all."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import gammaincinv

from runtumble.aliases import Ints
from runtumble.estimate import Estimate, as_json
from runtumble.quantities.chemotaxis import CHEMOTAXIS
from runtumble.quantities.circling import CIRCLING
from runtumble.quantities.ground_truth import GroundTruth
from runtumble.quantities.individuality import INDIVIDUALITY
from runtumble.quantities.motility import MOTILITY
from runtumble.quantities.quantity import Quantity
from runtumble.quantities.reversals import REVERSALS
from runtumble.quantities.sample import FEW_TRACKS, Sample
from runtumble.quantities.spreading import TRANSPORT
from runtumble.tracks.geometry import group_sums
from runtumble.tracks.ratios import Sums

FAMILIES: dict[str, tuple[Quantity, ...]] = {
    "Runs and tumbles": MOTILITY,
    "Chemotaxis": CHEMOTAXIS,
    "Reversals and flicks": REVERSALS,
    "Circling": CIRCLING,
    "Transport": TRANSPORT,
    "Differences between cells": INDIVIDUALITY,
}
QUANTITIES = {quantity.key: quantity for family in FAMILIES.values() for quantity in family}

# What a recording determines best, and what an assay is made for. These are shown first.
_LEADING = (
    "speed",
    "large_turn_frequency",
    "large_turn_angle_deg",
    "tumble_bias",
    "drift",
    "run_time_up",
    "run_time_down",
    "run_time_forward",
    "run_time_backward",
    "circling_radius",
)
MEANS = ("run_time", "tumble_time", "turn_angle_deg")  # customary, and shown next

Estimates = dict[str, Estimate]  # by key; what has no value is left out


def leading(known: Collection[str]) -> list[str]:
    """Return the keys to show first, of those that have a value. The speed is always shown."""
    keys = [key for key in _LEADING if key in known or key == "speed"]
    # Cells that never tumble still diffuse, and cells that do not swim can still be counted.
    substitutes = {"rotational_diffusion": "run_time", "swimming_share": "speed"}
    return keys + [key for key, usual in substitutes.items() if key in known and usual not in known]


def shown_first(known: Collection[str]) -> list[str]:
    """Return the leading keys, then those of run time, tumble time and turn angle if known."""
    return [*leading(known), *(key for key in MEANS if key in known)]


@dataclass(frozen=True, eq=False)
class Observed:
    """The observed value of every quantity that applies, in all and for each replicate."""

    estimates: Estimates
    replicates: tuple[Estimates, ...]  # of each input file, if there are several
    pooling: dict[str, Any]  # by key, what a comparison needs: see `pooling_of`


def applicable(sample: Sample) -> list[Quantity]:
    """Return the quantities that apply. If no cell swims, only the motile fraction can."""
    return [
        quantity
        for quantity in QUANTITIES.values()
        if (sample.tracks.n_tracks or quantity.scale == "share") and quantity.applies(sample)
    ]


def true_values(truth: GroundTruth, keys: Iterable[str]) -> dict[str, float]:
    """Return the true values of those of the quantities that the model cell has."""
    readers = {key: QUANTITIES[key].read_true_value for key in keys if key in QUANTITIES}
    values = {key: float(read(truth)) for key, read in readers.items() if read}
    return {key: value for key, value in values.items() if np.isfinite(value)}


def measure_all(
    sample: Sample, *, tumbles: bool = True, keys: Collection[str] | None = None
) -> Observed:
    """Measure every quantity that applies to the sample.

    `tumbles` is false if they are too few, or cannot be told from noise. With `keys`, only those
    are measured, and not for each replicate.
    """
    tracks, sources = sample.tracks, len(sample.tracks.sources)
    observed = Observed({}, (), {})
    stretched = replace(sample, in_stretches=True) if tracks.n_tracks < FEW_TRACKS else None
    for quantity in applicable(sample):
        unwanted = keys is not None and quantity.key not in keys
        if unwanted or (not tumbles and quantity.without_tumbles == "nothing"):
            continue
        sums, key = quantity.measure(sample), quantity.key
        whole = _estimate(quantity, quantity.measure(stretched) if stretched else sums, tumbles)
        if not whole:
            continue
        source = tracks.source_index if sums.source is None else sums.source
        observed.estimates[key], observed.pooling[key] = whole, pooling_of(sums, source, sources)
    if sources == 1 or keys is not None:
        return observed
    # Each replicate is measured alone, since its part of the pooled sums depends on the others.
    alone = (measure_all(part, tumbles=tumbles).estimates for part in sample.replicates())
    replicates = tuple({k: x for k, x in own.items() if k in observed.estimates} for own in alone)
    return replace(observed, replicates=replicates)


def stored_means(estimates: Mapping[str, Estimate]) -> dict[str, dict[str, float] | None]:
    """Return the key of every quantity as summary.json stores it, with null for no value."""
    return {key: as_json(estimates.get(key)) for key in QUANTITIES}


def pooling_of(sums: Sums, source: Ints, sources: int) -> dict[str, Any]:
    """Return what a comparison needs of one quantity.

    That is each replicate's numerator and denominator, and the mean over tracks with its variance
    and degrees of freedom.
    """
    mean = sums.pooled()
    return {
        "top": group_sums(source, sums.top, sources).tolist(),
        "bottom": group_sums(source, sums.bottom, sources).tolist(),
        "tracks": mean and [mean.value, mean.variance, mean.freedom],
    }


def _estimate(quantity: Quantity, sums: Sums, tumbles: bool) -> Estimate | None:
    """Return a quantity's estimate, or an upper bound for a rate whose events are in doubt."""
    estimate, count, seconds = quantity.estimate(sums.pooled()), sums.top.sum(), sums.bottom.sum()
    if quantity.without_tumbles != "upper bound" or (tumbles and count) or not seconds:
        return estimate
    # Any of those counted may be false, so only Poisson's upper limit stands.
    limit = float(gammaincinv(count + 1, 0.975) / seconds)
    return Estimate(float(count / seconds), 0.0, limit)
