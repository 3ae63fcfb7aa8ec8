"""The frames by name, and which of them a problem allows."""

from collections.abc import Callable

from ..errors import TooLargeError
from ..problem import checks
from ..problem.conditions import ConditionError
from ..problem.problem import Problem
from .expanding import Expanding
from .frame import Frame
from .kept import Kept
from .moving import Moving
from .steady import Steady

AUTO = "auto"


def steady_frame(problem: Problem) -> Steady | Kept:
    """The paper's own, which has faster kernels and a proven bound, wherever it applies."""
    try:
        return Steady(problem)
    except ConditionError:
        return Kept(problem)


FRAMES: dict[str, Callable[[Problem], Frame]] = {
    Steady.name: steady_frame,
    Expanding.name: Expanding,
    Moving.name: Moving,
}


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
