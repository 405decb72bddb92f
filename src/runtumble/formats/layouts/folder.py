"""A folder with one file for each track, as one film."""

import os
import re
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from runtumble.errors import InputError
from runtumble.formats import limits
from runtumble.formats.layouts.joining import join_tracks
from runtumble.formats.points import Points
from runtumble.formats.tables.roles import Choices
from runtumble.formats.tables.typed import open_parquet, parquet_parts
from runtumble.formats.trackers.recognise import has_track_column, points_of_file, points_of_table
from runtumble.words import count_of

TRACK_SUFFIXES = (
    *(".csv", ".tsv", ".txt", ".dat", ".xls", ".xlsx", ".ods", ".xml"),
    *(".npy", ".npz", ".mat", ".parquet"),
)
_NOT_DATA = re.compile(r"[._]|~\$|read.?me|licen[cs]e", re.IGNORECASE)


def files_of(folder: Path) -> list[Path]:
    """The files of a folder that may hold tracks."""
    try:
        paths = sorted(p for p in folder.iterdir() if not _NOT_DATA.match(p.name))
    except OSError as error:
        raise InputError(f"Cannot read {folder}: {error.strerror}. Check the path.") from None
    if any(path.suffix == ".parquet" for path in paths):
        return parquet_parts(folder)
    files = [p for p in paths if p.suffix.lower() in TRACK_SUFFIXES and os.path.isfile(p)]
    if not files:
        raise InputError(
            f"{folder} is a folder with no tables in it. Give the path of a file, or of a folder "
            "that has one file for each track."
        )
    limits.refuse_over(limits.FILES, len(files), "files", folder)
    limits.refuse_over(limits.FILE_BYTES, sum(map(os.path.getsize, files)), "bytes", folder)
    return files


def points_of_folder(folder: Path, choices: Choices) -> list[Points]:
    """The films in a folder's Parquet parts, or else the one film whose tracks its files are."""
    files = files_of(folder)
    if files[0].suffix == ".parquet":
        table = open_parquet(files, str(folder))
        if len(files) == 1 or "track" in choices or has_track_column(table.headings, choices):
            return points_of_table(table, choices)
    found, others = _read_each(files, lambda path: points_of_file(path, choices, lone=True))
    parts = [_one_track(films, folder) for films in found.values()]
    film = join_tracks(parts, _ids(parts, list(found)), str(folder))
    film = replace(film, format=f"{film.format}, one file for each track")
    if others:
        count = count_of(len(others), "file")
        film = film.noting(f"Left out {count} with no readable track, such as {others[0].name}.")
    return [film]


def _read_each(
    files: list[Path], read: Callable[[Path], list[Points]]
) -> tuple[dict[Path, list[Points]], list[Path]]:
    """What each file holds, and the files of another kind, such as notes, that hold no track."""
    usual = Counter(path.suffix.lower() for path in files).most_common(1)[0][0]
    found, others = {}, []
    for path in files:
        try:
            found[path] = read(path)
        except InputError as error:
            if path.suffix.lower() == usual:
                hint = " If this file is not a track, move it out of the folder." * bool(found)
                raise InputError(f"{error}{hint}") from None
            others.append(path)
    return found, others


def _one_track(films: list[Points], folder: Path) -> Points:
    points = films[0]
    if len(films) == 1 and len(points.ids) == len(points.track) > 1:  # the ids count the spots
        return replace(points, ids=points.ids[:0], track=0 * points.track)
    if len(films) > 1 or len(points.ids) > 1:
        example = folder / f"*{Path(points.name.partition(', sheet')[0]).suffix}"
        raise InputError(
            f"{points.name} holds several tracks, but a folder is read as one film with one file "
            f"for each track. If each file is a film, give the files themselves: {example}"
        )
    return points


def _ids(parts: list[Points], files: list[Path]) -> list[int | str]:
    """The files' own track ids if these tell them apart, else the files' names."""
    own = [one for part in parts for one in part.ids.tolist()]
    stems = [path.stem for path in files]
    distinct = (ids for ids in (own, stems) if len(set(map(str, ids))) == len(files))
    return list(next(distinct, [path.name for path in files]))
