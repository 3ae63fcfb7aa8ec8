"""What a file's variables are read into, whatever its format."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse


@dataclass(frozen=True)
class Skipped:
    """A variable that was not read. ``what`` completes the sentence "It is ..."."""

    what: str
    shape: tuple[int, ...] = (1, 1)


def cell_array(cells: Sequence[object]) -> np.ndarray:
    array = np.empty(len(cells), object)
    for place, cell in enumerate(cells):
        array[place] = cell
    return array


def flattened(values: Mapping[str, object]) -> Iterator[tuple[str, Any]]:
    """Each array by its name. That of a struct's field is as in ``rom.A``."""
    for key, value in values.items():
        if type(value) is np.ndarray and value.dtype.names and value.size == 1:
            value = {name: value[name].item() for name in value.dtype.names}
        if isinstance(value, dict):
            yield from flattened({f"{key}.{name}": field for name, field in value.items()})
        elif scipy.sparse.issparse(value):
            yield key, scipy.sparse.coo_array(value)
        else:
            yield key, value if isinstance(value, Skipped) else np.asarray(value)
