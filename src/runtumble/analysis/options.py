"""What a user may choose about an analysis, including its window.

A window is the part of a recording to analyse: a span of time, or a range of x, y or z.
"""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from runtumble._jit.random_numbers import key_of
from runtumble.aliases import Bools, Floats
from runtumble.analysis.curation import Choices
from runtumble.errors import InputError, require_choice
from runtumble.tracks.detectors.choices import DETECTORS
from runtumble.tracks.table import Tracks
from runtumble.turns.potential import MEASURES

Window = dict[str, tuple[float | None, float | None]]  # by axis; None is no limit
_WINDOW_ADVICE = (
    "Give ranges such as 't=10:60' or 'z=20:,x=0:500', where an empty end has no limit."
)
GEOMETRIES = ("bulk", "planar")


@dataclass(frozen=True)
class AnalysisOptions:
    """The checked options of an analysis. `analyze` documents each of them."""

    geometry: str | None = None  # None means bulk, with a warning for a 2D recording
    detector: str = "learned"
    quick: bool = False
    remove_drift: bool = False
    measure: str = "angle"
    seed: int = 0
    gradient: str | None = None
    window: Window | None = None
    choices: Choices | None = None
    every: float | None = None

    def __post_init__(self) -> None:
        require_choice("geometry", self.geometry or "bulk", GEOMETRIES)
        require_choice("detector", self.detector, DETECTORS)
        require_choice("measure", self.measure, MEASURES)
        key_of(self.seed)
        self.direction(3)
        if self.every is not None:
            is_number = isinstance(self.every, Real) and not isinstance(self.every, bool)
            if not (is_number and 0 < self.every < math.inf):
                raise InputError(f"--every is {self.every!r}. Give a positive number of seconds.")
            object.__setattr__(self, "every", float(self.every))

    def direction(self, dims: int) -> Floats | None:
        """Return the gradient as a unit vector of `dims` components, or None if there is none."""
        if self.gradient is None:
            return None
        vector = _gradient_vector(self.gradient)
        if vector[dims:].any():
            planar = self.geometry == "planar"
            cause = "a planar geometry ignores z" if planar else "the recording is 2D"
            raise InputError(
                f"--gradient {self.gradient} cannot be measured, since {cause}. "
                "Give a direction in the image, such as x or -y."
            )
        return vector[:dims] / np.linalg.norm(vector)


def window_of(given: str | Mapping[str, Any] | None) -> Window | None:
    """Read a window from text such as "t=10:60,z=20:", or a mapping such as {"z": (20, None)}."""
    if given is None:
        return None
    if isinstance(given, str):
        parts = (part.partition("=") for part in given.split(","))
        ranges = [(axis.strip().lower(), ends.split(":")) for axis, _, ends in parts]
    elif isinstance(given, Mapping):
        ranges = list(given.items())
    else:
        raise InputError(f"The window {given!r} cannot be read. {_WINDOW_ADVICE}")
    window: Window = {}
    for axis, ends in ranges:
        try:
            first, last = () if isinstance(ends, str) else ends
            low, high = _range_end(first, -math.inf), _range_end(last, math.inf)
        except (TypeError, ValueError):
            raise InputError(f"The window {given!r} cannot be read. {_WINDOW_ADVICE}") from None
        require_choice("axis of a window", axis, "txyz")
        if axis in window:
            raise InputError(f"The window gives {axis} twice. Give one range for each axis.")
        if not low < high:
            raise InputError(f"The window of {axis} is empty: {low:g} is not below {high:g}.")
        window[axis] = (low if low > -math.inf else None, high if high < math.inf else None)
    return window or None


def in_window(recording: Tracks, window: Window) -> Bools:
    """Return which points lie in the window, ends included. Raise InputError if none does."""
    inside = np.ones(recording.n_points, dtype=bool)
    axes = {"t": recording.t, **dict(zip("xyz", recording.positions.T, strict=False))}
    for axis, (low, high) in window.items():
        if axis not in axes:
            raise InputError(f"The window limits {axis}, but the recording is 2D.")
        inside &= axes[axis] >= (-math.inf if low is None else low)
        inside &= axes[axis] <= (math.inf if high is None else high)
    if not inside.any():
        spans = {axis: (axes[axis].min(), axes[axis].max()) for axis in window}
        raise InputError(
            f"The window is empty: no point has {describe_window(window, recording.length_unit)}. "
            f"The tracks have {describe_window(spans, recording.length_unit)}."
        )
    return inside


def describe_window(window: Mapping[str, Any], length_unit: str) -> str:
    """Return a window in words, such as "t from 10 to 60 s"."""

    def words(axis: str, low: float | None, high: float | None) -> str:
        unit = "s" if axis == "t" else length_unit
        if low is None:
            return f"any {axis}" if high is None else f"{axis} up to {high:g} {unit}"
        return f"{axis} from {low:g}{'' if high is None else f' to {high:g}'} {unit}"

    return " and ".join(words(axis, *ends) for axis, ends in window.items())


def _range_end(given: Any, unlimited: float) -> float:
    return unlimited if given is None or not str(given).strip() else float(given)


def _gradient_vector(given: str) -> Floats:
    """Read an axis such as "-y", or components such as "1,1", as a 3D vector."""
    vector = np.zeros(3)
    text = given.strip().lower().replace("−", "-") if isinstance(given, str) else ""
    if re.fullmatch("[+-]?[xyz]", text):
        vector["xyz".index(text[-1])] = -1 if text[0] == "-" else 1
    elif re.fullmatch(r"(?:[+-]?(?:\d{1,9}\.?\d*|\.\d+)(?:, *|$)){2,3}", text):
        parts = [float(part) for part in text.split(",") if part.strip()]
        vector[: len(parts)] = parts
    if not np.linalg.norm(vector):
        raise InputError(
            f"--gradient is {given!r}. Give the direction in which the attractant rises: x, -x, y, "
            "-y, z or -z, or its components as text, such as '1,1'."
        )
    return vector
