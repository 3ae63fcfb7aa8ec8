"""Named equations. The paper's are each a ``QuadraticSDE``, and the rest an ``SDE``.

Those that some parameters take outside the steady frame state its ``conditions`` in words.
"""

from .flows import damped_euler, euler_bardina, navier_stokes
from .potentials import langevin, phi4, polynomial_langevin
from .rings import burgers_hopf, lorenz96, orszag_mclaughlin
from .thermal import thermal_navier_stokes
from .waves import four_wave_mixing, three_wave_mixing, triad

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
