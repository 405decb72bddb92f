"""The parts of summary.json, from what each step of the analysis found."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

from runtumble.estimate import Estimate, as_json
from runtumble.infer.bias import Bias
from runtumble.infer.calibration.calibrate import Calibration
from runtumble.infer.findings import States, is_state
from runtumble.infer.observation import Observation
from runtumble.infer.quantities.registry import QUANTITIES
from runtumble.infer.roughness import Roughness
from runtumble.tracks.table import Tracks


def of_input(
    film: Tracks, roughness: Roughness, replicates: Sequence[Mapping[str, Estimate]]
) -> dict[str, Any]:
    files = [asdict(source) for source in film.sources]
    for file, observed in zip(files, replicates, strict=False):
        file["observed"] = of_estimates(observed)
    return {
        "tracks": film.n_tracks,
        "points": film.n_points,
        "dims": film.dims,
        "fps": film.fps,
        "length_unit": film.length_unit,
        **roughness._asdict(),
        "files": files,
        "options": dict(film.options),
        **({"tracking": [movie.settings for movie in film.footage]} if film.footage else {}),
    }


def of_screening(seen: Observation, states: States) -> dict[str, int]:
    kept = {"tracks_kept": seen.tracks.n_tracks, "points_kept": seen.tracks.n_points}
    outside = int(is_state(states, "outside").sum())
    return kept | seen.screening.counts() | {"points_outside": outside}


def of_estimates(estimates: Mapping[str, Estimate]) -> dict[str, Any]:
    """Every key, with null where there is no value."""
    return {key: as_json(estimates.get(key)) for key in QUANTITIES}


def of_calibration(calibration: Calibration) -> dict[str, Any]:
    return {
        "accepted": calibration.swimmer is not None,
        "simulated_films": calibration.films,
        "false_tumble_share": calibration.false_share,
        "hidden_tumble_share": calibration.hidden_share,
        "model_dependent": calibration.model_dependent,
        "depth_of_focus": calibration.depth_of_focus,
    }


def of_bias(bias: Bias) -> dict[str, Any]:
    return {
        "cause": bias.cause,
        "direction": bias.direction.tolist(),
        "velocity": as_json(bias.velocity),
        "tumbling_velocity": as_json(bias.tumbling_velocity),
    }
