r"""
From data to a circuit
======================

Often nobody knows the equation, and there are only measurements. We identify a predator–prey model
with PySINDy, run it as a circuit, and fit the one number that PySINDy leaves out, the noise, by a
gradient that passes through the gates.
"""

######################################################################
# Identify the drift
# ------------------
#
# Our stand-in for nature has prey :math:`x` and predators :math:`y`. In a calm year we record both
# populations closely, from two starts. PySINDy [#sindy]_ finds the few terms that explain their
# rates of change. It is not one of our dependencies: run ``pip install pysindy``.

from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pysindy
import torch
from scipy.integrate import solve_ivp

import pl_kolmogorian as plk

nature = plk.SDE({"x": "x - x*y", "y": "0.8*x*y - 0.6*y"}, diffusion={"x": "0.3*x"})

clock, rng = np.linspace(0, 12, 241), np.random.default_rng(0)
records = [
    solve_ivp(lambda _, state: nature.drift(state), (0, 12), start, t_eval=clock, rtol=1e-8).y.T
    + rng.normal(scale=0.002, size=(len(clock), 2))
    for start in ([1.5, 0.5], [0.8, 1.6])
]
model = pysindy.SINDy(optimizer=pysindy.STLSQ(threshold=0.1))
model.fit(records, t=[clock, clock], feature_names=["x", "y"])

######################################################################
# In other years the weather shakes the prey's birth rate, by an unknown amount :math:`s`. We import
# the model, and add that noise with a guess that is twice too large.

sde = plk.SDE.from_pysindy(model, diffusion={"x": "s*x"}, parameters={"s": 0.6})
print(sde)

######################################################################
# Measure the spread
# ------------------
#
# We count the prey on 4,000 plots that all started alike, and average the square of each count.

problem = plk.Problem(sde, "x^2", initial={"x": 1.0, "y": 1.0}, time=1.0)
survey = plk.solve(replace(problem, sde=nature), plk.MonteCarlo(samples=4000, seed=1))
measured, error = survey.value, survey.errors["sampling"]
print(f"measured {measured:.3f} ± {error:.3f}")

######################################################################
# A gradient through the circuit
# ------------------------------
#
# ``KolmogorianLayer`` makes the circuit's answer a torch tensor, and any named parameter can be
# trained. We check its gradient against a finite difference of the classical solver.

method = plk.Quantum(particles=3, tolerance=3e-3)
layer = plk.KolmogorianLayer(problem, method, trainable=("s",))
(s,) = layer.parameters()
layer().backward()


def exact(s, time=1.0):
    changed = replace(problem, sde=sde.replace(parameters={"s": s}), time=time)
    return plk.solve(changed, plk.Fock(particles=3)).value


print(f"through the circuit  {s.grad.item():.3f}")
print(f"finite difference    {(exact(0.601) - exact(0.599)) / 0.002:.3f}")

######################################################################
# The layer is an ordinary ``torch.nn.Module``, so the usual loop fits it. Every step runs gates.

optimiser, path = torch.optim.SGD(layer.parameters(), lr=6), []
for _ in range(8):
    path.append(s.item())
    optimiser.zero_grad()
    loss = (layer() - measured) ** 2
    loss.backward()
    optimiser.step()

fig, ax = plt.subplots(layout="constrained")
ax.plot([*path, s.item()], "o-", label="fitted through the circuit")
ax.axhline(0.3, color="black", linestyle=":", label="nature")
ax.set(xlabel="step", ylabel="noise $s$")
ax.legend()
plt.show()

######################################################################
# How sure is it?
# ---------------
#
# A loop gives no uncertainty. ``calibration.fit`` does, and takes several observables at several
# times. Each uncertainty counts the measurements' errors, and how far the truncation can move the
# fit. It takes the imported drift as exact.

times, means, errors = np.linspace(0.25, 1.5, 6), {}, {}
for number, observable in enumerate(["x^2", "x*y"]):
    asked = [replace(problem, sde=nature, observable=observable, time=time) for time in times]
    runs = [
        plk.solve(each, plk.MonteCarlo(samples=4000, seed=10 * number + n))
        for n, each in enumerate(asked)
    ]
    means[observable] = [run.value for run in runs]
    errors[observable] = [run.errors["sampling"] for run in runs]

found = plk.calibration.fit(problem, times, means, ("s",), errors, plk.Fock(particles=4))
print(f"our loop  s = {s.item():.3f}")
print(f"fit       s = {found.values['s']:.3f} ± {found.errors['s']:.3f}")
plk.plot(found)
plt.show()

######################################################################
# Conclusion
# ----------
#
# PySINDy gave the drift, and the circuit gave the noise. Models also come from arrays, SymPy,
# ``opinf`` and MATLAB files: see :doc:`/equations`. With no Python, ``kolmogorian calibrate --fit``
# reads the measurements from a table. :doc:`The next tutorial <calibration>` tunes the circuit
# itself.
#
# References
# ----------
#
# .. [#sindy] S. L. Brunton, J. L. Proctor and J. N. Kutz, "Discovering governing equations from
#     data by sparse identification of nonlinear dynamical systems", PNAS 113, 3932 (2016).
