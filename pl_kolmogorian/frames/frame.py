"""What every frame offers, and the Gaussian closure that a frame follows.

The closure is ``m' = E f`` and ``Σ' = J Σ + Σ Jᵀ + E D``, with ``J = E ∇f``.
"""

import abc
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np

from ..numerics.arrays import variances
from ..numerics.caching import cached
from ..problem.observables import Observable
from ..problem.polynomials import Coefficients
from ..problem.problem import Problem, start_covariance
from ..problem.scales import natural_scales
from ..problem.sde import EqualRates
from .terms import OrderedTerms, TermShape, closure_terms, generator_terms, observable_terms

if TYPE_CHECKING:
    from ..numerics.integration import Path

# Times at which the variances are looked at, to find their peaks.
_LOOKS = 16


class Gaussian(NamedTuple):
    mean: np.ndarray
    covariance: np.ndarray


class Closure:
    """The means of the drift, of its Jacobian and of ``D``, over any Gaussian.

    Attributes:
        places: the row and the column of each of ``terms`` in one table. Its first row is ``E f``.
            Then come ``Jᵀ``, and half of ``E D``.
    """

    def __init__(self, equation: Coefficients) -> None:
        self.terms, self.size = closure_terms(equation), equation.drift.count
        self.places = closure_places(self.terms.shapes, self.size)

    def means(self, time: float, gaussian: Gaussian) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """``E f``, ``J`` and ``E D``."""
        size = self.size
        table = np.zeros((1 + 2 * size, size))
        table[self.places[:, 0], self.places[:, 1]] = self.terms.at(time, *gaussian)
        half = table[1 + size :]
        return table[0], table[1 : 1 + size].T, half + half.T


def closure_places(shapes: Iterable[TermShape], size: int) -> np.ndarray:
    """``Closure.places``, for these shapes."""
    places = [
        (1 + size + second[0] if second else 1 + contracted[0] if contracted else 0, i)
        for _, contracted, (i, *second) in shapes
    ]
    return np.array(places, dtype=np.int64).reshape(-1, 2)


class Frame(abc.ABC):
    """A Gaussian up to the problem's last time. Most follow the closure from some start.

    Making one raises ``ConditionError`` if the problem is outside its conditions.
    """

    name: ClassVar[str]
    follows_closure: ClassVar[bool] = True
    #: Whether it starts at the start's own law, and its mean follows the closure too.
    moves_mean: ClassVar[bool] = False
    #: Whether the equation has a forcing that the mean does not follow.
    is_forced = False
    #: Whether the generator is the paper's ``-A + C``, which is constant and never raises a norm.
    is_papers = False

    def __init__(self, problem: Problem) -> None:
        self.problem, self.end = problem, float(np.max(problem.time))

    @abc.abstractmethod
    def at(self, time: float) -> Gaussian: ...

    def terms(self, particles: int, moved: Coefficients | None = None) -> OrderedTerms:
        """The generator in this frame.

        Args:
            moved: an equation in place of the problem's, such as its derivative. It need not meet
                the frame's conditions, so a mean that stands still leaves it all of its drift.
        """
        is_forced = self.is_forced if moved is None else not self.moves_mean
        equation = moved or self.problem.sde.extended
        widths = self.widest if equation.functions else None
        return generator_terms(equation, particles, self.follows_closure, is_forced, widths)

    @cached
    def exact_frame(self) -> "Frame | None":
        """Another frame that is exact, if one is to measure this one's truncation error."""
        return None

    @cached
    def fixed_scales(self) -> list[np.ndarray]:
        """Diagonal whitening transforms for a circuit to pick from, if none follows the frame."""
        return []

    @property
    def is_exact(self) -> bool:
        """Whether the Gaussian is known to be the solution's own law."""
        return False

    @cached
    def cutoff_rates(self) -> Any:
        """What a particle of each mode counts for against a cutoff."""
        sde = self.problem.sde
        return np.ones(sde.size) if sde.is_listed else EqualRates(1.0, sde.size)

    @property
    def is_constant(self) -> bool:
        """Whether neither it nor the equation depends on the time."""
        return False

    @cached
    def is_worth_trying(self) -> bool:
        """A frame at 0 that has no bound is not worth a solve if the solution leaves it."""
        return True

    def advice(self, particles: int) -> str:
        """What to do where the expansion has failed."""
        return "Raise cutoff or particles, or use frame='moving' or MonteCarlo."

    @cached
    def closure(self) -> Closure:
        return Closure(self.problem.sde.extended)

    @cached
    def path(self) -> "Path":
        """``at`` for kernels: the mean, and then the rows of the covariance."""
        from ..numerics.integration import Path  # Loads Numba.

        return Path.through(lambda time: np.append(*self.at(time)), self.end)

    def along(self, times: np.ndarray) -> np.ndarray:
        """``path``, with a row for each of ``times``."""
        order = times.argsort()
        return self.path.with_derivatives(times[order])[0][order.argsort()]

    @cached
    def scales(self) -> np.ndarray:
        """The problem's ``natural_scales``, from this frame's start."""
        (mean, covariance), equation = self.start(), self.problem.sde.extended
        return natural_scales(equation, mean, np.sqrt(np.diag(covariance)), self.end)

    def start(self) -> Gaussian:
        return self.at(0.0)

    def offsets(self) -> tuple[np.ndarray, np.ndarray]:
        """The start's mean and variances, less the frame's. The readout makes up for them."""
        mean, covariance = self.at(0.0)
        excess = variances(start_covariance(self.problem)) - np.diag(covariance)
        return self.problem.initial - mean, excess

    def widths(self, time: float) -> np.ndarray:
        """The largest standard deviation that each variable has up to ``time``."""
        return np.sqrt(np.maximum(self._variances(time).max(axis=0), 0))

    def when_widest(self, time: float) -> np.ndarray:
        """When each variable has its ``widths``, as a share of ``time``."""
        return self._variances(time).argmax(axis=0) / _LOOKS

    def _variances(self, time: float) -> np.ndarray:
        looks = (self.at(time * n / _LOOKS) for n in range(_LOOKS + 1))
        return np.array([each.covariance.diagonal() for each in looks])

    @cached
    def widest(self) -> np.ndarray:
        """``widths``, up to the last time."""
        return self.widths(self.end)

    def values(self) -> np.ndarray:
        """What the frame alone says: the observable's mean under it, at each time.

        For a correlation, that is the product of the two means.
        """
        problem = self.problem
        factor = 1.0 if problem.earlier is None else self.means(problem.earlier, [0.0])
        return factor * self.means(problem.later, np.atleast_1d(problem.time))

    def means(self, observable: Observable, times: Iterable[float]) -> np.ndarray:
        terms = observable_terms(observable, 0)
        return np.array([terms.at(time, *self.at(time)).sum() for time in times])

    @cached
    def step_errors(self) -> np.ndarray:
        """An estimate of what finding the frame in steps adds to ``values``."""
        return np.zeros(np.size(self.problem.time))

    @cached
    def is_lost(self) -> np.ndarray:
        """At each time, whether the equation has magnified rounding until no digit is left."""
        return np.zeros(np.size(self.problem.time), bool)
