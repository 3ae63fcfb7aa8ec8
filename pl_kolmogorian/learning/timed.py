"""An observable that depends on ``t``, in a layer: its terms take other weights at each time."""

import math
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np
import torch

from ..errors import ProblemError
from ..problem.observables import Observable, Timed
from ..problem.problem import Problem
from ..problem.scales import recentred
from ..problem.text.expression import Scope, parse, with_values
from ..problem.text.polynomial import Algebra, Polynomial, Term
from ..problem.text.time_coefficients import POWER, STEP, TIME
from ..problem.text.variables import canonical
from .parameters import Names
from .quantities import Quantities
from .tensors import tensor

_OPERATIONS: dict[str, Callable[..., torch.Tensor]] = {
    POWER: torch.pow,
    STEP: lambda value: (value > 0).to(value),
    "min": torch.minimum,
    "max": torch.maximum,
}
# Before a parameter's name, this tells its signal from a function that has the same name.
_NAMED = "="


class _Unevaluated(Algebra):
    """It keeps each of these parameters as a signal, as it does the time."""

    def __init__(self, parameters: Mapping[str, float]) -> None:
        super().__init__()
        self._parameters = parameters

    def parameter(self, name: str, value: float) -> Polynomial:
        is_kept = name in self._parameters
        return self.signal(_NAMED + name) if is_kept else super().parameter(name, value)


class TimedWeights:
    """The weights as torch functions of the time and the parameters.

    Attributes:
        problem: stands for the given one. Its observable has every term, at a weight of 1.
    """

    def __init__(self, problem: Problem, timed: Timed) -> None:
        sde, self.timed = problem.sde, timed
        algebra, scope = _Unevaluated(sde.parameters), Scope(sde.parameters, has_time=True)
        try:
            polynomial = parse("observable", timed.text, sde.variables, algebra, scope)
        except ProblemError as error:
            cause = str(error).partition(": ")[2]
            raise timed.refusal(f"In a layer, {cause}") from None
        self._rows: dict[Term, Polynomial] = {}
        for term, weight in (polynomial or {(): 0.0}).items():
            monomial = tuple(i for i in term if i >= 0)
            self._rows.setdefault(monomial, {})[tuple(i for i in term if i < 0)] = weight
        self._numbers = dict(sde.parameters)
        given = sde.inputs.parameters if sde.parameters else {}
        self._typed = {
            canonical(name): parse("parameters", text, sde.variables, algebra, scope)
            for name, text in given.items()
            if isinstance(text, str)
        }
        self._signals = list(algebra.signals)
        ones = Observable({tuple(Counter(monomial).items()): 1.0 for monomial in self._rows})
        self.problem = replace(problem, observable=problem.asking(ones))
        last = problem.at(np.max(problem.time))
        if last.later.may_cancel and recentred(last)[1]:
            raise timed.refusal("Its terms cancel in a layer. Measure the variables from near 0.")

    def names(self, names: Names) -> Names:
        """Without the quantities that would have to serve every time."""
        fixed = [name for name, field in names.fields.items() if field in ("observable", "grid")]
        why = {name: f"{name} cannot move, since the observable depends on t." for name in fixed}
        fields = {name: field for name, field in names.fields.items() if name not in fixed}
        return replace(names, fields=fields, refusals={**names.refusals, **why})

    def restored(self, problem: Problem) -> Problem:
        """With ``t`` again. The paper's case has no parameters, so those become numbers."""
        lost = {} if problem.sde.parameters else self._numbers
        return replace(problem, observable=problem.asking(with_values(self.timed.text, lost)))

    def instants(self, quantities: Quantities) -> list[Quantities]:
        """One for each of the times, in their flat order."""
        return [
            replace(quantities, time=time, observable=self._weights(time, quantities.parameters))
            for time in tensor(quantities.time).reshape(-1)
        ]

    def _weights(self, time: torch.Tensor, moved: Mapping[str, torch.Tensor]) -> torch.Tensor:
        def total(polynomial: Polynomial) -> torch.Tensor:
            terms = (math.prod(map(signal, term), start=w) for term, w in polynomial.items())
            return sum(terms, tensor(0.0))

        def signal(factor: int) -> torch.Tensor:
            operation, arguments = self._signals[-1 - factor]
            if arguments:
                apply = _OPERATIONS.get(operation) or getattr(torch, operation)
                return apply(*(total(dict(each)) for each in arguments))
            if operation == TIME:
                return time
            if (name := operation.removeprefix(_NAMED)) in moved:
                return moved[name].reshape(())
            return total(self._typed.get(name, {(): self._numbers[name]}))

        weights = torch.stack([total(row) for row in self._rows.values()])
        if not weights.isfinite().all():
            raise self.timed.refusal(f"It is not finite at t = {time.item():g}.")
        return weights
