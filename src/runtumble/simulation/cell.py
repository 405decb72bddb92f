"""The model cell as a scenario states it: a speed, a cycle of phases, and perhaps motors.

The functions here work out what follows from that: which phases are alternatives, how long each
lasts, and which runs are backward. Scenario files quote the first line of each class's docstring.
"""

import math
import operator
from functools import lru_cache
from typing import Any, Literal, Self

from pydantic import Field, model_validator

from runtumble.simulation.parts import ONLY_IF_SET, Part, PartError
from runtumble.simulation.turn_specs import AngleSpec, Langevin, Rate, TurnSpec, quantiles

MOST_PHASES = 64
MOST_MOTORS = 16
_SHORTEST_CYCLE = 1e-3  # s
_LONGEST_PHASE = 1e9  # s
_REVERSAL = math.radians(135)  # A larger turn counts as a reversal.


class Phase(Part):
    """One phase of the cycle. After the last comes the first again."""

    kind: Literal["run", "tumble"] = Field(
        description='"run", or "tumble" for any reorientation or stop'
    )
    weight: float | None = Field(
        default=None,
        ge=0,
        le=1e9,
        description="how often it is picked, among neighbouring phases of its kind with a weight",
        json_schema_extra=ONLY_IF_SET,
    )
    duration: float | None = Field(
        default=None,
        ge=0,
        allow_inf_nan=True,
        description="s, the mean; 0 is instant",
        json_schema_extra=ONLY_IF_SET,
    )
    duration_law: Literal["exponential", "gamma", "power-law", "fixed"] = Field(
        default="exponential", description='"exponential", "gamma", "power-law" or "fixed"'
    )
    shape: float | None = Field(default=None, ge=0.1, le=1e4, description="of gamma durations")
    exponent: float | None = Field(
        default=None, ge=2.01, le=100, description="the density's tail falls as t^−exponent"
    )
    speed_factor: float = Field(default=1.0, ge=0, le=100, description="times the cell's speed")
    speed_factor_range: float = Field(
        default=0.0, ge=0, le=100, description="each time, the factor is drawn within ± this"
    )
    rotational_diffusion: float = Field(default=0.0, ge=0, le=1e3, description="rad²/s")
    diffusion: float = Field(
        default=0.0, ge=0, le=1e9, description="µm²/s, erratic motion on top of the Brownian"
    )
    turn_correlation: float = Field(
        default=0.0, ge=-1, le=1, description="above 0, the longer phases make the larger turns"
    )
    turn_coupling: float = Field(
        default=0.0, ge=-5, le=5, description="above 0, cells that tumble more often turn further"
    )
    axis_diffusion: float = Field(
        default=0.0,
        ge=0,
        le=1e3,
        description="rad²/s, with which the plane of the turn rolls about the heading",
        json_schema_extra=ONLY_IF_SET,
    )
    turn_timing: float = Field(
        default=0.0,
        ge=-1,
        le=1,
        description="−1 turns at the start, 0 evenly, 1 at the end",
        json_schema_extra=ONLY_IF_SET,
    )
    turn: TurnSpec = None

    @model_validator(mode="before")
    @classmethod
    def _tumbles_stand_still(cls, given: Any) -> Any:
        is_tumble = isinstance(given, dict) and given.get("kind") == "tumble"
        return {"speed_factor": 0.0, **given} if is_tumble else given

    @model_validator(mode="after")
    def _durations_are_complete(self) -> Self:
        for key, law in (("shape", "gamma"), ("exponent", "power-law")):
            if self.duration_law == law and getattr(self, key) is None:
                raise PartError(f'is missing, and duration_law = "{law}" needs it.', key)
            if self.duration_law != law and getattr(self, key) is not None:
                raise PartError(f'applies only with duration_law = "{law}". Set that too.', key)
        return self

    @model_validator(mode="after")
    def _turn_fits(self) -> Self:
        if self.duration == 0 and isinstance(self.turn, Langevin):
            raise PartError("must be above 0, or a Langevin turn has no time to turn.", "duration")
        if isinstance(self.turn, Rate):
            if self.kind == "run":
                raise PartError(
                    "can be at a rate only in a tumble. For runs that curve, set "
                    "swimmer.circling_deg or the run's rotational_diffusion.",
                    "turn",
                )
            if self.duration == 0:
                raise PartError("must be above 0, or a turn at a rate turns nothing.", "duration")
        for key in ("turn_correlation", "turn_coupling", "axis_diffusion", "turn_timing"):
            if getattr(self, key) and not isinstance(self.turn, AngleSpec | Rate):
                raise PartError("needs a turn with a distribution of angles, or at a rate.", key)
        for key in ("axis_diffusion", "turn_timing"):
            if getattr(self, key) and self.duration == 0:
                raise PartError("needs a turn that takes time. Set the duration above 0.", key)
        return self


class Motors(Part):
    """Motors that switch at random. The cell tumbles while enough of them run backwards."""

    count: int = Field(ge=1, le=MOST_MOTORS, description="how many a cell has")
    forward_time: float = Field(
        ge=1e-3, le=1e6, description="s, the mean time that one runs forwards (CCW)"
    )
    backward_time: float = Field(
        ge=1e-3, le=1e6, description="s, the mean time that one runs backwards (CW)"
    )
    threshold: int = Field(default=1, ge=1, description="how many must run backwards for a tumble")
    turn_ratio: float = Field(
        default=1.0, ge=0, le=100, description="turning rate with all backwards, over the tumble's"
    )
    speed_ratio: float = Field(
        default=1.0, ge=0, le=100, description="speed with all backwards, over the tumble's"
    )
    exponent: float = Field(
        default=1.0, ge=0.01, le=100, description="1 if each backward motor changes both equally"
    )

    @model_validator(mode="after")
    def _threshold_can_be_reached(self) -> Self:
        if self.threshold > self.count:
            raise PartError(f"cannot be more than the {self.count} motors.", "threshold")
        return self

    @property
    def switch_rate(self) -> float:
        """The total rate at which the motors of a cell that senses nothing switch, in 1/s."""
        return 2 * self.count / (self.forward_time + self.backward_time)

    @property
    def mean_durations(self) -> tuple[float, float]:
        """The mean run time and tumble time, in s, of a cell that senses nothing.

        In the steady state the number of backward motors is binomial. Each mean is the share of
        the time spent on one side of the threshold, over the rate of crossing it.
        """
        count, threshold = self.count, self.threshold
        odds = self.backward_time / self.forward_time
        weights = [math.comb(count, backward) * odds**backward for backward in range(count + 1)]
        crossings = weights[threshold] * threshold / self.backward_time
        return sum(weights[:threshold]) / crossings, sum(weights[threshold:]) / crossings


class Swimmer(Part):
    """How the cells move."""

    speed: float = Field(ge=0, le=1e6, description="µm/s, the mean over cells")
    speed_cv: float = Field(default=0.0, ge=0, le=2, description="spread between cells, as sd/mean")
    speed_skewness: float | None = Field(
        default=None, ge=-2, le=2, description="of that spread, if it is not log-normal"
    )
    speed_noise: float = Field(
        default=0.0, ge=0, le=0.5, description="fluctuation in time, as sd/mean"
    )
    speed_noise_time: float = Field(
        default=1.0, ge=1e-3, le=1e4, description="s, its correlation time"
    )
    speed_lag: float = Field(
        default=0.0, ge=0, le=100, description="s, to settle at a new phase's speed"
    )
    recovery_lag: float | None = Field(
        default=None, ge=0, le=100, description="s, to settle at a higher speed, if that differs"
    )
    run_time_cv: float = Field(
        default=0.0, ge=0, le=2, description="spread of mean run time between cells"
    )
    run_time_noise: float = Field(
        default=0.0, ge=0, le=3, description="fluctuation of a cell's mean run time, as sd/mean"
    )
    run_time_noise_time: float = Field(
        default=10.0, ge=0.5, le=1e6, description="s, its correlation time"
    )
    diffusion: float = Field(default=0.0, ge=0, le=1e9, description="µm²/s, Brownian motion")
    circling_deg: float = Field(
        default=0.0, ge=-1e4, le=1e4, description="°/s about z; positive turns from x towards y"
    )
    circling_sd_deg: float = Field(
        default=0.0, ge=0, le=1e4, description="°/s, its spread between cells"
    )
    phases: tuple[Phase, ...] = Field(
        min_length=1,
        max_length=MOST_PHASES,
        description="a [[swimmer.phases]] table for each",
    )
    motors: Motors | None = Field(default=None, json_schema_extra=ONLY_IF_SET)

    @model_validator(mode="after")
    def _durations_have_one_source(self) -> Self:
        if self.motors:
            _check_phases_of_motors(self.phases)
        for number, phase in enumerate(self.phases):
            if phase.duration is None and not self.motors:
                meaning = Phase.model_fields["duration"].description
                raise PartError(f"is missing. Add it: {meaning}.", "phases", number, "duration")
        return self

    @model_validator(mode="after")
    def _weights_offer_a_choice(self) -> Self:
        for place in places(self):
            weights = [self.phases[number].weight for number in place]
            if len(place) == 1 and weights != [None]:
                raise PartError(
                    f"picks among alternatives, but no {self.phases[place[0]].kind} listed next "
                    "to this one has a weight. Add one, or take this weight out.",
                    *("phases", place[0], "weight"),
                )
            if len(place) > 1 and not any(weights):
                raise PartError(
                    "must be above 0 for one of the alternatives.", "phases", place[0], "weight"
                )
        return self

    @model_validator(mode="after")
    def _cycle_takes_time(self) -> Self:
        if self.cycle_time < _SHORTEST_CYCLE:
            raise PartError(f"must last {_SHORTEST_CYCLE} s or more in all.", "phases")
        endless = len(self.phases) == 1 and self.cycle_time == math.inf
        if max(*mean_durations(self), self.cycle_time) > _LONGEST_PHASE and not endless:
            raise PartError(
                f"must last under {_LONGEST_PHASE:g} s. For cells that never tumble, "
                "give one phase only, with duration = inf.",
                "phases",
            )
        return self

    @property
    def cycle_time(self) -> float:
        """The mean duration of the whole cycle, in s."""
        return sum(map(operator.mul, chances(self), mean_durations(self)))

    @property
    def change_rate(self) -> float:
        """The mean rate at which a cell that senses nothing changes phase, in 1/s."""
        return len(places(self)) / self.cycle_time

    @property
    def mean_run_time(self) -> float:
        """The mean run time in s, of an average cell that senses nothing."""
        return _mean_duration_of("run", self)

    @property
    def mean_tumble_time(self) -> float:
        """The mean tumble time in s, of an average cell that senses nothing; NaN if it has none."""
        return _mean_duration_of("tumble", self)


def places(swimmer: Swimmer) -> list[list[int]]:
    """Return each place in the cycle, as the numbers of the phases that may fill it.

    Neighbours of one kind that each have a weight share a place. Any other phase has its own.
    """
    found: list[list[int]] = []
    open_kind = None
    for number, phase in enumerate(swimmer.phases):
        if phase.weight is None or phase.kind != open_kind:
            found.append([])
        found[-1].append(number)
        open_kind = None if phase.weight is None else phase.kind
    return found


def chances(swimmer: Swimmer) -> list[float]:
    """Return the chance that each phase is picked when the cycle comes to its place."""
    weights = [1.0 if phase.weight is None else phase.weight for phase in swimmer.phases]
    return [
        weights[number] / sum(weights[other] for other in place)
        for place in places(swimmer)
        for number in place
    ]


def mean_durations(swimmer: Swimmer) -> tuple[float, ...]:
    """Return each phase's mean duration in s, whether it is stated or follows from the motors."""
    if swimmer.motors:
        return swimmer.motors.mean_durations
    return tuple(phase.duration or 0.0 for phase in swimmer.phases)


@lru_cache(maxsize=64)
def backward_phases(swimmer: Swimmer) -> frozenset[int]:
    """Return the numbers of the runs that are backward, as in run-reverse-flick.

    The first run listed is forward. A reversal of a forward cell makes its next run backward. A
    place in the cycle counts as a reversal if most of its turns are.
    """
    backward: set[int] = set()
    has_run = is_reversed = False
    for place in places(swimmer):
        if swimmer.phases[place[0]].kind == "tumble":
            is_reversed = has_run and not is_reversed and sum(_reversing(swimmer, place)) > 0.5
        else:
            has_run = True
            if is_reversed:
                backward.update(place)
    return frozenset(backward)


def flicks(swimmer: Swimmer) -> dict[int, int]:
    """Map each tumble that ends a backward run with a drawn angle to the reversal that began it.

    Where alternatives began the run, it is the one that makes the most reversals.
    """
    phases, cycle = swimmer.phases, places(swimmer)
    found, tumbles = {}, cycle[0]
    for place, following in zip(cycle, cycle[1:] + cycle[:1], strict=True):
        if phases[place[0]].kind == "tumble":
            tumbles = place
        elif place[0] in backward_phases(swimmer):
            shares = _reversing(swimmer, tumbles)
            for number in following:
                if phases[number].kind == "tumble" and isinstance(phases[number].turn, AngleSpec):
                    found[number] = tumbles[shares.index(max(shares))]
    return found


def _reversing(swimmer: Swimmer, place: list[int]) -> list[float]:
    """Return the chance that each phase of a place is picked and then draws a reversal."""
    picked, turns = chances(swimmer), [swimmer.phases[number].turn for number in place]
    return [
        picked[number] * (quantiles(turn) > _REVERSAL).mean()
        if isinstance(turn, AngleSpec)
        else 0.0
        for number, turn in zip(place, turns, strict=True)
    ]


def _mean_duration_of(kind: str, swimmer: Swimmer) -> float:
    """Return the mean duration of the phases of one kind, each weighted by how often it occurs."""
    rows = zip(swimmer.phases, chances(swimmer), mean_durations(swimmer), strict=True)
    chosen = [(chance, mean) for phase, chance, mean in rows if phase.kind == kind]
    if not chosen:
        return math.nan
    return sum(chance * mean for chance, mean in chosen) / sum(chance for chance, _ in chosen)


def _check_phases_of_motors(phases: tuple[Phase, ...]) -> None:
    """Raise unless the phases are a run and a tumble that leave their timing to the motors."""
    if [phase.kind for phase in phases] != ["run", "tumble"]:
        raise PartError("must be one run and then one tumble, for a cell with motors.", "phases")
    for number, phase in enumerate(phases):
        for key in ("duration", "duration_law", "weight", "turn_correlation", "turn_timing"):
            if getattr(phase, key) != Phase.model_fields[key].default:
                raise PartError(
                    "does not apply, since the motors decide when runs and tumbles end. "
                    "Take it out.",
                    *("phases", number, key),
                )
        if phase.turn and not isinstance(phase.turn, Rate):
            raise PartError(
                "does not fit a cell with motors, which turns only in tumbles and at a rate, as "
                'in turn = {law = "rate", rate_deg = 400}.',
                *("phases", number, "turn"),
            )
