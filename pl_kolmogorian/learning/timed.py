"""An observable that depends on ``t``, in a layer, which evaluates each time apart.

Its ``t`` is read as one more parameter, whose tensor is the time. So the tangents give the
derivative in it, and torch adds that to the one through the evolution. The paper's case has no
parameters. There the same reading gives the weights of the terms, and their slopes.
"""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import torch

from ..errors import ProblemError
from ..problem.observables import Observable, Timed
from ..problem.problem import Problem
from ..problem.tangents import DualAlgebra
from ..problem.text.expression import Scope, parse, with_values
from ..problem.text.polynomial import Algebra, Term
from ..problem.text.time_coefficients import TIME
from .parameters import Names
from .quantities import Quantities
from .tensors import by_field, tensor

# A weight's second derivative is a difference of slopes, over this share of the time or of the
# fastest decay's.
_STEP = 1e-6


class Instants:
    """Makes the quantities of each time.

    Attributes:
        problem: stands for the given one, with an observable that has no ``t`` and no parameter.
            A polynomial has every term there, at a weight of 1.
        monomials: those terms, or none if it is not a polynomial at every time.
    """

    def __init__(self, problem: Problem, timed: Timed) -> None:
        self.timed, self._sde = timed, problem.sde
        self.monomials = self._monomials()
        later: Observable | str
        if self.monomials:
            later = Observable({tuple(Counter(term).items()): 1.0 for term in self.monomials})
        else:
            later = with_values(timed.text, {**self._sde.parameters, TIME: np.max(problem.time)})
        self.problem = replace(problem, observable=problem.asking(later))

    def _monomials(self) -> list[Term]:
        scope = Scope(self._sde.parameters, has_time=True)
        try:
            found = parse("observable", self.timed.text, self._sde.variables, Algebra(), scope)
        except ProblemError:
            return []
        return list(dict.fromkeys(tuple(i for i in term if i >= 0) for term in found or [()]))

    def names(self, names: Names) -> Names:
        """Without the quantities that would have to serve every time."""
        fixed = [name for name, field in names.fields.items() if field in ("observable", "grid")]
        why = {name: f"{name} cannot move, since the observable depends on t." for name in fixed}
        fields = {name: field for name, field in names.fields.items() if name not in fixed}
        return replace(names, fields=fields, refusals={**names.refusals, **why})

    def restored(self, problem: Problem) -> Problem:
        """With ``t`` again. The paper's case has no parameters, so those become numbers."""
        lost = {} if problem.sde.parameters else self._sde.parameters
        return replace(problem, observable=problem.asking(with_values(self.timed.text, lost)))

    def of(self, quantities: Quantities, is_papers: bool) -> list[Quantities]:
        """One for each of the times, in their flat order."""

        def at(time: torch.Tensor) -> Quantities:
            if is_papers:
                weights = self._weights(time, 1 / quantities.base.sde.rates.max())
                return replace(quantities, time=time, observable=weights)
            parameters = {**quantities.parameters, TIME: time}
            return replace(quantities, time=time, parameters=parameters, timed=self.timed)

        return [at(time) for time in tensor(quantities.time).reshape(-1)]

    def _weights(self, time: torch.Tensor, decay: float) -> torch.Tensor:
        now = time.item()
        self.timed.require_finite(self._sde.variables, self._sde.parameters, now)
        weights, slopes = self._read(now)

        def curvature(
            cotangents: list[np.ndarray], direction: Mapping[str, np.ndarray]
        ) -> tuple[list[np.ndarray], dict[str, np.ndarray]]:
            step = _STEP * max(now, decay)
            low, high = max(now - step, 0.0), now + step
            bend = cotangents[0] @ (self._read(high)[1] - self._read(low)[1]) / (high - low)
            return [slopes * direction[TIME]], {TIME: bend * direction[TIME]}

        return by_field([weights], lambda w: {TIME: w[0] @ slopes}, {TIME: time}, curvature)[0]

    def _read(self, time: float) -> np.ndarray:
        """A row for the weights at this time, and one for their slopes."""
        algebra = DualAlgebra(1, {TIME: {(-1,): 1.0}}, is_exact=False)
        scope = Scope({**self._sde.parameters, TIME: time})
        found = parse("observable", self.timed.text, self._sde.variables, algebra, scope)
        return np.array(
            [[found.get(dual + m, 0.0) for m in self.monomials] for dual in [(), (-1,)]]
        )
