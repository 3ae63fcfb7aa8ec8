"""Telling a file's format, and reading versions 4 to 7 through SciPy, a variable at a time."""

import contextlib
import gzip
import inspect
import io
import struct
import zlib
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import IO, Any

import scipy.io

from ....errors import ProblemError, TooLargeError
from ....numerics import memory
from .hdf5 import read_hdf5
from .octave import read_octave
from .values import Skipped, flattened

_RESAVE = "Save it again with save(file, '-v7')."
_OTHERS = {
    b"\x89HDF": "an HDF5 file that MATLAB did not write, so the order of its axes is unknown",
    b"Octave-1-": "in Octave's own binary format, which cannot be read",
}
# The numbers that the format of versions 5 to 7 gives to its elements, classes and flags.
_HEADER, _MATRIX, _COMPRESSED = 128, 14, 15
_SPARSE, _UINT8, _OPAQUE, _LOGICAL = 5, 9, 17, 0x200
_NO_ARRAYS = {3: "an object", 16: "a function handle", _OPAQUE: "an object, such as a table"}


def load(path: Path, wanted: Collection[str]) -> dict[str, Any]:
    """Each variable, and each field of a struct. Large ones may be ``Skipped`` unless wanted."""
    try:
        file = path.open("rb")
    except (OSError, ValueError) as error:
        raise ProblemError(f"cannot read the file: {getattr(error, 'strerror', error)}.") from None
    with file:
        try:
            return dict(flattened(_variables(file, wanted)))
        except (ProblemError, TooLargeError, MemoryError):
            raise
        except Exception as error:  # The readers raise a dozen kinds for what they cannot follow.
            raise ProblemError(
                f"it is damaged, or is not a .mat file ({error}). {_RESAVE}"
            ) from None


def _variables(file: IO[bytes], wanted: Collection[str]) -> dict[str, Any]:
    start = file.read(_HEADER)
    file.seek(0)
    if start.startswith(b"\x1f\x8b"):
        return _variables(_unzipped(file), wanted)
    for mark, what in _OTHERS.items():
        if start.startswith(mark):
            raise ProblemError(f"it is {what}. {_RESAVE}")
    if start.startswith((b"# Created by", b"# name: ")):
        return read_octave(file.read().decode(errors="replace"))
    if start[124:] in (b"\0\2IM", b"\2\0MI"):
        return read_hdf5(file, wanted)
    if start[124:] in (b"\0\1IM", b"\1\0MI"):
        return dict(_one_by_one(file.read()))
    return {key: value for key, value in _loaded(file).items() if key[:2] != "__"}


def _loaded(file: IO[bytes]) -> dict[str, Any]:
    """SciPy warns from 1.18 unless it is told which sparse type to give. Before 1.15 it has one."""
    can_choose = "spmatrix" in inspect.signature(scipy.io.loadmat).parameters
    return scipy.io.loadmat(file, **({"spmatrix": False} if can_choose else {}))


def _unzipped(file: IO[bytes]) -> IO[bytes]:
    """Octave's ``-zip`` packs a whole file, of any format, with gzip."""
    whole = io.BytesIO()
    with gzip.open(file) as packed:
        while whole.write(packed.read(1 << 24)):
            memory.require(2 * whole.tell(), "The unpacked file", "Save only the arrays needed.")
    whole.seek(0)
    return whole


def _one_by_one(data: bytes) -> Iterator[tuple[str, Any]]:
    """So that a variable which SciPy cannot read matters only if it is asked for."""
    order = "<" if data[126:_HEADER] == b"IM" else ">"
    for kind, start, end in _elements(data, order, _HEADER, len(data), padded=False):
        packed = kind == _COMPRESSED
        matrix = bytearray(zlib.decompress(data[start:end]) if packed else data[start - 8 : end])
        name, kind, shape = _described(matrix, order)
        if not name:
            continue  # The workspace of the file's objects.
        if kind in _NO_ARRAYS:
            yield name, Skipped(_NO_ARRAYS[kind], shape)
            continue
        with contextlib.suppress(struct.error, ValueError):
            _mark_sparse(matrix, order, 8, len(matrix))
        try:
            value = _loaded(io.BytesIO(data[:_HEADER] + matrix))[name]
        except MemoryError:
            raise
        except Exception as error:
            if end > len(data):
                raise EOFError(f"it ends inside {name}") from None
            value = Skipped(f"stored in a form that SciPy cannot read ({error})", shape)
        yield name, value


def _elements(
    data: bytes | bytearray, order: str, start: int, end: int, *, padded: bool = True
) -> Iterator[tuple[int, int, int]]:
    """The type of each element in a range, and where its content starts and ends."""
    while start < end:
        kind, size = struct.unpack_from(f"{order}II", data, start)
        if kind >> 16:  # Up to four bytes are kept inside the tag.
            yield kind & 0xFFFF, start + 4, start + 4 + (kind >> 16)
            start += 8
        else:
            yield kind, start + 8, start + 8 + size
            start += 8 + size + -size % 8 * padded


def _described(matrix: bytearray, order: str) -> tuple[str, int, tuple[int, ...]]:
    """A variable's name, class and shape."""
    parts = (matrix[start:end] for _, start, end in _elements(matrix, order, 8, len(matrix)))
    kind = struct.unpack_from(f"{order}I", next(parts))[0] & 0xFF
    shape = (1, 1)
    if kind != _OPAQUE:
        sizes = next(parts)
        shape = struct.unpack(f"{order}{len(sizes) // 4}i", sizes)
    return next(parts).decode("latin-1"), kind, shape


def _mark_sparse(matrix: bytearray, order: str, start: int, end: int) -> None:
    """Octave gives a sparse logical matrix the class of a dense one, and SciPy believes it."""
    parts = list(_elements(matrix, order, start, end))
    if len(parts) == 6:  # Flags, shape and name, then rows, columns and values.
        (flags,) = struct.unpack_from(f"{order}I", matrix, parts[0][1])
        if flags & _LOGICAL and flags & 0xFF == _UINT8:
            struct.pack_into(f"{order}I", matrix, parts[0][1], flags - _UINT8 + _SPARSE)
    for kind, first, last in parts:
        if kind == _MATRIX:
            _mark_sparse(matrix, order, first, last)
