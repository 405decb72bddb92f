"""The arrays in .npy and .npz files. Arrays of Python objects are refused, never unpickled."""

import io
import math
import zipfile
import zlib
from pathlib import Path
from tokenize import TokenError
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from runtumble.errors import InputError
from runtumble.formats import limits
from runtumble.formats.text import opened

_DAMAGE = (ValueError, EOFError, SyntaxError, TokenError, RuntimeError, TypeError, OverflowError)


def is_numpy_file(start: bytes) -> bool:
    if start.startswith(b"PK\x03\x04"):  # an archive, which names its first member here
        return start[30 : 30 + int.from_bytes(start[26:28], "little")].endswith(b".npy")
    return start.startswith(b"\x93NUMPY")


def numpy_variables(path: Path) -> dict[str, Any]:
    """The arrays by name. The one array of a .npy file has the name ""."""
    with opened(path) as file:
        try:
            if file.read(2) != b"PK":
                return {"": _array(file, file.seek(0, io.SEEK_END), path)}
            with zipfile.ZipFile(file) as archive:
                members = [m for m in archive.infolist() if m.filename.endswith(".npy")]
                size = sum(member.file_size for member in members)
                limits.refuse_over(limits.ARRAY_BYTES, size, "bytes when unpacked", path)
                limits.refuse_over(limits.FILES, len(members), "arrays", path)
                return {
                    member.filename[:-4]: _array(archive.open(member), member.file_size, path)
                    for member in members
                }
        except InputError:
            raise
        except (*_DAMAGE, zipfile.BadZipFile, zlib.error) as error:
            raise InputError(
                f"{path} is not a readable NumPy file ({error}). It may be damaged or cut short: "
                "save it again."
            ) from None


def _array(file: IO[bytes], size: int, path: Path) -> Any:
    file.seek(0)
    is_first_version = npy.read_magic(file) == (1, 0)
    header = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
    shape, _, kind = header(file)
    if kind.hasobject:
        raise InputError(
            f"{path} holds Python objects, which are stored as a pickle and are unsafe to open. "
            "Save arrays of numbers instead, such as np.savez(path, *tracks) for a list of tracks."
        )
    # As numbers of eight bytes, which is what they become.
    needed = math.prod(shape) * max(kind.itemsize, 8)
    limits.refuse_over(limits.ARRAY_BYTES, needed, "bytes when unpacked", path)
    if math.prod(shape) * kind.itemsize > size:
        raise ValueError("it has fewer numbers than its header says")
    file.seek(0)
    return np.asarray(npy.read_array(file, allow_pickle=False))
