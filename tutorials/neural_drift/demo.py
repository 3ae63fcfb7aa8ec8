r"""
Can a neural network learn a force through the circuit?
=======================================================

A bead moves in a liquid under a force that we do not know. We can release it from a few places, and
record where it ends up on average. Is that enough to recover the force? In this tutorial a small
neural network stands in for the force, inside a stochastic differential equation. Circuits predict
the averages, and their gradients train the network.
"""

######################################################################
# The experiment
# --------------
#
# The bead is pushed by the force :math:`f`, and shaken by random kicks :math:`dW`:
#
# .. math::
#
#     dX = f(X)\,dt + 0.8\,dW.
#
# The hidden force is that of a soft trap in a steady current,
# :math:`f(x) = 0.3 - x/\sqrt{0.5 + x^2}`. We release the bead around six places, each time with a
# small Gaussian scatter, and average its position at :math:`t = 1` over many random paths. Those
# six numbers are all that the network will learn from.

from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pennylane as qp
import torch

import pl_kolmogorian as plk

nature = plk.SDE({"x": "0.3 - x/sqrt(0.5 + x^2)"}, diffusion={"x": "0.8"})
starts, time, scatter = np.linspace(-2, 2, 6)[:, None], 1.0, 0.04


def release(start):
    return plk.Problem(nature, "x", start, time, initial_variance=scatter)


def measure(start, seed):
    return plk.solve(release(start), plk.MonteCarlo(samples=400_000, seed=seed)).value


measured = torch.tensor([measure(start, seed) for seed, start in enumerate(starts)])

fig, ax = plt.subplots(figsize=(6.4, 3.8), layout="constrained")
for seed, start in enumerate(starts):
    paths = plk.paths(replace(release(start), time=np.linspace(0, time, 40)), 6, seed)
    ax.plot(paths.time, paths["x"].T, color=f"C{seed}", alpha=0.4, linewidth=0.8)
    ax.plot([0, time], [start[0], measured[seed]], "o", color=f"C{seed}", markeredgecolor="black")
ax.set(title="Six releases, and the six measured means", xlabel="time", ylabel="position $x$")
plt.show()

######################################################################
# A network as the force
# ----------------------
#
# Our model replaces :math:`f` by a network :math:`f_\theta` with three hidden neurons. We look for
# the weights :math:`\theta` that minimise the distance between the predicted and the measured means
# :math:`m_i`:
#
# .. math::
#
#     \text{loss}(\theta) = \frac{1}{6} \sum_{i=1}^{6}
#     \big( \mathrm{E}_\theta[X(t) \mid \text{release } i] - m_i \big)^2.
#
# We write the model as a torch module with the interface of the torchsde library [#neural]_, in
# which ``f`` is the force and ``g`` is the size of the kicks. ``SDE.from_torch`` reads the module
# as an equation, whose one variable it calls ``x0``. The activation has to be smooth, so we take
# tanh.


class Bead(torch.nn.Module):
    noise_type, sde_type = "diagonal", "ito"

    def __init__(self):
        super().__init__()
        layers = torch.nn.Linear(1, 3), torch.nn.Tanh(), torch.nn.Linear(3, 1)
        self.force = torch.nn.Sequential(*layers)

    def f(self, t, y):
        return self.force(y)

    def g(self, t, y):
        return torch.full_like(y, 0.8)


torch.manual_seed(0)
bead = Bead().double()
problem = plk.Problem(plk.SDE.from_torch(bead, size=1), "x0", [1.2], time, initial_variance=scatter)

x = torch.linspace(-2, 2, 81, dtype=torch.float64)[:, None]
untrained = bead.force(x).detach()

######################################################################
# From the network to gates
# -------------------------
#
# The library follows the cloud of paths with a moving Gaussian, which we call the **frame**. The
# mean that this Gaussian gives alone is the **closure**, and it is computed classically. The
# departure from the Gaussian is expanded in Hermite polynomials [#paper]_. Each degree of a
# polynomial is called a **particle**, and we keep three. A circuit evolves their coefficients, and
# supplies what the closure misses:
#
# .. math::
#
#     \mathrm{E}_\theta[X(t)] = \text{closure}(\theta) + \alpha\, \langle Z \rangle_\theta.
#
# Here :math:`\alpha` is a known scale, and :math:`\langle Z \rangle` is the expectation value of
# one qubit. The network itself is not a quantum circuit. Its weights set the coefficients of the
# expansion, and those set the angles of the gates. Here we run the QNode for one release, at the
# untrained weights, and draw how it begins.

method = plk.Quantum(particles=3, tolerance=1e-4)
program = plk.build(problem, method)
circuit = program.qnode("lightning.qubit")
print(f"<Z> = {circuit():.4f}, which gives the mean {program.combine([circuit()]):.4f}")

(test,) = program.operations
gates = list(test.gates())
fig, ax = qp.drawer.tape_mpl(qp.tape.QuantumScript(gates[:10]), sorted(test.wires), decimals=2)
fig.suptitle(f"The first 10 of the circuit's {len(gates):,} gates", fontsize=22)
plt.show()

######################################################################
# Training
# --------
#
# ``KolmogorianLayer`` makes this prediction differentiable. With ``trainable=("module",)``, each
# call reads the present weights of our module, and ``backward`` passes their gradient back through
# the gates and through the closure. Given six starts, it runs six circuits. We use the optimiser
# L-BFGS, which needs few steps.

layer = plk.KolmogorianLayer(problem, method, trainable=("module",))
optimiser = torch.optim.LBFGS(bead.parameters(), max_iter=16, line_search_fn="strong_wolfe")
losses = []


def evaluate():
    optimiser.zero_grad()
    loss = (layer(starts) - measured).square().mean()
    loss.backward()
    losses.append(loss.item())
    return loss


optimiser.step(evaluate)
learned, hidden = bead.force(x).detach(), torch.tensor(nature.drift(x.numpy()))

fig, (left, right) = plt.subplots(1, 2, figsize=(8, 3.4), layout="constrained")
left.semilogy(losses, ".-")
left.set(title="The loss", xlabel="evaluation", xticks=range(0, len(losses), 5))
right.plot(x, hidden, color="black", label="hidden")
right.plot(x, untrained, ":", color="C1", label="untrained")
right.plot(x, learned, "--", color="C0", label="learned")
right.set(title="The force", xlabel="position $x$")
right.legend()
plt.show()

######################################################################
# Checking the result
# -------------------
#
# The network never saw the force, so we can grade it against the hidden formula. We also release
# the bead from two new places, and compare the predictions with new measurements.

distance = (learned - hidden).square().mean().sqrt().item()
print(f"root mean square error of the force: {distance:.3f}")
assert distance < 0.04
assert losses[-1] < losses[0] / 100

for seed, start in enumerate([-0.8, 0.8], start=10):
    result = plk.solve(replace(layer.problem, initial=[start]), method)
    truth = measure([start], seed)
    share = result.value - result.closure
    print(f"from {start:+}: measured {truth:+.3f}, predicted {result.value:+.3f}", end=", ")
    print(f"of which the circuit gave {share:+.4f}")
    assert abs(result.value - truth) < 0.015

######################################################################
# The last numbers deserve a look. The cloud stays fairly close to a Gaussian, so the closure
# carries most of each prediction, and the circuit adds a small correction. Its share matters more
# where the cloud is further from a Gaussian, as in :doc:`the first tutorial <first_problem>`.

######################################################################
# Conclusion
# ----------
#
# Ten weights, trained on six averages, recovered the force to within a few percent of its size. We
# wrote an ordinary torch module and an ordinary optimiser step, and the layer ran the circuits
# between them.
#
# This shows that gradients pass through the whole algorithm. It does not show an advantage, since
# ``plk.Fock`` in place of ``plk.Quantum`` trains the same model classically, and sooner. The
# :doc:`guide to training </guide/training>` says which networks the library can read. If you know
# the form of your equation and lack only a few numbers, :doc:`fit them to a series <one_series>`
# instead.

######################################################################
# References
# ----------
#
# .. [#neural] X. Li, T.-K. L. Wong, R. T. Q. Chen and D. Duvenaud, "Scalable gradients for
#     stochastic differential equations", Proceedings of Machine Learning Research 108 (2020),
#     `arXiv:2001.01328 <https://arxiv.org/abs/2001.01328>`__.
#
# .. [#paper] S. Bravyi, A. Byrne, M. Zayats and S. Zhuk, "Quantum algorithms for stochastic
#     nonlinear differential equations", `arXiv:2606.08349 <https://arxiv.org/abs/2606.08349>`__
#     (2026).
