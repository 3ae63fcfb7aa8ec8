"""The slope of a value as a value itself, so that the same circuits measure it. No gates.

With a prime for the slope in any number, and for any ``ε``,

    ⟨h| T exp ∫K |u⟩' = ⟨h, εh'| T exp ∫ [[K, εK'], [0, K]] |u', u / ε⟩.

Each slope is a difference between nearby problems, all in the axes of the centre.
"""

from collections.abc import Callable, Sequence

import numpy as np

from ....fock.expansion import Expansion
from .framed import System, WeightedMatrix, system_of

#: Nearby problems, each with its weight in the difference.
Nearby = Sequence[tuple[float, Expansion]]


def sensitivity(centre: WeightedMatrix, nearby: Nearby) -> WeightedMatrix:
    """Its value is the slope of what ``centre`` adds to the closure."""
    axes, time = centre.axes, centre.time
    own, eye = system_of(centre.framed, axes, time), np.eye(len(centre.framed.basis))
    systems = [(weight, system_of(framed, axes, time)) for weight, framed in nearby]

    def slope(moment: float) -> np.ndarray:
        still = axes.at(moment)
        return _difference(nearby, lambda framed: framed.product(moment, eye, still))

    # The level weights refine this choice of ε.
    strength = time * max(np.abs(slope(share * time)).max() for share in (0.2, 0.5, 0.9))
    scale = 1 / strength if strength else 1.0

    def matrix(moment: float) -> np.ndarray:
        generator = own.matrix(moment)
        return np.block([[generator, scale * slope(moment)], [0 * eye, generator]])

    right = np.append(sum(w * each.observable for w, each in systems), own.observable / scale)
    left = np.append(own.readout, scale * sum(w * each.readout for w, each in systems))
    levels = np.append(2 * own.levels, 2 * own.levels + 1)
    return WeightedMatrix(centre.framed, axes, time, System(matrix, right, left, levels))


def in_time(centre: WeightedMatrix, nearby: Nearby) -> WeightedMatrix:
    """The same for the last time, which only changes the state: to ``K(t) u + u'``."""
    framed, time = centre.framed, centre.time
    own, still = system_of(framed, centre.axes, time), centre.axes.at(time)
    state = _difference(nearby, lambda each: each.observable(each.frame.end, still))
    state[0] = 0.0
    state += framed.product(time, own.observable[:, None], still)[:, 0]
    return WeightedMatrix(framed, centre.axes, time, own._replace(observable=state))


def _difference(nearby: Nearby, read: Callable[[Expansion], np.ndarray]) -> np.ndarray:
    return np.sum([weight * read(framed) for weight, framed in nearby], axis=0)
