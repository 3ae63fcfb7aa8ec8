"""Equations from the paper, each a ``QuadraticSDE``.

Those that some parameters take outside the quantum algorithm state its ``conditions`` in words.
"""

from ._burgers_hopf import burgers_hopf
from ._euler_bardina import damped_euler, euler_bardina
from ._langevin import langevin
from ._lorenz96 import lorenz96
from ._navier_stokes import navier_stokes
from ._orszag_mclaughlin import orszag_mclaughlin
from ._three_wave_mixing import three_wave_mixing
from ._triad import triad

__all__ = [
    "burgers_hopf",
    "damped_euler",
    "euler_bardina",
    "langevin",
    "lorenz96",
    "navier_stokes",
    "orszag_mclaughlin",
    "three_wave_mixing",
    "triad",
]
