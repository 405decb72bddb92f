"""A scenario: everything that a simulation needs but its seed."""

import math
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Self

from pydantic import Field, model_validator

from runtumble.errors import InputError, require_choice
from runtumble.formats.text import read_text, user_path
from runtumble.swim.camera.film import Camera
from runtumble.swim.parts import Part, PartError
from runtumble.swim.scenario.presets import PRESETS
from runtumble.swim.scenario.swimmer import Swimmer
from runtumble.swim.scenario.toml_text import table_lines
from runtumble.swim.surroundings.fields import FieldSpec, Grid
from runtumble.swim.surroundings.sensing import SensingSpec
from runtumble.swim.surroundings.space import Space

FORMAT = 1
MAX_FRAMES = 10**7
MAX_STEPS = 16 * 10**6  # of one cell, with its changes of phase; a float32 counts no further
MAX_CELL_STEPS = 10**13
MAX_SMOOTHING = 100  # frames

_VECTORS = ("size", "start", "gradient", "steepness", "centre", "corner")


class Scenario(Part):
    """Cells, how they swim, where, and how they are filmed. Lengths are in µm and times in s.

    Start from `Scenario.preset` or `Scenario.read`, or give each part as a dict with the keys of
    a scenario file. A phase's `turn` may also be a turn law.
    """

    format: int = Field(default=FORMAT, ge=1, description="the version of this file's format")
    description: str = ""
    cells: int = Field(default=100, ge=1, le=10**10, description="how many swim")
    seconds: float = Field(default=10.0, gt=0, le=1e9, description="s, for how long")
    dims: Literal[2, 3] = Field(default=3, description="2 for cells that swim in a plane")
    max_step: float = Field(
        default=0.01, ge=1e-7, description="s, the longest step of the integrator"
    )
    swimmer: Swimmer = Field(description="a [swimmer] table with a speed and phases")
    space: Space = Field(default_factory=Space)
    camera: Camera = Field(default_factory=Camera)
    sensing: SensingSpec = None
    field: FieldSpec = None

    if TYPE_CHECKING:  # Otherwise type checkers would refuse a dict for a part.

        def __init__(self, /, **values: Any) -> None: ...

    @classmethod
    def preset(cls, name: str) -> Self:
        """A species or model from the literature. Its `description` gives the sources."""
        require_choice("preset", name, PRESETS)
        return cls(**PRESETS[name])

    @classmethod
    def read(cls, path: str | Path) -> Self:
        """The scenario in a TOML file. A field's `file` is looked for beside it."""
        path = user_path(path)
        try:
            table = tomllib.loads(read_text(path))
        except InputError:
            raise
        except (ValueError, RecursionError) as error:
            raise InputError(
                f"{path} is not valid TOML: {error}. Write `key = value`, with quotes around "
                "text and a point in decimal numbers."
            ) from None
        field = table.get("field")
        if isinstance(field, dict) and isinstance(field.get("file"), str):
            field["file"] = path.parent / field["file"]
        try:
            return cls(**table)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None

    def to_toml(self) -> str:
        """A commented scenario file that reads back as this scenario."""
        heading = "# A scenario for `runtumble simulate`. Lengths are in µm and times in s."
        return "\n".join([heading, *table_lines(self), ""])

    def replace(self, changes: Mapping[str, Any] | None = None, /, **parts: Any) -> Self:
        """A copy with new values, each given by a keyword or by its path.

        For example: `replace({"camera.fps": 10, "swimmer.phases.0.duration": 2}, cells=500)`.
        """
        table: Any = self
        for path, value in {**parts, **(changes or {})}.items():
            table = _with_value(table, str(path).split("."), value, path)
        return type(self)(**dict(table))

    @property
    def frames(self) -> int:
        """How many frames are filmed, with the one at time 0."""
        return math.floor(self.seconds * self.camera.fps + 1e-6) + 1

    @property
    def steps_per_frame(self) -> int:
        """The fewest steps that respect `max_step` and resolve the swimmer's fastest process."""
        swimmer = self.swimmer
        rates = [
            1 / self.max_step,
            0.01 / swimmer.cycle_time,
            40 * max(phase.rotational_diffusion for phase in swimmer.phases),
            10 * math.radians(abs(swimmer.circling_deg) + swimmer.circling_sd_deg),
            2 / swimmer.speed_noise_time if swimmer.speed_noise else 0,
            10 * self.sensing.rate if self.sensing else 0,
        ]
        return max(1, math.ceil(max(rates) / self.camera.fps - 1e-6))

    @model_validator(mode="before")
    @classmethod
    def _format_is_known(cls, given: Any) -> Any:
        stated = given.get("format") if isinstance(given, dict) else None
        if isinstance(stated, int) and stated > FORMAT:
            raise PartError(
                f"is {stated}, but this version reads only format {FORMAT}. Upgrade runtumble.",
                "format",
            )
        return given

    @model_validator(mode="after")
    def _parts_agree(self) -> Self:
        for name, part in (("space", self.space), ("field", self.field)):
            for key in _VECTORS:
                vector = getattr(part, key, None)
                if vector is not None and len(vector) != self.dims:
                    raise PartError(f"needs {self.dims} numbers, one for each axis.", name, key)
        if isinstance(self.field, Grid) and self.field.nodes.ndim > self.dims:
            raise PartError("is a grid with 3 axes, but dims is 2.", "field")
        if self.sensing and not self.field:
            raise PartError("is missing, so there is nothing to sense. Add a [field].", "field")
        if self.field and not self.sensing:
            raise PartError("is missing, so cells ignore the field. Add a [sensing].", "sensing")
        if self.space.wrap and (self.camera.smoothing or self.camera.trend_filter):
            raise PartError("makes tracks jump, which the camera cannot smooth.", "space", "wrap")
        return self

    @model_validator(mode="after")
    def _is_within_limits(self) -> Self:
        if self.frames < 2:
            raise PartError("is shorter than one frame. Raise it, or camera.fps.", "seconds")
        steps = (self.frames - 1) * self.steps_per_frame + self.seconds * self.swimmer.change_rate
        for amount, limit, what, remedy in (
            (self.frames, MAX_FRAMES, "frames a cell", "Lower seconds or camera.fps"),
            (steps, MAX_STEPS, "steps a cell", "Lower seconds, or raise max_step"),
            (steps * self.cells, MAX_CELL_STEPS, "steps in all", "Lower cells or seconds"),
            (
                self.camera.smoothing * self.camera.fps,
                MAX_SMOOTHING,
                "frames of smoothing",
                "Lower camera.smoothing",
            ),
        ):
            if amount > limit:
                raise PartError(f"{amount:.3g} {what} are over the limit of {limit:g}. {remedy}.")
        return self


def require_scenario(scenario: object, needed_by: str) -> None:
    if not isinstance(scenario, Scenario):
        raise InputError(
            f"{needed_by} needs a Scenario, not {scenario!r:.60}. "
            'Make one with Scenario.preset("ecoli") or Scenario.read(path).'
        )


def _with_value(node: Any, keys: list[str], value: Any, path: str) -> Any:
    """`node` with `value` at the end of `keys`. Parts on the way become dicts, to be rechecked."""
    if not keys:
        return value
    key, *rest = keys
    if isinstance(node, tuple | list):
        if not key.isdecimal() or int(key) >= len(node):
            raise PartError(f"{key!r} must be a place in the list, 0 to {len(node) - 1}.", path)
        at = int(key)
        return [*node[:at], _with_value(node[at], rest, value, path), *node[at + 1 :]]
    if node is not None and not isinstance(node, Part | Mapping):
        raise PartError(f"there is a single value before {key!r}. Shorten the path.", path)
    table = dict(node or {})
    return {**table, key: _with_value(table.get(key), rest, value, path)}
