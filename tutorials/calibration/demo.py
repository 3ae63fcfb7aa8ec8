r"""
Calibrating with torch
======================

Three numbers shape a run: the noise :math:`q`, the cutoff :math:`k`, and the grid of Hamiltonian
simulations. The circuit is differentiable, so we can find each of them by gradient descent.
"""

######################################################################
# The circuit as a layer
# ----------------------
#
# We use the equation of :doc:`the first tutorial <first_problem>`. ``KolmogorianLayer`` makes its
# answer a torch tensor. The noise enters the circuit only through rotation angles, so PennyLane's
# adjoint method can differentiate it. We check that against the exact solver.

from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import torch

import pl_kolmogorian as plk

problem = plk.Problem(plk.models.triad(), plk.Monomial({2: 1}), initial=[0.5, 0.5, 0], time=1.0)

for method in (plk.Quantum(cutoff=2, tolerance=1e-5), plk.Fock(cutoff=2)):
    q = torch.tensor(1.0, dtype=torch.float64, requires_grad=True)
    value = plk.KolmogorianLayer(problem, method, trainable=())(noise=q)
    value.backward()
    print(f"{type(method).__name__:8} v = {value.item():.5f}   dv/dq = {q.grad.item():.5f}")

######################################################################
# The noise
# ---------
#
# Suppose that we have measured the mean of :math:`z` over time, and do not know :math:`q`. Monte
# Carlo with :math:`q = 0.8` stands in for the experiment, with fresh paths for each time.

times = np.linspace(0.25, 2, 8)
truth = replace(problem, sde=plk.models.triad(noise=0.8))
runs = [
    plk.solve(replace(truth, time=time), plk.MonteCarlo(samples=200_000, seed=seed))
    for seed, time in enumerate(times)
]
values = np.array([run.value for run in runs])
errors = np.array([run.errors["sampling"] for run in runs])

######################################################################
# The layer is an ordinary ``torch.nn.Module``, so the usual loop fits it. We start three times too
# high. ``Fock`` keeps the loop quick. ``Quantum``, at a lower cutoff, would run it on gates.

guess = replace(problem, sde=plk.models.triad(noise=2.4), time=times)
layer = plk.KolmogorianLayer(guess, plk.Fock(cutoff=6), trainable=("noise",))
optimiser = torch.optim.Adam(layer.parameters(), lr=0.1, betas=(0.7, 0.99))
before, path = layer().detach(), []

for _ in range(40):
    path.append(layer.noise.item())
    optimiser.zero_grad()
    loss = (((layer() - torch.tensor(values)) / torch.tensor(errors)) ** 2).sum()
    loss.backward()
    optimiser.step()

fig, (left, right) = plt.subplots(1, 2, figsize=(8, 3.5), layout="constrained")
left.plot(path)
left.axhline(0.8, color="black", linestyle=":", label="the truth")
left.set(xlabel="step", ylabel="noise $q$")
left.legend()
right.plot(times, before, "--", color="0.5", label="at the start")
right.plot(times, layer().detach(), label="fitted")
right.errorbar(times, values, 2 * errors, fmt="o", markersize=4, label="measured, ± 2σ")
right.set(xlabel="time", ylabel="mean of $z$")
right.legend()
plt.show()

######################################################################
# ``fit_noise`` does the same in a few Gauss–Newton steps, and adds an uncertainty. That counts the
# errors of the measurements, and how far the cutoff can move the fit.

noise = plk.calibration.fit_noise(guess, plk.Fock(cutoff=6), times, values, errors)
print(f"our loop   q = {layer.noise.item():.3f}")
print(f"fit_noise  q = {noise.value:.3f} ± {noise.figures['uncertainty']:.3f}")
print(f"of which the cutoff's part is {noise.figures['truncation']:.3f}")

######################################################################
# The cutoff
# ----------
#
# A higher cutoff is more accurate, and takes more queries to the block encoding. It is a discrete
# choice, so the layer softens it: states near the cutoff fade out smoothly. ``choose_cutoff``
# descends on the error plus a ``price`` for each query, and then rounds to a hard cutoff.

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
# them. Here is the circuit with all three, beside the truth that made the data.

result = plk.solve(problem, plk.Quantum(cutoff=6), calibration=[noise, cutoff, grid])
print(f"calibrated circuit  {result.value:.4f}")
print(f"the truth           {plk.solve(truth, plk.Fock(tolerance=1e-6)).value:.4f}")

######################################################################
# The gap that remains is mostly the error of the fitted noise. The layer can also train the start,
# the time, the damping, the drift and the observable: see :doc:`/training`.
#
# References
# ----------
#
# .. [#paper] S. Bravyi, A. Byrne, M. Zayats and S. Zhuk, "Quantum algorithms for stochastic
#     nonlinear differential equations".
