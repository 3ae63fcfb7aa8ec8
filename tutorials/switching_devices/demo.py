r"""
Will it run on today's hardware?
================================

The full algorithm needs an error-corrected quantum computer. But is there a version small enough
for the noisy machines that exist now? In this tutorial we shrink a problem to three qubits. We run
it on five simulators, then with a finite number of measurements, and then on a noisy copy of an IBM
machine, where we also mitigate the errors.

Everything here runs on your own computer, with no account. It needs two extras, which you install
with ``pip install ".[ibm,braket]"`` in a clone of the repository.
"""

######################################################################
# A problem with a formula for its answer
# ---------------------------------------
#
# The *triad* is a stochastic differential equation in which three variables exchange energy, under
# friction and random kicks :math:`dW`:
#
# .. math::
#
#     dx &= (-x + yz)\,dt + dW_x, \\
#     dy &= (-y + xz)\,dt + dW_y, \\
#     dz &= (-z - 2xy)\,dt + dW_z.
#
# We ask for the mean of :math:`z`. The algorithm [#paper]_ expands it in polynomials of the
# variables, and calls each degree of a polynomial a **particle**. If we keep only two particles,
# the problem is :doc:`a matrix with two rows <inside_the_circuit>`, and its answer from our start
# is
#
# .. math::
#
#     v(t) = -\frac{e^{-3t/2}\, \sin \omega t}{2 \omega}, \qquad \omega = \frac{\sqrt7}{2}.
#
# This is the curve that every device should reproduce. It only approximates the true mean, which
# needs more particles.

from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pennylane as qp

import pl_kolmogorian as plk

problem = plk.Problem(plk.models.triad(), "z", initial=[0.5, 0.5, 0], time=1.0)


def formula(t):
    return -np.exp(-1.5 * t) * np.sin(np.sqrt(7) / 2 * t) / np.sqrt(7)


fine = np.linspace(0, 1.5, 31)
paths = plk.solve(replace(problem, time=fine), plk.MonteCarlo(samples=200_000, seed=0))

fig, ax = plt.subplots(figsize=(6.4, 3.4), layout="constrained")
ax.plot(fine, formula(fine), color="black", label="the formula for two particles")
ax.plot(fine, paths.value, ":", color="C0", label="the mean of random paths")
ax.set(title="The curve that the devices should reproduce", xlabel="time", ylabel="mean of $z$")
ax.legend()
plt.show()

######################################################################
# Making the circuit small
# ------------------------
#
# An **encoding** is a rule for putting the polynomials on qubits. The encoding ``"slots"`` scales
# to a huge number of variables, and pays for that at small sizes. The encoding ``"ranked"`` numbers
# the few polynomials that matter, and compiles their matrix to gates. It does not scale, but it is
# tiny.
#
# The circuit also has to add up several unitary evolutions. With ``coherent=False``, each of them
# gets a short circuit of its own, and the sum is taken classically. ``plk.lower`` rewrites a
# circuit in one-qubit gates and CNOTs, so that we can count the CNOTs, which cause most of the
# errors.

scalable = plk.Quantum(particles=2, tolerance=1e-2, encoding="slots")
tiny = replace(scalable, encoding="ranked", coherent=False)

for method in (scalable, tiny):
    tapes, _ = plk.lower(plk.build(problem, method).tapes, "cnot")
    cnots = max(sum(gate.name == "CNOT" for gate in tape.operations) for tape in tapes)
    qubits = max(len(tape.wires) for tape in tapes)
    print(f"{method.encoding:6}  circuits: {len(tapes)}, qubits: {qubits}, CNOTs: up to {cnots}")

######################################################################
# The tiny circuits are ordinary QNodes, and short enough to draw whole. ``combine`` turns their
# expectation values into the mean of :math:`z`.

program = plk.build(problem, tiny)
circuits = [program.qnode("default.qubit", index) for index in range(len(program.tapes))]

fig, ax = qp.draw_mpl(plk.lower(circuits[0], "cnot"), decimals=2, wire_order=[0, 1, 2])()
fig.suptitle("The first of the tiny circuits", fontsize=24)
plt.show()

noiseless = program.combine([circuit() for circuit in circuits])
print(f"the circuits give {noiseless:.4f}, and the formula {formula(1.0):.4f}")
assert abs(noiseless - formula(1.0)) < tiny.tolerance

######################################################################
# Five simulators
# ---------------
#
# The two numbers differ by less than the tolerance that we asked for. To run the same circuits
# elsewhere, we change only ``device``, and ``plk.solve`` rewrites the gates to suit it. The first
# two simulators below are PennyLane's. The third comes with this library, and the last two are from
# Qiskit and Amazon Braket.

names = [
    "default.qubit",
    "lightning.qubit",
    "kolmogorian.sparse",
    "qiskit.aer",
    "braket.local.qubit",
]
for name in names:
    value = plk.solve(problem, replace(tiny, device=name)).value
    print(f"{name:20}{value:.8f}")
    assert abs(value - noiseless) < 1e-8

######################################################################
# A finite number of shots
# ------------------------
#
# A real device gives no expectation values. Each run, or *shot*, gives one bit, and we have to
# average many of them. The result then has a ``sampling`` error, which is one standard error. A
# hundred times as many shots give one more digit. If you pass ``shots="auto"``, the library takes
# enough of them to meet the tolerance.

counts = [100, 1_000, 10_000, 100_000, 1_000_000]
runs = [plk.solve(problem, replace(tiny, shots=count, seed=count)) for count in counts]
values = np.array([run.value for run in runs])
errors = np.array([run.errors["sampling"] for run in runs])
assert np.all(np.abs(values - noiseless) < 4 * errors)

fig, ax = plt.subplots(figsize=(6.4, 3.4), layout="constrained")
ax.axhline(noiseless, color="black", linewidth=1, label="exact expectation values")
ax.errorbar(counts, values, 2 * errors, fmt="o", capsize=4, label="± 2 standard errors")
ax.set(title="More shots narrow the error", xscale="log", xlabel="shots", ylabel="mean of $z$")
ax.legend()
plt.show()

######################################################################
# A noisy machine
# ---------------
#
# The device ``"ibm.fake"`` simulates an IBM machine, with its layout of qubits and its measured
# error rates. A scalable circuit with four particles would not survive there, and the library says
# so before it runs anything.

try:
    plk.solve(problem, replace(scalable, particles=4, device="ibm.fake"))
except plk.ProblemError as error:
    print(error)
else:
    raise AssertionError("The circuit should have been refused.")

######################################################################
# The tiny circuits do survive, though the errors of the machine shrink their signal. On this device
# the library applies two kinds of **mitigation** by default. It measures how often a bit is
# misread, and corrects for that. It also runs each circuit at three and five times its depth, and
# extrapolates back to no gate errors at all [#zne]_. The result keeps the value from before
# mitigation as ``raw_value``.

times = np.array([0.25, 0.5, 0.75, 1.0])
curve = replace(problem, time=times)
ideal = plk.solve(curve, tiny).value
noisy = plk.solve(curve, replace(tiny, device="ibm.fake", shots=1_000_000, seed=0))
bars = 2 * noisy.errors["sampling"]

fig, (left, right) = plt.subplots(1, 2, figsize=(8, 3.6), layout="constrained")
left.plot(fine, formula(fine), color="black", label="the formula")
for ax, reference in ((left, 0), (right, ideal)):
    ax.plot(times, noisy.raw_value - reference, "x", color="C3", label="raw")
    ax.errorbar(times, noisy.value - reference, bars, fmt="o", capsize=4, label="mitigated")
left.set(title="The mean of $z$ on the noisy machine", xlabel="time")
left.legend()
right.axhline(0, color="black", linewidth=1)
right.set(title="Its distance from the noiseless circuits", xlabel="time")
plt.show()

raw, mitigated = np.abs(noisy.raw_value - ideal).mean(), np.abs(noisy.value - ideal).mean()
print(f"mean distance from the noiseless circuits: raw {raw:.4f}, mitigated {mitigated:.4f}")
assert mitigated < raw
assert np.abs(noisy.value - formula(times)).max() < tiny.tolerance

######################################################################
# The raw values all lie too close to 0, and mitigation removes most of that bias. The bars are two
# standard errors. They cover only the sampling, so whatever bias is left is not in them.

######################################################################
# Real hardware
# -------------
#
# With an account that Qiskit has saved, the same call takes ``device="ibm"``. A paid run first
# shows what it would submit, and waits for your consent. It also keeps a journal, so that an
# interrupted run resumes without paying twice. Be aware that this library has been tested only
# against local stand-ins, and never on a real machine.
#
# For any other machine, you can export the circuits as OpenQASM. Measure :math:`\langle Z \rangle`
# for each text, and pass those numbers to ``program.combine``.

print(program.to_qasm()[0])

######################################################################
# Conclusion
# ----------
#
# The problem never changed, and only the method did. With two particles in the ``"ranked"``
# encoding, a model of today's hardware reproduces the formula within the tolerance. Such a circuit
# is a demonstration, since a classical computer solves its matrix at once. The encodings that scale
# need error correction, and :doc:`another tutorial <cost_at_scale>` counts what they would cost.
# The :doc:`guide to devices </guide/devices>` lists every device and its settings.

######################################################################
# References
# ----------
#
# .. [#paper] S. Bravyi, A. Byrne, M. Zayats and S. Zhuk, "Quantum algorithms for stochastic
#     nonlinear differential equations", `arXiv:2606.08349 <https://arxiv.org/abs/2606.08349>`__
#     (2026).
#
# .. [#zne] K. Temme, S. Bravyi and J. M. Gambetta, "Error mitigation for short-depth quantum
#     circuits", Physical Review Letters 119, 180509 (2017),
#     `arXiv:1612.02058 <https://arxiv.org/abs/1612.02058>`__.
