"""Reading the variables of NumPy (.npy, .npz) and MATLAB files.

Arrays of Python objects are refused, never unpickled. MATLAB's variables come out alike in every
version of its format: a matrix becomes an array, a struct a mapping, and a cell or struct array a
list. Text, objects and anything else become None.
"""

import io
import math
import struct
import zipfile
import zlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path
from tokenize import TokenError
from typing import IO, Any, BinaryIO

import numpy as np
from numpy.lib import format as npy

from runtumble.errors import InputError
from runtumble.io import limits
from runtumble.io.inputs import opened

SEGMENTATION_ADVICE = (
    "A _seg.npy is a pickle, which is unsafe to open. Save the masks as images, with --save_png or "
    "--save_tif there, and give them with --labels."
)

_NUMPY_READ_ERRORS = (
    ValueError,
    EOFError,
    SyntaxError,
    TokenError,
    RuntimeError,
    TypeError,
    OverflowError,
)

_MATLAB_COMPRESSED = 15  # the type of an element in version 7
_MATLAB_NUMBER_CLASSES = (b"double", b"single", b"int", b"uint", b"logical")


def is_numpy_file(start: bytes) -> bool:
    """Return whether a file that starts with these bytes is a .npy or .npz file."""
    if start.startswith(b"PK\x03\x04"):  # an archive, which names its first member here
        return start[30 : 30 + int.from_bytes(start[26:28], "little")].endswith(b".npy")
    return start.startswith(b"\x93NUMPY")


def numpy_variables(path: Path) -> dict[str, Any]:
    """Return the arrays by name. The one array of a .npy file has an empty name."""
    with opened(path) as file:
        try:
            if file.read(2) != b"PK":
                return {"": _read_npy(file, file.seek(0, io.SEEK_END), path)}
            with zipfile.ZipFile(file) as archive:
                members = [m for m in archive.infolist() if m.filename.endswith(".npy")]
                size = sum(member.file_size for member in members)
                limits.refuse_over(limits.ARRAY_BYTES, size, "bytes when unpacked", path)
                limits.refuse_over(limits.FILES, len(members), "arrays", path)
                return {
                    member.filename[:-4]: _read_npy(archive.open(member), member.file_size, path)
                    for member in members
                }
        except InputError:
            raise
        except (*_NUMPY_READ_ERRORS, zipfile.BadZipFile, zlib.error) as error:
            raise InputError(
                f"{path} is not a readable NumPy file ({error}). It may be damaged or cut short: "
                "save it again."
            ) from None


def is_matlab_file(start: bytes) -> bool:
    """Return whether a file that starts with these bytes is a MATLAB file of version 5 to 7.3."""
    return start.startswith((b"MATLAB 5", b"MATLAB 7")) and start[126:128] in (b"IM", b"MI")


@contextmanager
def matlab_variables(path: Path) -> Iterator[Mapping[str, Any]]:
    """Yield the variables by name. They are read when asked for, and only within this context."""
    with opened(path) as file:
        header = file.read(128)
        try:
            if header[124:126] in (b"\x00\x02", b"\x02\x00"):
                import h5py

                with h5py.File(file, "r") as root:
                    yield _Version73(path).fields(root)
            else:
                yield _read_version_5(file, "<" if header.endswith(b"IM") else ">", path)
        except InputError:
            raise
        except Exception as error:  # both libraries raise errors of many kinds on damage
            raise InputError(
                f"{path} is not a readable MATLAB file ({error}). It may be damaged or cut short: "
                "save it again."
            ) from None


def _read_npy(file: IO[bytes], size: int, path: Path) -> Any:
    """Read one array from a file of `size` bytes, after checking its header."""
    file.seek(0)
    is_first_version = npy.read_magic(file) == (1, 0)
    header = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
    shape, _, kind = header(file)
    if kind.hasobject and path.name.endswith("_seg.npy"):
        raise InputError(f"{path} is a segmentation by Cellpose or Omnipose. {SEGMENTATION_ADVICE}")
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


class _Struct(Mapping[str, Any]):
    """A struct whose fields are converted on first use, since most are never needed."""

    def __init__(self, names: list[str], fetch: Callable[[str], Any]) -> None:
        self._names, self._fetch = names, cache(fetch)

    def __getitem__(self, name: str) -> Any:
        if name not in self._names:
            raise KeyError(name)
        return self._fetch(name)

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)


def _read_version_5(file: BinaryIO, order: str, path: Path) -> Mapping[str, Any]:
    """Read a MATLAB file of version 5 to 7, whose byte order is `order`."""
    from scipy.io import loadmat, whosmat

    _check_unpacked_size(file, order, path)
    for _, shape, _ in whosmat(file):
        limits.refuse_over(limits.ARRAY_BYTES, 8 * math.prod(shape), "bytes when unpacked", path)
    loaded = loadmat(file)
    names = [name for name in loaded if not name.startswith("__")]
    return _Struct(names, lambda name: _converted(loaded[name], path))


def _check_unpacked_size(file: BinaryIO, order: str, path: Path) -> None:
    """Raise if the elements of a MATLAB file would unpack to too many bytes."""
    total = 0
    while len(tag := file.read(8)) == 8:
        kind, size = struct.unpack(f"{order}II", tag)
        following = file.tell() + size
        if kind == _MATLAB_COMPRESSED:  # Only the tag at its start is unpacked.
            inner = zlib.decompressobj().decompress(file.read(min(size, 4096)), 8)
            size = struct.unpack(f"{order}II", inner)[1]
        total += size
        limits.refuse_over(limits.ARRAY_BYTES, total, "bytes when unpacked", path)
        file.seek(following)
    file.seek(0)


def _converted(value: Any, path: Path) -> Any:
    """Convert what SciPy loaded to an array, a mapping, a list or None."""
    if hasattr(value, "toarray"):  # sparse, where a zero stands for a cell not seen
        size = 8 * math.prod(value.shape)
        limits.refuse_over(limits.ARRAY_BYTES, size, "bytes when unpacked", path)
        value.check_format()
        return value.toarray()
    if type(value) is not np.ndarray:
        return None
    if value.dtype.names:
        names = list(value.dtype.names)
        structs = [_Struct(names, partial(_field, one, path)) for one in value.ravel(order="F")]
        return structs[0] if len(structs) == 1 else structs
    if value.dtype.hasobject:
        return [_converted(cell, path) for cell in value.ravel(order="F")]
    return value if value.dtype.kind in "fiub" else None


def _field(record: Any, path: Path, name: str) -> Any:
    return _converted(record[name], path)


class _Version73:
    """A reader of MATLAB 7.3 files, which are HDF5.

    Their arrays are transposed, and their cells and struct arrays hold references.
    """

    def __init__(self, path: Path) -> None:
        self.path, self.bytes_read = path, 0

    def fields(self, group: Any) -> Mapping[str, Any]:
        """Return a group as a struct whose fields are read on first use."""
        names = [name for name in group if not name.startswith("#")]
        return _Struct(names, lambda name: self.value(self.member(group, name)))

    def value(self, node: Any, depth: int = 0) -> Any:
        """Convert a group or a dataset to an array, a mapping, a list or None."""
        import h5py

        limits.refuse_over(limits.NESTING, depth, "levels of nesting", self.path)
        kind = node.attrs.get("MATLAB_class", b"double")
        kind = kind.encode() if isinstance(kind, str) else bytes(kind)
        if isinstance(node, h5py.Group):
            return self.structs(node) if kind == b"struct" else None
        if node.attrs.get("MATLAB_empty", 0):
            return np.zeros((0, 0))
        if h5py.check_ref_dtype(node.dtype):
            return [self.value(node.file[ref], depth + 1) for ref in self.read(node).ravel()]
        is_numeric = kind.startswith(_MATLAB_NUMBER_CLASSES) and node.dtype.kind in "fiu"
        return self.read(node).T if is_numeric else None

    def structs(self, group: Any) -> Any:
        """Read a struct, or a struct array, whose fields are lists of references with no class."""
        members = {name: self.member(group, name) for name in group}
        if not members or any("MATLAB_class" in node.attrs for node in members.values()):
            return self.fields(group)
        if any(getattr(node, "dtype", None) != np.dtype(object) for node in members.values()):
            return self.fields(group)
        references = cache(lambda name: self.read(members[name]).ravel())

        def field(i: int, name: str) -> Any:
            return self.value(group.file[references(name)[i]])

        count = len(references(next(iter(members))))
        return [_Struct(list(members), partial(field, i)) for i in range(count)]

    def member(self, group: Any, name: str) -> Any:
        """Return a member of a group, and refuse one that links to data elsewhere."""
        import h5py

        if not isinstance(group.get(name, getlink=True), h5py.HardLink):
            raise self.external_link_error()
        return group[name]

    def read(self, dataset: Any) -> Any:
        """Read a dataset that is stored in this file, and count it against the limit on bytes."""
        if dataset.external or dataset.is_virtual:
            raise self.external_link_error()
        # The flat charge bounds the time too, where references lead to the same cells again.
        self.bytes_read += 8 * math.prod(dataset.shape) + 2048
        limits.refuse_over(limits.ARRAY_BYTES, self.bytes_read, "bytes when unpacked", self.path)
        return np.asarray(dataset[()])

    def external_link_error(self) -> InputError:
        return InputError(
            f"{self.path} links to data elsewhere, which is never opened. Save it again in MATLAB."
        )
