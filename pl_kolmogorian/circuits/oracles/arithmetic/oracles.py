"""What the arithmetic oracles of all models share."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from ....errors import ProblemError
from ....fock.basis import Truncation
from ....models.numbering import Numbering
from ....numerics.arrays import Array, common
from ....problem import checks
from ...gates.loading import load
from ...gates.template import Template, WiresLike, Workspace
from ..equation import Oracles


@dataclass(frozen=True, eq=False, repr=False)
class ArithmeticOracles(Oracles):
    """``Oracles`` that compute the coefficients of an equation with one damping rate.

    ``ring_oracles`` and ``euler_bardina_oracles`` return these. Make one yourself if your own
    oracles round their numbers, or do not store variable ``i`` as ``i + 1``. The rounding then
    enters the result's errors. When you pass these to ``Quantum``, make sure that their drift and
    noise are the equation's, since at large sizes only the size and the damping can be compared.

    Args:
        drift_values: the oracle of the drift's rescaled coefficients ``g_ijk``, as for ``Oracles``.
        drift_positions: the oracle of the drift's nonzero positions, as for ``Oracles``.
        damping_rotation: the oracle of the damping rate, such as ``EqualDamping``.
        damping_values: as for ``Oracles``. It is not needed with one damping rate.
        level_limit: as for ``Oracles``. It is not needed with one damping rate.
        linear_values: the oracle of a linear drift, as for ``Oracles``.
        numbering: which number stands for each variable in an index register, as a ``Consecutive``
            or a ``WaveVectors``.
        rounding: a bound on the operator norm of the error in ``G = Σ g_ijk |j,k⟩(⟨i,0| + ⟨0,i|)``,
            which splits one particle into two. With ``p`` particles, the error in the whole drift
            is at most ``p (p - 1) / 2`` times this.

    Example:
        These are the oracles of Lorenz 96 on six sites. With ``q = 2`` and ``λ = 1``, the rescaled
        coefficients are the equation's own.

        >>> import pl_kolmogorian as plk
        >>> from pl_kolmogorian.circuits import arithmetic
        >>> ring = plk.models.lorenz96(size=6, damping=1.0, noise=2.0)
        >>> numbering = arithmetic.Consecutive(6)
        >>> oracles = arithmetic.ArithmeticOracles(
        ...     arithmetic.RingValues(6, ring.stencil),
        ...     arithmetic.RingPositions(6, ring.stencil),
        ...     arithmetic.EqualDamping(numbering.bits, damping=1.0),
        ...     numbering=numbering,
        ...     rounding=0.0,
        ... )
        >>> for choice in (oracles, "table"):
        ...     print(round(plk.block_encoding(ring, cutoff=2, oracles=choice).alpha, 4))
        1.4142
        1.4142
    """

    numbering: Numbering = field(kw_only=True)
    rounding: float = field(kw_only=True)

    def __repr__(self) -> str:
        return f"ArithmeticOracles({self.numbering}, rounding={self.rounding:.2g})"

    def observable_values(self, coefficients: Mapping[int, Array]) -> "SparseValues":
        """Make the ``SparseValues`` that loads a linear observable in these oracles' numbering.

        Args:
            coefficients: the numbers of ``u = Σ b_i x_i``, as ``{i: b_i}``.
        """
        return SparseValues(self.numbering, coefficients)

    def require_fit(self, bits: int, truncation: Truncation, linear: bool = False) -> None:
        """:meta private: They must also have the equation's size and damping rate."""
        size, rate = self.numbering.size, self.damping_rotation.alpha
        rates = truncation.rates
        if rates.size != size or not np.allclose([rates.min(), rates.max()], rate, 1e-12, 0):
            raise ProblemError(
                f"oracles: these are for {size} variables with damping {rate:g}, "
                "which the equation does not have."
            )
        super().require_fit(bits, truncation, linear)


class EqualDamping(Template):
    """The oracle of the damping, for an equation in which every variable has the same rate.

    It flips the qubit ``"flag"`` unless the index register ``"i"`` holds 0, which means that it is
    empty. Its ``alpha`` is the rate. So it acts as ``circuits.DampingRotation`` does, and also as
    ``circuits.DampingValues`` does with the level 1 for every variable, but it needs no table.

    Args:
        bits: the number of qubits in the index register.
        damping: the damping rate, above 0.
        wires: a label for each of the operation's wires. By default they are ``0, 1, ...``.

    Example:
        >>> import pennylane as qp
        >>> from pl_kolmogorian.circuits import arithmetic
        >>> op = arithmetic.EqualDamping(bits=3, damping=0.5)
        >>> @qp.qnode(qp.device("kolmogorian.sparse"))
        ... def flag(value):
        ...     qp.BasisState(value, wires=op.registers["i"])
        ...     qp.apply(op)
        ...     return qp.probs(wires=op.registers["flag"])
        >>> op.alpha, [int(flag(value).argmax()) for value in (0, 1, 6)]
        (0.5, [0, 1, 1])
    """

    def __init__(self, bits: int, damping: float, wires: WiresLike = None) -> None:
        space = Workspace()
        index = space.take(checks.integer("bits", bits, least=1), "i")
        space.mark_nonzero(index, space.take(1, "flag")[0])
        self._finish(space, wires, checks.positive("damping", damping))


class SparseValues(Template):
    """The oracle that loads a linear observable ``u = Σ b_i x_i`` with few nonzero coefficients.

    With ``alpha = ‖b‖``, it prepares

        |0⟩ → Σ b_i |i⟩ / alpha

    on the register ``"i"``, as ``circuits.ObservableValues`` does. It takes at most one gate for
    each term and each qubit, however many variables there are.

    Args:
        numbering: which number stands for each variable in the register, as a ``Consecutive`` or a
            ``WaveVectors``.
        coefficients: the numbers ``b_i``, as ``{i: b_i}`` and not all 0. Gradients pass through
            them.
        wires: a label for each of the operation's wires. By default they are ``0, 1, ...``.

    Example:
        Variables 0 and 99 are stored as 1 and 100.

        >>> import pennylane as qp
        >>> from pl_kolmogorian.circuits import arithmetic
        >>> op = arithmetic.SparseValues(arithmetic.Consecutive(100), {0: 3.0, 99: -4.0})
        >>> @qp.qnode(qp.device("default.qubit", wires=op.wires))
        ... def circuit():
        ...     qp.apply(op)
        ...     return qp.state()
        >>> circuit().real[[1, 100]].round(6).tolist()
        [0.6, -0.8]
    """

    def __init__(
        self, numbering: Numbering, coefficients: Mapping[int, Array], wires: WiresLike = None
    ) -> None:
        checks.instance("coefficients", coefficients, Mapping, "{index: value}")
        numbers = [
            checks.traceable(checks.finite, f"coefficients[{i}]", b)
            for i, b in coefficients.items()
        ]
        if not any(numbers):
            raise ProblemError("coefficients must not all be zero.")
        xp, *values = common(*coefficients.values())
        space, amplitudes = Workspace(), xp.stack(values)
        keys = [numbering.value(mode) for mode in coefficients]
        load(space, space.take(numbering.bits, "i"), keys, amplitudes)
        self._finish(space, wires, xp.linalg.norm(amplitudes))


def coupling_scale(damping: float, noise: float) -> float:
    """``g / c``, when all the rates are equal."""
    return (checks.positive("noise", noise) / (2 * checks.positive("damping", damping))) ** 0.5
