"""The gradient of an expansion's value, in reverse. Importing this loads Numba.

``Adjoint`` collects the cotangents of ``K`` at some times, and of the two states. It takes them
through the terms and the frame's own motion to the problem's numbers. Circuits supply those
cotangents from their gates. Classically they follow from the forward solution ``φ`` and the
backward one ``ψ``, since ``δv = ∫ ⟨φ| δK |ψ⟩ ds + ⟨φ(t)| δu⟩ + ⟨δh| ψ(0)⟩``.
"""

import copy
from typing import NamedTuple

import numpy as np

from ..frames.carleman import Carleman, monomial_norm, multiples
from ..frames.frame import Gaussian
from ..frames.pullback import FramePullback, Linearised, LinearisedObservable
from ..frames.terms import mean_terms
from ..numerics.caching import cached
from ..numerics.compiled import in_place
from ..numerics.integration import Path, dense, latest
from ..problem.observables import as_polynomial
from ..problem.polynomials import Polynomials
from ..problem.tangents import Tangent
from ..problem.text.time_coefficients import TimeCoefficients
from .expansion import Expansion
from .ladder import Ladder, LadderArrays, apply
from .states import states_of

# The error of a step of either solution, relative to its size.
_TOLERANCE = 4e-9
# The quadrature of ⟨φ| δK |ψ⟩ on a step, of the same order as the steps themselves.
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)
# A frame is solved more closely than the expansion, so this many of its steps make one here.
_FRAME_STEPS = 4
# A variable with no variance may gain some. It is measured in this share of its size.
_NARROW = 1e-3
# Two times that are relatively this close leave no room for a step.
_ROUNDING = 1e-13


class Gradient(NamedTuple):
    """In the tangent's numbers, the start's mean and variances, and each state's softness.

    Attributes:
        end: that in the frame's last time, through the widths by which a kink's terms fade.
    """

    numbers: np.ndarray
    initial: np.ndarray
    variances: np.ndarray
    softness: np.ndarray
    end: float


class Adjoint:
    """Each method adds some cotangents, and ``gradient`` pulls back their sum.

    A ``whitening`` is one that stands still, as in ``Expansion``. No derivative is taken in it,
    since it changes no value.
    """

    def __init__(self, expansion: Expansion, tangent: Tangent) -> None:
        frame, size = expansion.frame, expansion.problem.sde.size
        sizes = np.where(frame.scales[0] > 0, frame.scales[0], 1.0)
        is_sharp = expansion.scales <= 1e-30 * sizes
        if is_sharp.any():
            expansion = copy.copy(expansion)
            expansion.scales = np.where(is_sharp, _NARROW * sizes, expansion.scales)
            for name in ("stored", "_created"):
                vars(expansion).pop(name, None)
        self._expansion, self._frame, self._tangent = expansion, frame, tangent
        self._motion, self._size = FramePullback(frame, tangent), size
        self._times, self._of_frame = [np.zeros(1)], [np.zeros((1, size + size**2))]
        self._of_numbers, self._of_law = np.zeros(tangent.count), np.zeros(size + size**2)
        self._of_softness = np.zeros(len(expansion.basis))

    @cached
    def terms(self) -> Linearised:
        """The generator's."""
        frame, tangent, particles = self._frame, self._tangent, self._expansion.truncation.particles
        terms = self._expansion.generator.terms
        if frame.follows_closure and not (frame.moves_mean or frame.is_forced):
            # The mean drift is 0 in this frame, and its derivative need not be.
            terms = frame.terms(particles, frame.problem.sde.coefficients)
        changes = frame.terms(particles, tangent.equation)
        owners = tangent.owners(tangent.equation.time_coefficients)
        return Linearised(terms, changes, owners, tangent.count)

    def operators(
        self, times: np.ndarray, whitenings: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """What ``K`` is made of at each time: the weights of ``terms``, and the ``Coordinates``."""
        gaussians = self._frame.along(times)
        return self.terms.along(times, gaussians), *self._coordinates(gaussians, whitenings)

    def add_operators(
        self,
        times: np.ndarray,
        weights: np.ndarray,
        lowering: np.ndarray,
        whitenings: np.ndarray | None,
    ) -> None:
        """The cotangents of the weights and of the annihilators, of which ``A = Σ S⁻ᵀ`` moves."""
        scales = self._expansion.scales
        inverses = np.diag(1 / scales) if whitenings is None else np.linalg.inv(whitenings)
        self._add(self.terms, times, weights, lowering[:, self._size :] @ inverses)

    def add_generator(
        self,
        times: np.ndarray,
        lefts: np.ndarray,
        rights: np.ndarray,
        whitenings: np.ndarray | None = None,
    ) -> None:
        """That of ``K(times[n])`` is ``lefts[n] @ rights[n].T``."""
        pulled = self._pulled(self._ladder, *self.operators(times, whitenings), lefts, rights)
        self.add_operators(times, *pulled, whitenings)

    def add_observable(
        self, times: np.ndarray, cotangents: np.ndarray, whitenings: np.ndarray | None = None
    ) -> None:
        """A row for ``|u⟩`` at each of ``times``."""
        self._add(self._later, times, self._of_observable(times, cotangents, whitenings))

    def add_readout(self, cotangent: np.ndarray, whitening: np.ndarray | None = None) -> None:
        expansion, size, zero = self._expansion, self._size, np.zeros(1)
        scales = expansion.scales if whitening is None else np.linalg.norm(whitening, axis=1)
        if isinstance(self._frame, Carleman) and not self._frame.has_product_readout:
            self._add_moments(cotangent, scales)
        elif (earlier := expansion.problem.earlier) is not None:
            parts = self._tangent.earlier, self._tangent, expansion.truncation.particles
            terms, gaussians = LinearisedObservable(earlier, *parts), self._frame.along(zero)
            _, annihilators = self._coordinates(
                gaussians, whitening if whitening is None else whitening[None]
            )
            contractions, gradients = annihilators[:, size:].copy(), annihilators[:, :size]
            # The readout is w(A) on the vacuum, so its transpose lowers by the contractions.
            vacuum, ladder = (
                np.eye(len(cotangent), 1)[None],
                expansion.steps.of(terms.terms, terms.shapes),
            )
            operators = terms.along(zero, gaussians), annihilators, contractions
            weights, lowering = self._pulled(
                ladder, *operators, vacuum, cotangent[None, :, None], True
            )
            self._add(terms, zero, weights, lowering @ gradients.transpose(0, 2, 1))
        elif not self._frame.moves_mean:
            # The readout is exp(shift·a† + excess·a†² / 2) on the vacuum.
            (raised, roots), readout = expansion.steps.tables, expansion.readout(whitening)
            once = np.zeros((size, len(cotangent)))
            once[:, : roots.shape[1]] = roots * cotangent[raised]
            twice = roots * np.take_along_axis(once, raised.astype(int), axis=1)
            excess = twice @ readout[: roots.shape[1]] / (2 * scales**2)
            offsets = np.append(once @ readout / scales, np.diag(excess))
            self._of_law += offsets
            self._of_frame[0] -= offsets

    def add_values(self, weights: np.ndarray, count: int) -> np.ndarray:
        """Those of ``weights @ expansion.values()``, of which only the first ``count`` matter.

        It returns ``φ`` at each time, as rows.
        """
        expansion, times = self._expansion, self._expansion.times
        readout = expansion.readout()[:, None]
        ends, state = np.zeros((len(times), len(readout))), np.zeros(readout.shape)
        ends[:count] = readout.T
        if count and times[count - 1]:
            forward = dense(
                "The gradient", expansion.solver(readout, (0.0, times[count - 1]), _TOLERANCE)
            )
            ends[:count] = forward.with_derivatives(times[:count])[0]
        observables = expansion.observables(times[:count])
        for n in reversed(range(count)):
            state[:, 0] += weights[n] * observables[n]
            start, stop = times[n], times[n - 1] if n else 0.0
            if start - stop > _ROUNDING * start:
                for solver in expansion.solver(state, (start, stop), _TOLERANCE):
                    self._integrate(forward, latest(solver))
                state = solver.state.reshape(state.shape).copy()
        self.add_observable(times, weights[:, None] * ends)
        self.add_readout(state[:, 0])
        return ends

    def of_motion(
        self, time: float, cotangent: np.ndarray, whitening: np.ndarray | None = None
    ) -> float:
        """``⟨cotangent| u'⟩``: how ``|u⟩`` changes with its time, as the frame moves under it."""
        times, kept = np.array([time]), self._of_softness.copy()
        weights = self._of_observable(
            times, cotangent[None], whitening if whitening is None else whitening[None]
        )
        self._of_softness = kept
        of_gaussians, _ = self._later.pullback(times, self._frame.along(times), weights)
        return float(of_gaussians[0] @ self._motion.velocity(time))

    def of_duration(
        self, time: float, cotangent: np.ndarray, whitening: np.ndarray | None = None
    ) -> float:
        """``⟨cotangent| K u⟩``: what a longer time adds, beside ``of_motion``."""
        state = self._expansion.observable(time, whitening)[:, None]
        return float(cotangent @ self._expansion.product(time, state, whitening)[:, 0])

    def gradient(self, is_stationary: bool) -> Gradient:
        """A start that ``is_stationary`` moves with the numbers."""
        of_end = self._add_widths() if self._frame.problem.sde.functions else 0.0
        times, cotangents = np.concatenate(self._times), np.concatenate(self._of_frame)
        law, numbers = self._motion.to_start(times, cotangents, self._expansion.scales)
        mean, covariance = np.split(self._of_law + np.append(*law), [self._size])
        law, numbers = (
            Gaussian(mean, covariance.reshape(self._size, -1)),
            numbers + self._of_numbers,
        )
        if is_stationary:
            numbers, law = (
                numbers + self._motion.of_stationary(law),
                Gaussian(*(0 * x for x in law)),
            )
        return Gradient(numbers, law.mean, law.covariance.diagonal(), self._of_softness, of_end)

    def _add_widths(self) -> float:
        """Hand the cotangent of each width to its variance, and return that of the last time."""
        size, end, total = self._size, self._frame.end, 0.0
        if not (cotangents := self.terms.of_widths(size)).any():
            return total
        for i, share in enumerate(self._frame.when_widest(end)):
            of_gaussian = cotangents[i] * np.eye(1, size + size**2, size + i * (size + 1))
            self._times.append(np.array([share * end]))
            self._of_frame.append(of_gaussian)
            total += share * float(of_gaussian[0] @ self._motion.velocity(share * end))
        return total

    @cached
    def _ladder(self) -> Ladder:
        own, terms = self._expansion.generator, self.terms
        if own.terms.shapes == terms.shapes:
            return own
        return self._expansion.steps.of(terms.terms, terms.shapes)

    @cached
    def _later(self) -> LinearisedObservable:
        parts = self._tangent.later, self._tangent, self._expansion.truncation.particles
        return LinearisedObservable(self._expansion.problem.later, *parts)

    @cached
    def _stops(self) -> np.ndarray:
        """Times between which the frame, and the tangent's coefficients, change little."""
        own = self._tangent.stops(self._frame.end)
        return np.append(own, self._frame.path.times[::_FRAME_STEPS])

    def _integrate(self, forward: Path, backward: Path) -> None:
        """Add ``∫ |φ⟩⟨ψ|`` over the steps of ``backward``."""
        high, low = backward.times[[0, -1]]

        def inside(times: np.ndarray) -> np.ndarray:
            return np.sort(times[(low < times) & (times < high)])

        # Both solutions are about as fast, so every other edge of the two is enough.
        edges = inside(np.append(forward.times, backward.times))[1::2]
        stops = inside(self._stops)
        crowded = np.bincount(places := edges.searchsorted(stops))[places] > 1
        edges = np.unique([low, *edges, *stops[crowded], high])
        halves = np.diff(edges)[:, None] / 2
        times = (edges[:-1, None] + halves * (1 + _NODES)).ravel()
        lefts, rights = (each.with_derivatives(times)[0] for each in (forward, backward))
        lefts *= (halves * _WEIGHTS).reshape(-1, 1)
        self.add_generator(times, lefts[:, :, None], rights[:, :, None])

    def _add_moments(self, cotangent: np.ndarray, scales: np.ndarray) -> None:
        """That of a readout which holds the start's moments."""
        earlier, tangent = self._expansion.problem.earlier, self._tangent
        monomials = states_of(self._expansion.basis, np.arange(self._size))
        own = multiples(monomials, {(): 1.0} if earlier is None else as_polynomial(earlier))
        table, clock = tangent.table(*multiples(monomials, tangent.earlier.polynomial))
        parts = mean_terms(Polynomials.of(own), TimeCoefficients()), mean_terms(table, clock)
        terms = Linearised(*parts, tangent.owners(clock), tangent.count)
        cotangent = cotangent / [monomial_norm(modes, scales) for modes in monomials]
        weights = cotangent[None, [shape.derivatives[0] for shape in terms.shapes]]
        law, numbers = terms.pullback(np.zeros(1), np.append(*self._frame.start())[None], weights)
        self._of_law += law[0]
        self._of_numbers += numbers

    def _of_observable(
        self, times: np.ndarray, cotangents: np.ndarray, whitenings: np.ndarray | None
    ) -> np.ndarray:
        gaussians, vacuums = self._frame.along(times), np.zeros((*cotangents.shape, 1))
        vacuums[:, 0] = 1.0
        operators = self._later.along(times, gaussians), *self._coordinates(gaussians, whitenings)
        ladder = self._expansion.steps.of(self._later.terms, self._later.shapes)
        return self._pulled(ladder, *operators, cotangents[:, :, None], vacuums)[0]

    def _add(
        self,
        terms: Linearised,
        times: np.ndarray,
        weights: np.ndarray,
        covariances: np.ndarray | None = None,
    ) -> None:
        of_gaussians, of_numbers = terms.pullback(times, self._frame.along(times), weights)
        if covariances is not None:
            of_gaussians[:, self._size :] += covariances.reshape(len(times), -1)
        self._times.append(times)
        self._of_frame.append(of_gaussians)
        self._of_numbers += of_numbers

    def _coordinates(
        self, gaussians: np.ndarray, whitenings: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """``Coordinates`` at each time."""
        covariances = gaussians[:, self._size :].reshape(-1, self._size, self._size)
        if whitenings is None:
            scales, ones = self._expansion.scales, np.ones((len(gaussians), 1, 1))
            whitenings, gradients = ones * np.diag(scales), ones * np.diag(1 / scales)
        else:
            gradients = np.linalg.inv(whitenings).transpose(0, 2, 1)
        return whitenings, np.concatenate([gradients, covariances @ gradients], axis=1)

    def _pulled(
        self,
        ladder: Ladder,
        weights: np.ndarray,
        raising: np.ndarray,
        lowering: np.ndarray,
        lefts: np.ndarray,
        rights: np.ndarray,
        is_readout: bool = False,
    ) -> tuple[np.ndarray, np.ndarray]:
        """The derivatives of ``⟨lefts| ladder |rights⟩`` in ``weights`` and in ``lowering``.

        The readout's ladder is transposed, and has no softness.
        """
        products = ladder.product(lefts.shape[2]), ladder.product(lefts.shape[2]).transposed()
        softness, of_softness, first = self._expansion.softness, self._of_softness, self._size
        if is_readout:
            products, first = products[::-1], 0
            softness, of_softness = np.ones(len(softness)), np.zeros(len(softness))
        given = tuple(map(np.ascontiguousarray, (weights, raising, lowering, lefts, rights)))
        found = np.zeros(weights.shape), np.zeros(lowering.shape)
        _pull_each(*products, given, softness, first, *found, of_softness)
        return found


@in_place
def _pull_each(
    product: LadderArrays,
    transposed: LadderArrays,
    given: tuple[np.ndarray, ...],
    softness: np.ndarray,
    first: int,
    of_weights: np.ndarray,
    of_lowering: np.ndarray,
    of_softness: np.ndarray,
) -> None:
    """Operators before the ``first`` are derivatives, which the Gaussian does not move."""
    weights, raising, lowering, lefts, rights = given
    raised, roots, down, _, links, lowered, gathered = product
    columns = np.uintp(lowered.shape[1])
    below, above, returned = lowered.flat, transposed.lowered.flat, transposed.gathered.flat
    for n in range(len(weights)):
        for s in range(len(softness)):
            for c in range(columns):
                lowered[s, c] = softness[s] * rights[n, s, c]
                transposed.lowered[s, c] = softness[s] * lefts[n, s, c]
        apply(product, weights[n], raising[n], lowering[n])
        apply(transposed, weights[n], lowering[n], raising[n])
        for s in range(len(softness)):
            for c in range(columns):
                of_softness[s] += lefts[n, s, c] * gathered[s, c]
                of_softness[s] += rights[n, s, c] * transposed.gathered[s, c]
        for term in range(len(links)):
            source, target = np.uintp(links[term, 0]) * columns, np.uintp(links[term, 1]) * columns
            total = 0.0
            for s in range(np.uintp(links[term, 2]) * columns):
                total += above[target + s] * below[source + s]
            of_weights[n, term] = total
        for node in range(1, len(down.parents)):
            own, parent = np.uintp(down.starts[node]), np.uintp(down.starts[down.parents[node]])
            count, operator = np.uintp(down.starts[node + 1]) - own, down.operators[node]
            for k in range(len(raised) if operator >= first else 0):
                total = 0.0
                for c in range(columns):
                    for s in range(count):
                        source = (parent + raised[k, s]) * columns + c
                        total += roots[k, s] * below[source] * returned[(own + s) * columns + c]
                of_lowering[n, operator, k] += total
