r"""
Inside the circuit
==================

``solve`` hides a stack of PennyLane operations: oracles, a block encoding, a quantum walk, a sum of
Hamiltonian simulations and a Hadamard test. We build that stack by hand, and check each layer
against linear algebra.
"""

######################################################################
# The target
# ----------
#
# In the *triad*, three variables exchange energy, while friction drains it and noise tops it up:
#
# .. math::
#
#     dx &= (-x + yz)\,dt + dW_x, \\
#     dy &= (-y + xz)\,dt + dW_y, \\
#     dz &= (-z - 2xy)\,dt + dW_z.
#
# The circuit that scales needs such an equation, whose quadratic part conserves energy and volume.
# We ask for the mean of :math:`z`, which is variable 2 to the power 1. On the oscillators of Bravyi
# et al. [#paper]_, that is one matrix element:
#
# .. math::
#
#     v = \langle \psi_\text{out} |\, e^{t(-A + C)}\, | \psi(0) \rangle.
#
# The ket encodes the observable, and the bra encodes the start. :math:`A` is diagonal, and damps
# each particle. :math:`C` is antisymmetric, and splits or joins particles. Two particles keep
# everything small enough to look at.

import matplotlib.pyplot as plt
import numpy as np
import pennylane as qp
from scipy.linalg import expm

import pl_kolmogorian as plk
from pl_kolmogorian import circuits

sde = plk.models.triad()
problem = plk.Problem(sde, plk.Monomial({2: 1}), initial=[0.5, 0.5, 0], time=1.0)
kolmogorian = plk.Kolmogorian(sde, particles=2)
K = kolmogorian.matrix().toarray()
A, C = -(K + K.T) / 2, (K - K.T) / 2
labels = ["x" * x + "y" * y + "z" * z for x, y, z in kolmogorian.occupations]
print(labels)

######################################################################
# Each label lists the particles of one basis state. To see what an operation does, we will run it
# on a state and read the amplitudes where its other wires end in 0.


def run(operations, wires, start=None):
    """The amplitudes on the first ``wires`` wires, where all the others are 0."""

    @qp.qnode(qp.device("lightning.qubit", wires=max(len(op.wires) for op in operations)))
    def circuit():
        if start is not None:
            qp.StatePrep(start, wires=range(wires))
        for op in operations:
            qp.apply(op)
        return qp.state()

    return circuit().reshape(2**wires, -1)[:, 0]


######################################################################
# Oracles
# -------
#
# A register of two qubits holds a variable: 1, 2 or 3 for :math:`x`, :math:`y` or :math:`z`, or 0
# for a blank. The circuit learns the equation only through oracles on such registers. The main one
# takes a variable to the pairs that drive it:
#
# .. math::
#
#     |i, 0, 0\rangle \mapsto \frac{1}{\alpha} \sum_{j,k} c_{ijk}\, |i, j, k\rangle.

oracle = circuits.DriftValues(sde.indices, sde.values, sde.size)
start = np.zeros((4, 4, 4))
start[3, 0, 0] = 1
after = oracle.alpha * run([oracle], 6, start.ravel()).real.reshape(4, 4, 4)
for i, j, k in np.argwhere(np.abs(after) > 1e-9):
    print(f"|{i}, {j}, {k}>  {after[i, j, k]:+.3f}")

######################################################################
# That is the term :math:`-2xy` of the equation for :math:`z`, shared between :math:`xy` and
# :math:`yx`. Every operation here has an ``alpha``, by which to multiply what it encodes. This
# oracle is a table. For large systems, :doc:`others compute their entries </oracles>`.
#
# The block encoding
# ------------------
#
# Each particle gets a register, called a *slot*. A basis state is the even superposition of all
# the ways to arrange its particles in the slots, so ``xy`` is
# :math:`(|1, 2\rangle + |2, 1\rangle)/\sqrt{2}`. Two slots hold two particles of any of :math:`N`
# variables in about :math:`2 \log_2 N` qubits, which is why the algorithm scales.

slots = circuits.Slots(sde, particles=2)


def ket(label):
    first, second = ("_xyz".index(letter) for letter in label.ljust(2, "_"))
    state = np.zeros((4, 4))
    state[first, second] = state[second, first] = 1
    return state.ravel() / np.linalg.norm(state)


basis = np.array([ket(label) for label in labels])


def block(*operations):
    return basis @ np.array([run(operations, 4, state) for state in basis]).T


######################################################################
# ``SlotsDrift`` calls the oracles to make a unitary with :math:`C/\alpha` in its corner. We read
# that corner off the gates, column by column.

drift = circuits.SlotsDrift(slots)
found = drift.alpha * block(drift)
print({role: wires.tolist() for role, wires in drift.registers.items()})
print(f"largest difference from C: {np.abs(found - C).max():.0e}")

fig, axes = plt.subplots(1, 2, figsize=(8, 3.8), layout="constrained")
for ax, matrix, title in zip(axes, [C, found.real], ["$C$", "from the gates"], strict=True):
    image = ax.imshow(matrix, cmap="RdBu_r", vmin=-1.5, vmax=1.5)
    ax.set_xticks(range(len(labels)), labels)
    ax.set_yticks(range(len(labels)), labels)
    ax.set_title(title)
fig.colorbar(image, ax=axes, shrink=0.8)
plt.show()

######################################################################
# Hamiltonian simulation
# ----------------------
#
# For any real :math:`\kappa`, the matrix :math:`\kappa A + iC` is Hermitian. ``SlotsGenerator``
# encodes it, with :math:`A` centred to keep :math:`\alpha` small. One use of that encoding is a
# *query*. Add a reflection and it becomes a walk, whose powers are Chebyshev polynomials.

kappa = 0.7
H = kappa * (A - slots.centre * np.eye(len(A))) + 1j * C
generator = circuits.SlotsGenerator(slots, damping=kappa)
walk = circuits.Walk(generator)

scaled = H / generator.alpha
chebyshev = 2 * scaled @ scaled - np.eye(len(H))
print(f"two steps against T_2: {np.abs(block(walk, walk) - chebyshev).max():.0e}")

######################################################################
# Rotations between the steps combine those polynomials into :math:`e^{-itH}`.

simulation = circuits.HamiltonianSimulation(generator, time=1.0, tolerance=1e-4)
error = np.linalg.norm(simulation.alpha * block(simulation) - expm(-1j * H), 2)
print(f"error {error:.1e}, bound {simulation.error:.1e}")

######################################################################
# A sum of unitaries that decays
# ------------------------------
#
# Our evolution is not unitary, but it is a linear combination of Hamiltonian simulations (LCHS):
#
# .. math::
#
#     e^{t(-A + C)} \approx \sum_n w_n\, e^{-it(\kappa_n A + iC)}.
#
# The nodes :math:`\kappa_n` and weights :math:`w_n` form a *grid*. Its job is to make
# :math:`\sum_n w_n e^{-i\kappa_n y}` follow :math:`e^{-y}` over the *spread* of :math:`tA`. Our
# levels are 1 and 2, and the lowest is taken out exactly, so the spread is 1.

grid = plk.lchs_grid(spread=1.0, tolerance=1e-3)
print(grid)

y = np.linspace(-0.75, 2.5, 200)
fig, (left, right) = plt.subplots(1, 2, figsize=(8, 3.4), layout="constrained")
left.stem(grid.nodes, np.abs(grid.weights), basefmt=" ")
left.set(xlabel=r"node $\kappa_n$", ylabel="$|w_n|$", ylim=(0, None))
right.axvspan(0, grid.spread, color="0.9", label="the spread")
right.plot(y, np.exp(-y), label="$e^{-y}$")
right.plot(y, (np.exp(-1j * np.outer(y, grid.nodes)) @ grid.weights).real, "--", label="the sum")
right.set(xlabel="$y$")
right.legend()
plt.show()

######################################################################
# ``LCHS`` holds the nodes in superposition, so that they share every query.

evolution = circuits.LCHS(slots, grid, time=1.0, tolerance=1e-4)
error = np.linalg.norm(evolution.alpha * block(evolution) - expm(K), 2)
print(f"error against exp(-A + C): {error:.1e}")

######################################################################
# The Hadamard test
# -----------------
#
# Last come the two states, and a test that puts the matrix element into :math:`\langle Z \rangle`
# of one qubit.

observable = circuits.ObservableState(slots, problem.observable)
readout = circuits.ReadoutState(slots, problem.initial)
test = circuits.HadamardTest(readout, evolution, observable)


@qp.qnode(qp.device("lightning.qubit"))
def circuit():
    qp.apply(test)
    return qp.expval(qp.Z(test.registers["test"]))


print(f"{len(test.wires)} qubits, {test.uses(circuits.SlotsGenerator)} queries")
print(f"our circuit  {test.alpha * circuit():.5f}")
print(f"Fock         {plk.solve(problem, plk.Fock(particles=2)).value:.5f}")

######################################################################
# In general one adds the observable's long-run mean, which is 0 for :math:`z`. Here is the top
# layer. The evolution is *folded*: one branch of the test runs its first half while the other
# undoes its second half, so the two branches share their queries.

print(qp.drawer.tape_text(qp.tape.QuantumScript(test.decomposition()), sorted(test.wires)))

######################################################################
# Conclusion
# ----------
#
# ``plk.build`` makes this stack for you, and chooses the grid and the polynomial from one
# tolerance. It returns ordinary tapes, to run anywhere, and a function to combine their results.

program = plk.build(problem, plk.Quantum(particles=2, tolerance=1e-3))
results = qp.execute(program.tapes, qp.device("lightning.qubit"))
print(program)
print(f"{program.combine(results):.5f}")

######################################################################
# References
# ----------
#
# .. [#paper] S. Bravyi, A. Byrne, M. Zayats and S. Zhuk, "Quantum algorithms for stochastic
#     nonlinear differential equations".
