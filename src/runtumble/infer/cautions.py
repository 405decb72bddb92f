"""When an analysis must warn its reader, and in what words."""

from collections.abc import Sequence

import numpy as np

from runtumble.infer.checks import Check
from runtumble.infer.observation import Observation
from runtumble.infer.quantities.measuring import Estimates
from runtumble.infer.quantities.registry import QUANTITIES
from runtumble.infer.quantities.sample import FEW_TRACKS

_LEAST_TURNS = 10
_LEAST_TO_CALIBRATE = 50
_SLOWEST_FILM = 2  # frames/s
_FASTEST = 500  # µm/s
_SURE = 0.8  # a tumble's peak probability
_LEAST_SURE_SHARE = 0.15  # hardly any false tumble is that sure
_NOTABLE_SHARE = 0.1  # of the tracks, set aside

_CHECK_UNITS = "check that --fps is in frames per second, and --pixel-size in µm per pixel."
_NOTHING_ELSE = "so there are no run times, tumble times, angles, fit or corrected values."
NOISE = f"The tumbles found cannot be told from noise, {_NOTHING_ELSE} These cells may not tumble."
ASSUMED_BULK = (
    "This 2D film is taken to show cells that swim in 3D. If they were held in a plane, by a "
    "thin chamber or a surface, use --geometry planar; --geometry bulk confirms this choice."
)
PROJECTED_FIT = "The turn model was fitted to the angles seen in projection, not to 3D angles."


def on_screening(seen: Observation) -> list[str]:
    counts, kept = seen.screening.counts(), seen.tracks.n_tracks
    jumps, aside = counts.pop("jumps"), sum(counts.values())
    warnings = []
    if aside > _NOTABLE_SHARE * (aside + kept):
        reasons = ", ".join(f"{n:,} {why.replace('_', ' ')}" for why, n in counts.items() if n)
        warnings.append(f"{aside:,} of {aside + kept:,} tracks were set aside: {reasons}.")
    if jumps:
        warnings.append(
            f"Tracks were cut at {jumps:,} impossible jump(s), which suggest false links."
        )
    if 0 < kept < FEW_TRACKS:
        warnings.append(
            f"Only {kept} track(s) could be analysed. The intervals hold for these cells, "
            "not for their population."
        )
    return warnings


def on_units(seen: Observation, observed: Estimates) -> list[str]:
    if not (speed := observed.get("speed")):
        return [f"If these cells do swim, {_CHECK_UNITS}"] * (not seen.tracks.n_tracks)
    if seen.tracks.length_unit != "pixel" and speed.value > _FASTEST:
        return [f"Hardly any bacterium swims at {speed.value:,.0f} µm/s: {_CHECK_UNITS}"]
    return []


def on_tumbles(seen: Observation) -> str | None:
    """Why the tumbles support no statistics, if they do not."""
    events = seen.events
    if not seen.tracks.n_tracks:
        return f"No track shows a swimming cell for long enough to measure speeds, {_NOTHING_ELSE}"
    if events.turns.sum() < _LEAST_TURNS:
        return (
            f"There are too few tumbles to fit or to average ({events.turns.sum()} seen whole, and "
            f"{_LEAST_TURNS} are needed), {_NOTHING_ELSE} Track more cells, or for longer."
        )
    peaks = np.maximum.reduceat(seen.detection.probability, events.offsets[:-1])
    return NOISE if np.mean(peaks[events.tumble] > _SURE) < _LEAST_SURE_SHARE else None


def on_calibrating(seen: Observation, quick: bool) -> str | None:
    """Why no calibration is tried, if none is."""
    if quick:
        cause = "--quick skips the calibration"
    elif seen.events.turns.sum() < _LEAST_TO_CALIBRATE:
        cause = f"the calibration needs {_LEAST_TO_CALIBRATE} tumbles"
    elif seen.tracks.fps < _SLOWEST_FILM:
        cause = f"a film of under {_SLOWEST_FILM} frames/s is too coarse"
    else:
        return None
    return f"There are no corrected values: {cause}. Observed values depend on the frame rate."


def on_replicates(replicates: Sequence[Estimates]) -> list[str]:
    """Intervals over tracks say nothing of how much the next film would differ."""
    apart = []
    for key, quantity in QUANTITIES.items():
        estimates = [replicate[key] for replicate in replicates if key in replicate]
        if estimates and max(e.low for e in estimates) > min(e.high for e in estimates):
            apart.append(quantity.name)
    if not apart:
        return []
    return [
        f"The replicates differ in {', '.join(apart)} by more than their tracks explain. The "
        "intervals come from tracks, so another film may fall outside them."
    ]


def on_checks(checks: Sequence[Check]) -> list[str]:
    failed = [
        check.name.replace("_", " ").replace("msd", "MSD") for check in checks if not check.agrees
    ]
    if not failed:
        return []
    return [
        f"The calibrated swimmer does not reproduce the data in: {', '.join(failed)}. The "
        "corrected values rest on that swimmer, so they are less sure than their intervals say."
    ]
