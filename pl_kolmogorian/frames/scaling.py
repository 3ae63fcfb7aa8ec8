"""Whether an equation's circuit can cost only a power of ``log N``, and what stands in the way."""

from typing import NamedTuple

from ..problem.conditions import ConditionError
from ..problem.equation import SDE
from .expanding import even_bath
from .kept import kept_bath


class Scaling(NamedTuple):
    """``why`` names the term that puts the equation outside, or says what the class then needs."""

    is_polylog: bool
    why: str


def scaling(sde: SDE) -> Scaling:
    """It is polylog where all but a few terms keep a Gaussian at 0, and no norm grows."""
    causes = []
    for name, bath_of in (("steady", kept_bath), ("expanding", even_bath)):
        try:
            bath = bath_of(sde)
        except ConditionError as error:
            causes.append(error.cause)
            continue
        if not bath.has_few_forces:
            return Scaling(
                False,
                f"The forcing is on {bath.forced:,} of {sde.size:,} variables, and each adds to "
                f"the growth rate. Up to {sde.size.bit_length()} count as few.",
            )
        if cause := sde.quadratic_part.growth:
            return Scaling(False, cause)
        oracles = "This model has arithmetic oracles."
        if sde.quadratic_part.without_arithmetic:
            oracles = "It runs on tables, which cost a gate for each term."
        return Scaling(
            True,
            f"The drift keeps the {name} frame's Gaussian, so the queries grow with its strength "
            f"and the largest rate, and not with N. {oracles}",
        )
    return Scaling(False, causes[0])
