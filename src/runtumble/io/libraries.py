"""Using the libraries of the extra `microscopes`, and opening Zarr stores with one of them.

A Zarr store is read only from the folder that the user named, and nothing in it is unpickled.
"""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from runtumble.errors import InputError, InstallationError, how_to_install
from runtumble.io.inputs import read_bytes

_ZARR_FILES = ("zarr.json", ".zattrs", ".zgroup", ".zarray")
_MAX_DESCRIPTION_BYTES = 2**28


def require_extra(library: str, subject: str) -> None:
    """Raise unless a library of the `microscopes` extra is installed. `subject` is a clause."""
    if find_spec(library) is None:
        raise InstallationError(
            f"{subject}, which needs the `microscopes` extra. {how_to_install('microscopes')}"
        )


@contextmanager
def unreadable_reported(name: object, kind: str) -> Iterator[None]:
    """Turn a library's failure to open a file of this `kind` into an InputError."""
    try:
        yield
    except (InputError, InstallationError, MemoryError):
        raise
    except Exception as error:  # the libraries raise errors of many kinds on damage
        raise InputError(
            f"{name} is not a readable {kind} ({_one_line(error)}). It may be damaged or cut "
            "short: copy or save it again."
        ) from None


@contextmanager
def damage_reported(kind: type[Exception]) -> Iterator[None]:
    """Turn a library's failure to decode a frame into an error of this `kind`."""
    try:
        yield
    except (InputError, MemoryError, kind):
        raise
    except Exception as error:
        raise kind(_one_line(error)) from error


def is_zarr(folder: Path) -> bool:
    """Return whether a folder is a Zarr group or array, of format 2 or 3."""
    return any(os.path.isfile(folder / name) for name in _ZARR_FILES)


def is_zarr_array(folder: Path) -> bool:
    """Return whether a member of a store is an array, and not a group."""
    return any("shape" in _description(folder / name) for name in ("zarr.json", ".zarray"))


def zarr_attributes(folder: Path) -> dict[str, Any]:
    """Return the attributes of a Zarr group or array, without loading the library."""
    attributes = _description(folder / "zarr.json").get("attributes")
    return attributes if isinstance(attributes, dict) else _description(folder / ".zattrs")


def ome_attributes(folder: Path) -> dict[str, Any]:
    """Return a group's OME metadata, which version 0.5 moved under the key "ome"."""
    attributes = zarr_attributes(folder)
    return attributes["ome"] if isinstance(attributes.get("ome"), dict) else attributes


def zarr_children(folder: Path) -> list[Path]:
    """Return the groups and arrays in a Zarr group."""
    with unreadable_reported(folder, "Zarr store"):
        return sorted(child for child in folder.iterdir() if is_zarr(child))


def zarr_member(folder: Path, path: object) -> Path:
    """Return the member of a store that its metadata name. Refuse a path that leaves the store."""
    text = str(path).replace("\\", "/")
    if text.startswith("/") or ":" in text or ".." in text.split("/"):
        raise InputError(
            f"{folder} refers to {text[:80]!r}, outside itself, which is never opened. Save the "
            "data within the store."
        )
    return folder / text


def open_zarr_array(folder: Path) -> Any:
    """Open the Zarr array in a local folder for reading."""
    import zarr

    for name in ("zarr.json", ".zarray"):
        description = _description(folder / name)
        codecs = [description.get(key) for key in ("compressor", "filters", "codecs")]
        if "pickle" in repr(codecs).lower():
            raise InputError(
                f"{folder} is stored as a pickle, which is unsafe to open. Save it as numbers."
            )
    with unreadable_reported(folder, "Zarr array"):
        return zarr.open_array(zarr.storage.LocalStore(folder, read_only=True), mode="r")


def _description(path: Path) -> dict[str, Any]:
    """Return the content of one of Zarr's JSON files, or nothing if there is no such file."""
    if not os.path.isfile(path):
        return {}
    with unreadable_reported(path, "Zarr description"):
        return dict(json.loads(read_bytes(path, _MAX_DESCRIPTION_BYTES)))


def _one_line(error: Exception) -> str:
    """Return the start of a library's message, for use within one of ours."""
    return " ".join(str(error).split())[:120].rstrip(".") or type(error).__name__
