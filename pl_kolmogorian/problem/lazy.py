"""Equations that build their tensor only when it is asked for."""

import abc
import copy
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike

from ..errors import TooLargeError
from . import checks
from .sde import Entries, QuadraticSDE, symmetrised

#: A tensor of about this many entries is built, and made into gates, in seconds.
FEW_ENTRIES = 2**18
#: Up to this size, an array with a number for each variable costs nothing.
FEW_VARIABLES = 2**20


@dataclass(frozen=True)
class EqualRates:
    """Stands in for an array of ``size`` equal rates, which could not be held."""

    rate: float
    size: int

    def min(self) -> float:
        return self.rate

    max = min

    def __getitem__(self, modes: ArrayLike) -> np.ndarray:
        return np.full(np.shape(modes), self.rate)[()]


class LazySDE(QuadraticSDE, abc.ABC):
    """An equation with no linear drift, which is made at once at any size.

    Its tensor is refused if it does not fit. So then are its arrays of length ``N``, unless they
    are short, so that a method which needs the tensor fails at its first step.

    Args:
        damping: one rate, an array of ``N``, or what stands in for one. Already checked, as is
            ``noise``.
    """

    def __init__(self, damping: Any, noise: float) -> None:
        self._given_damping, self._noise, self._names = damping, noise, ()

    @property
    @abc.abstractmethod
    def is_large(self) -> bool: ...

    @abc.abstractmethod
    def require_tensor(self) -> None:
        """Raise ``TooLargeError`` unless the tensor fits."""

    @abc.abstractmethod
    def _tensor(self) -> Entries:
        """``c``, not yet symmetrised."""

    @property
    def forces(self) -> Mapping[int, float]:
        """:meta private:"""
        return {}

    @cached_property
    def _refusal(self) -> str | None:
        # Decided once: a Problem keeps its start in a form that depends on it.
        try:
            if self.size > FEW_VARIABLES:
                self.require_tensor()
        except TooLargeError as error:
            return str(error)
        return None

    @property
    def is_listed(self) -> bool:
        return self._refusal is None

    def require_listed(self) -> None:
        if self._refusal is not None:
            raise TooLargeError(self._refusal)

    @property
    def rates(self) -> Any:
        if not isinstance(given := self._given_damping, np.ndarray | float):
            return given
        if self.is_listed or np.ndim(given):
            return np.broadcast_to(given, (self.size,))
        return EqualRates(float(given), self.size)

    @cached_property
    def _table(self) -> Entries:
        self.require_tensor()
        return symmetrised(*self._tensor())

    @property
    def indices(self) -> np.ndarray:
        return self._table.indices

    @property
    def values(self) -> np.ndarray:
        return self._table.values

    @cached_property
    def damping(self) -> np.ndarray:
        self.require_listed()
        return self.rates

    @cached_property
    def forcing(self) -> np.ndarray:
        self.require_listed()
        force = np.zeros(self.size)
        force[list(self.forces)] = list(self.forces.values())
        force.setflags(write=False)
        return force

    @cached_property
    def linear(self) -> scipy.sparse.coo_array:
        self.require_listed()
        return scipy.sparse.coo_array((self.size, self.size))

    @property
    def names(self) -> tuple[str, ...]:
        self.require_listed()
        return super().names

    def changed(
        self,
        noise: float,
        damping: np.ndarray | None = None,
        drift: tuple[np.ndarray, np.ndarray] | None = None,
    ) -> QuadraticSDE:
        if drift is not None or damping is not None:
            return super().changed(noise, damping, drift)
        # With only another noise it is still this model, and keeps its arithmetic oracles.
        other = copy.copy(self)
        other._noise = checks.positive("noise", noise)  # noqa: SLF001
        return other


def checked_rates(damping: object, size: int) -> np.ndarray:
    """One rate, or one for each variable, as it was given."""
    rates = checks.nonnegative_array("damping", damping)
    return checks.per_variable("damping", rates, size) if rates.ndim else rates


def way_out(setting: str) -> str:
    """What to do about a model whose tensor does not fit."""
    return (
        f"Lower {setting}, or count the quantum circuit with resources(), whose arithmetic "
        "oracles need no tensor."
    )
