"""Cells that do not swim: those at rest on the glass, and those that a flow carries."""

from dataclasses import dataclass

import numpy as np

from runtumble.aliases import Bools, Floats
from runtumble.tracks.faults.steps import Steps
from runtumble.tracks.geometry import frames_in, group_sums

CHORD = 0.15  # s
_SLOW = 0.2  # of the squared speed of the fastest cells
_STEADY = 2.0  # times the scatter in velocity that noise and Brownian motion give
_EVEN = 0.05  # of the squared speed of the faster cells; in a slow film, kinks are not all noise
_ALIKE = 0.3  # of the velocity
_ALONG = 0.97  # a cosine
_LEAST_CELLS = 4


@dataclass(frozen=True, eq=False)
class Courses:
    """For each track, means over its chords."""

    velocity: Floats
    squared_speed: Floats
    resting: Bools  # it is slow, and gets no farther than diffusion would take it
    seconds: Floats
    judged: Bools  # it has enough chords in the sample


def courses_of(steps: Steps, most: int) -> Courses:
    """From at most so many chords."""
    tracks, positions = steps.tracks, steps.tracks.positions
    chord = frames_in(CHORD, tracks)
    first = steps.starts(chord, most)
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
    return Courses(means, squared, resting, frames / tracks.fps, counts > 2)


def shared_velocity(courses: Courses, steps: Steps) -> Floats | None:
    """That of the cells that only drift, if several move steadily and alike.

    Cells that swim straight are as steady, but go every way.
    """
    steady = _steady(courses, steps)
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


def in_step_with(flow: Floats, courses: Courses, steps: Steps) -> Bools:
    """Cells that go steadily down the flow, faster or slower than it, as they do in a channel."""
    speed, steady = np.linalg.norm(courses.velocity, axis=1), _steady(courses, steps)
    size = np.linalg.norm(flow)
    along = steady & (courses.velocity @ flow > _ALONG * speed * size) & (speed < 2 * size)
    return along & (along.sum() >= max(_LEAST_CELLS, 0.5 * steady.sum()))


def _steady(courses: Courses, steps: Steps) -> Bools:
    """Cells that move, with a velocity that varies no more than noise and diffusion make it."""
    scatter = courses.squared_speed - np.sum(courses.velocity**2, axis=1)
    kinks = np.sum((steps.usual_kinks / 0.6745) ** 2)
    jitter = kinks * steps.tracks.fps**2 / (3 * frames_in(CHORD, steps.tracks))
    is_even = scatter < min(_STEADY * jitter, _EVEN * np.quantile(courses.squared_speed, 0.98))
    return is_even & (courses.seconds >= 1) & courses.judged & ~courses.resting
