"""Animated GIF, decoded by Pillow.

Its frames' delays are whole hundredths of a second, and say how fast to play it, which need not be
how fast it was recorded.
"""

import os
from pathlib import Path
from typing import BinaryIO

import numpy as np
from PIL import Image

from runtumble.io.inputs import opened
from runtumble.io.libraries import damage_reported, unreadable_reported
from runtumble.io.movies.movie import (
    Choice,
    DamageError,
    Frame,
    Frames,
    Movie,
    Rate,
    Stamps,
    check_size,
)
from runtumble.io.movies.signatures import ANY_SIZE

_IMAGE, _EXTENSION, _TRAILER = b",", b"!", b";"
_GRAPHIC_CONTROL = b"\xf9"


def open_gif(path: Path, name: str, choice: Choice) -> Movie:
    """Open a GIF, with each frame drawn over those before it as a viewer would."""
    choice.require_only_one(name, "series", "plane")
    with unreadable_reported(name, "GIF"), opened(path, ANY_SIZE) as file:
        screen = file.read(13)
        width, height = (int.from_bytes(screen[i : i + 2], "little") for i in (6, 8))
        _skip_palette(file, screen[10])
        delays, is_whole = _delays(file)
    check_size(name, height, width, len(delays))

    def decode(first: int = 0) -> Frames:
        with (
            opened(path, ANY_SIZE) as file,
            damage_reported(DamageError),
            Image.open(file, formats=["GIF"]) as image,
        ):
            for number in range(first, len(delays)):
                image.seek(number)
                yield Frame(number, np.asarray(image.convert("RGB")))
        if not is_whole:
            raise DamageError("the file ends within a frame")

    # The last delay only says how long to wait before playing again.
    steps = np.array(delays[:-1]) / 100
    is_timed = len(steps) > 0 and steps.min() > 0
    stamps = np.append(0.0, np.cumsum(steps))
    return Movie(
        name,
        "GIF",
        decode,
        width,
        height,
        len(delays),
        stamps=Stamps("the frames' delays", stamps.copy) if is_timed else None,
        rate=Rate(1 / float(np.median(steps)), "the frames' delays", True) if is_timed else None,
        colour=choice.channel,
        files=(path,),
    )


def _delays(file: BinaryIO) -> tuple[list[int], bool]:
    """Return each whole frame's delay, and whether the file ends properly. Nothing is decoded."""
    delays, delay = [], 0
    try:
        while (kind := file.read(1)) not in (_TRAILER, b""):
            if kind == _IMAGE:
                _skip_palette(file, file.read(9)[8])
                file.seek(1, os.SEEK_CUR)  # the size of its codes
                _skip_blocks(file)
                delays.append(delay)
                delay = 0
            elif kind == _EXTENSION:
                if file.read(1) == _GRAPHIC_CONTROL:
                    delay = int.from_bytes(file.read(file.read(1)[0])[1:3], "little")
                _skip_blocks(file)
    except IndexError:
        return delays, False
    return delays, True


def _skip_palette(file: BinaryIO, flags: int) -> None:
    if flags & 0x80:
        file.seek(3 * 2 ** (1 + (flags & 7)), os.SEEK_CUR)


def _skip_blocks(file: BinaryIO) -> None:
    """Pass a run of blocks, each of which starts with its size. Raise IndexError at the end."""
    while size := file.read(1)[0]:
        file.seek(size, os.SEEK_CUR)
