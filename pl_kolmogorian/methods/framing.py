"""Which frame ``frame="auto"`` takes."""

import contextlib
import math

from ..errors import ProblemError, TooLargeError
from ..fock.tails import is_near
from ..frames.centred import Centred
from ..frames.frame import Frame
from ..frames.kept import Kept
from ..frames.moving import Moving
from ..frames.stationary import resolved
from ..frames.steady import Steady
from ..frames.table import AUTO, named_frame, survey
from ..problem.conditions import ConditionError
from ..problem.problem import Problem
from ..problem.sde import QuadraticSDE
from .truncated import Truncated

# Up to this many states, every frame that applies is tried.
_FEW_STATES = 2000
# With a readout norm below this, the steady frame needs few particles.
_NEAR = 10.0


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
    if isinstance(problem.sde, QuadraticSDE):
        # The paper's own problems keep the paper's frame.
        with contextlib.suppress(ConditionError):
            return [Steady(problem)]
    found = survey(problem)
    frames = [each for each in found.values() if isinstance(each, Frame) and _may_serve(each)]
    if not frames:
        raise TooLargeError(found[Moving.name])
    if isinstance(frames[0], Steady) and _starts_steady(frames[0].problem):
        return frames[:1]
    if isinstance(frames[0], Kept) and not frames[0].remoteness:
        return frames[:1]
    starts_near = frames[0].name == Steady.name and is_close(frames[0])
    return frames if starts_near else [frames[-1], *frames[:-1]]


def is_close(frame: Frame) -> bool:
    """Whether the solution stays so near a frame at 0 that it needs few particles."""
    if isinstance(frame, Centred):
        return frame.remoteness < math.log(_NEAR)
    return isinstance(frame, Steady) and is_near(frame.problem, _NEAR)


def _may_serve(frame: Frame) -> bool:
    """A frame at 0 that has no bound is not worth a solve if the solution leaves it."""
    return not (isinstance(frame, Kept) or frame.is_forced) or is_close(frame)


def truncated(frame: Frame, cutoff: float | None, particles: int | None) -> Truncated:
    if frame.follows_closure:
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


def _starts_steady(problem: Problem) -> bool:
    """Then every frame is the steady one."""
    return problem.initial_variance is None and not problem.initial.any()
