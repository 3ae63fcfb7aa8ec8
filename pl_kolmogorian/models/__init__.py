"""Equations from the paper, each a ``QuadraticSDE``."""

from ._euler_bardina import euler_bardina
from ._triad import triad

__all__ = ["euler_bardina", "triad"]
