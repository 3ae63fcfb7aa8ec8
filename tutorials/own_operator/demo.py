r"""
Can I evolve my own operator?
=============================

A drop of dye drifts along a channel and spreads as it goes. Its equation is linear, but its
evolution is not unitary, so ordinary Hamiltonian simulation does not apply. Can a circuit follow it
anyway? In this tutorial we hand the library a matrix, and get back a PennyLane operation for its
exponential. We then do the same for a sum of Pauli words, and check both against SciPy.
"""

######################################################################
# Advection and diffusion
# -----------------------
#
# The concentration :math:`u` of the dye is carried along at the speed :math:`c`, and diffuses at
# the rate :math:`D`:
#
# .. math::
#
#     \frac{\partial u}{\partial t} = -c\,\frac{\partial u}{\partial x}
#     + D\,\frac{\partial^2 u}{\partial x^2}.
#
# We close the channel into a ring, and take finite differences on 32 points. The equation becomes
# :math:`u' = Ku` for a matrix :math:`K`, and its solution is :math:`e^{tK} u(0)`. SciPy's ``expm``
# gives us that known answer.

import matplotlib.pyplot as plt
import numpy as np
import pennylane as qp
from scipy.linalg import expm

from pl_kolmogorian.circuits import LCHS, BlockEncoding, HadamardTest

size, speed, diffusion, time = 32, 1.0, 0.01, 0.4


def differences(size):
    """What a point gets from its left neighbour, from itself and from its right neighbour."""
    carried, spread = speed * size / 2, diffusion * size**2
    return {-1: spread + carried, 0: -2 * spread, 1: spread - carried}


K = sum(each * np.roll(np.eye(size), shift, axis=1) for shift, each in differences(size).items())
x = np.arange(size) / size
start = np.exp(-(((x - 0.25) / 0.1) ** 2))
known = expm(time * K) @ start

fig, ax = plt.subplots(figsize=(6.4, 3.4), layout="constrained")
for t in (0, time / 2, time):
    ax.fill_between(x, expm(t * K) @ start, alpha=0.5, label=f"$t = {t}$")
ax.set(title="The dye drifts and spreads", xlabel="position $x$", ylabel="concentration $u$")
ax.legend()
plt.show()

######################################################################
# A decay as a sum of unitaries
# -----------------------------
#
# Any matrix can be split as :math:`K = -L - iH`, where :math:`L` and :math:`H` are Hermitian. Here
# :math:`L` is the diffusion and :math:`H` is the advection. If :math:`L` has no negative
# eigenvalue, the evolution is a *linear combination of Hamiltonian simulations*, or LCHS [#lchs]_
# [#low]_:
#
# .. math::
#
#     e^{tK} \approx \sum_n w_n\, e^{-it(\kappa_n L + H)}.
#
# We call the real nodes :math:`\kappa_n` and the weights :math:`w_n` the **grid**, which has
# nothing to do with our 32 points. Each term is unitary, and a circuit can add them up with the
# help of extra qubits, the *ancillas*. The result is a **block encoding**: a unitary that applies
# :math:`e^{tK}/\alpha` to the state, for a known scale :math:`\alpha`, whenever the ancillas start
# and end in 0.
#
# The operation ``LCHS`` builds it. It chooses a grid that meets the tolerance. If
# your operator can grow, it also shifts :math:`L` for you, and :math:`\alpha` takes up the growth.

evolution = LCHS(K, time=time, tolerance=1e-3)
state, ancillas = evolution.registers["state"], evolution.registers["ancilla"]

print(f"{len(state)} qubits hold the state, and there are {len(ancillas)} ancillas")
print(f"alpha = {evolution.alpha:.2f}, and the error is at most {evolution.error:.1e}")

######################################################################
# The whole solution
# ------------------
#
# We put the operation in a QNode, which is PennyLane's name for a circuit on a device. ``prepare``
# loads the start as amplitudes. A simulator lets us read the final state, so we keep the part in
# which the ancillas are 0, and multiply by :math:`\alpha` and by the norm of the start.


@qp.qnode(qp.device("lightning.qubit", wires=ancillas + state))
def evolve():
    evolution.prepare(start)
    qp.apply(evolution)
    return qp.state()


kept = evolve()[:size]
solution = evolution.alpha * np.linalg.norm(start) * kept.real

error = np.linalg.norm(solution - known) / np.linalg.norm(start)
print(f"distance from expm, over the norm of the start: {error:.1e}")
print(f"chance that all ancillas end in 0: {np.linalg.norm(kept) ** 2:.2f}")
assert error <= evolution.error

fig, ax = plt.subplots(figsize=(6.4, 3.4), layout="constrained")
ax.plot(x, start, ":", color="0.4", label="the start")
ax.plot(x, known, color="black", label="expm")
ax.plot(x, solution, "o", label="the circuit")
ax.set(title=f"The dye at $t = {time}$", xlabel="position $x$", ylabel="concentration $u$")
ax.legend()
plt.show()

######################################################################
# One number, as hardware would measure it
# ----------------------------------------
#
# A real device does not show its amplitudes. But we often want only one number, such as the amount
# of dye in the right half of the channel. That is an overlap
# :math:`\langle m | e^{tK} | u(0) \rangle` with a fixed vector :math:`m`. A ``HadamardTest`` turns
# the overlap into the expectation value of one qubit, and no run has to be thrown away.

right_half = (x >= 0.5) / size
test = HadamardTest(evolution.prepare(right_half), evolution, evolution.prepare(start))


@qp.qnode(qp.device("lightning.qubit"))
def overlap():
    qp.apply(test)
    return qp.expval(qp.Z(test.registers["test"]))


amount = test.alpha * overlap()
print(f"dye in the right half: circuit {amount:.4f}, expm {right_half @ known:.4f}")
assert abs(amount - right_half @ known) < 1e-3

print(qp.drawer.tape_text(qp.tape.QuantumScript(test.decomposition()), sorted(test.wires)))

######################################################################
# The last wire is the one that we measure. It chooses which of the two vectors is prepared. The
# evolution is then *folded*: one branch runs its first half while the other undoes its second half,
# so that the two branches share most of their gates.

######################################################################
# A sum of Pauli words
# --------------------
#
# The operator can also be written in PennyLane's own terms, with complex coefficients. In this
# example one excitation hops between two qubits, and leaks out of the second:
#
# .. math::
#
#     K = -\frac{i}{2}\,(X_0 X_1 + Y_0 Y_1) - \frac{1}{4}\,(1 - Z_1).
#
# ``LCHS`` first makes a block encoding of :math:`K` itself, which we can look at. Rotations load
# the sizes of the four coefficients into two ancillas, the ancillas select a word, and the
# rotations are undone.

leaky = -0.5j * (qp.X(0) @ qp.X(1) + qp.Y(0) @ qp.Y(1)) - 0.25 * (qp.I(1) - qp.Z(1))
encoded = BlockEncoding(leaky)

print(qp.drawer.tape_text(qp.tape.QuantumScript(encoded.gates()), sorted(encoded.wires)))

######################################################################
# This time we use ``solution``, which runs the gates and rescales the amplitudes as we did above.
# The excitation starts on the first qubit, in the state :math:`|10\rangle`.

excited, matrix = np.array([0.0, 0.0, 1.0, 0.0]), qp.matrix(leaky, wire_order=[0, 1])
times, fine = np.linspace(0.5, 5, 10), np.linspace(0, 5, 101)
found = np.array([LCHS(leaky, time=t, tolerance=1e-3).solution(excited) for t in times])
curves = np.array([expm(t * matrix) @ excited for t in fine])
assert np.abs(found - curves[10::10]).max() < 1e-3

fig, ax = plt.subplots(figsize=(6.4, 3.6), layout="constrained")
for index, name, colour in ((2, "first qubit", "C0"), (1, "second qubit", "C1")):
    ax.plot(fine, np.abs(curves[:, index]) ** 2, color=colour, label=f"{name}, expm")
    ax.plot(times, np.abs(found[:, index]) ** 2, "o", color=colour, label=f"{name}, circuit")
ax.set(title="The excitation hops and leaks away", xlabel="time", ylabel="probability")
ax.legend()
plt.show()

######################################################################
# What does it cost?
# ------------------
#
# A finite-difference rule needs no matrix at all: ``BlockEncoding.stencil`` takes its three
# numbers. ``LCHS.count`` then counts the Toffoli gates, which are among the costly ones on an
# error-corrected machine, without building the circuit. There are two ways to have more points, and
# their costs are very different.

print("points   a longer channel   a finer spacing")
for points in (32, 1024, 32768):
    longer = LCHS.count(BlockEncoding.stencil(differences(32), points), time, 1e-3)
    finer = LCHS.count(BlockEncoding.stencil(differences(points), points), time, 1e-3)
    print(f"{points:6}   {longer.toffolis:16.1e}   {finer.toffolis:15.1e}")

######################################################################
# A longer channel at the same spacing costs almost nothing more, because the gates grow with the
# number of qubits and not with the number of points. A finer spacing is expensive, because it makes
# the entries of :math:`K` larger. The circuit pays for the time multiplied by the norm of
# :math:`K`, and it pays again for the larger grid that strong diffusion needs.

######################################################################
# Conclusion
# ----------
#
# ``LCHS`` took a matrix and a sum of Pauli words, and gave an operation whose action matched
# ``expm`` within its stated error. You can read the whole solution from a simulator, or one overlap
# from a Hadamard test. It suits operators that are large and have structure, but whose norm is
# modest.
#
# The guide to :doc:`your own operators </guide/operators>` adds sources, operators that change with
# time, and block encodings made from your own gates. To see how the operation works, :doc:`look
# inside the circuit <inside_the_circuit>`.

######################################################################
# References
# ----------
#
# .. [#lchs] D. An, J.-P. Liu and L. Lin, "Linear combination of Hamiltonian simulation for
#     nonunitary dynamics with optimal state preparation cost", Physical Review Letters 131, 150603
#     (2023), `arXiv:2303.01029 <https://arxiv.org/abs/2303.01029>`__.
#
# .. [#low] G. H. Low and R. D. Somma, "Optimal quantum simulation of linear non-unitary dynamics",
#     `arXiv:2508.19238 <https://arxiv.org/abs/2508.19238>`__ (2025).
