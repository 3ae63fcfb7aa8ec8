"""LCHS over a product of exponents, each a sum of terms on the slots.

At the node ``κ``, the exponent ``G`` with the shift ``ω`` becomes the Hamiltonian
``κ (ω - sym G) + i antisym G``. Under level weights of the ratio ``ρ``, a family adds
``z ρ U + z* D / ρ`` to it, with ``z = (i - κ) / 2``, and the adjoint of that.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...lchs.sketch import Sketch
from ..costs.tally import Counted, Price, Tally
from ..layout import Generator, Terms
from ..lchs import combination, count_folded_combination
from ..simulation import Walked
from ..slots.encodings import reflection
from ..slots.parts import Part, Rates, blank_factors, slot_factor
from ..slots.registers import Registers
from ..template import Template
from ..walk import count_controlled_walk
from .bounds import transitions
from .families import Family, Queried
from .generators import Ordered
from .tables import TermTable
from .tensors import summed

# A grid that is only sketched is counted from two with this many nodes, and twice as many.
_SAMPLE = 8


class Factor(NamedTuple):
    """An exponent's vector, and how many of the product's exponents it stands for in a count."""

    exponent: np.ndarray
    copies: int = 1


class Product(NamedTuple):
    """``Π exp(W G_j W⁻¹)``, with the earliest first.

    Attributes:
        weights: ``W`` on each level. A level whose weight is 0 is left out.
        growth: ``Σ ω_j``.
    """

    slots: Registers
    generator: Ordered
    factors: Sequence[Factor]
    weights: np.ndarray
    growth: float

    @property
    def centre(self) -> float:
        """Half of the most that the rates can add up to on the slots."""
        oracle = self.generator.damping
        return 0.0 if oracle is None else self.slots.count * float(oracle.alpha) / 2

    @property
    def shift(self) -> float:
        """What the generators leave out of each Hamiltonian, together and over ``κ``."""
        return self.growth + self.centre * sum(n * exponent[0] for exponent, n in self.factors)


class TermsGenerator(Generator):
    """Encodes one exponent's Hamiltonian at each of ``nodes``, less a multiple of the identity."""

    def __init__(self, product: Product, exponent: np.ndarray, nodes: np.ndarray) -> None:
        families = product.generator.split(exponent)
        parts = [part for term in families for part in _parts(*term, product.weights, nodes)]
        oracle = product.generator.damping
        rates = None if oracle is None else Rates(oracle)
        damping = nodes * exponent[0] * product.centre
        builder, alpha = reflection(product.slots, rates, damping, parts)
        self._finish(builder, alpha=alpha)


class TermsLCHS(Template):
    """Encodes the product, within ``exp(growth)`` times the grid's bound, plus ``error``."""

    def __init__(self, product: Product, grid: Terms, tolerance: float) -> None:
        # The latest exponent is the first to act on the observable.
        generators = [TermsGenerator(product, g, grid.nodes) for g, _ in product.factors[::-1]]
        phases = -product.shift * grid.nodes
        builder, total, alpha, error = combination(generators, grid.weights, phases, tolerance)
        scale = total * math.exp(product.growth)
        self._finish(builder, None, scale * alpha, scale * error)


def count_folded_product(product: Product, grid: Terms | Sketch, tolerance: float) -> Counted:
    """``TermsLCHS`` as a Hadamard test applies it. ``alpha`` leaves out ``exp(growth)``."""
    walks = [_walked(product, factor, grid) for factor in product.factors[::-1]]
    return count_folded_combination(walks, grid, -product.shift, tolerance)


def rounding(product: Product) -> float:
    """A bound on the norm of what rounding in the oracles adds to all the exponents."""
    total = 0.0
    for exponent, copies in product.factors:
        for family, up, down in product.generator.split(exponent):
            ratios = [ratio for *_, ratio in transitions(family, product.weights)]
            if ratios and (error := max(map(family.rounding, (up, down)))):
                # Raising and lowering start from different slots' contents, so they do not add.
                factor = slot_factor(product.slots.count, family.creators, family.annihilators)
                total += copies * factor * error * max(max(ratios), 1 / min(ratios))
    return total


def _parts(
    family: Family, up: np.ndarray, down: np.ndarray, weights: np.ndarray, nodes: np.ndarray
) -> Iterator[Part]:
    """One family's branches: ``U`` and ``D``, or their sum and difference if that is cheaper."""
    r, s, count = family.creators, family.annihilators, len(weights) - 1
    raising, lowering = np.zeros((2, len(nodes), count - r + 1), dtype=complex)
    z = (1j - nodes) / 2
    for _, n, _, ratio in transitions(family, weights):
        raising[:, count - n], lowering[:, count - n] = z * ratio, z.conj() / ratio
    factor, roots = slot_factor(count, r, s), blank_factors(count - r, r - s)

    def shares(pairs: list[tuple[np.ndarray, np.ndarray]]) -> list[float]:
        return [factor * family.alpha(values) * np.abs(c / roots).max() for values, c in pairs]

    mixed = [(summed(up, sign * down), (raising + sign * lowering) / 2) for sign in (1, -1)]
    # Within a level, D is the adjoint of U.
    apart = [(up, 2 * raising)] if r == s else [(up, raising), (down, lowering)]
    pairs = min(apart, mixed, key=lambda option: sum(shares(option)))
    for (values, table), share in zip(pairs, shares(pairs), strict=True):
        if share:
            coupling, multiple = family.coupling(values)
            scale = -1j * table * (factor * coupling.alpha * multiple / share)
            yield Part(coupling, share, scale if np.diff(scale, axis=0).any() else scale[:1])


def _walked(product: Product, factor: Factor, grid: Terms | Sketch) -> Walked:
    def walked(nodes: np.ndarray) -> Walked:
        op = TermsGenerator(product, factor.exponent, nodes)
        walk = count_controlled_walk(op, _oracles(product.generator))
        return Walked(walk, len(op.wires), float(op.alpha), factor.copies)

    if not isinstance(grid, Sketch):
        return walked(grid.nodes)
    few, more = (walked(np.linspace(0.5, 1, n) * grid.reach) for n in (_SAMPLE, 2 * _SAMPLE))
    bits = max((grid.nodes - 1).bit_length() - _SAMPLE.bit_length(), 0)
    before, after = few.walk.total, more.walk.total
    each = Price(after[0] - before[0], after[1] - before[1], 0, after.work_qubits + bits)
    walk = more.walk + max(grid.nodes // _SAMPLE - 2, 0) * Tally.of(each).named("encoding")
    return more._replace(walk=walk, width=more.width + bits)


def _oracles(generator: Ordered) -> dict[type, str]:
    names: dict[type, str] = {TermTable: "tables of terms", type(generator.damping): "Val_λ"}
    for family in generator.families:
        if isinstance(family, Queried):
            names[type(family.oracles.drift_values)] = "Val_c"
            names[type(family.oracles.drift_positions)] = "Pos_c"
    return names
