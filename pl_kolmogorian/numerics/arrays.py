"""Arrays: covariances, distinct rows, and formulas that serve NumPy and torch alike.

Torch is never imported here. Its tensors count as *traced*: a gradient may be asked of them.
"""

import sys
from typing import Any

import numpy as np

#: A number, a NumPy array or a torch tensor.
Array = Any


def is_traced(*values: Array) -> bool:
    torch = sys.modules.get("torch")
    return torch is not None and any(isinstance(value, torch.Tensor) for value in values)


def plain(value: Array) -> np.ndarray:
    """The numbers in ``value``, cut loose from any gradient."""
    return value.numpy(force=True) if is_traced(value) else np.asarray(value)


def common(*values: Array) -> tuple[Any, ...]:
    """``(module, *arrays)`` in double precision: torch if any value is traced, else NumPy."""
    if not is_traced(*values):
        return (np, *(_double(value) for value in values))
    torch = sys.modules["torch"]
    tensors = (value if is_traced(value) else torch.tensor(_double(value)) for value in values)
    return (torch, *(t.to("cpu", torch.promote_types(t.dtype, torch.float64)) for t in tensors))


def add_at(size: int, places: np.ndarray, values: Array) -> Array:
    """A vector of ``size`` zeros, with ``values[n]`` added at ``places[n]``."""
    if not is_traced(values):
        return np.bincount(places, values, size).astype(float, copy=False)
    return values.new_zeros(size).index_add(0, sys.modules["torch"].tensor(places), values)


def _double(value: Array) -> np.ndarray:
    return np.asarray(value, dtype=complex if np.iscomplexobj(value) else float)


def product_of(first: Array, second: Array) -> Array:
    """Of two numbers or arrays, either of which may be traced."""
    _, first, second = common(first, second)
    return first * second


def as_matrix(covariance: np.ndarray) -> np.ndarray:
    return covariance if covariance.ndim == 2 else np.diag(covariance)


def variances(covariance: np.ndarray) -> np.ndarray:
    return np.diag(covariance) if covariance.ndim == 2 else covariance


def root(covariance: np.ndarray) -> np.ndarray:
    """An ``R`` with ``R Rᵀ`` equal to the matrix, which may be singular."""
    scales = np.sqrt(np.diag(covariance))
    safe = np.where(scales > 0, scales, 1.0)
    values, vectors = np.linalg.eigh(covariance / safe / safe[:, None])
    # The symmetric root, which unlike the eigenvectors is the same on every machine.
    return scales[:, None] * (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T


def distinct_rows(table: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Those of ``table``, sorted, and the number of each row among them."""
    order = np.lexsort(table.T[::-1]) if table.shape[1] else np.arange(len(table))
    first = np.ones(len(table), dtype=bool)
    first[1:] = (table[order[1:]] != table[order[:-1]]).any(axis=1)
    places = np.empty(len(table), dtype=int)
    places[order] = np.cumsum(first) - 1
    return table[order[first]], places
