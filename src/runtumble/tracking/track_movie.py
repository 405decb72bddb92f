"""From a movie to Tracks, with warnings about the tracking.

`track` is the public entry. Commands use `read_or_track`, since their files may be movies or a
tracker's exports.
"""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from runtumble.aliases import Bools, Floats, Ints, Progress
from runtumble.errors import InputError
from runtumble.io.assemble import on_grid
from runtumble.io.inputs import checksum, user_path
from runtumble.io.lengths import notices_on_speed
from runtumble.io.movies.movie import Choice, Movie
from runtumble.io.movies.open_movie import open_movie
from runtumble.io.movies.pixel_size import pixel_size_of
from runtumble.io.movies.signatures import ANY_SIZE, is_movie
from runtumble.io.movies.timing import file_clock, header_fps, require_rate
from runtumble.io.read_tracks import as_replicates, distinct_names, sources_of
from runtumble.io.units import PIXEL
from runtumble.messages import count_of
from runtumble.tracking import chains
from runtumble.tracking.appearance import Appearance, appearance_of
from runtumble.tracking.background import stretches
from runtumble.tracking.bodies import lengths_of
from runtumble.tracking.clip import clip_of
from runtumble.tracking.detect import THRESHOLD, SpotDetections, detect_spots, given_appearance
from runtumble.tracking.follow import LinkedCells, follow, longest_gap
from runtumble.tracking.labels import detect_labels, note_if_labels
from runtumble.tracking.link import FrameTimes, link
from runtumble.tracking.preview import clock_of, snapshot_of
from runtumble.tracking.scales import TrackingOptions
from runtumble.tracking.spots import WIDTH_PER_SD, Spots
from runtumble.tracking.timeline import FrameLog, Timeline, in_frames, logged, timeline_of
from runtumble.tracking.trials import (
    MOST_LOST,
    BetterAppearance,
    Problem,
    better_appearance,
    follows_marks,
    problem_of,
    problem_with_options,
)
from runtumble.tracks.geometry import track_quantiles
from runtumble.tracks.table import Source, TrackingMetadata, Tracks, offsets_of

USUAL_FPS = 30.0

# A stretch without tracks is reported from this share of the movie and this many frames, if its
# chance is under e to the minus this.
_EMPTY_SHARE, _LEAST_EMPTY, _EMPTY_RARITY = 0.05, 10, 3.0
_STILL = 0.2  # of a brisk step: a shorter one is no movement

_NOTHING_MOVES = (
    "Nothing was seen to move, so the clearest still objects were taken for cells, though they may "
    "be dirt. If you do see cells swim, they are too faint: give --cells dark or bright, "
    "--cell-size, and a lower --threshold."
)


class TrackedMovie(NamedTuple):
    """A movie's tracks, as they are analysed and as they are drawn on it."""

    tracks: Tracks
    in_movie: Tracks  # in pixels, at the movie's own frame numbers


class _Attempt(NamedTuple):
    """What came of tracking a whole movie with one appearance."""

    found: SpotDetections
    timeline: Timeline
    followed: LinkedCells


def track(
    movie: str | os.PathLike[str] | ArrayLike,
    *,
    fps: float | None = None,
    pixel_size: float | None = None,
    cells: str | None = None,
    cell_size: float | None = None,
    threshold: float | None = None,
    max_step: float | None = None,
    channel: int | None = None,
    plane: int | None = None,
    series: int | None = None,
    labels: bool = False,
    progress: Progress | None = None,
) -> Tracks:
    """Find the cells in a movie and follow them. What is not given is found from the movie.

    Parameters
    ----------
    movie : path or array_like
        The path of a microscope's file, a video, or a folder of numbered images. Or an array
        of (frames, rows, columns), perhaps with colours on a last axis.
    fps : float, optional
        The camera's frames per second. It is needed where the file does not state it. It sets the
        scale of time, but frames that the file's time stamps show to be missing stay gaps.
    pixel_size : float, optional
        µm per pixel, which is its height if pixels are not square. Without it, and if the file
        states none, lengths stay in pixels.
    cells : {"dark", "bright"}, optional
        How the cells look against the background.
    cell_size : float, optional
        A cell's width in pixels, at half its contrast.
    threshold : float, optional
        The least contrast of a cell, as a multiple of the noise.
    max_step : float, optional
        The farthest that a cell moves between frames, in pixels.
    channel : int, optional
        Which of several channels or colours to track, from 1.
    plane : int, optional
        Which of several z planes to track, from 1.
    series : int, optional
        Which of several recordings or stage positions in the file to track, from 1.
    labels : bool, default False
        The images are segmentation labels, as from Omnipose or Cellpose, and not pictures of cells.
    progress : callable, optional
        It is called with a stage's name, the work done, and the total or None.

    Returns
    -------
    Tracks
        The first pixel's centre is (0, 0), x runs along a row, and the first frame is at t = 0.
        Objects that do not swim are among the tracks if they look like the cells that do. Any
        warnings are in `notices`.

    Raises
    ------
    InputError
        If the movie is unreadable or ambiguous, its frame rate is unknown, an option is out of
        range, or no cell is found in it.

    Examples
    --------
    One simulated bright cell moves 3 pixels a frame along a row, which is 15 µm/s.

    >>> import runtumble as rt
    >>> import numpy as np
    >>> frame, y, x = np.mgrid[:30, :48, :128]
    >>> movie = np.exp(-((x - 20 - 3 * frame) ** 2 + (y - 24) ** 2) / 8)
    >>> tracks = rt.track(movie, fps=10, pixel_size=0.5)
    >>> print(tracks.n_tracks, tracks.n_points)
    1 30
    >>> round(float(np.diff(tracks.positions[:, 0]).mean() * tracks.fps))
    15
    """
    options = TrackingOptions.among(locals())
    return as_replicates([track_movie(opened_movie(movie, options), options, progress)])


def opened_movie(source: Any, options: TrackingOptions, name: str | None = None) -> Movie:
    """Open a path or an array as a movie, which is named after its file unless `name` is given."""
    if isinstance(source, str | os.PathLike):
        source = user_path(source)
        name = name or Path(os.path.abspath(source)).name
    choice = Choice(options.channel, options.plane, options.series, bool(options.labels))
    return open_movie(source, name or "The array", choice)


def track_movie(movie: Movie, options: TrackingOptions, progress: Progress | None = None) -> Tracks:
    """Detect, link and clean up the spots of an open movie, and return them as Tracks."""
    return tracked_movie(movie, options, progress).tracks


def tracked_movie(
    movie: Movie, options: TrackingOptions, progress: Progress | None = None
) -> TrackedMovie:
    """Track an open movie, and return the tracks both as measured and as they lie in its frames."""
    report = progress or (lambda stage, done, total: None)
    require_rate(movie, options.fps)
    pixel, unit, size_notices = pixel_size_of(movie, options.pixel_size)
    with ThreadPoolExecutor(1) as background:
        sha256 = background.submit(checksum, movie.files, ANY_SIZE) if movie.files else None
        watched, log = logged(movie)
        attempt, better = _best_attempt(watched, movie, log, options, report)
    found, timeline, followed = attempt
    grid, fps = timeline.grid, timeline.fps
    source = Source(movie.name, movie.format, sha256.result() if sha256 else None)
    linked, order = _tracks(followed.spots, followed.following, fps, source)
    if not linked.n_tracks:
        raise _no_cells_error(movie.name)
    lengths = lengths_of(followed.spots.sds[order], None if options.labels else found.appearance)
    # A cell that points out of the plane looks shorter than it is.
    lengths = track_quantiles(linked, lengths, np.ones(len(order), dtype=bool), 0.75)
    lengths = np.round(lengths * np.sqrt(np.prod(pixel)), 2)
    source = replace(source, cell_lengths=dict(enumerate(lengths.tolist())))
    linked, is_moving = replace(linked, sources=(source,)), order < followed.moving
    flipped = np.isin(timeline.numbers, found.flipped)
    problem = problem_of(found, followed, options, better)
    still_cells = int(np.count_nonzero(~is_moving[linked.offsets[:-1]]))
    settings = _settings_of(movie, options, attempt, problem, len(log.numbers), still_cells)

    in_movie = replace(linked, frame=timeline.numbers[linked.frame])
    shown = max(int(np.searchsorted(timeline.numbers, found.shown.number, side="right")) - 1, 0)
    picture = found.shown._replace(number=int(timeline.numbers[shown]))
    still = snapshot_of(picture, in_movie, followed.dirt.xy, followed.blinking)
    still["frame"] = round(float(grid.place[shown]))
    still["clock"] = clock_of(timeline.numbers, grid.place)
    still["clip"] = clip_of(movie, log.opening, linked, timeline, settings)
    still["pixel"] = list(pixel)  # its width and height, in the unit of the tracks
    place = grid.place[linked.frame]
    tracks = replace(linked, t=place / fps, positions=linked.positions * pixel, length_unit=unit)
    if grid.regular:
        tracks = replace(tracks, frame=place.astype(np.int64))
    else:
        tracks = on_grid(tracks, place.astype(float))
        tracks = replace(tracks, t=tracks.frame / fps)
    notices = (
        *movie.notices,
        *timeline.notices,
        *size_notices,
        *notices_on_speed(tracks),
        *_notices_on_flips(linked.select(is_moving), timeline, flipped, found.appearance.sign),
        *(
            _notices_on_empty_stretches(linked.select(is_moving), timeline, bool(options.labels))
            if followed.basis in ("swimming", "labels") or timeline.blank.any()
            else ()
        ),
        *([_NOTHING_MOVES] if followed.basis == "none" else ()),
        *([problem.warning] if problem else ()),
    )
    given = {"fps": options.fps, "pixel_size": options.pixel_size}
    tracks = replace(
        tracks,
        notices=notices,
        options={key: float(value) for key, value in given.items() if value},
        movies=(TrackingMetadata(settings, still),),
    )
    return TrackedMovie(tracks, in_movie)


def _settings_of(
    movie: Movie,
    options: TrackingOptions,
    attempt: _Attempt,
    problem: Problem | None,
    frames: int,
    still_cells: int,
) -> dict[str, Any]:
    """Return what was given and found for a movie, as `input.tracking` of summary.json has it."""
    found, timeline, followed = attempt
    shape, grid, fps = found.shown.pixels.shape, timeline.grid, timeline.fps
    pixel, unit, _ = pixel_size_of(movie, options.pixel_size)
    return {
        "name": movie.name,
        "frames": frames,
        "width": shape[1],
        "height": shape[0],
        "fps": fps,
        "pixel_size": None if unit == PIXEL else float(options.pixel_size or pixel[0]),
        "pixel_aspect": round(pixel[0] / pixel[1], 6),
        "cells": "dark" if found.appearance.sign < 0 else "bright",
        "cell_size": round(WIDTH_PER_SD * found.appearance.sd, 2),
        "threshold": float(options.threshold or THRESHOLD),
        "max_step": round(float(followed.motion.reach), 1),
        "longest_gap": longest_gap(fps),
        "channel": options.channel and int(options.channel),
        "plane": options.plane and int(options.plane),
        "series": options.series and int(options.series),
        "labels": bool(options.labels),
        "given": [name for name, value in asdict(options).items() if value is not None],
        "spots": len(followed.spots.frame),
        "contrast": round(found.contrast, 1),
        "cut_share": round(followed.lost, 3),
        "still_cells": still_cells,
        "dirt": len(followed.dirt.frame),
        "likeness": followed.basis,
        "hot_pixels": found.hot_pixels,
        "blinking_regions": len(followed.blinking),
        "flipped_frames": int(np.isin(timeline.numbers, found.flipped).sum()),
        "problem": problem and {"cause": problem.cause, "misfit": problem.misfit},
        "repeated_frames": frames - len(timeline.numbers),
        "resampled": not grid.regular,
    }


def _best_attempt(
    watched: Movie, movie: Movie, log: FrameLog, options: TrackingOptions, progress: Progress
) -> tuple[_Attempt, BetterAppearance | None]:
    """Track the movie, and track it again if another appearance does better or if nothing moves.

    Any better appearance is returned too, since the options may forbid it. `watched` is the same
    movie, which fills the `log` as it is read.
    """
    rate = _rough_rate(movie, options.fps)

    def attempt(appearance: Appearance | None = None) -> _Attempt | None:
        if options.labels:
            return linked(detect_labels(watched, rate, options, progress))
        found = detect_spots(watched, rate, options, progress, appearance)
        if found:
            note_if_labels(movie, found.shown.pixels)
        return found and linked(found)

    def linked(found: SpotDetections) -> _Attempt:
        step_lengths = partial(_step_lengths, found.spots, found.shown.pixels.shape)
        # Where nothing moves, a frame that is like the one before is no sign of a repeat.
        movers = found.spots if found.appearance.moving else found.spots.take(slice(0))
        timeline = timeline_of(movie, log, movers, options.fps, step_lengths)
        clock = _frame_times(timeline)
        followed = follow(found, timeline.numbers, clock, timeline.fps, options, progress)
        return _Attempt(found, timeline, followed)

    best, better = attempt(), None
    if best and options.labels:
        return best, None
    used = best.found.appearance if best else None
    moves = best and best.followed.basis != "none"
    if not (best and moves) or best.followed.lost > MOST_LOST or best.found.appearance.doubtful:
        progress("Trying other settings", 0, None)
        better = better_appearance(movie, rate, options, used)
        if better and not better.overrides:
            best = attempt(better.appearance)
    if best and best.followed.basis != "none":
        if not follows_marks(movie, rate, best.found, best.followed):
            return best, better
        better = None
    if better and better.overrides:
        _, cause, remedy = problem_with_options(better)
        raise InputError(f"No moving cells were found in {movie.name}, since {cause}. {remedy}")
    if not any(log.changes):
        raise InputError(
            f"No moving cells were found in {movie.name}: its frames are all the same."
        )
    still = appearance_of(next(stretches(movie, rate)), *given_appearance(options), moving=False)
    if not (best := still and attempt(still)):
        raise _no_cells_error(movie.name)
    return best, None


def _frame_times(timeline: Timeline) -> FrameTimes:
    """Return the times of the frames, in units of the camera's shortest usual interval."""
    grid = timeline.grid
    per_frame = grid.interval / min((grid.interval, *grid.others))
    slowest = max((grid.interval, *grid.others)) / grid.interval
    longest = max(longest_gap(timeline.fps) + 1.5, 2 * slowest)
    return FrameTimes(per_frame * grid.place.astype(float), per_frame * longest)


def _no_cells_error(name: str) -> InputError:
    return InputError(
        f"No moving cells were found in {name}, nor still ones. If you see some, they are too "
        "faint or too crowded to stand out: give --cells dark or bright, --cell-size, and a lower "
        "--threshold."
    )


def read_or_track(
    files: Sequence[Path], options: TrackingOptions, read: Callable[[], Tracks], progress: Progress
) -> Tracks:
    """Track the files as replicates if they are movies, and otherwise call `read`."""
    movies = [file for file in files if is_movie(file)]
    if not movies:
        for name, value in asdict(options).items():
            if value is not None and name not in ("fps", "pixel_size"):
                raise InputError(
                    f"--{name.replace('_', '-')} is for movies, and {files[0]} is not one."
                )
        progress("Reading the tracks", 0, None)
        return read()
    if others := [file for file in files if file not in movies]:
        raise InputError(
            f"{movies[0]} is a movie and {others[0]} is not, so they cannot be replicates. Track "
            "the movie first, with `runtumble track`."
        )

    names = distinct_names(sources_of(files))
    opened = [opened_movie(file, options, name) for file, name in zip(files, names, strict=True)]
    for movie in opened:  # a missing frame rate should not wait for the other movies
        require_rate(movie, options.fps)
    return as_replicates([track_movie(movie, options, progress) for movie in opened])


def _rough_rate(movie: Movie, given: float | None) -> float:
    """Return a frame rate that is good enough to choose how many frames share a background."""
    if given or not movie.stamps or (movie.rate and movie.rate.playback):
        return given or header_fps(movie) or USUAL_FPS
    times = movie.stamps.read()
    clock = file_clock(movie, np.arange(len(times)), times) if len(times) > 1 else None
    if not (clock and clock.origin):  # so the user need not wait to hear of it
        require_rate(replace(movie, stamps=None), None)
    return 1 / clock.grid.interval if clock else USUAL_FPS


def _step_lengths(spots: Spots, shape: tuple[int, ...], numbers: Ints) -> Floats:
    """Return the cells' mean step from each of these frames onward, or NaN if most are lost."""
    spots = in_frames(spots, numbers)
    following, _ = link(spots, shape, None, lambda stage, done, total: None)
    source = np.flatnonzero((following >= 0) & chains.in_long_chains(following))
    lengths = np.hypot(*(spots.xy[following[source]] - spots.xy[source]).T)
    total, count = (np.bincount(spots.frame[source], w, len(numbers) - 1) for w in (lengths, None))
    return np.where(count > 0.5 * np.median(count), total / np.maximum(count, 1), np.nan)


def _notices_on_flips(linked: Tracks, timeline: Timeline, flipped: Bools, sign: int) -> list[str]:
    """Return a notice if cells were followed with both polarities."""
    tracked = np.bincount(linked.frame, minlength=len(flipped)) > 0
    if min((tracked & flipped).sum(), (tracked & ~flipped).sum()) < _LEAST_EMPTY:
        return []
    frames = np.flatnonzero(tracked)
    first = flipped[frames[0]]
    change = timeline.grid.place[frames[np.argmax(flipped[frames] != first)]] / timeline.fps
    before, after = ("dark", "bright") if (sign < 0) != first else ("bright", "dark")
    return [
        f"The cells turn from {before} to {after} at about {change:.3g} s, as when the focus "
        "drifts. They were followed both ways, but not while they had no contrast."
    ]


def _notices_on_empty_stretches(linked: Tracks, timeline: Timeline, labels: bool) -> list[str]:
    """Return a notice if the cells are lost for a part of the movie.

    `linked` counts the timeline's frames. Where cells are few, a wait for the next is no loss.
    """
    if not linked.n_tracks:
        return []
    counts = np.bincount(linked.frame, minlength=len(timeline.numbers))
    # What is left of a frozen or faded picture may make tracks that go nowhere.
    moves = np.hypot(*np.diff(linked.positions, axis=0).T)[np.diff(linked.track_index) == 0]
    frames = linked.frame[1:][np.diff(linked.track_index) == 0]
    moving = np.bincount(frames[moves > _STILL * np.quantile(moves, 0.75)], minlength=len(counts))
    empty = np.append(counts[0] == 0, moving[1:] == 0)
    starts, stops = np.flatnonzero(np.diff(empty, prepend=False, append=False)).reshape(-1, 2).T
    blanks = np.append(0, np.cumsum(timeline.blank & (not labels)))
    blank = blanks[stops] - blanks[starts] > np.maximum((stops - starts) / 2, 1)
    # Cells come and go by chance, and leave so long a wait about this rarely.
    arrivals = np.count_nonzero(np.diff(linked.offsets) >= _LEAST_EMPTY) / max((~empty).sum(), 1)
    rarity = counts[~empty].mean() + arrivals * (stops - starts) if not empty.all() else 0
    long = stops - starts >= max(_LEAST_EMPTY, _EMPTY_SHARE * len(counts))
    lost = np.flatnonzero(blank | (long & (rarity > _EMPTY_RARITY)))
    if not len(lost):
        return []
    worst = lost[(stops - starts)[lost].argmax()]
    start, end = timeline.grid.place[[starts[worst], stops[worst] - 1]] / timeline.fps
    others = f" (and in {count_of(len(lost) - 1, 'shorter part')})" if len(lost) > 1 else ""
    cause = "The cells may have faded, stopped or left the focus; `track --video` shows them."
    if blank[worst]:
        cause = "The frames there are blank, as when a file was not copied or saved in full."
    return [
        f"No moving cell was tracked from {max(start, 0):.3g} s to {end:.3g} s{others}, which is "
        f"{(stops - starts)[lost].sum() / len(counts):.0%} of the movie. {cause}"
    ]


def _tracks(spots: Spots, following: Ints, fps: float, source: Source) -> tuple[Tracks, Ints]:
    """Return the long chains as tracks in pixels, numbered from 0, and the spot of each point."""
    kept = np.flatnonzero(chains.in_long_chains(following))
    labels = chains.labels_of(following)[kept]
    order = kept[np.argsort(labels, kind="stable")]
    counts = np.unique(labels, return_counts=True)[1]
    tracks = Tracks(
        ids=np.arange(len(counts)),
        offsets=offsets_of(counts),
        frame=spots.frame[order],
        t=spots.frame[order] / fps,
        positions=spots.xy[order],
        fps=fps,
        sources=(source,),
        source_index=np.zeros(len(counts), dtype=np.int64),
        length_unit=PIXEL,
    )
    return tracks, order
