"""A trained network, run fast. `network.logits` states the same layers plainly.

Each track goes through all layers by itself, so that its channels stay in the processor's cache.
"""

from functools import cache
from importlib.resources import files
from typing import Any, NamedTuple

import numpy as np

from runtumble.aliases import Ints, Singles
from runtumble.kernels.compiled import inlined, kernel
from runtumble.kernels.elementary import exp, f32
from runtumble.kernels.products import COLUMNS, multiply
from runtumble.tracks.detectors import network
from runtumble.tracks.detectors.network import DILATIONS, POOLED_LAYERS
from runtumble.tracks.table import Tracks

_BATCH = 2**15  # points whose features are held at once


class _Layers(NamedTuple):
    """Weights that multiply rows of channels from the right. A last row, if extra, is the bias."""

    entry: Singles
    mix: Singles  # (layers, channels, behind + here + ahead)
    mix_bias: Singles
    cell: Singles  # (pooled layers, channels + 1, channels)
    context: Singles
    exit: Singles  # padded to a whole number of COLUMNS
    outputs: int


@cache
def weights(name: str) -> dict[str, Singles]:
    with files(__package__).joinpath(f"{name}.npz").open("rb") as file:
        return dict(np.load(file, allow_pickle=False))


def chances(tracks: Tracks, projected: bool, *names: str) -> Singles:
    """The outputs of these NETWORKS in turn, as probabilities, shape (outputs, points)."""
    parts = []
    for part in tracks.batches(_BATCH):
        features, margins = network.inputs(part, projected)
        outputs = [_propagate(features, margins, part.offsets, _layers(name)) for name in names]
        parts.append(np.vstack(outputs))
    return np.hstack(parts)


@cache
def _layers(name: str) -> _Layers:
    trained, layers = weights(name), range(len(DILATIONS))

    def joined(layer: str) -> Singles:
        return np.hstack([trained[layer], trained[f"{layer}_bias"]]).T

    arrays: list[Any] = [
        joined("entry"),
        [np.vstack(np.hsplit(trained[f"mix{k}"], 3)).T for k in layers],
        [trained[f"mix{k}_bias"].ravel() for k in layers],
        [joined(f"cell{k}") for k in POOLED_LAYERS],
        [joined(f"context{k}") for k in POOLED_LAYERS],
        np.pad(joined("exit"), [(0, 0), (0, COLUMNS - len(trained["exit"]))]),
    ]
    return _Layers._make([*map(np.ascontiguousarray, arrays), len(trained["exit"])])


@kernel
def _propagate(features: Singles, margins: Singles, offsets: Ints, layers: _Layers) -> Singles:
    channels, outputs, longest = layers.entry.shape[1], layers.outputs, np.diff(offsets).max()
    logits = np.empty((outputs, offsets[-1]), f32)
    hidden, taps = np.empty((longest, channels), f32), np.zeros((longest, 3 * channels), f32)
    exits = np.empty((longest, COLUMNS), f32)
    bias, work = np.empty(channels, f32), np.empty((2, channels), f32)
    for track in range(len(offsets) - 1):
        first, points = offsets[track], offsets[track + 1] - offsets[track]
        own = hidden[:points]
        multiply(features.T[first : first + points], layers.entry, own)
        _rectify(own, layers.entry[-1])
        pooled = 0
        for layer, dilation in enumerate(DILATIONS):
            multiply(own, layers.mix[layer], taps)
            for c in range(channels):
                bias[c] = layers.mix_bias[layer, c]
            if layer in POOLED_LAYERS:
                _add_context(own, layers.cell[pooled], layers.context[pooled], work, bias)
                pooled += 1
            _update(own.reshape(-1), taps.reshape(-1), bias, margins[:, first:], dilation)
        multiply(own, layers.exit, exits)
        for k in range(outputs):
            for i in range(points):
                logits[k, first + i] = exits[i, k] + layers.exit[channels, k]
    _logistic(logits.reshape(-1))
    return logits


@inlined
def _rectify(own: Singles, bias: Singles) -> None:
    for i in range(len(own)):
        for c in range(len(bias)):
            own[i, c] = max(own[i, c] + bias[c], f32(0))


@inlined
def _update(own: Singles, taps: Singles, bias: Singles, margins: Singles, dilation: int) -> None:
    channels = len(bias)
    for i in range(len(own) // channels):
        behind, ahead = margins[0, i] >= dilation, margins[1, i] >= dilation
        # Unsigned places, since a test for negative ones would stop the loop from vectorising.
        before = np.uint64(3 * channels * (i - dilation * behind))
        here, out = np.uint64(channels * (3 * i + 1)), np.uint64(channels * i)
        after = np.uint64(channels * (3 * (i + dilation * ahead) + 2))
        for c in range(np.uint64(len(bias))):
            near = f32(behind) * taps[before + c] + f32(ahead) * taps[after + c]
            own[out + c] += max(near + taps[here + c] + bias[c], f32(0))


@inlined
def _add_context(
    own: Singles, cell: Singles, context: Singles, work: Singles, bias: Singles
) -> None:
    """Add to the bias what the layer makes of the track's mean channels."""
    mean, summary, share, channels = work[0], work[1], f32(1 / len(own)), len(bias)
    for c in range(channels):
        mean[c], summary[c] = 0, cell[channels, c]
        bias[c] += context[channels, c]
    for i in range(len(own)):
        for c in range(len(mean)):
            mean[c] += share * own[i, c]
    for k in range(channels):
        for c in range(len(mean)):
            summary[c] += mean[k] * cell[k, c]
    for k in range(channels):
        for c in range(len(mean)):
            bias[c] += max(summary[k], f32(0)) * context[k, c]


@inlined
def _logistic(logits: Singles) -> None:
    for i in range(len(logits)):
        # The floor keeps products of chances clear of subnormal numbers, which are slow.
        logits[i] = f32(1) / (f32(1) + exp(min(-logits[i], f32(20))))
