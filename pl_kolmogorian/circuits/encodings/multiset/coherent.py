"""The readout state on sorted registers, one particle at a time, with no list of its amplitudes."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from ...gates.builder import Builder, Register, equals
from ...gates.gate import Controls
from ...gates.loading import turn_towards


def fill_sorted(builder: Builder, slots: Sequence[Register], y: Mapping[int, float]) -> float:
    """``|0⟩ → Σ_m Π y_i^m_i / √m_i! |m⟩``, normalised, over 1 to ``p`` particles. Returns the norm.

    Each mode in turn offers a particle to each register. The first blank one takes it, with an
    amplitude that depends only on its place and on how many of that mode come before it. That is
    about ``p² / 2`` rotations for each mode.

    Args:
        y: by what a register holds for the mode. None may be 0.
    """
    values = sorted(y)
    squares = np.array([y[value] ** 2 for value in values])
    later = np.append(np.cumsum(squares[::-1])[::-1], 0.0)
    for value, square, rest in zip(values, squares, later[1:], strict=True):
        for place, slot in enumerate(slots):
            angles = _angles(square, rest, len(slots), place) * math.copysign(1, y[value])
            # Turns in one plane add up, so each condition needs only to correct the last.
            turns: list[tuple[float, Controls]] = [(angles[0], ())]
            if place:
                turns.append((-angles[0], equals(slots[place - 1], 0)))
            for run, step in enumerate(np.diff(angles), start=1):
                ends = sorted({place - run, place - 1})
                turns.append((step, sum((equals(slots[end], value) for end in ends), ())))
            for angle, controls in turns:
                turn_towards(builder, angle, equals(slot, 0), equals(slot, value), controls)
    return math.sqrt(_series(later[0], len(slots))[1:].sum())


def _angles(square: float, rest: float, count: int, place: int) -> np.ndarray:
    """The turn at register ``place``, after each number of particles of the same mode.

    ``square`` is this mode's ``y²``, and ``rest`` is the sum of those that follow.
    """
    room = count - place
    others = _series(rest, room)
    # The vacuum is left out, so the first register must be filled by some mode.
    declined, completions = others[not place :].sum(), np.cumsum(others)[:room][::-1]
    more = np.arange(place + 1)[:, None] + np.arange(1, room + 1)
    taken = np.cumprod(square / more, axis=1) @ completions
    return 2 * np.arctan2(np.sqrt(taken), math.sqrt(declined))


def _series(x: float, most: int) -> np.ndarray:
    """``x^n / n!`` for ``n`` up to ``most``."""
    return np.cumprod([1.0, *(x / np.arange(1, most + 1))])
