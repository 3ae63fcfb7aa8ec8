r"""
What would it cost at scale, and would it win?
==============================================

The promise of this algorithm is a cost that grows only as a power of the logarithm of the number of
variables [#paper]_. What does that mean in qubits, gates and hours? In this tutorial we count the
circuit for a flow with more than :math:`10^{14}` variables, far beyond any simulator. Then we ask
whether it would beat the plain classical method, which is to average random paths.
"""

######################################################################
# How long does an eddy remember itself?
# --------------------------------------
#
# Our system is a two-dimensional fluid with friction, random stirring and a filter that softens its
# smallest eddies, as in :doc:`the tutorial on turbulence <turbulence>`. Its :math:`N` variables are
# the amplitudes of sine waves, which we call **modes**. We let the flow settle into equilibrium,
# and ask for the correlation of a largest eddy with its own past:
#
# .. math::
#
#     c(t) = \mathrm{E}[X_0(t)\, X_0(0)] = \langle X_0 |\, e^{tK} \,| X_0 \rangle.
#
# The right side is what the circuit measures. The matrix :math:`K` acts on polynomials of the
# modes. Each degree of a polynomial is called a **particle**, and the **cutoff** is the number of
# particles that we keep. Friction alone would make the correlation decay exponentially, and the
# other eddies scramble it faster.
#
# We begin with six modes, where we can still run the circuit and check it against ``MonteCarlo``,
# the method that averages random paths.

from dataclasses import replace
from time import process_time

import matplotlib.pyplot as plt
import numpy as np
import pennylane as qp

import pl_kolmogorian as plk

eddy = plk.Monomial({0: 1})


def problem_for(max_wavenumber):
    flow = plk.models.euler_bardina(max_wavenumber, alpha=1, beta=1.6, damping=0.25, noise=0.5)
    return plk.Problem(flow, plk.Correlation(eddy, eddy), initial="stationary", time=1.0)


small, method = problem_for(2), plk.Quantum(particles=2, tolerance=1e-2)
times, chosen = np.linspace(0, 2, 21), [5, 10, 15, 20]
paths = plk.solve(replace(small, time=times), plk.MonteCarlo(samples=100_000, seed=0))
ran = plk.solve(replace(small, time=times[chosen]), method)

band, bars = 2 * paths.errors["sampling"], sum(ran.errors.values())
assert np.all(np.abs(ran.value - paths.value[chosen]) < bars + band[chosen])

fig, ax = plt.subplots(figsize=(6.4, 3.8), layout="constrained")
ax.plot(times, np.exp(-0.25 * times), ":", color="0.3", label="friction alone")
label = "Monte Carlo, ± 2 standard errors"
ax.fill_between(times, paths.value - band, paths.value + band, color="0.75", label=label)
ax.errorbar(ran.time, ran.value, bars, fmt="o", capsize=4, label="the circuit, with its error")
ax.set(title="The largest eddy forgets its past", xlabel="time", ylabel="correlation")
ax.legend()
plt.show()

######################################################################
# Counting a circuit
# ------------------
#
# Here is the circuit for :math:`t = 1`, as a QNode. It prepares the two states, applies the
# evolution, and measures one qubit. Nearly all of its gates are in the large box, which uses the
# matrix :math:`K` again and again. Each use is called a **query**.

program = plk.build(small, method)
(test,) = program.operations
circuit = program.qnode("kolmogorian.sparse")

print(qp.drawer.tape_text(qp.tape.QuantumScript(test.decomposition()), sorted(test.wires)))
print(f"\nc(1) = {program.combine([circuit()]):.3f}")

######################################################################
# ``plk.resources`` takes the same arguments as ``plk.build``, but it counts the circuit without
# making it. It counts Toffoli gates and T gates, which are the costly ones on an error-corrected
# machine. At this size we can check the count against the circuit that just ran.

counted = plk.resources(small, method)
built = (program.qubits, program.queries, test.cost().toffolis)

print("built:   {} qubits, {} queries, {} Toffolis".format(*built))
print(f"counted: {counted.qubits} qubits, {counted.queries} queries, {counted.toffolis} Toffolis")
assert built == (counted.qubits, counted.queries, counted.toffolis)

######################################################################
# More modes
# ----------
#
# A query learns the coefficients of the equation from a subcircuit called an *oracle*. An oracle
# that holds them in a table pays for each coefficient, and there are about :math:`N^2`. An
# arithmetic oracle computes them from the wave vectors of the modes, so it pays only for their
# bits. We count both kinds, now with four particles.

method = plk.Quantum(particles=4, tolerance=1e-2, oracles="arithmetic")
wavenumbers = {"table": [2, 4, 8], "arithmetic": [2, 2**4, 2**8, 2**16, 2**24]}

fig, (left, right) = plt.subplots(1, 2, figsize=(8, 3.4), layout="constrained")
for oracles, reaches in wavenumbers.items():
    problems = [problem_for(reach) for reach in reaches]
    sizes = [problem.sde.size for problem in problems]
    counts = [plk.resources(problem, replace(method, oracles=oracles)) for problem in problems]
    left.loglog(sizes, [count.toffolis for count in counts], "o-", label=f"{oracles} oracles")
    right.semilogx(sizes, [count.qubits + count.work_qubits for count in counts], "o-")
left.set(title="Toffoli gates in one circuit", xlabel="modes $N$", xticks=[1e2, 1e6, 1e10, 1e14])
right.set(title="Error-corrected qubits", xlabel="modes $N$", xticks=[1e2, 1e6, 1e10, 1e14])
left.legend()
plt.show()

huge, count = problems[-1], counts[-1]
print(f"N = {huge.sde.size:.1e}: {count.qubits + count.work_qubits:,} qubits", end=", ")
print(f"{count.toffolis:.1e} Toffolis, and a truncation error of at most {count.truncation:.2f}")
assert count.toffolis < 10 * counts[2].toffolis

######################################################################
# That slow growth is the promise, kept. One state of the largest flow would fill petabytes of
# classical memory. Note that every count is for a given cutoff. The *truncation error* is what that
# cutoff loses, and the bound that can be proven for it at this size is well above our tolerance.

######################################################################
# More particles and more digits
# ------------------------------
#
# One circuit is not the whole bill, since each run of it gives only one bit. To reach an error
# :math:`\varepsilon` by plain sampling takes about :math:`1/\varepsilon^2` runs. *Amplitude
# estimation* [#amplitude]_ uses fewer and deeper circuits, and its total grows only as
# :math:`1/\varepsilon`. We count the T gates of all the runs, for a flow of about :math:`10^5`
# modes.

medium = problem_for(2**8)
sweeps = {"particles": [2, 4, 8, 16], "tolerance": [1e-2, 1e-3, 1e-4, 1e-5]}
estimators = {"sampling": "plain sampling", "amplitude": "amplitude estimation"}

fig, axes = plt.subplots(1, 2, figsize=(8, 3.4), sharey=True, layout="constrained")
for ax, (setting, values) in zip(axes, sweeps.items(), strict=True):
    for estimator, label in estimators.items():
        methods = [replace(method, estimator=estimator, **{setting: value}) for value in values]
        totals = [float(plk.resources(medium, each).total_t_gates) for each in methods]
        ax.loglog(values, totals, "o-", label=label)
    ax.set_xlabel(setting)
    ax.minorticks_off()
axes[0].set_xticks(sweeps["particles"], sweeps["particles"])
axes[0].set(title="The cost of more particles", ylabel="T gates in all runs")
axes[0].legend()
axes[1].set_title("The cost of more digits")
axes[1].invert_xaxis()
plt.show()

######################################################################
# Would it beat Monte Carlo?
# --------------------------
#
# Let us grant the quantum computer one T gate every microsecond, which is generous for an
# error-corrected machine. This is how long it would take on the largest flow, at a tolerance of
# 0.01.

for estimator, label in estimators.items():
    gates = plk.resources(huge, replace(method, estimator=estimator)).total_t_gates
    print(f"{label:22}{gates * 1e-6 / 3600:8,.0f} hours")

######################################################################
# No classical computer could follow even one path of that flow, so this looks like a victory. But a
# classical computer does not have to keep all the modes. We run Monte Carlo on more and more of
# them, with enough paths to bring two standard errors within the same tolerance.

results = []
for reach in (2, 3, 4, 5):
    problem, began = problem_for(reach), process_time()
    results.append(result := plk.solve(problem, plk.MonteCarlo(samples=70_000, seed=0)))
    print(f"N = {problem.sde.size:2}: {result.value:.3f} ± {result.errors['sampling']:.3f}", end="")
    print(f", in {process_time() - began:.2f} seconds of CPU time")

assert 2 * results[-1].errors["sampling"] < method.tolerance
assert abs(results[-1].value - results[-2].value) < method.tolerance

######################################################################
# The answer stops changing after a few dozen modes, and Monte Carlo has it within seconds. The
# filter that keeps the circuit cheap as modes are added also keeps those modes from mattering to
# the largest eddy.

######################################################################
# Conclusion
# ----------
#
# The cost in the number of variables is as mild as promised, and a few thousand error-corrected
# qubits would be enough for :math:`10^{14}` modes. But on this flow it would lose to a laptop, by
# hours against seconds. An advantage needs a problem in which very many variables matter, while a
# few particles still suffice. We know of no practical one yet.
#
# If you have a candidate, ``plk.resources`` will count it, and ``plk.MonteCarlo`` is the rival to
# try first. The guide describes :doc:`the circuits </guide/circuits>` and :doc:`the classical
# methods </guide/solving>`.

######################################################################
# References
# ----------
#
# .. [#paper] S. Bravyi, A. Byrne, M. Zayats and S. Zhuk, "Quantum algorithms for stochastic
#     nonlinear differential equations", `arXiv:2606.08349 <https://arxiv.org/abs/2606.08349>`__
#     (2026).
#
# .. [#amplitude] Y. Suzuki, S. Uno, R. Raymond, T. Tanaka, T. Onodera and N. Yamamoto, "Amplitude
#     estimation without phase estimation", Quantum Information Processing 19, 75 (2020),
#     `arXiv:1904.10246 <https://arxiv.org/abs/1904.10246>`__.
