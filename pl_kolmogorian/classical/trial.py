"""Try expansions as controls on a few paths, and keep those that lower the variance.

The trial has a stream of its own, so its choice biases no run, and does not depend on the seed.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..fock.framed import Framed
from .chunks import Job, Tally
from .control import Control, read_with_residuals
from .residual import Residual, residual_seconds
from .schemes import ORDERS
from .stepping import Batch
from .walk import Walk

#: Paths in a trial, unless its caller can afford more.
PATHS = 512
# A control's mean contradicts the plain one if they lie this many standard errors apart.
_CONTRADICTION = 5


class Offer(NamedTuple):
    """An expansion of the observable with this number."""

    framed: Framed
    observable: int


class Choice(NamedTuple):
    """The offers that are kept, as controls for these steps.

    Attributes:
        tally: what the trial gave with them.
        deviations: the observables' own standard deviations, by time.
        seconds: about how long one core takes for one path with its twin.
    """

    offers: tuple[Offer, ...]
    controls: tuple[Control, ...]
    counts: np.ndarray
    tally: Tally
    deviations: np.ndarray
    seconds: float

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


def tried(walk: Walk, offers: Sequence[Offer], counts: np.ndarray, paths: int = PATHS) -> Choice:
    """For each observable the offer with the least variance, at the times where it helps.

    Raises:
        BlowUpError: a path or a twin left every bound.
    """
    every = np.ones(len(counts), bool)
    controls = [
        Control(Residual(framed, walk.fields, counts), observable, every)
        for framed, observable in offers
    ]
    plain, others = tallies(walk, controls, counts, paths)
    variance, deviations = plain.cautious_variance, np.sqrt(plain.values.variance)
    best: dict[int, tuple[float, Offer, Control, Tally]] = {}
    for offer, control, other in zip(offers, controls, others, strict=True):
        own = plain.column(n := offer.observable)
        with np.errstate(over="ignore", invalid="ignore"):
            shares = other.cautious_variance / np.maximum(variance[:, n], 1e-300)
            # A residual with heavy tails can hide its mean, and its variance with it.
            doubt = _CONTRADICTION * (own.values.standard_error + other.values.standard_error)
            doubt += np.abs(own.bias.mean) + np.abs(other.bias.mean)
            gap = np.abs(other.values.mean - own.values.mean) - 1e-9 * np.abs(own.values.mean)
            is_used = (shares < 1) & (gap <= doubt) & (own.values.scatter > 0)
        score = float(np.log(np.maximum(shares[is_used], 1e-30)).sum())
        if is_used.any() and score < best.get(n, (0.0,))[0]:
            best[n] = score, offer, control._replace(is_used=is_used), other
    for _, offer, control, other in best.values():
        plain = plain.with_column(offer.observable, control.is_used, other)
    kept = tuple(each[1] for each in best.values())
    used = tuple(each[2] for each in best.values())
    return Choice(kept, used, counts, plain, deviations, _seconds(walk, kept, counts))


def tallies(
    walk: Walk, controls: Sequence[Control], counts: np.ndarray, paths: int, first: int = 0
) -> tuple[Tally, list[Tally]]:
    """From the trial's paths after ``first``: the plain tally, and one by time for each control."""
    stepper, readings = walk.stepper, walk.readings
    chunk = Job(stepper, readings, counts, paths, 0, tuple(controls)).chunk
    order, totals = ORDERS[stepper.scheme], [Tally()] * (1 + len(controls))
    for done in range(first, paths, chunk):
        seed = np.random.SeedSequence(0, spawn_key=(1, done))
        batch = Batch(stepper, min(chunk, paths - done), seed, paired=True)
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
