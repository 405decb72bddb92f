"""When an analysis must warn its reader, and in what words."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Literal

import numpy as np

from runtumble.aliases import Floats
from runtumble.analysis.bias import Bias
from runtumble.analysis.options import AnalysisOptions
from runtumble.analysis.schema import Topics
from runtumble.analysis.wording import listed
from runtumble.messages import count_of
from runtumble.quantities.motility import mean_speed
from runtumble.quantities.registry import QUANTITIES, Estimates, shown_first
from runtumble.quantities.sample import FEW_TRACKS, Sample
from runtumble.tracking.scales import assumption_of
from runtumble.tracks.artifacts.flow import NOTABLE_FLOW
from runtumble.tracks.motion_model import SWIMMING
from runtumble.tracks.observation import Observation
from runtumble.tracks.screening import share_like_swimming
from runtumble.tracks.table import Tracks

_LEAST_TURNS = 10
_RARE_TURN_SECONDS = 20  # s of swimming for each turn
_FASTEST_SPEED = 500  # µm/s
_LEAST_SURE_SHARE = 0.15  # hardly any false tumble is that sure
_NOTABLE_SHARE = 0.1  # of the tracks, set aside or cut
_NOTABLE_DOUBT = 0.05  # the share of the tracked time that is expected to be misjudged
_FEW_JUMPS = 5  # Bursts of noise give so many to a few long tracks.
_NOTABLE_GAPS = 0.02  # of the frames, bridged
_ALONG_AXIS = 0.9  # a cosine

_CHECK_UNITS = "check that --fps is in frames per second, and --pixel-size in µm per pixel."
_TOO_SLOW = " Cells that turn often and swim as slowly as 5 µm/s pass for Brownian ones."
_NOTHING_ELSE = "so there are no run times, tumble times, angles or fit."
NOISE = (
    f"The tumbles found cannot be told from noise, {_NOTHING_ELSE} These cells may not tumble, or "
    "their tracks are too short, slow or noisy to show it."
)
ASSUMED_BULK = (
    "This 2D recording is taken to show cells that swim in 3D. If they were held in a plane, by a "
    "thin chamber or a surface, use --geometry planar; --geometry bulk confirms this choice."
)
FOUND_PLANAR = "Cells circle like this only along a surface, so the geometry was taken as planar."
PROJECTED_FIT = "The turn model was fitted to the angles seen in projection, not to 3D angles."

Topic = Literal["fit", "corrected_fit", "no_correction"]


class Level(IntEnum):
    """How much something matters, worst first. All but a note are warnings."""

    WRONG = 0  # the numbers may be wrong
    MISSING = 1  # numbers that were asked for cannot be given
    UNSURE = 2  # they are less sure than they look
    ASKS = 3  # a choice is left to the user
    NOTE = 4


@dataclass
class Diagnostics:
    """The warnings and notes that the steps of an analysis gather for its reader."""

    _levels: dict[str, Level] = field(default_factory=dict)
    topics: Topics = field(default_factory=dict)

    def add(self, level: Level, *sentences: str, topic: Topic | None = None) -> None:
        """Record sentences. Those with a `topic` are shown in that part of the report."""
        self._levels |= dict.fromkeys(sentences, level)
        if topic and sentences:
            self.topics.setdefault(topic, []).extend(sentences)

    def of_level(self, level: Level) -> list[str]:
        """Return the sentences of one level."""
        return [sentence for sentence, own in self._levels.items() if own == level]

    @property
    def warnings(self) -> list[str]:
        """The warnings, worst first."""
        ranked = sorted(self._levels, key=self._levels.__getitem__)
        return [sentence for sentence in ranked if self._levels[sentence] != Level.NOTE]

    @property
    def notes(self) -> list[str]:
        """The notes, in the order in which they were added."""
        return [sentence for sentence, level in self._levels.items() if level == Level.NOTE]


def diagnose_screening(diagnostics: Diagnostics, observation: Observation) -> None:
    """Say if many tracks were set aside, cut or bridged, or if few are left."""
    counts, kept = observation.screening.counts(), observation.tracks.n_tracks
    jumps, aside = counts.pop("jumps"), sum(counts.values())
    if aside > _NOTABLE_SHARE * (aside + kept):
        reasons = ", ".join(f"{n:,} {why.replace('_', ' ')}" for why, n in counts.items() if n)
        diagnostics.add(
            Level.UNSURE if kept and _most_swimming_is_lost(observation) else Level.NOTE,
            f"{aside:,} of {aside + kept:,} tracks were set aside: {reasons}.",
        )
    if jumps:
        diagnostics.add(
            Level.UNSURE if jumps > max(_NOTABLE_SHARE * kept, _FEW_JUMPS) else Level.NOTE,
            f"Tracks were cut at {count_of(jumps, 'impossible jump')}, a sign of false links.",
        )
    if kept and (missed := np.mean(~observation.tracks.measured)) >= _NOTABLE_GAPS:
        diagnostics.add(
            Level.NOTE,
            f"The analysed tracks miss {missed:.0%} of their frames in short gaps, which were "
            "bridged by straight lines to find runs and tumbles. No position was added to the "
            "table of frames.",
        )
    if 0 < kept < FEW_TRACKS:
        diagnostics.add(
            Level.UNSURE,
            f"Only {count_of(kept, 'track')} could be analysed. The intervals hold for these "
            "cells, not for their population.",
        )


def _most_swimming_is_lost(observation: Observation) -> bool:
    """Return whether the result is that of a minority of the points that may be of swimming cells.

    Cells that do not swim are no loss, since the motile fraction reports them.
    """
    tracks, screening = observation.bridged, observation.screening
    may_swim = screening.probabilities[:, :SWIMMING].sum(axis=1) < 0.5
    return bool(screening.keep[tracks.measured & may_swim[tracks.track_index]].mean() < 0.5)


def diagnose_motile_fraction(
    diagnostics: Diagnostics, swimming: Floats, observation: Observation
) -> None:
    """Warn if many tracks are in doubt. `swimming` is each point's probability of swimming."""
    judged, tracks = swimming[np.isfinite(swimming)], observation.bridged
    if share_like_swimming(tracks, observation.screening.probabilities) > _NOTABLE_DOUBT:
        diagnostics.add(
            Level.WRONG,
            "These cells swim so slowly, or turn so often, that some cannot be told from objects "
            "that drift or diffuse, and were set aside. The motile fraction may be too low, and "
            "the values of the cells that were kept may not hold for all.",
        )
    elif len(judged) and np.mean(np.minimum(judged, 1 - judged)) > _NOTABLE_DOUBT:
        scale = ", or give --pixel-size" if tracks.length_unit == "pixel" else ""
        diagnostics.add(
            Level.UNSURE,
            "Many tracks are too short, slow or noisy to tell swimming from Brownian motion or "
            "drift, so the motile fraction is less sure than its interval says. Track cells for "
            f"longer{scale}.",
        )


def diagnose_movies(diagnostics: Diagnostics, recording: Tracks) -> None:
    """Say what the motile fraction assumes, if the tracks were made from movies."""
    diagnostics.add(
        Level.NOTE, *dict.fromkeys(assumption_of(movie.settings) for movie in recording.movies)
    )


def diagnose_units(diagnostics: Diagnostics, observation: Observation, observed: Estimates) -> None:
    """Warn if no cell swims or the speed is implausible, since the units may then be wrong."""
    speed = observed.get("speed")
    if not observation.tracks.n_tracks:
        slow = _TOO_SLOW if observation.screening.counts()["diffusing"] else ""
        diagnostics.add(Level.UNSURE, f"If these cells do swim, {_CHECK_UNITS}{slow}")
    elif speed and observation.tracks.length_unit != "pixel" and speed.value > _FASTEST_SPEED:
        diagnostics.add(
            Level.WRONG, f"Hardly any bacterium swims at {speed.value:,.0f} µm/s: {_CHECK_UNITS}"
        )


def diagnose_bias(
    diagnostics: Diagnostics,
    bias: Bias | None,
    options: AnalysisOptions,
    flow_reported: bool,
    sample: Sample,
) -> None:
    """Warn of a drift or a flow. `flow_reported` says that a flow has its own warning already."""
    gradient, length_unit = options.gradient, sample.tracks.length_unit
    if gradient and (flow_reported or (bias and bias.cause == "flow")):
        diagnostics.add(Level.MISSING, "In a flow, no drift or run times up and down can be given.")
    elif gradient and not bias:
        diagnostics.add(
            Level.UNSURE, "There are too few swimming cells to tell a drift from a flow."
        )
    if flow_reported or not bias:
        return
    way, speed = (
        _direction_text(bias.direction * np.sign(bias.velocity.value)),
        abs(bias.velocity.value),
    )
    moving = f"The cells drift along {way} at {speed:.2g} {length_unit}/s"
    # Unless the user is measuring it, a drift matters only if it is fast enough to distort values.
    swimming = mean_speed(sample, ~sample.events.tumble).pooled()
    least = min(abs(bias.velocity.low), abs(bias.velocity.high))
    matters = gradient or not swimming or least > NOTABLE_FLOW * swimming.value
    if bias.cause == "flow":
        remedy = "" if options.remove_drift else ", or subtract it with --remove-drift"
        diagnostics.add(
            Level.WRONG if matters else Level.NOTE,
            f"{moving}, even while they tumble. Either a flow carries them, which distorts speeds "
            "and angles, or they steer that way, as by light, gravity or a field. Beads or dead "
            f"cells would drift only in a flow. If it is one, stop it{remedy}.",
        )
    elif bias.cause == "unknown":
        diagnostics.add(
            Level.UNSURE if matters else Level.NOTE,
            f"{moving}, but this recording cannot tell if they swim or are carried.",
        )
    elif bias.cause == "swimming" and not gradient:
        diagnostics.add(
            Level.ASKS,
            f"{moving}, by a bias in their own swimming. If there is a gradient, measure the "
            f"chemotaxis with --gradient and the direction in which it rises, such as {way}.",
        )


def doubt_about_tumbles(observation: Observation) -> str | None:
    """Return the reason why the tumbles support no statistics, or None if they do."""
    events = observation.events
    if not observation.tracks.n_tracks:
        return f"No track shows a swimming cell for long enough to measure speeds, {_NOTHING_ELSE}"
    if events.turns.sum() < _LEAST_TURNS:
        rare = events.duration.sum() > _RARE_TURN_SECONDS * _LEAST_TURNS
        advice = (
            "These cells rarely or never tumble." if rare else "Track more cells, or for longer."
        )
        return (
            f"There are too few tumbles to fit or to average ({events.turns.sum()} seen whole, and "
            f"{_LEAST_TURNS} are needed), {_NOTHING_ELSE} {advice}"
        )
    return NOISE if observation.sure[events.tumble].mean() < _LEAST_SURE_SHARE else None


def diagnose_replicates(diagnostics: Diagnostics, replicates: Sequence[Estimates]) -> None:
    """Warn if replicates differ, since intervals over tracks say nothing of the next one."""
    apart = []
    for key in shown_first(QUANTITIES):
        estimates = [replicate[key] for replicate in replicates if key in replicate]
        if estimates and max(e.low for e in estimates) > min(e.high for e in estimates):
            apart.append(QUANTITIES[key].name)
    if apart:
        diagnostics.add(
            Level.UNSURE,
            f"The replicates differ in {listed(apart)} by more than their tracks explain. The "
            "intervals come from tracks, so another recording may fall outside them. For "
            "intervals from cultures and days, use `runtumble experiment`.",
        )


def _direction_text(direction: Floats) -> str:
    """Return a direction as --gradient takes it: an axis if one is near, or else components."""
    axis = int(np.argmax(np.abs(direction)))
    if abs(direction[axis]) > _ALONG_AXIS:
        return ("-" if direction[axis] < 0 else "") + "xyz"[axis]
    return ",".join(f"{round(x, 1) + 0:g}" for x in direction)
