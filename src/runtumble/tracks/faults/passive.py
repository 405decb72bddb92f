"""Cells that do not swim: those at rest on the glass, and those that a flow carries."""

from dataclasses import dataclass

import numpy as np

from runtumble.aliases import Bools, Floats
from runtumble.tracks.faults.steps import Steps
from runtumble.tracks.geometry import frames_in, group_sums

CHORD = 0.15  # s
_SLOW = 0.2  # of the squared speed of the fastest cells
_STEADY = 1.5  # times the variance in velocity that noise and Brownian motion give
_EVEN = 0.004, 0.05  # bounds on that, as shares of the squared speed of the fastest cells
_ALIKE = 0.3  # of the velocity
_ALONG = 0.97  # a cosine
_LEAST_CELLS = 4


@dataclass(frozen=True, eq=False)
class Courses:
    """For each track, means over its chords."""

    velocity: Floats
    resting: Bools  # it is slow, and gets no farther than diffusion would take it
    seconds: Floats
    steady: Bools  # it moves, and its velocity varies no more than noise and diffusion make it


def courses_of(steps: Steps, most: int) -> Courses:
    """From at most so many chords."""
    tracks, positions = steps.tracks, steps.tracks.positions
    chord = frames_in(CHORD, tracks)
    first = steps.starts(max(chord, 2), most)
    track = tracks.track_index[first]
    counts = np.bincount(track, minlength=tracks.n_tracks)

    def mean(values: Floats) -> Floats:
        return group_sums(track, values, tracks.n_tracks) / np.maximum(counts, 1)

    velocity = (positions[first + chord] - positions[first]) * tracks.fps / chord
    away = positions[first] - positions[tracks.offsets[track]]
    spread = sum(mean(axis**2) - mean(axis) ** 2 for axis in away.T)
    squared = mean(np.sum(velocity**2, axis=1))
    frames = tracks.frame[tracks.offsets[1:] - 1] - tracks.frame[tracks.offsets[:-1]]
    fastest = np.quantile(squared[counts > 0], 0.98) if len(first) else 0.0
    confined = spread <= squared * chord * frames / (3 * tracks.fps**2)
    resting = (counts > 2) & (squared <= _SLOW * fastest) & confined
    means = np.column_stack([mean(axis) for axis in velocity.T])
    kinks = mean(np.sum((steps.vectors[first + 2] - steps.vectors[first + 1]) ** 2, axis=1))
    jitter = kinks * tracks.fps**2 / (3 * chord)  # the most that such kinks add to a chord
    allowed = np.clip(_STEADY * jitter, _EVEN[0] * fastest, _EVEN[1] * fastest)
    steady = (squared - np.sum(means**2, axis=1) < allowed) & (counts > 2) & ~resting
    return Courses(means, resting, frames / tracks.fps, steady & (frames >= tracks.fps))


def shared_velocity(courses: Courses) -> Floats | None:
    """That of the cells that only drift, if several move steadily and alike.

    Cells that swim straight are as steady, but go every way.
    """
    steady = courses.steady
    velocity, seconds = courses.velocity[steady], courses.seconds[steady]
    if len(velocity) < _LEAST_CELLS:
        return None
    # Of a sample of them, the one that most others keep pace with.
    leaders = velocity[:: len(velocity) // 100 + 1]
    apart = np.linalg.norm(leaders[:, None] - velocity, axis=2)
    alike = apart < _ALIKE * np.linalg.norm(leaders, axis=1, keepdims=True)
    members = alike[np.argmax(alike @ seconds)]
    if members.sum() < _LEAST_CELLS or seconds[members].sum() < 0.6 * seconds.sum():
        return None
    return np.average(velocity[members], axis=0, weights=seconds[members])


def in_step_with(flow: Floats, courses: Courses) -> Bools:
    """Cells that go steadily down the flow, faster or slower than it, as they do in a channel."""
    speed, steady = np.linalg.norm(courses.velocity, axis=1), courses.steady
    size = np.linalg.norm(flow)
    along = steady & (courses.velocity @ flow > _ALONG * speed * size) & (speed < 2 * size)
    return along & (along.sum() >= max(_LEAST_CELLS, 0.5 * steady.sum()))
