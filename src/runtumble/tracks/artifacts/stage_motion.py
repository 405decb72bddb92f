"""Sudden shifts that all cells share: jumps of the stage, and vibration. Both are subtracted."""

from dataclasses import replace

import numpy as np
from scipy import fft, special

from runtumble._jit.compiler import kernel
from runtumble.aliases import Bools, Floats, Ints
from runtumble.messages import count_of
from runtumble.tracks.artifacts.steps import Correction, Steps, sample_of
from runtumble.tracks.motion_model import JUMP
from runtumble.tracks.table import Tracks

_LEAST_CELLS = 3  # in a frame, to tell the stage from a cell
_MANY_CELLS = 12
_CHANCE = 1e-3  # that a recording shows a jump by chance
_LEAST_JUMP = 2.5  # in median residuals of a single cell. A smaller one fakes no tumble
_ROUNDS = 3  # a jump that takes several frames shows its ends first
_MEDIAN_ROUNDS = 20
_SLOWEST = 0.5  # Hz; anything slower is left to the search for flow
_CONTROLS = 3
_LEAST_FRAMES = 30
_SHARP_SHAKE = 0.4  # of a cell's own median kink; a sharper shaking could fake tumbles
_LEAST_SHAKE = 0.03  # of a fast cell's step. A smooth shaking must be three times as large


def find_stage_jumps(steps: Steps) -> Correction | None:
    """Find the few frames in which all cells shift at once, and subtract those shifts."""
    tracks, slots = steps.tracks, steps.slots
    total = np.zeros((slots.max() + 1, tracks.dims))
    vectors = steps.vectors
    for _ in range(_ROUNDS):
        jumps = _jumps(steps, vectors)
        if not jumps.any():
            break
        total += jumps
        vectors = steps.vectors - total[slots]
    frames = np.flatnonzero(total.any(axis=1))
    if not len(frames) or len(frames) > 0.1 * len(total) + 4:  # so many are a vibration
        return None
    total[frames] += _left_over(steps, steps.vectors - total[slots], frames)
    sizes = np.linalg.norm(total[frames], axis=1)
    touched = steps.joined & np.isin(slots, frames)
    when = tracks.t[np.argmax(slots == frames[sizes.argmax()])]
    count = count_of(1 + int(np.sum(np.diff(frames) > 1)), "time")
    warning = (
        f"Stage jump: all cells shift at once, {count}, by up to {sizes.max():.2g} "
        f"{tracks.length_unit} (at {when:.4g} s). The shifts were subtracted. Keep the stage and "
        "the table still while recording."
    )
    return Correction("stage_jump", warning, touched, tracks=_without_shifts(tracks, slots, total))


def find_vibration(steps: Steps) -> Correction | None:
    """Find and subtract a shaking that all cells share.

    The cells' mean step then has more power, at some frequencies, than their own motion explains.
    That own power is measured on controls, in which each track counts with a random sign.
    """
    tracks, slots = steps.tracks, steps.slots
    frames = int(slots.max()) + 1
    # The signs go by the tracks' shapes, so that their order and names change nothing.
    order = np.argsort(np.add.reduceat(steps.lengths, tracks.offsets[:-1]))
    signs = np.ones((tracks.n_tracks, _CONTROLS + 1))
    signs[order, 1:] = np.random.default_rng(0).choice([-1.0, 1.0], (len(order), _CONTROLS))
    segments = tracks.segment_offsets
    # One false link would outweigh all the other cells of its frame.
    longest = JUMP * np.quantile(sample_of(steps.lengths), 0.95)
    vectors, leaps = steps.vectors, np.flatnonzero(steps.lengths > longest)
    if len(leaps):
        vectors = vectors.copy()
        vectors[leaps] = vectors[leaps - 1] * (steps.lengths[leaps - 1, None] <= longest)
    sums = _kink_sums(vectors, segments, signs[tracks.track_index[segments[:-1]]], slots, frames)
    cells = sums[:, :1, -1:]
    has_cells = cells[:, 0, 0] >= _LEAST_CELLS
    if has_cells.sum() < _LEAST_FRAMES:
        return None
    kinks = sums[..., :-1] / np.maximum(cells, 2) * has_cells[:, None, None]
    kinks[:, 1:] -= kinks[:, :1] * sums[:, 1:, -1:] / np.maximum(cells, 2)
    kinks[:, 1:] *= np.sqrt(np.maximum(cells, 2) / np.maximum(cells - 1, 1))
    # Summed kinks give the mean step, free of the jolts of tracks that come and go.
    spectrum = fft.dct(np.cumsum(kinks, axis=0), axis=0, norm="ortho")
    hertz = np.arange(frames) * tracks.fps / (2 * frames)
    gain = _wiener_gain(spectrum, hertz > min(_SLOWEST, tracks.fps / 8))
    shake = fft.idct(spectrum[:, 0] * gain, axis=0, norm="ortho")
    sharp = np.sqrt(np.mean(np.diff(shake, axis=0)[has_cells[1:]] ** 2, axis=0))
    amplitude = float(np.sqrt(np.mean(np.sum(shake[has_cells] ** 2, axis=1))))
    is_sharp = np.any(sharp > _SHARP_SHAKE * steps.usual_kinks)
    if amplitude <= (1 if is_sharp else 3) * _LEAST_SHAKE * (steps.speed / tracks.fps):
        return None
    warning = (
        f"Stage jumps or vibration: all cells shake together, by about {amplitude:.2g} "
        f"{tracks.length_unit} a frame. This was subtracted, which works best with many cells in "
        "view. Keep pumps and fans off the table, or damp it."
    )
    return Correction(
        "vibration", warning, has_cells[slots], tracks=_without_shifts(tracks, slots, shake)
    )


def _jumps(steps: Steps, vectors: Floats) -> Floats:
    """Return, for each frame, the shift that most of its cells show, or zero."""
    slots, dims = steps.slots, steps.tracks.dims
    segments = steps.tracks.segment_offsets
    residuals, sums = _step_residuals(vectors, segments, slots, slots.max() + 1, True)
    jumps, cells = np.zeros((len(sums), dims)), sums[:, dims]
    sample = np.abs(sample_of(residuals))
    sample = sample[~np.isnan(sample[:, 0])]
    if len(sample) < 20:
        return jumps
    # The floor is for tracks that are smoothed, or have no noise.
    rounding = steps.grid / 2 if steps.is_coarse else 0.0
    floor = max(0.03 * steps.speed / steps.tracks.fps, rounding, 1e-12)
    scale = np.maximum(np.median(sample, axis=0), floor)
    ordinary = np.sort((sample / scale).ravel())
    means = np.linalg.norm(sums[:, :dims] / scale, axis=1) / np.maximum(cells, 1)
    suspect = (cells >= _LEAST_CELLS) & (means > np.maximum(_LEAST_JUMP, 6 / np.sqrt(cells + 1)))
    points = np.flatnonzero(suspect[slots]) if suspect.any() else slots[:0]
    points = points[~np.isnan(residuals[points, 0])]
    points = points[np.argsort(slots[points], kind="stable")]
    frames, firsts, counts = np.unique(slots[points], return_index=True, return_counts=True)
    if not len(frames):
        return jumps
    own, frame = residuals[points] / scale, np.repeat(np.arange(len(frames)), counts)
    ranked = np.column_stack([axis[np.lexsort((axis, frame))] for axis in own.T])
    shift = (ranked[firsts + counts // 2] + ranked[firsts + (counts - 1) // 2]) / 2
    size = np.linalg.norm(shift, axis=1)
    # How many cells go at least half of that way, against how often one does in any frame.
    agree = np.bincount(frame, np.sum(own * shift[frame], axis=1) > size[frame] ** 2 / 2)
    chance = (len(ordinary) + 1 - np.searchsorted(ordinary, size / 2)) / (2 * len(ordinary) + 2)
    # Some frames have noisier cells than others, which many cells show by their own scatter.
    scatter = np.bincount(frame, np.abs(own - shift[frame]).mean(axis=1)) / counts
    by_scatter = special.ndtr(-size / 2 / np.maximum(1.25 * scatter, 1e-9))
    chance = np.where(counts >= _MANY_CELLS, np.maximum(chance, by_scatter), chance)
    odds = special.bdtrc(agree.astype(int) - 1, counts, chance)
    # The shift's direction was chosen to fit, which makes chance agreement likelier.
    odds *= np.minimum(counts, 20) ** (dims / 2) / 4
    sure = (size > _LEAST_JUMP) & (odds < _CHANCE / np.count_nonzero(cells >= _LEAST_CELLS))
    if sure.any():  # then a frame with fewer cells may do, if they agree on as large a shift
        sure |= (
            (agree == counts) & (size > size[sure].min() / 2) & (odds < 10 * _CHANCE / len(cells))
        )
    jumps[frames[sure]] = shift[sure] * scale
    return jumps


def _left_over(steps: Steps, vectors: Floats, frames: Ints) -> Floats:
    """Return the shift that remains in these frames, as the geometric median over their cells.

    The medians that find a jump go axis by axis, and so depend on how the field is turned.
    """
    slots, segments = steps.slots, steps.tracks.segment_offsets
    residuals = _step_residuals(vectors, segments, slots, slots.max() + 1, False)[0]
    points = np.flatnonzero(np.isin(slots, frames) & ~np.isnan(residuals[:, 0]))
    own, frame = residuals[points], np.searchsorted(frames, slots[points])
    weights = np.ones(len(points))
    for _ in range(_MEDIAN_ROUNDS):  # Weiszfeld's iteration
        sums = [np.bincount(frame, weights * axis) for axis in own.T]
        shifts = np.transpose(sums / np.bincount(frame, weights))
        weights = 1 / np.maximum(np.hypot(*(own - shifts[frame])[:, :2].T), 1e-12)
    return shifts


@kernel
def _step_residuals(
    vectors: Floats, segments: Ints, slots: Ints, frames: int, median: bool
) -> tuple[Floats, Floats]:
    """Return each step's residual from the median, or else the mean, of the four nearest others.

    The second array holds, for each frame, the sums of those residuals and their count.
    """
    dims = vectors.shape[1]
    out, sums = np.empty(vectors.shape), np.zeros((frames, dims + 1))
    for segment in range(len(segments) - 1):
        first, stop = segments[segment] + 1, segments[segment + 1]
        for i in range(first - 1, stop):
            if i < first or stop - first < 5:
                out[i, 0] = np.nan
                continue
            start = min(max(i - 2, first), stop - 5)
            for axis in range(dims):
                total, low, high = 0.0, np.inf, -np.inf
                for j in range(start, start + 5):
                    if j != i:
                        value = vectors[j, axis]
                        total, low, high = total + value, min(low, value), max(high, value)
                out[i, axis] = vectors[i, axis] - (
                    (total - low - high) / 2 if median else total / 4
                )
                sums[slots[i], axis] += out[i, axis]
            sums[slots[i], dims] += 1
    return out, sums


def _wiener_gain(spectrum: Floats, fast: Bools) -> Floats:
    """Return Wiener's filter, kept to the narrow and broad bands that stand out beyond doubt."""
    # Differencing flattens the spectrum, so that neighbouring frequencies can be averaged.
    flat = (spectrum * np.sin(np.linspace(0, np.pi / 2, len(spectrum)))[:, None, None]) ** 2
    controls = flat[:, 1:].mean(axis=1)
    # Cells that circle or wobble at one rate have a narrow peak of their own.
    own = np.maximum(_moving_mean(controls, 41), _moving_mean(controls, 3))
    excess = flat[:, 0] / np.maximum(own, 1e-9 * flat.max() + 1e-300) * fast[:, None]
    gain = np.zeros_like(excess)
    for width, least in ((3, 20.0), (21, 5.0), (81, 2.6)):
        if width <= len(excess):
            band = _moving_mean(excess, width)
            gain = np.maximum(gain, np.where(band > least, 1 - 1 / np.maximum(band, 1), 0))
    return gain * fast[:, None]


def _moving_mean(values: Floats, width: int) -> Floats:
    """Average each column over an odd number of rows, with the ends mirrored.

    SciPy's `ndimage` does the same, but takes longer to load than the whole search takes to run.
    """
    padded = np.pad(values, [(width // 2, width // 2), (0, 0)], mode="symmetric")
    return np.lib.stride_tricks.sliding_window_view(padded, width, axis=0).mean(axis=-1)


@kernel
def _kink_sums(vectors: Floats, segments: Ints, signs: Floats, slots: Ints, frames: int) -> Floats:
    """Return, for each frame and set of signs, the signed sum of kinks and the sum of signs."""
    dims = vectors.shape[1]
    sums = np.zeros((frames, signs.shape[1], dims + 1))
    for segment in range(len(segments) - 1):
        for i in range(segments[segment] + 2, segments[segment + 1]):
            for k in range(signs.shape[1]):
                sign = signs[segment, k]
                for axis in range(dims):
                    sums[slots[i], k, axis] += sign * (vectors[i, axis] - vectors[i - 1, axis])
                sums[slots[i], k, dims] += sign
    return sums


def _without_shifts(tracks: Tracks, slots: Ints, shifts: Floats) -> Tracks:
    """Return the tracks without the stage's motion, which is given as a shift in each frame."""
    return replace(tracks, positions=tracks.positions - np.cumsum(shifts, axis=0)[slots])
