"""u-track's `tracksFinal`, in pixels and frames.

`tracksCoordAmpCG` has eight numbers a frame, of which x, y and z come first, and a row for each
branch of the track. The first column of `seqOfEvents` has the frames at which branches start.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from runtumble.errors import InputError
from runtumble.formats.layouts.matrices import table_of
from runtumble.formats.points import Points
from runtumble.formats.trackers.dialect import PLAIN


def recognises(value: Any) -> bool:
    return isinstance(value, Mapping) and "tracksCoordAmpCG" in value


def read(structs: Sequence[Mapping[str, Any]], name: str) -> Points:
    ids, blocks = [], []
    for number, struct in enumerate(structs, start=1):
        rows, events = struct["tracksCoordAmpCG"], struct.get("seqOfEvents", ())
        if np.ndim(rows) != 2 or rows.shape[1] % 8:
            raise InputError(
                f"{name}, track {number}: tracksCoordAmpCG must have 8 numbers for each frame. "
                "Save u-track's tracksFinal as it is."
            )
        first = events[:, 0].min() if np.ndim(events) == 2 and np.size(events) else 1
        for branch, row in enumerate(rows.astype(float), start=1):
            frames = row.reshape(-1, 8)
            # A gap is NaN, or all zeros where the matrix was sparse.
            seen = np.flatnonzero(~np.isnan(frames[:, 0]) & frames.any(axis=1))
            blocks.append(np.column_stack([first + seen, frames[seen, :3]]))
            ids.append(f"{number}_{branch}" if len(rows) > 1 else str(number))
    frame, x, y, z = np.concatenate([np.zeros((0, 4)), *blocks]).T
    names = np.array(ids, dtype=np.int64 if all(map(str.isdigit, ids)) else str)
    track = np.repeat(names, [len(block) for block in blocks])
    table = table_of({"track": track, "frame": frame, "x": x, "y": y, "z": z}, name)
    return replace(PLAIN.read(table, {})[0], format="u-track", place=None)
