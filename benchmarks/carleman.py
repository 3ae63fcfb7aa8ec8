"""Forced Burgers on 8 points, in the carleman and the moving frame at equal error.

With ``--coverage``, the carleman frame's stated error on random noisy equations instead.
"""

import argparse
import sys
import warnings
from pathlib import Path

import numpy as np
from scipy.integrate import solve_ivp

import pl_kolmogorian as plk

POINTS, VISCOSITY, TIME, WATCHED = 8, 0.05, 0.5, 1
GRID = np.arange(POINTS) / POINTS
START, FORCE = 0.2 * np.sin(2 * np.pi * GRID), 0.2 * np.cos(2 * np.pi * GRID)
NOISES, ERRORS = (0.0, 0.1), (1e-2, 1e-3)
FRAMES = ("carleman", "moving")


def drift(u):
    """``-(u²/2)_x + ν u_xx + F``, by central differences on a ring."""
    left, right = np.roll(u, 1, axis=-1), np.roll(u, -1, axis=-1)
    return (
        POINTS * (left**2 - right**2) / 4 + VISCOSITY * POINTS**2 * (left - 2 * u + right) + FORCE
    )


def burgers(noise):
    rows = {}
    for i in range(POINTS):
        left, right = f"u{(i - 1) % POINTS}", f"u{(i + 1) % POINTS}"
        rows[f"u{i}"] = (
            f"{POINTS / 4}*({left}^2 - {right}^2)"
            f" + {VISCOSITY * POINTS**2}*({left} - 2*u{i} + {right}) + ({FORCE[i]:.15f})"
        )
    return plk.Problem(plk.SDE(rows, noise=noise), f"u{WATCHED}", START, TIME)


def right_value(noise, pairs=20_000, steps=200):
    """With its standard error: by SciPy, or by Heun steps on antithetic paths."""
    if not noise:
        solved = solve_ivp(lambda _, u: drift(u), (0, TIME), START, rtol=1e-11, atol=1e-13)
        return solved.y[WATCHED, -1], 0.0
    rng, step = np.random.default_rng(0), TIME / steps
    signs, u = np.array([1, -1])[:, None, None], np.tile(START, (2, pairs, 1))
    for _ in range(steps):
        kicks, slope = signs * rng.normal(0, (noise * step) ** 0.5, u.shape[1:]), drift(u)
        u = u + step * (slope + drift(u + step * slope + kicks)) / 2 + kicks
    means = u[..., WATCHED].mean(axis=0)
    return means.mean(), means.std() / pairs**0.5


def compare(noise, error, right, gates):
    """Half of ``error`` is for the truncation, and half for the circuit and its shots."""
    problem = burgers(noise)
    for frame in FRAMES:
        # Fewer than 3 particles leave a circuit nothing to add to the closure.
        particles = 1 if frame == "carleman" else 3
        while True:
            found = plk.solve(problem, plk.Fock(particles=particles, frame=frame))
            if found.errors["truncation"] <= error / 2:
                break
            particles += 1
        settings = {"particles": particles, "tolerance": error / 2, "frame": frame}
        method = plk.Quantum(**settings, encoding="slots", device="kolmogorian.sparse")
        cost, ran = plk.resources(problem, method), "-"
        if cost.circuits and cost.toffolis <= gates:
            ran = f"{abs(plk.solve(problem, method).value - right):.1e}"
        print(
            f"| {noise:g} | {error:g} | {frame} | {particles} | {abs(found.value - right):.1e} "
            f"| {found.value - found.closure:.2g} | {cost.qubits} | {cost.queries:,} "
            f"| {cost.toffolis:.1e} | {cost.shots:.1e} | {ran} |",
            flush=True,
        )


def coverage(count):
    sys.path.insert(0, str(Path(__file__).parents[1]))
    from tests.random_equations import random_case, true_value

    solves = covered = warned = 0
    for seed in range(count):
        case = random_case(seed, sizes=(1, 1, 2))
        case = case._replace(time=case.time / 2, noise=case.noise / (1, 10)[seed % 2])
        right, doubt = true_value(case)
        for particles in (2, 4, 7):
            with warnings.catch_warnings(record=True, action="always") as caught:
                found = plk.solve(case.problem, plk.Fock(particles=particles, frame="carleman"))
            solves, warned = solves + 1, warned + bool(caught)
            stated = found.errors["truncation"]
            covered += stated is not None and abs(found.value - right) <= stated + doubt
    print(f"The stated error covers the true one in {covered} of {solves} solves. {warned} warn.")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--coverage", type=int, metavar="EQUATIONS")
    parser.add_argument("--gates", type=float, default=1e4, help="run up to this many Toffolis")
    arguments = parser.parse_args()
    if arguments.coverage:
        return coverage(arguments.coverage)
    warnings.simplefilter("ignore")
    print(
        "| Noise | Error asked | Frame | Particles | `Fock`'s true error | `value - closure` "
        "| Qubits | Queries | Toffolis | Shots | The gates' true error |"
    )
    for noise in NOISES:
        right, doubt = right_value(noise)
        print(f"With noise {noise:g} the right value is {right:.6f} ± {doubt:.0e}.")
        for error in ERRORS:
            compare(noise, error, right, arguments.gates)
    return None


if __name__ == "__main__":
    main()
