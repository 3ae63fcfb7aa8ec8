"""The solution operator of ``u' = K u + b``, as the exponents that LCHS sums over.

A generator that depends on the time takes Magnus steps. A source takes one more state qubit. Where
that is 1, a constant state feeds the rest by ``[[K, B / t], [0, 0]]``, with ``B|0⟩ = b / ‖b‖``.
"""

import functools
import itertools
import math
from collections.abc import Hashable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse
from pennylane.operation import Operator
from pennylane.wires import Wires

from ...errors import ProblemError
from ...lchs import magnus
from ...lchs.accuracy import STEP_SHARE
from ...lchs.grid import FINEST
from ...numerics import memory
from ...numerics.arrays import Array, common, is_traced, plain, product_of
from ...problem import checks
from ..gates.builder import Builder
from ..gates.template import Template, spare_wire
from . import matrices
from .block_encoding import BlockEncoding, Hamiltonian, block_times
from .combination import Combination, Summand, pauli_term, state_wires
from .matrices import VectorState
from .operators import Operand, Wrapped, halves, operand, scaled, small_matrix, spectrum
from .stepping import time_steps

# Where numbers are traced, the grid reaches this far past each end of the spectrum. At an end its
# error has a far larger derivative.
_MARGIN = 0.25
# Up to this size the steps are chosen from products of matrices. The growth is judged from this
# many looks.
_FEW_ROWS, _LOOKS = 128, 32
# The steps are chosen again if the logarithm of the growth passes its estimate by this much.
_SURPRISE = 0.3
_ROUNDING = 1e-9
_BYTES_PER_TERM = 100_000
_FIELD = "operator"


class Cartesian(NamedTuple):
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
        builder.set(builder.take(1, "ancilla")[0], ((first, 1 - column),))
        if row != column:
            builder.x(first)
        if op is not None:
            builder.call(op, [places.get(w) or builder.take(1, "ancilla")[0] for w in op.wires])
        self._finish(builder)


class Unknown(NamedTuple):
    """What it takes to prepare ``u``.

    Attributes:
        size: how many entries it has.
        feed: the amplitude that the constant state of a source must start with, or None.
    """

    size: int
    feed: Array = None

    def checked(self, field: str, given: object) -> Array:
        vector = matrices.checked_numbers(field, given)
        if (shape := tuple(vector.shape)) != (self.size,):
            raise ProblemError(f"{field} must be {self.size} numbers, not of shape {shape}.")
        return vector

    def prepared(self, initial: object, wires: Wires) -> VectorState:
        vector = self.checked("initial", initial)
        if self.feed is not None:
            rest = np.zeros(2 ** (len(wires) - 1) - self.size)
            xp, vector, rest, feed = common(vector, rest, self.feed)
            vector = xp.concatenate([vector, rest, feed.reshape(1)])
        return VectorState(vector, len(wires), wires)


class Propagator:
    """The arguments are those of ``LCHS``.

    Attributes:
        factors: in the order in which they act.
        state: the wires of ``u``.
        wires: those, after the qubit of a source.
        error: the distance of the factors' product from the solution operator, over its growth.
    """

    def __init__(
        self, operator: object, time: Array, tolerance: float, growth: float | None, source: object
    ) -> None:
        self._span = checks.traceable(checks.nonnegative, "time", time)
        time = time if is_traced(time) else self._span
        self._growth = math.inf if growth is None else checks.finite("growth", growth)
        self._moving = (
            None if isinstance(operator, Operator) or not callable(operator) else operator
        )
        first, self.state = operand(_FIELD, self._moving(0.0) if self._moving else operator)
        self._first, self.wires, self.error = first, self.state, 0.0
        if isinstance(first, Combination):
            self.unknown, self.ancillas = (
                Unknown(first.size or 2 ** len(self.state)),
                first.ancillas,
            )
        else:
            self.unknown, self.ancillas = Unknown(first.shape[0]), Wires([])
        self._require_growth(first)
        self._source = None if source is None else self._checked_source(source)
        if self._source is not None:
            self.unknown = self.unknown._replace(feed=product_of(self._source.alpha, time))
            self.wires = Wires([spare_wire(None, self.state + self.ancillas), *self.state])
            if self._source.error:
                self.error += math.expm1(self._source.error / float(plain(self._source.alpha)))
        if self._moving and self._span:
            allowed, expected, known = STEP_SHARE * tolerance, self._expected_growth(), self.error
            self.factors = self._stepped(time, allowed, expected)
            if self.growth > expected + _SURPRISE:
                # The steps have found a pulse of growth, which multiplies their error.
                self.error = known
                self.factors = self._stepped(time, allowed, self.growth)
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

    def _factor(self, exponent: Operand, share: float, most: float) -> Cartesian:
        """``share`` is its part of the time, and ``most`` a bound on its growth."""
        (even, odd), (low, top) = halves(exponent, self.state), spectrum(exponent)
        error = getattr(exponent, "error", 0.0)
        self.error += math.expm1(error)
        if self._span and small_matrix(exponent) is None:
            top = max(min(top, most + error), low)
        if self._source is None:
            return Cartesian(even, odd, low, top)
        low, top = (low - math.hypot(low, share)) / 2, (top + math.hypot(top, share)) / 2
        return Cartesian(self._fed(even, share / 2), self._fed(odd, share / 2j), low, top)

    def _fed(self, terms: Combination, strength: complex) -> Combination:
        """``[[terms, strength B], [0, 0]]``, where a constant ``c`` becomes ``c (1 + Z) / 2``."""
        flag: Hashable = self.wires[0]
        moved = [
            Summand(term.coefficient, Corner(0, 0, term.op), (flag, *term.state))
            for term in terms.without_constant().terms.values()
        ]
        moved += [pauli_term(terms.constant / 2, word, self.wires) for word in ({}, {flag: "Z"})]
        moved.append(Summand(strength, self._feeding, tuple(self.wires)))
        return replace(terms, state=self.wires, terms={}).plus(moved)

    @functools.cached_property
    def _feeding(self) -> Corner:
        return Corner(0, 1, self._source)

    def _checked_source(self, source: object) -> Template:
        if not isinstance(source, Operator):
            return VectorState(self.unknown.checked("source", source), len(self.state))
        if not all(wire in source.wires for wire in self.state):
            raise ProblemError(f"source must prepare b on the wires {self.state.tolist()}.")
        return Wrapped(source, self.state)

    def _require_growth(self, value: Operand) -> None:
        """Refuse a ``growth`` that the operator can be seen to pass."""
        if math.isinf(self._growth):
            return
        matrix, (low, top) = small_matrix(value), spectrum(value)
        if matrix is None and isinstance(value, Combination) and top > self._growth:
            found = block_times(BlockEncoding(value))
            matrix = None if found is None else found[1]
        seen = low if matrix is None else matrices.spectrum(matrix)[1]
        excess = seen - self._growth - getattr(value, "error", 0.0)
        if excess > _ROUNDING * max(top, -low) and excess * self._span > FINEST / 100:
            raise ProblemError(
                f"growth {self._growth:g} is too low: (K + K†) / 2 has an eigenvalue of "
                f"{seen:.6g}{' or more' if matrix is None else ''}. Leave growth out, or raise it."
            )

    def _at(self, time: Array) -> Operand:
        assert self._moving is not None
        (value, state), first = operand(_FIELD, self._moving(time)), self._first
        if isinstance(value, Combination) and isinstance(first, Combination):
            if all(wire in self.state for wire in state):
                return replace(value, state=self.state)
        elif getattr(value, "shape", None) == getattr(first, "shape", None) and state == self.state:
            return value
        raise ProblemError(
            f"{_FIELD} must give operators of one form and size, on the wires that it has at time "
            f"0. It does not at {float(plain(time)):g}."
        )

    def _stepped(self, time: Array, allowed: float, growth: float) -> list[Cartesian]:
        """The latest exponent stands on the left, so the steps are taken back from the end."""
        span = self._span
        is_small = 2 ** len(self.state) <= _FEW_ROWS and all(
            small_matrix(each) is not None for each in self._looks
        )

        def back(moment: float) -> Operand:
            return self._with_source(self._at(max(span - moment, 0.0)), is_small)

        edges, error = time_steps(back, span, allowed, growth)
        self.error += error
        terms = len(getattr(self._first, "terms", range(4)))
        what = f"A product of {memory.count(len(edges) - 1)} time steps"
        memory.require(len(edges) * terms * _BYTES_PER_TERM, what, "Raise tolerance.")
        factors = []
        for start, stop in itertools.pairwise(edges / span):
            pair = magnus.step_of(
                lambda share: scaled(self._at(time * (1 - share)), time), start, stop - start
            )
            # Each is half a step's mean, which grows no faster than K does, and a small tilt.
            tilt = np.abs(spectrum((pair[0] - pair[1]) * 0.5)).max()
            share = (stop - start) / 2
            factors += [self._factor(g, share, self._growth * share * span + tilt) for g in pair]
        return factors[::-1]

    @functools.cached_property
    def _looks(self) -> list[Operand]:
        """The operator at evenly spaced times."""
        looks = [self._at(time) for time in np.linspace(0, self._span, _LOOKS + 1)]
        for each in looks[_LOOKS // 2 :: _LOOKS // 2]:
            self._require_growth(each)
        if isinstance(self._first, Combination):
            blocks = {t.key for each in looks for t in each.terms.values() if not t.letters}
            if len(blocks) > _LOOKS + len(self._first.terms) // 2:
                raise ProblemError(
                    f"{_FIELD} must be a sum of fixed operations, whose coefficients alone depend "
                    "on the time, or else a matrix. Its gates change, so no step can be chosen."
                )
        return looks

    def _expected_growth(self) -> float:
        """About what ``growth`` will be."""
        most = self._growth if small_matrix(self._first) is None else math.inf
        tops = [self._span * min(spectrum(each)[1], most) for each in self._looks]
        if self._source is not None:
            tops = [(top + math.hypot(top, 1)) / 2 for top in tops]
        return float(np.mean(tops))

    def _with_source(self, value: Operand, is_small: bool) -> Operand:
        """The whole generator, from which the steps are chosen."""
        if not is_small and isinstance(value, Combination):
            return value if self._source is None else self._fed(value, 1 / self._span)
        matrix = small_matrix(value) if is_small else matrices.untraced(value)
        if matrix is None:
            raise ProblemError(f"{_FIELD} must stay a sum of Pauli words, as it is at first.")
        if self._source is not None:
            # Any unitary B gives an equivalent generator, so the identity stands for it.
            eye = scipy.sparse.eye_array(matrix.shape[0]) / self._span
            matrix = scipy.sparse.block_array([[matrix, eye], [None, 0 * eye]])
            return matrix.toarray() if is_small else matrix.tocsr()
        return matrix if is_small else scipy.sparse.csr_array(matrix)
