"""The results of single recordings, kept by content, options and version so none is made twice.

Each is an ordinary folder of results, whose name ends in its key. A movie's tracks are kept under
a key of their own, so that another option of the analysis needs no tracking.
"""

import hashlib
import json
import os
import re
import threading
import time
import zipfile
from contextlib import suppress
from dataclasses import dataclass, fields, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from runtumble.analysis.result import analyze
from runtumble.errors import InputError, InstallationError
from runtumble.experiments.sheet_options import ANALYSIS, READING, TRACKING, Options, chosen
from runtumble.io.inputs import checksum
from runtumble.io.movies.signatures import ANY_SIZE, TIFF, format_of, is_movie
from runtumble.io.outputs import json_bytes, publish
from runtumble.io.read_tracks import read_tracks
from runtumble.tracking.scales import TrackingOptions
from runtumble.tracks.table import Source, TrackingMetadata, Tracks
from runtumble.version import __version__

RECORDINGS = "recordings"  # the store, within an experiment's folder
_CACHE, _CHECKSUMS = ".cache", "checksums.json"
_KEY_LENGTH = 16
_SETTLED = 2.0  # s; a file that changed since then may change again and keep its time stamps
_DRAWING = threading.Lock()  # Matplotlib's settings are global, and a Dask worker has threads.


@dataclass(frozen=True)
class Job:
    """All that a worker needs to analyse one recording."""

    path: Path
    options: Options
    folder: Path
    tracks: Path | None  # where a movie's tracks are kept


class Store:
    """A folder of recordings' results, with the checksums of the files that it has seen."""

    def __init__(self, folder: Path) -> None:
        self.folder = Path(os.path.abspath(folder))
        names = sorted(os.listdir(folder)) if os.path.isdir(folder) else []
        self._names = {name[-_KEY_LENGTH:]: name for name in names}
        self._earlier: dict[str, str] = {}
        with suppress(OSError, ValueError, TypeError):
            self._earlier = dict(json.loads((folder / _CACHE / _CHECKSUMS).read_bytes()))
        self._checksums: dict[str, str] = {}

    def job(self, path: Path, options: Options) -> Job:
        """Return where a recording's results belong. Raise InputError if it cannot be read."""
        movie = is_movie(path)
        content = self._content(path, _files_of(path, options) if movie else None)
        stated = {
            name: self._content(value) if isinstance(value, Path) else value
            for name, value in options.items()
        }
        key, stem = _key(content, stated), re.sub(r"[^A-Za-z0-9_]+", "-", path.stem).strip("-")
        name = self._names.setdefault(key, f"{stem[:40] or 'recording'}-{key}")
        tracks = self.folder / _CACHE / f"tracks-{_key(content, chosen(stated, TRACKING))}.npz"
        return Job(path, options, self.folder / name, tracks if movie else None)

    def keep_checksums(self) -> None:
        """Save the checksums, so that the next run need not read gigabytes of movies again."""
        if self._checksums != self._earlier:
            publish({self.folder / _CACHE / _CHECKSUMS: json_bytes(self._checksums)}, force=True)

    def _content(self, path: Path, files: list[Path] | None = None) -> str:
        """Return a checksum of a file or folder. It is read only if its sizes or times are new."""
        is_folder = os.path.isdir(path)
        try:
            files = _within(path) if is_folder else files or [path]
            states = [(str(file), file.stat()) for file in files]
        except OSError as error:
            raise InputError(f"Cannot read {path}: {error.strerror}.") from None
        stamp = _key([(name, s.st_size, s.st_mtime_ns, s.st_ctime_ns) for name, s in states])
        changed = max((max(s.st_mtime, s.st_ctime) for _, s in states), default=0)
        settled = time.time() > changed + _SETTLED
        # In a folder, the names put the frames in order and may hold their times.
        names = [file.relative_to(path).as_posix() for file in files] if is_folder else []
        known = self._checksums.get(stamp) or self._earlier.get(stamp)
        content = known or _key(checksum(files, ANY_SIZE), names)
        if settled:
            self._checksums[stamp] = content
        return content


def run_job(job: Job) -> str | None:
    """Analyse a recording into its folder. Return None, or else the reason why it failed."""
    try:
        if not os.path.exists(job.path):
            return f"The worker cannot see {job.path}. A cluster needs a shared file system."
        if job.tracks:
            tracks = _tracks_of_movie(job, job.tracks)
        else:
            tracks = read_tracks(job.path, **chosen(job.options, READING))
        result = analyze(tracks, **chosen(job.options, ANALYSIS))
        with _DRAWING:
            result._save(job.folder, True, None, figure_files=False)
    except (InputError, InstallationError) as error:
        return str(error)
    except MemoryError:
        return "There was not enough memory. Try fewer --workers."
    except Exception as error:  # A bug that one file meets must not cost the user the others.
        return f"runtumble failed on it, with {type(error).__name__}: {error}"
    return None


def _key(*parts: Any) -> str:
    text = json.dumps([__version__, *parts], sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()[:_KEY_LENGTH]


def _within(folder: Path) -> list[Path]:
    """Return all the files in a folder, but for those that a file manager leaves there."""
    litter = (".DS_Store", "Thumbs.db", "desktop.ini", "._", ".runtumble")
    return sorted(p for p in folder.rglob("*") if p.is_file() and not p.name.startswith(litter))


def _files_of(movie: Path, options: Options) -> list[Path]:
    """Return the files that a movie is read from. Only a TIFF may go on in other files."""
    if os.path.isdir(movie) or format_of(movie) is not TIFF:
        return [movie]
    from runtumble.tracking.track_movie import opened_movie

    return list(opened_movie(movie, TrackingOptions(**chosen(options, TRACKING))).files)


def _tracks_of_movie(job: Job, kept: Path) -> Tracks:
    """Return a movie's tracks, which are made only if they were not kept."""
    with suppress(OSError, EOFError, ValueError, KeyError, TypeError, zipfile.BadZipFile):
        return _read_kept_tracks(kept)
    from runtumble.tracking.track_movie import track  # Tables need not wait for it.

    tracks = track(job.path, **chosen(job.options, TRACKING))
    publish({kept: partial(_write_kept_tracks, tracks)}, force=True)
    return _read_kept_tracks(kept)


def _write_kept_tracks(tracks: Tracks, path: Path) -> None:
    """Write every field exactly, as arrays and JSON. A pickle would be unsafe to share."""
    parts = {field.name: getattr(tracks, field.name) for field in fields(tracks)}
    arrays: dict[str, Any] = {k: x for k, x in parts.items() if isinstance(x, np.ndarray)}
    rest = {name: part for name, part in parts.items() if name not in arrays}
    text = json.dumps(rest, default=lambda x: x.item() if isinstance(x, np.generic) else vars(x))
    np.savez_compressed(path, rest=np.frombuffer(text.encode(), np.uint8), **arrays)


def _read_kept_tracks(path: Path) -> Tracks:
    with path.open("rb") as file, np.load(file) as archive:
        parts = dict(archive)
    parts |= json.loads(parts.pop("rest").tobytes())
    sources = [Source(**source) for source in parts["sources"]]
    parts["sources"] = tuple(
        replace(source, cell_lengths={int(k): x for k, x in (source.cell_lengths or {}).items()})
        for source in sources
    )
    parts["movies"] = tuple(TrackingMetadata(**movie) for movie in parts["movies"])
    parts["notices"] = tuple(parts["notices"])
    return Tracks(**parts)
