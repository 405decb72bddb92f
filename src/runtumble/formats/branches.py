"""Cutting tracks that divide or merge into unbranched pieces."""

from dataclasses import replace

import numpy as np

from runtumble.aliases import Bools, Floats, Ints
from runtumble.formats.points import Points
from runtumble.formats.tables.labels import natural_key
from runtumble.words import count_of

_CLEARLY_NEAREST = 2.0  # every other point must be this many times farther away
_MOST_BRANCHES = 2000  # in one frame; the comparison takes their square in memory


def cut_branches(points: Points) -> Points:
    """Each piece of a branching track as a track of its own: 7 becomes 7_1, 7_2 and 7_3.

    `points` are sorted by track and time. The result keeps every one of them, in the same order.
    """
    links = _nearest_links(points) if points.links is None else points.links
    heads, piece = np.unique(_chain_heads(links, points), return_inverse=True)
    parent = points.track[heads]
    is_cut = np.bincount(parent)[parent] > 1
    if not is_cut.any():
        return points
    names = _piece_names([str(name) for name in points.ids], parent, is_cut)
    order = sorted(range(len(names)), key=lambda i: natural_key(names[i]))
    notice = (
        f"{count_of(len(set(parent[is_cut])), 'dividing or merging track')} cut into "
        f"{is_cut.sum():,} unbranched pieces, with names like {names[is_cut.argmax()]}."
    )
    if points.links is None:
        notice += (
            " The file has several points of such a track in one frame, but not their links: "
            "each branch was followed only while its next point was clearly the nearest."
        )
    ids = np.array(names, dtype=object)[order]
    return replace(points, ids=ids, track=np.argsort(order)[piece]).noting(notice)


def _chain_heads(links: Ints, points: Points) -> Ints:
    """For each point the first point of its chain, which ends wherever links fork or join."""
    size = len(points.track)
    pairs = np.unique(links.min(axis=1) * size + links.max(axis=1))
    early, late = np.divmod(pairs, size)
    unbranched = (np.bincount(early)[early] == 1) & (np.bincount(late)[late] == 1)
    unbranched &= points.clock[early] < points.clock[late]
    unbranched &= points.track[early] == points.track[late]
    head = np.arange(size)
    head[late[unbranched]] = early[unbranched]
    while not np.array_equal(further := head[head], head):
        head = further
    return head


def _nearest_links(points: Points) -> Ints:
    """Links between a track's successive frames, where they have equally many points."""
    new_frame = (np.diff(points.track) != 0) | (np.diff(points.clock) != 0)
    starts = np.flatnonzero(np.concatenate([[True], new_frame]))
    sizes = np.diff(starts, append=len(points.track))
    continues = (np.diff(points.track[starts]) == 0) & (np.diff(sizes) == 0)
    starts, sizes = starts[:-1][continues], sizes[:-1][continues]
    links = [starts[sizes == 1, None] + np.array([0, 1])]
    positions = np.column_stack(points.axes)
    several = (sizes > 1) & (sizes <= _MOST_BRANCHES)
    for start, size in zip(starts[several], sizes[several], strict=True):
        before, after = positions[start : start + 2 * size].reshape(2, size, -1)
        distance = np.linalg.norm(before[:, None] - after, axis=2)
        pairs = np.argwhere(_stands_out(distance) & _stands_out(distance.T).T)
        links.append(pairs + np.array([start, start + size]))
    return np.concatenate(links)


def _stands_out(distance: Floats) -> Bools:
    second_nearest = np.partition(distance, 1, axis=1)[:, 1:2]
    return _CLEARLY_NEAREST * distance < second_nearest


def _piece_names(ids: list[str], parent: Ints, is_cut: Bools) -> list[str]:
    number = np.arange(len(parent)) - np.searchsorted(parent, parent) + 1
    joint = "_"
    while any(joint in name for name in ids):  # so that no piece takes another track's name
        joint += "_"
    return [
        f"{ids[track]}{joint}{n}" if cut else ids[track]
        for track, n, cut in zip(parent, number, is_cut, strict=True)
    ]
