"""Judging from a few frames what a swimming cell is like, unmisled by whatever else changes."""

import math

import numpy as np
from scipy.spatial import KDTree

from runtumble.aliases import Floats
from runtumble.tracking.background import Stretch, changes_at

SURVEYED_PIXELS = 2_000_000
_RARELY = 0.1  # of the samples
_RESTLESS_REACH = 16  # pixels


def surveyed(stretch: Stretch) -> range:
    """A few of a stretch's samples, and more of them if they are small."""
    count = min(max(SURVEYED_PIXELS // stretch.background.size, 3), 8)
    return range(len(stretch.samples))[:: -max(len(stretch.samples) // count, 1)][:count]


def swimming(stretch: Stretch, sample: int, found: Floats) -> Floats:
    """Of rows of x, y, a shape and a contrast, those of the things that pass by, if enough do.

    What a swimmer shows at a place is rare there. That does not hold for a clock burnt into the
    picture, a tethered cell, or the edge of shaking dirt.
    """
    largest = np.array(stretch.background.shape[::-1]) - 2
    x, y = np.clip(np.rint(found[:, :2]), 1, largest).astype(int).T
    changes = changes_at(stretch, x, y)
    here = changes[sample]
    rare = (changes > 0.5 * here).sum(axis=0) <= 1 + _RARELY * len(changes)
    # A hot pixel, or one photon, is rare too.
    alone = stretch._replace(samples=[stretch.samples[sample]], lights=stretch.lights[[sample]])
    around = ((x - 1, y), (x + 1, y), (x, y - 1), (x, y + 1))
    broad = np.sum([changes_at(alone, *place)[0] for place in around], axis=0) > 0.6 * here
    found, rare = found[broad], rare[broad]
    # So is a stroke of one digit, but it lies among others that are not.
    one, other = KDTree(found[:, :2]).query_pairs(_RESTLESS_REACH, output_type="ndarray").T
    alike = np.abs(np.log(np.abs(found[one, 3] / found[other, 3]))) < math.log(2)
    mixed = alike & (rare[one] != rare[other])
    rare[one[mixed]] = rare[other[mixed]] = False
    return found[rare] if rare.sum() > 0.1 * len(found) else found


def votes(contrast: Floats) -> Floats:
    """Cells in focus outvote the many faint ones, but one bubble does not outvote the cells."""
    return np.minimum(contrast**2, np.quantile(contrast**2, 0.9, method="lower"))


def weighted_median(values: Floats, weights: Floats) -> float:
    return float(np.quantile(values, 0.5, weights=weights, method="inverted_cdf"))


def typical(contrast: Floats) -> float:
    """The contrast of a cell in focus."""
    return weighted_median(contrast, votes(contrast)) if len(contrast) else 0.0
