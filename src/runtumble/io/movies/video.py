"""AVI, MP4, QuickTime and Matroska, through PyAV."""

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import av
import numpy as np

from runtumble._jit.threads import thread_count
from runtumble.aliases import Floats
from runtumble.errors import InputError
from runtumble.io.inputs import opened
from runtumble.io.movies.movie import (
    MAX_PIXELS,
    Choice,
    DamageError,
    Frame,
    Frames,
    Movie,
    Picture,
    Rate,
    Stamps,
    check_size,
    damaged,
    positive,
)
from runtumble.io.movies.signatures import ANY_SIZE

_DEMUXERS = {"AVI": "avi", "MP4": "mov", "Matroska": "matroska"}
_MOST_THREADS = 6  # for decoding; each holds frames of its own
_REORDERED = 16  # frames, the most by which a codec stores one out of order
_LEAST_BYTES = 8  # that a frame takes in a file
_MOST_SCANNED_BYTES = 2**28  # the stamps of a larger video are listed from its index, if it has one
# Before version 19, PyAV refuses a file whose title is not UTF-8, such as a Latin-1 "µm".
_ANY_TITLE: dict[str, Any] = (
    {"metadata_errors": "replace"} if int(av.__version__.partition(".")[0]) < 19 else {}
)


def open_avi(path: Path, name: str, choice: Choice) -> Movie:
    """Open an AVI video."""
    return _open_video(path, "AVI", name, choice)


def open_mp4(path: Path, name: str, choice: Choice) -> Movie:
    """Open an MP4 or QuickTime video."""
    return _open_video(path, "MP4", name, choice)


def open_matroska(path: Path, name: str, choice: Choice) -> Movie:
    """Open a Matroska or WebM video."""
    return _open_video(path, "Matroska", name, choice)


def _open_video(path: Path, kind: str, name: str, choice: Choice) -> Movie:
    """Open a video whose container is `kind`."""
    choice.require_only_one(name, "series", "plane")
    with _stream(path, kind, name) as stream:
        # A count that the file is too small to hold is no reason to refuse it.
        length = stream.frames if 0 < stream.frames * _LEAST_BYTES < path.stat().st_size else None
        width, height = stream.codec_context.width, stream.codec_context.height
        if height:
            check_size(name, height, width, length or 0)
        # Dropped frames lower the mean rate, which is otherwise the more exact.
        mean, usual = positive(stream.average_rate), positive(stream.guessed_rate)
        fps = usual if mean and usual and usual > 1.002 * mean else mean or usual
        aspect = positive(stream.sample_aspect_ratio) or 1.0
        promised = _promised_end(stream) if length or kind == "Matroska" else None

    def decode(first: int = 0) -> Frames:
        last, shown_for, longest = math.nan, 0.0, 1 / (fps or math.inf)
        with _stream(path, kind, name) as stream:
            for number, frame in _numbered(stream, kind, stamps() if first else None, first):
                # An AVI has no times of display, so those of reordered frames come out shuffled.
                stamp = frame.dts if kind == "AVI" else frame.pts
                time = math.nan if stamp is None else float(stamp * stream.time_base)
                shown_for = float((getattr(frame, "duration", 0) or 0) * stream.time_base)
                longest = max(longest, min(time - last, 1.0))
                last = last + longest if stamp is None else time
                yield Frame(number, _picture(frame, choice.channel is not None), time)
        if promised and not first and last + shown_for + 2.5 * longest < promised:
            movie.note(
                f"The movie ends after {last:.3g} s, though its header promises {promised:.3g} s. "
                "It may have been cut short; if so, copy or save it again."
            )

    @cache
    def stamps() -> Floats:
        with _stream(path, kind, name) as stream:
            return _stamps(stream, kind, path.stat().st_size)

    movie = Movie(
        name,
        kind,
        decode,
        width,
        height,
        length,
        stamps=Stamps("the video's frames", stamps),
        rate=Rate(fps, "the video's header", playback=True) if fps else None,
        pixel_aspect=aspect,
        colour=choice.channel,
        files=(path,),
        exact_length=False,
    )
    return movie


@contextmanager
def _stream(path: Path, kind: str, name: str) -> Iterator[Any]:
    """Yield the first video stream.

    FFmpeg gets an open file, a fixed format and no protocol. Left to itself it would take a name
    for an address, or a file for a playlist, and open whatever they point to.
    """
    options = {"protocol_whitelist": "none", "max_pixels": str(2 * MAX_PIXELS)}
    with opened(path, ANY_SIZE) as file:
        try:
            container = av.open(file, "r", format=_DEMUXERS[kind], options=options, **_ANY_TITLE)
        except (av.FFmpegError, OSError, ValueError):
            raise damaged(name, kind) from None
        with container:
            streams = container.streams.video
            if not streams or streams[0].codec_context is None:
                raise InputError(f"{name} holds no video that can be decoded. Export it as TIFF.")
            yield streams[0]


def _promised_end(stream: Any) -> float | None:
    """Return the time at which the header says that the video ends, in s."""
    container = stream.container
    if container.format.name == "avi":  # whose duration FFmpeg shortens to fit a cut file
        return float(stream.frames * stream.time_base)
    if stream.duration:
        return float(((stream.start_time or 0) + stream.duration) * stream.time_base)
    if tag := re.fullmatch(r"(\d+):(\d+):(\d+\.?\d*)", stream.metadata.get("DURATION", "")):
        return 3600 * int(tag[1]) + 60 * int(tag[2]) + float(tag[3])
    # The file's own duration may be that of its sound.
    alone = len(container.streams) == 1
    return container.duration / av.time_base if alone and container.duration else None


def _stamps(stream: Any, kind: str, size: int) -> Floats:
    """Return the frames' times in s, in the order of display, without decoding any."""
    index = getattr(stream, "index_entries", ())
    # An index has the times of decoding. Those of an MP4 that reorders frames precede the display.
    is_indexed = kind == "AVI" or (kind == "MP4" and not stream.codec_context.has_b_frames)
    if is_indexed and size > _MOST_SCANNED_BYTES and len(index) > 1:
        stamps = [entry.timestamp for entry in index if entry.size and not entry.is_discard]
    else:
        stamps = []
        with suppress(av.FFmpegError):  # decoding will report the damage
            for packet in stream.container.demux(stream):
                stamp = packet.dts if kind == "AVI" else packet.pts
                if packet.size and stamp is not None and not packet.is_discard:
                    stamps.append(stamp)
    return np.sort(stamps) * float(stream.time_base)


def _numbered(
    stream: Any, kind: str, stamps: Floats | None, first: int
) -> Iterator[tuple[int, Any]]:
    """Yield each frame with its number, from the key frame before `first` if stamps identify it."""
    # An AVI stamps frames in the order of decoding, which is not that of display if it reorders.
    reordered = kind == "AVI" and stream.codec_context.has_b_frames
    if stamps is None or reordered or first >= len(stamps) or not np.diff(stamps).all():
        yield from enumerate(_decoded(stream))
        return
    ticks = np.rint(stamps / float(stream.time_base))
    # A key frame may be shown after frames that follow it in the file, which are then lost.
    for start in (first, max(first - _REORDERED, 0), 0):
        try:
            stream.container.seek(int(ticks[start]), stream=stream)
        except av.FFmpegError as error:
            raise DamageError("its index is unusable") from error
        numbered = (
            (int(np.searchsorted(ticks, stamp)), frame)
            for frame in _decoded(stream)
            if (stamp := frame.dts if kind == "AVI" else frame.pts) is not None
        )
        if (found := next(numbered, None)) and found[0] <= first:
            yield found
            yield from numbered
            return


def _decoded(stream: Any) -> Iterator[Any]:
    """Yield the stream's frames, and raise a DamageError at the first damaged one."""
    # Each thread waits for the frames that its own refer to, so spare ones keep the cores busy.
    threads = thread_count()
    if not stream.codec_context.is_open:
        stream.codec_context.thread_type = "AUTO"
        stream.codec_context.thread_count = 1 if threads == 1 else min(2 * threads, _MOST_THREADS)
    try:
        for packet in stream.container.demux(stream):
            if packet.is_corrupt:
                yield from stream.decode(None)
                raise DamageError("a frame is cut short")
            for frame in packet.decode():
                # The decoder hides a hole with parts of other frames, which would move the cells.
                if frame.is_corrupt:
                    raise DamageError("a frame is corrupt")
                yield frame
    except av.FFmpegError as error:
        raise DamageError("a frame cannot be decoded") from error


def _picture(frame: Any, in_colour: bool) -> Picture:
    """Return a decoded frame as an array, in grey unless a colour is wanted."""
    layout = frame.format
    deep = layout.components[0].bits > 8
    if in_colour:
        return frame.to_ndarray(format="rgb48le" if deep else "rgb24")
    if deep or not (layout.name.startswith("yuv") and layout.is_planar):
        return frame.to_ndarray(format="gray16le" if deep else "gray").copy()
    luma = frame.planes[0]  # already grey, so no conversion is needed
    if luma.line_size < 0:  # stored from the bottom up
        return frame.to_ndarray(format="gray").copy()
    rows = np.frombuffer(luma, np.uint8, luma.line_size * frame.height)
    return rows.reshape(frame.height, -1)[:, : frame.width].copy()
