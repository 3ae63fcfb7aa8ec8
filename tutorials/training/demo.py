r"""
How do I train through the circuit?
===================================

We have measured a noisy system, but we do not know how strong its noise is. Nor do we know how
large a circuit it takes to describe it. Can gradient descent find out? In this tutorial the circuit
becomes a ``torch.nn.Module``. We train the noise of the equation with an ordinary loop, and then
train two settings of the algorithm itself. Every value of the model, and its gradient, comes from
simulated gates.
"""

######################################################################
# The measurements
# ----------------
#
# Our system is the *triad*, a stochastic differential equation in which three variables exchange
# energy. Random kicks :math:`dW` shake each of them, with a variance :math:`q` per unit of time
# that we call the **noise**:
#
# .. math::
#
#     dx &= (-x + yz)\,dt + \sqrt{q}\,dW_x, \\
#     dy &= (-y + xz)\,dt + \sqrt{q}\,dW_y, \\
#     dz &= (-z - 2xy)\,dt + \sqrt{q}\,dW_z.
#
# The start is a Gaussian cloud around :math:`(0.7, 0.7, 0)`, with the variance :math:`q/2`. To
# stand in for an experiment, we average :math:`z` over a million random paths with :math:`q = 0.8`.
# Then we forget that number, and guess :math:`q = 2`.

import warnings
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pennylane as qp
import torch

import pl_kolmogorian as plk

nature = plk.Problem(plk.models.triad(noise=0.8), "z", [0.7, 0.7, 0], time=[0.3, 0.6, 1.0])
measured = torch.tensor(plk.solve(nature, plk.MonteCarlo(samples=1_000_000, seed=0)).value)
guess = replace(nature, sde=plk.models.triad(noise=2.0))

fine = replace(guess, time=np.linspace(0, 1.2, 25))
curve = plk.solve(fine, plk.MonteCarlo(samples=100_000, seed=1))

fig, ax = plt.subplots(figsize=(6.4, 3.4), layout="constrained")
ax.plot(fine.time, curve.value, label="our guess, $q = 2$")
ax.plot(nature.time, measured, "o", color="black", label="measured")
ax.set(title="The guess misses the measurements", xlabel="time", ylabel="mean of $z$")
ax.legend()
plt.show()

######################################################################
# Why the circuit has a gradient
# ------------------------------
#
# The algorithm [#paper]_ expands the mean in polynomials of :math:`x`, :math:`y` and :math:`z`.
# Each degree of a polynomial is called a **particle**, and the **cutoff** :math:`k` says how many
# particles we keep. The equation then acts on the coefficients as a matrix :math:`-A + C`, where
# :math:`A` is the friction and :math:`C` is the exchange of energy. The circuit writes its
# evolution as a sum of unitaries [#lchs]_:
#
# .. math::
#
#     v(t) = \sum_n w_n\, \langle \text{start} |\, e^{-it(\kappa_n A + iC)} \,| z \rangle.
#
# The nodes :math:`\kappa_n` and the weights :math:`w_n` are the **grid**. The noise, the cutoff and
# the grid all end up in the angles of gates, and PennyLane can differentiate a circuit by its
# angles.
#
# We can see that in the smallest case, with two particles. With ``coherent=False``, each term of
# the sum gets a circuit of its own, and we draw the first. An **encoding** is a rule for putting
# the polynomials on qubits, and we use ``"ranked"``, which takes the fewest qubits. Here is that
# circuit as a QNode, at two values of the noise.

small = plk.Quantum(cutoff=2, tolerance=2e-2, encoding="ranked", coherent=False)
for problem in (guess, nature):
    circuit = plk.build(replace(problem, time=1.0), small).qnode(index=0)
    print(f"q = {problem.sde.noise}, <Z> = {circuit():.3f}")
    print(qp.draw(plk.lower(circuit, "cnot"))(), end="\n\n")

######################################################################
# Training the noise
# ------------------
#
# ``KolmogorianLayer`` wraps such circuits as a torch module. Calling it runs one circuit for each
# of our three times, and returns the means as a tensor. Our loss is the *misfit*, which is the mean
# squared distance from the measurements, in units of 0.01. The loop is the usual one.

method = plk.Quantum(cutoff=5, tolerance=1e-3, encoding="ranked")
noise_layer = plk.KolmogorianLayer(guess, method, trainable=("noise",))


def misfit(layer):
    return ((layer() - measured) / 0.01).square().mean()


optimiser = torch.optim.SGD(noise_layer.parameters(), lr=0.006)
noise_losses, noises = [], []
for _ in range(21):
    optimiser.zero_grad()
    loss = misfit(noise_layer)
    loss.backward()
    noise_losses.append(loss.item())
    noises.append(noise_layer.noise.item())
    optimiser.step()

print(f"trained noise {noise_layer.noise.item():.2f}, true noise {nature.sde.noise:.2f}")
assert abs(noise_layer.noise.item() - nature.sde.noise) < 0.04


def plot_descent(losses, values, name, target, label):
    _, (left, right) = plt.subplots(1, 2, figsize=(8, 3.2), layout="constrained")
    left.plot(losses, ".-")
    left.set(title="The loss", xlabel="step", xticks=range(0, len(losses), 5))
    right.plot(values, ".-", label="trained")
    right.axhline(target, color="black", linestyle=":", label=label)
    right.set(title=f"The {name}", xlabel="step", xticks=range(0, len(losses), 5))
    right.legend()
    plt.show()


plot_descent(noise_losses, noises, "noise $q$", nature.sde.noise, "true")

######################################################################
# The noise settles close to its true value. It cannot be exact, since the measurements have a
# sampling error of their own. ``noise_layer.problem`` now holds the fitted equation, and we keep it
# for the rest of the tutorial.

######################################################################
# Training the cutoff
# -------------------
#
# Do we need all five particles? A higher cutoff is more accurate, but its circuit is deeper. We
# measure the depth in *queries*, which are the circuit's uses of the matrix.
# ``layer.costs().queries`` estimates them for the encoding that scales to many variables, as a
# tensor with a gradient. So we can put a price on each query, and add that to the loss.
#
# A whole number has no gradient, so the layer makes the cutoff soft. The states with :math:`m`
# particles are multiplied by a sigmoid of :math:`(k - m)/\text{width}`, and they fade out as
# :math:`k` falls through :math:`m`.

fitted, price = noise_layer.problem, 0.02
cutoff_layer = plk.KolmogorianLayer(fitted, method, trainable=("cutoff",), width=0.25)


def priced(layer):
    return misfit(layer) + price * layer.costs().queries


optimiser = torch.optim.SGD(cutoff_layer.parameters(), lr=0.04)
cutoff_losses, cutoffs = [], []
for _ in range(16):
    optimiser.zero_grad()
    loss = priced(cutoff_layer)
    loss.backward()
    cutoff_losses.append(loss.item())
    cutoffs.append(cutoff_layer.cutoff.item())
    optimiser.step()

######################################################################
# ``cutoff_layer.method`` makes the cutoff a whole number again. This problem is small enough to
# check that choice by trying every cutoff.

tried = {
    k: priced(plk.KolmogorianLayer(fitted, replace(method, cutoff=k), trainable=())).item()
    for k in (2, 3, 4, 5)
}
best = min(tried, key=tried.get)

for k, loss in tried.items():
    print(f"cutoff {k}: loss {loss:.2f}")
print(f"the descent chose {cutoff_layer.method.cutoff:g}")
assert cutoff_layer.method.cutoff == best

plot_descent(cutoff_losses, cutoffs, "soft cutoff $k$", best, "best whole number")

######################################################################
# Training the grid
# -----------------
#
# The grid's job is to make its waves add up to a decay,
# :math:`\sum_n w_n e^{-i\kappa_n y} \approx e^{-y}`. That must hold for :math:`y` from 0 to the
# grid's ``spread``, which is the longest time multiplied by the range of the friction rates. Our
# one to four particles have the rates 1 to 4, so the spread is 3.
#
# The original formula [#lchs]_ is an integral over :math:`\kappa` with the weight
# :math:`1/\pi(1 + \kappa^2)`. We start from a crude sum for it, with only eight nodes.

nodes = 1.2 * np.arange(-3.5, 4)
crude = plk.Grid(nodes, 1.2 / (np.pi * (1 + nodes**2)), spread=3.0)

method = replace(cutoff_layer.method, tolerance=3e-3)
grid_layer = plk.KolmogorianLayer(fitted, method, trainable=("grid",), start={"grid": crude})

######################################################################
# The misfit alone would let the grid learn our three measurements by heart. So we add
# ``costs().grid_bound``, which bounds the grid's error for every start and observable. The weights
# are strongly coupled, which suits the optimiser L-BFGS better than plain descent. The layer
# rightly warns that the crude grid misses the tolerance, and we silence that warning only while we
# train.

optimiser = torch.optim.LBFGS(
    grid_layer.parameters(), max_iter=5, max_eval=20, line_search_fn="strong_wolfe"
)


def grid_loss():
    optimiser.zero_grad()
    loss = priced(grid_layer) + (grid_layer.costs().grid_bound / 0.003) ** 2
    loss.backward()
    return loss


with warnings.catch_warnings():
    warnings.simplefilter("ignore", plk.ToleranceWarning)
    grid_losses = [optimiser.step(grid_loss).item() for _ in range(14)]

trained = grid_layer.grid
print(f"bound on the grid's error: {crude.error_bound:.4f} before, {trained.error_bound:.4f} after")
assert trained.error_bound < crude.error_bound / 20

fig, (left, right) = plt.subplots(1, 2, figsize=(8, 3.2), layout="constrained")
left.semilogy(grid_losses, ".-")
left.set(title="The loss", xlabel="step")
y = np.linspace(0, 3, 200)
for grid, name, colour in ((crude, "crude grid", "C1"), (trained, "trained grid", "C0")):
    waves = np.exp(-1j * np.outer(y, grid.nodes)) @ grid.weights
    right.semilogy(y, np.abs(waves - np.exp(-y)), color=colour, label=name)
right.set(title="Distance of the waves from the decay", xlabel="$y$", ylim=(1e-5, 3))
right.legend(loc="upper center", ncols=2)
plt.show()

######################################################################
# Does it predict?
# ----------------
#
# We now have a noise, a cutoff and a grid. As a last check, we run the trained circuit from a start
# that it has never seen, and compare it with fresh random paths of the true equation.

unseen = [0.6, -0.4, 0.3]
result = plk.solve(replace(fitted, initial=unseen), grid_layer.method)
paths = plk.solve(replace(nature, initial=unseen), plk.MonteCarlo(samples=1_000_000, seed=2))

for time, value, mean in zip(nature.time, result.value, paths.value, strict=True):
    print(f"t = {time}: circuit {value:.3f}, random paths {mean:.3f}")

assert np.abs(result.value - paths.value).max() < 0.005
for losses in (noise_losses, cutoff_losses, grid_losses):
    assert losses[-1] < min(0.9 * losses[0], 1.01 * min(losses))

######################################################################
# Conclusion
# ----------
#
# Three descents through the gates found the noise behind the measurements, the cutoff that was
# worth its price, and a grid that is far more accurate than the one that we began with. The trained
# circuit then predicted a new experiment to within a few thousandths.
#
# You do not have to train a grid, since the library fits a good one by default, and
# ``plk.calibration`` has ready-made searches for all three quantities. The loop is for losses of
# your own. The :doc:`guide to training </guide/training>` lists what else can be trained, and the
# next tutorial trains :doc:`a neural network inside the equation <neural_drift>`.

######################################################################
# References
# ----------
#
# .. [#paper] S. Bravyi, A. Byrne, M. Zayats and S. Zhuk, "Quantum algorithms for stochastic
#     nonlinear differential equations", `arXiv:2606.08349 <https://arxiv.org/abs/2606.08349>`__
#     (2026).
#
# .. [#lchs] D. An, J.-P. Liu and L. Lin, "Linear combination of Hamiltonian simulation for
#     nonunitary dynamics with optimal state preparation cost", Physical Review Letters 131, 150603
#     (2023), `arXiv:2303.01029 <https://arxiv.org/abs/2303.01029>`__.
