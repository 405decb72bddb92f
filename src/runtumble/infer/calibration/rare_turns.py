"""The rate of large turns in cells that hardly tumble, or not at all."""

import numpy as np
from scipy.special import gammaincinv

from runtumble.errors import InputError
from runtumble.estimate import Estimate
from runtumble.infer.calibration.studio import Studio
from runtumble.infer.calibration.swimmer import Values
from runtumble.infer.observation import Observation, observe
from runtumble.infer.quantities.motility import LARGE_TURN
from runtumble.tracks.detectors.detection import Detector

NEVER = 1e8  # s, the run time of a swimmer that does not tumble
_POINTS = 100_000
_RUN_TIME = 3  # s, of the swimmer that shows what share of turns is seen; its tumbles hardly merge


def rare_turns(studio: Studio, values: Values, data: Observation, detector: Detector) -> Estimate:
    """Their count, less the false ones, over the share that is seen, within Poisson's limits.

    The upper limit takes every turn that was counted to be true. The lower one doubles the false
    ones, since real tracks have accidents that simulated ones lack.
    """
    schedule, focus = studio.schedule(_POINTS), studio.focus(values)

    def rates(run_time: float) -> tuple[float, float]:
        scenario = studio.scenario({**values, "run.duration": run_time})
        film, true = schedule.shoot_with_truth(scenario, studio.seed, focus)
        count, seconds = _counted(observe(film, detector, studio.setting.projected))
        if not seconds:
            raise InputError("Nothing in this film swims.")
        large = ~true["is_run"] & (true["angle"] >= LARGE_TURN)
        return count / seconds, float(large.sum() / (true["end"] - true["start"]).sum())

    (false, _), (seen, true) = rates(NEVER), rates(_RUN_TIME)
    count, seconds = _counted(data)
    low, high = gammaincinv([max(count, 1e-9), count + 1], [0.025, 0.975]) / seconds
    ends = np.maximum([count / seconds - false, low - 2 * false, high], 0)
    return Estimate(*(ends * true / max(seen - false, 0.1 * true)).tolist())


def _counted(seen: Observation) -> tuple[int, float]:
    events = seen.events
    return int(np.sum(events.angle[events.turns] >= LARGE_TURN)), float(events.duration.sum())
