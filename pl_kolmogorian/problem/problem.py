"""The question that every method answers."""

import math
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from . import checks, memory
from .errors import ProblemError, TooLargeError
from .observables import Observable, require_fit
from .sde import QuadraticSDE


@dataclass(frozen=True, eq=False)
class Problem:
    """Find ``v(t, x) = E[u(X(t))]``, where ``X(0) = x + z`` and ``z_i ~ N(0, p_i)``.

    Args:
        sde: the equation.
        observable: ``u``: a ``Monomial``, a ``Linear`` or a weighted sum of them.
        initial: ``x``, as ``N`` numbers or ``{index: value}``. It is kept as an array, or
            as a dict for a model that is too large to tabulate.
        time: ``t``, one number or many in any order. Results take the same shape.
        initial_variance: ``p``, one number or ``N``, and 0 for a start that is known exactly.
            None stands for the steady variance ``q / 2λ_i``, the paper's choice.
    """

    sde: QuadraticSDE
    observable: Observable
    initial: Any
    time: Any
    initial_variance: Any = None

    def __post_init__(self) -> None:
        checks.instance("sde", self.sde, QuadraticSDE, "a QuadraticSDE")
        require_fit(self.observable, self.sde.size)
        time = checks.nonnegative_array("time", self.time)
        if time.ndim > 1 or not time.size:
            raise ProblemError(
                f"time must be one number or a list of them, not shape {time.shape}."
            )
        if self.initial_variance is not None:
            if not self.sde._is_listed:
                raise TooLargeError(
                    "initial_variance needs a table over all states, and this model has "
                    f"{memory.count(self.sde.size)} variables. Leave it out, or use fewer."
                )
            variance = checks.nonnegative_array("initial_variance", self.initial_variance)
            variance = checks.per_variable("initial_variance", variance, self.sde.size)
            checks.settle(self, initial_variance=variance)
        initial: Any
        if isinstance(self.initial, Mapping) and not self.sde._is_listed:
            initial = nonzeros(self.initial, self.sde.size)
        else:
            initial = checks.vector("initial", self.initial, self.sde.size)
        checks.settle(self, initial=initial, time=time if time.ndim else float(time))

    @property
    def readout_norm(self) -> float:
        """``exp(Σ λ_i x_i² / q)``: the quantum algorithm's errors grow in proportion to it."""
        start = nonzeros(self.initial, self.sde.size)
        rates = self.sde._rates[list(start)]
        return readout_norm(rates, self.sde.noise, np.array(list(start.values())))


def nonzeros(initial: Any, size: int) -> dict[int, float]:
    """``{index: x}`` where the start is not 0, in order. A dict is never made dense."""
    if not isinstance(initial, Mapping):
        dense = checks.vector("initial", initial, size)
        return dict(zip(np.flatnonzero(dense).tolist(), dense[dense != 0].tolist(), strict=True))
    checked = {
        checks.index("initial", key, size): checks.finite(f"initial[{key}]", number)
        for key, number in initial.items()
    }
    return {index: number for index, number in sorted(checked.items()) if number}


def readout_norm(damping: np.ndarray, noise: float, initial: np.ndarray) -> float:
    with np.errstate(over="ignore"):
        exponent = float(np.sum(damping * initial**2) / noise)
    if exponent > math.log(sys.float_info.max):
        raise ProblemError(
            f"initial is too far out for this noise: the readout norm, exp({exponent:.4g}), "
            "overflows. Shrink initial or raise noise, or use MonteCarlo, which needs no readout."
        )
    return math.exp(exponent)
