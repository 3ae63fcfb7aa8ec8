"""The observable and readout states on the sorted registers.

Both act on the register ``"state"`` alone, and ``alpha`` is the state's norm. Only an observable
that its model computes, such as a flow's velocity, needs more wires and leaves junk.
"""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from ....fock.basis import Basis
from ....fock.states import Modes, displacement, readout_factors, states_of
from ....numerics import memory
from ....numerics.arrays import Array, common, is_traced, plain
from ....numerics.duration import announce
from ....problem import checks
from ....problem.observables import Observable
from ...gates.builder import Builder, Register, equals
from ...gates.gate import Controls
from ...gates.loading import NEGLIGIBLE, load, turn_towards
from ...gates.template import State, WiresLike, Workspace
from .registers import SortedRegisters

_BYTES_PER_GATE, _SECONDS_PER_GATE = 1000, 5e-6
_WAY_OUT = "Start from fewer nonzero variables, or use the slots encoding."


def fill_sorted(builder: Builder, slots: Sequence[Register], y: Mapping[int, float]) -> float:
    """``|0⟩ → Σ_m Π y_i^m_i / √m_i! |m⟩``, normalised, over 1 to ``p`` particles. Returns the norm.

    Each mode in turn offers a particle to each register. The first blank one takes it, with an
    amplitude that depends only on its place and on how many of that mode come before it. That is
    about ``p² / 2`` rotations for each mode.

    Args:
        y: by what a register holds for the mode. None may be 0.
    """
    values = sorted(y)
    squares = np.array([y[value] ** 2 for value in values])
    later = np.append(np.cumsum(squares[::-1])[::-1], 0.0)
    for value, square, rest in zip(values, squares, later[1:], strict=True):
        for place, slot in enumerate(slots):
            angles = _angles(square, rest, len(slots), place) * math.copysign(1, y[value])
            # Turns in one plane add up, so each condition needs only to correct the last.
            turns: list[tuple[float, Controls]] = [(angles[0], ())]
            if place:
                turns.append((-angles[0], equals(slots[place - 1], 0)))
            for run, step in enumerate(np.diff(angles), start=1):
                ends = sorted({place - run, place - 1})
                turns.append((step, sum((equals(slots[end], value) for end in ends), ())))
            for angle, controls in turns:
                turn_towards(builder, angle, equals(slot, 0), equals(slot, value), controls)
    return math.sqrt(_series(later[0], len(slots))[1:].sum())


def _angles(square: float, rest: float, count: int, place: int) -> np.ndarray:
    """The turn at register ``place``, after each number of particles of the same mode.

    ``square`` is this mode's ``y²``, and ``rest`` is the sum of those that follow.
    """
    room = count - place
    others = _series(rest, room)
    # The vacuum is left out, so the first register must be filled by some mode.
    declined, completions = others[not place :].sum(), np.cumsum(others)[:room][::-1]
    more = np.arange(place + 1)[:, None] + np.arange(1, room + 1)
    taken = np.cumprod(square / more, axis=1) @ completions
    return 2 * np.arctan2(np.sqrt(taken), math.sqrt(declined))


def _series(x: float, most: int) -> np.ndarray:
    """``x^n / n!`` for ``n`` up to ``most``."""
    return np.cumprod([1.0, *(x / np.arange(1, most + 1))])


class _LoadedState(State):
    def _load(
        self,
        multiset: SortedRegisters,
        states: list[Modes],
        amplitudes: Array,
        floor: float,
        wires: WiresLike,
    ) -> None:
        """Finish as ``Σ amplitudes[n] |states[n]⟩``, with the vacuum if none passes ``floor``."""
        self.is_vacuum = math.hypot(*plain(amplitudes)) <= floor
        xp, amplitudes, one = common(amplitudes, np.ones(1))
        if self.is_vacuum:
            states, amplitudes = [*states, ()], xp.concatenate([amplitudes, one])
        builder = Builder()
        state = multiset.take_state(builder)
        if all(len(modes) == 1 for modes in states):
            particle = multiset.particle([mode for (mode,) in states], amplitudes)
            builder.call(particle, state[: multiset.bits])
        else:
            load(builder, state, [multiset.value(modes) for modes in states], amplitudes)
        self._finish(builder, wires, xp.linalg.norm(amplitudes))


class MultisetObservable(_LoadedState):
    """Prepares the state that holds an observable, on the registers of a ``Multiset``.

    The amplitudes are the coefficients of ``u - ū`` in orthonormal Hermite polynomials, where ``ū``
    is the mean of ``u`` under the steady Gaussian with the variances ``q / 2λ_i``. The evolution
    starts from this state. It is cut off and normalised, and ``alpha`` is its norm before
    normalising. It is the same state as ``circuits.ObservableState`` prepares in the other
    encoding.

    Args:
        multiset: the ``Multiset`` that describes the equation and its registers.
        observable: the polynomial ``u``, as a ``Monomial``, a ``Linear`` or a sum of them. For
            text, pass the ``observable`` of a ``Problem``.
        wires: a label for each of the operation's wires. By default they are ``0, 1, ...``.
        noise: a noise rate ``q`` to use in place of the equation's. Gradients pass through it.
        weights: numbers to use in place of the weights in ``observable.terms``. Gradients pass
            through them.

    Example:
        The observable ``3x + 4z`` is one particle in the first register, which holds 1 or 3.

        >>> import pennylane as qp
        >>> import pl_kolmogorian as plk
        >>> from pl_kolmogorian.circuits import multiset
        >>> layout = multiset.Multiset(plk.models.triad(), cutoff=2)
        >>> op = multiset.MultisetObservable(layout, plk.Linear([3, 0, 4]))
        >>> @qp.qnode(qp.device("default.qubit"))
        ... def circuit():
        ...     qp.apply(op)
        ...     return qp.probs(wires=op.registers["state"][: layout.bits])
        >>> circuit().round(6).tolist()
        [0.0, 0.36, 0.0, 0.64]

    References:
        Bravyi, Byrne, Zayats and Zhuk, arXiv:2606.08349, section "Initialization".
    """

    def __init__(
        self,
        multiset: SortedRegisters,
        observable: Observable,
        wires: WiresLike = None,
        *,
        noise: Array = None,
        weights: Array = None,
    ) -> None:
        checks.instance("multiset", multiset, SortedRegisters, "a Multiset")
        if computed := multiset.computed_particle(observable, noise, weights):
            space, (particle, height) = Workspace(), computed
            space.apply(particle, multiset.take_state(space)[: multiset.bits])
            space.phase(math.pi * (height < 0))
            self._finish(space, wires, abs(height) * particle.alpha, abs(height) * particle.error)
        else:
            self._load(multiset, *multiset.expanded(observable, noise, weights), 0.0, wires)


class MultisetReadout(_LoadedState):
    """Prepares the state that holds the start of a problem, on the registers of a ``Multiset``.

    Its overlap with the evolved ``MultisetObservable`` is the mean of the observable from the start
    ``x``, less its mean under the steady Gaussian. It is a coherent state of the oscillators, on
    the states ``m`` within the cutoff that have at least one particle:

        |0⟩ → Σ_m Π_i (y_i^m_i / √(m_i!)) |m⟩ / alpha,    y_i = x_i √(2 λ_i / q).

    ``alpha`` is the norm of the sum. With ``p`` registers, it takes about ``p² / 2`` rotations for
    each nonzero entry of ``x``. The state is loaded from a table instead if unequal rates meet a
    ``cutoff``, if you give a ``variance``, or while a gradient is being taken. A ``variance``, or a
    gradient in ``x``, brings every variable into that table.

    Args:
        multiset: the ``Multiset`` that describes the equation and its registers.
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
        >>> from pl_kolmogorian.circuits import multiset
        >>> layout = multiset.Multiset(plk.models.triad(), cutoff=2)
        >>> test = circuits.HadamardTest(
        ...     multiset.MultisetReadout(layout, [0.5, 0.4, 0]),
        ...     qp.I(0),
        ...     multiset.MultisetObservable(layout, plk.Monomial({0: 1, 1: 1})),
        ... )
        >>> @qp.qnode(qp.device("kolmogorian.sparse"))
        ... def circuit():
        ...     qp.apply(test)
        ...     return qp.expval(qp.Z(test.registers["test"]))
        >>> round(float(test.alpha * circuit()), 6)
        0.2

    References:
        Bravyi, Byrne, Zayats and Zhuk, arXiv:2606.08349, section "Readout state preparation".
    """

    def __init__(
        self,
        multiset: SortedRegisters,
        initial: Array,
        wires: WiresLike = None,
        *,
        noise: Array = None,
        variance: Array = None,
    ) -> None:
        checks.instance("multiset", multiset, SortedRegisters, "a Multiset")
        truncation, noise = multiset.truncation, multiset.checked_noise(noise)
        modes, x, variance = multiset.start(initial, variance)
        rates = truncation.rates[modes]
        y = displacement(rates, noise, x)
        kept = np.flatnonzero(rates <= truncation.ceiling)
        if not len(kept):
            self._load(multiset, [], np.zeros(0), NEGLIGIBLE, wires)
            return
        support = np.array(modes, dtype=object)[kept]
        limited = truncation.for_rates(rates[kept])
        product = variance is None and not (is_traced(y) or limited.cuts_levels)
        if product and limited.particles == multiset.count and abs(y[kept]).max() > NEGLIGIBLE:
            space, value = Workspace(), multiset.numbering.value
            by_value = {value(mode): y[n] for mode, n in zip(support, kept, strict=True)}
            state, bits = multiset.take_state(space), multiset.bits
            gates = len(kept) * multiset.count**2 * bits
            what = f"A readout state on {memory.count(len(kept))} modes"
            memory.require(gates * _BYTES_PER_GATE, what, _WAY_OUT)
            announce(gates * _SECONDS_PER_GATE, what, _WAY_OUT)
            slots = [state[start : start + bits] for start in range(0, len(state), bits)]
            self._finish(space, wires, fill_sorted(space, slots, by_value))
            return
        memory.require(
            limited.least_dimension * (multiset.bits * _BYTES_PER_GATE + 4 * len(support)),
            f"A readout state of at least {memory.count(limited.least_dimension)} amplitudes",
            _WAY_OUT,
        )
        basis = Basis(limited)
        variances = None if variance is None else variance[kept]
        amplitudes = basis.product_state(readout_factors(limited, noise, x[kept], variances))
        self._load(multiset, states_of(basis, support)[1:], amplitudes[1:], NEGLIGIBLE, wires)
