"""The method that samples paths."""

from dataclasses import KW_ONLY, dataclass

from ..classical.paths import default_step, sample_means
from ..problem import checks
from ..problem.problem import Problem
from ..problem.result import Result, make_result
from .method import Method


@dataclass(frozen=True, repr=False)
class MonteCarlo(Method):
    """The mean over sampled paths. It accepts any quadratic drift.

    Args:
        samples: the number of paths.
        seed: makes the result repeatable.
        step: the longest time step. By default, a tenth of the equation's shortest time scale.
    """

    samples: int = 5000
    seed: int | None = None
    _: KW_ONLY
    step: float | None = None

    def __post_init__(self) -> None:
        checks.settle(
            self,
            samples=checks.integer("samples", self.samples, least=2),
            seed=None if self.seed is None else checks.integer("seed", self.seed, least=0),
            step=None if self.step is None else checks.positive("step", self.step),
        )

    def _solve(self, problem: Problem) -> Result:
        step = self.step or default_step(problem)
        values, errors = sample_means(problem, self.samples, step, self.seed)
        return make_result(problem.time, self, values, {"sampling": errors, "time_step": None})
