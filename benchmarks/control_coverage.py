"""How often 95% intervals from ``MonteCarlo(control=)`` hold the true value, over 300 seeds.

An interval is 1.96 times the sampling error alone. The true value is from a run with four hundred
times the paths and shorter steps. Arguments choose equations by name.
"""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

import pl_kolmogorian as plk

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests.equations import EASY, problem_of

SEEDS, SAMPLES, PARTICLES = 300, 5000, 3
NAMES = [name for name in EASY if name not in ("brownian-particle", "lorenz96-forced")]


def coverage(name):
    problem = problem_of(name)
    method = plk.MonteCarlo(SAMPLES, control=plk.Fock(particles=PARTICLES))
    true = plk.solve(problem, replace(method, samples=400 * SAMPLES, seed=SEEDS)).value
    results = [plk.solve(problem, replace(method, seed=seed)) for seed in range(SEEDS)]
    gaps = np.abs([result.value - true for result in results])
    sampling = np.array([result.errors["sampling"] for result in results])
    plain = plk.solve(problem, plk.MonteCarlo(SAMPLES, 0)).errors["sampling"]
    share, gain = np.mean(gaps <= 1.96 * sampling), plain**2 / np.mean(gaps**2)
    print(f"{name:<24} {share:8.1%} {gain:14,.0f}", flush=True)
    return share


if __name__ == "__main__":
    print(f"{'':<24}  covered  variance cut")
    shares = [coverage(name) for name in sys.argv[1:] or NAMES]
    print(f"{np.mean(shares):.1%} in all, and at least {min(shares):.1%} (target 93%)")
