"""The MATLAB struct of Taute's 3D tracker. Each of its `Bugs` has the columns frame, x, y, z."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from runtumble.errors import InputError
from runtumble.formats.layouts.joining import where_seen
from runtumble.formats.layouts.matrices import table_of
from runtumble.formats.points import Points
from runtumble.formats.trackers.dialect import PLAIN


def recognises(value: Any) -> bool:
    return isinstance(value, Mapping) and "Bugs" in value and "Parameters" in value


def read(struct: Mapping[str, Any], name: str) -> Points:
    cells = struct["Bugs"] if isinstance(struct["Bugs"], list) else [struct["Bugs"]]
    bugs = {i + 1: bug for i, bug in enumerate(cells) if np.size(bug)}
    if not bugs or any(np.ndim(bug) != 2 or np.shape(bug)[1] < 4 for bug in bugs.values()):
        raise InputError(f"{name}: Bugs must hold matrices of frame, x, y, z. Check the file.")
    frame, x, y, z = np.concatenate([bug[:, :4] for bug in bugs.values()]).astype(float).T
    width, depth = (_number(struct, "Refstack", scale) for scale in ("ScaleXY", "ScaleZ"))
    columns = {
        "track": np.repeat(list(bugs), [len(bug) for bug in bugs.values()]),
        "frame": frame,
    }
    if fps := _number(struct, "fps"):
        columns["t (s)"] = frame / fps
    if width and depth:
        z = z - _number(struct, "Refstack", "RoughFocus")
        columns |= {"x (µm)": x * width, "y (µm)": y * width, "z (µm)": z * depth}
    else:
        columns |= {"x (pixel)": x, "y (pixel)": y, "z (pixel)": z}
    points = where_seen(PLAIN.read(table_of(columns, name), {})[0])
    voxel = (abs(width), abs(depth)) if width and depth else None
    return replace(points, format="Taute's 3D tracker", voxel=voxel, place=None)


def _number(struct: Mapping[str, Any], *path: str) -> float:
    """A parameter, or 0 if the file lacks it."""
    value = struct["Parameters"]
    for field in path:
        value = value.get(field) if isinstance(value, Mapping) else None
    is_one = isinstance(value, np.ndarray) and value.size == 1 and np.isfinite(value).all()
    return float(value.item()) if is_one else 0.0
