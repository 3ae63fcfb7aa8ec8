"""From Hadamard tests to their means on a device: lowered, checked, agreed to, and mitigated.

How long a simulator will take is estimated first, from counts of gates and amplitudes.
"""

import json
from collections.abc import Hashable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pennylane as qp
from pennylane.tape import QuantumScript

from ..circuits.gates.template import Template
from ..errors import ProblemError, warn
from ..numerics import memory
from ..numerics.duration import announce
from ..numerics.storage import PathLike
from .devices import Target, flaws, has_gate_noise, lower_for, require_room, width
from .journal import (
    CIRCUITS,
    Jobs,
    Journal,
    default_folder,
    from_other_circuits,
    journal_path,
    listed,
    open_journal,
)
from .local import Local, runs_of
from .mitigation import Estimate, Mitigation
from .profile import AWS, IBM, SPARSE
from .runs import Runs, in_few_jobs, pieces
from .service import (
    Consent,
    DeviceError,
    Limits,
    Quote,
    Service,
    can_consent,
    pooled,
    require_consent,
)

# With less of the signal left than the first, a run is refused. Below the second it warns, since
# extrapolating from folds of 1, 3 and 5 restores 0.98 of a signal of 0.8, and only 0.88 of 0.6.
_ERASED, _FAINT = 0.1, 0.8
_MOST_CIRCUITS = 10**5
_QUICKER = "Lower time, cutoff or particles, raise tolerance, or use Fock."
# Seconds on one x86 core for each gate, and further for each number of the state that it acts on.
_AER = (2e-4, 1e-9)
_SECONDS = {
    "lightning.qubit": (4e-5, 5e-10),
    "default.qubit": (3e-4, 1e-8),
    "default.mixed": (5e-4, 8e-8),
    "braket.local.qubit": (1.4e-3, 3e-9),
    "qiskit.aer": _AER,
    IBM: _AER,
    # The size of its state shows only as it runs, so it makes an estimate of its own then.
    SPARSE: (3e-8, 0.0),
}
# Of another device, only what PennyLane itself spends on a gate is known.
_UNKNOWN = (4e-5, 0.0)
# How many gates lowering adds for each control.
_GROWTH = {"native": 0.0, "few-controls": 0.3, "cnot": 5.0}
_SAMPLED_GATES = 1000
# Past this width the memory check has long refused, and a float would overflow.
_WIDEST = 200


class MeasuredMeans(NamedTuple):
    """An estimate for each tape, and what it took in all."""

    estimates: list[Estimate]
    qubits: int
    circuits: int
    shots: int | None
    notes: list[str]
    device: str | None = None


@dataclass(frozen=True)
class DeviceRun:
    """How to run circuits. The fields are as for ``Quantum``.

    ``narrower`` and ``shallower`` are the ways out that a refusal gives.
    """

    target: Target
    mitigation: Mitigation
    seed: int | None = None
    executor: Executor | None = None
    consent: Consent = None
    journal: PathLike | None = None
    force: bool = False
    narrower: str = ""
    shallower: str = ""

    def __post_init__(self) -> None:
        profile, opened = self.target
        if self.executor is not None and (profile.paid or profile.device == IBM):
            raise ProblemError(f"executor: {profile.name} has a queue of its own. Leave it out.")
        if self.executor is not None and opened is not None:
            raise ProblemError(
                "executor: each worker opens its own device, so give device as a name or a profile."
            )
        if profile.device == AWS and self.mitigation.name != "none":
            raise ProblemError(
                "mitigation: Braket recompiles each circuit and chooses its qubits, which cancels "
                "folds and moves the readout. Use mitigation='none'."
            )

    def measure(self, tapes: Sequence[QuantumScript], weights: np.ndarray) -> MeasuredMeans:
        """``⟨Z⟩`` for each tape. ``weights`` say how much each adds to the answer."""
        if not tapes:
            return MeasuredMeans([], 0, 0, None, [])
        foresee = partial(_announce_run, self.target, tapes, self.mitigation, _QUICKER)
        # Lowering takes long too, so it comes first only where it may lead to a refusal.
        may_refuse = self.target.profile.least_error and not self.force
        if not may_refuse:
            foresee()
        tapes = lower_for(self.target, tapes)
        qubits = max(map(width, tapes))
        require_room(self.target, qubits, self.narrower)
        profile = self.target.profile
        # A machine on Braket may publish a lower error than the profile's, so it is asked first.
        is_asked = profile.device == AWS
        if not is_asked:
            self._require_signal([self._best_survival(tape) for tape in tapes], weights)
        if may_refuse:
            foresee()
        path = self._journal_path(tapes)
        if profile.paid and path and not path.exists():
            self._warn_of_older_journals(path.parent)
            if not can_consent(self.consent):
                # Refused without reading an account or touching the network.
                if is_asked:
                    self._require_signal([self._best_survival(tape) for tape in tapes], weights)
                groups = self._circuits(tapes, self._runs(tapes, Limits()))
                require_consent(self.consent, self._quote(groups, {}))
        with open_journal(path) as journal:
            try:
                estimates, circuits = self._estimates(tapes, weights, journal)
            except DeviceError as error:
                if not (path and journal.jobs):
                    raise
                raise DeviceError(
                    f"{error} The jobs and results so far are in {path}. Run the same again to "
                    "finish: only what is missing will be submitted."
                ) from None
        shots = sum(count or 0 for _, count in journal.samples.values())
        return MeasuredMeans(
            estimates,
            qubits,
            circuits,
            shots or None,
            self._notes(journal),
            self.target.profile.name,
        )

    def has_journal(self, tapes: Sequence[QuantumScript]) -> bool:
        """Whether a run of ``tapes``, which need no lowering, has been begun."""
        return (path := self._journal_path(tapes)) is not None and path.exists()

    def _estimates(
        self, tapes: Sequence[QuantumScript], weights: np.ndarray, journal: Journal
    ) -> tuple[list[Estimate], int]:
        if not journal.setup:
            journal.setup = self._setup(tapes, weights)
        setup = journal.setup
        if setup["placed"]:
            tapes = [_unlisted(*pair) for pair in zip(setup["placed"], tapes, strict=True)]
        limits = Limits(**setup["limits"])
        # A journal of format 1 has the plain runs that its limits give.
        groups = self._circuits(tapes, setup.setdefault("runs", self._runs(tapes, limits)))
        circuits = [tape for group in groups for tape in group]
        if len(journal.samples) < len(circuits):
            service = self._service if not journal.jobs else self._connect(limits.machine)
            jobs = Jobs(service, circuits, journal, self.seed)
            jobs.run(partial(self._agree, service, setup), self.target.profile.retries)
        samples = (journal.samples[number] for number in range(len(circuits)))
        means = np.array([pooled(list(islice(samples, len(group)))) for group in groups])
        by_tape = means.reshape(len(tapes), -1, 2)
        return [self.mitigation.estimate(*rows.T) for rows in by_tape], len(circuits)

    def _setup(self, tapes: Sequence[QuantumScript], weights: np.ndarray) -> dict[str, Any]:
        """What a resumed run must not choose afresh, since the machine's calibration moves."""
        service = self._service
        placed = [service.place(tape) for tape in tapes]
        moved = placed[0] is not tapes[0]
        if moved:
            require_room(self.target, max(len(tape.wires) for tape in placed), self.narrower)
        known = [(service.survival(tape), self._best_survival(tape)) for tape in placed]
        signal = self._require_signal([b if a is None else a for a, b in known], weights)
        runs = self._runs(tapes, service.limits)
        return {
            "device": self.target.profile.name,
            "circuits": CIRCUITS,
            "limits": service.limits._asdict(),
            # A simulator's jobs cost nothing, and each further run of a circuit takes time.
            "runs": in_few_jobs(runs, service.limits) if self.target.profile.paid else runs,
            "signal": signal,
            "placed": [listed(tape) for tape in placed] if moved else None,
        }

    @cached_property
    def _service(self) -> Service:
        return self._connect(self.target.profile.machine)

    def _connect(self, machine: str | None) -> Service:
        if self.target.profile.device == IBM:
            from .ibm import Ibm

            return Ibm(self.target, machine, self.narrower)
        if self.target.profile.device == AWS:
            from .aws import Aws

            return Aws(self.target, machine, self.narrower)
        return Local(self.target, self.executor)

    def _runs(self, tapes: Sequence[QuantumScript], limits: Limits) -> list[Runs]:
        """For each variant of each tape, the runs that make up its shots."""
        shots = sum(tape.shots.total_shots or 0 for tape in tapes)
        if limits.most_shots and shots > _MOST_CIRCUITS * limits.most_shots:
            raise ProblemError(
                f"shots: {shots:,} would take over {_MOST_CIRCUITS:,} runs of "
                f"{limits.most_shots:,}. Raise tolerance, or lower shots."
            )
        counts = (n for tape in tapes for n in self.mitigation.shots(tape.shots.total_shots))
        return [pieces(count, limits) for count in counts]

    def _circuits(
        self, tapes: Sequence[QuantumScript], runs: Sequence[Runs]
    ) -> list[list[QuantumScript]]:
        """A tape for each of ``runs``."""
        variants = (variant for tape in tapes for variant in self.mitigation.variants(tape))
        groups = []
        for variant, sizes in zip(variants, runs, strict=True):
            sized = {size: variant.copy(shots=size) for size in set(sizes)}
            groups.append([sized[size] for size in sizes])
        return groups

    def _journal_path(self, tapes: Sequence[QuantumScript]) -> Path | None:
        profile = self.target.profile
        if self.journal is None and not profile.paid:
            return None
        folder = default_folder() if self.journal is None else self.journal
        # A paid device's options only say how to reach it. A longer timeout must not pay again.
        options = None if profile.paid else sorted(profile.options.items())
        settings = (profile.device, profile.machine, options, self.mitigation.name)
        return journal_path(folder, tapes, *settings, self.seed)

    def _warn_of_older_journals(self, folder: Path) -> None:
        """A journal does not name its problem, so nothing tells whether one of these is ours."""
        if older := from_other_circuits(folder, self.target.profile.name):
            names = ", ".join(path.name for path in older[:3]) + ", ..." * (len(older) > 3)
            warn(
                f"This run starts afresh, and cannot use the shots that an earlier release took on "
                f"this device ({names} in {folder}): they measured other circuits. Those of slots "
                "and multiset have changed since 0.1.0. If one is this same problem, do not pay "
                "again: the same call under 0.1.0 finishes it, or reads it back. Move those files "
                "away to silence this.",
                RuntimeWarning,
            )

    def _agree(
        self, service: Service, setup: dict[str, Any], jobs: list[list[QuantumScript]], lost: int
    ) -> None:
        if self.target.profile.paid:
            price, unit = service.price or (None, None)
            quote = self._quote(jobs, setup)
            quote = replace(quote, jobs=len(jobs), price=price, unit=unit, lost=lost)
            require_consent(self.consent, quote)

    def _quote(self, groups: list[list[QuantumScript]], setup: dict[str, Any]) -> Quote:
        profile, tapes = self.target.profile, [tape for group in groups for tape in group]
        machine = setup["limits"]["machine"] if setup else profile.machine
        named = machine is None or machine in profile.name
        return Quote(
            device=profile.name if named else f"{profile.name} ({machine})",
            circuits=len(tapes),
            qubits=max(len(tape.wires) for tape in tapes),
            depth=max(map(_depth, set(tapes))),
            shots=sum(tape.shots.total_shots or 0 for tape in tapes),
            retries=profile.retries,
            placed=bool(setup.get("placed")),
        )

    def _best_survival(self, tape: QuantumScript) -> float:
        error = self.target.profile.least_error
        return (1 - error) ** sum(len(gate.wires) > 1 for gate in tape.operations) if error else 1.0

    def _require_signal(self, survivals: Sequence[float], weights: np.ndarray) -> float:
        signal = float(np.average(survivals, weights=weights if weights.any() else None))
        if signal < _ERASED and not self.force:
            raise ProblemError(
                f"The circuit is too deep for {self.target.profile.name}: noise would leave at "
                f"most {signal:.2g} of the signal. {self.shallower} "
                "To run it anyway, use force=True."
            )
        return signal

    def _notes(self, journal: Journal) -> list[str]:
        notes, signal = [], journal.setup["signal"]
        if signal < 1 or self.mitigation.name != "none" or flaws(self.target):
            notes.append("The error bar covers sampling, and leaves out device bias.")
        if signal < _FAINT:
            notes.append(
                f"Noise leaves about {signal:.2g} of the signal, which is too little for "
                "mitigation to restore, so the value may be far outside its error bar. "
                f"{self.shallower}"
            )
            warn(notes[-1], RuntimeWarning)
        return notes + [f"The journal is {journal.path}."] * bool(journal.path)


def _unlisted(text: str, like: QuantumScript) -> QuantumScript:
    wire, gates = json.loads(text)
    operations = [getattr(qp, name)(*angles, wires=wires) for name, wires, angles, _ in gates]
    return QuantumScript(operations, [qp.expval(qp.Z(wire))], shots=like.shots)


def _depth(tape: QuantumScript) -> int:
    reached: dict[Hashable, int] = {}
    for gate in tape.operations:
        level = max((reached.get(wire, 0) for wire in gate.wires), default=0)
        reached.update(dict.fromkeys(gate.wires, level + (gate.name != "Barrier")))
    return max(reached.values(), default=0)


def _announce_run(
    target: Target, tapes: Sequence[QuantumScript], mitigation: Mitigation, way_out: str
) -> None:
    """Warn if simulating ``tapes``, which are not lowered yet, would take hours."""
    profile = target.profile
    if profile.paid:
        return
    per_gate, per_number = _SECONDS.get(profile.device, _UNKNOWN)
    noisy = has_gate_noise(target)
    seconds, total, widest = 0.0, 0, 0
    for tape in tapes:
        gates, qubits = _lowered_size(target, tape)
        states = 2.0 ** min(qubits, _WIDEST)
        counts = mitigation.shots(tape.shots.total_shots)
        for scale, shots in zip(mitigation.scales, counts, strict=False):
            runs = runs_of(target, shots)
            numbers = states * states if profile.density_matrix else states
            if noisy and shots:
                # Aer follows each shot, or else a density matrix if that is less.
                numbers = states * min(shots / runs, states)
            seconds += runs * scale * gates * (per_gate + per_number * numbers)
            total += runs * scale * gates
        widest = max(widest, qubits)
    what = f"On one core, simulating {memory.count(total)} gates on {widest} qubits"
    announce(seconds, f"{what} with {profile.name}", way_out)


def _lowered_size(target: Target, tape: QuantumScript) -> tuple[int, int]:
    """The gates and the qubits. A sample will do, and merely reading every gate can take long."""
    profile, gates = target.profile, tape.operations
    if len(gates) == 1 and isinstance(gates[0], Template):
        return gates[0].routine.size, len(gates[0].wires)
    picks = np.random.default_rng(0).choice(len(gates), min(len(gates), _SAMPLED_GATES), False)
    wires = [gates[pick].wires for pick in picks]
    controls = sum(max(len(each) - 1, 0) for each in wires) / max(len(wires), 1)
    used = {wire for each in wires for wire in each}
    qubits = max([len(used), *(wire + 1 for wire in used if isinstance(wire, int))])
    if profile.gates == "cnot":
        qubits = min(qubits + profile.work_wires, profile.qubits or _WIDEST)
    elif target.opened is not None and profile.device == "lightning.qubit":
        qubits = max(qubits, profile.qubits or 0)  # It keeps its idle wires too.
    return round(len(gates) * (1 + _GROWTH[profile.gates] * controls)), qubits
