r"""
Can I fit an equation to one recorded series?
=============================================

Many experiments cannot be repeated. A population is counted season after season, and that one
jagged record is all the data that there will ever be. What does it say about the growth rate and
the noise, and how sure can we be? In this tutorial we fit a stochastic differential equation to a
single series, with circuits that predict each step of it. We get error bars, and we check them
against the truth.
"""

######################################################################
# The record
# ----------
#
# Our population :math:`X` grows at the rate :math:`r` until it nears the capacity :math:`K` of its
# habitat. The weather shakes its growth by random kicks :math:`dW`, whose strength is :math:`s`:
#
# .. math::
#
#     dX = r X \left(1 - \frac{X}{K}\right) dt + s X\,dW.
#
# We simulate one path with known parameters, so that we can grade the fit afterwards. For a record
# of your own, ``plk.read_path`` reads a table. Its times may be uneven, and it may have gaps.

import matplotlib.pyplot as plt
import numpy as np
import pennylane as qp

import pl_kolmogorian as plk

truth = {"r": 1.0, "K": 2.0, "s": 0.25}
nature = plk.SDE({"x": "r*x*(1 - x/K)"}, diffusion={"x": "s*x"}, parameters=truth)

interval = 0.75
times = interval * np.arange(1000)
record = plk.paths(plk.Problem(nature, "x", [2.0], times), samples=1, seed=0)["x"][0]

fig, ax = plt.subplots(figsize=(8, 3), layout="constrained")
ax.plot(times[:200], record[:200], ".-", linewidth=0.8)
ax.set(title="The first 200 of our 1,000 counts", xlabel="time", ylabel="population $x$")
plt.show()

######################################################################
# Each step is a small experiment
# -------------------------------
#
# The equation has no memory, so each count is the start of a fresh experiment, and the next count
# is its outcome. Suppose that we can predict the mean :math:`m_i` and the variance :math:`V_i` of
# that outcome. Then we can choose the parameters that minimise
#
# .. math::
#
#     \sum_i \left( \frac{(x_{i+1} - m_i)^2}{V_i} + \log V_i \right).
#
# This is a Gaussian *quasi-likelihood* [#kessler]_. It finds the right parameters even if the steps
# are not Gaussian, provided that their means and variances are right.
#
# The usual shortcut is Euler's rule, which pretends that the growth and the noise stay constant
# between two counts. The fit is then a linear regression. We try it first, to have something to
# compare with.

before, after = record[:-1], record[1:]
growth = (after - before) / (before * interval)
slope, intercept = np.polyfit(before, growth, 1)
scatter = np.std(growth - intercept - slope * before)
euler = {"r": intercept, "K": -intercept / slope, "s": scatter * np.sqrt(interval)}

print(", ".join(f"{name} = {value:.2f}" for name, value in euler.items()))

######################################################################
# The rate and the noise both come out too small. Our counts are too far apart for Euler's rule, and
# more data would not remove that bias.

######################################################################
# One step from a circuit
# -----------------------
#
# The library predicts a step of any length. It follows the spreading paths with a moving Gaussian,
# the **frame**, whose own prediction is called the **closure**. It expands the departure from that
# Gaussian in Hermite polynomials [#paper]_, and calls each degree of a polynomial a **particle**. A
# circuit evolves the coefficients of those polynomials, and the expectation value of one qubit
# gives the correction to the closure.
#
# Here is the QNode for the mean of one step from :math:`x = 1.2`, with three particles. We compare
# it with the mean of many random paths, and draw how the circuit begins. Its first gate puts the
# measured qubit into superposition, and the next ones load the polynomials.

method = plk.Quantum(particles=3, tolerance=1e-4)
step = plk.Problem(nature, "x", [1.2], time=interval)
program = plk.build(step, method)
circuit = program.qnode("lightning.qubit")

mean = program.combine([circuit()])
sampled = plk.solve(step, plk.MonteCarlo(samples=500_000, seed=1))
print(f"Euler's rule   {1.2 + interval * nature.drift([1.2])[0]:.3f}")
print(f"the circuit    {mean:.3f}")
print(f"random paths   {sampled.value:.3f}")
assert abs(mean - sampled.value) < 4 * sampled.errors["sampling"]

(test,) = program.operations
gates = list(test.gates())
fig, ax = qp.drawer.tape_mpl(qp.tape.QuantumScript(gates[:10]), sorted(test.wires), decimals=2)
fig.suptitle(f"The first 10 of the circuit's {len(gates):,} gates", fontsize=22)
plt.show()

######################################################################
# The fit
# -------
#
# ``fit_path`` minimises the quasi-likelihood with such predictions. It does not need a circuit for
# each of the thousand counts, because it solves from a few starts and interpolates between them.
# The circuits give the means and the variances, and so they decide where the fit ends. The
# derivatives that steer the search are classical. We start from a poor guess.

guess = nature.replace(parameters={"r": 0.6, "K": 1.5, "s": 0.4})
fit = plk.calibration.fit_path(
    guess, times, {"x": record}, ("r", "K", "s"), plk.Quantum(particles=3)
)

for name, true in truth.items():
    print(f"{name} = {fit.values[name]:.3f} ± {fit.errors[name]:.3f}, and the truth is {true}")
    assert abs(fit.values[name] - true) < 2 * fit.errors[name]
assert abs(euler["s"] - truth["s"]) > 4 * fit.errors["s"]

fig, axes = plt.subplots(1, 3, figsize=(8, 3.2), layout="constrained")
titles = ["growth rate $r$", "capacity $K$", "noise $s$"]
for ax, name, title in zip(axes, truth, titles, strict=True):
    ax.axhline(truth[name], color="black", linestyle=":")
    ax.errorbar(0, fit.values[name], 2 * fit.errors[name], fmt="o", capsize=5)
    ax.plot(1, euler[name], "s", color="C1")
    ax.set_xticks([0, 1], ["circuits", "Euler's rule"])
    ax.set(title=title, xlim=(-0.6, 1.6))
fig.suptitle("The fit, with bars of twice its error, beside the truth (dotted)")
plt.show()

######################################################################
# Each error is one standard deviation from the finite length of the record, plus an estimate of how
# far more particles would move the value. All three true parameters lie within the bars.

######################################################################
# Is the equation right?
# ----------------------
#
# With real data we have no truth to compare with, but we can look at the *residuals*
# :math:`(x_{i+1} - m_i)/\sqrt{V_i}`. If the equation is right, they have the mean 0 and the
# variance 1, wherever the step began. Most of them should then lie in the grey band, between -2 and
# 2. ``fit_path`` tests the residuals itself, and warns if they contradict the equation.

residuals = np.array(fit.figures["residuals"]["x"])
print(f"mean {residuals.mean():.2f}, variance {residuals.var():.2f}")

fig, ax = plt.subplots(figsize=(6.4, 3.4), layout="constrained")
ax.axhspan(-2, 2, color="0.9")
ax.plot(before, residuals, ".", markersize=4)
ax.set(title="The residuals show no trend", xlabel="population before the step", ylabel="residual")
plt.show()

######################################################################
# Conclusion
# ----------
#
# One series was enough to find three parameters with honest error bars, although its counts were
# too far apart for Euler's rule. Leave out the method, and ``fit_path`` makes the same predictions
# classically, which is quicker at this size.
#
# Other data need other tools. If you can repeat the experiment and have means at several times, use
# ``plk.calibration.fit``. If you do not know the form of the equation, you can identify it with
# PySINDy and import it with ``plk.SDE.from_pysindy``, or :doc:`let a network learn it
# <neural_drift>`. The :doc:`guide to fitting </guide/fitting>` has the details.

######################################################################
# References
# ----------
#
# .. [#kessler] M. Kessler, "Estimation of an ergodic diffusion from discrete observations",
#     Scandinavian Journal of Statistics 24, 211–229 (1997).
#
# .. [#paper] S. Bravyi, A. Byrne, M. Zayats and S. Zhuk, "Quantum algorithms for stochastic
#     nonlinear differential equations", `arXiv:2606.08349 <https://arxiv.org/abs/2606.08349>`__
#     (2026).
