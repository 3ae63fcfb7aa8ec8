"""The method that samples paths."""

import os
from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass

from ..classical.schemes import ORDERS, SPLITTING
from ..problem import checks
from ..problem.errors import ProblemError, warn
from ..problem.observables import Correlation, Observable
from ..problem.problem import Problem, checked_question
from ..problem.result import Result, make_result
from .method import Method


@dataclass(frozen=True, repr=False)
class MonteCarlo(Method):
    """The mean over sampled paths. It accepts any equation.

    Args:
        samples: the number of paths.
        seed: makes the result repeatable, to the last bit, whatever the workers or the executor.
        scheme: ``"splitting"`` has weak order two, for any noise. On a ``QuadraticSDE`` it is
            exact for damping, forcing and noise, and keeps any energy that the drift keeps.
            ``"euler-maruyama"`` is the paper's: order one.
        step: the longest time step. By default a short trial run chooses it.
        workers: how many threads run paths; one for each core by default.
        executor: runs the paths instead: a ``concurrent.futures`` executor or a Dask ``Client``.
        progress: whether to show a bar on standard error. By default, long runs on a terminal do.
        checkpoint: a file that keeps the run so far. The same call then resumes from it.
    """

    samples: int = 5000
    seed: int | None = None
    _: KW_ONLY
    scheme: str = SPLITTING
    step: float | None = None
    workers: int | None = None
    executor: object = None
    progress: bool | None = None
    checkpoint: str | os.PathLike[str] | None = None

    def __post_init__(self) -> None:
        checks.settle(
            self,
            samples=checks.integer("samples", self.samples, least=2),
            seed=None if self.seed is None else checks.integer("seed", self.seed, least=0),
            scheme=checks.choice("scheme", self.scheme, ORDERS),
            step=None if self.step is None else checks.positive("step", self.step),
        )
        if self.workers is not None:
            checks.settle(self, workers=checks.integer("workers", self.workers, least=1))
        if self.executor is not None and (
            isinstance(self.executor, type) or not hasattr(self.executor, "submit")
        ):
            raise ProblemError(
                "executor must be a running concurrent.futures executor or Dask Client, not "
                f"{self.executor!r}. For a number of threads, use workers."
            )
        if self.progress is not None:
            checks.instance("progress", self.progress, bool, "True, False or None")
        if self.checkpoint is not None:
            checks.instance("checkpoint", self.checkpoint, (str, os.PathLike), "a file's path")
            checks.settle(self, checkpoint=os.fspath(self.checkpoint))

    def solve_many(
        self, problem: Problem, observables: Iterable[Observable | Correlation | str]
    ) -> list[Result]:
        """A result for each of ``observables``, in place of the problem's own, from one ensemble.

        >>> import pl_kolmogorian as plk
        >>> squares = [plk.Monomial({i: 2}) for i in range(3)]
        >>> problem = plk.Problem(plk.models.triad(), squares[0], [2, 0, 0], time=0.1)
        >>> [round(r.value, 1) for r in MonteCarlo(50_000, seed=0).solve_many(problem, squares)]
        [3.7, 0.5, 0.5]
        """
        from ..classical.ensemble import run_ensemble  # Loads Numba.

        checks.instance("problem", problem, Problem, "a Problem")
        checks.instance("observables", observables, Iterable, "a list of observables")
        listed = [observables] if isinstance(observables, str) else observables
        checked = [checked_question(observable, problem.sde) for observable in listed]
        if not checked:
            raise ProblemError("observables is empty. Give at least one.")
        found = run_ensemble(problem, checked, **vars(self))
        if found.is_heavy:
            warn(
                "One path holds over a fifth of the variance, so the observable has heavy tails. "
                "The value may be much further off than its sampling error. Raise samples.",
                RuntimeWarning,
            )
        results = []
        for n in range(len(checked)):
            bias = None if found.time_step is None else found.time_step[:, n]
            errors = {
                "sampling": found.sampling[:, n],
                "time_step": bias,
                "truncation": found.burn_in[:, n],
            }
            results.append(
                make_result(
                    problem.time,
                    self,
                    found.mean[:, n],
                    errors,
                    notes=(found.note,) * bool(found.note),
                )
            )
        return results

    def solve(self, problem: Problem) -> Result:
        return self.solve_many(problem, [problem.observable])[0]
