"""The weight that the cutoff keeps from flowing to higher states."""

import numpy as np
import torch

from ..fock.basis import Truncation
from ..fock.states import HermiteSeries
from ..problem.problem import Problem
from .fock import FockModel
from .quantities import Quantities
from .sparse import evolve
from .tensors import tensor

_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(12)


def leak(problem: Problem, truncation: Truncation, quantities: Quantities) -> torch.Tensor:
    """By Duhamel's formula, ``‖ψ(t) - ψ_k(t)‖`` is at most

        exp(-λt) ‖(1 - S) ψ(0)‖ + ∫ exp(-λ(t - s)) ‖(C - S C S) ψ_k(s)‖ ds,

    with ``S`` the cutoff, hard or soft. This is its largest value over the times.
    """
    model = FockModel(problem, _one_step_past(problem, truncation, quantities))
    basis, lowest = model.basis, truncation.lowest
    kept = basis.levels <= truncation.ceiling
    kept[basis.layers[truncation.particles].stop :] = False
    softness = model.softness(quantities) * tensor(kept)
    state = model.observable(quantities)[1]
    whole, cut = (
        model.drift(quantities, torch.ones_like(softness)),
        model.drift(quantities, softness),
    )
    times = model.times(quantities)
    moments = times[:, None] * tensor((1 + _POINTS) / 2)
    states = torch.cat(evolve(-model.levels, cut, (softness * state)[:, None], moments.ravel()), 1)
    rates = (whole @ states - cut @ states).norm(dim=0).reshape(moments.shape)
    flowed = (torch.exp(lowest * (moments - times[:, None])) * rates) @ tensor(_WEIGHTS) * times / 2
    dropped = torch.cat([(1 - softness) * state, _beyond(model, quantities)]).norm()
    return (torch.exp(-lowest * times) * dropped + flowed).max()


def _one_step_past(problem: Problem, truncation: Truncation, quantities: Quantities) -> Truncation:
    """A truncation that holds all that ``C`` makes of a kept state."""
    sde, rates = problem.sde, truncation.rates
    if np.isinf(truncation.ceiling):
        return Truncation(rates, particles=truncation.particles + 1)
    i, j, k = rates[(quantities.coefficients or (sde.indices,))[0]].T
    jumps = np.concatenate([j + k - i, np.diff(rates[np.array(sde.linear.coords)], axis=0)[0]])
    return Truncation(rates, cutoff=truncation.ceiling + np.abs(jumps).max(initial=0))


def _beyond(model: FockModel, quantities: Quantities) -> torch.Tensor:
    """The amplitudes of the observable that lie past even the model's basis."""
    observable = model.problem.observable
    degree = max((sum(power for _, power in term) for term in observable.terms), default=0)
    expansion = HermiteSeries(
        observable, Truncation(model.truncation.rates, particles=max(degree, 1))
    )
    amplitudes = expansion.amplitudes(tensor(quantities.scaled_noise), quantities.observable)[1]
    return amplitudes[[n for n, m in enumerate(expansion.states) if not model.truncation.keeps(m)]]
