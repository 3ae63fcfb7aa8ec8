"""Whether Itô's formula may fail to give a mean, because the noise grows faster than linearly.

Its term ``∫ ∇ψ · G dW`` is then only a local martingale, whose mean need not be 0. The expansion
and its residual both drop that term. For ``dx = x² dW`` they say that the mean stays, and it falls.
"""

import numpy as np
from numpy.polynomial import polynomial

from ..numerics.arrays import variances
from ..problem.polynomials import Coefficients, Polynomials
from ..problem.problem import Problem, start_covariance


def untamed(problem: Problem) -> str:
    """The name of a variable whose noise feeds on it faster than linearly; empty if none does.

    A drift that pulls back more strongly tames it, and so do roots of the noise that trap it.
    """
    found = problem.sde.coefficients
    gains, owners = found.gains, found.gain_places[found.gains.rows, 0]
    steep = np.flatnonzero(gains.degrees > 1)
    if not len(steep):
        return ""
    loops = _loops(found, owners)
    is_trapped = [_is_trapped(problem, i, gains.only(owners == i)) for i in range(len(loops))]
    for n in steep:
        i, free = owners[n], [j for j in gains.factors[n] if j >= 0 and not is_trapped[j]]
        own = [j for j in free if loops[j] == loops[i]]
        if len(free) > 1 and own and not all(_pulls_back(found, j, len(free)) for j in {i, *own}):
            return problem.sde.names[i]
    return ""


def _loops(found: Coefficients, owners: np.ndarray) -> np.ndarray:
    """A label for each variable. Two share one if each acts on the other, however indirectly."""
    from scipy.sparse import csgraph, csr_array  # Slow to load, and seldom needed.

    pairs = [
        np.column_stack([np.repeat(rows, each.factors.shape[1]), each.factors.ravel()])
        for rows, each in ((found.drift.rows, found.drift), (owners, found.gains))
    ]
    edges = np.concatenate(pairs)
    rows, columns = edges[edges[:, 1] >= 0].T.astype(np.int32)
    graph = csr_array((np.ones(len(rows)), (rows, columns)), (found.drift.count,) * 2)
    return csgraph.connected_components(graph, connection="strong")[1]


def _pulls_back(found: Coefficients, i: int, growth: int) -> bool:
    """Whether ``-c x_i^m`` rules its drift far out, and outgrows a noise of this degree."""
    row = found.drift.only(found.drift.rows == i)
    top = row.only(row.degrees == (degree := row.degrees.max(initial=0)))
    is_own = np.isin(top.factors, (i, -1)).all() and not top.time_indices.any()
    return bool(is_own and degree % 2 and top.weights.sum() < 0 and degree + 1 > 2 * growth)


def _is_trapped(problem: Problem, i: int, gains: Polynomials) -> bool:
    """Whether ``x_i`` starts between two points where its noise stops and its drift turns back."""
    found = problem.sde.coefficients
    row = found.drift.only(found.drift.rows == i)
    is_alone = all(
        np.isin(p.factors, (i, -1)).all() and not p.time_indices.any() for p in (row, gains)
    )
    if not is_alone or problem.is_stationary or len(set(gains.rows)) != 1:
        return False
    if variances(found.noise)[i] or variances(start_covariance(problem))[i]:
        return False
    drift, noise = (np.bincount(p.degrees, p.weights, 1) for p in (row, gains))
    roots = polynomial.polyroots(noise)
    roots, start = roots[np.abs(roots.imag) < 1e-7].real, problem.initial[i]
    pushes = polynomial.polyval(roots, drift)
    slack = 1e-7 * polynomial.polyval(np.abs(roots) + 1, np.abs(drift))
    is_floored = np.any((roots <= start) & (pushes >= -slack))
    return bool(is_floored and np.any((roots >= start) & (pushes <= slack)))
