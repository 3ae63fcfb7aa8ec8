"""PREPARE and SELECT for a list of terms, and the tables of angles that they are made of."""

import itertools
import math
from collections.abc import Hashable, Iterator, Sequence

import numpy as np
from pennylane.wires import Wires

from ...numerics.arrays import Array, common, is_traced, plain
from ..gates.builder import Builder, Register, address, headroom
from ..gates.gate import Controls
from ..gates.loading import load
from .combination import Summand, state_wires


class Selection:
    """The registers for ``terms``, each of which has a ``weight``. A block may stand in two.

    The index holds the number of a block, so that its gates are written once. Where one stands in
    two terms, a further qubit tells them apart. Neighbours share the gates of an equal phase.
    """

    def __init__(self, builder: Builder, state: Wires, terms: Sequence[Summand]) -> None:
        self._builder, self._terms = builder, terms
        self._places = dict(zip(state, builder.take(len(state), "state"), strict=True))
        self._blocks = {term.key: term for term in terms}
        own = (len(t.op.wires) - len(t.state) for t in terms if t.op is not None)
        self._ancillas = builder.take(max(own, default=0), "ancilla")
        repeat = builder.take(len(self._blocks) < len(terms), "ancilla")
        self._index = builder.take(max(len(self._blocks) - 1, 0).bit_length(), "ancilla")
        self._flag = builder.take(is_traced(*(term.coefficient for term in terms)), "ancilla")
        self._register = repeat + self._index
        numbers = {key: number for number, key in enumerate(self._blocks)}
        self._addresses = []
        for term in terms:
            self._addresses.append(numbers[term.key])
            numbers[term.key] += 2 ** len(self._index)
        self.alpha = sum(map(weight, terms), 0.0)

    def prepare(self) -> None:
        """The roots of the terms' weights."""
        if len(self._terms) > 1:
            roots = np.sqrt([weight(term) for term in self._terms])
            load(self._builder, self._register, self._addresses, roots)

    def angles(self, values: Sequence[float]) -> Iterator[tuple[float, Controls]]:
        """Angles and their controls, which add up to one of ``values`` for each term."""
        if not values:
            return
        # No amplitude lies between the addresses, so a run may reach over the gaps.
        ordered = sorted(zip(self._addresses, values, strict=True))
        runs = [next(run) for _, run in itertools.groupby(ordered, lambda pair: pair[1])]
        starts, numbers = zip(*runs, strict=True)
        (usual, *others), (_, *places) = table(self._register, starts, numbers)
        yield numbers[usual], ()
        for n, blocks in zip(others, places, strict=True):
            yield from ((numbers[n] - numbers[usual], controls) for controls in blocks)

    def finish_coefficients(self, controls: Controls = ()) -> None:
        """What ``prepare`` leaves of each: a phase, or all that is traced."""
        builder, start = self._builder, len(self._builder.steps)
        for angle, where in self.angles([phase(term) for term in self._terms]):
            builder.phase(angle, where)
        for number, term in zip(self._addresses, self._terms, strict=True):
            if is_traced(term.coefficient):
                first, value = len(builder.steps), (term.coefficient / weight(term)).reshape(1)
                scale(builder, self._flag[0], value, [[()]])
                builder.control_from(first, address(self._register, number))
        builder.control_from(start, controls)

    def select(self, are_hermitian: bool, controls: Controls = ()) -> None:
        """The blocks that are Pauli words, or else the rest."""
        for number, term in enumerate(self._blocks.values()):
            if term.op is None or term.is_hermitian != are_hermitian:
                continue
            own: dict[Hashable, Hashable] = dict(zip(state_wires(term.op), term.state, strict=True))
            ancillas = iter(self._ancillas)
            wires = [self._places[own[w]] if w in own else next(ancillas) for w in term.op.wires]
            self._builder.call(term.op, wires, controls + address(self._index, number))


def weight(term: Summand) -> float:
    """It is constant while a traced coefficient moves a little, and so is PREPARE."""
    coefficient = term.coefficient
    return extent(coefficient) if is_traced(coefficient) else float(np.abs(coefficient))


def phase(term: Summand) -> float:
    """That of a constant coefficient. Adding 0 clears the sign of an imaginary part of -0."""
    return 0.0 if is_traced(term.coefficient) else float(np.angle(term.coefficient + 0j))


def table(
    register: Register, starts: Sequence[int], values: Sequence[complex], keeps_all: bool = False
) -> tuple[list[int], list[list[Controls]]]:
    """For ``values`` that hold from each of ``starts`` on: some of their positions, and controls.

    The first is that of the commonest value, which stands everywhere. Only the others take gates of
    their own. Values that are traced may come apart, and so need ``keeps_all``.
    """
    runs = itertools.pairwise([*starts, 2 ** len(register)])
    places = [list(_blocks(register, *run)) for run in runs]
    costs = dict.fromkeys(values, 0)
    for value, blocks in zip(values, places, strict=True):
        costs[value] += len(blocks)
    usual = values.index(max(costs, key=costs.__getitem__))
    others = [n for n, v in enumerate(values) if v != values[usual] or (keeps_all and n != usual)]
    return [usual, *others], [[()], *(places[n] for n in others)]


def scale(builder: Builder, flag: int, values: Array, places: Sequence[list[Controls]]) -> None:
    """Leave each of ``values`` as the amplitude on the 0 of ``flag``, where its ``places`` hold.

    The first value stands wherever no other does. Each ``|Re| + |Im|`` must be at most 1. Unlike a
    modulus and a phase, these angles are smooth where a value passes through 0.
    """
    is_complex = np.iscomplexobj(plain(values)) if is_traced(values) else np.imag(values).any()
    xp, values = common(values + 0j)
    real, imaginary = xp.real(values), xp.imag(values)
    plus, minus = (xp.arccos(xp.clip(real + sign * imaginary, -1, 1)) for sign in (1, -1))

    def turn(angles: Array) -> None:
        steps = xp.concatenate([angles[:1], angles[1:] - angles[0]])
        for angle, blocks in zip(builder.values(steps), places, strict=True):
            for controls in blocks:
                builder.ry(angle, flag, controls)

    turn(plus + minus)
    if is_complex:
        builder.phase(math.pi / 2, ((flag, 1),))
        turn(plus - minus)


def extent(values: Array) -> float:
    """What to divide ``values`` by, for ``scale``."""
    xp, values = common(values + 0j)
    return headroom(xp.max(xp.abs(xp.real(values)) + xp.abs(xp.imag(values))))


def _blocks(state: Register, start: int, stop: int) -> Iterator[Controls]:
    """The fewest conditions on leading bits that hold from ``start`` up to ``stop``."""
    while start < stop:
        free = (stop - start).bit_length() - 1
        if start:
            free = min(free, (start & -start).bit_length() - 1)
        yield address(state[: len(state) - free], start >> free)
        start += 2**free
