"""What happens at the edge of the box, or at an obstacle. Each file but `base` holds one kind."""

from runtumble.swim.parts import kinds_in
from runtumble.swim.surroundings.boundaries.base import Boundary

BOUNDARIES: dict[str, type[Boundary]] = {kind.name: kind for kind in kinds_in(__name__, "name")}
