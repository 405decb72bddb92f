"""What every sensing model shares, and the noise of counting molecules (Berg and Purcell 1977).

The noise is white, both in a concentration and in its rate of change, and is scaled so that its
effect does not depend on the step.
"""

import math
from abc import abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar, Self

from pydantic import Field, model_validator

from runtumble.simulation.block import StageContext
from runtumble.simulation.formula_part import FormulaPart
from runtumble.simulation.parts import PartError

Cell = Any  # A record with the model's `state`, and the CELL_ATTRIBUTES.
Laplace = Callable[[complex], complex]

CELL_ATTRIBUTES = ("noise", "speed", "backward", "speed_factor", "flick_chance")
RECORDED = ("concentration", "rate_factor")
_COUNTING = 0.04075  # Turns the square root of molecules/µm³ into that of µM.


class SensingModel(FormulaPart):
    """Subclass this to write a sensing model of your own.

    Declare its parameters as annotated attributes, name what each cell remembers in `state`, and
    define `adapt` and `respond`. Those are compiled, so they may use numbers, `if`, `for`, `math`
    and plain functions like themselves.

    Besides its state, a `cell` has `noise` (a new standard normal number at each step), `speed`
    (its own mean, µm/s) and `backward` (1 in a run that follows a reversal). `respond` may set
    `cell.speed_factor` and `cell.flick_chance`, which are otherwise 1.

    Parameters
    ----------
    **values
        Values for the parameters that the subclass declares.

    Attributes
    ----------
    state : tuple of str
        The names of the numbers that each cell remembers. They become attributes of `cell`, and
        columns of `Simulation.sensing`.

    Raises
    ------
    InputError
        If a parameter is unknown or invalid, or a name in `state` is repeated or already taken.

    Examples
    --------
    These cells tumble half as often when the concentration is above its recent mean.

    >>> import runtumble as rt
    >>> class Comparing(rt.SensingModel):
    ...     memory: float = 2.0
    ...     state = ("mean",)
    ...
    ...     def adapt(self, cell, c):
    ...         cell.mean = c
    ...
    ...     def respond(self, cell, c, dt):
    ...         cell.mean += (c - cell.mean) * dt / self.memory
    ...         return 0.5 if c > cell.mean else 1.0
    >>> scenario = rt.Scenario.preset("ecoli-chemotaxis").replace(sensing=Comparing(memory=1))
    >>> scenario.sensing.memory
    1.0
    """

    state: ClassVar[tuple[str, ...]] = ()
    _formula_names: ClassVar[tuple[str, ...]] = ("adapt", "respond")

    def adapt(self: Any, cell: Cell, c: float) -> None:
        """Set the state of a cell that has always been at one concentration.

        By default the state is all 0.

        Parameters
        ----------
        cell
            The cell, whose attributes named in `state` are to be set.
        c : float
            The concentration where the cell starts, in µM.
        """

    @abstractmethod
    def respond(self: Any, cell: Cell, c: float, dt: float) -> float:
        """Advance a cell's state by one step, and return the factor on its tumble rate.

        Parameters
        ----------
        cell
            The cell, whose attributes named in `state` are to be updated.
        c : float
            The concentration where the cell is now, in µM.
        dt : float
            The length of the step, in s.

        Returns
        -------
        float
            The tumble rate over that of an adapted cell, which is then kept between 0 and 10⁴. In a
            cell with motors, it multiplies the rate at which each forward motor switches.
        """

    @classmethod
    def _passes(cls) -> tuple[Any, ...]:
        """Return the compiled parts of a long `respond`, each of which takes the last one's result.

        A built-in model's parts get a loop each, since a short loop does not run out of registers.
        """
        return ()

    @property
    def _relaxation_rate(self) -> float:
        """The fastest rate at which a cell's state relaxes, in 1/s. The step resolves it."""
        return 0.0

    @property
    def _is_noisy(self) -> bool:
        """Whether `cell.noise` must be drawn for a model that reads it."""
        return True

    def _linear_response(self, transform: Laplace, c: float, backward: bool) -> float | None:
        """Return ∫ K(t) f(t) dt from the Laplace transform of f, or None if K is not known.

        K is the linear response that closed forms use: to first order about `c`, the tumble rate
        falls by the share ∫ K(t) ċ(−t) dt.
        """
        return None

    @model_validator(mode="after")
    def _state_is_named(self) -> Self:
        names, taken = self.state, (*CELL_ATTRIBUTES, *RECORDED, "track", "t")
        named = isinstance(names, tuple | list) and all(str(n).isidentifier() for n in names)
        if not named or len({*names, *taken}) < len(names) + len(taken):
            raise PartError(
                f'must be a tuple of different names, as in ("memory",), not {names!r}. '
                f"These are taken: {', '.join(taken)}.",
                "state",
            )
        return self


class NoisyConcentration(SensingModel):
    """The base class of models whose measurements of the concentration are noisy."""

    noise: float = Field(
        default=0.0, ge=0, le=1e6, description="Π, sensing noise over its physical limit"
    )
    radius: float = Field(default=0.5, ge=1e-3, le=1e6, description="µm, of the cell, for noise")
    diffusion: float = Field(
        default=608.0, ge=1e-3, le=1e9, description="µm²/s, of the attractant, for noise"
    )

    @property
    def _is_noisy(self) -> bool:
        return self.noise > 0

    def _constants(self, context: StageContext) -> dict[str, Any]:
        return super()._constants(context) | {"error": self._error(context.step)}

    def _error(self, seconds: float) -> float:
        """Return the sd of a concentration c that is measured for that long, over √c."""
        sampled = math.pi * self.diffusion * self.radius * seconds
        return _COUNTING * self.noise * math.sqrt(3 / (5 * sampled))


class NoisyRateOfChange(NoisyConcentration):
    """The base class of models that measure a rate of change (Mora and Wingreen 2010)."""

    interval: float = Field(
        default=0.1, ge=1e-6, le=1e6, description="s, that one measurement takes, for noise"
    )

    def _error(self, seconds: float) -> float:
        """Return the sd of the change in c that is measured in that time, over √c."""
        rate_error = math.sqrt(5) * super()._error(self.interval) / self.interval
        return rate_error * math.sqrt(self.interval * seconds)
