"""Reading and writing GEFF, the Graph Exchange File Format.

A GEFF is a Zarr group with a node for each spot and an edge for each link. Its `axes` name the
properties that hold time and position. It is read as plain Zarr arrays, whose layout is the same
in every version since 0.3, and written by the geff library.
"""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from runtumble.aliases import Floats, Ints
from runtumble.errors import InputError
from runtumble.io import limits
from runtumble.io.libraries import (
    is_zarr,
    open_zarr_array,
    require_extra,
    unreadable_reported,
    zarr_attributes,
    zarr_children,
    zarr_member,
)
from runtumble.io.points import Points
from runtumble.io.tables.columns import Choices, candidates
from runtumble.io.tables.header import parse_heading
from runtumble.io.trackers.dialect import COMMON_NAMES, Dialect
from runtumble.io.trackers.matrices import table_of
from runtumble.io.units import FRAME, PIXEL, stated_unit
from runtumble.messages import valid_text
from runtumble.tracks.table import Tracks

_DISPLAY_HINTS = {"x": "display_horizontal", "y": "display_vertical", "z": "display_depth"}
_OTHER_ID_PROPERTIES = ("track_id", "TRACK_ID", "tracklet_id", "lineage_id")


@dataclass(frozen=True)
class _Axis:
    """The nodes' values along one axis, after its scale and offset were applied."""

    values: Floats
    unit: str | None
    scale: float
    notice: str | None


def geff_in(folder: Path) -> Path | None:
    """Return the folder if it is a GEFF, or else the only GEFF in that Zarr group, or None."""
    if "geff" in zarr_attributes(folder):
        return folder
    if not is_zarr(folder):
        return None
    graphs = [child for child in zarr_children(folder) if "geff" in zarr_attributes(child)]
    if len(graphs) > 1:
        raise InputError(f"{folder} holds several GEFF graphs. Give one, such as {graphs[0]}.")
    return graphs[0] if graphs else None


def read_geff(folder: Path, choices: Choices) -> list[Points]:
    """Return the recordings in a GEFF. Each connected part of its graph is a track."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    require_extra("zarr", f"{folder} is GEFF")
    with unreadable_reported(folder, "GEFF"):
        metadata = zarr_attributes(folder)["geff"]
        nodes = _whole_array(folder / "nodes/ids")
        links = _links(folder, nodes)
        roles, notices = _axes_by_role(folder, metadata)
        axes = {role: _read_axis(folder, role, axis, metadata) for role, axis in roles.items()}
        graph = coo_array((np.ones(len(links), bool), tuple(links.T)), shape=(len(nodes),) * 2)
        component = connected_components(graph, directed=False)[1]
        recording = _property(folder, "nodes", "file")
        columns = {"track": _track_ids(folder, metadata, component, recording)}
        others = {"file": recording, "cell_length": _property(folder, "nodes", "cell_length")}
        columns |= {name: each for name, each in others.items() if each is not None}
        counts_frames = axes["t"].unit in (None, FRAME) and not np.any(axes["t"].values % 1 > 0)
        for role, axis in axes.items():
            title = f"{role} ({axis.unit})" if axis.unit else role
            columns["frame" if role == "t" and counts_frames else title] = axis.values
        table = replace(table_of(columns, str(folder)), place=lambda row: f"node {nodes[row]}")
    notices += dict.fromkeys(axis.notice for axis in axes.values() if axis.notice)
    scales = (axes["x"].scale, axes["z"].scale if "z" in axes else 1.0)

    def adjust(points: Points, columns: object) -> Points:
        is_guessed = points.unit_basis == "usual" and not counts_frames
        return replace(
            points,
            links=links,
            rows=nodes,
            voxel=None if scales == (1, 1) else scales,
            unit_basis="guessed" if is_guessed else points.unit_basis,
            notices=tuple(notices),
        )

    return Dialect("GEFF", [], may_branch=True, adjust=adjust).read(table, choices)


def write_geff(tracks: Tracks, folder: Path) -> None:
    """Write the tracks as a GEFF in Zarr format 2, with an edge from each point to the next."""
    import geff
    from geff.core_io import write_arrays

    unit = "pixel" if tracks.length_unit == PIXEL else "micrometer"
    space = "xyz"[: tracks.dims]
    labels = tracks.labels(np.arange(tracks.n_tracks))
    names = labels.pop("track")
    # Other programs expect an integer that no other track has.
    if names.dtype.kind in "iu" and len(np.unique(names)) == len(names):
        labels["track_id"] = names
    else:
        labels |= {"track_id": np.arange(tracks.n_tracks), "track_name": names}
    properties = {"t": tracks.t, **dict(zip(space, tracks.positions.T, strict=True))}
    for name, values in labels.items():
        stored = values if values.dtype.kind in "iu" else np.array([*map(valid_text, values)])
        properties[name] = stored[tracks.track_index]
    properties |= {name: each[tracks.track_index] for name, each in tracks.cell_lengths().items()}
    metadata = geff.GeffMetadata.model_validate(
        {
            "directed": True,
            "axes": [
                {"name": "t", "type": "time", "unit": "second"},
                *({"name": axis, "type": "space", "unit": unit} for axis in reversed(space)),
            ],
            "node_props_metadata": {},
            "edge_props_metadata": {},
            "track_node_props": {"tracklet": "track_id", "lineage": "track_id"},
        }
    )
    starts = np.flatnonzero(np.diff(tracks.track_index) == 0)
    write_arrays(
        folder,
        np.arange(tracks.n_points, dtype=np.uint64),
        {name: {"values": values, "missing": None} for name, values in properties.items()},
        np.column_stack([starts, starts + 1]).astype(np.uint64),
        {},
        metadata,
    )


def _whole_array(folder: Path) -> NDArray[Any]:
    """Read an array, and raise if a chunk is missing from one that must not be blank."""
    array = open_zarr_array(folder)
    limits.refuse_over(limits.ROWS, array.shape[0], "rows", folder)
    values = np.asarray(array[...])
    # Zarr leaves out a chunk of zeros, and fills a lost one with zeros. Ids are never all zero.
    if folder.name == "ids" and values.size > 1 and not values[-2:].any():
        raise ValueError(f"a part of {folder.parent.name}/ids is missing")
    return values


def _property(folder: Path, of: str, name: str) -> NDArray[Any] | None:
    """Return a property of the "nodes" or "edges", with NaN or "" where it is marked missing."""
    group = zarr_member(folder, f"{of}/props/{name}")
    if not is_zarr(group / "values"):
        return None
    values = _whole_array(group / "values")
    is_text = values.dtype.kind not in "fiub"
    if is_text:
        values = np.array(values.tolist(), dtype=str)
    if is_zarr(group / "missing") and (missing := _whole_array(group / "missing")).any():
        return np.where(missing, "" if is_text else np.nan, values)
    return values


def _links(folder: Path, nodes: NDArray[Any]) -> Ints:
    """Return the edges as pairs of rows. Of a graph of candidates, only the solution is kept."""
    edges = _whole_array(folder / "edges/ids").reshape(-1, 2)
    if (solution := _property(folder, "edges", "solution")) is not None:
        edges = edges[solution > 0]
    if not len(edges):
        raise InputError(f"{folder} has no tracks: no edges link its spots. Link them first.")
    index = pd.Index(nodes)
    if not index.is_unique:
        raise ValueError("two nodes have the same id")
    links = index.get_indexer(edges.ravel()).reshape(-1, 2)
    if links.min() < 0:
        raise ValueError(f"an edge leads to node {edges[links < 0][0]}, which it lacks")
    return np.asarray(links, dtype=np.int64)


def _axes_by_role(
    folder: Path, metadata: Mapping[str, Any]
) -> tuple[dict[str, Mapping[str, Any]], list[str]]:
    """Return the axis that is t, x, y and perhaps z, and a notice if their order had to tell."""
    properties = folder / "nodes/props"
    names = sorted(os.listdir(properties)) if os.path.isdir(properties) else []
    axes = metadata.get("axes") or [{"name": name} for name in names]
    usual = {role: COMMON_NAMES[role] for role in "xyz"}
    usual["t"] = [*COMMON_NAMES["t"], *COMMON_NAMES["frame"]]
    found = candidates([parse_heading(axis["name"]) for axis in axes], usual, {})
    roles = {role: axes[columns[0]] for role, columns in found.items()}
    if times := [axis for axis in axes if axis.get("type") == "time"]:
        roles["t"] = times[0]
    notices = []
    space = {axis["name"]: axis for axis in axes if axis.get("type") == "space"}
    if not {"x", "y"} <= roles.keys() and len(space) in (2, 3):
        hints = metadata.get("display_hints") or {}
        hinted = {role: hints[key] for role, key in _DISPLAY_HINTS.items() if hints.get(key)}
        if len(hinted) != len(space):
            hinted = dict(zip("xyz", reversed(space), strict=False))  # the order of an image's axes
            pairs = ", ".join(f"{name!r} as {role}" for role, name in hinted.items())
            notices.append(f"The axes are not named x and y. By their order, read {pairs}.")
        roles |= {role: space[name] for role, name in hinted.items()}
    if not {"t", "x", "y"} <= roles.keys():
        raise InputError(
            f"{folder} has no axes of time, x and y. Its nodes have {', '.join(names) or 'no data'}"
            ". Save it with its axes, or export the tracks as CSV."
        )
    return roles, notices


def _read_axis(
    folder: Path, role: str, axis: Mapping[str, Any], metadata: Mapping[str, Any]
) -> _Axis:
    """Read one axis. `unit` is that of the stored values, and `scaled_unit` that after `scale`."""
    values = _property(folder, "nodes", axis["name"])
    if values is None:
        raise ValueError(f"its nodes have no {axis['name']!r}")
    described = (metadata.get("node_props_metadata") or {}).get(axis["name"]) or {}
    unit = stated_unit(axis.get("unit") or described.get("unit"))
    scale, notice = float(axis.get("scale") or 1), None
    if axis.get("scaled_unit"):
        unit = stated_unit(axis["scaled_unit"])
    elif scale != 1:
        if unit in (None, PIXEL, FRAME):
            unit = "s" if role == "t" else "µm"
        what, option = ("time", "--fps") if role == "t" else ("position", "--pixel-size")
        notice = (
            f"The file scales {what} without saying to what unit, so {unit} was assumed. If that "
            f"is wrong, give {option}."
        )
    return _Axis(values.astype(float) * scale + float(axis.get("offset") or 0), unit, scale, notice)


def _track_ids(
    folder: Path, metadata: Mapping[str, Any], component: Ints, recording: NDArray[Any] | None
) -> NDArray[Any]:
    """Return each node's track: the file's own id if that names the connected parts, or a number.

    Without such ids, a node with no edges has no track.
    """
    declared = metadata.get("track_node_props") or {}
    for name in ("track_name", *declared.values(), *_OTHER_ID_PROPERTIES):
        ids = _property(folder, "nodes", name)
        if ids is None or ids.ndim != 1:
            continue
        parts = pd.DataFrame({"part": component, "id": ids, "file": recording})
        parts = parts[parts["id"].notna() | (np.bincount(component)[component] > 1)]
        parts = parts.drop_duplicates()
        is_distinct = parts["part"].is_unique and not parts.duplicated(["id", "file"]).any()
        if is_distinct and parts["id"].notna().all():
            return ids
    is_linked = np.bincount(component) > 1
    return np.where(is_linked, np.cumsum(is_linked) - 1, np.nan)[component]
