"""From cotangents of terms and of a frame to those of a problem's numbers. This loads Numba.

The equation is reached only through ``Linearised``: its terms' weights at a time and a Gaussian,
and their pullback. A Gaussian is one vector here: the mean, and then the rows of the covariance.

A frame moves by ``g' = F(g, θ)``. So cotangents of ``g`` at some times are the jumps of
``-λ' = (∂F/∂g)ᵀ λ``. That leaves ``∫ (∂F/∂θ)ᵀ λ`` to the numbers, and ``λ(0)`` to the start.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.linalg

from ..errors import ProblemError
from ..numerics.compiled import in_place, inner
from ..numerics.integration import Path, steps
from ..numerics.runge_kutta import NOW, PAUSE, REACHED, SIZES, TIME, Solver, advance, interpolate
from ..problem.observables import Observable
from ..problem.tangents import Change, Tangent
from .centred import Bath, Steady
from .frame import Frame, Gaussian, closure_places
from .kernels import Sums, add_up
from .quadrature_arrays import Integrands
from .quadrature_pullback import of_widths, pull_moments
from .terms import OrderedTerms, cancels, closure_terms, multiplier_terms, observable_terms

_TOLERANCE = 1e-10
# An entry of λ is followed to a relative error once it can move the value by this share of the most
# that any can.
_MATTERS = 1e-3


class _Kernel(NamedTuple):
    """The sums of the weights and of their changes, the owner of each factor, and some room."""

    sums: Sums
    changes: Sums
    owners: np.ndarray
    of_moments: np.ndarray


class Linearised:
    """Terms, with their derivatives in the Gaussian and in the numbers.

    Args:
        changes: the same terms of the tangent's polynomials.
        owners: the number that each of their time coefficients belongs to.
        count: how many numbers there are.

    Attributes:
        shapes: those of ``terms``, and then those whose weight is 0 only at these numbers.
    """

    def __init__(
        self, terms: OrderedTerms, changes: OrderedTerms, owners: np.ndarray, count: int
    ) -> None:
        self.terms, self.count = terms, count
        numbers = {shape: n for n, shape in enumerate(terms.shapes)}
        places = np.array([numbers.setdefault(s, len(numbers)) for s in changes.shapes], np.int64)
        self.shapes, sums, moved = list(numbers), terms.sums(is_whole=True), changes.sums()
        rows = np.column_stack([places[moved.rows[:, 0]], moved.rows[:, 1:]])
        moved = moved._replace(rows=rows, out=np.empty(len(numbers)))
        owners = np.append(np.full(len(moved.factors) - len(owners), -1), owners)
        self.kernel = _Kernel(sums, moved, owners, np.empty(len(sums.moments)))

    def along(self, times: np.ndarray, gaussians: np.ndarray) -> np.ndarray:
        """The weight of each of ``shapes``, with a row for each time."""
        weights = np.zeros((len(times), len(self.shapes)))
        weights[:, : len(self.terms.shapes)] = self.terms.along(times, gaussians)
        return weights

    def pullback(
        self, times: np.ndarray, gaussians: np.ndarray, cotangents: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """From the cotangents of ``along`` to those of each Gaussian, and of the numbers."""
        found = np.zeros(gaussians.shape), np.zeros(self.count)
        _pull_each(
            self.kernel, math.isqrt(gaussians.shape[1]), times, gaussians, cotangents, *found
        )
        return found

    def of_widths(self, size: int) -> np.ndarray:
        """The cotangent of the square of each of the frame's widths, from every ``pullback``."""
        rules = self.kernel.sums.integrands
        return of_widths(rules, size) if rules else np.zeros(size)


class LinearisedObservable(Linearised):
    """Where its terms cancel at the mean, it is multiplied out again about it, as its value is."""

    def __init__(
        self, observable: Observable, change: Change, tangent: Tangent, particles: int
    ) -> None:
        self._parts = observable, change, tangent, particles
        table, clock = tangent.table(change.polynomial)
        changes = multiplier_terms(table, clock, particles, change.functions)
        terms = observable_terms(observable, particles)
        super().__init__(terms, changes, tangent.owners(clock), tangent.count)

    def pullback(
        self, times: np.ndarray, gaussians: np.ndarray, cotangents: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        (observable, change, tangent, particles), size = self._parts, math.isqrt(gaussians.shape[1])
        cotangents, shifted = cotangents.copy(), {}
        for n in np.flatnonzero(cancels(observable, gaussians[:, :size])):
            origin = dict(enumerate(gaussians[n, :size].tolist()))
            try:
                parts = observable.about(origin), change.about(origin)
            except ProblemError:  # The shift makes too many terms.
                continue
            near = LinearisedObservable(*parts, tangent, particles)
            given = dict(zip(self.shapes, cotangents[n], strict=True))
            centred = np.append(np.zeros(size), gaussians[n, size:])[None]
            own = np.array([[given.get(shape, 0.0) for shape in near.shapes]])
            shifted[n], cotangents[n] = Linearised.pullback(near, times[[n]], centred, own), 0.0
        of_gaussians, of_numbers = super().pullback(times, gaussians, cotangents)
        for n, (of_gaussian, more) in shifted.items():
            of_gaussians[n], of_numbers = of_gaussian[0], of_numbers + more
        return of_gaussians, of_numbers


class FramePullback:
    """A frame's motion and its start, in reverse.

    A frame at 0 keeps its mean there, and its covariance follows the closure. That is a sound
    expansion of any equation, so there is a derivative even in a number that breaks its conditions.
    """

    def __init__(self, frame: Frame, tangent: Tangent) -> None:
        self._frame, self._tangent, self._size = frame, tangent, frame.problem.sde.size
        equation = tangent.equation
        owners = tangent.owners(equation.time_coefficients)
        closure = Linearised(frame.closure.terms, closure_terms(equation), owners, tangent.count)
        places = closure_places(closure.shapes, self._size)
        room = np.empty(len(places)), np.empty(len(frame.path.places)), np.zeros(frame.path.size)
        self._motion = _Motion(closure.kernel, places, *room, self._size, frame.moves_mean)

    def velocity(self, time: float) -> np.ndarray:
        """``g'``."""
        frame = self._frame
        mean, jacobian, diffusion = frame.closure.means(time, gaussian := frame.at(time))
        half = jacobian @ gaussian.covariance
        return frame.follows_closure * np.append(frame.moves_mean * mean, half + half.T + diffusion)

    def to_start(
        self, times: np.ndarray, cotangents: np.ndarray, units: np.ndarray
    ) -> tuple[Gaussian, np.ndarray]:
        """From the cotangents of the Gaussian at ``times``, those of the start's law and numbers.

        ``units`` has about the deviation of each variable, and none is 0.
        """
        frame, size, end = self._frame, self._size, float(times.max())
        if not frame.follows_closure:
            return Gaussian(np.zeros(size), np.zeros((size, size))), np.zeros(self._tangent.count)
        clocks = frame.problem.sde.time_coefficients, self._tangent
        stops = np.concatenate([times, frame.path.times, *(c.stops(frame.end) for c in clocks)])
        stops = np.unique(stops[stops <= end])
        jumps = np.zeros((len(stops), cotangents.shape[1]))
        np.add.at(jumps, len(stops) - 1 - stops.searchsorted(times), cotangents)
        state = np.append(jumps[0], np.zeros(self._tangent.count))
        if end and jumps.any():
            units = np.append(units, np.outer(units, units))
            control = _Control(jumps, np.zeros(1, np.int64), np.abs(jumps).max(axis=0), units)

            def drive(solver: Solver) -> None:
                _drive(solver, frame.path, self._motion, control)

            *_, solver = steps("The gradient", drive, state, (end, 0), _TOLERANCE, stops, False)
            state = solver.state
        mean, covariance, numbers = np.split(state, [size, size + size**2])
        law = Gaussian(mean, covariance.reshape(size, size))
        # A correlation's frame starts at the start's own law.
        if frame.moves_mean or frame.problem.earlier is not None:
            return law, numbers
        if isinstance(frame, Steady):
            numbers = numbers + self._of_steady_variances(law.covariance.diagonal())
            return Gaussian(0 * mean, 0 * law.covariance), numbers
        return law._replace(mean=0 * mean), numbers

    def of_stationary(self, law: Gaussian) -> np.ndarray:
        """From the cotangent of a start that is the stationary law, that of the numbers."""
        problem = self._frame.problem
        if not problem.sde.extended.is_linear:
            return self._of_steady_variances(law.covariance.diagonal())
        # The law is where F is 0, so λ solves (∂F/∂g)ᵀ λ = -cotangent.
        variance = problem.sde.default_variance
        variance = variance if problem.initial_variance is None else problem.initial_variance
        start = Gaussian(problem.initial, variance if variance.ndim == 2 else np.diag(variance))
        rates = self._frame.closure.means(0.0, start)[1].T
        is_idle = ~(rates.any(axis=0) | rates.any(axis=1))
        rates = rates - np.diag(is_idle * (np.abs(rates).max() or 1.0))
        rates, (units, _) = scipy.linalg.matrix_balance(rates, permute=False, separate=True)
        areas = np.outer(units, units)
        mean = np.linalg.solve(rates, -law.mean / units) * units
        covariance = scipy.linalg.solve_continuous_lyapunov(rates, -law.covariance / areas) * areas
        motion = self._motion._replace(whole=np.append(*start), moves_mean=True)
        found = np.empty(len(motion.whole) + self._tangent.count)
        _pull_motion(motion, 0.0, np.append(mean, covariance), found)
        return found[len(motion.whole) :]

    def _of_steady_variances(self, cotangents: np.ndarray) -> np.ndarray:
        """They are ``q_i / 2 λ_i``."""
        (rates, noise, _), tangent = Bath.of(self._frame.problem.sde), self._tangent
        equation, every = tangent.equation, np.arange(self._size)
        clock, drift, spread = equation.time_coefficients, equation.drift, equation.covariance
        owners, is_constant = tangent.owners(clock), np.array([len(p) == 1 for p in clock.products])
        damping = drift.only((drift.degrees == 1) & (drift.factors == drift.rows[:, None]).any(1))
        rows, columns = equation.covariance_places[spread.rows].T
        additive = spread._replace(rows=rows).only((rows == columns) & (spread.degrees == 0))
        of_noise, total = cotangents / (2 * rates[every]), np.zeros(tangent.count)
        for table, each in (
            (additive, of_noise),
            (damping, of_noise * noise[every] / rates[every]),
        ):
            terms = is_constant[table.time_indices] * table.weights * each[table.rows]
            np.add.at(total, owners[table.time_indices], terms)
        return total


@in_place
def _pull(
    kernel: _Kernel,
    size: int,
    time: float,
    gaussian: np.ndarray,
    cotangent: np.ndarray,
    of_gaussian: np.ndarray,
    of_numbers: np.ndarray,
) -> None:
    """Add to the last two. The weights themselves are left in ``kernel.sums.out``."""
    sums, changes, owners, of_moments = kernel
    add_up(changes, size, time, gaussian)
    for n in range(len(changes.weights)):
        place, moment, factor = changes.rows[n, 0], changes.rows[n, 1], changes.rows[n, 2]
        # The derivative of t^a in a is 0 × log 0 at one instant, which adds nothing.
        if np.isfinite(changes.factors[factor]):
            term = changes.weights[n] * changes.moments[moment] * changes.factors[factor]
            of_numbers[owners[factor]] += term * cotangent[place]
    add_up(sums, size, time, gaussian)
    (heads, parents, starts, links), _, rows, weights, moments, factors, _, _ = sums
    for n in range(len(of_moments)):
        of_moments[n] = 0.0
    for n in range(len(weights)):
        of_moments[rows[n, 1]] += weights[n] * factors[rows[n, 2]] * cotangent[rows[n, 0]]
    for n in range(len(heads) - 1, 0, -1):
        if heads[n] < 0:
            continue
        own, row = of_moments[n], size * (heads[n] + 1)
        of_gaussian[heads[n]] += own * moments[parents[n]]
        of_moments[parents[n]] += own * gaussian[heads[n]]
        for k in range(starts[n], starts[n + 1]):
            of_gaussian[row + links[k, 0]] += own * links[k, 1] * moments[links[k, 2]]
            of_moments[links[k, 2]] += own * links[k, 1] * gaussian[row + links[k, 0]]
    _pull_moments(sums.integrands, size, of_moments, of_gaussian)


@inner
def _pull_moments(
    rules: Integrands | None, size: int, of_moments: np.ndarray, of_gaussian: np.ndarray
) -> None:
    if rules is not None:
        pull_moments(rules, size, of_moments, of_gaussian)


@in_place
def _pull_each(
    kernel: _Kernel,
    size: int,
    times: np.ndarray,
    gaussians: np.ndarray,
    cotangents: np.ndarray,
    of_gaussians: np.ndarray,
    of_numbers: np.ndarray,
) -> None:
    for n in range(len(times)):
        _pull(kernel, size, times[n], gaussians[n], cotangents[n], of_gaussians[n], of_numbers)


class _Motion(NamedTuple):
    """The closure's terms and their places, with room for their cotangents and for the frame."""

    kernel: _Kernel
    places: np.ndarray
    of_terms: np.ndarray
    values: np.ndarray
    whole: np.ndarray
    size: int
    moves_mean: bool


class _Control(NamedTuple):
    """The jump of ``λ`` at the end and at each stop, how many are made, and what sets its sizes."""

    jumps: np.ndarray
    made: np.ndarray
    peaks: np.ndarray
    units: np.ndarray


@in_place
def _pull_motion(motion: _Motion, time: float, adjoint: np.ndarray, out: np.ndarray) -> None:
    """Fill ``out`` with ``(∂F/∂g)ᵀ λ`` and then ``(∂F/∂θ)ᵀ λ``, at the Gaussian ``whole``."""
    kernel, places, of_terms, _, gaussian, size, moves_mean = motion
    for n in range(len(out)):
        out[n] = 0.0
    for n in range(len(places)):
        row, i, total = places[n, 0], places[n, 1], 0.0
        if row == 0:
            total = adjoint[i] if moves_mean else 0.0
        elif row > size:
            total = adjoint[size * (i + 1) + row - size - 1] + adjoint[size * (row - size) + i]
        else:
            for k in range(size):
                both = adjoint[size * (i + 1) + k] + adjoint[size * (k + 1) + i]
                total += both * gaussian[size * row + k]
        of_terms[n] = total
    _pull(kernel, size, time, gaussian, of_terms, out, out[len(gaussian) :])
    for n in range(len(kernel.sums.out)):
        row, i = places[n, 0], places[n, 1]
        if 0 < row <= size:
            for k in range(size):
                both = adjoint[size * (i + 1) + k] + adjoint[size * (k + 1) + i]
                out[size * row + k] += both * kernel.sums.out[n]


@in_place
def _drive(solver: Solver, path: Path, motion: _Motion, control: _Control) -> None:
    (jumps, made, peaks, units), state = control, solver.state
    while True:
        request = advance(solver)
        if request == PAUSE:
            return
        time, point = solver.marks[NOW], solver.point
        if request == SIZES:
            has_stopped, made[0] = solver.counts[REACHED] > made[0], solver.counts[REACHED]
            most = 0.0
            for n in range(len(peaks)):
                state[n] += jumps[made[0], n] if has_stopped else 0.0
                peaks[n] = max(peaks[n], abs(state[n]))
                most = max(most, peaks[n] * units[n])
            for n in range(len(state)):
                # The numbers' part is a quadrature, over steps no longer than the frame's own.
                solver.sizes[n] = (
                    peaks[n] + _MATTERS * most / units[n] if n < len(peaks) else np.inf
                )
            if not has_stopped:
                continue
            request, time, point = 0, solver.marks[TIME], state
        interpolate(path.times, path.pieces, time, motion.values)
        for n in range(len(motion.values)):
            motion.whole[path.places[n]] = motion.values[n]
        derivative = solver.derivatives[request]
        _pull_motion(motion, time, point, derivative)
        for n in range(len(derivative)):
            derivative[n] = -derivative[n]
