"""The calibration as a whole: corrected values, a model cell, and recordings to check it by."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.special import gammaincinv

from runtumble._jit.threads import map_blocks
from runtumble.calibration.conditions import RecordingConditions
from runtumble.calibration.corrected_values import (
    CorrectedValue,
    corrected_value,
    refined_beliefs,
    value_by_ratio,
)
from runtumble.calibration.model_cell import NEVER, ModelCell
from runtumble.calibration.parameters import Values
from runtumble.calibration.posterior import Belief, Posterior
from runtumble.calibration.recorded_truth import SimulatedRecording
from runtumble.calibration.simulator import CalibrationSimulator, Fit, FittedCell
from runtumble.calibration.summary_statistics import RecordingSummary, summarise
from runtumble.calibration.true_turns import fit_true_turns, match
from runtumble.errors import InputError
from runtumble.estimate import Estimate
from runtumble.quantities.motility import LARGE_TURN_FREQUENCY
from runtumble.quantities.quantity import Quantity
from runtumble.quantities.sample import Sample
from runtumble.simulation.scenario import Scenario
from runtumble.tracks.detectors.detection import Detector
from runtumble.tracks.detectors.network import learned
from runtumble.tracks.observation import Observation, observe
from runtumble.tracks.patterns import LARGE_TURN
from runtumble.turns.fitting.distortion import Matches
from runtumble.turns.fitting.turn_fit import TurnFit

_MOST_FALSE = 0.6  # of the observed tumbles
_MANY_TURNS = 50
_SMOOTH_POINTS = 20_000  # in the recording of cells that never tumble
_CHECK_POINTS = 100_000
# To learn how turns are distorted, so many times the data are simulated, in so many recordings.
_TIMES_THE_DATA, _RECORDINGS = 6, (2, 16)
_RARE_RUN_TIME = 3  # s, of a cell that shows what share of turns is seen; its tumbles hardly merge


@dataclass(frozen=True, eq=False)
class Calibration:
    """What the network infers of a recording, and a model cell that imitates it."""

    summary: RecordingSummary
    posterior: Posterior
    values: Mapping[str, CorrectedValue] = field(default_factory=dict)  # by a quantity's key
    beliefs: Mapping[str, Belief] = field(default_factory=dict)  # the network's, once refined
    recordings: int = 0  # that were simulated
    false_share: float | None = None  # the tumbles found in cells that never tumble, over the real
    false_turns: float = 0.0  # large turns found in a second of the model cell's runs
    cell: ModelCell | None = None  # None if no simulated cell could be recorded like the real ones
    depth_of_focus: float | None = None
    simulated: Observation | None = None  # of that cell, through the user's detector
    simulated_summary: RecordingSummary | None = None
    fit: TurnFit | None = None  # of the true turns

    @property
    def tumbles_are_noise(self) -> bool:
        """Whether cells that never tumble would show most of the tumbles that were found."""
        return (self.false_share or 0) > _MOST_FALSE

    @property
    def scenario(self) -> Scenario | None:
        """The model cell's scenario, with its numbers rounded for people to read."""
        if not self.cell:
            return None
        return Scenario(**_rounded(self.cell.scenario().model_dump(exclude_none=True)))


def calibrate(
    data: Observation,
    detector: Detector,
    conditions: RecordingConditions,
    quantities: Sequence[Quantity],
    observed: Mapping[str, Estimate],
    *,
    tumbles: bool,
    measure: str = "angle",
    seed: int = 0,
) -> Calibration:
    """Infer the true values of the quantities, and fit a model cell to check them by.

    `tumbles` is false if there are too few to learn their traits from. The `observed` values give
    the errors that come from which cells were recorded.
    """
    simulator = CalibrationSimulator(data.tracks, conditions, seed, _circling(observed))
    calibration = Calibration(simulator.summary, simulator.posterior)
    try:
        fit = simulator.fit(tumbles=tumbles)
        false_share = _false_share(simulator, fit.cell, data, detector)
        calibration = replace(calibration, false_share=false_share)
        if tumbles and calibration.tumbles_are_noise:
            fit = simulator.fit(tumbles=False)
        calibration, best = _completed(calibration, simulator, fit, detector, measure)
    except (InputError, np.linalg.LinAlgError):
        # The network's cell cannot exist, or nothing in its recording passes the screen.
        return replace(calibration, recordings=simulator.recordings)
    values = _corrected_values(calibration, best, quantities, observed)
    if not best.cell.mechanism:
        rate = values[LARGE_TURN_FREQUENCY.key] = _rare_turns(simulator, best.cell, data, detector)
        if not rate.estimate.low:
            calibration = replace(calibration, cell=best.cell.with_values({"run.duration": NEVER}))
    return replace(calibration, values=values, recordings=simulator.recordings)


def _circling(observed: Mapping[str, Estimate]) -> Values:
    """Return the model cell's rates of circling. A camera does not distort the observed ones."""
    keys = ("speed", "circling_radius", "circling_rate_deg")
    if not all(key in observed for key in keys):
        return {}
    speed, radius, mean = (observed[key].value for key in keys)
    spread = math.sqrt(max(math.degrees(speed / radius) ** 2 - mean**2, 0))
    return {"swimmer.circling_deg": mean, "swimmer.circling_sd_deg": spread}


def _completed(
    calibration: Calibration,
    simulator: CalibrationSimulator,
    fit: Fit,
    detector: Detector,
    measure: str,
) -> tuple[Calibration, SimulatedRecording]:
    """Record the best cell at length, to refine the values, check the cell and fit its turns."""
    cell, projected = fit.cell, simulator.conditions.projected
    wanted = math.ceil(_TIMES_THE_DATA * simulator.tracks.n_points / _CHECK_POINTS)
    count = int(np.clip(wanted, *_RECORDINGS)) if cell.mechanism else 1
    recorded = simulator.record(
        [cell] * count, _CHECK_POINTS, lambda x: (x, observe(x.tracks, learned, projected))
    )
    recording, simulated = recorded[0]

    def true_turns() -> TurnFit | None:
        if not cell.mechanism:
            return None
        columns = [match(x.true.events, found.events, found.tracks) for x, found in recorded]
        return fit_true_turns(simulator, cell, Matches(*np.hstack(columns)), measure)

    def beliefs() -> tuple[RecordingSummary, dict[str, Belief]]:
        share = (1 - sum(rival.weight for rival in fit.rivals)) / len(recorded[:2])
        own = [
            FittedCell(x, summarise(found.tracks, simulator.conditions), share)
            for x, found in recorded[:2]
        ]
        refined = refined_beliefs(simulator.summary, simulator.posterior, own + fit.rivals)
        return own[0].summary, refined

    jobs = (true_turns, beliefs)
    results: list[Any] = map_blocks(lambda k, _: jobs[k](), len(jobs), 1)
    depth = simulator.focus(cell).depth
    if detector is not learned:
        simulated = observe(recording.tracks, detector, projected)
    completed = replace(
        calibration,
        cell=cell,
        depth_of_focus=depth if math.isfinite(depth) else None,
        simulated=simulated,
        false_turns=_false_turns(recording, simulated),
        fit=results[0],
        simulated_summary=results[1][0],
        beliefs=results[1][1],
    )
    return completed, recording


def _corrected_values(
    calibration: Calibration,
    best: SimulatedRecording,
    quantities: Sequence[Quantity],
    observed: Mapping[str, Estimate],
) -> dict[str, CorrectedValue]:
    """Return the value of each quantity that can be corrected."""
    assert calibration.simulated
    simulated, values = calibration.simulated, {}
    sample = Sample(simulated.tracks, simulated.events, planar=best.cell.conditions.dims == 2)
    for quantity in quantities:
        key, value = quantity.key, None
        if not best.cell.mechanism and quantity.without_tumbles != "value":
            continue
        if belief := calibration.beliefs.get(key):
            value = corrected_value(quantity, belief, calibration.summary.speed, observed.get(key))
        elif key in observed and not quantity.undistorted:
            true = best.population_values([key], 1).get(key)
            if true is not None:
                # The model cell's recording may not show what the real one barely does.
                seen = quantity.estimate(quantity.measure(sample).pooled())
                value = value_by_ratio(quantity, observed[key], seen.value if seen else true, true)
        if value:
            values[key] = value
    return values


def _false_share(
    simulator: CalibrationSimulator, cell: ModelCell, data: Observation, detector: Detector
) -> float | None:
    """Return the rate of tumbles found in the same cell if it never tumbles, over the real rate.

    If there are many sure large turns, and noise explains less of those, then their share counts.
    """
    (smooth,) = simulator.record(
        [cell.with_values({"run.duration": NEVER})],
        _SMOOTH_POINTS,
        lambda recording: observe(recording.tracks, detector, simulator.conditions.projected),
    )
    false, found = (x.events.tumble.sum() / max(x.tracks.n_points, 1) for x in (smooth, data))
    if not found:
        return None
    (count, seconds), (false_count, smooth_seconds) = _large_turns(data), _large_turns(smooth)
    if count < _MANY_TURNS or not smooth_seconds:
        return float(false / found)
    return min(float(false / found), false_count / smooth_seconds * seconds / count)


def _false_turns(recording: SimulatedRecording, found: Observation) -> float:
    """Return the large turns that are found where no tumble is, per second of observed runs."""
    true, events, tracks = recording.true.events, found.events, found.tracks
    length = true["end"].max() + tracks.t.max() + 1  # One clock serves all the cells in turn.
    true = true[~true["is_run"]]
    starts, ends = (np.sort(true["cell"] * length + true[name]) for name in ("start", "end"))
    large = events.turns & (events.angle >= LARGE_TURN)
    clock, slack = tracks.ids[events.track[large]] * length, 1 / tracks.fps
    begun = np.searchsorted(starts, clock + events.end[large] + slack)
    over = np.searchsorted(ends, clock + events.start[large] - slack)
    return float(np.sum(begun == over) / max(events.duration[~events.tumble].sum(), 1e-9))


def _rare_turns(
    simulator: CalibrationSimulator, cell: ModelCell, data: Observation, detector: Detector
) -> CorrectedValue:
    """Return the rate of large turns in cells that hardly tumble, within Poisson's limits.

    It is their count, less the false ones, over the share of E. coli's that would be seen. The
    upper limit takes every counted turn to be true, and squares that share. The lower one takes
    none to be missed, and doubles the false ones, since real tracks have accidents that ours lack.
    It counts one more of those than was simulated, as finding none does not show that none occur.
    """

    def rates(recording: SimulatedRecording) -> tuple[float, float, float]:
        """Return the rates of the large turns found and of the true ones, and the seconds."""
        count, seconds = _large_turns(
            observe(recording.tracks, detector, cell.conditions.projected)
        )
        true = recording.true.events
        large = np.count_nonzero(~true["is_run"] & (true["angle"] >= LARGE_TURN))
        seconds = max(seconds, 1e-9)
        return count / seconds, float(large / (true["end"] - true["start"]).sum()), seconds

    cells = [cell.with_values({"run.duration": time}) for time in (NEVER, _RARE_RUN_TIME)]
    (false, _, watched), (found, true_rate, _) = simulator.record(cells, _CHECK_POINTS, rates)
    count, seconds = _large_turns(data)
    low, high = gammaincinv([max(count, 1e-9), count + 1], [0.025, 0.975]) / seconds
    seen = max((found - false) / true_rate, 0.1)
    ends = np.maximum([count / seconds - false, low - 2 * (false + 1 / watched), high], 0)
    estimate = Estimate(*(ends / [seen, max(seen, 1), min(seen, seen**2)]).tolist())
    return CorrectedValue(estimate, max(-math.log(seen), 0))


def _large_turns(observation: Observation) -> tuple[int, float]:
    """Return the number of large turns of which the detector is sure, and in how many seconds."""
    events = observation.events
    large = events.angle[events.turns & observation.sure] >= LARGE_TURN
    return int(large.sum()), float(events.duration.sum())


def _rounded(part: Any, key: str = "") -> Any:
    """Round a scenario's numbers to four digits, except the frame rate."""
    if isinstance(part, dict):
        return {key: _rounded(value, key) for key, value in part.items()}
    if isinstance(part, tuple | list):
        return [_rounded(value) for value in part]
    return float(f"{part:.4g}") if isinstance(part, float) and key != "fps" else part
