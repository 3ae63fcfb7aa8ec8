"""The method that samples paths."""

import math
import os
from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from ..classical.schemes import ORDERS, SPLITTING, STANDARD_ERRORS
from ..errors import ProblemError, warn
from ..problem import checks
from ..problem.digest import digest
from ..problem.observables import Correlation, Observable, Timed
from ..problem.problem import Problem, checked_question
from ..problem.result import Result, make_result
from ..problem.scales import moved, recentred
from .by_time import solved_by_time
from .fock import Fock
from .method import Method

if TYPE_CHECKING:
    from ..classical.ensemble import Ensemble
    from ..classical.sampler import Sampler
    from ..classical.trial import Choice


@dataclass(frozen=True, repr=False)
class MonteCarlo(Method):
    """The classical method that averages the observable over sampled paths of the equation.

    Each path is one solution, with its own random noise, found in small time steps. The method
    takes any equation and has no cutoff, so it is the usual check on ``Fock`` and ``Quantum``. Its
    standard error, ``errors["sampling"]``, falls as ``1 / √samples``. The bias of the steps is
    estimated in ``errors["time_step"]``.

    Args:
        samples: the number of paths.
        seed: the seed of the random numbers. With a seed the result is repeatable to the last bit,
            whatever the workers or the executor.
        scheme: how a step is taken. ``"splitting"`` has weak order two, so its bias falls as the
            square of the step. On a ``QuadraticSDE`` it treats the damping, the forcing and the
            noise exactly, and conserves any energy that the drift conserves. ``"euler-maruyama"``
            has weak order one.
        step: the longest time step. By default a short trial run chooses it. Steps are shorter
            where a coefficient changes quickly in time.
        workers: the number of threads that run paths. By default there is one for each core.
        executor: a ``concurrent.futures`` executor or a Dask ``Client`` that runs the paths in
            place of those threads.
        progress: whether to show a progress bar on standard error. By default, long runs on a
            terminal show one.
        checkpoint: a file in which the run is saved as it goes. If the run is interrupted, the same
            call resumes from that file.
        control: a ``Fock`` whose solution serves as a control variate, which removes much of the
            variance and adds no bias. If a short trial shows that it would raise the variance, it
            is dropped, and the result has a note.
        tolerance: the error that is allowed, in place of ``samples`` and ``step``. Those are then
            chosen so that four standard errors and the other errors together are within it at every
            time. The result's ``method`` shows them.

    Example:
        The mean of ``dx = -x dt + dW`` from ``x = 1`` is ``exp(-1) = 0.368`` at ``t = 1``.

        >>> import pl_kolmogorian as plk
        >>> problem = plk.Problem(plk.SDE({"x": "-x"}, noise=1.0), "x", [1.0], time=1.0)
        >>> result = plk.solve(problem, plk.MonteCarlo(samples=10_000, seed=0))
        >>> abs(result.value - 0.368) < 4 * result.errors["sampling"] < 0.03
        True

        A control variate makes a tight tolerance cheap, here for a particle in a double well.

        >>> problem = plk.Problem(plk.SDE({"x": "x - x^3"}, noise=0.1), "x", [0.5], time=1.0)
        >>> method = plk.MonteCarlo(control=plk.Fock(particles=4), tolerance=1e-4, seed=0)
        >>> round(plk.solve(problem, method).value, 3)
        0.778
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
    control: Fock | None = None
    tolerance: float | None = None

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
        if self.control is not None:
            checks.instance("control", self.control, Fock, "a Fock, such as Fock(particles=3)")
        if self.tolerance is not None:
            checks.settle(self, tolerance=checks.positive("tolerance", self.tolerance))
            if self.samples != MonteCarlo.samples or self.step is not None:
                given = "samples" if self.step is None else "step"
                raise ProblemError(
                    f"tolerance chooses samples and step itself. Leave out {given}, or tolerance."
                )

    @property
    def single_run(self) -> str:
        """:meta private:"""
        return "A checkpoint" * (self.checkpoint is not None)

    def solve_many(
        self, problem: Problem, observables: Iterable[Observable | Correlation | str]
    ) -> list[Result]:
        """Compute the means of several observables from one set of paths.

        Args:
            problem: the equation, the start and the times. Its own observable is not used.
            observables: a list, in which each is text, an ``Observable`` or a ``Correlation``.

        Returns:
            A list with a ``Result`` for each observable, in the same order.

        Example:
            >>> import pl_kolmogorian as plk
            >>> problem = plk.Problem(plk.models.triad(), "x", [2, 0, 0], time=0.1)
            >>> method = plk.MonteCarlo(samples=50_000, seed=0)
            >>> [round(each.value, 1) for each in method.solve_many(problem, ["x^2", "y^2", "z^2"])]
            [3.7, 0.5, 0.5]
        """
        from ..classical.sampler import Sampler  # Loads Numba.

        checks.instance("problem", problem, Problem, "a Problem")
        checks.instance("observables", observables, Iterable, "a list of observables")
        listed = [observables] if isinstance(observables, str) else observables
        checked = [checked_question(observable, problem.sde) for observable in listed]
        if not checked:
            raise ProblemError("observables is empty. Give at least one.")
        if problem.timed:
            problem = replace(problem, observable=checked[0])
        if any(isinstance(u.later if isinstance(u, Correlation) else u, Timed) for u in checked):
            each = [replace(problem, observable=observable) for observable in checked]
            return solved_by_time(self, each, lambda at: self.solve_many(at[0], _asked(at)))
        near, origin = recentred(problem)
        asked = [moved(each, origin) for each in checked]
        given = (problem, checked) if origin else None
        return sampled(self, near, Sampler(near, asked, self.scheme, given=given))

    def solve(self, problem: Problem) -> Result:
        """Solve ``problem`` and return a ``Result``, as ``solve(problem, method)`` does."""
        return self.solve_many(problem, [problem.observable])[0]


def _asked(problems: Iterable[Problem]) -> list[Observable | Correlation]:
    return [each.observable for each in problems]


def sampled(
    method: MonteCarlo, problem: Problem, sampler: "Sampler", choice: "Choice | None" = None
) -> list[Result]:
    """A result for each observable. ``choice`` is the control, if it was tried."""
    from ..classical.ensemble import RunOptions, run_ensemble  # These load Numba.
    from .controls import chosen_control, control_notes

    notes = [sampler.note] * bool(sampler.note)

    def choose() -> "Choice | None":
        nonlocal choice
        if choice is None and method.control is not None:
            choice, cause = chosen_control(sampler, method.control, settings)
            notes.extend([f"The control was dropped: {cause}."] * bool(cause))
        return choice

    fields = {name: getattr(method, name) for name in RunOptions._fields}
    fields["control"] = method.checkpoint and method.control and digest(method.control)
    settings = RunOptions(**fields)
    found = run_ensemble(sampler, settings, choose)
    doubt = STANDARD_ERRORS * found.sampling + found.truncation + found.rounding
    doubt += math.inf if found.time_step is None else found.time_step
    _warn_of_tails(found, doubt, method.tolerance)
    if is_lost := not np.isfinite(found.rounding).all():
        warn(
            "The rounding error is unknown: the terms of the drift cancel where the paths go, and "
            "may leave no digit. If variables travel together far from 0, make their difference a "
            "variable of its own.",
            RuntimeWarning,
        )
    if (tolerance := method.tolerance) is not None:
        notes.append(_tolerance_note(found, float(doubt.max()), tolerance))
        method = replace(
            method, samples=found.samples, step=found.step or None, tolerance=None, checkpoint=None
        )
        method = method if found.is_controlled else replace(method, control=None)
    results = []
    for n in range(len(sampler.observables)):
        errors = {
            "sampling": found.sampling[:, n],
            "time_step": None if found.time_step is None else found.time_step[:, n],
            "truncation": found.truncation[:, n],
            "rounding": None if is_lost else found.rounding[:, n],
        }
        own = control_notes(sampler, choice, n, found) if choice else ()
        results.append(
            make_result(problem.time, method, found.mean[:, n], errors, notes=(*own, *notes))
        )
    return results


def _warn_of_tails(found: "Ensemble", doubt: np.ndarray, tolerance: float | None) -> None:
    if found.unseen:
        warn(
            f"The noise gives {found.unseen} such heavy tails that its mean rests on paths too "
            f"rare for {found.samples:,} samples. The value may be much further off than its "
            "sampling error. Shorten time, or lower the noise: more samples help only slowly.",
            RuntimeWarning,
        )
    elif found.unmet:
        warn(
            f"The observable {found.unmet} had one value on all {found.samples:,} paths, so its "
            f"sampling error is unknown. An event with a chance up to {5 / found.samples:.0e} may "
            "have been missed. Raise samples.",
            RuntimeWarning,
        )
    elif found.is_heavy:
        warn(
            "One path holds over a fifth of the variance, so the observable has heavy tails. "
            "The value may be much further off than its sampling error. "
            + ("Raise samples." if tolerance is None else "Lower tolerance."),
            RuntimeWarning,
        )
    elif np.any(found.escapes > np.maximum(doubt, (tolerance or 0) - doubt)):
        warn(
            "With a little more noise, paths escape to another well. So few paths may miss such "
            f"rare events, which may add up to about {found.escapes.max():.0e}. Lower tolerance "
            "to see them.",
            RuntimeWarning,
        )


def _tolerance_note(found: "Ensemble", doubt: float, tolerance: float) -> str:
    if doubt > tolerance:
        is_burnt = found.truncation.max() > tolerance / 2
        cause = "the burn-in leaves more" if is_burnt else "shorter steps gain nothing"
        if found.rounding.max() > tolerance / 2:
            cause = "the paths' rounding may leave more"
        warn(
            f"tolerance {tolerance:g} is out of reach: {cause}. The error is "
            f"{'unknown' if math.isinf(doubt) else format(doubt, '.2g')}, and that is the result. "
            f"Raise tolerance, or {'use Fock' if is_burnt else 'shorten time'}.",
            RuntimeWarning,
        )
    return (
        f"{STANDARD_ERRORS} standard errors and the other errors come to {doubt:.2g}, for a "
        f"tolerance of {tolerance:g}."
    )
