r"""
Can it predict a turbulent flow?
================================

A fluid is the natural use for this algorithm, because it has a vast number of variables that all
interact. Bravyi, Byrne, Zayats and Zhuk [#paper]_ take a two-dimensional turbulent flow as their
example. How much of it can a circuit predict? In this tutorial we stir their flow until it is
turbulent, predict a gentler flow with a circuit, and then measure the gap between the two.
"""

######################################################################
# The flow
# --------
#
# The damped Euler–Bardina model describes a velocity field :math:`V` on a periodic square. It is
# Euler's equation with the pressure :math:`P`, a friction :math:`\lambda`, and a filter that
# softens the smallest eddies. A bar marks the filter:
#
# .. math::
#
#     \frac{\partial V}{\partial t} + \overline{(\overline V \cdot \nabla) \overline V} + \lambda V
#     = -\nabla P.
#
# We write the field as a sum of sine waves, or **modes**, and give each mode random kicks
# :math:`dW_i`. Their amplitudes :math:`X_i` then obey a stochastic differential equation, in which
# pairs of modes drive other modes:
#
# .. math::
#
#     dX_i = \Big( -\lambda X_i + \sum_{j,k} c_{ijk}\, X_j X_k \Big)\,dt + \sqrt{q}\,dW_i.
#
# To see turbulence, we take the paper's 220 modes and push the fluid left and right in stripes. We
# follow one path of this equation classically, from a tiny random start and with almost no noise
# :math:`q`.

import warnings
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pennylane as qp

import pl_kolmogorian as plk

stirred = plk.models.euler_bardina(max_wavenumber=12, forcing=10, noise=1e-20)
nudge = 0.01 * np.random.default_rng(0).normal(size=stirred.size)
stirring = plk.Problem(stirred, "x0", nudge, time=[0.2, 0.5, 2.0], initial_variance=0)
states = plk.paths(stirring, samples=1, seed=0, step=2e-4).values[0]

side = np.linspace(0, 1, 128)
points = np.stack(np.meshgrid(side, side), axis=-1)


def draw(ax, model, state):
    """Colour the flow by its rate of spin, and draw its streamlines."""
    u, v = np.moveaxis(model.velocity(state, points), -1, 0)
    spin = np.gradient(v, side, axis=1) - np.gradient(u, side, axis=0)
    most = np.abs(spin).max()
    ax.imshow(spin, extent=(0, 1, 0, 1), origin="lower", cmap="RdBu_r", vmin=-most, vmax=most)
    ax.streamplot(side, side, u, v, color="0.25", linewidth=0.4, density=0.8, arrowsize=0.5)
    ax.set(xlim=(0, 1), ylim=(0, 1), xticks=[], yticks=[])


fig, axes = plt.subplots(1, 3, figsize=(8, 3.2), layout="constrained")
for ax, time, state in zip(axes, stirring.time, states, strict=True):
    draw(ax, stirred, state)
    ax.set_title(f"$t = {time}$")
fig.suptitle("The stripes roll up into eddies")
plt.show()

######################################################################
# Red fluid spins anticlockwise and blue fluid clockwise, on a scale of its own in each panel.

######################################################################
# A flow that fits a simulator
# ----------------------------
#
# For a circuit that a laptop can simulate, we keep six modes, raise the friction, and switch off
# the stirring. Two modes start excited, and together they feed a third. We ask for the mean
# vertical velocity at one point. At the point that we pick, the two excited modes contribute
# nothing to it, so all that we see there comes from the nonlinear term.

small = plk.models.euler_bardina(max_wavenumber=2, damping=1.0, noise=0.1)
point = [0.25, 0.25]
velocity = small.velocity_at(point, component=1)
problem = plk.Problem(small, velocity, initial={0: 0.25, 2: 0.25}, time=0.2)

######################################################################
# The algorithm expands the mean in polynomials of the amplitudes. Each degree of a polynomial is
# called a **particle**, and the **cutoff** is the number of particles that we keep. On the qubits,
# each particle has a register that names its mode. The nonlinear term splits one particle into two,
# or joins two into one, and the mean velocity is a matrix element of that evolution:
#
# .. math::
#
#     v(t) = \langle \text{start} |\, e^{t(-A + C)} \,| \text{velocity} \rangle.
#
# Here :math:`A` is the friction, and :math:`C` holds the coefficients :math:`c_{ijk}`. The circuit
# is a Hadamard test, which interferes the two states so that their overlap appears in one qubit. We
# keep three particles, and run it as a QNode on the library's own simulator.

method = plk.Quantum(particles=3, tolerance=2e-3)
(test,) = plk.build(problem, method).operations


@qp.qnode(qp.device("kolmogorian.sparse"))
def circuit():
    qp.apply(test)
    return qp.expval(qp.Z(test.registers["test"]))


print(qp.drawer.tape_text(qp.tape.QuantumScript(test.decomposition()), sorted(test.wires)))
print(f"\nmean velocity at t = 0.2: {test.alpha * circuit():.4f}")

######################################################################
# The last wire is the one that we measure. It chooses between the state of the velocity, which is
# our *observable*, and the *readout* state, which holds the start. The large box is the evolution,
# :doc:`a sum of Hamiltonian simulations <inside_the_circuit>`.
#
# ``plk.solve`` runs such a circuit for each time. We compare it with the mean of random paths,
# which needs no cutoff.

times = np.linspace(0, 0.4, 21)
paths = plk.solve(replace(problem, time=times), plk.MonteCarlo(samples=1_000_000, seed=0))
band = 2 * paths.errors["sampling"]

chosen = [5, 10, 15]
result = plk.solve(replace(problem, time=times[chosen]), method)
assert np.all(np.abs(result.value - paths.value[chosen]) < method.tolerance + band[chosen])

fig, (left, right) = plt.subplots(1, 2, figsize=(8, 3.5), width_ratios=[2, 3], layout="constrained")
draw(left, small, problem.initial)
left.plot(*point, "o", color="gold", markeredgecolor="black", markersize=10)
left.set_title("The start, and our point")
label = "random paths, ± 2 standard errors"
right.fill_between(times, paths.value - band, paths.value + band, color="0.75", label=label)
right.plot(result.time, result.value, "o", label="the circuit")
right.set(title="The mean vertical velocity there", xlabel="time")
right.legend(loc="lower right")
plt.show()

######################################################################
# How far does a cutoff reach?
# ----------------------------
#
# Friction and noise are what keep the number of particles low. The paper's experiment has almost no
# friction, :math:`\lambda = 10^{-4}`, which is the model's default. We keep its settings on 24
# modes, and start from the largest eddies of our stirred flow at :math:`t = 0.5`.
#
# These circuits would be too large to simulate. So we use the method ``Fock``, which evolves the
# same polynomials classically, and gives the value that a perfect circuit would give.

weak = plk.models.euler_bardina(max_wavenumber=4)
hard = plk.Problem(
    weak,
    weak.velocity_at([0.5, 0.3], component=0),
    initial=states[1, : weak.size],
    time=np.linspace(0, 0.15, 61),
)
paths = plk.solve(hard, plk.MonteCarlo(samples=50_000, seed=0))
band = 2 * paths.errors["sampling"]

with warnings.catch_warnings(record=True) as caught:
    warnings.simplefilter("always", plk.TruncationWarning)
    curves = {count: plk.solve(hard, plk.Fock(particles=count)).value for count in (2, 3, 4)}

fig, ax = plt.subplots(figsize=(6.4, 4), layout="constrained")
ax.fill_between(hard.time, paths.value - band, paths.value + band, color="0.75", label=label)
for count, curve in curves.items():
    ax.plot(hard.time, curve, label=f"{count} particles")
ax.set(title="With little friction, each cutoff soon fails", xlabel="time")
ax.set_ylabel("mean horizontal velocity")
ax.legend()
plt.show()

leaves = [hard.time[np.argmax(np.abs(curve - paths.value) > 0.2)] for curve in curves.values()]
for count, time in zip(curves, leaves, strict=True):
    print(f"{count} particles are first off by 0.2 at t = {time:.3f}")
assert 0 < leaves[0] < leaves[1] < leaves[2]

######################################################################
# Each further particle follows the true mean for a little longer, and then leaves it. A circuit
# would reproduce these curves with their wrong parts included. The library bounds the error of the
# cutoff, and it warned us about these runs:

print(caught[-1].message)

######################################################################
# Conclusion
# ----------
#
# A circuit predicts the mean of a nonlinear flow when the friction and the noise are strong enough
# for a few particles to describe it. Developed turbulence is not such a flow. Four particles
# followed it for only a small part of the time that the stripes took to roll up.
#
# On a quantum computer each further particle takes only one more register, whereas the classical
# expansion soon outgrows any memory. But the circuit also gets deeper, and the real rival is Monte
# Carlo, which needs no particles at all. :doc:`The last tutorial <cost_at_scale>` makes that
# comparison.

######################################################################
# References
# ----------
#
# .. [#paper] S. Bravyi, A. Byrne, M. Zayats and S. Zhuk, "Quantum algorithms for stochastic
#     nonlinear differential equations", `arXiv:2606.08349 <https://arxiv.org/abs/2606.08349>`__
#     (2026).
