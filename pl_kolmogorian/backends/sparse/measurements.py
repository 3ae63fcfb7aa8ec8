"""PennyLane's measurements on a sparse state."""

from collections.abc import Sequence

import numpy as np
import pennylane as qp
import scipy.sparse
from pennylane.measurements import (
    DensityMatrixMP,
    ExpectationMP,
    MeasurementProcess,
    ProbabilityMP,
    Shots,
    VarianceMP,
)
from pennylane.operation import Operator
from pennylane.typing import Result
from pennylane.wires import Wires

from ...numerics import memory
from .state import SparseState


def exact(state: SparseState, measurement: MeasurementProcess) -> Result:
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


def sampled(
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
