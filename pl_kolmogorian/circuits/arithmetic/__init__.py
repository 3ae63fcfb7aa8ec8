"""Oracles that compute their answers, in a number of gates polynomial in ``log N``."""

from ...models.kinds import Consecutive, WaveVectors
from .euler_bardina import EulerBardinaValues, euler_bardina_oracles
from .oracles import ArithmeticOracles, EqualDamping, SparseValues
from .ring import RingPositions, RingValues, ring_oracles
from .triads import EulerBardinaPositions
from .velocity import PointVelocity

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
