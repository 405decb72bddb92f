"""The still part of the picture, and how the light on it changes from frame to frame."""

import math
from collections import deque
from collections.abc import Iterator
from functools import cache
from itertools import islice
from typing import NamedTuple

import numpy as np

from runtumble.aliases import Ints, Singles
from runtumble.formats.movies.movie import Frame, Movie, Picture
from runtumble.kernels.compiled import kernel
from runtumble.tracking.filters import thinned

_SAMPLES = 32  # frames from which a background is made
_LEAST_FRAMES, _LEAST_SECONDS = 128, 3.0  # of a stretch, so that even a slow swimmer moves on
_HELD_BYTES = 2**28  # a larger stretch is decoded twice rather than held
_PROBES = 4000  # pixels by which a frame's light is judged
_BLOCK = 256  # pixels sorted at a time


class Stretch(NamedTuple):
    """A few seconds of a movie, which share one background."""

    background: Singles
    samples: list[Picture]  # spread over the stretch
    lights: Singles  # per sample: the gain and offset that turn the background into it
    frames: Iterator[Frame]  # use these up before asking for the next stretch


def stretches(movie: Movie, fps: float) -> Iterator[Stretch]:
    length = 2 ** math.ceil(math.log2(max(_LEAST_FRAMES, _LEAST_SECONDS * fps)))
    scout, follower = movie.frames(), movie.frames()
    samples: list[Picture] = []
    stride = 1
    while True:
        held: deque[Frame] = deque()
        count, first = 0, not samples
        for frame in islice(scout, length):
            if length * frame.pixels.nbytes <= _HELD_BYTES:
                held.append(frame)
            if count % stride == 0:
                samples.append(frame.pixels)
            if len(samples) > _SAMPLES:
                # The movie's length is unknown, so the first samples are thinned as it goes on.
                # Later ones push out the oldest, which fills up a short last stretch.
                samples, stride = (samples[::2], 2 * stride) if first else (samples[1:], stride)
            count += 1
        if not count:
            return
        frames = _drained(held) if held else islice(follower, count)
        lights = _lights(samples)
        yield Stretch(_background(samples, lights), samples, lights, frames)


def _drained(held: deque[Frame]) -> Iterator[Frame]:
    while held:
        yield held.popleft()


def _lights(samples: list[Picture]) -> Singles:
    probes = np.array([_probe(sample) for sample in samples])
    usual = np.median(probes, axis=0)
    return np.array([_light(probe, usual) for probe in probes], dtype=np.float32)


def _background(samples: list[Picture], lights: Singles) -> Singles:
    """For each pixel, the mean of the middle third of its values, in an even light."""
    gains, offsets = lights.T
    lit = np.flatnonzero(gains > 0.2)  # a blank frame says nothing of the background
    lit = lit if len(lit) else np.argsort(gains)[-1:]
    background = np.empty(samples[0].shape, dtype=np.float32)
    for top in range(0, len(background), 64):
        band = np.array([samples[i][top : top + 64].ravel() for i in lit])
        out = background[top : top + 64].reshape(-1)
        _middle_mean(band, 1 / gains[lit].clip(0.2), offsets[lit], _comparisons(len(lit)), out)
    return background


@cache
def _comparisons(count: int) -> Ints:
    """Batcher's sorting network. With no branches, it sorts many pixels in one instruction."""
    pairs = [
        (i, i + k)
        for p in (2**n for n in range(count.bit_length()))
        for k in (p >> n for n in range(p.bit_length()))
        for j in range(k % p, count - k, 2 * k)
        for i in range(j, min(j + k, count - k))
        if i // (2 * p) == (i + k) // (2 * p)
    ]
    return np.array(pairs, dtype=np.int64).reshape(-1, 2)


@kernel
def _middle_mean(
    band: Picture, scales: Singles, offsets: Singles, pairs: Ints, out: Singles
) -> None:
    count, pixels = band.shape
    values = np.zeros((count, _BLOCK), dtype=np.float32)
    cut = count // 3
    for start in range(0, pixels, _BLOCK):
        width = min(_BLOCK, pixels - start)
        for k in range(count):
            source, row, offset, scale = band[k, start:], values[k], offsets[k], scales[k]
            for x in range(width):
                row[x] = (np.float32(source[x]) - offset) * scale
        for pair in range(len(pairs)):
            low, high = values[pairs[pair, 0]], values[pairs[pair, 1]]
            for x in range(width):
                a, b = low[x], high[x]
                low[x], high[x] = (a if a < b else b), (b if a < b else a)
        mean, share = out[start:], np.float32(1 / (count - 2 * cut))
        for x in range(width):
            mean[x] = 0
        for k in range(cut, count - cut):
            row = values[k]
            for x in range(width):
                mean[x] += share * row[x]


def _probe(picture: Picture) -> Singles:
    return thinned(picture, _PROBES).astype(np.float32).ravel()


@kernel
def _light(seen: Singles, usual: Singles) -> tuple[float, float]:
    """The gain and offset that turn the usual pixels into those seen, leaving out the cells."""
    gain, offset, limit = 1.0, 0.0, np.inf
    for _ in range(4):
        n = sx = sy = sxx = sxy = syy = 0.0
        for i in range(len(seen)):
            x, y = np.float64(usual[i]), np.float64(seen[i])
            if abs(y - gain * x - offset) <= limit:
                n, sx, sy = n + 1, sx + x, sy + y
                sxx, sxy, syy = sxx + x * x, sxy + x * y, syy + y * y
        if n < 2:
            break
        xx, xy, yy = sxx - sx * sx / n, sxy - sx * sy / n, syy - sy * sy / n
        # A flat background cannot tell gain from offset, so the gain is drawn towards 1.
        pull = 100 * max(yy, 0.0) / n + 1e-12 * sxx + 1e-30
        gain = (xy + pull) / (xx + pull)
        offset = (sy - gain * sx) / n
        limit = 2.5 * math.sqrt(max(yy - 2 * gain * xy + gain * gain * xx, 0.0) / n)
    return gain, offset


def changes_at(stretch: Stretch, x: Ints, y: Ints) -> Singles:
    """How far each sample is from the background at these pixels."""
    seen = np.array([sample[y, x] for sample in stretch.samples])
    return np.abs(seen - stretch.lights[:, :1] * stretch.background[y, x] - stretch.lights[:, 1:])


def moving_part(picture: Picture, background: Singles, sign: int, out: Singles) -> Singles:
    """The picture without its background, flicker included, times `sign`."""
    gain, offset = _light(_probe(picture), _probe(background))
    light = np.array([gain, offset, sign], dtype=np.float32)
    _subtract(picture.ravel(), background.ravel(), *light, out.ravel())
    return out


@kernel
def _subtract(
    picture: Picture, background: Singles, gain: float, offset: float, sign: float, out: Singles
) -> None:
    for i in range(len(out)):
        out[i] = sign * (np.float32(picture[i]) - gain * background[i] - offset)
