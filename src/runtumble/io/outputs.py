"""Writing results: all or nothing, never over an input or over someone else's file.

Each file is written in a scratch folder beside its target, and then renamed into place. A GEFF,
which is a folder, counts as one file. Scratch folders that a killed run left behind are removed by
the next run. This module also encodes results as JSON, which has no NaN or infinity, and as CSV
that is safe to open in a spreadsheet.
"""

import hashlib
import json
import math
import os
import re
import shutil
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd

from runtumble.errors import InputError
from runtumble.io.libraries import is_zarr, zarr_attributes

_SCRATCH_PREFIX = ".runtumble-partial-"
_LOCK_FILE = ".lock"
_ABANDONED_AFTER = 24 * 3600  # s

# Each output folder keeps the checksums of what was written there, one line a file. That is how
# an unedited result is told from a file that somebody made or changed.
LEDGER = ".runtumble-outputs"

# The file by which each kind of output folder is known.
_IDENTIFYING_FILES = {
    "an analysis": "details.json",
    "a comparison": "differences.csv",
    "a fit": "fit.svg",
}
# The tables of each, which only a whole new result may replace.
_RESULT_TABLES: dict[str, tuple[str, ...]] = {
    "an analysis": ("events.csv", "cells.csv", "frames.csv"),
    "a comparison": ("differences.csv", "table.csv", "replicates.csv", "recordings.csv"),
}

# Spreadsheets run a cell that starts with one of these signs, unless it is a plain number.
# Apostrophes before the sign are matched too, so that adding one can always be undone.
_FORMULA = re.compile(r"(?![+-]\d+(\.\d+)?\Z)'*\s*[=+\-@\t\r]")


def publish(
    files: Mapping[Path, bytes | Callable[[Path], None]],
    *,
    inputs: Iterable[Path | str] = (),
    force: bool = False,
) -> None:
    """Write all of `files` or none. Each is bytes, or a function that writes to a given path."""
    check_targets(files, inputs=inputs, force=force)
    for folder in {path.resolve().parent for path in files}:
        remove_leftovers(folder)
    with ExitStack() as cleanup:
        staged = {}
        for path, content in files.items():
            with _reporting_write_errors(path):
                target = path.resolve()
                staged[target] = _stage(target, content, cleanup)
        _move_into_place(staged)


def check_targets(
    paths: Iterable[Path], *, inputs: Iterable[Path | str] = (), force: bool = False
) -> None:
    """Raise if `publish` would refuse these paths, so that long work is not done in vain."""
    originals, paths = [Path(source) for source in inputs], list(paths)
    for path in paths:
        with _reporting_write_errors(path):
            _check_folder(path)
            if not path.exists():
                continue
            if not path.is_file() and not _is_geff(path):
                raise InputError(f"{path} is a folder or a device. Give --out a file's name.")
            if any(_is_part_of(path, source) for source in originals):
                raise InputError(
                    f"{path} is an input, and inputs are never overwritten. Choose another --out."
                )
            _check_not_part_of_result(path, paths)
            if not force and not _is_own(path.resolve()):
                raise InputError(
                    f"{path} exists, and runtumble did not write it or it was edited since. "
                    "Choose another --out, or add --force to replace it."
                )


def check_kind(folder: Path, kind: str) -> None:
    """Raise if the folder holds another kind of result, whose summary.json would be lost."""
    for other in _IDENTIFYING_FILES:
        if other != kind and _holds_result(folder, other):
            raise InputError(
                f"{folder} holds {other}, which {kind} would overwrite. Choose another --out."
            )


def own_files(paths: Iterable[Path]) -> list[Path]:
    """Return those of the files that runtumble wrote, and that nobody has edited since."""
    with suppress(OSError):
        return [path for path in paths if _is_own(path)]
    return []


def remove_leftovers(parent: Path) -> None:
    """Remove the scratch folders in `parent` that no process is using."""
    for folder in parent.glob(f"{_SCRATCH_PREFIX}*"):
        with suppress(OSError):
            if _is_abandoned(folder):
                shutil.rmtree(folder)


def plain(content: Any) -> Any:
    """Return the content in JSON's own types, with None for NaN and infinity.

    A new result then holds exactly what a loaded one does.
    """
    if isinstance(content, Mapping):
        return {key: plain(value) for key, value in content.items()}
    if isinstance(content, list | tuple):
        return [plain(value) for value in content]
    if isinstance(content, np.generic):
        content = content.item()
    return None if isinstance(content, float) and not math.isfinite(content) else content


def json_bytes(content: Any, indent: int | None = 2) -> bytes:
    """Encode the content as strict JSON that ends with a newline."""
    return (json.dumps(content, indent=indent, allow_nan=False) + "\n").encode()


def csv_bytes(frame: pd.DataFrame) -> bytes:
    """Encode a table as UTF-8 CSV without its index, so that no text in it runs as a formula."""
    safe = frame.rename(columns=as_text)
    for name, dtype in safe.dtypes.items():
        if not pd.api.types.is_numeric_dtype(dtype):
            safe[name] = safe[name].map(as_text)
    return safe.to_csv(index=False, lineterminator="\n").encode(errors="replace")


def as_text(cell: Any) -> Any:
    """Return the cell, behind an apostrophe if a spreadsheet would take it for a formula."""
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell


def from_text(cell: str) -> str:
    """Remove the apostrophe that `as_text` added, if it added one."""
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell[1:]) else cell


@contextmanager
def _scratch_folder(parent: Path) -> Iterator[Path]:
    """Make a folder that is locked while in use. The lock is released however the process ends."""
    folder = Path(tempfile.mkdtemp(prefix=_SCRATCH_PREFIX, dir=parent))
    try:
        with (folder / _LOCK_FILE).open("wb") as lock:
            with suppress(OSError):  # Some network drives have no locks.
                _lock(lock, wait=True)
            yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def _is_abandoned(folder: Path) -> bool:
    """Return whether no process uses a scratch folder. Raise OSError if one holds its lock."""
    names = os.listdir(folder)
    if _LOCK_FILE in names and len(names) > 1:  # Nothing else is written until the lock is held.
        with (folder / _LOCK_FILE).open("rb+") as lock:
            _lock(lock, wait=False)
        return True
    changed = max(path.stat().st_mtime for path in (folder, *folder.iterdir()))
    return time.time() > changed + _ABANDONED_AFTER


def _lock(file: IO[bytes], wait: bool) -> None:
    """Lock an open file. Raise OSError if another process holds the lock."""
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(file.fileno(), msvcrt.LK_LOCK if wait else msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.flock(file, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))


def _holds_result(folder: Path, kind: str) -> bool:
    """Return whether the folder holds a result of this kind."""
    return all(os.path.isfile(folder / name) for name in (_IDENTIFYING_FILES[kind], "summary.json"))


def _is_movie_analysis(folder: Path) -> bool:
    """Return whether the folder holds the analysis of a movie.

    Only such an analysis writes tracks.csv. Beside any other, that file is the user's.
    """
    try:
        return bool(json.loads((folder / "summary.json").read_bytes())["input"]["tracking"])
    except (OSError, ValueError, LookupError, TypeError, RecursionError):
        return False


def _check_not_part_of_result(path: Path, written_together: list[Path]) -> None:
    """Raise if `path` is a table of a stored result that is not being replaced as a whole."""
    folder, name = path.resolve().parent, path.resolve().name.lower()
    for kind, names in _RESULT_TABLES.items():
        if kind == "an analysis" and name == "tracks.csv" and _is_movie_analysis(folder):
            names = (*names, name)
        is_part = name in names and _holds_result(folder, kind)
        if is_part and path.with_name("summary.json") not in written_together:
            raise InputError(
                f"{path} is part of {kind}, which it would damage. Choose another name."
            )


@contextmanager
def _reporting_write_errors(path: Path) -> Iterator[None]:
    """Turn an OSError into an InputError that names `path`."""
    try:
        yield
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror or error}. Earlier results are unchanged. "
            "Check that there is room and that no other program has the file open, "
            "or choose another --out."
        ) from error


def _check_folder(path: Path) -> None:
    """Raise unless the nearest existing parent of `path` is a writable folder."""
    folder = next((parent for parent in path.absolute().parents if parent.exists()), path)
    if not folder.is_dir():
        raise InputError(f"Cannot write {path}: {folder} is not a folder. Choose another --out.")
    if not os.access(folder, os.W_OK):
        raise InputError(f"Cannot write {path}: {folder} is read-only. Choose another --out.")


def _is_geff(path: Path) -> bool:
    """Return whether `path` is a GEFF that holds nothing else, so that it may be replaced."""
    own = {"nodes", "edges", "zarr.json", ".zattrs", ".zgroup", ".DS_Store"}
    is_named_so = path.suffix.lower() == ".geff" and path.is_dir()
    return is_named_so and own.issuperset(os.listdir(path)) and "geff" in zarr_attributes(path)


def _files_of(path: Path) -> list[Path]:
    """Return the file itself, or all the files of an output that is a folder."""
    return sorted(p for p in path.rglob("*") if p.is_file()) if path.is_dir() else [path]


def _is_part_of(path: Path, source: Path) -> bool:
    """Return whether `path` is the input `source`, or a GEFF or a Parquet part in that folder."""
    if path.is_dir():
        target, original = path.resolve(), source.resolve()
        return original.is_relative_to(target) or (target.parent == original and is_zarr(original))
    if source.is_dir():
        return path.suffix == ".parquet" and path.resolve().parent.samefile(source)
    return source.exists() and path.samefile(source)


def _is_own(path: Path) -> bool:
    """Return whether runtumble wrote this file, and nobody has edited it since."""
    return _ledger_entry(path) in _read_ledger(path.parent)


def _ledger_entry(path: Path) -> bytes:
    """Return the ledger's line for a file, which has its checksum and its name."""
    digest = hashlib.sha256()
    for part in _files_of(path):
        with part.open("rb") as file:
            hashlib.file_digest(file, lambda: digest)
    return os.fsencode(f"{digest.hexdigest()}  {path.name!r}")


def _read_ledger(folder: Path) -> list[bytes]:
    path = folder / LEDGER
    return path.read_bytes().splitlines() if path.is_file() else []


def _stage(target: Path, content: bytes | Callable[[Path], None], cleanup: ExitStack) -> Path:
    """Write the file in a scratch folder beside its target, so that one rename can move it."""
    target.parent.mkdir(parents=True, exist_ok=True)
    draft = cleanup.enter_context(_scratch_folder(target.parent)) / target.name
    if callable(content):
        content(draft)
    else:
        draft.write_bytes(content)
    for part in _files_of(draft):
        with part.open("rb+") as file:
            os.fsync(file.fileno())
    # Appending loses no entry, even if two commands write to one folder at once.
    if (entry := _ledger_entry(draft)) not in _read_ledger(target.parent):
        with (target.parent / LEDGER).open("ab") as ledger:
            ledger.write(entry + b"\n")
    return draft


def _move_into_place(staged: Mapping[Path, Path]) -> None:
    """Rename each draft onto its target. If one fails, put back those already replaced."""
    with ExitStack() as undo:
        for target, draft in staged.items():
            with _reporting_write_errors(target):
                earlier = _keep_copy(target, draft.with_name(f"{draft.name}~"))
                undo.callback(_restore, target, earlier)
                os.replace(draft, target)
        undo.pop_all()


def _keep_copy(target: Path, copy: Path) -> Path | None:
    """Back up the target as `copy` and return that path, or None if there is no target yet."""
    if not target.exists():
        return None
    if target.is_dir():  # no rename can replace a folder, so it is moved aside
        return target.rename(copy)
    try:
        os.link(target, copy)
    except OSError:  # memory sticks and some network drives have no hard links
        shutil.copy2(target, copy)
    return copy


def _restore(target: Path, earlier: Path | None) -> None:
    """Put the backup in the target's place, or remove a target that did not exist before."""
    with suppress(OSError):
        if target.is_dir():
            shutil.rmtree(target)
        if earlier is None:
            target.unlink()
        else:
            os.replace(earlier, target)
