"""Try expansions as controls on a few paths, and keep those that lower the variance.

A residual is a polynomial of high degree, so much of its mean can lie in tails that a run's paths
are too few to reach. An expansion that diverges can hide its whole error there. Paths with the
noise inflated ``L`` times go that far: one that is ``z`` deviations out among them stands for one
``z √L`` out. Where even they may fall short, an expansion with more particles is a higher-order
reference. It hides a different error, so what lies between the two means beyond chance counts too.
"""

import contextlib
import functools
import math
import threading
from collections.abc import Callable, Sequence
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from ..fock.basis import Truncation
from ..fock.expansion import Expansion
from ..numerics.threads import parallel_map
from .chunks import Job
from .estimates import Statistics
from .residual import ControlVariate, read_with_residuals, residual_seconds, table_bytes
from .sampler import Sampler
from .schemes import STANDARD_ERRORS, BlowUpError
from .stepping import Batch

_INFLATION, _PATHS, _FURTHEST = 4.0, 512, 128
# The true chance of lying as far out as each of the furthest paths, in order.
_DEPTHS = [-NormalDist().inv_cdf(rank / (2 * _PATHS)) for rank in range(1, _FURTHEST + 1)]
_CHANCES = np.array([math.erfc(depth * math.sqrt(_INFLATION / 2)) for depth in _DEPTHS])
# Residuals of either sign cancel, so none counts for more than this many standard deviations, or
# twice what the observable itself moves on its path.
_LARGEST = 30
# A tail is heavy by how many times its residuals grow where they are this many times rarer.
_RARER = 16
# A light tail and a heavy one, by that growth, and the scatter that each adds over what it hides.
_GROWTHS, _SCATTERS = (1.5, 2.25), (0.0, 1.5)
_SEED = np.random.SeedSequence(0, spawn_key=(4, 0))
#: No residual is made unasked that would hold more than this.
MOST_BYTES = 2**28
# In standard errors: how far chance takes a control's mean from the plain one, and a reference.
_FROM_PLAIN, _FROM_REFERENCE = 5, 3
# Beyond this many particles, a residual may peak further out than paths with inflated noise go, so
# what they find counts this many times.
_FEW_PARTICLES, _BEYOND = 8, 2
# Up to there, huge residuals are counted in full and need no higher-order reference, if this many
# times them would do no harm.
_AMPLE = 10
# Seconds to order one term of the equation, and a solve as so many paths for each particle.
_SECONDS_PER_TERM, _SOLVE_AS_PATHS = 2e-5, 100
# With functions, a solve also takes this long for quadratures, and this for each pair of states.
_SECONDS_FOR_FUNCTIONS, _SECONDS_PER_PAIR = 2e-3, 1e-5
# An expansion's own steps leave this many times their tolerance in a control, in deviations.
_STEPPING = 10


class Tails(NamedTuple):
    """The furthest residuals, along the last axis, as they count and as they were found."""

    gaps: np.ndarray
    found: np.ndarray

    @classmethod
    def none(cls, shape: tuple[int, ...]) -> "Tails":
        return cls(*np.zeros((2, *shape, _FURTHEST)))

    def unseen(self, samples: float) -> np.ndarray:
        """Roughly the most that the mean owes to events rarer than one in ``samples``."""
        return self.gaps @ _masses(samples)

    def scatter(self, samples: float) -> np.ndarray:
        """The standard error from those events, which a run that meets none of them cannot show."""
        unseen = self.unseen(samples)
        growth = _RARER * self.unseen(_RARER * samples) / np.maximum(unseen, 1e-300)
        return unseen * np.interp(growth, _GROWTHS, _SCATTERS)

    def uncounted(self, samples: float) -> np.ndarray:
        """What it would owe beyond that, if no residuals cancelled."""
        return (self.found - self.gaps) @ _masses(samples)


def probed(
    sampler: Sampler,
    controls_at: Callable[[np.ndarray], Sequence[ControlVariate]],
    counts: np.ndarray,
    means: Sequence[np.ndarray],
    deviations: Sequence[np.ndarray],
) -> list[Tails]:
    """The tails of each control, whose ``means`` and plain ``deviations`` are given by time.

    If inflated noise blows paths up even at shorter steps, every tail counts as the heaviest.
    """
    stepper = sampler.stepper.inflated(_INFLATION, from_start=True)
    for steps in (counts, 4 * counts):
        with contextlib.suppress(BlowUpError), np.errstate(over="ignore", invalid="ignore"):
            controls, batch = controls_at(steps), Batch(stepper, _PATHS, _SEED)
            tails = [Tails.none((len(counts),)) for _ in controls]
            for times, plain, added in read_with_residuals(
                batch, steps, sampler.readings, controls
            ):
                for n, control in enumerate(controls):
                    own = plain[0, :, control.observable] - means[n][times, None]
                    found = np.fmin(np.abs(own + added[n, 0]), 1e100)
                    most = np.maximum(2 * np.abs(own), _LARGEST * deviations[n][times, None])
                    furthest = np.sort([np.fmin(found, most), found])[:, :, : -_FURTHEST - 1 : -1]
                    tails[n].gaps[times], tails[n].found[times] = furthest
            return tails
    largest = (np.repeat(_LARGEST * width[:, None], _FURTHEST, axis=1) for width in deviations)
    return [Tails(each, 2 * each) for each in largest]


def _masses(samples: float) -> np.ndarray:
    masses = np.minimum(_CHANCES, 1 / samples)
    masses[1:] -= masses[:-1].copy()
    return masses


class Offer(NamedTuple):
    """An expansion of the observable with this number."""

    expansion: Expansion
    observable: int


class Findings(NamedTuple):
    """What a trial saw. The arrays are by time and observable.

    Attributes:
        tally: with the controls that are kept.
        deviations: the observables' own standard deviations.
        tails, hidden: what those controls leave beyond the paths, by inflated noise and by a
            higher-order reference.
        is_heavy: whether one path ruled the variance of an observable itself.
        is_doubted: whether a control that lowered the variance was dropped for what it hides.
        stepping: what the expansions' own steps leave.
        seed: that of the run which the trial began, if any.
    """

    tally: Statistics
    deviations: np.ndarray
    tails: Tails
    hidden: np.ndarray
    is_heavy: bool
    is_doubted: bool
    stepping: np.ndarray
    seed: int | None

    def truncation(self, samples: float) -> np.ndarray:
        """An estimate of the error that this many paths cannot show."""
        return self.hidden + self.tails.unseen(samples) + self.stepping

    def sampling(self, errors: np.ndarray, samples: float) -> np.ndarray:
        """Standard ``errors``, with the scatter from events that this many paths seldom meet."""
        return np.hypot(errors, self.tails.scatter(samples))

    def taken(self, tally: Statistics, samples: float) -> np.ndarray:
        """What the tails take of a tolerance, if this many paths vary as those of ``tally`` do."""
        errors = np.sqrt(tally.cautious_variance / samples)
        added = self.sampling(errors, samples) - errors
        return self.truncation(samples) + STANDARD_ERRORS * added


class Choice(NamedTuple):
    """The offers that are kept, as controls for these steps.

    Attributes:
        seconds: about how long one core takes for one path with its coarse path.
    """

    offers: tuple[Offer, ...]
    controls: tuple[ControlVariate, ...]
    counts: np.ndarray
    seconds: float
    trial: Findings

    @property
    def particles(self) -> int:
        return max(offer.expansion.basis.truncation.particles for offer in self.offers)

    def at(self, sampler: Sampler, counts: np.ndarray) -> "Choice":
        """The same controls for other steps."""
        if np.array_equal(counts, self.counts):
            return self
        controls = tuple(
            sampler.control(*offer, counts)._replace(is_used=control.is_used)
            for offer, control in zip(self.offers, self.controls, strict=True)
        )
        seconds = _seconds(sampler, self.offers, counts)
        return self._replace(controls=controls, counts=counts, seconds=seconds)


class _Verdict(NamedTuple):
    """On one offer, by time. ``shares`` is the part of the plain variance that it leaves."""

    tails: Tails
    hidden: np.ndarray
    shares: np.ndarray
    is_used: np.ndarray

    @property
    def score(self) -> float:
        return float(np.log(np.maximum(self.shares[self.is_used], 1e-30)).sum())


def tried(
    sampler: Sampler,
    offers: Sequence[Offer],
    counts: np.ndarray,
    paths: int,
    is_harmless: Callable[[Tails, np.ndarray, np.ndarray], np.ndarray],
    seed: int | None = None,
) -> Choice:
    """For each observable the offer with the least variance, at the times where it helps.

    Args:
        is_harmless: says, from a control's tails, what it hides and the plain deviations, at which
            times it may be used.
        seed: runs that seed's first chunks. With none the trial has streams of its own, so that
            its choice is always the same and biases no run.

    Raises:
        BlowUpError: a path or a coarse path left every bound.
    """

    def controls_at(steps: np.ndarray) -> tuple[ControlVariate, ...]:
        return tuple(sampler.control(*offer, steps) for offer in offers)

    controls = controls_at(counts)
    firsts = range(
        0, paths, Job(sampler.stepper, sampler.readings, counts, paths, 0, controls).chunk
    )
    plain, others = tallies(sampler, controls, counts, firsts, seed)
    deviations, owns = np.sqrt(plain.values.variance), [plain.column(n) for _, n in offers]
    probes = probed(
        sampler,
        lambda steps: controls if steps is counts else controls_at(steps),
        counts,
        [other.values.mean for other in others],
        [deviations[:, n] for _, n in offers],
    )
    verdicts = []
    for (expansion, n), own, other, tails in zip(offers, owns, others, probes, strict=True):
        with np.errstate(over="ignore", invalid="ignore"):
            shares = other.cautious_variance / np.maximum(own.cautious_variance, 1e-300)
            shares[own.values.scatter == 0] = 1.0
            hidden = np.zeros(len(counts))
            is_used = (shares < 1) & (disagreement(other, own, _FROM_PLAIN) == 0)
            truncation = expansion.basis.truncation
            uncounted = tails.uncounted(paths)
            is_deep = np.any((uncounted > other.values.standard_error / 10)[is_used])
            is_few = truncation.particles <= _FEW_PARTICLES
            if (
                is_deep
                and is_few
                and is_harmless(tails, _AMPLE * uncounted, deviations[:, n]).all()
            ):
                hidden = uncounted
            elif is_deep or (not is_few and is_used.any()):
                # Two more particles, since a symmetric law gains nothing from every other one.
                if table_bytes(wider := truncation.widened(2), counts) > MOST_BYTES:
                    hidden = uncounted
                else:
                    reference = Expansion(expansion.frame, **wider.limit)
                    reference.step_tolerance = expansion.step_tolerance
                    higher = sampler.control(reference, n, counts)
                    (second,) = tallies(sampler, [higher], counts, firsts, seed)[1]
                    hidden = disagreement(other, second, _FROM_REFERENCE)
            tails = tails if is_few else tails._replace(gaps=_BEYOND * tails.gaps)
            is_used &= is_harmless(tails, hidden, deviations[:, n])
        verdicts.append(_Verdict(tails, hidden, shares, is_used))

    # The best for each observable comes last.
    ranked = sorted(range(len(offers)), key=lambda place: -verdicts[place].score)
    best = {offers[place].observable: place for place in ranked if verdicts[place].is_used.any()}
    is_heavy = bool(plain.values.is_ruled_by(plain.peaks).any())
    tails, hidden = Tails.none(deviations.shape), np.zeros(deviations.shape)
    for n, place in best.items():
        verdict = verdicts[place]
        plain = plain.with_column(n, mask := verdict.is_used, others[place])
        tails.gaps[mask, n], hidden[mask, n] = verdict.tails.gaps[mask], verdict.hidden[mask]
    is_doubted = any(np.any((each.shares < 1) & ~each.is_used) for each in verdicts)
    kept = tuple(offers[place] for place in best.values())
    used = tuple(controls[k]._replace(is_used=verdicts[k].is_used) for k in best.values())
    stepping = _STEPPING * max(offer.expansion.step_tolerance for offer in offers) * deviations
    found = Findings(plain, deviations, tails, hidden, is_heavy, is_doubted, stepping, seed)
    return Choice(kept, used, counts, _seconds(sampler, kept, counts), found)


def trial_seconds(
    sampler: Sampler, truncation: Truncation, counts: np.ndarray, paths: int
) -> float:
    """About how long it takes to solve for a control and to try it, with its reference."""
    total = 0.0
    for own in (truncation, truncation.widened(2))[: 1 + (truncation.particles > _FEW_PARTICLES)]:
        each = residual_seconds(own, sampler.terms, counts)
        total += _SECONDS_PER_TERM * sampler.terms + _SOLVE_AS_PATHS * own.particles * each
        total += paths * (each + 1.5 * sampler.seconds(counts))
        if functions := sampler.problem.sde.functions:
            # A function of a few variables links any two of their states.
            sizes = (len(functions.held[k]) for k in functions.used)
            pairs = sum(math.comb(size + own.particles, size) ** 2 for size in sizes)
            total += _SECONDS_FOR_FUNCTIONS + _SECONDS_PER_PAIR * pairs
    return total


def disagreement(first: Statistics, second: Statistics, standard_errors: float) -> np.ndarray:
    """How much further apart two means are than chance, steps and rounding explain."""
    chance = np.sqrt((first.cautious_variance + second.cautious_variance) / first.values.samples)
    slack = np.abs(first.bias.mean) + np.abs(second.bias.mean) + 1e-13 * np.abs(first.values.mean)
    gaps = np.abs(first.values.mean - second.values.mean)
    return np.maximum(gaps - standard_errors * chance - slack, 0)


def tallies(
    sampler: Sampler,
    controls: Sequence[ControlVariate],
    counts: np.ndarray,
    paths: range,
    seed: int | None = None,
) -> tuple[Statistics, list[Statistics]]:
    """The plain tally, and one by time for each control. ``paths`` holds each chunk's first."""
    stepper, chunk, stop = sampler.stepper, paths.step, threading.Event()

    def run(done: int) -> list[Statistics]:
        if seed is None:
            count, key = min(chunk, paths.stop - done), [1, done]
        else:
            count, key = chunk, [done // chunk]
        batch = Batch(stepper, count, np.random.SeedSequence(seed or 0, spawn_key=key), True)
        rows = []
        for _, plain, added in read_with_residuals(batch, counts, sampler.readings, controls, stop):
            with np.errstate(over="ignore", invalid="ignore"):
                for control, sums in zip(controls, added, strict=True):
                    sums += plain[:, :, control.observable]
                order = stepper.order
                rows.append([Statistics.extrapolated(each, order) for each in (plain, *added)])
        return [Statistics.joined(each) for each in zip(*rows, strict=True)]

    parts = zip(*parallel_map(run, paths, stop), strict=True)
    with np.errstate(over="ignore", invalid="ignore"):
        plain, *others = (functools.reduce(Statistics.merged, each) for each in parts)
    return plain, others


def _seconds(sampler: Sampler, offers: Sequence[Offer], counts: np.ndarray) -> float:
    truncations = (offer.expansion.basis.truncation for offer in offers)
    residuals = sum(residual_seconds(each, sampler.terms, counts) for each in truncations)
    return 1.5 * sampler.seconds(counts) + residuals
