"""What every reader of movies gives, and the checks that their frames share.

A reader only reports what its file says: the frames, their time stamps, the header's frame rate and
the pixel's size. Which of these to believe is decided elsewhere, alike for every format.
"""

import math
from collections.abc import Callable, Generator
from contextlib import closing, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from runtumble.aliases import Floats
from runtumble.errors import InputError
from runtumble.io.limits import refuse_over
from runtumble.messages import count_of

MAX_PIXELS = 2**25  # in one frame
MAX_FRAMES = 1_000_000
LEAST_SIDE = 16
LEAST_FRAMES = 5  # with fewer, nothing tells the background from the cells

Picture: TypeAlias = NDArray[Any]


class Frame(NamedTuple):
    """One picture of a movie, with its place in the file and its time stamp."""

    number: int  # from 0; it skips the frames that the file lists but does not hold
    pixels: Picture  # rows by columns; a reader may leave colours on a last axis
    time: float | None = None  # s, from any origin


Frames: TypeAlias = Generator[Frame, None, None]


class Stamps(NamedTuple):
    """The time stamps of a movie's frames, which can be listed without decoding any picture."""

    origin: str  # completes "the time stamps come from ...", such as "each plane's DeltaT"
    read: Callable[[], Floats]  # s from any origin, by frame number, with NaN where there is none


class Rate(NamedTuple):
    """The frame rate that a header states."""

    fps: float
    origin: str  # such as "ImageJ's frame interval"
    playback: bool = False  # it may be only the speed at which to play the movie


class PixelSize(NamedTuple):
    """The size of a pixel as a file states it, in µm, however unlikely that is."""

    width: float
    height: float
    origin: str  # such as "OME's PhysicalSizeX and PhysicalSizeY"


class Choice(NamedTuple):
    """Which of a file's channels, z planes and series to read, each counted from 1."""

    channel: int | None = None
    plane: int | None = None
    series: int | None = None
    labels: bool = False  # the values are segmentation labels, so a palette must not be applied

    def require_only_one(self, name: str, *kinds: str) -> None:
        """Raise if a second "channel", "plane" or "series" is chosen, where a file has one."""
        for kind in kinds:
            chosen(name, kind, getattr(self, kind), 1)


class DamageError(Exception):
    """A reader can go no further. The frames before this one are sound."""


@dataclass(frozen=True, eq=False)
class Movie:
    """One channel and plane of one series, which can be read from its start any number of times."""

    name: str
    format: str
    # It opens the file afresh, and may be run on any one thread. It starts at the frame with the
    # given number, or earlier if the format cannot skip there.
    decode: Callable[[int], Frames]
    width: int
    height: int
    length: int | None = None  # the frames that the header promises, which may be wrong
    channels: int = 1  # as are the next two, the number in the file
    planes: int = 1
    series: int = 1
    stamps: Stamps | None = None
    rate: Rate | None = None
    pixel_size: PixelSize | None = None
    pixel_aspect: float = 1.0  # a pixel's width over its height, where only its shape is stated
    colour: int | None = None  # which one to read, from 1; None is their mean
    files: tuple[Path, ...] = ()  # all that hold the movie
    notices: list[str] = field(default_factory=list)  # reading adds to them
    exact_length: bool = True  # else `length` is a guide, and the reader checks for an early end

    def frames(self) -> Frames:
        """Yield the frames in order, as uint8, uint16 or float32 greys, with their time stamps.

        A damaged movie ends early, and adds a notice.
        """
        count, end, shape, damage, times = 0, 0, None, None, None
        try:
            with closing(self.decode(0)) as decoded:
                for number, picture, time in decoded:
                    shape = shape or picture.shape[:2]
                    if picture.shape[:2] != shape:
                        raise InputError(
                            f"{self.name}: frame {number + 1:,} is {_size(picture.shape)}, but "
                            f"the first is {_size(shape)}. All frames must be of one size."
                        )
                    check_size(self.name, shape[0], shape[1], number + 1)
                    if time is None and self.stamps:
                        times = self.stamps.read() if times is None else times
                        if number < len(times) and math.isfinite(times[number]):
                            time = float(times[number])
                    if number and not count:
                        self.note(
                            f"The movie lacks {count_of(number, 'frame')} at its start, so t = 0 "
                            "is the first that it holds."
                        )
                    count, end = count + 1, number + 1
                    yield Frame(number, self._grey(picture), time)
        except DamageError as error:
            damage = str(error)
        self._check_end(count, end, damage)

    def frames_from(self, first: int) -> Frames:
        """Yield the frames from this number on, or from before it, to show and not to measure.

        They end early at any damage, which only a pass through `frames` reports.
        """
        with suppress(DamageError), closing(self.decode(first)) as decoded:
            for number, picture, time in decoded:
                if picture.shape[:2] != (self.height, self.width):
                    return
                yield Frame(number, self._grey(picture), time)

    def note(self, notice: str) -> None:
        """Add a notice, unless an earlier pass through the movie gave it."""
        if notice not in self.notices:
            self.notices.append(notice)

    def _check_end(self, count: int, end: int, damage: str | None) -> None:
        """Raise if too few frames were read, and add a notice if the movie ended early."""
        frames = count_of(count, "frame")
        if count < LEAST_FRAMES and damage:
            raise InputError(
                f"{self.name} is damaged: {frames} could be read ({damage}). Copy or save it again."
            )
        if count < LEAST_FRAMES:
            raise InputError(
                f"{self.name} has {frames}, and tracking needs {LEAST_FRAMES} or more. Give a "
                "whole movie, or the folder that holds its numbered images."
            )
        if damage:
            self.note(
                f"The movie is damaged after {frames} ({damage}), so the rest was not tracked. "
                "Copy or save it again."
            )
        elif self.exact_length and self.length and end > self.length:
            self.note(
                f"The file holds {end:,} frames, though its header describes {self.length:,}. All "
                "were taken for one recording; if they are several, save each by itself."
            )
        elif self.exact_length and self.length and end < self.length:
            self.note(
                f"The movie ends after {count_of(end, 'frame')}, though its header promises "
                f"{self.length:,}. The recording was stopped early, or the file was cut short; if "
                "so, copy or save it again."
            )

    def _grey(self, picture: Picture) -> Picture:
        """Return the chosen colour or the mean of all, as uint8, uint16 or float32."""
        if picture.dtype.kind not in "buif":
            raise InputError(f"{self.name} holds {picture.dtype} values, and not brightnesses.")
        if picture.ndim == 3:
            picture = picture[..., : 3 if picture.shape[2] >= 3 else 1]  # without transparency
        if self.colour:
            colours = picture.shape[2] if picture.ndim == 3 else 1
            index = chosen(self.name, "channel", self.colour, colours)
            picture = picture[..., index] if picture.ndim == 3 else picture
        elif picture.ndim == 3:
            picture = _mean_colour(picture)
        if picture.dtype.kind == "u" and picture.itemsize <= 2:
            return np.require(picture, picture.dtype.newbyteorder("="), ["C", "W"])
        with np.errstate(over="ignore"):
            picture = np.require(picture, np.float32, ["C", "W"])
        if not np.isfinite(picture).all():
            raise InputError(f"{self.name} has pixels that are NaN or infinite. Set them to 0.")
        return picture


def check_size(name: str, height: int, width: int, frames: int = 0) -> None:
    """Raise if a movie is beyond the limits. Readers ask before they decode anything."""
    refuse_over(MAX_PIXELS, height * width, "pixels in a frame", name)
    refuse_over(MAX_FRAMES, frames, "frames", name)
    if min(height, width) < LEAST_SIDE:
        raise InputError(
            f"{name} has frames of {_size((height, width))}, and tracking needs {LEAST_SIDE} or "
            "more each way."
        )


def chosen(name: str, what: str, given: int | None, count: int) -> int:
    """Return the index of the "channel", "plane" or "series" to read, out of `count`."""
    counted = f"{count:,} series" if what == "series" else count_of(count, what)
    if given is None and count > 1:
        holds = {
            "plane": f"is a z-stack of {counted}",
            "series": f"holds {counted}, such as stage positions",
        }.get(what, f"has {counted}")
        raise InputError(
            f"{name} {holds}. Choose the one to track with --{what}, from 1 to {count}."
        )
    if given is not None and given > count:
        raise InputError(f"{name} has {counted}, so there is no {what} {given}.")
    return (given or 1) - 1


def damaged(name: str, kind: str) -> InputError:
    """Return the error for a file that cannot be opened as the format `kind` at all."""
    return InputError(
        f"{name} is damaged or cut short, and cannot be opened as {kind}. Copy or save it again."
    )


def positive(value: Any) -> float | None:
    """Return a header's value as a number, or None unless it is positive and finite."""
    try:
        number = float(value)
    except (TypeError, ValueError):
        return None
    return number if 0 < number < math.inf else None


def _mean_colour(picture: Picture) -> Picture:
    """Return the mean of the colours on the last axis."""
    total = picture[..., 0].astype(np.float32)
    for index in range(1, picture.shape[2]):  # far faster than a mean along the short axis
        total += picture[..., index]
    return total / np.float32(picture.shape[2])


def _size(shape: tuple[int, ...]) -> str:
    return f"{shape[1]} × {shape[0]} pixels"
