"""The ``slots`` encoding's kept choices: its level weights, steps and the norms of its tables.

Each table is normalised by a fixed limit, a little above its own norm. So the branches, the walk
and the polynomial stand, and only the amplitudes that the tables load are traced.
"""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple, cast

import numpy as np

from ....fock.expansion import Expansion
from ....fock.ladder import Coordinates
from ....fock.states import Modes, states_of
from ....frames.whitening import StretchedWhitening, Whitening, in_cheapest_whitening
from ....lchs import magnus
from ....models.numbering import Consecutive
from ....numerics.arrays import Array, common, plain
from ...algorithms.plan import Overlap, Product
from ...gates.template import State
from ..kept import KeptProduct, Sample, exponents_of, probe_of, probe_state, states_in
from .block_encodings import Coupling
from .bounds import Sizes, used_levels
from .evolution import Factor, WeightedProduct, WeightedTerms
from .generators import TermSum, WhitenedTerms
from .registers import Registers
from .states import ListedState, listed_state
from .terms import Dense, ListedTerm, Term

if TYPE_CHECKING:
    from ....fock.adjoint import Adjoint

# A table's limit is this many times its norm.
_ROOM = 1.2
# The shift exceeds its bound by this much in all, so that no level lies at the end of the grid.
_MARGIN = 0.1


class _Limited(NamedTuple):
    """Traced values, and the limit on the norm of a row of their table."""

    values: Array
    limit: float


class _TracedTerm(Term):
    """A listed term whose values are a ``_Limited``. It has a gate for every entry, even of 0."""

    is_traced = True

    def __init__(self, term: ListedTerm) -> None:
        self._term, self.size = term, term.size
        self.creators, self.annihilators = term.creators, term.annihilators

    def norm(self, values: Any) -> float:
        return self._term.norm(plain(values.values))

    def alpha(self, values: Any) -> float:
        return float(values.limit * self._term.pattern_norm)

    def coupling(self, values: Any) -> tuple[Coupling, float]:
        return self._term.traced_coupling(*values), 1.0


class _Tables(TermSum):
    """Splits an exponent that is a decay of 0, and then each term with its two tables."""

    terms = ()

    def __call__(self, time: float) -> np.ndarray:
        raise NotImplementedError

    def split(self, vector: Any) -> Iterator[Any]:
        return iter(vector[1:])


class _Probe(TermSum):
    def __init__(self, own: WhitenedTerms, nudged: WhitenedTerms, time: float) -> None:
        self.frame, self.terms, self.edges = nudged.frame, own.terms, own.edges
        self._vector = probe_of(own, nudged, time)

    def __call__(self, time: float) -> np.ndarray:
        return self._vector(time)


class TracedState(State):
    """``Σ amplitudes[n] |states[n]⟩``, with a gate for every amplitude."""

    def __init__(self, slots: Registers, states: list[Modes], amplitudes: Array) -> None:
        builder, norm = listed_state(self, slots, states, amplitudes)
        self._finish(builder, None, norm)


def priced_terms(expansion: Expansion, time: float, searches: bool) -> WeightedTerms:
    """The generator from tables, in any frame, under its cheapest whitening."""
    terms, particles = _terms(expansion), expansion.truncation.particles
    modes = states_of(expansion.basis, np.arange(expansion.problem.sde.size))

    def weighted(axes: Whitening) -> WeightedTerms:
        right, left = (
            ListedState(modes, each, particles) for each in states_in(expansion, axes, time)
        )
        return WeightedTerms(terms.along(axes), (right, left), time)

    return in_cheapest_whitening(expansion.frame, time, weighted, searches)


def _terms(expansion: Expansion, counts: frozenset[tuple[int, int]] = frozenset()) -> WhitenedTerms:
    numbering = Consecutive(expansion.problem.sde.size)
    terms = WhitenedTerms(expansion.frame, expansion.truncation.particles, numbering, counts)
    terms.is_soft = expansion.soft is not None
    return terms


class KeptSlots(KeptProduct):
    """For the time of ``priced``. The steps may add ``allowed`` to the value."""

    def __init__(
        self, priced: WeightedTerms, expansion: Expansion, nudged: Expansion, allowed: float
    ) -> None:
        assert isinstance(priced.generator, WhitenedTerms)
        self.axes, time = StretchedWhitening(priced.generator.axes, 1.0), priced.time
        self._counts = priced.generator.counts | _terms(nudged).counts
        own, other = (_terms(each, self._counts).along(self.axes) for each in (expansion, nudged))
        self._modes = states_of(expansion.basis, np.arange(expansion.problem.sde.size))
        self._levels = np.array([*map(len, self._modes)])
        pairs = (states_in(each, self.axes, time) for each in (expansion, nudged))
        right, left = (self._listed(each) for each in map(probe_state, *pairs))
        probe = WeightedTerms(_Probe(own, other, time), (right, left), time)
        self._weights, self._own = probe.weights, own
        self._truncation = expansion.truncation
        allowed /= math.exp(probe.amplification)
        edges = np.append([start for start, *_ in probe.steps(allowed).steps()], time)
        # The probe's steps are divided further, if the system itself asks for that.
        steps = magnus.schedule(own, self._norms, edges, allowed).steps()
        self.edges = np.append([start for start, *_ in steps], time)
        norms = (self._row_norms(exponents_of(each, self.edges)) for each in (own, probe.generator))
        # A term that passes through 0 does so at another time once the numbers move.
        limits = _ROOM * np.maximum(*norms)
        self._limits = np.maximum(limits, 0.2 * limits.max(axis=0))

    def sample(self, expansion: Expansion, time: float) -> Sample | None:
        axes, edges = self._axes(time), self._edges(time)
        if (generator := _terms(expansion, self._counts).along(axes)).counts != self._counts:
            return None
        if generator.is_soft != self._own.is_soft:
            return None
        exponents, states = exponents_of(generator, edges), states_in(expansion, axes, time)
        needed = used_levels(Sizes(generator, exponents), *(self._listed(s).norms for s in states))
        is_over = self._row_norms(exponents) > self._limits * (1 - 1e-3)
        if not needed.any() or is_over.any() or not self._weights[needed].all():
            return None
        error = float(magnus.errors_by_norms(generator, self._norms, edges).sum())
        return Sample(exponents, *states, error)

    def product(self, sample: Sample) -> Product:
        slots = Registers.of(self._truncation, self._own.numbering, sample.softness)
        kept = np.flatnonzero(self._weights[self._levels])
        _, weights, right, left = common(self._weights[self._levels[kept]], *sample[1:3])
        readout, observable = (
            TracedState(slots, [self._modes[n] for n in kept], amplitudes)
            for amplitudes in (left[kept] / weights, right[kept] * weights)
        )
        low, top, _ = Sizes(self._own, plain(sample.exponents)).bounds(self._weights)
        growth = float(top.sum()) + _MARGIN
        scale = float(plain(readout.alpha * observable.alpha)) * math.exp(min(growth, 600))
        factors = [
            Factor(self._tables(*each)) for each in zip(sample.exponents, self._limits, strict=True)
        ]
        evolution = WeightedProduct(slots, _Tables(), factors, self._weights).evolution(growth)
        spread = float(np.sum(top - low)) + 2 * _MARGIN
        overlap = Overlap(readout, evolution, observable)
        return Product(overlap, scale, spread, time_step=scale * sample.error)

    def _tables(self, exponent: Array, limits: np.ndarray) -> Any:
        """The exponent as ``_Tables`` splits it."""
        terms = zip(self._own.split(exponent), limits.tolist(), strict=True)
        return [0.0] + [
            (_TracedTerm(cast(ListedTerm, term)), *map(_Limited, sides, own))
            for (term, *sides), own in terms
        ]

    def _listed(self, amplitudes: np.ndarray) -> ListedState:
        return ListedState(self._modes, amplitudes, int(self._levels.max()))

    def _norms(self, exponent: np.ndarray) -> magnus.BlockNorms:
        return Sizes(self._own, [exponent]).by_levels(self._weights)

    def _row_norms(self, exponents: np.ndarray) -> np.ndarray:
        """For each exponent, term and side."""
        return np.array(
            [
                [[cast(ListedTerm, term).row_norm(v) for v in sides] for term, *sides in split]
                for split in map(self._own.split, exponents)
            ]
        )

    def _add_generator(
        self, adjoint: "Adjoint", times: np.ndarray, cotangents: np.ndarray, whitenings: np.ndarray
    ) -> None:
        dense = Dense(adjoint.terms.shapes, len(whitenings[0]))
        operators = zip(*adjoint.operators(times, whitenings), cotangents, strict=True)
        pulled = [
            dense.pullback(weights, Coordinates(*coordinates), self._own.tensors_of(cotangent))
            for weights, *coordinates, cotangent in operators
        ]
        of_weights, of_lowering = map(np.array, zip(*pulled, strict=True))
        adjoint.add_operators(times, of_weights, of_lowering, whitenings)
