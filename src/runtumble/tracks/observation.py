"""Screening, tumble detection and events in one step, for real and simulated tracks alike."""

from dataclasses import dataclass

import numpy as np

from runtumble.aliases import Bools, Floats
from runtumble.tracks.detectors.detection import Detection, Detector
from runtumble.tracks.events import Events, find_events
from runtumble.tracks.gaps import bridge_gaps, without_jumps_bridged
from runtumble.tracks.screening import Screening, screen
from runtumble.tracks.table import Tracks

_SURE_PROBABILITY = 0.8


@dataclass(frozen=True, eq=False)
class Observation:
    """The tracks that passed screening, with the runs and tumbles that were found in them."""

    bridged: Tracks  # the whole recording, with its short gaps bridged
    screening: Screening  # of `bridged`
    tracks: Tracks  # the points that passed screening
    detection: Detection
    events: Events

    @property
    def sure(self) -> Bools:
        """For each event, whether the detector is sure of a tumble somewhere in it."""
        peaks = np.maximum.reduceat(self.detection.probability, self.events.offsets[:-1])
        return peaks > _SURE_PROBABILITY


def screened(recording: Tracks) -> Tracks:
    """Bridge a recording's short gaps, and return the points that then pass screening."""
    return _bridge_and_screen(recording)[2]


def observe(
    recording: Tracks, detector: Detector, projected: bool, probabilities: Floats | None = None
) -> Observation:
    """Bridge short gaps, screen the recording, detect its tumbles and measure its events.

    `projected` says that the tracks are a 2D view of cells that swim in 3D. `probabilities` are
    those of each track's kind of motion, if the search for artifacts has judged it already.
    """
    bridged, screening, tracks = _bridge_and_screen(recording, probabilities)
    empty = Detection.certain(np.zeros(0, dtype=bool))
    detection = detector(tracks, projected) if tracks.n_points else empty
    events = find_events(tracks, detection.tumbling)
    return Observation(bridged, screening, tracks, detection, events)


def _bridge_and_screen(
    recording: Tracks, probabilities: Floats | None = None
) -> tuple[Tracks, Screening, Tracks]:
    """Return the bridged recording, its screening, and the points that pass."""
    bridged = without_jumps_bridged(bridge_gaps(recording))
    screening = screen(bridged, probabilities)
    return bridged, screening, bridged if screening.keep.all() else bridged.select(screening.keep)
