"""Simulated films of swimmers drawn at random, with their true tumbles, to train the detector on.

The ranges are meant to hold any swimming bacterium and any usual microscope, so that the
detector leans on no one species. Some faults of real films that the calibration's camera leaves
out are added here, so that the detector learns to ignore them.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.signal import lfilter

from runtumble.aliases import Floats, Singles
from runtumble.swim.camera.film import Camera, film
from runtumble.swim.engine.swim import swim
from runtumble.swim.scenario.scenario import Scenario
from runtumble.tracks.detectors.network import inputs
from runtumble.tracks.table import from_array
from runtumble.turns.laws import BetaLaw

Rng = np.random.Generator


def log_uniform(rng: Rng, low: float, high: float) -> float:
    return math.exp(rng.uniform(math.log(low), math.log(high)))


def sometimes(rng: Rng, chance: float, value: float) -> float:
    return value if rng.random() < chance else 0.0


def random_tumble(rng: Rng, mean_deg: float, concentration: float) -> dict[str, Any]:
    share = mean_deg / 180
    sd = math.pi * math.sqrt(share * (1 - share) / (concentration + 1))
    return {
        "kind": "tumble",
        "duration": log_uniform(rng, 0.05, 0.45) if rng.random() < 0.85 else rng.uniform(0, 0.05),
        "speed_factor": rng.uniform(0, 0.65) if rng.random() < 0.85 else rng.uniform(0.65, 1),
        "rotational_diffusion": sometimes(rng, 0.35, rng.uniform(0, 2)),
        "turn": BetaLaw(math.radians(mean_deg), sd),
    }


def random_phases(rng: Rng) -> list[dict[str, Any]]:
    run = {
        "kind": "run",
        "duration": log_uniform(rng, 0.3, 5),
        "rotational_diffusion": log_uniform(rng, 0.015, 0.35),
    }
    if rng.random() < 0.2:
        run |= {"duration_law": "gamma", "shape": rng.uniform(1, 4)}
    tumble = random_tumble(rng, rng.uniform(35, 125), log_uniform(rng, 2.5, 15))
    other = random_tumble(rng, rng.uniform(35, 125), log_uniform(rng, 2.5, 15))
    reversal = random_tumble(rng, rng.uniform(150, 176), log_uniform(rng, 10, 60))
    stop = random_tumble(rng, rng.uniform(8, 30), 8) | {"speed_factor": rng.uniform(0, 0.3)}
    recovery = run | {"duration": rng.uniform(0.03, 0.25), "speed_factor": rng.uniform(0.6, 0.9)}
    backward = run | {"speed_factor": log_uniform(rng, 0.5, 2) if rng.random() < 0.3 else 1}
    cycles = [
        (0.46, [run, tumble]),
        (0.14, [run, tumble, run, other]),
        (0.10, [recovery, run, tumble]),
        (0.08, [run, reversal, backward, reversal]),
        (0.08, [run, reversal, run, random_tumble(rng, rng.uniform(70, 110), 10)]),
        (0.04, [run, stop, run, stop if rng.random() < 0.5 else reversal]),
        (0.10, [run | {"duration": 1e6}, tumble]),
    ]
    return cycles[rng.choice(len(cycles), p=[share for share, _ in cycles])][1]


def random_swimmer(rng: Rng, dims: int) -> dict[str, Any]:
    circles = rng.random() < (0.7 if dims == 2 else 0.15)
    return {
        "speed": log_uniform(rng, 8, 70),
        "speed_cv": 0.2,
        "speed_noise": sometimes(rng, 0.7, rng.uniform(0, 0.25)),
        "speed_noise_time": log_uniform(rng, 0.15, 2),
        "speed_lag": sometimes(rng, 0.85, log_uniform(rng, 0.008, 0.12)),
        "diffusion": log_uniform(rng, 0.03, 0.8),
        "circling_sd_deg": circles * log_uniform(rng, 10, 90),
        "phases": random_phases(rng),
    }


def wobble(rng: Rng, positions: Floats, fps: float) -> Floats:
    """The body's rotation about the direction of swimming."""
    cells, frames, dims = positions.shape
    heading = np.gradient(np.pad(positions, ((0, 0), (0, 0), (0, 3 - dims))), axis=1)
    heading /= np.linalg.norm(heading, axis=2, keepdims=True) + 1e-12
    side = np.cross(heading, [0, 0, 1] if dims == 2 else rng.normal(size=(cells, 1, 3)))
    side /= np.linalg.norm(side, axis=2, keepdims=True) + 1e-12
    rate = 2 * np.pi * rng.uniform(4, 25, (cells, 1, 1)) / fps
    phase = np.cumsum(rate * rng.normal(1, 0.1, (cells, frames, 1)), axis=1)
    circle = side * np.cos(phase) + np.cross(heading, side) * np.sin(phase)
    return (rng.uniform(0, 0.3, (cells, 1, 1)) * circle)[..., :dims]


def localisation_errors(rng: Rng, shape: tuple[int, ...]) -> Floats:
    heavy_tailed = rng.random() < 0.3
    errors = rng.standard_t(4, shape) * 0.8 if heavy_tailed else rng.normal(size=shape)
    if shape[2] == 3:
        memory = sometimes(rng, 0.3, rng.uniform(0, 0.8))
        errors[..., 2] = lfilter([math.sqrt(1 - memory**2)], [1, -memory], errors[..., 2])
        errors[..., 2] *= log_uniform(rng, 1, 4)
    return errors * log_uniform(rng, 0.015, 0.25) * rng.lognormal(0, 0.2, (shape[0], 1, 1))


def random_film(seed: int, cells: int, frames: int) -> tuple[Singles, Singles, Singles]:
    """The network's features and margins, and its two labels, each of shape (·, cells, frames)."""
    rng = np.random.default_rng(seed)
    dims, projected = [(3, False), (3, True), (2, False)][rng.choice(3, p=[0.42, 0.36, 0.22])]
    fps = log_uniform(rng, 10, 60) if rng.random() < 0.65 else log_uniform(rng, 4, 130)
    smoothing = rng.choice(["none", "gaussian", "trend"], p=[0.6, 0.17, 0.23])
    thinning = 2 if smoothing != "none" and rng.random() < 0.2 else 1
    camera = Camera(
        fps=fps * thinning,
        project=projected,
        smoothing=(smoothing == "gaussian") * rng.uniform(0.4, 1.8) / (fps * thinning),
        trend_filter=(smoothing == "trend") * log_uniform(rng, 0.08, 1),
    )
    seconds = (frames * thinning - 0.5) / camera.fps
    swimmer = random_swimmer(rng, dims)
    scenario = Scenario(cells=cells, seconds=seconds, dims=dims, swimmer=swimmer, camera=camera)
    positions, events = swim(scenario, seed=seed, events=True, threads=1)
    if rng.random() < 0.25:
        positions += wobble(rng, positions, camera.fps)
    positions += localisation_errors(rng, positions.shape)
    if rng.random() < 0.06:
        pixel = log_uniform(rng, 0.1, 0.7)
        positions = np.round(positions / pixel) * pixel
    tracks = from_array(film(positions, camera, threads=1)[:, ::thinning].copy(), fps)
    gaps = rng.random(tracks.n_points) < sometimes(rng, 0.2, rng.uniform(0, 0.08))
    tracks = replace(tracks, frame=tracks.frame + np.cumsum(gaps))

    labels = np.zeros((2, cells, frames), dtype=np.float32)
    for tumble in events[~events["is_run"]]:
        first, last = (max(0, round(tumble[end] * fps)) for end in ("start", "end"))
        labels[0, tumble["cell"], first : last + 1] = 1
        labels[1, tumble["cell"], first : first + 1] = 1
    features, margins = inputs(tracks, projected)
    return features.reshape(-1, cells, frames), margins.reshape(-1, cells, frames), labels
