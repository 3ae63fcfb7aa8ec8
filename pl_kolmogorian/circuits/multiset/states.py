"""The observable and readout states on the sorted registers.

Both act on the register ``"state"`` alone, and ``alpha`` is the state's norm. Only an observable
that its model computes, such as a flow's velocity, needs more wires and leaves junk.
"""

import math

import numpy as np

from ...fock.basis import Basis
from ...fock.states import Modes, displacement, readout_factors
from ...problem import memory
from ...problem.arrays import Array, common, is_traced, plain
from ...problem.duration import announce
from ...problem.observables import Observable
from ..arithmetic.workspace import Workspace
from ..builder import Builder
from ..layout import State
from ..loading import NEGLIGIBLE, load
from ..template import WiresLike
from .coherent import fill_sorted
from .sorted import SortedRegisters

_BYTES_PER_GATE, _SECONDS_PER_GATE = 1000, 5e-6
_WAY_OUT = "Start from fewer nonzero variables, or use the slots encoding."


class _Listed(State):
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


class MultisetObservable(_Listed):
    """``|0⟩ → Π_k ψ(0) / α``. A linear observable goes through ``Val_u``.

    The arguments are those of ``ObservableState``.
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
        if computed := multiset.computed_particle(observable, noise, weights):
            space, (particle, height) = Workspace(), computed
            space.apply(particle, multiset.take_state(space)[: multiset.bits])
            space.phase(math.pi * (height < 0))
            self._finish(space, wires, abs(height) * particle.alpha, abs(height) * particle.error)
        else:
            self._load(multiset, *multiset.expanded(observable, noise, weights), 0.0, wires)


class MultisetReadout(_Listed):
    """``|0⟩ → Π_k ψ_out / α``, in about ``p² / 2`` rotations for each nonzero of ``x``.

    If the cutoff is more than a limit on particles, or anything is traced, it is loaded from a list
    of the kept states on those modes, as in the paper. A traced ``x``, or an initial variance,
    brings in every mode. The arguments are those of ``ReadoutState``.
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
        states = [tuple(np.repeat(support, m).tolist()) for m in basis.occupations(len(basis))]
        spread = None if variance is None else variance[kept]
        amplitudes = basis.product_state(readout_factors(limited, noise, x[kept], spread))
        self._load(multiset, states[1:], amplitudes[1:], NEGLIGIBLE, wires)
