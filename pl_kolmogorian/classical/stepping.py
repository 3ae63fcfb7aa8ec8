"""Move a batch of paths through time."""

import copy
import math
import threading
from collections.abc import Callable, Iterator

import numpy as np

from ..problem.covariance import root
from ..problem.errors import ProblemError
from ..problem.problem import Problem, start_covariance
from ..problem.sde import QuadraticSDE
from . import kernels
from .lanes import LANES
from .normals import fill, new_stream
from .products import Extra
from .schemes import SPLITTING
from .terms import Columns, Products, laid_out, new_blocks, noise_columns

# A path has blown up once one step of the drift multiplies its energy by more than this. Waiting
# for an overflow would average in a path that is on its way there at the last time. That needs
# variables of one scale, so a typed equation waits, and its step is checked against its rates.
_GROWTH_IF_CONSERVED, _GROWTH = 2.0, 16.0
# Compiled code cannot be interrupted, so it returns after about this many terms of one path.
_SLICE_COST = 5 * 10**8
_TRAIL_NUMBERS = 2**17
_MOST_STEPS = 10**11
#: About how long one core takes for one unit of ``Stepper.cost``.
SECONDS_PER_TERM = 1.5e-10

#: Is given a time, and the blocks then.
Watch = Callable[[float, np.ndarray], None]
#: Is given a count of steps, and the blocks and the twins after each of their next steps.
Track = Callable[[int, np.ndarray, np.ndarray], None]


class BlowUpError(ProblemError):
    """A path left every bound, at ``time``."""

    time = math.nan


class Stepper:
    """One scheme on one problem. It holds only arrays, so it travels well to other processes.

    Attributes:
        times: the problem's distinct times, in order.
        damping, forcing, noise: what is sampled exactly, between the steps of the drift.
        general: the terms and the noise that a quadratic equation lacks; None for such a one.
        conserves: whether the drift is known to conserve an energy.
        is_exact: whether nothing is left to discretise.
        cost: the work of one step of one path, in terms of the drift.
        draw: takes the place of ``gaussian``, for a start that is not one.
    """

    draw: Callable[[np.ndarray], np.ndarray] | None = None

    def __init__(self, problem: Problem, scheme: str) -> None:
        sde, splitting = problem.sde, scheme == SPLITTING
        self.scheme, self.times = scheme, np.unique(problem.time)
        self.initial, self.variance = problem.initial, start_covariance(problem)
        self.root = root(self.variance) if self.variance.ndim == 2 else np.sqrt(self.variance)
        self._laws: dict[float, tuple[kernels.Law, kernels.Law]] = {}
        self.clock, size, weights = sde.clock, sde.size, None
        self.general: tuple[Products, Columns] | None = None
        if isinstance(sde, QuadraticSDE):
            self.damping, self.noise, self.forcing = sde.damping, sde.noise, sde.forcing
            terms, _ = laid_out(sde.polynomials(damped=not splitting, forced=False), size)
            weights = _conserved_weights(sde)
            growth, others = _GROWTH if weights is None else _GROWTH_IF_CONSERVED, 0
        else:
            found = sde.coefficients
            self.damping = self.forcing = np.zeros(size)
            self.noise = found.noise if found.noise.ndim == 1 else 0.0
            terms, products = laid_out(found.stratonovich if splitting else found.drift, size)
            self.general = products, (columns := noise_columns(found, size))
            growth = math.inf
            others = len(products.values) + products.places.size + 2 * len(columns.entries.values)
            others += 50 * len(columns.is_constant)
        self.conserves = weights is not None
        rescaled = splitting and self.conserves
        self.rule = kernels.Rule(
            terms, splitting, np.ones(size) if weights is None else weights, rescaled, growth
        )
        self.is_exact = not terms.size and not others
        self.cost = (terms.size + others) * (4 if splitting else 1) + 100 * size

    def gaussian(self, normals: np.ndarray) -> np.ndarray:
        """Blocks of states at the start, from blocks of standard normals."""
        offsets = self.root @ normals if self.root.ndim == 2 else self.root[:, None] * normals
        return self.initial[:, None] + offsets

    def counts(self, step: float) -> np.ndarray:
        """The fewest steps, none longer than ``step``, from each time to the next."""
        if self.times[-1] > _MOST_STEPS * step:
            raise ProblemError(
                f"time: reaching t = {self.times[-1]:g} in steps of {step:.2g} would never finish. "
                "Shorten time or lengthen step."
            )
        # The margin keeps rounding from adding a step where the step divides the interval.
        return np.ceil(self._spans / step * (1 - 1e-10)).astype(np.int64)

    def longest(self, counts: np.ndarray) -> float:
        """The longest step that ``counts`` makes."""
        return float(np.max(self._spans / np.maximum(counts, 1)))

    def laws(self, h: float) -> tuple[kernels.Law, kernels.Law]:
        """All that the drift's step leaves out, over ``h/2`` and over ``h``."""
        if h not in self._laws:
            self._laws[h] = self._law(h / 2), self._law(h)
        return self._laws[h]

    @property
    def _spans(self) -> np.ndarray:
        return self.times - np.concatenate([[0.0], self.times[:-1]])

    @property
    def is_noisy(self) -> bool:
        return bool(np.any(self.noise) or (self.general and len(self.general[1].targets)))

    def louder(self, factor: float, from_start: bool = False) -> "Stepper":
        """With this many times the covariance of all the noise, and the same drift in its steps."""
        other = copy.copy(self)
        vars(other).update(noise=factor * self.noise, _laws={})
        other.root = self.root * (factor**0.5 if from_start else 1.0)
        if self.general is not None:
            products, columns = self.general
            entries = columns.entries._replace(values=factor**0.5 * columns.entries.values)
            other.general = products, columns._replace(entries=entries)
        return other

    def _law(self, h: float) -> kernels.Law:
        table = np.empty((len(self.damping), 3))
        table[:, 0], table[:, 1], table[:, 2] = 1.0, h * self.forcing, np.sqrt(self.noise * h)
        if self.rule.splitting and self.damping.any():
            rate = np.where(self.damping > 0, self.damping, 1.0)
            variance = -np.expm1(-2 * rate * h) * self.noise / (2 * rate)
            push = -np.expm1(-rate * h) * self.forcing / rate
            damped = np.column_stack([np.exp(-rate * h), push, np.sqrt(variance)])
            table = np.where(self.damping[:, None] > 0, damped, table)
        moved = (table != (1, 0, 0)).any(axis=1).nonzero()[0]
        return kernels.Law(LANES * moved, table[moved])


class Batch:
    """Paths that share a random stream. Their twins feel the same noise, at twice the step.

    Attributes:
        blocks, twins: the states. There are no twins unless ``paired``.
        paths: how many there are, which is a whole number of blocks.
        twin_failure: set once a twin has blown up. The paths themselves go on.
    """

    def __init__(
        self, stepper: Stepper, paths: int, seed: np.random.SeedSequence, paired: bool = False
    ) -> None:
        size, count = len(stepper.initial), -(-paths // LANES)
        self.paths = count * LANES
        self._stepper, self._stream = stepper, new_stream(seed)
        room = new_blocks(count * (1 + paired) + 3, size)
        self.blocks, self.twins = room[:count], room[count:-3]
        spread = np.empty((count, size, LANES))
        fill(self._stream, spread.reshape(-1), spread.size)
        self.blocks[:, :-1] = (stepper.draw or stepper.gaussian)(spread)
        self.twins[:] = self.blocks[: len(self.twins)]
        self.twin_failure: BlowUpError | None = None
        columns = 0 if stepper.general is None else len(stepper.general[1].is_constant)
        self._work = (*room[-3:], np.empty((2, LANES)), np.empty(max(size, 4 * columns) * LANES))

    def run(
        self,
        counts: np.ndarray,
        stop: threading.Event | None = None,
        watch: Watch | None = None,
        track: Track | None = None,
    ) -> Iterator[int]:
        """Pause at each time, and yield its number. Twins need even ``counts``.

        ``watch`` is shown the blocks at about 32 times. ``track`` is shown every step.
        """
        stepper, total = self._stepper, 0
        most = _SLICE_COST // (stepper.cost * len(self.blocks) * LANES)
        if track:
            most = min(most, int(counts.max()), _TRAIL_NUMBERS // self.blocks.size)
        most = 2 * max(1, (min(most, int(counts.sum()) // 32) if watch else most) // 2)
        kept = np.empty((3 * most // 2 if track else 0, *self.blocks.shape))
        trails, states = (kept[:most], kept[most:]), (self.blocks, self.twins)
        for number, (end, count) in enumerate(zip(stepper.times, counts.tolist(), strict=True)):
            start = stepper.times[number - 1] if number else 0.0
            h = (end - start) / max(count, 1)
            for done in range(0, count, most):
                if stop is not None and stop.is_set():
                    return
                steps = min(most, count - done)
                rules = stepper.rule, self._extra(start + done * h, h, steps), stepper.laws(h)
                took, twins_took = kernels.advance(
                    *rules, h, steps, self._stream, states, trails, self._work
                )
                if took < steps:
                    raise _blow_up(start + (done + took + 1) * h, h)
                if twins_took < steps and self.twin_failure is None:
                    self.twin_failure = _blow_up(start + (done + twins_took + 1) * h, 2 * h)
                if watch:
                    watch(start + (done + steps) * h, self.blocks)
                if track:
                    track(total + done, trails[0][:steps], trails[1][: steps // 2])
            total += count
            yield number

    def _extra(self, start: float, h: float, steps: int) -> Extra | None:
        if self._stepper.general is None:
            return None
        products, columns = self._stepper.general
        clock = self._stepper.clock(start + h / 2 * np.arange(2 * steps + 1))
        kicks = np.empty((6, len(columns.is_constant), LANES))
        return Extra(products, columns, clock, kicks, *np.empty((3, len(columns.targets), LANES)))


def few_paths(problem: Problem, scheme: str, step: float, seed: int) -> np.ndarray:
    """``LANES`` paths at the problem's distinct times, in order: shape ``(paths, times, N)``."""
    stepper = Stepper(problem, scheme)
    batch = Batch(stepper, LANES, np.random.SeedSequence(seed))
    states = [batch.blocks[0, :-1].copy() for _ in batch.run(stepper.counts(step))]
    return np.transpose(states, (2, 0, 1))


def _blow_up(time: float, step: float) -> BlowUpError:
    error = BlowUpError(
        f"step: a path blew up at t = {time:.4g}, with steps of {step:.2g}. "
        f"Try step={step / 4:.2g}. If that fails at the same time, the equation itself diverges."
    )
    error.time = time
    return error


def _conserved_weights(sde: QuadraticSDE) -> np.ndarray | None:
    """Weights of an energy that the quadratic and linear terms conserve: ``λ``, ones or None."""
    # A polynomial that vanishes at a random point is zero.
    x = np.random.default_rng(0).uniform(1, 2, sde.size)
    (i, j, k), (row, column) = sde.indices.T, sde.linear.coords
    by_rate = [sde.damping / sde.damping.max()] if sde.damping.all() else []
    for weights in (*by_rate, np.ones(sde.size)):
        cubic = sde.values * (weights * x)[i] * x[j] * x[k]
        square = sde.linear.data * (weights * x)[row] * x[column]
        if all(abs(terms.sum()) <= 1e-13 * abs(terms).sum() for terms in (cubic, square)):
            return weights
    return None
