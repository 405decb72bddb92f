"""The model that tells whether a tracked object is stuck, Brownian, carried or swimming.

Every object's position is the sum of localisation noise, Brownian motion, and a velocity of its
own that has a speed and a persistence time. Its kind follows from their sizes:

- A stuck object has noise alone, or jiggles about one place.
- A Brownian object diffuses no faster than water allows. It may also creep, or seem persistent
  because its track was smoothed.
- A carried object is one of those two that follows a flow, at a share of it that depends on depth.
- A swimming cell has a speed and a persistence beyond these, relative to any flow.

A track is reduced to its net displacement and its mean squared second differences at lags of 1, 2,
4, ... frames. These are nearly independent (they are the Haar wavelets of its steps), so each has a
chi-squared likelihood, which is evaluated on a grid of all the parameters. How common each point of
the grid is, is learnt from the recording itself (empirical Bayes). So a doubtful track is given the
kind that similar tracks of the same recording have.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial
from itertools import product
from typing import NamedTuple

import numpy as np

from runtumble._jit.compiler import kernel
from runtumble.aliases import Bools, Floats, Ints, Singles
from runtumble.tracks.geometry import ratio, rounded_step, track_sums
from runtumble.tracks.table import Tracks

KINDS = ("stuck", "diffusing", "carried", "swimming")
STUCK, BROWNIAN, CARRIED, SWIMMING = range(4)
LEAST_POINTS = 4  # for a track to be judged at all
JUMP = 3.5  # times the usual step, beyond which a step is a false link

# By Stokes and Einstein, a sphere 0.3 µm across diffuses this fast in water at 37 °C.
BROWNIAN_CEILING = 2.0  # µm²/s
# Without a scale a pixel is taken for a usual one, but the ceiling is that for a small one.
_USUAL_PIXEL, _SMALLEST_PIXEL = 0.32, 0.08  # µm
_NOISES = 0.008 * 3 ** np.arange(0, 5, 0.5)  # µm, in each axis
_SPEEDS = (2, 2.8, 4, 6, 9, 14, 24, 44, 90, 240)  # µm/s, of a swimming cell in x and y
_PERSISTENCES = (0.12, 0.35, 1.0, 4.0, 20.0)  # s, of a swimming cell
_RESOLVED = 1.5  # frames, the shortest persistence that can be seen
_SMOOTHINGS = (0.04, 0.15, 0.5)  # s, the persistence that a tracker's filter lends to diffusion
_TETHER = 0.2  # s, for which a stuck object's jiggling, or the error in its position, lasts
_CREEPS = ((0.3, 0.5), (0.3, 10.0), (1.0, 10.0))  # µm/s and s, as of a faint current
_LEAST_SPREADING = 0.6  # µm²/s, that swimming must add to diffusion to count as swimming
# How carried objects scatter about the flow, along it and across it, as sds in shares of its speed:
# in a channel, whose flow depends on depth, and where the whole liquid or the stage moves as one.
ALONG, ACROSS = 0.5, 0.08
_SCATTERS = ((ALONG, ACROSS), (0.15, 0.04), (0.02, 0.01))
_SLIP = 0.08  # 1/√s; in shares of its speed, how fast the error of a fitted flow may wander
_MOST_FREEDOM = 40  # of one mean square, since real motion is neither Gaussian nor steady
_PRIOR_TRACKS = 0.05, 2.0  # what the prior counts for, in a kind's share and within a kind
_LIKE_NOISE = 4.0  # tracks; how far passive objects' noise is taken to be like the recording's
_BEYOND_DOUBT = 6.0  # the log of the odds against even the most restless passive object
_MOST_LEARNT_FROM = 300, 40  # of the doubtful tracks, and of the others
_MOST_ROUNDS, _SETTLED = 150, 1e-4  # of learning, and the change in shares at which it ends
_BLOCK = 256  # tracks, whose likelihoods fit in the processor's cache

_Likelihoods = Callable[[Ints], Singles]  # the logs, for chosen tracks at each point of the grid


@dataclass(frozen=True, eq=False)
class _Grid:
    """The motions that an object may have. Each is combined with each of `_NOISES`."""

    kind: Ints
    diffusion: Floats
    speed: Floats  # root mean square in x and y
    persistence: Floats
    tether: Floats  # the time in which a stuck object forgets its place; free ones never do
    exposure: Floats  # the share of a frame in which the shutter is open, which blurs diffusion
    noise_left: Floats  # the share of the noise's variance that a tracker's smoothing leaves
    along: Floats  # the scatter about the flow, of a carried object
    across: Floats
    prior: Floats  # within its kind

    def variances(self, lags: Floats, interval: float) -> Floats:
        """Return the variance of a displacement in one axis, of shape (lags, motions)."""
        x = lags[:, None] / self.persistence
        own = (self.speed * self.persistence) ** 2 * (x + np.expm1(-x))
        seconds = -self.tether * np.expm1(-lags[:, None] / self.tether)
        return 2 * self.diffusion * (seconds - self.exposure * interval / 3) + own


class _Motion(NamedTuple):
    """One row of `_Grid`, with a prior weight that is yet to be normalised."""

    kind: int
    diffusion: float = 0.0
    speed: float = 0.0
    persistence: float = 1.0
    tether: float = 1e9
    exposure: float = 0.5
    noise_left: float = 1.0
    along: float = 0.0
    across: float = 0.0
    prior: float = 1.0


@lru_cache(16)
def _grid(in_pixels: bool, flow_speed: float, shortest_persistence: float) -> _Grid:
    """Return the grid, with a broad prior about the usual speeds and sizes of microbes."""
    doubt = _USUAL_PIXEL / _SMALLEST_PIXEL if in_pixels else 1
    ceiling, least = BROWNIAN_CEILING * doubt**2, _LEAST_SPREADING * doubt**0.5
    passive = [_Motion(STUCK), _Motion(STUCK, 0.002, prior=0.3)]
    passive += [_Motion(STUCK, d, tether=_TETHER, exposure=0, prior=0.2) for d in (0.02, 0.1, 0.5)]
    for d in ceiling / 2 ** np.arange(np.log2(ceiling / 0.01)):
        prior = 1 / (1 + (4 * d / ceiling) ** 2)
        passive += [_Motion(BROWNIAN, d, exposure=share, prior=prior) for share in (0, 1)]
        passive += [
            _Motion(BROWNIAN, 0, (2 * d / time) ** 0.5, time, noise_left=0.003, prior=prior / 10)
            for time in _SMOOTHINGS
            if d <= BROWNIAN_CEILING or time == _SMOOTHINGS[0]
        ]
    passive += [
        _Motion(BROWNIAN, d, speed, time, prior=0.1)
        for d, (speed, time) in product((0, 0.05, 0.2, 0.8), _CREEPS)
    ]
    swimming = [
        _Motion(SWIMMING, d, speed, time, prior=min(speed / 10, 1))
        for speed, time in product(_SPEEDS, _PERSISTENCES)
        for d in ((0.02, 0.15, 0.4) if speed < 5 else (0.02, 0.25) if speed < 15 else (0.1,))
        # A cell whose runs are too brief to see must spread faster than any Brownian object.
        if speed**2 * time / 2 >= (least if time >= shortest_persistence else 1.5 * ceiling)
    ]
    # What only slips a little against a flow, slowly and steadily, is carried by it.
    slipping = [m for m in swimming if m.speed <= _SLIP * flow_speed * m.persistence**0.5]
    swimming = [motion for motion in swimming if motion not in slipping]
    carried = [
        motion._replace(kind=CARRIED, along=along, across=across)
        for motion, (along, across) in product(passive + slipping, _SCATTERS)
        if flow_speed
    ]
    kinds, *motions, prior = np.array(passive + carried + swimming).T
    kind = kinds.astype(np.int64)
    columns = dict(zip(_Motion._fields[1:-1], motions, strict=True))
    return _Grid(kind=kind, prior=prior / np.bincount(kind, prior)[kind], **columns)


def kinds_of(probabilities: Floats) -> Ints:
    """Return each track's kind: swimming if more likely than not, or the likeliest other, or −1."""
    passive = np.where(probabilities.any(axis=1), probabilities[:, :SWIMMING].argmax(axis=1), -1)
    return np.where(probabilities[:, SWIMMING] > 0.5, SWIMMING, passive)


class MotionModel:
    """The tracks of one recording, ready to be judged in still liquid or in a flow."""

    def __init__(self, tracks: Tracks) -> None:
        if tracks.interpolated is not None and tracks.interpolated.any():
            tracks = tracks.select(tracks.measured)
        self.tracks = tracks
        self._unit = _USUAL_PIXEL if tracks.length_unit == "pixel" else 1.0  # µm
        positions = np.ascontiguousarray(tracks.positions)
        self.positions: Floats = _without_false_links(
            positions, tracks.frame, tracks.offsets, rounded_step(tracks)
        )
        sizes = np.diff(tracks.offsets)
        self.judged: Bools = sizes >= LEAST_POINTS
        self._first, self._last = tracks.offsets[:-1], tracks.offsets[1:] - 1
        self._bands = int(sizes.max(initial=2)).bit_length()
        # Net displacements are scaled to the nearest of a ladder of spans, half an octave apart.
        spans = np.maximum(tracks.frame[self._last] - tracks.frame[self._first], 1)
        rungs, self._rung = np.unique(np.rint(2 * np.log2(spans)), return_inverse=True)
        self._spans = 2 ** (rungs / 2)
        self._to_rung = np.sqrt(self._spans[self._rung] / spans)[:, None]
        self._still, jitter = self._summary(self.positions)
        # The error in z is often far larger, so z is scaled to the noise of x and y.
        self._axes = np.sqrt(np.fmin(ratio(jitter[:, :1], jitter), 1))
        self._axes[:, :2] = 1
        self._add_net(self._still, self._net(self.positions))

    def judge(self, flow: Floats | None = None) -> Floats:
        """Return each track's probabilities. `flow` is how far the liquid has moved each point."""
        probabilities = np.zeros((self.tracks.n_tracks, len(KINDS)))
        grid = self._grid(0.0 if flow is None else self._speed_of(flow))
        variances = self._variances(grid)
        sure = self.judged & (self._beyond_ceiling(grid, *variances) if flow is None else False)
        probabilities[sure, SWIMMING] = 1
        doubtful = self.judged & ~sure
        if not doubtful.any():
            return probabilities
        tables = _tables(grid, *variances)
        likelihoods: _Likelihoods = partial(_log_likelihoods, self._still, tables)
        if flow is not None:
            likelihoods = self._in_flow(grid, tables, flow)
        sample, stands_for = self._sample(doubtful, sure)
        relative = _exponentiated(likelihoods(sample))
        weights = _learn_population(relative, stands_for, grid)
        by_kind = weights[:, None] * np.eye(4, dtype="f4")[np.repeat(grid.kind, len(_NOISES))]
        learnt = doubtful[sample]
        probabilities[sample[learnt]] = (relative @ by_kind)[learnt]
        rest = np.flatnonzero(doubtful & ~probabilities.any(axis=1))
        for start in range(0, len(rest), _BLOCK):
            block = rest[start : start + _BLOCK]
            probabilities[block] = _exponentiated(likelihoods(block)) @ by_kind
        probabilities[doubtful] /= probabilities[doubtful].sum(axis=1, keepdims=True)
        return probabilities

    def _grid(self, flow_speed: float) -> _Grid:
        seen = [time for time in _PERSISTENCES if time * self.tracks.fps >= _RESOLVED]
        return _grid(self.tracks.length_unit == "pixel", flow_speed, min(seen, default=np.inf))

    def _beyond_ceiling(self, grid: _Grid, motion: Floats, noise: Floats) -> Bools:
        """Tell which tracks move so far that no passive object would, by Chernoff's bound."""
        most = motion[:, grid.kind != SWIMMING].max(axis=1) + noise[:, -1]
        surprise: Floats = _surprise(self._still, most)
        return surprise > _BEYOND_DOUBT

    def _sample(self, *strata: Bools) -> tuple[Ints, Singles]:
        """Choose the tracks to learn from, and say how many tracks each stands for.

        They go by their shapes, so that their order changes nothing.
        """
        chosen, stands_for = [], []
        for stratum, most in zip(strata, _MOST_LEARNT_FROM, strict=True):
            members = np.flatnonzero(stratum)
            every = len(members) // most + 1
            chosen.append(
                members[np.argsort(self._still[1, members].sum(axis=1))][every // 2 :: every]
            )
            stands_for.append(np.full(len(chosen[-1]), every, dtype=np.float32))
        return np.concatenate(chosen), np.concatenate(stands_for)

    def _share_of_flow(self, flow: Floats) -> Floats:
        """Return the multiple of the flow that each track's steps follow best."""
        own, carried = self._steps(self.positions), self._steps(flow)
        sums = track_sums(self.tracks, np.einsum("pd,kpd->kp", carried, np.stack([own, carried])))
        return np.clip(np.nan_to_num(ratio(*sums)), 0, 1 + 4 * ALONG)

    def could_be_carried(self, chosen: Ints, seconds: float) -> Floats:
        """Return these tracks' probability of being passive, whatever their steady velocity.

        Only bends over at most so many `seconds` count, since a flow may bend a track too.
        """
        grid = self._grid(0.0)
        tables, bends = _tables(grid, *self._variances(grid)), self._still.copy()
        brief = max(int(seconds * self.tracks.fps), 1).bit_length()
        bends[:, :, min(brief, self._bands) :] = 0
        swims = np.repeat(grid.kind == SWIMMING, len(_NOISES))
        prior = np.repeat(grid.prior, len(_NOISES))[:, None] * np.c_[~swims, swims]
        blocks = np.array_split(chosen, len(chosen) // _BLOCK + 1)
        odds = np.vstack(
            [_exponentiated(_log_likelihoods(bends, tables, b)) @ prior for b in blocks]
        )
        return odds[:, 0] / odds.sum(axis=1)

    def _in_flow(self, grid: _Grid, tables: Singles, flow: Floats) -> _Likelihoods:
        """Judge a swimming cell relative to the flow, and a carried object to its share of it."""
        kind = np.repeat(grid.kind, len(_NOISES))
        at_rest, towed, free = (
            np.ascontiguousarray(tables[:, :, columns])
            for columns in (kind < CARRIED, kind == CARRIED, kind == SWIMMING)
        )
        share = self._share_of_flow(flow)[self.tracks.track_index, None]
        carried = self._summary(self.positions - share * flow)[0]
        swimming = self._summary(self.positions - flow)[0]
        net, moved = self._net(self.positions - flow), self._net(flow)
        self._add_net(swimming, net)
        distance = np.sum(moved**2, axis=1, keepdims=True)
        along = np.nan_to_num(ratio(np.sum(net * moved, axis=1, keepdims=True) ** 2, distance))
        across = np.sum(net**2, axis=1, keepdims=True) - along
        scatter = [
            np.repeat(sd[grid.kind == CARRIED], len(_NOISES)) for sd in (grid.along, grid.across)
        ]

        def likelihoods(chosen: Ints) -> Singles:
            own = 1 / towed[1, self._bands + self._rung[chosen]]
            long, wide = (own + sd**2 * distance[chosen] for sd in scatter)
            ends = np.log(long) + along[chosen] / long
            ends += (self.tracks.dims - 1) * np.log(wide) + across[chosen] / wide
            parts = (
                _log_likelihoods(self._still, at_rest, chosen),
                _log_likelihoods(carried, towed, chosen) - ends / 2,
                _log_likelihoods(swimming, free, chosen),
            )
            return np.hstack(parts, dtype=np.float32)

        return likelihoods

    def _summary(self, positions: Floats) -> tuple[Floats, Floats]:
        """Return each track's degrees of freedom and sums of squares by lag, and its jitter."""
        columns = self._bands + len(self._spans)
        tracks = self.tracks
        summary: tuple[Floats, Floats] = _second_differences(
            positions, tracks.frame, tracks.offsets, self._bands, columns
        )
        return summary

    def _steps(self, positions: Floats) -> Floats:
        steps = np.diff(positions, axis=0, prepend=positions[:1])
        steps[self._first] = 0
        return steps

    def _speed_of(self, flow: Floats) -> float:
        """Return the flow's root mean square speed in µm/s, which is never quite zero."""
        frames = np.maximum(np.diff(self.tracks.frame, prepend=0), 1)[:, None]
        mean_square = np.mean((self._steps(flow) / frames) ** 2, axis=0).sum()
        return max(float(np.sqrt(mean_square)) * self.tracks.fps * self._unit, 1e-9)

    def _net(self, positions: Floats) -> Floats:
        return (positions[self._last] - positions[self._first]) * self._to_rung * self._axes

    def _add_net(self, summary: Floats, net: Floats) -> None:
        at = np.arange(len(net)), self._bands + self._rung
        summary[0][at], summary[1][at] = self.tracks.dims, np.sum(net**2, axis=1)

    def _variances(self, grid: _Grid) -> tuple[Floats, Floats]:
        """Return the variance that each motion gives to each band, and that from each noise."""
        lags, fps = 2.0 ** np.arange(self._bands + 1), self.tracks.fps
        moved = grid.variances(np.r_[lags, self._spans] / fps, 1 / fps)
        second = np.maximum(4 * moved[: self._bands] - moved[1 : self._bands + 1], 0)
        noise = np.repeat([6, 2], [self._bands, len(self._spans)])[:, None] * _NOISES**2
        return np.vstack([second, moved[self._bands + 1 :]]) / self._unit**2, noise / self._unit**2


def _tables(grid: _Grid, motion: Floats, noise: Floats) -> Singles:
    """Return the log and the inverse of the variance, by band and by point of the grid."""
    tables = np.empty((2, len(noise), len(grid.kind) * len(_NOISES)), np.float32)
    noises = np.outer(grid.noise_left, noise[0] / noise[0, 0]).astype(np.float32).ravel()
    variance = np.repeat(motion.astype(np.float32), len(_NOISES), axis=1)
    variance += noise[:, :1].astype(np.float32) * noises
    np.log(variance, out=tables[0])
    np.reciprocal(variance, out=tables[1])
    return tables


def _exponentiated(logs: Singles) -> Singles:
    """Return the likelihoods as shares of each track's greatest."""
    logs -= logs.max(axis=1, keepdims=True)
    # The floor keeps out subnormal numbers, which are slow.
    return np.exp(np.maximum(logs, np.float32(-40), out=logs), out=logs)


def _learn_population(likelihoods: Singles, stands_for: Singles, grid: _Grid) -> Singles:
    """Return how common each point of the grid is, by expectation and maximisation.

    Passive objects have their own distribution of noise, since debris is not located as cells are.
    Swimming cells have the recording's, or they would take in the noisiest diffusing objects.
    """
    of_kinds, within = _PRIOR_TRACKS
    tracks, shares = float(stands_for.sum()), np.full(len(KINDS), np.inf)
    passive = np.count_nonzero(grid.kind != SWIMMING)  # These come first.
    weights = np.outer(grid.prior, np.ones(len(_NOISES))).astype(np.float32)
    for _ in range(_MOST_ROUNDS):
        support = (stands_for / (likelihoods @ weights.ravel())) @ likelihoods
        counts = weights * support.reshape(weights.shape)
        motions = counts.sum(axis=1)
        kinds = np.bincount(grid.kind, motions, len(KINDS))
        before, shares = shares, (kinds + of_kinds) / (tracks + of_kinds * len(KINDS))
        motions = (motions + within * grid.prior) * (shares / (kinds + within))[grid.kind]
        pooled = (counts.sum(axis=0) + within / len(_NOISES)) / (tracks + within)
        own = counts[:passive].sum(axis=0) + _LIKE_NOISE * (pooled + 1 / len(_NOISES)) / 2
        weights[:passive] = motions[:passive, None] * (own / own.sum())
        weights[passive:] = motions[passive:, None] * pooled
        # Once not even a tenth of a track seems passive, further rounds would change no verdict.
        if abs(shares[SWIMMING] - before[SWIMMING]) < _SETTLED or kinds[:SWIMMING].sum() < 0.1:
            break
    return weights.ravel()


@kernel
def _surprise(summary: Floats, most: Floats) -> Floats:
    """Return minus the log of a bound on each track's chance, were no variance above `most`."""
    out = np.zeros(summary.shape[1])
    for track in range(len(out)):
        for band in range(len(most)):
            freedom, squares = summary[0, track, band], summary[1, track, band] / most[band]
            if squares > freedom:
                out[track] += (squares - freedom - freedom * np.log(squares / freedom)) / 2
    return out


@kernel
def _log_likelihoods(summary: Floats, tables: Singles, chosen: Ints) -> Singles:
    """Return the log likelihood of each chosen track at each point of the grid."""
    out = np.zeros((len(chosen), tables.shape[2]), np.float32)
    for k in range(len(chosen)):
        row = out[k]
        for band in range(summary.shape[2]):
            freedom = np.float32(summary[0, chosen[k], band] / 2)
            squares = np.float32(min(summary[1, chosen[k], band] / 2, 1e25))
            if freedom > 0:
                logs, inverses = tables[0, band], tables[1, band]
                for g in range(len(row)):
                    row[g] -= freedom * logs[g] + squares * inverses[g]
    return out


@kernel
def _second_differences(
    positions: Floats, frame: Ints, offsets: Ints, bands: int, columns: int
) -> tuple[Floats, Floats]:
    """Sum the squared second differences in x and y, at lags of 1, 2, 4, ... frames.

    The first array holds the degrees of freedom, and the sums scaled to them. The second holds
    each axis's sum at a lag of one frame, with the mean of x and y in place of both.
    """
    dims = positions.shape[1]
    out, jitter = np.zeros((2, len(offsets) - 1, columns)), np.zeros((len(offsets) - 1, dims))
    for track in range(len(offsets) - 1):
        first, last = offsets[track], offsets[track + 1] - 1
        for band in range(bands):
            lag = 1 << band
            stride, total, axial, count = max(lag // 2, 1), 0.0, 0.0, 0
            for i in range(first, last - 1, stride):
                if frame[i] + 2 * lag > frame[last]:
                    break
                j, k = min(i + lag, last), min(i + 2 * lag, last)
                while frame[j] > frame[i] + lag:
                    j -= 1
                while frame[k] > frame[i] + 2 * lag:
                    k -= 1
                if frame[j] == frame[i] + lag and frame[k] == frame[j] + lag:
                    count += 1
                    total += (positions[i, 0] - 2 * positions[j, 0] + positions[k, 0]) ** 2 + (
                        positions[i, 1] - 2 * positions[j, 1] + positions[k, 1]
                    ) ** 2
                    if band == 0 and dims == 3:
                        axial += (positions[i, 2] - 2 * positions[j, 2] + positions[k, 2]) ** 2
            if count:
                freedom = 2 + (count - 1) * stride / lag
                freedom /= 1 + freedom / _MOST_FREEDOM
                out[0, track, band], out[1, track, band] = freedom, freedom * total / (2 * count)
            if band == 0:
                for axis in range(dims):
                    jitter[track, axis] = total / 2 if axis < 2 else axial
    return out, jitter


@kernel
def _without_false_links(positions: Floats, frame: Ints, offsets: Ints, least: float) -> Floats:
    """Take out each lone leap, which would make a still object look like a swimming cell.

    It is a step far longer than both the track's mean and the steps two before and two after it.
    That mean is taken to be no less than `least`.
    """
    dims = positions.shape[1]
    out, lengths, shift = np.empty(positions.shape), np.zeros(len(frame)), np.zeros(dims)
    for track in range(len(offsets) - 1):
        first, stop, total = offsets[track], offsets[track + 1], 0.0
        for i in range(first + 1, stop):
            x, y = positions[i, 0] - positions[i - 1, 0], positions[i, 1] - positions[i - 1, 1]
            lengths[i] = np.sqrt(x * x + y * y) / (frame[i] - frame[i - 1])
            total += lengths[i]
        for axis in range(dims):
            shift[axis] = 0
        limit = JUMP * max(total / max(stop - first - 1, 1), least)
        for i in range(first, stop):
            if lengths[i] > limit:
                nearby = max(lengths[max(i - 2, first)], lengths[i + 2] if i + 2 < stop else 0.0)
                if lengths[i] > JUMP * nearby:
                    for axis in range(dims):
                        shift[axis] += positions[i, axis] - positions[i - 1, axis]
            for axis in range(dims):
                out[i, axis] = positions[i, axis] - shift[axis]
    return out
