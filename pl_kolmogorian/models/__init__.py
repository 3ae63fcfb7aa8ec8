"""Named equations. The paper's are each a ``QuadraticSDE``, and the rest an ``SDE``.

Those that some parameters take outside the steady frame state its ``conditions`` in words.
"""

from ._burgers_hopf import burgers_hopf
from ._euler_bardina import damped_euler, euler_bardina
from ._four_wave_mixing import four_wave_mixing
from ._langevin import langevin
from ._lorenz96 import lorenz96
from ._navier_stokes import navier_stokes
from ._orszag_mclaughlin import orszag_mclaughlin
from ._potentials import phi4, polynomial_langevin
from ._thermal_flow import thermal_navier_stokes
from ._three_wave_mixing import three_wave_mixing
from ._triad import triad

__all__ = [
    "burgers_hopf",
    "damped_euler",
    "euler_bardina",
    "four_wave_mixing",
    "langevin",
    "lorenz96",
    "navier_stokes",
    "orszag_mclaughlin",
    "phi4",
    "polynomial_langevin",
    "thermal_navier_stokes",
    "three_wave_mixing",
    "triad",
]
