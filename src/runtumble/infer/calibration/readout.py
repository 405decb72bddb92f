"""The corrected values: each quantity read off the calibrated swimmer, with its interval."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from runtumble.aliases import Floats
from runtumble.estimate import Estimate
from runtumble.infer.calibration.solver import Optimum, design
from runtumble.infer.calibration.studio import Studio
from runtumble.infer.calibration.truth import Truth
from runtumble.infer.quantities.quantity import Quantity
from runtumble.kernels.threads import map_blocks

_CELLS, _CELLS_A_DRAW = 8192, 256
_LONGEST_CYCLE = 3  # s
# Other laws of durations and angles would put more or fewer tumbles out of sight. This, times the
# square of the hidden share, is the sd of the logarithm of the run time between such models.
_MODEL_CHOICE = 0.3
_MOSTLY_SEEN = 0.4  # the hidden share from which values are said to rest on the model
_FOLLOWS = 0.5  # of a change in the run time: a value that follows as far rests on it too


class Readout(NamedTuple):
    estimates: dict[str, Estimate]
    model_dependent: list[str]  # the keys of those that rest on tumbles that cannot be seen
    unsettled: float  # the most that the search's last step moved one, in standard errors


def read_off(
    studio: Studio, optimum: Optimum, quantities: Sequence[Quantity], hidden: float = 0.0
) -> Readout:
    """`hidden` is the share of the tumbles that the film does not show.

    Like the statistics, the quantities are taken to be linear about the swimmer that was filmed
    last. Their slopes come from pairs of swimmers that share their random numbers.
    """
    readers = [(quantity, quantity.of_swimmer) for quantity in quantities if quantity.of_swimmer]
    logs = np.array([quantity.scale == "log" for quantity, _ in readers])
    filmed = optimum.parameters - optimum.last_step
    centre = _truth(studio, filmed)

    def read(truth: Truth) -> Floats:
        values = np.array([of_swimmer(truth) for _, of_swimmer in readers])
        return np.where(logs, np.log(np.where(values > 0, values, np.nan)), values)

    def change_over(shift: Floats) -> Floats:
        pair = (studio.scenario(studio.values(filmed + sign * shift)) for sign in (1, -1))
        above, below = (read(replace(centre, scenario=s, cells=_CELLS_A_DRAW)) for s in pair)
        return (above - below) / 2

    # Along this direction the film stays most alike as the run time's logarithm rises by 1.
    run = list(studio.parameters).index("run.duration")
    ridge = optimum.covariance[run] / optimum.covariance[run, run]
    covariance = optimum.covariance + (_MODEL_CHOICE * hidden**2) ** 2 * np.outer(ridge, ridge)
    shifts = design(len(ridge), np.random.default_rng(0)) @ np.linalg.cholesky(covariance).T
    changes = np.array(map_blocks(lambda k, _: change_over(shifts[k]), len(shifts), 1))
    errors = np.sqrt(np.mean(changes**2, axis=0))
    moved, follows = np.linalg.solve(shifts.T, np.array([optimum.last_step, ridge]).T).T @ changes

    readout = Readout({}, [], 0.0)
    for k, value in enumerate(read(centre) + moved):
        quantity, ends = readers[k][0], value + np.array([0, -1.96, 1.96]) * errors[k]
        if np.isfinite(ends).all():
            ends = np.exp(ends) if logs[k] else ends
            readout.estimates[quantity.key] = quantity.bounded(Estimate(*ends))
            if hidden > _MOSTLY_SEEN and logs[k] and abs(follows[k]) > _FOLLOWS:
                readout.model_dependent.append(quantity.key)
    return readout._replace(
        unsettled=float(np.abs(moved[errors > 0] / errors[errors > 0]).max(initial=0))
    )


def _truth(studio: Studio, free: Floats) -> Truth:
    setting, values = studio.setting, studio.values(free)
    gradient = None if not setting.gradient else np.pad(setting.gradient, (0, 1))[: setting.dims]
    cycle = min(values["run.duration"] + values.get("tumble.duration", 0), _LONGEST_CYCLE)
    return Truth(studio.scenario(values), gradient, cycle, round(_CELLS / max(cycle, 1)))
