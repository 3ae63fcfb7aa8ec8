r"""
A first problem
===============

Quantum circuits are linear, and most interesting dynamics are not. Noise offers a way in: the
*average* of a noisy nonlinear system obeys a linear equation. Here we write down a small nonlinear
system, find one of its averages with a circuit, and check the answer in two independent ways.
"""

######################################################################
# The equation
# ------------
#
# Three variables exchange energy, while friction drains it and noise tops it up:
#
# .. math::
#
#     dx &= (-\lambda x + yz)\,dt + \sqrt{q}\,dW_x, \\
#     dy &= (-\lambda y + xz)\,dt + \sqrt{q}\,dW_y, \\
#     dz &= (-\lambda z - 2xy)\,dt + \sqrt{q}\,dW_z.
#
# The quadratic part is the *drift*. We give each of its terms as ``(i, j, k): c``, which adds
# :math:`c\,x_j x_k` to the equation for :math:`x_i`. Indices start at 0.

import matplotlib.pyplot as plt
import numpy as np

import pl_kolmogorian as plk

sde = plk.QuadraticSDE(
    {(0, 1, 2): 1, (1, 0, 2): 1, (2, 0, 1): -2},
    size=3,
    damping=1.0,  # λ
    noise=1.0,  # q
)
print(sde.drift([1.0, 2.0, 3.0]))

######################################################################
# A problem adds a start, some times, and the quantity to average, which is the *observable*. We ask
# for the mean of :math:`z`, which is variable 2 to the power 1. It starts at 0, so only the drift
# can move it.
#
# The start is itself noisy: a Gaussian about ``initial``, with variance :math:`q/2\lambda`.


def problem_at(time):
    return plk.Problem(sde, observable=plk.Monomial({2: 1}), initial=[0.5, 0.5, 0], time=time)


######################################################################
# Sample it
# ---------
#
# The plain way to find an average is to simulate many paths. Every result lists its errors by
# source.

sampled = plk.solve(problem_at(1.0), plk.MonteCarlo(samples=100_000, seed=0))
print(sampled)

######################################################################
# Make it linear
# --------------
#
# Bravyi, Byrne, Zayats and Zhuk [#paper]_ rewrite the average as the state of some quantum
# oscillators, one for each variable. The observable :math:`z` is one particle in the third
# oscillator. The drift splits a particle into two, or joins two into one, and friction damps states
# with many particles fastest.
#
# So we can cut the states off. With :math:`\lambda = 1`, ``cutoff=3`` keeps those with up to three
# particles. ``Fock`` solves that finite linear problem exactly, and bounds what the cutoff costs.

cutoffs = np.arange(2, 13)
results = [plk.solve(problem_at(1.0), plk.Fock(cutoff=k)) for k in cutoffs]
converged = plk.solve(problem_at(1.0), plk.Fock(tolerance=1e-9)).value

fig, ax = plt.subplots(layout="constrained")
ax.semilogy(cutoffs, [r.errors["truncation"] for r in results], "s--", label="bound")
ax.semilogy(cutoffs, [abs(r.value - converged) for r in results], "o-", label="true error")
ax.set(xlabel="cutoff", ylabel="truncation error at $t = 1$")
ax.legend()
plt.show()

######################################################################
# Three particles already give three decimal places.
#
# Run the circuit
# ---------------
#
# ``Quantum`` builds a circuit for the same linear problem, and runs its gates on
# ``lightning.qubit``. Its ``tolerance`` says how far it may lie from ``Fock`` at that cutoff.

method = plk.Quantum(cutoff=3, tolerance=1e-3)
circuit = plk.solve(problem_at(1.0), method)
print(circuit)

######################################################################
# The ``lchs`` and ``polynomial`` errors bound the circuit's two approximations, and together they
# stay within the tolerance. Here are the three answers side by side.

print(f"circuit      {circuit.value:.5f}")
print(f"Fock         {plk.solve(problem_at(1.0), plk.Fock(cutoff=3)).value:.5f}")
print(f"Monte Carlo  {sampled.value:.5f} ± {sampled.errors['sampling']:.5f}")

######################################################################
# Given a list of times, ``solve`` returns arrays. Each time takes one circuit.

times, few = np.linspace(0, 2, 41), [0.1, 0.25, 0.5, 1.0, 1.5, 2.0]
paths = plk.solve(problem_at(times), plk.MonteCarlo(samples=100_000, seed=0))
band = 2 * paths.errors["sampling"]

fig, ax = plt.subplots(layout="constrained")
ax.fill_between(times, paths.value - band, paths.value + band, alpha=0.3, label="Monte Carlo, ± 2σ")
ax.plot(times, plk.solve(problem_at(times), plk.Fock(cutoff=3)).value, label="Fock")
ax.plot(few, plk.solve(problem_at(few), method).value, "o", label="circuit")
ax.set(xlabel="time", ylabel="mean of $z$")
ax.legend()
plt.show()

######################################################################
# Your own equation
# -----------------
#
# The circuit above scales to many variables, and that takes two conditions. First, the drift must
# be quadratic and *divergence-free*: it conserves :math:`\sum_i \lambda_i x_i^2`, and it conserves
# volume. Above, that held because :math:`1 + 1 - 2 = 0`. Second, the start must not lie far out, on
# the scale of the noise. The circuit's errors are multiplied by the *readout norm*
# :math:`\exp(\sum_i \lambda_i x_i^2 / q)`.

for x in (0.5, 1.0, 2.0, 4.0):
    far = plk.Problem(sde, plk.Monomial({2: 1}), initial=[x, x, 0], time=1.0)
    print(f"x = y = {x}: readout norm {far.readout_norm:.3g}")

######################################################################
# Any other polynomial equation runs too, in a circuit that suits only a few variables. Type its
# whole drift. It is expanded around a Gaussian that follows the solution, called the moving
# :doc:`frame </frames>`. The ``closure`` is what that Gaussian says alone, and the circuit supplies
# the rest. Here is a particle in a double well, from an exact start.

well = plk.SDE({"x": "v", "v": "x - x^3 - 0.5*v"}, noise={"v": 0.25})
print(plk.solve(plk.Problem(well, "x", initial={"x": 0.5}, time=2.0), plk.Quantum(particles=3)))

######################################################################
# Conclusion
# ----------
#
# One problem went through three methods. Monte Carlo checks the cutoff, and ``Fock`` checks the
# circuit. To do the same with no Python, run ``kolmogorian new``, edit the file that it writes, and
# run ``kolmogorian compare problem.toml``. Next, :doc:`look inside the circuit
# <inside_the_circuit>`.
#
# References
# ----------
#
# .. [#paper] S. Bravyi, A. Byrne, M. Zayats and S. Zhuk, "Quantum algorithms for stochastic
#     nonlinear differential equations".
