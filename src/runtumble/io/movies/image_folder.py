"""A folder of images, one for each frame, which are numbered or named after their times."""

import math
import os
import re
from functools import cache
from pathlib import Path

import numpy as np
from PIL import ExifTags, Image

from runtumble.aliases import Floats
from runtumble.errors import InputError
from runtumble.io.inputs import opened
from runtumble.io.movies import image_times
from runtumble.io.movies.movie import (
    LEAST_SIDE,
    Choice,
    DamageError,
    Frame,
    Frames,
    Movie,
    Picture,
    Stamps,
    check_size,
    chosen,
    damaged,
)
from runtumble.io.movies.signatures import IMAGES, NUMBER, TIFF, format_of, numbered_images
from runtumble.io.movies.stack import Stack
from runtumble.io.movies.tiff import open_tiff, read_single, stack_of, time_of_single
from runtumble.io.stamps import IrregularError, grid_of
from runtumble.messages import count_of

_FORMATS = ["PNG", "JPEG", "BMP", "PPM"]
_DECIMAL = re.compile(r"[0-9]+(?:\.[0-9]+)?")
# How Micro-Manager 2 and 1.4 name their images.
_MICRO_MANAGER_NAMES = (
    re.compile(r"img_channel(?P<channel>\d+)_position(?P<series>\d+)_time\d+_z(?P<plane>\d+)\.tif"),
    re.compile(r"img_\d{9}_(?P<channel>.*)_(?P<plane>\d{3})\.tif"),
)


def open_folder(folder: Path, name: str, choice: Choice) -> Movie:
    """Open a folder of images as a movie, with the scales of the first if it is TIFF."""
    images = numbered_images(folder)
    if not images:
        raise InputError(f"{name} holds no numbered images ({', '.join(IMAGES)}).")
    if _is_ome_set(images):
        series = chosen(name, "series", choice.series, stack_of(images[0], name, 1).series)
        return open_tiff(images[0], name, choice._replace(series=series + 1))
    images, counts = _chosen_images(images, name, choice)
    images, notices = _named_alike(images, name)
    check_size(name, LEAST_SIDE, LEAST_SIDE, len(images))  # for now, only their number
    named_times = image_times.times_in_names([path.stem for path in images])
    if named_times is None:
        numbers, paths = _in_order(images, name)
        stamps = _stamps_in_metadata(numbers, paths)
    else:
        numbers, paths = list(range(len(images))), [images[i] for i in np.argsort(named_times)]
        in_names = Stamps("the images' names", lambda: np.sort(named_times))
        stamps = _stamps_in_metadata(numbers, paths) or in_names
    stack = _first_stack(paths[0])

    def decode(first: int = 0) -> Frames:
        for number, path in zip(numbers, paths, strict=True):
            if number >= first:
                yield Frame(number, _picture(path, name, choice.labels))

    return Movie(
        name,
        "numbered images",
        decode,
        stack.width,
        stack.height,
        numbers[-1] + 1,
        counts["channel"],
        counts["plane"],
        counts["series"],
        stamps,
        stack.rate,
        stack.pixel_size,
        colour=choice.channel if counts["channel"] == 1 else None,
        files=tuple(paths),
        notices=notices,
    )


def _is_ome_set(images: list[Path]) -> bool:
    """Return whether the first image describes the whole folder as one OME data set."""
    if format_of(images[0]) is not TIFF:
        return False
    first = stack_of(images[0], images[0].name, 1)
    stacks = (stack_of(images[0], images[0].name, n + 1) for n in range(1, first.series))
    listed = {file for stack in (first, *stacks) for file, _ in (stack.pages or {}).values()}
    return listed >= set(images)


def _chosen_images(
    images: list[Path], name: str, choice: Choice
) -> tuple[list[Path], dict[str, int]]:
    """Return the images of the chosen series, channel and plane, and how many of each there are."""
    counts = {"series": 1, "channel": 1, "plane": 1}
    for pattern in _MICRO_MANAGER_NAMES:
        found = {path: match for path in images if (match := pattern.fullmatch(path.name))}
        if len(found) > len(images) / 2:
            for what in (what for what in counts if what in pattern.groupindex):
                values = sorted({match[what] for match in found.values()})
                counts[what] = len(values)
                if len(values) > 1:
                    value = values[chosen(name, what, getattr(choice, what), len(values))]
                    found = {path: match for path, match in found.items() if match[what] == value}
            images = list(found)
    for what in ("series", "plane"):
        chosen(name, what, getattr(choice, what), counts[what])
    return images, counts


def _named_alike(images: list[Path], name: str) -> tuple[list[Path], list[str]]:
    """Return the images whose names differ only in their numbers, and a notice of any others."""
    alike: dict[str, list[Path]] = {}
    for path in images:
        alike.setdefault(_DECIMAL.sub("#", path.name.lower()), []).append(path)
    longest, *others = sorted(alike.values(), key=len, reverse=True)
    if others and len(others[0]) > max(1, len(longest) / 10):
        raise _several_series_error(name, longest[0], others[0][0])
    return longest, [
        f"{count_of(len(images) - len(longest), 'image')} with another kind of name, "
        f"such as {other[0].name}, did not count as frames."
        for other in others[:1]
    ]


def _in_order(paths: list[Path], name: str) -> tuple[list[int], list[Path]]:
    """Return the frame numbers from 0, and their files in that order."""
    rows = [[int(n) for n in NUMBER.findall(path.name)] for path in paths]
    columns = list(zip(*rows, strict=False))
    varying = [column for column in columns if len(set(column)) > 1] or columns[:1]
    counters = [column for column in varying if len(set(column)) == len(paths)]
    counter = min(counters, key=lambda column: max(column) - min(column), default=())
    if counter and (len(varying) == 1 or max(counter) - min(counter) < 2 * len(paths)):
        values = np.array([value - min(counter) for value in counter], dtype=float)
    else:  # the count is split over several numbers, as in 12.35
        decimals = [[float(n) for n in _DECIMAL.findall(path.name)] for path in paths]
        whole = [c for c in zip(*decimals, strict=False) if len(set(c)) > 1]
        if len(whole) == 1 and len(set(whole[0])) == len(paths):
            values = np.array(whole[0])
        elif counter:
            values = np.array([value - min(counter) for value in counter], dtype=float)
        else:
            raise _several_series_error(name, *paths[:2])
    return _frame_numbers(np.sort(values)), [paths[i] for i in np.argsort(values)]


def _frame_numbers(values: Floats) -> list[int]:
    """Return frame numbers for rising counts or times, which skip where those show a gap."""
    if len(values) > 1:
        try:
            grid = grid_of(values - values[0], np.array([0, len(values)]))
            if grid.regular and grid.place[-1] < 100 * len(values):
                return [int(place) for place in grid.place]
        except IrregularError:
            pass
    return list(range(len(values)))


def _several_series_error(name: str, one: Path, other: Path) -> InputError:
    return InputError(
        f"{name} holds more than one series of images, such as channels or z planes: see "
        f"{one.name} and {other.name}. Put each series in a folder of its own."
    )


def _stamps_in_metadata(numbers: list[int], paths: list[Path]) -> Stamps | None:
    """Return the stamps in the images' own metadata, or else in Micro-Manager's metadata.txt."""
    notes = paths[0].parent / "metadata.txt"
    listed: dict[str, float] = {}
    origin = "each image's metadata"
    if len(paths) < 2 or not math.isfinite(_time_of(paths[1])):
        listed = image_times.times_in_metadata_file(notes) if os.path.isfile(notes) else {}
        origin = "Micro-Manager's metadata.txt"
        if paths[0].name not in listed:
            return None

    @cache
    def read() -> Floats:
        times = np.full(numbers[-1] + 1, math.nan)
        times[numbers] = [listed.get(p.name, math.nan) if listed else _time_of(p) for p in paths]
        return times

    return Stamps(origin, read)


def _time_of(path: Path) -> float:
    """Return the time stamp in an image's metadata in s, or NaN."""
    if format_of(path) is TIFF:
        return time_of_single(path)
    with opened(path) as file:
        try:
            with Image.open(file, formats=_FORMATS) as image:
                notes = " ".join(f"{k}={v}" for k, v in image.info.items() if isinstance(v, str))
                if "exif" not in image.info:
                    return image_times.time_in_text(notes)
                exif = image.getexif().get_ifd(ExifTags.IFD.Exif)
        except Exception:  # decoding will report a damaged image
            return math.nan
    tags = ExifTags.Base
    return image_times.time_in_exif(
        exif.get(tags.DateTimeOriginal), exif.get(tags.SubsecTimeOriginal)
    )


def _first_stack(path: Path) -> Stack:
    """Return the size of the first image, with its scales if it is TIFF."""
    if format_of(path) is TIFF:
        return stack_of(path, path.name, 1)
    with opened(path) as file:
        try:
            with Image.open(file, formats=_FORMATS) as image:
                width, height = image.size
        except Exception:  # a damaged image can fail in any way
            raise damaged(path.name, "an image") from None
    check_size(path.name, height, width)
    return Stack(width=width, height=height)


def _picture(path: Path, name: str, labels: bool) -> Picture:
    """Decode one image. A palette is applied, unless its indices are labels."""
    if format_of(path) is TIFF:
        return read_single(path, name, labels)
    with opened(path) as file:
        try:
            with Image.open(file, formats=_FORMATS) as image:
                check_size(path.name, image.height, image.width)
                indirect = image.mode == "CMYK" or (image.mode == "P" and not labels)
                return np.asarray(image.convert("RGB") if indirect else image)
        except InputError:
            raise
        except Exception as error:  # a damaged image can fail in any way
            raise DamageError(f"{path.name} cannot be decoded") from error
