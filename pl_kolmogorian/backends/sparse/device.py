"""The PennyLane device. It runs the circuits of a batch on a thread for each core."""

import threading
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain
from operator import itemgetter
from typing import Any, TypeVar

import numpy as np
import pennylane as qp
import scipy.sparse
from pennylane.devices import Device, ExecutionConfig
from pennylane.devices.modifiers import simulator_tracking, single_tape_support
from pennylane.devices.preprocess import validate_measurements
from pennylane.exceptions import DeviceError, WireError
from pennylane.measurements import ExpectationMP, SampleMeasurement, StateMeasurement
from pennylane.operation import Operator
from pennylane.tape import QuantumScript, QuantumScriptBatch
from pennylane.typing import PostprocessingFn, Result, ResultBatch
from pennylane.wires import Wires

from ...circuits.gates.template import WiresLike
from ...errors import ProblemError, TooLargeError, warn
from ...numerics import memory
from ...numerics.arrays import Array
from ...numerics.threads import cores, parallel_map
from ...problem import checks
from . import adjoint
from .measurements import exact, sampled
from .state import SparseState
from .translation import Translation, distinct

# Dropping that could move the state by more than this is not rounding, and is worth a warning.
_NOTICEABLE = 1e-6
# A higher threshold is meant to drop amplitudes at every gate, which a whole vector does not do.
_ROUNDING = 1e-14

_Answer = TypeVar("_Answer")


class _Run:
    """One circuit's share of the machine, and what its states dropped.

    Its Python runs under ``turn``, since PennyLane records operations on one stack for all threads.
    """

    def __init__(self, limit: int | None, turn: threading.Lock, halt: threading.Event) -> None:
        self.limit, self.turn, self._halt = limit, turn, halt
        #: For each state: its basis states, the dropped weight, its error and its peak.
        self.tallies: list[tuple[int, float, float, int]] = []

    def apply(self, state: SparseState, gates: Translation) -> np.ndarray:
        """``state.apply``, while other threads take their turns."""
        self.turn.release()
        try:
            slopes = state.apply(gates, self._halt)
        finally:
            self.turn.acquire()
        self.tallies.append((len(state), state.dropped, state.error, state.peak))
        return slopes


@simulator_tracking
@single_tape_support
class SparseDevice(Device):
    """A simulator that stores only the nonzero amplitudes, on any number of wires.

    A one-qubit gate under any controls is native, our own operations are read as arrays, and the
    rest are decomposed. Without shots, a state that fills enough of its space becomes a whole
    vector, and ``diff_method="adjoint"`` gives first derivatives. The default is the
    parameter-shift rule.

    Args:
        wires: a number of wires, or their labels. By default, those of each circuit.
        shots: as for any device; prefer ``qp.set_shots``.
        seed: for the samples.
        threshold: amplitudes of this size or less are dropped. The default removes what rounding
            leaves where amplitudes cancel. With a higher one, the state always stays sparse.
        memory_limit: the bytes that a state may take. It never takes over half of what is free.

    Attributes:
        dropped: the weight ``Σ |amplitude|²`` dropped from each circuit of the last execution.

    >>> device = qp.device("kolmogorian.sparse")
    >>> state = device.simulate([qp.H(0), *(qp.CNOT([0, n]) for n in range(1, 500))])
    >>> len(state), sorted(state.values([0, 1, 499]))
    (2, [0, 7])
    """

    name = "kolmogorian.sparse"
    _finals: adjoint.FinalStates | None = None

    def __init__(
        self,
        wires: WiresLike = None,
        shots: int | Sequence[int] | None = None,
        seed: int | np.random.Generator | None = None,
        *,
        threshold: float = _ROUNDING,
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
        if execution_config is not None and execution_config.gradient_method == "adjoint":
            pipeline.add_transform(adjoint.to_differentiable)
        return pipeline

    def setup_execution_config(
        self, config: ExecutionConfig | None = None, circuit: QuantumScript | None = None
    ) -> ExecutionConfig:
        config = super().setup_execution_config(config, circuit)
        if config.gradient_method != "adjoint":
            return config
        # PennyLane's own products with a Jacobian take every parameter for a single number. Under
        # jax.jit it asks for the device's products only if it need not convert to NumPy.
        return replace(
            config,
            use_device_gradient=True,
            use_device_jacobian_product=True,
            grad_on_execution=False,
            convert_to_numpy=False,
        )

    def supports_derivatives(
        self, execution_config: ExecutionConfig | None = None, circuit: QuantumScript | None = None
    ) -> bool:
        config = execution_config or ExecutionConfig(gradient_method="adjoint")
        is_first = config.gradient_method == "adjoint" and config.derivative_order == 1
        return is_first and (circuit is None or adjoint.has_adjoint(circuit))

    supports_vjp = supports_derivatives

    def execute(
        self, circuits: QuantumScriptBatch, execution_config: ExecutionConfig | None = None
    ) -> ResultBatch:
        if execution_config is not None and not execution_config.convert_to_numpy:
            circuits, _ = qp.transforms.convert_to_numpy_parameters(circuits)
        is_trained = execution_config is not None and execution_config.gradient_method == "adjoint"
        self._finals = adjoint.FinalStates() if is_trained else None
        # Samples are drawn from one generator, and so in order.
        in_turn = any(tape.shots for tape in circuits)
        return tuple(self._each([partial(self._measured, tape) for tape in circuits], in_turn))

    def compute_vjp(
        self,
        circuits: QuantumScriptBatch,
        cotangents: Sequence[Any],
        execution_config: ExecutionConfig | None = None,
    ) -> tuple[tuple[np.ndarray, ...], ...]:
        """For each circuit and trainable parameter, the derivative of ``Σ cotangent × result``."""
        pairs = zip(circuits, cotangents, strict=True)
        return tuple(self._each([partial(self._pulled_back, *pair) for pair in pairs]))

    def compute_derivatives(
        self, circuits: QuantumScriptBatch, execution_config: ExecutionConfig | None = None
    ) -> tuple[Any, ...]:
        """The Jacobians of expectation values. A vector parameter gets a vector of derivatives."""
        jacobians = []
        for tape in circuits:
            if not all(isinstance(each, ExpectationMP) for each in tape.measurements):
                raise DeviceError(f"{self.name} has Jacobians only of expval. Use compute_vjp.")
            alone = [
                tape.copy(measurements=[each], trainable_params=tape.trainable_params)
                for each in tape.measurements
            ]
            rows = self._each([partial(self._pulled_back, each, 1.0) for each in alone])
            jacobians.append(_squeezed([_squeezed(row) for row in rows]))
        return tuple(jacobians)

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
        named, ops = Wires([] if wires is None else wires), list(operations)

        def simulated(run: _Run) -> SparseState:
            state, gates = self._start(ops, initial, named, named, run.limit)
            run.apply(state, gates)
            return state

        return self._each([simulated])[0]

    def _each(
        self, works: Sequence[Callable[[_Run], _Answer]], in_turn: bool = False
    ) -> list[_Answer]:
        """The answer of each. One that outgrows its share of the memory runs again, alone."""
        turn, halt = threading.Lock(), threading.Event()
        threads, share = 1 if in_turn else min(len(works), cores()), 0

        def alone(work: Callable[[_Run], _Answer], limit: int | None) -> tuple[_Answer, _Run]:
            with turn:
                return work(run := _Run(limit, turn, halt)), run

        def shared(work: Callable[[_Run], _Answer]) -> tuple[_Answer, _Run] | None:
            try:
                return alone(work, min(self._memory_limit or share, share))
            except TooLargeError:
                return None

        with qp.QueuingManager.stop_recording():
            tried: list[tuple[_Answer, _Run] | None] = [None] * len(works)
            if threads > 1:
                share = memory.available() // (2 * threads)
                tried = parallel_map(shared, works, halt)
            pairs = zip(tried, works, strict=True)
            done = [first or alone(work, self._memory_limit) for first, work in pairs]
        self.dropped = tuple(sum(tally[1] for tally in run.tallies) for _, run in done)
        for tally in chain.from_iterable(run.tallies for _, run in done):
            self._report(*tally)
        return [answer for answer, _ in done]

    def _measured(self, tape: QuantumScript, run: _Run) -> Result:
        state, _ = self._final(tape, tape.operations, {}, run)
        if self._finals is not None:
            self._finals.keep(tape, state)
        if tape.shots:
            batches = sampled(state, tape.measurements, tape.shots, self._rng)
        else:
            batches = [tuple(exact(state, each) for each in tape.measurements)]
        results = tuple(map(_squeezed, batches))
        return results if tape.shots.has_partitioned_shots else results[0]

    def _pulled_back(
        self, tape: QuantumScript, cotangent: Any, run: _Run
    ) -> tuple[np.ndarray, ...]:
        ops, starts, shapes = adjoint.trained(tape)
        if not shapes:
            return ()
        measurements, sizes = tape.measurements, [int(np.prod(shape)) for shape in shapes]
        weights = [np.asarray(w) for w in ([cotangent] if len(measurements) == 1 else cotangent)]
        state, gates = self._final(tape, ops, starts, run)
        back = adjoint.backwards(gates)
        # JAX hands over all the rows of a Jacobian at once.
        batch = weights[0].shape[: weights[0].ndim - len(measurements[0].shape(None, 1))]
        rows = np.zeros((*batch, sum(sizes)))
        for row in np.ndindex(batch):
            parts = adjoint.bra_of(state, measurements, [each[row] for each in weights])
            both, norm = state.beside(parts)
            if not np.isfinite(norm):
                rows[row] = np.nan
            elif norm:
                rows[row] = norm * adjoint.gradient(gates, run.apply(both, back), sum(sizes))
        pieces = zip(np.split(rows, np.cumsum(sizes)[:-1], axis=-1), shapes, strict=True)
        return adjoint.Derivatives(piece.reshape((*batch, *shape)) for piece, shape in pieces)

    def _final(
        self, tape: QuantumScript, ops: Sequence[Operator], trained: Mapping[int, int], run: _Run
    ) -> tuple[SparseState, Translation]:
        measured = Wires.all_wires([each.wires for each in tape.measurements])
        options = {"keep_order": bool(tape.shots), "may_fill": self._threshold <= _ROUNDING}
        state, gates = self._start(ops, None, Wires([]), measured, run.limit, trained, **options)
        if trained and self._finals is not None and (kept := self._finals.take(tape)) is not None:
            return kept, gates
        run.apply(state, gates)
        self._require_some(len(state), state.dropped)
        return state, gates

    def _start(
        self,
        ops: Sequence[Operator],
        initial: Mapping[int, complex] | None,
        on: Wires,
        also: Wires,
        limit: int | None,
        trained: Mapping[int, int] | None = None,
        **options: bool,
    ) -> tuple[SparseState, Translation]:
        wires = self._wires_of(ops, also)
        if initial is None and ops and isinstance(ops[0], qp.StatePrep):
            initial, on, ops = _nonzeros(ops[0].data[0]), ops[0].wires, [qp.I(), *ops[1:]]
        gates = Translation(ops, wires, trained)
        # A decomposition may bring work wires of its own.
        wires = Wires(list(gates.places))
        if self.wires is not None and (extra := set(wires) - set(self.wires)):
            raise WireError(
                f"Cannot run circuit(s) on {self.name} as they contain wires not found on the "
                f"device: {extra}"
            )
        state = SparseState(wires, self._threshold, limit, **options)
        state.load({0: 1} if initial is None else initial, on)
        return state, gates

    def _require_some(self, size: int, dropped: float) -> None:
        if not size and dropped:
            raise ProblemError(f"threshold {self._threshold:g} dropped the whole state. Lower it.")

    def _report(self, size: int, dropped: float, error: float, peak: int) -> None:
        self._require_some(size, dropped)
        if error > _NOTICEABLE:
            warn(
                f"{self.name} dropped a weight of {dropped:.2g}, which may have moved the "
                f"state by {error:.2g}. Lower threshold to keep more.",
                RuntimeWarning,
            )
        if self.tracker.active:
            self.tracker.update(dropped=dropped, peak_amplitudes=peak)

    def _wires_of(self, ops: Sequence[Operator], also: Wires) -> list[Any]:
        """The device's wires, or else the circuit's in the order that default.qubit gives them."""
        if self.wires is not None:
            return list(dict.fromkeys([*self.wires, *also]))
        used = dict.fromkeys(chain.from_iterable(map(_wires, distinct(ops).values())))
        wires = list(used | dict.fromkeys(also))
        return sorted(wires) if set(wires) == set(range(len(wires))) else wires


def _squeezed(items: Sequence[Any]) -> Any:
    """PennyLane gives a lone result as itself, and several as a tuple."""
    return items[0] if len(items) == 1 else tuple(items)


def _wires(op: Operator) -> Iterable[Hashable]:
    """``op.wires``, which a controlled gate is slow to join."""
    if not isinstance(op, qp.ops.Controlled):
        return op.wires
    return op.control_wires.labels + op.base.wires.labels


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
