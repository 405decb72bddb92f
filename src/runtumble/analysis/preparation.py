"""The steps before screening (window, choices and artifacts), and the state of each point."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from runtumble.aliases import Floats
from runtumble.analysis import curation
from runtumble.analysis.diagnostics import Diagnostics, Level
from runtumble.analysis.options import AnalysisOptions, in_window
from runtumble.analysis.result_data import STATES, States, is_state
from runtumble.analysis.schema import ArtifactSummary, ChoicesSummary
from runtumble.errors import InputError
from runtumble.messages import merged
from runtumble.tracks.artifacts.search import MARKS, Examination, examine
from runtumble.tracks.geometry import track_sums
from runtumble.tracks.motion_model import SWIMMING
from runtumble.tracks.observation import Observation
from runtumble.tracks.ratios import Sums
from runtumble.tracks.table import Tracks

_PENDING = -1  # the state of a point that has not been set aside
_OF_STILL_CELLS = ("held", "interpolated", "repeated_frame", "vibration")
_FEW_TOUCHED = 0.001  # of the swimming cells' points


@dataclass(frozen=True, eq=False)
class Prepared:
    """The tracks that go on to screening, and what was done to the recording to get them."""

    tracks: Tracks
    states: States  # for each point of the recording: why it is not in `tracks`, or _PENDING
    probabilities: Floats  # for each of `tracks`, of each kind of motion
    gradient: Floats | None
    artifacts: list[ArtifactSummary]  # as summary.json lists them
    marks: pd.Categorical | None  # the artifact that touched each point, if any did
    choices: list[ChoicesSummary]

    @property
    def flow(self) -> bool:
        """Whether a flow was found, and not removed."""
        return any(artifact["kind"] == "flow" for artifact in self.artifacts)

    @property
    def flow_removed(self) -> bool:
        """Whether a flow was subtracted."""
        return any(artifact["kind"] == "drift_removed" for artifact in self.artifacts)


def prepare(recording: Tracks, options: AnalysisOptions, diagnostics: Diagnostics) -> Prepared:
    """Apply the window, the user's choices and the geometry, and find and correct artifacts."""
    if not recording.n_tracks:
        raise InputError("There are no tracks to analyse. Was every cell out of the camera's view?")
    if options.gradient is not None and options.remove_drift:
        raise InputError(
            "--remove-drift takes away part of the drift that --gradient measures. Leave one out."
        )
    gradient = options.direction(2 if options.geometry == "planar" else recording.dims)
    tracks, states = recording, np.full(recording.n_points, _PENDING, dtype=np.int8)
    diagnostics.add(Level.WRONG, *recording.notices)
    if options.window:
        states[~in_window(recording, options.window)] = STATES.index("outside")
    choices = _apply_choices(recording, options, states, diagnostics)
    if options.window or choices:
        tracks = recording.select(states == _PENDING)
    if recording.dims == 3 and options.geometry == "planar":
        tracks = replace(tracks, positions=tracks.positions[:, :2].copy())
        diagnostics.add(Level.NOTE, "The geometry is planar, so z is ignored.")
    examination = examine(tracks, options.remove_drift)
    _report_artifacts(examination, diagnostics)
    marks = np.full(recording.n_points, -1, dtype=np.int8)
    marks[states == _PENDING] = examination.marks
    aside = np.flatnonzero(states == _PENDING)[~examination.kept]
    states[aside] = STATES.index(MARKS[0]) + marks[aside]
    named_marks = (
        pd.Categorical.from_codes(marks + 1, ["none", *MARKS]) if marks.max() >= 0 else None
    )
    artifacts: list[ArtifactSummary] = [
        {"kind": f.kind, "file": f.file, "points": f.points} for f in examination.artifacts
    ]
    return Prepared(
        examination.tracks,
        states,
        examination.probabilities,
        gradient,
        artifacts,
        named_marks,
        choices,
    )


def point_states(prepared: Prepared, observation: Observation) -> States:
    """Return what became of each point of the recording, as indices into STATES."""
    tracks, keep = observation.bridged, observation.screening.keep
    segments = tracks.segment_offsets
    # A jump takes single points out of a segment, whereas a fragment between gaps goes whole.
    in_use = np.repeat(np.logical_or.reduceat(keep, segments[:-1]), np.diff(segments))
    screened = np.full(tracks.n_points, STATES.index("fragment"), dtype=np.int8)
    screened[in_use] = STATES.index("jump")
    for reason, chosen in observation.screening.reasons.items():
        screened[chosen[tracks.track_index]] = STATES.index(reason)
    screened[keep] = np.where(
        observation.detection.tumbling, STATES.index("tumble"), STATES.index("run")
    )
    states = prepared.states.copy()
    states[states == _PENDING] = screened[tracks.measured]
    return states


def swimming_probability(prepared: Prepared) -> Floats:
    """Return, for each point of the recording, the probability that its track swims.

    It is NaN for a point that was set aside before screening, or whose track could not be judged.
    """
    judged = prepared.probabilities.any(axis=1)
    of_track = np.where(judged, prepared.probabilities[:, SWIMMING].round(2), np.nan)
    of_point = np.full(len(prepared.states), np.nan)
    of_point[prepared.states == _PENDING] = of_track[prepared.tracks.track_index]
    return of_point


def motile_fraction_sums(recording: Tracks, states: States, swimming: Floats) -> Sums:
    """Count each track's points by their probability of `swimming`, out of all that were judged.

    Swimming cells leave the view sooner than still ones, and so make more and shorter tracks.
    Counting time is fair to both, provided that tracks too short to analyse count too.
    """
    judged = track_sums(
        recording, np.isfinite(swimming) | is_state(states, "sticking", "false_link")
    )
    return Sums(track_sums(recording, np.nan_to_num(swimming)), judged, recording.source_index)


def _apply_choices(
    recording: Tracks, options: AnalysisOptions, states: States, diagnostics: Diagnostics
) -> list[ChoicesSummary]:
    """Mark in `states` the points that the user left out, and return what was chosen."""
    if not options.choices:
        return []
    selection = curation.selection_of(recording, options.choices)
    curation.require_found(selection)
    outside, rejected = curation.set_aside(recording, selection)
    states[outside], states[rejected] = STATES.index("outside"), STATES.index("rejected")
    if not (states == _PENDING).any():
        within = " in the window" if options.window else ""
        raise InputError(
            f"The choices leave nothing to analyse: every point{within} is outside the region or "
            "in a rejected track. Draw a larger region, or reject fewer tracks."
        )
    diagnostics.add(Level.NOTE, *curation.selection_notes(selection))
    return curation.selection_summary(recording, selection)


def _report_artifacts(examination: Examination, diagnostics: Diagnostics) -> None:
    """Warn once for all files that share an artifact.

    A flow that the user asked to remove gets only a note. So do the artifacts that rounding or
    compression causes in cells that hardly move, if they leave the swimming cells almost untouched.
    """
    sources = examination.tracks.sources
    for level in (Level.WRONG, Level.NOTE):
        by_file: dict[str, list[str]] = {source.name: [] for source in sources}
        for artifact in examination.artifacts:
            is_slight = artifact.kind in _OF_STILL_CELLS and artifact.of_swimming < _FEW_TOUCHED
            if (is_slight or artifact.kind == "drift_removed") == (level == Level.NOTE):
                by_file[artifact.file].append(artifact.warning)
        alone = by_file[sources[0].name]
        diagnostics.add(level, *(merged(list(by_file.items())) if len(sources) > 1 else alone))
