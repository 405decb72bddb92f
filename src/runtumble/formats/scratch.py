"""Scratch folders beside an output, and the removal of those that a killed run left."""

import os
import shutil
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

_PREFIX, _LOCK = ".runtumble-partial-", ".lock"
_SURELY_ABANDONED = 24 * 3600  # s


@contextmanager
def scratch_folder(parent: Path) -> Iterator[Path]:
    """A folder that is locked while in use. The system drops the lock however the process ends."""
    folder = Path(tempfile.mkdtemp(prefix=_PREFIX, dir=parent))
    try:
        with (folder / _LOCK).open("wb") as lock:
            with suppress(OSError):  # Some network drives have no locks.
                _lock(lock, wait=True)
            yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def remove_leftovers(parent: Path) -> None:
    """Remove the scratch folders in `parent` that no process is using."""
    for folder in parent.glob(f"{_PREFIX}*"):
        with suppress(OSError):
            if _is_abandoned(folder):
                shutil.rmtree(folder)


def _is_abandoned(folder: Path) -> bool:
    names = os.listdir(folder)
    if _LOCK in names and len(names) > 1:  # Nothing else is written until the lock is held.
        with (folder / _LOCK).open("rb+") as lock:
            _lock(lock, wait=False)
        return True
    changed = max(path.stat().st_mtime for path in (folder, *folder.iterdir()))
    return time.time() > changed + _SURELY_ABANDONED


def _lock(file: IO[bytes], wait: bool) -> None:
    """Raises OSError if another holds the lock."""
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(file.fileno(), msvcrt.LK_LOCK if wait else msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.flock(file, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
