"""The observable and readout states on the slots.

They act on the register ``"state"``, and on an ``"ancilla"`` and any ``"work"`` wires, which they
return to 0. Their default wires are those of the block encodings. ``alpha`` is the state's norm.
Only an observable that its model computes, such as a flow's velocity, leaves junk.
"""

import math

import numpy as np

from ....fock.basis import Basis
from ....fock.states import Modes, displacement, readout_factors
from ....numerics import memory
from ....numerics.arrays import Array, common, is_traced, plain
from ....problem import checks
from ....problem.observables import Observable
from ...gates.builder import Builder, Register, equals
from ...gates.loading import NEGLIGIBLE, load
from ...gates.template import State, Template, WiresLike
from ...gates.workspace import Workspace, shared
from .registers import Registers, SlotRegisters
from .shuffle import Shuffle

BYTES_PER_AMPLITUDE = 4000


class ObservableState(State):
    """``|0⟩ → Π_k ψ(0) / α``: the observable, less its mean, on the kept states.

    A linear observable goes through ``Val_u``. Another is loaded with one amplitude for each of its
    states, and then spread over the arrangements, on work wires; if those are few, they are listed
    instead. If nothing of it is kept, the vacuum stands in: it never mixes with the rest.

    Args:
        slots: the layout.
        observable: ``u``.
        noise: replaces the equation's ``q``. May be traced.
        weights: replace the weights of ``observable.terms``. May be traced.
    """

    def __init__(
        self,
        slots: SlotRegisters,
        observable: Observable,
        wires: WiresLike = None,
        *,
        noise: Array = None,
        weights: Array = None,
    ) -> None:
        if computed := slots.computed_particle(observable, noise, weights):
            particle, height = computed
            space = in_any_slot(slots, particle, height)
            self._finish(space, wires, abs(height) * particle.alpha, abs(height) * particle.error)
            return
        states, amplitudes = slots.expanded(observable, noise, weights)
        if slots.softness is not None:
            levels = np.array([slots.sde.rates[list(modes)].sum() for modes in states])
            _, amplitudes, kept = common(amplitudes, slots.softness(levels))
            amplitudes = amplitudes * kept
        builder, norm = listed_state(self, slots, states, amplitudes)
        self._finish(builder, wires, norm)


class ReadoutState(State):
    """``|0⟩ → Σ_{n=1..p} (Σ y_i a_i†)^n |0⟩ / n! α``, with ``y_i = x_i √(2 λ_i / q)``.

    That is the paper's ``ψ_out``, on up to ``p`` particles and without the vacuum. Given ``n``, it
    is ``n`` copies of one state, so ``x`` may be dense. At ``x = 0`` the vacuum stands in.

    For another initial variance the state is no such product. It is then loaded from a table over
    all kept states, which serves small ``N`` only.

    Args:
        slots: the layout.
        initial: ``x``, as ``N`` numbers or ``{index: value}``. May be traced.
        noise: replaces the equation's ``q``. May be traced.
        variance: the problem's ``initial_variance``.
    """

    def __init__(
        self,
        slots: SlotRegisters,
        initial: Array,
        wires: WiresLike = None,
        *,
        noise: Array = None,
        variance: Array = None,
    ) -> None:
        sde, (modes, x, variance) = slots.sde, slots.start(initial, variance)
        noise, (builder, registers, ancilla) = slots.checked_noise(noise), _layout(slots)
        if variance is not None or slots.readout_softness is not None:
            initial = initial if is_traced(initial) else checks.vector("initial", initial, sde.size)
            states, table = _readout_table(slots, noise, initial, variance)
            self._finish(builder, wires, _from_table(self, builder, slots, states, table))
            return
        rates = sde.rates[modes]
        kept = np.flatnonzero(rates <= slots.truncation.ceiling)
        modes = [modes[n] for n in kept]
        xp, y = common(displacement(rates, noise, x)[kept])
        length = xp.linalg.norm(y)
        self.is_vacuum = bool(length < NEGLIGIBLE)
        if self.is_vacuum:
            # y has no direction here. A product state is right to first order, and smooth.
            xp, y, one = common(y, np.ones(1))
            keys = [0, *map(slots.numbering.value, modes)]
            for register in registers:
                amplitudes = xp.concatenate([one, y / math.sqrt(slots.count)])
                load(builder, register, keys, amplitudes)
            self._finish(builder, wires)
            return
        amplitudes, term = {}, 1.0
        for count in range(1, slots.count + 1):
            amplitudes[count] = term = term * length / math.sqrt(count)
        _copies(builder, registers, ancilla, amplitudes, slots.particle(modes, y))
        self._finish(builder, wires, xp.linalg.norm(xp.stack(list(amplitudes.values()))))


def listed_state(
    op: State, slots: Registers, states: list[Modes], amplitudes: Array
) -> tuple[Builder, Array]:
    """The steps for ``Σ amplitudes[n] |states[n]⟩``, by the cheapest way, and its norm."""
    (xp, amplitudes), (builder, registers, ancilla) = common(amplitudes), _layout(slots)
    if plain(amplitudes).any() and all(len(modes) == 1 for modes in states):
        particle = slots.particle([mode for (mode,) in states], amplitudes)
        _copies(builder, registers, ancilla, {1: 1.0}, particle)
    elif plain(amplitudes).any() and _has_many_arrangements(slots, states):
        state = builder.registers["state"]
        load(builder, state, [slots.rising(modes) for modes in states], amplitudes)
        builder.apply(shared(Shuffle, slots.count, slots.bits), state)
    else:
        return builder, _from_table(op, builder, slots, states, amplitudes)
    return builder, xp.linalg.norm(amplitudes)


def repeated_state(slots: Registers, amplitudes: dict[int, Array], particle: Template) -> Builder:
    """The steps for ``Σ_n amplitudes[n]`` times ``n`` copies of one particle."""
    builder, registers, ancilla = _layout(slots)
    _copies(builder, registers, ancilla, amplitudes, particle)
    return builder


def _layout(slots: Registers) -> tuple[Workspace, list[Register], int]:
    builder = Workspace()
    return builder, slots.take_slots(builder), builder.take(1, "ancilla")[0]


def _has_many_arrangements(slots: Registers, states: list[Modes]) -> bool:
    """Whether listing them would cost more than ``Shuffle``."""
    return sum(slots.ways(modes) - 1 for modes in states) > 4 * slots.count**2


def in_any_slot(slots: Registers, particle: Template, sign: float) -> Workspace:
    """One particle, which may leave junk, shared evenly among the slots."""
    space = Workspace()
    first, *others = slots.take_slots(space)
    (moves,) = space.take(1, "junk")
    space.apply(particle, first)
    space.phase(math.pi * (sign < 0))
    for place, slot in enumerate(others):
        # This slot takes its share, unless an earlier one has the particle.
        angle = 2 * math.asin((slots.count - place) ** -0.5)
        space.ry(angle, moves)
        space.ry(-angle, moves, equals(first, 0))
        space.swap(first, slot, ((moves, 1),))
        space.mark_nonzero(slot, moves)
    return space


def _readout_table(
    slots: SlotRegisters, noise: Array, initial: Array, variance: np.ndarray | None
) -> tuple[list[Modes], Array]:
    size = slots.sde.size
    memory.require(
        (size + 1) ** slots.count * BYTES_PER_AMPLITUDE,
        f"With initial_variance, a readout table for {slots.count} slots of {size} modes",
        "Leave initial_variance out, or use Fock or MonteCarlo.",
    )
    basis = Basis(slots.truncation)
    table = basis.product_state(readout_factors(slots.truncation, noise, initial, variance))
    if slots.readout_softness is not None:
        _, table, kept = common(table, slots.readout_softness(basis.levels))
        table = table * kept
    states = [tuple(np.repeat(np.arange(size), m).tolist()) for m in basis.occupations(len(basis))]
    return states[1:], table[1:]


def _from_table(
    op: State, builder: Builder, slots: Registers, states: list[Modes], amplitudes: Array
) -> Array:
    """Load ``Σ amplitudes[n] |states[n]⟩``, or the vacuum if that is 0, and return its norm."""
    op.is_vacuum = not plain(amplitudes).any()
    xp, amplitudes, one = common(amplitudes, np.ones(1))
    if op.is_vacuum:
        states, amplitudes = [*states, ()], xp.concatenate([amplitudes, one])
    arranged = [slots.arrangements(modes) for modes in states]
    ways = np.array([len(keys) for keys in arranged])
    _, amplitudes, roots = common(amplitudes, np.sqrt(ways))
    each = (amplitudes / roots)[np.repeat(np.arange(len(ways)), ways)]
    load(builder, builder.registers["state"], [key for keys in arranged for key in keys], each)
    return xp.linalg.norm(amplitudes)


def _copies(
    builder: Builder,
    registers: list[Register],
    ancilla: int,
    amplitudes: dict[int, Array],
    particle: Template,
) -> None:
    """``Σ_n amplitudes[n]`` times ``n`` copies of the state that ``particle`` prepares."""
    # The lowest bit of each slot says for now whether it is full.
    full = tuple(register[-1] for register in registers)
    xp, *numbers = common(*amplitudes.values())
    load(builder, full, [2**count - 1 for count in amplitudes], xp.stack(numbers))
    _spread(builder, full, max(amplitudes))
    for register in registers:
        builder.x(ancilla, ((register[-1], 1),))
        builder.x(register[-1], ((ancilla, 1),))
        builder.call(particle, register, ((ancilla, 1),))
        builder.x(ancilla, equals(register, 0))
        builder.x(ancilla)


def _spread(builder: Builder, wires: Register, most: int) -> None:
    """Take ``n <= most`` trailing ones to an even sum over their arrangements.

    This is the Dicke-state circuit of Bärtschi and Eidenbenz (arXiv:1904.07358).
    """
    for length in range(len(wires), 1, -1):
        last = wires[length - 1]
        for ones in range(1, min(most, length - 1) + 1):
            # The last wire keeps its 1 with probability ones / length, or hands it forward.
            ahead = wires[length - 1 - ones]
            start = len(builder.steps)
            builder.x(last, ((ahead, 1),))
            with builder.undoing(start):
                controls = {last: 1, wires[length - ones]: 1}
                builder.ry(2 * math.acos(math.sqrt(ones / length)), ahead, tuple(controls.items()))
