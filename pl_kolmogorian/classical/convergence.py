"""The errors that all paths share, where too little noise parts them: of steps, and of rounding.

One difference between two steps can vanish by chance, and in chaos it stops growing with the error.
Rounding is much the same on a path and its coupled coarse path. So one block of paths is run
again: with shorter steps, and with its states nudged.
"""

import numpy as np

from ..numerics.caching import cached
from ..numerics.compiled import compiled
from .calls import Calls, calls_for, widened
from .estimates import SampleMoments, Statistics
from .kernels import add_products
from .lanes import LANES
from .sampler import Sampler
from .schemes import BlowUpError
from .stepping import Batch
from .terms import Products, as_products

#: Why no step error can be stated in chaos.
PARTED = "the equation magnifies it, until paths with shorter steps go elsewhere altogether"
# The coarse paths' differences are shared if their mean is this many of their standard deviations.
_SHARED = 2
# One block's mean is proven beyond this many standard errors.
_PROOF = 6
# Three steps give the error closely, but may give a little less.
_MARGIN = 1.02
# Two solutions have parted once they differ by this share of a variable's range, and halving the
# steps has left this share of their difference.
_APART, _STALLED = 0.25, 0.7
# The most that a step's four sums round a variable by, as a share of it.
_EPSILON = float(np.finfo(float).eps)
_PER_STEP = 2 * _EPSILON
# Nudges are this many times that, so that they are not rounded away themselves.
_GAIN = 16
# Rounding matters from this share of the other errors. It is not looked for where noise spreads
# every variable by this many times as much as it could.
_MATTERS, _DROWNED = 0.1, 1e6
# A drift cancels if one step of its terms, with no signs, is this many times its variable.
_CANCELLED = 1e4
# Nudges come in this many patterns of signs, so that they cannot cancel in a difference.
_PATTERNS = 4
_SEED = np.random.SeedSequence(0, spawn_key=(5, 0))


class Check:
    """Of paths with these steps. Its own paths have a fixed seed, and run only if needed."""

    def __init__(self, sampler: Sampler, counts: np.ndarray) -> None:
        self._sampler, self._counts = sampler, counts

    def corrected(self, tally: Statistics) -> Statistics:
        """With the larger of two estimates of the step's bias, or the reason that there is none."""
        bias = tally.bias
        is_shared = np.abs(bias.mean) >= _SHARED * np.sqrt(bias.variance)
        if self._sampler.stepper.is_exact or not is_shared[self._counts > 0].any():
            return tally
        if isinstance(found := self._bias, str):
            return tally._replace(trouble=found)
        return tally._replace(bias=bias._replace(mean=np.maximum(np.abs(bias.mean), found)))

    def rounding(self, tally: Statistics) -> np.ndarray:
        """The most that rounding adds to each mean, or 0 where the other errors are far larger.

        It is infinite where paths cannot bear nudges of that size.
        """
        others = tally.values.standard_error + tally.step_error
        return np.where(self._rounding > _MATTERS * others, self._rounding, 0.0)

    @cached
    def cancels(self) -> bool:
        """Whether the terms of a drift cancel where the paths go, so that they lose many digits."""
        if self._reach is None:
            return False
        stepper, sizes = self._sampler.stepper, self._reach[0]
        losses = self._losses(float(stepper.times[-1]), stepper.longest(self._counts), sizes)
        return bool(np.any(losses > _CANCELLED * _EPSILON * sizes[self._sampler.sources]))

    @cached
    def _bias(self) -> np.ndarray | str:
        """From steps of a half and a quarter: the way to the last, and what that still leaves."""
        try:
            (half, before, _), (quarter, gaps, far) = self._change(2), self._change(4)
        except BlowUpError:
            return "a path blew up at a shorter step"
        if np.any(gaps > np.maximum(far, _STALLED * before)):
            return PARTED
        # The changes still to come shrink as the last did, but no faster than the scheme's order.
        last, least = _proven(quarter), 0.5**self._sampler.stepper.order
        ratio = np.clip(
            last / np.maximum(np.abs(half.mean(axis=-1)), last + 1e-300), least, _STALLED
        )
        return _MARGIN * (_proven(half + quarter) + last * ratio / (1 - ratio))

    def _change(self, refinement: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """What each path gains on its coarse path at these shorter steps.

        Also the widest gap between them in each source, and the gap that would be far for it.
        """
        sampler, counts, sources = self._sampler, refinement * self._counts, self._sampler.sources
        batch = Batch(sampler.stepper, LANES, _SEED, paired=True)
        low, high = batch.blocks[0].copy(), batch.blocks[0].copy()
        gaps = np.zeros(len(sources))

        def look(_: float, blocks: np.ndarray) -> None:
            np.minimum(low, blocks[0], out=low)
            np.maximum(high, blocks[0], out=high)
            np.maximum(gaps, _proven((blocks[0] - batch.coarse[0])[sources]), out=gaps)

        states = batch.states(counts, watch=look)
        fine, coarse = np.concatenate(list(sampler.readings.along(states, LANES)), axis=1)
        if batch.coarse_failure:
            raise batch.coarse_failure
        # A variable that only rounding moves has no range to speak of.
        end, step = float(sampler.stepper.times[-1]), sampler.stepper.longest(counts)
        floor = counts.sum() * self._losses(end, step, np.maximum(-low, high)).max(axis=1)
        far = _APART * (high.max(axis=1) - low.min(axis=1))[sources] + _GAIN * floor
        return fine - coarse, gaps, far

    @cached
    def _drift(self) -> Products:
        found = self._sampler.problem.sde.extended
        return as_products(found.drift, found.width)

    @cached
    def _calls(self) -> Calls | None:
        found = self._sampler.problem.sde.extended
        return calls_for(found.functions, found.drift)

    def _speeds(self, time: float, block: np.ndarray, is_signed: bool = True) -> np.ndarray:
        """The drift of each source, or else the sum of the sizes of its terms."""
        drift, coefficients = self._drift, self._sampler.stepper.coefficients(time)[None]
        if self._calls:
            wide = widened(self._calls, block[None, None], coefficients)[0, 0]
            block = np.nan_to_num(wide, posinf=0, neginf=0)
        if not is_signed:
            drift = drift._replace(values=np.abs(drift.values))
            coefficients, block = np.abs(coefficients), np.abs(block)
        out = np.zeros(block.shape)
        _add_rows(drift, coefficients, block, out)
        return out[self._sampler.sources]

    def _losses(self, time: float, step: float, block: np.ndarray) -> np.ndarray:
        """The most that one step rounds each source by, in its own sums and in its drift's."""
        terms = self._speeds(time, block, is_signed=False)
        return _PER_STEP * np.abs(block)[self._sampler.sources] + _EPSILON * step * terms

    @cached
    def _reach(self) -> tuple[np.ndarray, np.ndarray] | None:
        """The largest size of each variable on each path, and its last value; None on a blow-up."""
        batch = Batch(self._sampler.stepper, LANES, _SEED)
        sizes = np.abs(batch.blocks[0])

        def track(_: int, trail: np.ndarray, __: np.ndarray) -> None:
            np.maximum(sizes, np.abs(trail[:, 0]).max(axis=0), out=sizes)

        try:
            for _ in batch.run(self._counts, track=track):
                pass
        except BlowUpError:
            return None
        return sizes, batch.blocks[0]

    @cached
    def _rounding(self) -> np.ndarray:
        """The response to nudges as large as rounding can add up to."""
        sampler, sources = self._sampler, self._sampler.sources
        errors = np.zeros((len(self._counts), sampler.readings.count))
        if self._reach is None:
            return errors
        sizes, last = self._reach
        end, step = float(sampler.stepper.times[-1]), sampler.stepper.longest(self._counts)
        most = self._counts.sum() * self._losses(end, step, sizes).max(axis=1)
        deviations = last[sources].std(axis=1)
        if np.all(deviations >= _DROWNED * most):
            return errors
        # Nudges that outweigh the noise scatter the paths themselves, and that is no chance.
        is_swamped = self.cancels and np.any(_GAIN * most > deviations)
        try:
            plain = self._nudged(np.zeros(len(sources)))
            for pattern in range(min(_PATTERNS, 1 + (len(sources) - 1).bit_length())):
                signs = 1 - 2 * (2 * np.arange(len(sources)) >> pattern & 1)
                moves = self._nudged(signs) - plain
                response = np.abs(moves).mean(axis=-1) if is_swamped else _proven(moves)
                errors = np.fmax(errors, response / _GAIN)
        except BlowUpError:
            return errors + np.inf if self.cancels else errors
        return errors

    def _nudged(self, signs: np.ndarray) -> np.ndarray:
        """The observables on each path, with each source nudged the way of its sign."""
        sampler = self._sampler
        batch, readings = Batch(sampler.stepper, LANES, _SEED), sampler.readings
        legs = sampler.stepper.legs(self._counts, int(self._counts.max()) + 1)
        edges, totals = (
            np.append(legs.starts, sampler.stepper.times[-1]),
            np.append(0, legs.steps.cumsum()),
        )
        last = 0.0, 0.0, self._speeds(0.0, batch.blocks[0])

        def nudge(time: float, blocks: np.ndarray) -> None:
            nonlocal last
            speeds = self._speeds(time, blocks[0])
            now = time, float(np.interp(time, edges, totals)), speeds
            steps = max(now[1] - last[1], 1.0)
            step = (time - last[0]) / steps
            losses = self._losses(time, step, blocks[0])
            # Steps round the same way until their increment has changed by as much as they lose.
            change = step * np.abs(speeds - last[2]) / steps
            alike = np.clip(losses / np.maximum(change, losses / steps + 1e-300), 1, steps)
            blocks[0, sampler.sources] += _GAIN * signs[:, None] * losses * np.sqrt(steps * alike)
            last = now

        states = batch.states(self._counts, watch=nudge)
        return np.concatenate(list(readings.along(states, LANES)), axis=1)[0]


@compiled
def _add_rows(
    products: Products, coefficients: np.ndarray, block: np.ndarray, out: np.ndarray
) -> None:
    add_products(products, coefficients, 0, 0, len(products.starts) - 1, block, out)


def _proven(differences: np.ndarray) -> np.ndarray:
    """The size of their mean along the last axis, less what chance could give it."""
    with np.errstate(over="ignore", invalid="ignore"):
        found = SampleMoments.of(differences)
        return np.fmax(np.abs(found.mean) - _PROOF * found.standard_error, 0.0)
