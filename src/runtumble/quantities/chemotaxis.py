"""Quantities along a gradient: the drift, and the run times up and down."""

import math
from functools import partial

import numpy as np

from runtumble.aliases import Floats
from runtumble.quantities.ground_truth import GroundTruth, durations, ended, quotient
from runtumble.quantities.quantity import Quantity
from runtumble.quantities.sample import Sample
from runtumble.tracks.geometry import ratio, room
from runtumble.tracks.ratios import Sums

_ANGLE_SECTORS = 6  # of the angle to the gradient


def velocity_along(sample: Sample, direction: Floats) -> Sums:
    """Measure the mean velocity over all steps of one frame, in runs and tumbles alike."""
    tracks = sample.tracks
    stepped = room(tracks.segment_offsets)[0] > 0
    steps = np.diff(tracks.positions @ direction, prepend=0)
    return sample.over_points(steps * stepped, stepped / tracks.fps)


def tumble_rates(sample: Sample) -> tuple[Floats, list[Sums]]:
    """Measure the tumble rate in sectors of the angle between heading and gradient.

    The sectors' edges come first, in degrees.
    """
    lengths = np.linalg.norm(sample.headings, axis=1)
    cosine = np.clip(ratio(sample.headings @ _gradient(sample), lengths), -1, 1)
    edges = np.linspace(0, 180, _ANGLE_SECTORS + 1)
    sector = np.digitize(np.degrees(np.arccos(cosine)), edges[1:-1])
    within = (sample.running & (lengths > 0) & (sector == k) for k in range(_ANGLE_SECTORS))
    return edges, [sample.over_points(w & sample.run_endings, w * sample.seconds) for w in within]


def _gradient(sample: Sample) -> Floats:
    assert sample.gradient is not None
    return sample.gradient


def _run_time(sign: int, sample: Sample) -> Sums:
    """Measure the time run up (+1) or down (−1) the gradient, per tumble that ends such a run."""
    chosen = sample.running & (sample.headings @ (sign * _gradient(sample)) > 0)
    return sample.over_points(chosen * sample.seconds, chosen & sample.run_endings)


def _true_run_time(sign: int, truth: GroundTruth) -> float:
    """Return the simulated cells' run time up (+1) or down (−1) the gradient."""
    if truth.gradient is None:
        return math.nan
    runs, ends = truth.events["is_run"], ended(truth)
    first, last = (
        truth.events[name][:, : len(truth.gradient)] @ (sign * truth.gradient)
        for name in ("heading", "end_heading")
    )
    # A run that starts up the gradient and ends down it is taken to turn at a steady rate.
    share = ratio(np.maximum(first, 0) + np.maximum(last, 0), np.abs(first) + np.abs(last))
    seconds = np.nansum((share * durations(truth))[runs])
    return quotient(seconds, np.count_nonzero(runs & ends & (last > 0)))


def _true_drift(truth: GroundTruth) -> float:
    """Return the simulated cells' mean velocity up the gradient."""
    if truth.gradient is None:
        return math.nan
    moved = (truth.positions[:, -1] - truth.positions[:, 0]).mean(axis=0)
    along = moved @ truth.gradient
    return float(along * truth.fps / (truth.positions.shape[1] - 1))


def _has_gradient(sample: Sample) -> bool:
    return sample.gradient is not None


CHEMOTAXIS = (
    Quantity(
        key="drift",
        label="Drift up the gradient",
        unit="{length}/s",
        meaning="The mean velocity of the swimming cells towards more attractant. It is negative "
        "if they move away from it.",
        measure=lambda sample: velocity_along(sample, _gradient(sample)),
        read_true_value=_true_drift,
        undistorted=True,
        applies=_has_gradient,
        scale="linear",
        least=-math.inf,
        without_tumbles="value",
    ),
    *(
        Quantity(
            key=f"run_time_{way}",
            label=f"Run time {way}",
            unit="s",
            meaning=f"The mean duration of a run while the cell heads {way} the gradient.",
            measure=partial(_run_time, sign),
            read_true_value=partial(_true_run_time, sign),
            applies=_has_gradient,
        )
        for way, sign in (("up", 1), ("down", -1))
    ),
)
