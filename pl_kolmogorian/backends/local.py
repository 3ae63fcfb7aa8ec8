"""Jobs on any PennyLane device: in this process, with helpers, or on an executor."""

import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Executor, Future
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from itertools import islice

import numpy as np
import pennylane as qp
from pennylane.tape import QuantumScript

from ..numerics import memory
from ..numerics.threads import cores
from .devices import Device, Target, open_plugin, width
from .pool import ProcessPool
from .profile import LIGHTNING, SPARSE
from .service import DeviceError, JobFailed, Limits, Sample, Service, reason

# PennyLane records operations on one stack for the whole process, so threads must take turns.
_TURN = threading.Lock()
_QISKIT_SEED = "seed_simulator"
# The simulators whose circuits are shared among processes. The others fill the cores themselves.
_SHARED = (LIGHTNING, SPARSE, "default.qubit", "default.mixed")
_BYTES_PER_PROCESS = 2**29
# Our simulator takes so many exact circuits for each core at once, and the journal records between.
_CIRCUITS_PER_CORE = 4


class Local(Service):
    """Opens a device for each circuit, so that no result depends on which worker ran it."""

    def __init__(self, target: Target, executor: Executor | None = None) -> None:
        self._target = target
        # A Dask client has futures of its own, and offers the standard kind through this.
        standard = getattr(executor, "get_executor", None)
        self._executor = standard(pure=False) if standard else executor
        self._jobs: dict[str, Callable[[], Sample]] = {}
        self._futures: list[Future[Sample]] = []
        # Qiskit's simulators start every run from their one seed, so runs would repeat each
        # other's shots, and the error bar would be too small. Each run gets a seed drawn from it.
        self._run_options = getattr(target.opened, "run_args", {})
        self._own_seed = self._run_options.get(_QISKIT_SEED)
        self._seeds = np.random.default_rng(self._own_seed)
        profile = target.profile
        is_ours = executor is None and target.opened is None and not profile.paid
        self._is_shared = is_ours and profile.device in _SHARED and cores() > 1
        self._pool: ProcessPool[Sample] | None = None
        self._submitted: list[QuantumScript] = []
        self._waiting: dict[str, QuantumScript] = {}
        self._means: dict[str, float] = {}
        self.limits = Limits(
            most_shots=None if _is_exact(target) else target.profile.max_shots,
            window=2**31 if self._is_shared or executor is not None else 1,
        )

    def submit(self, tapes: Sequence[QuantumScript], tag: str, seed: int) -> str:
        self._jobs[tag] = partial(_sample, self._target, tapes[0], seed)
        if self._is_shared and self._target.profile.device == SPARSE and not tapes[0].shots:
            self._waiting[tag] = tapes[0]
            self._jobs[tag] = partial(self._with_others, tag)
        elif self._is_shared:
            self._pool = pool = self._pool or ProcessPool(self._room, __name__)
            self._submitted.append(tapes[0])
            pool.add(tag, self._jobs[tag], partial(_helped, self._target, tapes[0], seed, cores()))
            self._jobs[tag] = partial(pool.result, tag)
        elif self._executor is not None:
            try:
                self._futures.append(self._executor.submit(_sample, self._target, tapes[0], seed))
            except RuntimeError as error:
                raise DeviceError(f"The executor takes no work: {reason(error)}.") from None
            self._jobs[tag] = self._futures[-1].result
        return tag

    def result(self, job: str, tapes: Sequence[QuantumScript]) -> dict[int, Sample]:
        if job not in self._jobs:
            raise JobFailed("it ended with the process that started it")
        if self._own_seed is not None:
            self._run_options[_QISKIT_SEED] = int(self._seeds.integers(1, 2**31))
        try:
            return {0: self._jobs.pop(job)()}
        except BrokenExecutor as error:
            raise DeviceError(f"A worker of the executor died: {reason(error)}.") from None

    def close(self) -> None:
        for future in self._futures:
            future.cancel()
        if self._pool is not None:
            self._pool.close()
            self._pool, self._submitted = None, []
        if self._own_seed is not None:
            self._run_options[_QISKIT_SEED] = self._own_seed

    def _with_others(self, tag: str) -> Sample:
        """Run the next that wait along with this one: our simulator has a thread for each core."""
        if tag not in self._means:
            tags = dict.fromkeys([tag, *islice(self._waiting, _CIRCUITS_PER_CORE * cores())])
            tapes = [self._waiting.pop(each) for each in tags]
            with _TURN, _naming(self._target):
                means = qp.execute(tapes, open_plugin(self._target.profile, None), diff_method=None)
            self._means |= zip(tags, map(float, means), strict=True)
        return self._means.pop(tag), None

    def _room(self) -> int:
        """How many helpers fit beside this process, on the cores and in half of the free memory."""
        profile = self._target.profile
        state = profile.state_copies and profile.state_bytes(max(map(width, self._submitted)))
        return min(cores() - 1, (memory.available() // 2 - state) // (_BYTES_PER_PROCESS + state))


def runs_of(target: Target, shots: int | None) -> int:
    """How many times a simulator goes through a circuit to give ``shots``."""
    most = None if _is_exact(target) else target.profile.max_shots
    return -(-shots // most) if shots and most else 1


def _is_exact(target: Target) -> bool:
    """Whether this is a free simulator of our own opening, which can give ``⟨Z⟩`` itself."""
    return target.opened is None and target.profile.shots is None and not target.profile.paid


def _helped(target: Target, tape: QuantumScript, seed: int, processes: int) -> Sample:
    """``_sample`` in a helper. A sparse state that outgrows its share goes back to the caller."""
    profile = target.profile
    if profile.device == SPARSE:
        share = memory.available() // (2 * processes)
        limit = min(profile.options.get("memory_limit") or share, share)
        target = Target(replace(profile, options={**profile.options, "memory_limit": limit}))
    return _sample(target, tape, seed)


def _sample(target: Target, tape: QuantumScript, seed: int) -> Sample:
    shots, most = tape.shots.total_shots, target.profile.max_shots
    with _TURN:
        # A simulator would draw from this same distribution, but keep every shot in memory.
        drawn = _is_exact(target) and shots and most and shots > most
        tape = tape.copy(shots=None if drawn else shots, trainable_params=[])
        device = open_plugin(target.profile, seed, tape) if target.opened is None else target.opened
        with _naming(target):
            mean = _mean(target, tape, device)
    if drawn:
        zeros = np.random.default_rng(seed).binomial(shots, np.clip((1 + mean) / 2, 0, 1))
        mean = 2 * int(zeros) / shots - 1
    return mean, shots


@contextmanager
def _naming(target: Target) -> Iterator[None]:
    try:
        yield
    except qp.exceptions.DeviceError as error:
        name = target.profile.name
        raise DeviceError(f"{name} cannot run the circuit: {reason(error)}.") from None


def _mean(target: Target, tape: QuantumScript, device: Device) -> float:
    if _is_exact(target) and target.profile.device == LIGHTNING and not tape.shots:
        (measurement,) = tape.measurements
        if isinstance(measurement.obs, qp.Z):
            # The last bits of Lightning's own ⟨Z⟩ depend on its threads. Those of these do not.
            with qp.QueuingManager.stop_recording():
                tape = tape.copy(measurements=[qp.probs(measurement.wires)])
            zero, one = qp.execute([tape], device, diff_method=None)[0]
            return float(zero - one)
    return float(np.squeeze(qp.execute([tape], device, diff_method=None)[0]))
