"""Tasks on Amazon Braket.

The PennyLane plugin gives a task's id only once the task has ended, and drops a whole batch's
results if one task fails. So only its gate translation is used here.

A job of one circuit is a plain task, and a job of several is a program set.
"""

import contextlib
import datetime
import itertools
import json
import os
import posixpath
import statistics
import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import boto3  # type: ignore[import-untyped]
from botocore import exceptions  # type: ignore[import-untyped]
from braket.aws import AwsDevice, AwsQuantumTask, AwsSession
from braket.circuits import Circuit, Instruction
from braket.circuits.serialization import IRType
from braket.device_schema import DeviceActionType
from braket.pennylane_plugin.translation import supported_operations, translate_operation
from braket.program_sets import ProgramSet
from pennylane.tape import QuantumScript
from pennylane.transforms import decompose

from ..errors import ProblemError, warn
from .devices import Device, Target, option, require_qubits, width
from .service import DeviceError, JobFailed, JobLost, Limits, Sample, Service, reason

_TAG = "kolmogorian"
# How far this machine's clock may be ahead of Amazon's, in seconds.
_SKEW = 3600
# Amazon's quotas, which no machine's description has: of a task, and of a circuit on demand.
_TASK_BYTES, _IONQ_GATES = 5 * 10**6, 2000
# More than a program set adds to the text of each circuit.
_WRAPPING = 200
# The SDK drops these options from a program set without a word.
_FOR_PLAIN_TASKS = ("device_parameters", "disable_qubit_rewiring")
_GONE = ("NoSuchKey", "NoSuchBucket", "ResourceNotFoundException")
_SHALLOWER = "Lower time or cutoff, raise tolerance, or use encoding='ranked' with coherent=False."
#: The JSON in a file on S3, given its bucket and key. It is empty if the file is missing.
_Read = Callable[[str, str], dict[str, Any]]


class Aws(Service):
    """Two ``options`` of the profile are ours: ``aws_profile`` and ``region``. The rest go to
    ``AwsDevice.run``: ``s3_destination_folder`` or ``poll_timeout_seconds``, say.
    """

    def __init__(self, target: Target, machine: str | None, way_out: str) -> None:
        profile, opened = target
        self._way_out, self._options = way_out, dict(profile.options)
        account = [self._options.pop(key, None) for key in ("aws_profile", "region")]
        with _contact():
            if opened is not None:
                # The plugin has no public way to the settings that it was opened with.
                self._device = opened._device  # noqa: SLF001
                self._options = opened._run_kwargs | {  # noqa: SLF001
                    "s3_destination_folder": opened._s3_folder,  # noqa: SLF001
                    "poll_timeout_seconds": opened._poll_timeout_seconds,  # noqa: SLF001
                    "poll_interval_seconds": opened._poll_interval_seconds,  # noqa: SLF001
                }
                _warn_of_unused(opened)
            elif not (machine or "").startswith("arn:aws:braket:"):
                raise ProblemError(f"device: machine must be a Braket ARN, not {machine!r}.")
            else:
                self._device = AwsDevice(machine, _session(machine, *account))
        # The SDK gives no properties if its schemas are too old for the machine's description.
        actions = getattr(self._device.properties, "action", {})
        action = actions.get(DeviceActionType.OPENQASM)
        if action is None:
            raise ProblemError(
                f"device: {self._device.name} takes no gate circuits that this Braket SDK knows "
                "of. Choose another machine, or upgrade amazon-braket-schemas."
            )
        self._measures_all = bool(action.requiresAllQubitsMeasurement)
        self._gates = {*supported_operations(self._device), "GlobalPhase"}
        self._built: dict[QuantumScript, tuple[Circuit, int]] = {}
        service = self._device.properties.service
        if service.deviceCost is not None:
            self.price = (service.deviceCost.price, service.deviceCost.unit)
        least, most = service.shotsRange
        most = min(most, profile.max_shots or most)
        self.limits = Limits(machine, max(least, 1), most, 1, AwsDevice.DEFAULT_MAX_PARALLEL)
        self._sets = actions.get(DeviceActionType.OPENQASM_PROGRAM_SET)
        if self._sets and not any(map(self._options.get, _FOR_PLAIN_TASKS)):
            batch, shots = max(self._sets.maximumExecutables, 1), self._sets.maximumTotalShots
            self.limits = self.limits._replace(batch=batch, job_shots=max(shots, 1))

    def survival(self, tape: QuantumScript) -> float | None:
        fidelity = _two_qubit_fidelity(self._device.properties)
        pairs = sum(len(gate.wires) > 1 for gate in tape.operations)
        return None if fidelity is None else fidelity**pairs

    def job_size(self, tapes: Sequence[QuantumScript]) -> int:
        sizes = itertools.accumulate(self._circuit(tape)[1] + _WRAPPING for tape in tapes)
        count = sum(size <= _TASK_BYTES for size in sizes)
        least = getattr(self._sets, "minimumTotalShots", None) or 1
        return count if count * tapes[0].shots.total_shots >= least else 1

    def _circuit(self, tape: QuantumScript) -> tuple[Circuit, int]:
        """With the bytes of its text. One that Braket would reject is refused."""
        if tape not in self._built:
            name, qubits = self._device.name, self._device.properties.paradigm.qubitCount
            require_qubits(tape, name, qubits, self._way_out)
            # Some simulators refuse a circuit that skips a qubit.
            [native], _ = decompose(tape.map_to_standard_wires(), gate_set=self._gates)
            gates = [gate for gate in native.operations if gate.name != "GlobalPhase"]
            if len(gates) > _IONQ_GATES and self._is_ionq_on_demand():
                raise ProblemError(
                    f"A circuit has {len(gates):,} gates, and IonQ takes {_IONQ_GATES:,} outside a "
                    f"reservation. {_SHALLOWER}"
                )
            circuit = Circuit(Instruction(translate_operation(g), g.wires.tolist()) for g in gates)
            circuit.measure(range(width(native)) if self._measures_all else _measured(tape))
            if (size := len(circuit.to_ir(IRType.OPENQASM).json())) > _TASK_BYTES:
                raise ProblemError(
                    f"A circuit's text has {size:,} bytes, and a task on Braket takes "
                    f"{_TASK_BYTES:,}. {_SHALLOWER}"
                )
            self._built[tape] = circuit, size
        return self._built[tape]

    def _is_ionq_on_demand(self) -> bool:
        arn = self._device.arn
        # The SDK's DirectReservation names its machine there.
        is_reserved = os.environ.get("AMZN_BRAKET_RESERVATION_DEVICE_ARN") == arn
        return "/qpu/ionq/" in arn and not (is_reserved or self._options.get("reservation_arn"))

    def submit(self, tapes: Sequence[QuantumScript], tag: str, seed: int) -> str:
        circuits, shots = [self._circuit(tape)[0] for tape in tapes], tapes[0].shots.total_shots
        task = ProgramSet(circuits, shots) if len(circuits) > 1 else circuits[0]
        options = self._options | {"tags": {**(self._options.get("tags") or {}), _TAG: tag}}
        with _contact():
            return str(self._device.run(task, shots=shots * len(circuits), **options).id)

    def find(self, tag: str, since: float) -> str | None:
        start = datetime.datetime.fromtimestamp(since - _SKEW, datetime.UTC)
        filters = [
            {"name": "deviceArn", "operator": "EQUAL", "values": [self._device.arn]},
            {"name": "createdAt", "operator": "GT", "values": [f"{start:%Y-%m-%dT%H:%M:%SZ}"]},
        ]
        with _contact():
            search = self._device.aws_session.braket_client.get_paginator("search_quantum_tasks")
            for page in search.paginate(filters=filters):
                for task in page["quantumTasks"]:
                    if task.get("tags", {}).get(_TAG) == tag:
                        return str(task["quantumTaskArn"])
        return None

    def result(self, job: str, tapes: Sequence[QuantumScript]) -> dict[int, Sample]:
        """Read from S3 here. The SDK would read a program set with the default account, whichever
        ran it, and would give none of its results if one were missing.
        """
        found: dict[int, Sample] = {}
        losses: list[JobLost] = []
        with _contact():
            task = self._ended(job)
            state = task["status"]
            # A program set that did not complete may still have run some of its circuits.
            may_have_run = state == "FAILED" or task.get("numSuccessfulShots")
            if state == "COMPLETED" or (len(tapes) > 1 and may_have_run):
                for place, outcome in _outcomes(task, partial(self._read, losses)):
                    found[place] = _sample(outcome, tapes[place], job)
        if state != "COMPLETED":
            raise JobFailed(task.get("failureReason", state.lower()), state == "CANCELLED", found)
        if losses:
            raise JobLost(str(losses[0]), kept=found)
        return found

    def _ended(self, job: str) -> dict[str, Any]:
        """The description of a task, once it has ended."""
        task, options = AwsQuantumTask(job, self._device.aws_session, quiet=True), self._options
        patience = options.get("poll_timeout_seconds", task.DEFAULT_RESULTS_POLL_TIMEOUT)
        deadline = time.monotonic() + patience
        while True:
            with _losing("Braket no longer has the task"):
                described = dict(task.metadata())
            if described["status"] in task.TERMINAL_STATES:
                return described
            if time.monotonic() >= deadline:
                raise DeviceError(f"Braket has not yet finished task {job}.")
            time.sleep(options.get("poll_interval_seconds") or task.DEFAULT_RESULTS_POLL_INTERVAL)

    def _read(self, losses: list[JobLost], bucket: str, key: str) -> dict[str, Any]:
        try:
            with _losing(f"s3://{bucket}/{key} is missing"):
                text = self._device.aws_session.retrieve_s3_object_body(bucket, key)
        except JobLost as loss:
            losses.append(loss)
            return {}
        return dict(json.loads(text))


def _outcomes(task: dict[str, Any], read: _Read) -> Iterator[tuple[int, dict[str, Any]]]:
    """What was measured, for each place in a task whose circuit ran."""
    bucket, folder = task["outputS3Bucket"], task["outputS3Directory"]
    whole = read(bucket, f"{folder}/{AwsQuantumTask.RESULTS_FILENAME}")
    if whole and "programResults" not in whole:
        yield 0, whole
    bucket, folder = whole.get("s3Location") or (bucket, folder)
    for place, program in enumerate(whole.get("programResults", [])):
        # Each part is given whole, or as a path from the file that lists it.
        inner = folder
        if isinstance(program, str):
            key = f"{folder}/{program}"
            inner, program = posixpath.dirname(key), read(bucket, key)
        for outcome in program.get("executableResults", []):
            if isinstance(outcome, str):
                outcome = read(bucket, f"{inner}/{outcome}")
            if outcome.get("measurements") or outcome.get("measurementProbabilities"):
                yield place, outcome


def _measured(tape: QuantumScript) -> int:
    """The number that the measured qubit has in the task."""
    return int(tape.map_to_standard_wires().measurements[0].wires[0])


def _sample(outcome: dict[str, Any], tape: QuantumScript, job: str) -> Sample:
    """A machine may return more qubits than were asked for, and in any order."""
    listed, qubit = outcome.get("measuredQubits") or [], _measured(tape)
    if qubit not in listed:
        raise DeviceError(f"Braket's task {job} measured the qubits {listed}, and not {qubit}.")
    column = listed.index(qubit)
    if shots := outcome.get("measurements"):
        return 1 - 2 * sum(int(bits[column]) for bits in shots) / len(shots), len(shots)
    # The machine gave frequencies. To round each to whole shots would drop the rare ones.
    if not (shares := outcome.get("measurementProbabilities")):
        raise DeviceError(f"Braket's task {job} gave no measurements.")
    ones = sum(share for bits, share in shares.items() if bits[column] == "1")
    taken = option(outcome, "taskMetadata", "shots") or tape.shots.total_shots
    return 1 - 2 * ones / sum(shares.values()), taken


def _two_qubit_fidelity(properties: object) -> float | None:
    """Braket chooses the qubits, so this is the median over the pairs of each one's best gate."""
    standard = option(properties, "standardized")
    pairs = (option(standard, "twoQubitProperties") or {}).values() or [standard]
    measured = filter(None, (option(pair, "twoQubitGateFidelity") for pair in pairs))
    if best := [max(each.fidelity for each in gates) for gates in measured]:
        return float(statistics.median(best))
    return option(properties, "provider", "fidelity", "2Q", "mean")  # IonQ's own form.


def _warn_of_unused(opened: Device) -> None:
    for name in ("noise_model", "verbatim"):
        if getattr(opened, f"_{name}"):
            warn(f"device: solve() submits its own tasks, and leaves out {name}.", RuntimeWarning)


def _session(machine: Any, name: str | None, region: str | None) -> AwsSession:
    # Hardware names its region. Amazon's simulators do not, and all run in us-east-1.
    account = boto3.Session(profile_name=name, region_name=machine.split(":")[3] or region)
    if account.region_name is None:
        account = boto3.Session(profile_name=name, region_name="us-east-1")
    return AwsSession(account)


@contextlib.contextmanager
def _losing(why: str) -> Iterator[None]:
    try:
        yield
    except exceptions.ClientError as error:
        if option(error.response, "Error", "Code") in _GONE:
            raise JobLost(why) from None
        raise


@contextlib.contextmanager
def _contact() -> Iterator[None]:
    """After any of these errors a task may still exist, so none of them marks it as failed."""
    try:
        yield
    except (exceptions.NoCredentialsError, exceptions.ProfileNotFound) as error:
        raise ProblemError(
            f"device: no AWS account was found ({reason(error)}). Run `aws configure`."
        ) from None
    except ProblemError:
        raise
    except (exceptions.ClientError, exceptions.BotoCoreError, OSError, ValueError) as error:
        raise DeviceError(f"Amazon Braket failed: {reason(error)}.") from None
