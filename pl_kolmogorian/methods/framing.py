"""The frames by name, which of them a problem allows, and which ``frame="auto"`` takes.

The choice follows from the equation's properties, and from the defaults that it states.
"""

import contextlib
import math
from collections.abc import Callable

from ..errors import ProblemError, TooLargeError
from ..frames.carleman import Carleman
from ..frames.centred import Centred, Expanding, Steady, even_bath, paper_problem
from ..frames.frame import Frame
from ..frames.moving import Moving
from ..frames.stationary import resolved
from ..numerics import memory
from ..problem import checks
from ..problem.checks import ConditionError
from ..problem.conditions import require_divergence_free
from ..problem.equation import SDE
from ..problem.problem import Problem
from ..problem.sde import FEW_ENTRIES, QuadraticSDE
from .truncated import Truncated

AUTO = "auto"
FRAMES: dict[str, Callable[[Problem], Frame]] = {
    kind.name: kind for kind in (Steady, Expanding, Moving, Carleman)
}
# Up to this many states, every frame that applies is tried.
_FEW_STATES = 2000
_NEEDS_CENTRED = (
    "Arithmetic oracles, and your own, need the steady or the expanding frame. Use "
    "oracles='table' on a smaller model, or MonteCarlo."
)
_NO_OTHER = "No other frame serves a model of this size."


def checked_frame(name: object) -> str:
    return checks.choice("frame", name, (AUTO, *FRAMES))


def named_frame(problem: Problem, name: str) -> Frame:
    try:
        return FRAMES[name](problem)
    except ConditionError as error:
        raise ConditionError(
            f"frame={name!r} does not apply. {error.cause}",
            "Change the problem, or use frame='moving' or MonteCarlo, which accept any equation.",
        ) from None


def survey(problem: Problem) -> dict[str, Frame | str]:
    """Each frame, or the reason why it does not apply."""
    if problem.is_stationary:
        return dict.fromkeys(FRAMES, "The stationary law is not known to be Gaussian.")
    found: dict[str, Frame | str] = {}
    for name, kind in FRAMES.items():
        try:
            found[name] = kind(problem)
        except ConditionError as error:
            found[name] = error.cause
        except TooLargeError as error:
            found[name] = str(error)
    return found


def candidates(problem: Problem, name: str) -> list[Frame]:
    """The frames that ``name`` leaves open, with the likeliest to serve first."""
    if (problem := resolved(problem)).is_stationary:
        if name != AUTO:
            raise ProblemError(
                f"frame={name!r} needs a Gaussian start, and this stationary law is not one. "
                "Leave frame out."
            )
        from .stationary import Sampled  # Loads Numba.

        return [Sampled(problem)]
    if name != AUTO:
        return [named_frame(problem, name)]
    if default := _default_frame(problem):
        return [default]
    found = survey(problem)
    frames = [each for each in found.values() if not isinstance(each, str) and each.is_worth_trying]
    if not frames:
        raise TooLargeError(found[Moving.name])
    if isinstance(frames[0], Steady) and frames[0].is_close:
        # From the steady Gaussian itself, every frame is the steady one.
        return frames if frames[0].remoteness else frames[:1]
    return [frames[-1], *frames[:-1]]


def _default_frame(problem: Problem) -> Steady | None:
    """The paper's frame, where it applies and the equation asks for it by default."""
    with contextlib.suppress(ConditionError):
        if problem.sde.has_papers_defaults:
            return Steady(problem, needs_papers=True)
    return None


def truncated(frame: Frame, cutoff: float | None, particles: int | None) -> Truncated:
    if not frame.problem.is_stationary:
        return Truncated(frame, cutoff, particles)
    from .stationary import Stationary  # Loads Numba.

    return Stationary(frame, cutoff, particles)


def chosen(problem: Problem, name: str, cutoff: float | None, particles: int | None) -> Truncated:
    """The problem in the frame with the least error at this cutoff, if that is quick to tell."""
    options = [truncated(frame, cutoff, particles) for frame in candidates(problem, name)]
    if len(options) == 1:
        return options[0]
    small = [each for each in options if each.truncation.least_dimension <= _FEW_STATES]
    return min(small, key=_error) if small[1:] else (small or options)[0]


def _error(option: Truncated) -> float:
    try:
        return option.answer.worst
    except (ProblemError, TooLargeError):
        return math.inf


def sparsest(
    problem: Problem, name: str, cutoff: float | None, particles: int | None, has_tables: bool
) -> Truncated:
    """``chosen``, for a circuit with oracles. ``has_tables`` says that these may list the terms.

    A frame at 0 keeps the terms sparse, so it is taken wherever the solution stays near it.
    """
    from ..circuits.encodings.slots.terms import Dense  # Loads PennyLane.

    sde, limit = problem.sde, (cutoff, particles)
    if name in (Moving.name, Carleman.name) and not has_tables:
        raise ConditionError(f"frame={name!r} does not go with these oracles.", _NEEDS_CENTRED)
    if name != AUTO:
        return Truncated(named_frame(problem, name), *limit)
    if (default := _default_frame(problem)) and _has_room(found := Truncated(default, *limit)):
        return found
    frames: list[Centred] = []
    causes = {}
    for kind in (Steady, Expanding):
        try:
            frames.append(kind(problem))
        except ConditionError as error:
            causes[error.cause] = kind.name
    degree = sde.stand_in.extended.drift.factors.shape[1]
    is_dense = sde.is_large or sde.size ** (degree + 1) > FEW_ENTRIES
    # A start at the frame's own variance needs no table.
    for frame in sorted(frames, key=lambda frame: not frame.fits_start):
        if not has_tables or (frame.bath.has_few_forces and (is_dense or frame.is_close)):
            return Truncated(frame, *limit)
    reasons = " ".join(f"For the {name} frame: {cause}" for cause, name in causes.items())
    if not has_tables:
        raise ConditionError(reasons, _NEEDS_CENTRED)
    if sde.is_large:
        try:
            Dense.require_room(sde.size**3)
        except TooLargeError as error:
            if _lacks_only_a_start(sde):
                raise ConditionError(reasons, _NO_OTHER) from None
            reasons = reasons or "The equation is forced on every variable."
            raise TooLargeError(f"{error} {_NO_OTHER} {reasons}") from None
    return chosen(problem, AUTO, *limit)


def _lacks_only_a_start(sde: SDE) -> bool:
    try:
        return even_bath(sde).has_few_forces
    except ConditionError:
        return False


def _has_room(found: Truncated) -> bool:
    """Whether the paper's readout can be made. For another variance it lists every state."""
    from ..circuits.encodings.slots.states import BYTES_PER_AMPLITUDE  # Loads PennyLane.

    problem = found.problem
    if problem.initial_variance is None or not problem.sde.is_large:
        return True
    needed = found.truncation.least_dimension * BYTES_PER_AMPLITUDE
    return problem.sde.is_listed and needed < memory.available()


def mean_problem(problem: Problem) -> Problem[QuadraticSDE]:
    """``paper_problem``, for the mean of one observable from a Gaussian start."""
    if problem.earlier is not None:
        raise ConditionError("The observable is a correlation.")
    if (problem := resolved(problem)).is_stationary:
        raise ConditionError("The stationary law is not Gaussian.")
    return paper_problem(problem)


def steady_problem(problem: Problem, what: str) -> Problem[QuadraticSDE]:
    """``paper_problem``, with its drift checked too, for ``what``, which has no other frame."""
    checks.instance("problem", problem, Problem, "a Problem")
    try:
        problem = mean_problem(problem)
        require_divergence_free(problem.sde)
    except ConditionError as error:
        raise ConditionError(f"{what} needs the paper's conditions. {error.cause}") from None
    return problem
