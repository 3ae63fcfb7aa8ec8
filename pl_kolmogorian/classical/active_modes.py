"""The problem on the slow modes, with the fast ones averaged over their steady Gaussian."""

import math
from collections import defaultdict

import numpy as np

from ..problem.observables import Observable, Powers
from ..problem.problem import Problem
from ..problem.sde import Entries, QuadraticSDE

# Terms of the mean force that should cancel may leave this share of their own size.
_ROUNDING = 1e-12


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
