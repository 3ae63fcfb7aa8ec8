r"""
Switching devices
=================

One argument moves a problem from PennyLane's simulators to Qiskit, to Braket, or to a noisy copy of
an IBM machine. We try each, and find out how small a circuit must be to survive today's noise.
Everything here runs on your own computer, with no account. It needs two extras:
``pip install ".[ibm,braket]"`` in a clone of the repository.
"""

######################################################################
# A circuit for today's hardware
# ------------------------------
#
# We use the triad of :doc:`the second tutorial <inside_the_circuit>`, with two particles. Its usual
# encoding is made to scale to a huge number of variables [#paper]_, and pays for that at small
# sizes. The ``ranked`` encoding numbers the few states that the evolution can reach, and compiles
# the generator's matrix to gates. It does not scale, but it is tiny. With ``coherent=False``, the
# sum over Hamiltonian simulations is done classically, from several shorter circuits.

from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np

import pl_kolmogorian as plk

problem = plk.Problem(plk.models.triad(), plk.Monomial({2: 1}), initial=[0.5, 0.5, 0], time=1.0)
scalable = plk.Quantum(particles=2, tolerance=1e-2)
tiny = replace(scalable, encoding="ranked", coherent=False)

for method in (scalable, tiny):
    program = plk.build(problem, method)
    cnots = max(text.count("\ncx ") for text in program.to_qasm())
    print(f"{method.encoding:6}  {program}, up to {cnots} CNOTs")

######################################################################
# Five simulators
# ---------------
#
# Methods are frozen, so ``replace`` gives a copy with another ``device``. Each name selects a
# profile, which says how to rewrite the gates for that device. ``kolmogorian devices`` lists them.
# Without shots, all five give the same number.

names = [
    "lightning.qubit",
    "default.qubit",
    "kolmogorian.sparse",
    "qiskit.aer",
    "braket.local.qubit",
]
ideal = {name: plk.solve(problem, replace(tiny, device=name)).value for name in names}
for name, value in ideal.items():
    print(f"{name:20}{value:.8f}")
print(f"{'Fock, the target':20}{plk.solve(problem, plk.Fock(particles=2)).value:.8f}")

######################################################################
# They differ from the target by less than the tolerance. ``kolmogorian.sparse`` comes with this
# library. It stores only the nonzero amplitudes, so it also runs circuits on hundreds of wires.
#
# Shots
# -----
#
# A real device gives samples. The result's ``sampling`` error is one standard error.

counts = 10 ** np.arange(2, 7)
runs = [plk.solve(problem, replace(tiny, shots=n, seed=n)) for n in counts]

fig, ax = plt.subplots(layout="constrained")
ax.axhline(ideal["lightning.qubit"], color="black", linewidth=1, label="without shots")
ax.errorbar(
    counts,
    [run.value for run in runs],
    [2 * run.errors["sampling"] for run in runs],
    fmt="o",
    capsize=4,
    label="± 2 standard errors",
)
ax.set(xscale="log", xlabel="shots", ylabel="mean of $z$")
ax.legend()
plt.show()

######################################################################
# ``shots="auto"`` chooses enough of them to meet the tolerance.

print(plk.solve(problem, replace(tiny, shots="auto", seed=0)))

######################################################################
# Noise
# -----
#
# ``ibm.fake`` simulates an IBM machine, with its measured noise and its layout of qubits. The
# scalable circuit would not survive there, and the library says so before it runs anything.

try:
    plk.solve(problem, replace(scalable, particles=3, device="ibm.fake"))
except plk.ProblemError as error:
    print(error)

######################################################################
# The tiny circuit does survive, though noise shrinks its signal. By default this profile corrects
# the readout, and extrapolates from amplified gate noise to none. The result keeps the value from
# before that *mitigation* too.

times = np.array([0.25, 0.5, 0.75, 1.0])
curve = replace(problem, time=times)
noisy = plk.solve(curve, replace(tiny, device="ibm.fake", shots=1_000_000, seed=0))
noiseless = plk.solve(curve, tiny)
fine = replace(problem, time=np.linspace(0, 1.1, 45))

fig, (top, bottom) = plt.subplots(2, sharex=True, figsize=(6.4, 5.6), layout="constrained")
top.plot(fine.time, plk.solve(fine, plk.Fock(particles=2)).value, color="black", label="Fock")
for ax, reference in ((top, 0), (bottom, noiseless.value)):
    ax.plot(times, noisy.raw_value - reference, "x", color="C3", label="raw")
    bars = 2 * noisy.errors["sampling"]
    ax.errorbar(times, noisy.value - reference, bars, fmt="o", capsize=4, label="mitigated")
top.set(ylabel="mean of $z$")
top.legend()
bottom.axhline(0, color="black", linewidth=1)
bottom.set(xlabel="time", ylabel="minus the noiseless circuit")
plt.show()

######################################################################
# The bars are two standard errors. They cover sampling only, and mitigation widens them: it trades
# bias for variance.
#
# Real hardware
# -------------
#
# With an account saved by Qiskit, the same call takes ``device="ibm"``. A paid run first says what
# it would submit, and waits for your consent. It keeps a journal, so that an interrupted run
# resumes without paying twice. The library has never been run on real hardware; see
# :doc:`/devices`.
#
# For any other machine, export OpenQASM 2. Measure :math:`\langle Z \rangle` for each text, and
# pass those numbers to ``program.combine``.

print(plk.build(problem, tiny).to_qasm()[0])

######################################################################
# Conclusion
# ----------
#
# The problem never changed, and only the method did. Present machines can run the smallest cases
# in the ``ranked`` encoding. The scalable encodings need error correction, and
# :doc:`another tutorial <cost_at_scale>` counts what they would cost.
#
# References
# ----------
#
# .. [#paper] S. Bravyi, A. Byrne, M. Zayats and S. Zhuk, "Quantum algorithms for stochastic
#     nonlinear differential equations".
