"""The shared test of an operation, for each step of the construction.

Operations that fit a state vector take the shared checks as they are. All take their sparse
equivalents, and a check of their action against the formula in their docstring.
"""

import functools
import inspect
import itertools
import math
import pkgutil
from collections import Counter
from importlib import import_module

import numpy as np
import pennylane as qp
import pytest

import pl_kolmogorian as plk
from pl_kolmogorian.backends.sparse import SparseDevice
from pl_kolmogorian.circuits import DampingValues, multiset
from pl_kolmogorian.circuits.encodings.multiset import isometries, registers
from pl_kolmogorian.circuits.encodings.multiset import registers as damping
from pl_kolmogorian.circuits.gates.template import Template
from tests.circuits import test_every_operation as shared
from tests.circuits.multiset.sparse_running import (
    assert_close,
    images,
    packed,
    sorted_registers,
    value,
)
from tests.systems import kept_states

# Repeated indices, unequal rates, and a cutoff that some states of up to three particles pass.
SDE = plk.QuadraticSDE(
    {(0, 0, 1): 1.5, (1, 0, 0): -1, (1, 2, 2): 1, (2, 1, 2): -1.5}, [1, 1.5, 1], 0.7, size=3
)
LAYOUT, STATES = multiset.Multiset(SDE, 3.6), kept_states(SDE, 3.6)
EVERY = [(0, 0, 0), *kept_states(SDE, particles=3)]
SIGMA = np.sqrt(SDE.noise / (2 * SDE.damping))
START = np.array([0.3, -0.5, 0])
OBSERVABLE = plk.Monomial({0: 2}) - 2 * plk.Monomial({0: 1, 1: 1}) + plk.Linear({2: 0.5})

OPERATIONS = {
    registers.Equal: (2,),
    registers.Removal: (3, 2),
    registers.Insertion: (3, 2),
    registers.Occupation: (3, 2),
    registers.SupportSize: (3, 2),
    registers.LevelSum: (2, 2, DampingValues([1, 3, 2]), 2, 3),
    isometries.SupportShare: (2, 2, 3),
    isometries.SupportSuperposition: (3, 2),
    isometries.SupportRotation: (3, 2, 3),
    isometries.WeightRotation: (LAYOUT,),
    damping.LevelSignal: (LAYOUT.count, LAYOUT.bits, LAYOUT.levels),
    multiset.ForwardTransition: (LAYOUT,),
    multiset.BackwardTransition: (LAYOUT,),
    multiset.RightIsometry: (LAYOUT,),
    multiset.LeftIsometry: (LAYOUT,),
    multiset.MultisetDrift: (LAYOUT,),
    multiset.MultisetDamping: (LAYOUT,),
    multiset.MultisetGenerator: (LAYOUT, [0.4, -0.2]),
    multiset.MultisetObservable: (LAYOUT, OBSERVABLE),
    multiset.MultisetReadout: (LAYOUT, START),
}


@functools.cache
def made(kind):
    return kind(*OPERATIONS[kind])


@pytest.fixture(params=OPERATIONS, ids=lambda kind: kind.__name__)
def op(request):
    return made(request.param)


def test_every_operation_has_a_case():
    names = (module.name for module in pkgutil.iter_modules(multiset.__path__))
    modules = [import_module(f"{multiset.__name__}.{name}") for name in names]
    assert set(OPERATIONS) == {registers.Equal} | {
        kind
        for module in modules
        for name, kind in inspect.getmembers(module, inspect.isclass)
        if issubclass(kind, Template) and kind.__module__ == module.__name__ and name[0] != "_"
    }
    assert len(STATES) < len(EVERY) - 1


def test_the_shared_checks(op):
    # PennyLane relabels the wires with letters, so its check of that stops at 26.
    qp.ops.functions.assert_valid(op, skip_wire_mapping=len(op.wires) > 26)
    assert all(shared.is_one_qubit_gate(gate) for gate in op.gates())
    if len(op.wires) <= 14:
        shared.test_gates_are_the_decomposition(op)
        shared.test_adjoint(op)
        shared.test_control(op)
        shared.test_wire_mapping(op)
        shared.test_drawing(op)


def test_their_sparse_equivalents(op):
    """On any values of the other wires, the work wires return to 0: no amplitude is missing."""
    rng = np.random.default_rng(0)
    wires = [wire for wire in op.wires if wire not in op.registers.get("work", ())]
    starts = [packed(rng.integers(2, size=len(wires)), 1) for _ in range(4)]
    starts += [start << len(wires) - 4 for start in (6, 7, 11)]
    state = {start: complex(*rng.normal(size=2)) for start in starts}
    if isinstance(op, isometries.SupportShare):
        state = {start | 1 << len(wires) - 1: a for start, a in state.items()}  # i is no blank.

    def run(ops, initial=state, on=wires):
        return SparseDevice().simulate(ops, initial, on).to_dict(on)

    image = run([op])
    assert np.linalg.norm([*image.values()]) == pytest.approx(np.linalg.norm([*state.values()]))
    for ops in (op.gates(), op.decomposition()):
        assert_close(run(ops), image)
    for inverse in (op.adjoint(), qp.adjoint(op)):
        assert_close(run([op, inverse]), state)
    for controlled, halves in [
        (qp.ctrl(op, "c"), (state, image)),
        (op.controlled("c"), (state, image)),
        (op.controlled(["c"], [0]), (image, state)),
    ]:
        expected = {n << len(wires) | k: a / 2**0.5 for n in (0, 1) for k, a in halves[n].items()}
        assert_close(run([qp.H("c"), controlled], on=["c", *wires]), expected)
    labels = {wire: f"w{len(op.wires) - wire}" for wire in op.wires}
    assert_close(run([qp.map_wires(op, labels)], on=[labels[wire] for wire in wires]), image)


def moved(m, *changes):
    """``m`` after each ``(register value, step)``, or None if a step is impossible."""
    m = list(m)
    for index, step in changes:
        if not index or m[index - 1] + step < 0:
            return None
        m[index - 1] += step
    return tuple(m)


@pytest.mark.parametrize(("kind", "step"), [(registers.Removal, -1), (registers.Insertion, 1)])
def test_removal_and_insertion(kind, step):
    pairs = list(itertools.product(EVERY, range(4)))
    found = images(made(kind), [value(m, 3) << 2 | i for m, i in pairs], 8, 11)
    for (m, i), (output,) in zip(pairs, found, strict=True):
        n = moved(m, (i, step))
        assert output & 1 == (n in EVERY)
        assert n not in EVERY or output >> 3 == value(n, 3) << 2 | i


def test_counting():
    pairs = list(itertools.product(EVERY, range(1, 4)))
    found = images(made(registers.Occupation), [value(m, 3) << 2 | i for m, i in pairs], 8, 10)
    assert [output & 3 for (output,) in found] == [m[i - 1] for m, i in pairs]
    found = images(made(registers.SupportSize), [value(m, 3) for m in EVERY], 6, 11)
    assert [output >> 3 & 3 for (output,) in found] == np.count_nonzero(EVERY, axis=1).tolist()
    found = images(made(registers.LevelSum), range(16), 4, 11)
    sums = [a + b for a, b in itertools.product([0, 1, 3, 2], repeat=2)]
    assert [output >> 4 & 7 for (output,) in found] == sums


def test_the_superposition_over_the_support():
    op = made(isometries.SupportSuperposition)
    for m, found in zip(STATES, images(op, [value(m, 3) for m in STATES], 6, 8), strict=True):
        support = (np.flatnonzero(m) + 1).tolist()
        assert_close(found, {value(m, 3) << 2 | i: len(support) ** -0.5 for i in support})


@pytest.mark.parametrize("forward", [True, False])
def test_transitions(forward):
    op = made(multiset.ForwardTransition if forward else multiset.BackwardTransition)
    cases = list(itertools.product(STATES, itertools.product(range(4), repeat=3)))
    inputs = [value(m, 3) << 12 | packed(triple, 2) for m, triple in cases]
    flags = Counter()
    for (m, (i, j, k)), start, (output,) in zip(
        cases, inputs, images(op, inputs, 18, 19), strict=True
    ):
        n = moved(m, (i, -1), (j, 1), (k, 1)) if forward else moved(m, (j, -1), (k, -1), (i, 1))
        flags[output & 1] += 1
        assert output & 1 == (n not in STATES)
        assert n not in STATES or output >> 1 == start | value(n, 3) << 6
    assert flags[0] > 40


def test_isometries():
    """Equations (U_R) and (U_L) of the paper, with its ``c ω`` and ``χ``."""
    right, left = ({m: {} for m in STATES} for _ in range(2))
    for m, ((i, j, k), c) in itertools.product(STATES, zip(SDE.indices, SDE.values, strict=True)):
        if (n := moved(m, (i + 1, -1), (j + 1, 1), (k + 1, 1))) in STATES:
            key = packed([*sorted_registers(n, 3), *sorted_registers(m, 3), i + 1, j + 1, k + 1], 2)
            rho = math.sqrt(m[i] * (m[k] + 1 - (i == k)) * (m[j] + 1 - (i == j) + int(j == k)))
            scale = math.sqrt(SDE.noise / 2 / SDE.damping[[i, j, k]].prod()) * SDE.damping[i]
            right[m][key], left[n][key] = c * scale * rho, 1
    for kind, expected in [(multiset.RightIsometry, right), (multiset.LeftIsometry, left)]:
        op = made(kind)
        for m, found in zip(STATES, images(op, [value(m, 3) for m in STATES], 6, 18), strict=True):
            assert_close({key: op.alpha * a for key, a in found.items()}, expected[m])


def test_the_generator_is_its_own_inverse():
    op, keys = made(multiset.MultisetGenerator), [value(m, 3) for m in STATES]
    for key, found in zip(keys, images(op, keys, 6, ops=[op, op]), strict=True):
        assert_close(found, {key: 1})


def test_states():
    observable = {
        (2, 0, 0): math.sqrt(2) * SIGMA[0] ** 2,
        (1, 1, 0): -2 * SIGMA[0] * SIGMA[1],
        (0, 0, 1): 0.5 * SIGMA[2],
    }
    readout = {
        m: np.prod((START / SIGMA) ** m) / math.prod(map(math.factorial, m)) ** 0.5 for m in STATES
    }
    for op, amplitudes in [
        (made(multiset.MultisetObservable), observable),
        (made(multiset.MultisetReadout), readout),
        (multiset.MultisetObservable(LAYOUT, plk.Linear({1: -2})), {(0, 1, 0): -2 * SIGMA[1]}),
    ]:
        assert not op.is_vacuum
        expected = {value(m, 3): a / op.alpha for m, a in amplitudes.items()}
        assert_close(images(op, [0], 6)[0], expected)
    for op in (
        multiset.MultisetReadout(LAYOUT, [0, 0, 0]),
        multiset.MultisetReadout(multiset.Multiset(SDE, 1.2), [0, 1, 0]),
        multiset.MultisetObservable(multiset.Multiset(SDE, 1.2), plk.Monomial({1: 1})),
    ):
        assert op.is_vacuum
        assert_close(images(op, [0], len(op.wires))[0], {0: 1})


def test_nothing_else_is_queued_in_a_qnode():
    for kind in (multiset.MultisetDrift, multiset.MultisetDamping, multiset.MultisetGenerator):
        with qp.queuing.AnnotatedQueue() as queue:
            op = kind(multiset.Multiset(SDE, 3.6))
        assert queue.queue == [op]
