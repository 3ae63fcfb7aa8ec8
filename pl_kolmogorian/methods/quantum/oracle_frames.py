"""The frame for an encoding that works from oracles."""

from ...circuits.ordered.tensors import Dense
from ...frames.centred import Centred
from ...frames.expanding import Expanding, even_bath
from ...frames.frame import Frame
from ...frames.moving import Moving
from ...frames.steady import Steady
from ...frames.table import AUTO, FRAMES, named_frame
from ...problem import memory
from ...problem.conditions import ConditionError
from ...problem.equation import SDE
from ...problem.errors import TooLargeError
from ...problem.lazy import FEW_ENTRIES
from ...problem.problem import Problem
from ..framing import chosen, is_close
from ..truncated import Truncated
from .encodings import Encoding

_NEEDS_PAPERS = "The multiset encoding needs the paper's conditions. Use encoding='slots'."
_NEEDS_CENTRED = (
    "Arithmetic oracles, and your own, need the steady or the expanding frame. Use "
    "oracles='table' on a smaller model, or MonteCarlo."
)
_NO_OTHER = "No other frame serves a model of this size."
_BYTES_PER_AMPLITUDE = 4000


def for_multiset(problem: Problem, frame: str) -> Steady:
    if frame not in (AUTO, Steady.name):
        raise ConditionError(f"frame={frame!r} does not go with these settings.", _NEEDS_PAPERS)
    try:
        return Steady(problem)
    except ConditionError as error:
        raise ConditionError(error.cause, _NEEDS_PAPERS) from None


def for_slots(problem: Problem, asked: Encoding) -> Truncated:
    """A frame at 0 keeps the terms sparse, so it is taken wherever the solution stays near it."""
    sde, limit = problem.sde, (asked.cutoff, asked.particles)
    is_tabled = asked.oracles in (AUTO, "table")
    if asked.frame == Moving.name and not is_tabled:
        raise ConditionError("frame='moving' does not go with these oracles.", _NEEDS_CENTRED)
    if asked.frame != AUTO:
        return Truncated(named_frame(problem, asked.frame), *limit)
    options, causes = [], {}
    for name in (Steady.name, Expanding.name):
        try:
            options.append(Truncated(FRAMES[name](problem), *limit))
        except ConditionError as error:
            causes[error.cause] = name
    if options and options[0].is_papers(problem) and _has_room(options[0]):
        return options[0]
    # A start at the frame's own variance needs no table.
    options.sort(key=lambda option: not _fits_start(option.frame))
    degree = sde.stand_in.coefficients.drift.factors.shape[1]
    is_dense = sde.is_large or sde.size ** (degree + 1) > FEW_ENTRIES
    for option in options:
        has_few_forces = not isinstance(option.frame, Centred) or option.frame.bath.has_few_forces
        if not is_tabled or (has_few_forces and (is_dense or is_close(option.frame))):
            return option
    reasons = " ".join(f"For the {name} frame: {cause}" for cause, name in causes.items())
    if not is_tabled:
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


def _fits_start(frame: Frame) -> bool:
    if isinstance(frame, Centred):
        return frame.fits_start
    return frame.problem.initial_variance is None


def _has_room(found: Truncated) -> bool:
    """Whether the paper's readout can be made. For another variance it lists every state."""
    problem = found.problem
    if problem.initial_variance is None or not problem.sde.is_large:
        return True
    needed = found.truncation.least_dimension * _BYTES_PER_AMPLITUDE
    return problem.sde.is_listed and needed < memory.available()
