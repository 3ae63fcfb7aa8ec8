"""The frame and the cutoff for a tolerance: by a bound if there is one, else by estimates."""

import contextlib
import math

from ...errors import ProblemError, TooLargeError, TruncationWarning, warn
from ...fock.bounds import bounded_solution
from ...fock.search import UnboundedError, cutoffs, solve_within
from ...frames.frame import Frame
from ...frames.moving import Moving
from ...frames.steady import Steady
from ...frames.table import AUTO
from ...problem.problem import Problem
from ..framing import candidates, truncated
from ..truncated import Truncated

# The search gives up after this many cutoffs with no gain, or past this many states or particles.
_PATIENCE, _MOST_STATES, _MOST_PARTICLES = 4, 200_000, 40
# A stationary law may show its second well only at many particles. It gets this many states anyway.
_FEW_STATES = 160
# For a quick search: what Krylov steps get through, and its highest cutoff over the least rate.
_WORK_PER_SECOND, _STATES_PER_SECOND, _MOST_MULTIPLE = 2e8, 1e5, 100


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
        try:
            if isinstance(frame, Steady):
                try:
                    return _by_bound(frame, tolerance), name if is_settled else frame.name
                except UnboundedError:
                    if name == AUTO and is_settled:
                        frames.append(Moving(frame.problem))
                        is_settled = False
                    if name == AUTO:
                        continue
            tried.append(_by_estimates(frame, tolerance))
        except (ProblemError, TooLargeError) as error:
            refusals.append(error)
        if tried and total_error(tried[-1]) <= tolerance:
            break
    if not tried:
        raise refusals[0]
    best = min(tried, key=total_error)
    return best, name if is_settled else best.frame.name


def quickly_bounded(frame: Steady, tolerance: float, seconds: float) -> Truncated | None:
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
                found.bounded, found.is_final = solution, True
                return found
            multiple += multiple // 2
    return None


def _by_bound(frame: Steady, tolerance: float) -> Truncated:
    cutoff, solution = solve_within(
        frame.problem, tolerance, lambda k: Truncated(frame, k, None).answer.worst
    )
    found = Truncated(frame, cutoff, None)
    found.bounded, found.is_final = solution, True
    return found


def _by_estimates(frame: Frame, tolerance: float) -> Truncated:
    is_steady = isinstance(frame, Steady)
    tried: list[Truncated] = []
    for cutoff in cutoffs(float(frame.problem.sde.damping.min()) if is_steady else 1.0):
        option = truncated(frame, *((cutoff, None) if is_steady else (None, round(cutoff))))
        truncation = option.truncation
        if truncation.particles == 1 and not frame.is_exact and frame.problem.earlier is None:
            continue
        is_cheap = not frame.follows_closure and truncation.least_dimension <= _FEW_STATES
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
