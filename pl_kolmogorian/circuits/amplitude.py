"""Grover iterates of a Hadamard test, for amplitude estimation."""

import math

from ..problem import checks, memory
from ..problem.errors import ProblemError
from .builder import equals
from .costs.gathering import count_reflection
from .costs.tally import Counted
from .template import Template
from .walk import after, beside

_BYTES_PER_ITERATE = 200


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
