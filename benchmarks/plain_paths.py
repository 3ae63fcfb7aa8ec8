"""Plain paths against diffrax and a JAX ``scan``, at the same scheme and step, on every core.

Our time is a whole ``solve``, with the coarse paths that estimate the step's error. A peer has the
fastest of its layouts and batch sizes. diffrax has no splitting scheme. Arguments choose cases
by name.
"""

import functools
import importlib.util
import sys
import time
import tracemalloc
from pathlib import Path

import numpy as np

import pl_kolmogorian as plk

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests.equations import EQUATIONS, problem_of

SCHEMES = {"euler-maruyama": "euler", "splitting": "splitting"}


def lorenz63():
    from _peers import Equation

    equation = Equation(EQUATIONS["lorenz63-additive"])
    return problem_of("lorenz63-additive"), 100, 2**17, [(equation, 1024), (equation, 4096)]


def lorenz96():
    import jax.numpy as jnp
    from _peers import Field

    def drift(x):
        return (jnp.roll(x, -1, 0) - jnp.roll(x, 2, 0)) * jnp.roll(x, 1, 0) - x + 8

    sde = plk.models.lorenz96(40, noise=0.01, forcing=8)
    problem = plk.Problem(sde, plk.Monomial({0: 1}), {0: 1.0}, 0.5, initial_variance=0)
    return problem, 100, 2**14, [(Field(problem, drift), paths) for paths in (64, 256)]


def flow():
    import jax.numpy as jnp
    from _peers import Field

    sde = plk.models.euler_bardina()
    (p, q), (a, b), side = sde.wave_vectors.T, sde.directions.T, 40  # Over 3 Λ, so no aliasing.
    filtered = np.sqrt(2) / (1 + sde.alpha * (p**2 + q**2) ** (sde.beta / 2))

    def by_fft(x):
        """The velocity is one complex field, and its square holds all the stress that acts."""
        waves = x.T * (filtered * (a + 1j * b) / 2j)
        grid = jnp.zeros((*waves.shape[:-1], side, side), complex)
        grid = grid.at[..., p, q].set(waves).at[..., -p, -q].set(-waves)
        stress = jnp.fft.fft2(jnp.fft.ifft2(grid, norm="forward") ** 2, norm="forward")[..., p, q]
        force = np.pi * filtered * ((a * p - b * q) * stress.real + (a * q + b * p) * stress.imag)
        return (force - sde.damping * x.T).T

    i, j, k = sde.indices[is_kept := sde.indices[:, 1] <= sde.indices[:, 2]].T
    values = sde.values[is_kept] * (1 + (j < k))

    def by_terms(x):
        products = (values * (x[j] * x[k]).T).T
        return jnp.zeros_like(x).at[i].add(products) - sde.damping[0] * x

    start = np.random.default_rng(0).normal(size=sde.size)
    start *= np.sqrt(28) / np.linalg.norm(start)
    problem = plk.Problem(sde, plk.Monomial({0: 1}), start, 20 * 1.6e-5, initial_variance=0)
    return problem, 20, 2**12, [(Field(problem, drift), 32) for drift in (by_fft, by_terms)]


CASES = {"lorenz63": lorenz63, "lorenz96": lorenz96, "flow": flow}


def seconds(problem, method, runs=3):
    found = []
    for _ in range(runs):
        start = time.perf_counter()
        plk.solve(problem, method)
        found.append(time.perf_counter() - start)
    return min(found)


def compare(name):
    import _peers
    import diffrax

    problem, steps, samples, layouts = CASES[name]()
    for scheme, step in SCHEMES.items():
        costs = {}
        for equation, paths in layouts:
            solvers = [_peers.Scan(equation, getattr(_peers, step))]
            solvers += [_peers.Diffrax(equation, diffrax.Euler())] * (step == "euler")
            for solver in solvers:
                mean = functools.partial(solver.mean, paths=paths, steps=steps)
                cost = _peers.timed(mean, paths)[0] / steps
                costs[solver.name] = min(cost, costs.get(solver.name, np.inf))
        method = plk.MonteCarlo(samples, 0, scheme=scheme, step=problem.time / steps)
        ours = seconds(problem, method) / samples / steps
        cells = (
            f"{1e9 * costs[peer]:.0f}" if peer in costs else "" for peer in ("scan", "diffrax")
        )
        peers, ratio = "".join(cell.rjust(9) for cell in cells), min(costs.values()) / ours
        print(f"{name:<9} {scheme:<15}{1e9 * ours:8.1f}{peers}{ratio:7.1f}", flush=True)


def scaling():
    problem = problem_of("kramers")
    for control in (None, plk.Fock(particles=3)):
        figures = []
        for samples in (400_000, 4_000_000):
            method = plk.MonteCarlo(samples, 0, step=0.1, workers=1, control=control)
            taken = seconds(problem, method)
            tracemalloc.start()
            plk.solve(problem, method)
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            figures.append((taken, peak))
        longer, larger = np.divide(figures[1], figures[0])
        print(
            f"Ten times the paths, {control=}: {longer:.1f} times the time, {larger:.2f} the memory"
        )


if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(CASES):
        sys.exit(f"No case is called {min(unknown)}. Choose from {', '.join(CASES)}.")
    if importlib.util.find_spec("diffrax") is None:
        sys.exit("diffrax is missing. Install it with: pip install diffrax")
    print(f"{'ns for a step of a path':<25}    ours     scan  diffrax  ratio (target 3)")
    for each in sys.argv[1:] or CASES:
        compare(each)
    if not sys.argv[1:]:
        scaling()
