"""Sampled paths themselves, at a problem's times."""

import secrets
from dataclasses import dataclass, replace

import numpy as np

from ..classical.schemes import SPLITTING
from ..errors import ProblemError, warn
from ..problem import checks
from ..problem.checks import shown, suggestion
from ..problem.observables import Linear
from ..problem.problem import Problem
from ..problem.scales import recentred
from .calibration import Calibrations, calibrated
from .monte_carlo import MonteCarlo


@dataclass(frozen=True, eq=False, repr=False)
class Paths:
    """What ``paths`` returns. ``found["x"]`` is one variable, of shape ``(samples, times)``.

    Attributes:
        time: the problem's times, in its order. It is an array even for one time.
        values: shape ``(samples, times, N)``.
        names: those of the variables.
        seed: the one that was given or drawn. The same call with it gives the same paths.
        scheme: the scheme that took the steps.
        step: the longest step that was taken.
    """

    time: np.ndarray
    values: np.ndarray
    names: tuple[str, ...]
    seed: int
    scheme: str
    step: float

    def __getitem__(self, name: str) -> np.ndarray:
        if name not in self.names:
            advice = suggestion(str(name), self.names)
            raise ProblemError(f"{shown(name)} is not a variable. {advice}")
        return self.values[:, :, self.names.index(name)]

    def __repr__(self) -> str:
        samples, times, size = self.values.shape
        return f"Paths(samples={samples}, times={times}, size={size}, seed={self.seed})"


def paths(
    problem: Problem,
    samples: int = 100,
    seed: int | None = None,
    *,
    scheme: str = SPLITTING,
    step: float | None = None,
    calibration: Calibrations = None,
) -> Paths:
    """Sample paths of the equation, and keep every variable at each of the problem's times.

    With the same ``samples``, ``seed``, ``scheme`` and ``step``, they are the paths that
    ``MonteCarlo`` averages, unless the start is stationary. ``save_result`` writes them, and
    ``plot`` draws them.

    Args:
        problem: the equation, the start and the times. Its observable is not read.
        samples: the number of paths.
        seed, scheme, step: as for ``MonteCarlo``. The default step suits the mean of every
            variable.
        calibration: as for ``solve``.

    Raises:
        TooLargeError: the paths would not fit in memory.

    >>> import pl_kolmogorian as plk
    >>> sde = plk.SDE({"x": "v", "v": "x - x^3 - v"}, noise={"v": 0.5})
    >>> found = plk.paths(plk.Problem(sde, "x", [1, 0], time=[0, 1, 2]), samples=5, seed=0)
    >>> found.values.shape, found["x"][:, 0]
    ((5, 3, 2), array([1., 1., 1., 1., 1.]))
    """
    from ..classical.recording import counts_for, record, require_room  # These load Numba.
    from ..classical.sampler import Sampler
    from ..classical.step_choice import unresolved_rate

    checks.instance("problem", problem, Problem, "a Problem")
    samples = checks.integer("samples", samples, least=1)
    method = MonteCarlo(seed=seed, scheme=scheme, step=step)
    problem, method = calibrated(problem, method, calibration)
    sde, times = problem.sde, np.atleast_1d(problem.time)
    require_room(samples, len(times), sde.size)
    near, origin = recentred(replace(problem, observable=Linear({0: 1})))
    variables = [Linear({i: 1}) for i in range(sde.size)]
    sampler = Sampler(near, variables, method.scheme, is_recorded=True)
    counts = counts_for(sampler, samples, method.step)
    seed = secrets.randbits(63) if method.seed is None else method.seed
    values, longest = record(sampler, counts, samples, seed)[0], sampler.stepper.longest(counts)
    values[..., list(origin)] += list(origin.values())
    if method.step and (rate := unresolved_rate(sampler.problem, sampler.stepper, counts)):
        warn(
            f"Steps of {longest:.2g} are too long for the equation's fastest rate, {rate:.3g}, so "
            "these paths may have the wrong law. Leave out step, and it will be chosen.",
            RuntimeWarning,
        )
    return Paths(times, values, tuple(sde.names), seed, method.scheme, longest)
