"""Oracles that compute their answers, in a number of gates polynomial in ``log N``."""

from ..models.numbering import Consecutive, WaveVectors
from .oracles.arithmetic.euler_bardina import EulerBardinaValues, euler_bardina_oracles
from .oracles.arithmetic.oracles import ArithmeticOracles, EqualDamping, SparseValues
from .oracles.arithmetic.ring import RingPositions, RingValues, ring_oracles
from .oracles.arithmetic.triads import EulerBardinaPositions
from .oracles.arithmetic.velocity import PointVelocity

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
