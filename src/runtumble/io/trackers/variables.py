"""Finding the tracks among the variables of a NumPy or MATLAB file.

Besides plain matrices, cell arrays and structs, the layouts of u-track, SwimTracker and Taute's 3D
tracker are recognised.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from runtumble.errors import InputError, require_choice
from runtumble.io.points import Points
from runtumble.io.tables.columns import Choices, candidates
from runtumble.io.tables.header import parse_heading
from runtumble.io.trackers import matrices
from runtumble.io.trackers.dialect import COMMON_NAMES, PLAIN
from runtumble.io.trackers.matrices import join_tracks, table_of, without_padding

_SEARCH_DEPTH = 3  # of structs within structs that are searched
_FIELD_NAMES = {role: COMMON_NAMES[role] for role in ("track", "t", "frame", *"xyz")}


@dataclass(frozen=True)
class _Candidate:
    """A variable that may hold tracks, and the function that would read it."""

    variable: str
    read: Callable[[], list[Points]]
    named: bool  # whether its fields say that it holds tracks, unlike a bare matrix


def points_of_variables(
    variables: Mapping[str, Any],
    name: str,
    choices: Choices,
    single_track: bool,
    from_python: bool = False,
) -> list[Points]:
    """Return the recordings in the variable that `choices` name, or in the only one with tracks.

    A matrix `from_python` may have its columns in napari's order.
    """
    wanted = choices.get("sheet")
    choices = {role: title for role, title in choices.items() if role != "sheet"}
    found = list(_search(variables, "", name, choices, single_track, from_python))
    if wanted is not None and found:
        require_choice(f"variable of {name}:", wanted, [option.variable for option in found])
        found = [option for option in found if option.variable == wanted]
    found = [option for option in found if option.named] or found
    if len(found) == 1:
        return found[0].read()
    if _are_numbered_tracks(found, variables):
        titles = [option.variable for option in found]
        return _read_cells([variables[title] for title in titles], titles, name, choices)
    if found:
        raise InputError(
            f"{name} has several variables that could hold tracks: "
            f"{_listing(variables, [option.variable for option in found])}. "
            f"Choose one with --columns 'variable={found[0].variable}'."
        )
    raise InputError(
        f"{name} has no tracks in a known layout. It holds {_listing(variables, list(variables))}. "
        "Save a matrix with the columns track, t, x, y, or a CSV file (in MATLAB, writetable)."
    )


def _search(
    value: Any, path: str, file: str, choices: Choices, single_track: bool, from_python: bool
) -> Iterator[_Candidate]:
    """Yield everything in `value` that may hold tracks. `path` is its dotted name in the file."""
    name = f"{file}, variable {path!r}" if path else file
    structs = value if isinstance(value, list) else [value]
    if _is_taute_struct(value):
        yield _Candidate(path, lambda: [_read_taute_struct(value, name)], True)
    elif structs and all(map(_is_utrack_struct, structs)):
        yield _Candidate(path, lambda: [_read_utrack_structs(structs, name)], True)
    elif isinstance(value, Mapping):
        if _has_positions(value, choices):
            yield _Candidate(path, partial(_read_fields, value, name, choices, single_track), True)
        elif path.count(".") < _SEARCH_DEPTH:
            for field, inner in value.items():
                inner_path = f"{path}.{field}".strip(".")
                if _is_numeric(inner) and inner.ndim > 2:
                    yield _block_candidate(inner, value, inner_path, file)
                else:
                    yield from _search(inner, inner_path, file, choices, single_track, from_python)
    elif isinstance(value, list):
        cells = [cell for cell in value if not (_is_numeric(cell) and cell.size == 0)]
        if cells and all(isinstance(c, Mapping) and _has_positions(c, choices) for c in cells):
            yield _Candidate(path, partial(_read_structs, value, name, choices), True)
        elif cells and all(_is_numeric(c) and c.ndim == 2 and c.shape[1] > 1 for c in cells):
            numbers = range(1, len(value) + 1)
            yield _Candidate(path, partial(_read_cells, value, numbers, name, choices), False)
    elif isinstance(value, np.ndarray) and value.dtype.names:
        fields = {field: value[field].ravel() for field in value.dtype.names}
        yield from _search(fields, path, file, choices, single_track, from_python)
    elif _is_numeric(value) and value.ndim == 2 and min(value.shape) > 1:
        read = partial(_read_matrix, value, name, choices, single_track, from_python)
        yield _Candidate(path, read, False)


def _block_candidate(block: Any, beside: Mapping[str, Any], path: str, file: str) -> _Candidate:
    """Return the candidate for a 3D array, with any times or frames from the fields `beside` it."""
    name = f"{file}, variable {path!r}" if path else file
    clocks = {t: beside[t] for role, t in _titles(beside, {}).items() if role in ("t", "frame")}
    clocks = {title: values for title, values in clocks.items() if _is_numeric(values)}
    return _Candidate(path, lambda: [matrices.read_block(block, clocks, name)], False)


def _titles(fields: Mapping[str, Any], choices: Choices) -> dict[str, str]:
    """Return the name of the field that plays each role."""
    titles = list(fields)
    found = candidates([parse_heading(title) for title in titles], _FIELD_NAMES, choices)
    return {role: titles[columns[0]] for role, columns in found.items()}


def _has_positions(fields: Mapping[str, Any], choices: Choices) -> bool:
    """Return whether a struct has fields for x and y."""
    titles = _titles(fields, choices)
    if not {"x", "y"} <= titles.keys() or titles["x"] not in fields:
        return False
    # Numbers in `choices` are for the columns of a matrix.
    return not str(choices.get("x")).isdigit() and _is_numeric(fields[titles["x"]])


def _read_fields(
    fields: Mapping[str, Any], name: str, choices: Choices, single_track: bool
) -> list[Points]:
    """Read a struct's vectors as columns, or its matrices as grids of tracks and frames."""
    titles = _titles(fields, choices)
    arrays = {role: fields[title] for role, title in titles.items()}
    x = arrays["x"]
    if sum(n > 1 for n in x.shape) > 1:
        axes = {titles[a]: arrays[a] for a in "xyz" if a in arrays}
        clocks = {titles[c]: arrays[c] for c in ("t", "frame") if _is_numeric(arrays.get(c))}
        if x.ndim == 2 and all(_is_numeric(a) and a.shape == x.shape for a in axes.values()):
            return [matrices.read_grid(axes, clocks, name)]
    for role, array in list(arrays.items()):
        size = array.size if isinstance(array, np.ndarray) else 0
        if role == "track" and size != x.size and (single_track or size == 1):
            del arrays[role]  # the id of the one track
        elif size != x.size or max(array.shape, default=1) < size:
            raise InputError(
                f"{name}: {titles[role]} and {titles['x']} are not vectors of the same length. "
                f"Correct them, or do without one, as in --columns {role}=none."
            )
    columns = {titles[role]: array.ravel() for role, array in arrays.items()}
    chosen: dict[str, str | None] = {role: titles[role] for role in arrays}
    if "track" not in chosen:
        chosen["track"] = None
        if not {"t", "frame"} & chosen.keys():
            columns["frame"] = np.arange(x.size)
    return PLAIN.read(table_of(columns, name), chosen)


def _read_structs(structs: Sequence[Any], name: str, choices: Choices) -> list[Points]:
    """Read a struct for each track, as SwimTracker saves them."""
    kept = {i + 1: one for i, one in enumerate(structs) if isinstance(one, Mapping)}
    parts = [
        without_padding(_read_fields(one, f"{name} ({i})", {**choices, "track": None}, True)[0])
        for i, one in kept.items()
    ]
    recording = join_tracks(parts, list(kept), name)
    if "trajID" in next(iter(kept.values())):  # its positions are always in µm
        return [replace(recording, format="SwimTracker", unit_basis="stated")]
    return [replace(recording, format="struct array")]


def _read_matrix(
    matrix: Any, name: str, choices: Choices, single_track: bool, from_python: bool
) -> list[Points]:
    """Read one matrix that has a row or a column for each point."""
    matrix = matrices.with_points_as_rows(matrix)
    roles = matrices.evident_roles(matrix, name, choices, single_track)
    if from_python and roles == ["track", "t", "x", "y", "z"]:
        roles = matrices.roles_with_depth(matrix, name)
    recordings = matrices.read_matrix(matrix, name, choices, roles)
    return [replace(points, format="matrix") for points in recordings]


def _read_cells(
    cells: Sequence[Any], ids: Sequence[int | str], name: str, choices: Choices
) -> list[Points]:
    """Read a matrix for each track. The longest shows what the columns are."""
    kept = {
        i: matrices.with_points_as_rows(cell)
        for i, cell in zip(ids, cells, strict=True)
        if cell.size
    }
    roles = matrices.evident_roles(max(kept.values(), key=len), name, choices, single_track=True)
    parts = [matrices.read_matrix(m, f"{name} ({i})", choices, roles)[0] for i, m in kept.items()]
    if any(len(part.ids) > 1 for part in parts):
        raise InputError(
            f"{name} holds several matrices, each with several tracks. Save each recording as a "
            "file of its own, or choose one with --columns variable=NAME."
        )
    recording = join_tracks([without_padding(part) for part in parts], list(kept), name)
    return [replace(recording, format="a matrix for each track")]


def _is_taute_struct(value: Any) -> bool:
    return isinstance(value, Mapping) and "Bugs" in value and "Parameters" in value


def _read_taute_struct(struct: Mapping[str, Any], name: str) -> Points:
    """Read the struct of Taute's 3D tracker. Each of its `Bugs` has the columns frame, x, y, z."""
    cells = struct["Bugs"] if isinstance(struct["Bugs"], list) else [struct["Bugs"]]
    tracks = {i + 1: matrix for i, matrix in enumerate(cells) if np.size(matrix)}
    if not tracks or any(
        np.ndim(matrix) != 2 or np.shape(matrix)[1] < 4 for matrix in tracks.values()
    ):
        raise InputError(f"{name}: Bugs must hold matrices of frame, x, y, z. Check the file.")
    frame, x, y, z = np.concatenate([matrix[:, :4] for matrix in tracks.values()]).astype(float).T
    width, depth = (_taute_parameter(struct, "Refstack", scale) for scale in ("ScaleXY", "ScaleZ"))
    columns = {
        "track": np.repeat(list(tracks), [len(matrix) for matrix in tracks.values()]),
        "frame": frame,
    }
    if fps := _taute_parameter(struct, "fps"):
        columns["t (s)"] = frame / fps
    if width and depth:
        z = z - _taute_parameter(struct, "Refstack", "RoughFocus")
        columns |= {"x (µm)": x * width, "y (µm)": y * width, "z (µm)": z * depth}
    else:
        columns |= {"x (pixel)": x, "y (pixel)": y, "z (pixel)": z}
    points = without_padding(PLAIN.read(table_of(columns, name), {})[0])
    voxel = (abs(width), abs(depth)) if width and depth else None
    return replace(points, format="Taute's 3D tracker", voxel=voxel, place=None)


def _taute_parameter(struct: Mapping[str, Any], *path: str) -> float:
    """Return a number from the struct's `Parameters`, or 0 if the file lacks it."""
    value = struct["Parameters"]
    for field in path:
        value = value.get(field) if isinstance(value, Mapping) else None
    is_one = isinstance(value, np.ndarray) and value.size == 1 and np.isfinite(value).all()
    return float(value.item()) if is_one else 0.0


def _is_utrack_struct(value: Any) -> bool:
    return isinstance(value, Mapping) and "tracksCoordAmpCG" in value


def _read_utrack_structs(structs: Sequence[Mapping[str, Any]], name: str) -> Points:
    """Read u-track's `tracksFinal`, which is in pixels and frames.

    `tracksCoordAmpCG` has eight numbers a frame, of which x, y and z come first, and a row for each
    branch of the track. The first column of `seqOfEvents` has the frames at which branches start.
    """
    ids, blocks = [], []
    for number, struct in enumerate(structs, start=1):
        rows, events = struct["tracksCoordAmpCG"], struct.get("seqOfEvents", ())
        if np.ndim(rows) != 2 or rows.shape[1] % 8:
            raise InputError(
                f"{name}, track {number}: tracksCoordAmpCG must have 8 numbers for each frame. "
                "Save u-track's tracksFinal as it is."
            )
        first = events[:, 0].min() if np.ndim(events) == 2 and np.size(events) else 1
        for branch, row in enumerate(rows.astype(float), start=1):
            frames = row.reshape(-1, 8)
            # A gap is NaN, or all zeros where the matrix was sparse.
            detected = np.flatnonzero(~np.isnan(frames[:, 0]) & frames.any(axis=1))
            blocks.append(np.column_stack([first + detected, frames[detected, :3]]))
            ids.append(f"{number}_{branch}" if len(rows) > 1 else str(number))
    frame, x, y, z = np.concatenate([np.zeros((0, 4)), *blocks]).T
    names = np.array(ids, dtype=np.int64 if all(map(str.isdigit, ids)) else str)
    track = np.repeat(names, [len(block) for block in blocks])
    table = table_of({"track": track, "frame": frame, "x": x, "y": y, "z": z}, name)
    return replace(PLAIN.read(table, {})[0], format="u-track", place=None)


def _are_numbered_tracks(found: Sequence[_Candidate], variables: Mapping[str, Any]) -> bool:
    """Return whether the candidates are like matrices named arr_0, arr_1 or track1, track2."""
    arrays: list[Any] = [variables.get(option.variable) for option in found]
    return (
        len({option.variable.rstrip("0123456789") for option in found}) == 1
        and all(_is_numeric(array) and np.ndim(array) == 2 for array in arrays)
        and len({np.shape(array)[1] for array in arrays}) == 1
    )


def _is_numeric(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.dtype.kind in "fiu"


def _listing(variables: Mapping[str, Any], titles: Sequence[str]) -> str:
    """List the first few variables with their sizes, for a message."""

    def described(title: str) -> str:
        value = variables.get(title)
        size = f" ({matrices.size_of(value) or 1})" if isinstance(value, np.ndarray) else ""
        return f"{title[:40] or 'an array'}{size}"

    listed = [described(title) for title in titles[:8]]
    if len(titles) > 8:
        listed.append("...")
    return ", ".join(listed) or "nothing"
