"""The files of high-speed cameras: Norpix's SEQ, from StreamPix, and Phantom's CINE.

Both are a header and a row of frames, with a time stamp for each. Neither knows the magnification.
They are read here by their published layouts, since the pims library refuses a compressed SEQ, a
CINE of raw colours, and one without exposure times.
"""

import io
import os
import struct
from collections.abc import Iterator
from functools import cache
from itertools import chain
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np
from PIL import Image

from runtumble.aliases import Floats, Ints
from runtumble.errors import InputError
from runtumble.io.inputs import opened
from runtumble.io.libraries import damage_reported, unreadable_reported
from runtumble.io.movies.movie import (
    Choice,
    DamageError,
    Frame,
    Frames,
    Movie,
    Picture,
    Rate,
    Stamps,
    check_size,
    positive,
)
from runtumble.io.movies.signatures import ANY_SIZE

# SEQ's codes for image formats. Colours are stored as blue, green, red, except in format 400.
_SEQ_GREY, _SEQ_BAYER, _SEQ_COLOUR = (100, 104), (101, 103, 105), (200, 400, 500)
_SEQ_RGB = 400
_SEQ_COMPRESSED = (1, 2, 102, 103, 201)
_SEQ_HEADER = struct.Struct("<28xi516x9Id28xI")
_SEQ_STAMP = struct.Struct("<IHH")  # s, ms and, from version 5, µs
_IMAGE_STARTS = (b"\xff\xd8\xff", b"\x89PN")

_CINE_HEADER = struct.Struct("<4xH2xiIiIIII")
_CINE_BITMAP = struct.Struct("<4xii2xHI")
_CINE_JPEG, _CINE_RAW = 1, 2
_CINE_PACKED_BITS = {256: 10, 1024: 12}  # by the bitmap's compression
# Places in the camera's setup, and the types of the tagged blocks that follow it.
_SETUP_LENGTH, _SETUP_RATE, _SETUP_COLOUR_FILTER = 142, 768, 808
_ALL_TIMES, _SAVED_TIMES = 1001, 1002


class _SeqHeader(NamedTuple):
    version: int
    width: int
    height: int
    bits: int  # for a pixel, with all its colours
    significant_bits: int
    image_bytes: int
    image_format: int
    frames: int
    origin: int  # not 0 if the frames were recorded in a loop
    stride: int  # bytes from one uncompressed frame to the next
    fps: float
    compression: int


def open_seq(path: Path, name: str, choice: Choice) -> Movie:
    """Open a Norpix sequence that is uncompressed, or whose frames are JPEG or PNG."""
    choice.require_only_one(name, "series", "plane")
    with unreadable_reported(name, "SEQ file"), opened(path, ANY_SIZE) as file:
        header = _SeqHeader(*_unpacked(file, 0, _SEQ_HEADER))
        check_size(name, header.height, header.width, header.frames)
        kind = header.image_format
        is_compressed = kind in _SEQ_COMPRESSED or header.compression == 1
        is_plain = kind in (*_SEQ_GREY, *_SEQ_BAYER, *_SEQ_COLOUR) and not header.compression
        if not is_compressed and not (is_plain and header.bits % 8 == 0):
            raise InputError(
                f"{name} has StreamPix's image format {kind} with compression "
                f"{header.compression}, which is not read. Export it uncompressed, or as TIFF."
            )
        found = _compressed_records(file) if is_compressed else _plain_records(file, header)
        # The file may have room for more frames than were recorded.
        records = np.fromiter(chain.from_iterable(found), np.int64).reshape(-1, 2)
        records = records[: header.frames or None]
        if header.origin and len(records):
            records = np.roll(records, -np.argmin(_seq_stamps(file, records, header)), axis=0)

    def picture(data: bytes) -> Picture:
        if is_compressed:
            with Image.open(io.BytesIO(data), formats=["JPEG", "PNG"]) as image:
                check_size(name, image.height, image.width)
                return np.asarray(image)
        colours = 1 if kind not in _SEQ_COLOUR else 3 if header.bits % 24 == 0 else 4
        pixels = _rows(data, header.height, header.width, colours, header.bits // colours)
        return pixels if colours == 1 or kind == _SEQ_RGB else pixels[..., 2::-1]

    def decode(first: int = 0) -> Frames:
        with opened(path, ANY_SIZE) as file, damage_reported(DamageError):
            for number, (start, size) in enumerate(records[first:], first):
                pixels = picture(_read(file, start, size))
                yield Frame(number, _without_mosaic(pixels) if kind in _SEQ_BAYER else pixels)
        if len(records) < header.frames:
            raise DamageError(f"its header promises {header.frames:,}")

    @cache
    def stamps() -> Floats:
        with opened(path, ANY_SIZE) as file:
            return _seq_stamps(file, records, header)

    fps = positive(header.fps)
    return Movie(
        name,
        "Norpix SEQ",
        decode,
        header.width,
        header.height,
        len(records),
        stamps=Stamps("the time after each image", stamps),
        rate=Rate(fps, "the SEQ's suggested frame rate") if fps else None,
        colour=choice.channel,
        files=(path,),
    )


def open_cine(path: Path, name: str, choice: Choice) -> Movie:
    """Open a Phantom cine that is grey, in colour or raw, with plain or packed pixels."""
    choice.require_only_one(name, "series", "plane")
    with unreadable_reported(name, "CINE file"), opened(path, ANY_SIZE) as file:
        compression, first_recorded, _, first_saved, count, bitmap, setup, table = _unpacked(
            file, 0, _CINE_HEADER
        )
        if compression == _CINE_JPEG:
            raise InputError(
                f"{name} is a compressed cine, which is not read. Save it as Cine Raw."
            )
        width, height, bits, packing = _unpacked(file, bitmap, _CINE_BITMAP)
        is_bottom_up, height = height > 0 and packing not in _CINE_PACKED_BITS, abs(height)
        check_size(name, height, width, count)
        setup_length = int.from_bytes(_read(file, setup + _SETUP_LENGTH, 2), "little")
        settings = _read(file, setup, setup_length)
        fps = int.from_bytes(settings[_SETUP_RATE:][:4] or settings[:2], "little")
        is_mosaic = compression == _CINE_RAW and any(settings[_SETUP_COLOUR_FILTER:][:1])
        starts = np.frombuffer(_read(file, table, 8 * count), "<i8")
        stamps = _cine_stamps(
            file, setup + setup_length, table, first_saved - first_recorded, count
        )

    def picture(data: bytes) -> Picture:
        if packing in _CINE_PACKED_BITS:
            return _unpacked_pixels(data, _CINE_PACKED_BITS[packing]).reshape(height, width)
        colours = 3 if bits % 24 == 0 else 1
        pixels = _rows(data, height, width, colours, bits // colours)
        return pixels[..., ::-1] if colours == 3 else pixels  # from blue, green, red

    def decode(first: int = 0) -> Frames:
        with opened(path, ANY_SIZE) as file, damage_reported(DamageError):
            for number, start in enumerate(starts[first:], first):
                # An annotation, which starts with its own size, ends with that of the image.
                start += int.from_bytes(_read(file, start, 4), "little")
                size = int.from_bytes(_read(file, start - 4, 4), "little")
                pixels = picture(_read(file, start, min(size, 8 * width * height)))
                pixels = pixels[::-1] if is_bottom_up else pixels
                yield Frame(number, _without_mosaic(pixels) if is_mosaic else pixels)

    return Movie(
        name,
        "Phantom CINE",
        decode,
        width,
        height,
        count,
        stamps=None if stamps is None else Stamps("the cine's image times", stamps.copy),
        rate=Rate(fps, "the camera's frame rate") if fps else None,
        colour=choice.channel,
        files=(path,),
    )


def _read(file: BinaryIO, start: int, size: int) -> bytes:
    """Return `size` bytes from `start` on, and raise if the file has fewer."""
    file.seek(start)
    data = file.read(size)
    if len(data) < size:
        raise EOFError("the file ends too soon")
    return data


def _unpacked(file: BinaryIO, start: int, layout: struct.Struct) -> tuple[int, ...]:
    return layout.unpack(_read(file, start, layout.size))


def _rows(data: bytes, height: int, width: int, colours: int, bits: int) -> Picture:
    """Return the picture in uncompressed rows, each of which may be padded."""
    used = width * colours * bits // 8
    stride = len(data) // height if len(data) % height == 0 else used
    rows = np.frombuffer(data, np.uint8, height * stride).reshape(height, stride)[:, :used]
    pixels = np.array(rows).view(f"<u{bits // 8}")
    return pixels.reshape((height, width, colours) if colours > 1 else (height, width))


def _unpacked_pixels(data: bytes, bits: int) -> Picture:
    """Return values of 10 or 12 bits that are packed end to end, with the highest bit first."""
    group = 5 if bits == 10 else 3  # bytes that hold a whole number of values
    packed = np.frombuffer(data, np.uint8).reshape(-1, group).astype(np.uint16)
    values = np.empty((len(packed), group - 1), np.uint16)
    for i in range(group - 1):
        pair = packed[:, i] << 8 | packed[:, i + 1]
        values[:, i] = pair >> (8 * (i + 2) - bits * (i + 1)) & (2**bits - 1)
    return values


def _without_mosaic(pixels: Picture) -> Picture:
    """Return the brightness behind a Bayer filter: weights 1, 2, 1 give every pixel R + 2G + B."""
    if pixels.ndim == 3:
        return pixels
    padded = np.pad(pixels.astype(np.float32), 1, mode="reflect")
    rows = padded[:-2] + 2 * padded[1:-1] + padded[2:]
    return (rows[:, :-2] + 2 * rows[:, 1:-1] + rows[:, 2:]) / 16


def _plain_records(file: BinaryIO, header: _SeqHeader) -> Iterator[tuple[int, int]]:
    """Yield the start and size of each whole image in an uncompressed SEQ."""
    first = 8192 if header.version >= 5 else 1024
    last = file.seek(0, os.SEEK_END) - header.image_bytes
    return ((start, header.image_bytes) for start in range(first, last + 1, header.stride))


def _compressed_records(file: BinaryIO) -> Iterator[tuple[int, int]]:
    """Yield the start and size of each image in a compressed SEQ.

    A record is its size, the image, a stamp, and in some versions eight empty bytes.
    """
    end, candidates = file.seek(0, os.SEEK_END), (1024, 8192)
    while True:
        leads = ((at, _read(file, at, 7)) for at in candidates if at + 7 <= end)
        at, lead = next(((at, lead) for at, lead in leads if lead[4:] in _IMAGE_STARTS), (0, b""))
        size = int.from_bytes(lead[:4], "little")
        if size < 8 or at + size > end:
            return
        yield at + 4, size - 4
        candidates = (at + size + 8, at + size + 16)


def _seq_stamps(file: BinaryIO, records: Ints, header: _SeqHeader) -> Floats:
    """Return the time that follows each image, or NaN where there is none."""
    stamps = np.full(len(records), np.nan)
    for number, (start, size) in enumerate(records):
        file.seek(start + size)
        seconds, milli, micro = _SEQ_STAMP.unpack(file.read(8).ljust(8, b"\0"))
        if seconds or milli or micro or not number:
            stamps[number] = seconds + 1e-3 * milli + (1e-6 * micro if header.version >= 5 else 0)
    return stamps


def _cine_stamps(file: BinaryIO, start: int, end: int, skipped: int, count: int) -> Floats | None:
    """Return the images' times from the tagged blocks between `start` and `end`, if one has them.

    Older files list the times of all recorded images, of which the first `skipped` were not saved.
    """
    while start + 8 <= end:
        size, kind = struct.unpack("<IH", _read(file, start, 6))
        if size < 8 or start + size > end:
            break
        first = skipped if kind == _ALL_TIMES else 0
        if kind in (_ALL_TIMES, _SAVED_TIMES) and 0 <= first <= size // 8 - 1 - count:
            times = np.frombuffer(_read(file, start + 8 + 8 * first, 8 * count), "<u8")
            return (times - times.min()) / 2**32  # whole seconds, and fractions of 32 bits
        start += size
    return None
