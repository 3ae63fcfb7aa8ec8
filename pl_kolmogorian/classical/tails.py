"""What a control leaves in tails that a run's paths are too few to reach.

A residual is a polynomial of high degree, so much of its mean can lie there. Paths with ``L`` times
the noise go that far: one that is ``z`` deviations out among them stands for one ``z √L`` out.
"""

import contextlib
import math
from collections.abc import Callable, Sequence
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from .control import Control, read_with_residuals
from .stepping import Batch, BlowUpError
from .walk import Walk

_LOUDER, _PATHS, _FURTHEST = 4.0, 512, 128
# The true chance of lying as far out as each of the furthest paths, in order.
_DEPTHS = [-NormalDist().inv_cdf(rank / (2 * _PATHS)) for rank in range(1, _FURTHEST + 1)]
_CHANCES = np.array([math.erfc(depth * math.sqrt(_LOUDER / 2)) for depth in _DEPTHS])
# Residuals of either sign cancel, so none counts for more than this many standard deviations, or
# twice what the observable itself moves on its path.
_LARGEST = 30
# A tail is heavy by how many times its residuals grow where they are this many times rarer.
_RARER = 16
# A light tail and a heavy one, by that growth, and the scatter that each adds over what it hides.
_GROWTHS, _SCATTERS = (1.5, 2.25), (0.0, 1.5)
_SEED = np.random.SeedSequence(0, spawn_key=(4, 0))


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
    walk: Walk,
    controls_at: Callable[[np.ndarray], Sequence[Control]],
    counts: np.ndarray,
    means: Sequence[np.ndarray],
    deviations: Sequence[np.ndarray],
) -> list[Tails]:
    """The tails of each control, whose ``means`` and plain ``deviations`` are given by time.

    If louder paths blow up even at shorter steps, every tail is taken to be as heavy as can be.
    """
    stepper = walk.stepper.louder(_LOUDER, from_start=True)
    for steps in (counts, 4 * counts):
        with contextlib.suppress(BlowUpError), np.errstate(over="ignore", invalid="ignore"):
            controls, batch = controls_at(steps), Batch(stepper, _PATHS, _SEED)
            tails = [Tails.none((len(counts),)) for _ in controls]
            for times, plain, added in read_with_residuals(batch, steps, walk.readings, controls):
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
