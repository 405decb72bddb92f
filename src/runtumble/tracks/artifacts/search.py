"""Searching a recording for artifacts, and correcting what is certain, before finding tumbles."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from runtumble.aliases import Bools, Floats, Ints
from runtumble.tracks.artifacts.flow import examine_liquid, remove_flow, report_flow
from runtumble.tracks.artifacts.repeated_frames import find_repeated_frames
from runtumble.tracks.artifacts.stage_motion import find_stage_jumps, find_vibration
from runtumble.tracks.artifacts.steps import Correction, Steps
from runtumble.tracks.artifacts.sticking import find_sticking
from runtumble.tracks.artifacts.tracker_errors import (
    find_edge,
    find_false_links,
    find_filter,
    find_held,
    find_interpolated,
    find_padding,
)
from runtumble.tracks.motion_model import CARRIED, SWIMMING, MotionModel, kinds_of
from runtumble.tracks.table import Tracks

_Search = Callable[[Steps], Correction | None]
# Each search sees the tracks as those before it left them. Made-up points go first, since they
# would mislead the rest. Sticking is judged before a flow is removed, while the glass is at rest.
_SEARCHES: tuple[_Search, ...] = (
    find_padding,
    find_edge,
    find_repeated_frames,
    find_filter,
    find_held,
    find_interpolated,
    find_stage_jumps,
    find_vibration,
    find_sticking,
    find_false_links,
)
# Why a point is not analysed. A carried object stays in the tracks, for screening to count.
REASONS = (
    *("padding", "edge", "repeated_frame", "held", "interpolated"),
    *("sticking", "carried", "false_link"),
)
MARKS = (*REASONS, "stage_jump")
_LEAST_POINTS = 20  # to search a recording at all


@dataclass(frozen=True)
class Artifact:
    """One kind of artifact that was found in one file."""

    kind: str
    file: str
    points: int  # that it touched
    warning: str
    of_swimming: float = 1.0  # the share of the swimming cells' points that it touched


@dataclass(frozen=True, eq=False)
class Examination:
    """The corrected tracks, what became of each point, and the artifacts that were found."""

    tracks: Tracks  # corrected
    kept: Bools  # per point of the input: whether it is in `tracks`
    marks: NDArray[np.int8]  # per point of the input: its place in MARKS, or −1
    artifacts: tuple[Artifact, ...]
    probabilities: Floats  # per track of `tracks`, of each kind of motion, given any flow


def examine(tracks: Tracks, remove_drift: bool = False) -> Examination:
    """Search each recording apart from its replicates. Sound tracks come back as they are."""
    parts = [_examine_recording(recording, remove_drift) for recording in tracks.recordings()]
    if len(tracks.sources) == 1:
        return parts[0]
    kept = np.concatenate([part.kept for part in parts])
    artifacts = [artifact for part in parts for artifact in part.artifacts]
    corrected = tracks
    if artifacts:
        each = [part.tracks for part in parts]
        rates, fps = [recording.fps for recording in each], tracks.fps
        if any(artifact.kind == "repeated_frame" for artifact in artifacts):
            fps = float(f"{np.average(rates, weights=[x.n_points for x in each]):.6g}")
        if max(rates) > 1.01 * min(rates):
            warning = (
                f"Without their repeated frames, the recordings run at {min(rates):g} to "
                f"{max(rates):g} frames/s, but all were analysed at {fps:.4g}. Analyse them apart."
            )
            slowest = each[np.argmin(rates)].sources[0].name
            artifacts.append(Artifact("mixed_rates", slowest, 0, warning))
        corrected = replace(
            tracks.select(kept),
            fps=fps,
            frame=np.concatenate([recording.frame for recording in each]),
            t=np.concatenate([recording.t for recording in each]),
            positions=np.concatenate([recording.positions for recording in each]),
        )
    marks = np.concatenate([part.marks for part in parts])
    probabilities = np.concatenate([part.probabilities for part in parts])
    return Examination(corrected, kept, marks, tuple(artifacts), probabilities)


def _examine_recording(recording: Tracks, remove_drift: bool) -> Examination:
    """Run the searches in turn on one recording, and apply each correction before the next."""
    kept = np.ones(recording.n_points, dtype=bool)
    marks = np.full(recording.n_points, -1, dtype=np.int8)
    steps = Steps(recording)
    found: list[tuple[Correction, Ints]] = []  # each with the points of the input that it touched

    def apply(correction: Correction | None) -> None:
        nonlocal steps
        if correction is None or (correction.set_aside and correction.touched.all()):
            return
        origin = np.flatnonzero(kept)
        found.append((correction, origin[correction.touched]))
        if correction.kind in MARKS:
            marks[origin[correction.touched]] = MARKS.index(correction.kind)
        if correction.tracks is not None:
            steps = Steps(correction.tracks)
        if correction.set_aside:
            kept[origin[correction.touched]] = False
            steps = Steps(steps.tracks.select(~correction.touched))

    def concluded(probabilities: Floats) -> Examination:
        swims = np.zeros(recording.n_tracks, dtype=bool)
        swims[np.unique(recording.track_index[kept])] = kinds_of(probabilities) == SWIMMING
        swims, name = swims[recording.track_index], recording.sources[0].name
        shares = swims / max(swims.sum(), 1)
        artifacts = tuple(
            Artifact(x.kind, name, len(at), x.warning, float(shares[at].sum())) for x, at in found
        )
        return Examination(steps.tracks, kept, marks, artifacts, probabilities)

    for search in _SEARCHES:
        if steps.tracks.n_points >= _LEAST_POINTS:
            apply(search(steps))
    if steps.tracks.n_points < _LEAST_POINTS:
        return concluded(MotionModel(steps.tracks).judge())
    liquid, judged = examine_liquid(steps), np.unique(recording.track_index[kept])
    carried = (kinds_of(liquid.probabilities) == CARRIED)[steps.tracks.track_index]
    marks[np.flatnonzero(kept)[carried]] = MARKS.index("carried")
    apply(remove_flow(steps, liquid) if remove_drift else report_flow(steps, liquid))
    if remove_drift:
        # If it was the stage that crept, cells that stick come to rest only once that is removed.
        apply(find_sticking(steps))
    return concluded(liquid.probabilities[np.isin(judged, recording.track_index[kept])])
