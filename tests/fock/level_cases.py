"""Random problems whose drift keeps a Gaussian, for the bound that needs no basis."""

from dataclasses import replace

import numpy as np
from scipy.integrate import solve_ivp
from scipy.sparse import diags_array, eye_array, kron

import pl_kolmogorian as plk
from pl_kolmogorian.fock.basis import Truncation
from pl_kolmogorian.methods.framing import named_frame
from pl_kolmogorian.methods.quantum.truncation import level_bound
from tests.fock.cases import by_scipy, random_case

KINDS = ("steady", "correlation", "expanding", "cubic", "forced", "timed")
_ROUNDING = 1e-10
# By size: the particles that stand for the true value, and fewer, which show its doubt.
_MOST = {2: (30, 26), 3: (14, 12)}


def measured(kind, seed):
    """The error, the doubt in it, and the bound."""
    rng = np.random.default_rng([seed, 2])
    if kind == "steady":
        problem, limit = random_case(seed)
        problem = replace(problem, time=problem.time / 2)
        most = {2: 30, 3: 18, 4: 12}[problem.sde.size]
        value, true, near = (
            by_scipy(problem, **each)
            for each in (limit, *({"particles": most - n} for n in (0, 2)))
        )
        truncation = Truncation(problem.sde.damping, **limit)
        bound = level_bound(named_frame(problem, kind), "auto").at(truncation)[0]
        return abs(value - true), abs(true - near) + _ROUNDING, bound
    problem, frame, particles = _turning(kind, rng), "expanding", int(rng.integers(1, 6))
    truncation = Truncation(np.ones(problem.sde.size), particles=particles)
    bound = level_bound(named_frame(problem, frame), "auto").at(truncation)[0]
    value, true, near = (_by_ladders(problem, n) for n in (particles, *_MOST[problem.sde.size]))
    return abs(value - true), abs(true - near) + _ROUNDING, bound


def _turning(kind, rng):
    """Rotations, each at a rate that it leaves unchanged. Half of them have no damping."""
    a, b, c = rng.normal(size=3)
    damping, noise = rng.uniform(0.2, 1.5) * (rng.random() < 0.5), rng.uniform(0.1, 1)
    variance, time = rng.uniform(0.2, 0.8), 10 ** rng.uniform(-1.7, -0.3)
    if kind == "cubic":
        rate = f"({a / 3} * (x^2 + y^2) + {b})"
        drift = {"x": f"{rate} * y", "y": f"-{rate} * x"}
    else:
        drift = {"x": f"{a}*y*z + {c}*y", "y": f"{b}*x*z + {-c}*x", "z": f"{-a - b}*x*y"}
    if kind == "timed":
        pulse = f"(cos({rng.uniform(5, 40)} * t) + exp(-(t / {time} - 0.3)^2 * 20))"
        drift = {name: f"{pulse} * ({f})" for name, f in drift.items()}
        drift["z"] += f" + {rng.normal()} * sin(9 * t)"
    if kind == "forced":
        drift = {name: f"{f} + {rng.normal()}" for name, f in drift.items()}
    sde = plk.SDE({name: f"{f} - {damping} * {name}" for name, f in drift.items()}, noise=noise)
    observable = plk.Linear(rng.normal(size=sde.size)) + rng.normal() * plk.Monomial({0: 1, 1: 1})
    if kind == "correlation" or (kind == "forced" and rng.random() < 0.5):
        powers = {0: 2, 1: 1} if kind == "correlation" else {0: 2}
        earlier = plk.Linear(rng.normal(size=sde.size)) + plk.Monomial(powers)
        both = plk.Correlation(observable, earlier)
        return plk.Problem(sde, both, np.zeros(sde.size), time, variance)
    start = rng.uniform(-1, 1, sde.size) * variance**0.5
    return plk.Problem(sde, observable, start, time, variance)


def _by_ladders(problem, particles):
    """The truncated value in the expanding frame, from products of ladder matrices."""
    found, size, room = problem.sde.coefficients, problem.sde.size, particles + 4
    ladder = diags_array(np.sqrt(np.arange(1.0, room)), offsets=1)
    lowers = [
        kron(kron(eye_array(room**i), ladder), eye_array(room ** (size - 1 - i))).tocsr()
        for i in range(size)
    ]
    counts = np.indices([room] * size).reshape(size, -1)
    kept = np.flatnonzero(counts.sum(axis=0) <= particles)
    identity = eye_array(room**size).tocsr()[:, kept]

    def times(factors, matrix):
        for i in factors:
            matrix = (lowers[i] + lowers[i].T) @ matrix
        return matrix[kept]

    parts, damping, noise = {}, 0.0, found.noise[0]
    for row, factors, weight, index in zip(*found.drift[1:], strict=True):
        factors = factors[factors >= 0].tolist()
        if factors == [row]:
            damping = -weight
        else:
            term = weight * times(factors, lowers[row] @ identity)
            parts[len(factors) - 1, index] = parts.get((len(factors) - 1, index), 0) + term

    def variance(t):
        first = problem.initial_variance[0]
        if not damping:
            return first + noise * t
        return noise / 2 / damping + (first - noise / 2 / damping) * np.exp(-2 * damping * t)

    def state(observable, t):
        total = 0.0
        for powers, weight in observable.terms.items():
            factors = [i for i, power in powers for _ in range(power)]
            column = times(factors, identity[:, [0]]).toarray()[:, 0]
            total += weight * variance(t) ** (len(factors) / 2) * column
        return total

    def slope(t, psi):
        now = found.time_coefficients(t)
        drift = sum(
            variance(t) ** (n / 2) * now[k] * (part @ psi) for (n, k), part in parts.items()
        )
        return noise / (2 * variance(t)) * counts.sum(axis=0)[kept] * psi - drift

    last = state(problem.later, problem.time)
    psi = solve_ivp(slope, (problem.time, 0), last, "DOP853", rtol=1e-11, atol=1e-13).y[:, -1]
    if problem.earlier is not None:
        return state(problem.earlier, 0.0) @ psi
    shifts, roots = problem.initial / variance(0) ** 0.5, np.append(1, ladder.diagonal(1).cumprod())
    return np.prod(shifts[:, None] ** counts[:, kept] / roots[counts[:, kept]], axis=0) @ psi
