"""The PennyLane device, and PennyLane's measurements on a sparse state."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from itertools import chain
from operator import itemgetter
from typing import Any

import numpy as np
import pennylane as qp
import scipy.sparse
from pennylane.devices import Device, ExecutionConfig
from pennylane.devices.modifiers import simulator_tracking, single_tape_support
from pennylane.devices.preprocess import validate_measurements
from pennylane.exceptions import DeviceError, WireError
from pennylane.measurements import (
    DensityMatrixMP,
    ExpectationMP,
    MeasurementProcess,
    ProbabilityMP,
    SampleMeasurement,
    Shots,
    StateMeasurement,
    VarianceMP,
)
from pennylane.operation import Operator
from pennylane.tape import QuantumScript, QuantumScriptBatch
from pennylane.typing import PostprocessingFn, Result, ResultBatch
from pennylane.wires import Wires

from ...circuits.gates.template import WiresLike
from ...errors import ProblemError, warn
from ...numerics import memory
from ...numerics.arrays import Array
from ...problem import checks
from .state import SparseState
from .translation import Translation, distinct

# Dropping that could move the state by more than this is not rounding, and is worth a warning.
_NOTICEABLE = 1e-6


@simulator_tracking
@single_tape_support
class SparseDevice(Device):
    """A simulator that stores only the nonzero amplitudes, on any number of wires.

    A one-qubit gate under any controls is native, and the rest are decomposed. Gradients come from
    the parameter-shift rule.

    Args:
        wires: a number of wires, or their labels. By default, those of each circuit.
        shots: as for any device; prefer ``qp.set_shots``.
        seed: for the samples.
        threshold: amplitudes of this size or less are dropped. The default removes what rounding
            leaves where amplitudes cancel.
        memory_limit: the bytes that a state may take. It never takes over half of what is free.

    Attributes:
        dropped: the weight ``Σ |amplitude|²`` dropped from each circuit of the last execution.

    >>> device = qp.device("kolmogorian.sparse")
    >>> state = device.simulate([qp.H(0), *(qp.CNOT([0, n]) for n in range(1, 500))])
    >>> len(state), sorted(state.values([0, 1, 499]))
    (2, [0, 7])
    """

    name = "kolmogorian.sparse"

    def __init__(
        self,
        wires: WiresLike = None,
        shots: int | Sequence[int] | None = None,
        seed: int | np.random.Generator | None = None,
        *,
        threshold: float = 1e-14,
        memory_limit: int | None = None,
    ) -> None:
        super().__init__(wires=wires, shots=shots)
        self._threshold = checks.nonnegative("threshold", threshold)
        if self._threshold >= 1:
            raise ProblemError(f"threshold must be below 1, not {threshold:g}.")
        self._memory_limit = (
            None if memory_limit is None else checks.integer("memory_limit", memory_limit, least=1)
        )
        self._rng = np.random.default_rng(seed)
        self.dropped: tuple[float, ...] = ()

    def preprocess_transforms(
        self, execution_config: ExecutionConfig | None = None
    ) -> qp.CompilePipeline:
        # Nothing is decomposed here: PennyLane would expand a repeated operation each time.
        pipeline = qp.CompilePipeline()
        pipeline.add_transform(_keep_pure)
        pipeline.add_transform(_split_sampled)
        pipeline.add_transform(
            validate_measurements,
            analytic_measurements=lambda each: isinstance(each, StateMeasurement),
            sample_measurements=lambda each: isinstance(each, SampleMeasurement),
            name=self.name,
        )
        pipeline.add_transform(qp.transforms.broadcast_expand)
        return pipeline

    def execute(
        self, circuits: QuantumScriptBatch, execution_config: ExecutionConfig | None = None
    ) -> ResultBatch:
        results, self.dropped = [], ()
        for tape in circuits:
            measured = Wires.all_wires([each.wires for each in tape.measurements])
            state = self._evolve(tape.operations, None, Wires([]), measured, bool(tape.shots))
            self.dropped += (state.dropped,)
            with qp.QueuingManager.stop_recording():
                if tape.shots:
                    batches = _sampled(state, tape.measurements, tape.shots, self._rng)
                else:
                    batches = [tuple(_exact(state, each) for each in tape.measurements)]
            batches = [batch[0] if len(batch) == 1 else batch for batch in batches]
            results.append(tuple(batches) if tape.shots.has_partitioned_shots else batches[0])
        return tuple(results)

    def simulate(
        self,
        operations: Iterable[Operator],
        initial: Mapping[int, complex] | None = None,
        wires: WiresLike = None,
    ) -> SparseState:
        """The state after ``operations``.

        Args:
            operations: PennyLane operations.
            initial: ``{value of wires: amplitude}``, not necessarily normalised; by default, 0.
            wires: the wires of ``initial``, the highest bit first. All others start in 0.
        """
        if initial is not None:
            checks.instance("initial", initial, Mapping, "{basis state: amplitude}")
            if wires is None:
                raise ProblemError("wires must say which wires initial is on.")
        named = Wires([] if wires is None else wires)
        state = self._evolve(list(operations), initial, named, named)
        self.dropped = (state.dropped,)
        return state

    def _evolve(
        self,
        ops: Sequence[Operator],
        initial: Mapping[int, complex] | None,
        on: Wires,
        also: Wires,
        sampled: bool = False,
    ) -> SparseState:
        wires = self._wires_of(ops, also)
        if initial is None and ops and isinstance(ops[0], qp.StatePrep):
            initial, on, ops = _nonzeros(ops[0].data[0]), ops[0].wires, [qp.I(), *ops[1:]]
        gates = Translation(ops, wires)
        # A decomposition may bring work wires of its own.
        wires = Wires(list(gates.places))
        if self.wires is not None and (extra := set(wires) - set(self.wires)):
            raise WireError(
                f"Cannot run circuit(s) on {self.name} as they contain wires not found on the "
                f"device: {extra}"
            )
        state = SparseState(wires, self._threshold, self._memory_limit, keep_order=sampled)
        state.evolve({0: 1} if initial is None else initial, on, gates)
        if not len(state) and state.dropped:
            raise ProblemError(f"threshold {self._threshold:g} dropped the whole state. Lower it.")
        if state.error > _NOTICEABLE:
            warn(
                f"{self.name} dropped a weight of {state.dropped:.2g}, which may have moved the "
                f"state by {state.error:.2g}. Lower threshold to keep more.",
                RuntimeWarning,
            )
        if self.tracker.active:
            self.tracker.update(dropped=state.dropped, peak_amplitudes=state.peak)
        return state

    def _wires_of(self, ops: Sequence[Operator], also: Wires) -> list[Any]:
        """The device's wires, or else the circuit's in the order that default.qubit gives them."""
        if self.wires is not None:
            return list(dict.fromkeys([*self.wires, *also]))
        used = dict.fromkeys(chain.from_iterable(map(_wires, distinct(ops).values())))
        wires = list(used | dict.fromkeys(also))
        return sorted(wires) if set(wires) == set(range(len(wires))) else wires


def _wires(op: Operator) -> Iterable[Hashable]:
    """``op.wires``, which a controlled gate is slow to join."""
    if not isinstance(op, qp.ops.Controlled):
        return op.wires
    parts = op.hyperparameters
    return parts["control_wires"].labels + parts["base"].wires.labels


def _nonzeros(vector: Array) -> dict[int, complex]:
    row = scipy.sparse.coo_array(
        vector if scipy.sparse.issparse(vector) else qp.math.unwrap([vector])[0].reshape(1, -1)
    )
    return dict(zip(row.coords[-1].tolist(), row.data.tolist(), strict=True))


@qp.transform
def _keep_pure(tape: QuantumScript) -> tuple[QuantumScriptBatch, PostprocessingFn]:
    """Refuse mixed states, and defer measurements in mid-circuit."""
    kinds = set(map(type, tape.operations))
    for kind in kinds:
        if issubclass(kind, qp.operation.Channel | qp.QubitDensityMatrix):
            raise DeviceError(
                f"{kind.__name__} is not supported with kolmogorian.sparse, which holds a pure "
                "state. Use default.mixed."
            )
    if any(issubclass(kind, qp.ops.MidMeasure) for kind in kinds):
        return qp.defer_measurements(tape, allow_postselect=False)
    return [tape], itemgetter(0)


@qp.transform
def _split_sampled(tape: QuantumScript) -> tuple[QuantumScriptBatch, PostprocessingFn]:
    """Exact measurements can all read one state, whether or not they commute."""
    return qp.transforms.split_non_commuting(tape) if tape.shots else ([tape], itemgetter(0))


def _exact(state: SparseState, measurement: MeasurementProcess) -> Result:
    wires, observable = measurement.wires or state.wires, measurement.obs
    if isinstance(measurement, ExpectationMP | VarianceMP):
        mean = _moment(state, measurement, observable, 1)
        if isinstance(measurement, ExpectationMP):
            return mean
        return _moment(state, measurement, observable, 2) - mean**2
    if isinstance(measurement, ProbabilityMP):
        return _probabilities(state.after(measurement.diagonalizing_gates()), wires)
    if isinstance(measurement, DensityMatrixMP):
        _require_dense(2 * len(wires), "A density matrix")
        columns = state.as_matrix(wires)
        return (columns @ columns.conj().T).toarray()
    _require_dense(len(state.wires), "A state vector")
    vector = np.zeros(2 ** len(state.wires), complex)
    vector[state.numbers(state.wires)] = state.amplitudes
    return measurement.process_state(vector, state.wires)


def _sampled(
    state: SparseState,
    measurements: Sequence[MeasurementProcess],
    shots: Shots,
    rng: np.random.Generator,
) -> list[tuple[Result, ...]]:
    """For each batch of ``shots``, the results of ``measurements``, which commute wire by wire."""
    gates: list[Operator] = []
    for measurement in measurements:
        turned = {wire for gate in gates for wire in gate.wires}
        gates += [g for g in measurement.diagonalizing_gates() if turned.isdisjoint(g.wires)]
        listed = getattr(measurement, "all_outcomes", False) or measurement.obs is not None
        if listed or isinstance(measurement, ProbabilityMP):
            _require_dense(len(measurement.wires or state.wires), "A list of the outcomes")
    state = state.after(gates)
    wires = Wires.all_wires([measurement.wires or state.wires for measurement in measurements])
    memory.require(
        shots.total_shots * (24 * len(wires) + 32),
        f"A sample of {memory.count(shots.total_shots)} shots on {len(wires)} wires",
        "Lower shots.",
    )
    weights = np.abs(state.amplitudes) ** 2
    drawn = rng.choice(len(weights), shots.total_shots, p=weights / weights.sum())
    bits = state.bits(wires, drawn)
    return [
        tuple(_from_bits(each, bits[start:stop], wires, state.wires) for each in measurements)
        for start, stop in shots.bins()
    ]


def _from_bits(
    measurement: MeasurementProcess, bits: np.ndarray, wires: Wires, every: Wires
) -> Result:
    if not measurement.wires:
        bits, wires = bits[:, wires.indices(every)], every
    return measurement.process_samples(bits, wires)


def _probabilities(state: SparseState, wires: Wires) -> np.ndarray:
    _require_dense(len(wires), "A list of the probabilities")
    return np.bincount(state.numbers(wires), np.abs(state.amplitudes) ** 2, 2 ** len(wires))


def _moment(
    state: SparseState, measurement: MeasurementProcess, observable: Operator | None, power: int
) -> np.float64:
    """The mean of the observable, or of its square."""
    if observable is None:
        return measurement.eigvals() ** power @ _probabilities(state, measurement.wires)
    if (sentence := observable.pauli_rep) is not None:
        sentence = sentence if power == 1 else sentence @ sentence
        terms = (complex(factor) * state.pauli_mean(word) for word, factor in sentence.items())
        return np.float64(sum(terms).real)
    if isinstance(observable, qp.ops.Sum) and power == 1:
        return np.sum([_moment(state, measurement, term, 1) for term in observable.operands])
    if isinstance(observable, qp.ops.qubit.BasisStateProjector):
        goal = int("".join(str(int(bit)) for bit in observable.data[0]), 2)
        hits = [value == goal for value in state.values(observable.wires)]
        return np.sum(np.abs(state.amplitudes[hits]) ** 2)
    sparse = observable.has_sparse_matrix
    _require_dense(len(observable.wires) * (1 if sparse else 2), f"The matrix of {observable.name}")
    matrix = observable.sparse_matrix() if sparse else observable.matrix()
    columns = state.as_matrix(observable.wires)
    image = scipy.sparse.csr_array(matrix) @ columns
    return np.float64((columns if power == 1 else image).conj().multiply(image).sum().real)


def _require_dense(bits: int, what: str) -> None:
    memory.require(
        48 * 2**bits,
        f"{what}, with 2^{bits} entries,",
        "Measure fewer wires, sample them, or read the amplitudes with SparseDevice.simulate.",
    )
