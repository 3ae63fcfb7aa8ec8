"""A bound on the truncation error that needs no basis, where the drift keeps the frame's Gaussian.

The drift's part ``C`` of the generator is then antisymmetric, so only what it carries across a
level can add to ``T_n``, the norm of the state on ``n`` particles and more. For a quadratic drift,
with ``c_n`` the norm of ``C`` from level ``n - 1`` to ``n``, and ``λ`` the least rate,

    T_n' <= c_n T_(n-1) - n λ T_n,    T_n <= T_(n-1).

With ``R`` the same for the readout, Duhamel's formula gives

    |v - v_p| <= T_(p+1)(0) R_(p+1)(t) + ∫ c_(p+1) T_p(s) R_(p+1)(t - s) ds.

A term that adds ``e`` particles has ``T_(n-e)`` in place of ``T_(n-1)``. A coefficient that depends
on time is taken at its largest in each step. Norms are held as their logarithms.

A forcing of norm ``f`` only lowers the observable, so it carries nothing past the cutoff. It raises
the readout, which adds ``f √n R_(n-1)`` to ``R_n'``, with the vacuum's fixed amplitude for ``R_0``.
For both, ``n λ`` becomes the least of ``m λ - f √m`` over ``m >= n``.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import scipy  # Its parts load on first use.

from ..frames.centred import Centred
from ..numerics.arrays import distinct_rows
from ..problem.conditions import undamped
from ..problem.observables import Observable
from ..problem.problem import start_covariance
from ..problem.sde import EqualRates
from .basis import Truncation
from .states import HermiteSeries, NoBoundError, log_series, require_few_terms

#: No level above this is looked at.
MOST_PARTICLES = 64
# The frame is read at the ends of this many spans, and each span takes this many steps.
_SPANS, _STEPS = 64, 32
_MOST_DEGREE, _MOST_DIAGONALISED = 6, 256
_ROUNDING = 1e-9


class TermNorm(NamedTuple):
    """``Σ T_IJ a_I† a_J``, with ``‖T‖ <= norm`` at time 0, less its time coefficient.

    It grows as ``σ(t)**power``. One with no annihilator is the adjoint of a forcing.
    """

    creators: int
    annihilators: int
    norm: float
    power: int
    time_index: int = 0

    def log_norm(self, level: int) -> float:
        """On states of up to ``level`` particles."""
        raised = level + self.creators - self.annihilators
        ways = math.perm(level, self.annihilators) * math.perm(raised, self.creators)
        return math.log(ways) / 2 + math.log(self.norm) if ways and self.norm else -math.inf


class LevelBound:
    """Bounds ``|v - v_k|`` at each of the problem's times. It may raise ``NoBoundError``.

    Args:
        terms: those of ``C`` that lower no level, whose adjoints are the others, and the forcing.
        norms: gives the norm of an observable on each level from 0, at a time.
    """

    def __init__(
        self,
        frame: Centred,
        terms: Sequence[TermNorm],
        norms: Callable[[Observable, float], np.ndarray],
    ) -> None:
        problem = frame.problem
        self._frame, self._terms, self._times = frame, terms, np.atleast_1d(problem.time).tolist()
        self._observables = [_log_tails(norms(problem.later, time)) for time in self._times]
        if problem.earlier is None:
            self._readout, self._vacuum = _start_tails(frame), 1.0
        else:
            self._readout = _log_tails(norms(problem.earlier, 0.0))
            self._vacuum = abs(frame.means(problem.earlier, [0.0])[0]) if frame.is_forced else 0.0

    def at(self, truncation: Truncation) -> np.ndarray:
        """The bound at each time."""
        # Every state of up to this many particles is kept.
        full = int(min(truncation.ceiling / truncation.rates.max(), truncation.particles))
        full = min(full, MOST_PARTICLES)
        most = truncation.particles if truncation.particles > full else None
        return self._table(full, most)[:, -1]

    def by_particles(self) -> np.ndarray:
        """The largest bound of any time, for each number of particles from 0."""
        return self._table(MOST_PARTICLES, None).max(axis=0)

    def _table(self, full: int, most: int | None) -> np.ndarray:
        """By time, for 0 to ``full`` whole levels. Some states of up to ``most`` are kept too."""
        pairs = zip(self._times, self._observables, strict=True)
        with np.errstate(divide="ignore", over="ignore"):
            logs = [list(self._log_bounds(time, tails, full, most)) for time, tails in pairs]
            table = np.exp(logs) * (1 + _ROUNDING)
        if not np.isfinite(table).all():
            raise NoBoundError("the forcing outgrows the damping")
        return table

    def _log_bounds(
        self, time: float, tails: np.ndarray, full: int, most: int | None
    ) -> Iterator[float]:
        every = list(zip(self._terms, self._sizes(time), strict=True))
        drift = [(term, size) for term, size in every if term.annihilators]
        pushes = [term.norm * np.exp(size) for term, size in every if not term.annihilators]
        decays = self._decays(time, np.sum(pushes, axis=0), full)
        # The observable moves back from ``time``, and the readout on from 0.
        backwards = [(term, size[::-1]) for term, size in drift]
        states = _evolved(tails, 0.0, decays[:, ::-1], backwards)[:, ::-1]
        readouts = _evolved(self._readout, self._vacuum, decays, every)
        # Neither value can be larger than the product of the two norms.
        largest = math.log(2) + tails[1] + readouts[1, -1]
        for level in range(full + 1):
            total = tails[level + 1] + readouts[level + 1, -1]
            for term, size in drift:
                added = term.creators - term.annihilators
                # Within a level that is partly kept, a term may leave the basis either way.
                ways = (added > 0) + (most is not None)
                leaks = size + states[max(level + 1 - added, 1)] + readouts[level + 1]
                norm = np.log(ways) + term.log_norm(level if most is None else most)
                total = np.logaddexp(total, norm + np.logaddexp.reduce(leaks))
            yield min(total, largest) - decays[1].sum()

    def _sizes(self, time: float) -> Iterator[np.ndarray]:
        """For each term and step, the logarithm of the step's length times its largest factor."""
        frame, steps = self._frame, np.linspace(0, time, _SPANS * _STEPS + 1)
        factors = frame.problem.sde.time_coefficients.largest(steps)
        if not np.isfinite(factors).all():
            raise NoBoundError("a coefficient that depends on t could not be bounded")
        # It is monotonic in time.
        widths = np.log([float(frame.deviations(edge, 0)) for edge in steps[::_STEPS].tolist()])
        for term in self._terms:
            grown = term.power * (widths - widths[0])
            widest = np.repeat(np.maximum(grown[1:], grown[:-1]), _STEPS)
            yield np.log(steps[1] * factors[:, term.time_index]) + widest

    def _decays(self, time: float, pushes: np.ndarray, full: int) -> np.ndarray:
        """Row ``n`` is the least decay of ``T_n`` in each step, given the forcing's ``pushes``."""
        frame, edges = self._frame, np.linspace(0, time, _SPANS + 1).tolist()
        # It is monotonic in time.
        rates = frame.rates.min() * np.array([frame.decay(edge) for edge in edges])
        one = np.repeat(np.minimum(rates[1:], rates[:-1]) * time / (_SPANS * _STEPS), _STEPS)
        if np.any((pushes > 0) & (one == 0)):
            raise NoBoundError("a forcing needs noise")
        slowest = (pushes / (2 * np.where(one, one, 1.0))) ** 2
        levels = np.maximum(np.arange(full + 2)[:, None], slowest)
        return levels * one - pushes * np.sqrt(levels)


def _evolved(
    tails: np.ndarray, vacuum: float, decays: np.ndarray, terms: list[tuple[TermNorm, np.ndarray]]
) -> np.ndarray:
    """Row ``n`` bounds ``T_n`` throughout each step, with the decay of ``T_1`` taken out.

    Each step is solved exactly, with what drives it held at its largest.
    """
    rows = np.empty(decays.shape)
    rows[0] = np.log(vacuum) + decays[1].cumsum() - np.minimum(decays[1], 0)
    for n in range(1, len(rows)):
        gains, extra = np.full(len(rows[0]), -np.inf), decays[n] - decays[1]
        for term, size in terms:
            if added := term.creators - term.annihilators:
                # Only a forcing acts on the vacuum.
                source = rows[min(max(n - added, 1), n - 1)]
                gains = np.logaddexp(gains, term.log_norm(n - 1) + size + source)
        decayed = np.append(0, extra.cumsum())
        gains += np.log(scipy.special.exprel(-extra)) + decayed[1:]
        ends = np.logaddexp.accumulate(np.append(tails[n], gains)) - decayed
        rows[n] = np.minimum(np.maximum(ends[1:], ends[:-1]), rows[n - 1] if n > 1 else np.inf)
    return rows


def level_norms(frame: Centred, observable: Observable, time: float) -> np.ndarray:
    """The norm of ``observable`` on each level, with 0 for the vacuum."""
    require_few_terms(observable)
    terms, deviations = observable.terms, frame.deviations
    degree = max([1, *(sum(power for _, power in powers) for powers in terms)])
    # At the rate ½ and the noise 1 every deviation is 1, so the weights carry them.
    unit = Truncation(EqualRates(0.5, frame.problem.sde.size), particles=degree)
    weights = [
        weight * math.prod(float(deviations(time, i)) ** power for i, power in powers)
        for powers, weight in terms.items()
    ]
    series = HermiteSeries(observable, unit)
    levels = np.array([len(modes) for modes in series.states], dtype=int)
    return np.sqrt(np.bincount(levels, series.amplitudes(1.0, np.array(weights))[1] ** 2))


def _log_tails(norms: np.ndarray) -> np.ndarray:
    squares = np.append(norms**2, np.zeros(MOST_PARTICLES + 2))
    with np.errstate(divide="ignore"):
        return np.log(squares[::-1].cumsum()[::-1]) / 2


def _start_tails(frame: Centred) -> np.ndarray:
    """``log R_n(0)``. It is exact for a coherent state, and else it is Chernoff's bound."""
    levels = np.arange(MOST_PARTICLES + 2)
    if frame.fits_start:
        mean = float(frame.shifts @ frame.shifts)
        with np.errstate(divide="ignore"):
            return (mean + np.log(scipy.special.gammainc(np.maximum(levels, 1), mean))) / 2
    if not frame.problem.sde.is_listed:
        raise NoBoundError("the start does not have the frame's variance")
    modes = np.arange(frame.problem.sde.size)
    excess = start_covariance(frame.problem) / frame.variances(0.0, modes) - 1
    if (largest := np.abs(excess).max()) >= 1 - 1e-12:
        raise NoBoundError("the readout state has no finite norm, for this initial_variance")
    shift = np.zeros(len(modes))
    shift[frame.started] = frame.shifts
    points = max(largest, 1e-3) ** -np.linspace(0, 0.98, 50)
    logs = np.array([log_series(shift, excess, point).sum() for point in points])
    return (logs[:, None] - np.outer(np.log(points), levels)).min(axis=0) / 2


def listed_terms(frame: Centred) -> list[TermNorm]:
    """The drift's terms in normal order, from the equation's own table."""
    drift, found = undamped(frame.problem.sde.coefficients.drift), []
    widths = frame.deviations(0.0, np.arange(drift.count))
    for degree, index in np.unique([drift.degrees, drift.time_indices], axis=1).T.tolist():
        if degree > _MOST_DEGREE:
            raise NoBoundError(f"the drift's degree is above {_MOST_DEGREE}")
        part = drift.only((drift.degrees == degree) & (drift.time_indices == index))
        factors, products = part.factors[:, :degree], defaultdict(list)
        weights = part.weights * widths[factors].prod(axis=1) / widths[part.rows]
        if not degree:
            norm = float(np.linalg.norm(np.bincount(part.rows, weights)))
            found.append(TermNorm(1, 0, norm, -1, index))
        for created, removed, pairs in _contractions(tuple(range(degree))):
            if len(created) > len(removed):
                kept = (factors[:, pairs[::2]] == factors[:, pairs[1::2]]).all(axis=1)
                # The derivative is one more annihilator.
                sides = factors[:, created], np.column_stack([factors[:, removed], part.rows])
                products[len(created), len(removed) + 1].append(
                    (*(np.sort(side[kept]) for side in sides), weights[kept])
                )
        for counts, listed in products.items():
            norm = tensor_norm(*map(np.concatenate, zip(*listed, strict=True)))
            found.append(TermNorm(*counts, norm, degree - 1, index))
    return found


def _contractions(places: tuple[int, ...]) -> Iterator[tuple[list[int], list[int], list[int]]]:
    """Wick's theorem for ``Π (a + a†)``: the creators, the annihilators and the pairs, in turn."""
    if not places:
        yield [], [], []
        return
    first, rest = places[0], places[1:]
    for created, removed, pairs in _contractions(rest):
        yield [first, *created], removed, pairs
        yield created, [first, *removed], pairs
    for other in rest:
        for created, removed, pairs in _contractions(tuple(n for n in rest if n != other)):
            yield created, removed, [first, other, *pairs]


def tensor_norm(created: np.ndarray, removed: np.ndarray, weights: np.ndarray) -> float:
    """A bound on the norm of the symmetric ``T`` of ``Σ weights a†_created a_removed``.

    Each row of modes is sorted, and repeats add up.
    """
    if not len(weights):
        return 0.0
    entries = weights / np.sqrt(_orderings(created) * _orderings(removed))
    places = tuple(distinct_rows(side)[1] for side in (created, removed))
    matrix = scipy.sparse.csr_array((entries, places))
    if matrix.shape[1] <= _MOST_DIAGONALISED:
        return math.sqrt(max(np.linalg.eigvalsh((matrix.T @ matrix).toarray())[-1], 0))
    sizes = abs(matrix)
    return math.sqrt((sizes.T @ sizes.sum(axis=1)).max())  # Gershgorin's discs, of TᵀT.


def _orderings(modes: np.ndarray) -> np.ndarray:
    """How many different orders each sorted row has."""
    ways, run = np.full(len(modes), float(math.factorial(modes.shape[1]))), np.ones(len(modes))
    for before, after in itertools.pairwise(modes.T):
        run = np.where(before == after, run + 1, 1)
        ways /= run
    return ways
