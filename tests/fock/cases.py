"""Random problems with every feature that the bound must survive, and their converged values."""

import numpy as np
from scipy.sparse import diags_array
from scipy.sparse.linalg import expm_multiply

import pl_kolmogorian as plk
from pl_kolmogorian.fock.basis import Basis, Truncation
from pl_kolmogorian.fock.kolmogorian import drift_matrix
from pl_kolmogorian.fock.states import HermiteSeries, readout_factors
from tests.systems import random_sde


def with_linear(sde, rng, scale=1.0):
    """``sde`` with a random divergence-free linear drift beside its quadratic one."""
    skew = rng.normal(size=(sde.size, sde.size))
    entries = dict(zip(map(tuple, sde.indices.tolist()), scale * sde.values, strict=True))
    linear = (skew - skew.T) / 2 / sde.damping[:, None]
    return plk.QuadraticSDE(entries, sde.damping, sde.noise, size=sde.size, linear=linear)


def random_case(seed):
    """A problem, and the keyword of a truncation for it."""
    rng = np.random.default_rng([seed, 1])
    sde = random_sde(seed, rng.choice([2, 3, 3, 3, 4]), equal_rates=rng.random() < 0.4)
    if rng.random() < 0.4:
        sde = with_linear(sde, rng, rng.uniform(0.3, 1.5))
    observable = plk.Linear(rng.normal(size=sde.size))
    for _ in range(rng.integers(3)):
        factors = rng.integers(sde.size, size=rng.integers(2, 5))
        modes, powers = np.unique(factors, return_counts=True)
        observable += rng.normal() * plk.Monomial(dict(zip(modes, powers, strict=True)))
    steady = sde.noise / 2 / sde.damping
    variance = steady * rng.uniform(0.5, 1.5, sde.size) if rng.random() < 0.3 else None
    start = rng.uniform(-1, 1, sde.size) * np.sqrt(steady)
    problem = plk.Problem(sde, observable, start, 10 ** rng.uniform(-1.5, 0.3), variance)
    if rng.random() < 0.5:
        return problem, {"particles": int(rng.integers(2, 7))}
    return problem, {"cutoff": sde.damping.min() * rng.uniform(2, 8)}


def by_scipy(problem, **limit):
    """The truncated value at one time, with none of the code that steps or bounds."""
    sde, truncation = problem.sde, Truncation(problem.sde.damping, **limit)
    basis, expansion = Basis(truncation), HermiteSeries(problem.observable, truncation)
    mean, amplitudes = expansion.amplitudes(sde.noise)
    state = np.zeros(len(basis))
    state[[basis.index(modes) for modes in expansion.states]] = amplitudes
    factors = readout_factors(truncation, sde.noise, problem.initial, problem.initial_variance)
    generator = (drift_matrix(sde, basis) - diags_array(basis.levels)).tocsr()
    evolved = expm_multiply(problem.time * generator, state)
    return mean + basis.product_state(factors) @ evolved


def converged(problem):
    """The value at a far higher cutoff, and how much the last two particles changed it."""
    particles = {2: 40, 3: 26, 4: 18}[problem.sde.size]
    value = by_scipy(problem, particles=particles)
    return value, abs(value - by_scipy(problem, particles=particles - 2))


def large_problems():
    """By name: an equation, a start near 0, and the particles that stand for the true value."""
    equations = {
        "Lorenz 96, N = 24": (plk.models.lorenz96(24), 6),
        "Lorenz 96, N = 40": (plk.models.lorenz96(40), 5),
        "Euler–Bardina, N = 24": (plk.models.euler_bardina(4, damping=1, noise=0.01), 6),
        "Euler–Bardina, N = 40": (plk.models.euler_bardina(5, damping=1, noise=0.01), 5),
    }
    found = {}
    for name, (sde, particles) in equations.items():
        start = np.random.default_rng(0).normal(size=sde.size)
        found[name] = sde, start * 0.7 * (sde.noise / sde.size) ** 0.5, particles
    return found
