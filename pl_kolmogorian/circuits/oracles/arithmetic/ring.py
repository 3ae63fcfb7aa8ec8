"""Oracles for a ring with ``x_i' += c x_{i+a} x_{i+b}`` for each ``(a, b): c`` of a stencil.

A register holds ``i + 1``. On the modes and the blank these act just as the tables do, with no
junk and no rounding.
"""

import math
from collections import defaultdict
from collections.abc import Mapping
from numbers import Integral

import numpy as np

from ....errors import ProblemError
from ....models.numbering import Consecutive
from ....problem import checks
from ...gates.builder import Register, equals
from ...gates.loading import load
from ...gates.template import Template, WiresLike, Workspace, shared
from .integers import RingAdd
from .oracles import ArithmeticOracles, EqualDamping, coupling_scale

Stencil = Mapping[tuple[int, int], float]


def ring_oracles(
    size: int, stencil: Stencil, damping: float = 1.0, noise: float = 1.0
) -> ArithmeticOracles:
    """Oracles of ``O(log size)`` gates for each term of ``stencil``. Their ``rounding`` is 0.

    Args:
        size: ``N``.
        stencil: ``{(a, b): c}``, for ``x_i' += c x_{i+a} x_{i+b}`` with indices modulo ``N``.
        damping: ``λ``, the same for every variable.
        noise: ``q``.

    >>> lorenz = ring_oracles(10**12, {(1, -1): 1, (-2, -1): -1})
    >>> lorenz.numbering.bits, round(lorenz.drift_values.alpha, 4)
    (40, 0.7071)
    """
    numbering, scale = Consecutive(size), coupling_scale(damping, noise)
    return ArithmeticOracles(
        RingValues(size, stencil, scale),
        RingPositions(size, stencil),
        EqualDamping(numbering.bits, damping),
        numbering=numbering,
        rounding=0.0,
    )


class RingValues(Template):
    """``Val_c`` for ``scale`` times the ring's tensor. See ``DriftValues``."""

    def __init__(
        self, size: int, stencil: Stencil, scale: float = 1.0, wires: WiresLike = None
    ) -> None:
        space, (i, j, k), terms, adder = _start(size, stencil)
        values = checks.positive("scale", scale) * np.array(list(terms.values()))
        full = space.work(1)
        space.mark_nonzero(i, full[0])
        with space.undoing(0):
            load(space, j + k, [a << len(k) | b for a, b in terms], values, full, [1] * len(terms))
            for offset in (j, k) if terms else ():
                space.apply(adder, i, offset)
        self._finish(space, wires, np.linalg.norm(values))


class RingPositions(Template):
    """``Pos_c`` for the ring. See ``DriftPositions``."""

    def __init__(self, size: int, stencil: Stencil, wires: WiresLike = None) -> None:
        space, (i, j, k), terms, adder = _start(size, stencil)
        found, matches, origin = space.work(1), space.work(1), space.work(len(j))
        by_gap = defaultdict(list)
        for a, b in terms:
            by_gap[(b - a) % int(size)].append(1 << len(i) | -a % int(size))
        channels = max(map(len, by_gap.values()), default=0)
        # Now k holds its distance from j, which says where i can be.
        space.apply(adder, j, k, inverse=True)
        with space.undoing(0):
            for gap, keys in by_gap.items():
                amplitudes = np.sqrt([1] * len(keys) + [channels - len(keys)])
                space.x(matches[0], equals(k, gap))
                load(space, found + i, [*keys, 0], amplitudes, matches, [1] * len(amplitudes))
                space.x(matches[0], equals(k, gap))
            start = len(space.steps)
            space.copy(j, origin, ((found[0], 1),))
            with space.undoing(start):
                space.apply(adder, origin, i)
            space.mark_nonzero(i, found[0])
        self._finish(space, wires, math.sqrt(channels))


def _start(size: int, stencil: Stencil) -> tuple[Workspace, list[Register], Stencil, Template]:
    """A builder with i, j and k; the terms, symmetrised and modulo ``size``; and their adder."""
    size = checks.integer("size", size, least=1)
    checks.instance("stencil", stencil, Mapping, "{(a, b): c}")
    terms: dict[tuple[int, int], float] = defaultdict(float)
    for key, value in stencil.items():
        if not (
            isinstance(key, tuple) and len(key) == 2 and all(isinstance(n, Integral) for n in key)
        ):
            raise ProblemError(f"stencil: each key must be two whole offsets (a, b), not {key!r}.")
        a, b = (int(offset) % size for offset in key)
        half = checks.finite(f"stencil[{key}]", value) / 2
        terms[a, b] += half
        terms[b, a] += half
    space = Workspace()
    registers = [space.take(size.bit_length(), role) for role in "ijk"]
    return space, registers, {key: c for key, c in terms.items() if c}, shared(RingAdd, size)
