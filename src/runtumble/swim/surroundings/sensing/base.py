"""What every sensing model shares."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar, Self

from pydantic import model_validator

from runtumble.swim.parts import PartError
from runtumble.swim.surroundings.formula_part import FormulaPart

Cell = Any  # A record with the model's `state`, and the CELL_ATTRIBUTES.
Laplace = Callable[[complex], complex]

CELL_ATTRIBUTES = ("noise", "speed", "backward", "speed_factor", "flick_chance")
RECORDED = ("concentration", "rate_factor")


class SensingModel(FormulaPart):
    """A sensing model of your own.

    Declare its parameters as annotated attributes, name what each cell remembers in `state`, and
    define `adapt` and `respond`. Those are compiled, so they may use numbers, `if`, `for`, `math`
    and plain functions like themselves.

    Besides its state, a `cell` has `noise` (a new standard normal number at each step), `speed`
    (its own mean, µm/s) and `backward` (1 in a run that follows a reversal). `respond` may set
    `cell.speed_factor` and `cell.flick_chance`, which are otherwise 1.
    """

    state: ClassVar[tuple[str, ...]] = ()
    _formula_names: ClassVar[tuple[str, ...]] = ("adapt", "respond")

    def adapt(self: Any, cell: Cell, c: float) -> None:
        """Set the state of a cell that has always been at `c` µM. By default it is all 0."""

    @abstractmethod
    def respond(self: Any, cell: Cell, c: float, dt: float) -> float:
        """Advance the state by `dt` s at `c` µM, and return the factor on the tumble rate."""

    @property
    def _relaxation_rate(self) -> float:
        """The fastest that a cell's state relaxes, in 1/s. The step is made to resolve it."""
        return 0.0

    @property
    def _is_noisy(self) -> bool:
        """Whether `cell.noise` must be drawn, if the model reads it."""
        return True

    def _felt(self, transform: Laplace, c: float, backward: bool) -> float | None:
        """For closed forms: ∫ K(t) f(t) dt, from the Laplace transform of f.

        To first order about `c`, the tumble rate falls by the share ∫ K(t) ċ(−t) dt.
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
