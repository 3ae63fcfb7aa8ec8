"""The base of every operation: flattening, inverses, controls and wire labels, written once."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import replace
from functools import lru_cache

import pennylane as qp
from pennylane.operation import Operation, Operator
from pennylane.ops.functions import bind_new_parameters
from pennylane.wires import Wires

from ...errors import ProblemError
from ...numerics.arrays import Array, plain
from ...released import renamed
from .builder import Builder, Register
from .costs import Cost
from .gate import Gate, Value, to_pennylane, with_measurements
from .routine import Routine

Labels = tuple[Hashable, ...]
#: One wire's label, or several.
WiresLike = Hashable | Iterable[Hashable]


class Template(Operation):
    """The base class of every operation in ``pl_kolmogorian.circuits``.

    It is a PennyLane operation that decomposes to multi-controlled one-qubit gates, so it runs in
    any QNode, and can be drawn, inverted, controlled and moved to other wires. Do not call this
    class itself.

    An operation that encodes a matrix or a vector holds it divided by the number ``alpha``. Its
    ``registers`` group its wires by role, and the first wire of a register is its highest bit. The
    wires are ``0, 1, ...`` unless you give others.

    Where an argument is described with "gradients pass through it", it may be a torch tensor, or a
    value that ``qp.grad`` or ``jax.grad`` is differentiating. Make the operation inside the
    function that you differentiate, since ``alpha`` may depend on that argument too. The
    operation's ``data`` is then one vector of the angles that depend on it, and otherwise it is
    empty.

    Example:
        This operation prepares the vector ``(3, 4) / 5``. Followed by its inverse, it does nothing.

        >>> import pennylane as qp
        >>> from pl_kolmogorian import circuits
        >>> op = circuits.ObservableValues([3.0, 4.0], wires=["a", "b"])
        >>> float(op.alpha), op.registers
        (5.0, {'i': Wires(['a', 'b'])})
        >>> @qp.qnode(qp.device("default.qubit"))
        ... def circuit():
        ...     qp.apply(op)
        ...     op.adjoint()
        ...     return qp.probs(wires=op.wires)
        >>> circuit().round(6).tolist()
        [1.0, 0.0, 0.0, 0.0]
    """

    # The parameter is a vector, so gradients must go through the decomposition.
    grad_method = None

    def _finish(
        self, builder: Builder, wires: WiresLike = None, alpha: Array = 1.0, error: float = 0.0
    ) -> None:
        labels = Wires(range(builder.width) if wires is None else wires)
        if len(labels) != builder.width:
            raise ProblemError(
                f"wires: {type(self).__name__} needs {builder.width} wires, not {len(labels)}."
            )
        self._set(*builder.finish(type(self), alpha, error), labels)

    def _set(self, routine: Routine, traced: Array, wires: Iterable[Hashable]) -> None:
        self._hyperparameters = {"routine": routine}
        Operation.__init__(self, *([traced] if routine.parameters else []), wires=Wires(wires))

    @property
    def routine(self) -> Routine:
        """:meta private: The gates and calls that it is made of, without wire labels."""
        return self.hyperparameters["routine"]

    @property
    def _traced(self) -> Array:
        return self.data[0] if self.data else None

    @property
    def alpha(self) -> Array:
        """The normalisation, by which the gates divide the matrix or vector that they encode."""
        factor, parameter = self.routine.alpha
        return factor if parameter is None else factor * self._traced[parameter]

    @property
    def error(self) -> float:
        """A bound on the error in the encoded matrix or vector, after multiplying by ``alpha``."""
        return self.routine.error

    @property
    def registers(self) -> dict[str, Wires]:
        """The wires by role, such as ``"state"`` or ``"ancilla"``, as a dict.

        An encoded matrix acts on ``"state"`` where the wires of ``"ancilla"`` start and end in 0.
        Wires of ``"work"`` start in 0 and always return to 0. Wires of ``"junk"`` start in 0, and
        only the part of the output in which they are 0 again is meant.
        """
        roles = self.routine.registers.items()
        return {role: Wires([self.wires[place] for place in places]) for role, places in roles}

    def uses(self, kind: type) -> int:
        """Count how often this operation applies another, such as an oracle.

        Args:
            kind: the class of the other operation. Its inverses and controlled versions count too.
        """
        return self.routine.uses(kind)

    def cost(self) -> Cost:
        """Count the gates on a fault-tolerant machine, and return them as a ``Cost``.

        The count is that of ``measured_gates()``, but it is found without listing them.
        """
        with qp.QueuingManager.stop_recording():
            return Cost(len(self.wires), self.routine.tally)

    def adjoint(self) -> "Template":
        """Return the inverse operation, on the same wires."""
        return _instance(self.routine.inverse, self._traced, self.wires)

    def controlled(self, wires: WiresLike, values: Sequence[int] | None = None) -> "Template":
        """Return this operation with control wires added.

        The result is the same unitary as from ``qp.ctrl``. It takes fewer gates, because pairs of
        gates that undo each other get no control.

        Args:
            wires: the control wires, which the operation must not use already.
            values: the value, 0 or 1, that each control must have. By default all are 1.
        """
        added = Wires(wires)
        values = (1,) * len(added) if values is None else tuple(map(int, values))
        if len(values) != len(added) or Wires.shared_wires([added, self.wires]):
            raise ProblemError("Controls need one value each, and wires that are not in use.")
        qp.QueuingManager.remove(self)
        return _instance(self.routine.controlled(values), self._traced, self.wires + added)

    def decomposition(self) -> list[Operator]:
        """Return one level of the decomposition, in which inner operations stay whole."""
        return self._operations(deep=False)

    def gates(self) -> list[Operator]:
        """Return the whole decomposition, as a list of multi-controlled one-qubit gates."""
        return self._operations(deep=True)

    def plain_gates(self) -> tuple[list[Operator], dict[int, Value]]:
        """:meta private: ``gates`` with plain angles, and by ``id``, how ``data`` gives each."""
        sources: dict[int, Value] = {}
        numbers = plain(self._traced) if self.data else None
        with qp.QueuingManager.stop_recording():
            return _expand(self.routine, self.wires.labels, numbers, 0, {}, True, sources), sources

    def fault_tolerant(self) -> "Template":
        """Return the same unitary in a form that suits a fault-tolerant machine.

        The AND of several controls is computed onto a spare wire, used, and cleared again. That
        takes ``cost().work_qubits`` more wires, which form the register ``"gathering"``. They start
        and end in 0 on every input, and their labels are the lowest free integers.
        """
        routine = self.routine.fault_tolerant
        free = (wire for wire in range(routine.width) if wire not in self.wires)
        qp.QueuingManager.remove(self)
        return _instance(routine, self._traced, [*self.wires, *free][: routine.width])

    def measured_gates(self) -> list[Operator]:
        """Return the gates that ``cost`` counts.

        They are those of ``fault_tolerant()``, but each AND is cleared by a measurement and not by
        a second Toffoli gate (Gidney, arXiv:1709.06648).
        """
        qp.QueuingManager.remove(self)
        with qp.QueuingManager.stop_recording():
            gates = self.fault_tolerant().gates()
        return with_measurements(gates)

    def _operations(self, deep: bool) -> list[Operator]:
        with qp.QueuingManager.stop_recording():
            ops = _expand(self.routine, self.wires.labels, self._traced, 0, {}, deep)
        return [qp.apply(op) for op in ops] if qp.QueuingManager.recording() else ops

    def label(
        self, decimals: int | None = None, base_label: str | None = None, cache: object = None
    ) -> str:
        """:meta private: The name that PennyLane draws."""
        return base_label or self.routine.label

    def __repr__(self) -> str:
        return f"{self.routine.label}(wires={self.wires.tolist()})"

    def _flatten(self) -> tuple[tuple[Array, ...], tuple[Wires, Routine]]:
        return self.data, (self.wires, self.routine)

    @classmethod
    def _unflatten(cls, data: Sequence[Array], metadata: tuple[Wires, Routine]) -> "Template":
        if qp.capture.enabled():
            return _Captured(*data, wires=metadata[0], routine=metadata[1])
        return _instance(metadata[1], data[0] if len(data) else None, metadata[0])


class _Captured(Operation):
    """Stands for a template in a program that JAX captures, and makes it when that is run."""

    def __new__(cls, *data: Array, wires: Iterable[Hashable], routine: Routine) -> Template:
        return _instance(routine, data[0] if data else None, wires)


class State(Template):
    """Prepares a state of norm ``alpha`` from 0, to within ``error``.

    Where it has a register ``"junk"``, the state is the part in which that is 0, and ``alpha``
    bounds its norm. Where the state asked for is 0, the vacuum stands in, since it never mixes
    with the rest.
    """

    is_vacuum = False

    def __setstate__(self, state: dict[str, object]) -> None:
        self.__dict__.update(renamed(state))


@bind_new_parameters.register
def _(op: Template, params: Sequence[Array]) -> Template:
    return _instance(op.routine, params[0] if len(params) else None, op.wires)


def _instance(routine: Routine, traced: Array, wires: Iterable[Hashable]) -> Template:
    op: Template = object.__new__(routine.kind if issubclass(routine.kind, Template) else Template)
    op._set(routine, traced, wires)  # noqa: SLF001
    return op


def _expand(
    routine: Routine,
    labels: Labels,
    traced: Array,
    offset: int,
    done: dict[tuple[int, Labels, int], list[Operator]],
    deep: bool,
    sources: dict[int, Value] | None = None,
) -> list[Operator]:
    key = (id(routine), labels, offset)
    if key in done:
        return done[key]
    own = traced[offset:] if routine.parameters else None
    ops: list[Operator] = []
    for step in routine.steps:
        if isinstance(step, Gate):
            ops += (made := to_pennylane(step, labels, own))
            if sources is not None and step.angle and step.angle.parameter is not None:
                source = Value(step.angle.factor, offset + step.angle.parameter)
                sources |= {id(op): source for op in made if op.data}
            continue
        wires = tuple(labels[wire] for wire in step.wires)
        start, count = offset + step.offset, step.routine.parameters
        if deep:
            ops += _expand(step.routine, wires, traced, start, done, deep, sources)
        else:
            part = traced[start : start + count] if count else None
            ops.append(_instance(step.routine, part, wires))
    done[key] = ops
    return ops


def rescaled(op: Template, alpha: float = 1.0, error: float = 0.0) -> Template:
    """The same gates, said to encode ``alpha`` times their block."""
    routine = replace(op.routine, alpha=Value(alpha), error=error)
    return _instance(routine, op.data[0] if op.data else None, op.wires)


def spare_wire(wire: Hashable | None, taken: Wires) -> Hashable:
    """``wire``, which must be free, or else the lowest free integer."""
    if wire is None:
        return next(number for number in range(len(taken) + 1) if number not in taken)
    if wire in taken:
        raise ProblemError(f"wire {wire!r} is already in use.")
    return wire


@lru_cache(maxsize=2048)
def shared(kind: Callable[..., Template], *arguments: Hashable) -> Template:
    """``kind(*arguments)``, made once, so that every caller stores the same routine."""
    return kind(*arguments)


class Workspace(Builder):
    """A builder that lends work wires to the operations that it calls.

    Wires of the role ``"work"`` start and end in 0. Those of ``"junk"`` only start in 0.
    """

    def __init__(self) -> None:
        super().__init__()
        self._lent: Register = ()

    def work(self, count: int) -> Register:
        return self.take(count, "work")

    def keep(self, count: int) -> Register:
        """Work wires for the caller alone. They are taken from the shared ones where possible."""
        kept, self._lent = self._lent[:count], self._lent[count:]
        return kept + self.work(count - len(kept))

    def lend(self, wires: Register) -> None:
        """Share ``wires``, which are in 0 from here on, as work wires."""
        self._lent += wires

    def apply(self, op: Template, *registers: Register, inverse: bool = False) -> None:
        """Call ``op`` on ``registers``. It gets junk wires of its own, and shares work wires."""
        wires = sum(registers, ())
        # A user's oracle has no roles, and its caller passes all of its wires.
        junk = op.routine.registers.get("junk", ()) if isinstance(op, Template) else ()
        further = range(len(wires), len(op.wires))
        self._lent += self.work(max(0, len(set(further) - set(junk)) - len(self._lent)))
        lent = iter(self._lent)
        wires += tuple(self.take(1, "junk")[0] if n in junk else next(lent) for n in further)
        call = self.include(op, wires)
        self.steps.append(call.inverse() if inverse else call)


def beside(op: Template) -> Builder:
    """A builder whose first wires are those of ``op``, in the same roles."""
    builder = Builder()
    builder.take(len(op.wires))
    builder.registers = dict(op.routine.registers)
    return builder


def after(op: Template) -> Builder:
    """``beside(op)``, with ``op`` as its first step."""
    builder = beside(op)
    builder.call(op, range(builder.width))
    return builder
