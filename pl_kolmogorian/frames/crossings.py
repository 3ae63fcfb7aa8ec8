"""The jumps that a gradient would miss, or would not resolve. Importing this loads Numba."""

import numpy as np

from ..errors import ProblemError, TruncationWarning, warn
from ..problem.polynomials import Coefficients
from ..problem.text.functions import Functions
from ..problem.text.time_coefficients import JUMPS, KINKS
from .frame import Frame, Gaussian
from .integrands import linear_forms

# Below this share of the range that it covers, an argument's spread resolves no crossing.
_LEAST_SPREAD = 1e-5
# A quadrature may pass over two edges that are closer than this many deviations.
_CLOSEST = 0.65
# An edge is looked for this many deviations each way, at this many points of one form and of two.
_REACH, _POINTS = 3.5, (1401, 71)
_LOOKS = 8


def require_noise_at_jumps(frame: Frame, changes: Coefficients) -> None:
    """Raise for such a crossing. ``changes`` is the equation's derivative in the trained numbers.

    The derivative in a noise of 0 is a second one in the variables, so there a kink counts too.
    """
    sde = frame.problem.sde
    if not (functions := sde.functions) or not functions.has(JUMPS + KINKS) or not frame.end:
        return
    times, size = frame.path.times, sde.size
    gaussians, products = frame.along(times), sde.time_coefficients(times).T
    means, covariances = gaussians[:, :size].T, gaussians[:, size:].reshape(-1, size, size)
    deviations = np.sqrt(np.abs(np.einsum("tii->it", covariances)))
    noisy = changes.covariance_places[changes.covariance.rows].ravel()
    operations = JUMPS if deviations[noisy].any(axis=1).all() else JUMPS + KINKS
    # Column j is how every variable goes with one deviation of the variable j.
    moves = covariances.transpose(1, 2, 0) / np.where(deviations > 0, deviations, np.inf)
    points = means[:, None] + np.concatenate([np.zeros((size, 1, len(times))), moves], axis=1)
    factors = functions.extend(points, products)
    for k in functions.used:
        operation, arguments = functions.calls[k]
        if operation not in operations:
            continue
        first, *second = (functions.total(each, factors, products) for each in arguments)
        central, *moved = first - sum(second)
        is_sharp = np.abs(moved - central).max(axis=0) < _LEAST_SPREAD * np.ptp(central)
        off = np.flatnonzero(np.abs(central) > 1e-14 * np.ptp(central))
        what = "jump" if operation in JUMPS else "kink"
        for n in off[1:][np.diff(central[off] > 0) & is_sharp[off[1:]]]:
            raise ProblemError(
                f"At t = {times[n]:.4g} the solution passes the {what} in {functions.labels[k]}. "
                "No noise spreads that out, so a gradient would miss it. Give its variables a "
                "little noise, or smooth it with tanh."
            )


def warn_of_folded_jumps(frame: Frame) -> None:
    """Warn of a jump whose edge turns back within the frame, as that of a disc or a thin band."""
    problem, clock = frame.problem, frame.problem.sde.time_coefficients
    parts = (
        (problem.sde, np.linspace(0, frame.end, _LOOKS + 1)),
        (problem.later, np.unique(problem.time)),
        (problem.earlier, np.zeros(1)),
    )
    for part, times in parts:
        if part is None or not (functions := part.functions):
            continue
        for k in functions.used:
            operation, (argument, *_) = functions.calls[k]
            is_flat = all(
                sum(i >= 0 for i in term) < 2 and max(term, default=0) < functions.size
                for term, _ in argument
            )
            if operation not in JUMPS or is_flat:
                continue
            if any(_is_folded(functions, k, frame.at(time), clock(time)) for time in times):
                warn(
                    f"The edge of the jump in {functions.labels[k]} turns back on itself, so a "
                    "gradient through it may be far off. Write it with straight edges, as in "
                    "(x > 1)*(x < 2), or smooth it with tanh.",
                    TruncationWarning,
                )


def _is_folded(functions: Functions, k: int, gaussian: Gaussian, products: np.ndarray) -> bool:
    """Whether a line along an axis of its quadrature meets the edge twice; closely, on one axis."""
    forms, held = linear_forms(functions, (functions.size + k,)), sorted(functions.held[k])
    covariance = forms @ gaussian.covariance[np.ix_(held, held)] @ forms.T
    if not covariance.diagonal().max() > 0:
        return False
    floor = 1e-10 * covariance.diagonal().max() * np.eye(len(forms))
    slopes = np.zeros((functions.size, len(forms)))
    slopes[held] = np.linalg.pinv(forms) @ np.linalg.cholesky(covariance + floor)
    line = np.linspace(-_REACH, _REACH, _POINTS[len(forms) - 1])
    grid = np.stack(np.meshgrid(*[line] * len(forms)), axis=-1)
    points = np.moveaxis(gaussian.mean + grid @ slopes.T, -1, 0)
    is_above = functions.extend(points, products)[functions.size + k] > 0
    if len(forms) == 1:
        return bool(np.any(np.diff(line[1:][np.diff(is_above)]) < _CLOSEST))
    return any(np.diff(is_above, axis=axis).sum(axis=axis).max() > 1 for axis in range(2))
