r"""
What is inside the circuit?
===========================

Friction makes things decay, but quantum gates are unitary and never shrink a state. So how does a
circuit follow an equation with friction? In this tutorial we find a case so small that its state
fits on one qubit. We then build the algorithm in four layers: a block encoding, a quantum walk, a
sum of Hamiltonian simulations and a Hadamard test. We draw each layer, and check it against linear
algebra.
"""

######################################################################
# A problem that fits on one qubit
# --------------------------------
#
# In the *triad*, three variables exchange energy, while friction drains it and random kicks
# :math:`dW` top it up:
#
# .. math::
#
#     dx &= (-x + yz)\,dt + dW_x, \\
#     dy &= (-y + xz)\,dt + dW_y, \\
#     dz &= (-z - 2xy)\,dt + dW_z.
#
# We want the mean of :math:`z`, for a Gaussian start around :math:`(0.5, 0.5, 0)` in which each
# variable has the variance :math:`\sigma^2 = 1/2`.
#
# Bravyi, Byrne, Zayats and Zhuk [#paper]_ expand such a mean in Hermite polynomials of the
# variables. Each degree of a polynomial is called a **particle**, so :math:`z` has one particle and
# :math:`xy` has two. The equation ties :math:`z` to :math:`xy`, and it ties :math:`xy` back to
# :math:`z` and to polynomials with three particles. We drop those, which is to say that our
# **cutoff** is two particles. Only two states are left, :math:`|0\rangle = xy/\sigma^2` and
# :math:`|1\rangle = z/\sigma`, and the mean is
#
# .. math::
#
#     v(t) = \frac{x_0 y_0}{\sigma}\, \langle 0 |\, e^{tK} \,| 1 \rangle, \qquad
#     K = \begin{pmatrix} -2 & -\sqrt2 \\ \sqrt2 & -1 \end{pmatrix}.
#
# The diagonal of :math:`K` is the friction on each particle. The other two entries split one
# particle into two, and join two into one. Under :math:`e^{tK}` a state turns and shrinks, whereas
# gates alone could only move it around the circle.

import matplotlib.pyplot as plt
import numpy as np
import pennylane as qp
from scipy.linalg import expm

import pl_kolmogorian as plk
from pl_kolmogorian.circuits import LCHS, HamiltonianSimulation

K = np.array([[-2, -np.sqrt(2)], [np.sqrt(2), -1]])
time, scale = 1.0, 0.5 * 0.5 / np.sqrt(0.5)
known = scale * expm(time * K)[0, 1]

spiral = np.array([expm(t * K)[:, 1] for t in np.linspace(0, 4, 100)])
angles = np.linspace(0, 2 * np.pi, 200)

fig, ax = plt.subplots(figsize=(6.4, 3.8), layout="constrained")
ax.plot(np.cos(angles), np.sin(angles), ":", color="0.4", label="states of norm 1")
ax.plot(*spiral.T, label=r"$e^{tK}|1\rangle$")
ax.plot(0, 1, "o", color="black", label="$t = 0$")
ax.plot(*expm(time * K)[:, 1], "s", color="C1", label="$t = 1$")
ax.set(xlabel=r"amplitude of $|0\rangle$", ylabel=r"amplitude of $|1\rangle$", aspect="equal")
ax.set_title("The state turns and shrinks")
ax.legend(loc="center left", bbox_to_anchor=(1, 0.5))
plt.show()

######################################################################
# The way out is to write the decay as a sum of evolutions that are unitary [#lchs]_. In terms of
# Pauli matrices, :math:`K = -1 - L - i\sqrt2\,Y`, where :math:`L = (1 + Z)/2` is the part of the
# friction that differs between the two states. For suitable real numbers :math:`\kappa_n` and
# complex weights :math:`w_n`,
#
# .. math::
#
#     e^{tK} \approx e^{-t} \sum_n w_n\, e^{-it(\kappa_n L + \sqrt2\,Y)}.
#
# Apart from a phase, each term is the evolution under a Hamiltonian
# :math:`H = \frac{\kappa}{2} Z + \sqrt2\,Y`. Our first two layers build one such term, and the
# third adds the terms up.

######################################################################
# Layer 1: the block encoding
# ---------------------------
#
# A Hamiltonian is not unitary either. A **block encoding** is a larger unitary that holds
# :math:`H/\alpha` in one corner, for some scale :math:`\alpha`. That corner acts on the state
# whenever an extra qubit, the *ancilla*, starts and ends in 0.
#
# For a sum of two Pauli matrices, we rotate the ancilla into a superposition that holds their two
# coefficients. The ancilla selects which matrix to apply, and then we rotate it back.

kappa = 1.5
H = kappa / 2 * qp.Z("state") + np.sqrt(2) * qp.Y("state")
alpha = kappa / 2 + np.sqrt(2)
angle = 2 * np.arccos(np.sqrt(kappa / 2 / alpha))


def block_encoding():
    qp.RY(angle, "ancilla")
    qp.ctrl(qp.Z("state"), "ancilla", control_values=0)
    qp.CY(["ancilla", "state"])
    qp.RY(-angle, "ancilla")


fig, ax = qp.draw_mpl(block_encoding, decimals=2)()
fig.suptitle("A block encoding of $H$", fontsize=16)
plt.show()

corner = qp.matrix(block_encoding, wire_order=["ancilla", "state"])()[:2, :2]
print(np.round(alpha * corner, 3))
assert np.allclose(alpha * corner, qp.matrix(H))

######################################################################
# Layer 2: the walk
# -----------------
#
# One use of the block encoding is called a **query**. If we follow each query by a reflection about
# the ancilla's 0, which here is just a :math:`Z` gate, we get one step of a **quantum walk**
# [#qubitization]_. After :math:`n` steps the corner holds the Chebyshev polynomial
# :math:`T_n(H/\alpha)`.


@qp.qnode(qp.device("default.qubit", wires=["ancilla", "state"]))
def walk(steps):
    for _ in range(steps):
        block_encoding()
        qp.Z("ancilla")
    return qp.state()


fig, ax = qp.draw_mpl(walk, decimals=2)(2)
fig.suptitle("Two steps of the walk", fontsize=22)
plt.show()

energies, vectors = np.linalg.eigh(qp.matrix(H) / alpha)
for steps in range(1, 5):
    chebyshev = vectors @ np.diag(np.cos(steps * np.arccos(energies))) @ vectors.conj().T
    print(f"T_{steps}: gates {walk(steps)[0].real:+.4f}, formula {chebyshev[0, 0].real:+.4f}")
    assert np.allclose(walk(steps)[:2], chebyshev[:, 0])

######################################################################
# Any smooth function is close to a short sum of Chebyshev polynomials, and :math:`e^{-itH}` is no
# exception. Quantum signal processing forms that sum by putting rotations of one more qubit between
# the steps. Finding their angles is a numerical task, which we leave to the library's
# ``HamiltonianSimulation``. It makes its own walk from :math:`H`, and labels its ancillas with
# numbers.

simulation = HamiltonianSimulation(H, time, tolerance=1e-4)
parts = simulation.decomposition()

fig, ax = qp.drawer.tape_mpl(qp.tape.QuantumScript(parts[:9]), decimals=2)
fig.suptitle("The simulation begins: rotations between steps of the walk", fontsize=20)
plt.show()


def corner_of(operation):
    """The matrix that an operation applies to the state, where its ancillas start and end in 0."""
    order = [*operation.registers["ancilla"], "state"]
    return operation.alpha * qp.matrix(operation, wire_order=order)[:2, :2]


error = np.linalg.norm(corner_of(simulation) - expm(-1j * time * qp.matrix(H)), 2)
print(f"distance from exp(-itH): {error:.1e}, with a stated bound of {simulation.error:.1e}")
assert error <= simulation.error

######################################################################
# Layer 3: the sum of simulations
# -------------------------------
#
# Now we need the *nodes* :math:`\kappa_n` and the weights :math:`w_n`, which together we call the
# **grid**. If :math:`y` is an eigenvalue of :math:`tL`, the grid's job is to make waves add up to a
# decay:
#
# .. math::
#
#     \sum_n w_n\, e^{-i \kappa_n y} \approx e^{-y}.
#
# This has to hold only over the range of those eigenvalues, which is the grid's ``spread``. For us
# they lie between 0 and 1, and a handful of nodes is enough.

grid = plk.lchs_grid(spread=1.0, tolerance=1e-3)
y = np.linspace(-0.75, 2.5, 200)
waves = np.exp(-1j * np.outer(y, grid.nodes)) @ grid.weights

fig, (left, right) = plt.subplots(1, 2, figsize=(8, 3.4), layout="constrained")
left.stem(grid.nodes, np.abs(grid.weights), basefmt=" ")
left.set(title="The grid", xlabel=r"node $\kappa_n$", ylabel="size of the weight", ylim=(0, None))
right.axvspan(0, grid.spread, color="0.9", label="the spread")
right.plot(y, np.exp(-y), label="$e^{-y}$")
right.plot(y, waves.real, "--", label="the sum of waves")
right.set(title="Its waves add up to a decay", xlabel="$y$")
right.legend()
plt.show()

######################################################################
# The operation ``LCHS``, for *linear combination of Hamiltonian simulations*, uses the trick of our
# first layer again. It loads the weights into a few more ancillas, runs one simulation in which
# those ancillas select the node, and unloads the weights. So all the nodes share the same queries,
# and the result is a block encoding of :math:`e^{tK}`.

pauli_sum = -1.5 * qp.I("state") - 0.5 * qp.Z("state") - 1j * np.sqrt(2) * qp.Y("state")
evolution = LCHS(pauli_sum, grid, time, tolerance=1e-4)

print(qp.drawer.tape_text(qp.tape.QuantumScript(evolution.decomposition()), evolution.wires))

error = np.linalg.norm(corner_of(evolution) - expm(time * K), 2)
print(f"\ndistance from exp(tK): {error:.1e}, with a stated bound of {evolution.error:.1e}")
assert error <= evolution.error

######################################################################
# Layer 4: the Hadamard test
# --------------------------
#
# We want only one entry of that corner, :math:`\langle 0|e^{tK}|1\rangle`. A **Hadamard test** puts
# a last qubit into superposition. On one branch the state stays in :math:`|0\rangle`. On the other
# it is flipped to :math:`|1\rangle` and evolved. When the branches interfere, the expectation value
# :math:`\langle Z \rangle` of that qubit is the real part of their overlap. The ancillas need no
# measurement, since only the part in which they are 0 overlaps with the first branch.


@qp.qnode(qp.device("lightning.qubit"))
def hadamard_test():
    qp.H("test")
    qp.CNOT(["test", "state"])
    qp.ctrl(evolution, "test")
    qp.H("test")
    return qp.expval(qp.Z("test"))


fig, ax = qp.draw_mpl(hadamard_test)()
fig.suptitle("The Hadamard test", fontsize=18)
plt.show()

by_hand = scale * evolution.alpha * hadamard_test()
print(f"our circuit          {by_hand:.5f}")
print(f"matrix exponential   {known:.5f}")
assert abs(by_hand - known) <= scale * evolution.error

######################################################################
# The same layers at any size
# ---------------------------
#
# We found :math:`K` with pen and paper, which will not do for a million variables. The library
# needs an **encoding**, which is a rule for putting the polynomials on qubits. In the encoding
# ``"slots"``, each particle has a small register that names its variable. So :math:`p` particles
# among :math:`N` variables take about :math:`p \log_2 N` qubits. The block encoding then reads the
# coefficients of the equation directly, and the matrix :math:`K` is never written down. The other
# three layers stay as they are.

problem = plk.Problem(plk.models.triad(), "z", initial=[0.5, 0.5, 0], time=time)
result = plk.solve(problem, plk.Quantum(particles=2, tolerance=1e-3, encoding="slots"))
sampled = plk.solve(problem, plk.MonteCarlo(samples=500_000, seed=0))

print(f"the library's circuit   {result.value:.4f}, from {result.qubits} qubits")
print(f"its truncation error    {result.errors['truncation']:.4f}")
print(f"mean of random paths    {sampled.value:.4f} ± {sampled.errors['sampling']:.4f}")

assert abs(result.value - known) < 1e-3
assert (
    abs(result.value - sampled.value) < sum(result.errors.values()) + 3 * sampled.errors["sampling"]
)

######################################################################
# Conclusion
# ----------
#
# A block encoding hides a matrix inside a unitary, and a walk turns it into polynomials, which give
# Hamiltonian simulations. LCHS adds those up to a decay, and a Hadamard test reads one number out
# of it. Our circuit, the library's circuit and the matrix exponential all agree.
#
# The mean of random paths differs from them in the second decimal place. That is the price of
# keeping only two particles, and the result states it as its truncation error. A higher cutoff
# makes :math:`K` larger, but it needs no new layer.
#
# The last three layers know nothing about noise, so you can :doc:`use them on your own operator
# <own_operator>`. The guide says more about :doc:`circuits and their encodings </guide/circuits>`.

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
#
# .. [#qubitization] G. H. Low and I. L. Chuang, "Hamiltonian simulation by qubitization", Quantum
#     3, 163 (2019), `arXiv:1610.06546 <https://arxiv.org/abs/1610.06546>`__.
