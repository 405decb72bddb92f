"""The shape of summary.json and details.json, for the code that writes them and that reads them.

The pipeline builds these dictionaries, mypy checks every use of them, and `validate` checks a
stored file against them. Keys that are not declared here are kept, and not checked.

To add a key, declare it as `NotRequired`, since older folders lack it. To rename or remove one,
raise `FORMAT`, and keep reading the older format.
"""

from functools import cache
from typing import Annotated, Any, Literal, NotRequired

from pydantic import (
    AfterValidator,
    ConfigDict,
    Field,
    GetPydanticSchema,
    TypeAdapter,
    ValidationError,
    with_config,
)
from typing_extensions import TypedDict  # pydantic cannot read that of Python 3.11

from runtumble.quantities.registry import QUANTITIES

FORMAT = 1  # of the folder of results

_STRICT = ConfigDict(strict=True, allow_inf_nan=False)
# Format 1 began with these quantities. A later one may be absent.
_FIRST_QUANTITIES = ("speed", "run_time", "tumble_time", "turn_angle_deg")
# Plots and comparisons need these columns.
_NEEDED_COLUMNS = {
    "events": {"track", "kind", "start", "end", "angle_deg", "complete"},
    "cells": {"speed", "turn_angle_deg", "turns"}
    | {"run_seconds", "tumble_seconds", "runs_ended", "tumbles_ended"},
    "frames": {"track", "frame", "t", "x", "y", "state", "tumble_probability"},
}


def _with_keys(**types: Any) -> GetPydanticSchema:
    """Return an annotation that checks these keys of what mypy sees as a plain dictionary."""
    shape = TypedDict("shape", types)  # type: ignore[misc]
    return GetPydanticSchema(lambda _, handler: handler.generate_schema(shape))


StoredEstimate = Annotated[dict[str, float], _with_keys(value=float, low=float, high=float)]

# The registry declares the quantities, so their keys are known only at run time.
_QUANTITY_TYPES = {
    key: StoredEstimate | None if key in _FIRST_QUANTITIES else NotRequired[StoredEstimate | None]
    for key in QUANTITIES
}
Means = Annotated[dict[str, StoredEstimate | None], _with_keys(**_QUANTITY_TYPES)]
ObservedMeans = Annotated[dict[str, Any], _with_keys(tumbles=int, **_QUANTITY_TYPES)]

Kind = Literal["corrected", "observed"]
Split = Literal["population", "surface", "time"]
BiasCause = Literal["none", "swimming", "flow", "unknown"]
GradeName = Literal["good", "model-dependent", "poor"]
RunTimeShape = Literal["exponential", "long-tailed", "regular"]
Range = Annotated[list[float | None], Field(min_length=2, max_length=2)]  # None is no limit
# The notes that belong to one part of the report: "fit" or "corrected_fit".
Topics = dict[str, list[str]]


class FileSummary(TypedDict):
    """One input file, with its own means if it is one of several replicates."""

    name: str
    format: str
    sha256: str | None
    observed: NotRequired[Means | None]


class InputSummary(TypedDict):
    """The recording as it was read."""

    tracks: int
    points: int
    dims: Annotated[int, Field(ge=2, le=3)]
    fps: Annotated[float, Field(gt=0)]
    length_unit: str
    smoothing: str
    jitter: float | None
    pixel_grid: NotRequired[float | None]
    files: Annotated[list[FileSummary], Field(min_length=1)]
    options: dict[str, float | str]
    tracking: NotRequired[list[dict[str, Any]]]  # the settings of each movie


class OptionsSummary(TypedDict):
    """The options of the analysis."""

    geometry: str
    detector: str
    quick: NotRequired[bool]
    remove_drift: bool
    measure: NotRequired[str]
    seed: int
    gradient: NotRequired[str | None]
    window: NotRequired[dict[str, Range] | None]
    every: NotRequired[float | None]


class ChoicesSummary(TypedDict):
    """What was chosen by hand in one recording."""

    file: str
    region: list[list[list[float]]]  # polygons of x and y, in the tracks' unit
    rejected: list[str]  # the tracks' ids


class ArtifactSummary(TypedDict):
    """An artifact of recording or tracking that was found in one file."""

    kind: str
    file: NotRequired[str]
    points: NotRequired[int]


class ScreeningSummary(TypedDict):
    """How much was analysed, and how many tracks were set aside or cut."""

    tracks_kept: int
    points_kept: int
    too_short: int
    stuck: int
    diffusing: int
    carried: NotRequired[int]
    jumps: int
    points_outside: NotRequired[int]


class CalibrationSummary(TypedDict):
    """The outcome of a calibration, whether or not it was accepted."""

    accepted: bool
    simulated_films: int
    false_tumble_share: NotRequired[float | None]
    hidden_tumble_share: NotRequired[float | None]
    model_dependent: NotRequired[list[str]]
    depth_of_focus: NotRequired[float | None]


class FitSummary(TypedDict):
    """What `TurnFit.summary` gives. With no fit there are only the measure and null parameters."""

    measure: str
    rho: StoredEstimate | None
    gamma: StoredEstimate | None
    delta: StoredEstimate | None
    beta: StoredEstimate | None
    x_s: StoredEstimate | None
    tau: StoredEstimate | None
    D: NotRequired[StoredEstimate | None]
    method: NotRequired[str]
    angles: NotRequired[int]
    floor_deg: NotRequired[float]
    resampled: NotRequired[str]
    resamples: NotRequired[int]
    failed_refits: NotRequired[int]
    unbounded: NotRequired[list[str]]
    model: NotRequired[dict[Literal["gamma", "delta", "rho", "D"], float] | None]
    goodness_of_fit: NotRequired[dict[str, Any] | None]
    mechanism: NotRequired[dict[str, Any] | None]
    best_law: NotRequired[str]
    laws: NotRequired[list[dict[str, Any]]]


class BiasSummary(TypedDict):
    """Whether the cells move one way on average, and why."""

    cause: BiasCause
    direction: NotRequired[list[float]]
    velocity: StoredEstimate | None
    tumbling_velocity: StoredEstimate | None


class RunTimesSummary(TypedDict):
    """Whether run times look exponential."""

    shape: RunTimeShape
    rate_ratio: StoredEstimate | None


class Grade(TypedDict):
    """How far to trust one corrected value, and why."""

    grade: GradeName
    reason: str


class MechanismSummary(TypedDict):
    """What the recording shows of how a tumble turns a cell. None is "it cannot tell"."""

    angle_duration_correlation: StoredEstimate | None
    angle_grows: bool | None
    langevin_fits: bool | None
    probabilities: dict[str, float]
    model_cell: str


class CheckSummary(TypedDict):
    """The verdict on one comparison of the model cell with the data."""

    agrees: bool
    verdict: str


class WallSummary(TypedDict):
    """The cells on one wall of a 3D recording."""

    side: str
    share: StoredEstimate
    residence_time: StoredEstimate | None
    circling_radius: StoredEstimate | None
    circling_rate_deg: StoredEstimate | None
    handedness: Literal["clockwise", "anticlockwise"] | None  # in an image, where y points down


class GroupSummary(TypedDict):
    """One group of a recording that is not uniform, or one stretch of time."""

    by: Split
    name: str
    share: StoredEstimate
    start: NotRequired[float]
    end: NotRequired[float]
    tracks: int
    observed: ObservedMeans
    corrected: Means
    grades: dict[str, Grade]
    pattern: str | None
    residence_time: NotRequired[StoredEstimate | None]
    walls: NotRequired[list[WallSummary]]
    warnings: list[str]


class ChangeSummary(TypedDict):
    """How one quantity changes during the recording."""

    quantity: str
    kind: Literal["response", "fading", "drift", "irregular"]
    size: StoredEstimate
    onset: StoredEstimate | None
    adaptation_time: StoredEstimate | None


@with_config(_STRICT)
class Summary(TypedDict):
    """The contents of summary.json."""

    format: int
    version: str
    input: InputSummary
    settings: OptionsSummary
    choices: NotRequired[list[ChoicesSummary]]
    faults: NotRequired[list[ArtifactSummary]]
    screening: ScreeningSummary
    observed: ObservedMeans
    corrected: Means
    grades: NotRequired[dict[str, Grade]]
    groups: NotRequired[list[GroupSummary]]
    changes: NotRequired[list[ChangeSummary]]
    circling_share: NotRequired[StoredEstimate | None]
    group: NotRequired[str]  # its name, if this is the summary of one group
    calibration: CalibrationSummary | None
    fit: FitSummary
    corrected_fit: NotRequired[FitSummary | None]
    pattern: str | None
    mechanism: NotRequired[MechanismSummary | None]
    bias: NotRequired[BiasSummary | None]
    run_times: RunTimesSummary | None
    checks: dict[str, CheckSummary]
    warnings: list[str]
    notes: NotRequired[list[str]]
    truth: NotRequired[dict[str, float]]  # only from the demo


class CheckCurves(TypedDict):
    """A statistic of the data, with its standard error, beside that of the model cell."""

    x: list[float]
    data: list[float]
    error: list[float]
    swimmer: list[float]


class TumbleRateCurves(TypedDict):
    """The rate of tumbling against the angle to the gradient, and its mean."""

    x: list[float]
    data: list[float]
    error: list[float]
    mean: float


class CourseCurves(TypedDict):
    """An observed quantity against time, with 95% intervals, and the course fitted to a change."""

    edges: list[float]
    values: list[StoredEstimate | None]
    fitted_x: list[float]
    fitted: list[float]


class _TurnCurves(TypedDict):
    angles: int
    measure: str
    floor_deg: float
    edges_deg: list[float]
    data: list[float]
    x_deg: list[float]
    model: list[float]
    low: list[float]
    high: list[float]
    rival: list[float]
    rival_name: str
    rival_wins: bool
    warnings: list[str]


# Plots look their curves up by the figure's name.
Curves = Annotated[
    dict[str, Any],
    _with_keys(
        turn_fit=NotRequired[_TurnCurves | None],
        turn_angle=NotRequired[CheckCurves | None],
        run_time=NotRequired[CheckCurves | None],
        tumble_time=NotRequired[CheckCurves | None],
        msd=NotRequired[CheckCurves | None],
        velocity_correlation=NotRequired[CheckCurves | None],
        tumble_rate=NotRequired[TumbleRateCurves | None],
        speed_course=NotRequired[CourseCurves | None],
        turn_course=NotRequired[CourseCurves | None],
        stills=NotRequired[list[dict[str, Any]]],
    ),
]

ColumnType = Literal["integer", "number", "boolean", "text"]


class TableLayout(TypedDict):
    """What CSV forgets: the number of rows, and each column's type or its list of choices."""

    rows: int
    columns: dict[str, ColumnType | list[str]]


def _require_columns(tables: dict[str, TableLayout]) -> dict[str, TableLayout]:
    for name, columns in _NEEDED_COLUMNS.items():
        if name not in tables or not columns <= set(tables[name]["columns"]):
            raise ValueError(f"the columns of {name}.csv are not all listed")
    return tables


def _require_pairs(pooling: dict[str, Any]) -> dict[str, Any]:
    if len(pooling["top"]) != len(pooling["bottom"]):
        raise ValueError("its sums do not pair up")
    return pooling


# One quantity's sums for each replicate, as `pooling_of` gives them.
Pooling = Annotated[
    dict[str, Any],
    _with_keys(
        top=list[float],
        bottom=list[float],
        tracks=Annotated[list[float], Field(min_length=3, max_length=3)] | None,
    ),
    AfterValidator(_require_pairs),
]


class GroupDetails(TypedDict):
    """What a group needs, besides its summary, to stand as a result of its own."""

    pooling: dict[str, Pooling]
    curves: Curves
    calibration: CalibrationSummary | None
    checks: dict[str, CheckSummary]
    shared_warnings: list[str]  # those of the whole recording that hold for its groups too
    notes: list[str]
    swimmer: str  # a scenario, as TOML


@with_config(_STRICT)
class Details(TypedDict):
    """The contents of details.json."""

    format: int
    tables: Annotated[dict[str, TableLayout], AfterValidator(_require_columns)]
    curves: Curves
    pooling: NotRequired[dict[str, Pooling]]
    topics: NotRequired[Topics]
    groups: NotRequired[list[GroupDetails]]


def validate(content: object, shape: type) -> Any:
    """Return the part of `content` that `shape` declares, or raise pydantic's ValidationError."""
    return _adapter(shape).validate_python(content)


def describe_invalid(error: ValidationError) -> str:
    """Return the key at which validation first failed, and why."""
    first = error.errors()[0]
    return f"{'.'.join(map(str, first['loc'])) or 'contents'}: {first['msg'].lower()}"


@cache
def _adapter(shape: type) -> TypeAdapter[Any]:
    return TypeAdapter(shape)
