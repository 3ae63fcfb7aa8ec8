"""The paper's conditions on an equation, and the terms that break them."""

import numpy as np

from ..numerics.arrays import distinct_rows
from .checks import ConditionError
from .equation import SDE
from .polynomials import Polynomials
from .sde import Entries, QuadraticSDE
from .text.polynomial import written

# Terms that should cancel may leave this share of their own size, and of the largest term's.
_ROUNDING, _ROUNDING_OF_LARGEST = 1e-10, 1e-13
_WEIGHTED, _OF_DIVERGENCE = " (weighted by damping)", " of the divergence"


def as_quadratic(sde: SDE) -> QuadraticSDE:
    """The same equation by its tensor, with the diagonal of its linear drift as the damping."""
    if isinstance(sde, QuadraticSDE):
        return sde
    if sde.is_large:
        _one_noise_rate(sde.stand_in)
    drift, names = sde.coefficients.drift, sde.names
    degrees = drift.degrees
    for n in np.flatnonzero(drift.time_indices):
        raise ConditionError(f"The drift of {names[drift.rows[n]]} depends on t.")
    for n in np.flatnonzero(degrees > 2):
        raise ConditionError(f"The drift is not quadratic: {_described(drift, n, names)}.")
    table = np.full((len(degrees), 3), -1)
    table[:, 0], table[:, 1 : 1 + drift.factors.shape[1]] = drift.rows, drift.factors
    across = (degrees == 1) & ~_is_damping(drift)
    return QuadraticSDE(
        Entries(table[degrees == 2], drift.weights[degrees == 2]),
        damping_rates(sde),
        _one_noise_rate(sde),
        size=sde.size,
        linear=Entries(table[across, :2], drift.weights[across]),
        forcing=np.bincount(drift.rows[degrees == 0], drift.weights[degrees == 0], sde.size),
        names=names,
    )


def damping_rates(sde: SDE) -> np.ndarray:
    """Less the diagonal of the linear drift, as far as that does not depend on ``t``."""
    drift = sde.coefficients.drift
    own = _is_damping(drift)
    for n in np.flatnonzero(own & (drift.weights > 0)):
        raise ConditionError(f"The drift has a growing mode: {_described(drift, n, sde.names)}.")
    return np.bincount(drift.rows[own], -drift.weights[own], sde.size)


def undamped(drift: Polynomials) -> Polynomials:
    return drift.only(~_is_damping(drift))


def _is_damping(drift: Polynomials) -> np.ndarray:
    is_own = (drift.factors == drift.rows[:, None]).any(axis=1)
    return is_own & (drift.degrees == 1) & (drift.time_indices == 0)


def steady_equation(sde: SDE) -> QuadraticSDE:
    """``as_quadratic``, for an equation whose damping and noise alone have a steady Gaussian."""
    quadratic = as_quadratic(sde)
    if not quadratic.rates.min():
        small = quadratic.stand_in
        raise ConditionError(f"{small.names[small.damping.argmin()]} has no damping.")
    if not quadratic.noise:
        raise ConditionError("There is no noise.")
    return quadratic


def require_divergence_free(sde: QuadraticSDE, weights: np.ndarray | None = None) -> None:
    """Raise unless ``Σ w_i x_i f_i(x)`` and ``Σ ∂f_i/∂x_i`` vanish, naming the terms at fault.

    The weights ``w`` are by default the damping rates, none of which may then be 0.
    """
    weighted = _WEIGHTED * (weights is None)
    weights = steady_equation(sde).damping if weights is None else weights
    drift, forced = sde.polynomials(damped=False, forced=False), np.flatnonzero(sde.forcing)
    # Each degree has its own units, and so its own rounding.
    energy, divergence = _sides(drift.only(drift.degrees == 2), weights)
    linear, _ = _sides(drift.only(drift.degrees == 1), weights)
    unbalanced, diverging = _uncancelled(*energy) + _uncancelled(*linear), _uncancelled(*divergence)
    if count := len(forced) + len(unbalanced) + len(diverging):
        names = sde.names
        faults = [f"the forcing of {names[n]} is {sde.forcing[n]:.6g}, not 0" for n in forced[:5]]
        faults += [_fault(*each, names) + weighted for each in unbalanced[:5]]
        faults += [_fault(*each, names, _OF_DIVERGENCE) for each in diverging[:5]]
        raise _not_divergence_free(sde, faults[:5], count)


def require_invariant_gaussian(sde: SDE, variances: np.ndarray | None) -> None:
    """Raise unless the drift ``g``, less its damping and forcing, keeps a Gaussian at 0.

    That is ``Σ x_i g_i / σ_i² = Σ ∂_i g_i``, at any degree and time. With no ``variances`` it must
    hold for every one ``σ``, so both sides must vanish.
    """
    drift = undamped(sde.coefficients.drift)
    drift = drift.only(drift.degrees > 0)
    weights, heat, weighted = np.ones(sde.size), 1.0, ""
    if variances is not None:
        heat = damping_rates(sde)[0] * variances[0]
        weights, weighted = heat / variances, _WEIGHTED
    energy, divergence = _sides(drift, weights, apart=variances is None)
    values = np.concatenate([energy.values, -heat * divergence.values])
    if not (
        unbalanced := _uncancelled(np.concatenate([energy.indices, divergence.indices]), values)
    ):
        return
    # For each term of the first sum, a term of the drift that it comes from.
    sources = {tuple(term): n for n, term in enumerate(energy.indices.tolist())}
    term, total = min(
        unbalanced, key=lambda fault: (fault[0] not in sources, fault[0][2:].count(-1))
    )
    fault = _fault(term, -total / heat, sde.names, _OF_DIVERGENCE)
    if term in sources:
        source = _described(drift, sources[term], sde.names)
        fault = f"{_fault(term, total, sde.names)}{weighted}, where {source}"
    raise _not_divergence_free(sde, [fault], len(unbalanced))


def _sides(drift: Polynomials, weights: np.ndarray, apart: bool = True) -> tuple[Entries, Entries]:
    """The terms of ``Σ w_i x_i g_i``, and those of ``Σ ∂_i g_i``.

    A term is its function of time, whether it is kept ``apart`` from the first sum, and its
    variables.
    """
    raised = np.column_stack([drift.rows, drift.factors])
    own, places = np.nonzero(drift.factors == drift.rows[:, None])
    lowered = raised[own]
    lowered[:, 0] = lowered[np.arange(len(own)), 1 + places] = -1
    energy = np.column_stack([drift.time_indices, np.zeros_like(drift.rows), np.sort(raised)])
    divergence = np.column_stack(
        [drift.time_indices[own], np.full(len(own), apart), np.sort(lowered)]
    )
    weighted = weights[drift.rows] * drift.weights
    return Entries(energy, weighted), Entries(divergence, drift.weights[own])


def _fault(term: tuple[int, ...], total: float, names: tuple[str, ...], side: str = "") -> str:
    shown = written(tuple(i for i in term[2:] if i >= 0), 1, names)
    return f"the terms in {shown}{side} sum to {total:.6g}, not 0"


def _not_divergence_free(sde: SDE, faults: list[str], count: int) -> ConditionError:
    more = f"; and {count - len(faults)} more" if count > len(faults) else ""
    conditions = f" {sde.conditions}".rstrip()
    return ConditionError(
        f"The drift is not divergence-free: {'; '.join(faults)}{more}.{conditions}"
    )


def _uncancelled(terms: np.ndarray, values: np.ndarray) -> list[tuple[tuple[int, ...], float]]:
    distinct, places = distinct_rows(terms)
    totals, sizes = np.bincount(places, values), np.bincount(places, np.abs(values))
    bad = np.abs(totals) > _ROUNDING * sizes + _ROUNDING_OF_LARGEST * sizes.max(initial=0)
    return list(zip(map(tuple, distinct[bad].tolist()), totals[bad], strict=True))


def noise_rates(sde: SDE) -> np.ndarray:
    """``q_i``, of a noise that is additive, constant and independent from variable to variable."""
    found, names = sde.coefficients, sde.names
    covariance, (rows, columns) = found.covariance, found.covariance_places[found.covariance.rows].T
    for n in np.flatnonzero(covariance.degrees + covariance.time_indices):
        cause = names[covariance.factors[n, 0]] if covariance.degrees[n] else "t"
        raise ConditionError(f"The noise on {names[rows[n]]} depends on {cause}.")
    for n in np.flatnonzero(rows != columns):
        raise ConditionError(f"The noises on {names[rows[n]]} and {names[columns[n]]} correlate.")
    return np.bincount(rows, covariance.weights, sde.size)


def _one_noise_rate(sde: SDE) -> float:
    rates, names = noise_rates(sde), sde.names
    for n in np.flatnonzero(np.abs(rates - rates[0]) > _ROUNDING_OF_LARGEST * rates[0]):
        raise ConditionError(
            f"The noise rates differ: {rates[0]:g} on {names[0]}, and {rates[n]:g} on {names[n]}."
        )
    return float(rates[0])


def _described(drift: Polynomials, n: int | np.integer, names: tuple[str, ...]) -> str:
    term, weight = tuple(drift.factors[n, : drift.degrees[n]].tolist()), float(drift.weights[n])
    return f"that of {names[drift.rows[n]]} has the term {written(term, weight, names)}"
