"""Jobs on IBM's machines and on their local copies, through the runtime's Sampler.

The PennyLane plugin sends one job for each circuit, waits for it, and keeps no id. It also
transpiles again each time, which would cancel folds. So only its gate translation is used here.
"""

import contextlib
import itertools
import logging
import math
import time
from collections import deque
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pennylane as qp
import qiskit
import qiskit.primitives
import qiskit_ibm_runtime as runtime
from pennylane.tape import QuantumScript
from pennylane_qiskit.converter import QISKIT_OPERATION_MAP
from qiskit_ibm_runtime import exceptions

from ..errors import ProblemError
from .devices import Target, option, require_qubits, width
from .ibm_fakes import fake_backend, simulator
from .service import DeviceError, JobFailed, JobLost, Limits, Sample, Service, reason

# The Sampler's limit on circuits times shots in one job.
_EXECUTIONS = 10**7
# Ours. They keep a request modest, and far within IBM's limits on the gates of a job.
_BATCH, _GATES = 1000, 10**6
_WINDOW = 3
# IBM takes so many jobs from one user in so many seconds.
_RATE, _MINUTE = 5, 60.0
# After a refusal for rate, which the user's other programs can cause.
_WAITS = 5
_OURS = {"x": qp.X, "sx": qp.SX, "rz": qp.RZ, "cz": qp.CZ, "cx": qp.CNOT, "ecr": qp.ECR}

_log = logging.getLogger(__name__)


class Ibm(Service):
    """The profile's ``options`` go to ``QiskitRuntimeService``: an account's ``name``, say."""

    def __init__(self, target: Target, machine: str | None, way_out: str) -> None:
        profile, opened = target
        self._way_out, self._fake = way_out, profile.is_fake
        self._jobs: dict[str, runtime.RuntimeJobV2] = {}
        self._options: dict[str, Any] = {}
        self._compiling = {"optimization_level": 3, "seed_transpiler": 0}
        self._mode, self._numbers = None, itertools.count()
        self._sent: deque[float] = deque(maxlen=_RATE)
        with _contact():
            if opened is not None:
                self._backend, self._mode = opened.backend, opened.session
                # The plugin sorts the settings that it was opened with into these two.
                options, compiling = opened._kwargs, opened._transpile_args  # noqa: SLF001
                self._options = {k: v for k, v in options.items() if k != "default_shots"}
                self._compiling |= compiling
            elif self._fake:
                self._backend = fake_backend(profile.machine)
            else:
                account = runtime.QiskitRuntimeService(**profile.options)
                self._backend = (
                    account.backend(machine)
                    if machine
                    else account.least_busy(operational=True, simulator=False)
                )
            # Without an account, the Sampler keeps its jobs in this process.
            self._account: Any = getattr(self._backend, "service", None)
        _check_options(self._options)
        most = min(profile.max_shots or _EXECUTIONS, _EXECUTIONS)
        if self._fake:
            # IBM no longer enforces max_shots, but a simulator keeps each shot in memory.
            described = getattr(self._backend, "configuration", object)()
            most = min(most, getattr(described, "max_shots", None) or most)
        window = 1 if self._fake else _WINDOW
        self.limits = Limits(self._backend.name, 1, most, _BATCH, window, _EXECUTIONS)

    def place(self, tape: QuantumScript) -> QuantumScript:
        require_qubits(tape, self._backend.name, self._backend.num_qubits, self._way_out)
        if not self._backend.coupling_map:
            return tape  # A simulator, which takes any gate on any pair.
        try:
            placed = qiskit.transpile(_circuit(tape, width(tape)), self._backend, **self._compiling)
        except qiskit.transpiler.TranspilerError as error:
            raise ProblemError(
                f"device: a circuit on {width(tape)} qubits cannot be placed on "
                f"{self._backend.name}: {reason(error)}. Check the options that it was opened with."
            ) from None
        gates, measured = [], []
        for step in placed.data:
            wires = [placed.find_bit(qubit).index for qubit in step.qubits]
            if step.name == "measure":
                measured.append(qp.expval(qp.Z(wires)))
            elif step.name in _OURS:
                gates.append(_OURS[step.name](*map(float, step.params), wires=wires))
            elif step.name not in ("barrier", "delay", "id"):
                raise ProblemError(
                    f"device: {self._backend.name} uses the gate {step.name}, which cannot be "
                    "folded here. Open it without fractional gates."
                )
        return QuantumScript(gates, measured, shots=tape.shots)

    def survival(self, tape: QuantumScript) -> float:
        names, target = {kind: name for name, kind in _OURS.items()}, self._backend.target
        found = (
            target[names[type(gate)]].get(tuple(gate.wires))
            for gate in tape.operations
            if names.get(type(gate)) in target
        )
        return math.prod(1 - (getattr(each, "error", None) or 0) for each in found)

    def job_size(self, tapes: Sequence[QuantumScript]) -> int:
        gates = itertools.accumulate(len(tape.operations) for tape in tapes)
        return max(1, sum(count <= _GATES for count in gates))

    def submit(self, tapes: Sequence[QuantumScript], tag: str, seed: int) -> str:
        built = {id(tape): tape for tape in tapes}
        circuits = {key: _circuit(tape, self._backend.num_qubits) for key, tape in built.items()}
        batch = [circuits[id(tape)].copy() for tape in tapes]
        for place, circuit in enumerate(batch):
            circuit.metadata = {"place": place}
        with _contact():
            used = frozenset(wire for tape in built.values() for wire in tape.wires)
            backend = simulator(self._backend, used) if self._fake else self._backend
            sampler = runtime.SamplerV2(self._mode or backend)
            sampler.options.update(**self._options)
            if self._fake:
                sampler.options.simulator.seed_simulator = self._seed(sampler, seed)
            if self._account:
                tags = sampler.options.environment.job_tags or []
                sampler.options.environment.job_tags = [*tags, tag]
            job = self._send(sampler, batch, tapes[0].shots.total_shots)
            self._jobs[job.job_id()] = job
            return str(job.job_id())

    def _send(
        self, sampler: runtime.SamplerV2, batch: list[qiskit.QuantumCircuit], shots: int
    ) -> runtime.RuntimeJobV2:
        """Within IBM's rate. A job that is refused for rate does not exist, so it may go again."""
        if len(self._sent) == _RATE and not self._fake:
            _wait(self._sent[0] + _MINUTE - time.monotonic())
        refusals = 0
        while True:
            try:
                job = sampler.run(batch, shots=shots)
            except qiskit.exceptions.QiskitError as error:
                if _status(error) != 429 or (refusals := refusals + 1) > _WAITS:
                    raise
                _wait(_MINUTE)
            else:
                self._sent.append(time.monotonic())
                return job

    def _seed(self, sampler: runtime.SamplerV2, seed: int) -> int:
        """``seed``, or the next from the device's own: jobs that shared it would share shots."""
        own = sampler.options.simulator.seed_simulator
        if not isinstance(own, int):
            return seed
        return int(np.random.default_rng([own, next(self._numbers)]).integers(1, 2**31))

    def find(self, tag: str, since: float) -> str | None:
        with _contact():
            found = self._account.jobs(job_tags=[tag], limit=1) if self._account else []
            return found[0].job_id() if found else None

    def result(self, job: str, tapes: Sequence[QuantumScript]) -> dict[int, Sample]:
        if not self._account and job not in self._jobs:
            raise JobFailed("it ended with the process that started it")
        with _contact():
            try:
                found = self._jobs.pop(job, None) or self._account.job(job)
                results = found.result()
            except exceptions.RuntimeInvalidStateError as error:
                raise JobFailed(str(error), cancelled=True) from None
            except (
                exceptions.RuntimeJobFailureError,
                exceptions.RuntimeJobMaxTimeoutError,
            ) as error:
                raise JobFailed(str(error)) from None
            except qiskit.exceptions.QiskitError as error:
                if isinstance(error, exceptions.RuntimeJobNotFound) or _status(error) == 404:
                    raise JobLost("IBM no longer has it, or its result") from None
                raise
        if results is None:
            raise JobLost("IBM holds no result for it, as when a private job has been read once")
        # The client hands back the text itself if it cannot decode it.
        if not isinstance(results, qiskit.primitives.PrimitiveResult):
            raise DeviceError(f"IBM's result for job {job} could not be decoded.")
        samples: dict[int, Sample] = {}
        for order, each in enumerate(results):
            if shots := each.data.z.num_shots:
                place = each.metadata.get("circuit_metadata", {}).get("place", order)
                samples[place] = (1 - 2 * int(each.data.z.array.sum()) / shots, shots)
        return samples


def _check_options(options: dict[str, Any]) -> None:
    """The plugin keeps the Estimator's options with the Sampler's, and checks none."""
    if option(options, "execution", "meas_type") in ("kerneled", "avg_kerneled"):
        raise ProblemError("device: its meas_type gives no bits. Open it without that option.")
    for key, value in options.items():
        try:
            runtime.options.SamplerOptions().update(**{key: value})
        except (TypeError, ValueError):
            advice = " Quantum(mitigation=...) takes its place." * key.startswith("resilience")
            raise ProblemError(
                f"device: IBM's Sampler, which runs these circuits, does not take {key} as it is "
                f"given. Open the device without that option.{advice}"
            ) from None


def _status(error: BaseException) -> int | None:
    """The HTTP status behind an error. The client hides it in the one that it replaced."""
    return getattr(error, "status_code", None) or getattr(error.__context__, "status_code", None)


def _wait(seconds: float) -> None:
    if seconds > 0:
        _log.warning("Waiting %.0f s, since IBM takes %d jobs a minute.", seconds, _RATE)
        time.sleep(seconds)


def _circuit(tape: QuantumScript, qubits: int) -> qiskit.QuantumCircuit:
    circuit = qiskit.QuantumCircuit(
        qiskit.QuantumRegister(qubits), qiskit.ClassicalRegister(1, "z")
    )
    for gate in tape.operations:
        wires = gate.wires.tolist()
        if gate.name == "Barrier":
            circuit.barrier(wires)
        elif gate.name == "Adjoint(SX)":
            # The machine has no such gate, and RZ is free.
            circuit.rz(math.pi, wires)
            circuit.sx(wires)
            circuit.rz(math.pi, wires)
        elif gate.name in ("ECR", "Adjoint(ECR)"):
            circuit.ecr(*wires)
        elif gate.name != "GlobalPhase":
            circuit.append(QISKIT_OPERATION_MAP[gate.name](*map(float, gate.data)), wires)
    circuit.measure(tape.measurements[0].wires[0], 0)
    return circuit


@contextlib.contextmanager
def _contact() -> Iterator[None]:
    """After any of these errors a job may still exist, so none of them marks it as failed."""
    try:
        yield
    except runtime.accounts.AccountNotFoundError:
        raise ProblemError(
            "device: no IBM account is saved. Save one with "
            "qiskit_ibm_runtime.QiskitRuntimeService.save_account."
        ) from None
    except ProblemError:
        raise
    # The client raises a plain ValueError for a qubit that has become faulty, and for bad options.
    except (qiskit.exceptions.QiskitError, OSError, ValueError) as error:
        raise DeviceError(f"IBM's service failed: {reason(error)}.") from None
