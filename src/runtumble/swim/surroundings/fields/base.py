"""What every field shares, and the stage that samples one at each cell."""

from abc import abstractmethod
from collections.abc import Callable
from types import FunctionType
from typing import Annotated, Any, ClassVar

import numba
import numpy as np
from pydantic import Field

from runtumble.aliases import Floats
from runtumble.errors import InputError
from runtumble.kernels.compiled import inlined
from runtumble.kernels.formulas import checked_formula
from runtumble.kernels.linked import Record, record_of, records_are_distinct
from runtumble.kernels.vectors import any_lane
from runtumble.swim.block import LANES, Block
from runtumble.swim.stage import Moment, Stage, StageContext, piece_of
from runtumble.swim.surroundings.coordinates import wrapped
from runtumble.swim.surroundings.formula_part import FormulaPart

HIGHEST = 1e12  # µM
Concentration = Annotated[float, Field(ge=0, le=HIGHEST)]


class ConcentrationField(FormulaPart):
    """A field of your own. Declare its parameters as annotated attributes, and define `at`.

    `at` is compiled, so it may use numbers, `if`, `for`, `math` and plain functions like itself.
    """

    _formula_names: ClassVar[tuple[str, ...]] = ("at",)

    @abstractmethod
    def at(self: Any, x: float, y: float, z: float, t: float) -> float:
        """The concentration in µM at a place in µm and a time in s. Below 0 counts as 0."""

    def _slope(self, place: Floats) -> tuple[float, Floats] | None:
        """For closed forms: the concentration and its gradient, if that is nearly uniform."""
        return None

    def _stage(self, context: StageContext) -> Stage:
        shared = {"_period": context.period, "_step": context.step}
        constants = record_of(self._constants(context) | shared)
        repeats = any(context.period)
        sample = self._stage_function(
            lambda: _sampler(self._at(constants.dtype), self._name, repeats, not self._built_in),
            constants.dtype,
            repeats,
        )
        piece = piece_of(sample, constants.dtype, keep=self._built_in)
        return Stage(Moment.ARRIVED, piece, constants, holds=self)

    @property
    def _name(self) -> str:
        return str(self._formulas()[0].__qualname__)

    def _at(self, constants: np.dtype[Any]) -> Any:
        return self._compiled(0, numba.from_dtype(constants), *[numba.float64] * 4)


class FunctionField(ConcentrationField):
    """A field that is a plain function of x, y, z and t."""

    function: Callable[..., float]

    def at(self: Any, x: float, y: float, z: float, t: float) -> float:
        return self.function(x, y, z, t)

    @property
    def _built_in(self) -> bool:
        return False

    def _formulas(self) -> list[Any]:
        return [self.function]

    def _at(self, constants: np.dtype[Any]) -> Any:
        function = checked_formula(self.function, *[numba.float64] * 4)
        return inlined(lambda _, x, y, z, t: function(x, y, z, t))


def accept_function(given: Any) -> Any:
    is_function = isinstance(getattr(given, "py_func", given), FunctionType)
    return FunctionField(function=given) if is_function else given


def _sampler(at: Any, name: str, repeats: bool, checks: bool) -> Callable[..., None]:
    complaint = f"{name} gave a concentration that is not a number. Look for 0/0, or log(−1)."

    @inlined
    def sample_lane(i: int, cells: Block, field: Record, now: float, count: int) -> bool:
        """Returns whether the field is undefined there."""
        x, y, z = cells.position[0, i], cells.position[1, i], cells.position[2, i]
        if repeats:
            x, y = wrapped(x, field._period[0]), wrapped(y, field._period[1])
            z = wrapped(z, field._period[2])
        c = np.float32(at(field, x, y, z, now))
        cells.concentration[i] = min(c, np.float32(HIGHEST)) if c > 0 else np.float32(0)
        return checks & np.isnan(c) & (np.int32(i) < np.int32(count))

    def sample(cells: Block, field: Record, _: Record, step: int) -> None:
        records_are_distinct()
        if any_lane(sample_lane, LANES, (cells, field, step * field._step, cells.count)):
            raise InputError(complaint)

    sample.__name__ += "_repeating" * repeats
    return sample
