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
    """Make the oracles of a quadratic equation that looks the same from every site of a ring.

    They add offsets to an index, and hold no table. So they take ``O(log N)`` gates for each term
    of the stencil, and they round nothing. The models ``lorenz96``, ``orszag_mclaughlin`` and
    ``burgers_hopf`` each have such a ``stencil``.

    Args:
        size: the number of sites ``N``.
        stencil: the drift, as ``{(a, b): c}``. Each entry adds ``c x_{i+a} x_{i+b}`` to the drift
            of every ``x_i``, with indices taken modulo ``N``.
        damping: the damping rate ``λ``, which is the same for every site.
        noise: the noise rate ``q``, which is the variance that each variable gains per unit time.

    Returns:
        An ``ArithmeticOracles``, to pass as ``Quantum(oracles=...)``.

    Example:
        Lorenz 96 on a trillion sites takes 40 qubits for an index, and has the same normalisation
        as on ten sites.

        >>> from pl_kolmogorian.circuits import arithmetic
        >>> for size in (10, 10**12):
        ...     oracles = arithmetic.ring_oracles(size, {(1, -1): 1, (-2, -1): -1})
        ...     print(oracles.numbering.bits, round(oracles.drift_values.alpha, 4))
        4 0.7071
        40 0.7071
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
    """The oracle that computes the coefficients of a quadratic drift on a ring.

    It takes a site ``i`` to the pairs of sites that drive it, as ``circuits.DriftValues`` does:

        |i, 0, 0⟩ → scale Σ_jk c_ijk |i, j, k⟩ / alpha.

    Each term of the stencil is shared equally between ``c_ijk`` and ``c_ikj``, and ``alpha`` is the
    norm of the sum. The three index registers are ``"i"``, ``"j"`` and ``"k"``. An index register
    holds ``i + 1`` for variable ``i``, and 0 when it is empty.

    Args:
        size: the number of sites ``N``.
        stencil: the drift, as ``{(a, b): c}``. Each entry adds ``c x_{i+a} x_{i+b}`` to the drift
            of every ``x_i``, with indices taken modulo ``N``.
        scale: a positive factor on the coefficients. For use in ``Oracles`` it is ``√(q / 2λ)``,
            for the noise rate ``q`` and the damping rate ``λ``.
        wires: a label for each of the operation's wires. By default they are ``0, 1, ...``.

    Example:
        With the drift ``x_{i+1} x_{i-1}`` on six sites, site 0 is driven by sites 1 and 5, which
        are stored as 2 and 6.

        >>> import numpy as np
        >>> import pennylane as qp
        >>> from pl_kolmogorian.circuits import arithmetic
        >>> op = arithmetic.RingValues(size=6, stencil={(1, -1): 1.0})
        >>> @qp.qnode(qp.device("kolmogorian.sparse"))
        ... def circuit():
        ...     qp.BasisState(1, wires=op.registers["i"])
        ...     qp.apply(op)
        ...     return qp.probs(wires=op.registers["j"] + op.registers["k"])
        >>> np.argwhere(circuit().reshape(8, 8) > 1e-9).tolist()
        [[2, 6], [6, 2]]
    """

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
    """The oracle that computes which sites of a ring a product ``x_j x_k`` drives.

    It sums over the ``i`` for which ``c_ijk`` is not 0, as ``circuits.DriftPositions`` does:

        |0, j, k⟩ → Σ_i |i, j, k⟩ / alpha.

    ``alpha`` is the square root of the most sites that one pair drives. The three index registers
    are ``"i"``, ``"j"`` and ``"k"``. An index register holds ``i + 1`` for variable ``i``, and 0
    when it is empty.

    Args:
        size: the number of sites ``N``.
        stencil: the drift, as ``{(a, b): c}``. Each entry adds ``c x_{i+a} x_{i+b}`` to the drift
            of every ``x_i``, with indices taken modulo ``N``.
        wires: a label for each of the operation's wires. By default they are ``0, 1, ...``.

    Example:
        With the drift ``x_{i+1} x_{i-1}``, a pair drives the site between them.

        >>> import pennylane as qp
        >>> from pl_kolmogorian.circuits import arithmetic
        >>> op = arithmetic.RingPositions(size=6, stencil={(1, -1): 1.0})
        >>> @qp.qnode(qp.device("kolmogorian.sparse"))
        ... def circuit():
        ...     qp.BasisState(3, wires=op.registers["j"])
        ...     qp.BasisState(5, wires=op.registers["k"])
        ...     qp.apply(op)
        ...     return qp.probs(wires=op.registers["i"])
        >>> int(circuit().argmax())
        4
    """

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
