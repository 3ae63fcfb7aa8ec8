"""Move a batch of paths through time, in steps that are shorter where a coefficient is steep."""

import copy
import math
import threading
from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..errors import ProblemError
from ..numerics.arrays import root
from ..problem.problem import Problem, start_covariance
from ..problem.sde import QuadraticSDE
from ..problem.text.time_coefficients import TimeCoefficients
from . import kernels
from .calls import Calls
from .kernels import Extra
from .lanes import LANES, fill, new_stream
from .schemes import SPLITTING, BlowUpError, left_domain, order_of
from .terms import Columns, Products, laid_out, new_blocks, noise_columns

# Steps stay even unless the steepest coefficient would make them this many times as many.
_WORTHWHILE = 16
# A cell resolves a coefficient if the fourth difference across it is within this share of its size
# there, or adds no more than this share of its integral.
_SMOOTH, _NEGLIGIBLE = 0.03, 1e-10
# No cell is this many times as wide as its neighbour, or narrower than this share of its time.
_BALANCE, _NARROWEST = 3, 1e-11
_MOST_HALVINGS = 100
_POINTS, _FOURTH_DIFFERENCE = np.linspace(0, 1, 5), np.array([1, -4, 6, -4, 1])
# A path has blown up once one step of the drift multiplies its energy by more than this. Waiting
# for an overflow would average in a path that is on its way there at the last time. That needs
# variables of one scale, so a typed equation waits, and its step is checked against its rates.
_GROWTH_IF_CONSERVED, _GROWTH = 2.0, 16.0
# Compiled code cannot be interrupted, so it returns after about this many terms of one path.
_SLICE_COST = 5 * 10**8
_TRAIL_NUMBERS = 2**17
_MOST_STEPS = 10**11
_TERMS_PER_CALL = 20
#: About how long one core takes for one unit of ``Stepper.cost``.
SECONDS_PER_TERM = 1.5e-10
#: Is given a time, and the blocks then.
Watch = Callable[[float, np.ndarray], None]
# Is given a count of steps, and the blocks and the coarse paths after each of their next steps.
_Track = Callable[[int, np.ndarray, np.ndarray], None]


class Grading(NamedTuple):
    """A stretched time, in which steps are even. It is linear between ``edges``, and never slower.

    Attributes:
        images: the stretched time at each edge.
        rate: how fast the coefficients change in it.
    """

    edges: np.ndarray
    images: np.ndarray
    rate: float

    def stretched(self, times: np.ndarray) -> np.ndarray:
        return np.interp(times, self.edges, self.images)

    def density(self, time: float) -> float:
        """How many times shorter than the longest the steps are at this time."""
        cell = min(int(np.searchsorted(self.edges, time, "right")), len(self.edges) - 1)
        stretch = self.images[cell] - self.images[cell - 1]
        return float(stretch / (self.edges[cell] - self.edges[cell - 1]))

    def runs(self, times: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, ...]:
        """Runs of equal steps that reach ``times`` in even ``counts``. Coarse steps fit them too.

        Returns their edges, their counts, and the number of the time that each ends at, or -1.
        """
        totals, images = np.append(0, np.cumsum(counts)), np.append(0.0, self.stretched(times))
        # A pair of steps that lies across an edge is a run of its own.
        before = 2 * (np.interp(self.images, images, totals) // 2).astype(np.int64)
        cuts = np.setdiff1d(np.append(before, before + 2).clip(max=totals[-1]), totals)
        between = np.interp(np.interp(cuts, totals, images), self.images, self.edges)
        order = np.argsort(places := np.append(totals[1:], cuts), kind="stable")
        edges = np.append(0.0, np.append(times, between)[order])
        return edges, np.diff(places[order], prepend=0), np.where(order < len(times), order, -1)


def graded(coefficients: TimeCoefficients, end: float) -> Grading | None:
    """None if even steps would do about as well. Grading at most doubles the time to cover."""
    pace = coefficients.rate(end) * end
    if pace <= _WORTHWHILE * (1 + len(coefficients.stops(end))):
        return None
    widths = np.diff(edges := _cells(coefficients, end))
    if pace <= _WORTHWHILE * len(widths):
        return None
    images = np.append(0.0, np.cumsum(np.maximum(widths, widths.mean())))
    return Grading(edges, images, len(widths) / end)


def _cells(coefficients: TimeCoefficients, end: float) -> np.ndarray:
    """The edges of cells that each resolve every coefficient, found by halving."""
    edges = np.unique(np.concatenate([[0.0], coefficients.stops(end), [end]]))
    for _ in range(_MOST_HALVINGS):
        widths = np.diff(edges)
        values = np.nan_to_num(
            coefficients(edges[:-1, None] + widths[:, None] * _POINTS), posinf=0, neginf=0
        )
        bends, sizes = np.abs(_FOURTH_DIFFERENCE @ values), np.abs(values).max(axis=1)
        counts = bends * widths[:, None] > _NEGLIGIBLE * (widths @ sizes)
        is_wide = np.any((bends > _SMOOTH * sizes) & counts, axis=1)
        is_wide[1:] |= widths[1:] > _BALANCE * widths[:-1]
        is_wide[:-1] |= widths[:-1] > _BALANCE * widths[1:]
        is_wide &= widths > _NARROWEST * edges[1:]
        if not is_wide.any():
            break
        edges = np.sort(np.append(edges, (edges[:-1] + widths / 2)[is_wide]))
    return edges


class Stepper:
    """One scheme on one problem. It holds only arrays, so it travels well to other processes.

    Attributes:
        times: the problem's distinct times, in order.
        grading: where steps are shorter than elsewhere; None if they are even. With one, a
            ``step`` is a length in its stretched time, and no step is longer than that.
        damping, forcing, noise: what is sampled exactly, between the steps of the drift.
        general: the terms and the noise that a quadratic equation lacks; None for such a one.
        calls: the equation's functions of the variables; None for a polynomial one.
        order: the weak order that errors are estimated by.
        conserves: whether the drift is known to conserve an energy.
        is_exact: whether nothing is left to discretise.
        cost: the work of one step of one path, in terms of the drift.
        draw: takes the place of ``gaussian``, for a start that is not one.
    """

    draw: Callable[[np.ndarray], np.ndarray] | None = None
    # Every chunk of a run asks for the same law, so the last is kept with its steps' lengths.
    _last_law: tuple[bytes, kernels.Law] | None = None

    def __init__(self, problem: Problem, scheme: str) -> None:
        sde, splitting = problem.sde, scheme == SPLITTING
        self.scheme, self.times = scheme, np.unique(problem.time)
        self.initial, self.variance = problem.initial, start_covariance(problem)
        self.root = root(self.variance) if self.variance.ndim == 2 else np.sqrt(self.variance)
        self.grading: Grading | None = None
        self.coefficients, size, weights = sde.time_coefficients, sde.size, None
        self.general: tuple[Products, Columns] | None = None
        self.functions, self.calls = sde.functions, None
        self.order = order_of(scheme, [sde.functions] if sde.functions else [])
        if isinstance(sde, QuadraticSDE):
            self.damping, self.noise, self.forcing = sde.damping, sde.noise, sde.forcing
            terms, _ = laid_out(sde.polynomials(damped=not splitting, forced=False), size)
            weights = _conserved_weights(sde)
            growth, others = _GROWTH if weights is None else _GROWTH_IF_CONSERVED, 0
        else:
            found = sde.extended
            self.damping = self.forcing = np.zeros(size)
            self.noise = found.noise if found.noise.ndim == 1 else 0.0
            drift = found.stratonovich if splitting and not sde.functions else found.drift
            terms, products = laid_out(drift, found.width)
            self.general = products, (columns := noise_columns(found, found.width))
            growth = math.inf
            others = len(products.values) + products.places.size + 2 * len(columns.entries.values)
            others += 50 * len(columns.is_constant)
            if sde.functions:
                edges = columns.entries.starts[columns.starts]
                groups = [columns.entries.places[a:b] // LANES for a, b in pairwise(edges)]
                held = (each[each < found.width].tolist() for each in (drift.factors, *groups))
                self.calls = Calls.of(sde.functions, list(held))
                others += _TERMS_PER_CALL * len(self.calls.members)
        self.conserves = weights is not None
        rescaled = splitting and self.conserves
        if weights is None:
            # A typed variable that starts large has not blown up for that.
            sizes = np.abs(self.initial) if self.general else np.ones(size)
            weights = np.maximum(sizes, 1.0) ** -2
        self.rule = kernels.Rule(terms, splitting, weights, rescaled, growth)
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

    def legs(self, counts: np.ndarray, most: int) -> kernels.Legs:
        """The steps of ``counts``, in runs of at most ``most``."""
        if self.grading is None:
            edges, steps, ends = np.append(0.0, self.times), counts, np.arange(len(counts))
        else:
            edges, steps, ends = self.grading.runs(self.times, counts)
        starts, lengths = edges[:-1], (edges[1:] - edges[:-1]) / np.maximum(steps, 1)
        if steps.max() <= most:
            return kernels.Legs(starts, lengths, steps, ends)
        runs, places = _numbered(np.maximum(-(-steps // most), 1))
        done, lengths = most * places, lengths[runs]
        left = steps[runs] - done
        ends = np.where(left <= most, ends[runs], -1)
        return kernels.Legs(starts[runs] + done * lengths, lengths, np.minimum(left, most), ends)

    def nodes(self, counts: np.ndarray) -> np.ndarray:
        """The time 0, and the time after each step."""
        starts, _, steps, _ = self.legs(counts, _MOST_STEPS)
        edges = np.append(starts[steps > 0], self.times[-1])
        ends = np.append(0, np.cumsum(steps[steps > 0]))
        return np.interp(np.arange(ends[-1] + 1), ends, edges)

    @property
    def _spans(self) -> np.ndarray:
        times = self.times if self.grading is None else self.grading.stretched(self.times)
        return times - np.concatenate([[0.0], times[:-1]])

    @property
    def is_noisy(self) -> bool:
        return bool(np.any(self.noise) or (self.general and len(self.general[1].targets)))

    def inflated(self, factor: float, from_start: bool = False) -> "Stepper":
        """With this many times the covariance of all the noise, and the same drift in its steps."""
        other = copy.copy(self)
        other.noise, other._last_law = factor * self.noise, None  # noqa: SLF001
        other.root = self.root * (factor**0.5 if from_start else 1.0)
        if self.general is not None:
            products, columns = self.general
            entries = columns.entries._replace(values=factor**0.5 * columns.entries.values)
            other.general = products, columns._replace(entries=entries)
        return other

    def law(self, lengths: np.ndarray) -> kernels.Law:
        """All that the drift's step leaves out, over half of each of these steps and over all."""
        key, last = lengths.tobytes(), self._last_law
        if last is None or last[0] != key:
            self._last_law = last = key, self._law(lengths)
        return last[1]

    def _law(self, lengths: np.ndarray) -> kernels.Law:
        is_damped = self.rule.splitting & (self.damping > 0)
        moved = np.flatnonzero(is_damped | (self.forcing != 0) | (self.noise > 0))
        noise = self.noise[moved] if isinstance(self.noise, np.ndarray) else self.noise
        forcing, h = self.forcing[moved], lengths[:, None, None] * [[0.5], [1.0]]
        table = np.empty((len(lengths), 2, len(moved), 3))
        table[..., 0], table[..., 1], table[..., 2] = 1.0, h * forcing, np.sqrt(noise * h)
        if (is_damped := is_damped[moved]).any():
            rate = np.where(is_damped, self.damping[moved], 1.0)
            variance = -np.expm1(-2 * rate * h) * noise / (2 * rate)
            push = -np.expm1(-rate * h) * forcing / rate
            for column, damped in enumerate((np.exp(-rate * h), push, np.sqrt(variance))):
                np.copyto(table[..., column], damped, where=is_damped)
        return kernels.Law(LANES * moved, table)


class _LegGroup(NamedTuple):
    """Some legs, with what the kernel needs for them."""

    extra: Extra | None
    calls: Calls | None
    law: kernels.Law
    legs: kernels.Legs


class Batch:
    """Paths that share a random stream.

    Each may be coupled to a coarse path, which feels the same noise at twice the step.

    Attributes:
        blocks, coarse: the states. There are no coarse ones unless ``paired``.
        paths: how many there are, which is a whole number of blocks.
        coarse_failure: set once a coarse path has blown up. The paths themselves go on.
    """

    def __init__(
        self, stepper: Stepper, paths: int, seed: np.random.SeedSequence, paired: bool = False
    ) -> None:
        size, count = len(stepper.initial), -(-paths // LANES)
        self.paths = count * LANES
        self._stepper, self._stream = stepper, new_stream(seed)
        room = new_blocks(count * (1 + paired) + 3, size)
        self.blocks, self.coarse = room[:count], room[count:-3]
        normals = np.empty((count, size, LANES))
        fill(self._stream, normals.reshape(-1), normals.size)
        self.blocks[:, :-1] = (stepper.draw or stepper.gaussian)(normals)
        self.coarse[:] = self.blocks[: len(self.coarse)]
        self.coarse_failure: BlowUpError | None = None
        columns = 0 if stepper.general is None else len(stepper.general[1].is_constant)
        self._calls = stepper.calls.fresh() if stepper.calls else None
        probes = new_blocks(3, len(self._calls.block) - 1) if self._calls else room[-3:]
        self._work = (*probes, np.empty((2, LANES)), np.empty(max(size, 4 * columns) * LANES))

    def run(
        self,
        counts: np.ndarray,
        stop: threading.Event | None = None,
        watch: Watch | None = None,
        track: _Track | None = None,
        every: int | None = None,
    ) -> Iterator[int]:
        """Pause at each time, and yield its number. Coarse paths need even ``counts``.

        ``watch`` is shown the blocks at about 32 times, or else within ``every`` steps.
        ``track`` is shown every step.
        """
        most, done = self._slice, 0
        if track:
            most = min(most, int(counts.max()), _TRAIL_NUMBERS // self.blocks.size)
        if watch:
            most = min(most, every or int(counts.sum()) // 32)
        most = _even(most)
        kept = np.empty((3 * most // 2 if track else 0, *self.blocks.shape))
        trails, stops = (kept[:most], kept[most:]), np.empty((0, 0, *self.blocks.shape))
        for stage in self._stages(counts, most):
            row, legs = 0, zip(*(column.tolist() for column in stage.legs), strict=True)
            for leg, (start, h, steps, end) in enumerate(legs):
                if steps:
                    if stop is not None and stop.is_set():
                        return
                    self._advance(stage, (leg, leg + 1, row), trails, stops)
                    if watch:
                        watch(start + steps * h, self.blocks)
                    if track:
                        track(done, trails[0][:steps], trails[1][: steps // 2])
                done, row = done + steps, row + 2 * steps + 1
                if end >= 0:
                    yield end

    def states(
        self, counts: np.ndarray, stop: threading.Event | None = None, watch: Watch | None = None
    ) -> Iterator[np.ndarray]:
        """The states that ``run`` pauses at, many times at once, which spares a call for each.

        Each has shape ``(2, times, *blocks.shape)`` with coarse paths second, or 1 for 2 if none.
        """
        both = (self.blocks, self.coarse)[: 1 + bool(len(self.coarse))]
        if watch:
            yield from (np.array(both)[:, None] for _ in self.run(counts, stop, watch))
            return
        no_trail = np.empty((0, *self.blocks.shape))
        for stage in self._stages(counts, _even(self._slice)):
            if stop is not None and stop.is_set():
                return
            stops = np.empty((len(both), len(stage.legs.ends), *self.blocks.shape))
            self._advance(stage, (0, stops.shape[1], 0), (no_trail, no_trail), stops)
            if (is_asked := stage.legs.ends >= 0).any():
                yield stops if is_asked.all() else stops[:, is_asked]

    @property
    def _slice(self) -> int:
        return _SLICE_COST // (self._stepper.cost * self.paths)

    def _stages(self, counts: np.ndarray, most: int) -> Iterator[_LegGroup]:
        """As many legs at a time as one call of the kernel may take, and keep the states of."""
        stepper, first = self._stepper, 0
        every = stepper.legs(counts, most)
        totals, room = np.cumsum(every.steps), _TRAIL_NUMBERS // self.blocks.size
        while first < len(totals):
            reach = np.searchsorted(totals, totals[first] + self._slice // 2, "right")
            last = max(min(int(reach), first + room), first + 1)
            legs, first = kernels.Legs(*(column[first:last] for column in every)), last
            yield _LegGroup(self._extra(legs), self._calls, stepper.law(legs.lengths), legs)

    def _advance(
        self,
        stage: _LegGroup,
        span: tuple[int, int, int],
        trails: tuple[np.ndarray, np.ndarray],
        stops: np.ndarray,
    ) -> None:
        states = self.blocks, self.coarse
        took, coarse_took = kernels.advance(
            self._stepper.rule, *stage, span, self._stream, states, trails, stops, self._work
        )
        if coarse_took >= 0 and self.coarse_failure is None:
            self.coarse_failure = self._failure(stage.legs, span[0], coarse_took, 2)
        if took >= 0:
            raise self._failure(stage.legs, span[0], took, 1)

    def _failure(self, legs: kernels.Legs, leg: int, took: int, span: int) -> BlowUpError:
        error, functions = _blow_up(legs, leg, took, span), self._stepper.functions
        if self._calls and functions:
            for k in np.flatnonzero(self._calls.outside & functions.has_edge):
                advice = "If a shorter step fails too, the equation itself leaves it. "
                named = left_domain(functions.labels[k], f"at t = {error.time:.4g}", advice)
                named.time = error.time
                return named
        return error

    def _extra(self, legs: kernels.Legs) -> Extra | None:
        if self._stepper.general is None:
            return None
        products, columns = self._stepper.general
        if len(self._stepper.coefficients) == 1:
            coefficients = np.ones((2 * int(legs.steps.sum()) + len(legs.steps), 1))
        else:
            own, halves = _numbered(2 * legs.steps + 1)
            coefficients = self._stepper.coefficients(
                legs.starts[own] + legs.lengths[own] / 2 * halves
            )
        increments = np.empty((6, len(columns.is_constant), LANES))
        return Extra(
            products, columns, coefficients, increments, *np.empty((3, len(columns.targets), LANES))
        )


def few_paths(problem: Problem, scheme: str, step: float, seed: int) -> np.ndarray:
    """``LANES`` paths at the problem's distinct times, in order: shape ``(paths, times, N)``."""
    stepper = Stepper(problem, scheme)
    batch = Batch(stepper, LANES, np.random.SeedSequence(seed))
    states = [batch.blocks[0, :-1].copy() for _ in batch.run(stepper.counts(step))]
    return np.transpose(states, (2, 0, 1))


def _even(steps: int) -> int:
    return 2 * max(1, steps // 2)


def _numbered(sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each member of groups of these sizes, the number of its group and its place there."""
    groups = np.repeat(np.arange(len(sizes)), sizes)
    return groups, np.arange(len(groups)) - (np.cumsum(sizes) - sizes)[groups]


def _blow_up(legs: kernels.Legs, leg: int, took: int, span: int) -> BlowUpError:
    """For the step that follows ``took`` from the start of ``leg``, and is ``span`` steps long."""
    while took >= legs.steps[leg]:
        took, leg = took - legs.steps[leg], leg + 1
    time, step = float(legs.starts[leg] + (took + 1) * legs.lengths[leg]), span * legs.lengths[leg]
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
