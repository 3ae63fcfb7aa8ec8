"""Oracles that compute an equation's coefficients by arithmetic, and hold no table of them.

For ``N`` variables, their gates grow only as a power of ``log N``. They exist for equations on a
ring and for two-dimensional flows. ``Quantum(oracles="arithmetic")`` makes them for you, and this
module lets you make them or look at them yourself. They use many wires but few amplitudes, so run
them on the device ``kolmogorian.sparse``.
"""

from ..models.numbering import Consecutive, WaveVectors
from .oracles.arithmetic.flow import (
    EulerBardinaPositions,
    EulerBardinaValues,
    PointVelocity,
    euler_bardina_oracles,
)
from .oracles.arithmetic.oracles import ArithmeticOracles, EqualDamping, SparseValues
from .oracles.arithmetic.ring import RingPositions, RingValues, ring_oracles

__all__ = [
    "ArithmeticOracles",
    "Consecutive",
    "EqualDamping",
    "EulerBardinaPositions",
    "EulerBardinaValues",
    "PointVelocity",
    "RingPositions",
    "RingValues",
    "SparseValues",
    "WaveVectors",
    "euler_bardina_oracles",
    "ring_oracles",
]
