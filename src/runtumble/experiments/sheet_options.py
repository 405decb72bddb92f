"""The options of `analyze` as columns of a sample sheet.

They are read off the signatures of the public functions, so a new option is a column at once.
"""

import inspect
import os
from collections.abc import Callable, Mapping
from dataclasses import fields
from pathlib import Path
from types import UnionType
from typing import Any, NamedTuple, Union, get_args, get_origin

from runtumble.analysis.options import AnalysisOptions, window_of
from runtumble.analysis.result import analyze
from runtumble.errors import InputError
from runtumble.io import limits
from runtumble.io.read_tracks import check_range, read_tracks
from runtumble.io.tables.columns import parse_choices
from runtumble.io.trackers.dialect import COMMON_NAMES
from runtumble.tracking.scales import TrackingOptions

Options = Mapping[str, Any]  # by name, only those that are not at their default


class Option(NamedTuple):
    """The type of an option's values, which is Path, bool, int, float or str, and its default."""

    kind: type
    default: Any


def _options_of(function: Callable[..., Any]) -> dict[str, Option]:
    parameters = inspect.signature(function, eval_str=True).parameters.values()
    return {
        each.name: Option(_kind_of(each.annotation), each.default)
        for each in parameters
        if each.default is not each.empty and each.name != "progress"
    }


def _kind_of(annotation: Any) -> type:
    is_union = get_origin(annotation) in (Union, UnionType)
    kinds = {get_origin(x) or x for x in (get_args(annotation) if is_union else [annotation])}
    if kinds & {Path, os.PathLike}:
        return Path
    return next((kind for kind in (str, bool, float, int) if kind in kinds), str)


READING = _options_of(read_tracks)
TRACKING = _options_of(TrackingOptions)
ANALYSIS = _options_of(analyze)
OPTIONS = READING | TRACKING | ANALYSIS


def check_option(name: str, value: Any) -> None:
    """Raise InputError for a value that `analyze` would refuse whatever the recording."""
    if name in TRACKING:
        TrackingOptions(**{name: value})
        if TRACKING[name].kind is int and value < 1:
            raise InputError(f"The {name} is counted from 1.")
    elif name == "z_step":
        check_range("The z step", value, limits.PIXEL_SIZE)
    elif name == "columns":
        parse_choices(value, [*COMMON_NAMES, "rows"])
    elif name == "window":
        window_of(value)
    elif OPTIONS[name].kind is not Path and name in {f.name for f in fields(AnalysisOptions)}:
        AnalysisOptions(**{name: value})


def checked(options: Options) -> dict[str, Any]:
    """Return the options that are not None, each checked and of the type that a cell would have."""
    given = {name: value for name, value in options.items() if value is not None}
    for name, value in given.items():
        check_option(name, value)
    return {name: OPTIONS[name].kind(value) for name, value in given.items()}


def applying(options: Options, *, movie: bool) -> dict[str, Any]:
    """Return the options that make a difference to a movie, or else to a file of tracks."""
    known = (TRACKING if movie else READING) | ANALYSIS
    return {
        name: value
        for name, value in sorted(options.items())
        if name in known
        and value != known[name].default
        and (value or known[name].kind is not bool)
    }


def chosen(options: Options, stage: Mapping[str, Option]) -> dict[str, Any]:
    """Return the options of one stage: READING, TRACKING or ANALYSIS."""
    return {name: value for name, value in options.items() if name in stage}
