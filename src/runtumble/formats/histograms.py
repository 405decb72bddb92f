"""Bin edges and counts from a table of bin centres."""

import numpy as np

from runtumble.aliases import Floats, Ints
from runtumble.errors import InputError
from runtumble.formats.tables.columns import Column
from runtumble.formats.tables.numbers import numbers
from runtumble.words import count_of

_ROUNDING = 0.1  # of a bin's width, by which a rounded centre may be off
_MOST_BINS = 100_000


def bins_of(centres: Floats, angle: Column, count: Column) -> tuple[Floats, Ints, list[str]]:
    """Edges from 0 to 1, counts and notices, from `centres` in half turns.

    Bins must be equally wide. One that is missing between others counts as empty, and signed bins
    are folded over.
    """
    counts = numbers(count, whole=True)
    count.refuse(counts < 0, "is a negative count. Mend the cell.")
    count.refuse(np.isnan(counts) & ~np.isnan(centres), "is no count. Write 0 for an empty bin.")
    angle.refuse(np.isnan(centres) & ~np.isnan(counts), "is no bin centre. Mend or remove the row.")
    rows = np.flatnonzero(~np.isnan(centres))
    rows = rows[np.argsort(centres[rows])]
    if len(rows) < 2 or not counts[rows].any():
        raise InputError(
            f"{angle.table.name}: a histogram needs two bins or more, and some counts."
        )
    place, width = _places(centres, rows, angle)
    lowest = centres[rows[0]]
    notices = []
    if missing := int(place[-1] + 1 - len(place)):
        notices.append(f"Took {count_of(missing, 'bin')} without a row to be empty.")
    if lowest == 0:
        notices.append(
            "The first bin is centred on 0. If the angles are lower edges, give centres."
        )
    elif np.allclose([lowest, centres[rows[-1]]], [width, 1], atol=_ROUNDING * width):
        notices.append(
            "The last bin is centred on a half turn. If the angles are upper edges, give centres."
        )
    if lowest < 0:
        place, lowest = _folded(place, lowest, width, angle)
    filled = np.bincount(place, weights=counts[rows]).astype(np.int64)
    # Rounded centres leave the outer edges just beside 0 and a half turn.
    ends = lowest + width * np.array([-0.5, len(filled) - 0.5])
    low, high = np.where(np.abs(ends - np.rint(ends)) < _ROUNDING * width, np.rint(ends), ends)
    return np.clip(np.linspace(low, high, len(filled) + 1), 0, 1), filled, notices


def _places(centres: Floats, rows: Ints, angle: Column) -> tuple[Ints, float]:
    """Each row's bin number, and the width of a bin."""
    steps = np.diff(centres[rows])
    if steps.min() * _MOST_BINS < 1:
        raise angle.error(rows[steps.argmin() + 1], "repeats a bin. Give each bin one row.")
    jumps = np.rint(steps / steps.mean(where=steps < 1.5 * steps.min()))
    place = np.concatenate([[0], np.cumsum(jumps)]).astype(np.int64)
    width = float(steps.sum() / place[-1])
    misses = np.abs((centres[rows] - centres[rows[0]]) / width - place)
    if misses.max() > _ROUNDING:
        raise angle.error(
            rows[misses.argmax()],
            "breaks the even spacing of the bins. Use bins of one width, or list the angles.",
        )
    return place, width


def _folded(place: Ints, lowest: float, width: float, angle: Column) -> tuple[Ints, float]:
    """Bin numbers by distance from 0, and the centre of the first: 0, or half a width."""
    half_widths = round(2 * lowest / width)
    if abs(2 * lowest / width - half_widths) > 2 * _ROUNDING:
        raise InputError(
            f"{angle.table.name}: its signed bins are not symmetric about 0, so left and right "
            "turns cannot be pooled. Bin the absolute angles instead."
        )
    return np.abs(half_widths + 2 * place) // 2, half_widths % 2 * width / 2
