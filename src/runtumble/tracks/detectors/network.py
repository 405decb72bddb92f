"""The small convolutional network behind the default detector: its inputs and its layers.

The inputs do not change under translation, rotation in the image plane or a change of length
unit. Twice the network averages its channels over the whole track, and that is how it learns
each cell's speed, noise and smoothing from the data. tools/train_detector.py fits the weights.
"""

from collections.abc import Callable, Mapping
from types import ModuleType
from typing import Any

import numpy as np

from runtumble.aliases import Singles
from runtumble.tracks.geometry import bends, frames_in, room, track_sums
from runtumble.tracks.table import Tracks

REACHES = (1, 2, 3, 6, 12)  # frames
DILATIONS = (1, 3, 8, 1)
POOLED_LAYERS = (1, 3)
INPUTS = 5 * len(REACHES) + 6
# For each point: does a tumble touch it, does one begin in it, what share of it is tumbling, does
# a turn of 35° or more begin in it, and the angle over π of a turn that begins in it.
OUTPUTS = ("touched", "onset", "share", "large_onset", "angle")
# Each trained network's channels, and how many of the outputs it has. The calibration takes the
# further outputs only as hints, so its own network is a quarter of the size.
NETWORKS = {"detector": (32, 2), "calibration": (16, 5)}
_SPEED_CHORD = 0.1  # s
_LONG_TRACK = 400  # points; the longest that training saw


def inputs(tracks: Tracks, projected: bool) -> tuple[Singles, Singles]:
    """The features, shape (INPUTS, points), and the room behind and ahead, shape (2, points)."""
    points = np.diff(tracks.offsets)
    chord = bends(tracks, frames_in(_SPEED_CHORD, tracks)).ahead
    speed = np.sqrt(track_sums(tracks, chord * chord) / points)
    scale = np.repeat(1 / np.where(speed > 0, speed, 1), points).astype(np.float32)
    margins = np.array(room(tracks.segment_offsets), dtype=np.float32)

    rows: list[Any] = []
    for reach in REACHES:
        bend = bends(tracks, reach)
        rows += [2 * (np.minimum(step * scale, 4) - 1) for step in (bend.behind, bend.ahead)]
        rows += [2 * np.sqrt(np.minimum(part * scale, 4)) for part in (bend.lateral, bend.axial)]
        rows.append(np.sqrt(4 - 4 * bend.cosine))
    rows += [*(2 / (1 + margins)), np.repeat(np.log(np.minimum(points, _LONG_TRACK) / 100), points)]
    rows += [np.log(tracks.fps / 25), tracks.dims == 3, projected]

    features = np.empty((INPUTS, tracks.n_points), dtype=np.float32)
    for feature, row in zip(features, rows, strict=True):
        feature[:] = row
    return features, margins


def logits(
    weights: Mapping[str, Any],
    features: Any,
    margins: Any,
    pool: Callable[[Any], Any],
    spread: Callable[[Any], Any],
    xp: ModuleType = np,
) -> Any:
    """For each point, the log-odds of each of the OUTPUTS.

    `pool` averages columns over each track and `spread` hands a track's column to its points.
    Training passes `jax.numpy` as `xp`, so that it runs the very same layers.
    """

    def dense(name: str, x: Any) -> Any:
        return weights[name] @ x + weights[f"{name}_bias"]

    hidden = xp.maximum(dense("entry", features), 0)
    for layer, dilation in enumerate(DILATIONS):
        behind, ahead = (margins >= dilation).astype(xp.float32)
        before, after = xp.roll(hidden, dilation, 1) * behind, xp.roll(hidden, -dilation, 1) * ahead
        update = dense(f"mix{layer}", xp.concatenate([before, hidden, after]))
        if layer in POOLED_LAYERS:
            summary = xp.maximum(dense(f"cell{layer}", pool(hidden)), 0)
            update = update + spread(dense(f"context{layer}", summary))
        hidden = hidden + xp.maximum(update, 0)
    return dense("exit", hidden)
