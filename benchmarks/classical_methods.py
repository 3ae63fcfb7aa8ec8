"""How the work of QDrift and ActiveModes grows with N, beside methods that keep every mode."""

import warnings

import numpy as np
import scipy.integrate
from _timing import best

import pl_kolmogorian as plk
from pl_kolmogorian.methods.active_modes import ActiveModes
from pl_kolmogorian.methods.qdrift import rotations, sampled_means


def integrated(problem):
    sde = problem.sde
    path = scipy.integrate.solve_ivp(
        lambda _, x: sde.drift(x) - sde.damping * x, (0, problem.time), problem.initial, rtol=1e-6
    )
    return float(problem.observable(path.y[:, -1]))


def qdrift():
    print("QDrift on Euler–Bardina (alpha = 1, beta = 3), 200 samples, against SciPy's RK45")
    print(
        f"{'N':>5} {'Γt':>6} {'steps':>6} {'table s':>8} {'paths s':>8} {'RK45 s':>8} "
        f"{'paths/RK45':>10} {'error':>8} {'sampling':>8}"
    )
    for max_wavenumber in (4, 8, 16, 24):
        flow = plk.models.euler_bardina(max_wavenumber, alpha=1, beta=3, damping=0.1, noise=1e-12)
        problem = plk.Problem(flow, plk.Monomial({1: 1}), {0: 1.0, 2: 1.0}, time=5.0)
        table, terms = best(rotations, flow, runs=1)
        turn = terms.sizes(problem).sum() * problem.time
        steps, rng = round(200 * turn**2), np.random.default_rng(0)
        paths, (mean, sampling) = best(sampled_means, problem, terms, steps, 200, rng)
        peer, exact = best(integrated, problem, runs=2)
        print(
            f"{flow.size:5} {turn:6.2f} {steps:6} {table:8.3f} {paths:8.3f} {peer:8.3f} "
            f"{paths / peer:10.1f} {abs(mean[0] - exact):8.1e} {sampling[0]:8.1e}"
        )


def active_modes():
    print("ActiveModes(5) on Navier–Stokes, 2,000 paths, against MonteCarlo on every mode")
    print(
        f"{'N':>5} {'active s':>8} {'every s':>8} {'speed-up':>8} {'gap':>8} {'sampling':>8} bound"
    )
    paths = plk.MonteCarlo(2000, seed=0)
    for max_wavenumber in (3, 6, 8):
        flow = plk.models.navier_stokes(max_wavenumber, noise=0.01)
        problem = plk.Problem(flow, plk.Monomial({0: 1}), {0: 0.1, 1: 0.05, 2: 0.05}, time=0.5)
        ours, few = best(plk.solve, problem, ActiveModes(5, paths))
        peer, every = best(plk.solve, problem, paths, runs=1)
        bound = few.errors["truncation"]
        print(
            f"{flow.size:5} {ours:8.3f} {peer:8.3f} {peer / ours:8.1f} "
            f"{abs(few.value - every.value):8.1e} {few.errors['sampling']:8.1e} "
            + ("unknown" if bound is None else f"{bound:.1e}")
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore", plk.TruncationWarning)
    qdrift()
    active_modes()
