"""LCHS over a product of exponents, each a sum of terms on the slots.

At the node ``κ``, the exponent ``G`` with the shift ``ω`` becomes the Hamiltonian
``κ (ω - sym G) + i antisym G``. Under level weights of the ratio ``ρ``, a family adds
``z ρ U + z* D / ρ`` to it, with ``z = (i - κ) / 2``, and the adjoint of that.
"""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ...algorithms.lchs import Exponent, Qubitized
from ...gates.template import Generator
from ...oracles.term_table import TermTable
from .bounds import transitions
from .encodings import reflection
from .generators import Ordered
from .parts import Part, Rates, blank_factors, slot_factor
from .registers import Registers
from .tensors import summed
from .terms import Family, Queried

# Two ways to encode a family cost the same if their normalisations are this close, relatively.
_TIE = 1e-9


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
    generator: Ordered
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
            for family, up, down in self.generator.split(exponent):
                ratios = [ratio for *_, ratio in transitions(family, self.weights)]
                if ratios and (error := max(map(family.rounding, (up, down)))):
                    # Raising and lowering start from different contents, so they do not add.
                    factor = slot_factor(self.slots.count, family.creators, family.annihilators)
                    total += copies * factor * error * max(max(ratios), 1 / min(ratios))
        return total

    def evolution(self, growth: float) -> Qubitized:
        """``growth`` is ``Σ ω_j``."""
        names: dict[type, str] = {
            TermTable: "tables of terms",
            type(self.generator.damping): "Val_λ",
        }
        for family in self.generator.families:
            if isinstance(family, Queried):
                names[type(family.oracles.drift_values)] = "Val_c"
                names[type(family.oracles.drift_positions)] = "Pos_c"
        # The latest exponent is the first to act on the observable.
        exponents = [Exponent(partial(TermsGenerator, self, g), n) for g, n in self.factors[::-1]]
        shift = growth + self.centre * sum(n * exponent[0] for exponent, n in self.factors)
        return Qubitized(exponents, growth, shift, names)


class TermsGenerator(Generator):
    """Encodes one exponent's Hamiltonian at each of ``nodes``, less a multiple of the identity."""

    def __init__(self, product: WeightedProduct, exponent: np.ndarray, nodes: np.ndarray) -> None:
        families = product.generator.split(exponent)
        parts = [part for term in families for part in _parts(*term, product.weights, nodes)]
        oracle = product.generator.damping
        rates = None if oracle is None else Rates(oracle)
        damping = nodes * exponent[0] * product.centre
        builder, alpha = reflection(product.slots, rates, damping, parts)
        self._finish(builder, alpha=alpha)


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
    least = min(sum(shares(option)) for option in (apart, mixed))
    cheapest = [each for each in (apart, mixed) if sum(shares(each)) <= least * (1 + _TIE)]
    # Each branch queries the oracles once more.
    pairs = min(cheapest, key=lambda option: np.count_nonzero(shares(option)))
    for (values, table), share in zip(pairs, shares(pairs), strict=True):
        if share:
            coupling, multiple = family.coupling(values)
            scale = -1j * table * (factor * coupling.alpha * multiple / share)
            yield Part(coupling, share, scale if np.diff(scale, axis=0).any() else scale[:1])
