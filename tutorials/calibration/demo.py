r"""
Tuning a circuit with torch
===========================

Two choices set what a circuit costs: the cutoff :math:`k`, and the grid of Hamiltonian simulations.
The answer is differentiable in both, so we can find each of them by gradient descent. We use the
triad of :doc:`the second tutorial <inside_the_circuit>`.
"""

from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np

import pl_kolmogorian as plk

problem = plk.Problem(plk.models.triad(), plk.Monomial({2: 1}), initial=[0.5, 0.5, 0], time=1.0)

######################################################################
# The cutoff
# ----------
#
# A higher cutoff is more accurate, and takes more queries to the block encoding. It is a discrete
# choice, so ``KolmogorianLayer`` softens it: states near the cutoff fade out smoothly.
# ``choose_cutoff`` descends on the error plus a ``price`` for each query, and then rounds.

price = 2e-4
cutoff = plk.calibration.choose_cutoff(problem, plk.Fock(cutoff=6), price)
print(f"k = {cutoff.value:g}")

######################################################################
# This problem is small enough to check that by trying every cutoff. A soft cutoff between 3 and 4
# keeps three particles, so the descent's dip belongs to the square on its left.

converged = plk.solve(problem, plk.Fock(tolerance=1e-7)).value
cutoffs, losses = range(2, 7), []
for k in cutoffs:
    hard = plk.KolmogorianLayer(problem, plk.Fock(cutoff=k), trainable=())
    losses.append(abs(hard().item() - converged) + price * hard.costs().queries.item())

fig, ax = plt.subplots(layout="constrained")
soft = np.array([[step["cutoff"], step["loss"]] for step in cutoff.history])
ax.plot(*soft.T, ".-", label="the descent, from the right")
ax.plot(cutoffs, losses, "s", label="each hard cutoff")
ax.axvline(cutoff.value, color="black", linestyle=":", label="chosen")
ax.set(xlabel="cutoff $k$", ylabel="error + price × queries", xticks=cutoffs)
ax.legend()
plt.show()

######################################################################
# The grid
# --------
#
# The circuit writes a decay as a weighted sum of Hamiltonian simulations, one for each node of a
# grid. Distant nodes need deep circuits, and large weights need many shots. ``tune_grid`` starts
# from the grid of Low and Somma, which the paper uses [#paper]_. It thins the nodes and moves them,
# to cut queries × shots. It holds a bound on the error as it goes, and never sees the answer.

method = plk.Quantum(cutoff=cutoff.value, tolerance=1e-3)
grid = plk.calibration.tune_grid(problem, method, nodes=10)

for name, choice in (("Low–Somma", "low-somma"), ("the default", "fitted"), ("tuned", grid.value)):
    costs = plk.KolmogorianLayer(problem, replace(method, grid=choice), trainable=()).costs()
    print(f"{name:12} {costs.queries.item():3.0f} queries, {costs.shots.item():.1e} shots")

plk.plot(grid)
plt.show()

######################################################################
# The default grid already beats the paper's. Tuning trades some of its shallowness for fewer shots.
#
# Conclusion
# ----------
#
# Each search gave a ``Calibration``, which can be saved to a file. ``solve`` applies any list of
# them. Here is the circuit with both.

result = plk.solve(problem, plk.Quantum(cutoff=6), calibration=[cutoff, grid])
print(f"calibrated circuit  {result.value:.4f}")
print(f"converged           {converged:.4f}")

######################################################################
# The layer can also train the noise, the start, the time, the drift and the observable: see
# :doc:`from_data` and :doc:`/training`.
#
# References
# ----------
#
# .. [#paper] S. Bravyi, A. Byrne, M. Zayats and S. Zhuk, "Quantum algorithms for stochastic
#     nonlinear differential equations".
