"""The question that every method answers."""

import functools
import math
import sys
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Generic, Self, TypeVar, cast

import numpy as np

from ..errors import ProblemError, TooLargeError
from ..numerics import memory
from . import checks
from .checks import ConditionError, checked_covariance
from .conditions import steady_equation
from .equation import SDE
from .importers.symbolic import without_sympy
from .observables import Correlation, Formula, Observable, Timed, Typed, from_text, require_fit
from .text.expression import Reader, Scope, names_in, parse, with_values
from .text.functions import Functions
from .text.polynomial import Algebra
from .text.time_coefficients import TIME

STATIONARY = "stationary"
_Equation = TypeVar("_Equation", bound=SDE, covariant=True)


@dataclass(frozen=True, eq=False)
class Problem(Generic[_Equation]):
    """The question that every method answers, which is the mean of a function of an SDE's solution.

    The solution ``X(t)`` starts from a Gaussian with mean ``x``, which may have no variance. The
    problem asks for

        v(t, x) = E[u(X(t))],

    where the mean is over the noise and the start. A problem is checked when it is made, and cannot
    be changed afterwards. Pass it to ``solve``.

    Args:
        sde: the equation, as an ``SDE`` or a ``QuadraticSDE``.
        observable: the function ``u``. It is text in the equation's variables, such as
            ``"x^2 + v"`` or ``"x > 1"``, or an ``Observable``. Text is stored as an ``Observable``.
            A ``Correlation`` asks for a two-time correlation instead. Text may also hold ``t``, as
            in ``"exp(-0.05*t)*x"``, and each time is then solved apart.
        initial: the start ``x``. It is a list with a number for each variable, or a dict by name or
            by index in which the others are 0. It is stored as an array, or as a dict if the model
            has too many variables to list. ``"stationary"`` starts from the equation's stationary
            distribution.
        time: the time ``t``, or a list of times in any order. A result has the same shape.
        initial_variance: the variance of the start. It is one number, one for each variable as a
            list or by name, or a covariance matrix. By default an ``SDE`` starts exactly at ``x``.
            A ``QuadraticSDE`` starts with the variances ``q / 2λ_i`` to which its damping ``λ_i``
            and its noise ``q`` would settle.

    Raises:
        ProblemError: an argument does not suit the equation, or a time is negative.

    Example:
        The mean of the Ornstein–Uhlenbeck process ``dx = -x dt + dW`` decays as ``exp(-t)``.

        >>> import pl_kolmogorian as plk
        >>> sde = plk.SDE({"x": "-x"}, noise=1.0)
        >>> problem = plk.Problem(sde, "x", initial={"x": 1.0}, time=[1.0, 2.0])
        >>> plk.solve(problem, plk.Fock(particles=1)).value.round(4)
        array([0.3679, 0.1353])

    References:
        Bravyi, Byrne, Zayats and Zhuk, arXiv:2606.08349, section "Main results".
    """

    sde: _Equation
    observable: Any
    initial: Any
    time: Any
    initial_variance: Any = None

    def __post_init__(self) -> None:
        sde = self.sde
        checks.instance("sde", sde, SDE, "an SDE or a QuadraticSDE")
        observable = checked_question(self.observable, sde)
        time = checks.nonnegative_array("time", self.time)
        if time.ndim > 1 or not time.size:
            raise ProblemError(
                f"time must be one number or a list of them, not shape {time.shape}."
            )
        if fault := sde.time_coefficients.fault(time.max()):
            raise ProblemError(f"{fault[0]}: a coefficient is not finite at t = {fault[1]:.4g}.")
        initial = self._checked_initial()
        variance = None if self.is_stationary else self._checked_variance()
        checks.settle(
            self,
            observable=observable,
            initial=initial,
            time=time if time.ndim else float(time),
            initial_variance=variance,
        )
        if self.timed:
            self._require_readable(self.timed)
        if sde.functions and not self.is_stationary:
            factors = sde.functions.extend(self.initial, sde.time_coefficients(0.0))
            if label := sde.functions.undefined(factors):
                raise ProblemError(f"initial: the start lies outside the domain of {label}.")

    @property
    def functions(self) -> list[Functions]:
        """:meta private: Those of the equation and of the observables, where they have any."""
        parts = self.sde, self.later, self.earlier
        return [each.functions for each in parts if each is not None and each.functions]

    def require_polynomial(self) -> None:
        """:meta private: Raise ``ConditionError`` if it has any ``functions``."""
        for functions in self.functions:
            raise functions.refusal()

    @property
    def is_stationary(self) -> bool:
        """Whether the problem starts from the equation's stationary distribution."""
        return isinstance(self.initial, str)

    @property
    def later(self) -> Observable:
        """The observable that is evaluated at time ``t``, also if it is part of a correlation."""
        found = self.observable
        return cast(Observable, found.later) if isinstance(found, Correlation) else found

    @property
    def earlier(self) -> Observable | None:
        """The observable that a correlation evaluates at time 0, or None for a plain mean."""
        found = self.observable
        return cast(Observable, found.earlier) if isinstance(found, Correlation) else None

    @property
    def timed(self) -> Timed | None:
        """:meta private: ``later``, if it depends on ``t``."""
        return later if isinstance(later := self.later, Timed) else None

    def at(self, time: float) -> Self:
        """:meta private: The problem at this time alone, whose observable has no ``t``."""
        later = with_values(self.timed.text, {TIME: time}) if self.timed else self.later
        return replace(self, observable=self.asking(later), time=time)

    def asking(self, later: Observable | str) -> Observable | Correlation | str:
        """:meta private: ``observable``, with this in place of ``later``."""
        return later if self.earlier is None else Correlation(later, self.earlier)

    def without_t(self, caller: str) -> Self:
        """:meta private: The same question with an ordinary observable, if one serves."""
        if not self.timed:
            return self
        if np.ptp(self.time):
            raise self.timed.refusal(f"{caller} then takes one time. Ask for each time apart.")
        return replace(self.at(np.max(self.time)), time=self.time)

    def _require_readable(self, timed: Timed) -> None:
        if self.is_stationary:
            raise timed.refusal("A stationary law has no such clock. Give a start, or leave t out.")
        for time in np.unique(self.time).tolist():
            timed.require_finite(self.sde.variables, self.sde.parameters, time)

    def _checked_initial(self) -> object:
        sde = self.sde
        if self.is_stationary:
            if self.initial != STATIONARY:
                raise ProblemError(
                    f"initial must be numbers or 'stationary', not {self.initial!r}."
                )
            if self.initial_variance is not None:
                raise ProblemError(
                    "initial_variance: a stationary start has its own. Leave it out."
                )
            if len(sde.time_coefficients) > 1:
                raise ProblemError(
                    "An equation that depends on t has no stationary law. Give a start."
                )
            return STATIONARY
        initial = _by_index("initial", self.initial, sde)
        if isinstance(initial, Mapping) and not sde.is_listed:
            return nonzeros(initial, sde.size)
        return checks.vector("initial", initial, sde.size)

    def _checked_variance(self) -> np.ndarray | None:
        sde, variance = self.sde, self.initial_variance
        if variance is None:
            sde.require_default_variance()
            return None
        if not sde.is_listed:
            if isinstance(variance, Mapping) or np.ndim(variance):
                raise TooLargeError(
                    f"initial_variance must be one number, since this model has "
                    f"{memory.count(sde.size)} variables. Give one, or use fewer variables."
                )
            return checks.nonnegative_array("initial_variance", variance)
        if isinstance(variance := _by_index("initial_variance", variance, sde), Mapping):
            variance = checks.vector("initial_variance", variance, sde.size)
        return checked_covariance("initial_variance", variance, sde.names)

    @property
    def readout_norm(self) -> float:
        """The factor ``exp(Σ λ_i x_i² / q)``, which multiplies errors in the steady frame.

        It is the norm of the state that carries the start ``x`` into the expansion, for the damping
        rates ``λ_i`` and the noise rate ``q``. Where it is large, raise the noise, start nearer to
        0, or use ``frame="moving"``.
        """
        sde = steady_equation(self.sde)
        start = nonzeros({} if self.is_stationary else self.initial, sde.size)
        return readout_norm(sde.rates[list(start)], sde.noise, np.array(list(start.values())))


def checked_question(asked: Observable | Correlation | str, sde: SDE) -> Observable | Correlation:
    """``checked_observable``, or the same for both parts of a correlation. It may hold ``t``."""
    if not isinstance(asked, Correlation):
        return timed_observable(asked, sde) or checked_observable(asked, sde)
    if timed := timed_observable(asked.earlier, sde):
        raise timed.refusal("A correlation reads its earlier part at time 0. Put t in the later.")
    later = timed_observable(asked.later, sde) or checked_observable(asked.later, sde)
    return Correlation(later, checked_observable(asked.earlier, sde))


def timed_observable(observable: object, sde: SDE) -> Timed | None:
    """None unless it is text that holds ``t``, and no variable or parameter has that name."""
    text = without_sympy("observable", observable)
    text = text.text if isinstance(text, Timed) else text
    if not isinstance(text, str) or TIME not in names_in(text):
        return None
    if TIME in sde.variables or TIME in sde.parameters:
        return None
    scope = Scope(sde.parameters, has_time=True)
    parse("observable", text, sde.variables, Algebra(size=sde.size), scope)
    return Timed(text)


def checked_observable(observable: Observable | str, sde: SDE) -> Observable:
    """An observable of ``sde``, from one or from its text."""
    observable = without_sympy("observable", observable)
    if isinstance(observable, Typed | Formula | Timed) and observable.text is not None:
        observable = observable.text
    if isinstance(observable, str):
        scope = Scope(sde.parameters)
        read = functools.partial(parse, "observable", observable, sde.variables, scope=scope)
        return from_text(observable, read, sde.parameters, sde.size)
    require_fit(observable, sde.size)
    return observable


def start_covariance(problem: Problem) -> np.ndarray:
    """The covariance of ``X(0)``: its diagonal, or the matrix if there is more to it."""
    given = problem.initial_variance
    return problem.sde.default_variance if given is None else given


def _by_index(field: str, value: object, sde: SDE) -> object:
    if isinstance(value, Mapping) and any(isinstance(key, str) for key in value):
        return Reader(sde.variables, {}).by_variable(field, value)
    return value


def nonzeros(initial: object, size: int) -> dict[int, float]:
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
        raise ConditionError(
            f"initial is too far out for this frame: the readout norm, exp({exponent:.4g}), "
            "overflows.",
            "Shrink initial or raise noise, or use frame='moving', which starts there.",
        )
    return math.exp(exponent)
