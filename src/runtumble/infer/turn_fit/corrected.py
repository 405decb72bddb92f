"""The turn model and its rivals, fitted to the true turns behind the observed ones."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from runtumble.aliases import Floats, Ints
from runtumble.infer.turn_fit.angles import usable_angles
from runtumble.infer.turn_fit.distortion import Matches, distortion_of
from runtumble.infer.turn_fit.fit import fit_usable
from runtumble.infer.turn_fit.parameters import Bounds
from runtumble.infer.turn_fit.result import TurnFit
from runtumble.infer.turn_fit.sample import BinnedAngles, of_tracks

# Coarse enough for the simulated films to fill every cell.
_BINS, _CLASSES, _TRUE_CLASSES = 36, 8, 12
_LEAST_IN_A_BIN = 25
_RESAMPLES = 500


def corrected_fit(
    angles: Floats,
    durations: Floats | None,
    tracks: Ints,
    matches: Matches,
    *,
    measure: str,
    planar: bool,
    seed: int,
) -> TurnFit:
    """With the observed `durations` the fit is dynamic, if they tell enough about the angles."""
    rng = np.random.default_rng(seed)
    usable = usable_angles(angles, None, tracks, 0.0, rng)
    units = tracks if usable.unit == "tracks" else np.arange(len(angles))
    sample = _sample(
        angles, durations, np.unique(units, return_inverse=True)[1], matches, planar, rng
    )
    return fit_usable(replace(usable, sample=sample), measure, Bounds.around(None), _RESAMPLES, rng)


def _sample(
    angles: Floats,
    durations: Floats | None,
    units: Ints,
    matches: Matches,
    planar: bool,
    rng: Generator,
) -> BinnedAngles:
    real, found = np.isfinite(matches.true_angle), np.isfinite(matches.seen_angle)
    edges, true_edges = _edges(matches.seen_angle[found]), _edges(matches.true_angle[real])
    cuts = true_cuts = np.empty(0)
    classes, means = np.zeros(len(angles), dtype=np.int64), None
    if durations is not None:
        cuts = _cuts(durations, _CLASSES)
        true_cuts = _cuts(matches.true_duration[real], _TRUE_CLASSES)
        classes = np.searchsorted(cuts, durations)
        means = np.bincount(classes, durations) / np.bincount(classes)
    cells = classes * (len(edges) - 1) + np.searchsorted(edges[1:-1], angles, side="right")
    table = of_tracks(cells, units, (len(cuts) + 1, len(edges) - 1), rng)
    distortion = distortion_of(matches, true_edges, true_cuts, edges, cuts, planar)
    return BinnedAngles(edges, table, means, distortion)


def _edges(angles: Floats) -> Floats:
    """Even bins, joined where they would be nearly empty."""
    even = np.linspace(0, np.pi, _BINS + 1)
    kept, below = [0], np.searchsorted(np.sort(angles), even)
    for k in range(1, _BINS):
        if min(below[k] - below[kept[-1]], len(angles) - below[k]) >= _LEAST_IN_A_BIN:
            kept.append(k)
    return even[[*kept, _BINS]]


def _cuts(durations: Floats, classes: int) -> Floats:
    """Between classes of like size. Each lies midway between two values, which may be frames."""
    values = np.unique(durations.round(9))
    levels = np.quantile(durations.round(9), np.arange(1, classes) / classes, method="lower")
    below = np.unique(np.searchsorted(values, levels))
    below = below[below < len(values) - 1]
    return (values[below] + values[below + 1]) / 2
