"""Opening a movie with the right reader."""

import os
from importlib import import_module
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np

from runtumble.errors import InputError
from runtumble.io.libraries import require_extra
from runtumble.io.movies.movie import Choice, Frame, Frames, Movie, check_size
from runtumble.io.movies.signatures import FORMATS, IMAGE_FOLDER, IMAGES, VENDORS, format_of
from runtumble.io.trackers.recognise import TRACK_SUFFIXES


def open_movie(source: Any, name: str, choice: Choice) -> Movie:
    """Open a Path, or an array of frames, with the reader that suits it."""
    for what in ("channel", "plane", "series"):
        given = getattr(choice, what)
        if given is not None and not (isinstance(given, Integral) and int(given) >= 1):
            raise InputError(f"The {what} must be a whole number from 1, not {given!r}.")
    if not isinstance(source, Path):
        return _open_array(source, name, choice)
    kind = format_of(source)
    if kind is None and source.suffix.lower() in TRACK_SUFFIXES and not _is_ome_xml(source):
        raise InputError(
            f"{name} is not a movie. If it holds tracks, give it to `analyze` or `convert`."
        )
    if os.path.isdir(source):
        kind = kind or IMAGE_FOLDER  # whose reader says what the folder lacks
    elif kind is None or source.suffix.lower() in VENDORS:  # some of which resemble TIFF
        raise _unreadable(source, name)
    if kind.library:
        require_extra(kind.library, f"{name} is {kind.name}")
    module, function = kind.reader.split(".")
    return getattr(import_module(f"{__package__}.{module}"), function)(source, name, choice)


def _is_ome_xml(path: Path) -> bool:
    return path.name.lower().endswith((".ome.xml", ".ome"))


def _unreadable(path: Path, name: str) -> InputError:
    """Return the error for a file that no reader takes."""
    suffix = path.suffix.lower()
    if not path.stat().st_size:
        return InputError(f"{name} is empty. Copy or save it again.")
    if _is_ome_xml(path):
        return InputError(
            f"{name} only describes an OME data set. Give one of the set's TIFF files, with the "
            "others in the same folder."
        )
    if suffix in VENDORS:
        return InputError(
            f"{name} is in a format of {VENDORS[suffix]}, which runtumble does not read. Export "
            "it as TIFF, from the microscope's program or from Fiji."
        )
    for kind in FORMATS:
        if suffix in kind.suffixes:
            return InputError(
                f"{name} does not start as {kind.name} does, so it is damaged or has the wrong "
                "suffix. Copy it again, or export it as TIFF."
            )
    if suffix in IMAGES:
        return InputError(f"{name} is one frame. Give the folder that holds the numbered images.")
    names = ", ".join(kind.name for kind in FORMATS if kind.signature)
    return InputError(f"{name} is not a movie that runtumble reads ({names}). Export it as TIFF.")


def _open_array(source: Any, name: str, choice: Choice) -> Movie:
    """Open an array of (frames, rows, columns), perhaps with colours on a last axis."""
    choice.require_only_one(name, "series", "plane")
    try:
        # An array on disk, such as HDF5's, is left there.
        frames = source if hasattr(source, "dtype") else np.asarray(source)
    except ValueError:
        raise InputError("The frames of a movie must all be of one size.") from None
    shape = tuple(frames.shape)
    if not (len(shape) == 3 or (len(shape) == 4 and shape[3] in (1, 3, 4))):
        raise InputError(
            "A movie must be a path, or an array of (frames, rows, columns), perhaps with colours "
            f"on a last axis. This has the shape {shape}."
        )
    length, height, width = shape[:3]
    check_size(name, height, width, length)

    def decode(first: int = 0) -> Frames:
        for number in range(first, length):
            yield Frame(number, np.asarray(frames[number]))

    return Movie(name, "array", decode, width, height, length, colour=choice.channel)
