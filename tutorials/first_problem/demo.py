r"""
Lorenz 63, from an equation to gates
====================================

Quantum circuits are linear, and most interesting dynamics are not. Noise offers a way in: the
*average* of a noisy nonlinear system obeys a linear equation. Here we type the Lorenz equations,
find one of their averages with a circuit, and check the answer in two independent ways.
"""

######################################################################
# The equation
# ------------
#
# Lorenz's model of convection [#lorenz]_ has three variables. We type the rate of change of each,
# which is the *drift*, and add independent noise whose variance grows at the rate 9.

from collections import Counter
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np

import pl_kolmogorian as plk

sde = plk.SDE(
    {"x": "sigma*(y - x)", "y": "x*(rho - z) - y", "z": "x*y - beta*z"},
    parameters={"sigma": 10, "rho": 28, "beta": "8/3"},
    noise=9,
)
print(sde)

######################################################################
# A problem adds a start, a time, and the quantity to average, which is the *observable*. We start
# near the unstable origin, where the noise matters most.

problem = plk.Problem(sde, "z", initial={"x": 1}, time=0.2)

######################################################################
# Sample it
# ---------
#
# The plain way to find an average is to simulate many paths. Every result lists its errors by
# source.

sampled = plk.solve(problem, plk.MonteCarlo(samples=200_000, seed=0))
print(sampled)

######################################################################
# Make it linear
# --------------
#
# Bravyi, Byrne, Zayats and Zhuk [#paper]_ rewrite the average as the state of some quantum
# oscillators, one for each variable. Their vacuum is a Gaussian, and each *particle* is one more
# degree in a polynomial that corrects it. The drift splits particles and joins them.
#
# Here the Gaussian follows the solution, in a moving :doc:`frame </frames>`. What it says alone is
# the ``closure``, which is classical and cheap. ``Fock`` keeps the states with up to some number of
# particles, solves that finite linear problem, and estimates what the rest would add.

counts = np.arange(2, 8)
results = [plk.solve(problem, plk.Fock(particles=count)) for count in counts]
converged = plk.solve(problem, plk.Fock(particles=12)).value

fig, ax = plt.subplots(layout="constrained")
ax.axhline(abs(results[0].closure - converged), color="0.5", linestyle=":", label="the closure")
ax.semilogy(counts, [r.errors["truncation"] for r in results], "s--", label="stated error")
ax.semilogy(counts, [abs(r.value - converged) for r in results], "o-", label="true error")
ax.set(xlabel="particles", ylabel="error in the mean of $z$")
ax.legend()
plt.show()

######################################################################
# Run the circuit
# ---------------
#
# ``Quantum`` builds a circuit for the same linear problem, and runs its gates on a local
# simulator. Its ``tolerance`` says how far it may lie from ``Fock`` with as many
# particles. We ask for much less than the closure's error, so the circuit has work to do.

method = plk.Quantum(particles=3, tolerance=5e-4)
circuit = plk.solve(problem, method)
print(circuit)

######################################################################
# The ``lchs``, ``polynomial`` and ``time step`` errors belong to the circuit's three
# approximations, and together they stay within the tolerance. Here are the answers side by side.

print(f"closure      {circuit.closure:.4f}")
print(f"circuit      {circuit.value:.4f}")
print(f"Fock         {plk.solve(problem, plk.Fock(particles=3)).value:.4f}")
print(f"converged    {converged:.4f}")
print(f"Monte Carlo  {sampled.value:.4f} ± {sampled.errors['sampling']:.4f}")

######################################################################
# ``build`` gives the circuit without running it, and ``lower`` turns it into elementary gates. We
# count those of a coarser one.

program = plk.build(problem, plk.Quantum(particles=3, tolerance=1e-2))
(lowered,), _ = plk.lower(program.tapes[0], "cnot")
gates = lowered.operations
print(Counter(gate.name for gate in gates).most_common())

######################################################################
# How far does it reach?
# ----------------------
#
# Soon the paths fold around the two wings of the attractor, and no Gaussian resembles them. The
# stated error grows with the true one. Given a list of times, ``solve`` returns arrays.

later = replace(problem, time=np.linspace(0.02, 0.34, 17))
plk.plot(
    {
        "3 particles": plk.solve(later, plk.Fock(particles=3)),
        "Monte Carlo": plk.solve(later, plk.MonteCarlo(samples=100_000, seed=0)),
    }
)
plt.show()

######################################################################
# Beyond that, ``solve`` warns that the frame has failed. The circuit also pays for the stretching:
# its errors are multiplied by the ``amplification``, and its shots by the square of that.
#
# Conclusion
# ----------
#
# One problem went through three methods. Monte Carlo checks the truncation, and ``Fock`` checks the
# circuit. To do the same with no Python, run ``kolmogorian new``, edit the file that it writes, and
# run ``kolmogorian compare problem.toml``.
#
# This circuit was compiled from a matrix, which suits only a few variables. Next,
# :doc:`look inside the circuit <inside_the_circuit>` that scales.
#
# References
# ----------
#
# .. [#lorenz] E. N. Lorenz, "Deterministic nonperiodic flow", J. Atmos. Sci. 20, 130 (1963).
#
# .. [#paper] S. Bravyi, A. Byrne, M. Zayats and S. Zhuk, "Quantum algorithms for stochastic
#     nonlinear differential equations".
