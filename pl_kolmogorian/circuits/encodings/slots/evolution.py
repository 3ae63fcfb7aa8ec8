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
from ....numerics.arrays import Array, is_traced, plain
from ...algorithms.block_encoding import Generator
from ...algorithms.qubitized import Exponent, Qubitized
from ...oracles.tables import TermTable
from .block_encodings import Branch, Damping, blank_factors, reflection, slot_factor
from .bounds import Sizes, level_weights, transitions
from .generators import TermSum, WhitenedTerms
from .registers import Registers
from .spectra import TermMatrix
from .states import LevelState
from .terms import ListedTerm, QueriedTerm, Term, summed

# Two ways to encode a term cost the same if their normalisations are this close, relatively.
_TIE = 1e-9
# An angle has no derivative at a cosine of 1, so traced nodes reach this many times as far, and at
# least as far as the second number.
_ROOM, _LEAST_REACH = 1.02, 0.03
# To compare axes: a step takes as many queries as this much of ∫ ‖K‖, at about this error.
_DEPTH_OF_A_STEP, _USUAL_ERROR, _LOOKS = 5.0, 1e-3, 4
# The same for a step that was chosen by doubling, in units of the encodings' α. And the node at
# which that α is taken.
_ALPHA_OF_A_STEP, _USUAL_NODE = 16.0, 4.0
# With more states than this, the search for the weights goes by the bounds alone.
_FEW_STATES = 64
# More steps than this are chosen from norms, which need not look at each.
_MOST_DOUBLED = 200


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
        reach = float(max(plain(nodes), key=abs))
        if is_traced(nodes):
            reach = max(_ROOM * abs(reach), _LEAST_REACH)
        terms = product.generator.split(exponent)
        parts = [part for term in terms for part in _parts(*term, product.weights, reach)]
        oracle = product.generator.damping
        rates = None if oracle is None else Damping(oracle)
        damping = np.zeros(len(nodes)) if rates is None else nodes * exponent[0] * product.centre
        builder, alpha = reflection(product.slots, rates, damping, parts, nodes / (reach or 1.0))
        self._finish(builder, alpha=alpha)


def _parts(
    term: Term, up: np.ndarray, down: np.ndarray, weights: np.ndarray, reach: float
) -> Iterator[Branch]:
    """One term's branches: ``U`` and ``D``, or their sum and difference if that is cheaper."""
    r, s, count = term.creators, term.annihilators, len(weights) - 1
    raising, lowering = _tables(term, weights, reach)
    factor, roots = slot_factor(count, r, s), blank_factors(count - r, r - s)

    def shares(pairs: list[tuple[np.ndarray, np.ndarray]]) -> list[float]:
        return [factor * term.alpha(v) * np.abs(c / roots).max() for v, c in pairs]

    # Within a level, D is the adjoint of U.
    options = [[(up, 2 * raising)] if r == s else [(up, raising), (down, lowering)]]
    if not term.is_traced:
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
            yield Branch(coupling, share, scale)


def _tables(term: Term, weights: np.ndarray, node: float) -> tuple[np.ndarray, np.ndarray]:
    """What multiplies ``U`` and what multiplies ``D`` at a node, by the number of blanks."""
    count = len(weights) - 1
    ratios = np.zeros(count - term.creators + 1)
    for _, n, _, ratio in transitions(term, weights):
        ratios[count - n] = ratio
    z = (1j - node) / 2
    return z * ratios, z.conjugate() / np.where(ratios, ratios, np.inf)


class _Normalisations:
    """The sum of the ``α`` that ``TermsGenerator`` has for some exponents, under any weights."""

    def __init__(self, generator: TermSum, exponents: Sequence[np.ndarray], count: int) -> None:
        decay = sum(abs(each[0]) for each in exponents)
        self._damping = decay * _USUAL_NODE * count * generator.rates[1] / 2
        alphas = np.zeros((len(generator.terms), 4))
        for exponent in exponents:
            for row, (term, up, down) in zip(alphas, generator.split(exponent), strict=True):
                row += [term.alpha(v) for v in (up, down, summed(up, down), summed(up, -down))]
        self._terms = list(zip(generator.terms, alphas, strict=True))

    def __call__(self, weights: np.ndarray) -> float:
        total, count = self._damping, len(weights) - 1
        for term, alphas in self._terms:
            r, s = term.creators, term.annihilators
            raising, lowering = _tables(term, weights, _USUAL_NODE)
            tables = np.array([raising, lowering, raising + lowering, raising - lowering])
            shares = alphas * np.abs(tables / blank_factors(count - r, r - s)).max(axis=1)
            total += slot_factor(count, r, s) * min(shares[:2].sum(), shares[2:].sum() / 2)
        return float(total)


def pruned(
    generator: TermSum, factors: Sequence[Factor], weights: np.ndarray, allowed: float
) -> tuple[list[Factor], float]:
    """The exponents less their smallest products, and the norm that they lose: ``allowed`` at most.

    A product's coefficients in ``U`` and ``D`` go together, so what cancelled still does.
    """
    # For each value, the norm of its product under the weights, and its partner's place.
    norms, partners = [0.0], [0]
    for term in generator.terms:
        assert isinstance(term, ListedTerm)
        joined = [(ladder * r, ladder / r) for *_, ladder, r in transitions(term, weights)]
        norms += np.repeat(np.max([(0.0, 0.0), *joined], axis=0), term.size).tolist()
        partners += (len(partners) + np.roll(np.arange(2 * term.size), term.size)).tolist()
    share, kept, lost = allowed / sum(each.copies for each in factors), [], 0.0
    for exponent, copies in factors:
        own = np.abs(exponent) * norms
        pairs, limit = own + own[partners], share
        while own[pairs < limit].sum() > share:
            limit /= 2
        is_dropped = pairs < limit
        is_dropped[0] = False
        kept.append(Factor(np.where(is_dropped, 0.0, exponent), copies))
        lost += copies * float(own[is_dropped].sum())
    return kept, lost


def rough_pieces(generator: TermSum, time: float) -> list[np.ndarray]:
    """A few pieces of ``∫ generator``, before any step is chosen."""
    if time and not generator.is_constant:
        return pieces_of(generator, generator.edges, generator.frame)
    return [time * generator(0.0)]


class WeightedTerms:
    """``v = closure + ⟨readout| T exp ∫ K |observable⟩`` at one time, with its level weights.

    The attributes are those of ``Priced``.

    Args:
        matrix: if given, the shifts come from its eigenvalues, and the steps from doubling them.
    """

    matrix: TermMatrix | None = None

    def __init__(
        self,
        generator: TermSum,
        states: tuple[LevelState, LevelState],
        time: float,
        matrix: TermMatrix | None = None,
    ) -> None:
        self.generator, self.time, (self.observable, self.readout) = generator, time, states
        self.matrix, self._pieces = matrix, rough_pieces(generator, time)
        norms = self.observable.norms, self.readout.norms
        self._weigh(*norms)
        is_correlation = generator.frame.problem.earlier is not None
        self.deviation = math.prod(math.hypot(*each) for each in norms[: 1 + is_correlation])
        if isinstance(generator, WhitenedTerms) and time and self.weights.any():
            edges, allowed = thinned(generator.edges, _LOOKS), _USUAL_ERROR
            if matrix is None:
                self.depth += _DEPTH_OF_A_STEP * rough_count(generator, self._norms, edges, allowed)
            else:
                count = magnus.rough_count_by_doubling(self._matrix_at, edges, allowed)
                self.depth += _ALPHA_OF_A_STEP * count

    def _weigh(self, observable: np.ndarray, readout: np.ndarray) -> None:
        pieces, matrix = self._pieces, self.matrix
        sizes = Sizes(self.generator, pieces)
        if matrix is None:
            found = level_weights(sizes, observable, readout, sizes.figures)
            self.weights, self.amplification, self.depth = found
            return
        matrices = np.array([matrix(piece) for piece in pieces])
        alphas = _Normalisations(self.generator, pieces, len(observable) - 1)

        def figures(weights: np.ndarray) -> tuple[float, float]:
            growth = float(matrix.extremes(matrices, weights)[1].sum())
            return growth, alphas(weights) + _ALPHA_OF_A_STEP / 2

        measure = figures if len(matrix.levels) <= _FEW_STATES else sizes.figures
        found = level_weights(sizes, observable, readout, measure)
        self.weights, self.amplification, self.depth = found
        if measure is not figures and self.weights.any():
            growth, self.depth = figures(self.weights)
            self.amplification += growth - measure(self.weights)[0]

    @property
    def slack(self) -> float:
        """What the bounds from norms would add to the growth, under these weights."""
        bound, _ = Sizes(self.generator, self._pieces).figures(self.weights)
        return bound - float(self.extremes(self._pieces)[1].sum())

    def extremes(self, exponents: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """Bounds on the spectrum of each one's symmetric part, under the weights."""
        if (matrix := self.matrix) is None:
            return Sizes(self.generator, exponents).bounds(self.weights)[:2]
        low, top = np.transpose([matrix.extremes(matrix(g), self.weights) for g in exponents])
        return low, top

    def steps(self, allowed: float) -> Schedule:
        """``allowed`` is relative to the growth."""
        generator = self.generator
        if generator.is_constant or not self.time:
            return Schedule(np.array([0.0, self.time]), [1], 0.0)
        coefficients, end = generator.frame.problem.sde.time_coefficients, generator.frame.end
        first = magnus.first_edges(self.time, coefficients.rate(end))
        doubled = None
        if self.matrix is not None and len(first) <= _MOST_DOUBLED:
            breaks = coefficients.breaks(end).tolist()
            found = magnus.steps(
                self._matrix_at, first, allowed, is_relative=True, most=_MOST_DOUBLED, breaks=breaks
            )
            if found.error <= allowed:
                doubled = Schedule(np.array(found.edges), [1] * (len(found.edges) - 1), found.error)
        if doubled and len(first) == 2:
            return doubled
        # Doubling keeps all the steps that a pulse makes it start from, and norms may need fewer.
        stops = coefficients.stops(end)
        edges = np.unique([0.0, *stops[stops < self.time], self.time])
        by_norms = schedule(generator, self._norms, edges, allowed)
        return min(doubled or by_norms, by_norms, key=lambda each: sum(each.counts))

    def _matrix_at(self, time: float) -> np.ndarray:
        assert self.matrix is not None
        return self.matrix.weighted(self.matrix(self.generator(time)), self.weights)

    def _norms(self, exponent: np.ndarray) -> magnus.BlockNorms:
        return Sizes(self.generator, [exponent]).by_levels(self.weights)

    def factors(self, steps: Schedule, sampled: bool) -> list[Factor]:
        if self.generator.is_constant or not self.time:
            return [Factor(self.time * self.generator(0.0))]
        return [
            Factor(exponent, copies)
            for start, length, copies in steps.steps(sampled)
            for exponent in magnus.step_of(self.generator, start, length)
        ]
