"""Ways to add artifacts to tracks. Each takes and gives a table of `track, frame, x, y[, z]`.

Positions are in µm.
"""

import numpy as np
import pandas as pd

import runtumble as rt


def table_of(tracks):
    axes = dict(zip("xyz", tracks.positions.T.copy(), strict=False))
    return pd.DataFrame({"track": tracks.track_index, "frame": tracks.frame, **axes})


def read(table, fps):
    return rt.read_tracks(table, fps=fps, pixel_size=1, z_step=1 if "z" in table else None)


def axes(table):
    return [axis for axis in "xyz" if axis in table]


def shifted(table, shifts):
    """Add `shifts`, the x and y of the stage or of the liquid in each frame."""
    x, y = shifts[table.frame].T
    return table.assign(x=table.x + x, y=table.y + y)


def frames(table):
    return np.arange(table.frame.max() + 1)


def stage_jumps(table, size=2.0, count=4, seed=0):
    rng, shifts = np.random.default_rng(seed), np.zeros((len(frames(table)), 2))
    jump_frames = np.quantile(table.frame, (np.arange(count) + 0.5) / count).astype(int)
    angle = rng.uniform(0, 2 * np.pi, count)
    shifts[jump_frames] = size * np.c_[np.cos(angle), np.sin(angle)]
    return shifted(table, shifts.cumsum(axis=0))


def vibration(table, fps, size=0.4, hertz=None, seed=0):
    """Add a vibration at one frequency, or else white noise."""
    if hertz:
        return shifted(
            table, size * np.sin(2 * np.pi * hertz * frames(table) / fps)[:, None] * [1, 0.5]
        )
    return shifted(table, np.random.default_rng(seed).normal(0, size, (len(frames(table)), 2)))


def flow(table, fps, speed=10.0, course=lambda share: 1 + 0 * share):
    """Add a flow. `course` gives the share of `speed` from the share of time that has passed."""
    distance = np.cumsum(speed * course(frames(table) / table.frame.max())) / fps
    return shifted(table, distance[:, None] * [0.8, 0.6])


def with_passive_cells(table, fps, cells, diffusion, noise=0.08, seed=0):
    """Add dead cells, or with no diffusion stuck ones."""
    rng, times = np.random.default_rng(seed), frames(table)
    shape = (cells, len(times), len(axes(table)))
    paths = rng.normal(0, np.sqrt(2 * diffusion / fps), shape).cumsum(axis=1)
    paths += rng.uniform(50, 300, (cells, 1, shape[2])) + rng.normal(0, noise, shape)
    added = pd.DataFrame(paths.reshape(-1, shape[2]), columns=axes(table))
    added["track"] = table.track.max() + 1 + np.repeat(np.arange(cells), len(times))
    return pd.concat([table, added.assign(frame=np.tile(times, cells))], ignore_index=True)


def stored_faster(table, factor):
    """Repeat frames so that there are `factor` times as many."""
    stored = np.arange(int(len(frames(table)) * factor))
    shown = pd.DataFrame({"frame": (stored / factor + 1e-9).astype(int), "stored": stored})
    return table.merge(shown).drop(columns="frame").rename(columns={"stored": "frame"})


def lost(table, share=0.06, length=3, seed=0):
    """Choose rows that form gaps of that length, away from the tracks' ends."""
    by_track = table.groupby("track")
    place, left = by_track.cumcount(), by_track.cumcount(ascending=False)
    chosen = np.random.default_rng(seed).random(len(table)) < share / length
    starts = chosen & (place > 1) & (left > length + 1)
    return np.convolve(starts, np.ones(length))[: len(table)] > 0


def filled(table, rows, how):
    """Hold those rows at the last position, interpolate them, or set them to the number `how`."""
    empty = table[axes(table)].mask(pd.Series(rows, table.index), axis=0)
    known = {"held": empty.ffill, "interpolated": empty.interpolate}
    return table.assign(**(known[how]() if how in known else empty.fillna(how)))


def tails(table, every=1, share=0.4):
    """Choose the rows in the last `share` of one track in `every`."""
    by_track = table.groupby("track").frame
    late = by_track.cumcount(ascending=False) < share * by_track.transform("size")
    return (late & (table.track % every == 0)).to_numpy()


def stuck(table, rows, noise=0.08, seed=0):
    held = filled(table, rows, "held")
    held.loc[rows, axes(table)] += np.random.default_rng(seed).normal(
        0, noise, (rows.sum(), len(axes(table)))
    )
    return held


def clipped(table, share=0.03):
    """Put positions beyond the image's edge on it."""
    return table.assign(**{a: table[a].clip(*table[a].quantile([share, 1 - share])) for a in "xy"})


def swapped(table, rows, fps, leap=6.0):
    """Let those rows follow a diffusing object, to which the track leaps by `leap` µm."""
    held = filled(table, rows, "held")
    steps = np.random.default_rng(0).normal(0, (0.8 / fps) ** 0.5, (len(table), 2)) * rows[:, None]
    wander = pd.DataFrame(steps, table.index).groupby(table.track).cumsum()
    return held.assign(x=held.x + wander[0] + leap * rows, y=held.y + wander[1])


def whole_pixels(table, pixel=0.5):
    return table.assign(**{axis: (table[axis] / pixel).round() * pixel for axis in "xy"})
