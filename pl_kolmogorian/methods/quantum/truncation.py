"""The truncation bound that needs no basis, for a circuit, and the cutoff that it asks for."""

import math
from dataclasses import replace
from functools import partial
from typing import TypeVar

import numpy as np

from ...circuits.oracles.arithmetic import models
from ...circuits.oracles.equation import Oracles, OracleSDE
from ...errors import ProblemError, TooLargeError
from ...fock.levels import MOST_PARTICLES, LevelBound, TermNorm, level_norms, listed_terms
from ...fock.states import NoBoundError
from ...frames.centred import Centred, Expanding, Steady
from ...frames.frame import Frame
from ...frames.stationary import resolved
from ...problem.checks import ConditionError
from ...problem.observables import Observable
from ...problem.problem import Problem
from ...problem.scales import recentred
from ..framing import AUTO, named_frame
from .encodings import encoding_kind
from .settings import Settings

_Method = TypeVar("_Method", bound=Settings)

_NOT_KEPT = "it needs the steady or the expanding frame, whose Gaussian the drift keeps"


def level_bound(frame: Frame, oracles: Oracles | str) -> LevelBound:
    """Raises ``NoBoundError`` where the bound does not hold."""
    if not isinstance(frame, Centred):
        raise NoBoundError(_NOT_KEPT)
    try:
        return LevelBound(frame, _terms(frame, oracles), partial(_norms, frame))
    except (ProblemError, TooLargeError) as error:
        cause = str(error).partition(". ")[0].rstrip(".")
        raise NoBoundError(f"its norms could not be found ({cause})") from None


def _terms(frame: Centred, oracles: Oracles | str) -> list[TermNorm]:
    """From a table, or where that is too large, from what the oracles know."""
    sde = frame.problem.sde
    if sde.is_large and not models.obstacle(sde):
        norm = models.arithmetic_of(sde).norm()
    elif isinstance(sde, OracleSDE) and isinstance(oracles, Oracles):
        norm = oracles.drift_alpha + getattr(oracles, "rounding", 0.0)
    else:
        return listed_terms(frame)
    # They hold the drift at the steady variances, or with no damping at a variance of 1.
    held = frame.bath.steady_variances(np.array(0)) if frame.bath.rates.min() else 1.0
    drift = TermNorm(2, 1, norm * math.sqrt(frame.variances(0.0, np.array(0)) / held), 1)
    return [drift, TermNorm(1, 0, frame.push(0.0), -1)] if frame.is_forced else [drift]


def _norms(frame: Centred, observable: Observable, time: float) -> np.ndarray:
    sde = frame.problem.sde
    if sde.is_large and not models.obstacle(sde):
        found = models.computed(observable, sde, models.arithmetic_of(sde).numbering)
        if found:
            return np.array([0, abs(found.factor) * found.norm * frame.deviations(time, 0)])
    return level_norms(frame, observable, time)


def with_cutoff(problem: Problem, method: _Method) -> _Method:
    """``method``. If it has no cutoff, with the fewest particles whose bound is its tolerance."""
    if method.cutoff is not None or method.particles is not None:
        return method
    names = [Steady.name, Expanding.name] if method.frame == AUTO else [method.frame]
    if method.frame == AUTO and method.encoding != AUTO:
        names = [name for name in names if name in encoding_kind(method.encoding).frames]
    problem, bounds, cause = resolved(recentred(problem)[0]), {}, _NOT_KEPT
    for name in () if problem.is_stationary else names:
        try:
            bounds[name] = level_bound(named_frame(problem, name), method.oracles).by_particles()
        except NoBoundError as error:
            cause = str(error)
        except ConditionError:
            if method.frame != AUTO:
                raise
    if not bounds:
        raise ProblemError(
            f"Give one of cutoff and particles. No truncation bound can choose them here: {cause}."
        )
    for particles in range(1, MOST_PARTICLES + 1):
        for name, found in bounds.items():
            if found[particles] <= method.tolerance:
                return replace(method, particles=particles, frame=name)
    least = min(found[1:].min() for found in bounds.values())
    raise ProblemError(
        f"No cutoff of up to {MOST_PARTICLES} particles has a proven truncation error within the "
        f"tolerance, {method.tolerance:g}: the least bound is {least:.2g}. Shorten time, raise "
        "tolerance, or give one of cutoff and particles."
    )
