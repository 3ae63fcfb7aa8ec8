"""Arrays: covariances, distinct rows, and formulas that serve NumPy, torch, autograd and JAX.

A value is *traced* if a gradient may be asked of it. That is any torch tensor, and a value of
autograd or JAX inside a function that is being differentiated. Outside one, their arrays are plain
numbers. A formula may use what all four modules have, so ``xp.real(z)`` and not ``z.real``, and
may index by arrays but not by lists. None of the last three is imported here.
"""

import functools
import importlib
import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from ..errors import ProblemError

#: A number, a NumPy array or a traced value.
Array = Any

_TORCH, _AUTOGRAD, _JAX = "torch", "autograd.numpy", "jax.numpy"
# For each module of functions, where the class of its traced values is.
_TRACED = {
    _TORCH: ("torch", "Tensor"),
    _AUTOGRAD: ("autograd.numpy.numpy_boxes", "ArrayBox"),
    _JAX: ("jax.core", "Tracer"),
}


def is_traced(*values: Array) -> bool:
    return any(map(_library, values))


def plain(value: Array, field: str = "A traced argument") -> np.ndarray:
    """The numbers in ``value``, cut loose from any gradient. ``field`` names it in an error."""
    library = _library(value)
    if library == _TORCH:
        return value.numpy(force=True)
    if library == _AUTOGRAD:
        value = sys.modules["autograd.tracer"].getval(value)
    elif library == _JAX and (value := value.to_concrete_value()) is None:
        raise ProblemError(
            f"{field} must be concrete, since its value decides which gates there are. Under "
            "jax.jit, jax.vmap or qjit, make the operation outside the function, or make this "
            "argument static. jax.grad alone can trace it."
        )
    return np.asarray(value)


def require_constant(field: str, value: Array) -> None:
    """Refuse to cut a value loose from a gradient that is being taken, which would then be 0."""
    if _library(value) in (_AUTOGRAD, _JAX):
        raise ProblemError(
            f"{field} must be concrete, and cannot be traced by autograd or JAX: no gradient would "
            "reach it. Give it as plain numbers."
        )


def common(*values: Array) -> tuple[Any, ...]:
    """``(module, *arrays)`` in double precision: that of the traced values, or else NumPy."""
    libraries = sorted({library for value in values if (library := _library(value))})
    if not libraries:
        return (np, *(_double(value) for value in values))
    if len(libraries) > 1:
        raise ProblemError(f"Traced arguments must be of one kind, not {' and '.join(libraries)}.")
    xp = importlib.import_module(libraries[0])
    if libraries == [_TORCH]:
        tensors = (value if is_traced(value) else xp.tensor(_double(value)) for value in values)
        return (xp, *(t.to("cpu", xp.promote_types(t.dtype, xp.float64)) for t in tensors))
    if libraries == [_AUTOGRAD]:
        # The product also keeps the gradient by a real value real, beside complex ones.
        return (xp, *(v * np.ones(()) if is_traced(v) else _double(v) for v in values))
    if not sys.modules["jax"].config.jax_enable_x64:
        raise ProblemError(
            "JAX is in single precision, whose rounding no operation's error counts. Call "
            'jax.config.update("jax_enable_x64", True) first.'
        )
    arrays = (value if is_traced(value) else _double(value) for value in values)
    return (xp, *(array.astype(np.promote_types(array.dtype, float)) for array in arrays))


def add_at(size: int, places: np.ndarray, values: Array) -> Array:
    """A vector of ``size`` zeros, with ``values[n]`` added at ``places[n]``."""
    library = _library(values)
    if library == _TORCH:
        return values.new_zeros(size).index_add(0, sys.modules["torch"].tensor(places), values)
    if library == _JAX:
        return sys.modules[_JAX].zeros(size, values.dtype).at[places].add(values)
    if library == _AUTOGRAD:
        return _autograd_add_at()(size, places, values)
    return np.bincount(places, values, size).astype(float, copy=False)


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


@functools.cache
def _autograd_add_at() -> Callable[[int, np.ndarray, Array], Array]:
    extend = importlib.import_module("autograd.extend")
    summed = extend.primitive(add_at)
    extend.defvjp(summed, lambda _, size, places, values: lambda back: back[places], argnums=[2])
    return summed


def _library(value: Array) -> str | None:
    """The name of the module whose functions keep the gradient of ``value``, if it is traced."""
    if not isinstance(value, np.ndarray | float | int | complex):
        for library, (module, name) in _TRACED.items():
            if isinstance(value, getattr(sys.modules.get(module), name, ())):
                return library
    return None


def _double(value: Array) -> np.ndarray:
    return np.asarray(value, dtype=complex if np.iscomplexobj(value) else float)
