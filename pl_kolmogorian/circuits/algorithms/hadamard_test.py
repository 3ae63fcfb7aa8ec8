"""The Hadamard test, and its Grover iterates for amplitude estimation."""

import math
from collections.abc import Hashable

import pennylane as qp
from pennylane.operation import Operator
from pennylane.wires import Wires

from ...errors import ProblemError
from ...numerics import memory
from ...numerics.arrays import common, plain
from ...problem import checks
from ..gates.builder import Builder, equals
from ..gates.costs import Counted
from ..gates.routine import Call
from ..gates.template import State, Template, after, beside, spare_wire
from ..gates.temporary_ands import count_reflection

_BYTES_PER_ITERATE = 200


class HadamardTest(Template):
    """Measures the real part of one matrix element, as the mean of ``Z`` on one extra qubit.

    Applied to wires in 0, it leaves

        ⟨Z⟩ = Re ⟨0| left† unitary right |0⟩

    on the register ``"test"``. Its ``alpha`` is the product of the three operations' own, where a
    plain PennyLane gate counts as 1. So if they encode two vectors and a matrix, then ``alpha ⟨Z⟩``
    is the matrix element between those vectors, and no postselection is needed.

    If ``unitary`` is a ``HamiltonianSimulation`` or an ``LCHS``, one branch of the test runs its
    first half while the other undoes its second half. They share their steps, which halves the
    queries.

    Args:
        left: the operation that prepares the state on the left. It may be any operation that
            decomposes to gates, as may the next two.
        unitary: the operation in the middle, such as a ``BlockEncoding``.
        right: the operation that prepares the state on the right.
        wire: the label of the qubit to measure. By default it is the lowest free integer.

    Example:
        The element ``⟨1| RY(1) |0⟩`` is ``sin(1/2) = 0.479``.

        >>> import pennylane as qp
        >>> from pl_kolmogorian import circuits
        >>> test = circuits.HadamardTest(qp.X(0), qp.RY(1.0, 0), qp.I(0), wire="test")
        >>> @qp.qnode(qp.device("default.qubit"))
        ... def circuit():
        ...     qp.apply(test)
        ...     return qp.expval(qp.Z("test"))
        >>> round(float(circuit()), 3)
        0.479
        >>> for line in qp.draw(circuit, level="device")().splitlines():
        ...     print(line.rstrip())
        test: ──H─╭○─╭●─────────H─┤  <Z>
           0: ────╰X─╰RY(1.00)────┤
    """

    def __init__(
        self, left: Operator, unitary: Operator, right: Operator, wire: Hashable | None = None
    ) -> None:
        for name, op in (("left", left), ("unitary", unitary), ("right", right)):
            checks.instance(name, op, Operator, "a PennyLane operation")
        wires = Wires.all_wires([unitary.wires, left.wires, right.wires])
        builder = Builder()
        builder.take(len(wires))
        (test,) = builder.take(1, "test")
        builder.h(test)
        builder.call(right, wires.indices(right.wires), ((test, 1),))
        builder.call(left, wires.indices(left.wires), ((test, 0),))
        whole = builder.include(unitary, wires.indices(unitary.wires))
        builder.steps.append(Call(whole.routine.folded, (*whole.wires, test), whole.offset))
        builder.h(test)
        # PennyLane's own operations may have members of these names, with other meanings.
        alphas = (op.alpha if isinstance(op, Template) else 1.0 for op in (left, unitary, right))
        _, first, middle, last = common(*alphas)
        error = unitary.error if isinstance(unitary, Template) else 0.0
        error = error and error * plain(first * last)
        self._finish(builder, [*wires, spare_wire(wire, wires)], first * middle * last, error)


def hadamard_test(readout: State, evolution: Template, observable: State) -> HadamardTest:
    """The test, with each state's junk on wires of its own."""
    # The evolution would take junk on its own ancillas for a part of its work.
    junks = [state.registers.get("junk", ()) for state in (observable, readout)]
    states = list(zip((observable, readout), junks, strict=True))
    first = max(len(evolution.wires), *(len(state.wires) - len(junk) for state, junk in states))
    placed = []
    for state, junk in states:
        clean = [wire for wire in state.wires if wire not in junk]
        places = [*range(len(clean)), *range(first, first + len(junk))]
        placed.append(
            state.map_wires(dict(zip([*clean, *junk], places, strict=True))) if junk else state
        )
        first += len(junk)
    return HadamardTest(placed[1], evolution, placed[0])


def measurement(test: Template) -> qp.measurements.ExpectationMP:
    """``⟨Z⟩`` on the register ``"test"``."""
    return qp.expval(qp.Z(test.registers["test"]))


def count_test(readout: Template, folded: Counted, observable: Template) -> Counted:
    """``HadamardTest(readout, unitary, observable)``, from the count of the folded unitary."""
    tally = folded.tally
    for state, part in ((readout, "readout state"), (observable, "observable state")):
        tally += state.routine.controlled((1,)).tally.named(part)
    # The operations share their wires, but for those on which a state leaves junk.
    junks = [len(state.registers.get("junk", ())) for state in (readout, observable)]
    cleans = len(readout.wires) - junks[0], len(observable.wires) - junks[1]
    width = max(folded.width, *cleans) + sum(junks) + 1
    alpha = float(readout.alpha) * folded.alpha * float(observable.alpha)
    return Counted(tally, width, alpha, folded.queries)


class GroverIterate(Template):
    """One step of amplitude amplification for a Hadamard test.

    For the test ``U``, the step is

        Q = U (2|0⟩⟨0| - 1) U† Z,

    where the reflection acts on every wire, and ``Z`` acts on the register ``"test"``. If the test
    alone leaves ``⟨Z⟩ = cos φ``, then ``m`` steps after it leave ``⟨Z⟩ = cos((2m + 1) φ)``.
    ``AmplifiedTest`` is the test together with those steps.

    Args:
        test: the ``HadamardTest`` ``U``.

    Example:
        This test has ``φ = 0.1``, so one step gives ``cos(0.3) = 0.9553``.

        >>> import pennylane as qp
        >>> from pl_kolmogorian import circuits
        >>> test = circuits.HadamardTest(qp.I(0), qp.RY(0.2, 0), qp.I(0))
        >>> step = circuits.GroverIterate(test)
        >>> @qp.qnode(qp.device("default.qubit"))
        ... def circuit():
        ...     qp.apply(test)
        ...     qp.apply(step)
        ...     return qp.expval(qp.Z(test.registers["test"]))
        >>> round(float(circuit()), 4)
        0.9553

    References:
        Brassard, Høyer, Mosca and Tapp, arXiv:quant-ph/0005055.
    """

    def __init__(self, test: Template) -> None:
        if not isinstance(test, Template) or "test" not in test.registers:
            raise ProblemError(f"test must be a Hadamard test, not {type(test).__name__}.")
        builder = beside(test)
        whole = builder.include(test, range(builder.width))
        builder.phase(math.pi, equals(builder.registers["test"], 1))
        builder.steps.append(whole.inverse())
        builder.phase(math.pi, equals(range(builder.width), 0))
        builder.phase(math.pi)
        builder.steps.append(whole)
        self._finish(builder, test.wires)


class AmplifiedTest(Template):
    """A Hadamard test followed by ``m`` steps of ``GroverIterate``, for amplitude estimation.

    If the test alone leaves ``⟨Z⟩ = cos φ``, this leaves ``⟨Z⟩ = cos((2m + 1) φ)``. It applies the
    test or its inverse ``2m + 1`` times, and each shot is that many times more sensitive to ``φ``.
    ``Quantum(estimator="amplitude")`` runs it for several ``m``, and finds ``φ`` by maximum
    likelihood.

    Args:
        test: the ``HadamardTest``.
        power: the number of steps ``m``, 0 or more.

    Example:
        This test has ``φ = 0.1``, so two steps give ``cos(0.5) = 0.8776``.

        >>> import pennylane as qp
        >>> from pl_kolmogorian import circuits
        >>> test = circuits.HadamardTest(qp.I(0), qp.RY(0.2, 0), qp.I(0))
        >>> amplified = circuits.AmplifiedTest(test, power=2)
        >>> @qp.qnode(qp.device("default.qubit"))
        ... def circuit():
        ...     qp.apply(amplified)
        ...     return qp.expval(qp.Z(amplified.registers["test"]))
        >>> round(float(circuit()), 4)
        0.8776

    References:
        Suzuki et al., arXiv:1904.10246.
    """

    def __init__(self, test: Template, power: int) -> None:
        power = checks.integer("power", power, least=0)
        memory.require(
            power * _BYTES_PER_ITERATE,
            f"A circuit of {memory.count(power)} Grover iterates",
            "Lower power, or raise tolerance.",
        )
        iterate = GroverIterate(test)
        builder = after(test)
        builder.steps += [builder.include(iterate, range(builder.width))] * power
        self._finish(builder, test.wires)


def count_amplified(test: Counted, power: int) -> Counted:
    """``AmplifiedTest`` at this ``power``, from the count of its test."""
    reflections = count_reflection(test.width)
    tally = (2 * power + 1) * test.tally + power * reflections.named("amplitude estimation")
    return test._replace(tally=tally, queries=(2 * power + 1) * test.queries)
