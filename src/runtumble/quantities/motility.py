"""Quantities of runs and tumbles: speed, times, angles and rotational diffusion."""

import math

import numpy as np

from runtumble.aliases import Bools, Floats
from runtumble.quantities.ground_truth import GroundTruth
from runtumble.quantities.quantity import Quantity
from runtumble.quantities.sample import Sample
from runtumble.tracks.geometry import bends, frames_in, room
from runtumble.tracks.patterns import LARGE_TURN
from runtumble.tracks.ratios import Sums, linearised

_HEADING_CHORD = 0.15  # s


def mean_speed(sample: Sample, runs: Bools) -> Sums:
    """Measure the mean speed over the time spent in the chosen runs."""
    return sample.event_mean(sample.events.speed, runs * sample.events.duration)


def mean_time(sample: Sample, chosen: Bools) -> Sums:
    """Measure the time spent in the chosen events, divided by the number that were seen to end.

    An event that is cut short adds its time but no ending. That gives the maximum-likelihood mean
    of exponential times, and the inverse of the rate of ending for any others.
    """
    return sample.over_events(chosen * sample.events.duration, chosen & sample.events.ended)


def mean_angle(sample: Sample, turns: Bools) -> Sums:
    """Measure the mean angle of the chosen turns, in degrees."""
    return sample.event_mean(np.degrees(sample.events.angle), turns)


def turn_frequency(sample: Sample, chosen: Bools) -> Sums:
    """Measure how many of the chosen turns are made in a second.

    A turn has an angle only if it lies wholly between a track's ends and gaps. So each segment
    counts for the time in which a turn could have begun and still ended within it.
    """
    events = sample.events
    counted = chosen & events.turns
    durations = np.sort(events.duration[counted]) if counted.any() else np.zeros(1)
    totals, left = np.append(0, np.cumsum(durations)), events.time_left

    def exposure(seconds: Floats) -> Floats:
        """Return for how long a turn can begin and still end within `seconds`, on average."""
        fitting = np.searchsorted(durations, seconds)
        return (fitting * seconds - totals[fitting]) / len(durations)

    return sample.over_events(counted, exposure(left) - exposure(left - events.duration))


def _tumble_bias(sample: Sample) -> Sums:
    events = sample.events
    return sample.over_events(events.tumble * events.duration, events.duration)


def _rotational_diffusion(sample: Sample) -> Sums:
    """Measure rotational diffusion by how the angle between two chords of a run grows with lag.

    Noise adds the same to the angle at both lags, and so drops out. Long chords count for more,
    since a cell that swims towards the camera shows no heading.
    """
    tracks, reach = sample.tracks, frames_in(_HEADING_CHORD, sample.tracks)
    clear = sample.running & (np.minimum(*room(sample.events.offsets)) > 2 * reach)
    columns = []
    for skip in (1, reach + 1):
        bend = bends(tracks, reach, skip)
        weight = clear * bend.behind * bend.ahead
        columns += [sample.sum_points(weight * bend.cosine), sample.sum_points(weight)]
    seconds = (tracks.dims - 1) * 2 * reach / tracks.fps

    def rate(near: float, near_weight: float, far: float, far_weight: float) -> float:
        return float(np.log(near / near_weight * far_weight / far) / seconds)

    return linearised(rate, columns, columns[1])


def _true_time(truth: GroundTruth, kind: str) -> float:
    """Return the simulated cells' mean duration of a run or of a tumble."""
    seconds, count = truth.time_in(kind)
    return seconds / count if count else math.nan


def _true_angle(truth: GroundTruth, least: float) -> float:
    """Return the mean, in degrees, of the true turns of at least `least` radians."""
    turns = truth.turns[truth.turns >= least]
    return math.degrees(turns.mean()) if len(turns) else math.nan


def _true_bias(truth: GroundTruth) -> float:
    running, tumbling = (truth.time_in(kind)[0] for kind in ("run", "tumble"))
    return tumbling / (running + tumbling)


def _true_frequency(truth: GroundTruth) -> float:
    """Return the simulated cells' number of large turns per second."""
    (running, _), (tumbling, tumbles) = (truth.time_in(kind) for kind in ("run", "tumble"))
    share = np.count_nonzero(truth.turns >= LARGE_TURN) / max(len(truth.turns), 1)
    return share * tumbles / (running + tumbling)


SPEED = Quantity(
    key="speed",
    label="Run speed",
    unit="{length}/s",
    meaning="The mean speed of the cells during runs.",
    measure=lambda sample: mean_speed(sample, ~sample.events.tumble),
    read_true_value=lambda truth: truth.scenario.swimmer.speed,
    without_tumbles="value",
)
RUN_TIME = Quantity(
    key="run_time",
    label="Run time",
    unit="s",
    meaning="The mean duration of a run. Any tumble ends a run, even one that hardly turns the "
    "cell.",
    measure=lambda sample: mean_time(sample, ~sample.events.tumble),
    read_true_value=lambda truth: _true_time(truth, "run"),
)
TUMBLE_TIME = Quantity(
    key="tumble_time",
    label="Tumble time",
    unit="s",
    meaning="The mean duration of a tumble.",
    measure=lambda sample: mean_time(sample, sample.events.tumble),
    read_true_value=lambda truth: _true_time(truth, "tumble"),
)
TURN_ANGLE = Quantity(
    key="turn_angle_deg",
    label="Turn angle",
    unit="°",
    meaning="The mean angle by which a tumble changes the cell's direction.",
    measure=lambda sample: mean_angle(sample, sample.events.turns),
    read_true_value=lambda truth: _true_angle(truth, 0),
    most=180,
)
LARGE_TURN_FREQUENCY = Quantity(
    key="large_turn_frequency",
    label="Large-turn frequency",
    unit="1/s",
    meaning="How many tumbles per second turn a cell by 35° or more.",
    measure=lambda sample: turn_frequency(sample, sample.large_turns),
    read_true_value=_true_frequency,
    without_tumbles="upper bound",
)
LARGE_TURN_ANGLE = Quantity(
    key="large_turn_angle_deg",
    label="Large-turn angle",
    unit="°",
    meaning="The mean angle of the tumbles that turn a cell by 35° or more.",
    measure=lambda sample: mean_angle(sample, sample.large_turns),
    read_true_value=lambda truth: _true_angle(truth, LARGE_TURN),
    least=35,
    most=180,
)
TUMBLE_BIAS = Quantity(
    key="tumble_bias",
    label="Tumble bias",
    unit="",
    meaning="The fraction of their time that the cells spend tumbling.",
    measure=_tumble_bias,
    read_true_value=_true_bias,
    most=1,
)
ROTATIONAL_DIFFUSION = Quantity(
    key="rotational_diffusion",
    label="Rotational diffusion",
    unit="rad²/s",
    meaning="How quickly a cell's direction wanders at random during a run.",
    measure=_rotational_diffusion,
    read_true_value=lambda truth: truth.scenario.swimmer.phases[0].rotational_diffusion,
    without_tumbles="value",
)

MOTILITY = (
    SPEED,
    RUN_TIME,
    TUMBLE_TIME,
    TURN_ANGLE,
    LARGE_TURN_FREQUENCY,
    LARGE_TURN_ANGLE,
    TUMBLE_BIAS,
    ROTATIONAL_DIFFUSION,
)
