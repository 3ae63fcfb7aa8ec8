"""Tasks on Amazon Braket.

The PennyLane plugin gives a task's id only once the task has ended, and drops a whole batch's
results if one task fails. So only its gate translation is used here.
"""

import contextlib
import datetime
from collections.abc import Iterator, Sequence
from typing import Any

import boto3  # type: ignore[import-untyped]
from botocore import exceptions  # type: ignore[import-untyped]
from braket.aws import AwsDevice, AwsQuantumTask, AwsSession
from braket.circuits import Circuit, Instruction
from braket.device_schema import DeviceActionType
from braket.pennylane_plugin.translation import supported_operations, translate_operation
from braket.tasks import GateModelQuantumTaskResult
from pennylane.tape import QuantumScript
from pennylane.transforms import decompose

from ..errors import ProblemError, warn
from .devices import Device, Target, require_qubits, width
from .service import DeviceError, JobFailed, Limits, Sample, Service, reason

_TAG = "kolmogorian"
# How far this machine's clock may be ahead of Amazon's, in seconds.
_SKEW = 3600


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
        action = getattr(self._device.properties, "action", {}).get(DeviceActionType.OPENQASM)
        if action is None:
            raise ProblemError(
                f"device: {self._device.name} takes no gate circuits that this Braket SDK knows "
                "of. Choose another machine, or upgrade amazon-braket-schemas."
            )
        self._measures_all = bool(action.requiresAllQubitsMeasurement)
        least, most = self._device.properties.service.shotsRange
        most = min(most, profile.max_shots or most)
        self.limits = Limits(machine, max(least, 1), most, 1, AwsDevice.DEFAULT_MAX_PARALLEL)
        self._gates = {*supported_operations(self._device), "GlobalPhase"}

    def place(self, tape: QuantumScript) -> QuantumScript:
        qubits = self._device.properties.paradigm.qubitCount
        require_qubits(tape, self._device.name, qubits, self._way_out)
        return tape

    def submit(self, tapes: Sequence[QuantumScript], tag: str, seed: int) -> str:
        # Some simulators refuse a circuit that skips a qubit.
        [tape], _ = decompose(tapes[0].map_to_standard_wires(), gate_set=self._gates)
        circuit = Circuit()
        for gate in tape.operations:
            if gate.name != "GlobalPhase":
                circuit.add(Instruction(translate_operation(gate), gate.wires.tolist()))
        circuit.measure(range(width(tape)) if self._measures_all else _measured(tapes[0]))
        options = self._options | {"tags": {**(self._options.get("tags") or {}), _TAG: tag}}
        with _contact():
            return str(self._device.run(circuit, shots=tape.shots.total_shots, **options).id)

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
        polling = {key: value for key, value in self._options.items() if key.startswith("poll_")}
        with _contact():
            task = AwsQuantumTask(job, self._device.aws_session, quiet=True, **polling)
            result = task.result()
            # None stands for a failure, and also for a task that is merely still waiting.
            if result is None and (state := task.state()) in task.NO_RESULT_TERMINAL_STATES:
                why = task.metadata(use_cached_value=True).get("failureReason", state.lower())
                raise JobFailed(why, cancelled=state == "CANCELLED")
        if result is None:
            raise DeviceError(f"Braket has not yet finished task {job}.")
        return {0: _sample(result, _measured(tapes[0]), job)}


def _measured(tape: QuantumScript) -> int:
    """The number that the measured qubit has in the task."""
    return int(tape.map_to_standard_wires().measurements[0].wires[0])


def _sample(result: GateModelQuantumTaskResult, qubit: int, job: str) -> Sample:
    """A machine may return more qubits than were asked for, and in any order."""
    listed = list(result.measured_qubits or [])
    if qubit not in listed:
        raise DeviceError(f"Braket's task {job} measured the qubits {listed}, and not {qubit}.")
    column = listed.index(qubit)
    if result.measurements_copied_from_device:
        bits = result.measurements[:, column]
        return 1 - 2 * float(bits.mean()), len(bits)
    # The machine gave frequencies. The SDK rounds each to whole shots, which drops the rare ones.
    shares = result.measurement_probabilities
    ones = sum(share for bits, share in shares.items() if bits[column] == "1")
    return 1 - 2 * ones / sum(shares.values()), int(result.task_metadata.shots)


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
