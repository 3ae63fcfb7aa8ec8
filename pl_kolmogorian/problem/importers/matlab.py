"""A drift and a noise from the arrays of a MATLAB ``.mat`` file."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np
import scipy.sparse

from ...errors import ProblemError, warn
from .. import checks
from ..messages import located, shown, suggestion
from ..rows import Row
from .tensors import TERMS, array_drift, array_noise

_RESAVE = "Save it again with save(file, '-v7')."
# Single numbers that bear on an equation. A step suggests that its time is discrete.
_TELLING = {"damping", "noise", "forcing", "sigma", "q", "nu", "viscosity", "mass", "dt", "ts"}

_Arrays = Mapping[str, np.ndarray | scipy.sparse.coo_array]


def mat_equation(
    path: str | os.PathLike[str],
    keys: Sequence[str | None],
    noise: object,
    names: Iterable[str] | None,
) -> tuple[dict[str, Row], object]:
    """``keys`` name the arrays of the ``TERMS``. So do ``noise`` and ``names``, as text."""
    checks.instance("path", path, (str, os.PathLike), "the path of a .mat file")
    read = {key for key in (*keys, noise, names) if isinstance(key, str)}
    with located(f"{os.fspath(path)}: "):
        arrays = _load(Path(path))
        if all(key is None for key in keys):
            raise ProblemError(
                f'say which array is which, as in linear="A". It holds {_listed(arrays, arrays)}.'
            )
        terms = [
            None if key is None else _numbers(arrays, term, key)
            for term, key in zip(TERMS, keys, strict=True)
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


def _load(path: Path) -> _Arrays:
    try:
        file = path.open("rb")
    except (OSError, ValueError) as error:
        raise ProblemError(f"cannot read the file: {getattr(error, 'strerror', error)}.") from None
    with file:
        if (start := file.read(16)).startswith((b"MATLAB 7.3", b"\x89HDF")):
            raise ProblemError(f"it is of version 7.3 (HDF5), which cannot be read. {_RESAVE}")
        if start.startswith((b"# Created by", b"Octave-")):
            raise ProblemError(f"it is in Octave's own format, which cannot be read. {_RESAVE}")
        file.seek(0)
        try:
            found = scipy.io.loadmat(file)
        except Exception as error:  # SciPy raises a dozen kinds for a file that it cannot follow.
            raise ProblemError(
                f"it is damaged, or is not a .mat file of version 4 to 7 ({error}). {_RESAVE}"
            ) from None
    return dict(_flattened({key: value for key, value in found.items() if key[:2] != "__"}))


def _flattened(
    values: Mapping[str, object],
) -> Iterator[tuple[str, np.ndarray | scipy.sparse.coo_array]]:
    """Each array by its name. That of a struct's field is as in ``rom.A``."""
    for key, value in values.items():
        if scipy.sparse.issparse(value):
            yield key, scipy.sparse.coo_array(value)
        elif type(value) is np.ndarray and value.dtype.names and value.size == 1:
            yield from _flattened({f"{key}.{n}": value[n].item() for n in value.dtype.names})
        else:
            yield key, np.asarray(value)


def _named(arrays: _Arrays, field: str, key: str) -> np.ndarray | scipy.sparse.coo_array:
    checks.instance(field, key, str, "the name of an array in the file")
    if key not in arrays:
        advice = suggestion(key, arrays) if arrays else "The file is empty."
        raise ProblemError(f"{field}: there is no array {shown(key)}. {advice}")
    return arrays[key]


def _numbers(arrays: _Arrays, field: str, key: str) -> np.ndarray | scipy.sparse.coo_array:
    if (array := _named(arrays, field, key)).dtype.kind not in "iufc":
        raise ProblemError(
            f"{field}: {shown(key)} is text, a cell array or an object. Save it as a plain array."
        )
    return array


def _labels(arrays: _Arrays, key: str) -> list[str]:
    """From a cell array of names, or a character matrix with one in each row."""
    cells = [np.asarray(cell) for cell in np.ravel(_named(arrays, "names", key))]
    if not all(cell.dtype.kind == "U" and cell.size == 1 for cell in cells):
        raise ProblemError(f"names: {shown(key)} must be a cell array such as {{'x', 'v'}}.")
    return [cell.item().strip() for cell in cells]


def _matters(arrays: _Arrays, key: str, size: int) -> bool:
    array = arrays[key]
    if array.dtype.kind == "O":
        cells = _flattened({str(n): cell for n, cell in enumerate(np.ravel(array))})
        return any(_matters({key: cell}, key, size) for _, cell in cells)
    numbers = array if isinstance(array, np.ndarray) else array.data
    is_telling = key.rpartition(".")[2].casefold() in _TELLING
    could_fit = size in array.shape or is_telling
    return array.dtype.kind in "iufc" and could_fit and bool(numbers.any())


def _listed(arrays: _Arrays, keys: Iterable[str]) -> str:
    shapes = [f"{shown(key)} ({' by '.join(map(str, arrays[key].shape))})" for key in keys]
    return ", ".join(shapes[:20] + ["..."] * (len(shapes) > 20)) or "nothing"
