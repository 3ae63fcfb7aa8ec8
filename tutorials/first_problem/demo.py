r"""
How can a circuit solve a noisy nonlinear equation?
===================================================

A ball rolls down from a hump into one of two valleys, and random kicks shake it on the way. Where
will it be, on average, a little later? The force on the ball is nonlinear and quantum gates are
linear, so a quantum computer looks like the wrong tool. But the *average* over the kicks obeys a
linear equation. In this tutorial we turn that equation into a PennyLane circuit, run it, and check
its answer against one that we find without the library.
"""

######################################################################
# The equation
# ------------
#
# The position of the ball obeys a stochastic differential equation, or SDE:
#
# .. math::
#
#     dX = (X - X^3)\,dt + \sqrt{q}\,dW.
#
# In each short time :math:`dt`, the ball moves by the *drift* :math:`X - X^3` times :math:`dt`. It
# also gets a random Gaussian kick of variance :math:`q\,dt`, and we call :math:`q` the *noise*. We
# type the drift as text. A ``Problem`` then adds the start, the time, and the *observable*, which
# is the quantity whose mean we want.

from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pennylane as qp
from scipy.linalg import expm

import pl_kolmogorian as plk

noise, start, time = 0.1, 0.4, 1.5
sde = plk.SDE({"x": "x - x^3"}, noise=noise)
problem = plk.Problem(sde, "x", initial={"x": start}, time=time)

paths = plk.paths(replace(problem, time=np.linspace(0, time, 100)), samples=200, seed=0)

fig, (left, right) = plt.subplots(1, 2, figsize=(8, 3.4), layout="constrained")
x = np.linspace(-1.6, 1.6, 100)
left.plot(x, x**4 / 4 - x**2 / 2, color="black")
left.plot(start, start**4 / 4 - start**2 / 2 + 0.03, "o", markersize=13)
left.set(title="The ball starts beside the hump", xlabel="position $x$", ylabel="height")
right.plot(paths.time, paths["x"].T, color="C0", alpha=0.15, linewidth=0.8)
right.plot(paths.time, paths["x"].mean(axis=0), color="black", linewidth=2)
right.set(title="200 random paths and their mean", xlabel="time", ylabel="position $x$")
plt.show()

######################################################################
# The mean obeys a linear equation
# --------------------------------
#
# Let :math:`v(t, x)` be the mean position at the time :math:`t` of a ball that started at
# :math:`x`. This function obeys the backward Kolmogorov equation:
#
# .. math::
#
#     \frac{\partial v}{\partial t} = (x - x^3)\,\frac{\partial v}{\partial x}
#     + \frac{q}{2}\,\frac{\partial^2 v}{\partial x^2}, \qquad v(0, x) = x.
#
# The nonlinear drift has become a mere coefficient, and the equation is linear in :math:`v`. With
# only one variable, we can solve it by finite differences on a mesh. That gives us a known answer,
# which owes nothing to the library.

mesh, step = np.linspace(-2.5, 2.5, 501, retstep=True)
derivative = np.gradient(np.eye(len(mesh)), step, axis=0)
generator = (mesh - mesh**3)[:, None] * derivative + noise / 2 * derivative @ derivative
known = np.interp(start, mesh, expm(time * generator) @ mesh)
print(f"known answer: {known:.4f}")

######################################################################
# From a function to a quantum state
# ----------------------------------
#
# A mesh is hopeless for many variables, since its size grows exponentially with their number.
# Bravyi, Byrne, Zayats and Zhuk [#paper]_ expand :math:`v` in Hermite polynomials instead. These
# are the states of quantum oscillators, with one oscillator for each variable. We need four words
# to describe the expansion.
#
# * The **frame** is the Gaussian distribution that the polynomials are built around. Here it moves,
#   so that its mean and its variance follow the cloud of paths.
# * The **closure** is the answer that this Gaussian gives alone. It is classical and cheap.
# * A **particle** is one degree of a polynomial, or one quantum in an oscillator. It has nothing to
#   do with our ball. States with more particles describe finer departures from the Gaussian.
# * The **cutoff** is the largest number of particles that we keep. It makes the problem finite.
#
# The coefficients of the polynomials form a vector, on which the Kolmogorov equation acts as a
# matrix :math:`K`. What the closure misses is then a single matrix element:
#
# .. math::
#
#     v = \text{closure} + \langle \text{start} |\, e^{tK} \,| \text{observable} \rangle.
#
# In a moving frame :math:`K` changes with time, so :math:`e^{tK}` stands for a product of short
# steps. For a problem this small, the method ``Fock`` computes the matrix element classically. We
# use it to see how many particles we need.

counts = range(2, 8)
results = [plk.solve(problem, plk.Fock(particles=count)) for count in counts]
stated = np.array([result.errors["truncation"] for result in results])
actual = np.array([abs(result.value - known) for result in results])
assert np.all(actual < stated)

fig, ax = plt.subplots(figsize=(6.4, 3.8), layout="constrained")
ax.axhline(abs(results[0].closure - known), color="0.4", linestyle=":", label="the closure alone")
ax.semilogy(counts, stated, "s--", color="C1", label="error that the library states")
ax.semilogy(counts, actual, "o-", color="C0", label="distance from the known answer")
ax.set(title="The error at each cutoff", xlabel="particles", ylabel="error in the mean position")
ax.legend(loc="lower left")
plt.show()

######################################################################
# Two particles add nothing to the closure. From there the error falls, though not at every step,
# and the error that the library states stays above the true one. We will keep five particles. They
# happen to land unusually close here, so it is the stated error that we should rely on.

######################################################################
# The circuit
# -----------
#
# The matrix :math:`e^{tK}` is not unitary, but it can be written as a weighted sum of unitaries. A
# circuit applies that sum with the help of some extra qubits. A *Hadamard test* then interferes the
# evolved state with the other one, so that the matrix element appears as the expectation value
# :math:`\langle Z \rangle` of one qubit, divided by a known scale ``alpha``.
#
# The method ``Quantum`` describes such a circuit. Its ``tolerance`` says how far the circuit's
# answer may lie from that of ``Fock`` at the same cutoff. ``plk.build`` returns the test as an
# ordinary PennyLane operation. We put it in a QNode, which is a circuit that is bound to a device,
# here a simulator.

method = plk.Quantum(particles=5, tolerance=5e-4)
(test,) = plk.build(problem, method).operations


@qp.qnode(qp.device("lightning.qubit"))
def circuit():
    qp.apply(test)
    return qp.expval(qp.Z(test.registers["test"]))


expectation = circuit()
print(f"<Z> = {expectation:.4f}, and alpha <Z> = {test.alpha * expectation:.4f}")

######################################################################
# Inside, there are only one-qubit gates with controls. The whole circuit is too long to draw, so
# here is how it begins. The Hadamard gate opens the test on the qubit that we measure, and the
# rotations after it prepare the two states.

gates = list(test.gates())
fig, ax = qp.drawer.tape_mpl(qp.tape.QuantumScript(gates[:10]), sorted(test.wires), decimals=2)
fig.suptitle(f"The first 10 of the circuit's {len(gates):,} gates", fontsize=22)
plt.show()

######################################################################
# The answer and its errors
# -------------------------
#
# ``plk.solve`` does all of this in one call. It builds the circuit, runs it, and adds the closure.

result = plk.solve(problem, method)
print(result)

######################################################################
# The result lists its errors by their source, and they add up.
#
# * ``truncation`` is what the cutoff loses. More particles usually lower it.
# * ``lchs`` comes from the sum of unitaries, which has only finitely many terms. The name stands
#   for a linear combination of Hamiltonian simulations.
# * ``polynomial`` comes from approximating each of those unitaries by gates.
# * ``time step`` comes from cutting the time into short steps.
#
# The last three belong to the circuit, and together they stay within the tolerance. The truncation
# error comes on top. There is no sampling error here, because the simulator gives
# :math:`\langle Z \rangle` exactly.
#
# The other lines describe the circuit. Its ``amplification`` is the factor by which an error in the
# evolution enters the value, and its ``queries`` measure its depth. Its **encoding** is the rule
# that puts the polynomials on qubits. For a small problem the library picks ``ranked``, which
# simply numbers them. Now we can set the answers side by side.

by_hand = result.closure + test.alpha * expectation
error = sum(result.errors.values())

print(f"the closure alone      {result.closure:.4f}")
print(f"with our QNode         {by_hand:.4f}")
print(f"plk.solve              {result.value:.4f} ± {error:.4f}")
print(f"the known answer       {known:.4f}")

assert abs(by_hand - result.value) < 1e-8
assert abs(result.value - known) < error < abs(result.closure - known)

######################################################################
# Conclusion
# ----------
#
# We wrote the mean of a nonlinear SDE as a matrix element of a linear evolution, and measured that
# element with a circuit. The classical closure was wrong in the second decimal place. The circuit
# removed most of that error, and the known answer lies within the error that the result states.
#
# The method has limits. If we waited until many paths had crossed the hump, no single Gaussian
# would resemble them, and ``solve`` would warn that the frame has failed. And for one variable, the
# mesh is far quicker than any circuit. The interest lies in equations with very many variables,
# whose :doc:`cost we count in another tutorial <cost_at_scale>`.
#
# Next, you can :doc:`look inside the circuit <inside_the_circuit>`, or read how to :doc:`type an
# equation of your own </guide/equations>`.

######################################################################
# References
# ----------
#
# .. [#paper] S. Bravyi, A. Byrne, M. Zayats and S. Zhuk, "Quantum algorithms for stochastic
#     nonlinear differential equations", `arXiv:2606.08349 <https://arxiv.org/abs/2606.08349>`__
#     (2026).
