"""Drafting a sample sheet from the names of folders and files, for the user to check."""

import codecs
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from runtumble.analysis.storage import SUMMARY
from runtumble.errors import InputError
from runtumble.experiments.sheet_options import Options, checked
from runtumble.io.libraries import is_zarr
from runtumble.io.movies.signatures import IMAGES, is_movie
from runtumble.io.outputs import LEDGER, csv_bytes, publish
from runtumble.io.trackers.recognise import TRACK_SUFFIXES, points_of_file, points_of_folder
from runtumble.messages import valid_text

SHEET = "sample-sheet.csv"

_USUAL_OPTIONS = ("fps", "pixel_size", "geometry")
_LARGEST_TRIED = 2**25  # bytes; a larger table is taken for tracks unread
_LEAST_TRACK_FILES = 3  # in a folder that has a file for each track


def _word(pattern: str) -> re.Pattern[str]:
    return re.compile(rf"(?<![^\W_])(?:{pattern})(?![^\W_])", re.IGNORECASE)


_DAY = _word(
    r"(?:19|20)\d\d[-_.]?[01]\d[-_.]?[0-3]\d|[0-3]?\d[-_.][0-3]?\d[-_.](?:19|20)\d\d"
    r"|[12]\d(?:0[1-9]|1[0-2])[0-3]\d|(?:day|exp|experiment)[-_ ]?\d+|d\d\d?"
    r"|(?:mon|tues|wednes|thurs|fri|satur|sun)day"
)
_REPLICATE = _word(r"(?:(?:bio)?rep(?:licate)?|culture|clone|colony)[-_ ]?\d+|culture[-_ ][a-z]")
_COUNTER = _word(r"(?:pos(?:ition)?|fov|field|movie|video|film|take|rec|run|xy|img|r)[-_ ]?\d+")
_LAST_NUMBER = re.compile(r"(\d+)\W*$")
_REFERENCE = _word(r"wt|wild[ -]?type|control|ctrl|untreated|mock")


@dataclass(frozen=True)
class Draft:
    """A drafted sheet, where it was saved, and the tables that were not taken for tracks."""

    path: Path
    table: pd.DataFrame
    skipped: list[str]


def draft_sheet(
    folder: Path, out: Path, force: bool = False, options: Options | None = None
) -> Draft:
    """Write a sheet of a folder's recordings into it, or into `out` if it is read-only.

    The `options` are filled in for every row.
    """
    columns = dict.fromkeys(_USUAL_OPTIONS, "") | checked(options or {})
    path = (folder if os.access(folder, os.W_OK) else out) / SHEET
    skipped: list[Path] = []
    found = sorted(_recordings_in(folder, skipped), key=lambda each: _natural(str(each)))
    if not found:
        cause = f" {skipped[0].name} could not be read as tracks." if skipped else ""
        raise InputError(
            f"{folder} holds no movies or tracks.{cause} Give the folder that holds all the "
            "recordings, or a sample sheet."
        )
    table = guess_design([each.relative_to(folder) for each in found])
    table.insert(0, "file", [_path_from(path.parent, each) for each in found])
    is_reference = table["condition"].map(lambda name: bool(_REFERENCE.search(name)))
    ranks = pd.factorize(table["condition"])[0] - len(table) * is_reference
    table = table.iloc[ranks.argsort(kind="stable")].assign(**columns)
    try:
        publish({path: codecs.BOM_UTF8 + csv_bytes(table)}, force=force)
    except InputError:
        if not path.is_file() or force:
            raise
        raise InputError(
            f"{path} exists and was edited. Run `runtumble experiment` on that sheet, or add "
            "--force to replace it with a new draft."
        ) from None
    return Draft(path, table, [valid_text(each.relative_to(folder)) for each in skipped])


def guess_design(paths: Sequence[Path]) -> pd.DataFrame:
    """Return the condition, day and replicate that each relative path suggests."""
    texts = [f"{path.parent.as_posix()}/{re.sub(r'(?i).ome$', '', path.stem)}" for path in paths]
    days, texts = _extract(_DAY, texts)
    replicates, texts = _extract(_REPLICATE, texts)
    parts = [_COUNTER.sub("", text).rpartition("/") for text in texts]
    folders = _telling_words([part[0] for part in parts])
    names = _telling_words(_without_counters([part[2] for part in parts]))
    names = [
        [word for word in name if word not in own and (len(word) > 1 or word.isdigit() or not own)]
        for name, own in zip(names, folders, strict=True)
    ]
    # Where folders name the conditions, a file's name adds to them only if it comes again.
    if any(folders) and any(names.count(name) == 1 for name in names):
        names = [[] for _ in names]
    common = " ".join(_words(parts[0][0]) or _words(_without_counters([p[2] for p in parts])[0]))
    conditions = [" ".join(a + b) or common or "all" for a, b in zip(folders, names, strict=True)]
    return pd.DataFrame({"condition": conditions, "day": days, "replicate": replicates})


def _extract(pattern: re.Pattern[str], texts: list[str]) -> tuple[list[str], list[str]]:
    """Return the label that a pattern finds in each text, and the texts without it."""
    found = [pattern.search(text) for text in texts]
    labels = [match[0].lower() if match else "" for match in found]
    return labels, [pattern.sub("", text) for text in texts]


def _without_counters(names: list[str]) -> list[str]:
    """Drop the numbers that end the names if they count up, as doses and strains' names do not."""
    names = [name.strip("-_ ") for name in names]
    numbers = {int(match[1]) for name in names if (match := _LAST_NUMBER.search(name))}
    counting = len(numbers) > 1 and max(numbers) - min(numbers) < 2 * len(numbers)
    return [_LAST_NUMBER.sub("", name) for name in names] if counting else names


def _words(text: str) -> list[str]:
    return [word for part in re.split(r"[/_\s]+", text) if (word := part.strip("-.()"))]


def _telling_words(texts: list[str]) -> list[list[str]]:
    """Return each text's words, without those that all have. None is left with no word."""
    words = [_words(text) for text in texts]
    common = set(words[0]).intersection(*words)
    telling = [[word for word in own if word not in common] for own in words]
    return telling if all(telling) or not any(telling) else words


def _natural(text: str) -> list[str]:
    return [part.zfill(20) if part.isdigit() else part.lower() for part in re.split(r"(\d+)", text)]


def _path_from(folder: Path, path: Path) -> str:
    with suppress(ValueError):  # Windows has no relative path to another drive.
        return Path(os.path.relpath(path.resolve(), folder.resolve())).as_posix()
    return str(path.resolve())


def _recordings_in(folder: Path, skipped: list[Path], depth: int = 0) -> Iterator[Path]:
    """Yield the movies and tracks under a folder, and add the other tables to `skipped`."""
    try:
        paths = [p for p in sorted(folder.iterdir()) if p.name[0] not in ".~" and p.name != SHEET]
    except OSError as error:
        raise InputError(f"Cannot read {folder}: {error.strerror}. Check the path.") from None
    unread, found = [], False
    for path in paths:
        if path.is_dir():
            is_result = (path / LEDGER).exists() and (path / SUMMARY).exists()
            if is_result or depth > 8:  # A link may lead in a circle.
                continue
            whole = is_zarr(path) or (is_movie(path) and not _holds_stacks(path))
            within = [path] if whole else list(_recordings_in(path, skipped, depth + 1))
        elif path.suffix.lower() in (*TRACK_SUFFIXES, ".mdf"):
            within = [path] if _holds_tracks(path) else []
            unread += [] if within else [path]
        else:
            within = [path] if _is_movie_file(path) else []
        found |= bool(within)
        yield from within
    if depth and not found and len(unread) >= _LEAST_TRACK_FILES and _holds_tracks(folder):
        yield folder
    else:
        skipped += unread


def _is_movie_file(path: Path) -> bool:
    """Tell whether a file is meant as a movie. A picture in any format but TIFF is not."""
    suffix = path.suffix.lower()
    with suppress(InputError):
        return (suffix not in IMAGES or suffix.startswith(".tif")) and is_movie(path)
    return False


def _holds_stacks(folder: Path) -> bool:
    """Tell whether a folder's numbered TIFF files are whole movies, and not the frames of one."""
    from tifffile import TiffFile

    with suppress(Exception), TiffFile(min(folder.glob("[!.]*.[tT][iI][fF]*"))) as first:
        return len(first.pages) > 1 or (first.imagej_metadata or {}).get("images", 1) > 1
    return False


def _holds_tracks(path: Path) -> bool:
    with suppress(InputError, OSError):
        if path.is_dir():
            return bool(points_of_folder(path, {}))
        return path.stat().st_size > _LARGEST_TRIED or bool(points_of_file(path, {}))
    return False
