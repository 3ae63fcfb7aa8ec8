"""The circuits for a problem, and how their results make the answer."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pennylane as qp

from ..backends.devices import open_device
from ..circuits.layout import Generator
from ..circuits.template import Template
from ..fock.states import Expansion
from ..problem import checks
from ..problem.errors import ProblemError
from ..problem.problem import Problem
from ..problem.result import Result, make_result, shaped_like
from .encodings import layout_for
from .plan import plan
from .quantum import Quantum


class Program:
    """What ``build`` returns: Hadamard tests on wires ``0, 1, ...``, each measuring one ``⟨Z⟩``.

    A time by which the answer has long since decayed to the observable's mean needs no circuit.

    Attributes:
        operations: the tests, time by time and then node by node.
    """

    def __init__(self, problem: Problem, method: Quantum) -> None:
        self._problem, self._method = problem, method
        with qp.QueuingManager.stop_recording():
            layout = layout_for(problem, method)
            readout = layout._readout_state(problem.initial, variance=problem.initial_variance)
            observable = layout._observable_state(problem.observable)
            times = np.atleast_1d(problem.time)
            self._plans = [plan(layout, observable, readout, time, method) for time in times]
        expansion = Expansion(problem.observable, layout._truncation)
        expansion.warn_if_cut_off()
        self._mean = expansion.amplitudes(problem.sde.noise)[0]
        self.operations = tuple(test for each in self._plans for test in each.tests)
        self._alphas = np.array([test.alpha for test in self.operations])
        self._time_of = np.repeat(np.arange(len(times)), [len(each.tests) for each in self._plans])
        self._shots = [n for each in self._plans for n in _share(method.shots, each.tests)]

    @property
    def qubits(self) -> int:
        """The width of the widest circuit."""
        return max((len(test.wires) for test in self.operations), default=0)

    @property
    def queries(self) -> int:
        """Uses of the block encoding in the deepest circuit."""
        return max((test.uses(Generator) for test in self.operations), default=0)

    @cached_property
    def tapes(self) -> tuple[qp.tape.QuantumScript, ...]:
        """One tape for each of ``operations``, as multi-controlled one-qubit gates."""
        with qp.QueuingManager.stop_recording():
            return tuple(
                qp.tape.QuantumScript(test.gates(), [_measure(test)], shots=shots)
                for test, shots in zip(self.operations, self._shots, strict=True)
            )

    def combine(self, results: Sequence[float]) -> Any:
        """``v``, from the expectation value of each tape. It is shaped like the problem's time."""
        return shaped_like(self._problem.time, self._values(results))

    def qnode(self, device: Any = None, index: int | None = None) -> qp.QNode:
        """A QNode for one circuit, to draw or compose. It returns that tape's expectation value.

        Args:
            device: a device or its name; by default, the method's.
            index: which of ``operations``. It is needed only if there are several.
        """
        count = len(self.operations)
        number = checks.integer("index", 0 if index is None else index, least=0)
        if number >= count or (index is None and count > 1):
            raise ProblemError(f"index must say which of this program's {count} circuits to use.")
        test = self.operations[number]

        def circuit() -> Any:
            qp.apply(test)
            return _measure(test)

        device = open_device(self._method.device if device is None else device, self._method.seed)
        return qp.set_shots(qp.QNode(circuit, device), self._shots[number])

    def _values(self, results: Sequence[float]) -> np.ndarray:
        means = checks.finite_array("results", results)
        if means.shape != self._alphas.shape:
            raise ProblemError(f"results must be {len(self._alphas)} numbers, one for each tape.")
        return self._mean + self._by_time(self._alphas * means)

    def _by_time(self, terms: np.ndarray) -> np.ndarray:
        return np.bincount(self._time_of, terms, len(self._plans))

    def _result(self, results: Sequence[float]) -> Result:
        errors = {
            "truncation": None,
            "lchs": [each.lchs for each in self._plans],
            "polynomial": [each.polynomial for each in self._plans],
        }
        if self._method.shots is not None:
            shots = np.array(self._shots, dtype=float)
            # One more outcome of each sign keeps a unanimous sample from claiming no error.
            variances = (1 - (np.array(results) * shots / (shots + 2)) ** 2) / shots
            errors["sampling"] = np.sqrt(self._by_time(self._alphas**2 * variances)).tolist()
        costs = {"qubits": self.qubits, "queries": self.queries, "circuits": len(self.operations)}
        return make_result(self._problem.time, self._method, self._values(results), errors, **costs)

    def __repr__(self) -> str:
        return (
            f"Program(circuits={len(self.operations)}, qubits={self.qubits}, "
            f"queries={self.queries})"
        )


def _measure(test: Template) -> Any:
    return qp.expval(qp.Z(test.registers["test"]))


def _share(shots: int | None, tests: Sequence[Template]) -> list[Any]:
    """One shot for each circuit and the rest by weight, which gives the least variance."""
    if shots is None or not tests:
        return [None] * len(tests)
    if shots < len(tests):
        raise ProblemError(f"shots must be at least {len(tests)}, one for each node circuit.")
    reached = np.cumsum([0.0, *(test.alpha for test in tests)])
    return (1 + np.diff(np.rint((shots - len(tests)) * reached / reached[-1]))).astype(int).tolist()
