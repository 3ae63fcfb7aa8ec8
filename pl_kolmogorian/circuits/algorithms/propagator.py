"""The solution operator of ``u' = K u + b``, as the exponents that LCHS sums over.

A generator that depends on the time takes Magnus steps. A source takes one more state qubit. Where
that is 1, a constant state feeds the rest by ``[[K, B / t], [0, 0]]``, with ``B|0⟩ = b / ‖b‖``.
"""

import functools
import itertools
import math
from collections.abc import Callable, Hashable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse
from pennylane.operation import Operator
from pennylane.wires import Wires

from ...errors import ProblemError
from ...lchs import magnus
from ...lchs.accuracy import STEP_SHARE
from ...numerics import memory
from ...numerics.arrays import Array, common, is_traced, plain
from ...problem import checks
from ..gates.builder import Builder
from ..gates.template import Template, spare_wire
from . import matrices
from .block_encoding import BlockEncoding, Hamiltonian, block_times
from .combination import Combination, Term, state_wires
from .matrices import VectorState
from .operators import Operand, Wrapped, halves, operand, scaled, spectrum

# Where numbers are traced, the grid reaches this far past each end of the spectrum. At an end its
# error has a far larger derivative.
_MARGIN = 0.25
# Up to this size the steps are chosen by doubling them. They are checked against this many.
_FEW_ROWS, _LOOKS = 128, 32
_ROUNDING = 1e-9
_BYTES_PER_TERM = 100_000
_FIELD = "operator"


class Factor(NamedTuple):
    """``exp(G)``, for ``G = (A + A†) + i (B + B†)`` with ``low <= A + A† <= top``."""

    even: Combination
    odd: Combination
    low: float
    top: float

    @property
    def constant(self) -> Array:
        """The multiple of the identity in ``G``, which takes no query."""
        xp, even, odd = common(self.even.constant + 0j, self.odd.constant + 0j)
        return 2 * xp.real(even) + 2j * xp.real(odd)

    def hamiltonian(self, nodes: Array) -> Hamiltonian:
        """``-κ (A + A†) - (B + B†)``, less the constants."""
        return Hamiltonian(self.even.without_constant(), -nodes, self.odd.without_constant() * -1.0)


class Corner(Template):
    """Its block is ``|row⟩⟨column|`` on a first qubit, times that of ``op`` on the rest."""

    def __init__(self, row: int, column: int, op: Template | None) -> None:
        builder, state = Builder(), () if op is None else state_wires(op)
        (first,) = builder.take(1, "state")
        places = dict(zip(state, builder.take(len(state), "state"), strict=True))
        builder.x(*builder.take(1, "ancilla"), ((first, 1 - column),))
        if row != column:
            builder.x(first)
        if op is not None:
            builder.call(op, [places.get(w) or builder.take(1, "ancilla")[0] for w in op.wires])
        self._finish(builder)


class Propagator:
    """The arguments are those of ``LCHS``.

    Attributes:
        factors: in the order in which they act.
        state: the wires of ``u``.
        size: how many entries ``u`` has, if that is known.
        feed: the amplitude that the constant state of a source must start with, or None.
        error: the distance of the factors' product from the solution operator, over its growth.
    """

    def __init__(
        self, operator: object, time: Array, tolerance: float, growth: float | None, source: object
    ) -> None:
        self._operator, self._span = operator, checks.traceable(checks.nonnegative, "time", time)
        time = time if is_traced(time) else self._span
        self._growth = math.inf if growth is None else checks.finite("growth", growth)
        is_moving = callable(operator) and not isinstance(operator, Operator)
        first, self.state = operand(_FIELD, operator(0.0) if is_moving else operator)  # type: ignore[operator]
        self._first, self.size = first, None if isinstance(first, Combination) else first.shape[0]
        self.ancillas = getattr(first, "ancillas", Wires([]))
        self._require_growth(first)
        self._source, self.feed, self.error = None, None, 0.0
        self.wires = self.state
        if source is not None:
            self._source = self._checked_source(source)
            self.feed = math.prod(common(self._source.alpha, time)[1:])
            self.wires = Wires([spare_wire(None, self.state + self.ancillas), *self.state])
        if is_moving and self._span:
            self.factors = self._stepped(time, STEP_SHARE * tolerance)
        else:
            self.factors = [self._factor(scaled(first, time), 1.0, self._growth * self._span)]
        if is_traced(time) or any(f.even.is_traced or f.odd.is_traced for f in self.factors):
            low, top = self.factors[0].low - _MARGIN, self.factors[0].top + _MARGIN
            self.factors[0] = self.factors[0]._replace(low=low, top=top)

    @property
    def growth(self) -> float:
        """``Σ ω_j``, the logarithm of the amplification."""
        return sum(each.top for each in self.factors)

    @property
    def spread(self) -> float:
        return sum(each.top - each.low for each in self.factors)

    def _factor(self, exponent: Operand, share: float, most: float) -> Factor:
        """``share`` is its part of the time, and ``most`` a bound on its growth."""
        (even, odd), (low, top) = halves(exponent, self.state), spectrum(exponent)
        error = getattr(exponent, "error", 0.0)
        self.error += math.expm1(error)
        top = top if math.isnan(most) else max(min(top, most + error), low)
        if self._source is None:
            return Factor(even, odd, low, top)
        low, top = (low - math.hypot(low, share)) / 2, (top + math.hypot(top, share)) / 2
        return Factor(self._fed(even, share / 2), self._fed(odd, share / 2j), low, top)

    def _fed(self, terms: Combination, strength: complex) -> Combination:
        """``[[terms, strength B], [0, 0]]``. The constant stays one, and is taken off below."""
        flag: Hashable = self.wires[0]
        moved = [
            Term(term.coefficient, Corner(0, 0, term.op), (flag, *term.state))
            for term in terms.without_constant().terms.values()
        ]
        moved += [Term(terms.constant), Term(-terms.constant, Corner(1, 1, None), (flag,))]
        moved.append(Term(strength, self._feeding, tuple(self.wires)))
        return replace(terms, state=self.wires, terms={}).plus(moved)

    @functools.cached_property
    def _feeding(self) -> Corner:
        return Corner(0, 1, self._source)

    def _checked_source(self, source: object) -> Template:
        if not isinstance(source, Operator):
            return VectorState(self.checked_vector("source", source), len(self.state))
        if not all(wire in source.wires for wire in self.state):
            raise ProblemError(f"source must prepare b on the wires {self.state.tolist()}.")
        return Wrapped(source, self.state)

    def checked_vector(self, field: str, given: object) -> Array:
        vector, most = matrices.checked_numbers(field, given), 2 ** len(self.state)
        least, most = (self.size, self.size) if self.size else (most // 2 + 1, most)
        if vector.ndim != 1 or not least <= len(vector) <= most:
            shape = tuple(vector.shape)
            raise ProblemError(f"{field} must be {most} numbers, not an array of shape {shape}.")
        return vector

    def _require_growth(self, value: Operand) -> None:
        """Refuse a ``growth`` that the operator can be seen to pass."""
        if math.isinf(self._growth):
            return
        matrix, (low, top) = value, spectrum(value)
        if isinstance(value, Combination) and (matrix := value.matrix()) is None:
            found = block_times(BlockEncoding(value)) if top > self._growth else None
            matrix = found and found[1]
        is_exact = matrix is not None and matrix.shape[0] <= matrices.FEW_ROWS
        seen = matrices.spectrum(matrix)[1] if is_exact else low
        if seen > self._growth + _ROUNDING * max(top, -low) + getattr(value, "error", 0.0):
            raise ProblemError(
                f"growth {self._growth:g} is too low: (K + K†) / 2 has an eigenvalue of "
                f"{seen:.6g}{'' if is_exact else ' or more'}. Leave growth out, or raise it."
            )

    def _at(self, time: Array) -> Operand:
        value, state = operand(_FIELD, self._operator(time))  # type: ignore[operator]
        if isinstance(value, Combination) and self.size is None:
            if all(wire in self.state for wire in state):
                return replace(value, state=self.state)
        elif not isinstance(value, Combination) and value.shape[0] == self.size:
            return value
        raise ProblemError(
            f"{_FIELD} must give operators of one form and size, on the wires that it has at time "
            f"0. It does not at {float(plain(time)):g}."
        )

    def _stepped(self, time: Array, allowed: float) -> list[Factor]:
        """The latest exponent stands on the left, so the steps are taken back from the end."""
        span = self._span
        for moment in (span / 2, span):
            self._require_growth(self._at(moment))
        edges, error = self._edges(lambda back: self._at(max(span - back, 0.0)), allowed)
        self.error += error
        terms = len(getattr(self._first, "terms", range(4)))
        what = f"A product of {memory.count(len(edges) - 1)} time steps"
        memory.require(len(edges) * terms * _BYTES_PER_TERM, what, "Raise tolerance.")
        factors = []
        for start, stop in itertools.pairwise(np.asarray(edges) / span):
            pair = magnus.step_of(
                lambda share: scaled(self._at(time * (1 - share)), time), start, stop - start
            )
            # Each is half a step's mean, which grows no faster than K does, and a small tilt.
            tilt = np.abs(spectrum((pair[0] - pair[1]) * 0.5)).max()
            share = (stop - start) / 2
            factors += [self._factor(g, share, self._growth * share * span + tilt) for g in pair]
        return factors[::-1]

    def _edges(self, at: Callable[[float], Operand], allowed: float) -> tuple[list[float], float]:
        """Those of the steps, and their error over the growth."""
        first = self._first
        if 2 ** len(self.state) <= _FEW_ROWS and (self.size or first.matrix() is not None):
            return _doubled(lambda t: self._with_source(at(t)), self._span, allowed)
        looks = [at(t) for t in np.linspace(0, self._span, _LOOKS + 1)]
        blocks = {
            t.key for each in looks if not self.size for t in each.terms.values() if not t.letters
        }
        if not self.size and len(blocks) > _LOOKS + len(first.terms) // 2:
            raise ProblemError(
                f"{_FIELD} must be a sum of fixed operations, whose coefficients alone depend on "
                "the time, or else a matrix. Its gates change, so no step can be chosen."
            )
        tops = [min(spectrum(each)[1], self._growth) for each in looks]
        # A source grows by up to 1/2, and the margin covers what lies between the looks.
        growth = self._span * float(np.mean(np.maximum(tops, 0 if self._source else -np.inf))) + 1

        def sample(t: float) -> np.ndarray:
            return np.array([self._with_source(at(t)), None], dtype=object)[:1]

        def norms(boxed: np.ndarray) -> tuple[float, float]:
            (value,) = boxed
            if isinstance(value, Combination):
                return value.norm, value.without_constant().norm
            size = math.sqrt(abs(value).sum(axis=0).max() * abs(value).sum(axis=1).max())
            return size, size

        limit = allowed * math.exp(-np.clip(growth, -600, 600))
        found = magnus.schedule(sample, norms, np.linspace(0, self._span, 5), limit)
        memory.require(
            sum(found.counts) * _BYTES_PER_TERM, "So many time steps", "Raise tolerance."
        )
        return [*(start for start, _, _ in found.steps()), self._span], found.error

    def _with_source(self, value: Operand) -> Operand:
        """The whole generator, from which the steps are chosen."""
        if isinstance(value, Combination):
            if 2 ** len(self.state) > _FEW_ROWS or (matrix := value.matrix()) is None:
                return value if self._source is None else self._fed(value, 1 / self._span)
            value = matrix
        matrix = scipy.sparse.csr_array(matrices.untraced(value))
        if self._source is None:
            return matrix
        # Any unitary B gives an equivalent generator, so the identity stands for it.
        eye = scipy.sparse.eye_array(matrix.shape[0]) / self._span
        return scipy.sparse.block_array([[matrix, eye], [None, 0 * eye]], format="csr")


def _doubled(
    at: Callable[[float], Array], span: float, allowed: float
) -> tuple[list[float], float]:
    """Steps by doubling, from the fewest whose product agrees with that of many."""

    def dense(time: float) -> np.ndarray:
        return at(time).toarray()

    def product(steps: magnus.MagnusSteps, growth: float) -> np.ndarray:
        shift = growth / len(steps.exponents) * np.eye(len(steps.exponents[0]))
        return functools.reduce(np.matmul, (scipy.linalg.expm(g - shift) for g in steps.exponents))

    fine = magnus.steps(dense, np.linspace(0, span, _LOOKS + 1), allowed / 10)
    for count in (1, 4, 16):
        steps = magnus.steps(dense, np.linspace(0, span, count + 1), allowed)
        gap = np.linalg.norm(product(steps, steps.growth) - product(fine, steps.growth), 2)
        if gap <= 1.2 * steps.error + 2 * fine.error + 1e-13:
            return list(steps.edges), max(steps.error, float(gap))
    return list(fine.edges), fine.error
