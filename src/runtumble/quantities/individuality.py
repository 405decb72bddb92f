"""How much cells differ from each other, beyond what the noise of short tracks would give."""

import numpy as np

from runtumble.quantities.ground_truth import GroundTruth, quotient
from runtumble.quantities.quantity import Quantity
from runtumble.quantities.sample import Sample, Values, halves
from runtumble.tracks.geometry import frames_in
from runtumble.tracks.ratios import Sums, linearised

_CHORD = 0.1  # s, over which a speed is taken
# This much is left out either side of a track's middle. A tumble or a chord that lay across it
# would count in both halves, and make identical cells seem to differ.
_GAP = 0.15  # s
_LEAST_TRACKS = 15


def _squared_cv(sample: Sample, values: Values, weights: Values) -> Sums:
    """Measure a squared coefficient of variation between cells.

    It is the covariance between the two halves of a track, over the squared mean.
    """
    early, late, weight = halves(
        sample.tracks.offsets,
        np.asarray(values, float),
        np.asarray(weights, float),
        frames_in(_GAP, sample.tracks),
    )
    # The mean comes from the same cells, which takes this share off the covariance.
    kept = 1 - (weight**2).sum() / max(weight.sum() ** 2, 1e-300)
    return linearised(
        lambda both, a, b, n: (both * n / (a * b) - 1) / kept,
        [early * late * weight, early * weight, late * weight, weight],
        weight,
    )


def _squared_speed_cv(sample: Sample) -> Sums:
    """Measure the squared coefficient of variation of the cells' run speeds."""
    return _squared_cv(sample, *sample.run_speeds(_CHORD))


def _true_bias_cv(truth: GroundTruth) -> float:
    """Return the coefficient of variation of the simulated cells' tumble bias, also by halves.

    A rate that wanders counts as far as it lasts from one half to the other.
    """
    cell, start, end = (
        truth.events[name][~truth.events["is_run"]] for name in ("cell", "start", "end")
    )
    middle = truth.events["end"].max() / 2
    early, late = (
        np.bincount(cell, side(end, middle) - side(start, middle), len(truth.positions))
        for side in (np.minimum, np.maximum)
    )
    square = quotient(np.mean(early * late), early.mean() * late.mean()) - 1
    return float(np.sqrt(np.maximum(square, 0)))


def _has_many_cells(sample: Sample) -> bool:
    return sample.tracks.n_tracks >= _LEAST_TRACKS


INDIVIDUALITY = (
    Quantity(
        key="speed_cv",
        label="Spread of speed",
        unit="",
        meaning="How much the cells differ in run speed: the standard deviation between cells, "
        "divided by the mean.",
        measure=_squared_speed_cv,
        read_true_value=lambda truth: truth.scenario.swimmer.speed_cv,
        applies=_has_many_cells,
        scale="linear",
        power=0.5,
        without_tumbles="value",
    ),
    Quantity(
        key="tumble_bias_cv",
        label="Spread of tumble bias",
        unit="",
        meaning="How much the cells differ in tumble bias: the standard deviation between cells, "
        "divided by the mean. The observed value is too high, because tumbles are easier to see in "
        "some tracks than in others.",
        measure=lambda sample: _squared_cv(sample, ~sample.running, sample.seconds),
        read_true_value=_true_bias_cv,
        applies=_has_many_cells,
        scale="linear",
        power=0.5,
    ),
)
