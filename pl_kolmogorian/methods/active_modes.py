"""The paper's classical method for strong damping: average the fast modes, and solve the rest."""

import dataclasses
import math
from collections import defaultdict

import numpy as np

from ..errors import ProblemError, TooLargeError, TruncationWarning, warn
from ..fock.basis import Truncation
from ..fock.bounds import bounded_solution
from ..problem import checks
from ..problem.checks import ConditionError
from ..problem.observables import Observable, Powers
from ..problem.problem import Problem
from ..problem.result import Result, Values, shaped_like
from ..problem.scales import recentred
from ..problem.sde import Entries, QuadraticSDE
from .framing import mean_problem
from .method import Method
from .monte_carlo import MonteCarlo

_PATHS = MonteCarlo()
# The bound comes from a basis of about this many states at most, so that it stays cheap.
_STATES = 5000
# Terms of the mean force that should cancel may leave this share of their own size.
_ROUNDING = 1e-12


@dataclasses.dataclass(frozen=True, repr=False)
class ActiveModes(Method):
    """The method for strong damping, which solves only for the slowly damped variables.

    The variables whose damping rate ``λ_i`` is at most ``cutoff`` are kept. The others relax
    quickly, so they are averaged over the Gaussian to which their damping and noise settle. Where
    the rates grow with the wavenumber, as in Navier–Stokes, the smaller problem stops growing with
    the number of variables. The equation must have the form of a ``QuadraticSDE``.

    Args:
        cutoff: the fastest damping rate that is kept.
        method: the method that solves the smaller problem, by default ``MonteCarlo()``. The result
            has its errors, and a bound on what the dropped variables would change is added to
            ``errors["truncation"]``.

    Example:
        Ten of this flow's 56 modes are kept. The slowest decays nearly freely, at the rate 0.987,
        and ``0.1 exp(-0.987) = 0.037``.

        >>> import pl_kolmogorian as plk
        >>> flow = plk.models.navier_stokes(6, noise=0.01)
        >>> problem = plk.Problem(flow, "x0", {"x0": 0.1}, time=1.0)
        >>> int((flow.damping <= 5).sum()), flow.size
        (10, 56)
        >>> round(plk.solve(problem, plk.ActiveModes(5, plk.Fock(particles=3))).value, 3)
        0.037

    References:
        Bravyi, Byrne, Zayats and Zhuk, arXiv:2606.08349, section "Classical simulations of strongly
        dissipative quadratic SDEs".
    """

    cutoff: float
    method: Method = _PATHS

    def __post_init__(self) -> None:
        checks.settle(self, cutoff=checks.positive("cutoff", self.cutoff))
        checks.instance("method", self.method, Method, "a method, such as MonteCarlo(...)")

    @property
    def single_run(self) -> str:
        """:meta private:"""
        return self.method.single_run

    def solve(self, problem: Problem) -> Result:
        """Solve ``problem``. Prefer ``solve(problem, method)``, which also takes ``t`` in ``u``."""
        try:
            problem = mean_problem(recentred(problem)[0])
        except ConditionError as error:
            raise ConditionError(f"ActiveModes needs a steady Gaussian. {error.cause}") from None
        rates = problem.sde.damping
        active = np.sort(Truncation(rates, self.cutoff).modes)
        if not len(active):
            raise ProblemError(
                f"cutoff is {self.cutoff:g}, and the slowest damping rate is {rates.min():g}, "
                "so no mode is active. Raise cutoff."
            )
        if len(active) == len(rates):
            return self._signed(self.method.solve(problem))
        small = reduced(problem, active)
        result = self.method.solve(small)
        inner = result.errors["truncation"]
        dropped = None if inner is None else self._bound(problem, small)
        bound = None if inner is None or dropped is None else inner + dropped
        if bound is None or np.any(bound > np.abs(result.value)):
            size = "is unknown" if bound is None else f"reaches {np.max(bound):.2g}"
            warn(
                f"The truncation bound {size}, with {len(active)} of {len(rates)} modes active. "
                "Raise cutoff, and see whether the value moves.",
                TruncationWarning,
            )
        errors = {**result.errors, "truncation": bound}
        return self._signed(dataclasses.replace(result, errors=errors))

    def _signed(self, result: Result) -> Result:
        # The inner method may have settled its own settings, as Fock(tolerance=) does.
        return dataclasses.replace(result, method=ActiveModes(self.cutoff, result.method))

    def _bound(self, problem: Problem, small: Problem) -> Values | None:
        """Up to the cutoff both problems have one Kolmogorian, so their Fock bounds add up."""
        rates, cutoff = small.sde.damping, self.cutoff
        while Truncation(rates, cutoff).least_dimension > _STATES:
            cutoff *= 0.9
        try:
            full, part = (
                bounded_solution(p, Truncation(p.sde.damping, cutoff)).bounds
                for p in (problem, small)
            )
        except (ProblemError, TooLargeError):
            # Paths accept drifts and starts that the oscillators refuse.
            return None
        return None if full is None or part is None else shaped_like(problem.time, full + part)


def reduced(problem: Problem, active: np.ndarray) -> Problem:
    """``problem`` on the variables ``active``, which are ascending and get numbered from 0."""
    sde, variance = problem.sde, problem.initial_variance
    steady = sde.noise / (2 * sde.damping)
    place = np.full(sde.size, -1)
    place[active] = np.arange(len(active))
    indices, pairs = place[sde.indices], place[np.column_stack(sde.linear.coords)]
    kept, kept_pairs = (indices >= 0).all(axis=1), (pairs >= 0).all(axis=1)
    # The square of a dropped mode has a mean. Without it the two Kolmogorians would differ.
    _, j, k = sde.indices.T
    squares = (indices[:, 0] >= 0) & (j == k) & (place[j] < 0)
    pushed, pushes = indices[squares, 0], sde.values[squares] * steady[j[squares]]
    force, scale = (np.bincount(pushed, terms, len(active)) for terms in (pushes, np.abs(pushes)))
    small = QuadraticSDE(
        Entries(indices[kept], sde.values[kept]),
        sde.damping[active],
        sde.noise,
        size=len(active),
        linear=Entries(pairs[kept_pairs], sde.linear.data[kept_pairs]),
        forcing=sde.forcing[active] + np.where(np.abs(force) > _ROUNDING * scale, force, 0),
        names=np.array(sde.names)[active].tolist(),
    )
    return Problem(
        small,
        on_variables(_averaged(problem.observable, place < 0, steady), active),
        problem.initial[active],
        problem.time,
        None if variance is None else variance[active],
    )


def on_variables(observable: Observable, variables: np.ndarray) -> Observable:
    """``observable`` as a function of the ascending ``variables``, which hold all that it reads."""
    place = {i: n for n, i in enumerate(variables.tolist())}
    terms = observable.terms.items()
    return Observable({tuple((place[i], power) for i, power in term): w for term, w in terms})


def _averaged(observable: Observable, dropped: np.ndarray, variance: np.ndarray) -> Observable:
    terms: dict[Powers, float] = defaultdict(float)
    for term, weight in observable.terms.items():
        moments = (_moment(variance[i], power) for i, power in term if dropped[i])
        terms[tuple(pair for pair in term if not dropped[pair[0]])] += weight * math.prod(moments)
    return Observable({term: weight for term, weight in terms.items() if weight})


def _moment(variance: float, power: int) -> float:
    return 0.0 if power % 2 else math.prod(n * float(variance) for n in range(1, power, 2))
