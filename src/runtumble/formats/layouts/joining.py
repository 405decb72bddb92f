"""Tracks that were read one by one, as one film."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from runtumble.errors import InputError
from runtumble.formats import limits
from runtumble.formats.points import Points
from runtumble.formats.tables.labels import natural_key
from runtumble.tracks.table import offsets_of


def join_tracks(parts: Sequence[Points], ids: Sequence[int | str], name: str) -> Points:
    """Each part is one track, and takes its id from `ids`."""
    if not all(isinstance(one, int) for one in ids):
        ids = [str(one) for one in ids]
    order = sorted(range(len(parts)), key=lambda i: natural_key(ids[i]))
    parts, ids = [parts[i] for i in order], [ids[i] for i in order]
    first = parts[0]
    for part, one in zip(parts, ids, strict=True):
        if _layout(part) != _layout(first):
            raise InputError(
                f"{name}: track {ids[0]} has {_layout(first)}, but track {one} has "
                f"{_layout(part)}. The tracks of one film need the same columns and units."
            )
    sizes = np.array([len(part.track) for part in parts])
    limits.refuse_over(limits.ROWS, int(sizes.sum()), "rows", name)
    offsets = offsets_of(sizes)

    def place(point: int) -> str:
        i = int(np.searchsorted(offsets, point, side="right")) - 1
        part, row = parts[i], point - int(offsets[i])
        where = part.place(row) if part.place else f"point {row + 1:,}"
        return where if part.name == name else f"{part.name.removeprefix(name)[1:]}, {where}"

    frames = [part.frame for part in parts if part.frame is not None]
    times = [part.time for part in parts if part.time is not None]
    linked = np.concatenate([part.track >= 0 for part in parts])
    return replace(
        first,
        name=name,
        ids=np.array(ids, dtype=np.int64 if isinstance(ids[0], int) else object),
        track=np.where(linked, np.repeat(np.arange(len(parts)), sizes), -1),
        axes=tuple(np.concatenate(axis) for axis in zip(*(p.axes for p in parts), strict=True)),
        frame=np.concatenate(frames) if frames else None,
        time=np.concatenate(times) if times else None,
        rows=None,
        links=None,
        notices=tuple(dict.fromkeys(notice for part in parts for notice in part.notices)),
        place=place,
    )


def where_seen(points: Points) -> Points:
    """Without the rows that have no position, which only pad the tracks to one length."""
    unseen = np.isnan(points.axes[0]) & np.isnan(points.axes[1])
    return points.take(np.flatnonzero(~unseen)) if unseen.any() else points


def _layout(points: Points) -> str:
    columns = [f"{axis} ({unit})" for axis, unit in zip("xyz", points.length_units, strict=False)]
    columns += ["frame"] * (points.frame is not None)
    columns += [f"t ({points.time_unit or 's'})"] * (points.time is not None)
    return ", ".join(columns)
