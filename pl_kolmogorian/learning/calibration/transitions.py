"""The mean and the covariance of every transition in a recorded series.

Both are smooth in the start and in the duration. So the expansion is solved from a few of the
recorded starts, to a few durations, and polynomials carry its moments to all the transitions.
In an equation that depends on ``t`` no two transitions are alike, and each has a solve of its own.
"""

import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse
from numpy.polynomial import chebyshev

from ...errors import ProblemError
from ...fock.expansion import Expansion
from ...frames.moving import Moving
from ...methods.moments import Circuits, polynomial_in
from ...numerics import memory
from ...numerics.duration import mention
from ...problem.problem import Problem
from ...problem.scales import recentred

# The degrees in the start, and the counts of durations, that are tried in turn.
_DEGREES, _COUNTS = (1, 3, 5, 8, 12, 18, 26, 40), (3, 5, 9, 17, 33, 65, 129)
_MOST_NODES = 600
# A polynomial that is this small on the recorded starts, beside the others, is left out.
_RANK = 1e-9
# Durations that differ by this share are one, as are the differences of even times.
_SAME = 1e-9
# The least eigenvalue of a transition's correlation matrix.
_SINGULAR = 1e-10
_SECONDS_PER_SOLVE, _SOLVES_PER_FIT = 2e-3, 40


class Resolution(NamedTuple):
    """Places in the lists of degrees and of counts. Past either's end, nothing is interpolated."""

    starts: int = 0
    durations: int = 0


class Moments(NamedTuple):
    """The mean less the start, of shape ``(count, N)``, and the covariance."""

    shifts: np.ndarray
    covariances: np.ndarray


class _Axis(NamedTuple):
    """``weights`` has a row for each transition, which gives its value from those at ``nodes``."""

    nodes: np.ndarray
    weights: np.ndarray


class Transitions:
    """Steps of a series: each has a start, a duration, and a move of shape ``(N,)``.

    Args:
        beginnings: the equation's time at each start, or None if it does not depend on that.
    """

    def __init__(
        self,
        starts: np.ndarray,
        durations: np.ndarray,
        moves: np.ndarray,
        beginnings: np.ndarray | None = None,
    ) -> None:
        self.starts, self.durations, self.moves = starts, durations, moves
        self._beginnings = beginnings
        self._start_axes: dict[int, _Axis | None] = {}
        self._duration_axes: dict[int, _Axis] = {}
        self._centre = np.median(starts, axis=0)

    def finer(self, resolution: Resolution) -> Iterator[Resolution]:
        """The next in the start and in the duration, for each that is still interpolated."""
        if self._start_axis(resolution.starts) is None:
            return
        yield resolution._replace(starts=resolution.starts + 1)
        if not scipy.sparse.issparse(self._duration_axis(resolution.durations).weights):
            yield resolution._replace(durations=resolution.durations + 1)

    def moments(self, problem: Problem, resolution: Resolution, particles: int) -> Moments:
        """By the expansion of ``problem``'s equation in the moving frame."""
        tables = map(_solved, self._expansions(problem, resolution, particles))
        return self._interpolated(tables, resolution)

    def measured(
        self, problem: Problem, resolution: Resolution, circuits: Circuits
    ) -> tuple[Moments, Moments]:
        """By Hadamard tests, with their errors."""
        both = [_measured(each, circuits) for each in self._frames(problem, resolution)]
        values, errors = zip(*both, strict=True)
        return self._interpolated(values, resolution), self._interpolated(errors, resolution, True)

    def _frames(self, problem: Problem, resolution: Resolution) -> Iterator[Moving]:
        central = replace(problem, initial=self._centre, time=self.durations.max())
        near = recentred(central)[0]
        origin, axis = central.initial - near.initial, self._start_axis(resolution.starts)
        cases: Iterable[tuple[np.ndarray, np.ndarray]]
        if axis is None:
            cases = zip(self.starts, self.durations[:, None], strict=True)
        else:
            cases = itertools.product(axis.nodes, [self._duration_axis(resolution.durations).nodes])
        first = None
        for n, (start, times) in enumerate(cases):
            delay = 0.0 if self._beginnings is None else float(self._beginnings[n])
            sde = near.sde.since(delay)
            frame = Moving(replace(near, sde=sde, initial=start - origin, time=times))
            first = first or frame
            if self._beginnings is None:
                frame.closure = first.closure
            yield frame

    def _expansions(
        self, problem: Problem, resolution: Resolution, particles: int
    ) -> Iterator[Expansion]:
        """They share their terms, unless those hold a time, or a quadrature sized for its frame."""
        first = None
        for frame in self._frames(problem, resolution):
            own = Expansion(frame, particles=particles)
            first = first or own
            if not frame.is_exact:
                own.basis, own.steps = first.basis, first.steps
            if not (frame.is_exact or problem.sde.functions) and self._beginnings is None:
                own.generator = first.generator
            yield own

    def _interpolated(
        self, tables: Iterable[np.ndarray], resolution: Resolution, is_bound: bool = False
    ) -> Moments:
        """Each table is for a start. It has the moments per unit time, in a row for each time."""
        count, size = self.starts.shape
        if (starts := self._start_axis(resolution.starts)) is None:
            rates = np.concatenate(list(tables))
        else:
            across, along = starts.weights, self._duration_axis(resolution.durations).weights
            across, along = (abs(across), abs(along)) if is_bound else (across, along)
            rates = np.zeros((count, size + size**2))
            for weights, table in zip(across.T, tables, strict=True):
                rates += weights[:, None] * (along @ table)
        rates *= self.durations[:, None]
        return Moments(rates[:, :size], rates[:, size:].reshape(count, size, size))

    def _start_axis(self, place: int) -> _Axis | None:
        """None if each transition is to have a solve of its own."""
        if place not in self._start_axes:
            count, size = self.starts.shape
            terms = math.comb(size + _DEGREES[place], size) if place < len(_DEGREES) else count
            if terms < min(count, _MOST_NODES) and self._beginnings is None:
                what = f"Interpolating over {memory.count(count)} transitions"
                memory.require(40 * count * terms, what, "Fit a part of the series.")
                self._start_axes[place] = _fekete(self.starts, _DEGREES[place])
            else:
                seconds = count * _SECONDS_PER_SOLVE * _SOLVES_PER_FIT
                mention(seconds, "A fit with a solve for each transition", "Fit a shorter series.")
                self._start_axes[place] = None
        return self._start_axes[place]

    def _duration_axis(self, place: int) -> _Axis:
        """Chebyshev's points in their logarithm, or the durations themselves if they are few."""
        if place not in self._duration_axes:
            logs, total = np.log(self.durations), len(self.durations)
            keys = np.round((logs - logs[0]) / _SAME)
            _, first, owners = np.unique(keys, return_index=True, return_inverse=True)
            if place >= len(_COUNTS) or len(first) <= _COUNTS[place]:
                picks = scipy.sparse.csr_array((np.ones(total), (np.arange(total), owners)))
                self._duration_axes[place] = _Axis(self.durations[first], picks)
            else:
                middle, half = (logs.max() + logs.min()) / 2, np.ptp(logs) / 2
                nodes, degree = chebyshev.chebpts2(_COUNTS[place]), _COUNTS[place] - 1
                inverse = np.linalg.inv(chebyshev.chebvander(nodes, degree))
                weights = chebyshev.chebvander((logs - middle) / half, degree) @ inverse
                self._duration_axes[place] = _Axis(np.exp(middle + half * nodes), weights)
        return self._duration_axes[place]


def _fekete(starts: np.ndarray, degree: int) -> _Axis:
    """The starts from which polynomials of this total degree are best interpolated.

    They are picked by a pivoted QR factorisation (Sommariva and Vianello, Comput. Math. Appl. 57,
    1324). Being recorded states, they lie where the equation is defined.
    """
    low, spans = starts.min(axis=0), np.ptp(starts, axis=0)
    tables = chebyshev.chebvander(2 * (starts - low) / np.where(spans > 0, spans, 1) - 1, degree)
    size, columns = starts.shape[1], []
    # A variable's order is how often it is picked. The extra one takes up what is left.
    for picks in itertools.combinations_with_replacement(range(size + 1), degree):
        orders = np.bincount(picks, minlength=size + 1)[:size]
        columns.append(tables[:, np.arange(size), orders].prod(axis=1))
    basis, singular, _ = np.linalg.svd(np.transpose(columns), full_matrices=False)
    basis = basis[:, singular > _RANK * singular[0]]
    nodes = scipy.linalg.qr(basis.T, mode="r", pivoting=True)[1][: basis.shape[1]]
    return _Axis(starts[nodes], np.asfortranarray(basis @ np.linalg.inv(basis[nodes])))


def _closure(frame: Moving) -> tuple[np.ndarray, np.ndarray]:
    """Its means and its covariances, at the problem's times."""
    means, covariances = zip(*map(frame.at, frame.problem.time), strict=True)
    return np.array(means), np.array(covariances)


def _solved(expansion: Expansion) -> np.ndarray:
    frame = expansion.frame
    assert isinstance(frame, Moving)
    means, covariances = _closure(frame)
    if expansion.truncation.particles > 2 and not frame.is_exact:
        # The states of one and of two particles are the centred variables and their Wick products.
        size, scales = len(expansion.scales), expansion.scales
        counts = expansion.basis.occupations(math.comb(size + 2, 2))
        laws, levels = expansion.laws()[:, : len(counts)], counts.sum(axis=1)
        first = laws * (levels == 1) @ counts * scales
        pairs = laws * (levels == 2) / np.sqrt(counts.max(axis=1).clip(1))
        second = np.einsum("tn,ni,nj->tij", pairs, counts, counts)
        second -= (pairs @ counts)[:, None] * np.eye(size)
        covariances += second * np.outer(scales, scales) - first[:, None] * first[:, :, None]
        means += first
    return _table(frame.problem, means, covariances)


def _measured(frame: Moving, circuits: Circuits) -> tuple[np.ndarray, np.ndarray]:
    """A table and its errors. Each circuit measures in units of the closure's deviations."""
    problem, (means, covariances) = frame.problem, _closure(frame)
    _table(problem, means, covariances)
    count, size = means.shape
    # Each has the values, and then their errors.
    first, second = np.zeros((2, count, size)), np.zeros((2, count, size, size))
    widths = np.sqrt(np.einsum("tii->ti", covariances))
    for n, time in enumerate(problem.time):
        units = np.eye(size) / widths[n]
        for i in range(size):
            for found, series in ((first[:, n, i], [0, 1]), (second[:, n, i, i], [0, 0, 1])):
                found[:] = circuits.mean(problem, polynomial_in(units[i], means[n], series), time)
        for i, j in itertools.combinations(range(size), 2):
            square = polynomial_in(units[i] + units[j], means[n], [0, 0, 0.5])
            own = (second[:, n, i, i] + second[:, n, j, j]) / 2 * [-1, 1]
            second[:, n, i, j] = second[:, n, j, i] = own + circuits.mean(problem, square, time)
    (shifts, doubts), second = first * widths, second * widths[:, None] * widths[:, :, None]
    second[0] -= shifts[:, None] * shifts[:, :, None]
    cross = np.abs(shifts)[:, None] * doubts[:, :, None]
    errors = np.hstack([doubts, (second[1] + cross + cross.transpose(0, 2, 1)).reshape(count, -1)])
    return _table(problem, means + shifts, second[0]), errors / problem.time[:, None]


def _table(problem: Problem, means: np.ndarray, covariances: np.ndarray) -> np.ndarray:
    """The moments per unit time. It raises if a covariance is not positive."""
    variances = np.einsum("tii->ti", covariances)
    is_good = np.all(variances > 0) and np.isfinite(covariances).all()
    if is_good and len(variances.T) > 1:
        correlations = covariances / np.sqrt(variances[:, None] * variances[:, :, None])
        is_good = np.linalg.eigvalsh(correlations).min() > _SINGULAR
    if not is_good:
        raise ProblemError(
            "The covariance of a transition is not positive, so the series has no likelihood. "
            "Noise must reach every variable, and must not start at 0. If it does reach them, the "
            "expansion has failed over so long an interval: start nearer, or lower particles."
        )
    table = np.hstack([means - problem.initial, covariances.reshape(len(means), -1)])
    return table / problem.time[:, None]
