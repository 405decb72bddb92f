"""What a user may choose about an analysis."""

import re
from dataclasses import dataclass

import numpy as np

from runtumble.aliases import Floats
from runtumble.errors import InputError, require_choice
from runtumble.infer.window import Window
from runtumble.kernels.philox import key_of
from runtumble.tracks.detectors.registry import DETECTORS
from runtumble.turns.stationary import MEASURES

GEOMETRIES = ("bulk", "planar")


@dataclass(frozen=True)
class Settings:
    geometry: str | None = None  # None means bulk, with a warning for a 2D film
    detector: str = "learned"
    quick: bool = False
    remove_drift: bool = False
    measure: str = "angle"
    seed: int = 0
    gradient: str | None = None
    window: Window | None = None

    def __post_init__(self) -> None:
        require_choice("geometry", self.geometry or "bulk", GEOMETRIES)
        require_choice("detector", self.detector, DETECTORS)
        require_choice("measure", self.measure, MEASURES)
        key_of(self.seed)
        self.direction(3)

    def direction(self, dims: int) -> Floats | None:
        """The gradient as a unit vector, in a film of so many dimensions."""
        if self.gradient is None:
            return None
        vector = _vector(self.gradient)
        if vector[dims:].any():
            cause = "a planar geometry ignores z" if self.geometry == "planar" else "the film is 2D"
            raise InputError(
                f"--gradient {self.gradient} cannot be measured, since {cause}. "
                "Give a direction in the image, such as x or -y."
            )
        return vector[:dims] / np.linalg.norm(vector)


def _vector(given: str) -> Floats:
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
