"""What an encoding may ask about the equation, and an equation that only its oracles know.

Whole numbers, the levels, stand for the damping rates, so that a circuit tests the cutoff exactly.
"""

from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np
import pennylane as qp
import scipy.sparse
from numpy.typing import ArrayLike
from pennylane.operation import Operator
from scipy.optimize import linprog

from ...errors import ProblemError, TooLargeError
from ...fock.basis import Basis, Truncation
from ...fock.kolmogorian import coupling_scales, hopping_rates
from ...numerics.arrays import Array, common
from ...problem import checks
from ...problem.sde import LazySDE, QuadraticSDE, checked_rates
from .tables import DampingRotation, DampingValues, LinearValues, ParityPositions, ParityValues


def needs_levels(truncation: Truncation) -> bool:
    """Whether the index registers can hold states past the cutoff, which must be told apart."""
    return truncation.cuts_levels or 0 < truncation.mode_count < truncation.rates.size


def integer_levels(truncation: Truncation) -> tuple[np.ndarray, int]:
    """``levels, limit``: a state of up to ``particles`` is kept just if ``levels @ m <= limit``.

    The levels need not be proportional to the rates, only sort the states the same way. A linear
    programme finds small ones, so that rates which nearly tie cost no more bits than others.
    """
    rates, kind_of = np.unique(truncation.rates[truncation.modes], return_inverse=True)
    inside, outside = _border(rates, truncation)
    # The unknowns are the levels, then the limit.
    rows = np.block([[inside, -np.ones((len(inside), 1))], [-outside, np.ones((len(outside), 1))]])
    bounds = np.concatenate([np.zeros(len(inside)), -np.ones(len(outside))])
    real = linprog(np.eye(len(rates) + 1)[-1], A_ub=rows, b_ub=bounds).x[:-1]
    # Rounding moves a sum by at most particles / 2, so the last scale always works.
    for scale in range(1, truncation.particles + 3):
        whole = np.rint(scale * real).astype(int)
        limit = int((inside @ whole).max())
        if np.all(outside @ whole > limit):
            levels = np.full(len(truncation.rates), limit + 1)
            levels[truncation.modes] = whole[kind_of]
            return levels, limit
    raise ArithmeticError("No whole levels separate the states at this cutoff.")


def distinct_levels(truncation: Truncation) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """``levels, codes, meanings``: ``levels @ m = codes[n]`` means the level ``meanings[n]``."""
    rates, kind_of = np.unique(truncation.rates[truncation.modes], return_inverse=True)
    inside = _border(rates, truncation)[0][1:]
    real = inside @ rates
    for scale in (*range(1, 256), *(2**bits for bits in range(8, 50))):
        whole = np.rint(scale * rates / truncation.lowest).astype(int)
        codes, first, code_of = np.unique(inside @ whole, return_index=True, return_inverse=True)
        if np.allclose(real[first][code_of], real, rtol=1e-10, atol=0):
            break
    levels = np.zeros(len(truncation.rates), dtype=int)
    levels[truncation.modes] = whole[kind_of]
    return levels, codes, real[first]


def _border(rates: np.ndarray, truncation: Truncation) -> tuple[np.ndarray, np.ndarray]:
    """Occupations of the distinct rates: the kept states, and those one particle beyond."""
    basis = Basis(truncation.for_rates(rates))
    inside = basis.occupations(len(basis))
    states, added = np.nonzero(basis.raised < 0)
    truncation.require_memory(len(states) + len(inside), 64 * len(rates))
    return inside, np.unique(inside[states] + np.eye(len(rates), dtype=int)[added], axis=0)


@dataclass(frozen=True, eq=False)
class Oracles:
    """The operations through which a circuit reads the coefficients of a quadratic equation.

    An oracle is a small circuit that returns some of the equation's numbers when it is given a
    variable's index. ``Quantum`` makes its own. Pass an ``Oracles`` as ``Quantum(oracles=...)`` if
    you have cheaper circuits for your equation.

    Each oracle may be any PennyLane operation that decomposes to gates. Its first wires are the
    registers of the table oracle that it replaces, in the same order. Any further wires start in 0.
    The two drift oracles need not return theirs to 0, since only the part of the output in which
    they are 0 is used. Each oracle is simulated on a few inputs, and is refused if it disagrees
    with the equation.

    Args:
        drift_values: acts as ``DriftValues`` does, and has an ``alpha``. It loads the rescaled
            coefficients ``g_ijk = c_ijk √(q λ_i / (2 λ_j λ_k))``, where ``c``, ``λ`` and ``q`` are
            those of the ``QuadraticSDE``.
        drift_positions: acts as ``DriftPositions`` does, and has an ``alpha``.
        damping_rotation: acts as ``DampingRotation`` does, and has an ``alpha``.
        damping_values: acts as ``DampingValues`` does, on as many bits as ``level_limit + 1`` has.
            It is needed only if the rates differ and you give a ``cutoff`` and not ``particles``.
        level_limit: the highest sum of the levels from ``damping_values`` that lies within the
            cutoff. No single level may exceed it by more than 1.
        linear_values: acts as ``LinearValues`` does for ``h_ij = b_ij √(λ_i / λ_j)``, and has an
            ``alpha``. It is needed only for a linear drift ``b``. Its outputs for a row and for a
            column must overlap only in the entries of ``h``.

    Raises:
        ProblemError: one of the first three is not an operation with an ``alpha``.

    Example:
        These oracles for the triad give the same value as ``Fock(cutoff=2)``, which is -0.0818.

        >>> import pl_kolmogorian as plk
        >>> from pl_kolmogorian import circuits
        >>> triad = plk.models.triad(damping=1.0, noise=1.0)
        >>> oracles = circuits.Oracles(
        ...     drift_values=circuits.DriftValues(triad.indices, triad.values * 0.5**0.5, size=3),
        ...     drift_positions=circuits.DriftPositions(triad.indices, size=3),
        ...     damping_rotation=circuits.DampingRotation(triad.damping),
        ... )
        >>> problem = plk.Problem(triad, "z", initial=[0.5, 0.5, 0], time=1.0)
        >>> round(plk.solve(problem, plk.Quantum(cutoff=2, oracles=oracles)).value, 3)
        -0.082

    References:
        Bravyi, Byrne, Zayats and Zhuk, arXiv:2606.08349, section "Input data access model".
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

    @property
    def drift_alpha(self) -> float:
        """:meta private: That of both drift oracles together, which bounds the norm of ``g``."""
        return float(self.drift_values.alpha * self.drift_positions.alpha)

    def require_fit(self, bits: int, truncation: Truncation, linear: bool = False) -> None:
        """Raise ``ProblemError`` if an oracle that a circuit needs is missing or has too few wires.

        The circuits call this for you.

        Args:
            bits: the number of qubits in an index register.
            truncation: the ``truncation`` of a ``Slots`` or a ``Multiset``, which holds the cutoff.
            linear: whether the equation has a linear drift.
        """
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


class OracleSDE(LazySDE):
    """A quadratic equation of any size, whose drift is known only to your own ``Oracles``.

    It stands for a ``QuadraticSDE`` whose coefficients are too many to list. It holds only the
    size, the damping and the noise, so no classical method can solve it. Nothing can check that the
    drift in your oracles is divergence-free, and you must make sure of that yourself.

    Args:
        size: the number of variables ``N``.
        damping: the damping rate ``λ``, above 0, as one number or as one for each variable.
        noise: the noise rate ``q``, which is the variance that each variable gains per unit time.

    Example:
        Count the queries for a trillion variables. The oracles of a ring stand in for your own.

        >>> import pl_kolmogorian as plk
        >>> from pl_kolmogorian import circuits
        >>> from pl_kolmogorian.circuits import arithmetic
        >>> oracles = arithmetic.ring_oracles(10**12, {(1, -1): 1, (-2, -1): -1})
        >>> sde = circuits.OracleSDE(size=10**12, damping=1.0, noise=1.0)
        >>> problem = plk.Problem(sde, plk.Monomial({0: 1}), initial={1: 0.6}, time=1.0)
        >>> plk.resources(problem, plk.Quantum(particles=3, oracles=oracles)).queries
        14
    """

    def __init__(self, size: int, damping: ArrayLike = 1.0, noise: float = 1.0) -> None:
        self._size = checks.integer("size", size, least=1)
        checks.positive_array("damping", damping)
        super().__init__(checked_rates(damping, self._size), checks.positive("noise", noise))

    @property
    def is_large(self) -> bool:
        """:meta private:"""
        return True

    def require_tensor(self) -> NoReturn:
        """:meta private:"""
        raise TooLargeError(
            "An OracleSDE holds no tensor. Use Quantum with your own oracles, in the slots or "
            "multiset encoding, or give the coefficients to a QuadraticSDE."
        )

    _tensor = require_tensor

    @property
    def stand_in(self) -> Any:
        """:meta private: It is taken on trust."""
        return QuadraticSDE({}, self.rates.min(), self.noise, size=1)
