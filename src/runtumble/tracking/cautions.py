"""When the tracking must warn its user, and in what words."""

import numpy as np

from runtumble.aliases import Ints
from runtumble.tracking.motion import StepModel
from runtumble.tracking.spots import Spots, from_edge

# Of the typical contrast. Fainter cells are lost as they leave the focus; stronger spots are dirt.
_CLEAR = (0.6, 2.0)
_MOST_LOST = 0.08
_FAINT, _DIM = 7.0, 10.0  # times the noise: too little, and little enough to explain lost cells


def lost_share(
    spots: Spots, following: Ints, motion: StepModel, shape: tuple[int, ...], contrast: float
) -> float:
    """Of the clear spots that should have a successor, the share that were given none."""
    inside = from_edge(spots.xy, shape)
    due = (
        (spots.contrast > _CLEAR[0] * contrast)
        & (spots.contrast < _CLEAR[1] * contrast)
        & (inside > min(motion.usual + 3, min(shape) / 4))
        & np.isin(spots.frame + 1, spots.frame)
    )
    return float(np.mean(following[due] < 0)) if due.any() else 0.0


def on_tracking(contrast: float, lost: float) -> list[str]:
    if contrast < (_DIM if lost > _MOST_LOST else _FAINT):
        return [
            f"The cells stand out from their surroundings by under {_DIM:g} times the noise, "
            "so many are missed and tumbles are uncertain. The movie is too crowded or too faint: "
            "dilute the sample, or film with more contrast and less compression."
        ]
    if lost > _MOST_LOST:
        return [
            f"The movie is crowded for its frame rate: in {lost:.0%} of their steps, clear cells "
            "could not be followed with confidence, and their tracks were cut. Some tumbles will "
            "be lost, and some false. Dilute the sample, film faster, or compress less."
        ]
    return []
