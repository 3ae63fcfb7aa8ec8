"""Local stand-ins for IBM's and Amazon's servers, beneath each vendor's real client.

A ``Cloud`` keeps its jobs in a file, so that they outlive a killed run. The servers enforce the
limits that the vendors document, and time passes on the cloud's own clock.
"""

import json
import os
import re
import signal
from types import SimpleNamespace
from unittest import mock

import pytest

SECRET = "hunter2-not-a-real-token"
OPENQASM = "braket.ir.openqasm.program"
PROGRAM_SET = "braket.ir.openqasm.program_set"
# IBM's client uses classes of its own that it has deprecated.
QISKIT_WARNS = pytest.mark.filterwarnings(
    "ignore:The RuntimeOptions class is deprecated:DeprecationWarning",
    "ignore:Since backends now support running jobs:DeprecationWarning",
)


class Killed(BaseException):
    """Ends a run as a signal would, past every ``except Exception``."""


class Cloud:
    """``fates`` maps a job's number to what befalls it.

    It may be "failed", "cancelled", "partial", "short" (half the shots), "rejected", "throttled",
    or a kill: "kill-before" and "kill-after" the job is accepted, and "kill-reading" its result.
    It may be "deleted", or its result "gone". A program set may be "stopped" after one circuit,
    or have that one's file "mislaid".

    ``quirks`` are those of the machine. On Braket: "all-qubits" must be measured, it returns
    "every-qubit" whatever was asked, "reversed" columns, "frequencies" in place of shots, an
    "other-qubit", is "analog", or takes "program-sets". On IBM: "no-limits", a "faulty" qubit, or a
    "garbled" result. ``published`` is added to the description of a machine on Braket.
    """

    def __init__(self, path, fates=None, really_kill=False):
        self.path, self.fates, self._really_kill = path, dict(fates or {}), really_kill
        self.quirks, self.published = set(), {}
        self.now, self.accepted_at, self.refusals, self.read_once = 0.0, [], 0, set()

    def monotonic(self):
        return self.now

    def sleep(self, seconds):
        self.now += seconds

    def fate_of(self, name):
        """One that may be set after the job has run."""
        return self.fates.get(_number(name))

    @property
    def jobs(self):
        return json.loads(self.path.read_text()) if self.path.exists() else []

    @property
    def billed(self):
        """The shots of the circuits that ran to the end."""
        return sum(job["billed"] for job in self.jobs)

    def accept(self, tag, run, rejection):
        """``run(fate)`` gives the stored result and the shots that it took."""
        jobs = self.jobs
        number = len(jobs)
        self._kill_if(number, "kill-before")
        if self.fates.get(number) == "rejected":
            del self.fates[number]
            raise rejection
        fate = self.fates.get(number)
        result, billed = ("", 0) if fate in ("failed", "cancelled") else run(fate)
        job = {"id": f"job-{number}", "tag": tag, "fate": fate, "result": result, "billed": billed}
        self.path.write_text(json.dumps([*jobs, job]))
        self._kill_if(number, "kill-after")
        return job["id"]

    def read(self, name):
        number = _number(name)
        self._kill_if(number, "kill-reading")
        return self.jobs[number]

    def _kill_if(self, number, fate):
        if self.fates.get(number) == fate:
            del self.fates[number]
            if self._really_kill:
                os.kill(os.getpid(), signal.SIGKILL)
            raise Killed


def _number(name):
    return int(name.rpartition("job-")[2].partition("/")[0])


def ibm_account(cloud):
    """A ``QiskitRuntimeService`` class whose one machine has Manila's gates, without its noise."""
    from qiskit.primitives import PrimitiveResult
    from qiskit_aer.primitives import SamplerV2
    from qiskit_ibm_runtime import IBMBackend, QiskitRuntimeService, RuntimeEncoder
    from qiskit_ibm_runtime.api.exceptions import RequestsApiError
    from qiskit_ibm_runtime.fake_provider import FakeManilaV2

    class Server:
        _instance = None

        def backend_status(self, name):
            names = {"backend_name": name, "backend_version": "1"}
            return {**names, "operational": True, "pending_jobs": 0, "status_msg": "active"}

        def program_run(self, params, job_tags, private, **_):
            pubs = params["pubs"]
            assert len({pub.shots for pub in pubs}) == 1
            assert len(pubs) * pubs[0].shots <= 10**7
            is_throttled = cloud.fates.get(len(cloud.jobs)) == "throttled" and cloud.now < 100
            if is_throttled or sum(cloud.now - at < 60 for at in cloud.accepted_at) >= 5:
                cloud.refusals += 1
                raise RequestsApiError("429 Client Error: Too Many Requests", 429)
            cloud.accepted_at.append(cloud.now)
            if private:
                cloud.read_once.add(f"job-{len(cloud.jobs)}")

            def run(fate):
                # A partial job loses its first circuit, so that the order says nothing.
                kept = [
                    (pub.circuit, None, pub.shots // (1 + (fate == "short")))
                    for pub in pubs[fate == "partial" :]
                ]
                results = SamplerV2(seed=len(cloud.jobs)).run(kept).result()
                stored = [type(each)(each.data, {"circuit_metadata": circuit.metadata})
                          for each, (circuit, *_) in zip(results, kept, strict=True)]  # fmt: skip
                text = json.dumps(PrimitiveResult(stored, {"version": 2}), cls=RuntimeEncoder)
                return text, sum(shots for *_, shots in kept)

            rejection = RequestsApiError(
                f"Usage exceeds the limit. Authorization: Bearer {SECRET}", 409
            )
            return {"id": cloud.accept(job_tags[-1], run, rejection), "backend": None}

        def job_get(self, job_id, **_):
            if cloud.fate_of(job_id) == "deleted":
                raise RequestsApiError("404 Client Error: Not Found", 404)
            fate = cloud.read(job_id)["fate"]
            status = fate if fate in ("failed", "cancelled") else "completed"
            state = {"status": status, "reason": "the fridge warmed up"}
            return {"id": job_id, "state": state, "program": {"id": "sampler"}}

        def job_results(self, job_id):
            if cloud.fate_of(job_id) == "gone":
                return ""
            if job_id in cloud.read_once:
                cloud.fates[_number(job_id)] = "gone"
            return cloud.read(job_id)["result"]["garbled" in cloud.quirks :]

        def jobs_get(self, job_tags, **_):
            found = [{"id": job["id"]} for job in cloud.jobs if job["tag"] in job_tags]
            return {"jobs": found, "count": len(found)}

    def start(self):
        self._active_api_client, self._channel = Server(), "ibm_quantum_platform"
        self._api_clients = {}

    def backend(self, name="ibm_local", **_):
        fake = FakeManilaV2()
        described = fake.configuration()
        # IBM still reports these two, and no longer enforces them.
        described.backend_name, described.max_shots, described.max_experiments = name, 500, 3
        if "no-limits" in cloud.quirks:
            described.max_shots = described.max_experiments = None
        machine = IBMBackend(described, self, self._active_api_client)
        machine._properties, machine._target = fake.properties(), fake.target
        if "faulty" in cloud.quirks:
            machine._properties.faulty_qubits = lambda: list(range(5))
        return machine

    methods = {"backend": backend, "least_busy": backend, "_check_instance_usage": lambda _: None}
    return type("Account", (QiskitRuntimeService,), {"__init__": start, **methods})


def aws_account(cloud):
    """A stand-in for ``boto3.Session``. It checks each request against Braket's own API model."""
    import numpy as np
    from botocore import config, exceptions, loaders, model, validate
    from braket.default_simulator import StateVectorSimulator
    from braket.ir.openqasm import Program, ProgramSet

    api = model.ServiceModel(loaders.Loader().load_service_model("braket", "service-2"))
    simulator = StateVectorSimulator()
    described = json.loads(simulator.properties.json())
    described["service"]["shotsRange"], described["paradigm"]["qubitCount"] = [10, 500], 5

    actions = described["action"]
    actions.pop("braket.ir.jaqcd.program", None)
    sets = actions.pop(PROGRAM_SET) | {"maximumExecutables": 40, "maximumTotalShots": 2000}

    def as_the_machine_would(result):
        if "reversed" in cloud.quirks:
            result["measuredQubits"].reverse()
            result["measurements"] = [bits[::-1] for bits in result["measurements"]]
        if "other-qubit" in cloud.quirks:
            result["measuredQubits"] = [qubit + 1 for qubit in result["measuredQubits"]]
        if "frequencies" in cloud.quirks:
            shots = ["".join(map(str, bits)) for bits in result.pop("measurements")]
            result["measurementProbabilities"] = {s: shots.count(s) / len(shots) for s in {*shots}}
        return json.dumps(result)

    def as_files(result, fate):
        """The results of a program set, by their paths in its folder on S3."""
        files, names = {"metadata.json": result["taskMetadata"]}, []
        for place, program in enumerate(result["programResults"]):
            [outcome], folder = program["executableResults"], f"programs/{place}"
            if (fate == "partial" and not place) or (fate == "stopped" and place):
                header = {"name": "braket.task_result.program_set_executable_failure"}
                why = {"failureReason": "no", "retryable": True, "category": "DEVICE"}
                outcome = {"braketSchemaHeader": header | {"version": "1"}, "failureMetadata": why}
            if place or fate != "mislaid":
                files[f"{folder}/executables/0.json"] = outcome | {"inputsIndex": 0}
            files[f"{folder}/results.json"] = program | {
                "executableResults": ["executables/0.json"],
                "source": "source.json",
            }
            files[f"{folder}/source.json"] = program["source"]
            names.append(f"{folder}/results.json")
        where = {"s3Location": ["results", f"job-{len(cloud.jobs)}"]}
        index = result | where | {"programResults": names, "taskMetadata": "metadata.json"}
        return {name: json.dumps(part) for name, part in (files | {"results.json": index}).items()}

    def refuse(code, message):
        raise exceptions.ClientError({"Error": {"Code": code, "Message": message}}, "Operation")

    def check(operation, request):
        validate.validate_parameters(request, api.operation_model(operation).input_shape)

    class Server:
        meta = mock.Mock()
        _client_config = config.Config()

        def get_device(self, deviceArn):
            kind = "QPU" if "/qpu/" in deviceArn else "SIMULATOR"
            actions[OPENQASM]["requiresAllQubitsMeasurement"] = "all-qubits" in cloud.quirks
            analog = "analog" in cloud.quirks
            taken = actions | {PROGRAM_SET: sets} if "program-sets" in cloud.quirks else actions
            capabilities = json.dumps(
                described | cloud.published | {"action": {} if analog else taken}
            )
            return {"deviceName": "Local", "deviceType": kind, "deviceCapabilities": capabilities}

        def create_quantum_task(self, **request):
            check("CreateQuantumTask", {**request, "clientToken": "filled in by botocore"})
            if len(request["action"]) > 5 * 10**6:
                refuse("ValidationException", "The action is too large.")
            action = json.loads(request["action"])
            sources = [each["source"] for each in action.get("programs", [action])]
            each, rest = divmod(request["shots"], len(sources))
            assert 10 <= each <= 500
            assert not rest
            if "programs" in action:
                assert "program-sets" in cloud.quirks
                assert len(sources) <= sets["maximumExecutables"]
                assert request["shots"] <= sets["maximumTotalShots"]
            for source in sources:
                qubits = int(re.search(r"qubit\[(\d+)\]", source)[1])
                if "all-qubits" in cloud.quirks and source.count("measure") < qubits:
                    refuse("ValidationException", "Measure every qubit.")
                gates = source.count(";") - source.count("measure") - 3
                is_on_demand = "/ionq/" in request["deviceArn"] and "associations" not in request
                if is_on_demand and gates > 2000:
                    refuse("ValidationException", "Too many gates.")
            if "every-qubit" in cloud.quirks:
                sources = [re.sub(r"(?m)^(bit\[|b\[).*$", "", source) for source in sources]

            def run(fate):
                shots = request["shots"] // (1 + (fate == "short"))
                programs = [Program(source=source) for source in sources]
                task = ProgramSet(programs=programs) if "programs" in action else programs[0]
                # The simulator takes no seed.
                with mock.patch("numpy.random.default_rng", return_value=generator):
                    result = json.loads(simulator.run(task, shots=shots).json())
                if "programs" not in action:
                    return as_the_machine_would(result), shots
                billed = {"partial": shots - each, "stopped": each}.get(fate, shots)
                return as_files(result, fate), billed

            generator = np.random.default_rng(len(cloud.jobs))
            error = {"Code": "ServiceQuotaExceededException", "Message": f"No. Signature={SECRET}"}
            rejection = exceptions.ClientError({"Error": error}, "CreateQuantumTask")
            return {"quantumTaskArn": cloud.accept(request["tags"], run, rejection)}

        def get_quantum_task(self, quantumTaskArn, **_):
            if cloud.fate_of(quantumTaskArn) == "deleted":
                refuse("ResourceNotFoundException", "No such task.")
            job = cloud.read(quantumTaskArn)
            fate = "cancelled" if job["fate"] == "stopped" else job["fate"]
            return {
                "numSuccessfulShots": job["billed"],
                "quantumTaskArn": quantumTaskArn,
                "status": fate.upper() if fate in ("failed", "cancelled") else "COMPLETED",
                "actionMetadata": {"actionType": OPENQASM},
                "outputS3Bucket": "results",
                "outputS3Directory": quantumTaskArn,
                **({"failureReason": "the fridge warmed up"} if fate == "failed" else {}),
            }

        def get_paginator(self, name):
            assert name == "search_quantum_tasks"
            return self

        def paginate(self, **request):
            check("SearchQuantumTasks", request)
            for job in cloud.jobs:
                yield {"quantumTasks": [{"quantumTaskArn": job["id"], "tags": job["tag"]}]}

    class Session:
        def __init__(self, profile_name=None, region_name=None):
            self.region_name = region_name

        def client(self, service, **_):
            assert service == "braket"
            return Server()

        def resource(self, service, **_):
            return self

        def Object(self, bucket, key):
            files = cloud.read(key)["result"]
            files = files if isinstance(files, dict) else {"results.json": files}
            if (name := key.partition("/")[2]) not in files or cloud.fate_of(key) == "gone":
                refuse("NoSuchKey", "The specified key does not exist.")
            body = SimpleNamespace(read=files[name].encode)
            return SimpleNamespace(get=lambda: {"Body": body})

    return Session


def connect(patch, vendor, cloud):
    """Put ``cloud`` in the place of a vendor's servers. Returns the name of a device there."""
    if vendor == "ibm":
        patch.setattr("qiskit_ibm_runtime.QiskitRuntimeService", ibm_account(cloud))
        patch.setattr("pl_kolmogorian.backends.ibm.time", cloud, raising=False)
        return "ibm"
    patch.setattr("boto3.Session", aws_account(cloud))
    patch.setenv("AMZN_BRAKET_OUT_S3_BUCKET", "results")
    return "braket.aws.qubit:arn:aws:braket:us-west-1::device/qpu/local/One"
