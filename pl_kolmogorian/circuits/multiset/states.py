"""The observable and readout states on the sorted registers.

Both act on the register ``"state"`` alone, and ``alpha`` is the state's norm. Only a flow's
velocity, on arithmetic oracles, needs more wires and leaves junk.
"""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from ...fock.basis import Basis
from ...fock.states import Expansion, Modes, displacement, readout_factors
from ...problem import checks, memory
from ...problem.arrays import Array, common, is_traced, plain
from ...problem.duration import announce
from ...problem.errors import ProblemError
from ...problem.observables import Observable, require_fit
from ..arithmetic.workspace import Workspace
from ..builder import Builder
from ..layout import State
from ..loading import NEGLIGIBLE, load
from .coherent import fill_sorted

if TYPE_CHECKING:
    from .layout import Multiset

_BYTES_PER_GATE, _SECONDS_PER_GATE = 1000, 5e-6
_WAY_OUT = "Start from fewer nonzero variables, or use the slots encoding."


class _Listed(State):
    def _load(
        self, multiset: "Multiset", states: list[Modes], amplitudes: Array, floor: float, wires: Any
    ) -> None:
        """Finish as ``Σ amplitudes[n] |states[n]⟩``, with the vacuum if none passes ``floor``."""
        self.is_vacuum = not (np.abs(plain(amplitudes)) > floor).any()
        xp, amplitudes, one = common(amplitudes, np.ones(1))
        if self.is_vacuum:
            states, amplitudes = [*states, ()], xp.concatenate([amplitudes, one])
        builder = Builder()
        state = multiset._take(builder)
        if all(len(modes) == 1 for modes in states):
            particle = multiset._particle([mode for (mode,) in states], amplitudes)
            builder.call(particle, state[: multiset.bits])
        else:
            load(builder, state, [multiset._value(modes) for modes in states], amplitudes)
        self._finish(builder, wires, xp.linalg.norm(amplitudes))


class MultisetObservable(_Listed):
    """``|0⟩ → Π_k ψ(0) / α``. A linear observable goes through ``Val_u``.

    The arguments are those of ``ObservableState``.
    """

    def __init__(
        self,
        multiset: "Multiset",
        observable: Observable,
        wires: Any = None,
        *,
        noise: Array = None,
        weights: Array = None,
    ) -> None:
        require_fit(observable, multiset.sde.size)
        if (
            weights is None
            and not is_traced(noise)
            and (velocity := multiset._velocity(observable))
        ):
            space, particle = Workspace(), multiset._point_velocity(velocity)
            height = multiset._height(velocity, _noise(multiset, noise))
            space.apply(particle, multiset._take(space)[: multiset.bits])
            space.phase(math.pi * (height < 0))
            self._finish(space, wires, abs(height) * particle.alpha, abs(height) * particle.error)
            return
        if weights is None:
            observable = multiset._listable(observable)
        terms = len(observable.terms)
        if weights is not None and checks.finite_array("weights", weights).shape != (terms,):
            raise ProblemError(f"weights must be {terms} numbers, one for each term.")
        expansion = Expansion(observable, multiset.truncation)
        amplitudes = expansion.amplitudes(_noise(multiset, noise), weights)[1]
        self._load(multiset, expansion.states, amplitudes, 0.0, wires)


class MultisetReadout(_Listed):
    """``|0⟩ → Π_k ψ_out / α``, in about ``p² / 2`` rotations for each nonzero of ``x``.

    If the cutoff is more than a limit on particles, or anything is traced, it is loaded from a list
    of the kept states on those modes, as in the paper. A traced ``x``, or an initial variance,
    brings in every mode. The arguments are those of ``ReadoutState``.
    """

    def __init__(
        self,
        multiset: "Multiset",
        initial: Array,
        wires: Any = None,
        *,
        noise: Array = None,
        variance: Any = None,
    ) -> None:
        truncation, sde, noise = multiset.truncation, multiset.sde, _noise(multiset, noise)
        modes, x = multiset._start(initial)
        if variance is not None:
            sde.require_listed()
            variance = checks.nonnegative_array("variance", variance)
            variance = checks.per_variable("variance", variance, sde.size)
            modes = list(range(sde.size))
            x = initial if is_traced(initial) else checks.vector("initial", initial, sde.size)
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
            space, value = Workspace(), multiset._numbering.value
            by_value = {value(mode): y[n] for mode, n in zip(support, kept, strict=True)}
            state, bits = multiset._take(space), multiset.bits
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


def _noise(multiset: "Multiset", noise: Array) -> Array:
    if noise is not None:
        checks.positive("noise", noise)
    return multiset.sde.noise if noise is None else noise
