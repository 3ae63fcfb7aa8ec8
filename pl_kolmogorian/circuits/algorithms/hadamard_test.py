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
    """Leaves ``⟨Z⟩ = Re ⟨0| left† unitary right |0⟩`` on the register ``"test"``.

    One branch prepares ``right`` and runs the first half of ``unitary``. The other prepares
    ``left`` and undoes the second half. A step that both need is applied once, with no control,
    so a polynomial of degree ``d`` takes ``d`` queries rather than ``2d``.

    ``alpha`` is the product of the three operations' own, so ``alpha ⟨Z⟩`` is the matrix element.

    Args:
        left, unitary, right: any operations that decompose to gates.
        wire: the qubit to measure; by default, the lowest free integer.
    """

    def __init__(
        self, left: Operator, unitary: Operator, right: Operator, wire: Hashable | None = None
    ) -> None:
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
    """``Q = U (2|0⟩⟨0| - 1) U† Z``, with the reflection on every wire and ``Z`` on ``"test"``.

    If ``U|0⟩`` has ``⟨Z⟩ = cos φ``, then ``Q^m U|0⟩`` has ``⟨Z⟩ = cos((2m + 1) φ)``.

    Args:
        test: ``U``, such as a ``HadamardTest``.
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
    """``Q^m U``: a test and ``m`` of its ``GroverIterate``, which turn ``⟨Z⟩`` to ``T_2m+1(⟨Z⟩)``.

    ``T`` is the Chebyshev polynomial. The test is applied ``2m + 1`` times.

    Args:
        test: ``U``, such as a ``HadamardTest``.
        power: ``m``.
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
