"""The circuit's share of a value, ``value - closure``: where it is nothing, or too small to see."""

import numpy as np

from ...errors import ProblemError, TooLargeError, warn
from ...fock.basis import Truncation
from ...frames.carleman import Carleman
from ...frames.frame import Frame
from ...frames.moving import Moving
from ...numerics.arrays import variances
from ...problem.polynomials import Coefficients
from ...problem.problem import start_covariance
from ..truncated import Truncated

_USE_FOCK = "Fock gives the same value."
#: How each warning of a circuit with nothing to add begins, so that a caller can filter them.
IDLE = "No circuit runs"
_UNREACHED = (
    "on the kept states, none of the observable reaches the readout, or too little to count. "
    "The closure may be exact for this observable. A symmetry can cause that too, as can a start "
    f"at the frame's own law, a long decay or too few particles. {_USE_FOCK}"
)
_MOST_LISTED = 4
_TOO_FEW = "fewer than 3 particles add nothing to the closure. Use particles=3 or more."
_UNTRIED = (
    "With frame='carleman' the circuit carries the whole value, if the equation is linear or "
    "weakly nonlinear."
)
# The carleman frame is tried before it is advised, on up to this many particles and states.
_MOST_PARTICLES, _MOST_STATES = 7, 200


def why_idle(frame: Frame, truncation: Truncation) -> str:
    """Why the moving frame leaves a circuit nothing to add, if the problem alone shows that."""
    problem = frame.problem
    if not isinstance(frame, Moving):
        return ""
    equation, is_mean = problem.sde.extended, problem.earlier is None
    if not (used := _influences(frame)).any():
        return f"the observable is constant. {_USE_FOCK}"
    drift = equation.drift.only(used[equation.drift.rows])
    spread = equation.covariance.only(_among(equation, used))
    subject = "the equation" if used.all() else "the part of the equation that the observable needs"
    if not spread.weights.any() and not variances(start_covariance(problem))[used].any():
        return f"{subject} has no noise and an exact start, so the closure is exact. {_USE_FOCK}"
    if not is_mean:
        return ""
    is_flat = drift.factors.max(initial=0) < problem.sde.size
    if is_flat and drift.degrees.max(initial=0) <= 1 and not spread.degrees.any():
        return f"{subject} is linear, so the closure is exact. {_USE_FOCK}"
    if not frame.end:
        return f"at t = 0 the closure is the start's own law. {_USE_FOCK}"
    if truncation.particles < 3:
        return _TOO_FEW
    return ""


def with_advice(cause: str, frame: Frame, tolerance: float) -> str:
    """``cause``, and how the carleman frame would have a circuit carry the value instead."""
    if not isinstance(frame, Moving) or cause == _TOO_FEW:
        return cause
    try:
        advice = _carleman_advice(Carleman(frame.problem), frame.values(), tolerance)
    except (ProblemError, TooLargeError):
        return cause
    return f"{cause or _UNREACHED} {advice}".strip()


def _carleman_advice(frame: Carleman, closure: np.ndarray, tolerance: float) -> str:
    """It names the fewest particles that come within ``tolerance``, or else the nearest."""
    if np.all(np.abs(closure - frame.values()) <= tolerance):
        return ""
    tried: dict[Truncated, float] = {}
    for particles in range(1, _MOST_PARTICLES + 1):
        option = Truncated(frame, particles=particles)
        if option.truncation.least_dimension > _MOST_STATES:
            break
        values = option.values()[np.searchsorted(option.times, frame.problem.time)]
        tried[option] = np.abs(values - closure).max()
        if tried[option] <= tolerance:
            break
    best = min(tried, key=tried.__getitem__, default=None)
    if best and not best.answer.failure:
        return (
            f"With frame='carleman' and particles={best.truncation.particles} the circuit carries "
            f"the whole value, with a truncation error of {best.answer.worst:.2g}."
        )
    if len(tried) < _MOST_PARTICLES:
        return _UNTRIED
    return "frame='carleman' would have the circuit carry the value, but only at a shorter time."


def idle_note(cause: str) -> str:
    """For a value that takes no circuit. ``cause`` is that of ``why_idle``."""
    return f"{IDLE}, and the value is the classical closure: {cause or _UNREACHED}"


def warn_of_idle(cause: str, is_built: bool = False) -> None:
    built = f"{IDLE} when this is solved, since these add nothing to the closure"
    warn(f"{built}: {cause or _UNREACHED}" if is_built else idle_note(cause), UserWarning)


def small_share_notes(times: np.ndarray, shares: np.ndarray, tolerance: float) -> list[str]:
    """A note if ``value - closure`` is below the tolerance at any time."""
    if not (is_small := np.abs(shares) < tolerance).any():
        return []
    small, where = np.unique(times[is_small]), ""
    if not is_small.all() and len(small) > _MOST_LISTED:
        where = f" at {len(small)} of the times, from t = {small[0]:g} to {small[-1]:g}"
    elif not is_small.all():
        where = " at t = " + ", ".join(f"{time:g}" for time in small)
    return [
        f"The circuit's share, value - closure, is below the tolerance{where}, so it cannot be "
        "told from 0. Lower tolerance to resolve it, and raise particles if the truncation error "
        "is larger than it."
    ]


def no_query_notes(frame: Frame, queries: int) -> list[str]:
    """A note if the carleman frame leaves the gates only an overlap to measure."""
    if queries or not frame.end or not isinstance(frame, Carleman):
        return []
    return [
        "On the states that count, the generator is one number. Its exponential is part of the "
        "amplification, which is classical, and the gates measure only the overlap of two states."
    ]


def _influences(frame: Frame) -> np.ndarray:
    """Whether each variable is in the observable, or drives one that is."""
    equation = frame.problem.sde.extended
    # The last entry takes the -1 that pads a term's factors.
    marks = np.zeros(equation.width + 1, dtype=bool)
    marks[list(frame.problem.later.variables)] = True
    used, count = marks[: equation.drift.count], 0
    while count < used.sum():
        count = used.sum()
        marks[equation.drift.factors[used[equation.drift.rows]]] = True
        marks[equation.covariance.factors[_among(equation, used)]] = True
        if equation.functions:
            marks[list(equation.functions.variables(np.flatnonzero(marks[:-1])))] = True
    return used


def _among(equation: Coefficients, used: np.ndarray) -> np.ndarray:
    """Whether each term of the noise's covariance is between two ``used`` variables."""
    return used[equation.covariance_places[equation.covariance.rows]].all(axis=1)
