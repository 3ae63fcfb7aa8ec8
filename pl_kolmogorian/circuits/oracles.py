"""What an encoding may ask about the equation."""

from dataclasses import dataclass

import numpy as np
import pennylane as qp
import scipy.sparse
from pennylane.operation import Operator

from ..fock.kolmogorian import coupling_scales, hopping_rates
from ..fock.truncation import Truncation
from ..problem.arrays import Array, common
from ..problem.errors import ProblemError
from ..problem.sde import QuadraticSDE
from .levels import integer_levels, needs_levels
from .parities import ParityPositions, ParityValues
from .tables import DampingRotation, DampingValues, LinearValues


@dataclass(frozen=True, eq=False)
class Oracles:
    """The operations through which an encoding reaches the drift and the damping.

    Each is any PennyLane operation that decomposes to gates. Its first wires are the registers
    of the table oracle that it replaces, in that order. Further wires are its own work wires, and
    start in 0. The two drift oracles may leave junk on theirs, as in the paper.

    Attributes:
        drift_values: ``Val_c`` for the rescaled tensor ``g_ijk = c_ijk √(q λ_i / 2 λ_j λ_k)``,
            with an ``alpha``. See ``DriftValues``.
        drift_positions: ``Pos_c``, with an ``alpha``. See ``DriftPositions``.
        damping_rotation: ``Val_λ`` as a rotation, with an ``alpha``. See ``DampingRotation``.
        damping_values: ``Val_λ`` in binary, on as many bits as ``level_limit + 1`` has. See
            ``DampingValues``. It is needed only when the cutoff is no limit on particles alone.
        level_limit: the highest sum of levels that is kept. No level may pass it by more than 1.
        linear_values: for a linear drift, with ``h_ij = b_ij √(λ_i / λ_j)`` and an ``alpha``. See
            ``LinearValues``. Its two sides must leave no junk in common.
    """

    drift_values: Operator
    drift_positions: Operator
    damping_rotation: Operator
    damping_values: Operator | None = None
    level_limit: int = 0
    linear_values: Operator | None = None

    def __post_init__(self) -> None:
        for name in ("drift_values", "drift_positions", "damping_rotation"):
            op = getattr(self, name)
            if not isinstance(op, qp.operation.Operator) or not hasattr(op, "alpha"):
                raise ProblemError(f"{name} must be a PennyLane operation with an alpha.")
            qp.QueuingManager.remove(op)
        for op in (self.damping_values, self.linear_values):
            if op is not None:
                qp.QueuingManager.remove(op)

    def require_fit(self, bits: int, truncation: Truncation, linear: bool = False) -> None:
        """Raise unless these oracles serve index registers of ``bits`` qubits at this cutoff."""
        least = {
            "drift_values": 3 * bits,
            "drift_positions": 3 * bits,
            "damping_rotation": bits + 1,
        }
        if needs_levels(truncation):
            least["damping_values"] = bits + (self.level_limit + 1).bit_length()
        if linear:
            least["linear_values"] = 2 * bits + 1
        for name, count in least.items():
            op = getattr(self, name)
            if op is None or len(op.wires) < count:
                raise ProblemError(f"oracles: this problem needs {name} on {count} wires or more.")


def table_oracles(
    sde: QuadraticSDE, truncation: Truncation, drift: tuple[np.ndarray, Array] | None = None
) -> Oracles:
    """Oracles from tables. ``drift`` replaces the equation's ``indices`` and ``values``."""
    indices, values = drift or (sde.indices, sde.values)
    # An entry that joins no two kept states would only raise alpha.
    acts = np.flatnonzero(truncation.keeps(indices[:, :1]) & truncation.keeps(indices[:, 1:]))
    _, values, scales = common(values, coupling_scales(sde, indices))
    binary, limit = None, 0
    if needs_levels(truncation):
        levels, limit = integer_levels(truncation)
        binary = DampingValues(levels, bits=(limit + 1).bit_length())
    hopping = scipy.sparse.coo_array((hopping_rates(sde), sde.linear.coords), sde.linear.shape)
    return Oracles(
        ParityValues(indices[acts], (values * scales)[acts], sde.size),
        ParityPositions(indices[acts], sde.size),
        DampingRotation(np.minimum(sde.damping, truncation.fastest)),
        binary,
        limit,
        LinearValues(hopping) if hopping.nnz else None,
    )
