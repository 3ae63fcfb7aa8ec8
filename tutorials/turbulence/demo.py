r"""
Turbulence with Euler–Bardina
=============================

A fluid is the natural use for this algorithm: it has a quadratic drift, and a vast number of
variables that all interact. We stir a two-dimensional flow until it is turbulent, predict the mean
velocity of a gentler flow with a circuit, and measure the gap between those two regimes.
"""

######################################################################
# The model
# ---------
#
# The damped Euler–Bardina model [#paper]_ is Euler's equation on a periodic square, with friction
# :math:`\lambda` and a filter that softens the smallest eddies. A bar marks the filter:
#
# .. math::
#
#     \frac{\partial V}{\partial t} + \overline{(\overline V \cdot \nabla) \overline V} + \lambda V
#     = -\nabla P.
#
# The variables are the amplitudes of sine waves, or *modes*, up to some wavenumber. Each pair of
# modes drives at most two others.

import warnings
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np

import pl_kolmogorian as plk

flow = plk.models.euler_bardina(max_wavenumber=12)
print(f"{flow.size} modes, {len(flow.values)} coefficients, {flow.channels} channels")

######################################################################
# Stirring it
# -----------
#
# We push the fluid left and right in stripes, from a tiny random start. ``MonteCarlo`` accepts such
# a force. With almost no noise all its paths agree, so their mean is a single flow. ``solve_many``
# reads every mode from one run.

stirred = plk.models.euler_bardina(max_wavenumber=12, forcing=10, noise=1e-20)
modes = [plk.Monomial({i: 1}) for i in range(flow.size)]
nudge = 0.01 * np.random.default_rng(0).normal(size=flow.size)
stirring = plk.Problem(stirred, modes[0], nudge, time=[0.2, 0.5, 2.0], initial_variance=0)
results = plk.MonteCarlo(samples=2, seed=0, step=2e-4).solve_many(stirring, modes)
states = np.array([result.value for result in results]).T

side = np.linspace(0, 1, 128)
points = np.stack(np.meshgrid(side, side), axis=-1)


def draw(ax, model, state):
    """Colour by vorticity, and draw the streamlines."""
    u, v = np.moveaxis(model.velocity(state, points), -1, 0)
    vorticity = np.gradient(v, side, axis=1) - np.gradient(u, side, axis=0)
    most = np.abs(vorticity).max()
    ax.imshow(vorticity, extent=(0, 1, 0, 1), origin="lower", cmap="RdBu_r", vmin=-most, vmax=most)
    ax.streamplot(side, side, u, v, color="0.25", linewidth=0.4, density=0.8, arrowsize=0.5)
    ax.set(xlim=(0, 1), ylim=(0, 1), xticks=[], yticks=[])


fig, axes = plt.subplots(1, 3, figsize=(9, 3.3), layout="constrained")
for ax, time, state in zip(axes, stirring.time, states, strict=True):
    draw(ax, flow, state)
    ax.set_title(f"$t = {time}$")
plt.show()

######################################################################
# The stripes roll up into eddies. Colour shows the vorticity, on a scale of its own in each panel.
#
# A flow that fits a simulator
# ----------------------------
#
# For a circuit that a laptop can simulate, we keep six modes, raise the friction, and drop the
# force. Two modes start excited. Their wave vectors add up to that of a third, so they feed it.

small = plk.models.euler_bardina(max_wavenumber=2, damping=1.0, noise=0.1)
print(small.wave_vectors.tolist())

######################################################################
# The observable is the vertical velocity at one point, which is linear in the modes. We pick a
# point where the two excited modes contribute nothing to it, so all that we see is the drift.

point = [0.25, 0.25]
problem = plk.Problem(
    small,
    small.velocity_at(point, component=1),
    initial={0: 0.25, 2: 0.25},
    time=[0.1, 0.2, 0.3],
)
circuit = plk.solve(problem, plk.Quantum(particles=3, coherent=False))
exact = plk.solve(problem, plk.Fock(particles=3))

print(f"{circuit.qubits} qubits, up to {circuit.queries} queries")
for time, value, target in zip(problem.time, circuit.value, exact.value, strict=True):
    print(f"t = {time}: circuit {value:.5f}, Fock {target:.5f}")

fine = replace(problem, time=np.linspace(0, 0.5, 26))
paths = plk.solve(fine, plk.MonteCarlo(samples=100_000, seed=0))
band = 2 * paths.errors["sampling"]

fig, (left, right) = plt.subplots(1, 2, figsize=(9, 3.8), width_ratios=[2, 3], layout="constrained")
draw(left, small, problem.initial)
left.plot(*point, "o", color="gold", markeredgecolor="black", markersize=10)
left.set_title("the start, and the point")
right.fill_between(
    fine.time, paths.value - band, paths.value + band, alpha=0.3, label="Monte Carlo, ± 2σ"
)
right.plot(fine.time, plk.solve(fine, plk.Fock(particles=3)).value, label="Fock")
right.plot(problem.time, circuit.value, "o", label="circuit")
right.set(xlabel="time", ylabel="mean vertical velocity")
right.legend()
plt.show()

######################################################################
# How far does a cutoff reach?
# ----------------------------
#
# Friction is what keeps the number of particles low. The paper's experiment has almost none:
# :math:`\lambda = 10^{-4}`, which is the model's default. We keep its settings on 24 modes, and
# start from the largest eddies of our turbulent flow.

weak = plk.models.euler_bardina(max_wavenumber=4)
hard = plk.Problem(
    weak,
    weak.velocity_at([0.5, 0.3], component=0),
    initial=states[-1, : weak.size],
    time=np.linspace(0, 0.15, 31),
)
paths = plk.solve(hard, plk.MonteCarlo(samples=20_000, seed=0))
band = 2 * paths.errors["sampling"]

fig, ax = plt.subplots(layout="constrained")
ax.fill_between(
    hard.time, paths.value - band, paths.value + band, color="0.75", label="Monte Carlo, ± 2σ"
)
with warnings.catch_warnings(record=True) as caught:
    warnings.simplefilter("always", plk.TruncationWarning)
    for particles in (2, 3, 4):
        truncated = plk.solve(hard, plk.Fock(particles=particles))
        ax.plot(hard.time, truncated.value, label=f"{particles} particles")
ax.set(xlabel="time", ylabel="mean horizontal velocity")
ax.legend()
plt.show()

print(caught[-1].message)

######################################################################
# Each further particle follows the true mean for a little longer, and then leaves it. A circuit
# would reproduce these curves, wrong parts included, so take that warning seriously.
#
# Conclusion
# ----------
#
# The circuit predicts the mean of a nonlinear flow when friction and noise are strong enough for a
# few particles to describe it. Developed turbulence needs far more particles than a classical
# computer can hold. On a quantum computer each costs only one more register, and
# :doc:`the last tutorial <cost_at_scale>` counts the gates.
#
# References
# ----------
#
# .. [#paper] S. Bravyi, A. Byrne, M. Zayats and S. Zhuk, "Quantum algorithms for stochastic
#     nonlinear differential equations".
