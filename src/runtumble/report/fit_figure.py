"""The figure of a turn fit."""

from matplotlib.axes import Axes

from runtumble.infer.curves import turn_curves
from runtumble.infer.turn_fit.result import TurnFit
from runtumble.report.turn_curves import draw_turn_curves


def plot_turn_fit(fit: TurnFit, ax: Axes) -> None:
    """Draw the angles' histogram, the turn model with its 95% band, and the best rival law."""
    draw_turn_curves(turn_curves(fit), ax)
