"""A generator's level weights and time steps, and each exponent as a sum of terms on the slots.

At the node ``κ``, the exponent ``G`` with the shift ``ω`` becomes the Hamiltonian
``κ (ω - sym G) + i antisym G``. Under level weights of the ratio ``ρ``, a term adds
``z ρ U + z* D / ρ`` to it, with ``z = (i - κ) / 2``, and the adjoint of that.
"""

import math
from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ....frames.whitening import pieces_of, thinned
from ....lchs import magnus
from ....lchs.magnus import Schedule, rough_count, schedule
from ....numerics.arrays import Array, common, is_traced, plain
from ...algorithms.block_encoding import Generator
from ...algorithms.lchs import Exponent, Qubitized
from ...oracles.tables import TermTable
from .block_encodings import Branch, Damping, blank_factors, reflection, slot_factor
from .bounds import Sizes, level_weights, transitions
from .generators import TermSum, WhitenedTerms
from .registers import Registers
from .states import LevelState
from .terms import QueriedTerm, Term, summed

# Two ways to encode a term cost the same if their normalisations are this close, relatively.
_TIE = 1e-9
# An angle has no derivative at full amplitude, so a branch with traced nodes is this much larger.
_ROOM = 1.02
# To compare axes: a step takes as many queries as this much of ∫ ‖K‖, at about this error.
_DEPTH_OF_A_STEP, _USUAL_ERROR, _LOOKS = 5.0, 1e-3, 4


class Factor(NamedTuple):
    """An exponent's vector, and how many of the product's exponents it stands for in a count."""

    exponent: np.ndarray
    copies: int = 1


class WeightedProduct(NamedTuple):
    """``Π exp(W G_j W⁻¹)``, with the earliest first.

    Attributes:
        weights: ``W`` on each level. A level whose weight is 0 is left out.
    """

    slots: Registers
    generator: TermSum
    factors: Sequence[Factor]
    weights: np.ndarray

    @property
    def centre(self) -> float:
        """Half of the most that the rates can add up to on the slots."""
        oracle = self.generator.damping
        return 0.0 if oracle is None else self.slots.count * float(oracle.alpha) / 2

    @property
    def rounding(self) -> float:
        """A bound on the norm of what rounding in the oracles adds to all the exponents."""
        total = 0.0
        for exponent, copies in self.factors:
            for term, up, down in self.generator.split(exponent):
                ratios = [ratio for *_, ratio in transitions(term, self.weights)]
                if ratios and (error := max(map(term.rounding, (up, down)))):
                    # Raising and lowering start from different contents, so they do not add.
                    factor = slot_factor(self.slots.count, term.creators, term.annihilators)
                    total += copies * factor * error * max(max(ratios), 1 / min(ratios))
        return total

    def evolution(self, growth: float) -> Qubitized:
        """``growth`` is ``Σ ω_j``."""
        names: dict[type, str] = {
            TermTable: "tables of terms",
            type(self.generator.damping): "Val_λ",
        }
        for term in self.generator.terms:
            if isinstance(term, QueriedTerm):
                names[type(term.oracles.drift_values)] = "Val_c"
                names[type(term.oracles.drift_positions)] = "Pos_c"
        # The latest exponent is the first to act on the observable.
        exponents = [Exponent(partial(TermsGenerator, self, g), n) for g, n in self.factors[::-1]]
        shift = growth + self.centre * sum(n * exponent[0] for exponent, n in self.factors)
        return Qubitized(exponents, growth, shift, names)


class TermsGenerator(Generator):
    """Encodes one exponent's Hamiltonian at each of ``nodes``, less a multiple of the identity."""

    def __init__(self, product: WeightedProduct, exponent: np.ndarray, nodes: Array) -> None:
        terms = product.generator.split(exponent)
        parts = [part for term in terms for part in _parts(*term, product.weights, nodes)]
        oracle = product.generator.damping
        rates = None if oracle is None else Damping(oracle)
        damping = np.zeros(len(nodes)) if rates is None else nodes * exponent[0] * product.centre
        builder, alpha = reflection(product.slots, rates, damping, parts)
        self._finish(builder, alpha=alpha)


def _parts(
    term: Term, up: np.ndarray, down: np.ndarray, weights: np.ndarray, nodes: Array
) -> Iterator[Branch]:
    """One term's branches: ``U`` and ``D``, or their sum and difference if that is cheaper."""
    r, s, count = term.creators, term.annihilators, len(weights) - 1
    ratios = np.zeros(count - r + 1)
    for _, n, _, ratio in transitions(term, weights):
        ratios[count - n] = ratio
    _, nodes, ratios, divisors = common(nodes, ratios, np.where(ratios, ratios, np.inf))
    z, room = (1j - nodes[:, None]) / 2, _ROOM if is_traced(nodes) else 1.0
    raising, lowering = z * ratios, z.conj() / divisors
    factor, roots = slot_factor(count, r, s), blank_factors(count - r, r - s)

    def shares(pairs: list[tuple[np.ndarray, Array]]) -> list[float]:
        return [room * factor * term.alpha(v) * np.abs(plain(c) / roots).max() for v, c in pairs]

    # Within a level, D is the adjoint of U.
    options = [[(up, 2 * raising)] if r == s else [(up, raising), (down, lowering)]]
    if not (term.is_traced or is_traced(nodes)):
        mixed = [(summed(up, sign * down), (raising + sign * lowering) / 2) for sign in (1, -1)]
        options.append(mixed)
    least = min(sum(shares(option)) for option in options)
    cheapest = [each for each in options if sum(shares(each)) <= least * (1 + _TIE)]
    # Each branch queries the oracles once more.
    pairs = min(cheapest, key=lambda option: np.count_nonzero(shares(option)))
    for (values, table), share in zip(pairs, shares(pairs), strict=True):
        if share:
            coupling, multiple = term.coupling(values)
            scale = -1j * table * (factor * coupling.alpha * multiple / share)
            differs = is_traced(scale) or np.diff(scale, axis=0).any()
            yield Branch(coupling, share, scale if differs else scale[:1])


def shifted_norms(
    generator: TermSum, exponent: np.ndarray, weights: np.ndarray
) -> tuple[float, float]:
    """Bounds on an exponent's norm, and on its least distance from a multiple of the identity."""
    (low,), (top,), (turning,) = Sizes(generator, [exponent]).bounds(weights)
    return max(top, -low) + turning, (top - low) / 2 + turning


def rough_sizes(generator: TermSum, time: float) -> Sizes:
    """Those of a few pieces of ``∫ generator``, before any step is chosen."""
    if time and not generator.is_constant:
        return Sizes(generator, pieces_of(generator, generator.edges, generator.frame))
    return Sizes(generator, [time * generator(0.0)])


class WeightedTerms:
    """``v = closure + ⟨readout| T exp ∫ K |observable⟩`` at one time, with its level weights.

    The attributes are those of ``frames.cheapest.Priced``.
    """

    def __init__(
        self, generator: TermSum, states: tuple[LevelState, LevelState], time: float
    ) -> None:
        self.generator, self.time, (self.observable, self.readout) = generator, time, states
        norms = self.observable.norms, self.readout.norms
        self.weights, self.amplification, self.depth = level_weights(
            rough_sizes(generator, time), *norms
        )
        is_correlation = generator.frame.problem.earlier is not None
        self.deviation = math.prod(math.hypot(*each) for each in norms[: 1 + is_correlation])
        if isinstance(generator, WhitenedTerms) and time and self.weights.any():
            edges, allowed = thinned(generator.edges, _LOOKS), _USUAL_ERROR
            self.depth += _DEPTH_OF_A_STEP * rough_count(generator, self._norms, edges, allowed)

    def steps(self, allowed: float) -> Schedule:
        generator = self.generator
        if generator.is_constant or not self.time:
            return Schedule(np.array([0.0, self.time]), [1], 0.0)
        stops = generator.frame.problem.sde.time_coefficients.stops(generator.frame.end)
        edges = np.unique([0.0, *stops[stops < self.time], self.time])
        return schedule(generator, self._norms, edges, allowed)

    def _norms(self, exponent: np.ndarray) -> tuple[float, float]:
        return shifted_norms(self.generator, exponent, self.weights)

    def factors(self, steps: Schedule, sampled: bool) -> list[Factor]:
        if self.generator.is_constant or not self.time:
            return [Factor(self.time * self.generator(0.0))]
        return [
            Factor(exponent, copies)
            for start, length, copies in steps.steps(sampled)
            for exponent in magnus.step_of(self.generator, start, length)
        ]
