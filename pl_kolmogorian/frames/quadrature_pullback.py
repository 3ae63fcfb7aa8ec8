"""From cotangents of a quadrature's moments to those of its Gaussian. This loads Numba.

By Price's theorem, the derivative of ``E[∂ⁿh]`` in the mean is ``E[∂ⁿ⁺¹h]``, and that in the
covariance is ``½ E[∂ⁿ⁺²h]``. It is the Gaussian that is differentiated, so this holds across a kink
or a jump. There the coefficients also fade, by the axes' deviations and widths, which move too.
"""

import numpy as np

from ..numerics.compiled import in_place
from .quadrature import fade
from .quadrature_arrays import (
    HERMITES,
    LOWERED,
    ORDERS,
    RAISED,
    RANK,
    VARIABLES,
    WANTED,
    Integrands,
)


@in_place
def pull_moments(
    rules: Integrands, size: int, of_moments: np.ndarray, of_gaussian: np.ndarray
) -> None:
    """Add to ``of_gaussian``, for the Gaussian that whole ``rules`` last integrated over."""
    spans, links, slopes = rules.spans, rules.links, rules.slopes[1]
    for row in range(len(links) - 1, -1, -1):
        of_moments[links[row, 3]] += (
            slopes[links[row, 1], links[row, 2]] * of_moments[links[row, 0]]
        )
    of_mean, of_covariance = rules.point[-1], rules.square
    for n in range(len(spans) - 1):
        _pull_coefficients(rules, n, of_moments, of_mean, of_covariance)
        for i in range(spans[n, VARIABLES], spans[n + 1, VARIABLES]):
            row = size * (rules.variables[i] + 1)
            for a in range(spans[n, RANK]):
                of_gaussian[rules.variables[i]] += slopes[i, a] * of_mean[a]
                for j in range(spans[n, VARIABLES], spans[n + 1, VARIABLES]):
                    for b in range(spans[n, RANK]):
                        share = slopes[i, a] * slopes[j, b]
                        of_gaussian[row + rules.variables[j]] += share * of_covariance[a, b]


@in_place
def _pull_coefficients(
    rules: Integrands,
    n: int,
    of_moments: np.ndarray,
    of_mean: np.ndarray,
    of_covariance: np.ndarray,
) -> None:
    """Fill the last two, in the axes of integrand ``n``, and add to its widths' cotangents."""
    hermites, coefficients, rank = rules.hermites, rules.coefficients, rules.spans[n, RANK]
    for a in range(rank):
        of_mean[a] = 0.0
        for b in range(rank):
            of_covariance[a, b] = 0.0
    first = rules.spans[n, HERMITES]
    for row in range(first, first + rules.spans[n, WANTED]):
        if hermites[row, 0] < 0:
            continue
        own, share = of_moments[hermites[row, 0]], fade(rules, n, row)
        for a in range(rank):
            once = row + hermites[row, RAISED + a]
            of_mean[a] += own * share * coefficients[once]
            for b in range(rank):
                twice = coefficients[once + hermites[once, RAISED + b]]
                of_covariance[a, b] += own * share * twice / 2
            if row <= first + rank:
                continue
            faded = (
                own * share * coefficients[row] * hermites[row, ORDERS + a] * rules.fades[n, 1, a]
            )
            of_covariance[a, a] += faded / 2
            rules.fades[n, 2, a] -= faded
            # The axes turn with the covariance, and so trade coefficients that fade differently.
            for b in range(a):
                turned = once + hermites[once, LOWERED + b]
                gap = hermites[row, ORDERS + b] * (share - fade(rules, n, turned))
                of_covariance[a, b] += own * gap * coefficients[turned] / 2
                of_covariance[b, a] += own * gap * coefficients[turned] / 2


def of_widths(rules: Integrands, size: int) -> np.ndarray:
    """The cotangent of the square of each variable's width, from all that ``rules`` have pulled."""
    squares = np.where(rules.widths > 0, rules.widths, np.inf) ** 2
    by_row = np.repeat(
        rules.fades[:, 2] / (2 * squares), np.diff(rules.spans[:, VARIABLES]), axis=0
    )
    return np.bincount(rules.variables, np.sum(by_row * rules.forms**2, axis=1), size)
