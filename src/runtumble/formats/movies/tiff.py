"""TIFF stacks, page by page."""

import logging
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from PIL import Image

from runtumble.errors import InputError
from runtumble.formats.movies.movie import (
    Choice,
    DamageError,
    Movie,
    Picture,
    Pictures,
    check_size,
    chosen,
)
from runtumble.formats.movies.recognise import ANY_SIZE
from runtumble.formats.movies.stacks import Stack, stack_of
from runtumble.formats.text import opened

# Else Python prints tifffile's remarks on a damaged file, beside the message that explains it.
logging.getLogger("tifffile").addHandler(logging.NullHandler())

_MOST_CHANNELS = 8

PageReader = Callable[[int], Picture | None]


def open_tiff(path: Path, name: str, choice: Choice) -> Movie:
    notices = []
    with pages_of(path, name) as (stack, _):
        pass
    if stack.planes > 1 and (stack.times or 1) == 1:
        if stack.z_spaced and (stack.playback or not stack.fps):
            raise InputError(
                f"{name} is a z-stack of {stack.planes} planes at one time, and not a movie. If "
                "they are really frames, swap slices and frames in Fiji's Image > Properties."
            )
        # ImageJ calls the pictures of every new stack slices.
        if stack.playback or not stack.fps:
            notices.append(
                f"The file calls its {stack.planes} pictures z slices. They were taken for frames "
                "in time, so the results mean nothing if it is really a z-stack."
            )
        stack = stack.with_time_along("Z")
    elif stack.channels > _MOST_CHANNELS and (stack.times or 1) == 1:
        # And tifffile calls them channels, unless it is told otherwise.
        notices.append(
            f"The file calls its {stack.channels} pictures channels. They were taken for frames."
        )
        stack = stack.with_time_along("C")
    colour = choice.channel if stack.channels == 1 else None
    channel = 0 if colour else chosen(name, "channel", choice.channel, stack.channels)
    plane = chosen(name, "plane", choice.plane, stack.planes)

    def decode() -> Pictures:
        with pages_of(path, name) as (_, read):
            for time in count():
                page = stack.page(channel, plane, time)
                if page is None or (picture := read(page)) is None:
                    return
                yield time, picture

    return Movie(
        name,
        stack.format,
        decode,
        stack.times,
        stack.fps,
        stack.playback,
        stack.pixel_size,
        colour,
        (path,),
        notices,
    )


def write_stack(frames: Picture, fps: float, pixel_size: float, path: Path) -> None:
    """Write an ImageJ stack that states its scales."""
    scales = {"axes": "TYX", "unit": "um", "finterval": 1 / fps}
    tifffile.imwrite(path, frames, imagej=True, resolution=(1 / pixel_size,) * 2, metadata=scales)


@contextmanager
def pages_of(path: Path, name: str) -> Iterator[tuple[Stack, PageReader]]:
    """What the file says of itself, and a function that reads a page, or gives None past the end.

    This keeps clear of tifffile's series, which open any other file that a description names.
    """
    with opened(path, ANY_SIZE) as file, ExitStack() as cleanup:
        try:
            tiff = cleanup.enter_context(tifffile.TiffFile(file))
            first = tiff.pages.first
            stack = stack_of(tiff, name)
            height, width = int(first.imagelength), int(first.imagewidth)
            pictures = stack.channels * stack.planes * (stack.times or 1)
            if min(stack.channels, stack.planes) < 1 or sorted(stack.order) != list("CTZ"):
                raise ValueError("impossible dimensions")
        except InputError:
            raise
        except Exception:  # a damaged header can fail in any way
            raise InputError(
                f"{name} is damaged or cut short, and cannot be opened as TIFF. "
                "Copy or save it again."
            ) from None
        # A count that the file is too small to hold is no reason to refuse it.
        plausible = pictures * height <= tiff.filehandle.size
        check_size(name, height, width, (stack.times or 0) * plausible)
        pillow: list[Any] = []

        def by_pillow(index: int) -> Picture:
            if not pillow:
                pillow.append(cleanup.enter_context(Image.open(path, formats=["TIFF"])))
            pillow[0].seek(index)
            return np.asarray(pillow[0])

        def read(index: int) -> Picture | None:
            try:
                return _page(tiff, index, pictures if stack.one_block else 0, name, by_pillow)
            except InputError:
                raise
            except Exception as error:  # and so can each codec
                raise DamageError(f"page {index + 1:,} cannot be decoded") from error

        yield stack, read


def _check_last(tiff: Any) -> None:
    """The last page points to no other. tifffile also stops at one that it cannot reach."""
    tiff.filehandle.seek(tiff.pages.next_page_offset)
    if any(tiff.filehandle.read(tiff.tiff.offsetsize)):
        raise ValueError("a page is missing")


def _page(
    tiff: Any, index: int, in_block: int, name: str, by_pillow: Callable[[int], Picture]
) -> Picture | None:
    try:
        page = tiff.pages[index]
    except IndexError:
        page = tiff.pages.first
        # ImageJ writes only one page for a stack of over 4 GB.
        if index >= in_block or len(tiff.pages) > 1 or not page.is_final:
            _check_last(tiff)
            return None
        tiff.filehandle.seek(page.dataoffsets[0] + index * page.nbytes)
        picture = tiff.filehandle.read_array(tiff.byteorder + page.dtype.char, page.size)
    else:
        check_size(name, page.imagelength, page.imagewidth)
        if page.samplesperpixel > 4 or page.imagedepth > 1:
            raise InputError(f"{name} has several pictures in a page. Save it again with Fiji.")
        if page.compression not in tifffile.TIFF.DECOMPRESSORS:  # such as LZW and JPEG
            return by_pillow(index)
        picture = page.asarray(maxworkers=1)
    picture = picture.reshape(page.shape)
    return np.moveaxis(picture, 0, -1) if page.axes[0] == "S" else picture
