"""Encodings that reach the equation only through oracles."""

import abc
import copy
from functools import cached_property
from typing import Any, Self

import numpy as np

from ..problem import checks
from ..problem.arrays import Array
from ..problem.problem import Problem
from ..problem.sde import QuadraticSDE
from .layout import Generator, Layout, Terms
from .lchs import LCHS
from .oracles import Oracles, table_oracles
from .tables import index_bits
from .template import Template


class QueriedLayout(Layout):
    """A layout of index registers, evolved by a qubitized walk.

    Attributes:
        count: the number of index registers.
        bits: the qubits of each.
    """

    def __init__(
        self,
        sde: QuadraticSDE,
        cutoff: float | None = None,
        *,
        particles: int | None = None,
        oracles: Oracles | str = "auto",
    ) -> None:
        super().__init__(sde, cutoff, particles=particles)
        self.count, self.bits = max(self._truncation.particles, 1), index_bits(sde.size)
        if isinstance(oracles, Oracles):
            oracles.require_fit(self.bits, self._truncation, linear=sde.linear.nnz > 0)
            self.oracles = oracles
        else:
            checks.choice("oracles", oracles, ["auto", "table"])

    @cached_property
    def oracles(self) -> Oracles:
        return table_oracles(self.sde, self._truncation)

    @property
    @abc.abstractmethod
    def centre(self) -> float:
        """What the generator takes off ``A``, to shrink its norm."""

    @abc.abstractmethod
    def _drift_encoding(self, wires: Any = None) -> Template:
        """The block encoding of ``C_k``."""

    @abc.abstractmethod
    def _generator(self, damping: Array, drift: Array, linear: Array) -> Generator:
        """What ``SlotsGenerator`` encodes, with the registers "ancilla" and "node"."""

    @classmethod
    def _for_problem(cls, problem: Problem, limit: dict[str, Any], oracles: Any) -> Self:
        return cls(problem.sde, **limit, oracles=oracles)

    def _evolution(
        self,
        terms: Terms,
        time: Array,
        tolerance: float,
        noise: Array = None,
        drift_scale: Array = 1.0,
    ) -> Template:
        return LCHS(self, terms, time, tolerance, noise=noise, drift_scale=drift_scale)

    def _with_drift(self, indices: np.ndarray, values: Array) -> Self:
        other = copy.copy(self)
        other.oracles = table_oracles(self.sde, self._truncation, (indices, values))
        return other
