"""Exact evolution on the truncated basis."""

import numpy as np
from scipy.sparse.linalg import expm_multiply

from ..problem.problem import Problem, readout_norm
from ..problem.sde import require_divergence_free
from .basis import Basis
from .kolmogorian import generator
from .states import Expansion, readout_factors
from .truncation import Truncation

# Away from the vacuum everything decays as exp(-λ_min t), which underflows beyond this.
_FORGOTTEN = 750.0


def truncated_values(problem: Problem, truncation: Truncation) -> np.ndarray:
    """``ū + ⟨ψ_out| exp(tK) |ψ(0)⟩`` at each of the problem's times."""
    sde = problem.sde
    require_divergence_free(sde)
    readout_norm(sde.damping, sde.noise, problem.initial)
    basis = Basis(truncation)
    factors = readout_factors(truncation, sde.noise, problem.initial, problem.initial_variance)
    expansion = Expansion(problem.observable, truncation)
    expansion.warn_if_cut_off()
    mean, amplitudes = expansion.amplitudes(sde.noise)
    state = np.zeros(len(basis))
    state[[basis.index(modes) for modes in expansion.states]] = amplitudes
    matrix, readout = generator(sde, basis), basis.product_state(factors)
    times = np.atleast_1d(problem.time)
    values, now = np.full(len(times), mean), 0.0
    for n in np.argsort(times):
        if times[n] * truncation.lowest > _FORGOTTEN or not state.any():
            break
        if times[n] > now:
            state, now = expm_multiply((times[n] - now) * matrix, state), times[n]
        values[n] += readout @ state
    return values
