"""The trained network, run fast. `network.logits` states the same layers plainly.

Each track goes through all layers by itself, so that its channels stay in the processor's cache
and its products are small enough for the quickest kernels of BLAS.
"""

from functools import cache
from importlib.resources import files
from typing import NamedTuple

import numpy as np
from scipy.linalg import cython_blas  # noqa: F401  Loaded now, so that thread limits reach it.

from runtumble.aliases import Ints, Singles
from runtumble.kernels.compiled import inlined, kernel
from runtumble.kernels.elementary import exp, f32
from runtumble.tracks.detectors import network
from runtumble.tracks.detectors.network import CHANNELS, DILATIONS, POOLED_LAYERS
from runtumble.tracks.table import Tracks

_BATCH = 2**15  # points whose features are held at once
_ROWS = 256  # of one product


class _Layers(NamedTuple):
    """Weights that multiply rows of channels from the right."""

    mix: Singles  # (layers, channels, behind + here + ahead)
    mix_bias: Singles
    cell: Singles  # (pooled layers, channels + a row of biases, channels)
    context: Singles


@cache
def weights() -> dict[str, Singles]:
    with files(__package__).joinpath("weights.npz").open("rb") as file:
        return dict(np.load(file, allow_pickle=False))


def chances(tracks: Tracks, projected: bool) -> Singles:
    """The network's outputs as probabilities, shape (OUTPUTS, points)."""
    return np.hstack([_chances(part, projected) for part in tracks.batches(_BATCH)])


def _chances(tracks: Tracks, projected: bool) -> Singles:
    features, margins = network.inputs(tracks, projected)
    trained = weights()
    hidden = features.T @ trained["entry"].T
    _propagate(hidden, trained["entry_bias"].ravel(), margins, tracks.offsets, _layers())
    logits = trained["exit"] @ hidden.T + trained["exit_bias"]
    _logistic(logits.reshape(-1))
    return logits


@cache
def _layers() -> _Layers:
    trained = weights()

    def stacked(name: str) -> Singles:
        joined = [
            np.hstack([trained[f"{name}{k}"], trained[f"{name}{k}_bias"]]) for k in POOLED_LAYERS
        ]
        return np.ascontiguousarray(np.swapaxes(joined, 1, 2))

    layers = range(len(DILATIONS))
    mix = [np.vstack(np.hsplit(trained[f"mix{k}"], 3)).T for k in layers]
    biases = [trained[f"mix{k}_bias"].ravel() for k in layers]
    return _Layers(np.ascontiguousarray(mix), np.array(biases), stacked("cell"), stacked("context"))


@kernel
def _propagate(
    hidden: Singles, entry_bias: Singles, margins: Singles, offsets: Ints, layers: _Layers
) -> None:
    """Take the entry layer's products, shape (points, channels), through the others in place."""
    taps = np.zeros((np.diff(offsets).max(), 3 * CHANNELS), f32)
    bias, work = np.empty(CHANNELS, f32), np.empty((2, CHANNELS), f32)
    for track in range(len(offsets) - 1):
        first, points = offsets[track], offsets[track + 1] - offsets[track]
        own = hidden[first : first + points]
        for i in range(points):
            for c in range(CHANNELS):
                own[i, c] = max(own[i, c] + entry_bias[c], f32(0))
        pooled = 0
        for layer, dilation in enumerate(DILATIONS):
            for row in range(0, points, _ROWS):
                end = min(row + _ROWS, points)
                np.dot(own[row:end], layers.mix[layer], taps[row:end])
            for c in range(CHANNELS):
                bias[c] = layers.mix_bias[layer, c]
            if layer in POOLED_LAYERS:
                _add_context(own, layers.cell[pooled], layers.context[pooled], work, bias)
                pooled += 1
            _update(own.reshape(-1), taps.reshape(-1), bias, margins[:, first:], dilation)


@inlined
def _update(own: Singles, taps: Singles, bias: Singles, margins: Singles, dilation: int) -> None:
    for i in range(len(own) // CHANNELS):
        behind, ahead = margins[0, i] >= dilation, margins[1, i] >= dilation
        # Unsigned places, since a test for negative ones would stop the loop from vectorising.
        before = np.uint64(3 * CHANNELS * (i - dilation * behind))
        here, out = np.uint64(CHANNELS * (3 * i + 1)), np.uint64(CHANNELS * i)
        after = np.uint64(CHANNELS * (3 * (i + dilation * ahead) + 2))
        for c in range(np.uint64(len(bias))):
            near = f32(behind) * taps[before + c] + f32(ahead) * taps[after + c]
            own[out + c] += max(near + taps[here + c] + bias[c], f32(0))


@inlined
def _add_context(
    own: Singles, cell: Singles, context: Singles, work: Singles, bias: Singles
) -> None:
    """Add to the bias what the layer makes of the track's mean channels."""
    mean, summary, share = work[0], work[1], f32(1 / len(own))
    for c in range(CHANNELS):
        mean[c], summary[c] = 0, cell[CHANNELS, c]
        bias[c] += context[CHANNELS, c]
    for i in range(len(own)):
        for c in range(len(mean)):
            mean[c] += share * own[i, c]
    for k in range(CHANNELS):
        for c in range(len(mean)):
            summary[c] += mean[k] * cell[k, c]
    for k in range(CHANNELS):
        for c in range(len(mean)):
            bias[c] += max(summary[k], f32(0)) * context[k, c]


@kernel
def _logistic(logits: Singles) -> None:
    for i in range(len(logits)):
        # The floor keeps products of chances clear of subnormal numbers, which are slow.
        logits[i] = f32(1) / (f32(1) + exp(min(-logits[i], f32(20))))
