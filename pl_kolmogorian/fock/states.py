"""The observable and the start, as states of the oscillators.

With ``σ_i² = q / 2λ_i``, the state ``|m⟩`` stands for ``Π He_m_i(x_i / σ_i) / √(m_i!)``.
"""

import math
from collections.abc import Iterator

import numpy as np

from ..errors import ProblemError, TruncationWarning, warn
from ..numerics.arrays import Array, add_at, common, plain
from ..problem.observables import Observable, Powers
from ..problem.problem import readout_norm
from .truncation import Truncation

#: A Fock state, as the sorted modes of its particles.
Modes = tuple[int, ...]


class HermiteSeries:
    """``u = ū + Σ ψ_m |m⟩``, over the kept states.

    Attributes:
        states: the kept states that the observable can reach, without the vacuum.
        is_whole: whether every state that it can reach is kept.
    """

    def __init__(self, observable: Observable, truncation: Truncation) -> None:
        self._weights = np.array(list(observable.terms.values()), dtype=float)
        self._degrees = np.array([sum(d for _, d in powers) for powers in observable.terms])
        numbers: dict[Modes, int] = {(): 0}
        rows, terms, logs = [], [], []
        for term, powers in enumerate(observable.terms):
            for modes, log in _hermite_terms(powers, truncation):
                rows.append(numbers.setdefault(modes, len(numbers)))
                terms.append(term)
                logs.append(log)
        self.states = list(numbers)[1:]
        self._rows, self._terms = np.array(rows, dtype=int), np.array(terms, dtype=int)
        self._logs = np.array(logs, dtype=float)
        self.is_whole = len(rows) == term_count(observable)

    def amplitudes(self, noise: Array, weights: Array = None) -> tuple[Array, Array]:
        """``ū``, and ``ψ`` at ``states``. ``weights`` replaces those of the observable's terms."""
        weights = self._weights if weights is None else weights
        xp, noise, weights, logs, degrees = common(noise, weights, self._logs, self._degrees)
        with np.errstate(over="ignore", invalid="ignore"):
            factors = xp.exp(logs + degrees[self._terms] / 2 * xp.log(noise))
            sums = add_at(len(self.states) + 1, self._rows, weights[self._terms] * factors)
            if not np.isfinite(np.sum(plain(sums) ** 2)):
                raise ProblemError("observable overflows at this noise: lower its powers or size.")
        return sums[0], sums[1:]

    def warn_if_cut_off(self) -> None:
        varying = (self._weights != 0) & (self._degrees > 0)
        if varying.any() and not varying[self._terms[self._rows > 0]].any():
            warn(
                "The observable lies wholly above the cutoff, so the truncated value is only its "
                "steady mean. Raise cutoff or particles.",
                TruncationWarning,
            )


def term_count(observable: Observable) -> int:
    """How many products of Hermite polynomials the monomials have between them."""
    return sum(math.prod(power // 2 + 1 for _, power in powers) for powers in observable.terms)


def displacement(rates: np.ndarray, noise: Array, initial: Array) -> Array:
    """``x_i / σ_i``. The readout state is the coherent state with this displacement."""
    readout_norm(rates, float(plain(noise)), plain(initial))
    xp, rates, noise, initial = common(rates, noise, initial)
    return initial * xp.sqrt(2 * rates / noise)


def readout_factors(
    truncation: Truncation, noise: Array, initial: Array, variance: np.ndarray | None = None
) -> Array:
    """``hermite_factors`` of the start in the steady frame. ``variance`` is the start's own."""
    rates = truncation.rates
    _, shift, noise = common(displacement(rates, noise, initial), noise)
    excess = 0.0 if variance is None else common(2 * rates * variance, noise)[1] / noise - 1
    return hermite_factors(shift, excess, truncation.particles)


def hermite_factors(shift: Array, excess: Array, particles: int) -> Array:
    """``[m, i]``: the readout amplitude of ``m`` particles in mode ``i``. The state is a product.

    It is ``h_m / √m!``, where ``h_{m+1} = shift h_m + m excess h_{m-1}``. Both are in the frame's
    units: the start's mean less the frame's, and the same for the variance.
    """
    xp, shift, ones = common(shift, np.ones(len(shift)))
    rows = [ones, shift]
    with np.errstate(over="ignore", invalid="ignore"):
        for m in range(1, particles):
            rows.append((shift * rows[m] + math.sqrt(m) * excess * rows[m - 1]) / math.sqrt(m + 1))
    if not np.isfinite(plain(rows[-1])).all():
        raise ProblemError("initial_variance is too large for this noise: the readout overflows.")
    return xp.stack(rows)


def _hermite_terms(
    powers: Powers, truncation: Truncation, modes: Modes = ()
) -> Iterator[tuple[Modes, float]]:
    """Each kept state in a monomial, with the logarithm of its amplitude at ``q = 1``."""
    if not powers:
        yield modes, 0.0
        return
    mode, power = powers[0]
    for count in range(power % 2, power + 1, 2):
        grown = modes + (mode,) * count
        if not truncation.keeps(grown):
            break
        pairs = (power - count) // 2
        log = math.lgamma(power + 1) - math.lgamma(pairs + 1) - math.lgamma(count + 1) / 2
        log -= pairs * math.log(2) + power / 2 * math.log(2 * truncation.rates[mode])
        for state, rest in _hermite_terms(powers[1:], truncation, grown):
            yield state, log + rest
