"""Well-known equations, ready to put in a ``Problem``.

``four_wave_mixing``, ``phi4``, ``polynomial_langevin`` and ``thermal_navier_stokes`` return an
``SDE``. The others return a ``QuadraticSDE``, whose drift is divergence-free at the default
arguments. Other arguments can break that condition, and such a model is then solved in another
frame than the steady one.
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
