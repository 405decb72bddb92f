"""A part of a film: a span of time, or a range of x, y or z."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from runtumble.aliases import Bools
from runtumble.errors import InputError, require_choice
from runtumble.tracks.table import Tracks

Window = dict[str, tuple[float | None, float | None]]  # by axis; None is no limit
_FORM = "Give ranges such as 't=10:60' or 'z=20:,x=0:500', where an empty end has no limit."


def window_of(given: str | Mapping[str, Any] | None) -> Window | None:
    """From text such as "t=10:60,z=20:", or a mapping such as {"z": (20, None)}."""
    if given is None:
        return None
    if isinstance(given, str):
        parts = (part.partition("=") for part in given.split(","))
        ranges = [(axis.strip().lower(), ends.split(":")) for axis, _, ends in parts]
    elif isinstance(given, Mapping):
        ranges = list(given.items())
    else:
        raise InputError(f"The window {given!r} cannot be read. {_FORM}")
    window: Window = {}
    for axis, ends in ranges:
        try:
            first, last = () if isinstance(ends, str) else ends
            low, high = _end(first, -math.inf), _end(last, math.inf)
        except (TypeError, ValueError):
            raise InputError(f"The window {given!r} cannot be read. {_FORM}") from None
        require_choice("axis of a window", axis, "txyz")
        if axis in window:
            raise InputError(f"The window gives {axis} twice. Give one range for each axis.")
        if not low < high:
            raise InputError(f"The window of {axis} is empty: {low:g} is not below {high:g}.")
        window[axis] = (low if low > -math.inf else None, high if high < math.inf else None)
    return window or None


def _end(given: Any, unlimited: float) -> float:
    return unlimited if given is None or not str(given).strip() else float(given)


def within(film: Tracks, window: Window) -> Bools:
    """Which points lie in the window, ends included. Raises if none does."""
    inside = np.ones(film.n_points, dtype=bool)
    axes = {"t": film.t, **dict(zip("xyz", film.positions.T, strict=False))}
    for axis, (low, high) in window.items():
        if axis not in axes:
            raise InputError(f"The window limits {axis}, but the film is 2D.")
        inside &= axes[axis] >= (-math.inf if low is None else low)
        inside &= axes[axis] <= (math.inf if high is None else high)
    if not inside.any():
        spans = {axis: (axes[axis].min(), axes[axis].max()) for axis in window}
        raise InputError(
            f"The window is empty: no point has {describe(window, film.length_unit)}. "
            f"The tracks have {describe(spans, film.length_unit)}."
        )
    return inside


def describe(window: Mapping[str, Any], length_unit: str) -> str:
    def words(axis: str, low: float | None, high: float | None) -> str:
        unit = "s" if axis == "t" else length_unit
        if low is None:
            return f"any {axis}" if high is None else f"{axis} up to {high:g} {unit}"
        return f"{axis} from {low:g}{'' if high is None else f' to {high:g}'} {unit}"

    return " and ".join(words(axis, *ends) for axis, ends in window.items())
