"""Choose a time step: from the equation's fastest rate, corrected by a short trial run."""

import math

import numpy as np
from scipy.special import stdtrit

from ..errors import ProblemError
from ..numerics.arrays import variances
from ..numerics.compiled import compiled
from ..numerics.duration import announce
from ..problem.equation import SDE
from ..problem.problem import Problem
from ..problem.sde import QuadraticSDE
from ..problem.text.time_coefficients import JUMPS
from .calls import calls_for, widened
from .chunks import Job, tally
from .estimates import Statistics
from .kernels import add_products
from .lanes import LANES
from .schemes import SPLITTING, BlowUpError
from .stepping import SECONDS_PER_TERM, Batch, Grading, Stepper, Watch
from .terms import Products, Readings, as_products, stacked

# Beyond this many variables, a matrix's largest row sum stands in for its largest eigenvalue.
_MOST_DENSE = 300
# Its units are improved this many times, and are poor if that lowers the sum by this factor.
_BALANCINGS, _POOR = 16, 16
# The most terms of the Jacobian that one look works through, unless one block has more.
_MOST_TERMS = 2**18
# Steps, as shares of a time scale: of the drift's in Runge–Kutta, of the one between drift and
# damping in their splitting, and of every one in Euler–Maruyama.
_DRIFT_SHARE, _SPLITTING_SHARE, _EULER_SHARE = 0.3, 0.1, 0.05
# Beyond this share of the fastest time scale, the error no longer falls with the scheme's order.
_LONGEST_SHARE = 1.0
# Pilot steps are this many times those, and no fewer than this, on this many paths.
_STRETCH, _QUADRATIC_STRETCH, _FEWEST_STEPS, _FEW_PATHS = 4, 1.5, 8, 128
# A bias may be this share of the sampling error, or this share of the value.
_OF_SAMPLING, _OF_VALUE = 0.25, 1e-4
# The chance that noise alone in the trial shortens the step.
_FALSE_ALARMS = 1e-3
# Limits on the trials, so that an equation which diverges is reported soon.
_TRIALS, _BLOW_UPS, _MOST_REFINEMENT = 8, 3, 8
# The trial has a stream of its own, so the step does not depend on the seed.
_TRIAL_SEED = np.random.SeedSequence(0, spawn_key=(0, 0))


class Jacobians:
    """Gathers the Jacobians of the drift and of the diffusion.

    Rates are eigenvalues, so that they do not depend on the variables' units. With a
    ``grading`` they are rates in its stretched time.
    """

    def __init__(self, sde: SDE, end: float, grading: Grading | None = None) -> None:
        self._grading = grading
        found = sde.extended
        self._size, self._coefficients, self._end = sde.size, found.time_coefficients, end
        self._places, drift = found.slopes[0] if found.slopes else found.drift.jacobian()
        self._gain_places, self._count = np.empty((0, 2), np.int64), drift.count
        if found.gains.degrees.any():
            entries, gains = found.slopes[1] if found.slopes else found.gains.jacobian()
            self._gain_places = np.column_stack(
                [found.gain_places[entries[:, 0], 0], entries[:, 1]]
            )
            drift = stacked(drift, gains)
        self._entries = as_products(drift, found.width)
        self._calls = calls_for(found.functions, drift)
        self._blocks = max(1, _MOST_TERMS // (LANES * (1 + len(drift.rows))))
        self.forget()

    def forget(self) -> None:
        self._squares = np.zeros(self._count + len(self._gain_places))
        self._largest_mean = np.zeros(self._count)

    def watch(self, time: float, blocks: np.ndarray) -> None:
        coefficients = self._coefficients(time)[None]
        entries = self._entries
        if self._grading is not None:
            values, density = entries.values.copy(), self._grading.density(time)
            values[: entries.starts[self._count]] /= density
            values[entries.starts[self._count] :] /= density**0.5
            entries = entries._replace(values=values)
        blocks = widened(self._calls, blocks[None, : self._blocks], coefficients)[0]
        if self._calls:
            # A slope may be infinite at one point, such as the start, and no path stays there.
            blocks[~np.isfinite(blocks)] = 0.0
        _look(entries, coefficients, blocks, self._squares, self._largest_mean)

    def fastest(self) -> float:
        # Entries of random sign add in squares. Those that pull together show in the mean.
        squares, mean = self._radii(self._places, self._squares[: self._count], self._largest_mean)
        (noise,) = self._radii(self._gain_places, self._squares[self._count :])
        pace = self._coefficients.rate(self._end) if self._grading is None else self._grading.rate
        return max(max(squares**0.5, mean) + noise, pace)

    def _radii(self, places: np.ndarray, *entries: np.ndarray) -> list[float]:
        if not 1 < self._size <= _MOST_DENSE or not len(places):
            return [_radius_bound(places, np.abs(each), self._size) for each in entries]
        flat, size = places @ (self._size, 1), self._size
        matrices = np.array([np.bincount(flat, each, size**2) for each in entries])
        return np.abs(np.linalg.eigvals(matrices.reshape(-1, size, size))).max(axis=1).tolist()


def _radius_bound(places: np.ndarray, entries: np.ndarray, size: int) -> float:
    """The largest row sum of a matrix with no negative entry, in other units if its own are poor.

    That bounds its eigenvalues in any units, and powers of the matrix lead to the best ones.
    """
    (rows, columns), units = places.T, np.ones(size)
    own = best = float(np.bincount(rows, entries, 1).max())
    for _ in range(_BALANCINGS if own and size > 1 else 0):
        sums = np.bincount(rows, entries * units[columns], size) / units
        best = min(best, float(sums.max()))
        units *= np.sqrt(np.maximum(sums / sums.max(), 1e-12))
    return own if own < _POOR * best else best


@compiled
def _look(
    entries: Products,
    coefficients: np.ndarray,
    blocks: np.ndarray,
    squares: np.ndarray,
    largest_mean: np.ndarray,
) -> None:
    """Raise ``squares`` to the entries' mean squares, and keep their means if they are larger."""
    count, paths = len(squares), len(blocks) * LANES
    values, sums = np.zeros((count, LANES)), np.zeros((2, count))
    for number in range(len(blocks)):
        add_products(entries, coefficients, 0, 0, count, blocks[number], values)
        for n in range(count):
            total = square = 0.0
            for lane in range(LANES):
                value, values[n, lane] = values[n, lane], 0.0
                value = value if abs(value) < 1e100 else 1e100
                total, square = total + value, square + value * value
            sums[0, n] += total / paths
            sums[1, n] += square / paths
    gain = 0.0
    for n in range(count):
        squares[n] = max(squares[n], sums[1, n])
        gain += sums[0, n] ** 2 - largest_mean[n] ** 2 if n < len(largest_mean) else 0.0
    for n in range(len(largest_mean) if gain > 0 else 0):
        largest_mean[n] = sums[0, n]


def chosen_counts(
    problem: Problem, stepper: Stepper, readings: Readings, samples: int
) -> np.ndarray:
    """An even count of steps from each time to the next."""
    end = float(stepper.times[-1])
    if not end or stepper.is_exact:
        return 2 * stepper.counts(end or math.inf)
    gauge = _Gauge(problem, stepper)
    step = gauge.first_step()
    for _ in range(_TRIALS):
        job = Job(stepper, readings, 2 * stepper.counts(2 * step), samples, 0)
        step, paths = stepper.longest(job.counts), min(job.chunk, max(LANES, samples // 32))
        if (trial := gauge.trial(job, paths)) is None:
            step /= 4
            continue
        needed = step / 2 if trial.trouble else gauge.step()
        if needed > 0.7 * step:
            step /= _refinement(trial, samples, stepper.order)
            break
        step = max(needed, step / 4)
    return 2 * stepper.counts(2 * step)


def pilot_counts(
    problem: Problem, stepper: Stepper, readings: Readings
) -> tuple[np.ndarray, Statistics]:
    """The fewest steps at which coarse paths resolve the equation, and what a few paths gave."""
    end, gauge = float(stepper.times[-1]), _Gauge(problem, stepper)
    stretch = _QUADRATIC_STRETCH if stepper.general is None else _STRETCH
    fewest = _FEWEST_STEPS
    if stepper.functions and stepper.functions.has(JUMPS):
        # No rate shows a jump, and long steps across one can share a bias with their coarse paths.
        stretch, fewest = 1, _STRETCH * _FEWEST_STEPS
    is_free = not end or stepper.is_exact
    step = math.inf if is_free else stretch * gauge.first_step()
    for _ in range(_TRIALS):
        counts = 2 * stepper.counts(2 * min(step, end / fewest or 1.0))
        job, step = Job(stepper, readings, counts, _FEW_PATHS, 0), stepper.longest(counts)
        if (trial := gauge.trial(job, _FEW_PATHS)) is None:
            step /= 4
            continue
        needed = step / 2 if trial.trouble else step if is_free else stretch * gauge.step()
        if needed >= 0.8 * step:
            return counts, trial
        step = max(needed, step / 4)
    raise gauge.batch.coarse_failure or ProblemError(
        f"step: the equation's rates keep rising as the step falls to {step:.2g}, so it may "
        "diverge. Shorten time, or give samples and step."
    )


def even_counts(stepper: Stepper, counts: np.ndarray, refinement: float) -> np.ndarray:
    """Steps this many times shorter than the longest of ``counts``."""
    return 2 * stepper.counts(2 * stepper.longest(counts) / refinement or 1.0)


def unresolved_rate(problem: Problem, stepper: Stepper, counts: np.ndarray) -> float | None:
    """The equation's fastest rate, if these steps are too long for it.

    Two such steps can agree with each other, so that the coarse paths miss their error.
    """
    step = stepper.longest(counts)
    if stepper.is_exact or not step:
        return None
    # An energy that is conserved keeps the rates near their first guess.
    if stepper.conserves and step < _resolving(problem.sde, stepper, _first_squares(stepper)):
        return None
    rates = Jacobians(problem.sde, float(stepper.times[-1]), stepper.grading)
    batch = Batch(stepper, LANES, _TRIAL_SEED)
    rates.watch(0.0, batch.blocks)
    try:
        for _ in batch.run(counts, watch=rates.watch):
            pass
    except BlowUpError:
        return math.inf
    return rate if step * (rate := rates.fastest()) > _LONGEST_SHARE else None


class _Gauge:
    """Finds a step that resolves the equation where the paths of a trial went."""

    def __init__(self, problem: Problem, stepper: Stepper) -> None:
        self._sde, self._stepper, self._end = problem.sde, stepper, float(stepper.times[-1])
        # A quadratic equation's rates follow from its mean squares.
        is_typed = stepper.general is not None
        self._rates = Jacobians(problem.sde, self._end, stepper.grading) if is_typed else None
        self._squares = np.zeros(problem.sde.size)
        self.batch, self._blow_ups = Batch(stepper, LANES, _TRIAL_SEED), 0
        self._start = self.batch.blocks

    def trial(self, job: Job, paths: int) -> Statistics | None:
        """What a new ``batch`` gives. None if a path blew up, unless that keeps happening."""
        steps = float(job.counts.sum())
        announce(
            1.5 * paths * steps * job.stepper.cost * SECONDS_PER_TERM,
            f"Choosing the step takes {paths} trial paths of {steps:.1e} steps. That alone",
            "Shorten time.",
        )
        self.batch = Batch(job.stepper, paths, _TRIAL_SEED, paired=True)
        try:
            return tally(job, self.batch, paths, watch=self._watching())
        except BlowUpError:
            self._blow_ups += 1
            if self._blow_ups > _BLOW_UPS:
                raise
            return None

    def first_step(self) -> float:
        if self._rates is None:
            self._squares = _first_squares(self._stepper)
        else:
            self._watching()
        return self.step()

    def _watching(self) -> Watch:
        """For a new trial."""
        if self._rates is None:
            self._squares = np.zeros(self._sde.size)
            return self._watch_squares
        self._rates.forget()
        self._rates.watch(0.0, self._start)
        return self._rates.watch

    def step(self) -> float:
        if self._rates is None:
            return _resolving(self._sde, self._stepper, self._squares)
        share = _SPLITTING_SHARE if self._stepper.scheme == SPLITTING else _EULER_SHARE / 4
        return share / max(self._rates.fastest(), 1 / self._end)

    def _watch_squares(self, _: float, blocks: np.ndarray) -> None:
        self._squares = np.maximum(self._squares, np.mean(blocks[:, :-1] ** 2, axis=(0, 2)))


def _first_squares(stepper: Stepper) -> np.ndarray:
    """A guess at each variable's largest mean square, from the equation without its drift."""
    span = _memories(stepper)
    variance = np.maximum(variances(stepper.variance), stepper.noise * span / 2)
    with np.errstate(over="ignore"):
        return np.minimum(stepper.initial**2 + (stepper.forcing * span) ** 2 + variance, 1e200)


def _memories(stepper: Stepper) -> np.ndarray:
    """How far back each variable feels what pushed it."""
    return np.minimum(stepper.times[-1], 1 / np.maximum(stepper.damping, 1e-300))


def _resolving(sde: QuadraticSDE, stepper: Stepper, squares: np.ndarray) -> float:
    """A step that resolves the equation where its variables have these mean squares."""
    # The root-mean-square size of each row of the drift's Jacobian.
    entries = 4 * sde.values**2 * squares[sde.indices[:, 2]]
    quadratic = np.sqrt(np.bincount(sde.indices[:, 0], entries, sde.size))
    linear = abs(sde.linear).sum(axis=1)
    drift = quadratic.max() + linear.max()
    damping, end = sde.damping.max(), stepper.times[-1]
    if stepper.scheme != SPLITTING:
        # Each step gains the share (h row)² of a variable's energy, and only its damping takes
        # that away.
        gain = np.max((quadratic + linear) ** 2 * _memories(stepper))
        return min(end, _EULER_SHARE / max(damping + drift + gain, 1e-300))
    # Noise and forcing are split from the drift too, and count by how fast they move the state.
    size = max(squares.sum(), 1e-300)
    outer = max(damping, sde.size * sde.noise / (2 * size), math.hypot(*sde.forcing) / size**0.5)
    rate = max(drift / _DRIFT_SHARE, math.sqrt(outer * (outer + drift)) / _SPLITTING_SHARE)
    return min(end, 1 / max(rate, 1e-300))


def _refinement(trial: Statistics, samples: int, order: float) -> float:
    """By how much to divide the step, so that the bias which the trial proves is negligible."""
    # Among many observables and times, some always stray by a few standard errors.
    margin = -stdtrit(trial.bias.samples - 1, _FALSE_ALARMS / (2 * trial.bias.mean.size))
    proven = np.abs(trial.bias.mean) - max(margin, 4) * trial.bias.standard_error
    allowed = np.maximum(
        _OF_SAMPLING * np.sqrt(trial.values.variance / samples),
        _OF_VALUE * np.abs(trial.values.mean).max(axis=0),
    )
    excess = np.max(proven / np.maximum(allowed, 1e-100), initial=1.0)
    return min(float(excess) ** (1 / order), _MOST_REFINEMENT)
