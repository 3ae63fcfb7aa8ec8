"""Fock against QuTiP's operators with SciPy's expm_multiply, and the paper's N = 220 in 2 GB."""

import dataclasses
import itertools
import math
import resource
import subprocess
import sys
import warnings

import numpy as np
from _timing import best
from scipy.sparse.linalg import expm_multiply

import pl_kolmogorian as plk

PARTICLES = 3


def flow_problem(max_wavenumber, times):
    """The paper's flow, from a seeded start with its mean square per mode."""
    flow = plk.models.euler_bardina(max_wavenumber)
    start = np.random.default_rng(0).normal(size=flow.size)
    start *= math.sqrt(28 / 220 * flow.size) / np.linalg.norm(start)
    return plk.Problem(flow, plk.Monomial({2: 1}), start, times)


def with_qutip(problem, qutip):
    """The same value from excitation-restricted ladder operators, one product for each pair."""
    sde, dims = problem.sde, [PARTICLES + 1] * problem.sde.size
    lower = qutip.enr_destroy(dims, PARTICLES)
    sigma = np.sqrt(sde.noise / 2 / sde.damping)
    merging = 0
    for i, group in itertools.groupby(zip(sde.indices, sde.values, strict=True), lambda e: e[0][0]):
        pairs = sum(
            (1 + (j < k)) * c * sigma[j] * sigma[k] / sigma[i] * (lower[j] @ lower[k])
            for (_, j, k), c in group
            if j <= k
        )
        merging += lower[i].dag() @ pairs
    damping = sum(rate * (a.dag() @ a) for rate, a in zip(sde.damping, lower, strict=True))
    matrix = (merging.dag() - merging - damping).to("csr").data_as("csr_matrix").real
    occupations = np.array(list(qutip.enr_state_dictionaries(dims, PARTICLES)[1]))
    roots = np.sqrt([math.factorial(m) for m in range(PARTICLES + 1)])
    readout = np.prod((problem.initial / sigma) ** occupations / roots[occupations], axis=1)
    state = sigma[2] * ((occupations.sum(axis=1) == 1) & (occupations[:, 2] == 1))
    return readout @ expm_multiply(problem.time * matrix, state)


def against_qutip():
    try:
        import qutip
    except ImportError:
        print("QuTiP is missing, so the ratio is skipped: pip install qutip")
        return
    print(f"Euler–Bardina, {PARTICLES} particles, set-up included. Only Fock bounds its error.")
    print(f"{'N':>4} {'states':>8} {'t':>6} {'Fock s':>8} {'QuTiP s':>8} {'ratio':>6} {'gap':>8}")
    for max_wavenumber, end in ((5, 0.005), (5, 0.05), (5, 1.0)):
        problem = flow_problem(max_wavenumber, end)
        ours, result = best(plk.solve, problem, plk.Fock(particles=PARTICLES), runs=5)
        theirs, value = best(with_qutip, problem, qutip, runs=2)
        size = problem.sde.size
        print(
            f"{size:4} {math.comb(size + PARTICLES, size) - 1:8,} {end:6} {ours:8.3f} "
            f"{theirs:8.2f} {theirs / ours:6.1f} {abs(value - result.value):8.1e}"
        )


def largest():
    problem = flow_problem(12, 0.005)
    seconds, result = best(plk.solve, problem, plk.Fock(particles=PARTICLES), runs=1)
    unit = 1 if sys.platform == "darwin" else 1024
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit
    print(
        f"N = 220, {PARTICLES} particles, t = 0.005: {seconds:.1f} s, {peak / 1e9:.2f} GB at the "
        f"peak, value {result.value:.6f}, bound {result.errors['truncation']:.1e}"
    )


def reach():
    """How long three particles follow the true value, on the mean of X along its own start."""
    problem = flow_problem(12, [0.005, 0.01, 0.02])
    along = plk.Linear(problem.initial / np.linalg.norm(problem.initial))
    problem = dataclasses.replace(problem, observable=along)
    exact = plk.solve(problem, plk.Fock(particles=PARTICLES))
    sampled = plk.solve(problem, plk.MonteCarlo(10_000, seed=0))
    for row in zip(
        problem.time, exact.value, sampled.value, sampled.errors["sampling"], strict=True
    ):
        print("N = 220, t = {:<5}: Fock {:6.3f}, Monte Carlo {:6.3f} +- {:.3f}".format(*row))


if __name__ == "__main__":
    # These starts are far outside the cutoff: the bound says so, and only the cost matters here.
    warnings.simplefilter("ignore", plk.TruncationWarning)
    if sys.argv[1:] == ["largest"]:
        largest()
    else:
        # In a process of its own, and first, so that the peak memory is its alone.
        subprocess.run([sys.executable, __file__, "largest"], check=True)
        reach()
        against_qutip()
