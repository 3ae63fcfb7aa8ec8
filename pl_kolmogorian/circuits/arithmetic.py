"""Oracles that compute their answers, in a number of gates polynomial in ``log N``."""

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
