"""Rows, or a dense tensor, from NumPy's ``.npy`` and ``.npz`` files. Nothing is unpickled."""

import io
import math
import re
import tokenize
from collections.abc import Mapping

import numpy as np
from numpy.lib import format as npy

from ...errors import ProblemError
from .rows import Row, Rows, Unread, chosen, gather, named, require_size, several


def read_npy(data: bytes) -> Rows | np.ndarray:
    """An array of three or more axes stays as it is."""
    array = _array(data)
    if array.dtype.names:
        return _side_by_side({name: array[name] for name in array.dtype.names})
    if array.ndim > 2:
        return array
    require_size(len(np.atleast_1d(array)), array.size)
    table = array if array.ndim == 2 else array.reshape(-1, 1)
    return Rows(gather(enumerate(table.tolist())))


def appended(data: bytes) -> list[Unread]:
    """What follows the first array, if ``np.save`` wrote to one open file several times."""
    shape, dtype = _header(file := _opened(data))
    more = data.startswith(npy.MAGIC_PREFIX, file.tell() + math.prod(shape) * dtype.itemsize)
    return [Unread("array", "after the first")] * more


def read_npz(
    parts: dict[str, bytes], sheet: str | None, subject: str
) -> tuple[Rows | np.ndarray, list[Unread]]:
    """The array asked for, the one named after ``subject``, or else all of them as columns."""
    parts = {name.removesuffix(".npy"): part for name, part in parts.items()}
    if name := (named(subject, parts) if sheet is None else chosen(sheet, parts)):
        found = read_npy(parts.pop(name))
        return found, [Unread("array", other, _nonzero(part)) for other, part in parts.items()]
    if len(parts) == 1:
        return read_npy(*parts.values()), []
    return _side_by_side({name: _array(part) for name, part in parts.items()}), []


def _nonzero(data: bytes) -> bool:
    try:
        return bool(np.count_nonzero(_array(data)))
    except ProblemError:
        return True


def _side_by_side(columns: Mapping[str, np.ndarray]) -> Rows:
    shapes = {column.shape for column in columns.values()}
    if len(shapes) > 1 or len(shape := shapes.pop()) != 1:
        raise several("arrays that are not columns of one length", list(columns))
    require_size(shape[0], shape[0] * len(columns))
    rows = zip(*(column.tolist() for column in columns.values()), strict=True)
    return Rows([Row(-1, list(columns)), *gather(enumerate(rows))])


def _opened(data: bytes) -> io.BytesIO:
    """Python 2 wrote a shape as ``(3L,)``, which NumPy reads only with a warning."""
    header = data[: data.find(b"\n", 12) + 1]
    if re.search(rb"'shape': \(\d+L", header):
        data = re.sub(rb"(?<=\d)L(?=[,)])", b" ", header) + data[len(header) :]
    return io.BytesIO(data)


def _header(file: io.BytesIO) -> tuple[tuple[int, ...], np.dtype]:
    old = npy.read_magic(file) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(file)
    return shape, dtype


def _array(data: bytes) -> np.ndarray:
    try:
        shape, dtype = _header(file := _opened(data))
        if dtype.hasobject:
            raise ProblemError(
                "the array holds pickled Python objects, which are never loaded. "
                "Save an array of numbers: np.save(path, np.asarray(values, dtype=float))."
            )
        # NumPy would set aside whatever memory the header asks for.
        if math.prod(shape) * max(dtype.itemsize, 1) > len(data) - file.tell():
            raise ValueError(f"it is too short for an array of shape {shape}")
        file.seek(0)
        return npy.read_array(file, allow_pickle=False)
    except ProblemError:
        raise
    except (ValueError, TypeError, OverflowError, SyntaxError, tokenize.TokenError) as error:
        raise ProblemError(f"the NumPy file is damaged: {str(error)[:100]}.") from None
