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
    """Oracles that compute their answers, for a model whose modes all have one damping rate.

    Attributes:
        numbering: what an index register holds: ``bits``, ``value(mode)`` and ``mode(value)``.
        rounding: a bound on the operator norm of the error in
            ``G = Σ g_ijk |j,k⟩(⟨i,0| + ⟨0,i|)``. On ``p`` slots, the error in ``C`` is at most
            ``p (p - 1) / 2`` times this.
    """

    numbering: Numbering = field(kw_only=True)
    rounding: float = field(kw_only=True)

    def __repr__(self) -> str:
        return f"ArithmeticOracles({self.numbering}, rounding={self.rounding:.2g})"

    def observable_values(self, coefficients: Mapping[int, Array]) -> "SparseValues":
        """``Val_u`` for ``u = Σ b_i x_i``, given as ``{i: b_i}``."""
        return SparseValues(self.numbering, coefficients)

    def require_fit(self, bits: int, truncation: Truncation, linear: bool = False) -> None:
        size, rate = self.numbering.size, self.damping_rotation.alpha
        rates = truncation.rates
        if rates.size != size or not np.allclose([rates.min(), rates.max()], rate, 1e-12, 0):
            raise ProblemError(
                f"oracles: these are for {size} variables with damping {rate:g}, "
                "which the equation does not have."
            )
        super().require_fit(bits, truncation, linear)


class EqualDamping(Template):
    """``Val_λ`` for one rate: ``|i, f⟩ → |i, f ⊕ 1⟩`` unless ``i`` is blank. ``α`` is the rate.

    It is both the rotation and the binary form, in which every mode has level 1. The registers
    are ``"i"`` and ``"flag"``.
    """

    def __init__(self, bits: int, damping: float, wires: WiresLike = None) -> None:
        space = Workspace()
        index = space.take(checks.integer("bits", bits, least=1), "i")
        space.mark_nonzero(index, space.take(1, "flag")[0])
        self._finish(space, wires, checks.positive("damping", damping))


class SparseValues(Template):
    """``Val_u``: ``|0⟩ → Σ b_i |i⟩ / α``, with ``α = ‖b‖`` and no junk. The register is ``"i"``.

    It takes at most one gate for each term and bit.

    Args:
        numbering: what the register holds for each mode.
        coefficients: ``{i: b_i}``, not all zero. The values may be traced.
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
