"""Six equations outside the paper's conditions, small enough to run through ``slots`` as gates."""

from typing import NamedTuple

import numpy as np

import pl_kolmogorian as plk
from pl_kolmogorian.problem.problem import start_covariance

M = plk.models


class Case(NamedTuple):
    problem: plk.Problem
    frame: str
    particles: int
    tolerance: float

    @property
    def method(self):
        return plk.Quantum(
            particles=self.particles,
            tolerance=self.tolerance,
            encoding="slots",
            device="kolmogorian.sparse",
        )

    @property
    def without_nonlinearity(self):
        """The value with no term above the first degree. The closure is then exact."""
        problem, size = self.problem, self.problem.sde.size
        drift = problem.sde.coefficients.drift
        drift = drift.only(drift.degrees < 2)
        constant, *columns = drift(np.vstack([np.zeros(size), np.eye(size)]), np.ones(1))
        linear = (np.array(columns) - constant).T
        sde = plk.SDE.from_arrays(constant=constant, linear=linear, noise=problem.sde.noise)
        start = problem.initial, problem.time, start_covariance(problem)
        return plk.solve(plk.Problem(sde, problem.observable, *start), plk.Fock(2)).value


_FORCED = M.euler_bardina(1.5, damping=1, noise=0.1, forcing=0.3, forcing_wavenumber=1)
CASES = {
    "undamped triad": Case(
        plk.Problem(M.triad(damping=0, noise=0.2), "z", [0.3, 0.3, 0], 1.0, 0.2),
        "expanding",
        3,
        1e-3,
    ),
    "forced Lorenz 96": Case(
        plk.Problem(M.lorenz96(4, forcing=8, noise=1), "x0", [1, 0, -1, 0.5], 0.2, 2.0),
        "moving",
        3,
        1e-3,
    ),
    "double well": Case(
        plk.Problem(M.polynomial_langevin(temperature=0.25), "x^2", [0.5], 0.6, 0.1),
        "moving",
        3,
        5e-4,
    ),
    "forced 2D flow": Case(plk.Problem(_FORCED, "x1", {2: 0.25}, 0.7), "steady", 3, 1e-3),
    "four-wave mixing": Case(
        plk.Problem(
            M.four_wave_mixing(2, coupling=0.5, hopping=0.5, noise=0.4),
            "im0",
            {"re0": 0.5},
            0.5,
            0.2,
        ),
        "steady",
        3,
        1e-3,
    ),
    "3D flow": Case(
        plk.Problem(
            M.thermal_navier_stokes(1.5, temperature=0.02), "x6", {0: 0.12, 3: 0.12}, 0.15, 0.02
        ),
        "steady",
        3,
        5e-4,
    ),
}
