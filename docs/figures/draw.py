"""Draws the pictures of the README and of the page of ideas: ``python docs/figures/draw.py``."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.patches import FancyBboxPatch

import pl_kolmogorian as plk

HERE = Path(__file__).parent
CLASSICAL, QUANTUM, GREY = "#1f6fb4", "#c2410c", "#555555"


def double_well() -> None:
    """The README's equation: its paths, and what the circuit adds to the Gaussian closure."""
    sde = plk.SDE({"x": "v", "v": "x - x^3 - 0.5*v"}, noise={"v": 0.25})

    def problem(times):
        return plk.Problem(sde, "x", initial={"x": 0.5}, time=times)

    fine, coarse = np.linspace(0, 2, 81), np.linspace(0.5, 2, 7)
    paths = plk.paths(problem(fine), samples=60, seed=0)["x"]
    circuit = plk.solve(problem(coarse), plk.Quantum(particles=3, tolerance=1e-3))
    sampled = plk.solve(problem(fine[::2]), tolerance=1e-4)
    closure = plk.solve(problem(fine[::2]), plk.Fock(particles=3)).closure

    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3), layout="constrained")
    left.plot(fine, paths.T, color=GREY, alpha=0.2, linewidth=0.7)
    left.plot(sampled.time, sampled.value, color=CLASSICAL, label="mean, by Monte Carlo")
    left.plot(coarse, circuit.value, "o", color=QUANTUM, label="mean, with the circuit")
    left.set(title="A noisy particle in a double well", xlabel="time", ylabel="position x")
    left.legend(loc="upper left", frameon=False)

    stated = sum(circuit.errors.values())
    right.axhline(0, color=GREY, linewidth=0.7)
    right.plot(sampled.time, sampled.value - closure, color=CLASSICAL, label="Monte Carlo")
    share = circuit.value - circuit.closure
    right.errorbar(coarse, share, stated, fmt="o", color=QUANTUM, label="circuit, stated error")
    right.set(title="The mean less its Gaussian approximation", xlabel="time")
    right.legend(loc="upper left", frameon=False)
    figure.savefig(HERE / "double-well.png", dpi=130)


def ideas() -> None:
    """From the equation to the measured qubit."""
    steps = [
        ("Your equation", r"$dX = f(X)\,dt + G\,dW$", "nonlinear and noisy"),
        ("Kolmogorov equation", r"$\partial_t v = K v$", "linear, for the mean of u"),
        ("Oscillators", r"$v = \sum_m \psi_m \, \mathrm{He}_m$", "around a Gaussian frame"),
        ("Cutoff", r"$\dot\psi = K_p \, \psi$", "at most p particles"),
        ("Block encoding", r"$\langle 0|U|0\rangle = K_p / \alpha$", "the generator as gates"),
        ("LCHS", r"$e^{tK_p} \approx \sum_n w_n \, e^{-itH_n}$", "decay as a sum of unitaries"),
        ("Hadamard test", r"$\langle Z \rangle \propto \langle r|e^{tK_p}|u\rangle$", "one qubit"),
        ("Result", r"$\mathrm{E}[u(X(t))]$", "closure + circuit, with errors"),
    ]
    # The lower row runs from right to left, so that each arrow joins neighbours.
    places = [(3 * n, 1.9) for n in range(4)] + [(3 * n, 0) for n in reversed(range(4))]
    figure, axes = plt.subplots(figsize=(10, 3), layout="constrained")
    for n, ((title, formula, note), (x, y)) in enumerate(zip(steps, places, strict=True)):
        colour = QUANTUM if 4 <= n < 7 else CLASSICAL
        corner = (x - 1.15, y - 0.55)
        axes.add_patch(FancyBboxPatch(corner, 2.3, 1.1, "round,pad=0.1", fc="white", ec=colour))
        axes.text(x, y + 0.4, title, ha="center", va="center", weight="bold", color=colour)
        axes.text(x, y - 0.02, formula, ha="center", va="center", size=11)
        axes.text(x, y - 0.45, note, ha="center", va="center", size=9, color=GREY)
    for start, end in zip(np.array(places[:-1]), np.array(places[1:]), strict=True):
        margin = np.sign(end - start) * (1.27, 0.67)
        axes.annotate("", end - margin, start + margin, arrowprops={"arrowstyle": "-|>"})
    axes.set(xlim=(-1.35, 10.35), ylim=(-0.75, 2.65))
    axes.axis("off")
    figure.savefig(HERE / "ideas.png", dpi=130)


if __name__ == "__main__":
    ideas()
    double_well()
