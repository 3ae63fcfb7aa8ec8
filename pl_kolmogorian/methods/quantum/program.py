"""The circuits for a problem, and how their results make the answer."""

import contextlib
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import pennylane as qp
from numpy.typing import ArrayLike

from ...backends.devices import DeviceLike, open_device, require_room, takes_templates
from ...backends.measure import MeasuredMeans
from ...backends.qasm import check_format, to_qasm
from ...circuits.algorithms.block_encoding import Generator
from ...circuits.algorithms.hadamard_test import measurement
from ...circuits.gates.template import Template
from ...errors import ProblemError, TooLargeError
from ...lchs.accuracy import Accuracy
from ...numerics import memory
from ...problem import checks
from ...problem.problem import Problem
from ...problem.result import Result, Values, make_result, shaped_like
from ..truncated import Answer
from .planner import Planner, Plans
from .settings import Settings
from .share import idle_note, no_query_notes, small_share_notes, warn_of_idle

#: The operations, and the shots of each.
Circuits = tuple[tuple[Template, ...], Sequence[int | None]]

# A tape holds a pointer for each gate, and a device copies the list a few times.
_BYTES_PER_GATE = 40


class _SizedQNode(qp.QNode):
    """It can be drawn at any width, and refuses to run where its state would not fit."""

    qubits = 0

    def __call__(self, *args: object, **kwargs: object) -> object:
        require_room(self.device, self.qubits, "Lower cutoff or particles.")
        return super().__call__(*args, **kwargs)


class Program:
    """The circuits for a problem, as ``build`` returns them, and the way to combine their results.

    Each circuit is a Hadamard test on the wires ``0, 1, ...``, and measures ``⟨Z⟩`` of one qubit.
    There is one for each time, or with ``coherent=False`` one for each time and each node
    ``κ >= 0`` of the grid. A time has no circuit if that would add nothing to the classical
    Gaussian approximation, as when the answer has long since decayed. If that holds at every time
    there is a warning, and the program keeps any circuit that can be made.

    Args:
        problem: the problem to solve. Call ``build`` and not this class, since it checks the
            arguments.
        method: the ``Quantum`` with the settings of the circuits.

    Attributes:
        operations: the circuits as PennyLane operations, ordered by time and then by node.

    Example:
        Run the tapes on any device, and combine their results. ``Fock(cutoff=2)`` gives -0.0818.

        >>> import pennylane as qp
        >>> import pl_kolmogorian as plk
        >>> problem = plk.Problem(plk.models.triad(), "z", initial=[0.5, 0.5, 0], time=1.0)
        >>> program = plk.build(problem, plk.Quantum(cutoff=2, encoding="ranked", coherent=False))
        >>> results = qp.execute(program.tapes, qp.device("lightning.qubit"))
        >>> round(program.combine(results), 3)
        -0.082
        >>> program.qubits
        3
    """

    # For a refusal of the tapes: what they are, and the way out.
    _too_long = (
        "A list of {} gates",
        "Lower time, cutoff or particles. resources() counts gates without listing them.",
    )

    def __init__(
        self,
        problem: Problem,
        method: Settings,
        _overhead: float = 1.0,
        _planner: Planner | None = None,
    ) -> None:
        self._problem, self._method = problem, method
        planner = _planner or Planner(problem, method)
        self.planned = planner.plans(method.accuracy)
        is_idle = not any(each.tests for each in self.planned.plans)
        if is_idle and not _planner:
            with contextlib.suppress(ProblemError, TooLargeError):
                self.planned = planner.plans(method.accuracy, skips_idle=False)
        with qp.QueuingManager.stop_recording():
            self.operations, self._shots = self._circuits(self.planned.accuracy, _overhead)
        if is_idle:
            warn_of_idle(self.planned.planner.idle_advice, bool(self.operations))

    def _circuits(self, accuracy: Accuracy, overhead: float) -> Circuits:
        """``overhead`` is how many times more shots mitigation needs."""
        plans = self.planned.plans
        shots = [n for each in plans for n in accuracy.shots_for(each.alphas, overhead)]
        return tuple(test for each in plans for test in each.tests), shots

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(state)
        if not isinstance(state.get("planned"), Plans):  # An earlier release wrote it.
            vars(self).pop("tapes", None)
            type(self).__init__(self, self._problem, self._method)

    @property
    def qubits(self) -> int:
        """The number of qubits in the widest circuit."""
        return max((len(test.wires) for test in self.operations), default=0)

    @property
    def queries(self) -> int:
        """How often the deepest circuit applies the block encoding of the generator."""
        return max((test.uses(Generator) for test in self.operations), default=0)

    @cached_property
    def tapes(self) -> tuple[qp.tape.QuantumScript, ...]:
        """A PennyLane tape for each of ``operations``, made of multi-controlled one-qubit gates."""
        return self._tapes(is_whole=False)

    def tapes_for(self, device: DeviceLike) -> tuple[qp.tape.QuantumScript, ...]:
        """:meta private: ``tapes``, with each test left whole if ``device`` reads it so."""
        return self._tapes(is_whole=True) if takes_templates(device) else self.tapes

    def _tapes(self, is_whole: bool) -> tuple[qp.tape.QuantumScript, ...]:
        gates = sum(test.routine.size for test in self.operations)
        what, way_out = self._too_long
        memory.require(gates * _BYTES_PER_GATE, what.format(memory.count(gates)), way_out)
        with qp.QueuingManager.stop_recording():
            return tuple(
                qp.tape.QuantumScript(
                    [test] if is_whole else test.gates(), [measurement(test)], shots
                )
                for test, shots in zip(self.operations, self._shots, strict=True)
            )

    def combine(self, results: ArrayLike) -> Values:
        """Turn the results of the circuits into the mean that the problem asks for.

        Args:
            results: the expectation value of each of ``tapes``, in their order.

        Returns:
            A float if the problem has one time, and otherwise an array with a value for each time.
        """
        return shaped_like(self._problem.time, self._values(results))

    def qnode(self, device: object = None, index: int | None = None) -> qp.QNode:
        """Make a QNode for one of the circuits, to run, draw or transform.

        Args:
            device: a PennyLane device or its name. By default it is the method's device.
            index: which of ``operations`` to use. It is needed only if there are several.

        Returns:
            A QNode that takes no arguments, and returns that circuit's expectation value.
        """
        count = len(self.operations)
        number = checks.integer("index", 0 if index is None else index, least=0)
        if number >= count or (index is None and count > 1):
            raise ProblemError(f"index must say which of this program's {count} circuits to use.")
        test = self.operations[number]

        def circuit() -> object:
            qp.apply(test)
            return measurement(test)

        if not isinstance(device, qp.devices.Device | qp.devices.LegacyDevice):
            method = replace(self._method, device=device) if device else self._method
            device = open_device(method.devices[0], method.seed)
        node = _SizedQNode(circuit, device, shots=self._shots[number])
        node.qubits = len(test.wires)
        return node

    def to_qasm(
        self, work_wires: int | None = None, *, version: int = 2, dialect: str = "standard"
    ) -> list[str]:
        """Write each circuit as OpenQASM.

        Each text measures one qubit. Pass the values of ``P(0) - P(1)`` to ``combine``.

        Args:
            work_wires: the most qubits that may be added to save gates. None allows as many as
                help.
            version: the version of OpenQASM, 2 or 3.
            dialect: ``"standard"``, or in version 3 ``"braket"``, which Amazon Braket reads.

        Returns:
            A list with one text for each of ``tapes``.

        Example:
            >>> import pl_kolmogorian as plk
            >>> problem = plk.Problem(plk.models.triad(), "z", initial=[0.5, 0.5, 0], time=1.0)
            >>> method = plk.Quantum(cutoff=2, tolerance=0.01, encoding="ranked", coherent=False)
            >>> plk.build(problem, method).to_qasm(version=3, dialect="braket")[0].splitlines()[0]
            'OPENQASM 3.0;'
        """
        check_format(version, dialect)
        return [to_qasm(tape, work_wires, version=version, dialect=dialect) for tape in self.tapes]

    @property
    def weights(self) -> np.ndarray:
        """:meta private: The factor by which each circuit's result enters the answer."""
        # How much each circuit adds to the answer.
        return self.planned.alphas

    def _values(self, results: ArrayLike) -> np.ndarray:
        means, planned = checks.finite_array("results", results), self.planned
        if means.shape != (alphas := planned.alphas).shape:
            raise ProblemError(f"results must be {len(alphas)} numbers, one for each tape.")
        return planned.closure + planned.by_time(alphas * means)

    def result(self, measured: MeasuredMeans, truncation: Answer, mitigated: bool) -> Result:
        """:meta private: The ``Result`` of a run that measured these circuits."""
        means, variances, raw = np.reshape(measured.estimates, (-1, 3)).T
        planned, planner = self.planned, self.planned.planner
        errors = {
            "truncation": truncation.errors,
            **planned.errors,
            "sampling": np.sqrt(planned.by_time(planned.alphas**2 * variances)),
        }
        values = self._values(means)
        if not self.operations:
            notes = [idle_note(planner.idle_advice)]
        else:
            times, tolerance = np.atleast_1d(self._problem.time), self._method.tolerance
            notes = planner.notes + small_share_notes(times, values - planned.closure, tolerance)
            notes += no_query_notes(planner.found.frame, self.queries)
        return make_result(
            self._problem.time,
            self._method,
            values,
            errors,
            qubits=measured.qubits,
            queries=self.queries,
            circuits=measured.circuits,
            shots=measured.shots,
            raw_value=self.combine(raw) if mitigated else None,
            notes=(*notes, *truncation.notes(planner.is_plain), *measured.notes),
            frame=planner.found.frame.name,
            closure=planned.closure,
            amplification=planned.amplification,
            encoding=planner.name,
            device=measured.device,
        )

    def __repr__(self) -> str:
        return (
            f"Program(circuits={len(self.operations)}, qubits={self.qubits}, "
            f"queries={self.queries})"
        )
