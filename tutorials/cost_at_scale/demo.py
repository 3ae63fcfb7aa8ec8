r"""
An equilibrium correlation, and its cost at scale
=================================================

How long does an eddy remember itself? We ask a circuit, for a small stirred flow at equilibrium.
Then we count the gates for a flow with :math:`10^{14}` modes, and find which settings are cheap to
raise and which are not.
"""

######################################################################
# The correlation
# ---------------
#
# Our flow is the Euler–Bardina model of :doc:`the turbulence tutorial <turbulence>`, with a strong
# filter. Noise and friction bring it to a stationary law. From there we ask for
# :math:`\mathrm{E}[x_0(t)\, x_0(0)]`, where :math:`x_0` is the amplitude of a largest eddy.
#
# Friction alone would make that decay as :math:`e^{-\lambda t}`. The other eddies scramble it
# faster.

from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np

import pl_kolmogorian as plk

eddy = plk.Monomial({0: 1})


def problem_for(max_wavenumber):
    flow = plk.models.euler_bardina(max_wavenumber, alpha=1, beta=1.6, damping=0.25, noise=0.5)
    return plk.Problem(flow, plk.Correlation(eddy, eddy), initial="stationary", time=1.0)


small, method = problem_for(2), plk.Quantum(particles=2)
times, few = np.linspace(0, 2, 21), [0.5, 1.0, 1.5, 2.0]
paths = plk.solve(replace(small, time=times), plk.MonteCarlo(samples=100_000, seed=0))
exact = plk.solve(replace(small, time=times), plk.Fock(particles=6))
ran = plk.solve(replace(small, time=few), method)
band = 2 * paths.errors["sampling"]

fig, ax = plt.subplots(layout="constrained")
ax.plot(times, np.exp(-0.25 * times), ":", color="0.4", label="friction alone")
ax.fill_between(times, paths.value - band, paths.value + band, alpha=0.3, label="Monte Carlo, ± 2σ")
ax.plot(times, exact.value, label="Fock, 6 particles")
ax.errorbar(few, ran.value, sum(ran.errors.values()), fmt="o", label="circuit, 2 particles")
ax.set(xlabel="time", ylabel="correlation of the largest eddy")
ax.legend()
plt.show()

######################################################################
# The circuit starts from one particle in that eddy's oscillator, and reads the same state at the
# end. A mean from a given start would read a state whose norm is exponential in the start's energy.
# That *readout norm* multiplies every error, and here it is gone.
#
# Counting a circuit
# ------------------
#
# ``resources`` takes the same arguments as ``solve``, and counts the circuit without making it.
# First we check the count against the deepest circuit that just ran.

counted = plk.resources(replace(small, time=few), method)
print(f"ran      {ran.qubits} qubits, {ran.queries} queries")
print(f"counted  {counted.qubits} qubits, {counted.queries} queries")

######################################################################
# Now a flow whose state alone would fill petabytes. A *query* is one use of the block encoding, and
# Toffoli and T gates are the costly ones on an error-corrected machine.

huge, method = problem_for(2**24), plk.Quantum(particles=4, oracles="arithmetic")
print(f"N = {huge.sde.size:.1e}")
print(plk.resources(huge, method))

######################################################################
# Most of it is ``Val_c``, the oracle that loads the drift's coefficients.
#
# More variables
# --------------
#
# An oracle made from a table pays for every coefficient, and there are about :math:`N^2`. An
# arithmetic oracle computes them from the wave vectors, so it pays only for their bits.

fig, (left, right) = plt.subplots(1, 2, figsize=(8, 3.5), layout="constrained")
for oracles, reaches in (("table", [2, 4, 8]), ("arithmetic", [2, 2**4, 2**8, 2**16, 2**24])):
    problems = [problem_for(reach) for reach in reaches]
    sizes = [problem.sde.size for problem in problems]
    counts = [plk.resources(problem, replace(method, oracles=oracles)) for problem in problems]
    left.loglog(sizes, [count.toffolis for count in counts], "o-", label=oracles)
    right.semilogx(sizes, [count.qubits + count.work_qubits for count in counts], "o-")
left.set(xlabel="modes $N$", ylabel="Toffolis in one circuit")
right.set(xlabel="modes $N$", ylabel="qubits, with work qubits", ylim=(0, None))
for ax in (left, right):
    ax.set_xticks([1e2, 1e6, 1e10, 1e14])
left.legend()
plt.show()

######################################################################
# That slow growth is what Bravyi et al. prove [#paper]_. It relies on the filter, which keeps the
# drift's strength bounded as modes are added.
#
# More particles, more digits, a longer time
# ------------------------------------------
#
# One circuit is not the whole bill, since it must be run many times. We fix :math:`N` at about
# :math:`10^5`, count the T gates of all the shots, and vary three other things. Amplitude
# estimation replaces many shots by a few much deeper circuits.

base = problem_for(2**8)
particles, tolerances, lags = [2, 4, 8, 16], [1e-2, 1e-3, 1e-4, 1e-5], [0.3, 1, 3, 10]
sweeps = [
    ("particles", particles, [(base, {"particles": p}) for p in particles]),
    ("tolerance", tolerances, [(base, {"tolerance": each}) for each in tolerances]),
    ("time", lags, [(replace(base, time=lag), {}) for lag in lags]),
]

fig, axes = plt.subplots(1, 3, figsize=(9, 3.4), sharey=True, layout="constrained")
for ax, (name, points, cases) in zip(axes, sweeps, strict=True):
    for estimator in ("sampling", "amplitude"):
        totals = [
            plk.resources(problem, replace(method, estimator=estimator, **changes)).total_t_gates
            for problem, changes in cases
        ]
        ax.loglog(points, np.array(totals, dtype=float), "o-", label=estimator)
    ax.set_xlabel(name)
axes[0].set_xticks(particles, particles)
axes[0].set_xticks([], minor=True)
axes[0].set_ylabel("T gates in all")
axes[0].legend(title="estimator")
axes[1].invert_xaxis()
plt.show()

######################################################################
# Particles and digits cost far more than modes do. A long time is cheap only because friction has
# by then brought the answer within the tolerance of 0.
#
# Is it worth it?
# ---------------
#
# Grant the machine one T gate a microsecond, which is generous.

for estimator in ("sampling", "amplitude"):
    gates = plk.resources(huge, replace(method, estimator=estimator)).total_t_gates
    print(f"{estimator:10} {gates * 1e-6 / 86_400:,.0f} days")

######################################################################
# That sounds good for so many modes. But a classical computer need not keep them: the filter that
# makes the circuit cheap also stops the small eddies from mattering to our observable.

for reach in (2, 3, 4, 5):
    problem = problem_for(reach)
    result = plk.solve(problem, plk.MonteCarlo(samples=100_000, seed=0))
    print(f"N = {problem.sde.size:2}: {result.value:.3f} ± {result.errors['sampling']:.3f}")

######################################################################
# Conclusion
# ----------
#
# The cost in :math:`N` is as mild as promised, and under two thousand logical qubits would hold
# :math:`10^{14}` modes. An advantage needs more than that: a problem in which those modes matter,
# while few particles still suffice. This flow is not one. Every count is
# also for a given cutoff, whose error its ``truncation`` bounds. :doc:`/cost` gives the
# cost model and a comparison with Monte Carlo.
#
# References
# ----------
#
# .. [#paper] S. Bravyi, A. Byrne, M. Zayats and S. Zhuk, "Quantum algorithms for stochastic
#     nonlinear differential equations".
