"""The states, the sum over nodes and the test, which uses the vacuum as its reference.

Each exponent of a product is a ``Stage``: the damping and rotations that ``RankedProduct`` takes.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ....lchs.grid import Nodes
from ....numerics.arrays import Array, common, is_traced, plain
from ...algorithms.qubitized import Evolution
from ...gates.builder import Builder, equals
from ...gates.loading import load, nudged, turn_towards
from ...gates.routine import Call, Step, undone
from ...gates.template import State, Template
from .coupled import CoupledProduct, Formulas
from .formulas import RankedProduct
from .joint import ScheduledProduct, Schedules, joint_schedules
from .space import NumberedStates

_ROUNDING = 1e-13


class Stage(NamedTuple):
    """``exp(-time A + C)`` on ``space``, where ``angles`` are the entries of ``C``.

    Attributes:
        lowest: no level is below it.
        turn: an orthogonal matrix that takes the state to this stage's basis first, or None.
        couplings: the entries of ``A`` at the places of ``angles``, if they are traced. They are 0.
    """

    space: NumberedStates
    time: Array
    angles: Array
    lowest: Array
    turn: np.ndarray | None = None
    couplings: Array = None


def stages_of(exponents: Sequence[np.ndarray]) -> tuple[list[Stage], np.ndarray, np.ndarray]:
    """The stages of ``Π exp(G_j)`` as they act, and the bases of the first and the last.

    Each is written in the eigenvectors of its symmetric part, where that part is a damping like the
    paper's, and the grid's node enters only through phases.
    """
    stages = []
    bases: list[np.ndarray] = []
    for exponent in reversed(exponents):
        damping, noise = -(exponent + exponent.T) / 2, _ROUNDING * np.abs(exponent).max()
        levels, basis = np.diag(damping), np.eye(len(exponent))
        if np.abs(damping - np.diag(levels)).max() > noise:
            levels, basis = np.linalg.eigh(damping)
        turn = None
        if bases and not np.array_equal(basis, bases[-1]):
            # An eigenvector's sign is free, and a product of rotations has determinant 1.
            basis[:, -1] *= np.sign(np.linalg.det(basis.T @ bases[-1]))
            turn = basis.T @ bases[-1]
        rotation = basis.T @ (exponent - exponent.T) @ basis / 2
        targets, sources = np.nonzero(np.tril(np.abs(rotation) > noise, -1))
        space = NumberedStates(levels, targets, sources)
        stages.append(Stage(space, 1.0, rotation[targets, sources], float(levels.min()), turn))
        bases.append(basis)
    return stages, bases[0], bases[-1]


def traced_stages(exponents: Array) -> tuple[list[Stage], np.ndarray, np.ndarray]:
    """``stages_of``, for traced exponents. Every pair of states has its gates.

    An eigenvector has no derivative where two levels meet. So the bases count as constants, and
    what would turn them is left in the symmetric part, as couplings that are 0 here.
    """
    xp, exponents = common(exponents)
    exponents, numbers = xp.flip(exponents, (0,)), plain(exponents)[::-1]
    bases = np.linalg.eigh(-(numbers + numbers.transpose(0, 2, 1)) / 2)[1]
    # An eigenvector's sign is free, and a product of rotations has determinant 1.
    bases[:, :, -1] *= np.sign(np.linalg.det(bases))[:, None]
    _, columns, exponents = common(bases, exponents)
    turned = columns.mT @ exponents @ columns
    targets, sources = np.tril_indices(len(bases[0]), -1)
    below, above = turned[:, targets, sources], turned[:, sources, targets]
    turns = [None, *(bases[1:].transpose(0, 2, 1) @ bases[:-1])]
    parts = -turned.diagonal(0, 1, 2), (below - above) / 2, turns, -(below + above) / 2
    stages = [
        Stage(NumberedStates(levels, targets, sources), 1.0, angles, levels[0], turn, couplings)
        for levels, angles, turn, couplings in zip(*parts, strict=True)
    ]
    return stages, bases[0], bases[-1]


class RankedTurn(Template):
    """A change of basis, as Givens rotations between states whose codes differ in one bit."""

    def __init__(self, builder: Builder, space: NumberedStates, turn: np.ndarray) -> None:
        state, codes, left = builder.registers["state"], space.codes.tolist(), turn.copy()
        rotations = []
        for column in range(len(left) - 1):
            for row in range(len(left) - 1, column, -1):
                upper, lower = left[row - 1, column], left[row, column]
                if abs(lower) <= _ROUNDING and (upper >= 0 or row > column + 1):
                    continue
                angle = np.arctan2(lower, upper)
                cos, sin = np.cos(angle), np.sin(angle)
                left[row - 1 : row + 1] = (
                    np.array([[cos, sin], [-sin, cos]]) @ left[row - 1 : row + 1]
                )
                first, second = equals(state, codes[row - 1]), equals(state, codes[row])
                ((pivot, bit),) = set(first) - set(second)
                shared = tuple(pair for pair in first if pair[0] != pivot)
                rotations.append((2 * column - row, pivot, shared, angle if bit else -angle))
        # Those of one layer share no state. Side by side, the ones on a qubit share their CNOTs.
        for _, pivot, shared, angle in sorted(rotations):
            builder.ry(2 * angle, pivot, shared)
        # Those rotations took the matrix to the identity.
        builder.invert_from(0)
        self._finish(builder)


class RankedState(State):
    """``|0⟩ → Σ amplitudes[n] |codes[n]⟩ / α``. No gate but the first moves the vacuum.

    Where the norm is not above ``floor``, the vacuum stands in, with the amplitudes beside it.
    """

    def __init__(self, space: NumberedStates, amplitudes: Array, floor: float = 0.0) -> None:
        builder, codes = Builder(), space.codes.tolist()
        state = builder.take(space.bits, "state")
        xp, amplitudes, one = common(amplitudes, np.ones(1))
        self.is_vacuum = bool(np.linalg.norm(plain(amplitudes)) <= floor)
        if self.is_vacuum:
            codes, amplitudes = [*codes, 0], xp.concatenate([amplitudes, one])
        numbers = plain(amplitudes)
        largest = int(np.abs(numbers).argmax())
        sign = math.copysign(1.0, numbers[largest])
        if not self.is_vacuum:
            builder.x(state[-1])
            builder.phase(math.pi * (sign < 0), ((state[-1], 1),))
            ones = [wire for wire, bit in equals(state, codes[largest]) if bit]
            for wire in set(ones) - {state[-1]}:
                builder.x(wire, ((state[-1], 1),))
            if state[-1] not in ones:
                builder.x(state[-1], ((ones[0], 1),))
        # Each amplitude is split off the largest, so no angle loses its derivative at 0.
        acts = is_traced(amplitudes) | (numbers != 0)
        others = [entry for entry in np.flatnonzero(acts).tolist() if entry != largest]
        ordered = amplitudes[[largest, *others]] / numbers[largest]
        left = xp.sqrt(xp.cumsum(ordered**2, 0))
        angles = builder.values(2 * xp.arctan2(ordered[1:] * xp.sign(ordered[0]), left[:-1]))
        source = equals(state, codes[largest])
        for entry, angle in reversed(list(zip(others, angles, strict=True))):
            turn_towards(builder, angle, source, equals(state, codes[entry]), ())
        self._finish(builder, alpha=left[-1] * abs(numbers[largest]))


class RankedWeights(Template):
    """Prepares ``Σ √|w_n| |n⟩`` on the register ``"node"``, normalised.

    If there is a register ``"sign"``, its ``⟨Z⟩`` becomes the node, as a share of the largest.
    """

    def __init__(self, builder: Builder, roots: Array, nodes: np.ndarray) -> None:
        node = builder.registers["node"]
        load(builder, node, range(len(roots)), roots)
        for sign in builder.registers.get("sign", ()):
            for n, angle in enumerate(np.arccos(nodes / (np.abs(nodes).max() or 1.0))):
                builder.ry(angle, sign, equals(node, n))
        self._finish(builder)


class RankedPhases(Template):
    """A phase for each value of the register ``"node"``."""

    def __init__(self, builder: Builder, phases: Array) -> None:
        for n, phase in enumerate(builder.values(phases)):
            builder.phase(phase, equals(builder.registers["node"], n))
        self._finish(builder)


class RankedEvolution(Template):
    """What ``LCHS`` encodes, for a product of ``stages`` that share one grid and one tolerance.

    With ``schedules``, its error is only that of the real part.
    """

    def __init__(
        self,
        stages: Sequence[Stage],
        terms: Nodes,
        tolerance: float,
        formulas: Formulas | None = None,
        schedules: Schedules | None = None,
    ) -> None:
        share, is_given = tolerance / len(stages), not is_traced(terms.nodes, terms.weights)
        # A lone stage may be trained, which moves its weights. So may the grid.
        by_node = np.abs(terms.weights) if stages[1:] and is_given else None
        products: list[RankedProduct] = []
        if schedules is not None:
            pairs = zip(stages, schedules.each, strict=True)
            products += [ScheduledProduct(stage, terms.nodes, each) for stage, each in pairs]
        elif formulas is None:
            products += [
                RankedProduct(s.space, terms.nodes, s.time, s.angles, share, by_node)
                for s in stages
            ]
        else:
            by_node, formulas = np.abs(plain(terms.weights)), formulas if is_given else Formulas()
            for n, s in enumerate(stages):
                arguments = s.space, terms.nodes, s.angles, s.couplings, share, by_node
                products.append(CoupledProduct(*arguments, formulas, n))
        xp, weights = common(nudged(terms.weights))
        roots = xp.sqrt(xp.abs(weights))
        given = (stage.time for stage in stages)
        xp, _, sizes, phases, nodes, *times = common(
            stages[0].lowest, roots**2, xp.angle(weights), terms.nodes, *given
        )
        exponent = 0.0
        for stage, product, time in zip(stages, products, times, strict=True):
            phases = phases - nodes * time * (product.reference - stage.lowest)
            exponent = exponent - stage.lowest * time
        wired = products[0].wired
        builder = wired()
        builder.registers["ancilla"] = builder.registers.pop("node") + builder.registers.pop(
            "sign", ()
        )
        wires = range(builder.width)
        builder.call(RankedWeights(wired(), roots, plain(terms.nodes)), wires)
        with builder.undoing(0):
            builder.call(RankedPhases(wired(), phases), wires)
            for stage, product in zip(stages, products, strict=True):
                if stage.turn is not None:
                    builder.call(RankedTurn(wired(), stage.space, stage.turn), wires)
                builder.call(product, wires)
        decay = xp.exp(exponent)
        if schedules is None:
            error = plain(decay * sizes) @ sum(product.errors for product in products)
        else:
            error = plain(decay) * schedules.error
        self._finish(builder, None, decay * sizes.sum(), error)


class RankedTest(Template):
    """Leaves ``⟨Z⟩ = Re ⟨0| left† evolution right |0⟩`` on the register ``"test"``.

    One branch stays in the vacuum, on which the evolution does nothing. So the test qubit controls
    only the phases of the weights and the first gate of each state.
    """

    def __init__(self, left: State, evolution: Template, right: State) -> None:
        builder = Builder()
        builder.take(len(evolution.wires))
        (test,) = builder.take(1, "test")
        branch = ((test, 1),)

        def prepared(state: State) -> list[Step]:
            whole = builder.include(state, range(len(state.wires)))
            if state.is_vacuum:
                return [whole.controlled(branch)]
            first, *rest = _steps(whole)
            return [first.controlled(branch), *rest]

        # The nodes are never measured, so their weights need not be unloaded.
        weights, phases, *products, _ = _steps(builder.include(evolution, range(test)))
        builder.h(test)
        builder.steps += [*prepared(right), weights, phases.controlled(branch), *products]
        builder.steps += undone(prepared(left))
        builder.h(test)
        _, first, middle, last = common(left.alpha, evolution.alpha, right.alpha)
        self._finish(builder, None, first * middle * last, plain(first * last) * evolution.error)


class Trotterized(Evolution):
    """Each of ``stages`` is simulated by a product formula. Traced ones keep it in ``formulas``."""

    formulas: Formulas | None = None

    def __init__(self, stages: Sequence[Stage], formulas: Formulas | None = None) -> None:
        self.stages, self.formulas = stages, formulas

    def lchs(self, grid: Nodes, tolerance: float) -> Template:
        return RankedEvolution(self.stages, grid, tolerance, self.formulas)

    def test(self, readout: State, observable: State, grid: Nodes, tolerance: float) -> Template:
        schedules = None
        if self.stages[1:] and self.formulas is None and not is_traced(grid.nodes, grid.weights):
            schedules = joint_schedules(self.stages, grid, tolerance * np.abs(grid.weights).sum())
        evolution = RankedEvolution(self.stages, grid, tolerance, self.formulas, schedules)
        return RankedTest(readout, evolution, observable)

    @property
    def _parts(self) -> Mapping[type, str]:
        parts = {RankedTurn: "changes of basis", RankedWeights: "LCHS", RankedPhases: "LCHS"}
        return {RankedProduct: "product formula", ScheduledProduct: "product formula", **parts}


def _steps(call: Call) -> list[Step]:
    """The steps of ``call``, which keeps its wires, with their traced numbers in the caller's."""
    steps: list[Step] = []
    for step in call.routine.steps:
        if isinstance(step, Call):
            step = step._replace(offset=step.offset + call.offset)
        elif step.angle is not None and step.angle.parameter is not None:
            moved = step.angle._replace(parameter=step.angle.parameter + call.offset)
            step = step._replace(angle=moved)
        steps.append(step)
    return steps
