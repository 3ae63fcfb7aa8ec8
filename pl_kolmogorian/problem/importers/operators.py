"""A drift from an operator-inference model of ``opinf``."""

import itertools
from collections.abc import Iterable, Sequence
from typing import Protocol

import numpy as np
import scipy.sparse

from ...errors import ProblemError
from ..rows import Block, Row
from .tensors import kinds, named_drift, real_array

_DEGREES = {
    f"{name}Operator": degree
    for degree, name in enumerate(("Constant", "Linear", "Quadratic", "Cubic", "Quartic"))
}
_REFUSED = {
    "DiscreteModel": "it is a discrete-time model. Fit a ContinuousModel",
    "SteadyModel": "it is a steady model, with no time in it. Fit a ContinuousModel",
    "ParametricDiscreteModel": "it is a discrete-time model. Fit a continuous one",
    "InterpDiscreteModel": "it is a discrete-time model. Fit a continuous one",
    "_ParametricModel": "it is parametric. Pass model.evaluate(parameter)",
    "_BaseROM": "it is a whole ROM. Pass rom.model, whose variables are those of rom.encode(state)",
}


class _Operator(Protocol):
    entries: np.ndarray | None

    def apply(self, state: np.ndarray, input_: None, /) -> np.ndarray: ...


class OpinfModel(Protocol):
    """What is read of an ``opinf.models.ContinuousModel``."""

    @property
    def operators(self) -> Sequence[_Operator]: ...


def opinf_drift(model: OpinfModel, names: Iterable[str] | None) -> dict[str, Row]:
    name = type(model).__name__
    for kind, cause in _REFUSED.items():
        if kind in kinds(model):
            raise ProblemError(f"model: this {name} cannot be imported: {cause}.")
    if "ContinuousModel" not in kinds(model):
        raise ProblemError(f"model must be an opinf.models.ContinuousModel, not a {name}.")
    return named_drift([_block(operator) for operator in model.operators], names)


def _block(operator: _Operator) -> Block:
    name = type(operator).__name__
    if "InputMixin" in kinds(operator):
        raise ProblemError(
            f"model has control inputs, in its {name}, and an SDE has none. Fit it without them."
        )
    known = (degree for kind, degree in _DEGREES.items() if kind in kinds(operator))
    degree = next(known, getattr(operator, "polynomial_order", None))
    if degree is None:
        raise ProblemError(f"model: its {name} is not one of opinf's polynomial operators.")
    if (entries := operator.entries) is None:
        raise ProblemError(f"model is not fitted: its {name} has no entries. Call model.fit first.")
    size = entries.shape[0]
    weights = scipy.sparse.csr_array(entries.reshape(size, -1))
    weights.data = real_array(f"model: its {name}", weights.data).copy()
    # A compressed operator has a column for each i ≥ j ≥ ..., in dictionary order.
    falling = list(itertools.combinations_with_replacement(range(size)[::-1], degree))
    block = Block(weights, np.array(falling[::-1], dtype=np.int64))
    if weights.shape[1] != len(falling) or not _agrees(block, operator):
        raise ProblemError(
            f"model: its {name} does not act as the polynomial of degree {degree} in its entries."
        )
    return block


def _agrees(block: Block, operator: _Operator) -> bool:
    """A subclass, or another release, could read the same entries in another way."""
    x = np.random.default_rng(0).normal(size=block.weights.shape[0])
    products = x[block.factors].prod(axis=1)
    gap = np.abs(block.weights @ products - operator.apply(x, None))
    return bool(np.all(gap <= 1e-9 * (abs(block.weights) @ np.abs(products))))
