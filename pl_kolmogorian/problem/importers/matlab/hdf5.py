"""MATLAB's version 7.3: an HDF5 file, in which each array has its axes reversed."""

from collections.abc import Collection
from typing import IO, Any

import numpy as np
import scipy.sparse

from ....errors import ProblemError
from ....numerics import memory
from ....numerics.extras import install_command
from .values import Skipped, cell_array

_NUMBERS = {"double", "single", "logical"} | {
    f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}
# This version is for large files. Of what was not asked for, no more entries or cells are read.
_GLANCED_ENTRIES, _GLANCED_CELLS = 10**6, 100


def read_hdf5(file: IO[bytes], wanted: Collection[str]) -> dict[str, Any]:
    try:
        import h5py
    except ImportError:
        raise ProblemError(
            f"it is of version 7.3, which needs h5py. Run: {install_command('matlab')}"
        ) from None
    with h5py.File(file, "r") as root:
        # Those that start with # hold the contents of cells and objects.
        return {name: _value(root[name], name, wanted) for name in root if name[0] != "#"}


def _value(node: Any, name: str, wanted: Collection[str]) -> Any:
    kind = node.attrs.get("MATLAB_class", "struct array")
    kind = kind.decode() if isinstance(kind, bytes) else kind
    if node.attrs.get("MATLAB_empty"):
        return np.zeros((0, 0))
    if kind == "struct":
        return {field: _value(node[field], f"{name}.{field}", wanted) for field in node}
    if kind not in {*_NUMBERS, "char", "cell"}:
        return Skipped(f"a MATLAB {kind}")
    is_sparse = "MATLAB_sparse" in node.attrs
    if is_sparse:
        shape = (int(node.attrs["MATLAB_sparse"]), len(node["jc"]) - 1)
    else:
        shape = node.shape[::-1]
    count = int(node["jc"][-1]) if is_sparse else node.size
    if name not in wanted and count > (_GLANCED_CELLS if kind == "cell" else _GLANCED_ENTRIES):
        return Skipped("a large array", shape)
    memory.require(32 * count, f"The array {name}", "Save it as sparse, or use fewer variables.")
    if is_sparse and not count:
        return scipy.sparse.coo_array(shape)
    if is_sparse:
        rows, starts = (node[part][()].astype(np.int64) for part in ("ir", "jc"))
        parts = _numbers(node["data"])[:count], rows[:count], starts
        matrix = scipy.sparse.csc_array(parts, shape)
        matrix.check_format()
        return matrix
    if kind == "cell":
        return cell_array([_value(node.file[place], name, wanted) for place in node[()].ravel()])
    if kind == "char":
        return np.array([row.astype("<u2").tobytes().decode("utf-16-le") for row in node[()].T])
    return _numbers(node).T


def _numbers(dataset: Any) -> np.ndarray:
    stored = dataset[()]
    return stored["real"] + 1j * stored["imag"] if stored.dtype.names else stored
