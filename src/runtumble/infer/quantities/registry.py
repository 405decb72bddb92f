"""Every quantity, by family and by its key in summary.json."""

from runtumble.infer.quantities.motility import MOTILITY
from runtumble.infer.quantities.quantity import Quantity

FAMILIES: dict[str, tuple[Quantity, ...]] = {
    "Runs and tumbles": MOTILITY,
}
QUANTITIES = {quantity.key: quantity for family in FAMILIES.values() for quantity in family}
