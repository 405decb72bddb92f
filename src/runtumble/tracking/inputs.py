"""The tracks in a command's files, whether those are movies or a tracker's exports."""

from collections.abc import Callable, Sequence
from dataclasses import asdict
from pathlib import Path

from runtumble.aliases import Progress
from runtumble.errors import InputError
from runtumble.formats.movies.recognise import is_movie
from runtumble.formats.read import as_replicates, distinct_names, sources_of
from runtumble.tracking.options import Options, scales_of
from runtumble.tracks.table import Tracks


def read_or_track(
    files: Sequence[Path], options: Options, read: Callable[[], Tracks], progress: Progress
) -> Tracks:
    """Track the files as replicates if they are movies. If not, `read` them."""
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
    from runtumble.tracking.track import opened_movie, track_movie  # tables need no codecs

    names = distinct_names(sources_of(files))
    opened = [opened_movie(file, options, name) for file, name in zip(files, names, strict=True)]
    for movie in opened:  # a missing frame rate should not wait for the other movies
        scales_of(movie, options)
    return as_replicates([track_movie(movie, options, progress) for movie in opened])
