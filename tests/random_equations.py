"""Seeded random equations of degree up to 3, and their true values from a grid.

The grid solves the backward equation by finite differences, and shares no code with the package.
"""

import itertools
from typing import NamedTuple

import numpy as np
from scipy.integrate import solve_ivp
from scipy.special import erf

import pl_kolmogorian as plk

NAMES = "xyz"
STENCIL = 11


class Case(NamedTuple):
    """A polynomial is ``{powers: weight}``. The drive ``a cos(w t)`` acts on the last variable."""

    drift: list[dict]
    drive: tuple[float, float]
    noise: np.ndarray
    gains: list[dict]
    observable: dict
    initial: np.ndarray
    variance: float
    time: float

    @property
    def problem(self):
        names = NAMES[: len(self.drift)]
        drift = dict(zip(names, map(text, self.drift), strict=True))
        drift[names[-1]] += " + a*cos(w*t)"
        sde = plk.SDE(
            drift,
            parameters=dict(zip("aw", self.drive, strict=True)),
            noise=self.noise,
            diffusion=dict(zip(names, map(text, self.gains), strict=True)),
        )
        return plk.Problem(sde, text(self.observable), self.initial, self.time, self.variance)

    def pushed(self, x, time):
        drift = [value(each, x) for each in self.drift]
        drift[-1] = drift[-1] + self.drive[0] * np.cos(self.drive[1] * time)
        return drift


LOGISTIC = Case(
    [{(1,): 1, (2,): -1}],
    (0, 0),
    np.zeros((1, 1)),
    [{(1,): 0.3}],
    {(1,): 1},
    np.array([0.3]),
    0,
    2.0,
)


def text(polynomial):
    terms = (
        "*".join(
            [f"({float(weight)!r})", *(f"{n}^{p}" for n, p in zip(NAMES, powers, strict=False))]
        )
        for powers, weight in polynomial.items()
    )
    return " + ".join(terms) or "0"


def value(polynomial, x):
    total = 0 * x[0]
    for powers, weight in polynomial.items():
        total = total + weight * np.prod([c**p for c, p in zip(x, powers, strict=True)], axis=0)
    return total


def random_case(seed, sizes=(1, 2, 2, 1, 2, 2, 1, 2, 2, 3)):
    rng = np.random.default_rng(seed)
    size = sizes[seed % len(sizes)]
    every = [p for p in itertools.product(range(4), repeat=size) if sum(p) <= 3]

    def unit(i, power=1):
        return tuple(power * (j == i) for j in range(size))

    drift = []
    for i in range(size):
        terms = {p: rng.normal() * (0.15 if sum(p) == 3 else 0.6) for p in every}
        terms = {p: weight for p, weight in terms.items() if rng.random() < 0.6}
        # A cubic well keeps the paths from escaping.
        drift.append(terms | {unit(i, 3): -rng.uniform(0.3, 1)})
    amplitudes = rng.normal(size=(size, size)) * rng.uniform(0.1, 0.5)
    amplitudes[: size - 1] *= rng.random((size - 1, 1)) < 0.7
    gains = [
        {unit(rng.integers(size)): 0.25 * rng.normal()} if rng.random() < 0.3 else {} for _ in drift
    ]
    observable = {unit(rng.integers(size)): 1.0}
    if rng.random() < 0.5:
        squares = [p for p in every if sum(p) == 2]
        observable[squares[rng.integers(len(squares))]] = rng.normal()
    drive = (rng.normal() * 0.5 * (rng.random() < 0.3), rng.uniform(0.5, 4))
    variance = rng.uniform(0, 0.1) * (rng.random() < 0.5)
    start = rng.normal(size=size) * 0.6, variance, rng.uniform(0.3, 1.5)
    return Case(drift, drive, amplitudes @ amplitudes.T, gains, observable, *start)


def true_value(case, refinement=1):
    """The value, and how far a coarser grid is from it."""
    counts = {1: (161, 121), 2: (81, 61), 3: (41, 33)}[len(case.drift)]
    reach = _reach(case)
    fine, coarse = (_on_grid(case, reach, refinement * count) for count in counts)
    return fine, abs(fine - coarse) + 1e-9


def _reach(case):
    """The centre and half the width of a box that rough paths stay well inside."""
    rng, size, steps = np.random.default_rng(0), len(case.drift), 100
    values, vectors = np.linalg.eigh(case.noise)
    root, h = vectors * np.sqrt(np.maximum(values, 0)), case.time / steps
    x = case.initial[:, None] + case.variance**0.5 * rng.normal(size=(size, 2000))
    low, high = x.min(axis=1), x.max(axis=1)
    for step in range(steps):
        first, second = rng.normal(size=(2, *x.shape)) * h**0.5
        gains = np.array([value(each, x) for each in case.gains])
        x = x + h * np.array(case.pushed(x, step * h)) + root @ first + gains * second
        low, high = np.minimum(low, x.min(axis=1)), np.maximum(high, x.max(axis=1))
    return (low + high) / 2, 1.1 * (high - low) + 0.2


def _weights(grid, point, order):
    """The row that takes values on ``grid`` to a derivative at ``point``."""
    spacing, row = grid[1] - grid[0], np.zeros(len(grid))
    first = int(np.clip(round((point - grid[0]) / spacing) - STENCIL // 2, 0, len(grid) - STENCIL))
    powers = np.vander((grid[first : first + STENCIL] - point) / spacing, increasing=True)
    row[first : first + STENCIL] = np.linalg.inv(powers)[order] * max(order, 1) / spacing**order
    return row


def _on_grid(case, reach, count):
    grids = [np.linspace(c - half, c + half, count) for c, half in zip(*reach, strict=True)]
    x, size = np.meshgrid(*grids, indexing="ij"), len(grids)
    # Nothing moves at the edge, so it needs no boundary condition.
    scaled = [(each - c) / half for each, c, half in zip(x, *reach, strict=True)]
    window = np.prod([(1 - erf((np.abs(s) - 0.8) / 0.07)) / 2 for s in scaled], axis=0)
    slopes, curves = (
        [np.array([_weights(grid, point, order) for point in grid]) for grid in grids]
        for order in (1, 2)
    )
    still = case._replace(drive=(0, 0)).pushed(x, 0)
    spreads = [case.noise[i, i] + value(case.gains[i], x) ** 2 for i in range(size)]

    # Upwind damping of ninth order, so that ripples from the edge die before they travel far.
    fifth = np.diff(np.eye(count), 5, axis=0)
    ripples = [fifth.T @ fifth / 1260 / (grid[1] - grid[0]) for grid in grids]
    speeds = [np.abs(each) + abs(case.drive[0]) for each in still]

    def along(matrix, u, axis):
        return np.moveaxis(np.tensordot(matrix, u, (1, axis)), 0, axis)

    def backward(time, flat):
        u = flat.reshape(x[0].shape)
        first = [along(slopes[i], u, i) for i in range(size)]
        total = case.drive[0] * np.cos(case.drive[1] * time) * first[-1]
        for i in range(size):
            total += still[i] * first[i] + spreads[i] / 2 * along(curves[i], u, i)
            total -= speeds[i] * along(ripples[i], u, i)
            for j in range(i):
                total += case.noise[i, j] * along(slopes[j], first[i], j)
        return -(window * total).ravel()

    start = value(case.observable, x).ravel()
    span = case.time, 0
    u = solve_ivp(backward, span, start, t_eval=[0], rtol=1e-7, atol=1e-8).y.reshape(x[0].shape)
    points, weights = np.polynomial.hermite_e.hermegauss(24)
    for grid, mean in zip(grids, case.initial, strict=True):
        places = np.clip(mean + case.variance**0.5 * points, grid[0], grid[-1])
        row = weights / weights.sum() @ [_weights(grid, place, 0) for place in places]
        u = np.tensordot(row, u, (0, 0))
    return float(u)
