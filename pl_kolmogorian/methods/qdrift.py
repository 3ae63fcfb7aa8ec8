"""qDRIFT, the paper's classical method without noise: a random product of plane rotations.

In the variables ``y_i = √λ_i x_i`` a divergence-free drift is ``H(y) y``, with the antisymmetric
``H(y) = (2/3) Σ c_ijk y_k (E_ij - E_ji) + b``, where ``c`` and ``b`` are rescaled alike.
"""

import math
from dataclasses import KW_ONLY, dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse

from ..classical.estimates import SampleMoments
from ..errors import ProblemError, TooLargeError, TruncationWarning, warn
from ..numerics import memory
from ..numerics.duration import announce
from ..problem import checks
from ..problem.problem import Problem
from ..problem.result import Result, make_result
from ..problem.sde import QuadraticSDE
from .active_modes import on_variables
from .framing import steady_problem
from .method import Method

# The bias goes as (Γt)² / steps, so the default holds that to half a percent.
_STEPS_PER_SQUARED_TURN = 200
# Rotations in all that the default may ask for: about an hour's.
_MOST_BY_DEFAULT = 3e10
_SECONDS_PER_ROTATION = 3600 / _MOST_BY_DEFAULT
# One compiled call does about this much, so that Ctrl-C is heard and memory stays small.
_STEPS_PER_CALL, _NUMBERS_PER_CALL = 10**7, 10**6


@dataclass(frozen=True, repr=False)
class QDrift(Method):
    """The classical method for negligible noise, which follows the drift by random rotations.

    A divergence-free quadratic drift, as ``QuadraticSDE`` defines it, is a sum of terms that each
    rotate the plane of two variables. This method draws such terms at random in proportion to their
    size, applies their rotations, and averages the observable over many such products. The damping
    is applied exactly. The number of rotations does not depend on the number of variables, but on
    ``Γ``, the sum of the sizes of the terms at the norm of the start.

    The value is that of the equation with no noise and an exact start. ``errors["truncation"]``
    bounds what the noise would change, for observables up to degree 2. This is not PennyLane's
    ``qp.QDrift``, and it runs no circuit.

    Args:
        samples: the number of random products that are averaged.
        seed: the seed of the random numbers, which makes the result repeatable.
        steps: the mean number of rotations in each product, up to the last time ``t``. By default
            it is ``200 (Γt)²``, and at least 200.

    Example:
        With no noise, an ODE solver gives ``z = -0.11`` for the triad at ``t = 1``.

        >>> import pl_kolmogorian as plk
        >>> problem = plk.Problem(plk.models.triad(noise=1e-12), "z", [0.5, 0.5, 0], time=1.0)
        >>> round(plk.solve(problem, plk.QDrift(seed=0)).value, 2)
        -0.11

    References:
        Bravyi, Byrne, Zayats and Zhuk, arXiv:2606.08349, section "Classical simulations of
        non-dissipative quadratic ODEs". It adapts the qDRIFT algorithm of Campbell,
        arXiv:1811.08017.
    """

    samples: int = 1000
    seed: int | None = None
    _: KW_ONLY
    steps: int | None = None

    def __post_init__(self) -> None:
        checks.settle(self, samples=checks.integer("samples", self.samples, least=2))
        for name, least in (("seed", 0), ("steps", 2)):
            if getattr(self, name) is not None:
                checks.settle(self, **{name: checks.integer(name, getattr(self, name), least)})

    def solve(self, problem: Problem) -> Result:
        """Solve ``problem``. Prefer ``solve(problem, method)``, which also takes ``t`` in ``u``."""
        problem = steady_problem(problem, "QDrift")
        if problem.initial_variance is not None and problem.initial_variance.any():
            raise ProblemError(
                "initial_variance: QDrift follows one path from a start that is known exactly. "
                "Set it to 0, or use MonteCarlo."
            )
        terms, rng = rotations(problem.sde), np.random.default_rng(self.seed)
        turn = float(terms.sizes(problem).sum()) * float(np.max(problem.time))
        steps = self.steps or self._default_steps(turn)
        # The bias is of first order, so half the steps double it. That needs small angles.
        halved = steps >= 2 * turn * max(turn, 1)
        if self.steps and turn:
            total = (steps + halved * steps // 2) * self.samples
            what = f"QDrift, with {memory.count(total)} rotations in all,"
            announce(min(total, 10**300) * _SECONDS_PER_ROTATION, what, "Lower steps or samples.")
        values, sampling = sampled_means(problem, terms, steps, self.samples, rng)
        bias = None
        if halved:
            bias = np.abs(sampled_means(problem, terms, steps / 2, self.samples, rng)[0] - values)
        bound = noise_bound(problem)
        if bound is None or np.any(bound > np.abs(values) + sampling):
            size = "is unknown" if bound is None else f"reaches {bound.max():.2g}"
            warn(
                f"The truncation bound {size}: QDrift leaves out the noise, which may matter here. "
                "The value is that of the noiseless equation. MonteCarlo includes the noise.",
                TruncationWarning,
            )
        errors = {"truncation": bound, "sampling": sampling, "time_step": bias}
        return make_result(problem.time, self, values, errors)

    def _default_steps(self, turn: float) -> int:
        steps = math.ceil(min(_STEPS_PER_SQUARED_TURN * max(turn * turn, 1.0), 1e300))
        if steps * self.samples > _MOST_BY_DEFAULT:
            raise TooLargeError(
                f"QDrift needs {memory.count(steps)} rotations for each of {self.samples:,} "
                f"samples, since the drift's 1-norm times the time is {turn:.3g}. Shorten time, "
                "lower samples or use MonteCarlo. To run it anyway, give steps."
            )
        return steps


class Rotations(NamedTuple):
    """``H(y) = Σ weight y_k (E_ij - E_ji)`` over ``(i, j, k)`` in ``planes``, with ``y_N = 1``."""

    planes: np.ndarray
    weights: np.ndarray

    def sizes(self, problem: Problem) -> np.ndarray:
        """The most that each term can be, since ``‖y‖`` never grows. Their sum is ``Γ``."""
        quadratic = self.planes[:, 2] < problem.sde.size
        return np.abs(self.weights) * np.where(quadratic, _radius(problem), 1.0)


def rotations(sde: QuadraticSDE) -> Rotations:
    """The terms of ``H``, with those of ``(i, j, k)`` and ``(j, i, k)`` added up."""
    size, root = sde.size, np.sqrt(sde.damping)
    row, column = sde.linear.coords
    constant = np.column_stack([row, column, np.full(len(row), size)])
    i, j, k = np.concatenate([sde.indices, constant]).T
    linear = sde.linear.data * root[row] / root[column]
    # Adding (i, j) to (j, i) can only lower the 1-norm, and the cost goes as its square.
    weights = np.concatenate([2 / 3 * _rescaled(sde), linear / 2]) * np.sign(j - i)
    merged = scipy.sparse.coo_array(
        (weights, (np.minimum(i, j) * size + np.maximum(i, j), k)), (size**2, size + 1)
    )
    merged.sum_duplicates()
    merged.eliminate_zeros()
    planes = np.column_stack([*np.divmod(merged.coords[0], size), merged.coords[1]])
    return Rotations(planes.astype(np.int64), merged.data)


def sampled_means(
    problem: Problem, terms: Rotations, steps: float, samples: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The mean of ``u`` at each time and its standard error, from ``steps`` rotations a path."""
    from ..classical.rotations import rotate_paths

    sde, sizes = problem.sde, terms.sizes(problem)
    times, order = np.unique(np.atleast_1d(problem.time), return_inverse=True)
    rate = steps / times[-1] if sizes.any() and times[-1] else 0.0
    # A term that is drawn with probability size / Γ turns by its weight / (probability · rate).
    drawn = sizes > 0
    angles = terms.weights[drawn] / sizes[drawn] * (sizes.sum() / rate if rate else 0.0)
    table = terms.planes[drawn], angles, np.cumsum(sizes[drawn])
    read = np.array(sorted({i for term in problem.observable.terms for i, _ in term}), np.int64)
    observable, root = on_variables(problem.observable, read), np.sqrt(sde.damping)
    start, damping = np.append(root * problem.initial, 1.0), np.append(sde.damping, 0.0)
    batch = min(_STEPS_PER_CALL / steps, _NUMBERS_PER_CALL / (len(times) * (len(read) + 1)))
    batch = max(1, int(batch))
    moments = SampleMoments()
    for done in range(0, samples, batch):
        y = rotate_paths(*table, rate, start, damping, times, read, min(batch, samples - done), rng)
        moments = moments.merged(SampleMoments.of(observable(y / root[read]).T))
    return moments.mean[order], moments.standard_error[order]


def noise_bound(problem: Problem) -> np.ndarray | None:
    """A bound on what the noise adds to ``u`` of the noiseless path; None above degree 2.

    Let ``D`` be the noisy path less the noiseless ``y``. The drift's share of ``d‖D‖²/dt`` is
    ``-2 y·f(D) <= 2 G ‖y‖ ‖D‖²``, with ``G² = s max_i Σ_jk c_ijk²``. Then apply Grönwall's lemma.
    """
    sde, times = problem.sde, np.atleast_1d(problem.time)
    linear, quadratic = np.zeros(sde.size), 0.0
    for term, weight in problem.observable.terms.items():
        variables = [i for i, power in term for _ in range(min(power, 3))]
        weight /= math.prod(math.sqrt(sde.damping[i]) for i in variables)
        if len(variables) > 2 and weight:
            return None
        if len(variables) == 1:
            linear[variables] = weight
        elif len(variables) == 2:
            quadratic += abs(weight)
    slowest, radius = sde.damping.min(), _radius(problem)
    gain = math.sqrt(sde.channels * np.bincount(sde.indices[:, 0], _rescaled(sde) ** 2, 1).max())
    decay, lived = np.exp(-slowest * times), -np.expm1(-slowest * times) / slowest
    at_start = sde.size * sde.noise / 2 if problem.initial_variance is None else 0.0
    injected = at_start * decay**2 + sde.noise * sde.damping.sum() * lived * (1 + decay) / 2
    with np.errstate(over="ignore", invalid="ignore"):
        gap = np.sqrt(injected) * np.exp(gain * radius * lived)
        bound = gap * (np.linalg.norm(linear) + quadratic * (2 * radius * decay + gap))
    return bound if np.isfinite(bound).all() else None


def _rescaled(sde: QuadraticSDE) -> np.ndarray:
    i, j, k = sde.damping[sde.indices.T]
    return sde.values * np.sqrt(i / j / k)


def _radius(problem: Problem) -> float:
    return math.sqrt(problem.sde.damping @ problem.initial**2)
