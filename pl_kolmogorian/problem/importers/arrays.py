"""A drift from its constant, linear, quadratic and cubic arrays.

They are given as they are, or are read with the noise from a MATLAB ``.mat`` file.
"""

import math
import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import numpy as np
import scipy.sparse

from ...errors import ProblemError, warn
from ...numerics import memory
from .. import checks
from ..checks import located, shown, suggestion
from ..polynomials import DriftBlock, DriftRow, rows_of
from ..text.expression import require_free
from ..text.variables import declared
from .matlab.reader import load
from .matlab.values import Skipped, flattened

#: What the arrays are called, in order of degree.
_TERMS = ("constant", "linear", "quadratic", "cubic")
_SHAPES = ("(N,)", "(N, N)", "(N, N, N) or (N, N²)", "(N, N, N, N) or (N, N³)")
_BYTES_PER_ENTRY = 80
# Single numbers that bear on an equation. A step suggests that its time is discrete.
_TELLING = {"damping", "noise", "forcing", "sigma", "q", "nu", "viscosity", "mass", "dt", "ts"}

_Arrays = Mapping[str, np.ndarray | scipy.sparse.coo_array | Skipped]


def array_drift(arrays: Sequence[object], names: Iterable[str] | None) -> dict[str, DriftRow]:
    """``arrays`` are the ``_TERMS``, each of which may be None."""
    blocks = {
        term: _block(term, array, degree)
        for degree, (term, array) in enumerate(zip(_TERMS, arrays, strict=True))
        if array is not None
    }
    if not blocks:
        raise ProblemError("there is no drift. Give constant, linear, quadratic or cubic.")
    sizes = {term: block.weights.shape[0] for term, block in blocks.items()}
    if len(set(sizes.values())) > 1:
        found = ", ".join(f"{term} has {size}" for term, size in sizes.items())
        raise ProblemError(f"the arrays differ in their number of variables: {found}.")
    return named_drift(list(blocks.values()), names)


def array_noise(noise: object) -> object:
    """``noise`` as ``SDE`` takes it, from a sparse matrix or a column vector too."""
    if scipy.sparse.issparse(noise):
        noise = scipy.sparse.coo_array(noise).toarray()
    if isinstance(noise, np.ndarray) and noise.dtype.kind in "iufc":
        return real_array("noise", noise).squeeze()
    return noise


def named_drift(blocks: Sequence[DriftBlock], names: Iterable[str] | None) -> dict[str, DriftRow]:
    """The sum of ``blocks``, by variable. The names are ``x0, x1, ...`` by default."""
    return dict(zip(checked_names(names, blocks[0].weights.shape[0]), rows_of(blocks), strict=True))


def checked_names(names: Iterable[str] | None, size: int) -> list[str]:
    if names is None:
        return [f"x{i}" for i in range(size)]
    is_ordered = isinstance(names, Iterable) and not isinstance(names, str | set | frozenset)
    if not is_ordered or len(listed := list(names)) != size:
        raise ProblemError(
            f"names must be a list of {size} strings, one for each variable, not {shown(names)}."
        )
    if len(set(map(str, listed))) < size:
        twice = next(name for name in listed if listed.count(name) > 1)
        raise ProblemError(f"names: {shown(twice)} is given twice.")
    require_free("names", variables := declared("names", listed))
    return list(variables.names)


def real_array(field: str, value: object) -> np.ndarray:
    """A dense array of finite numbers. A complex one passes if no entry has an imaginary part."""
    if isinstance(value, Mapping):
        raise ProblemError(f"{field} must be an array, dense or sparse, not a dict.")
    if np.ma.is_masked(value):
        raise ProblemError(f"{field} has masked entries. Fill them in.")
    if isinstance(value, np.ndarray) and value.dtype.kind == "c":
        if value.imag.any():
            raise ProblemError(
                f"{field} is complex. Write the equation for the real and the imaginary parts, "
                "as twice as many variables."
            )
        value = value.real
    return checks.finite_array(field, value)


def kinds(model: object) -> set[str]:
    """The names of an object's classes, by which it is known without importing its library."""
    return {kind.__name__ for kind in type(model).__mro__}


def _block(term: str, value: object, degree: int) -> DriftBlock:
    shape, places, numbers = _nonzeros(term, value)
    size = _size(term, shape, degree)
    rows, columns = np.divmod(places, size**degree)
    # Only the products that occur get a column, so a sparse (N, N³) array stays small.
    used, columns = np.unique(columns, return_inverse=True)
    factors = used[:, None] // size ** np.arange(degree) % size
    return DriftBlock(
        scipy.sparse.csr_array((numbers, (rows, columns)), (size, len(used))), factors
    )


def _nonzeros(term: str, value: object) -> tuple[tuple[int, ...], np.ndarray, np.ndarray]:
    """The shape, and the flat place and the value of each entry that is not 0."""
    if scipy.sparse.issparse(value):
        sparse = scipy.sparse.coo_array(value)
        if math.prod(sparse.shape) >= 2**63:
            raise ProblemError(f"{term} has shape {sparse.shape}, which is too large to index.")
        for n in np.flatnonzero(~np.isfinite(sparse.data)):
            place = [int(axis[n]) for axis in sparse.coords]
            raise ProblemError(f"{term} must be finite, but {term}{place} is {sparse.data[n]:g}.")
        places = np.ravel_multi_index(sparse.coords, sparse.shape)
        return sparse.shape, places, real_array(term, sparse.data)
    dense = real_array(term, value)
    count = int(np.count_nonzero(dense))
    memory.require(
        _BYTES_PER_ENTRY * count,
        f"{term}, with {memory.count(count)} entries that are not 0,",
        "Set the negligible ones to 0, or use fewer variables.",
    )
    return dense.shape, np.flatnonzero(dense), dense[dense != 0]


def _size(term: str, shape: tuple[int, ...], degree: int) -> int:
    size = math.prod(shape) if degree == 0 or not shape else shape[0]
    allowed = [(size,) * (degree + 1), (size, size**degree), *[(1, size)] * (degree == 0)]
    if size and (shape in allowed or math.prod(shape) == 1):
        return size
    advice = ""
    if degree > 1 and shape == (size, math.comb(size + degree - 1, degree)):
        advice = (
            " It looks compressed, and tools differ in the order of such columns. Expand it, or "
            "use SDE.from_opinf."
        )
    elif degree > 1 and len(shape) == 2 and size == shape[1] ** degree:
        advice = " Transpose it: row i is the drift of variable i."
    raise ProblemError(f"{term} must have shape {_SHAPES[degree]}, not {shape}.{advice}")


def mat_equation(
    path: str | os.PathLike[str],
    keys: Sequence[str | None],
    noise: object,
    names: Iterable[str] | None,
) -> tuple[dict[str, DriftRow], object]:
    """``keys`` name the arrays of the ``_TERMS``. So do ``noise`` and ``names``, as text."""
    checks.instance("path", path, (str, os.PathLike), "the path of a .mat file")
    read = {key for key in (*keys, noise, names) if isinstance(key, str)}
    with located(f"{os.fspath(path)}: "):
        arrays = load(Path(path), read)
        if all(key is None for key in keys):
            raise ProblemError(
                f'say which array is which, as in linear="A". It holds {_listed(arrays, arrays)}.'
            )
        terms = [
            None if key is None else _numbers(arrays, term, key)
            for term, key in zip(_TERMS, keys, strict=True)
        ]
        drift = array_drift(terms, _labels(arrays, names) if isinstance(names, str) else names)
        if isinstance(noise, str):
            noise = _numbers(arrays, "noise", noise)
        noise = array_noise(noise)
    if left := [key for key in arrays if key not in read and _matters(arrays, key, len(drift))]:
        warn(
            f"{os.fspath(path)}: read without {_listed(arrays, left)}. A mass matrix, an input or "
            "a term among these is not in the equation. Name what belongs to it, and remove the "
            "rest from the file.",
            UserWarning,
        )
    return drift, noise


def _named(arrays: _Arrays, field: str, key: str) -> np.ndarray | scipy.sparse.coo_array:
    checks.instance(field, key, str, "the name of an array in the file")
    for name, array in arrays.items():
        if isinstance(array, Skipped) and f"{key}.".startswith(f"{name}."):
            raise ProblemError(f"{field}: {shown(name)} is {array.what}. Save it as a plain array.")
    if key not in arrays:
        advice = suggestion(key, arrays) if arrays else "The file is empty."
        raise ProblemError(f"{field}: there is no array {shown(key)}. {advice}")
    return arrays[key]


def _numbers(arrays: _Arrays, field: str, key: str) -> np.ndarray | scipy.sparse.coo_array:
    if (array := _named(arrays, field, key)).dtype.kind not in "biufc":
        raise ProblemError(
            f"{field}: {shown(key)} is text, a cell array or an object. Save it as a plain array."
        )
    return array.astype(float) if array.dtype.kind == "b" else array


def _labels(arrays: _Arrays, key: str) -> list[str]:
    """From a cell array of names, or a character matrix with one in each row."""
    cells = [np.asarray(cell) for cell in np.ravel(_named(arrays, "names", key))]
    if not all(cell.dtype.kind == "U" and cell.size == 1 for cell in cells):
        raise ProblemError(f"names: {shown(key)} must be a cell array such as {{'x', 'v'}}.")
    return [cell.item().strip() for cell in cells]


def _matters(arrays: _Arrays, key: str, size: int) -> bool:
    array = arrays[key]
    could_fit = size in array.shape or key.rpartition(".")[2].casefold() in _TELLING
    if isinstance(array, Skipped):
        return could_fit
    if array.dtype.kind == "O":
        cells = flattened({str(n): cell for n, cell in enumerate(np.ravel(array))})
        return any(_matters({key: cell}, key, size) for _, cell in cells)
    numbers = array if isinstance(array, np.ndarray) else array.data
    return array.dtype.kind in "biufc" and could_fit and bool(numbers.any())


def _listed(arrays: _Arrays, keys: Iterable[str]) -> str:
    shapes = [f"{shown(key)} ({' by '.join(map(str, arrays[key].shape))})" for key in keys]
    return ", ".join(shapes[:20] + ["..."] * (len(shapes) > 20)) or "nothing"
