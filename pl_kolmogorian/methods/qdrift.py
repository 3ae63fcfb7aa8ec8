"""The paper's classical method for an equation without noise."""

import math
from dataclasses import KW_ONLY, dataclass

import numpy as np

from ..classical.qdrift import noise_bound, rotations, sampled_means
from ..errors import ProblemError, TooLargeError, TruncationWarning, warn
from ..numerics import memory
from ..numerics.duration import announce
from ..problem import checks
from ..problem.problem import Problem
from ..problem.result import Result, make_result
from .framing import steady_problem
from .method import Method

# The bias goes as (Γt)² / steps, so the default holds that to half a percent.
_STEPS_PER_SQUARED_TURN = 200
# Rotations in all that the default may ask for: about an hour's.
_MOST_BY_DEFAULT = 3e10
_SECONDS_PER_ROTATION = 3600 / _MOST_BY_DEFAULT


@dataclass(frozen=True, repr=False)
class QDrift(Method):
    """``u`` of the path without noise, from random rotations of two variables at a time.

    The work is set by ``Γ``, the 1-norm of the drift's terms at the size of the start, and not by
    ``N``. The drift must be divergence-free, and damping is exact. The method leaves out the noise,
    both ``√q dW`` and the start's ``q/2λ``, and ``errors["truncation"]`` bounds what that changes.

    Args:
        samples: the number of random products that are averaged.
        seed: makes the result repeatable.
        steps: the mean number of rotations in each, up to the last time. ``200 (Γt)²`` by default.

    >>> import pl_kolmogorian as plk
    >>> problem = plk.Problem(plk.models.triad(noise=1e-12), plk.Monomial({2: 1}), [0.5, 0.5, 0], 1)
    >>> round(plk.solve(problem, QDrift(seed=0)).value, 2)
    -0.11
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
        problem = steady_problem(problem, "QDrift")
        if problem.initial_variance is not None and problem.initial_variance.any():
            raise ProblemError(
                "initial_variance: QDrift follows one path from a start that is known exactly. "
                "Set it to 0, or use MonteCarlo."
            )
        terms, rng = rotations(problem.sde), np.random.default_rng(self.seed)
        turn = terms.speed(problem) * float(np.max(problem.time))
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
