"""The quantities of one analysis as attributes, for use in Python."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from runtumble.estimate import Estimate, as_json
from runtumble.infer.quantities.registry import QUANTITIES


@dataclass(frozen=True, repr=False)
class Motility:
    """Each key of summary.json's `observed` is an attribute: an estimate, or None.

    An angle is there twice: `turn_angle_deg` is in degrees, and `turn_angle` in radians.
    """

    _estimates: Mapping[str, Estimate | None]

    def __getattr__(self, name: str) -> Estimate | None:
        if name in QUANTITIES:
            return self._estimates[name]
        if f"{name}_deg" in QUANTITIES:
            degrees = self._estimates[f"{name}_deg"]
            return degrees and degrees.scaled(math.pi / 180)
        raise AttributeError(f"There is no quantity {name!r}. They are: {', '.join(QUANTITIES)}.")

    def __dir__(self) -> list[str]:
        names = {*QUANTITIES, *(key.removesuffix("_deg") for key in QUANTITIES)}
        return [*super().__dir__(), *names]

    def __hash__(self) -> int:
        return hash(tuple(self._estimates.items()))

    def __repr__(self) -> str:
        known = (f"{key}={value}" for key, value in self._estimates.items() if value)
        return f"Motility({', '.join(known)})"

    def in_degrees(self) -> dict[str, Estimate | None]:
        """The estimates under the names, and in the units, of summary.json."""
        return dict(self._estimates)

    def summary(self) -> dict[str, dict[str, float] | None]:
        return {key: as_json(estimate) for key, estimate in self._estimates.items()}
