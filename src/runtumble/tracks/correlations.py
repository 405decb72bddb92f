"""The mean squared displacement and the velocity correlation of measured or simulated tracks."""

from numbers import Integral

import numpy as np
import pandas as pd

from runtumble.errors import InputError
from runtumble.tracks.lagged import Statistic, grids, squared_displacements, step_products
from runtumble.tracks.pooling import PooledMeans
from runtumble.tracks.table import Tracks, require_tracks

MAX_LAG = 1_000_000


def msd(tracks: Tracks, max_lag: int = 100) -> pd.DataFrame:
    """The mean squared displacement over every pair of points of a track, gaps or not.

    One row a lag, from 1 to `max_lag` frames or as far as the longest track reaches:
    `lag` (frames), `t` (s), `msd` (µm², or pixel²), its standard `error` from the spread between
    tracks, and the numbers of `pairs` and `tracks` behind it. A lag with no pairs has NaN.
    """
    return msd_table(_pool(tracks, squared_displacements, max_lag, frames_used=0), tracks.fps)


def velocity_correlation(tracks: Tracks, max_lag: int = 100) -> pd.DataFrame:
    """⟨v(0) · v(t)⟩ of the velocities over one frame. A step across a gap is not a velocity.

    The table is like that of `msd`, with `correlation` (µm²/s²) and lags from 0.
    Localisation noise of σ an axis adds 2dσ² · fps² at lag 0, and takes half that from lag 1.
    """
    return correlation_table(_pool(tracks, step_products, max_lag, frames_used=1), tracks.fps)


def msd_table(pooled: PooledMeans, fps: float) -> pd.DataFrame:
    return _table("msd", pooled, fps, scale=1.0).iloc[1:].reset_index(drop=True)


def correlation_table(pooled: PooledMeans, fps: float) -> pd.DataFrame:
    return _table("correlation", pooled, fps, scale=fps**2)


def usable_lag(max_lag: object, longest: int) -> int:
    """`max_lag`, checked and cut down to the longest lag that there is."""
    if not isinstance(max_lag, Integral) or int(max_lag) < 1:
        raise InputError(f"max_lag is {max_lag!r}. Give a whole number of frames, 1 or more.")
    lag = min(int(max_lag), longest)
    if lag > MAX_LAG:
        raise InputError(f"max_lag is {max_lag!r} frames. Ask for {MAX_LAG:,} at most.")
    return lag


def _pool(tracks: Tracks, statistic: Statistic, max_lag: int, frames_used: int) -> PooledMeans:
    require_tracks(tracks)
    reach = tracks.frame[tracks.offsets[1:] - 1] - tracks.frame[tracks.offsets[:-1]]
    max_lag = usable_lag(max_lag, int(reach.max(initial=0)) - frames_used)
    pooled = PooledMeans(max_lag + 1)
    for grid in grids(tracks, max_lag):
        pooled.add(*statistic(grid, max_lag))
    return pooled


def _table(name: str, pooled: PooledMeans, fps: float, scale: float) -> pd.DataFrame:
    lag = np.arange(len(pooled.pairs))
    return pd.DataFrame(
        {
            "lag": lag,
            "t": lag / fps,
            name: pooled.mean * scale,
            "error": pooled.error * scale,
            "pairs": pooled.pairs.astype(np.int64),
            "tracks": pooled.tracks.astype(np.int64),
        }
    )
