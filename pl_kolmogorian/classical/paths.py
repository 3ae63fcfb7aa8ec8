"""Monte Carlo over paths, by Strang splitting.

Damping and noise are an Ornstein–Uhlenbeck process, which is sampled exactly. The drift takes a
classical Runge–Kutta step between two half steps of it. The weak order is two.
"""

import math
from collections.abc import Iterator

import numpy as np

from ..problem.errors import ProblemError
from ..problem.problem import Problem
from ..problem.sde import QuadraticSDE

# The default step, as a share of the shortest time scale.
_STEP_SHARE = 0.1
# Paths are run in batches whose products x_j x_k take about this many numbers.
_BATCH_NUMBERS = 2**18


def default_step(problem: Problem) -> float:
    """A step that resolves the damping, and the drift's Jacobian at a typical point."""
    sde = problem.sde
    squares = problem.initial**2 + sde.noise / (2 * sde.damping)
    rows = np.bincount(sde.indices[:, 0], sde.values**2 * squares[sde.indices[:, 2]], 1)
    return _STEP_SHARE / (
        sde.damping.max() + 2 * math.sqrt(rows.max()) + abs(sde.linear).sum(1).max()
    )


def sample_means(
    problem: Problem, samples: int, step: float, seed: int | None
) -> tuple[np.ndarray, np.ndarray]:
    """The mean of the observable at each time, and its standard error."""
    rng = np.random.default_rng(seed)
    times, order = np.unique(problem.time, return_inverse=True)
    batch = max(16, _BATCH_NUMBERS // max(len(problem.sde.values), problem.sde.size))
    mean, scatter = np.zeros(len(times)), np.zeros(len(times))
    for done in range(0, samples, batch):
        count = min(batch, samples - done)
        values = np.array(list(_observed(problem, times, count, step, rng)))
        # Chan's update keeps the variance accurate when the mean is large.
        shift = values.mean(axis=1) - mean
        scatter += count * values.var(axis=1) + shift**2 * done * count / (done + count)
        mean += shift * count / (done + count)
    order = np.atleast_1d(order)
    return mean[order], np.sqrt(scatter / (samples - 1) / samples)[order]


def _observed(
    problem: Problem, times: np.ndarray, count: int, step: float, rng: np.random.Generator
) -> Iterator[np.ndarray]:
    sde = problem.sde
    deviation = np.sqrt(sde.noise / (2 * sde.damping))

    def relax(x: np.ndarray, duration: float) -> np.ndarray:
        kick = deviation * np.sqrt(-np.expm1(-2 * sde.damping * duration))
        return np.exp(-sde.damping * duration) * x + kick * rng.standard_normal(x.shape)

    variance = problem.initial_variance
    spread = deviation if variance is None else np.sqrt(variance)
    x = problem.initial + spread * rng.standard_normal((count, sde.size))
    for start, stop in zip([0.0, *times], times, strict=False):
        steps = max(1, math.ceil((stop - start) / step))
        h = (stop - start) / steps
        x = relax(x, h / 2)
        for n in range(1, steps + 1):
            x = relax(_drift_step(sde, x, h), h if n < steps else h / 2)
            if not np.all(np.abs(x) < 1e100):
                raise ProblemError(
                    f"step: a path blew up at t = {start + n * h:.4g}. Try step={h / 4:.2g}. "
                    "If that fails too, the equation itself diverges."
                )
        yield problem.observable(x)


def _drift_step(sde: QuadraticSDE, x: np.ndarray, h: float) -> np.ndarray:
    with np.errstate(over="ignore", invalid="ignore"):
        a = sde.drift(x)
        b = sde.drift(x + h / 2 * a)
        c = sde.drift(x + h / 2 * b)
        return x + h / 6 * (a + 2 * (b + c) + sde.drift(x + h * c))
