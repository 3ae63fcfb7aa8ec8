"""The time-stepping schemes.

``splitting`` (Strang) samples damping, forcing and noise exactly, for half a step on either side of
a classical Runge–Kutta step of the drift. If the drift conserves an energy, that step is rescaled
to conserve it too. A typed equation has its whole drift in that step, and each column of its
diffusion is one more part of the splitting. ``euler-maruyama`` is the paper's scheme.
"""

import math
from collections.abc import Iterable

from ..errors import ProblemError
from ..problem.text.functions import Functions
from ..problem.text.time_coefficients import JUMPS, KINKS

SPLITTING, EULER_MARUYAMA = "splitting", "euler-maruyama"
#: The weak order of each scheme.
ORDERS = {SPLITTING: 2, EULER_MARUYAMA: 1}
#: An error that is relied on holds this many standard errors.
STANDARD_ERRORS = 4
# The weak order that is counted on across a kink, and across a jump or at the edge of a domain.
_KINKED_ORDER, _ROUGH_ORDER = 1, 0.75


class BlowUpError(ProblemError):
    """A path left every bound, at ``time``, or else the domain of ``term``."""

    time = math.nan
    term = ""


def left_domain(term: str, how: str, advice: str = "") -> BlowUpError:
    error = BlowUpError(
        f"Paths leave the domain of {term}, {how}. {advice}Say what holds outside it, as in "
        "sqrt(max(x, 0)), or change the equation so that they stay inside."
    )
    error.term = term
    return error


def order_of(scheme: str, functions: Iterable[Functions]) -> float:
    """The weak order that errors are estimated by, for an equation with these functions."""
    orders: list[float] = [ORDERS[scheme]]
    for each in functions:
        orders += [_KINKED_ORDER] * each.has(KINKS)
        orders += [_ROUGH_ORDER] * (each.has(JUMPS) or each.is_edged)
    return min(orders)
