"""The observable and readout states on the slots.

They act on the register ``"state"``, and on an ``"ancilla"`` and any ``"work"`` wires, which they
return to 0. Their default wires are those of the block encodings. ``alpha`` is the state's norm.
Only an observable that its model computes, such as a flow's velocity, leaves junk.

A ``LevelState`` is either of them in any frame, before its level weights are chosen.
"""

import abc
import math
from collections.abc import Sequence

import numpy as np

from ....fock.basis import Basis, Truncation
from ....fock.ladder import Coordinates
from ....fock.states import (
    HermiteSeries,
    Modes,
    displacement,
    hermite_factors,
    readout_factors,
    states_of,
)
from ....frames.carleman import Carleman, monomial_norm
from ....frames.centred import Centred
from ....frames.terms import observable_terms
from ....models.numbering import Numbering
from ....numerics import memory
from ....numerics.arrays import Array, common, distinct_rows, is_traced, plain
from ....problem import checks
from ....problem.observables import Observable, as_polynomial
from ....problem.sde import EqualRates
from ...gates.builder import Builder, Register, equals
from ...gates.loading import NEGLIGIBLE, load
from ...gates.template import State, Template, WiresLike, Workspace, shared
from ...oracles.arithmetic.envelope import precision_for
from ...oracles.arithmetic.integers import DrawLast
from ...oracles.arithmetic.models import Computed, computed
from .generators import WhitenedTerms
from .registers import Registers, SlotRegisters
from .terms import Dense, orderings

BYTES_PER_AMPLITUDE = 4000


class Shuffle(Template):
    """Takes slots in rising order to the normalised sum over their arrangements, with no junk.

    It takes ``O(p² bits + p³)`` gates, however the values repeat.
    """

    def __init__(self, count: int, bits: int) -> None:
        space = Workspace()
        state = space.take(count * bits, "state")
        for length in range(count, 1, -1):
            space.apply(shared(DrawLast, length, bits), state[: length * bits])
        self._finish(space)


class ObservableState(State):
    """Prepares the state that holds an observable, on the registers of a ``Slots``.

    The amplitudes are the coefficients of ``u - ū`` in orthonormal Hermite polynomials, where ``ū``
    is the mean of ``u`` under the steady Gaussian with the variances ``q / 2λ_i``. The evolution
    starts from this state. It is cut off and normalised, and ``alpha`` is its norm before
    normalising. So if the cutoff drops nothing, ``alpha`` is the standard deviation of ``u`` under
    that Gaussian.

    If nothing of the observable lies within the cutoff, the operation leaves the slots empty. That
    state never mixes with the others, so it adds nothing to the value. The velocity of a flow on
    arithmetic oracles has a register ``"junk"``, and the state is then the part in which that is 0.

    Args:
        slots: the ``Slots`` that describes the equation and its registers.
        observable: the polynomial ``u``, as a ``Monomial``, a ``Linear`` or a sum of them. For
            text, pass the ``observable`` of a ``Problem``.
        wires: a label for each of the operation's wires. By default they are ``0, 1, ...``.
        noise: a noise rate ``q`` to use in place of the equation's. Gradients pass through it.
        weights: numbers to use in place of the weights in ``observable.terms``. Gradients pass
            through them.

    Example:
        The observable ``z`` is one particle of variable 2. It is stored as 3, in either of the two
        slots, and its standard deviation is ``√(1/2)``.

        >>> import pennylane as qp
        >>> import pl_kolmogorian as plk
        >>> from pl_kolmogorian import circuits
        >>> layout = circuits.Slots(plk.models.triad(), cutoff=2)
        >>> op = circuits.ObservableState(layout, plk.Monomial({2: 1}))
        >>> @qp.qnode(qp.device("default.qubit"))
        ... def circuit():
        ...     qp.apply(op)
        ...     return qp.probs(wires=op.registers["state"])
        >>> circuit().reshape(4, 4)[[3, 0], [0, 3]].round(6).tolist()
        [0.5, 0.5]
        >>> round(float(op.alpha), 4)
        0.7071

    References:
        Bravyi, Byrne, Zayats and Zhuk, arXiv:2606.08349, section "Initialization".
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
        checks.instance("slots", slots, SlotRegisters, "a Slots")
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
    """Prepares the state that holds the start of a problem, on the registers of a ``Slots``.

    Its overlap with the evolved ``ObservableState`` is the mean of the observable from the start
    ``x``, less its mean under the steady Gaussian. It is a coherent state of the oscillators, cut
    to between 1 and ``p`` particles:

        |0⟩ → Σ_{n=1..p} (Σ_i y_i a_i†)^n |0⟩ / (n! alpha),    y_i = x_i √(2 λ_i / q).

    ``alpha`` is the norm of the sum. Each term is ``n`` copies of one register's state, so ``x``
    may have many nonzero entries. At ``x = 0`` the slots are left empty. If you give a
    ``variance``, the state is instead loaded from a table of all states within the cutoff, which is
    feasible only for few variables.

    Args:
        slots: the ``Slots`` that describes the equation and its registers.
        initial: the start ``x``, as ``N`` numbers or as ``{index: value}``. Gradients pass through
            it.
        wires: a label for each of the operation's wires. By default they are ``0, 1, ...``.
        noise: a noise rate ``q`` to use in place of the equation's. Gradients pass through it.
        variance: the variance of the start, as the ``initial_variance`` of a ``Problem``. None
            means the steady variances ``q / 2λ_i``.

    Example:
        With no evolution in between, the overlap is the observable ``x y`` at the start.

        >>> import pennylane as qp
        >>> import pl_kolmogorian as plk
        >>> from pl_kolmogorian import circuits
        >>> layout = circuits.Slots(plk.models.triad(), cutoff=2)
        >>> test = circuits.HadamardTest(
        ...     circuits.ReadoutState(layout, [0.5, 0.4, 0]),
        ...     qp.I(0),
        ...     circuits.ObservableState(layout, plk.Monomial({0: 1, 1: 1})),
        ... )
        >>> @qp.qnode(qp.device("kolmogorian.sparse"))
        ... def circuit():
        ...     qp.apply(test)
        ...     return qp.expval(qp.Z(test.registers["test"]))
        >>> round(float(test.alpha * circuit()), 6)
        0.2

    References:
        Bravyi, Byrne, Zayats and Zhuk, arXiv:2606.08349, section "Readout state".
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
        checks.instance("slots", slots, SlotRegisters, "a Slots")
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
        self.is_vacuum = bool(plain(length) < NEGLIGIBLE)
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
    return states_of(basis, np.arange(size))[1:], table[1:]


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


class WeightedState(State):
    """One of the two states, times the level weights or their inverses."""

    def __init__(
        self, end: "LevelState", slots: Registers, factors: np.ndarray, error: float
    ) -> None:
        builder, rounding = end.steps(self, slots, factors, error)
        self._finish(builder, None, math.hypot(*end.norms * factors), rounding)


class LevelState(abc.ABC):
    """A state that the weights are yet to be chosen for.

    Attributes:
        norms: its own on each level.
    """

    norms: np.ndarray

    @abc.abstractmethod
    def steps(
        self, op: State, slots: Registers, factors: np.ndarray, error: float
    ) -> tuple[Builder, float]:
        """Those that prepare it, and their error. ``error`` is what they may have, relatively."""


class ListedState(LevelState):
    """``Σ amplitudes[n] |states[n]⟩``."""

    def __init__(self, states: Sequence[Modes], amplitudes: np.ndarray, particles: int) -> None:
        self._states, self._amplitudes = states, amplitudes
        self._levels = np.array([len(modes) for modes in states], dtype=int)
        self.norms = np.sqrt(np.bincount(self._levels, amplitudes**2, particles + 1))

    def steps(
        self, op: State, slots: Registers, factors: np.ndarray, error: float
    ) -> tuple[Builder, float]:
        amplitudes = self._amplitudes * factors[self._levels]
        kept = np.flatnonzero(amplitudes).tolist()
        return listed_state(op, slots, [self._states[n] for n in kept], amplitudes[kept])[0], 0.0


class _Coherent(LevelState):
    """``exp(Σ y_i a_i†) |0⟩``. Each level holds copies of one particle, so ``y`` may be dense."""

    def __init__(self, modes: list[int], shifts: np.ndarray, particles: int) -> None:
        self._modes, self._shifts = modes, shifts
        ratios = math.hypot(*shifts) / np.sqrt(np.arange(1, particles + 1))
        self.norms = np.cumprod(np.append(1.0, ratios))

    def steps(
        self, op: State, slots: Registers, factors: np.ndarray, error: float
    ) -> tuple[Builder, float]:
        amplitudes = {n: each for n, each in enumerate(self.norms * factors) if each}
        return repeated_state(slots, amplitudes, slots.particle(self._modes, self._shifts)), 0.0


class _Computed(LevelState):
    """``height`` times the one particle that a model computes."""

    def __init__(self, found: Computed, height: float, particles: int) -> None:
        self._found, self._height = found, height
        self.norms = abs(height) * found.norm * np.eye(particles + 1)[1]

    def steps(
        self, op: State, slots: Registers, factors: np.ndarray, error: float
    ) -> tuple[Builder, float]:
        particle = self._found.oracle(precision_for(error))
        rounding = abs(self._height) * factors[1] * particle.error
        return in_any_slot(slots, particle, self._height), rounding


def centred_states(
    frame: Centred, numbering: Numbering, particles: int, time: float
) -> tuple[LevelState, LevelState]:
    """The observable less its mean, and the readout."""
    problem = frame.problem
    observable = _expanded(frame, problem.later, numbering, particles, time, with_mean=False)
    if problem.earlier is not None:
        return observable, _expanded(frame, problem.earlier, numbering, particles, 0.0, True)
    if not frame.fits_start:
        return observable, _squeezed(frame, particles)
    if not frame.started:
        return observable, ListedState([()], np.ones(1), particles)
    return observable, _Coherent(frame.started, frame.shifts, particles)


def whitened_states(
    generator: WhitenedTerms, particles: int, time: float
) -> tuple[LevelState, LevelState]:
    """The same in a frame that starts at the start's own law."""
    problem, axes, frame = generator.frame.problem, generator.axes, generator.frame
    observable = _in_axes(generator, problem.later, axes.at(time), particles, time, False)
    if problem.earlier is None:
        return observable, ListedState([()], np.ones(1), particles)
    # There E[w B^n] = ⟨0| w(A) B^n |0⟩, so the contractions A take the place of the creators.
    contractions = frame.at(0.0).covariance @ np.linalg.inv(axes.at(0.0)).T
    return observable, _in_axes(generator, problem.earlier, contractions, particles, 0.0, True)


def monomial_states(
    frame: Carleman, scales: np.ndarray, particles: int
) -> tuple[LevelState, LevelState]:
    """The same in the carleman frame. From an exact start the readout is coherent."""
    problem = frame.problem
    terms = {m: w for m, w in as_polynomial(problem.later).items() if 0 < len(m) <= particles}
    amplitudes = np.array([w * monomial_norm(modes, scales) for modes, w in terms.items()])
    observable = ListedState(list(terms), amplitudes, particles)
    if problem.earlier is not None or frame.start().covariance.any():
        basis = _listed_basis(len(scales), particles, "Start exactly, or lower particles.")
        states = states_of(basis, np.arange(len(scales)))
        return observable, ListedState(states, frame.moments(states, scales), particles)
    if not (modes := np.flatnonzero(problem.initial).tolist()):
        return observable, ListedState([()], np.ones(1), particles)
    return observable, _Coherent(modes, (problem.initial / scales)[modes], particles)


def _expanded(
    frame: Centred,
    observable: Observable,
    numbering: Numbering,
    particles: int,
    time: float,
    with_mean: bool,
) -> LevelState:
    if particles and (found := computed(observable, frame.problem.sde, numbering)):
        return _Computed(found, found.factor * float(frame.deviations(time, 0)), particles)
    # At the rate ½ and the noise 1 every deviation is 1, so the weights carry them.
    unit = Truncation(EqualRates(0.5, numbering.size), cutoff=(particles + 0.5) / 2)
    weights = [
        weight * math.prod(float(frame.deviations(time, i)) ** power for i, power in powers)
        for powers, weight in observable.terms.items()
    ]
    expansion = HermiteSeries(observable, unit)
    mean, amplitudes = expansion.amplitudes(1.0, np.array(weights))
    return ListedState([(), *expansion.states], np.append(mean * with_mean, amplitudes), particles)


def _squeezed(frame: Centred, particles: int) -> LevelState:
    """A start whose variances are not the frame's is no copy of one particle, so it is listed."""
    size, every = frame.problem.sde.size, np.arange(frame.problem.sde.size)
    way_out = "Start at the steady variance, or at one variance above 0 in the expanding frame."
    basis, widths = _listed_basis(size, particles, way_out), frame.deviations(0.0, every)
    shift, excess = frame.offsets()
    amplitudes = basis.product_state(hermite_factors(shift / widths, excess / widths**2, particles))
    return ListedState(states_of(basis, every), amplitudes, particles)


def _listed_basis(size: int, particles: int, way_out: str) -> Basis:
    count = math.comb(size + particles, particles)
    what = f"With this initial_variance, a readout of {memory.count(count)} amplitudes"
    memory.require(count * (BYTES_PER_AMPLITUDE + 4 * size), what, way_out)
    return Basis(Truncation(np.ones(size), particles + 0.5))


def _in_axes(
    generator: WhitenedTerms,
    observable: Observable,
    creators: np.ndarray,
    particles: int,
    time: float,
    with_mean: bool,
) -> LevelState:
    terms = observable_terms(observable, particles)
    dense, weights = Dense(terms.shapes, len(creators)), terms.at(time, *generator.frame.at(time))
    tensors = dense(weights, Coordinates(creators, creators))
    states: list[Modes] = []
    amplitudes: list[float] = []
    for (count, _), products in dense.products().items():
        if count or with_mean:
            modes, places = distinct_rows(np.sort(products))
            norms = np.sqrt(math.factorial(count) / orderings(modes))
            states += map(tuple, modes.tolist())
            amplitudes += list(np.bincount(places, tensors[count, 0]) * norms)
    return ListedState(states, np.array(amplitudes), particles)
