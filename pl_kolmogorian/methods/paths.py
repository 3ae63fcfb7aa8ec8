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
    """Sampled paths of an equation, as ``paths`` returns them.

    Index it by a variable's name, as in ``found["x"]``, to get that variable as an array of shape
    ``(samples, times)``.

    Attributes:
        time: the problem's times, in its order. It is an array even if there is only one.
        values: every variable on every path at every time, of shape ``(samples, times, N)``.
        names: the names of the ``N`` variables.
        seed: the seed that was given or drawn. The same call with this seed gives the same paths.
        scheme: the name of the scheme that took the steps, as for ``MonteCarlo``.
        step: the longest time step that was taken.

    Example:
        >>> import pl_kolmogorian as plk
        >>> sde = plk.SDE({"x": "v", "v": "x - x^3 - v"}, noise={"v": 0.5})
        >>> found = plk.paths(plk.Problem(sde, "x", [1, 0], time=[0, 1, 2]), samples=4, seed=0)
        >>> found.names, found.values.shape
        (('x', 'v'), (4, 3, 2))
        >>> found["x"][:, 0]  # Every path starts at x = 1.
        array([1., 1., 1., 1.])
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
    """Sample random paths of an equation, and keep every variable at each of the problem's times.

    With the same ``samples``, ``seed``, ``scheme`` and ``step``, these are the paths that
    ``MonteCarlo`` averages, unless the start is stationary. ``save_result`` writes them to a file,
    and ``plot`` draws them.

    Args:
        problem: the equation, the start and the times. Its observable is not used.
        samples: the number of paths.
        seed: the seed of the random numbers. By default one is drawn, and the result records it.
        scheme: ``"splitting"`` or ``"euler-maruyama"``, as for ``MonteCarlo``.
        step: the longest time step. By default it is chosen to suit the mean of every variable.
        calibration: a ``Calibration``, the path of a saved one, or a list of those. Each replaces
            the parameters, the noise, the cutoff or the grid before the work starts.

    Returns:
        A ``Paths``, whose ``values`` have the shape ``(samples, times, N)``.

    Raises:
        TooLargeError: the paths would not fit in memory.

    Example:
        The variance of Brownian motion equals the time.

        >>> import pl_kolmogorian as plk
        >>> problem = plk.Problem(plk.SDE({"w": "0"}, noise=1.0), "w", [0.0], time=[1.0, 2.0])
        >>> found = plk.paths(problem, samples=100_000, seed=0)
        >>> found["w"].var(axis=0).round(1)
        array([1., 2.])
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
