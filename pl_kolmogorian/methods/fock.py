"""The exact method on the truncated oscillators.

For a tolerance it finds the frame and the cutoff, by a bound if there is one and else by estimates.
"""

import contextlib
import math
from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass

import numpy as np

from ..errors import ProblemError, TooLargeError, TruncationWarning, warn
from ..fock.basis import checked_limit
from ..fock.bounds import at_rounding, bounded_solution
from ..fock.states import HermiteSeries
from ..frames.frame import Frame
from ..frames.moving import Moving
from ..numerics.krylov import TooSlowError
from ..problem import checks
from ..problem.problem import Problem
from ..problem.result import Result, make_result
from ..problem.scales import recentred
from .framing import AUTO, candidates, checked_frame, chosen, truncated
from .method import Method
from .truncated import Truncated

# The search gives up after this many cutoffs with no gain, or past this many states or particles.
_PATIENCE, _MOST_STATES, _MOST_PARTICLES = 4, 200_000, 40
# A stationary law may show its second well only at many particles. It gets this many states anyway.
_FEW_STATES = 160
# For a quick search: what Krylov steps get through, and its highest cutoff over the least rate.
_WORK_PER_SECOND, _STATES_PER_SECOND, _MOST_MULTIPLE = 2e8, 1e5, 100
# While the tolerance is not in sight, no cutoff is tried that takes more than about ten seconds.
_BLIND_WORK = 2e9
# In sight: the bound would reach it within this many more cutoffs, at its last rate of fall.
_IN_SIGHT = 4
# A cutoff, or else a number of particles.
_Limit = tuple[float | None, int | None]


@dataclass(frozen=True, repr=False)
class Fock(Method):
    """The classical method that solves the equation exactly in a truncated basis of polynomials.

    As a function of the start, the mean of an observable obeys the backward Kolmogorov equation,
    which is linear even when the SDE is not. This method expands it in the Hermite polynomials of a
    Gaussian, which is called the frame. A polynomial of degree ``m_i`` in variable ``i`` is read as
    a Fock state with ``m_i`` particles in oscillator ``i``. The states above a cutoff are dropped,
    and the remaining linear equation is solved. ``Quantum`` solves the same truncated equation with
    a circuit, so this method is its reference.

    ``N`` variables and ``p`` particles give ``(N + p)! / (N! p!)`` states. The result's
    ``errors["truncation"]`` bounds or estimates the distance from the true value. Give exactly one
    of ``cutoff``, ``particles`` and ``tolerance``.

    Args:
        cutoff: the level ``k`` at which the expansion is cut. In the steady frame it keeps the
            states with ``Σ λ_i m_i <= k``, where ``λ_i`` are the damping rates. In any other frame
            it is the same as ``particles``.
        particles: the most particles ``p`` in all, which is the highest degree that is kept.
        tolerance: the error that is allowed at every time. The cutoff is raised until it is met,
            and the result's ``method`` is a ``Fock`` with that cutoff.
        frame: the Gaussian to expand around. ``"steady"`` is the one to which the damping and the
            noise alone would settle, and the rest of the drift must leave it unchanged.
            ``"expanding"`` has mean 0 and one variance that changes in time, and serves a drift
            that conserves energy and volume. ``"moving"`` follows the approximate mean and
            covariance of the solution, and serves any equation. ``"carleman"`` expands in plain
            monomials, which is Carleman's linearisation. ``"auto"`` takes the steady frame for a
            ``QuadraticSDE`` that allows it, and otherwise tries for the least error among the first
            three.

    Example:
        The value converges as the cutoff rises, and a tolerance finds a cutoff for you.

        >>> import pl_kolmogorian as plk
        >>> problem = plk.Problem(plk.models.triad(), "z", initial=[0.5, 0.5, 0], time=1.0)
        >>> [round(plk.solve(problem, plk.Fock(cutoff=k)).value, 4) for k in (2, 3, 4)]
        [-0.0818, -0.0647, -0.065]
        >>> plk.solve(problem, plk.Fock(tolerance=1e-4)).method
        Fock(cutoff=4.0)

    References:
        Bravyi, Byrne, Zayats and Zhuk, arXiv:2606.08349, sections "Kolmogorov equation" and
        "Regularization", for the steady frame.
    """

    cutoff: float | None = None
    _: KW_ONLY
    particles: int | None = None
    tolerance: float | None = None
    frame: str = AUTO

    def __post_init__(self) -> None:
        checked_frame(self.frame)
        limited = self.cutoff is not None or self.particles is not None
        if limited == (self.tolerance is not None):
            raise ProblemError(
                "Give one of cutoff and particles, or else tolerance: cutoff=k keeps the states "
                "with Σ λ_i m_i <= k, particles=p those with Σ m_i <= p, and tolerance picks k."
            )
        if limited:
            checks.settle(self, **checked_limit(self.cutoff, self.particles))
        else:
            checks.settle(self, tolerance=checks.positive("tolerance", self.tolerance))

    def solve(self, problem: Problem) -> Result:
        """Solve ``problem``. Prefer ``solve(problem, method)``, which also takes ``t`` in ``u``."""
        problem = recentred(problem)[0]
        if self.tolerance is None:
            found, method = chosen(problem, self.frame, self.cutoff, self.particles), self
            found.answer  # noqa: B018  # A refusal comes before a warning.
            if found.bounded:
                HermiteSeries(problem.later, found.truncation).warn_if_cut_off()
        else:
            found, frame = within(problem, self.frame, self.tolerance)
            method = Fock(**found.truncation.limit, frame=frame)
        return result_of(problem, method, found, self.frame == AUTO)


def result_of(problem: Problem, method: Fock, found: Truncated, is_plain: bool = False) -> Result:
    """It warns of a large error. ``is_plain`` says that no frame was asked for."""
    answer = found.answer
    found.warn()
    return make_result(
        problem.time,
        method,
        answer.values,
        {"truncation": answer.errors, "time_step": found.step_errors},
        notes=answer.notes(found.is_as_given(problem) and is_plain),
        frame=found.frame.name,
        closure=found.closure,
    )


def within(problem: Problem, name: str, tolerance: float) -> tuple[Truncated, str]:
    """The first cutoff that meets ``tolerance``, and the ``frame`` that repeats its answer.

    Where only estimates are to be had and none meets it, it warns and gives the best.
    """
    best, name = search(problem, name, tolerance)
    if not total_error(best) <= tolerance:
        found = "unknown" if math.isinf(total_error(best)) else f"{total_error(best):.2g}"
        warn(
            f"tolerance {tolerance:g} is out of reach. The least error is {found}, with "
            f"{best.truncation.particles} particles in the {best.frame.name} frame, and that is "
            "the result. Raise tolerance, shorten time, or use MonteCarlo.",
            TruncationWarning,
        )
    return best, name


def search(problem: Problem, name: str, tolerance: float) -> tuple[Truncated, str]:
    """``within``, with no warning."""
    frames = candidates(problem, name)
    is_settled = len(frames) == 1
    tried: list[Truncated] = []
    refusals: list[Exception] = []
    for frame in frames:
        limits: Iterator[_Limit] = ((None, round(count)) for count in _cutoffs(frame))
        try:
            if frame.is_papers:
                if found := _by_bound(frame, tolerance):
                    return found, name if is_settled else frame.name
                if name == AUTO and is_settled:
                    frames.append(Moving(frame.problem))
                    is_settled = False
                if name == AUTO:
                    continue
                limits = ((cutoff, None) for cutoff in _cutoffs(frame))
            tried.append(_by_estimates(frame, limits, tolerance))
        except (ProblemError, TooLargeError) as error:
            refusals.append(error)
        if tried and total_error(tried[-1]) <= tolerance:
            break
    if not tried:
        raise refusals[0]
    best = min(tried, key=total_error)
    return best, name if is_settled else best.frame.name


def quickly_bounded(frame: Frame, tolerance: float, seconds: float) -> Truncated | None:
    """Some cutoff whose bound meets ``tolerance``, if one is found in about this long."""
    multiple, lowest = 2, float(frame.problem.sde.damping.min())
    # Each cutoff has several times the states of the one before, so the last is most of the work.
    with contextlib.suppress(TooLargeError):
        while multiple <= _MOST_MULTIPLE:
            found = Truncated(frame, float(f"{multiple * lowest:.14g}"), None)
            if found.truncation.least_dimension > seconds * _STATES_PER_SECOND:
                break
            solution = bounded_solution(frame.problem, found.truncation, seconds * _WORK_PER_SECOND)
            if solution.bounds is None:
                break
            if solution.bounds.max() <= tolerance:
                return found.settled(solution)
            multiple += multiple // 2
    return None


def _by_bound(frame: Frame, tolerance: float) -> Truncated | None:
    """The first cutoff whose bound is within ``tolerance`` at every time. None if none is known."""
    best: tuple[float, float] | None = None
    previous, most_work = math.inf, math.inf
    for cutoff in _cutoffs(frame):
        found = Truncated(frame, cutoff)
        try:
            solution = bounded_solution(frame.problem, found.truncation, most_work)
        except TooLargeError as error:
            if best is None:
                raise
            best = Truncated(frame, best[1]).answer.worst, best[1]
            raise TooLargeError(_out_of_reach(tolerance, best, cutoff, error)) from None
        if solution.bounds is None:
            return None
        bound = float(solution.bounds.max())
        if bound <= tolerance:
            return found.settled(solution)
        best = min(best or (bound, cutoff), (bound, cutoff))
        if np.any(at_rounding(solution) & (solution.rounding > tolerance)):
            raise ProblemError(
                f"tolerance {tolerance:g} is out of reach of double precision. The best bound is "
                f"{best[0]:.2g}, at cutoff={best[1]:g}. Raise tolerance."
            )
        in_sight = (
            previous < math.inf and bound * min(bound / previous, 1) ** _IN_SIGHT <= tolerance
        )
        previous, most_work = bound, math.inf if in_sight else _BLIND_WORK
    raise AssertionError("The cutoffs have no end.")


def _cutoffs(frame: Frame) -> Iterator[float]:
    """Multiples of ``λ_min``: each up to 16, and then about an eighth apart."""
    multiple, lowest = 1, float(frame.cutoff_rates.min())
    while True:
        yield float(f"{multiple * lowest:.14g}")
        multiple += max(multiple // 8, 1)


def _out_of_reach(
    tolerance: float, best: tuple[float, float], cutoff: float, error: TooLargeError
) -> str:
    found = f"is {best[0]:.2g}, at cutoff={best[1]:g}"
    if isinstance(error, TooSlowError):
        return (
            f"tolerance {tolerance:g} is out of reach. The best bound that fits in memory and in "
            f"the search's time {found}, and it falls too slowly to go on. Raise tolerance, "
            f"give cutoff={cutoff:g} or more yourself, or use frame='moving' or MonteCarlo."
        )
    return (
        f"tolerance {tolerance:g} is out of reach. The best bound that fits in memory {found}. "
        f"For cutoff={cutoff:g}: {str(error).partition('. ')[0]}. Raise tolerance, or use "
        "MonteCarlo."
    )


def _by_estimates(frame: Frame, limits: Iterator[_Limit], tolerance: float) -> Truncated:
    tried: list[Truncated] = []
    for limit in limits:
        option = truncated(frame, *limit)
        truncation = option.truncation
        may_serve = frame.is_exact or frame.exact_frame or frame.problem.earlier is not None
        if truncation.particles == 1 and not may_serve:
            continue
        is_cheap = frame.problem.is_stationary and truncation.least_dimension <= _FEW_STATES
        is_far = truncation.least_dimension > _MOST_STATES or truncation.particles > _MOST_PARTICLES
        if tried and is_far and not is_cheap:
            break
        try:
            error = total_error(option)
        except (ProblemError, TooLargeError):
            if not tried:
                raise
            break
        if error <= tolerance and not option.answer.failure:
            return option
        tried.append(option)
        is_stuck = min(tried, key=total_error) not in tried[-_PATIENCE:] and not is_cheap
        if is_stuck or math.isinf(error) or option.step_errors.max() > max(tolerance, error / 2):
            break
    return min(tried, key=total_error)


def total_error(option: Truncated) -> float:
    errors = option.answer.errors
    return math.inf if errors is None else float((errors + option.step_errors).max())
