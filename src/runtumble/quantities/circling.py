"""Quantities of cells that swim in circles along a surface."""

import math

import numpy as np

from runtumble.aliases import Bools, Floats
from runtumble.quantities.ground_truth import GroundTruth, quotient
from runtumble.quantities.quantity import Quantity
from runtumble.quantities.sample import Sample, halves
from runtumble.tracks.geometry import frames_in, room
from runtumble.tracks.ratios import Sums, linearised

_CHORD = 0.1  # s, over which a heading is taken


def _turning(sample: Sample) -> tuple[Floats, Floats, Bools]:
    """Return each point's signed rate of turning (rad/s), its speed, and whether it is in a run."""
    tracks, reach = sample.tracks, frames_in(_CHORD, sample.tracks)
    position = tracks.positions[:, 0] + 1j * tracks.positions[:, 1]
    behind, ahead = position - np.roll(position, reach), np.roll(position, -reach) - position
    clear = sample.running & (np.minimum(*room(sample.events.offsets)) >= reach)
    per_second = tracks.fps / reach
    return np.angle(ahead * behind.conj()) * per_second, np.abs(ahead) * per_second, clear


def _rate(sample: Sample) -> Sums:
    """Measure the mean signed rate of turning in runs, in °/s."""
    rate, _, clear = _turning(sample)
    return sample.over_points(np.degrees(rate) * clear, clear)


def _squared_curvature(sample: Sample) -> Sums:
    """Measure the mean squared curvature, run by run.

    It is squared because a cell circles one way on the floor, and the other on the ceiling.
    """
    rate, speed, clear = _turning(sample)
    gap = frames_in(_CHORD, sample.tracks)
    early, late, size = halves(sample.events.offsets, rate, clear.astype(float), gap)
    # Weigh a run by the square of its length up to about a second, and beyond that by its length.
    size *= np.minimum(size, sample.tracks.fps)
    weight = sample.sum_events(size)
    columns = [sample.sum_events(early * late * size), weight, sample.sum_points(speed * clear)]
    return linearised(
        lambda squares, n, path, points: squares / n * (points / path) ** 2,
        [*columns, sample.sum_points(clear)],
        weight,
    )


def cells_circle(sample: Sample) -> bool:
    """Tell whether a typical run curves steadily through half a circle or more, beyond chance."""
    events = sample.events
    if sample.tracks.dims != 2 or events.tumble.all():
        return False
    curvature = _squared_curvature(sample).pooled()
    seconds = events.duration[~events.tumble]
    lengths = seconds * np.nan_to_num(events.speed[~events.tumble])
    usual = np.average(lengths, weights=seconds)
    return bool(curvature and curvature.estimate.low * usual**2 > math.pi**2)


def _true_radius(truth: GroundTruth) -> float:
    """Return the model cell's speed over its root-mean-square rate of circling."""
    cell = truth.scenario.swimmer
    rate = math.radians(math.hypot(cell.circling_deg, cell.circling_sd_deg))
    return quotient(cell.speed, rate)


CIRCLING = (
    Quantity(
        key="circling_radius",
        label="Circling radius",
        unit="{length}",
        meaning="The radius of the circle that a typical cell swims, whichever way it turns.",
        measure=_squared_curvature,
        read_true_value=_true_radius,
        applies=lambda sample: sample.planar,
        power=-0.5,
        without_tumbles="value",
    ),
    Quantity(
        key="circling_rate_deg",
        label="Circling rate",
        unit="°/s",
        meaning="The mean rate of turning during runs. It is positive if the cells turn from x "
        "towards y, which is clockwise in an image whose y axis points down.",
        measure=_rate,
        read_true_value=lambda truth: truth.scenario.swimmer.circling_deg,
        applies=lambda sample: sample.planar,
        scale="linear",
        least=-math.inf,
        without_tumbles="value",
    ),
)
