"""Every quantity, by family and by its key in summary.json."""

from collections.abc import Collection

from runtumble.infer.quantities.chemotaxis import CHEMOTAXIS
from runtumble.infer.quantities.circling import CIRCLING
from runtumble.infer.quantities.individuality import INDIVIDUALITY
from runtumble.infer.quantities.motility import MOTILITY
from runtumble.infer.quantities.quantity import Quantity
from runtumble.infer.quantities.reversals import REVERSALS
from runtumble.infer.quantities.transport import TRANSPORT

FAMILIES: dict[str, tuple[Quantity, ...]] = {
    "Runs and tumbles": MOTILITY,
    "Chemotaxis": CHEMOTAXIS,
    "Reversals and flicks": REVERSALS,
    "Circling": CIRCLING,
    "Transport": TRANSPORT,
    "Differences between cells": INDIVIDUALITY,
}
QUANTITIES = {quantity.key: quantity for family in FAMILIES.values() for quantity in family}

# What a film determines best, and what an assay is made for. These are shown first.
_LEADING = (
    *("speed", "large_turn_frequency", "large_turn_angle_deg", "tumble_bias"),
    *("drift", "run_time_up", "run_time_down", "run_time_forward", "run_time_backward"),
    "circling_radius",
)
MEANS = ("run_time", "tumble_time", "turn_angle_deg")  # customary, and shown next


def leading(known: Collection[str]) -> list[str]:
    """The keys to show first, of those that have a value. The speed is always shown."""
    keys = [key for key in _LEADING if key in known or key == "speed"]
    # Cells that never tumble still wander, and cells that do not swim can still be counted.
    stand_ins = {"rotational_diffusion": "run_time", "swimming_share": "speed"}
    return keys + [key for key, usual in stand_ins.items() if key in known and usual not in known]


def shown_first(known: Collection[str]) -> list[str]:
    """The leading keys, and then the customary means that have a value."""
    return [*leading(known), *(key for key in MEANS if key in known)]
