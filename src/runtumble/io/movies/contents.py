"""What a movie holds and where its scales come from, found without decoding its frames."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from runtumble.io.movies.movie import Choice, Movie
from runtumble.io.movies.open_movie import open_movie
from runtumble.io.movies.pixel_size import pixel_size_of
from runtumble.io.movies.timing import file_clock, frame_rate, header_fps, notices_on_gaps
from runtumble.io.units import PIXEL
from runtumble.messages import count_of

_UNKNOWN = "not stated"


@dataclass(frozen=True)
class Contents:
    """A description of one series of a movie, as numbers and in words."""

    summary: dict[str, int | float | None]  # ready for JSON, with None for what is unknown
    facts: list[tuple[str, str]]  # each with a title
    notices: list[str]


def contents_of(path: Path, name: str, series: int | None, labels: bool = False) -> Contents:
    """Describe the given series of a movie, or else its first."""
    series = 1 if series is None else series
    return contents_of_open(open_movie(path, name, Choice(1, 1, series, labels)), series)


def contents_of_open(movie: Movie, series: int | None = None) -> Contents:
    """Describe an open movie, which is this `series` of its file if that is known."""
    times = movie.stamps.read() if movie.stamps else np.empty(0)
    frames = movie.length if movie.exact_length and movie.length else len(times) or movie.length
    count = max(len(times), 2)
    clock = file_clock(movie, np.arange(count), np.append(times, [np.nan] * 2)[:count])
    notices: list[str] = []
    fps, rate = None, f"{_UNKNOWN}; give --fps"
    if clock.origin:
        fps, notices = frame_rate(movie, clock, None)
        notices += notices_on_gaps(clock.grid, fps)
        rate = f"{fps:.6g} frames/s, from {clock.origin}"
    (width, height), unit, size_notices = pixel_size_of(movie, None)
    size = f"{_UNKNOWN}; give --pixel-size"
    if movie.pixel_size and unit != PIXEL:
        both = f"{width:.6g}" if np.isclose(width, height) else f"{width:.6g} × {height:.6g}"
        size = f"{both} µm, from {movie.pixel_size.origin}"
    elif not movie.pixel_size:
        size_notices = size_notices[1:]  # the first only says again that there is none
    files = f", in {count_of(len(movie.files), 'file')}" if len(movie.files) > 1 else ""
    described = f"; this is number {series}" if series and movie.series > 1 else ""
    counted = "an unknown number" if frames is None else f"{frames:,}"
    return Contents(
        {
            "frames": frames and int(frames),
            "width": int(movie.width),
            "height": int(movie.height),
            "channels": int(movie.channels),
            "planes": int(movie.planes),
            "series": int(movie.series),
            "fps": fps,
            "pixel_size": None if unit == PIXEL else float(width),
        },
        [
            ("Format", f"{movie.format}{files}"),
            ("Series", f"{movie.series:,}{described}"),
            ("Frames", f"{counted} of {movie.width} × {movie.height} pixels"),
            ("Channels", f"{movie.channels:,}"),
            ("Planes", f"{movie.planes:,}"),
            ("Frame rate", rate),
            ("Time stamps", _stamps_in_words(times)),
            ("Header's rate", _header_in_words(movie)),
            ("Pixel size", size),
        ],
        [*movie.notices, *notices, *size_notices],
    )


def _stamps_in_words(times: np.ndarray) -> str:
    """Say how many stamps there are, and how far apart."""
    known = times[np.isfinite(times)]
    if len(known) < 2:
        return "none"
    least, median, most = np.quantile(np.diff(known), [0, 0.5, 1])
    apart = f"{least:.4g} to {most:.4g} s apart (median {median:.4g})"
    if f"{least:.4g}" == f"{most:.4g}":
        apart = f"{median:.4g} s apart"
    return f"{len(known):,} over {np.ptp(known):.6g} s, {apart}"


def _header_in_words(movie: Movie) -> str:
    """Say what rate the header states, and where."""
    if not (movie.rate and header_fps(movie)):
        return "none"
    return f"{movie.rate.fps:.6g} frames/s, from {movie.rate.origin}"
