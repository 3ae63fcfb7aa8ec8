"""An operator as a linear combination of blocks of unitaries.

Every operator that a user gives ends in this form. A Pauli word is its own block. A matrix is a sum
of diagonals, each a table of entries and a cyclic shift. Any other operation is one term.
"""

import math
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pennylane as qp
from pennylane.wires import Wires

from ...numerics.arrays import Array, common, is_traced, plain, product_of
from ..gates.builder import Builder
from ..gates.template import Template, shared

# Wires in these roles start in 0, and the block is where they end in 0.
_ANCILLARY = ("ancilla", "work", "junk", "gathering")
# The matrix of a sum of Pauli words is made, for its eigenvalues, on up to this many qubits.
_FEW_QUBITS = 9


class PauliWord(Template):
    """One of ``X``, ``Y`` and ``Z`` on each wire, as ``letters`` says."""

    def __init__(self, letters: str) -> None:
        builder = Builder()
        for wire, letter in zip(builder.take(len(letters), "state"), letters, strict=True):
            if letter == "Z":
                builder.phase(math.pi, ((wire, 1),))
            else:
                # A half turn about Y is -iY.
                (builder.x if letter == "X" else builder.set)(wire, ())
        builder.phase(math.remainder(letters.count("Y") * math.pi / 2, 2 * math.pi))
        self._finish(builder)


class Summand(NamedTuple):
    """``coefficient`` times the block of ``op``, which is the identity if ``op`` is None.

    Attributes:
        state: the labels that the wires of ``op`` take, apart from its ancillas.
        letters: those of ``op``, if it is a Pauli word.
    """

    coefficient: Array
    op: Template | None = None
    state: tuple[Hashable, ...] = ()
    letters: str = ""

    @property
    def key(self) -> Hashable:
        """Equal for terms of one block."""
        if self.op is None:
            return None
        return self.op.routine, self.state, *map(id, self.op.data)

    @property
    def is_hermitian(self) -> bool:
        return self.op is None or bool(self.letters)

    def adjoint(self) -> "Summand":
        xp, coefficient = common(self.coefficient + 0j)
        if self.op is None or self.letters:
            return self._replace(coefficient=xp.conj(coefficient))
        return self._replace(coefficient=xp.conj(coefficient), op=self.op.adjoint())


@dataclass(frozen=True, eq=False)
class Combination:
    """A sum of ``terms`` on the wires ``state``. It can be added to another, and scaled.

    Attributes:
        ancillas: labels that the user's own operations have for theirs.
        error: a bound on its distance from the operator that is meant.
        size: how many rows are in use, if it came from a matrix or a stencil.
    """

    state: Wires
    terms: Mapping[Hashable, Summand] = field(default_factory=dict)
    ancillas: Wires = field(default_factory=lambda: Wires([]))
    error: float = 0.0
    size: int | None = None

    # So that an array on the left leaves the product to us.
    __array_ufunc__ = None

    def plus(self, terms: Iterable[Summand]) -> "Combination":
        summed = dict(self.terms)
        for term in terms:
            if (key := term.key) in summed:
                _, first, second = common(summed[key].coefficient, term.coefficient)
                term = summed[key]._replace(coefficient=first + second)
            summed[key] = term
        return replace(self, terms=summed)

    def __add__(self, other: "Combination") -> "Combination":
        wires = {"state": self.state + other.state, "ancillas": self.ancillas + other.ancillas}
        return replace(self.plus(other.terms.values()), **wires, error=self.error + other.error)

    def __sub__(self, other: "Combination") -> "Combination":
        return self + other * -1.0

    def __mul__(self, factor: Array) -> "Combination":
        terms = {
            key: term._replace(coefficient=product_of(term.coefficient, factor))
            for key, term in self.terms.items()
        }
        return replace(self, terms=terms, error=self.error * float(np.abs(plain(factor))))

    __rmul__ = __mul__

    @property
    def constant(self) -> Array:
        """The multiple of the identity."""
        return self.terms[None].coefficient if None in self.terms else 0.0

    def without_constant(self) -> "Combination":
        return replace(self, terms={k: term for k, term in self.terms.items() if k is not None})

    @property
    def norm(self) -> float:
        """A bound on it."""
        return sum(float(np.abs(plain(term.coefficient))) for term in self.terms.values())

    @property
    def is_traced(self) -> bool:
        terms = self.terms.values()
        return any(is_traced(t.coefficient) or (t.op is not None and t.op.data) for t in terms)

    def half(self) -> "Combination":
        """An ``A`` with ``A + A† = (K + K†) / 2``, where a block and its adjoint are one term."""
        terms: dict[Hashable, list[Summand]] = {}
        for term in (self * 0.5).terms.values():
            if term.is_hermitian:
                xp, coefficient = common(term.coefficient + 0j)
                term = term._replace(coefficient=xp.real(coefficient))
            elif (other := term.adjoint()).key in terms:
                term = other
            terms.setdefault(term.key, []).append(term)
        return replace(self, terms={}).plus(term for each in terms.values() for term in each)

    def matrix(self) -> np.ndarray | None:
        """Its numbers, if it is a sum of Pauli words on a few qubits."""
        terms = self.terms.values()
        if len(self.state) > _FEW_QUBITS or not all(term.is_hermitian for term in terms):
            return None
        words = (
            qp.pauli.PauliWord(dict(zip(term.state, term.letters, strict=True))) for term in terms
        )
        numbers = (complex(plain(term.coefficient)) for term in terms)
        sentence = qp.pauli.PauliSentence(zip(words, numbers, strict=True))
        return sentence.to_mat(self.state, format="csr").toarray()


def pauli_term(coefficient: Array, word: Mapping[Hashable, str], order: Wires) -> Summand:
    if not (state := tuple(wire for wire in order if wire in word)):
        return Summand(coefficient)
    letters = "".join(word[wire] for wire in state)
    return Summand(coefficient, shared(PauliWord, letters), state, letters)


def state_wires(op: Template) -> Wires:
    """Those that the block acts on, in the order of the register ``"state"`` and then the rest."""
    roles = op.registers
    ancillas = Wires.all_wires([roles.get(role, Wires([])) for role in _ANCILLARY])
    return roles.get("state", Wires([])) + Wires([w for w in op.wires if w not in ancillas])
