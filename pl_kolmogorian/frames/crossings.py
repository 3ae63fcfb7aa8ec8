"""Where a frame crosses a jump that no noise spreads out, so that a gradient would miss it."""

import numpy as np

from ..errors import ProblemError
from ..problem.polynomials import Coefficients
from ..problem.text.time_coefficients import JUMPS, KINKS
from .frame import Frame

# Below this share of the range that it covers, an argument's spread resolves no crossing.
_LEAST_SPREAD = 1e-5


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
