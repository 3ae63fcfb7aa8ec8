"""Encodings that reach the equation only through oracles."""

import abc
import copy
import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any, Self, cast

import numpy as np

from ..fock.truncation import Truncation
from ..models._flow import Flow
from ..models._numbering import Consecutive, Numbering
from ..models._velocity import Velocity
from ..problem import checks
from ..problem.arrays import Array, add_at, is_traced
from ..problem.errors import ProblemError, TooLargeError
from ..problem.lazy import LazySDE
from ..problem.observables import Observable
from ..problem.problem import Problem, nonzeros
from ..problem.sde import QuadraticSDE
from .arithmetic import models
from .arithmetic.oracles import ArithmeticOracles, SparseValues, coupling_scale
from .arithmetic.velocity import PointVelocity, velocity_norm
from .arithmetic.weights import precision_for
from .layout import Generator, Layout, Terms
from .lchs import LCHS
from .oracle_sde import OracleSDE
from .oracles import Oracles, table_oracles
from .tables import ObservableValues, index_bits
from .template import Template


class QueriedLayout(Layout):
    """A layout of index registers, evolved by a qubitized walk.

    Attributes:
        count: the number of index registers.
        bits: the qubits of each.
    """

    #: What the oracles that we make may round: their ``rounding``, and the bits of ``Val_u``.
    _allowed_rounding: float | None = None
    _velocity_precision = 20

    def __init__(
        self,
        sde: QuadraticSDE,
        cutoff: float | None = None,
        *,
        particles: int | None = None,
        oracles: Oracles | str = "auto",
    ) -> None:
        checks.instance("sde", sde, QuadraticSDE, "a QuadraticSDE")
        self._source = _source(sde, oracles)
        super().__init__(sde, cutoff, particles=particles)
        self._numbering: Numbering = Consecutive(sde.size)
        if isinstance(oracles, ArithmeticOracles):
            self._numbering = oracles.numbering
        elif self._source == "arithmetic":
            self._numbering = models.numbering_of(sde)
        self.count, self.bits = max(self.truncation.particles, 1), self._numbering.bits
        if isinstance(oracles, Oracles):
            oracles.require_fit(self.bits, self.truncation, linear=self._has_linear)
            self.oracles = oracles

    def _require_conditions(self) -> None:
        # A model that has arithmetic oracles meets them, and an OracleSDE is taken on trust.
        vouched = isinstance(self.sde, OracleSDE) or not models.obstacle(self.sde)
        if self.has_tables or not (self.sde.is_large and vouched):
            super()._require_conditions()

    @property
    def has_tables(self) -> bool:
        return self._source == "table"

    @property
    def _has_linear(self) -> bool:
        return self.sde.is_listed and self.sde.linear.nnz > 0

    @cached_property
    def oracles(self) -> Oracles:
        if self._source == "arithmetic":
            return models.oracles_of(self.sde, self._allowed_rounding)
        return table_oracles(self.sde, self.truncation)

    @property
    @abc.abstractmethod
    def centre(self) -> float:
        """What the generator takes off ``A``, to shrink its norm."""

    @abc.abstractmethod
    def drift_encoding(self, wires: Any = None) -> Template:
        """The block encoding of ``C_k``."""

    @abc.abstractmethod
    def _generator(self, damping: Array, drift: Array, linear: Array) -> Generator:
        """What ``SlotsGenerator`` encodes, with the registers "ancilla" and "node"."""

    @classmethod
    def for_problem(cls, problem: Problem, limit: dict[str, Any], oracles: Any) -> Self:
        return cls(problem.sde, **limit, oracles=oracles)

    @classmethod
    def least_qubits(cls, sde: QuadraticSDE, truncation: Truncation) -> int:
        if isinstance(sde, Flow):
            # Val_c takes one mode of a flow to N pairs, so even a sparse state is a tensor's size.
            sde._require_tensor()
        coupled = truncation.particles > 1 and (sde.is_large or len(sde.values) > 0)
        return cls._least_width(truncation.particles, index_bits(sde.size), coupled)

    @staticmethod
    @abc.abstractmethod
    def _least_width(count: int, bits: int, coupled: bool) -> int:
        """``least_qubits``, for ``count`` registers and with or without a drift to encode."""

    def evolution(
        self,
        terms: Terms,
        time: Array,
        tolerance: float,
        noise: Array = None,
        drift_scale: Array = 1.0,
    ) -> Template:
        return LCHS(self, terms, time, tolerance, noise=noise, drift_scale=drift_scale)

    def with_drift(self, indices: np.ndarray, values: Array) -> Self:
        if self._source == "arithmetic" or not isinstance(self._numbering, Consecutive):
            raise ProblemError(
                "drift cannot be trained on arithmetic oracles. Use oracles='table'."
            )
        other = copy.copy(self)
        other.oracles = table_oracles(self.sde, self.truncation, (indices, values))
        return other

    def set_precision(self, problem: Problem, error: float) -> None:
        if isinstance(self._numbering, Consecutive):
            return
        if velocity := self._velocity(problem.observable):
            norm, error = velocity_norm(*velocity._filter) * self._height(velocity), error / 2
        else:
            norm = self.observable_state(problem.observable).alpha
        norm *= self.readout_state(problem.initial, variance=problem.initial_variance).alpha
        times = np.atleast_1d(problem.time)
        scales = abs(norm) * np.exp(-self.truncation.lowest * times)
        growth = math.comb(self.count, 2) * float((times * scales).max())
        self._allowed_rounding = error / max(growth, 1e-300)
        self._velocity_precision = precision_for(error / max(float(scales.max()), 1e-300))

    def rounding(self, drift_scale: float = 1.0) -> float:
        pairs = math.comb(self.count, 2)
        return abs(drift_scale) * pairs * getattr(self.oracles, "rounding", 0.0)

    def _start(self, initial: Array) -> tuple[list[int], Array]:
        """The modes where ``x`` is not 0, or all of them if it is traced, and ``x`` there."""
        start = nonzeros(initial, self.sde.size)
        if is_traced(initial):
            return list(range(self.sde.size)), initial
        return list(start), np.array(list(start.values()))

    def _particle(self, modes: Sequence[int], amplitudes: Array) -> Template:
        """``Val_u``: one register in the state ``Σ amplitudes[n] |modes[n]⟩``, normalised."""
        if self.has_tables:
            return ObservableValues(add_at(self.sde.size, np.array(modes), amplitudes))
        return SparseValues(self._numbering, dict(zip(modes, amplitudes, strict=True)))

    def _velocity(self, observable: Observable) -> Velocity | None:
        """``observable``, if it is a velocity whose ``Val_u`` is computed rather than listed."""
        if not isinstance(observable, Velocity) or isinstance(self._numbering, Consecutive):
            return None
        fits = observable.flow.dimensions == 2 and self.truncation.particles
        return observable if fits and observable.factor else None

    def _height(self, velocity: Velocity, noise: float | None = None) -> float:
        """``ψ(0)`` is this times the velocity's coefficients."""
        return velocity.factor * coupling_scale(self.truncation.lowest, noise or self.sde.noise)

    def _point_velocity(self, velocity: Velocity) -> Template:
        place = velocity.point, velocity.component
        return PointVelocity(*velocity._filter, *place, self._velocity_precision)


def _source(sde: QuadraticSDE, oracles: Oracles | str) -> str:
    """Where the oracles come from: "table", "arithmetic" or "given"."""
    if isinstance(oracles, Oracles):
        return "given"
    if checks.choice("oracles", oracles, ["auto", "table", "arithmetic"]) == "table" or (
        oracles == "auto" and not sde.is_large
    ):
        return "table"
    if not (obstacle := models.obstacle(sde)):
        return "arithmetic"
    cause = f"this equation has no arithmetic oracles: {obstacle}. {getattr(sde, 'conditions', '')}"
    own = "or supply a circuits.Oracles of your own."
    if oracles == "arithmetic":
        raise ProblemError(f"oracles: {cause.strip()} Use oracles='table', {own}")
    try:
        cast(LazySDE, sde)._require_tensor()
    except TooLargeError as error:
        size = str(error).partition(". ")[0]
        raise TooLargeError(f"{size}. Also, {cause.strip()} Use a smaller model, {own}") from None
    return "table"
