"""An equation's generator in a frame, as one vector of numbers at each time.

    K = -decay Σ rates_i a_i† a_i + Σ over terms of (U + Dᵀ)

``U`` and ``D`` are both of their term's shape, so ``U`` raises and ``Dᵀ`` lowers. The vector
holds ``decay``, and then the values of each ``U`` and ``D``.
"""

import abc
import copy
import math
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property

import numpy as np
from pennylane.operation import Operator

from ....fock.ladder import Coordinates
from ....frames.centred import Centred, Expanding
from ....frames.frame import Frame
from ....frames.terms import TermShape, undamped_terms
from ....frames.whitening import Whitening
from ....models.numbering import Consecutive, Numbering
from ....problem.sde import QuadraticSDE
from ...oracles.arithmetic.oracles import EqualDamping
from ...oracles.equation import Oracles
from ...oracles.tables import DampingRotation, table_numbering
from .terms import Counts, Dense, QueriedTerm, Sorter, Term, by_counts, summed

# Times that are as dense as the expanding frame's change.
_LOOKS = 64


class TermSum(abc.ABC):
    """Gives that vector at any time.

    Attributes:
        rates: the least and the largest.
        edges: times between which the generator changes little.
        is_soft: whether a soft cutoff will stand on both sides of it.
    """

    frame: Frame
    numbering: Numbering
    terms: Sequence[Term]
    edges: np.ndarray
    rates = (0.0, 0.0)
    is_constant = is_soft = False

    @abc.abstractmethod
    def __call__(self, time: float) -> np.ndarray: ...

    @property
    def damping(self) -> Operator | None:
        """``Val_λ`` as a rotation, for the ``rates``."""
        return None

    def split(self, vector: np.ndarray) -> Iterator[tuple[Term, np.ndarray, np.ndarray]]:
        """Each term, with its ``U`` and its ``D``."""
        start = 1
        for term in self.terms:
            up, down = vector[start : start + 2 * term.size].reshape(2, -1)
            yield term, up, down
            start += 2 * term.size


class WhitenedTerms(TermSum):
    """Any frame, from tables. Its axes mix the variables, so a term of degree ``d`` has ``N^d``.

    Args:
        numbering: in place of the one that suits tables of constants.
        counts: orders ``(r, s)`` that get a term even if the equation has none.
    """

    axes: Whitening

    def __init__(
        self,
        frame: Frame,
        particles: int,
        numbering: Numbering | None = None,
        counts: Iterable[Counts] = (),
    ) -> None:
        size = frame.problem.sde.size
        self.frame, self.numbering = frame, numbering or table_numbering(size)
        self._terms = frame.terms(particles)
        # The axes' own turning is one more term, a_k† a_i.
        self._added = [TermShape((0,) * r, (), (0,) * s) for r, s in [(1, 1), *sorted(counts)]]
        self._dense = Dense([*self._terms.shapes, *self._added], size)
        products = self._dense.products()
        self._sorter, self.counts = Sorter(products, self.numbering), frozenset(products)
        self.terms = self._sorter.terms

    def tensors_of(self, cotangent: np.ndarray) -> dict[Counts, np.ndarray]:
        """From the cotangent of its vector, those of the tensors of ``Dense``."""
        return self._sorter.pullback(cotangent)

    def along(self, axes: Whitening) -> "WhitenedTerms":
        other = copy.copy(self)
        other.axes, other.edges = axes, axes.edges
        return other

    def __call__(self, time: float) -> np.ndarray:
        mean, covariance = self.frame.at(time)
        weights = np.append(self._terms.at(time, mean, covariance), np.zeros(len(self._added)))
        tensors = self._dense(weights, Coordinates.of(covariance, self.axes.at(time)))
        tensors[1, 1] = summed(tensors[1, 1], -self.axes.turning(time).T.ravel())
        return self._sorter(0.0, tensors)


class MonomialTerms(TermSum):
    """The carleman frame, whose axes only scale the variables. Its tables are the equation's."""

    def __init__(self, frame: Frame, particles: int, axes: Whitening) -> None:
        size = frame.problem.sde.size
        self.frame, self.numbering = frame, Consecutive(size)
        self.axes, self.edges, self.is_constant = axes, axes.edges, axes.is_constant
        self.scales = np.diag(axes.at(0.0))
        self._terms = frame.terms(particles)
        self._shapes = by_counts(self._terms.shapes, size)
        self._sorter = Sorter({c: rows for c, (_, rows) in self._shapes.items()}, self.numbering)
        self.terms = self._sorter.terms

    def __call__(self, time: float) -> np.ndarray:
        weights = self._terms.at(time, *self.frame.at(time))
        return self._sorter(0.0, _scaled(self._shapes, weights, self.scales))


def _scaled(
    shapes: dict[Counts, tuple[np.ndarray, np.ndarray]], weights: np.ndarray, widths: np.ndarray
) -> dict[Counts, np.ndarray]:
    """The coefficients of ``by_counts`` in the variables ``X / widths``."""
    lowering = np.append(1 / widths, widths)
    return {
        (r, s): weights[numbers] * widths[rows[:, :r]].prod(1) * lowering[rows[:, r:]].prod(1)
        for (r, s), (numbers, rows) in shapes.items()
    }


class _AtZero(TermSum):
    def __init__(self, frame: Centred, numbering: Numbering, time: float) -> None:
        self.frame: Centred = frame
        self.numbering, self.rates = numbering, (float(frame.rates.min()), float(frame.rates.max()))
        first, last = (float(frame.variances(t, np.array(0))) for t in (0.0, time))
        self.is_constant = first == last and len(frame.problem.sde.time_coefficients) == 1
        # Denser where the variance grows fastest for its size.
        pace = math.log(last / first) if last > 2 * first else 0.0
        marks = np.linspace(0, 1, _LOOKS + 1)
        self.edges = time * (np.expm1(pace * marks) / math.expm1(pace) if pace else marks)


class TabledTerms(_AtZero):
    """A frame at 0, from tables that are as sparse as the equation."""

    def __init__(self, frame: Centred, particles: int, time: float) -> None:
        size = frame.problem.sde.size
        super().__init__(frame, Consecutive(size), time)
        frame.at(0.0)  # It refuses a size at which listing the terms would be in vain.
        self._terms = undamped_terms(frame.problem.sde.coefficients, particles)
        self._shapes = by_counts(self._terms.shapes, size)
        products = {counts: rows % size for counts, (_, rows) in self._shapes.items()}
        self._sorter = Sorter(products, self.numbering)
        self.terms = self._sorter.terms

    def __call__(self, time: float) -> np.ndarray:
        mean, covariance = self.frame.at(time)
        weights, widths = self._terms.at(time, mean, covariance), np.sqrt(np.diag(covariance))
        return self._sorter(self.frame.decay(time), _scaled(self._shapes, weights, widths))

    @cached_property
    def damping(self) -> Operator:
        return DampingRotation(self.frame.rates[np.arange(self.numbering.size)])


class QueriedTerms(_AtZero):
    """A frame at 0, for a quadratic drift that only its oracles know. It serves any ``N``.

    Args:
        sde: gives the forcing and the linear drift, which are listed.
    """

    def __init__(
        self, frame: Centred, sde: QuadraticSDE, oracles: Oracles, particles: int, time: float
    ) -> None:
        super().__init__(frame, getattr(oracles, "numbering", Consecutive(sde.size)), time)
        self.drift, forces = QueriedTerm(oracles), sde.forces
        products = {(0, 1): (np.array(list(forces), dtype=int)[:, None], [*forces.values()])}
        if sde.is_listed:
            products[1, 1] = np.column_stack(sde.linear.coords[::-1]), sde.linear.data
        self._listed = {counts: each for counts, each in products.items() if len(each[0])}
        self._sorter = Sorter({c: rows for c, (rows, _) in self._listed.items()}, self.numbering)
        self._is_coupled = particles > 1
        self.terms = self._sorter.terms + [self.drift] * self._is_coupled
        # The deviation for which the oracles hold the drift.
        is_damped = frame.bath.rates.min() > 0
        self._unit = math.sqrt(frame.bath.steady_variances(np.array(0))) if is_damped else 1.0

    def __call__(self, time: float) -> np.ndarray:
        deviations, scaled = self.frame.deviations, {}
        for counts, (rows, weights) in self._listed.items():
            created = deviations(time, rows[:, :-1]).prod(axis=1)
            scaled[counts] = np.asarray(weights) * created / deviations(time, rows[:, -1])
        width = float(deviations(time, 0)) / self._unit
        listed = self._sorter(self.frame.decay(time), scaled)
        return np.append(listed, [width, -width] * self._is_coupled)

    @property
    def damping(self) -> Operator:
        if isinstance(self.frame, Expanding):
            return self._number
        return self.drift.oracles.damping_rotation

    @cached_property
    def _number(self) -> Operator:
        return EqualDamping(self.numbering.bits, 1.0)
