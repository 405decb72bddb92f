"""Chemotaxis: how the concentrations that a cell has met set its tumble rate.

Each file here but `base`, `stage` and `noise` holds one model.
"""

from typing import Annotated

from pydantic import SerializeAsAny

from runtumble.swim.parts import kinds_in, one_of
from runtumble.swim.surroundings.sensing.base import SensingModel

SensingSpec = Annotated[
    SerializeAsAny[SensingModel] | None,
    one_of("model", *kinds_in(__name__, "model"), own=SensingModel),
]
