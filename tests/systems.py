"""Random divergence-free systems, and the Kolmogorian by a route that shares no code with ours."""

import itertools
import math

import numpy as np
import scipy.linalg
from hypothesis import strategies as st

import pl_kolmogorian as plk


def random_sde(seed, size, equal_rates=False, linear=False):
    """A dense drift, repeated indices included, from the null space of the two conditions."""
    rng = np.random.default_rng(seed)
    damping = np.full(size, rng.uniform(0.5, 2)) if equal_rates else rng.uniform(0.7, 1.6, size)
    columns = []
    for unit in np.eye(size**3).reshape(-1, size, size, size):
        weighted = damping[:, None, None] * unit
        cyclic = sum(weighted.transpose(order) for order in itertools.permutations(range(3)))
        asymmetry = unit - unit.transpose(0, 2, 1)
        columns.append([*cyclic.ravel(), *asymmetry.ravel(), *np.einsum("iik->k", unit)])
    free = scipy.linalg.null_space(np.array(columns).T)
    tensor = (free @ rng.normal(size=free.shape[1])).reshape(size, size, size) / 2
    noise, square = rng.uniform(0.5, 1.5), linear * rng.normal(size=(size, size)) / 2
    turning = (square - square.T) / damping[:, None]
    return plk.QuadraticSDE(
        np.where(abs(tensor) > 1e-13, tensor, 0), damping, noise, linear=turning
    )


seeds = st.integers(0, 2**32 - 1)
sdes = st.builds(random_sde, seeds, st.just(3), st.booleans())


@st.composite
def problems(draw):
    """A random system with a dense start and an observable of mixed degrees."""
    sde, rng = draw(sdes), np.random.default_rng(draw(seeds))
    observable = plk.Linear(rng.normal(size=sde.size))
    if draw(st.booleans()):
        observable += rng.normal() * plk.Monomial({0: 1, 2: 1}) + plk.Monomial({1: 2}) - 0.3
    return plk.Problem(sde, observable, rng.uniform(-0.5, 0.5, sde.size), rng.uniform(0.1, 0.7))


def kept_states(sde, cutoff=math.inf, particles=None):
    most = particles or int(cutoff / sde.damping.min() + 1e-9)
    every = itertools.product(range(most + 1), repeat=sde.size)
    return [m for m in every if 0 < sum(m) <= most and m @ sde.damping <= cutoff + 1e-9]


def dense_parts(sde, states):
    """``A`` and ``C`` on ``states``, from ``Σ √(2λ_i/q) f_i(x) a_i`` before any simplification."""
    number = {tuple(m): n for n, m in enumerate(states)}
    sigma = np.sqrt(sde.noise / (2 * sde.damping))

    def ladder(vector, mode, steps):
        moved = {}
        for (m, amplitude), step in itertools.product(vector.items(), steps):
            if m[mode] + step >= 0:
                new = (*m[:mode], m[mode] + step, *m[mode + 1 :])
                moved[new] = moved.get(new, 0) + amplitude * math.sqrt(max(m[mode], new[mode]))
        return moved

    terms = list(zip(sde.indices, sde.values, strict=True))
    terms += zip(np.column_stack(sde.linear.coords), sde.linear.data, strict=True)
    drift = np.zeros((len(states), len(states)))
    for (m, column), ((i, *others), c) in itertools.product(number.items(), terms):
        image = ladder({m: c * sigma[others].prod() / sigma[i]}, i, [-1])
        for mode in others:
            image = ladder(image, mode, [-1, 1])
        for new, amplitude in image.items():
            if new in number:
                drift[number[new], column] += amplitude
    return np.diag(np.array(states) @ sde.damping), drift
