"""PennyLane's measurements on a sparse state."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pennylane as qp
import scipy.sparse
from pennylane.measurements import DensityMatrixMP, ExpectationMP, ProbabilityMP, VarianceMP
from pennylane.wires import Wires

from ...problem import memory
from .bits import first_alike
from .state import SparseState

_PAULIS = {"X": qp.X, "Y": qp.Y, "Z": qp.Z}


def exact(state: SparseState, measurement: Any) -> Any:
    wires, observable = measurement.wires or state.wires, measurement.obs
    if isinstance(measurement, ExpectationMP | VarianceMP):
        mean = _moment(state, measurement, observable, 1)
        if isinstance(measurement, ExpectationMP):
            return mean
        return _moment(state, measurement, observable, 2) - mean**2
    if isinstance(measurement, ProbabilityMP):
        return _probabilities(state._after(measurement.diagonalizing_gates()), wires)
    if isinstance(measurement, DensityMatrixMP):
        _require_dense(2 * len(wires), "A density matrix")
        columns = _by_other_wires(state, wires)
        return (columns @ columns.conj().T).toarray()
    _require_dense(len(state.wires), "A state vector")
    vector = np.zeros(2 ** len(state.wires), complex)
    vector[state._numbers(state.wires)] = state.amplitudes
    return measurement.process_state(vector, state.wires)


def sampled(
    state: SparseState, measurements: Sequence[Any], shots: Any, rng: np.random.Generator
) -> list[tuple[Any, ...]]:
    """For each batch of ``shots``, the results of ``measurements``, which commute wire by wire."""
    gates: list[Any] = []
    for measurement in measurements:
        turned = {wire for gate in gates for wire in gate.wires}
        gates += [g for g in measurement.diagonalizing_gates() if turned.isdisjoint(g.wires)]
        listed = getattr(measurement, "all_outcomes", False) or measurement.obs is not None
        if listed or isinstance(measurement, ProbabilityMP):
            _require_dense(len(measurement.wires or state.wires), "A list of the outcomes")
    state = state._after(gates)
    wires = Wires.all_wires([measurement.wires or state.wires for measurement in measurements])
    memory.require(
        shots.total_shots * (24 * len(wires) + 32),
        f"A sample of {memory.count(shots.total_shots)} shots on {len(wires)} wires",
        "Lower shots.",
    )
    weights = np.abs(state.amplitudes) ** 2
    drawn = rng.choice(len(weights), shots.total_shots, p=weights / weights.sum())
    keys = state._keys(wires[::-1])[drawn].astype("<u8").view(np.uint8)
    bits = np.unpackbits(keys, axis=1, count=len(wires), bitorder="little").astype(np.int64)
    return [
        tuple(_from_bits(each, bits[start:stop], wires, state.wires) for each in measurements)
        for start, stop in shots.bins()
    ]


def _from_bits(measurement: Any, bits: np.ndarray, wires: Wires, every: Wires) -> Any:
    if not measurement.wires:
        bits, wires = bits[:, wires.indices(every)], every
    return measurement.process_samples(bits, wires)


def _probabilities(state: SparseState, wires: Wires) -> np.ndarray:
    _require_dense(len(wires), "A list of the probabilities")
    return np.bincount(state._numbers(wires), np.abs(state.amplitudes) ** 2, 2 ** len(wires))


def _moment(state: SparseState, measurement: Any, observable: Any, power: int) -> np.float64:
    """The mean of the observable, or of its square."""
    if observable is None:
        return measurement.eigvals() ** power @ _probabilities(state, measurement.wires)
    if (sentence := observable.pauli_rep) is not None:
        sentence = sentence if power == 1 else sentence @ sentence
        terms = (complex(factor) * _pauli(state, word) for word, factor in sentence.items())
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
    columns = _by_other_wires(state, observable.wires)
    image = scipy.sparse.csr_array(matrix) @ columns
    return np.float64((columns if power == 1 else image).conj().multiply(image).sum().real)


def _pauli(state: SparseState, word: Any) -> complex:
    if set(word.values()) <= {"Z"}:
        odd = np.bitwise_count(state._keys(list(word))).sum(axis=1) % 2
        return np.abs(state.amplitudes) ** 2 @ (1.0 - 2.0 * odd)
    return state._overlap(state._after([_PAULIS[name](wire) for wire, name in word.items()]))


def _by_other_wires(state: SparseState, wires: Wires) -> scipy.sparse.csr_array:
    """The amplitudes, with a row for each value of ``wires`` and a column for each of the rest."""
    places = state._numbers(wires), first_alike(state._keys(state._others(wires)))
    return scipy.sparse.csr_array((state.amplitudes, places), (2 ** len(wires), len(state)))


def _require_dense(bits: int, what: str) -> None:
    memory.require(
        48 * 2**bits,
        f"{what}, with 2^{bits} entries,",
        "Measure fewer wires, sample them, or read the amplitudes with SparseDevice.simulate.",
    )
