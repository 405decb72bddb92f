"""The still background of a movie, its hot pixels, and how the light changes between frames."""

import math
from collections import deque
from collections.abc import Callable, Iterator
from functools import cache, partial
from itertools import islice
from typing import NamedTuple

import numpy as np

from runtumble._jit.compiler import kernel
from runtumble.aliases import Ints, Singles
from runtumble.io.movies.movie import Frame, Movie, Picture

_BACKGROUND_SAMPLES = 32  # frames from which a background is made
# The least length of a stretch, so that even a slow cell moves on.
_STRETCH_FRAMES, _STRETCH_SECONDS = 128, 3.0
_HELD_BYTES = 2**28  # a larger stretch is decoded twice rather than held
_LIGHT_PROBES = 4000  # pixels by which a frame's light is judged
_SORT_BLOCK = 256  # pixels sorted at a time
# A hot pixel tops its neighbours by this share of its own rise, which no image of a lens does, and
# by this many times the noise.
_HOT_SHARE, _HOT_NOISE = 0.7, 6.0
_HOT_HEIGHT = 0.3  # of a cell's contrast; a fainter pixel does no harm, and is often compression
_NEIGHBOURS = np.array([(y, x) for y in (-1, 0, 1) for x in (-1, 0, 1) if x or y]).T


class Stretch(NamedTuple):
    """A few seconds of a movie, whose frames share one background."""

    background: Singles
    samples: list[Picture]  # spread over the stretch
    lights: Singles  # per sample: the gain and offset that turn the background into it
    frames: Iterator[Frame]  # use these up before asking for the next stretch
    hot_pixels: int = 0  # how many have been found so far, and are replaced in all of these
    repair: Callable[[Picture], Picture] = np.asarray  # replaces them in any other frame


def stretch_length(fps: float) -> int:
    """Return how many frames share a background."""
    return 2 ** math.ceil(math.log2(max(_STRETCH_FRAMES, _STRETCH_SECONDS * fps)))


def stretches(movie: Movie, fps: float) -> Iterator[Stretch]:
    """Yield the movie stretch by stretch, so that memory does not grow with its length."""
    length = stretch_length(fps)
    first_pass, second_pass = movie.frames(), movie.frames()
    samples: list[Picture] = []
    stride, hot = 1, np.zeros(0, dtype=np.int64)
    while True:
        held: deque[Frame] = deque()
        count, first = 0, not samples
        for frame in islice(first_pass, length):
            if length * frame.pixels.nbytes <= _HELD_BYTES:
                held.append(frame)
            if count % stride == 0:
                samples.append(frame.pixels)
            if len(samples) > _BACKGROUND_SAMPLES:
                # The movie's length is unknown, so the first samples are thinned as it goes on.
                # Later ones push out the oldest, which fills up a short last stretch.
                samples, stride = (samples[::2], 2 * stride) if first else (samples[1:], stride)
            count += 1
        if not count:
            return
        frames = _drained(held) if held else islice(second_pass, count)
        lights = _illuminations(samples)
        background, highest = _background(samples, lights)
        change = float(
            np.quantile(np.abs([_probe(s) for s in samples[::3]] - _probe(background)), 0.999)
        )
        hot = np.union1d(hot, _hot_pixels(background, highest, change))
        if not len(hot):
            yield Stretch(background, samples, lights, frames)
            continue
        repair = partial(_repaired, hot, _neighbours_of(hot, background.shape))
        frames = (frame._replace(pixels=repair(frame.pixels)) for frame in frames)
        yield Stretch(
            repair(background), list(map(repair, samples)), lights, frames, len(hot), repair
        )


def changes_at(stretch: Stretch, x: Ints, y: Ints) -> Singles:
    """Return how far each sample is from the background at these pixels."""
    observed = np.array([sample[y, x] for sample in stretch.samples])
    return np.abs(
        observed - stretch.lights[:, :1] * stretch.background[y, x] - stretch.lights[:, 1:]
    )


def moving_part(picture: Picture, background: Singles, sign: int, out: Singles) -> Singles:
    """Write to `out`, and return, `sign` times the picture without its background and flicker."""
    gain, offset = _fit_illumination(_probe(picture), _probe(background))
    light = np.array([gain, offset, sign], dtype=np.float32)
    _subtract(picture.ravel(), background.ravel(), *light, out.ravel())
    return out


def _drained(held: deque[Frame]) -> Iterator[Frame]:
    """Yield the frames, and release each one as it goes."""
    while held:
        yield held.popleft()


def _illuminations(samples: list[Picture]) -> Singles:
    """Return each sample's gain and offset, relative to the median of the samples."""
    probes = np.array([_probe(sample) for sample in samples])
    usual = np.median(probes, axis=0)
    return np.array([_fit_illumination(probe, usual) for probe in probes], dtype=np.float32)


def _background(samples: list[Picture], lights: Singles) -> Singles:
    """Return the mean of the middle third of each pixel's values, and the second highest of them.

    The values are corrected for flicker.
    """
    gains, offsets = lights.T
    lit = np.flatnonzero(gains > 0.2)  # a blank frame says nothing of the background
    lit = lit if len(lit) else np.argsort(gains)[-1:]
    levels = np.empty((2, *samples[0].shape), dtype=np.float32)
    scales, pairs = 1 / gains[lit].clip(0.2), _sorting_network(len(lit))
    for top in range(0, levels.shape[1], 64):
        band = np.array([samples[i][top : top + 64].ravel() for i in lit])
        middle, high = (level[top : top + 64].reshape(-1) for level in levels)
        _middle_mean(band, scales, offsets[lit], pairs, middle, high)
    return levels


def _hot_pixels(background: Singles, highest: Singles, change: float) -> Ints:
    """Return the flat indices of the pixels that light up alone, in two samples or more.

    `change` is about the contrast of a cell.
    """
    rises = _probe(highest) - _probe(background)
    # The second highest of 32 values is about 1.6 sd above their mean.
    least = max(_HOT_NOISE * float(np.median(rises)) / 1.6, _HOT_HEIGHT * change)
    spikes = _spikes(highest, np.float32(least))
    around = _neighbours_of(spikes, background.shape)
    # Two hot pixels may lie side by side.
    value, beside = highest.ravel()[spikes], np.sort(highest.ravel()[around])[:, -2]
    rise = value - background.ravel()[around].min(axis=1)
    return spikes[value - beside > np.maximum(_HOT_SHARE * rise, least)]


def _neighbours_of(pixels: Ints, shape: tuple[int, ...]) -> Ints:
    """Return the flat indices of each pixel's eight neighbours. The edges are mirrored."""
    last = np.array(shape)[:, None, None] - 1
    places = np.array(np.divmod(pixels, shape[1]))[:, :, None] + _NEIGHBOURS[:, None]
    y, x = last - np.abs(last - np.abs(places))
    return y * shape[1] + x


def _repaired(hot: Ints, around: Ints, picture: Picture) -> Picture:
    """Return a copy of the picture in which each hot pixel has the median of its neighbours."""
    copy = np.array(picture, order="C")
    copy.ravel()[hot] = np.sort(copy.ravel()[around])[:, 3]
    return copy


@kernel
def _spikes(picture: Singles, least: float) -> Ints:
    """Return the flat indices of the pixels that top both neighbours on an axis by `least`."""
    rows, columns = picture.shape
    found = [0][:0]
    for y in range(rows):
        above, row, below = picture[abs(y - 1)], picture[y], picture[rows - 1 - abs(rows - 2 - y)]
        for x in range(columns):
            left, right = row[abs(x - 1)], row[columns - 1 - abs(columns - 2 - x)]
            if row[x] - min(max(above[x], below[x]), max(left, right)) > least:
                found.append(y * columns + x)
    return np.array(found, dtype=np.int64)


@cache
def _sorting_network(count: int) -> Ints:
    """Return the pairs that Batcher's sorting network compares.

    With no branches, it sorts many pixels in one instruction.
    """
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
    band: Picture, scales: Singles, offsets: Singles, pairs: Ints, out: Singles, highest: Singles
) -> None:
    """Write each column's mean of the middle third, and its second highest value, once scaled."""
    count, pixels = band.shape
    values = np.zeros((count, _SORT_BLOCK), dtype=np.float32)
    cut = count // 3
    for start in range(0, pixels, _SORT_BLOCK):
        width = min(_SORT_BLOCK, pixels - start)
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
        top, second = highest[start:], values[max(count - 2, 0)]
        for x in range(width):
            mean[x], top[x] = 0, second[x]
        for k in range(cut, count - cut):
            row = values[k]
            for x in range(width):
                mean[x] += share * row[x]


def _probe(picture: Picture) -> Singles:
    """Return about `_LIGHT_PROBES` pixels, spread over the picture."""
    # The step is odd, to keep out of step with a codec's blocks.
    step = math.isqrt(picture.size // _LIGHT_PROBES) | 1
    return picture[::step, ::step].astype(np.float32).ravel()


@kernel
def _fit_illumination(observed: Singles, usual: Singles) -> tuple[float, float]:
    """Fit the gain and offset that turn the usual pixels into those observed, without the cells."""
    gain, offset, limit = 1.0, 0.0, np.inf
    for _ in range(4):
        n = sx = sy = sxx = sxy = syy = 0.0
        for i in range(len(observed)):
            x, y = np.float64(usual[i]), np.float64(observed[i])
            if abs(y - gain * x - offset) <= limit:
                n, sx, sy = n + 1, sx + x, sy + y
                sxx, sxy, syy = sxx + x * x, sxy + x * y, syy + y * y
        if n < 2:
            break
        xx, xy, yy = sxx - sx * sx / n, sxy - sx * sy / n, syy - sy * sy / n
        # A flat background cannot tell gain from offset, so the gain is drawn towards 1.
        ridge = 100 * max(yy, 0.0) / n + 1e-12 * sxx + 1e-30
        gain = (xy + ridge) / (xx + ridge)
        offset = (sy - gain * sx) / n
        limit = 2.5 * math.sqrt(max(yy - 2 * gain * xy + gain * gain * xx, 0.0) / n)
    return gain, offset


@kernel
def _subtract(
    picture: Picture, background: Singles, gain: float, offset: float, sign: float, out: Singles
) -> None:
    for i in range(len(out)):
        out[i] = sign * (np.float32(picture[i]) - gain * background[i] - offset)
