"""What became of each point of the film."""

import numpy as np

from runtumble.infer.findings import STATES, States, is_state
from runtumble.infer.observation import Observation
from runtumble.infer.preparing import PENDING, Prepared
from runtumble.infer.quantities.sums import Sums
from runtumble.tracks.geometry import track_sums
from runtumble.tracks.table import Tracks


def point_states(prepared: Prepared, seen: Observation) -> States:
    """Indices into STATES."""
    tracks, keep, segments = prepared.tracks, seen.screening.keep, prepared.tracks.segment_offsets
    # A jump takes single points out of a segment, whereas a scrap between gaps goes whole.
    in_use = np.repeat(np.logical_or.reduceat(keep, segments[:-1]), np.diff(segments))
    screened = np.full(tracks.n_points, STATES.index("fragment"), dtype=np.int8)
    screened[in_use] = STATES.index("jump")
    for reason, chosen in seen.screening.reasons.items():
        screened[chosen[tracks.track_index]] = STATES.index(reason)
    screened[keep] = np.where(seen.detection.tumbling, STATES.index("tumble"), STATES.index("run"))
    states = prepared.states.copy()
    states[states == PENDING] = screened
    if prepared.marks is not None:
        carried = (prepared.marks == "carried") & is_state(states, "stuck", "diffusing")
        states[carried] = STATES.index("carried")
    return states


def census(film: Tracks, states: States) -> Sums | None:
    """Each track's points that swim, of those that could be judged.

    Fast cells leave the view sooner, and so make more tracks. Counting time is fair to both.
    A movie has no census, since cells that never move are lost with its background.
    """
    if film.footage:
        return None
    swimming = track_sums(film, is_state(states, "run", "tumble", "jump", "fragment"))
    still = track_sums(film, is_state(states, "stuck", "diffusing", "sticking", "carried"))
    return Sums(swimming, swimming + still, film.source_index)
