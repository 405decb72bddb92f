"""What is known of a film before the calibration, and stays fixed during it."""

from dataclasses import dataclass

import numpy as np

from runtumble.aliases import Floats
from runtumble.infer.filming import cut_at_long_gaps
from runtumble.infer.observation import Observation
from runtumble.infer.pattern import Pattern
from runtumble.infer.roughness import Smoothing, roughness_of

_MOSTLY_WHOLE = 0.7  # a mean track's share of the longest, if few end early


@dataclass(frozen=True)
class Setting:
    fps: float
    dims: int  # in which the cells swim
    projected: bool
    smoothing: Smoothing
    pattern: Pattern | None  # None if the tumbles are too few to learn their traits from
    pixel_grid: float = 0.0
    gradient: tuple[float, ...] | None = None  # a unit vector, in the film's dimensions
    tracks_end: bool = False  # many end before the film does, perhaps by leaving a thin focus
    # The film's own scales, against which the statistics measure.
    speed: float = 1.0
    run_time: float = 1.0
    tumble_time: float = 1.0


def setting_of(
    seen: Observation, projected: bool, gradient: Floats | None, pattern: Pattern | None
) -> Setting:
    tracks, events, roughness = seen.tracks, seen.events, roughness_of(seen)
    sizes, runs = (
        np.diff(cut_at_long_gaps(tracks).offsets),
        ~events.tumble & np.isfinite(events.speed),
    )
    seconds, counts = (
        np.bincount(events.tumble, weights, 2) for weights in (events.duration, events.ended)
    )
    run_time, tumble_time = seconds / np.maximum(counts, 1)
    return Setting(
        fps=tracks.fps,
        dims=3 if projected else tracks.dims,
        projected=projected,
        smoothing=roughness.smoothing,
        pattern=pattern,
        pixel_grid=roughness.pixel_grid,
        gradient=None if gradient is None else tuple(map(float, gradient)),
        tracks_end=projected and bool(sizes.mean() < _MOSTLY_WHOLE * sizes.max()),
        speed=float(np.average(events.speed[runs], weights=events.duration[runs])),
        run_time=float(run_time),
        tumble_time=float(tumble_time),
    )
