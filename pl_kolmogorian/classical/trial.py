"""Try expansions as controls on a few paths, and keep those that lower the variance.

An expansion that diverges can leave a small residual wherever paths go, and its whole error in
tails that they never reach. One with more particles then hides a different error. So each is tried
beside such a witness, and what lies between their means beyond chance counts as its error.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..fock.framed import Framed
from ..fock.truncation import Truncation
from .chunks import Job, Tally
from .control import Control, read_with_residuals
from .residual import Residual, residual_seconds, table_bytes
from .schemes import ORDERS
from .stepping import Batch
from .walk import Walk

#: No residual is made unasked that would hold more than this.
MOST_BYTES = 2**28
# In standard errors: how far chance takes a control's mean from the plain one, and from a witness.
_FROM_PLAIN, _FROM_WITNESS = 5, 3
# A witness may take this many times as long as a controlled path. Up to this many particles, whose
# tails are light, there is none if it would take longer.
_WITNESS_COST, _FEW_PARTICLES = 3, 3


class Offer(NamedTuple):
    """An expansion of the observable with this number."""

    framed: Framed
    observable: int


class Findings(NamedTuple):
    """What a trial saw. The arrays are by time and observable.

    Attributes:
        tally: with the controls that are kept.
        deviations: the observables' own standard deviations.
        hidden: what those controls may hide from the paths.
        apart: how far their witnesses' means lie from theirs, chance and all.
        is_heavy: whether one path ruled the variance of an observable itself.
        is_doubted: whether a control that lowered the variance was dropped for what it hides.
        seed: that of the run which the trial began, if any.
    """

    tally: Tally
    deviations: np.ndarray
    hidden: np.ndarray
    apart: np.ndarray
    is_heavy: bool
    is_doubted: bool
    seed: int | None


class Choice(NamedTuple):
    """The offers that are kept, as controls for these steps.

    Attributes:
        seconds: about how long one core takes for one path with its twin.
    """

    offers: tuple[Offer, ...]
    controls: tuple[Control, ...]
    counts: np.ndarray
    seconds: float
    trial: Findings

    @property
    def particles(self) -> int:
        return max(offer.framed.basis.truncation.particles for offer in self.offers)

    def at(self, walk: Walk, counts: np.ndarray) -> "Choice":
        """The same controls for other steps."""
        if np.array_equal(counts, self.counts):
            return self
        controls = tuple(
            control._replace(residual=Residual(offer.framed, walk.fields, counts))
            for offer, control in zip(self.offers, self.controls, strict=True)
        )
        seconds = _seconds(walk, self.offers, counts)
        return self._replace(controls=controls, counts=counts, seconds=seconds)


def tried(
    walk: Walk,
    offers: Sequence[Offer],
    counts: np.ndarray,
    paths: int,
    allowed: Callable[[np.ndarray], np.ndarray | float],
    seed: int | None = None,
) -> Choice:
    """For each observable the offer with the least variance, at the times where it helps.

    Args:
        allowed: from the plain standard deviations, the most error that a control may hide.
        seed: runs that seed's first chunks. With none the trial has streams of its own, so that
            its choice is always the same and biases no run.

    Raises:
        BlowUpError: a path or a twin left every bound.
    """
    every = np.ones(len(counts), bool)
    controls = [Control(Residual(f, walk.fields, counts), n, every) for f, n in offers]
    witnesses = {
        place: Control(residual, offer.observable, every)
        for place, offer in enumerate(offers)
        if (residual := _witness(walk, offer.framed, counts))
    }
    chunk = Job(walk.stepper, walk.readings, counts, paths, 0, tuple(controls)).chunk
    plain, others = tallies(walk, [*controls, *witnesses.values()], counts, range(0, paths, chunk), seed)
    wider = dict(zip(witnesses, others[len(offers) :], strict=True))
    deviations, (hidden, apart) = np.sqrt(plain.values.variance), np.zeros((2, *plain.values.mean.shape))
    is_heavy = bool(plain.values.is_ruled_by(plain.peaks).any())
    best: dict[int, tuple[float, int, np.ndarray, np.ndarray]] = {}
    is_doubted = False
    for place, (_, n) in enumerate(offers):
        own, other = plain.column(n), others[place]
        with np.errstate(over="ignore", invalid="ignore"):
            shares = other.cautious_variance / np.maximum(own.cautious_variance, 1e-300)
            helps = (shares < 1) & (own.values.scatter > 0)
            gaps = disagreement(other, wider.get(place, other), _FROM_WITNESS)
            is_used = helps & (gaps <= allowed(deviations[:, n]))
            is_used &= disagreement(other, own, _FROM_PLAIN) == 0
        is_doubted |= bool(np.any(helps & ~is_used))
        score = float(np.log(np.maximum(shares[is_used], 1e-30)).sum())
        if score < best.get(n, (0.0,))[0]:
            best[n] = score, place, is_used, gaps
    for n, (_, place, is_used, gaps) in best.items():
        plain, hidden[is_used, n] = plain.with_column(n, is_used, others[place]), gaps[is_used]
        means = others[place].values.mean, wider.get(place, others[place]).values.mean
        apart[is_used, n] = np.abs(np.subtract(*means))[is_used]
    kept = tuple(offers[place] for _, place, _, _ in best.values())
    used = tuple(controls[place]._replace(is_used=mask) for _, place, mask, _ in best.values())
    found = Findings(plain, deviations, hidden, apart, is_heavy, is_doubted, seed)
    return Choice(kept, used, counts, _seconds(walk, kept, counts), found)


def disagreement(first: Tally, second: Tally, standard_errors: float) -> np.ndarray:
    """How much further apart two means are than chance, steps and rounding explain."""
    chance = np.sqrt((first.cautious_variance + second.cautious_variance) / first.values.samples)
    slack = np.abs(first.bias.mean) + np.abs(second.bias.mean) + 1e-13 * np.abs(first.values.mean)
    gaps = np.abs(first.values.mean - second.values.mean)
    return np.maximum(gaps - standard_errors * chance - slack, 0)


def witness_for(walk: Walk, own: Truncation, counts: np.ndarray) -> Truncation | None:
    """Two more particles, since a symmetric law gains nothing from every other one; or else one."""
    most = 1.5 * walk.seconds(counts) + residual_seconds(own, walk.terms, counts)
    for more in (2, 1):
        wider = own.widened(more)
        is_cheap = residual_seconds(wider, walk.terms, counts) <= _WITNESS_COST * most
        is_needed = more == 1 and own.particles > _FEW_PARTICLES
        if (is_cheap or is_needed) and table_bytes(wider, counts) <= MOST_BYTES:
            return wider
    return None


def _witness(walk: Walk, framed: Framed, counts: np.ndarray) -> Residual | None:
    if (wider := witness_for(walk, framed.basis.truncation, counts)) is None:
        return None
    return Residual(Framed(framed.frame, wider), walk.fields, counts)


def tallies(
    walk: Walk, controls: Sequence[Control], counts: np.ndarray, paths: range, seed: int | None = None
) -> tuple[Tally, list[Tally]]:
    """The plain tally, and one by time for each control. ``paths`` holds each chunk's first."""
    stepper, readings, chunk = walk.stepper, walk.readings, paths.step
    order, totals = ORDERS[stepper.scheme], [Tally()] * (1 + len(controls))
    for done in paths:
        if seed is None:
            count, key = min(chunk, paths.stop - done), [1, done]
        else:
            count, key = chunk, [done // chunk]
        batch = Batch(stepper, count, np.random.SeedSequence(seed or 0, spawn_key=key), True)
        plain, added = read_with_residuals(batch, counts, readings, controls)
        with np.errstate(over="ignore", invalid="ignore"):
            for control, sums in zip(controls, added, strict=True):
                sums += plain[:, :, control.observable]
            parts = (Tally.extrapolated(each, order) for each in (plain, *added))
            totals = [total.merged(part) for total, part in zip(totals, parts, strict=True)]
    return totals[0], totals[1:]


def _seconds(walk: Walk, offers: Sequence[Offer], counts: np.ndarray) -> float:
    truncations = (offer.framed.basis.truncation for offer in offers)
    residuals = sum(residual_seconds(each, walk.terms, counts) for each in truncations)
    return 1.5 * walk.seconds(counts) + residuals
