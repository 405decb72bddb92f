"""OME-Zarr up to version 0.5, and plain Zarr arrays, read from a local folder.

Of an image's pyramid the first level, the finest, is read. The fields of a plate or a well, and the
images that bioformats2raw numbers, are series.
"""

import math
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree

import numpy as np

from runtumble.errors import InputError
from runtumble.io import limits
from runtumble.io.inputs import read_bytes
from runtumble.io.libraries import (
    damage_reported,
    is_zarr,
    is_zarr_array,
    ome_attributes,
    open_zarr_array,
    unreadable_reported,
    zarr_children,
    zarr_member,
)
from runtumble.io.movies.movie import (
    Choice,
    DamageError,
    Frame,
    Frames,
    Movie,
    Picture,
    PixelSize,
    Rate,
    Stamps,
    check_size,
    chosen,
    positive,
)
from runtumble.io.movies.signatures import SIDE_VIEW_NOTICE
from runtumble.io.movies.stack import measure
from runtumble.io.tables.values import natural_key
from runtumble.io.units import MICRONS_IN, SECONDS_IN, known_unit

_BATCH_FRAMES = 16  # that are asked of the library at once, since each call has its cost
_BATCH_BYTES = 2**23
_MAX_BATCH_BYTES = 2**29  # where the chunks span many frames
_MAX_DEPTH = 4  # of groups within groups
_ROLES = {"t": "t", "time": "t", "c": "c", "channel": "c", "z": "z", "y": "y", "x": "x"}


class _Axis(NamedTuple):
    """One axis of an array."""

    role: str | None  # t, c, z, y or x
    spacing: float | None  # s or µm


def open_zarr(path: Path, name: str, choice: Choice) -> Movie:
    """Open one image, channel and plane of a Zarr store, or with `choice.labels` its labels."""
    with unreadable_reported(name, "Zarr store"):
        images = [(image, image) for image in _images(path)]
        if choice.labels:
            labelled = [
                (labels, image) for image, _ in images for labels in _images(image / "labels")
            ]
            images = labelled or images
        if not images:
            raise InputError(f"{name} is a Zarr store with no images in it. Check the path.")
        image, source = images[chosen(name, "series", choice.series, len(images))]
        folder, array, axes = _finest_level(image, name)
        roles = [axis.role for axis in axes]
        sizes = dict(zip(roles, array.shape, strict=True))
        spacings = dict(axes)
        if source != image and not spacings.get("t"):  # labels often lack their image's interval
            spacings["t"] = dict(_finest_level(source, name)[2]).get("t")
        rows = "z" if sizes.get("y", 1) == 1 and "z" in sizes else "y"
        planes = sizes.get("z", 1) if rows == "y" else 1
        place = {
            "c": chosen(name, "channel", choice.channel, sizes.get("c", 1)),
            "z": chosen(name, "plane", choice.plane, planes),
        }
        length = sizes.get("t", 1)
        check_size(name, sizes[rows], sizes["x"], length)
        stamps = _stamps(path, source, place, length)
        described = (group / file for group in (path, image) for file in (".zattrs", "zarr.json"))
        files = {file for file in (*described, *folder.rglob("*")) if os.path.isfile(file)}
    kept = [role for role in roles if role in ("t", rows, "x")]
    order = [kept.index(role) for role in ("t", rows, "x") if role in kept]

    def read(start: int, stop: int) -> Picture:
        slices = {"t": slice(start, stop), rows: slice(None), "x": slice(None)}
        index = tuple(slices.get(role or "", place.get(role or "", 0)) for role in roles)
        return array[index].transpose(order).reshape(-1, sizes[rows], sizes["x"])

    def decode(first: int = 0) -> Frames:
        frame_bytes = sizes[rows] * sizes["x"] * array.dtype.itemsize
        chunk = array.chunks[roles.index("t")] if "t" in roles else 1
        batch = chunk * max(min(_BATCH_FRAMES, _BATCH_BYTES // frame_bytes) // chunk, 1)
        batch = min(batch, max(_MAX_BATCH_BYTES // frame_bytes, 1))
        for start in range(first, length, batch):
            try:
                pictures = iter(read(start, start + batch))
            except Exception:  # read singly, so as to keep the frames before the damaged chunk
                pictures = (read(i, i + 1)[0] for i in range(start, min(start + batch, length)))
            with damage_reported(DamageError):
                for number, picture in enumerate(pictures, start):
                    # Zarr gives one value for all of a chunk that was never written, or was lost.
                    if choice.labels or not _is_filled(picture, array.fill_value):
                        yield Frame(number, np.array(picture, order="C"))

    width, height, interval = (spacings.get(role) for role in ("x", rows, "t"))
    return Movie(
        name,
        "OME-Zarr" if folder != image else "Zarr",
        decode,
        sizes["x"],
        sizes[rows],
        length,
        channels=sizes.get("c", 1),
        planes=planes,
        series=len(images),
        stamps=stamps,
        rate=Rate(1 / interval, "the scale of the time axis") if interval else None,
        pixel_size=PixelSize(width, height, "the scales of the axes") if width and height else None,
        files=tuple(sorted(files)),
        notices=[SIDE_VIEW_NOTICE] if rows == "z" else [],
    )


def _images(group: Path, depth: int = 0) -> Iterator[Path]:
    """Yield the images in a store, in the order of its own lists, or else of their names."""
    if not is_zarr(group) or depth > _MAX_DEPTH:
        return
    attributes = ome_attributes(group)
    if "multiscales" in attributes or is_zarr_array(group):
        yield group
        return
    if "plate" in attributes:
        listed = [well["path"] for well in attributes["plate"]["wells"]]
    elif "well" in attributes:
        listed = [field["path"] for field in attributes["well"]["images"]]
    else:
        listed = attributes.get("labels") or ome_attributes(group / "OME").get("series") or []
    members = [zarr_member(group, member) for member in listed]
    if lost := [member for member in members if not is_zarr(member)]:
        raise ValueError(f"it lists {lost[0].relative_to(group)}, which it lacks")
    for member in members or sorted(zarr_children(group), key=lambda path: natural_key(path.name)):
        yield from _images(member, depth + 1)


def _finest_level(image: Path, name: str) -> tuple[Path, Any, list[_Axis]]:
    """Return the folder, the array and the axes of an image at its full resolution."""
    pyramid = (ome_attributes(image).get("multiscales") or [{}])[0]
    if "coordinateSystems" in pyramid:
        raise InputError(f"{name} is OME-Zarr 0.6 or later, which is not read. Save it as 0.5.")
    level: dict[str, Any] = pyramid["datasets"][0] if pyramid else {"path": ""}
    folder = zarr_member(image, level["path"])
    array = open_zarr_array(folder)
    names = array.attrs.get("_ARRAY_DIMENSIONS") or getattr(array.metadata, "dimension_names", None)
    described = pyramid.get("axes") or names or {5: "tczyx", 3: "tyx", 2: "yx"}.get(array.ndim, "")
    described = [axis if isinstance(axis, Mapping) else {"name": axis} for axis in described]
    roles = _roles(described)
    unknown = [size for role, size in zip(roles, array.shape, strict=False) if role is None]
    is_picture = "x" in roles and ("y" in roles or "z" in roles)
    if len(roles) != array.ndim or math.prod(unknown) > 1 or not is_picture:
        raise InputError(
            f"{name} has an array of the shape {array.shape}, whose axes cannot be told. Save it "
            "as OME-Zarr with axes among t, c, z, y and x."
        )
    scales = np.ones(array.ndim)
    for owner in (level, pyramid):
        for transformation in owner.get("coordinateTransformations") or ():
            scales *= transformation.get("scale", 1)
    axes = []
    for role, axis, scale in zip(roles, described, scales, strict=True):
        symbol = known_unit(axis.get("unit") or "") or ""
        unit = (SECONDS_IN if role == "t" else MICRONS_IN).get(symbol, 0)
        # The specification has writers give a scale of 1 where they know none.
        is_default = scale == 1 and symbol != "µm"
        axes.append(_Axis(role, None if is_default else positive(scale * unit)))
    return folder, array, axes


def _roles(axes: list[Mapping[str, Any]]) -> list[str | None]:
    """Return the role of each axis, by type and name. Other axes of space are z, y, x in turn."""
    roles = [
        _ROLES.get(str(axis.get("type"))) or _ROLES.get(str(axis["name"]).lower()) for axis in axes
    ]
    space = [i for i, axis in enumerate(axes) if axis.get("type") == "space"]
    if any(roles[i] is None for i in space):
        for i, role in zip(reversed(space), "xyz", strict=False):
            roles[i] = role
    return [role if role not in roles[:i] else None for i, role in enumerate(roles)]


def _is_filled(picture: Picture, value: Any) -> bool:
    """Return whether every pixel has the store's fill value."""
    if value is not None and value != value:
        return bool(np.isnan(picture).all())
    return bool(picture.flat[0] == (value or 0) and np.all(picture == (value or 0)))


def _stamps(store: Path, image: Path, place: Mapping[str, int], length: int) -> Stamps | None:
    """Return the stamps that bioformats2raw keeps from the original file, in OME's XML."""
    description, member = store / "OME/METADATA.ome.xml", image.relative_to(store).as_posix()
    listed = ome_attributes(store / "OME").get("series") or []
    if not os.path.isfile(description) or not (member in listed or member.isdecimal()):
        return None
    images = ElementTree.fromstring(read_bytes(description, limits.FILE_BYTES)).findall("{*}Image")
    number = listed.index(member) if member in listed else int(member)
    stamps = np.full(length, np.nan)
    for plane in images[number].iterfind("{*}Pixels/{*}Plane") if number < len(images) else ():
        time, channel, depth = (int(plane.get(f"The{axis}", 0)) for axis in "TCZ")
        unit = measure(1, plane.get("DeltaTUnit", "s"), SECONDS_IN) or math.nan
        if (channel, depth) == (place["c"], place["z"]) and time < length:
            stamps[time] = float(plane.get("DeltaT", "nan")) * unit
    return Stamps("each plane's DeltaT", stamps.copy) if np.isfinite(stamps).any() else None
