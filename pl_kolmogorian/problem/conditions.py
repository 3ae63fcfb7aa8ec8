"""The paper's conditions on an equation, and the terms that break them."""

import numpy as np

from .equation import SDE
from .errors import ProblemError
from .polynomials import Polynomials
from .sde import Entries, QuadraticSDE, sum_by_row
from .text.polynomial import written

# Terms that should cancel may leave this share of their own size, and of the largest term's.
_ROUNDING, _ROUNDING_OF_LARGEST = 1e-10, 1e-13
_WAY_OUT = "Use Fock or Quantum in the moving frame, or MonteCarlo, which accept any equation."


class ConditionError(ProblemError):
    """A problem is outside the conditions of a frame or of a method.

    Attributes:
        cause: the message without its advice.
    """

    def __init__(self, cause: str, advice: str = _WAY_OUT) -> None:
        super().__init__(f"{cause} {advice}".strip())
        self.cause, self._advice = cause, advice

    def __reduce__(self) -> tuple[type, tuple[str, str]]:
        return type(self), (self.cause, self._advice)


def as_quadratic(sde: SDE) -> QuadraticSDE:
    """The same equation by its tensor, with the diagonal of its linear drift as the damping."""
    if isinstance(sde, QuadraticSDE):
        return sde
    drift, names = sde.coefficients.drift, sde.names
    degrees = drift.degrees
    for n in np.flatnonzero(drift.clocks):
        raise ConditionError(f"The drift of {names[drift.rows[n]]} depends on t.")
    for n in np.flatnonzero(degrees > 2):
        raise ConditionError(f"The drift is not quadratic: {_described(drift, n, names)}.")
    table = np.full((len(degrees), 3), -1)
    table[:, 0], table[:, 1 : 1 + drift.factors.shape[1]] = drift.rows, drift.factors
    own = (degrees == 1) & (table[:, 0] == table[:, 1])
    for n in np.flatnonzero(own & (drift.weights > 0)):
        raise ConditionError(f"The drift has a growing mode: {_described(drift, n, names)}.")
    across = (degrees == 1) & ~own
    return QuadraticSDE(
        Entries(table[degrees == 2], drift.weights[degrees == 2]),
        np.bincount(drift.rows[own], -drift.weights[own], sde.size),
        _one_noise_rate(sde),
        size=sde.size,
        linear=Entries(table[across, :2], drift.weights[across]),
        forcing=np.bincount(drift.rows[degrees == 0], drift.weights[degrees == 0], sde.size),
        names=names,
    )


def steady_equation(sde: SDE) -> QuadraticSDE:
    """``as_quadratic``, for an equation whose damping and noise alone have a steady Gaussian."""
    quadratic = as_quadratic(sde)
    if not quadratic.rates.min():
        raise ConditionError(f"{quadratic.names[quadratic.damping.argmin()]} has no damping.")
    if not quadratic.noise:
        raise ConditionError("There is no noise.")
    return quadratic


def require_divergence_free(sde: QuadraticSDE, weights: np.ndarray | None = None) -> None:
    """Raise unless ``Σ w_i x_i f_i(x)`` and ``Σ ∂f_i/∂x_i`` vanish, naming the terms at fault.

    The weights ``w`` are by default the damping rates, none of which may then be 0.
    """
    i, j, k = sde.indices.T
    weighted = " (weighted by damping)" * (weights is None)
    weights = steady_equation(sde).damping if weights is None else weights
    forced, pairs = np.flatnonzero(sde.forcing), np.column_stack(sde.linear.coords)
    energy = [
        (sde.indices, weights[i] * sde.values),
        (pairs, weights[pairs[:, 0]] * sde.linear.data),
    ]
    unkept = [fault for terms, values in energy for fault in _uncancelled(np.sort(terms), values)]
    diverging = _uncancelled(k[i == j, None], 2 * sde.values[i == j])
    if not (count := len(forced) + len(unkept) + len(diverging)):
        return
    names = sde.names
    faults = [f"the forcing of {names[n]} is {sde.forcing[n]:.6g}, not 0" for n in forced[:5]]
    faults += [
        f"the terms in {written(term, 1, names)} sum to {total:.6g}, not 0{weighted}"
        for term, total in unkept[:5]
    ] + [
        f"the terms in {written(term, 1, names)} of the divergence sum to {total:.6g}, not 0"
        for term, total in diverging[:5]
    ]
    more = f"; and {count - 5} more" if count > 5 else ""
    conditions = f" {getattr(sde, 'conditions', '')}".rstrip()
    raise ConditionError(
        f"The drift is not divergence-free: {'; '.join(faults[:5])}{more}.{conditions}"
    )


def _uncancelled(terms: np.ndarray, values: np.ndarray) -> list[tuple[tuple[int, ...], float]]:
    distinct, totals = sum_by_row(terms, values)
    sizes = sum_by_row(terms, np.abs(values))[1]
    bad = np.abs(totals) > _ROUNDING * sizes + _ROUNDING_OF_LARGEST * sizes.max(initial=0)
    return list(zip(map(tuple, distinct[bad].tolist()), totals[bad], strict=True))


def _one_noise_rate(sde: SDE) -> float:
    found, names = sde.coefficients, sde.names
    spread, (rows, columns) = found.spread, found.spread_places[found.spread.rows].T
    for n in np.flatnonzero(spread.degrees + spread.clocks):
        cause = names[spread.factors[n, 0]] if spread.degrees[n] else "t"
        raise ConditionError(f"The noise on {names[rows[n]]} depends on {cause}.")
    for n in np.flatnonzero(rows != columns):
        raise ConditionError(f"The noises on {names[rows[n]]} and {names[columns[n]]} correlate.")
    rates = np.bincount(rows, spread.weights, sde.size)
    for n in np.flatnonzero(np.abs(rates - rates[0]) > _ROUNDING_OF_LARGEST * rates[0]):
        raise ConditionError(
            f"The noise rates differ: {rates[0]:g} on {names[0]}, and {rates[n]:g} on {names[n]}."
        )
    return float(rates[0])


def _described(drift: Polynomials, n: np.integer, names: tuple[str, ...]) -> str:
    term, weight = tuple(drift.factors[n, : drift.degrees[n]].tolist()), float(drift.weights[n])
    return f"that of {names[drift.rows[n]]} has the term {written(term, weight, names)}"
