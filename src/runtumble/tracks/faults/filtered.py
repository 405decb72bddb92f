"""Tracks that are a filter's predictions, and so lag behind each turn and then overshoot it."""

import numpy as np

from runtumble.tracks.faults.mend import Mend
from runtumble.tracks.faults.steps import Steps
from runtumble.words import count_of

_LEAST_TRACKS = 5


def find_filter(steps: Steps) -> Mend | None:
    """Such a filter leaves no noise, and its first prediction is that the cell stays where it is.

    Smoothing that looks both ways is no fault, since the calibration imitates it.
    """
    tracks = steps.tracks
    if steps.is_noisy or steps.is_coarse:
        return None
    second = tracks.offsets[:-1][np.diff(tracks.offsets) > 2] + 1
    starts_late = steps.repeats[second] & ~steps.repeats[second + 1]
    from_ysmr = tracks.sources[0].format.startswith("YSMR")
    enough = len(second) >= (1 if from_ysmr else _LEAST_TRACKS)
    is_smooth = steps.kink_correlation(1) > 0 and steps.kink_correlation(2) > 0.1
    if not ((enough and starts_late.mean() > 0.8) or (from_ysmr and is_smooth)):
        return None
    remedy = (
        "YSMR does this by default: set 'disable gsff = True' in its tracking.ini, and track again."
        if from_ysmr
        else "Turn off the tracker's filter (in YSMR, 'disable gsff = True'), and track again."
    )
    warning = (
        f"Filtered tracks: the positions of all {count_of(tracks.n_tracks, 'track')} seem to be a "
        "filter's predictions, which overshoot every turn. This cannot be undone, so turn angles "
        f"and tumble times are unreliable. {remedy}"
    )
    return Mend("filtered", warning, np.ones(tracks.n_points, dtype=bool))
